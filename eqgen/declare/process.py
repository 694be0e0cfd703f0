"""A model, lowered: what the closures, the solver and the simulator are given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from eqgen.checks import Scalar, concrete, is_float32
from eqgen.declare.events import Event
from eqgen.declare.functions import symbols_in_ties
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError, unknown, warn


@dataclass(frozen=True, eq=False)
class Process:
    name: str
    states: tuple[str, ...]
    events: tuple[Event, ...]
    parameters: Mapping[str, Parameter]

    @property
    def is_adaptive(self) -> bool:
        return any(event.changes_edges for event in self.events)

    @property
    def gains_edges(self) -> bool:
        """Whether some node's degree can rise."""
        return any(event.targets for event in self.events)

    @property
    def keeps_edge_count(self) -> bool:
        return all(event.drops_edge == bool(event.targets) for event in self.events)

    def values(
        self, given: Mapping[Any, Scalar] | None, overrides: Mapping[str, Scalar] | None = None
    ) -> dict[str, Scalar]:
        """A checked value for every parameter, in the order of `parameters`."""
        if given is not None and not isinstance(given, Mapping):
            raise EqgenError(f"Give parameters as a dict of name to value, not {given!r}.")
        named = {k.name if isinstance(k, Parameter) else k: v for k, v in (given or {}).items()}
        values: dict[str, Scalar] = {name: p.default for name, p in self.parameters.items()}
        for name, value in {**named, **(overrides or {})}.items():
            if name not in values:
                raise unknown("parameter", name, values, self.name)
            self.parameters[name].check(value)
            self.warn_of_lost_ties(name, [value])
            values[name] = value
        for name, value in values.items():
            if value is None:
                raise EqgenError(f"Parameter {name!r} has no default. Give it a value.")
        return values

    def warn_of_lost_ties(self, name: str, values: Iterable[Scalar]) -> None:
        """As a float32, 0.3 is 0.30000001, and 3 neighbours of 10 no longer reach it."""
        numbers = [concrete(value) for value in values if is_float32(value)]
        inexact = [x for x in numbers if x is not None and float(f"{x:.7g}") != x]
        parameter = self.parameters.get(name)
        for event in self.events if inexact else ():
            if parameter in symbols_in_ties(event.rate):
                warn(
                    f"Parameter {name!r} is the float32 {inexact[0]:.10g}, whose rounding can "
                    f"decide a tie in the rate of {event.name}. Give it as a Python float."
                )
                return
