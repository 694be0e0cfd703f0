"""A model, lowered: what the closures, the solver and the simulator are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from eqgen.checks import Scalar
from eqgen.declare.events import Event
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError, unknown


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
            values[name] = value
        for name, value in values.items():
            if value is None:
                raise EqgenError(f"Parameter {name!r} has no default. Give it a value.")
        return values
