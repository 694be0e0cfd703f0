"""The gradient of one number in the whole state at all earlier times, by one pass backwards.

The adjoint a obeys da/dt = -Jᵀ a, where J is the Jacobian along the solution. It has the same fast
rates as the solution, so it takes the same stabilised steps, with an error control of its own.
Between a solve's steps the solution is a cubic.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.integrator.accuracy import step_factor
from eqgen.integrator.problem import Array, Constants, Limits, State
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Point, Setting
from eqgen.integrator.stepper import stages
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import tableaus

_MOST_ATTEMPTS = 10_000  # within one step of the solve


class Noise(NamedTuple):
    """A program whose one flux is a quadratic form in the adjoint, and its constants."""

    program: Program
    constants: Constants


def noise_rate(program: Program, noise: Noise, y: State, a: State, t: Array, held: Any) -> Array:
    """The noise's unknowns are the state and then the adjoint, apart for any tables by group."""
    tables = sum(name.axes == ("group",) for name in program.unknowns) * program.groups**2
    flat = abs(program.module.pack(y)), program.module.pack(a)
    both = [
        part
        for pair in zip(*(jnp.split(x, [len(x) - tables]) for x in flat), strict=True)
        for part in pair
    ]
    state = noise.program.call("unpack", jnp.concatenate(both), noise.constants)
    fluxes = noise.program.call("rates", state, noise.constants, t, held)[1]()[2]
    return jnp.array(fluxes, float).sum()


@functools.partial(Compiled, static=2)
def steps_back(
    program: Program,
    form: Program | None,
    constants: Constants,
    of_noise: Constants,
    limits: Limits,
    steps: tuple[Array, Point],
    adjoint: State,
    length: Array,
    least: Array,
) -> Any:
    """The steps are times and points, from the latest on."""
    switching = Switching(Setting(program, constants, limits))
    noise = None if form is None else Noise(form, of_noise)

    def step(carry: Any, i: jax.Array) -> Any:
        later, earlier = (jax.tree.map(lambda x, j=j: x[j], steps) for j in (i, i + 1))
        found = _across_a_step(switching, noise, earlier, later, carry[0], carry[1], least)
        return found[:2], found

    return jax.lax.scan(step, (adjoint, length), jnp.arange(len(steps[0]) - 1))[1]


class _Reached(NamedTuple):
    ago: jax.Array  # from the step's end
    wanted: Array  # the length of the next attempt
    a: Any
    slope: Any
    integral: Array  # of the noise
    attempts: Any


def _across_a_step(
    switching: Switching,
    noise: Noise | None,
    earlier: tuple[Array, Point],
    later: tuple[Array, Point],
    adjoint: State,
    length: Array,
    least: Array,
) -> tuple[State, jax.Array, Array]:
    """The adjoint, the length to try next, which is 0 after a failure, and the noise's integral."""
    (t0, before), (t1, after), limits = earlier, later, switching.setting.limits
    held, whole = switching.held(before.y[0], t1), t1 - t0
    rate = jnp.maximum(before.fastest_rate, after.fastest_rate)

    def state_at(ago: Array) -> State:
        return _cubic(ago / whole, -whole, after.y[0], before.y[0], after.slope[0], before.slope[0])

    def slope_at(ago: Array, a: Any) -> tuple[Any, Callable[[], None]]:
        pull = jax.vjp(lambda y: switching.rates(y, t1 - ago, held)[0], state_at(ago))[1]
        return pull(a[0]), lambda: None

    def noise_at(ago: Array, a: Any) -> Array:
        if noise is None:
            return jnp.zeros(())
        return noise_rate(switching.program, noise, state_at(ago), a[0], t1 - ago, held)

    def weighted_squares(a: Any) -> Any:
        """For the noise, a class matters only as far as there are nodes in it."""
        ends, is_weighted = (
            (before.y, after.y),
            noise and "class" in switching.program.unknowns[0].axes,
        )
        return jax.tree.map(
            lambda x, y, z: x**2 * (abs(y) + abs(z) if is_weighted else 1), a, *ends
        )

    def attempt(old: _Reached) -> _Reached:
        h = jnp.minimum(jnp.minimum(old.wanted, whole - old.ago), tableaus().reach[-1] / rate)
        a, slope, _, estimate = stages(slope_at, old.ago, h, rate, old.a, old.slope, None)
        error, size = jnp.sqrt(norms([weighted_squares(estimate), weighted_squares(a)]))
        # The noise squares differences between the adjoint's entries, and so needs more digits.
        allowed = (limits.state_tolerance if noise else limits.derivative_tolerance) * (
            size + least
        )
        ratio = jnp.nan_to_num(jnp.where(error == 0, 0, error / allowed), nan=jnp.inf)
        keep, is_last = ratio < 1, h >= whole - old.ago
        # Simpson's rule, in a loop so that the noise is compiled once.
        parts = jnp.array([0, 0.5, 1])
        noises = jax.lax.map(
            lambda x: noise_at(old.ago + x * h, _cubic(x, h, old.a, a, old.slope, slope)), parts
        )
        integral = old.integral + h * noises @ jnp.array([1, 4, 1]) / 6
        new = _Reached(jnp.where(is_last, whole, old.ago + h), h, a, slope, integral, old.attempts)
        # A step that was cut short says nothing against the one that was wanted.
        wanted = jnp.maximum(h * step_factor(ratio), jnp.where(keep & is_last, old.wanted, 0))
        new = jax.tree.map(lambda x, y: jnp.where(keep, x, y), new, old)
        return new._replace(wanted=wanted, attempts=old.attempts + 1)

    zero = jnp.zeros(())
    first = _Reached(zero, jnp.asarray(length), (adjoint,), slope_at(zero, (adjoint,))[0], zero, 0)
    last = jax.lax.while_loop(
        lambda now: (now.ago < whole) & (now.attempts < _MOST_ATTEMPTS), attempt, first
    )
    return last.a[0], jnp.where(last.ago < whole, 0, last.wanted), last.integral


def _cubic(x: Array, h: Array, *values_and_slopes: Any) -> Any:
    """At this part of the way between two values, which lie h apart."""
    near, bend = x**2 * (3 - 2 * x), h * x * (1 - x)
    return jax.tree.map(
        lambda y0, y1, f0, f1: y0 + near * (y1 - y0) + bend * ((1 - x) * f0 - x * f1),
        *values_and_slopes,
    )
