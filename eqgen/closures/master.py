"""Approximate master equations: the density of each state with each tuple of neighbour counts."""

from collections.abc import Iterable, Iterator
from itertools import product

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.groups import EndRates, Groups
from eqgen.closures.notation import (
    BelowKmax,
    Counted,
    Counts,
    Mark,
    Mean,
    Multinomial,
    Name,
    OfLinks,
    OverZ,
    Powers,
    Z,
    counting,
    moved,
    substituted,
    total,
    total_of_degree,
)
from eqgen.closures.terms import Arrive, Change, Contribution, Gain, Isolate, Move, Term, Transfer
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Count, Event
from eqgen.declare.functions import singular_parts
from eqgen.declare.splitting import exact, weights_by_slot
from eqgen.declare.symbols import Ratio
from eqgen.slots import Slots

ENDS = "edge ends from {0} to {1}, per node"


class Master(Closure):
    """The conserving AME. The node across an edge is drawn from all ends of that edge type."""

    name = "ame"
    title = "approximate master equations"

    def __init__(self, slots: Slots) -> None:
        super().__init__(slots)
        self.groups = Groups(self, "mixing") if slots.groups else None

    def density(self, s: int, n: Counts | None = None) -> sp.Expr:
        return counting("X", Counted("nodes", (s,), ("class",))).at(n or self.n)

    def unknowns(self) -> Iterable[sp.Expr]:
        return [*map(self.density, self.states), *(self.groups.unknowns() if self.groups else ())]

    # Moments

    def nodes(self, s: int) -> sp.Expr:
        value = total(self.density(s), self.n)
        return self.define("N", (s,), value, "share of nodes in {0}", shared=True)

    def ends(self, s: int, c: int) -> sp.Expr:
        value, meaning = total(self.n[c] * self.density(s), self.n), ENDS
        return self.define("E", self.marks(s, c), value, meaning, shared=True)

    def per_node(self, s: int, c: int) -> sp.Expr:
        return Mean(self.ends(s, c), self.nodes(s), self.n[c])

    def by_degree(self) -> Iterable[sp.Expr]:
        return (total_of_degree(self.density(s), self.n) for s in self.states)

    def full_nodes(self, s: int) -> sp.Expr:
        return total((1 - BelowKmax(sp.Add(*self.n))) * self.density(s), self.n)

    def full_ends(self, s: int) -> sp.Expr:
        degree = sp.Add(*self.n)
        return total(degree * (1 - BelowKmax(degree)) * self.density(s), self.n)

    def mean_beside(self, s: int, c: int, value: sp.Expr, n: Counts) -> sp.Expr:
        """The mean of a value over the s nodes at the ends of s-c edges, whose counts are n."""
        outside, inside = sp.sympify(value).as_independent(*n, as_Add=False)
        if inside == 1:
            return outside
        return outside * Mean(total(inside * n[c] * self.density(s, n), n), self.ends(s, c), inside)

    # Rates

    def across(self, s: int, c: int, rate: sp.Expr) -> sp.Expr:
        """The mean of rate(n, m) over the neighbours in slot c of an s node with counts n."""
        if not self.groups:
            return self._at_far_end(s, c, rate)
        return sp.Add(
            *(
                near * self.groups.mean(s, c, self._at_far_end(s, c, far), paired)
                for near, paired, far in self.groups.separated(rate)
            )
        )

    def _at_far_end(self, s: int, c: int, value: sp.Expr) -> sp.Expr:
        return self.mean_beside(self.slots.state(c), self.slots.back(s, c), value, self.m)

    def pair_rate(self, event: Event) -> sp.Expr:
        """The rate at counts n and m. Classes that have no such edge must not spoil it."""
        risky = [part for part in singular_parts(event.rate) if part.func != sp.exp]
        if event.other is None or not any(part.has(Count) for part in risky):
            return event.rate
        by_group, rest = event.rate.as_independent(Count, as_Add=False)
        by_group, rest = (by_group, rest) if self.groups else (1, event.rate)
        return by_group * self.on_edges(rest, event.me, self.partner(event))

    def on_edges(self, value: sp.Expr, s: int, c: int) -> sp.Expr:
        """A value at counts n and m, and 0 unless they can be those of an edge from s to c."""
        read = [x for x in (self.n[c], self.m[self.slots.back(s, c)]) if value.has(x)]
        return sp.Piecewise((value, sp.And(*(count > 0 for count in read))), (0, True))

    def own_rate(self, event: Event) -> sp.Expr:
        """The rate at which a node with counts n fires: in all, or on each edge of the event."""
        if event.other is None:
            return self.named_rate("phi", (event.me,), event.rate, "rate of a node in {0}")
        rate = self.across(event.me, self.partner(event), self.pair_rate(event))
        return self.named_rate("phi", (event.me,), rate, "rate on each edge of a node in {0}")

    def actor(self, event: Event) -> int:
        """The slot in which `other` counts `me`."""
        return self.slots.back(event.me, self.partner(event))

    def dropped_rate(self, event: Event, r: int) -> sp.Expr:
        """The rate at which an r node with counts n is the `other` of the event, on each edge."""
        rate = self.across(r, self.actor(event), self.swapped(self.pair_rate(event)))
        what = "is dropped" if event.drops_edge else "is the other end"
        return self.named_rate("psi", (r,), rate, f"rate at which a node in {{0}} {what}, per edge")

    def named_rate(
        self, stem: str, marks: tuple[Mark, ...], rate: sp.Expr, meaning: str
    ) -> sp.Expr:
        """Constant factors stay in sight, and the rest gets a name."""
        constant, rest = rate.as_independent(Name, Count, as_Add=False)
        return constant * self.define(stem, marks, rest, meaning)

    def firing(self, event: Event) -> sp.Expr:
        """The rate at which a node with counts n fires, over all its edges."""
        if event.other is not None:
            return self.own_rate(event) * self.n[self.partner(event)]
        return self.own_rate(event) * (BelowKmax(sp.Add(*self.n)) if event.targets else 1)

    def firing_elsewhere(self, event: Event, c: int) -> sp.Expr:
        """The rate at which a node fires, not counting one of its edges to slot c."""
        if event.other is None or self.partner(event) != c:
            return self.firing(event)
        return self.own_rate(event) * (self.n[c] - 1)

    def neighbor_rate(self, event: Event, c: int) -> sp.Expr:
        """The rate at which `me` fires, for the node in its slot c, with no more effect on that."""
        s, back = event.me, self.slots.back(event.me, c)
        if not self.groups:
            firing = self.firing_elsewhere(event, c) if event.alters_other else self.firing(event)
            return self.mean_beside(s, c, firing, self.n)
        rate = self.groups.mean(self.slots.state(c), back, self._beside_me(event, c))
        if event.other is not None and c == self.partner(event) and not event.alters_other:
            # On their own edge, the rate may read that node's group.
            rate += self.mean_beside(
                event.other, back, self.dropped_rate(event, event.other), self.n
            )
        return rate

    def _beside_me(self, event: Event, c: int) -> sp.Expr:
        rate = self.mean_beside(event.me, c, self.firing_elsewhere(event, c), self.n)
        meaning = "rate of a node in {0} beside one in {1}, but for their own edge"
        return self.named_rate("eta", self.marks(event.me, c), rate, meaning)

    def _beside_other(self, event: Event, c: int) -> sp.Expr:
        assert event.other is not None
        further = self.n[self.actor(event)] - (c == self.actor(event)) * 1
        return self.mean_beside(
            event.other, c, self.dropped_rate(event, event.other) * further, self.n
        )

    def _on_edge_by_group(self, event: Event, groups: Groups) -> sp.Expr:
        """The mean rate on the event's edges to each group."""
        s, c, parts = event.me, self.partner(event), []
        for near, paired, far in groups.separated(self.pair_rate(event)):
            for same, own in groups.far_terms(self._at_far_end(s, c, far)):
                if own.has(*self.n):
                    ends = self.n[c] * sp.Abs(self.density(s))
                    mean = Ratio(total(near * same * own * ends, self.n), total(ends, self.n))
                else:
                    mean = own * self.mean_beside(s, c, near * same, self.n)
                parts.append(paired * mean)
        return self.define("rho", (), sp.Add(*parts), "rate on an edge to group h")

    def copying(self, event: Event, c: int) -> Event:
        """Each neighbour's counts are drawn independently, from the ends of its type of edge."""
        s, r, own = event.me, self.slots.state(c), event.weights[-1]
        weights, marks = (
            weights_by_slot(event, self.slots),
            [*map(self.slots.mark, self.every_slot)],
        )
        if not event.has(*self.m, OTHER_GROUP):
            risky = any(part.has(Count) for w in weights for part in singular_parts(w))
            weights = [self.on_edges(w, s, q) if risky else w for q, w in enumerate(weights)]
            drawn = Ratio(self.n[c] * weights[c], own + sp.Add(*map(sp.Mul, self.n, weights)))
            return Event(event.name, s, None, event.rate * drawn, becomes=r)
        if self.groups and any(w.has(MY_GROUP) and w.has(*self.m, OTHER_GROUP) for w in weights):
            raise self.groups.inseparable()
        is_far = [w.has(*self.m, OTHER_GROUP) for w in weights]
        weights = [w.xreplace({OTHER_GROUP: MY_GROUP}) for w in weights]

        def drawn_mean(q: int, value: sp.Expr) -> sp.Expr:
            mean = self._drawn_mean(s, q, value)
            return self.groups.mean(s, q, mean) if self.groups and is_far[q] else mean

        outcome, self.outcome = self.outcome, ()  # all outcomes share these
        weights = [
            self.define(
                "omega", (marks[q],), self.on_edges(w, s, q), "weight of a neighbour in {0}"
            )
            for q, w in enumerate(weights)
        ]
        self.weights += [*weights, own]
        meaning = "mean of exp(-z weight) over the {0} neighbours of a node in {1}"
        means = [
            self.define("G", (marks[q], "|", s), drawn_mean(q, sp.exp(-Z * w)), meaning)
            for q, w in enumerate(weights)
        ]
        powers = sp.exp(-Z * own) * Powers(sp.Tuple(*means), sp.Tuple(*self.n))
        powers = self.define("P", (s,), powers, "mean of exp(-z sum of all weights)")
        self.outcome = outcome
        weighted = drawn_mean(c, weights[c] * sp.exp(-Z * weights[c]))
        weighted = self.define(
            "H", (marks[c], "|", s), weighted, meaning.replace("of exp", "of weight exp")
        )
        drawn = self.n[c] * OverZ(Ratio(weighted, means[c]) * powers)
        return Event(event.name, s, None, event.rate * drawn, becomes=r)

    def _drawn_mean(self, s: int, c: int, value: sp.Expr) -> sp.Expr:
        """As `across`. With |X| it stays a mean, even of what is only the solver's error."""
        if not value.has(*self.m):
            return value
        ends = self.m[self.slots.back(s, c)] * sp.Abs(self.density(self.slots.state(c), self.m))
        return Ratio(total(value * ends, self.m), total(ends, self.m))

    def flux(self, event: Event) -> sp.Expr:
        """How often the event fires, per node of the network."""
        if event.links:
            return self.named_rate("F", (), event.rate, "events per node")
        constant, rest = self.firing(event).as_independent(*self.n, as_Add=False)
        if rest == 1:
            return constant * self.nodes(event.me)
        if rest in self.n:
            return constant * self.ends(event.me, self.n.index(rest))
        return constant * self.define("F", (), self.over_nodes(event.me, rest), "events per node")

    def over_nodes(self, s: int, value: sp.Expr) -> sp.Expr:
        return total(value * self.density(s), self.n)

    # Terms

    def terms(self, event: Event) -> Iterable[Term]:
        jump, contributions = [], list[Contribution]()
        for change in self.jump(event):
            jump.append(change)
            contributions += self.contributions(event, change)
        flux, struck = self.happens(event) * self.flux(event), None
        if self.groups and event.other is not None and event.other_becomes is not None:
            rate = self.dropped_rate(event, event.other) * self.n[self.actor(event)]
            struck = self.has_target(event) * self.over_nodes(event.other, rate)
        yield Term(self.rule, event, flux, tuple(jump), tuple(contributions), struck)

    def jump(self, event: Event) -> Iterator[Change]:
        """What the event does to `me`, to `other`, to their neighbours and to a target."""
        s, r, happens, slots = event.me, event.other, self.has_target(event), self.slots
        partner = None if r is None else self.partner(event)
        after = None if r is None or event.drops_edge else self.edge_after(event)
        if event.links:
            gains, mean = self.new_ends(event), exact(event.links.mean or 1)
            yield Arrive(s, self.flux(event), (*(gains.get(c, 0) / mean for c in self.every_slot),))
        elif event.isolates:
            yield Isolate(s, self.firing(event), None if event.dies else event.after)
        elif event.targets:
            for q, chance in self.target_chances(event).items():
                gain = slots.of(q, event.kinds[0])
                yield Move(s, self.firing(event) * chance, partner, gain, event.becomes)
        elif event.alters_other:
            yield Move(s, self.firing(event), partner, after[1] if after else None, event.becomes)
        else:
            yield Move(s, self.firing(event), becomes=event.becomes)

        if r is not None and event.alters_other:
            struck, actor = happens * self.dropped_rate(event, r), self.actor(event)
            seen = slots.back(*after) if after else None
            yield Move(r, struck * self.n[actor], actor, seen, event.other_becomes)
        if r is not None and event.other_becomes is not None:
            for c in self.every_slot:
                q, lose, rate = slots.state(c), slots.back(r, c), self._beside_other(event, c)
                rate = self.groups.mean(q, lose, rate) if self.groups else rate
                meaning = "rate of each {0} neighbour of a node in {1}, as the other end"
                rate = happens * self.named_rate("mu", (slots.mark(lose), "|", q), rate, meaning)
                yield Move(q, rate * self.n[lose], lose, slots.back(event.other_becomes, c))

        for c in self.every_slot if event.becomes is not None or event.isolates else ():
            q, lose, rate = slots.state(c), slots.back(s, c), self.neighbor_rate(event, c)
            meaning = "rate of each {0} neighbour of a node in {1}"
            rate = happens * self.named_rate("nu", (slots.mark(lose), "|", q), rate, meaning)
            seen = None if event.isolates else slots.back(event.after, c)
            yield Move(q, rate * self.n[lose], lose, seen)

        for q, (kind, number) in product(event.targets, event.new_edges.items()):
            chosen = exact(number) * Ratio(self.everywhere(self.flux(event)), self.targets(event))
            chosen *= sp.Add(*self.n) if event.by_degree else 1
            gain = slots.of(event.after, slots.reverse[kind])
            yield Move(q, chosen * BelowKmax(sp.Add(*self.n)), gain=gain)
        if self.groups:
            rates = EndRates(
                sp.S.Zero if r is None else happens * self._on_edge_by_group(event, self.groups),
                lambda c: happens * self._beside_me(event, c),
                lambda c: happens * self._beside_other(event, c),
                self.flux(event),
            )
            yield from self.groups.jump(event, rates)

    # What each change adds to the derivatives

    def contributions(self, event: Event, change: Change) -> Iterable[Contribution]:
        if isinstance(change, Isolate):
            return self.isolate(event, change)
        if isinstance(change, Arrive):
            return self.arrive(event, change)
        if self.groups and isinstance(change, Transfer | Gain):
            return self.groups.contributions(change)
        assert isinstance(change, Move)
        return self.move(change)

    def move(self, move: Move) -> Iterator[Contribution]:
        rate, density, lose, gain = move.rate, self.density(move.state), move.lose, move.gain
        if move.becomes is not None:
            inflow = self.arriving(rate * density, lose, gain)
            yield Contribution(density, -rate * density, (rate,))
            yield Contribution(self.density(move.becomes), inflow)
        elif lose != gain:
            yield Contribution(density, self.net_inflow(rate, density, lose, gain), (rate,))

    def isolate(self, event: Event, change: Isolate) -> Iterator[Contribution]:
        density, is_alone = self.density(change.state), sp.KroneckerDelta(sp.Add(*self.n), 0)
        yield Contribution(density, -change.rate * density, (change.rate,))
        if change.becomes is not None:
            yield Contribution(self.density(change.becomes), is_alone * self.flux(event))

    def arrive(self, event: Event, change: Arrive) -> Iterator[Contribution]:
        drawn = Multinomial(sp.Tuple(*self.n), sp.Tuple(*change.chances))
        born = self.newborn(event, sp.Add(*self.n), drawn)
        yield Contribution(self.density(change.state), change.flux * born)

    def newborn(self, event: Event, degree: sp.Expr, given_degree: sp.Expr) -> sp.Expr:
        """The part of them that has this degree, and then what has the chance `given_degree`."""
        assert event.links
        is_alone, linked = sp.KroneckerDelta(degree, 0), self.has_target(event)
        if not event.targets:
            return is_alone
        of_degree = OfLinks(degree, sp.Tuple(*map(exact, event.links.chances)))
        return linked * of_degree * given_degree + (1 - linked) * is_alone

    def arriving(self, outflow: sp.Expr, lose: int | None, gain: int | None) -> sp.Expr:
        """What such a move brings to counts n. Whatever arrives by a gain came from below kmax."""
        inflow = outflow.xreplace({BelowKmax(sp.Add(*self.n)): 1})
        return substituted(inflow, self.n, moved(self.n, gain, lose))

    def net_inflow(
        self, rate: sp.Expr, amount: sp.Expr, lose: int | None, gain: int | None
    ) -> sp.Expr:
        """What arrives at counts n by such a move, less what leaves."""
        constant, varying = sp.sympify(rate).as_independent(*self.n, as_Add=False)
        outflow = varying * amount
        return constant * (self.arriving(outflow, lose, gain) - outflow)
