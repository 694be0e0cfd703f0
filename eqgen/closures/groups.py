"""Groups as an index: one set of equations, which every group obeys.

Each group has its own copy of a closure's unknowns, and neighbours are still counted by slot alone.
A table P adds the edge ends of each state and slot by the neighbour's group. What a closure assumes
of the neighbours in a slot, it then takes as a mean over their groups, weighted by P. So a
neighbour's group is taken to be independent of a node's other neighbours.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Literal, NamedTuple

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.notation import Counted, Far, Mirrored, Name, counting, over_groups
from eqgen.closures.terms import Contribution, Gain, Transfer
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Event
from eqgen.declare.splitting import exact
from eqgen.declare.symbols import Ratio
from eqgen.errors import EqgenError

_READ = "a value that other groups read"


class Separated(NamedTuple):
    """A product that is part of a rate on an edge."""

    near: sp.Expr  # it reads neither the counts nor the group of the far end
    paired: sp.Expr  # it reads both groups, and no counts
    far: sp.Expr  # it does not read the near end's group. The far end's is written as its own.


class EndRates(NamedTuple):
    """An event as the table sees it. `beside` gives, for a slot, the rate at which the node at the
    end of such an edge fires on its other edges, or by itself."""

    on_edge: sp.Expr  # by the other's group
    beside_me: Callable[[int], sp.Expr]
    beside_other: Callable[[int], sp.Expr]
    flux: sp.Expr


class Groups:
    """`what` is "ends" if the table is the closure's only count of edges."""

    def __init__(self, closure: Closure, what: Literal["ends", "mixing"]) -> None:
        self._closure, self._slots, self._what = closure, closure.slots, what

    def table(self, s: int, c: int) -> sp.Expr:
        slots = self._slots
        counted = Counted(self._what, (s, slots.state(c)), ("group",), slots.kind(c))
        return counting("P", counted, s, slots.mark(c)).at(OTHER_GROUP)

    def unknowns(self) -> list[sp.Expr]:
        return [self.table(*end) for end in product(self._closure.states, range(len(self._slots)))]

    # Reading other groups

    def far(self, value: sp.Expr) -> sp.Expr:
        """The value in the neighbour's group."""
        return sp.Add(*(same * own for same, own in self.far_terms(value)))

    def far_terms(self, value: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        """Products of what all groups share and what is `Far`. The near counts stay outside."""
        n = self._closure.n
        same, own = sp.sympify(value).as_independent(Name, MY_GROUP, as_Add=False)
        number, array = own.as_independent(*n, as_Add=False)
        if array.is_Add:
            for part in array.args:
                yield from self.far_terms(same * number * part)
        else:
            named = self._closure.numbered("Q", own, _READ)
            yield same, own if own == 1 else Far(named, OTHER_GROUP)

    def mean(self, s: int, c: int, value: sp.Expr, paired: sp.Expr = sp.S.One) -> sp.Expr:
        """Over the groups of an s node's neighbours in slot c, of a value in the neighbour's."""
        return sp.Add(
            *(same * self.weighted(s, c, paired * x) for same, x in self.far_terms(value))
        )

    def weighted(self, s: int, c: int, by_group: sp.Expr) -> sp.Expr:
        """With |P| it stays a mean, even where the ends are only the solver's error."""
        if OTHER_GROUP not in by_group.free_symbols:
            return by_group
        define, marks, ends = self._closure.define, (s, self._slots.mark(c)), abs(self.table(s, c))
        summed = define("Z", marks, over_groups(ends), "their sum over the groups", shared=True)
        meaning = "chance that a {1} neighbour of a node in {0} is in group h"
        return over_groups(
            define("pi", marks, Ratio(ends, summed), meaning, shared=True) * by_group
        )

    def separated(self, rate: sp.Expr) -> Iterator[Separated]:
        closure, near, paired, far = self._closure, sp.S.One, sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(rate):
            free = factor.free_symbols
            reads_me, reads_other = bool(free & {*closure.n}), bool(free & {*closure.m})
            if not reads_other and OTHER_GROUP not in free:
                near *= factor
            elif MY_GROUP not in free and not (reads_me and OTHER_GROUP in free):
                far *= factor.xreplace({OTHER_GROUP: MY_GROUP})
            elif not reads_me and not reads_other:
                paired *= factor
            elif factor.is_Add:
                for part in factor.args:
                    yield from self.separated(rate / factor * part)
                return
            else:
                raise self.inseparable()
        yield Separated(near, paired, far)

    def inseparable(self) -> EqgenError:
        return EqgenError(
            f"The closure {self._closure.name} cannot express {self._closure.rule_name}: one "
            "function reads a group at one end of the edge, and neighbours at the other. Make "
            "by_group a factor, or use pa or eqgen.sim."
        )

    # The table's own equations

    def mirrored(self, on_edge: sp.Expr) -> sp.Expr:
        """An edge's rate by the other's group, as the other sees it."""
        same, own = on_edge.as_independent(Name, MY_GROUP, OTHER_GROUP, as_Add=False)
        if OTHER_GROUP not in own.free_symbols:
            return self.far(on_edge)
        return same * Mirrored(self._closure.numbered("Q", own, _READ), MY_GROUP)

    def jump(self, event: Event, rates: EndRates) -> Iterator[Transfer | Gain]:
        closure, slots, s, r = self._closure, self._slots, event.me, event.other
        if event.becomes is not None or event.isolates:
            yield from self._turning(s, None if event.isolates else event.after, rates.beside_me)
        if r is not None:
            if event.other_becomes is not None:
                yield from self._turning(r, event.other_becomes, rates.beside_other)
            old = (s, closure.partner(event))
            new = None if event.drops_edge or event.isolates else closure.edge_after(event)
            yield Transfer(old, rates.on_edge, new)
            yield Transfer(self._back(old), self.mirrored(rates.on_edge), new and self._back(new))
        for q, (kind, number) in product(event.targets, event.new_edges.items()):
            new, per_target = (event.after, slots.of(q, kind)), closure.targets(event)
            drawn, made = closure.attraction(event, q), exact(number) * rates.flux
            yield Gain(new, Ratio(made, per_target) * self.far(drawn))
            chosen = Ratio(drawn - closure.held_back(event, q), per_target)
            yield Gain(self._back(new), self.far(made) * chosen)

    def _back(self, end: tuple[int, int]) -> tuple[int, int]:
        return self._slots.state(end[1]), self._slots.back(*end)

    def _turning(
        self, s: int, new: int | None, beside: Callable[[int], sp.Expr]
    ) -> Iterator[Transfer]:
        for c in range(len(self._slots)):
            after = None if new is None else (new, c)
            yield Transfer((s, c), beside(c), after)
            yield Transfer(self._back((s, c)), self.far(beside(c)), after and self._back(after))

    def contributions(self, change: Transfer | Gain) -> Iterator[Contribution]:
        if isinstance(change, Gain):
            yield Contribution(self.table(*change.new), change.amount)
            return
        ends = self.table(*change.old)
        yield Contribution(ends, -change.rate * ends, (change.rate,))
        if change.new:
            yield Contribution(self.table(*change.new), change.rate * ends)
