"""Pair equations on one given graph: each node's chances, and each edge's joint ones.

A node's neighbours are taken to be independent given its state, which is true of SIR on a tree
(Sharkey, Kiss, Wilkinson and Simon, Bull. Math. Biol. 77, 614, 2015). Two nodes that are tied in
several kinds are one pair. The events are as declared, with each edge's own weight.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.features import SAME_NODES, Feature
from eqgen.closures.graph_means import Counts, Neighborhood, by_cases, separated
from eqgen.closures.graph_notation import (
    DEGREE,
    FAR,
    GROUP,
    NODE,
    OF_COUNTS,
    OF_EDGES,
    STRENGTH,
    TIE,
    WEIGHT,
    InGroups,
    Same,
    axes_for,
    counts_in,
    fixed,
    indices_of,
    on_edges,
    over,
)
from eqgen.closures.notation import At, Counted, Mark, Name, OverZ, Z, counting
from eqgen.closures.terms import Contribution, Term, Turn
from eqgen.closures.traits import Traits
from eqgen.declare.events import EDGE_WEIGHT, MY_GROUP, OTHER_GROUP, Event, counts, strengths
from eqgen.declare.functions import singular_parts
from eqgen.declare.symbols import Ratio
from eqgen.slots import Slots

_FIXED = "it takes the graph's edges to be fixed"


class Rates(NamedTuple):
    """At which a node changes state."""

    of_node: sp.Expr
    beside: Callable[[int], sp.Expr]  # with j in this state, and not through the edge to j
    on_edge: sp.Expr = sp.S.Zero  # through that edge, with j in the state that the rule needs


class GraphPair(Closure):
    name = "graph-pa"
    title = "pair approximation on the graph"
    traits = Traits(
        refuses={Feature.ISOLATION: _FIXED, Feature.CHANGE_OF_EDGES: _FIXED, **SAME_NODES},
        is_on_graph=True,
        jacobian="none",
    )

    def __init__(self, slots: Slots) -> None:
        super().__init__(slots)
        self.counts = Counts(slots)

    # Unknowns

    def node(self, s: int) -> sp.Expr:
        return counting("X", Counted("nodes", (s,), ("node",))).at(NODE)

    def pair(self, s: int, r: int) -> sp.Expr:
        """With i in s and j in r. Only those whose states are in order are stored."""
        if s > r:
            return self.counts.turned(self.pair(r, s))
        return counting("L", Counted("ends", (s, r), ("node", "node"))).at(NODE, FAR)

    def unknowns(self) -> Iterable[sp.Expr]:
        pairs = combinations_with_replacement(self.states, 2)
        return [*map(self.node, self.states), *(self.pair(*pair) for pair in pairs)]

    def nodes(self, s: int) -> sp.Expr:
        return self.define(
            "N", (s,), over(self.node(s), NODE), "share of nodes in {0}", shared=True
        )

    def ends(self, s: int, c: int) -> sp.Expr:
        r, tie = self.slots.state(c), self.counts.of_kind(TIE, self.slots.kind(c))
        ends = tie * self.pair(s, r)
        value = over(self.counts.turned(ends) if s > r else ends, NODE, FAR)
        return self.define("E", self.marks(s, c), value, "edge ends from {0} to {1}", shared=True)

    def everywhere(self, value: sp.Expr) -> sp.Expr:
        return value

    def details(self) -> Iterator[sp.Expr]:
        yield from super().details()
        for group in map(sp.Integer, range(len(self.slots.groups))):
            yield from (over(Same(fixed(GROUP), group) * self.node(s), NODE) for s in self.states)

    def define(
        self,
        stem: str,
        marks: Sequence[Mark],
        value: sp.Expr,
        meaning: str,
        *,
        shared: bool = False,
    ) -> sp.Expr:
        if not (indices := indices_of(value)) or isinstance(value, At):
            return super().define(stem, marks, value, meaning, shared=shared)
        indices = (NODE, *indices) if indices[0] == FAR else indices
        name = Name(stem, *marks, axes=axes_for(indices), rule=None if shared else self.rule)
        return self.define_as(name.at(*indices), [value], meaning)

    def around(self, s: int) -> Neighborhood:
        """With |L| its chances stay chances, even where the pairs are only the solver's error."""
        sizes = [sp.Abs(self.pair(s, r)) for r in self.states]
        whole = self.define("A", (s,), sp.Add(*sizes), "i is in {0}, by this edge", shared=True)
        meaning = "chance that j is in {1}, if i is in {0}"
        chances = [
            self.define("p", (s, r), Ratio(size, whole), meaning, shared=True)
            for r, size in enumerate(sizes)
        ]
        return Neighborhood(self.counts, self.numbered, chances)

    # A rule's expressions, on the graph

    def _read(self, expr: sp.Expr) -> sp.Expr:
        """A sum over all states is fixed by the graph, and so needs no mean."""
        slots, own = self.slots, self.counts
        declared = [
            x for end in ("me", "other") for f in (counts, strengths) for x in f(end, len(slots))
        ]
        named = dict(zip(declared, own.mine + own.theirs, strict=True))
        groups = {MY_GROUP: fixed(GROUP), OTHER_GROUP: own.turned(fixed(GROUP))}
        return self._with_degrees(expr.xreplace(named | groups))

    def _with_degrees(self, expr: sp.Expr) -> sp.Expr:
        own, states, wholes = self.counts, len(self.states), {}
        for place in range(0, len(own.mine), states):
            is_weight, c = divmod(place, len(self.slots))
            whole = own.of_kind(STRENGTH if is_weight else DEGREE, self.slots.kind(c))
            wholes[own.mine[place : place + states]] = whole
            wholes[own.theirs[place : place + states]] = own.turned(whole)

        def shortened(*terms: sp.Expr) -> sp.Expr:
            for parts, whole in wholes.items():
                for factor in (t.coeff(parts[0]) for t in terms if parts[0] in sp.Mul.make_args(t)):
                    if {*terms} >= (alike := {factor * part for part in parts}):
                        terms = (*(t for t in terms if t not in alike), factor * whole)
            return sp.Add(*terms)

        return expr.replace(sp.Add, shortened)

    def _on_ties(self, expr: sp.Expr, kinds: Iterable[int]) -> sp.Expr:
        """Its sum over the edges of these kinds from i to j."""
        ties = {kind: self.counts.of_kind(TIE, kind) for kind in kinds}
        if not expr.has(EDGE_WEIGHT):
            return sp.Add(*ties.values()) * expr
        weights = {kind: {EDGE_WEIGHT: self.counts.of_kind(WEIGHT, kind)} for kind in ties}
        return sp.Add(*(tie * expr.xreplace(weights[kind]) for kind, tie in ties.items()))

    def _if_counted(self, value: sp.Expr, r: int) -> sp.Expr:
        """With j in r, a node has a neighbour there. Without one, the value may be infinite."""
        if not any(map(counts_in, singular_parts(value))):
            return value
        same, own = value.as_independent(*self.counts.mine, as_Add=False)
        count = sp.Add(*(self.counts.mine[c] for c in self.slots.in_state(r)))
        return same * sp.Piecewise((own, count > 0), (0, True))

    def _across(self, value: sp.Expr, s: int, q: int) -> sp.Expr:
        """Its mean over the counts of j, if that is in q and i in s."""
        same, own = value.as_independent(*self.counts.theirs, as_Add=False)
        mean = self.around(q).given(self._if_counted(self.counts.turned(own), s), s)
        return same * self.counts.turned(mean)

    # Rates

    def _by_itself(self, s: int, rate: sp.Expr) -> Rates:
        around = self.around(s)
        return Rates(around.mean(rate), lambda r: around.given(rate, r))

    def _through_edges(self, s: int, q: int, rate: sp.Expr) -> Rates:
        """The rate is that on the edge from i in s to j in q."""
        around, own, parts = self.around(s), self.counts, []
        for far, near in separated(own, rate):
            theirs = [*map(own.turned, mine := counts_in(own.turned(near)))]
            chosen, near = by_cases(self.numbered, near, theirs, OF_COUNTS, mine)
            far = self._across(far * chosen, s, q)
            chosen, near = by_cases(self.numbered, near, on_edges(near), OF_EDGES)
            parts.append((self._if_counted(near, q), self._named_on_edge(far * chosen)))
        on_edge = sp.Add(*(self._summed(far * around.given(near, q)) for near, far in parts))

        def beside(r: int) -> sp.Expr:
            means = (around.beside(near, r, q, around.chances[q] * far) for near, far in parts)
            return sp.Add(*map(self._summed, means))

        return Rates(self._over_edges(around.chances[q] * on_edge), beside, on_edge)

    def _drawn(self, event: Event, q: int, weights: Sequence[sp.Expr], own: sp.Expr) -> Rates:
        """A draw by weight. 1/x is the integral of exp(-z x), which has a factor for each edge."""
        s, mine = event.me, counts_in(sp.Tuple(*weights))
        chosen, weights = by_cases(self.numbered, sp.Tuple(*weights), mine, OF_COUNTS)
        for weight in (*map(self.counts.turned, weights), own):
            listed = on_edges(weight) if counts_in(weight) else []
            self.weights.append(by_cases(self.numbered, weight, listed, OF_EDGES)[1])

        def mean(value: sp.Expr, r: int) -> sp.Expr:
            return self.numbered("G", self._across(value, s, r), "a mean over the neighbours of j")

        def passed(r: int) -> sp.Expr:
            return mean(sp.exp(-Z * weights[r]), r)

        plain = self.around(s).chances
        tilted = [self._named_on_edge(p * passed(r)) for r, p in enumerate(plain)]
        around = Neighborhood(self.counts, self.numbered, tilted, plain=False)
        near = self._read(event.rate) * chosen * sp.exp(-Z * own)
        picked = mean(weights[q] * sp.exp(-Z * weights[q]), q)
        on_edge = self._summed(picked * around.given(near, q))
        marked = plain[q] * picked
        return Rates(
            self._over_edges(plain[q] * on_edge),
            lambda r: self._summed(passed(r) * around.beside(near, r, q, marked)),
            on_edge,
        )

    def _named_on_edge(self, value: sp.Expr) -> sp.Expr:
        same, own = value.as_independent(FAR, as_Add=False)
        return same * self.numbered("h", own, "a factor on the edge from i to j")

    def _over_edges(self, value: sp.Expr) -> sp.Expr:
        same, own = value.as_independent(FAR, as_Add=False)
        return same * self.numbered("H", over(own, FAR), "a sum over a node's edges")

    def _summed(self, value: sp.Expr) -> sp.Expr:
        """Over all cases, and over z."""
        for index in indices_of(value)[::-1]:
            if index not in (NODE, FAR):
                value = OverZ(value) if index == Z else over(value, index)
                value = self.numbered("K", value, "a part of a rate")
        return value

    # Terms

    def outcomes(self, event: Event) -> Iterator[Event]:
        yield event

    def copying(self, event: Event, c: int) -> Event:
        """With c a state, and the weights still to be read."""
        return replace(event, becomes=c, weights=())

    def terms(self, event: Event) -> Iterable[Term]:
        if event.weights:
            return [self._copy(event, q) for _, q in event.changes]
        s, q, rate = event.me, event.other, self._read(event.rate)
        if q is None:
            return [self._term(event, self._by_itself(s, rate))]
        rate = self._on_ties(rate, event.kinds)
        mine = None if event.becomes is None else self._through_edges(s, q, rate)
        if event.other_becomes is None:
            return [self._term(event, mine)] if mine else []
        theirs = self._through_edges(q, s, self.counts.turned(rate))
        turned = Event(event.name, q, s, event.rate, event.other_becomes)
        if mine is None:
            return [self._term(turned, theirs)]
        # On the edge itself both ends change at once, and the first has that already.
        first = self._term(event, mine)
        second = self._term(turned, theirs._replace(on_edge=sp.S.Zero))
        return [
            replace(
                first,
                jump=first.jump + second.jump,
                contributions=first.contributions + second.contributions,
                other_flux=second.flux,
            )
        ]

    def _copy(self, event: Event, q: int) -> Term:
        *weights, own = map(self._read, event.weights)
        outcome, sums = self.copying(event, q), []
        for r, weight in enumerate(weights):
            same, rest = weight.as_independent(EDGE_WEIGHT, as_Add=False)
            first = len(self.slots) * (rest == EDGE_WEIGHT)
            slots = (first + self.slots.of(r, kind) for kind in event.kinds)
            sums += [[same * self.counts.mine[c] for c in slots]] * (rest in (1, EDGE_WEIGHT))
        # If the weights read nothing of j, their sums are counts of i.
        if len(sums) == len(weights) and not sp.Tuple(*weights).has(FAR, *self.counts.theirs):
            whole = self._with_degrees(own + sp.Add(*(x for parts in sums for x in parts)))
            rate = self._read(event.rate) * Ratio(sp.Add(*sums[q]), whole)
            if self.counts.linear(rate) is not None or not event.has(EDGE_WEIGHT):
                return self._term(outcome, self._by_itself(event.me, rate))
        weights = [self._on_ties(weight, event.kinds) for weight in weights]
        return self._term(replace(outcome, other=q), self._drawn(event, q, weights, own))

    def _term(self, event: Event, rates: Rates) -> Term:
        s, new, q = event.me, event.after, event.other
        rate = self.numbered("lambda", rates.of_node, "rate at which node i changes")
        node = self.node(s)
        parts = [
            Contribution(node, -rate * node, (rate,)),
            Contribution(self.node(new), rate * node),
        ]
        jump = []
        for r in self.states:
            beside = self.numbered("mu", rates.beside(r), "the same, given j and apart from it")
            jump.append(Turn(s, r, beside, new))
            parts += self._moved((s, r), (new, r), beside)
        if q is not None and rates.on_edge != 0:
            across = q if event.other_becomes is None else event.other_becomes
            parts += self._moved((s, q), (new, across), rates.on_edge)
        flux = InGroups(rate * node) if self.slots.groups else over(rate * node, NODE)
        return Term(self.rule, event, flux, tuple(jump), tuple(parts))

    def _moved(
        self, old: tuple[int, int], new: tuple[int, int], rate: sp.Expr
    ) -> list[Contribution]:
        """Whatever happens from i to j also happens from j to i."""
        parts, turned, flow = [], self.counts.turned, rate * self.pair(*old)
        for (s, r), value, losses in ((old, -flow, (rate,)), (new, flow, ())):
            if s <= r:
                parts.append(Contribution(self.pair(s, r), value, losses))
            if s >= r:
                parts.append(Contribution(self.pair(r, s), turned(value), (*map(turned, losses),)))
        return parts
