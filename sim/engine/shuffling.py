"""Decide that no share can change again, although edges may still move."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import sympy as sp

from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Event, counts, members, strengths
from eqgen.declare.functions import evaluable
from eqgen.sim.engine.rates import with_values
from eqgen.slots import Slots


def shares_are_fixed(
    events: Sequence[Event], slots: Slots, values: Mapping[str, float], present: np.ndarray
) -> bool:
    """`present` says which entries of a run's tally are above 0.

    If every rule that can fire on what is present only replaces an edge with one of its type, then
    what is present stays the same. So that holds after the next event too, and for ever.
    """
    edges, in_groups, states = (
        present[: len(slots.states)],
        present[len(slots.states) :],
        present[-1],
    )

    def has_edge(event: Event, other: int) -> bool:
        return any(edges[event.me, slots.of(other, kind)] for kind in event.kinds)

    def can_change_a_share(event: Event) -> bool:
        if event.links:
            return not with_values(evaluable(event.rate), values).is_zero
        if not (states[event.me] if event.other is None else has_edge(event, event.other)):
            return False
        is_idle = event.other if not event.changes else None  # as a target
        if event.targets and not any(states[s] and s != is_idle for s in event.targets):
            return False
        if event.weights and not any(has_edge(event, new) for _, new in event.changes):
            return False
        if event.isolates and not event.flows and not edges[event.me].any():
            return False
        zeros = {
            symbol: sp.S.Zero
            for end, state in (("me", event.me), ("other", event.other))
            if state is not None
            for symbols in (counts, strengths)
            for symbol, occurs in zip(symbols(end, len(slots)), edges[state], strict=True)
            if not occurs
        }
        for state, member in enumerate(members(len(slots.states))):
            zeros |= {} if has_edge(event, state) else {member: sp.S.Zero}
        groups = [
            [(symbol, sp.Integer(group)) for group in np.flatnonzero(in_groups[:-1, state])]
            for symbol, state in ((MY_GROUP, event.me), (OTHER_GROUP, event.other))
            if event.rate.has(symbol)
        ]
        rate = evaluable(event.rate)
        return not all(with_values(rate, values, zeros | dict(x)).is_zero for x in product(*groups))

    return not any(map(can_change_a_share, events))
