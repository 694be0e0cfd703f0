"""Mean field: every node has the mean degree, and neighbours in the population's shares."""

from collections.abc import Iterable, Iterator

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.groups import Groups
from eqgen.closures.notation import Counted, counting, over_groups
from eqgen.closures.terms import Contribution, Step, Term
from eqgen.closures.traits import Traits
from eqgen.declare.events import OTHER_GROUP, Event, at_counts
from eqgen.declare.splitting import exact, weights_by_slot
from eqgen.declare.symbols import Ratio
from eqgen.slots import Slots


class MeanField(Closure):
    name = "mf"
    title = "mean field"
    traits = Traits(is_validated_by_default=False)

    def __init__(self, slots: Slots) -> None:
        super().__init__(slots)
        self.groups = Groups(self, "ends") if slots.groups else None

    def unknowns(self) -> Iterable[sp.Expr]:
        return [
            *map(self.nodes, self.states),
            *map(self._mean_degree, range(len(self.slots.kinds))),
        ]

    def _mean_degree(self, kind: int) -> sp.Expr:
        """Even as a constant it is in the state, which keeps the equations free of the start."""
        counted = Counted("mean degree", (), ("group",) if self.groups else (), kind)
        name = counting("kbar", counted, *[str(kind + 1)] * self.slots.has_kinds)
        return name.at(OTHER_GROUP) if self.groups else name

    def nodes(self, s: int) -> sp.Expr:
        return counting("N", Counted("nodes", (s,)))

    def ends(self, s: int, c: int) -> sp.Expr:
        return self.nodes(s) * self.per_node(s, c)

    def edges(self) -> Iterable[sp.Expr]:
        return ()

    def per_node(self, s: int, c: int) -> sp.Expr:
        return self._counts[c]

    def _over_neighbors(self, c: int, value: sp.Expr) -> sp.Expr:
        """The sum over a node's neighbours in slot c, of a value that may read their group."""
        r, degree = self.slots.state(c), self._mean_degree(self.slots.kind(c))
        if not self.groups:
            return value * degree * self.nodes(r)
        share = Ratio(self.nodes(r), sp.Add(*map(self.nodes, self.states)))
        share = self.define("x", (r,), share, "share of {0} within the group", shared=True)
        return over_groups(value * degree * self.groups.far(share))

    @property
    def _counts(self) -> list[sp.Expr]:
        counts = [self._over_neighbors(c, sp.S.One) for c in self.every_slot]
        meaning = "mean number of {0} neighbours"
        return [
            self.define("n", (self.slots.mark(c),), x, meaning, shared=True) if self.groups else x
            for c, x in enumerate(counts)
        ]

    def _at_means(self, value: sp.Expr) -> sp.Expr:
        n = self._counts
        return at_counts(value, n, [*map(self.groups.far, n)] if self.groups else n)

    def copying(self, event: Event, c: int) -> Event:
        weights = [*map(self._at_means, weights_by_slot(event, self.slots))]
        every = sp.Add(*map(self._over_neighbors, self.every_slot, weights))
        every = (
            self.numbered("W", every, "summed weight of the neighbours") if self.groups else every
        )
        copied = Event(event.name, event.me, None, event.rate, becomes=self.slots.state(c))
        return self.on_edge(copied, c, event.rate * Ratio(weights[c], event.weights[-1] + every))

    def terms(self, event: Event) -> Iterable[Term]:
        if event.is_turnover:
            yield self._turnover(event)
            return
        if event.alters_edges:
            unseen = f"what {event.name} does to them" if event.changes else event.name
            self.caveats.append(f"It has no edges, so it cannot see {unseen}.")
        rate, jump = self._at_means(event.rate), list[Step]()
        per_node = rate * self.has_target(event)
        if event.other is not None:
            per_node = self._over_neighbors(self.partner(event), per_node)
        if event.becomes is not None:
            jump += self._steps(event.me, event.becomes, per_node)
        term = Term.of_steps(self.rule, event, per_node * self.nodes(event.me), tuple(jump))
        if event.other is not None and event.other_becomes is not None:
            rate = self.groups.mirrored(rate) if self.groups else rate
            per_other = self._over_neighbors(self.slots.back(event.me, self.partner(event)), rate)
            steps = self._steps(event.other, event.other_becomes, per_other)
            if self.groups:  # the other end is in another group, with a flux of its own
                struck = per_other * self.has_target(event) * self.nodes(event.other)
                both = term.contributions + Term.of_steps(0, event, struck, steps).contributions
                term = Term(self.rule, event, term.flux, (), both, struck)
            else:
                term = Term.of_steps(self.rule, event, term.flux, (*jump, *steps))
        yield term

    def _steps(self, old: int, new: int, rate: sp.Expr) -> tuple[Step, Step]:
        return Step(self.nodes(old), -sp.S.One, (rate,)), Step(self.nodes(new), sp.S.One)

    def _turnover(self, event: Event) -> Term:
        if event.by_degree or 0 < len(event.targets) < len(self.states):
            self.caveats.append(f"It has no edges, so it cannot see whom {event.name} links to.")
        rate, nodes = self._at_means(event.rate), self.nodes(event.me)
        flux = rate if event.links else rate * nodes
        step = Step(nodes, sp.S.One) if event.links else Step(nodes, -sp.S.One, (rate,))
        changes = Term.of_steps(0, event, flux, (step,)).contributions
        return Term(self.rule, event, flux, (step,), (*changes, *self._on_degrees(event, flux)))

    def _on_degrees(self, event: Event, flux: sp.Expr) -> Iterator[Contribution]:
        """A death takes edges from the other end. A birth spreads its own end's over more nodes."""
        far = self.groups.far if self.groups else lambda value: value
        living = sp.Add(*map(self.nodes, self.states)) if self.groups else sp.S.One
        loss = Ratio(flux, living) if event.links else far(Ratio(flux, living))
        for degree in map(self._mean_degree, range(len(self.slots.kinds))):
            yield Contribution(degree, -loss * degree, (loss,))
        for kind, number in event.new_edges.items():
            own_part = sp.Add(*(self.attraction(event, r) for r in event.targets))
            drawn = Ratio(own_part, self.targets(event)) if self.groups else self.has_target(event)
            ends = (kind, flux * far(drawn)), (self.slots.reverse[kind], far(flux) * drawn)
            for own, made in ends:
                yield Contribution(self._mean_degree(own), exact(number) * made * Ratio(1, living))
