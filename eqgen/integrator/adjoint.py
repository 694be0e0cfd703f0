"""The gradient of one number in the whole state at all earlier times, by one pass backwards.

The adjoint a obeys da/dt = -Jᵀ a, where J is the Jacobian along the solution. It has the same fast
rates as the solution, so it takes the same stabilised steps, with an error control of its own.
Between a solve's steps the solution is a cubic. The solve keeps none of its states, so its steps
are taken again; and once more in each pass, from checkpoints, if they do not all fit in memory.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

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
_MOST_SPLITS = 2_000  # of the steps that are asked for at once
_SLACK = 4  # on the tolerance, so that a step which the solve accepted is not split


class TooManySteps(EqgenError):
    pass


class Noise(NamedTuple):
    """A program whose one flux is a quadratic form in the adjoint, and its constants."""

    program: Program
    constants: Constants


class Path:
    """A solution at the ends of its steps. It keeps every state, or every so many."""

    def __init__(self, setting: Setting, t0: float, y0: State, stride: int = 1) -> None:
        self.setting, self.stride, self.times = setting, stride, [t0]
        self.end = _first(setting.program, setting.constants, setting.limits, np.array(t0), y0)
        self._kept = [self.end]

    @classmethod
    def through(cls, setting: Setting, y0: State, times: np.ndarray, room: int) -> "Path":
        """`times` are those of a solve's steps, and `room` is the bytes for keeping states."""
        fits = 2 * sum(part.nbytes for part in y0) * len(times) <= room
        path = cls(setting, 0.0, y0, 1 if fits else math.isqrt(len(times)))
        path.extend(times)
        return path

    def extend(self, times: Iterable[float]) -> None:
        """To each of these that lies ahead. A step whose error is too large is halved."""
        waiting, splits = [float(t) for t in times if t > self.times[-1]][::-1], 0
        while waiting:
            point, is_accurate = self._advance(self.end, self.times[-1], waiting[-1])
            if is_accurate:
                self._kept += [point] * (len(self.times) % self.stride == 0)
                self.end = point
                self.times.append(waiting.pop())
            elif (splits := splits + 1) > _MOST_SPLITS:
                raise TooManySteps(
                    f"Near t = {self.times[-1]:.4g} the rates lie too far apart for a pass "
                    "backwards. Give an earlier until."
                )
            else:
                waiting.append((self.times[-1] + waiting[-1]) / 2)

    def _advance(self, point: Point, t0: float, t1: float) -> tuple[Point, bool]:
        checkpoint()
        own = self.setting
        return _step(own.program, own.constants, own.limits, point, np.array(t0), np.array(t1))

    def backwards(self, last: int) -> Iterator[Point]:
        """The point at each time, from the one with this number to the first."""
        for begins in range(last - last % self.stride, -1, -self.stride):
            stretch = [self._kept[begins // self.stride]]
            for step in range(begins, min(begins + self.stride - 1, last)):
                stretch.append(self._advance(stretch[-1], *self.times[step : step + 2])[0])
            yield from reversed(stretch)

    def adjoints(
        self, last: int, at_end: Callable[[State], State], noise: Noise | None = None
    ) -> Iterator[tuple[Point, State, float]]:
        """At those points: the adjoint, and the integral of the noise up to the next time."""
        own, points = self.setting, self.backwards(last)
        later = next(points)
        adjoint, length = at_end(later.y[0]), np.array(np.inf)
        least = own.limits.rtol * sum(abs(np.asarray(part)).sum() for part in adjoint)
        yield later, adjoint, 0.0
        form, more = noise or (None, None)
        for step, point in zip(range(last - 1, -1, -1), points, strict=True):
            span = np.array(self.times[step : step + 2])
            given = own.constants, more, own.limits, span, point, later, adjoint, length, least
            adjoint, length, added = _back(own.program, form, *given)
            if not float(length) > 0:
                raise TooManySteps(
                    f"The pass backwards failed near t = {span[0]:.4g}. Give an earlier until, or "
                    "a lower rtol."
                )
            yield (later := point), adjoint, float(added)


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


def _equations(program: Program, constants: Constants, limits: Limits) -> Equations:
    return Equations(Switching(Setting(program, constants, limits)), [])


@Compiled
def _first(program: Program, constants: Constants, limits: Limits, t: Array, y: State) -> Point:
    return _equations(program, constants, limits).at(t, (y,))


@Compiled
def _step(
    program: Program, constants: Constants, limits: Limits, point: Point, t0: Any, t1: Any
) -> tuple[Point, jax.Array]:
    end, estimate = stabilised_step(_equations(program, constants, limits), t0, t1, point)
    error, size = norms([estimate, end.y])
    is_stable = (t1 - t0) * point.fastest_rate <= _SLACK * tableaus().reach[-1]
    return end, is_stable & (error <= _SLACK * limits.state_tolerance * size)


class _Reached(NamedTuple):
    ago: Array  # from the step's end
    wanted: Array  # the length of the next attempt
    a: Any
    slope: Any
    integral: Array  # of the noise
    attempts: Any


def _across_a_step(
    program: Program,
    form: Program | None,
    constants: Constants,
    of_noise: Constants,
    limits: Limits,
    span: Array,
    before: Point,
    after: Point,
    adjoint: State,
    length: Array,
    least: Array,
) -> tuple[State, jax.Array, Array]:
    """The adjoint, the length to try next, which is 0 after a failure, and the noise's integral."""
    switching, (t0, t1) = _equations(program, constants, limits).switching, span
    held, whole = switching.held(before.y[0], t1), t1 - t0
    rate = jnp.maximum(before.fastest_rate, after.fastest_rate)

    def state_at(ago: Array) -> State:
        return _cubic(ago / whole, -whole, after.y[0], before.y[0], after.slope[0], before.slope[0])

    def slope_at(ago: Array, a: Any) -> tuple[Any, Callable[[], None]]:
        pull = jax.vjp(lambda y: switching.rates(y, t1 - ago, held)[0], state_at(ago))[1]
        return pull(a[0]), lambda: None

    def noise_at(ago: Array, a: Any) -> Array:
        if form is None:
            return jnp.zeros(())
        return noise_rate(program, Noise(form, of_noise), state_at(ago), a[0], t1 - ago, held)

    def attempt(old: _Reached) -> _Reached:
        h = jnp.minimum(jnp.minimum(old.wanted, whole - old.ago), tableaus().reach[-1] / rate)
        a, slope, _, estimate = stages(slope_at, old.ago, h, rate, old.a, old.slope, None)
        error, size = norms([estimate, a])
        allowed = limits.state_tolerance * (size + least)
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


_back = Compiled(_across_a_step, static=2)


def _cubic(x: Array, h: Array, *values_and_slopes: Any) -> Any:
    """At this part of the way between two values, which lie h apart."""
    near, bend = x**2 * (3 - 2 * x), h * x * (1 - x)
    return jax.tree.map(
        lambda y0, y1, f0, f1: y0 + near * (y1 - y0) + bend * ((1 - x) * f0 - x * f1),
        *values_and_slopes,
    )
