"""Events: the one form of a rule that the closures and the simulator read."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from eqgen.declare.symbols import time
from eqgen.slots import Slots


class Local(sp.Symbol):
    """What differs among the nodes of a state. Its class keeps it apart from any user's name."""

    __slots__ = ()


class Count(Local):
    """A number of neighbours in one slot."""

    __slots__ = ()


class Strength(Count):
    """The summed weight of the edges to them."""

    __slots__ = ()


class Member(Count):
    """The number of a clique's members in one state, without the node that acts."""

    __slots__ = ()


class Group(Local):
    """The number of one end's group. It occurs only as the first argument of `ByGroup`."""

    __slots__ = ()


MY_GROUP, OTHER_GROUP = Group("g", nonnegative=True), Group("h", nonnegative=True)
EDGE_WEIGHT = Local("edge_weight", nonnegative=True)


@functools.cache
def counts(end: str, slots: int) -> tuple[sp.Symbol, ...]:
    """The neighbours in each slot of `end`, which is "me" or "other"."""
    return tuple(Count(f"{end}_{slot}", nonnegative=True) for slot in range(slots))


@functools.cache
def strengths(end: str, slots: int) -> tuple[sp.Symbol, ...]:
    return tuple(Strength(f"{end}_strength_{slot}", nonnegative=True) for slot in range(slots))


@functools.cache
def members(states: int) -> tuple[sp.Symbol, ...]:
    return tuple(Member(f"member_{state}", nonnegative=True) for state in range(states))


class Overall(sp.Symbol):
    """Of a state, its share of all nodes. With a declared slot, its mean neighbours in that.

    With neither, it is `SIZE`.
    """

    __slots__ = ()

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(map(int, self.name.split("_")[1:]))

    def described(self, slots: Slots) -> str:
        if not self.states:
            return "the population's size"
        state, *slot = self.states
        if not slot:
            return f"the share of {slots.states[state]}"
        return f"the mean number of {slots.label(*slot)} neighbours of {slots.states[state]} nodes"


def overall(*states: int) -> sp.Symbol:
    return Overall("_".join(["overall", *map(str, states)]), nonnegative=True)


SIZE = overall()  # the living nodes, over those at the start
OUTSIDE = -1  # in place of a state: where the newborn come from, and where the dead go


class Links(NamedTuple):
    """The edges of a newborn."""

    chances: tuple[float, ...]  # of each number of them, from 0
    parts: tuple[float, ...] = (1.0,)  # the chance that one is of each of the event's kinds

    @property
    def mean(self) -> float:
        return math.fsum(number * chance for number, chance in enumerate(self.chances))


def is_driven(expr: sp.Basic) -> bool:
    """Whether it reads the time or the population, and so changes at all nodes at once."""
    return expr.has(time, Overall)


@dataclass(frozen=True)
class Event:
    """One rule, with states as their positions in the model.

    It fires on each `me` node if `other` is None, and else on each ordered edge from a `me` node
    to an `other` node. All its effects happen at once, or with no target left none does. Its
    expressions hold only parameters, what is `Local`, `overall` and `time`. A birth fires on no
    node: `me` is the newborn, which comes even if it finds no target.
    """

    name: str
    me: int
    other: int | None
    rate: sp.Expr
    becomes: int | None = None  # the new state of `me`
    other_becomes: int | None = None
    drops_edge: bool = False
    targets: tuple[int, ...] = ()  # the states that `me` may link to; empty if it makes no edge
    isolates: bool = False  # whether `me` loses all its edges
    # If `me` copies a neighbour: the weight of one in each state, read as `other`, then its own.
    weights: tuple[sp.Expr, ...] = ()
    # Of the edges that it fires on, makes or copies over, as `me` sees them.
    kinds: tuple[int, ...] = (0,)
    edge_becomes: int | None = None
    within: bool = False  # whether it fires in each of the node's cliques of those kinds
    by_degree: bool = False  # whether targets are drawn in proportion to their degree
    dies: bool = False  # whether `me`, which it isolates, is then gone
    links: Links | None = None  # if it is a birth

    @property
    def is_turnover(self) -> bool:
        return self.dies or self.links is not None

    @property
    def flows(self) -> list[tuple[int, int]]:
        """Its `changes`, and a birth or a death as one from or to `OUTSIDE`."""
        if self.links:
            return [(OUTSIDE, self.me)]
        return [(self.me, OUTSIDE)] if self.dies else self.changes

    @property
    def new_edges(self) -> dict[int, float]:
        """The mean number that it makes of each kind, if there are targets."""
        if not self.links:
            return {self.kinds[0]: 1} if self.targets else {}
        parts = zip(self.kinds, self.links.parts, strict=False)
        return {kind: self.links.mean * part for kind, part in parts if self.targets}

    @property
    def kind_after(self) -> int:
        """Of the edge, for an event of one kind."""
        return self.kinds[0] if self.edge_becomes is None else self.edge_becomes

    @property
    def alters_edges(self) -> bool:
        """Whether it changes any, if only in kind."""
        return self.changes_edges or self.edge_becomes is not None

    @property
    def after(self) -> int:
        """The state of `me` afterwards."""
        return self.me if self.becomes is None else self.becomes

    @property
    def changes(self) -> list[tuple[int, int]]:
        """Each change of state that it can make, as the old state and the new."""
        copied = [(self.me, r) for r, weight in enumerate(self.weights[:-1]) if weight != 0]
        pairs = [(self.me, self.becomes), (self.other, self.other_becomes), *copied]
        return [(a, b) for a, b in pairs if a is not None and b is not None and a != b]

    @property
    def changes_edges(self) -> bool:
        return self.drops_edge or self.isolates or bool(self.targets or self.links)

    @property
    def keeps_edge_count(self) -> bool:
        return self.drops_edge == bool(self.targets) and not (self.isolates or self.links)

    @property
    def alters_other(self) -> bool:
        """Whether more happens to `other` than to any neighbour of `me`."""
        return self.drops_edge or (self.other_becomes, self.edge_becomes) != (None, None)

    @property
    def has_several_effects(self) -> bool:
        return (self.becomes is not None) + (
            self.other_becomes is not None
        ) + self.changes_edges > 1

    @property
    def reads_neighbors(self) -> bool:
        return self.other is not None or bool(self.weights) or self.within or self.has(Count)

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        return (self.rate, *self.weights)

    def has(self, *parts: sp.Basic | type) -> bool:
        return any(expr.has(*parts) for expr in self.expressions)

    def mapped(self, function: Callable[[sp.Expr], sp.Expr]) -> "Event":
        rate, *weights = (sp.sympify(function(expr)) for expr in self.expressions)
        return replace(self, rate=rate, weights=tuple(weights))

    def rate_at(self, mine: Sequence[sp.Expr], theirs: Sequence[sp.Expr] = ()) -> sp.Expr:
        return at_counts(self.rate, mine, theirs)


def at_counts(expr: sp.Expr, mine: Sequence[sp.Expr], theirs: Sequence[sp.Expr] = ()) -> sp.Expr:
    """At these neighbour counts of `me` and of `other`."""
    values = dict(zip(counts("me", len(mine)), mine, strict=True))
    values.update(zip(counts("other", len(theirs)), theirs, strict=True))
    return expr.xreplace(values)
