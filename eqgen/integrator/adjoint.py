"""The gradient of one final number in the whole initial state, by one pass backwards.

The adjoint a obeys da/dt = -Jᵀ a, where J is the Jacobian along the solution. It has the same fast
rates as the solution, so it takes the same stabilised steps, with an error control of its own.
Between a solve's steps the solution is a cubic. The solve keeps none of its states, so its steps
are taken again; and twice, from checkpoints, if they do not all fit in memory.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.accuracy import step_factor
from eqgen.integrator.equations import Equations
from eqgen.integrator.problem import Array, Constants, Limits, State
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Point, Setting
from eqgen.integrator.stepper import stabilised_step, stages
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import tableaus
from eqgen.parallel.stopping import checkpoint

_MOST_ATTEMPTS = 10_000  # within one step of the solve


def adjoint_at_start(
    program: Program,
    constants: Constants,
    limits: Limits,
    y0: State,
    times: np.ndarray,
    at_end: Callable[[State], State],
    room: int,
) -> State:
    """`times` are those of a solve's steps, and `room` is the bytes for keeping their states."""

    def advance(point: Point, step: int) -> Point:
        checkpoint()
        return _step(program, constants, limits, point, times[step], times[step + 1])

    first = _first(program, constants, limits, y0)
    fits = 2 * sum(part.nbytes for part in y0) * len(times) <= room
    points = _backwards(first, advance, len(times) - 1, 1 if fits else math.isqrt(len(times)))
    later = next(points)
    adjoint, length = at_end(later.y[0]), np.array(np.inf)
    least = limits.rtol * norms([adjoint])[0]
    for step, point in zip(range(len(times) - 2, -1, -1), points, strict=True):
        span = times[step], times[step + 1]
        adjoint, length = _back(
            program, constants, limits, span, point, later, adjoint, length, least
        )
        if not length > 0:
            raise EqgenError(
                f"The pass backwards failed near t = {times[step]:.4g}. Give an earlier until, or "
                "a lower rtol."
            )
        later = point
    return adjoint


def _backwards(
    first: Point, advance: Callable[[Point, int], Point], steps: int, stride: int
) -> Iterator[Point]:
    """Each point from the last to the first. Only every so many are kept on the way there."""
    kept, point = [], first
    for step in range(steps):
        kept += [point] * (step % stride == 0)
        point = advance(point, step)
    yield point
    while kept:
        stretch, begins = [kept.pop()], len(kept) * stride
        for step in range(begins, min(begins + stride, steps) - 1):
            stretch.append(advance(stretch[-1], step))
        yield from reversed(stretch)


def _equations(program: Program, constants: Constants, limits: Limits) -> Equations:
    return Equations(Switching(Setting(program, constants, limits)), [])


@Compiled
def _first(program: Program, constants: Constants, limits: Limits, y: State) -> Point:
    return _equations(program, constants, limits).at(jnp.zeros(()), (y,))


@Compiled
def _step(
    program: Program, constants: Constants, limits: Limits, point: Point, t0: Any, t1: Any
) -> Point:
    return stabilised_step(_equations(program, constants, limits), t0, t1, point)[0]


@Compiled
def _back(
    program: Program,
    constants: Constants,
    limits: Limits,
    span: tuple[Array, Array],
    before: Point,
    after: Point,
    adjoint: State,
    length: Array,
    least: Array,
) -> tuple[State, jax.Array]:
    """Across one step of the solve. Also the length to try next, which is 0 after a failure."""
    switching, (t0, t1) = _equations(program, constants, limits).switching, span
    held, whole = switching.held(before.y[0], t1), t1 - t0
    rate = jnp.maximum(before.fastest_rate, after.fastest_rate)

    def slope_at(ago: jax.Array, a: Any) -> tuple[Any, Callable[[], None]]:
        x = ago / whole
        near, bend = x**2 * (3 - 2 * x), whole * x * (1 - x)
        y = jax.tree.map(
            lambda y1, y0, f1, f0: y1 + near * (y0 - y1) + bend * (x * f0 - (1 - x) * f1),
            *(after.y[0], before.y[0], after.slope[0], before.slope[0]),
        )
        pull = jax.vjp(lambda y: switching.rates(y, t1 - ago, held)[0], y)[1]
        return pull(a[0]), lambda: None

    def attempt(carry: Any) -> Any:
        ago, wanted, a, slope, attempts = carry
        h = jnp.minimum(jnp.minimum(wanted, whole - ago), tableaus().reach[-1] / rate)
        new, new_slope, _, estimate = stages(slope_at, ago, h, rate, a, slope, None)
        error, size = norms([estimate, new])
        ratio = jnp.nan_to_num(error / (limits.state_tolerance * (size + least)), nan=jnp.inf)
        keep, is_last = ratio < 1, h >= whole - ago
        a, slope = jax.tree.map(lambda x, y: jnp.where(keep, x, y), (new, new_slope), (a, slope))
        # A step that was cut short says nothing against the one that was wanted.
        wanted = jnp.maximum(h * step_factor(ratio), jnp.where(keep & is_last, wanted, 0))
        return (
            jnp.where(keep, jnp.where(is_last, whole, ago + h), ago),
            wanted,
            a,
            slope,
            attempts + 1,
        )

    zero = jnp.zeros(())
    first = zero, jnp.asarray(length), (adjoint,), slope_at(zero, (adjoint,))[0], 0
    ago, wanted, (adjoint,), *_ = jax.lax.while_loop(
        lambda carry: (carry[0] < whole) & (carry[4] < _MOST_ATTEMPTS), attempt, first
    )
    return adjoint, jnp.where(ago < whole, 0, wanted)
