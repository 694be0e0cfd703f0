"""The gradient of one number in the whole state at all earlier times, by one pass backwards.

The adjoint a obeys da/dt = -Jᵀ a, where J is the Jacobian along the solution. It has the same fast
rates as the solution, so it takes the same stabilised steps, with an error control of its own.
Between a solve's steps the solution is a cubic. The solve keeps none of its states, so its steps
are taken again, and once more in each pass, from checkpoints, if they do not all fit in memory.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.accuracy import step_factor
from eqgen.integrator.equations import Equations
from eqgen.integrator.integrate import compiled_for
from eqgen.integrator.problem import Array, Constants, Limits, State
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Point, Setting
from eqgen.integrator.stepper import stabilised_step, stages
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import tableaus
from eqgen.parallel.stopping import checkpoint

_MOST_ATTEMPTS = 10_000  # within one step of the solve
_MOST_SPLITS = 2_000  # of the steps that are asked for at once
# So many steps share one call of compiled code, unless their states hold more numbers than this.
_AT_ONCE, _MOST_AT_ONCE = 8, 400_000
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
        self.size = sum(map(np.size, y0))
        self.end = compiled_for(self.size, _first)(
            setting.program, setting.constants, setting.limits, np.array(t0), y0
        )
        self._kept = [self.end]
        self._at_once = _AT_ONCE if _AT_ONCE * self.size <= _MOST_AT_ONCE else 1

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
            for point, is_accurate in self._steps(self.end, [self.times[-1], *waiting[::-1]]):
                if not is_accurate:
                    waiting.append((self.times[-1] + waiting[-1]) / 2)
                    break
                self._kept += [point] * (len(self.times) % self.stride == 0)
                self.end = point
                self.times.append(waiting.pop())
            if (splits := splits + 1) > _MOST_SPLITS:
                raise TooManySteps(
                    f"A pass backwards from beyond t = {self.times[-1]:.4g} takes too many steps "
                    "at these rates. Give an earlier until, and no later times."
                )

    def _steps(self, point: Point, times: Sequence[float]) -> Iterator[tuple[Point, bool]]:
        """From the point at the first time: those at the others, and whether each is accurate."""
        own = self.setting
        for first in range(0, len(times) - 1, self._at_once):
            checkpoint()
            some = times[first : first + self._at_once + 1]
            found = compiled_for(self.size, _forwards)(
                own.program, own.constants, own.limits, point, self._filled(some)
            )
            for point, is_accurate in _apart(found, len(some) - 1):  # noqa: B020
                yield point, is_accurate

    def _filled(self, values: Sequence[Any]) -> Any:
        """Stacked, with the last one repeated up to a call's number of steps."""
        every = *values, *[values[-1]] * (self._at_once + 1 - len(values))
        return jax.tree.map(lambda *each: np.array(each), *every)

    def backwards(self, last: int) -> Iterator[Point]:
        """The point at each time, from the one with this number to the first."""
        for begins in range(last - last % self.stride, -1, -self.stride):
            first, ends = self._kept[begins // self.stride], min(begins + self.stride, last + 1)
            yield from reversed(
                [first, *(x for x, _ in self._steps(first, self.times[begins:ends]))]
            )

    def adjoints(
        self, last: int, at_end: Callable[[State], State], noise: Noise | None = None
    ) -> Iterator[tuple[Point, State, float]]:
        """At those points: the adjoint, and the integral of the noise up to the next time."""
        own, points, times = self.setting, self.backwards(last), self.times[last::-1]
        some = [next(points)]
        adjoint, length = at_end(some[0].y[0]), np.array(np.inf)
        least = own.limits.rtol * max(abs(np.asarray(part)).max(initial=0) for part in adjoint)
        yield some[0], adjoint, 0.0
        (form, more), backwards = noise or (None, None), compiled_for(self.size, _backwards, 2)
        for first in range(0, last, self._at_once):
            checkpoint()
            some = [some[-1], *itertools.islice(points, self._at_once)]
            steps = self._filled([*zip(times[first:], some, strict=False)])
            given = own.constants, more, own.limits, steps, adjoint, length, least
            found = _apart(backwards(own.program, form, *given), len(some) - 1)
            for point, (adjoint, length, added) in zip(some[1:], found, strict=True):  # noqa: B020
                if not length > 0:
                    raise TooManySteps(
                        f"The pass backwards failed before t = {times[first]:.4g}. Give an earlier "
                        "until, or a lower rtol."
                    )
                yield point, adjoint, float(added)


def _apart(stacked: Any, count: int) -> list[Any]:
    leaves, tree = jax.tree.flatten(stacked)
    leaves = [*map(np.asarray, leaves)]
    return [jax.tree.unflatten(tree, [leaf[i] for leaf in leaves]) for i in range(count)]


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
    return Equations(Switching(Setting(program, constants, limits)), {})


def _first(program: Program, constants: Constants, limits: Limits, t: Array, y: State) -> Point:
    return _equations(program, constants, limits).at(t, (y,))


def _forwards(
    program: Program, constants: Constants, limits: Limits, first: Point, times: Array
) -> Any:
    def step(point: Point, t0: Any, t1: Any) -> tuple[Point, jax.Array]:
        end, estimate = stabilised_step(_equations(program, constants, limits), t0, t1, point)
        error, size = norms([estimate, end.y])
        is_stable = (t1 - t0) * point.fastest_rate <= _SLACK * tableaus().reach[-1]
        return end, is_stable & (error <= _SLACK * limits.state_tolerance * size)

    def unless_empty(point: Point, span: Any) -> Any:
        found = jax.lax.cond(span[1] > span[0], step, lambda x, *_: (x, True), point, *span)
        return found[0], found

    return jax.lax.scan(unless_empty, first, (times[:-1], times[1:]))[1]


def _backwards(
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
    switching, noise = (
        _equations(program, constants, limits).switching,
        None if form is None else Noise(form, of_noise),
    )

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
