"""Means over the neighbours of one node of a graph, which are independent given its state.

What is linear in the counts has a formula, whose cost is that of the edges. All else is convolved.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import sympy as sp

from eqgen.closures.graph_notation import (
    FAR,
    NODE,
    NUMBER,
    OF_EDGES,
    SUMMED_WEIGHT,
    TIE,
    WEIGHT,
    Convolved,
    Distinct,
    Same,
    counts_in,
    fixed,
    on_edges,
    over,
)
from eqgen.closures.moments import products_in
from eqgen.closures.notation import Name, substituted
from eqgen.slots import Slots

_NONE = sp.Integer(-1)


class Namer(Protocol):
    def __call__(self, stem: str, value: sp.Expr, meaning: str) -> sp.Expr: ...


class Counts:
    """The symbols for what a node counts of its neighbours, and for what the one across does."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        stems = [(stem, c) for stem in (NUMBER, SUMMED_WEIGHT) for c in range(len(slots))]
        self.mine = tuple(Name(stem, slots.mark(c)) for stem, c in stems)
        self.theirs = tuple(Name(stem + "'", slots.mark(c)) for stem, c in stems)

    def of_kind(self, stem: str, kind: int) -> sp.Expr:
        if stem == TIE and not self.slots.has_kinds:
            return sp.S.One
        return fixed(stem, str(kind + 1) * self.slots.has_kinds)

    def added(self, count: sp.Expr, r: int) -> sp.Expr:
        """What j adds to this count of i, if it is in state r."""
        is_weight, c = divmod(self.mine.index(count), len(self.slots))
        tie, weight = (self.of_kind(stem, self.slots.kind(c)) for stem in (TIE, WEIGHT))
        return tie * weight**is_weight if self.slots.state(c) == r else sp.S.Zero

    def turned(self, expr: sp.Expr) -> sp.Expr:
        """As the other end sees it."""
        near, far = (NODE, *self.mine), (FAR, *self.theirs)
        return substituted(expr, near + far, far + near)

    def linear(self, value: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]] | None:
        """Its terms, each as a factor and one count or 1. None if it is not linear in those."""
        terms = [term for term in products_in(value, self.mine) if term.factor != 0]
        if any(term.rest != 1 or sum(term.powers) > 1 for term in terms):
            return None
        return [(x.factor, sp.Mul(*map(sp.Pow, self.mine, x.powers))) for x in terms]


class Neighborhood(NamedTuple):
    """Of a node in one state. Unless they are `plain`, its `chances` do not sum to 1."""

    counts: Counts
    name: Namer
    chances: Sequence[sp.Expr]  # that j is in each state
    plain: bool = True

    def mean(self, value: sp.Expr) -> sp.Expr:
        return self._by_terms(value, self._summed, lambda f: self._convolved(f, _NONE))

    def given(self, value: sp.Expr, r: int) -> sp.Expr:
        """With j in state r. The value may read the edge to j."""

        def of_count(count: sp.Expr) -> sp.Expr:
            return self._summed(count) - self._on_edge(count) + self.counts.added(count, r)

        def convolved(rest: sp.Expr) -> sp.Expr:
            chosen, rest = by_cases(self.name, rest, on_edges(rest), OF_EDGES)
            mean = self._convolved(rest, sp.Integer(r))
            return mean if chosen == 1 else self._named(over(chosen * mean, OF_EDGES))

        return self._by_terms(value, of_count, convolved)

    def beside(self, value: sp.Expr, r: int, q: int, marked: sp.Expr) -> sp.Expr:
        """The same, summed over i's other neighbours: each in q, with `marked` for its chance."""

        def others(each: sp.Expr) -> sp.Expr:
            same, own = each.as_independent(FAR, as_Add=False)
            summed = self.name("H", over(own, FAR), "a sum over a node's edges")
            return same * (summed - own)

        if not self.plain or (terms := self.counts.linear(value)) is None:
            same, rest = value.as_independent(*self.counts.mine, as_Add=False)
            return same * self._convolved(rest, sp.Integer(r), q, marked)
        parts = []
        for same, count in terms:
            parts.append(same * others(marked) * self.given(count, r))
            if count != 1:  # that neighbour is known to be in q, and so is no mean one
                known = self.counts.added(count, q) - self._on_edge(count)
                parts.append(same * others(marked * known))
        return sp.Add(*parts)

    def _by_terms(
        self,
        value: sp.Expr,
        of_count: Callable[[sp.Expr], sp.Expr],
        convolved: Callable[[sp.Expr], sp.Expr],
    ) -> sp.Expr:
        if self.plain and (terms := self.counts.linear(value)) is not None:
            return sp.Add(*(same * (1 if count == 1 else of_count(count)) for same, count in terms))
        same, rest = value.as_independent(*self.counts.mine, as_Add=False)
        return same * convolved(rest)

    def _on_edge(self, count: sp.Expr) -> sp.Expr:
        return sp.Add(*(p * self.counts.added(count, r) for r, p in enumerate(self.chances)))

    def _summed(self, count: sp.Expr) -> sp.Expr:
        return self.name("H", over(self._on_edge(count), FAR), "a sum over a node's edges")

    def _convolved(
        self, value: sp.Expr, r: sp.Expr, q: int = -1, marked: sp.Expr = sp.S.Zero
    ) -> sp.Expr:
        return self._named(Convolved(value, sp.Tuple(*self.chances), r, sp.Integer(q), marked))

    def _named(self, value: sp.Expr) -> sp.Expr:
        return self.name("J", value, "a mean over the states of a node's neighbours")


def by_cases(
    name: Namer, value: sp.Expr, things: Sequence[sp.Expr], index: sp.Symbol, seen_as: Sequence = ()
) -> tuple[sp.Expr, sp.Expr]:
    """Two factors whose sum over the index is the value. Only the first reads these things.

    If they are the far end's counts, `seen_as` gives them as that end's own.
    """
    own = sp.Tuple(*seen_as or things)
    cases = [
        name("c", Distinct(own, position, index), "each value that occurs")
        for position in map(sp.Integer, range(len(things)))
    ]
    return sp.Mul(*map(Same, things, cases)), substituted(value, things, cases)


def separated(counts: Counts, rate: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Products whose sum is the rate. Only the second factor reads the near end's counts."""
    if (terms := counts.linear(rate)) is None:
        yield rate.as_independent(*counts_in(rate), as_Add=False)
        return
    for count in dict.fromkeys(count for _, count in terms):
        yield sp.Add(*(same for same, own in terms if own == count)), count
