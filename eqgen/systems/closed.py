"""A process under one closure: its equations and its code, at no size yet."""

import functools
from dataclasses import dataclass

from eqgen.closures import Closure
from eqgen.closures.notation import Derivation
from eqgen.closures.traits import Traits
from eqgen.closures.variants import Variant
from eqgen.codegen.printer import check_printable
from eqgen.codegen.program import Program, load
from eqgen.codegen.stacks import can_stack
from eqgen.declare.events import Event, Overall
from eqgen.declare.process import Process
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError
from eqgen.shares import share_names

# Past these, a first answer takes minutes. The last is for closures whose code has no stacks.
MOST_STATES, MOST_TERMS, MOST_OPERATIONS = 100, 20_000, 10_000


@dataclass(frozen=True)
class Closed:
    process: Process
    closure: type[Closure]
    variant: Variant | None = None

    @property
    def title(self) -> str:
        return f"{self.process.name} under {self.closure.name}"

    @property
    def traits(self) -> Traits:
        return self.closure.traits

    @functools.cached_property
    def derivation(self) -> Derivation:
        plain = _derive(self.closure, self.process.states, self.process.events)
        return self.variant.of(plain) if self.variant else plain

    @functools.cached_property
    def program(self) -> Program:
        process = self.process
        return _program(self.closure, process.states, process.events, self.parameters, self.variant)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self.process.parameters.values())

    @property
    def has_degrees(self) -> bool:
        return bool(self.derivation.by_degree)

    @property
    def share_names(self) -> tuple[str, ...]:
        """Those that it has of the states and the edge types."""
        return share_names(self.process.slots)[: len(self.derivation.nodes + self.derivation.edges)]


def _check_size(states: tuple[str, ...], events: tuple[Event, ...]) -> None:
    """A rule changes the edges to each state, so it has a term for each."""
    rules = sum(len(event.changes) if event.weights else 1 for event in events)
    if len(states) > MOST_STATES:
        raise EqgenError(
            f"Equations can have at most {MOST_STATES} states, not {len(states):,}. "
            "Merge some, or use eqgen.sim."
        )
    if rules * len(states) > MOST_TERMS:
        copies = " A Copy counts once for each state that it can copy." * (rules > len(events))
        raise EqgenError(
            f"Equations in {len(states)} states can have at most {MOST_TERMS // len(states):,} "
            f"rules, not {rules:,}.{copies} Join rules of one effect by adding their rates, or use "
            "eqgen.sim."
        )


@functools.lru_cache(maxsize=128)
def _derive(
    closure: type[Closure], states: tuple[str, ...], events: tuple[Event, ...]
) -> Derivation:
    _check_size(states, events)
    for event in events:
        check_printable(event)
    return closure(states).derive(enumerate(events, 1))


@functools.lru_cache(maxsize=128)
def _program(
    closure: type[Closure],
    states: tuple[str, ...],
    events: tuple[Event, ...],
    parameters: tuple[Parameter, ...],
    variant: Variant | None,
) -> Program:
    derivation = _derive(closure, states, events)
    if not can_stack(derivation) and derivation.operations > MOST_OPERATIONS:
        raise EqgenError(
            f"Under {closure.name} the equations take {derivation.operations:,} operations, and "
            f"it compiles at most {MOST_OPERATIONS:,}. Use ame, or fewer rules, states or cases."
        )
    reads_means = not derivation.by_degree or any(event.has(Overall) for event in events)
    return load(variant.of(derivation) if variant else derivation, parameters, reads_means)
