"""What a rule does while cases are rare: to a case, or on its edge to a node of the background.

Those edges are then independent given the case's states, which makes a branching process. A rule
that would tie them together, or tie one case to another, is refused.
"""

from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import sympy as sp

from eqgen.declare.case import Case
from eqgen.declare.evaluating import check_evaluable, evaluated
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Count, Event, Overall, counts
from eqgen.declare.functions import evaluable
from eqgen.declare.splitting import weights_by_slot
from eqgen.declare.symbols import ByGroup, Ratio, time
from eqgen.errors import EqgenError


class Outcome(NamedTuple):
    state: int  # of the case
    after: int
    is_alone: bool = False  # whether it loses all its edges
    child: int | None = None  # the neighbour's new state
    is_dropped: bool = False
    kind_after: int | None = None  # if that changes


class Meeting(NamedTuple):
    edge: tuple[int, int] | None  # its kind as the case sees it, and the neighbour's state
    outcome: Outcome
    rate: np.ndarray  # [group, row of degrees, the neighbour's group, its row]


class Meetings:
    """`shares` are the background's, `rows` the degrees by layer, and `kinds` have edges."""

    def __init__(
        self, case: Case, shares: np.ndarray, seed: int, rows: np.ndarray, kinds: set[int]
    ) -> None:
        self.process, self.slots, self.rows = case.process, case.process.split.slots, rows
        self.background, self.shares, self.kinds = {*np.flatnonzero(shares).tolist()}, shares, kinds
        self.n, self.m = counts("me", len(self.slots)), counts("other", len(self.slots))
        values = {self.process.parameters[name]: sp.Float(x) for name, x in case.values.items()}
        events = (e.mapped(lambda x: x.xreplace(values)) for _, e in self.process.split_events)
        self.events = [event for event in events if not event.rate.is_zero]
        self.reached = {seed}
        while True:
            self.found = [x for e in self.events for x in self._of(e) if x.rate.any()]
            more = {s for x in self.found for s in (x.outcome.after, x.outcome.child)} - {None}
            if more <= self.reached:
                break
            self.reached |= {s for s in more if s is not None}
        # The states in which a case may yet cause another.
        self.active = {x.outcome.state for x in self.found if x.outcome.child is not None}
        for _ in self.reached:
            self.active |= {x.outcome.state for x in self.found if x.outcome.after in self.active}
        for event in self.events:
            self._check_apart(event)

    def _refuse(self, event: Event, reason: str) -> NoReturn:
        raise EqgenError(
            f"outbreak cannot follow {event.name}: {reason}. Count the large outbreaks among the "
            "runs of eqgen.sim.simulate."
        )

    def _check_apart(self, event: Event) -> None:
        ends = {event.me, event.me if event.other is None else event.other}
        if not ends <= self.reached | self.background:
            return
        if event.other is not None and ends <= self.reached and event.changes:
            self._refuse(event, "one case changes another")
        if event.targets and event.after in self.active:
            self._refuse(event, "a case gains new edges")
        if event.targets and not self.background & {*event.targets}:
            self._refuse(event, "new edges seek out the cases")

    def _of(self, event: Event) -> Iterator[Meeting]:
        s, r, slots = event.me, event.other, self.slots
        if not {s, s if r is None else r} <= self.reached | self.background:
            return
        for old, new in event.changes:
            if old in self.reached and new in self.background and self._is_open(new):
                self._refuse(
                    event, f"nodes return to {slots.states[new]}, and so can be cases again"
                )
        if r is None:
            if s in self.reached:
                if event.weights:
                    self._refuse(event, "a case copies its neighbours")
                rate = self._rate(event, event.rate, True, None)
                yield Meeting(None, Outcome(s, event.after, event.isolates), rate)
            if s in self.background:
                yield from self._of_a_node(event)
            return
        kind, across = event.kinds[0], r if event.other_becomes is None else event.other_becomes
        if {s, r} <= self.background and kind in self.kinds:
            self._check_rests(event, self._rate(event, event.rate, None, None))
        dropped, turned = event.drops_edge, event.edge_becomes
        if s in self.reached and r in self.background:
            outcome = Outcome(
                s, event.after, False, None if across == r else across, dropped, turned
            )
            yield Meeting(
                (kind, r),
                outcome,
                self._rate(event, event.rate, True, slots.back(s, slots.of(r, kind))),
            )
        if r in self.reached and s in self.background:
            turned = None if turned is None else slots.reverse[turned]
            outcome = Outcome(
                r, across, False, None if event.after == s else event.after, dropped, turned
            )
            yield Meeting(
                (slots.reverse[kind], s),
                outcome,
                self._rate(event, event.rate, False, slots.of(r, kind)),
            )

    def _is_open(self, state: int) -> bool:
        return any(old == state for event in self.events for old, _ in event.changes)

    def _check_rests(self, event: Event, rate: np.ndarray) -> None:
        read = {s for x in sp.Tuple(*event.expressions).atoms(Overall) for s in x.states[:1]}
        if rate.any() or read - self.background:
            self._refuse(event, "it acts on nodes that have no case for a neighbour")

    def _of_a_node(self, event: Event) -> Iterator[Meeting]:
        """A rule on a node of the background acts through its one edge to a case."""
        slots, rates = self.slots, {event.after: event.rate}
        if event.weights:
            weights = [n * w for n, w in zip(self.n, weights_by_slot(event, slots), strict=True)]
            if event.has(*self.m, OTHER_GROUP):
                self._refuse(event, "its weights read the neighbours of other nodes")
            whole = event.weights[-1] + sp.Add(*weights)
            drawn = {q: sp.Add(*(weights[c] for c in slots.in_state(q))) for _, q in event.changes}
            rates = {q: event.rate * Ratio(own, whole) for q, own in drawn.items()}
        for new, rate in rates.items():
            self._check_rests(event, self._rate(event, rate, False, None))
            for c in (c for s in self.reached - self.background for c in slots.in_state(s)):
                child = None if new == event.me or event.isolates else new
                outcome = Outcome(slots.state(c), slots.state(c), False, child, event.isolates)
                edge = slots.reverse[slots.kind(c)], event.me
                yield Meeting(edge, outcome, self._rate(event, rate, False, c))

    def _rate(
        self, event: Event, rate: sp.Expr, is_the_case: bool | None, slot: int | None
    ) -> np.ndarray:
        """`is_the_case` is of `me`, and None for neither end. The other counts it in this slot."""
        if rate.has(time):
            self._refuse(event, "its rate reads the time")
        slots, known, values = self.slots, dict[sp.Expr, sp.Expr](), dict[sp.Expr, np.ndarray]()
        for reading in rate.atoms(Overall):
            if reading.states[1:]:
                self._refuse(event, f"its rate reads {reading.described(slots)}")
            known[reading] = sp.Float(self.shares[reading.states[0]])
        for end, group, is_near in (
            (self.n, MY_GROUP, is_the_case is not False),
            (self.m, OTHER_GROUP, is_the_case is False),
        ):
            is_case, axis = is_near and is_the_case is not None, 0 if is_near else 2
            for part in (part for part in rate.atoms(ByGroup) if part.args[0] == group):
                known[part] = symbol = sp.Dummy()
                values[symbol] = _along(np.array(part.args[1:], float), axis)
            for layer, degrees in zip(slots.by_layer, self.rows.T, strict=True):
                free = [c for c in layer if is_case or slots.state(c) in self.background]
                own = {end[c]: sp.Integer(c == slot) for c in layer if c not in free}
                rest = sp.Add(*own.values(), *(end[c] for c in free[1:]))
                values[degree := sp.Dummy()] = _along(degrees, axis + 1)
                known |= own | {end[free[0]]: degree - rest}
            if is_case and rate.has(*end) and self.process.is_adaptive:
                self._refuse(event, "its rate reads a case's neighbours, and edges change")
        rate = evaluable(rate.xreplace(known))
        if rate.has(Count):
            self._refuse(event, "its rate depends on several of one node's neighbours at once")
        check_evaluable(rate, f"The rate of {event.name}")
        found = evaluated(rate, values) + np.zeros((1, 1, 1, 1))
        # A degree of 0 has no such edge, and may give any value.
        return np.where(np.isfinite(found) & (found > 0), found, 0)


def _along(values: np.ndarray, axis: int) -> np.ndarray:
    return values.reshape([-1 if each == axis else 1 for each in range(4)])
