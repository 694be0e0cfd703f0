"""Approximate master equations: the density of each state with each tuple of neighbour counts."""

from collections.abc import Iterable

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.notation import (
    BelowKmax,
    Counts,
    Mark,
    Mean,
    Name,
    moved,
    substituted,
    total,
    total_of_degree,
)
from eqgen.declare.events import Count, Event
from eqgen.declare.functions import singular_parts
from eqgen.declare.symbols import Ratio


class Master(Closure):
    """The conserving AME. The node across an edge is drawn from all ends of that edge type."""

    name = "ame"
    title = "approximate master equations"

    def density(self, s: int, n: Counts | None = None) -> sp.Expr:
        return Name("X", s, axes=("class",)).at(n or self.n)

    def unknowns(self) -> Iterable[sp.Expr]:
        return map(self.density, self.states)

    # Moments

    def nodes(self, s: int) -> sp.Expr:
        value = total(self.density(s), self.n)
        return self.define("N", (s,), value, "share of nodes in {0}", shared=True)

    def ends(self, s: int, r: int) -> sp.Expr:
        value = total(self.n[r] * self.density(s), self.n)
        return self.define("E", (s, r), value, "edge ends from {0} to {1}, per node", shared=True)

    def by_degree(self) -> Iterable[sp.Expr]:
        return (total_of_degree(self.density(s), self.n) for s in self.states)

    def at_kmax(self) -> sp.Expr:
        full = 1 - BelowKmax(sp.Add(*self.n))
        return sp.Add(*(total(full * self.density(s), self.n) for s in self.states))

    def mean_beside(self, s: int, c: int, value: sp.Expr, n: Counts) -> sp.Expr:
        """The mean of a value over the s nodes at the ends of s-c edges, whose counts are n."""
        outside, inside = sp.sympify(value).as_independent(*n, as_Add=False)
        if inside == 1:
            return outside
        return outside * Mean(total(inside * n[c] * self.density(s, n), n), self.ends(s, c), inside)

    # Rates

    def across(self, s: int, r: int, rate: sp.Expr) -> sp.Expr:
        """The mean of rate(n, m) over the r neighbours of an s node with counts n."""
        return self.mean_beside(r, s, rate, self.m)

    def pair_rate(self, event: Event) -> sp.Expr:
        """The rate at counts n and m. Classes that have no such edge must not spoil it."""
        risky = [part for part in singular_parts(event.rate) if part.func != sp.exp]
        if event.other is None or not any(part.has(Count) for part in risky):
            return event.rate
        read = [x for x in (self.n[event.other], self.m[event.me]) if event.rate.has(x)]
        return sp.Piecewise((event.rate, sp.And(*(count > 0 for count in read))), (0, True))

    def own_rate(self, event: Event) -> sp.Expr:
        """The rate at which a node with counts n fires: in all, or on each edge of the event."""
        if event.other is None:
            return self.named_rate("phi", (event.me,), event.rate, "rate of a node in {0}")
        rate = self.across(event.me, event.other, self.pair_rate(event))
        return self.named_rate("phi", (event.me,), rate, "rate on each edge of a node in {0}")

    def dropped_rate(self, event: Event, r: int) -> sp.Expr:
        """The rate at which an r node with counts n is the `other` of the event, on each edge."""
        rate = self.across(r, event.me, self.swapped(self.pair_rate(event)))
        return self.named_rate(
            "psi", (r,), rate, "rate at which a node in {0} is dropped, per edge"
        )

    def named_rate(
        self, stem: str, marks: tuple[Mark, ...], rate: sp.Expr, meaning: str
    ) -> sp.Expr:
        """Constant factors stay in sight, and the rest gets a name."""
        constant, rest = rate.as_independent(Name, Count, as_Add=False)
        return constant * self.define(stem, marks, rest, meaning)

    def swapped(self, expr: sp.Expr) -> sp.Expr:
        return substituted(expr, self.n + self.m, self.m + self.n)

    def firing(self, event: Event) -> sp.Expr:
        """The rate at which a node with counts n fires, over all its edges."""
        if event.other is not None:
            return self.own_rate(event) * self.n[event.other]
        return self.own_rate(event) * (BelowKmax(sp.Add(*self.n)) if event.targets else 1)

    def neighbor_rate(self, event: Event, c: int) -> sp.Expr:
        """The rate at which each neighbour of a c node fires the event."""
        return self.mean_beside(event.me, c, self.firing(event), self.n)

    def flux(self, event: Event) -> sp.Expr:
        constant, rest = self.firing(event).as_independent(*self.n, as_Add=False)
        if rest == 1:
            return constant * self.nodes(event.me)
        if rest in self.n:
            return constant * self.ends(event.me, self.n.index(rest))
        value = total(rest * self.density(event.me), self.n)
        return constant * self.define("F", (), value, "events per node")

    # Terms

    def move(self, s: int, rate: sp.Expr, lose: int | None = None, gain: int | None = None) -> None:
        """Nodes in s lose and gain a neighbour, at a rate that depends on their counts n."""
        if lose != gain:
            self.add(self.density(s), self.net_inflow(rate, self.density(s), lose, gain), loss=rate)

    def net_inflow(
        self, rate: sp.Expr, amount: sp.Expr, lose: int | None, gain: int | None
    ) -> sp.Expr:
        """What arrives at counts n by such a move, less what leaves."""
        constant, varying = sp.sympify(rate).as_independent(*self.n, as_Add=False)
        outflow = varying * amount
        # Whatever arrives by a gain came from below kmax.
        inflow = outflow.xreplace({BelowKmax(sp.Add(*self.n)): 1})
        return constant * (substituted(inflow, self.n, moved(self.n, gain, lose)) - outflow)

    def named_neighbor_rate(self, event: Event, c: int) -> sp.Expr:
        meaning = "rate of each {0} neighbour of a node in {1}"
        return self.named_rate("nu", (event.me, "|", c), self.neighbor_rate(event, c), meaning)

    def change_state(self, event: Event, becomes: int) -> None:
        s, firing = event.me, self.firing(event)
        self.add(self.density(s), -firing * self.density(s), loss=firing)
        self.add(self.density(becomes), firing * self.density(s))
        for c in self.states:
            self.move(c, self.named_neighbor_rate(event, c) * self.n[s], lose=s, gain=becomes)

    def change_edges(self, event: Event) -> None:
        s, firing = event.me, self.firing(event)
        for r, chance in self.target_chances(event).items():
            self.move(s, firing * chance, lose=event.other, gain=r)
        if not event.targets:
            self.move(s, firing, lose=event.other)
        if event.other is not None:
            dropped = self.has_target(event) * self.dropped_rate(event, event.other)
            self.move(event.other, dropped * self.n[s], lose=s)
        for r in event.targets:
            chosen = Ratio(self.flux(event), self.targets(event))
            self.move(r, chosen * BelowKmax(sp.Add(*self.n)), gain=s)
