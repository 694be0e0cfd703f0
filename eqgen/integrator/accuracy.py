"""How large a step's error is, against the error that it may have. It has two tests to pass."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.integrator.problem import Array, States, stand_in
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Point, Setting, Step, of_each
from eqgen.precision import EMPTY, ROUNDING

# The next step aims a little below the error allowed, and changes within these factors.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 4


def step_factor(ratio: Array | float, may_grow: Array | bool = True) -> jax.Array:
    """The textbook rule for the next step's length, from this one's `error_ratio`."""
    most = jnp.where(may_grow, _MOST_GROWTH, 1)
    return jnp.clip(_SAFETY * jnp.power(ratio, -1 / 4), _MOST_SHRINKING, most)


def error_ratio(
    step: Step, peaks: Array, error_constant: Array | float, is_explicit: bool
) -> jax.Array:
    """Below 1 if the step is good. `error_constant` is as a tableau has it."""
    program = step.setting.program
    errors = jax.tree.map(
        lambda e, y: e - jnp.clip(e, -ROUNDING * abs(y), ROUNDING * abs(y)),
        step.estimate,
        step.after.y,
    )
    unseen = _unseen_errors(step) * program.timing.is_eventful
    in_tallies = abs(program.tallies(errors[0], step.setting.constants)[:-1])
    if program.timing.has_unforeseen_jumps:
        in_tallies = jnp.maximum(in_tallies, unseen)
    ratio = jnp.maximum(
        jnp.max(in_tallies / _allowed_in_tallies(step, peaks[:-1], error_constant)),
        _ratio_of_the_whole(step, errors, unseen.sum(), is_explicit),
    )
    return jax.lax.stop_gradient(jnp.where(jnp.isnan(ratio), jnp.inf, ratio))


def _sizes(step: Step) -> jax.Array:
    return jnp.maximum(step.before.sizes, step.after.sizes)[:-1]


def _allowed_in_tallies(step: Step, peaks: Array, error_constant: Array | float) -> jax.Array:
    """Each share and type of edge is held to a part of itself, however small.

    An entry of the state is weighed only in the tallies that it counts towards, since most
    classes are nearly empty.
    """
    program, limits, sizes = step.setting.program, step.setting.limits, _sizes(step)
    states = len(program.states)
    value, slope = abs(step.before.tallies[0, :, :-1])
    is_part, scale = np.arange(len(sizes)) >= states, sizes + limits.floor
    if program.has_edges:
        # For a steady state, it is enough to weigh edges against the nodes at their rarer end.
        first, last, is_edge = np.transpose(
            [(*(*x.states * 2, 0, 0)[:2], x.is_edge) for x in program.tallied]
        )
        scale += jnp.minimum(sizes[first], sizes[last]) * is_edge * ~limits.is_timed

    # Errors add up on the way from a seed, or down to one. So the further a tally is below 1,
    # the smaller its part of rtol, and the sum grows only as the logarithm of the e-foldings.
    adds_up = limits.is_timed | (sizes > value)
    is_size = np.arange(len(sizes)) == program.size_tally  # which can get as far above 1
    e_foldings = jnp.where(is_size, abs(jnp.log(scale)), -jnp.minimum(jnp.log(scale), 0))
    per_e_folding = limits.rtol / jnp.where(adds_up, 3 + 3 * e_foldings, 1)
    # A step of z e-foldings has the estimate z⁴ / 24.
    tolerance = (per_e_folding / error_constant) ** (4 / 5) / 24

    # What begins at 0 rises as a power of the time, which a shorter step gets no more right.
    # So its first step is let off, unless it is a share, whose growth may be a seed's.
    is_new = value + step.length * slope <= ROUNDING * sizes
    is_new &= is_part | program.timing.is_eventful & (peaks < limits.floor)
    return jnp.where(is_new, jnp.inf, scale * jnp.minimum(tolerance, limits.tally_tolerance))


def _ratio_of_the_whole(
    step: Step, errors: States, unseen: jax.Array, is_explicit: bool
) -> jax.Array:
    """The state and each derivative are held to an error that shrinks with their movement.

    So a saddle is passed accurately, and the solver's noise dies away with the motion.
    """
    limits, moves = step.setting.limits, jax.tree.map(jnp.subtract, step.after.y, step.before.y)
    weighed = functools.partial(step.setting.program.in_proportion, tallies=step.after.sizes)
    error, moved, size = of_each(
        lambda *y: norms([*map(weighed, y)]), errors, moves, step.after.y
    ).T
    is_state = np.arange(len(error)) == 0
    tolerance = jnp.where(is_state, limits.state_tolerance, limits.derivative_tolerance)
    allowed = tolerance * jnp.sqrt(moved * jnp.where(is_state, 1, jnp.maximum(size, 1)))
    if is_explicit:  # an error as large as the movement is an instability
        allowed = jnp.minimum(allowed, moved / 2)
    # A derivative may be exactly 0, but for rounding.
    allowed += np.where(is_state, EMPTY, ROUNDING ** (3 / 4))
    return jnp.where(jnp.isinf(tolerance), 0, error.at[0].max(unseen) / allowed).max()


def _unseen_errors(step: Step) -> jax.Array:
    """The method's estimate is blind to a jump early in a step. The trapezoidal rule is not."""
    (old, old_slope), (new, slope) = (p.tallies[0, :, :-1] for p in (step.before, step.after))
    gap = abs(new - old - step.length * (old_slope + slope) / 2)
    return jnp.maximum(gap - ROUNDING * _sizes(step), 0)


def longest_while_filling(setting: Setting, point: Point) -> jax.Array:
    """Covariances are centred on means that jump when an empty type of edge starts to fill.

    That error never fades where the correlation of degrees is conserved. So a step may at most
    double a type of edge, from a few on; or from next to none, if a derivative moves that type.
    """
    program, limits = setting.program, setting.limits
    ends, few = point.tallies[..., len(program.states) : -1], limits.rtol * limits.state_tolerance
    is_moved = jnp.any(abs(ends[1:, 0]) > few, axis=0)
    room = abs(ends[0, 0]) + jnp.where(is_moved, stand_in(limits), few)
    return jax.lax.stop_gradient(1 / jnp.max(jnp.maximum(ends[0, 1], 0) / room))
