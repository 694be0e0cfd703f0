"""Keep each node's weight at or above the summed rate of the events that it holds.

A rate that reads one end is part of that end's weight exactly. A rate that reads both is replaced
by a ceiling, and a proposed event then happens with the probability rate / ceiling. The ceiling is
a formula in the holder's counts where there is one. Otherwise it is tracked: the highest rate on
the holder's edges, raised whenever a neighbour's counts change.

A factor that is fixed on each edge counts as neither end: the holder keeps its sum (see `sums`).
"""

import numpy as np

from eqgen.sim.engine.bins import seat
from eqgen.sim.engine.cliques import formula_in, sum_over_cliques
from eqgen.sim.engine.layout import TOO_HIGH, World
from eqgen.sim.engine.links import kind_of, reverse, slot_at, slot_of, weight_of
from eqgen.sim.engine.numba_internals import (
    bits_of,
    call,
    has_structure,
    kernel,
    only_if,
    pointer_to,
)
from eqgen.sim.engine.sums import formula_at

_sum_over_cliques = only_if("has_structure", sum_over_cliques, None)


@kernel
def what_all_read(world: World) -> tuple:
    """For the model's `weigh`, as are the next two."""
    return world.control[0].tracking, pointer_to(world.constants), pointer_to(world.box)


@kernel
def what_one_reads(world: World, entry: int) -> tuple:
    node = world.stale_nodes[np.uint64(entry)]
    state, sums = world.states[node], pointer_to(world.sums[node])
    counts, ceilings = pointer_to(world.counts[node]), pointer_to(world.ceilings[node])
    holds, parts = pointer_to(world.holds[state]), pointer_to(world.parts[node])
    return node, pointer_to(world.bank_of[state]), holds, counts, ceilings, sums, parts


@kernel
def keep_weight(
    world: World, node: int, tier: int, bank: int, weight: float, lowest: float
) -> None:
    """`lowest` is the least of the rules' parts, and 0."""
    record = world.banks[np.uint64(bank)]
    if lowest < 0 or not weight <= record.highest:
        weight = _checked(world, node, lowest if lowest < 0 else weight)
        record.highest = max(record.highest, weight)
    record.weight += weight - world.weights[tier, np.uint64(node)]
    world.weights[tier, np.uint64(node)] = weight


@kernel
def _weigh_entries(world: World, first: int, end: int) -> None:
    """Of `stale_nodes`, in one call, so that their arithmetic overlaps."""
    if has_structure(world) and len(world.first_memberships):
        for entry in range(first, end):
            _sum_over_cliques(world, world.stale_nodes[entry])
    call(world.control[0].weigh, (world, first, end))


@kernel
def _weigh_now(world: World, node: int) -> None:
    entry = world.control[0].stale
    world.stale_nodes[entry] = node
    _weigh_entries(world, entry, entry + 1)
    if world.control[0].is_binned:
        seat(world, node)


@kernel
def weight_for(world: World, node: int, part: int) -> float:
    """That of one of the rules that it holds."""
    return world.parts[node, part] if world.parts.shape[1] > 1 else world.weights[0, node]


@kernel
def _checked(world: World, node: int, rate: float) -> float:
    rate += 0.0  # no -0.0, whose sign bit would be read as an exponent
    if bits_of(rate) < bits_of(TOO_HIGH):  # and so neither negative nor NaN
        return rate
    world.control[0].culprit = node
    return 0.0


@kernel
def evaluate(world: World, formula: int, me: int, other: int, weight: float) -> float:
    """One of the rates or weights that a rule's row points to, on an edge of this weight."""
    return _checked(world, me, formula_at(world, formula, me, other, weight))


@kernel
def evaluate_in(world: World, formula: int, me: int, clique: int) -> float:
    return _checked(world, me, formula_in(world, formula, me, clique))


@kernel
def _track(world: World, node: int) -> None:
    """Evaluate every two-ended rate on this node's edges, in both directions."""
    record, state = world.nodes[node], world.states[node]
    for index in range(len(world.rules)):
        rule = world.rules[index]
        if not rule.reads_both or (state != rule.holder and state != rule.partner):
            continue
        world.control[0].work += record.degree
        highest = 0.0
        for link in range(record.first, record.first + record.degree):
            neighbor, weight = world.links[link], weight_of(world, link)
            if state == rule.holder and slot_at(world, link) == rule.slot:
                highest = max(highest, evaluate(world, rule.bound, node, neighbor, weight))
            back = slot_of(world, state, reverse(world, kind_of(world, link)))
            if world.states[neighbor] == rule.holder and back == rule.slot:
                rate = evaluate(world, rule.bound, neighbor, node, weight)
                if rate > world.ceilings[neighbor, index]:
                    world.ceilings[neighbor, index] = rate
                    _weigh_now(world, neighbor)
        world.ceilings[node, index] = highest


@kernel
def refresh(world: World) -> None:
    """Weigh the stale nodes again."""
    control = world.control[0]
    if control.tracking:
        for entry in range(1 if control.track_first_only else control.stale):
            _track(world, world.stale_nodes[entry])
    if control.stale:
        _weigh_entries(world, 0, control.stale)
    for entry in range(control.stale * control.is_binned):
        seat(world, world.stale_nodes[entry])
    control.work += control.stale
    control.stale, control.track_first_only = 0, False
