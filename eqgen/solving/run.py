"""One integration of a task, on the degrees that its system holds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from eqgen.checks import is_traced
from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.integrator.clock import Clock
from eqgen.integrator.differentiable import Stage, carried_over, differentiable
from eqgen.integrator.integrate import integrate
from eqgen.integrator.problem import UNSETTLED, Array, Problem, Solution
from eqgen.integrator.step import Setting
from eqgen.parallel.memory import reserved
from eqgen.precision import EMPTY
from eqgen.progress import working
from eqgen.solving.continuing import STAGES, sources
from eqgen.solving.reading import keeps_oscillating, read, returns_from_trough
from eqgen.solving.result import Result
from eqgen.solving.task import Task
from eqgen.systems.system import closed_of, layout_of


def run(task: Task) -> Result:
    program, inputs = closed_of(task.system).program, task.inputs
    with _running(task):
        problem = _problem(task)
        if not any(map(is_traced, (*inputs, task.until, *problem.carried))):
            return _watched(task, problem, np.array(inputs, float))
        rests = slice(len(task.case.values) + int(problem.rest), -1, len(program.states))
        inputs[rests] = jax.lax.stop_gradient(inputs[rests])
        before = STAGES.get(task.earlier, ()) if task.earlier else ()
        if before:
            problem = problem._replace(carried=jax.lax.stop_gradient(problem.carried))
        stages = (*before, Stage(problem, tuple(inputs), _sources(task), program, task.max_steps))
        result = read(task, *differentiable(stages))
        STAGES[result] = stages
        return result


def _watched(task: Task, problem: Problem, inputs: np.ndarray) -> Result:
    """With known values, a solve can end on a cycle, go on implicitly, or be made again."""
    program, most = closed_of(task.system).program, max(task.max_steps, task.most_if_oscillating)
    last = 0.0 if task.times is None or is_traced(task.times) else np.max(task.times, initial=0.0)

    def is_enough(solution: Solution) -> bool:
        values, _, facts = solution
        if not keeps_oscillating(task, values, facts):
            return bool(facts.attempts >= task.max_steps)
        may_end = task.until is None and facts.times[facts.steps] >= last
        if may_end and program.timing.whole_breakpoints:  # a cycle may end with what drives it
            halfway = facts.times[facts.steps // 2]
            may_end = _is_endless(program, problem, inputs, values.state, halfway)
        return bool(may_end and read(replace(task, times=None), values, facts).cycle)

    solution = integrate(program, most, problem, inputs, (), is_enough)
    if is_traced(solution.facts.steps):
        return read(task, solution.values, solution.facts)
    if _is_to_finish(task, solution):
        from eqgen.solving.finishing import finished  # SciPy takes long to import

        solution = finished(task, solution) or solution
    values, _, facts = solution
    if not returns_from_trough(task, values, facts):
        return read(task, values, facts)
    if task.floor > EMPTY:
        deeper = replace(task, follows_deep_troughs=True, max_steps=most)
        return _watched(deeper, problem._replace(limits=deeper.limits()), inputs)
    result = read(task, values, facts)
    return replace(result, status_code=np.int64(UNSETTLED), cycle=None, _lost_a_share=True)


@Compiled
def _is_endless(program: Program, problem: Problem, inputs: Any, flat: Any, t: Any) -> jax.Array:
    constants = program.constants(problem.tables, inputs[: len(program.parameters)])
    setting = Setting(program, constants, problem.limits)
    return Clock(setting, program.call("unpack", flat, constants)).is_endless(t)


def _is_to_finish(task: Task, solution: Solution) -> bool:
    """Implicit steps know no clock and no switch, and are wasted on a kmax that is to grow."""
    closed, (values, _, facts) = closed_of(task.system), solution
    is_plain = not (closed.process.reads_time or closed.program.timing.is_eventful)
    outgrown = np.isfinite(task.most_at_kmax) and facts.kmax_mass > task.kmax_mass
    is_stuck = facts.status == UNSETTLED and not keeps_oscillating(task, values, facts)
    return bool(task.finishes and is_plain and is_stuck and not outgrown)


def run_with_derivatives(
    task: Task, directions: Sequence[Sequence[float | None]]
) -> tuple[Result, Solution]:
    """A direction is a change in each of the task's inputs, or None for one that stays."""
    program, inputs = closed_of(task.system).program, np.array(task.inputs, float)
    changes = jax.tree.map(np.float64, tuple(map(tuple, directions)))
    with _running(task):
        solution = jax.device_get(
            integrate(program, task.max_steps, _problem(task), inputs, changes)
        )
    return read(task, solution.values, solution.facts), solution


def run_from(task: Task, state: Array, *changes: Array) -> tuple[Result, Solution]:
    """From a flat state in place of the task's start, with the derivative in each change of it."""
    program, inputs = closed_of(task.system).program, np.array(task.inputs, float)
    problem = _problem(task)._replace(beginning=None, carried=(state, *changes))
    directions = ((None,) * len(inputs),) * len(changes)
    with _running(task):
        solution = integrate(program, task.max_steps, problem, inputs, directions)
    return read(task, solution.values, solution.facts), solution


@contextmanager
def _running(task: Task) -> Iterator[None]:
    """Hold the memory that the task needs, and say what is going on if that takes long."""
    layout = layout_of(task.system)
    size = f" at kmax = {layout.degrees[-1]}" if layout.degrees else ""
    label = f"solving {layout.closed.title}{size}"
    with reserved(layout.memory), working(label, task.progress, in_logs=True):
        yield


def _problem(task: Task) -> Problem:
    layout, start, states = layout_of(task.system), task.case.start, task.case.process.states
    shares = start.shares
    fixed = [
        i
        for i, state in enumerate(states)
        if not any(map(is_traced, jax.tree.leaves(shares.get(state))))
    ]
    left_out = [i for i in fixed if states[i] not in shares and start.rest in (None, states[i])]
    rest = np.array((left_out or fixed or [0])[-1])
    if task.earlier is None:
        return Problem(layout.tables, layout.beginning(task.case), rest, task.limits())
    state = carried_over(task.earlier.state, _sources(task))
    return Problem(layout.tables, None, rest, task.limits(), (state,))


def _sources(task: Task) -> np.ndarray | None:
    return sources(layout_of(task.earlier.system), layout_of(task.system)) if task.earlier else None
