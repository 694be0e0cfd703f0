"""What a sweep or a search can vary: a parameter, an initial share or the mean degree."""

from dataclasses import dataclass
from typing import Any

from eqgen.checks import check_number
from eqgen.declare.model import Model
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError, unknown

MEAN_DEGREE = "mean_degree"
INITIAL = "initial_"


def setting_name(model: Model, name: Any) -> str:
    """The full name of a setting. A bare state stands for its initial share, "initial_D"."""
    name = name.name if isinstance(name, Parameter) else name
    known = [*model.parameters, *(INITIAL + state for state in model.states), MEAN_DEGREE]
    if name in known:
        return name
    if name in model.states:
        return INITIAL + name
    state, _, group = str(name).removeprefix(INITIAL).removesuffix("]").partition("[")
    if state in model.states and group:
        raise EqgenError(
            f"{name} is one group's share. To vary it, make it a parameter p in the start, as in "
            f'{{"{state}": {{"{group}": p}}}}.'
        )
    raise unknown("parameter or initial share", name, known, model.name)


def setting_bounds(model: Model, name: str) -> tuple[float | None, float | None]:
    if name in model.parameters:
        return model.parameters[name].bounds
    return (0, None) if name == MEAN_DEGREE else (0, 1)


@dataclass(frozen=True)
class Axis:
    """A setting, and the range in which to search."""

    name: str
    low: float
    high: float

    @classmethod
    def checked(cls, model: Model, given: Any, option: str) -> "Axis":
        try:
            ((key, (low, high)),) = given.items()
        except (AttributeError, TypeError, ValueError):
            raise EqgenError(
                f"Give {option} as one range, {{name: (low, high)}}, not {given!r}."
            ) from None
        name = setting_name(model, key)
        for end in (low, high):
            check_number(f"An end of the range of {name}", end, *setting_bounds(model, name))
        if not low < high:
            raise EqgenError(f"The range of {name} must rise, not go from {low:g} to {high:g}.")
        return cls(name, float(low), float(high))

    @property
    def width(self) -> float:
        return self.high - self.low

    def clip(self, x: float) -> float:
        return min(max(x, self.low), self.high)
