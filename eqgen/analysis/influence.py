"""`influence`: what each node's initial state does to one final number."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.analysis.observing import Observed, check_no_unforeseen_jumps
from eqgen.checks import Scalar, check_number, concrete, is_traced
from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.errors import EqgenError, unknown, warn
from eqgen.integrator.path import Path
from eqgen.integrator.problem import Array, stand_in
from eqgen.integrator.step import Setting
from eqgen.jax_internals import is_tracing
from eqgen.networks.start import Start
from eqgen.parallel.memory import allowance
from eqgen.progress import working
from eqgen.shares import share_name
from eqgen.solving.driven import check_path
from eqgen.solving.misfits import misfits
from eqgen.solving.result import Result, path_of
from eqgen.solving.run import run_from
from eqgen.solving.sizing import Sizing
from eqgen.solving.solve import checked_task
from eqgen.solving.task import RTOL, usual_steps
from eqgen.systems.by_node import OnGraph, independent
from eqgen.systems.closed import Closed
from eqgen.systems.system import System, closed_of, layout_of, system_for

if TYPE_CHECKING:
    import pandas as pd

_AGREEMENT = 100  # times rtol, between the passes forwards and backwards


def influence(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    observe: str,
    moved_to: str,
    until: float | None = None,
    rtol: float = RTOL,
    progress: bool = True,
) -> "pd.Series":
    """For each node, the change in a final share if that node alone starts in another state.

    It is a pandas Series under the graph's own names. Each value is the derivative in the node's
    chance of being moved, so the changes from several nodes do not simply add up.

    Arguments:
        system: What `derive` returned for "graph-pa".
        start, parameters, until, rtol, progress: As in `solve`, but not from an earlier result.
        observe: The share or output.
        moved_to: The node's new initial state.
    """
    system = system_for(system, start)
    closed, states = closed_of(system), system.model.states
    _check_takes(closed, start)
    name = share_name(observe, system.share_names)
    if moved_to not in states:
        raise unknown("state", moved_to, states, system.model.name)
    check_number("rtol", rtol, 1e-12, 1e-2)
    task = checked_task(system, start, parameters, until)
    if any(map(is_traced, (*task.inputs, until))) or is_tracing():
        raise EqgenError("influence does not work under jit, vmap or grad. Call it outside.")
    steps = usual_steps(closed, until, rtol)
    task = Sizing().on_grid(replace(task, rtol=rtol, max_steps=steps, progress=progress))
    layout, program, limits = layout_of(task.system), closed.program, task.limits()
    assert layout.graph

    beginning, inputs = layout.beginning(task.case), np.array(task.inputs, float)
    given = beginning, inputs, np.eye(len(states))[states.index(moved_to)], stand_in(limits)
    y0, change, constants = _start(program, layout.tables, *given)
    # Without an end, the solve follows all the moves together, and lasts until their effects end.
    moves = [program.module.pack(change)] * (until is None)
    result, solution = run_from(task, program.module.pack(y0), *moves)
    _check_ended(result, moved_to)
    if path_of(result) is not None:
        check_path(task.case, result, rtol)

    gradient = Observed(result, name, constants).gradient
    times = np.asarray(solution.facts.times[: solution.facts.steps + 1])
    with working(f"the influence of each node in {closed.title}", progress, in_logs=True):
        path = Path.through(Setting(program, constants, limits), y0, times, allowance() // 8)
        ((_, adjoint, _),) = deque(path.adjoints(len(path.times) - 1, gradient), maxlen=1)
    found = np.asarray(_by_node(program, layout.tables, *given, adjoint))

    doubts = [*misfits(system, task.case), *result.problems.values()]
    for forwards in solution.derivatives:
        together = float(program.module.pack(gradient(path.end.y[0])) @ forwards.state)
        gap = abs(found.sum() - together) / max(abs(found).sum(), 1 / len(found))
        if gap > _AGREEMENT * rtol:
            doubts.append(f"The influences may be off by {gap:.1%} of their size. Lower rtol.")
    if name in states and abs(found).max() > 1 + _AGREEMENT * rtol:
        doubts.append(
            f"One node's move to {moved_to} is no small change here: to first order it moves "
            f"{name} by {abs(found).max():.3g}, and a share cannot. Only the order of the nodes "
            "may mean something. Start with more nodes in that state, or give an earlier until."
        )
    for doubt in doubts:
        warn(doubt)
    return layout.graph.table(found[:, None], [name])[name]


def _check_takes(closed: Closed, start: Any) -> None:
    if not closed.traits.is_on_graph:
        raise EqgenError(
            f"The closure {closed.closure.name} does not follow single nodes, so it knows nothing "
            "of their influence. Use graph-pa."
        )
    if isinstance(start, Result):
        raise EqgenError("influence needs a Start, and cannot go on from an earlier result.")
    check_no_unforeseen_jumps(closed, "influence")


def _check_ended(result: Result, moved_to: str) -> None:
    if result.status == "failed":
        raise EqgenError(result.problems["failed"])
    if result.status == "unsettled":
        raise EqgenError(
            f"The effect of moving a node to {moved_to} had not ended by t = "
            f"{concrete(result.time):.4g}. If one such node can start an outbreak, its effect is "
            "not small: give a start that has some already. Or give an until."
        )


def _chances(
    program: Program, beginning: OnGraph, inputs: Array, target: Array, least: Array
) -> tuple[jax.Array, Array]:
    """Each node's chances, and their change. An absent state's ratios would be 0/0."""
    chances = beginning.placed.chances(inputs[len(program.parameters) : -1], len(program.states))
    return jnp.maximum(chances, least), target - chances


@Compiled
def _start(program: Program, tables: Any, beginning: OnGraph, inputs: Array, *move: Any) -> Any:
    chances, change = _chances(program, beginning, inputs, *move)
    both = jax.jvp(lambda x: independent(program.unknowns, beginning.tail, x), [chances], [change])
    return *both, program.constants(tables, inputs[: len(program.parameters)])


@Compiled
def _by_node(program: Program, tables: Any, beginning: OnGraph, inputs: Array, *more: Any) -> Any:
    *move, adjoint = more
    chances, change = _chances(program, beginning, inputs, *move)
    pull = jax.vjp(lambda x: independent(program.unknowns, beginning.tail, x), chances)[1]
    return (pull(adjoint)[0] * change).sum(1)
