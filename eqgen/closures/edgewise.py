"""What events do to the edges between two classes, for the closures that know both ends.

L^{sr}[n, m] counts the ordered edges from class (s, n) to class (r, m). What the AME averages
over all edge ends of a type, these closures average over one class's own row of L.

L is symmetric, so only the first end's story is told: H^{sr} is the change that comes from that
end, and the whole is H^{sr} + (H^{rs})ᵀ.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import sympy as sp

from eqgen.closures.features import UNSTRUCTURED, Feature
from eqgen.closures.master import Master
from eqgen.closures.notation import BelowKmax, total
from eqgen.closures.terms import Carry, Change, Contribution, Drop, EdgeChange, Join, Move, Turn
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio

_ONE_AT_A_TIME = "it follows one change of state, or of one edge, at a time"
BEYOND_ONE_EDGE = {
    Feature.SEVERAL_EFFECTS_ON_NODE: _ONE_AT_A_TIME,
    Feature.SEVERAL_EFFECTS_ON_EDGE: _ONE_AT_A_TIME,
    Feature.ISOLATION: _ONE_AT_A_TIME,
    Feature.COPY_READING_OTHER: "its weight reads other, and so all neighbours at once",
    **UNSTRUCTURED,
}


class Edgewise(Master):
    """A subclass says how it holds L. Its traits must refuse what is `BEYOND_ONE_EDGE`."""

    @abstractmethod
    def to_halves(self, change: EdgeChange) -> Iterable[Contribution]:
        """What the change adds to each H."""

    # Rates

    def neighbor_rate(self, event: Event, c: int) -> sp.Expr:
        """Through the neighbour's other edges, or through its edge to this very node."""
        s, elsewhere = event.me, self.swapped(self.firing_elsewhere(event, c))
        rate = self.across(c, s, elsewhere)
        if event.other == c:
            rate += self.across(c, s, self.swapped(self.pair_rate(event)))
        return sp.factor_terms(rate, fraction=False) if rate.is_Add else rate

    def edge_rate(self, event: Event) -> sp.Expr:
        """The exact rate on an edge, both of whose ends are known."""
        rate = self.pair_rate(event)
        if not rate.has(*self.m):
            return self.own_rate(event)
        return self.named_rate("omega", (), rate, "rate on an edge with these ends")

    # Targets: a node at kmax is never chosen, so that both ends of each new edge exist.

    def open_nodes(self, r: int) -> sp.Expr:
        value = total(BelowKmax(sp.Add(*self.n)) * self.density(r), self.n)
        return self.define("M", (r,), value, "share of nodes in {0} below kmax", shared=True)

    def targets(self, event: Event) -> sp.Expr:
        return sp.Add(*map(self.open_nodes, event.targets))

    # Terms

    def jump(self, event: Event) -> Iterator[Change]:
        for change in super().jump(event):
            yield change
            if isinstance(change, Move):
                yield from self._carried(change)
        s = event.me
        if event.becomes is not None:
            for r in self.states:
                on_this_edge = self.edge_rate(event) if r == event.other else 0
                yield Turn(s, r, self.firing_elsewhere(event, r) + on_this_edge, event.becomes)
            return
        if event.other is not None:
            yield Drop(s, event.other, self.has_target(event) * self.edge_rate(event))
        for r in event.targets:
            yield Join(s, r, self.firing(event), event.other, Ratio(1, self.targets(event)))

    def _carried(self, move: Move) -> Iterator[Carry]:
        """A node that moves takes its edges along, except the one that it loses."""
        for r in self.states if move.lose != move.gain else ():
            # A rate that loses an r neighbour is n_r times the rate on each such edge.
            rate = move.rate / self.n[r] * (self.n[r] - 1) if r == move.lose else move.rate
            yield Carry(move.state, r, rate, move.lose, move.gain)

    def contributions(self, event: Event, change: Change) -> Iterable[Contribution]:
        if isinstance(change, EdgeChange):
            return self.to_halves(change)
        return super().contributions(event, change)
