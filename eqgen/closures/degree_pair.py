"""Gleeson's pair approximation (Phys. Rev. X 3, 021004, 2013): states and edges by degree.

It is the AME with the neighbours of each node drawn independently, summed over each degree.
With several layers, a node has a degree in each, and draws each layer's neighbours apart.
"""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from eqgen.closures.master import ENDS, Master
from eqgen.closures.moments import Product, as_falling, falling, fewest_read, in_degrees, terms_in
from eqgen.closures.notation import (
    At,
    BelowKmax,
    Counted,
    Counts,
    Expected,
    Mark,
    Mean,
    Multinomial,
    OverZ,
    Total,
    counting,
    moved,
    substituted,
    total,
    total_of_degree,
)
from eqgen.closures.terms import Arrive, Contribution, Isolate, Move
from eqgen.closures.traits import Traits
from eqgen.declare.events import Count, Event
from eqgen.declare.functions import singular_parts
from eqgen.declare.symbols import Ratio


class DegreePair(Master):
    name = "degree-pa"
    title = "degree-based pair approximation"
    traits = Traits(cheaper=("pa",), steps_if_adaptive=8_000)

    def nodes_of_degree(self, s: int) -> sp.Expr:
        return counting("N", Counted("nodes", (s,), ("degree",))).at(self.by_degree_index)

    def ends_of_degree(self, s: int, c: int) -> sp.Expr:
        counted = Counted("ends", (s, self.slots.state(c)), ("degree",), self.slots.kind(c))
        return counting("E", counted, *self.marks(s, c)).at(self.by_degree_index)

    def unknowns(self) -> Iterable[sp.Expr]:
        ends = [self.ends_of_degree(s, c) for s in self.states for c in self.every_slot]
        table = self.groups.unknowns() if self.groups else []
        return [*map(self.nodes_of_degree, self.states), *ends, *table]

    def nodes(self, s: int) -> sp.Expr:
        value = total(self.nodes_of_degree(s), self.k)
        return self.define("N", (s,), value, "share of nodes in {0}", shared=True)

    def ends(self, s: int, c: int) -> sp.Expr:
        value = total(self.ends_of_degree(s, c), self.k)
        return self.define("E", self.marks(s, c), value, ENDS, shared=True)

    def per_node(self, s: int, c: int) -> sp.Expr:
        return Mean(self.ends(s, c), self.nodes(s), self.k[self.slots.layer(c)])

    def by_degree(self) -> Iterable[sp.Expr]:
        return map(self.nodes_of_degree, self.states)

    def full_nodes(self, s: int) -> sp.Expr:
        return total((1 - BelowKmax(sp.Add(*self.k))) * self.nodes_of_degree(s), self.k)

    def full_ends(self, s: int) -> sp.Expr:
        degree = sp.Add(*self.k)
        return total(degree * (1 - BelowKmax(degree)) * self.nodes_of_degree(s), self.k)

    # Means over the nodes of one state and degree

    def _by_layer(self, values: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The sum in each layer, of a value for each slot."""
        return [sum(values[c] for c in layer) for layer in self.slots.by_layer]

    def _at_counts(self, value: sp.Expr, n: Counts) -> sp.Expr:
        return substituted(value, self.k, self._by_layer(n))

    def chance(self, s: int, c: int) -> sp.Expr:
        """With |E| it stays a chance, even where the ends are only the solver's error."""
        layer = self.slots.layer(c)
        ends = {q: sp.Abs(self.ends_of_degree(s, q)) for q in self.slots.by_layer[layer]}
        marks: list[Mark] = [s, ":", str(layer + 1)] if self.k[1:] else [s]
        meaning = "all edge ends of the nodes in {0}" + " in one layer" * (len(self.k) > 1)
        value = Ratio(
            ends[c], self.define("A", marks, sp.Add(*ends.values()), meaning, shared=True)
        )
        meaning = "chance that a neighbour of a node in {0} is in {1}"
        return self.define("p", self.marks(s, c), value, meaning, shared=True)

    def neighborhood(self, s: int, n: Counts) -> sp.Expr:
        chances = sp.Tuple(*(self.chance(s, c) for c in self.every_slot))
        value = Multinomial(sp.Tuple(*self.n), self._at_counts(chances, self.n))
        named = self.define("B", (s,), value, "chance of these neighbours in {0}", shared=True)
        return substituted(named, self.n, n)

    def density(self, s: int, n: Counts | None = None) -> sp.Expr:
        """Only for rates that read two ends inseparably, and so need all classes."""
        n, ends = n or self.n, sp.Add(*(self.ends_of_degree(s, c) for c in self.every_slot))
        # With N in its place, a gap between the two could grow.
        meaning = "nodes in {0}, counted by their ends"
        nodes = self.define("M", (s,), Ratio(ends, sp.Add(*self.k)), meaning, shared=True)
        return self._at_counts(nodes, n) * self.neighborhood(s, n)

    def _moment(self, s: int, powers: Sequence[int], known: int | None = None) -> sp.Expr:
        """The mean of the counts to these powers; or that over the ends in a `known` slot, with
        the power of its count one lower."""
        parts = []
        for ways, lower in as_falling(powers):
            lower = moved(lower, lose=known)
            drawn = zip(self.k, self._by_layer(moved((0,) * len(lower), gain=known)), strict=True)
            draws = map(falling, (k - taken for k, taken in drawn), self._by_layer(lower))
            chances = (self.chance(s, c) ** power for c, power in enumerate(lower) if power)
            parts.append(ways * sp.Mul(*draws) * sp.Mul(*chances))
        return sp.Add(*parts)

    def expected(self, s: int, term: Product) -> sp.Expr:
        if term.rest == 1:
            return term.factor * self._moment(s, term.powers)
        meaning = "a mean over the nodes of one degree"
        if _needs_classes(term.rest):
            value = self._at_counts(term.rest, self.n) * self.neighborhood(s, self.n)
            value = total_of_degree(value * sp.Mul(*map(sp.Pow, self.n, term.powers)), self.n)
            return term.factor * self.numbered("J", value, meaning)
        rest, read = fewest_read(term.rest, self.n, self.slots)
        rest *= sp.Mul(*(self.n[c] ** term.powers[c] for c in read))
        counts, chances, left = sp.Tuple(*(self.n[c] for c in read)), [], []
        shares = dict[int, sp.Expr]()
        for layer, degree in zip(self.slots.by_layer, self.k, strict=True):
            unread = [c for c in layer if c not in read]
            others = sp.Add(*(self.chance(s, c) for c in unread))
            chances += [*(self.chance(s, c) for c in layer if c in read), others]
            left.append(degree - sp.Add(*(self.n[c] for c in layer if c in read)))
            shares |= {c: Ratio(self.chance(s, c), others) for c in unread if len(unread) > 1}
        parts = []
        # The other slots share out the remaining draws.
        for ways, lower in as_falling([x * (c not in read) for c, x in enumerate(term.powers)]):
            value = rest * sp.Mul(*map(falling, left, self._by_layer(lower)))
            mean = self.numbered("J", Expected(value, counts, sp.Tuple(*chances)), meaning)
            parts.append(ways * mean * sp.Mul(*(share ** lower[c] for c, share in shares.items())))
        return term.factor * sp.Add(*parts)

    def per_end(self, s: int, c: int, term: Product) -> sp.Expr:
        """The mean over the s nodes at the ends of edges to slot c."""
        term = term.with_count(c)
        if term.rest != 1:
            return Ratio(self.expected(s, term), self.k[self.slots.layer(c)] * self.chance(s, c))
        return term.factor * self._moment(s, term.powers, c)

    def _summed(self, s: int, term: Product) -> sp.Expr:
        c = next((c for c, power in enumerate(term.powers) if power), None)
        if c is None:
            return self.nodes_of_degree(s) * self.expected(s, term)
        return self.ends_of_degree(s, c) * self.per_end(s, c, term.with_count(c, -1))

    def _terms(self, value: sp.Expr) -> tuple[sp.Expr, list[Product]]:
        """A value at counts n, as a constant times a sum."""
        constant, rest = sp.sympify(value).as_independent(*self.n, as_Add=False)
        return constant, terms_in(rest, self.n, self.slots)

    def summed(self, s: int, value: sp.Expr) -> sp.Expr:
        """Over the s nodes of one degree, a value at counts n."""
        constant, terms = self._terms(value)
        return constant * sp.Add(*(self._summed(s, term) for term in terms))

    def on_each_end(self, s: int, c: int, value: sp.Expr) -> sp.Expr:
        constant, terms = self._terms(value)
        return constant * sp.Add(*(self.per_end(s, c, term) for term in terms))

    # Rates

    def over_nodes(self, s: int, value: sp.Expr) -> sp.Expr:
        return total(self.summed(s, value), self.k)

    def mean_beside(self, s: int, c: int, value: sp.Expr, n: Counts) -> sp.Expr:
        far, means = set(self.n + self.m) - set(n), []
        outside, inside = sp.sympify(value).as_independent(*n, as_Add=False)
        terms = terms_in(inside, n, self.slots)
        own = [term.rest * term.factor.as_independent(*self.k, as_Add=False)[1] for term in terms]
        if any(x.free_symbols & far or _needs_classes(x) for x in own):
            return super().mean_beside(s, c, value, n)
        for term in terms:
            constant, factor = term.factor.as_independent(*self.k, as_Add=False)
            term = Product(factor, term.powers, substituted(term.rest, n, self.n))
            mean = sp.S.One
            if term != Product(mean, (0,) * len(n)):
                summed = total(self.ends_of_degree(s, c) * self.per_end(s, c, term), self.k)
                mean = Mean(summed, self.ends(s, c), self._extent(s, term))
            is_named = mean != 1 and (len(terms) > 1 or (outside * constant).free_symbols & far)
            meaning = "a mean over the ends of one type of edge"
            means.append(constant * (self.numbered("K", mean, meaning) if is_named else mean))
        return outside * sp.Add(*means)

    def _extent(self, s: int, term: Product) -> sp.Expr:
        """Something whose range holds that of the term."""
        rest = self.expected(s, Product(sp.S.One, (0,) * len(self.n), term.rest))
        return term.factor * sp.Add(*self.k) ** sum(term.powers) * rest

    def on_edges(self, value: sp.Expr, s: int, c: int) -> sp.Expr:
        """An end of which only the degree is read needs only a degree, and keeps its moments."""
        conditions = []
        for end, slot in ((self.n, c), (self.m, self.slots.back(s, c))):
            if value.has(*end):
                parts = singular_parts(in_degrees(value, end, self.slots))
                degree = self._by_layer(end)[self.slots.layer(slot)]
                conditions.append((end[slot] if any(x.has(*end) for x in parts) else degree) > 0)
        return sp.Piecewise((value, sp.And(*conditions)), (0, True))

    def named_rate(
        self, stem: str, marks: tuple[Mark, ...], rate: sp.Expr, meaning: str
    ) -> sp.Expr:
        """The counts stay in sight too, for their moments."""
        rest, own = rate.as_independent(*self.n, as_Add=False)
        if _needs_classes(own):
            return super().named_rate(stem, marks, rate, meaning)
        return own * super().named_rate(stem, marks, rest, meaning if own == 1 else "a mean rate")

    # What the AME's changes add to the derivatives, summed over each degree

    def move(self, move: Move) -> Iterator[Contribution]:
        s, rate, lose, gain, becomes = move.state, move.rate, move.lose, move.gain, move.becomes
        if becomes is None and lose == gain:
            return
        new = s if becomes is None else becomes
        gained = moved((sp.S.Zero,) * len(self.n), lose, gain)
        if new == s and lose is not None and gain is not None:
            loss = self.on_each_end(s, lose, rate / self.n[lose])
            ends = self.ends_of_degree(s, lose)
            yield Contribution(ends, -loss * ends, (loss,))
            yield Contribution(self.ends_of_degree(s, gain), loss * ends)
            return

        shifts = {k: k - x for k, x in zip(self.k, self._by_layer(gained), strict=True) if x}

        def arriving(outflow: sp.Expr) -> sp.Expr:
            if shifts and any(part.has(*self.k) for part in singular_parts(outflow)):
                outflow = self.numbered("J", outflow, "a sum over the nodes of one degree")
            before = {BelowKmax(sp.Add(*self.k)): sp.S.One} if shifts else {}
            return outflow.xreplace(before | shifts)

        losses = self._rates_of_leaving(s, rate)
        yield from _leaving(losses)
        nodes, *ends = (loss * unknown for unknown, loss in losses.items())
        yield Contribution(self.nodes_of_degree(new), arriving(nodes))
        for c, flow in enumerate(ends):
            flow += gained[c] and gained[c] * self.summed(s, rate)
            yield Contribution(self.ends_of_degree(new, c), arriving(flow))

    def isolate(self, event: Event, change: Isolate) -> Iterator[Contribution]:
        yield from _leaving(self._rates_of_leaving(change.state, change.rate))
        if change.becomes is not None:
            alone = sp.KroneckerDelta(sp.Add(*self.k), 0) * self.flux(event)
            yield Contribution(self.nodes_of_degree(change.becomes), alone)

    def arrive(self, event: Event, change: Arrive) -> Iterator[Contribution]:
        degree, own = sp.Add(*self.k), self.k[self.slots.layers[event.kinds[0]]]
        born = change.flux * self.newborn(event, degree, sp.KroneckerDelta(degree - own, 0))
        born = self.define("born", (), born, "newborn of one degree, per node")
        yield Contribution(self.nodes_of_degree(change.state), born)
        for c, chance in enumerate(change.chances):
            yield Contribution(self.ends_of_degree(change.state, c), chance * own * born)

    def _rates_of_leaving(self, s: int, rate: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Of the nodes of one degree and of their ends in each slot, if each leaves at a rate."""
        constant, terms = self._terms(rate)
        losses = {self.nodes_of_degree(s): constant * sp.Add(*(self.expected(s, x) for x in terms))}
        ends = {self.ends_of_degree(s, c): self.on_each_end(s, c, rate) for c in self.every_slot}
        return losses | ends


def _leaving(rates: dict[sp.Expr, sp.Expr]) -> Iterator[Contribution]:
    return (Contribution(unknown, -rate * unknown, (rate,)) for unknown, rate in rates.items())


def _needs_classes(value: sp.Expr) -> bool:
    return value.has(At, Total, OverZ) and any(isinstance(x, Count) for x in value.free_symbols)
