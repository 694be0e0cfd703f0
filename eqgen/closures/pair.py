"""The pair approximation: shares of states and edge types, with rates at the mean neighbourhood."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product

import sympy as sp

from eqgen.closures.base import Closure
from eqgen.closures.groups import EndRates, Groups
from eqgen.closures.notation import Counted, counting, moved, over_groups
from eqgen.closures.terms import Contribution, Step, Term
from eqgen.closures.traits import Traits
from eqgen.declare.events import Event, at_counts
from eqgen.declare.splitting import weights_by_slot
from eqgen.declare.symbols import Ratio
from eqgen.slots import Slots


class Pair(Closure):
    name = "pa"
    title = "pair approximation"
    traits = Traits(options=("regular", "partner"), closes_triples=True)

    def __init__(self, slots: Slots) -> None:
        super().__init__(slots)
        self.groups = Groups(self, "ends") if slots.groups else None

    def unknowns(self) -> Iterable[sp.Expr]:
        edges = (self.edge(s, c) for s in self.states for c in self.every_slot)
        nodes = map(self.nodes, self.states)
        return [*nodes, *(self.groups.unknowns() if self.groups else dict.fromkeys(edges))]

    def nodes(self, s: int) -> sp.Expr:
        return counting("N", Counted("nodes", (s,)))

    def edge(self, s: int, c: int) -> sp.Expr:
        slots = self.slots
        ends = (s, c), (slots.state(c), slots.back(s, c))
        s, c = min(ends, key=lambda end: (slots.kind(end[1]), end[0]))
        counted = Counted("edges", (s, slots.state(c)), kind=slots.kind(c))
        return counting("N", counted, *self.marks(s, c))

    def ends(self, s: int, c: int) -> sp.Expr:
        if not self.groups:
            return self._ends_of_an_edge(s, c) * self.edge(s, c)
        value, meaning = over_groups(self.groups.table(s, c)), "edge ends from {0} to {1}, per node"
        return self.define("E", self.marks(s, c), value, meaning, shared=True)

    def _ends_of_an_edge(self, s: int, c: int) -> int:
        return 1 + (c == self.slots.back(s, c))

    def mean_neighbors(self, s: int) -> list[sp.Expr]:
        return [self.mean_neighbor(s, c) for c in self.every_slot]

    def triple_factor(self, known: int, c: int) -> sp.Expr:
        """A node's further neighbours in c beside a `known` one, over their mean: 1 if Poisson."""
        return sp.S.One

    def neighbors_beside(self, s: int, c: int) -> list[sp.Expr]:
        """The counts at which an edge's rate reads its s end, when the other is in slot c."""
        return self.mean_neighbors(s)

    def _far(self, counts: list[sp.Expr]) -> list[sp.Expr]:
        return [*map(self.groups.far, counts)] if self.groups else counts

    def rate(self, event: Event) -> sp.Expr:
        s, r = event.me, event.other
        if r is None:
            rate, marks = event.rate_at(self.mean_neighbors(s)), [s]
        else:
            c = self.partner(event)
            theirs = self._far(self.neighbors_beside(r, self.slots.back(s, c)))
            rate, marks = event.rate_at(self.neighbors_beside(s, c), theirs), [*self.marks(s, c)]
        named = self.define("phi", marks, rate, "the rule's rate at the mean neighbourhood")
        return named * self.happens(event)

    def actors(self, event: Event) -> sp.Expr:
        if event.links:
            return sp.S.One
        s = event.me
        return self.nodes(s) if event.other is None else self.ends(s, self.partner(event))

    def parts(self, event: Event) -> list[Event]:
        """The event, with each term of a node's rate that grows with n_c moved onto those edges.

        The process is the same, and the closure then knows which edge the change came through.
        """
        if event.other is not None or (event.becomes is None and not event.isolates):
            return [event]
        if event.targets and self.slots.has_kinds:  # the event's kind is that of its new edge
            return [event]
        rates: dict[int | None, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        exposed = event.rate.replace(Ratio, lambda a, b: a * Ratio(1, b))
        for term in sp.Add.make_args(sp.expand_mul(exposed, deep=False)):
            c = next((c for c in self.every_slot if self.n[c] in sp.Mul.make_args(term)), None)
            rates[c] += term if c is None else term / self.n[c]
        # A part such as -n_c in (10 - n_c) is no rate of its own.
        negative = any(rate.could_extract_minus_sign() and rate.is_Mul for rate in rates.values())
        if negative or set(rates) == {None}:
            return [event]
        rates = {c: sp.factor_terms(rate) for c, rate in rates.items()}
        return [
            replace(event, rate=rate) if c is None else self.on_edge(event, c, rate)
            for c, rate in rates.items()
        ]

    def varies(self, edge_rate: sp.Expr) -> bool:
        """Whether it matters at which counts an edge's rate is taken.

        Not so for 1 / degree, whose mean over edge ends is that at the mean degree.
        """
        declared = [self.slots.declared[self.slots.kind(c)] for c in self.every_slot]
        chosen = {
            Ratio(1, sp.Add(*(x for x, own in zip(end, declared, strict=True) if own in kinds))): 1
            for end in (self.n, self.m)
            for kinds in (declared, *({kind} for kind in declared))
        }
        return sp.sympify(edge_rate.xreplace(chosen)).has(*self.n, *self.m)

    def forgets_partner(self, event: Event) -> bool:
        return event.other is not None and self.varies(event.rate)

    def note_caveats(self, event: Event) -> None:
        if event.by_degree:
            self.caveats.append(f"It has no degrees, so it misses the hubs of {event.name}.")
        if event.other is None and any(
            part.rate.has(*self.n) if part.other is None else self.varies(part.rate)
            for part in self.parts(event)
        ):
            self._takes_mean(event)

    def _takes_mean(self, event: Event) -> None:
        self.caveats.append(
            f"It takes the rate of {event.name} at the mean neighbourhood, so it misses "
            "how that rate varies among nodes, much as mean field does."
        )

    def with_partner(self, s: int, c: int) -> list[sp.Expr]:
        """The counts of an s node that is known to have a neighbour in slot c."""
        further = [self.triple_factor(c, q) * x for q, x in enumerate(self.mean_neighbors(s))]
        return [*moved(tuple(further), gain=c)]

    def copying(self, event: Event, c: int) -> Event:
        """The neighbour in c competes with the others at their mean weights.

        That is right to first order in the differences between weights.
        """
        s, slots, mine = event.me, self.slots, self.with_partner(event.me, c)
        if event.rate.has(*self.n):
            self._takes_mean(event)
        own, weights, means = at_counts(event.weights[-1], mine), {}, {}
        for q, weight in enumerate(weights_by_slot(event, slots)):
            if slots.kind(q) in event.kinds:
                theirs = self._far(self.with_partner(slots.state(q), slots.back(s, q)))
                weight, meaning = at_counts(weight, mine, theirs), "weight of a neighbour in {0}"
                weights[q] = self.define("omega", (slots.mark(q),), weight, meaning)
                means[q] = self.groups.weighted(s, q, weights[q]) if self.groups else weights[q]
        mean = Ratio(
            sp.Add(*(mine[q] * means[q] for q in means)), sp.Add(*(mine[q] for q in means))
        )
        mean = self.define("omegabar", (), mean, "mean weight of the neighbours")
        drawn = Ratio(weights[c], own + sp.Add(*(self.mean_neighbor(s, q) for q in means)) * mean)
        copied = Event(event.name, s, None, event.rate, becomes=slots.state(c))
        return self.on_edge(copied, c, event.rate_at(self.mean_neighbors(s)) * drawn)

    def terms(self, event: Event) -> Iterable[Term]:
        self.note_caveats(event)
        for part in self.parts(event):
            rate = self.rate(part)
            if self.groups:
                yield self._term_by_group(part, rate, self.groups)
            else:
                jump = _merged(self._steps(part, rate))
                yield Term.of_steps(self.rule, part, rate * self.actors(part), jump)

    def _steps(self, event: Event, rate: sp.Expr) -> Iterator[Step]:
        s, r, slots = event.me, event.other, self.slots
        if event.links:
            yield Step(self.nodes(s), sp.S.One)
            yield from (Step(self.edge(s, q), x) for q, x in self.new_ends(event).items())
            return
        c = None if r is None else self.partner(event)
        if event.becomes is not None or event.isolates:
            new = None if event.dies else event.after
            yield from self._take_along(rate, s, c, new, event.isolates)
        if r is not None and c is not None and event.other_becomes is not None:
            yield from self._take_along(rate, r, slots.back(s, c), event.other_becomes, False)
        chances = self.target_chances(event)
        if len(chances) == len(self.states) and r is not None:
            # The chances sum to 1, so the net loss of an edge like the old is the rest of them.
            chances[r] = 1 - sp.Add(*(p for q, p in chances.items() if q != r))
        for q, chance in chances.items():
            yield Step(self.edge(event.after, slots.of(q, event.kinds[0])), chance)
        if c is not None:
            yield Step(self.edge(s, c), -sp.S.One, (self._ends_of_an_edge(s, c) * rate,))
            if not (event.drops_edge or event.isolates):
                yield Step(self.edge(*self.edge_after(event)), sp.S.One)

    def _take_along(
        self, rate: sp.Expr, s: int, c: int | None, new: int | None, isolates: bool
    ) -> Iterator[Step]:
        """An s node fires, perhaps on an edge to slot c. Its other edges change type, or go."""
        n = self.mean_neighbors(s)
        per_node = rate if c is None else rate * n[c]
        yield Step(self.nodes(s), -sp.S.One, (per_node,))
        if new is not None:
            yield Step(self.nodes(new), sp.S.One)
        for q, count in enumerate(n):
            further = 1 if c is None else self.triple_factor(c, q)
            yield Step(self.edge(s, q), -further * count, (2 * per_node,))
            if new is not None and not isolates:
                yield Step(self.edge(new, q), further * count)

    def _term_by_group(self, event: Event, rate: sp.Expr, groups: Groups) -> Term:
        """The same changes, told from each end's own group."""

        def turning(s: int, c: int | None, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
            """The flux, and the rate of each node."""
            if c is None:
                return rate * self.actors(event), rate
            flux = self.numbered("F", over_groups(rate * groups.table(s, c)), "events per node")
            return flux, self.numbered("R", Ratio(flux, self.nodes(s)), "rate of each node")

        def beside(c: int | None, per_node: sp.Expr) -> Callable[[int], sp.Expr]:
            return lambda q: per_node * (1 if c is None else self.triple_factor(c, q))

        s, r = event.me, event.other
        c = None if r is None else self.partner(event)
        flux, mine = turning(s, c, rate)
        turns, back, struck, theirs = [(s, event.becomes, flux, mine)], None, None, sp.S.Zero
        if r is not None and c is not None and event.other_becomes is not None:
            back = self.slots.back(s, c)
            struck, theirs = turning(r, back, groups.mirrored(rate))
            turns.append((r, event.other_becomes, struck, theirs))
        jump = (*groups.jump(event, EndRates(rate, beside(c, mine), beside(back, theirs), flux)),)
        contributions = [each for change in jump for each in groups.contributions(change)]
        for old, new, flow, per_node in turns:
            if new is not None or event.dies:
                nodes = self.nodes(old)
                contributions.append(Contribution(nodes, -per_node * nodes, (per_node,)))
            if new is not None or event.links:
                contributions.append(Contribution(self.nodes(old if new is None else new), flow))
        return Term(self.rule, event, flux, jump, tuple(contributions), struck)


def _merged(steps: Iterable[Step]) -> tuple[Step, ...]:
    """One step for each unknown."""
    merged: dict[sp.Expr, Step] = {}
    for step in steps:
        if earlier := merged.get(step.unknown):
            step = Step(step.unknown, earlier.amount + step.amount, earlier.losses + step.losses)
        merged[step.unknown] = step
    return tuple(merged.values())


class RegularPair(Pair):
    """On a regular graph, a node at the end of an edge has only k - 1 further neighbours."""

    title = "pair approximation for regular graphs"

    def triple_factor(self, known: int, c: int) -> sp.Expr:
        layer, slots = self.slots.layer(c), self.slots
        if layer != slots.layer(known) or layer == slots.poisson_layer:
            return sp.S.One
        k = sp.Add(*(self.ends(s, q) for s in self.states for q in slots.by_layer[layer]))
        k = Ratio(k, sp.Add(*map(self.nodes, self.states))) if self.groups else k
        marks = (str(layer + 1),) * (len(self.k) > 1)
        k = self.define("kbar", marks, k, "mean degree", shared=True)
        return self.define("kappa", marks, Ratio(k - 1, k), "the triple factor", shared=True)

    def varies(self, edge_rate: sp.Expr) -> bool:
        for end, layer in product((self.n, self.m), self.slots.by_layer):
            first, *rest = (end[c] for c in layer)  # every degree is the same
            edge_rate = edge_rate.xreplace({first: sp.Dummy(positive=True) - sum(rest)})
        return edge_rate.has(*self.n, *self.m)


class PartnerPair(Pair):
    """Each end of an edge counts the other, as in Ohtsuki and Nowak, J. Theor. Biol. 243, 86."""

    title = "pair approximation that counts the partner"

    def neighbors_beside(self, s: int, c: int) -> list[sp.Expr]:
        return self.with_partner(s, c)


class RegularPartnerPair(PartnerPair, RegularPair):
    title = "pair approximation for regular graphs that counts the partner"
