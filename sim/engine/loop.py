"""The event loop, the same for every model.

Draws come as a Poisson process whose rate bounds that of all events, and each is kept with the
probability that makes up the difference. So the path and its clock are exact.
"""

import math

import numpy as np

from eqgen.sim.engine.cliques import clique_by_rate
from eqgen.sim.engine.draws import uniform
from eqgen.sim.engine.layout import (
    BAD_RATE,
    CRAMPED,
    FINISHED,
    FROZEN,
    NONE,
    PAUSED,
    SHUFFLING,
    World,
)
from eqgen.sim.engine.links import are_linked, kind_of, slot_at, weight_of
from eqgen.sim.engine.network import (
    change_state,
    count_targets,
    expect,
    forget_weights,
    is_cramped,
    isolate,
    mark_stale,
    random_link,
    random_target,
    random_weight,
    tie,
    untie,
)
from eqgen.sim.engine.numba_internals import has_structure, is_driven, is_open, kernel, only_if
from eqgen.sim.engine.picking import draw_rate, is_in_doubt, pick, sum_banks
from eqgen.sim.engine.steering import look_ahead, steer
from eqgen.sim.engine.sums import formula_at, link_by_term
from eqgen.sim.engine.turnover import any_target, bury, give_birth, has_target
from eqgen.sim.engine.weights import evaluate, evaluate_in, refresh, weight_for

_WORK_BETWEEN_PAUSES = 1_000_000  # a fraction of a second, after which Ctrl-C is seen
_DRAWS_PER_EVENT = 100  # about where tracking the ceilings gets cheaper than turning draws down
_steer, _look_ahead = only_if("is_driven", steer, False), only_if("is_driven", look_ahead, True)
_link_by_term = only_if("has_structure", link_by_term, (NONE, 0.0))
_clique_by_rate = only_if("has_structure", clique_by_rate, (NONE, 0.0))
_evaluate_in = only_if("has_structure", evaluate_in, 0.0)
_random_weight = only_if("has_structure", random_weight, 1.0)
_bury, _give_birth = only_if("is_open", bury, None), only_if("is_open", give_birth, None)
_any_target, _has_any = only_if("is_open", any_target, NONE), only_if("is_open", has_target, False)


@kernel
def advance(world: World) -> int:
    """Run until Python is needed, and say why. Returning and resuming does not alter the path."""
    control = world.control[0]
    control.work = 0
    while True:
        reviewing = control.waste > control.max_waste
        if reviewing:
            # Start again from true rates, so that those that are 0 weigh 0.
            control.tracking, control.waste = control.may_track, 0
        if reviewing or control.must_reweigh:
            control.must_reweigh = False
            forget_weights(world)
        refresh(world)
        sum_banks(world)
        total = draw_rate(world)
        if is_driven(world):
            control.must_reweigh = _steer(world, total)
            if control.must_reweigh:
                continue
            total = draw_rate(world)
        if is_in_doubt(world, total):
            control.until_survey = 0
            continue
        if control.culprit != NONE or not total < math.inf:
            return BAD_RATE
        if (total == 0 or reviewing) and _is_frozen(world, total):
            return FROZEN
        if control.share_vanished:
            control.share_vanished = False
            if control.watch_shuffling and _some_rule_shuffles(world):
                return SHUFFLING
        if is_cramped(world):
            return CRAMPED
        log_is_full = 0 < len(world.log) <= control.logged + len(world.new_links)
        if control.work > _WORK_BETWEEN_PAUSES or log_is_full:
            return PAUSED

        wait, bank, node, weight = math.inf, np.uint64(0), 0, 0.0
        if total:
            wait, bank, node, weight = pick(world, total)
        control.time = min(control.time + wait, control.window_end)
        while control.time >= world.times[control.recorded]:
            _record(world)
            # The limit waits for a set time: stopping at an event would favour busy states.
            at_limit = control.proposals >= control.max_proposals
            if control.recorded >= (control.min_recorded if at_limit else len(world.times)):
                return FINISHED
        if is_driven(world) and control.time == control.window_end:
            control.work += 1
            control.window_is_due = True
        elif weight:
            expect(world, node)
            control.waste += 1
            control.proposals += 1
            if _propose(world, bank, node, weight):
                control.events += 1
                control.last_event = control.time
                control.waste = max(control.waste - _DRAWS_PER_EVENT, 0)
                control.population_moved = len(world.inputs) > 2
            elif control.culprit != NONE:
                return BAD_RATE


@kernel
def _draw_rule(world: World, bank: int, holder: int, weight: float) -> tuple[np.uint32, float]:
    """One in proportion to its part of the holder's weight in this bank, and that part."""
    held = world.held_rules[world.states[holder]]
    if len(held) == 1:
        return held[0], weight
    rest, chosen = uniform(world.random) * weight, np.uint64(0)
    for part in range(len(held)):  # to the end, since where to stop could not be predicted
        own = world.parts[holder, part]
        own *= not is_driven(world) or world.rules[held[part]].bank == bank
        chosen = max(chosen, np.uint64(part * ((rest >= 0) & (own > 0))))
        rest -= own
    return held[chosen], world.parts[holder, chosen]


@kernel
def _propose(world: World, bank: int, holder: int, held: float) -> bool:
    """Try an event of the holder, which weighs `held` in this bank. Returns whether it happened."""
    control = world.control[0]
    index, held = _draw_rule(world, bank, holder, held)
    rule = world.rules[index]

    me = other = holder
    weight, sharing = 1.0, 1.0  # of the edge, and how many like it would make the rule's weight
    if rule.partner != NONE:
        if has_structure(world) and rule.sum != NONE and not (rule.reads_both and control.tracking):
            link, part = _link_by_term(world, holder, rule.sum)
            sharing = 1 / part
        else:
            link, sharing = random_link(world, holder, rule.slot), world.counts[holder, rule.slot]
        other, weight = world.links[np.uint32(link)], weight_of(world, link)
        expect(world, other)
        control.work += world.nodes[holder].degree + world.nodes[other].degree
    clique, is_within = NONE, has_structure(world) and rule.within
    if is_within:
        clique, part = _clique_by_rate(world, index, holder)
        sharing = 1 / part
    if is_open(world) and rule.is_birth:
        sharing = world.counts[holder, 0]
    if rule.held_by_other:
        me, other = other, me
    world.inputs[0] = control.time
    if rule.is_thinned:
        ceiling = world.banks[bank].factor * held / sharing
        if is_within:
            rate = _evaluate_in(world, rule.exact, me, clique)
        else:
            rate = evaluate(world, rule.exact, me, other, weight)
        if uniform(world.random) * ceiling >= rate:
            control.refused += 1
            control.window_is_due = control.reads_time and not rule.reads_both
            # A tracked ceiling only rises. Lower it so seldom that the cost is constant on average.
            is_tracked = control.tracking and rule.reads_both
            if is_tracked and uniform(world.random) * world.nodes[me].degree < 1:
                mark_stale(world, me)
            return False

    if is_open(world) and rule.is_birth:
        _give_birth(world, index, me)
        return True
    becomes, target, kind = rule.becomes, NONE, rule.kind
    if rule.weights != NONE:
        link = _copied(world, index, me)
        if link == NONE or control.culprit != NONE:
            return False
        other, kind = world.links[link], kind_of(world, link)
        becomes = world.states[other]
        if becomes == world.states[me]:
            return False
    if _is_blocked(world, index, me, other):
        return False
    if rule.makes_edge:
        if is_open(world):
            target = _any_target(world, me, index)
        else:
            target = random_target(world, me, index)
        if target == NONE:
            return False
        weight = weight if rule.drops_edge else _random_weight(world, kind)
    if len(world.log):
        entry = world.log[control.logged]
        entry.time, entry.rule, entry.becomes = control.time, rule.event, becomes
        entry.me, entry.target = _serial(world, me), _serial(world, target)
        entry.other = NONE if other == me else _serial(world, other)
        entry.group = world.counts[me, -1]
        entry.other_group = NONE if other == me else world.counts[other, -1]
        entry.kind = kind if other != me or rule.makes_edge else NONE
        entry.kind = world.cliques[clique, -1] if is_within else entry.kind
        entry.edge_becomes, entry.clique = rule.edge_becomes, clique
        control.logged += 1
    _happen(world, index, me, other, target, becomes, weight)
    return True


@kernel
def _serial(world: World, node: int) -> np.int32:
    return np.int32(world.serials[node] if len(world.serials) and node != NONE else node)


@kernel
def _has_target(world: World, node: int, index: int) -> bool:
    if is_open(world):
        return world.rules[index].is_birth or _has_any(world, node, index)
    return count_targets(world, node, index)[1] > 0


@kernel
def _is_blocked(world: World, index: int, me: int, other: int) -> bool:
    """Whether the edge is to take a kind in which the two are tied already."""
    kind = world.rules[index].edge_becomes
    return has_structure(world) and kind != NONE and are_linked(world, me, other, kind)


@kernel
def _happen(
    world: World, index: int, me: int, other: int, target: int, becomes: int, weight: float
) -> None:
    control, rule = world.control[0], world.rules[index]
    turns = has_structure(world) and rule.edge_becomes != NONE
    if rule.drops_edge or turns:  # first, since a search waits for any store to its list
        untie(world, me, other, rule.kind)
    if rule.makes_edge:
        tie(world, me, target, rule.kind, weight)
        mark_stale(world, target)
    if turns:
        tie(world, me, other, rule.edge_becomes, weight)
    if rule.isolates:
        isolate(world, me)
    if is_open(world) and rule.dies:
        _bury(world, me)
    if becomes == NONE and (rule.makes_edge or rule.drops_edge or rule.isolates or turns):
        mark_stale(world, me)
    # If no degree changes, a rate in degrees changes only on the edges of the node that turns.
    is_single = control.stale == 0 and (becomes == NONE) != (rule.other_becomes == NONE)
    control.track_first_only = control.tracks_only_degrees and is_single and not rule.isolates
    for end in range(2):
        if (state := rule.other_becomes if end else becomes) != NONE:
            change_state(world, other if end else me, state)


@kernel
def _weight_to_copy(world: World, index: int, me: int, link: int) -> float:
    if has_structure(world) and not world.acts_on[index, kind_of(world, link)]:
        return 0.0
    neighbor = world.links[link]
    formula = world.rules[index].weights + world.states[neighbor]
    return evaluate(world, formula, me, neighbor, weight_of(world, link))


@kernel
def _copied(world: World, index: int, me: int) -> int:
    """A link or NONE, for the node itself, in proportion to their weights; with none, NONE."""
    record, chosen = world.nodes[me], NONE
    total = evaluate(world, world.rules[index].weights + len(world.members), me, me, 1.0)
    for link in range(record.first, record.first + record.degree):
        expect(world, world.links[link])
    for link in range(record.first, record.first + record.degree):
        weight = _weight_to_copy(world, index, me, link)
        total += weight
        if uniform(world.random) * total < weight:
            chosen = int(np.int64(link))
    world.control[0].work += record.degree
    if total == math.inf:
        world.control[0].culprit = me
    return chosen


@kernel
def _record(world: World) -> None:
    control = world.control[0]
    if control.events or not control.recorded:
        place = control.recorded - control.skipped
        for row in range(world.tally.shape[0]):
            for column in range(world.tally.shape[1]):
                world.records[place, row, column] = world.tally[row, column]
    else:
        control.skipped += 1
    control.recorded += 1


@kernel
def _is_frozen(world: World, total: float) -> bool:
    if not _look_ahead(world):
        return False
    has_weight = False
    for bank in world.banks:
        has_weight |= bank.weight > 0 and not bank.is_spent
    return not has_weight or (total > 0 and not _can_act(world))


@kernel
def _can_act(world: World) -> bool:
    """Whether any event with weight would have an effect: it may need a target, or one to copy."""
    for node in range(len(world.nodes)):
        for part in range(world.held_rules.shape[1]):
            index = world.held_rules[world.states[node], part]
            rule, record = world.rules[index], world.nodes[node]
            if weight_for(world, node, part) == 0 or world.banks[rule.bank].is_spent:
                continue
            copies = rule.weights != NONE and not world.control[0].reads_time
            if rule.partner == NONE and not copies:
                if not rule.makes_edge or _has_target(world, node, index):
                    return True
                continue
            for link in range(record.first, record.first + record.degree):
                if copies:
                    differs = world.states[world.links[link]] != rule.holder
                    if differs and _weight_to_copy(world, index, node, link):
                        return True
                elif slot_at(world, link) == rule.slot and _can_fire(world, index, node, link):
                    return True
    return False


@kernel
def _can_fire(world: World, index: int, holder: int, link: int) -> bool:
    rule, me, other = world.rules[index], holder, world.links[link]
    if rule.held_by_other:
        me, other = other, me
    if _is_blocked(world, index, me, other):
        return False
    if rule.makes_edge and not _has_target(world, me, index):
        return False
    # The holder's weight may all be that of edges which are blocked, or have no target.
    weight = weight_of(world, link)
    return not has_structure(world) or formula_at(world, rule.bound, me, other, weight) != 0


@kernel
def _some_rule_shuffles(world: World) -> bool:
    """Whether some rewiring can only replace an edge with one of the same type."""
    for index in range(len(world.rules)):
        rule = world.rules[index]
        if rule.drops_edge and rule.makes_edge and world.tally[rule.holder, rule.slot]:
            dropped = rule.holder if rule.held_by_other else rule.partner
            pool = count_targets(world, 0, index)[0]
            if world.targets[index, dropped] and pool == world.tally[-1, dropped]:
                return True
    return False
