"""The event loop, the same for every model.

Draws come as a Poisson process whose rate bounds that of all events, and each is kept with the
probability that makes up the difference. So the path and its clock are exact.
"""

import math

from eqgen.sim.engine.bins import draw, draw_rate
from eqgen.sim.engine.compiling import kernel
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
from eqgen.sim.engine.network import (
    attach,
    change_state,
    count_targets,
    detach,
    expect,
    forget_weights,
    is_cramped,
    mark_stale,
    random_neighbor,
    random_target,
)
from eqgen.sim.engine.weights import edge_rate, refresh, weigh

_WORK_BETWEEN_PAUSES = 1_000_000  # a fraction of a second, after which Ctrl-C is seen
_DRAWS_PER_EVENT = 100  # about where tracking the ceilings gets cheaper than turning draws down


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
            forget_weights(world)
        refresh(world)
        total = draw_rate(world)
        if control.culprit != NONE or total == math.inf:
            return BAD_RATE
        if total == 0 or (reviewing and not _can_act(world)):
            return FROZEN
        if control.share_vanished:
            control.share_vanished = False
            if control.watch_shuffling and _some_rule_shuffles(world):
                return SHUFFLING
        if is_cramped(world):
            return CRAMPED
        if control.work > _WORK_BETWEEN_PAUSES:
            return PAUSED

        control.time -= math.log(1 - uniform(world.random)) / total
        while control.time >= world.times[control.recorded]:
            _record(world)
            # The limit waits for a set time: stopping at an event would favour busy states.
            at_limit = control.proposals >= control.max_proposals
            if control.recorded >= (control.min_recorded if at_limit else len(world.times)):
                return FINISHED

        node, level = draw(world, total)
        expect(world, node)
        control.work += 1
        control.waste += 1
        if level < world.nodes[node].weight:
            control.proposals += 1
            if _propose(world, node, level):
                control.events += 1
                control.last_event = control.time
                control.waste = max(control.waste - _DRAWS_PER_EVENT, 0)


@kernel
def _propose(world: World, holder: int, level: float) -> bool:
    """Try the event that lies at `level` of the holder's weight. Returns whether it happened."""
    control = world.control[0]
    weigh(world, holder)
    index, passed = 0, world.rule_weights[0]
    while passed <= level and index + 1 < len(world.rules):
        index += 1
        passed += world.rule_weights[index]
    rule = world.rules[index]

    me = other = holder
    if rule.partner != NONE:
        other = random_neighbor(world, holder, rule.partner)
        expect(world, other)
        control.work += world.nodes[holder].degree + world.nodes[other].degree
    if rule.held_by_other:
        me, other = other, me
    if rule.reads_both:
        ceiling = world.rule_weights[index] / world.counts[me, rule.partner]
        if uniform(world.random) * ceiling >= edge_rate(world, index, me, other):
            # A tracked ceiling only rises. Lower it so seldom that the cost is constant on average.
            if control.tracking and uniform(world.random) * world.nodes[me].degree < 1:
                mark_stale(world, me)
            return False

    if rule.becomes != NONE:
        change_state(world, me, rule.becomes)
        # No degree has changed, so a rate in degrees has changed only on the edges of `me`.
        control.track_first_only = control.tracks_only_degrees
        return True
    if rule.makes_edge:
        target = random_target(world, me, index)
        if target == NONE:
            return False
        attach(world, me, target)
        attach(world, target, me)
        mark_stale(world, target)
    if rule.drops_edge:
        detach(world, me, other)
        detach(world, other, me)
        mark_stale(world, other)
    mark_stale(world, me)
    return True


@kernel
def _record(world: World) -> None:
    control = world.control[0]
    for row in range(world.tally.shape[0]):
        for column in range(world.tally.shape[1]):
            world.records[control.recorded, row, column] = world.tally[row, column]
    control.recorded += 1


@kernel
def _can_act(world: World) -> bool:
    """Whether any event with weight would have an effect: a new edge needs a target."""
    for node in range(len(world.nodes)):
        weigh(world, node)
        for index in range(len(world.rules)):
            rule = world.rules[index]
            if world.rule_weights[index] == 0:
                continue
            if not rule.makes_edge:
                return True
            if not rule.held_by_other:
                if count_targets(world, node, index)[1]:
                    return True
                continue
            record = world.nodes[node]
            for link in range(record.first, record.first + record.degree):
                me = world.links[link]
                if world.states[me] == rule.partner and count_targets(world, me, index)[1]:
                    return True
    return False


@kernel
def _some_rule_shuffles(world: World) -> bool:
    """Whether some rewiring can only replace an edge with one of the same type."""
    for index in range(len(world.rules)):
        rule = world.rules[index]
        if rule.drops_edge and rule.makes_edge and world.tally[rule.holder, rule.partner]:
            dropped = rule.holder if rule.held_by_other else rule.partner
            pool = count_targets(world, 0, index)[0]
            if world.targets[index, dropped] and pool == world.tally[-1, dropped]:
                return True
    return False
