"""A process under one closure: its equations and its code, at no size yet."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqgen.closures import Closure
from eqgen.closures.notation import Derivation
from eqgen.closures.traits import Traits
from eqgen.closures.variants import Variant
from eqgen.codegen.printer import check_printable
from eqgen.codegen.program import Program, load
from eqgen.codegen.stacks import can_stack
from eqgen.declare.events import Event, Overall
from eqgen.declare.outputs import as_reported
from eqgen.declare.process import Process
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError
from eqgen.shares import Share, Shares, reported
from eqgen.slots import Slots

Events = tuple[tuple[int, Event], ...]  # each with its rule's number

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

    @property
    def slots(self) -> Slots:
        declared = self.process.slots
        if self.traits.counts_cliques:  # each kind has its own degree
            return replace(declared, layers=declared.declared, in_cliques=True, origin=declared)
        return declared if self.traits.is_on_graph else self.process.split.slots

    @property
    def events(self) -> Events:
        declared = tuple(enumerate(self.process.events, 1))
        is_split = not (self.traits.is_on_graph or self.traits.counts_cliques)
        return self.process.split_events if is_split else declared

    @functools.cached_property
    def derivation(self) -> Derivation:
        plain = _derive(self.closure, self.slots, self.events)
        return self.variant.of(plain) if self.variant else plain

    @functools.cached_property
    def program(self) -> Program:
        return _program(self.closure, self.slots, self.events, self.parameters, self.variant)

    def program_of(self, events: Iterable[Event]) -> Program:
        """For the same unknowns, with other split events, which read no parameter."""
        return _program(self.closure, self.derivation.slots, tuple(enumerate(events, 1)), (), None)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self.process.parameters.values())

    @property
    def has_degrees(self) -> bool:
        return bool(self.derivation.by_degree)

    @property
    def takes_means(self) -> bool:
        """Whether it takes rates at mean counts, and not at whole ones."""
        return not any({*name.axes} - {"group"} for name in self.derivation.unknowns)

    @property
    def shares(self) -> tuple[Share, ...]:
        """Those of the model that it has."""
        return reported(self.process.slots, bool(self.derivation.edges))

    @property
    def share_names(self) -> tuple[str, ...]:
        return tuple(share.name for share in self.shares)

    def edges_in(self, readings: Any) -> Any:
        """The edges per node, from a value for each share."""
        first = len(self.process.states)
        return readings[first : first + len(self.derivation.edges)].sum(0)

    def as_reported(
        self, readings: Any, values: Mapping[str, Any], edge_unit: Any, mean_degree: Any
    ) -> Shares[Any]:
        """All that a result has, from a value for each share along the last axis."""
        shares = dict(zip(self.share_names, (readings / self.units(edge_unit)).T, strict=True))
        given = self.process.outputs, self.process.slots, values, shares
        return Shares(as_reported(*given, edge_unit, mean_degree))

    def units(self, edge_unit: Any) -> Any:
        """Of each share: what it is a part of, per node."""
        sizes = [*self.process.sizes.values()]
        nodes = np.array([1 if x.group is None else sizes[x.group] or 1 for x in self.shares])
        is_edge = np.array([share.is_edge for share in self.shares])
        return nodes * ~is_edge + edge_unit * is_edge


def _check_size(slots: Slots, events: Events) -> None:
    """A rule changes the edges to each slot, so it has a term for each."""
    states = slots.states
    rules = sum(len(e.changes) * len(e.kinds) if e.weights else 1 for _, e in events)
    if slots.has_kinds and max(len(slots) / MOST_STATES, rules * len(slots) / MOST_TERMS) > 1:
        raise EqgenError(
            f"{len(states)} states in {len(slots.kinds)} kinds of edge, with one for each class of "
            "weight, are too many for equations. Merge some, or use eqgen.sim."
        )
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
def _derive(closure: type[Closure], slots: Slots, events: Events) -> Derivation:
    _check_size(slots, events)
    for _, event in events:
        check_printable(event)
    return closure(slots).derive(events)


@functools.lru_cache(maxsize=128)
def _program(
    closure: type[Closure],
    slots: Slots,
    events: Events,
    parameters: tuple[Parameter, ...],
    variant: Variant | None,
) -> Program:
    derivation = _derive(closure, slots, events)
    if not can_stack(derivation) and derivation.operations > MOST_OPERATIONS:
        raise EqgenError(
            f"Under {closure.name} the equations take {derivation.operations:,} operations, and "
            f"it compiles at most {MOST_OPERATIONS:,}. Use ame, or fewer rules, states or cases."
        )
    has_counts = derivation.by_degree or derivation.is_on_graph or slots.in_cliques
    reads_means = not has_counts or any(event.has(Overall) for _, event in events)
    return load(variant.of(derivation) if variant else derivation, parameters, reads_means)
