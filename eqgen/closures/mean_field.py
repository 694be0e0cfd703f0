"""Mean field: every node has the mean degree, and neighbours in the population's shares."""

from collections.abc import Iterable

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.notation import Name
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio

# It never changes. Carrying it in the state keeps the right-hand side free of the start.
MEAN_DEGREE = Name("kbar")


class MeanField(Closure):
    name = "mf"
    title = "mean field"

    def unknowns(self) -> Iterable[sp.Expr]:
        return [*map(self.nodes, self.states), MEAN_DEGREE]

    def nodes(self, s: int) -> sp.Expr:
        return Name("N", s)

    def ends(self, s: int, r: int) -> sp.Expr:
        return MEAN_DEGREE * self.nodes(s) * self.nodes(r)

    def edges(self) -> Iterable[sp.Expr]:
        return ()

    def per_node(self, s: int, r: int) -> sp.Expr:
        return self._counts[r]

    @property
    def _counts(self) -> list[sp.Expr]:
        return [MEAN_DEGREE * self.nodes(r) for r in self.states]

    def rate_per_node(self, event: Event) -> sp.Expr:
        n = self._counts
        rate = event.rate_at(n, n) * self.has_target(event)
        return rate * (1 if event.other is None else n[event.other])

    def flux(self, event: Event) -> sp.Expr:
        return self.rate_per_node(event) * self.nodes(event.me)

    def copying(self, event: Event, r: int) -> Event:
        *weights, own = event.weights
        drawn = Ratio(weights[r], own + sp.Add(*map(sp.Mul, self.n, weights)))
        return Event(event.name, event.me, r, event.rate * drawn, becomes=r)

    def fire(self, event: Event) -> None:
        if event.changes_edges:
            unseen = f"what {event.name} does to them" if event.changes else event.name
            self.caveats.append(f"It has no edges, so it cannot see {unseen}.")
        if event.becomes is not None:
            self._move(event.me, event.becomes, event, self.rate_per_node(event))
        if event.other is not None and event.other_becomes is not None:
            per_edge = event.rate_at(self._counts, self._counts)
            self._move(event.other, event.other_becomes, event, per_edge * self._counts[event.me])

    def _move(self, old: int, new: int, event: Event, loss: sp.Expr) -> None:
        self.add(self.nodes(old), -self.flux(event), loss=loss)
        # A seed's own growth sets the solver's pace too: without recovery, nothing else is as fast.
        flux = sp.sympify(self.flux(event)).replace(Ratio, lambda a, b: a * Ratio(1, b))
        terms = sp.Add.make_args(sp.expand_mul(flux, deep=False))
        growth = sp.Add(*(term.coeff(self.nodes(new)) for term in terms))
        self.add(self.nodes(new), self.flux(event), loss=growth)
