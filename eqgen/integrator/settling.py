"""Whether a state is steady. A small derivative does not show it: a slow process has one too.

A state is steady when it passes two tests.

It is near an equilibrium: a Newton step, with the secant of the last step for the Jacobian, would
hardly move any share or type of edge. That sees only the fastest process that is still going on.

Nothing slower hides beneath that. With all that is dying out taken away, either no rule fires any
more, or the rules balance so well that the motion left is a tiny part of the weakest one's flux.
The state is then the exact equilibrium of equations whose rates differ by that tiny part.
"""

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.integrator.problem import Array, State, is_frozen
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Step
from eqgen.precision import ROUNDING

# Edges that leak away at kmax keep an active state creeping for ever, up to so many times as fast.
_RESPONSE_TO_A_LEAK = 100


def derivatives_are_near(step: Step, distance: Array) -> jax.Array:
    size = jnp.maximum(abs(step.after.tallies[1:, 0, :-1]).max(1, keepdims=True), 1)
    return jnp.all(_newton_steps(step, slice(1, None), size, ROUNDING) <= distance * size)


def is_steady(
    step: Step, peaks: Array, distance: Array, rounding: float, if_so: Array, ends_critical: bool
) -> jax.Array:
    """Whether the step ends within this distance of an equilibrium. False unless `if_so`.

    `rounding` is the noise that the stepper leaves in a flux, as a part of it. With
    `ends_critical`, the decay at a threshold counts too, which is neither active nor frozen.
    """
    value, slope = step.after.tallies[0, :, :-1]
    size, peaks, limits = abs(value), peaks[:-1], step.setting.limits
    way = _newton_steps(step, slice(1), size, rounding)[0]
    settled = way <= distance * size
    # A seed may dip before it grows, so only a share that has fallen far is on its way out.
    is_fading = (size <= jnp.sqrt(limits.rtol) * peaks) & (slope * jnp.sign(value) <= 0)
    is_fading &= np.arange(len(size)) != step.setting.program.size_tally  # which has its own end
    dying = ~settled & is_fading & (size <= distance)
    settled |= is_fading & (way <= distance)
    if len(step.after.y) > 1:  # absent states hold a stand-in, for the derivatives' sake
        dying |= peaks < limits.floor
    is_near = if_so & jnp.all(settled | dying)
    return jax.lax.cond(
        is_near, lambda: _is_balanced(step, dying, distance, rounding, ends_critical), lambda: False
    )


def _newton_steps(step: Step, rows: slice, size: jax.Array, rounding: float) -> jax.Array:
    """For each tally. Where it does not slow down, the time so far is its time scale."""
    (old, old_slope), (new, slope) = (
        point.tallies[rows, :, :-1].swapaxes(0, 1) for point in (step.before, step.after)
    )
    time_scale = jnp.fmin(abs((new - old) / (slope - old_slope)), step.end)
    creep = _RESPONSE_TO_A_LEAK * step.after.leak * (time_scale == step.end)
    noise = rounding * step.after.fastest_rate + creep
    return (abs(slope) - noise * size) * time_scale


def _is_balanced(
    step: Step, dying: jax.Array, distance: Array, rounding: float, ends_critical: bool
) -> jax.Array:
    rtol, slope = step.setting.limits.rtol, step.after.slope[0]
    lasting = _without(step, dying, distance)
    fluxes, losses = _fluxes_and_losses(step, lasting)
    weakest = jnp.min(jnp.where(fluxes > 0, fluxes, jnp.inf), initial=jnp.inf)

    def draining(y: jax.Array, slope: jax.Array, loss: jax.Array) -> jax.Array:
        """A Newton step for each entry alone. It finds the slow classes of a fast rule."""
        return jnp.where((slope < 0) & (y > 0) & (loss > 0), slope / loss, 0)

    turnover = jax.tree.map(jnp.multiply, lasting, losses)
    drains, weighed = (
        jax.tree.map(draining, lasting, slope, losses),
        step.setting.program.in_proportion,
    )
    speed, gross, drain = norms([weighed(y, step.after.sizes) for y in (slope, turnover, drains)])
    # Two rare events in quick succession are a process too, and a slower one still.
    twice = weakest**2 / step.after.fastest_rate
    is_balanced = speed <= rtol * jnp.minimum(rtol * weakest, twice)
    is_balanced &= drain <= distance

    # Down in the noise, the weakest rule must stand out from it, or have had the time to act.
    creep = jnp.minimum(_RESPONSE_TO_A_LEAK * step.after.leak, weakest / _RESPONSE_TO_A_LEAK)
    noise = rounding * gross + creep
    is_resolved = noise <= weakest * jnp.minimum(rtol * jnp.exp(weakest * step.end), 1)
    # So must those pairs, once the time scales have proved to lie further apart than rounding.
    is_resolved &= (noise <= twice) | (rounding * step.after.fastest_rate * step.end < 1)
    is_active_and_steady = is_balanced | (speed <= noise) & is_resolved
    return jnp.where(
        jnp.isinf(weakest), _has_died_down(step, distance, ends_critical), is_active_and_steady
    )


def _has_died_down(step: Step, distance: Array, ends_critical: bool) -> jax.Array:
    """Whether the changes of state that the dying still make are too few to matter."""
    old, activity = step.before.activity, step.after.activity
    time_scale = jnp.fmin(abs(step.length / jnp.log(old / activity)), step.end)
    is_over = (activity * time_scale <= distance) & is_frozen(activity, step.end)
    # At a threshold they fade only as a power of the time, and their sum has no limit.
    is_critical = ends_critical & (activity * step.end**2 >= old * step.start**2)
    return is_over | is_critical & (activity <= distance * step.after.fastest_rate)


def _without(step: Step, dying: jax.Array, distance: Array) -> State:
    """The state, less the entries of dying tallies and those too small to matter to any."""
    state, program, constants = step.after.y[0], step.setting.program, step.setting.constants
    tallies, spread = jax.vjp(lambda y: program.tallies(y, constants)[:-1], state)
    (counts_as_dying,), (weights,) = map(
        spread, (dying * 1.0, 1 / (abs(tallies) + step.setting.limits.floor))
    )
    least = distance / sum(y.size for y in state)
    return tuple(
        jnp.where((dies > 0) | (weight > 0) & (abs(y) * weight < least), 0, y)
        for y, dies, weight in zip(state, counts_as_dying, weights, strict=True)
    )


def _fluxes_and_losses(step: Step, state: State) -> tuple[jax.Array, State]:
    program, constants = step.setting.program, step.setting.constants

    def read(state: State) -> tuple[jax.Array, State]:
        gauges = program.gauges(state, constants, step.end)
        return abs(jnp.array(gauges.fluxes, float)), program.total_losses(state, constants, gauges)

    fluxes, losses = read(state)
    if program.reads_means:
        # A rate such as Max(0, x) vanishes in the limit, but for the rounding in x.
        ripple = (np.cos(np.arange(y.size)).reshape(y.shape) for y in state)
        moved = read(tuple(y * (1 + 8 * ROUNDING * r) for y, r in zip(state, ripple, strict=True)))
        fluxes = jnp.where(2 * abs(moved[0] - fluxes) < fluxes, fluxes, 0)
    return fluxes, losses
