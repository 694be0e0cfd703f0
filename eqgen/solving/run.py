"""One integration of a task, on the degrees that its system holds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.checks import is_traced
from eqgen.integrator.differentiable import differentiable
from eqgen.integrator.integrate import Problem, integrate, is_long
from eqgen.integrator.progress import display
from eqgen.parallel.memory import reserved
from eqgen.solving.reading import read, read_derivative
from eqgen.solving.result import Result
from eqgen.solving.task import Task
from eqgen.systems.system import closed_of, layout_of


def run(task: Task) -> Result:
    program, inputs = closed_of(task.system).program, task.inputs
    with _running(task) as ticket:
        problem = _problem(task, ticket)
        if any(map(is_traced, (*inputs, task.until))):
            rest = len(task.case.values) + int(problem.rest)
            inputs[rest] = jax.lax.stop_gradient(inputs[rest])
            arrays = tuple(jnp.asarray(x, float) for x in inputs)
            values, facts = differentiable(program, task.max_steps, problem, arrays)
        else:
            numbers = np.array(inputs, float)
            values, _, facts = integrate(program, task.max_steps, problem, numbers, ())
        return read(task, values, facts)


def run_with_derivative(task: Task, direction: Sequence[float]) -> tuple[Result, dict[Any, float]]:
    """Also the derivative of the final shares, and under the key None of the activity.

    `direction` is the change in each of the task's inputs. All directions share one compilation.
    """
    program, inputs = closed_of(task.system).program, np.array(task.inputs, float)
    directions = (tuple(np.array(change, float) for change in direction),)
    with _running(task) as ticket:
        solution = integrate(program, task.max_steps, _problem(task, ticket), inputs, directions)
        values, (derivative,), facts = jax.device_get(solution)
    return read(task, values, facts), read_derivative(task.system, values, derivative, facts)


@contextmanager
def _running(task: Task) -> Iterator[int]:
    """Hold the memory that the task needs, and give the ticket of its progress display."""
    closed, layout = closed_of(task.system), layout_of(task.system)
    shown = task.progress and is_long(closed.program, layout.tables)
    with reserved(layout.memory), display(closed.title, shown) as ticket:
        yield ticket


def _problem(task: Task, ticket: int) -> Problem:
    layout, shares, states = (
        layout_of(task.system),
        task.case.start.shares,
        task.case.process.states,
    )
    fixed = [i for i, state in enumerate(states) if not is_traced(shares.get(state))]
    left_out = [i for i in fixed if states[i] not in shares]
    rest = np.array((left_out or fixed or [0])[-1])
    return Problem(layout.tables, layout.beginning(task.case), rest, task.limits(ticket))
