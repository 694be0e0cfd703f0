"""One step of a stabilised explicit method.

The fastest rates of a master equation belong to nearly empty classes of high degree. They limit
an ordinary explicit method's step, though they add nothing to the answer. This one takes the
step that accuracy allows, and pays for stability with stages: √(step × fastest rate) of them.
Like any Runge-Kutta method, it conserves what the equations conserve.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from eqgen.integrator.equations import Equations, Readouts
from eqgen.integrator.problem import States
from eqgen.integrator.step import Point
from eqgen.integrator.tableau import FINISHING, FIRST_IN_ESTIMATE, ROWS, method_for

_Read = TypeVar("_Read")


class _Reached(NamedTuple):
    t: jax.Array
    y: States
    slope: States
    readouts: Readouts
    estimate: States
    needs_slope: jax.Array


def stabilised_step(
    equations: Equations, t0: jax.Array, t1: jax.Array, start: Point
) -> tuple[Point, States]:
    """The step's end, and the estimate of its error."""
    switching, held = equations.switching, equations.switching.held(start.y[0], t1)
    slope_at = functools.partial(equations.slope, held=held)

    def to_end(at: _Reached) -> _Reached:
        y, slope, readouts, estimate = stages(
            slope_at, at.t, t1 - at.t, start.fastest_rate, at.y, at.slope, at.readouts
        )
        if not may_jump:
            return _Reached(t1, y, slope, readouts, estimate, at.needs_slope)
        y, switched = switching.passed(at.y[0], y, equations.changes, at.t, t1)
        estimate = jax.tree.map(jnp.add, at.estimate, estimate)
        return _Reached(t1, y, slope, readouts, estimate, switched & (at.t < t1))

    # Derivatives jump at a switch. A step of no length then finds their slope, with the same code.
    may_jump = held is not None and len(start.y) > 1
    no_error = jax.tree.map(jnp.zeros_like, start.y)
    end = _Reached(t0, start.y, start.slope, Readouts(*start[3:]), no_error, jnp.array(True))
    end = jax.lax.while_loop(lambda at: at.needs_slope, to_end, end) if may_jump else to_end(end)
    return equations.point(end.y, end.slope, end.readouts), end.estimate


def stages(
    slope_at: Callable[[jax.Array, States], tuple[States, Callable[[], _Read]]],
    t0: jax.Array,
    h: jax.Array,
    fastest_rate: jax.Array,
    y0: States,
    slope0: States,
    readouts: _Read,
) -> tuple[States, States, _Read, States]:
    """At the end of a step: the state, its slope, what `slope_at` reads there, and the estimate."""
    method = method_for(h, fastest_rate)
    weights = h * method.weights[:, :FINISHING]

    # All stages share one loop, and each slope goes through a matrix product. Written out,
    # they take five times as long to compile, and XLA computes a slope anew for each reader.
    def stage(i: jax.Array, carry: tuple[States, States, _Read]) -> tuple[States, States, _Read]:
        y, rows, readouts = carry
        slope, read = slope_at(t0 + h * method.moments[i], y)

        def store(rows: jax.Array, slope: jax.Array) -> jax.Array:
            old = jax.lax.dynamic_index_in_dim(rows, method.row[i], keepdims=False)
            new = method.scale[i] * slope + method.keep[i] * old
            return jax.lax.dynamic_update_index_in_dim(rows, new, method.row[i], 0)

        rows = jax.tree.map(store, rows, slope)
        y = jax.tree.map(jnp.add, y, _weighted(weights[i], rows))
        return y, rows, jax.lax.cond(i == method.stages, read, lambda: readouts)

    first = method.scale[0] * (jnp.arange(ROWS) == 0)
    rows = jax.tree.map(lambda f: jnp.tensordot(first, f, 0), slope0)
    y = jax.tree.map(lambda y, f: y + h * method.scale[0] * f, y0, slope0)
    # A step of no length needs only the last stage, which finds the slope.
    begins = jnp.where(h > 0, 1, method.stages)
    y, rows, readouts = jax.lax.fori_loop(begins, method.stages + 1, stage, (y, rows, readouts))
    estimate = _weighted(h * method.error, rows)
    estimate = jax.tree.map(lambda e, f: e + h * FIRST_IN_ESTIMATE * f, estimate, slope0)
    return y, jax.tree.map(lambda rows: rows[-1], rows), readouts, estimate


def _weighted(weights: jax.Array, rows: States) -> States:
    return jax.tree.map(lambda rows: sum(weights[i] * rows[i] for i in range(len(weights))), rows)
