"""The variance between runs of any share at any time, from one pass backwards for each.

All variances here are multiplied by the number of nodes, and so do not depend on it.
"""

import functools
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from eqgen.analysis.observing import Observed, check_no_unforeseen_jumps
from eqgen.checks import check_whole
from eqgen.closures.noise import noise_of
from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.declare.model import process_of
from eqgen.errors import EqgenError
from eqgen.integrator.adjoint import Noise, noise_rate
from eqgen.integrator.path import Path, TooManySteps
from eqgen.integrator.problem import Array, Constants, State
from eqgen.integrator.step import Point, Setting
from eqgen.networks.graph import Graph
from eqgen.parallel.memory import allowance
from eqgen.solving.result import Result, path_of
from eqgen.solving.task import Task
from eqgen.systems.closed import Closed
from eqgen.systems.start_variance import StartVariance
from eqgen.systems.system import closed_of, layout_of

_MOST_DOUBLINGS, _PUSHES = 40, 3
_UNSEEN = 0.01  # as the variance of a number of nodes
# The steps of a doubling, as parts of its end. Most variance arises just before that.
_DOUBLING = 1 - np.append(0.5 ** np.arange(1, 9), 0)


class Pass(NamedTuple):
    variance: float
    added: np.ndarray  # by the events of each step
    kept: dict[int, tuple[Point, State]]  # with the adjoint, at some of the steps


def check_has_noise(task: Task, what: str) -> None:
    closed = closed_of(task.system)
    closed.process.check_no_turnover(what, "Take it from the runs of eqgen.sim.")
    if noise_of(closed.closure) is None:
        raise EqgenError(
            f"{what} needs the closure ame or degree-pa, and not {closed.closure.name}. Or take it "
            "from the runs of eqgen.sim."
        )
    if task.earlier or task.case.is_partly_placed:
        raise EqgenError(
            f"{what} needs a Start whose states are all drawn or all placed. It cannot go on from "
            "an earlier result: change rates with a schedule."
        )
    check_no_unforeseen_jumps(closed, what)


def checked_nodes(nodes: int | None, task: Task) -> int:
    if not isinstance(graph := task.case.start.network, Graph):
        if nodes is None:
            raise EqgenError("The spread depends on the size. Give nodes (--nodes), such as 1000.")
        return check_whole("nodes", nodes, low=2)
    if nodes is not None and nodes != len(graph.nodes):
        raise EqgenError(f"The graph has {len(graph.nodes):,} nodes, not {nodes}. Leave nodes out.")
    return len(graph.nodes)


class Variances:
    """Along a result that has kept its steps. The path also passes through the given times."""

    def __init__(self, task: Task, result: Result, times: Any = ()) -> None:
        layout, case = layout_of(result.system), task.case
        case = replace(case, process=process_of(result.system.model))
        closed, inputs = layout.closed, np.array(task.inputs, float)
        self.result, self.program, self.rtol = result, closed.program, task.rtol
        y0, constants = _start(self.program, layout.tables, layout.beginning(case), inputs)
        with_noise = noise_of(closed.closure)
        assert with_noise  # see check_has_noise
        form = Closed(closed.process, with_noise).program
        tables = form.tables(layout.rows, layout.points)
        self.noise = Noise(form, _constants(form, tables, inputs))
        self._of_start = None
        if case.positions is None:
            self._of_start = StartVariance(layout, case, _flat(y0))
        steps, setting = path_of(result), Setting(self.program, constants, task.limits())
        self.own_steps = np.asarray(steps.times[: steps.count + 1])
        every = np.union1d(self.own_steps, times)
        self.path = Path.through(setting, y0, every, allowance() // 8)
        self.last_step = self.step_at(self.own_steps[-1])  # of the solve: the path may go on

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """[step, state], up to the solve's end."""
        points = self.path.backwards(self.last_step)
        return np.array([np.asarray(x.tallies)[0, 0, : len(self.program.states)] for x in points])[
            ::-1
        ]

    def observed(self, name: str) -> Observed:
        return Observed(self.result, name, self.path.setting.constants)

    def step_at(self, time: float) -> int:
        return int(np.searchsorted(self.path.times, time))

    def at(self, name: str, last: int) -> Pass:
        """At the path's time with this number."""
        added, kept = np.zeros(last + 1), {}
        each = self.path.adjoints(last, self.observed(name).gradient, self.noise)
        for step, (point, adjoint, added[step]) in zip(range(last, -1, -1), each, strict=True):
            if step % self.path.stride == 0 or step == last:
                kept[step] = point, adjoint
        of_start = self._of_start(_flat(adjoint)) if self._of_start else 0.0
        return Pass(max(of_start + added.sum(), 0.0), added, kept)

    def in_the_end(self, name: str, nodes: int) -> Pass:
        """The time doubles until the events of its first half no longer count at its end.

        The variance is infinite if the spread passes the whole range of the share first.
        """
        step = self.last_step
        found, time = self.at(name, step), self.path.times[step]
        time = time or 1 / (float(found.kept[step][0].fastest_rate) or 1)
        unit = 1.0  # what the whole population adds: an output may have any
        if name in self.result.system.model.outputs:
            unit = float(abs(_flat(found.kept[step][1])).max())
        most, before = nodes * max(float(self.result.final[name]), unit, 1, key=abs) ** 2, -np.inf
        for _ in range(_MOST_DOUBLINGS):
            step = max(kept for kept in found.kept if kept <= step)
            to_come = self._rate_and_push(*found.kept[step], self.path.times[step])[0] * time
            # A share that has died out to within rtol has about that variance. So has one that
            # is only rare, but its variance does not fall.
            least = self.rtol if found.variance < before else min(self.rtol, _UNSEEN / nodes)
            if to_come <= self.rtol * found.variance + least * min(unit, 1) ** 2:
                return found
            if found.variance > most:
                break
            step, time, before = len(found.added) - 1, 2 * time, found.variance
            try:
                self.path.extend(time * _DOUBLING)
                found = self.at(name, self.step_at(time))
            except TooManySteps:
                break
        return found._replace(variance=np.inf)

    def _rate_and_push(self, point: Point, adjoint: State, time: float) -> tuple[float, State]:
        given = self.noise.constants, point.y[0], adjoint, np.array(time)
        rate, push = _noise(self.program, self.noise.program, *given)
        return float(rate), push

    def likeliest_pushes(self, found: Pass) -> dict[int, State]:
        """By step: the likeliest run of luck that moves the share by the variance from the events.

        It pushes along D a all the way. Here that is gathered into a few equal parts.
        """
        so_far, pushes = np.cumsum(found.added), {}
        middles = np.searchsorted(so_far, (np.arange(_PUSHES) + 0.5) / _PUSHES * so_far[-1])
        steps = [min((x for x in found.kept if x > step), default=0) for step in middles]
        for step, parts in Counter(steps).items():
            rate, push = self._rate_and_push(*found.kept[step], self.path.times[step])
            factor = parts / _PUSHES * so_far[-1] / rate if rate > 0 else 0.0
            pushes[step] = tuple(factor * np.asarray(part) for part in push)
        return pushes

    def pushed(self, found: Pass, pushes: dict[int, State], size: float, last: int) -> State | None:
        """The state at the last step after these pushes; None if it cannot be followed there."""
        steps, times = sorted(pushes), self.path.times
        y = found.kept[steps[0]][0].y[0]
        for step, following in zip(steps, [*steps[1:], last], strict=True):
            y = tuple(np.asarray(a) + size * b for a, b in zip(y, pushes[step], strict=True))
            path = Path(self.path.setting, times[step], y, len(times))
            try:
                path.extend(times[step : following + 1])
            except TooManySteps:
                return None
            y = path.end.y[0]
        return y


def _flat(state: State) -> np.ndarray:
    return np.concatenate([np.asarray(part).ravel() for part in state])


@Compiled
def _start(program: Program, tables: Any, beginning: Any, inputs: Array) -> Any:
    count = len(program.parameters)
    y0 = beginning.state(program.unknowns, inputs[count:-1], inputs[-1], program.is_stacked)
    return tuple(1.0 * part for part in y0), program.constants(tables, inputs[:count])


@Compiled
def _constants(program: Program, tables: Any, inputs: Array) -> Constants:
    return program.constants(tables, inputs[: len(program.parameters)])


@functools.partial(Compiled, static=2)
def _noise(
    program: Program, form: Program, constants: Constants, y: State, a: State, t: Array
) -> Any:
    """The noise aᵀ D a, and D a."""
    noise = Noise(form, constants)
    rate, twice = jax.value_and_grad(lambda a: noise_rate(program, noise, y, a, t, None))(a)
    return rate, jax.tree.map(lambda x: x / 2, twice)
