"""`solve`: check the input, integrate, and say what is wrong with the result."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.checks import Scalar, check_number, check_whole, concrete, is_traced, known, up_to
from eqgen.declare.case import checked_case
from eqgen.declare.model import Model, for_start, process_of
from eqgen.errors import EqgenError, warn
from eqgen.integrator.problem import FAILED, UNSETTLED
from eqgen.networks.degrees import Poisson
from eqgen.networks.start import Start
from eqgen.shares import Shares
from eqgen.solving.continuing import STAGES, case_after
from eqgen.solving.driven import check_path, check_settles
from eqgen.solving.misfits import misfits
from eqgen.solving.rates import bad_rate
from eqgen.solving.refining import run_refined
from eqgen.solving.resting import rests_unstably
from eqgen.solving.result import Result, repeatable, with_misfits
from eqgen.solving.run import run
from eqgen.solving.sizing import Sizing
from eqgen.solving.task import RTOL, STEPS_UNTIL, Task, usual_steps
from eqgen.systems.system import System, closed_of, system_for, with_flows

_MORE_STEPS = 3  # for flows and peaks, which are to be right all the way


def solve(
    system: System,
    start: Start | Result | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    until: Scalar | None = None,
    times: Any = None,
    rtol: float = RTOL,
    max_steps: int | None = None,
    throw: bool = True,
    progress: bool = True,
) -> Result:
    """Integrate to a steady state or to a given time, and return a `Result`.

    It works under jit, vmap and grad. A result that has not settled, rests on an unstable state,
    outgrew kmax or lost edges gives a warning.

    Arguments:
        system: What `derive` returned.
        start: A `Start`; the model's usual one if left out. Or an earlier `Result`, to go on from
            its whole state, with the clock back at 0.
        parameters: {name or Parameter: value}. Those left out have their defaults.
        until: The time at which to stop. Left out, it goes on to a steady state, past the last
            change of any rate in time.
        times: When to report the trajectory; by default at 501 times that follow the solver's
            steps.
        rtol: About the error of the final shares, from 1e-12 to 1e-2. With `until` or `times`, it
            is that of each share in proportion to itself.
        max_steps: After so many steps, rejected ones included, the result is unsettled: 2,000, or
            20,000 with `until`, with rates that switch or read the time, or while it oscillates.
            It is 8,000 under covariance, and under degree-pa if edges change. Each entry of a
            schedule adds 30. These grow as the fifth root of 1e-4 / rtol.
        throw: Whether a failed solve raises. If not, it warns.
        progress: Whether a long solve shows its progress on standard error.
    """
    task = checked_task(system_for(system, start), start, parameters, until)
    return solved(with_options(task, times, rtol, max_steps, progress), throw)


def with_options(task: Task, times: Any, rtol: float, max_steps: Any, progress: bool) -> Task:
    check_number("rtol", rtol, 1e-12, 1e-2)
    steps = usual_steps(closed_of(task.system), task.until, rtol)
    steps = steps if max_steps is None else check_whole("max_steps", max_steps, low=1)
    times = _checked_times(times, task.until)
    task = dataclasses.replace(task, times=times, rtol=rtol, max_steps=steps, progress=progress)
    if max_steps is None:
        task = dataclasses.replace(task, most_if_oscillating=STEPS_UNTIL, finishes=True)
    return task


def solved(task: Task, throw: bool = True) -> Result:
    """With all the warnings of `solve`."""
    system, times = task.system, task.times
    result, doubts = run_refined(task)
    stages = STAGES.get(result, ())
    found = () if task.earlier else (*misfits(system, task.case), *doubts)
    for message in found:
        warn(message)
    if concrete(result.time) is None:
        result = _reporting_later(result, task)
    else:
        if not is_traced(result.state) and not is_traced(times) and rests_unstably(result):
            result = dataclasses.replace(result, _rests_unstably=True)
        _report(jax.tree.map(known, result), throw)
    result = with_misfits(result, found, task.earlier)
    if stages:
        STAGES[result] = stages
    return repeatable(result, _Repeat(task))


def solve_quietly(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    until: Scalar | None = None,
) -> Result:
    """`solve` for the final shares, and without warnings: they are the result's `problems`."""
    task = checked_task(system, start, parameters, until)
    task = dataclasses.replace(task, shares_only=True, finishes=True)
    result, doubts = run_refined(task)
    found = (*misfits(system, task.case), *doubts)
    return repeatable(with_misfits(result, found), _Repeat(task))


@dataclasses.dataclass(frozen=True)
class _Repeat:
    """A solve once more on its result's grid, for what only some users read."""

    task: Task
    known: dict[str, Result] = dataclasses.field(default_factory=dict)

    @property
    def rtol(self) -> float:
        return self.task.rtol

    def __call__(self, purpose: str, first: Result) -> Result:
        if purpose in self.known:
            return self.known[purpose]
        task = dataclasses.replace(
            self.task,
            case=dataclasses.replace(self.task.case, process=process_of(first.system.model)),
            system=with_flows(first.system) if purpose == "flows" else first.system,
            times=jax.lax.stop_gradient(first.times) if is_traced(first.times) else first.times,
            follows_closely=purpose == "peaks",
            max_steps=_MORE_STEPS * self.task.max_steps,
        )
        if purpose == "peaks":
            task = dataclasses.replace(task, times=np.zeros(1))
        result = run(task)
        if concrete(result.time) is None:
            return _reporting_later(result, task)
        status, was = (int(known(each.status_code)) for each in (result, first))
        if status in (UNSETTLED, FAILED) and status != was:
            raise EqgenError(
                f"The solve for the {purpose} did not reach its end. Give an earlier until, or "
                "raise max_steps."
            )
        self.known[purpose] = result
        return result


def why_slow(
    model: Model, closure: str, kmax: int | None, start: Start | None, parameters: Any
) -> str | None:
    """Why a solve would take long or not fit, without beginning it."""
    model = for_start(model, start)
    task = Task(System(model, closure, kmax, False), checked_case(model, start, parameters))
    try:
        return Sizing().why_slow(task)
    except EqgenError:  # the solve itself will say that, and at once
        return None


def checked_task(
    system: System,
    start: Start | Result | None,
    parameters: Mapping[Any, Scalar] | None,
    until: Scalar | None,
) -> Task:
    closed = closed_of(system)
    _checked_times(None, until)
    steps = usual_steps(closed, until)
    if isinstance(start, Result):
        case = case_after(system, start, parameters)
        return Task(system, case, until, max_steps=steps, earlier=start)
    return Task(system, checked_case(system.model, start, parameters), until, max_steps=steps)


def _checked_times(times: Any, until: Scalar | None) -> Any:
    if until is not None:
        check_number("until", until, low=0)
    if times is None or is_traced(times):
        return times
    try:
        checked = np.array(times, float)
    except (TypeError, ValueError):
        checked = np.array(np.nan)
    if checked.ndim != 1 or not np.all(np.isfinite(checked) & (checked >= 0)):
        raise EqgenError("times must be a list of finite times from 0 on.")
    return up_to(until, times)


def _report(result: Result, throw: bool) -> None:
    for kind, message in result.problems.items():
        if kind == "failed" and throw:
            raise EqgenError(message)
        warn(message)


def _reporting_later(result: Result, task: Task) -> Result:
    """Under jit or vmap the checks wait for the values. They cannot raise, so they give NaN."""
    system = result.system

    def check(*arguments: Any) -> np.ndarray:
        summary, values, shares, mean_degree, until = jax.tree.map(known, arguments)
        try:
            network = task.case.start.network
            network = Poisson(mean_degree) if isinstance(network, Poisson) else network
            start = Start(network, shares, rest=task.case.start.rest)
            case = checked_task(system, start, values, until).case
            if problem := bad_rate(case, system.degrees):
                raise EqgenError(problem)
            if until is None:
                check_settles(case)
            check_path(case, summary, task.rtol)
            _report(summary, throw=True)
        except EqgenError as error:
            warn(f"{error} The result is NaN.")
            return np.array(np.nan)
        return np.array(1.0)

    summary = dataclasses.replace(result, times=None, state=None, trajectory=Shares(), _flows=None)
    start, values = task.case.start, dict(task.case.values)
    arguments = (summary, values, start.shares, start.network.mean_degree, task.until)
    factor = jax.pure_callback(
        check,
        jax.ShapeDtypeStruct((), jnp.float64),
        *jax.lax.stop_gradient(arguments),
        vmap_method="sequential",
    )
    fields = ("final", "trajectory", "degree_distribution", "state", "_flows")
    checked = {name: jax.tree.map(lambda x: factor * x, getattr(result, name)) for name in fields}
    status = jnp.where(jnp.isnan(factor), FAILED, result.status_code)
    return dataclasses.replace(result, status_code=status, **checked)
