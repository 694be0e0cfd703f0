"""Keep the bounds that stand in for the time and the population in the weights.

A factor that all nodes share multiplies a whole bank's weight, and is bounded over a window of
time. Anything else that a rate reads of them lies in a box, for which the weights hold. A new box
means weighing every node again, so its width is set to balance that against the draws it wastes.
"""

import math

from eqgen.sim.engine.intervals import absolute
from eqgen.sim.engine.layout import NONE, UNKNOWN, World
from eqgen.sim.engine.numba_internals import call, kernel

_FOR_EVER = 1e15
# A window may waste this part of its draws, or one draw.
_WASTE = 0.2
# A window this short, beside the time so far, is one moment.
_MOMENT, _FIRST_MOMENT = 1e-13, 1e-30
# A box is at first this part of its value wide, and then changes by this factor.
_FIRST_WIDTH, _WIDENING = 0.05, 4


@kernel
def _bound(world: World, span: float) -> None:
    """Set `ranges` for the population as it is, and the time from now to `span` later."""
    control = world.control[0]
    world.inputs[0], world.inputs[1] = control.time, control.time + span
    call(control.drive, (world.tally, world.inputs, world.constants, world.ranges))


@kernel
def _fits(world: World) -> bool:
    first, fits = len(world.banks), True
    for index in range(len(world.box)):
        low, high = world.ranges[first + index, 0], world.ranges[first + index, 1]
        fits &= world.box[index, 0] <= low and high <= world.box[index, 1]
    return fits


@kernel
def _factor(world: World, bank: int) -> tuple[float, float]:
    return absolute((world.ranges[bank, 0], world.ranges[bank, 1]))


@kernel
def _is_tight(world: World, span: float) -> bool:
    most = slack = 0.0
    for index in range(len(world.banks)):
        weight = world.banks[index].weight
        low, high = _factor(world, index)
        most += high * weight if weight else 0.0
        slack += (high - low) * weight if weight else 0.0
    return most < math.inf and (slack * span <= 1 or slack <= _WASTE * most)


@kernel
def steer(world: World, total: float) -> bool:
    """Renew the factors if they are due. Returns whether the box has changed."""
    control = world.control[0]
    if len(world.box):
        is_wasteful = control.refused > len(world.nodes) + control.events - control.events_at_box
        if (control.culprit != NONE or is_wasteful) and _narrow(world):
            return True
    if not (control.window_is_due or control.population_moved or not total < math.inf):
        return False
    span = 0.0
    if control.reads_time:
        span = min(2 * control.span, _FOR_EVER)
        span = span if control.window_is_due else control.window_end - control.time
    shortest = _MOMENT * control.time + _FIRST_MOMENT
    while span > shortest:
        _bound(world, span)
        if _fits(world) and _is_tight(world, span):
            break
        span = control.span = span / 2
    is_outgrown = False
    if span <= shortest:
        if len(world.box) or not control.reads_time:
            _bound(world, shortest * control.reads_time)
            is_outgrown = _widen(world)
        if control.reads_time:
            _bound(world, 0.0)
    if control.reads_time:
        span = max(span, shortest)
        control.window_end = control.time + span
        control.span = span if control.window_is_due else max(control.span, span)
        if is_outgrown:  # in the new box, windows need not grow again from one moment
            control.span = max(control.span, control.time)
    control.window_is_due = control.population_moved = False
    for index in range(len(world.banks)):
        world.banks[index].factor = _factor(world, index)[1]
    if not is_outgrown and _fits(world):
        return False
    for index in range(len(world.box)):
        if not abs(world.ranges[len(world.banks) + index, 0]) < math.inf:
            control.culprit = UNKNOWN
            return False
    _centre(world)
    return True


@kernel
def _widen(world: World) -> bool:
    """Set the width of each part that is leaving its box. Returns whether any is."""
    control, found = world.control[0], False
    is_early = control.proposals - control.proposals_at_box < len(world.nodes)
    for index in range(len(world.box)):
        low, high = (
            world.ranges[len(world.banks) + index, 0],
            world.ranges[len(world.banks) + index, 1],
        )
        if high - low < math.inf and not world.box[index, 0] <= low <= high <= world.box[index, 1]:
            found, width = True, world.box[index, 2]
            moved = abs(low - (world.box[index, 0] + world.box[index, 1]) / 2)
            first = max(_FIRST_WIDTH * abs(low), moved if moved < math.inf else 0.0)
            width = (width * _WIDENING if is_early else width) if width else first
            world.box[index, 2] = max(width, 2 * (high - low))
    return found


@kernel
def _narrow(world: World) -> bool:
    """Returns whether there was any width to give up. With no event, it all goes."""
    control, had_width = world.control[0], False
    is_idle = control.culprit == NONE and control.events == control.events_at_box
    _bound(world, 0.0)
    for index in range(len(world.box)):
        value, width = world.ranges[len(world.banks) + index, 0], world.box[index, 2]
        had_width |= width > 0
        is_spent = (is_idle and not control.reads_time) or width <= _MOMENT * abs(
            value
        ) + _FIRST_MOMENT
        world.box[index, 2] = 0.0 if is_spent else width / _WIDENING
    control.refused = 0
    if had_width:
        control.window_is_due = True
        _centre(world)
    return had_width


@kernel
def _centre(world: World) -> None:
    control = world.control[0]
    for index in range(len(world.box)):
        value, width = world.ranges[len(world.banks) + index, 0], world.box[index, 2]
        world.box[index, 0], world.box[index, 1] = value - width, value + width
    control.refused, control.culprit = 0, NONE  # all nodes are weighed again
    control.events_at_box, control.proposals_at_box = control.events, control.proposals


@kernel
def look_ahead(world: World) -> bool:
    """Mark the banks whose factor stays 0. Returns whether the weights hold for all time."""
    _bound(world, _FOR_EVER)
    for index in range(len(world.banks)):
        world.banks[index].is_spent = _factor(world, index)[1] == 0
    return _fits(world)
