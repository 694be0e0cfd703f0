"""The stepper and the controller as diffrax runs them. No other file knows diffrax's names.

What diffrax calls `y` is a `Point`. So the controller sees the slopes at both ends of a step.
"""

import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox.internal
import jax
import jax.numpy as jnp

from eqgen.integrator.controller import Plan, decide
from eqgen.integrator.equations import Equations
from eqgen.integrator.flows import flows_at
from eqgen.integrator.problem import States
from eqgen.integrator.step import Point, Setting, Step, of_each
from eqgen.integrator.stepper import stabilised_step


class Steps(NamedTuple):
    times: jax.Array  # of the start and each accepted step, then infinite
    tallies: jax.Array  # at those, then 0
    flows: jax.Array | None  # likewise
    accepted: jax.Array
    attempts: jax.Array
    last: Point
    plan: Plan


def take_steps(equations: Equations, y: States, plan: Plan, room: int) -> Steps:
    """The plan's opening step, and at most `room` attempts after it."""
    setting, rows = equations.switching.setting, len(of_each(lambda state: 0.0, y))
    tallies, zero = jnp.zeros((rows, 2, len(plan.peaks))), jnp.zeros(())
    unknown = Point(y, jax.tree.map(jnp.zeros_like, y), tallies, zero, jnp.zeros(rows), zero)

    def saved(t: Any, point: Point, args: Any) -> tuple[jax.Array, jax.Array | None]:
        return point.tallies, flows_at(point) if setting.program.flows else None

    each = diffrax.SubSaveAt(steps=True, fn=saved)
    # diffrax traces a step three times. Under jit, the later two reuse the first.
    solved = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, point, args: point._replace(y=point.slope)),
        _Solver(jax.jit(functools.partial(stabilised_step, equations))),
        t0=plan.end,
        t1=math.inf,  # the controller ends the solve
        dt0=None,
        y0=unknown,
        stepsize_controller=_Controller(jax.jit(functools.partial(decide)), setting, plan),
        saveat=diffrax.SaveAt(subs=[each, diffrax.SubSaveAt(t1=True)], controller_state=True),
        adjoint=_Endless(),
        max_steps=room + 1,
        throw=False,
    )
    assert solved.ts is not None and solved.ys is not None
    times, (recorded, last), stats = solved.ts[0], solved.ys, solved.stats
    is_past = jnp.isinf(times)[:, None, None, None]
    tallies, flows = jax.tree.map(lambda each: jnp.where(is_past, 0, each), recorded)
    return Steps(
        times,
        tallies,
        flows,
        stats["num_accepted_steps"] - 1,
        stats["num_steps"] - 1,
        jax.tree.map(lambda saved: saved[0], last),
        solved.controller_state,
    )


class _Endless(diffrax.ForwardMode):
    """diffrax's loop, without its margin before the end, which an infinite end has no use for.

    It finds that margin by a hundred calls of `prevbefore`, which are a third of a compilation.
    """

    @property
    def _loop(self) -> Callable[..., Any]:
        loop = super()._loop
        helpers = SimpleNamespace(**vars(equinox.internal) | {"prevbefore": lambda t: t})
        return FunctionType(loop.__code__, loop.__globals__ | {"eqxi": helpers})


class _Solver(diffrax.AbstractAdaptiveSolver):
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    take: Callable[[jax.Array, jax.Array, Point], tuple[Point, States]]

    def order(self, terms: Any) -> int:
        return 4

    def init(self, *_: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, *_: Any) -> Any:
        y1, estimate = self.take(t0, t1, y0)
        return y1, estimate, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class _Controller(diffrax.AbstractStepSizeController):
    decide: Callable[[Step, Plan], tuple[jax.Array, Plan]]
    setting: Setting
    first: Plan

    def wrap(self, direction: Any) -> "_Controller":
        return self

    def init(self, *_: Any) -> Any:
        return self.first.end, self.first

    def adapt_step_size(self, *given: Any) -> Any:
        t0, t1, before, after, _, estimate, _, plan = given
        keep, plan = self.decide(Step(self.setting, t0, t1, before, after, estimate), plan)
        results = diffrax.RESULTS
        result = results.where(plan.attempts_left > 0, results.successful, results.event_occurred)
        return keep, jnp.where(keep, t1, t0), plan.end, False, plan, result
