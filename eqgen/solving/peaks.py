"""The highest value of a share or an output, and its time: a root of its slope between steps."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from eqgen.checks import Scalar
from eqgen.precision import ROUNDING
from eqgen.solving.interpolating import Steps
from eqgen.systems.closed import Closed

_POINTS_IN_A_STEP, _HALVINGS = 4, 52
_BESIDE = 1e-6  # of its time: near enough for a straight slope, and far enough for rounding


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Peak:
    """What `Result.peak` returns.

    Fields:
        value: The highest value. It is infinite where an output's divisor reaches 0.
        time: When it is reached. It is 0 if the start is the highest, and `until` if the end is.
            It is infinite if that is the steady state.
    """

    value: Scalar
    time: Scalar


def peak_of(
    closed: Closed,
    name: str,
    steps: Steps,
    values: Mapping[str, Scalar],
    edge_unit: Scalar,
    mean_degree: Scalar,
    is_steady: Scalar,
    rtol: Scalar,
) -> Peak:
    def heights(times: jax.Array) -> jax.Array:
        return closed.as_reported(steps.at(jnp, times)[:, :-1], values, edge_unit, mean_degree)[
            name
        ]

    def with_slopes(times: Any) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(heights, (jnp.array(times),), (jnp.ones(len(times)),))

    grid = steps.spread(jnp, _POINTS_IN_A_STEP * len(steps.times))
    on_grid = jax.lax.stop_gradient(heights(grid))
    highest = jnp.argmax(on_grid)
    around = grid[jnp.clip(highest + jnp.array([-1, 1]), 0, len(grid) - 1)]
    time = _root(lambda t: jax.lax.stop_gradient(with_slopes([t])[1][0]), around)
    inside = _moving(with_slopes, time, jnp.maximum(_BESIDE, 10 * rtol**2) * time)

    (first, last), (_, final_slope) = with_slopes([0.0, steps.end * (1 - ROUNDING)])
    last = heights(steps.end[None])[0]
    # On a plateau at the end, the highest point is only that of the solver's noise.
    noise = rtol * abs(inside.value)
    is_level = (last >= inside.value - noise) & (is_steady | (final_slope * steps.end >= -noise))
    at_start = first >= inside.value - ROUNDING * abs(first)
    end = jnp.where(is_steady, jnp.inf, steps.end)
    # The steps follow the shares, so only a quotient's pole can rise this far between two points.
    is_pole = inside.value - on_grid[highest] > abs(on_grid).max() / rtol
    top = jnp.where(is_pole, jnp.inf, inside.value)
    return Peak(
        jnp.where(at_start, first, jnp.where(is_level, last, top)),
        jnp.where(at_start, 0, jnp.where(is_level, end, inside.time)),
    )


def _root(slope: Callable[[jax.Array], jax.Array], bracket: jax.Array) -> jax.Array:
    def halved(_: int, bracket: jax.Array) -> jax.Array:
        middle = bracket.mean()
        return bracket.at[jnp.where(slope(middle) > 0, 0, 1)].set(middle)

    return jax.lax.fori_loop(0, _HALVINGS, halved, jax.lax.stop_gradient(bracket)).mean()


def _moving(with_slopes: Callable[..., Any], time: jax.Array, beside: jax.Array) -> Peak:
    """The peak at this time, with its derivatives in all that the heights depend on.

    A smooth one lies where the slope is 0. A kink, as at a lockdown, lies where the tangents on its
    two sides meet. There the slopes differ as much nearby as further off.
    """
    heights, slopes = with_slopes(time + beside * jnp.array([-4, -1, 0, 1, 4]))
    (_, left, top, right, _), (far_rise, rise, _, fall, far_fall) = heights, slopes
    turn = jnp.where(rise > fall, rise - fall, 1)
    is_kink = 2 * (rise - fall) > far_rise - far_fall
    way = jnp.where(is_kink, right - left - 2 * beside * fall, 2 * beside * rise) / turn
    value = jnp.where(is_kink, left + rise * way, top)

    def at(known: jax.Array, moving: jax.Array) -> jax.Array:
        return jax.lax.stop_gradient(known) + (moving - jax.lax.stop_gradient(moving))

    return Peak(at(heights.max(), value), at(time, way))
