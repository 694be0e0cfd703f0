"""The pair approximation: shares of states and edge types, with rates at the mean neighbourhood."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.notation import Name, moved
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio
from eqgen.shares import edge_types


class Pair(Closure):
    name = "pa"
    title = "pair approximation"

    def unknowns(self) -> Iterable[sp.Expr]:
        pairs = edge_types(len(self.states))
        return [*map(self.nodes, self.states), *(self.edge(s, r) for s, r in pairs)]

    def nodes(self, s: int) -> sp.Expr:
        return Name("N", s)

    def edge(self, s: int, r: int) -> sp.Expr:
        return Name("N", *sorted((s, r)))

    def ends(self, s: int, r: int) -> sp.Expr:
        return (1 + (s == r)) * self.edge(s, r)

    def mean_neighbors(self, s: int) -> list[sp.Expr]:
        meaning = "mean number of {1} neighbours of a node in {0}"
        return [
            self.define("nbar", (s, r), Ratio(self.ends(s, r), self.nodes(s)), meaning, shared=True)
            for r in self.states
        ]

    def triple_factor(self) -> sp.Expr:
        """Further neighbours at the end of an edge, over the mean degree: 1 on Poisson graphs."""
        return sp.S.One

    def neighbors_beside(self, s: int, r: int) -> list[sp.Expr]:
        """The counts at which an edge's rate reads its s end, when the other is in r."""
        return self.mean_neighbors(s)

    def rate(self, event: Event) -> sp.Expr:
        s, r = event.me, event.other
        if r is None:
            rate, marks = event.rate_at(self.mean_neighbors(s)), [s]
        else:
            rate = event.rate_at(self.neighbors_beside(s, r), self.neighbors_beside(r, s))
            marks = [s, r]
        named = self.define("phi", marks, rate, "the rule's rate at the mean neighbourhood")
        return named * self.has_target(event)

    def flux(self, event: Event) -> sp.Expr:
        return sp.Add(*(self.rate(part) * self.actors(part) for part in self.parts(event)))

    def actors(self, event: Event) -> sp.Expr:
        return self.nodes(event.me) if event.other is None else self.ends(event.me, event.other)

    def parts(self, event: Event) -> list[Event]:
        """The event, with each term of a node's rate that grows with n_r moved onto its r edges.

        The process is the same, and the closure then knows which edge the change came through.
        """
        if event.other is not None or event.becomes is None:
            return [event]
        rates: dict[int | None, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        exposed = event.rate.replace(Ratio, lambda a, b: a * Ratio(1, b))
        for term in sp.Add.make_args(sp.expand_mul(exposed, deep=False)):
            r = next((r for r in self.states if self.n[r] in sp.Mul.make_args(term)), None)
            rates[r] += term if r is None else term / self.n[r]
        # A part such as -n_r in (10 - n_r) is no rate of its own.
        negative = any(rate.could_extract_minus_sign() and rate.is_Mul for rate in rates.values())
        if negative or set(rates) == {None}:
            return [event]
        return [replace(event, other=r, rate=sp.factor_terms(rate)) for r, rate in rates.items()]

    def varies(self, edge_rate: sp.Expr) -> bool:
        """Whether it matters at which counts an edge's rate is taken.

        Not so for 1 / degree, whose mean over edge ends is that at the mean degree.
        """
        chosen = {Ratio(1, sp.Add(*end)): 1 for end in (self.n, self.m)}
        return sp.sympify(edge_rate.xreplace(chosen)).has(*self.n, *self.m)

    def note_caveats(self, event: Event) -> None:
        if event.other is None and any(
            part.rate.has(*self.n) if part.other is None else self.varies(part.rate)
            for part in self.parts(event)
        ):
            self.caveats.append(
                f"It takes the rate of {event.name} at the mean neighbourhood, so it misses "
                "how that rate varies among nodes, much as mean field does."
            )

    def change_state(self, event: Event, becomes: int) -> None:
        self.note_caveats(event)
        s = event.me
        for part in self.parts(event):
            rate, n = self.rate(part), self.mean_neighbors(s)
            per_node = rate if part.other is None else rate * n[part.other]
            # The node takes all its edges with it: the one that it fired on, and the others.
            edges = list(n) if part.other is None else [self.triple_factor() * count for count in n]
            if part.other is not None:
                edges[part.other] += 1
                self.add(self.edge(s, part.other), 0, loss=(1 + (s == part.other)) * rate)
            change = defaultdict(lambda: sp.S.Zero, {self.nodes(s): -1, self.nodes(becomes): 1})
            self.add(self.nodes(s), 0, loss=per_node)
            for r, count in enumerate(edges):
                change[self.edge(s, r)] -= count
                change[self.edge(becomes, r)] += count
                self.add(self.edge(s, r), 0, loss=2 * per_node)
            for unknown, amount in change.items():
                self.add(unknown, rate * self.actors(part) * amount)

    def change_edges(self, event: Event) -> None:
        self.note_caveats(event)
        s, change = event.me, self.target_chances(event)
        if event.other is not None:
            # With every state a target, the chances sum to 1 and the net loss is the rest of them.
            if len(change) == len(self.states):
                change[event.other] = -sp.Add(*(p for r, p in change.items() if r != event.other))
            else:
                change[event.other] = change.get(event.other, 0) - 1
            self.add(self.edge(s, event.other), 0, loss=(1 + (s == event.other)) * self.rate(event))
        for r, amount in change.items():
            self.add(self.edge(s, r), self.flux(event) * amount)


class RegularPair(Pair):
    """On a regular graph, a node at the end of an edge has only k - 1 further neighbours."""

    title = "pair approximation for regular graphs"

    def triple_factor(self) -> sp.Expr:
        k = sp.Add(*(self.ends(s, r) for s in self.states for r in self.states))
        k = self.define("kbar", (), k, "mean degree", shared=True)
        return self.define("kappa", (), Ratio(k - 1, k), "the triple factor", shared=True)

    def varies(self, edge_rate: sp.Expr) -> bool:
        for first, *rest in (self.n, self.m):  # every degree is the same
            edge_rate = edge_rate.xreplace({first: sp.Dummy(positive=True) - sum(rest)})
        return edge_rate.has(*self.n, *self.m)


class PartnerPair(Pair):
    """Each end of an edge counts the other, as in Ohtsuki and Nowak, J. Theor. Biol. 243, 86."""

    title = "pair approximation that counts the partner"

    def neighbors_beside(self, s: int, r: int) -> list[sp.Expr]:
        further = [self.triple_factor() * count for count in self.mean_neighbors(s)]
        return [*moved(tuple(further), gain=r)]


class RegularPartnerPair(PartnerPair, RegularPair):
    title = "pair approximation for regular graphs that counts the partner"
