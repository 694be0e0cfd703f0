"""The states along a solution, for passes backwards.

A solve keeps none of its states, so its steps are taken again. If they do not all fit in memory,
they are taken once more in each pass, from checkpoints.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.adjoint import Noise, steps_back
from eqgen.integrator.equations import Equations
from eqgen.integrator.problem import Array, Constants, Limits, State
from eqgen.integrator.reductions import norms
from eqgen.integrator.step import Point, Setting
from eqgen.integrator.stepper import stabilised_step
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import tableaus
from eqgen.parallel.stopping import checkpoint

_MOST_SPLITS = 2_000  # of the steps that are asked for at once
# So many steps share one call of compiled code, unless their states hold more numbers than this.
_AT_ONCE, _MOST_AT_ONCE = 8, 400_000
_SLACK = 4  # on the tolerance, so that a step which the solve accepted is not split


class TooManySteps(EqgenError):
    pass


class Path:
    """A solution at the ends of its steps. It keeps every state, or every so many."""

    def __init__(self, setting: Setting, t0: float, y0: State, stride: int = 1) -> None:
        self.setting, self.stride, self.times = setting, stride, [t0]
        self.end = _first(setting.program, setting.constants, setting.limits, np.array(t0), y0)
        self._kept = [self.end]
        self._at_once = _AT_ONCE if _AT_ONCE * sum(map(np.size, y0)) <= _MOST_AT_ONCE else 1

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
            found = _forwards(own.program, own.constants, own.limits, point, self._filled(some))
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
        form, more = noise or (None, None)
        for first in range(0, last, self._at_once):
            checkpoint()
            some = [some[-1], *itertools.islice(points, self._at_once)]
            steps = self._filled([*zip(times[first:], some, strict=False)])
            given = own.constants, more, own.limits, steps, adjoint, length, least
            found = _apart(steps_back(own.program, form, *given), len(some) - 1)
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


def _equations(program: Program, constants: Constants, limits: Limits) -> Equations:
    return Equations(Switching(Setting(program, constants, limits)))


@Compiled
def _first(program: Program, constants: Constants, limits: Limits, t: Array, y: State) -> Point:
    return _equations(program, constants, limits).at(t, (y,))


@Compiled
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
