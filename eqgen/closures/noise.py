"""How fast the events add variance to one number, in the linear noise approximation.

The adjoint a gives each node a worth, which is what it adds to that number. An event changes the
worth of its own nodes and of all their neighbours, who are independent draws from the edge ends.
With N nodes, N times the variance grows by each event's flux times the mean square of that change.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.degree_pair import DegreePair
from eqgen.closures.master import Master
from eqgen.closures.moments import terms_in
from eqgen.closures.notation import (
    At,
    BelowKmax,
    Derivation,
    Mean,
    counting,
    moved,
    over_groups,
    substituted,
    total,
)
from eqgen.closures.terms import Term
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio

_ONE, _ZERO = sp.S.One, sp.S.Zero
End = tuple[int, int]  # a node's state, and the slot in which it counts the node across


class Worth(NamedTuple):
    """Of a node with counts n: `own`, and so much for each neighbour in each slot."""

    own: sp.Expr
    each: Sequence[sp.Expr]


class Drawn(NamedTuple):
    """A random change of worth."""

    mean: sp.Expr
    variance: sp.Expr


def adjoint(entry: sp.Expr) -> sp.Expr:
    name = entry.name
    return At(counting(f"a{name.stem}", name.counted, *name.marks), *entry.indices)


class MasterNoise(Master):
    """Its unknowns are the closure's and their adjoints. Its one flux is the growth of variance.

    It takes no unknown to be negative, so that its means are true ones.
    """

    def unknowns(self) -> Iterable[sp.Expr]:
        tables = self.groups.unknowns() if self.groups else []
        own = [unknown for unknown in super().unknowns() if unknown not in tables]
        return [*own, *map(adjoint, own), *tables, *map(adjoint, tables)]

    def derive(self, events: Iterable[tuple[int, Event]]) -> Derivation:
        found = super().derive(events)

        def unguarded(expr: sp.Expr) -> sp.Expr:
            return expr.replace(Mean, lambda above, below, _: Ratio(above, below))

        named = (replace(e, terms=tuple(map(unguarded, e.terms))) for e in found.definitions)
        noise = unguarded(sp.Add(*(term.flux for term in found.terms)))
        return replace(found, definitions=tuple(named), fluxes=(noise,), activity=_ZERO, leak=_ZERO)

    # What differs between the closures

    def worth(self, s: int, lose: int | None = None, gain: int | None = None) -> Worth:
        """Of a node in s that had the counts n, after it has lost a neighbour and gained one."""
        return Worth(adjoint(self.density(s, moved(self.n, lose, gain))), [_ZERO] * len(self.n))

    def worth_alone(self, s: int) -> sp.Expr:
        return total(sp.KroneckerDelta(sp.Add(*self.n), 0) * self.worth(s).own, self.n)

    def far_mean(self, s: int, c: int, rate: sp.Expr, value: sp.Expr) -> sp.Expr:
        """Of rate(n, m) times a value of the neighbour in slot c, whose counts that calls n."""
        return self._far_end(s, c, rate * substituted(value, self.n, self.m))

    def _far_end(self, s: int, c: int, value: sp.Expr) -> sp.Expr:
        return Master.mean_beside(self, self.slots.state(c), self.slots.back(s, c), value, self.m)

    # The changes of worth

    def terms(self, event: Event) -> Iterable[Term]:
        s, r, slots = event.me, event.other, self.slots
        # Otherwise the closure takes the other end for one more neighbour.
        has_other = r is not None and (event.alters_other or self.groups)
        partner = self.partner(event) if has_other else None
        after = self.edge_after(event) if has_other and not event.drops_edge else None
        other = self._at_other_end(event, after) if has_other else (_ZERO, _ZERO)
        square = _ZERO
        for q, chance in (self.target_chances(event) if event.targets else {None: _ONE}).items():
            gain = (after and after[1]) if q is None else slots.of(q, event.kinds[0])
            mine = self._at_end(s, event.after, partner, gain, event.isolates)
            target = Drawn(_ZERO, _ZERO) if q is None else self._at_target(event, q)
            mean, variance = mine.mean + target.mean, mine.variance + target.variance
            own = self.firing(event) * (mean**2 + variance)
            if partner is not None:
                own += self.n[partner] * (2 * mean * other[0] + other[1])
            square += chance * self.over_nodes(s, own)
        yield Term(self.rule, event, self.has_target(event) * square, (), ())

    def _named(self, value: sp.Expr) -> sp.Expr:
        return self.numbered("u", value, "a change of worth")

    def _at_counts_n(self, worth: Worth) -> sp.Expr:
        each = (count * self._named(x) for count, x in zip(self.n, worth.each, strict=True))
        return self._named(worth.own) + sp.Add(*each)

    def _change(self, s: int, new: Worth) -> Worth:
        old = self.worth(s)
        return Worth(new.own - old.own, [a - b for a, b in zip(new.each, old.each, strict=True)])

    def _at_end(self, s: int, new: int, lose: int | None, gain: int | None, alone: bool) -> Drawn:
        """For a node with counts n, together with all its neighbours but the one that it loses."""
        none = [_ZERO] * len(self.n)
        after = Worth(self.worth_alone(new), none) if alone else self.worth(new, lose, gain)
        mean, variance = self._change(s, after), Worth(_ZERO, none)
        if alone or new != s:
            drawn = [self._at_neighbor(s, c, None if alone else new) for c in self.every_slot]
            mean, variance = (
                Worth(
                    worth.own - (0 if lose is None else each[lose]),
                    [a + b for a, b in zip(worth.each, each, strict=True)],
                )
                for worth, each in zip((mean, variance), zip(*drawn, strict=True), strict=True)
            )
        return Drawn(self._at_counts_n(mean), self._at_counts_n(variance))

    def _at_neighbor(self, s: int, c: int, new: int | None) -> Drawn:
        """In slot c of a node that turns from s to `new`, or with None leaves it."""
        q, after = self.slots.state(c), None if new is None else (new, c)
        seen = self.worth(q, self.slots.back(s, c), after and self.slots.back(*after))
        change = Drawn(self._at_counts_n(self._change(q, seen)), _ZERO)
        mean, square = self._over_edges(s, c, _ONE, change, self._in_table((s, c), after))
        return Drawn(mean, square - mean**2)

    def _at_other_end(self, event: Event, after: End | None) -> tuple[sp.Expr, sp.Expr]:
        """The means over `other` of the rate times its change, and times the square of that."""
        r, edge = event.other, (event.me, self.partner(event))
        assert r is not None
        new = r if event.other_becomes is None else event.other_becomes
        change = self._at_end(r, new, self.actor(event), after and self.slots.back(*after), False)
        return self._over_edges(*edge, self.pair_rate(event), change, self._in_table(edge, after))

    def _over_edges(
        self, s: int, c: int, rate: sp.Expr, change: Drawn, in_table: sp.Expr
    ) -> tuple[sp.Expr, sp.Expr]:
        """The same two means, over the neighbours in slot c of an s node with counts n."""

        def mean(value: sp.Expr, by_group: sp.Expr = _ONE) -> sp.Expr:
            if not self.groups:
                return _ZERO if by_group == 0 else self.far_mean(s, c, rate, value)
            return sp.Add(
                *(
                    near * self.groups.mean(s, c, self.far_mean(s, c, far, value), pair * by_group)
                    for near, pair, far in self.groups.separated(rate)
                )
            )

        first = mean(change.mean) + mean(_ONE, in_table)
        second = mean(change.mean**2 + change.variance)
        second += 2 * mean(change.mean, in_table) + mean(_ONE, in_table**2)
        return self._named_mean(first), self._named_mean(second)

    def _named_mean(self, value: sp.Expr) -> sp.Expr:
        return self._named(value)

    def _at_target(self, event: Event, q: int) -> Drawn:
        """For the node in q that gains the new edge."""
        new = event.after, self.slots.of(q, event.kinds[0])
        change = self._change(q, self.worth(q, gain=self.slots.back(*new)))
        value, fits = self._at_counts_n(change), BelowKmax(sp.Add(*self.n))
        sums = [self.nodes(q), *(self._named(self.over_nodes(q, fits * value**i)) for i in (1, 2))]
        first, second = sums[1:]
        if self.groups:
            in_table, (nodes, first, second) = self._in_table(None, new), map(self.groups.far, sums)
            second = over_groups(second + 2 * in_table * first + in_table**2 * nodes)
            first = over_groups(first + in_table * nodes)
        mean, square = (self._named(Ratio(x, self.open_nodes(q))) for x in (first, second))
        return Drawn(mean, square - mean**2)

    def _in_table(self, old: End | None, new: End | None) -> sp.Expr:
        """By the neighbour's group: the change of an edge's worth in the table between groups."""
        if not (groups := self.groups):
            return _ZERO
        mine, theirs = _ZERO, _ZERO
        for end, sign in ((old, -1), (new, 1)):
            if end:
                mine += sign * adjoint(groups.table(*end))
                back = self.slots.state(end[1]), self.slots.back(*end)
                theirs += sign * adjoint(groups.table(*back))
        return self._named(mine + groups.mirrored(theirs))


class DegreePairNoise(MasterNoise, DegreePair):
    """A node's worth is that of its degree, and of each of its edge ends."""

    def worth(self, s: int, lose: int | None = None, gain: int | None = None) -> Worth:
        gained = moved((_ZERO,) * len(self.n), lose, gain)
        k = [
            x + sum(gained[c] for c in own)
            for x, own in zip(self.k, self.slots.by_layer, strict=True)
        ]
        unknowns = self.nodes_of_degree(s), *(self.ends_of_degree(s, c) for c in self.every_slot)
        own, *each = (substituted(adjoint(unknown), self.k, k) for unknown in unknowns)
        return Worth(own + sp.Add(*map(sp.Mul, gained, each)), each)

    def worth_alone(self, s: int) -> sp.Expr:
        return total(sp.KroneckerDelta(sp.Add(*self.k), 0) * self.worth(s).own, self.k)

    def far_mean(self, s: int, c: int, rate: sp.Expr, value: sp.Expr) -> sp.Expr:
        """Only a rate that reads the two ends inseparably needs all classes."""
        r, back, parts = self.slots.state(c), self.slots.back(s, c), []
        outside, inside = rate.as_independent(*self.m, as_Add=False)
        for term in terms_in(inside, self.m, self.slots):
            near, factor = term.factor.as_independent(*self.k, as_Add=False)
            far = factor * term.rest * sp.Mul(*map(sp.Pow, self.m, term.powers))
            if far.has(*self.n):
                degrees = [sum(self.n[q] for q in layer) for layer in self.slots.by_layer]
                mean = super().far_mean(s, c, rate, substituted(value, self.k, degrees))
                same, own = mean.as_independent(*self.n, as_Add=False)
                return self._named(same) * self._named(own)
            summed = self.over_nodes(r, substituted(far, self.m, self.n) * self.n[back] * value)
            parts.append(near * self._named(Ratio(summed, self.ends(r, back))))
        return outside * sp.Add(*parts)

    def _named_mean(self, value: sp.Expr) -> sp.Expr:
        """The counts stay in sight, for their moments."""
        return value if value.has(*self.n) else self._named(value)


_NOISE: dict[type[Closure], type[Closure]] = {Master: MasterNoise, DegreePair: DegreePairNoise}


def noise_of(closure: type[Closure]) -> type[Closure] | None:
    return _NOISE.get(closure)
