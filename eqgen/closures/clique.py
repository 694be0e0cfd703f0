"""Master equations for cliques: each clique by its composition, and each node by its cliques.

A node's cliques are independent, given its state. A plain edge is a clique of two. See
Hébert-Dufresne and others, Phys. Rev. E 82, 036115 (2010), and St-Onge and others, Commun. Phys. 5,
25 (2022). Here n counts a clique's members by slot, and k a node's cliques in each kind.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.clique_notation import Blocks, Convolution, blocks_read, outside, outside_in
from eqgen.closures.features import SAME_NODES, Feature
from eqgen.closures.moments import products_in
from eqgen.closures.notation import (
    Counted,
    Counts,
    Degree,
    Derivation,
    Mark,
    Mean,
    Name,
    counting,
    moved,
    substituted,
    total,
)
from eqgen.closures.terms import Contribution, Move, Recompose, Term
from eqgen.closures.traits import Traits
from eqgen.declare.events import Count, Event, members
from eqgen.declare.functions import singular_parts
from eqgen.declare.splitting import Split, split_events
from eqgen.declare.symbols import Ratio
from eqgen.slots import Slots

_FIXED = "its cliques keep their members"


class Firing(NamedTuple):
    """The rate of a node in one state."""

    by_degree: sp.Expr  # at k
    # As a member of a clique n, for each kind: through that clique, and in any other way.
    inside: tuple[sp.Expr, ...]
    elsewhere: tuple[sp.Expr, ...]


class Clique(Closure):
    name = "clique"
    title = "master equations for cliques"
    traits = Traits(
        refuses={
            **SAME_NODES,
            Feature.ISOLATION: _FIXED,
            Feature.CHANGE_OF_EDGES: _FIXED,
            Feature.COPY_READING_OTHER: "its weight reads other, and so all neighbours at once",
            Feature.BEYOND_KINDS: "it knows kinds of edge, but no directions, weights or groups",
        },
        counts_cliques=True,
    )

    def __init__(self, slots: Slots) -> None:
        super().__init__(slots)
        self.kinds = range(len(slots.kinds))
        self.cliques = counting("Q", Counted("cliques", by=("clique",))).at(self.n)
        self._grids: dict[Blocks, str] = {}

    def derive(self, events: Iterable[tuple[int, Event]]) -> Derivation:
        parts = []
        for number, event in events:
            self.check_takes(event)
            parts += [(number, x) for _, x in split_events([event], self.slots, Split(self.slots))]
        return super().derive(parts)

    def nodes_of_degree(self, s: int) -> sp.Expr:
        return counting("N", Counted("nodes", (s,), ("degree",))).at(self.by_degree_index)

    def unknowns(self) -> Iterable[sp.Expr]:
        return [*map(self.nodes_of_degree, self.states), self.cliques]

    def indices_of(self, free: set[sp.Basic]) -> tuple[list, tuple]:
        found: dict = {"degree": self.by_degree_index} if free & {*self.k} else {}
        found |= {"clique": self.n} if free & {*self.n} else {}
        for grid in outside_in(free).items():
            found["outside"] = outside(*grid)
        return [*found.values()], tuple(found)

    # Moments

    def nodes(self, s: int) -> sp.Expr:
        value = total(self.nodes_of_degree(s), self.k)
        return self.define("N", (s,), value, "share of nodes in {0}", shared=True)

    def ends(self, s: int, c: int) -> sp.Expr:
        kind = self.slots.kind(c)
        value = total(self._own(s, kind) * self._others(s, kind)[c] * self.cliques, self.n)
        meaning = "edge ends from {0} to {1}, per node"
        return self.define("E", self.marks(s, c), value, meaning, shared=True)

    def _own(self, s: int, kind: int) -> sp.Expr:
        return self.n[self.slots.of(s, kind)]

    def _others(self, s: int, kind: int) -> list[sp.Expr]:
        """By slot, the neighbours that an s node has in a clique n."""
        n = moved(self.n, lose=self.slots.of(s, kind))
        return [x if self.slots.kind(c) == kind else sp.S.Zero for c, x in enumerate(n)]

    def _shared(
        self, stem: str, s: int, kind: int, value: sp.Expr, meaning: str, *more: Mark
    ) -> sp.Expr:
        marks = (self.slots.mark(self.slots.of(s, kind)), *more)
        return self.define(stem, marks, value, meaning, shared=True)

    def _over_members(self, s: int, kind: int, value: sp.Expr) -> sp.Expr:
        """The mean of a value at n, over the s members of all cliques of a kind."""
        held = self._own(s, kind) * self.cliques
        count = self._shared("M", s, kind, total(held, self.n), "members in {0}, per node")
        return Mean(total(value * held, self.n), count, value)

    def _further(self, s: int, beside: int, kind: int) -> sp.Expr:
        """The mean number of further cliques of a kind, for an s member of one of kind `beside`."""
        held, further = (
            self.k[beside] * self.nodes_of_degree(s),
            self.k[kind] - (kind == beside) * 1,
        )
        value = Mean(total(further * held, self.k), total(held, self.k), self.k[kind])
        which = (":", str(kind + 1)) * self.slots.has_kinds
        meaning = "further cliques" + f" of kind {kind + 1}" * bool(which) + " of a member in {0}"
        return self._shared("kappa", s, beside, value, meaning, *which)

    # The neighbours in a node's other cliques. With sizes, the weights stay chances even where
    # they are only the solver's error.

    def _chance_of_clique(self, s: int, kind: int) -> sp.Expr:
        held = self._own(s, kind) * sp.Abs(self.cliques)
        meaning = "chance that a member in {0} is in such a clique"
        return self._shared("p", s, kind, Ratio(held, total(held, self.n)), meaning)

    def _chance_of_degree(self, s: int, kind: int) -> sp.Expr:
        held = self.k[kind] * sp.Abs(self.nodes_of_degree(s))
        meaning = "chance that a member in {0} has so many cliques"
        return self._shared("q", s, kind, Ratio(held, total(held, self.k)), meaning)

    def _grid(self, blocks: Blocks) -> str:
        return self._grids.setdefault(blocks, str(len(self._grids) + 1))

    def _around(self, s: int, blocks: Blocks, *without: int) -> sp.Expr:
        """The chance of neighbours u at k, less one clique of each of these kinds."""
        u, k = outside("u", blocks), [x - without.count(kind) for kind, x in enumerate(self.k)]
        chances = [self._chance_of_clique(s, kind) for kind in self.kinds]
        parts = chances, self.k, u, self.slots.in_state(s)
        name = Name("B", s, ":", self._grid(blocks), axes=("degree", "outside"))
        self.define_as(
            name.at(self.by_degree_index, u),
            [Convolution(*(sp.Tuple(*part) for part in parts))],
            "chance that k cliques of a node in {0} hold these neighbours",
        )
        return name.at(tuple(k) if k[1:] else k[0], u)

    def _beyond(self, s: int, blocks: Blocks, beside: int, kind: int | None = None) -> sp.Expr:
        """The chance of neighbours u in the other cliques of an s member of a clique.

        With a second kind, it is summed over the node's further cliques of that, each left out.
        """
        more = [] if kind is None else [kind]
        value = self._chance_of_degree(s, beside) * self._around(s, blocks, beside, *more)
        value *= 1 if kind is None else self.k[kind] - (kind == beside) * 1
        meaning = "chance of these neighbours in the other cliques of a member in {0}"
        meaning = meaning if kind is None else "the same, with each further clique left out in turn"
        marks = ":", self._grid(blocks), *(x for each in more for x in (":", str(each + 1)))
        return self._shared("U", s, beside, total(value, self.k), meaning, *marks)

    def _with_outside(self, inside: Sequence[sp.Expr], letter: str, blocks: Blocks) -> Counts:
        """A rate reads only each block's sum, so any slot of the block can take those outside."""
        more = {block[0]: x for block, x in zip(blocks, outside(letter, blocks), strict=True)}
        return tuple(count + more.get(c, 0) for c, count in enumerate(inside))

    # Rates

    def outcomes(self, event: Event) -> Iterator[Event]:
        """A copy does not ask over which kind of edge it came."""
        for _, r in event.changes if event.weights else ():
            self.outcome = (">", r) * (len(event.changes) > 1)
            yield self.copying(event, r)
        yield from () if event.weights else super().outcomes(event)

    def copying(self, event: Event, c: int) -> Event:
        *weights, own = event.weights
        counts = (sp.Add(*(self.n[self.slots.of(r, k)] for k in event.kinds)) for r in self.states)
        parts = [
            n * (sp.Piecewise((w, n > 0), (0, True)) if singular_parts(w) else w)
            for n, w in zip(counts, weights, strict=True)
        ]
        drawn = Ratio(parts[c], own + sp.Add(*parts))
        return Event(event.name, event.me, None, event.rate * drawn, becomes=c)

    def _guarded(self, value: sp.Expr, *present: sp.Expr) -> sp.Expr:
        """Cliques that lack these members must not spoil it."""
        if not any(part.has(*self.n) for part in singular_parts(value)):
            return value
        return sp.Piecewise((value, sp.And(*(count > 0 for count in present))), (0, True))

    def _through_cliques(self, s: int, kind: int, rate: sp.Expr, r: int | None = None) -> Firing:
        """At a rate in each clique of a kind, or on each of its edges to a member in r."""
        others, slots = self._others(s, kind), self.slots
        mine, theirs = blocks_read(rate, self.n), blocks_read(rate, self.m)
        values = [*self._with_outside(others, "u", mine)]
        values += self._with_outside(self._others(r or 0, kind), "v", theirs)
        values += [others[c] for c in slots.by_layer[kind]]
        rate = substituted(rate, self.n + self.m + members(len(self.states)), values)
        partners = [] if r is None else [others[slots.of(r, kind)]]
        rate = sp.Mul(*partners) * self._guarded(rate, self._own(s, kind), *partners)
        if theirs and r is not None:
            u, v = outside("u", theirs), outside("v", theirs)
            rate = total(rate * substituted(self._beyond(r, theirs, kind), u, v), v)
        if singular_parts(rate) or mine or theirs:
            rate = self.numbered("phi", rate, "rate of a member through this clique")
        if mine:
            inside, mean, elsewhere = self._reading_outside(s, kind, rate, mine)
        else:
            mean = (
                total(rate * self._chance_of_clique(s, kind), self.n)
                if theirs
                else self._over_members(s, kind, rate)
                if rate.has(*self.n)
                else rate
            )
            inside, mean = rate, self.numbered("r", mean, "mean rate through one clique")
            elsewhere = [self._further(s, beside, kind) * mean for beside in self.kinds]
        by_kind = tuple(inside if each == kind else sp.S.Zero for each in self.kinds)
        return Firing(self.k[kind] * mean, by_kind, tuple(elsewhere))

    def _reading_outside(
        self, s: int, kind: int, rate: sp.Expr, blocks: Blocks
    ) -> tuple[sp.Expr, sp.Expr, list[sp.Expr]]:
        """For a rate at n and u: its mean at n, that at k, and a further clique's at n."""
        u = outside("u", blocks)
        mean = total(rate * self._chance_of_clique(s, kind), self.n)
        mean = self.numbered("H", mean, "mean rate through one clique, given the others")
        elsewhere = []
        for beside in self.kinds:
            others = self._others(s, beside)
            more = [x + sum(others[c] for c in block) for x, block in zip(u, blocks, strict=True)]
            value = self._beyond(s, blocks, beside, kind) * substituted(mean, u, more)
            elsewhere.append(total(value, u))
        inside = total(rate * self._beyond(s, blocks, kind), u)
        return inside, total(mean * self._around(s, blocks, kind), u), elsewhere

    def _by_itself(self, s: int, rate: sp.Expr) -> Firing:
        """At a rate that reads all of a node's neighbours at once, or none."""
        none, blocks = (sp.S.Zero,) * len(self.kinds), blocks_read(rate, self.n)
        if not blocks:
            return Firing(rate, none, (rate,) * len(none))
        u, elsewhere = outside("u", blocks), []

        def beside(inside: Sequence[sp.Expr]) -> sp.Expr:
            return substituted(rate, self.n, self._with_outside(inside, "u", blocks))

        for kind in self.kinds:
            value = beside(self._others(s, kind)) * self._beyond(s, blocks, kind)
            elsewhere.append(total(value, u))
        mean = total(beside([sp.S.Zero] * len(self.n)) * self._around(s, blocks), u)
        return Firing(mean, none, tuple(elsewhere))

    def _parts(self, event: Event, rate: sp.Expr) -> Iterator[Firing]:
        s, r = event.me, event.other
        if event.within or r is not None:
            yield from (self._through_cliques(s, kind, rate, r) for kind in event.kinds)
            return
        terms = products_in(rate, self.n)
        if any(term.rest != 1 or sum(term.powers) > 1 for term in terms):
            yield self._by_itself(s, rate)
            return
        for factor, powers, _ in terms:  # a linear rate is a sum over edges
            if any(powers):
                c = powers.index(1)
                yield self._through_cliques(s, self.slots.kind(c), factor, self.slots.state(c))
            else:
                yield self._by_itself(s, factor)

    def _firing(self, event: Event) -> Firing:
        """Constant factors stay in sight, and sums get names."""
        constant, rest = event.rate.as_independent(Count, as_Add=False)
        by_degree, inside, elsewhere = zip(*self._parts(event, rest), strict=True)

        def named(parts: Iterable[sp.Expr], stem: str, meaning: str) -> sp.Expr:
            value = sp.Add(*parts)
            is_long = value.atoms(Count) - {*self.n, *self.k}
            return constant * (self.numbered(stem, value, meaning) if is_long else value)

        here, there = "rate of a member through this clique", "rate of a member in other ways"
        return Firing(
            named(by_degree, "R", "rate of a node"),
            tuple(named(parts, "f", here) for parts in zip(*inside, strict=True)),
            tuple(named(parts, "rho", there) for parts in zip(*elsewhere, strict=True)),
        )

    # Terms

    def terms(self, event: Event) -> Iterable[Term]:
        s, r, slots, firing = event.me, event.other, self.slots, self._firing(event)
        turns = [(s, event.after, firing)]
        if r is not None and event.other_becomes is not None:
            swapped = Event(event.name, r, s, self.swapped(event.rate), kinds=event.kinds)
            turns.append((r, event.other_becomes, self._firing(swapped)))
        jump: list[Move | Recompose] = [Move(a, x.by_degree, becomes=b) for a, b, x in turns]
        for kind in self.kinds:
            passing = tuple((slots.of(a, kind), slots.of(b, kind)) for a, b, _ in turns)
            rates = {passing: self._own(s, kind) * firing.inside[kind]}
            for one, (a, _, own) in zip(passing, turns, strict=True):
                rates[one,] = rates.get((one,), 0) + self._own(a, kind) * own.elsewhere[kind]
            jump += [Recompose(sp.factor_terms(x), own) for own, x in rates.items() if x != 0]
        constant, rest = firing.by_degree.as_independent(Degree, as_Add=False)
        flux = total(rest * self.nodes_of_degree(s), self.k)
        flux = self.nodes(s) if rest == 1 else self.define("F", (), flux, "events per node")
        contributions = (each for change in jump for each in self._contributions_of(change))
        yield Term(self.rule, event, constant * flux, tuple(jump), tuple(contributions))

    def _contributions_of(self, change: Move | Recompose) -> Iterator[Contribution]:
        if isinstance(change, Move):
            assert change.becomes is not None
            left, entered = map(self.nodes_of_degree, (change.state, change.becomes))
            yield Contribution(left, -change.rate * left, (change.rate,))
            yield Contribution(entered, change.rate * left)
            return
        before, outflow = self.n, change.rate * self.cliques
        for old, new in change.passing:
            before = moved(before, new, old)
        if before != self.n:
            yield Contribution(self.cliques, -outflow, (change.rate,))
            yield Contribution(self.cliques, substituted(outflow, self.n, before))
