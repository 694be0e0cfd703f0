"""After each step: keep it or not, how long the next is, and whether to stop."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eqgen.integrator.accuracy import error_ratio, longest_while_filling, step_factor
from eqgen.integrator.clock import Clock
from eqgen.integrator.flows import apart_from_flows
from eqgen.integrator.problem import (
    FAILED,
    STEADY,
    UNSETTLED,
    UNTIL,
    Array,
    Checkpoint,
    status_of_size,
)
from eqgen.integrator.settling import derivatives_are_near, is_steady
from eqgen.integrator.step import Point, Setting, Step
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import method_for, tableaus
from eqgen.precision import EPSILON, ROUNDING


class Plan(NamedTuple):
    """What the controller carries from one step to the next."""

    end: Array
    wanted: Array  # its length, were it not cut short at a jump
    crosses: Array  # whether it only crosses a jump
    peaks: Array  # the largest size of each tally so far
    may_grow: Array  # not after a rejection
    attempts_left: Array
    state_is_steady: Array
    status: Array
    opens: Array  # whether it is the step of no length that begins a stretch


def opening_plan(checkpoint: Checkpoint, attempts: Array) -> Plan:
    """The loop finds the first slope too: a second copy of the equations is slow to compile."""
    t, wanted, peaks, no = checkpoint.time, checkpoint.step, checkpoint.peaks, jnp.array(False)
    return Plan(t, wanted, ~no, peaks, ~no, attempts + 1, no, jnp.array(UNSETTLED, int), ~no)


def decide(step: Step, plan: Plan) -> tuple[jax.Array, Plan]:
    """Whether to keep the step, and the plan for the next."""
    step, of_flows = apart_from_flows(step)
    keep, length = _by_its_error(step, plan, of_flows)
    keep, length, at_threshold = _at_thresholds(step, plan, keep, length)
    start, clock = jnp.where(keep, step.end, step.start), Clock(step.setting, step.after.y[0])
    end, at_breakpoint = clock.step_end(start, start + length)
    peaks = jnp.where(keep, jnp.maximum(plan.peaks, step.after.sizes), plan.peaks)

    limits, may_end = step.setting.limits, keep & ~plan.crosses & clock.is_endless(step.start)
    known, distance = jax.lax.stop_gradient(step), limits.rtol / 10
    state_is_steady = is_steady(
        known, jax.lax.stop_gradient(peaks), distance, ROUNDING, may_end, ends_critical=False
    )
    steady = state_is_steady & derivatives_are_near(known, distance)
    failed = ~keep & _is_shortest(step) | ~jnp.isfinite(step.before.tallies[0].sum())
    # Such a derivative is that of a seed of nothing which grows. It has no limit.
    diverged = may_end & jnp.any(abs(step.after.tallies[1:, 0]) > 1 / ROUNDING)
    status = jnp.where(steady, STEADY, jnp.where(failed, FAILED, UNSETTLED)).astype(int)
    if (place := step.setting.program.size_tally) is not None:
        # A rate that reads the time may yet bring it back.
        is_last = may_end if step.setting.program.timing.whole_breakpoints else keep & ~plan.opens
        of_size = status_of_size(step.after.tallies[0, 0, place], jnp.isinf(limits.until))
        status = jnp.where(is_last & (status == UNSETTLED), of_size, status)
    status = jnp.where((status == UNSETTLED) & (start >= limits.until), UNTIL, status)
    stops = (status != UNSETTLED) | diverged | (peaks[-1] > limits.most_at_kmax)
    return keep, Plan(
        end=jnp.minimum(end, limits.until),
        wanted=length,
        crosses=at_threshold | at_breakpoint,
        peaks=peaks,
        may_grow=keep,
        attempts_left=jnp.where(stops, 0, plan.attempts_left - 1),
        state_is_steady=jnp.where(keep, state_is_steady, plan.state_is_steady),
        status=status,
        opens=jnp.array(False),
    )


def _by_its_error(step: Step, plan: Plan, of_flows: Array | float) -> tuple[jax.Array, jax.Array]:
    constant = method_for(step.length, step.before.fastest_rate).error_constant
    ratio = jnp.maximum(error_ratio(step, plan.peaks, constant, is_explicit=True), of_flows)
    # A step that fails even at the shortest is at a jump, which does no harm if it moves nothing.
    moved = abs(step.after.sizes - step.before.sizes).max()
    is_forced = plan.crosses | _is_shortest(step) & (moved < step.setting.limits.rtol)
    keep = (ratio < 1) | is_forced & jnp.isfinite(ratio) | plan.opens
    factor = step_factor(ratio, plan.may_grow)
    # A step that was cut short at a jump says nothing against the one that was wanted.
    was_easy = keep & (plan.crosses | (factor >= step_factor(0.0, plan.may_grow)))
    length = jnp.maximum(step.length * factor, was_easy * plan.wanted)
    length = jnp.where(plan.opens & (plan.wanted == 0), _first(step.setting, step.after), length)
    length = jnp.where(keep, jnp.minimum(length, _longest(step.setting, step.after)), length)
    return keep, jnp.maximum(length, _shortest(step))


def _at_thresholds(
    step: Step, plan: Plan, keep: jax.Array, length: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A derivative jumps where the state crosses a threshold, so that step must be brief."""
    if len(step.after.y) == 1 or not any(step.setting.program.timing.reads_state):
        return keep, length, jnp.array(False)
    part = Switching(step.setting).crossing(step.before.y[0], step.after.y[0], step.start, step.end)
    overshoots = jnp.isfinite(part) & ~plan.crosses
    scale = step.start + 1 / jnp.maximum(step.before.fastest_rate, step.after.fastest_rate)
    brief = jnp.maximum(step.setting.limits.rtol**2, ROUNDING) * jax.lax.stop_gradient(scale)
    nearer = jnp.maximum(jnp.minimum(length, part * step.length * step_factor(1.0)), brief)
    return keep & ~overshoots, jnp.where(overshoots, nearer, length), overshoots & (nearer <= brief)


def _first(setting: Setting, point: Point) -> jax.Array:
    shares, slopes = abs(point.tallies[0, :, : len(setting.program.states)])
    growth = jnp.max(jnp.where(shares > setting.limits.floor, slopes / shares, 0))
    rate = jax.lax.stop_gradient(jnp.maximum(point.fastest_rate, growth))
    return 1 / jnp.where(rate > 0, rate, 1)


def _shortest(step: Step) -> jax.Array:
    """Any shorter would be lost in the rounding of the time."""
    return 16 * EPSILON * step.start


def _is_shortest(step: Step) -> jax.Array:
    return step.length <= 2 * _shortest(step)


def _longest(setting: Setting, point: Point) -> jax.Array:
    stable = tableaus().reach[-1] / point.fastest_rate
    has_moments = setting.program.has_moments
    return jnp.minimum(stable, longest_while_filling(setting, point)) if has_moments else stable
