"""`spread`: the standard deviation between runs of a finite population, from the equations."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from eqgen.analysis.spread_doubts import bend, few_nodes, kink, reach_of_bounds
from eqgen.analysis.variance import Pass, Variances, check_has_noise, checked_nodes
from eqgen.checks import Scalar, is_traced
from eqgen.errors import EqgenError, warn
from eqgen.jax_internals import is_tracing
from eqgen.networks.start import Start
from eqgen.progress import working
from eqgen.shares import Shares, Value
from eqgen.solving.result import Result
from eqgen.solving.sizing import Sizing
from eqgen.solving.solve import checked_task, solved, with_options
from eqgen.solving.steady_state import is_frozen
from eqgen.solving.task import RTOL, Task
from eqgen.systems.system import System, closed_of, system_for

_USUAL_TIMES = 26
_GONE = 0.01  # nodes: a state that is expected to have fewer has died out in nearly every run


class OnDemand(Mapping[str, Value], Generic[Value]):
    """By share. Each value takes its own passes backwards, so it is found when first read."""

    def __init__(self, names: Any, find: Callable[[str], Value]) -> None:
        self._names, self._find = Shares((name, name) for name in names), functools.cache(find)

    def __getitem__(self, name: str) -> Value:
        return self._find(self._names[name])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, eq=False, repr=False)
class Spread:
    """What `spread` returns. Each share or output is computed when it is first read.

    Fields:
        final: The standard deviation between runs of each share at the end.
        times: The times of the trajectory.
        trajectory: That of each share at those times.
        nodes: The number of nodes.
        result: The solve, whose shares are the means of the runs.
    """

    final: Mapping[str, float]
    times: np.ndarray
    trajectory: Mapping[str, np.ndarray]
    nodes: int
    result: Result

    def __repr__(self) -> str:
        model = self.result.system.model
        names = [*model.states, *model.outputs]
        width = max(map(len, names))
        means = {name: round(float(self.result.final[name]), 5) + 0 for name in names}
        lines = (f"  {x:{width}}  {means[x]:.5f} ± {self.final[x]:.5f}" for x in names)
        title = closed_of(self.result.system).title
        return "\n".join([f"{title}: the spread between runs on {self.nodes:,} nodes", *lines])


def spread(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    nodes: int | None = None,
    until: float | None = None,
    times: Any = None,
    rtol: float = RTOL,
    progress: bool = True,
) -> Spread:
    """The standard deviation between runs on a finite network, as a `Spread`.

    It is the linear noise approximation, and includes the randomness of the start. It warns where
    that cannot be trusted.

    Arguments:
        system: What `derive` returned for "ame" or "degree-pa".
        start, parameters, rtol, progress: As in `solve`, but not from an earlier result.
        nodes: The number of nodes. A graph has its own.
        until: The time at which to stop. Left out, the spread is that of the final state, or the
            stationary one at an equilibrium.
        times: When to report the trajectory; by default at up to 26 of the solver's steps. Each
            takes a pass backwards from there.
    """
    task = checked_task(system_for(system, start), start, parameters, until)
    check_has_noise(task, "spread")
    if any(map(is_traced, (*task.inputs, until, times))) or is_tracing():
        raise EqgenError("spread does not work under jit, vmap or grad. Call it outside.")
    count = checked_nodes(nodes, task)
    task = replace(with_options(task, times, rtol, None, progress), keeps_steps=True)
    result, title = solved(task), closed_of(task.system).title
    with working(f"the spread of {title}", progress, in_logs=True):
        finder = _Finder(task, result, count)
        if doubt := finder.doubt():
            warn(doubt)
    final, trajectory = (
        OnDemand(result.final, finder.final),
        OnDemand(result.final, finder.trajectory),
    )
    return Spread(final, finder.times, trajectory, count, result)


def final_spread(
    system: System, start: Any, parameters: Any, nodes: int, until: float | None, progress: bool
) -> Shares[float]:
    """Of the states. The solve's own warnings are left to the caller, and a doubt is an error."""
    task = checked_task(system, start, parameters, until)
    check_has_noise(task, "spread")
    task = replace(with_options(task, None, RTOL, None, progress), keeps_steps=True)
    with working(f"the spread of {closed_of(system).title}", progress, in_logs=True):
        finder = _Finder(task, Sizing().run(task), nodes)
        if doubt := finder.doubt():
            raise EqgenError(doubt)
    return Shares((state, finder.final(state)) for state in finder.states)


class _Finder:
    def __init__(self, task: Task, result: Result, nodes: int) -> None:
        self.task, self.result, self.nodes = task, result, nodes
        self.states = result.system.model.states
        self.variances = Variances(task, result, () if task.times is None else task.times)
        steps = self.variances.own_steps
        chosen = np.unique(np.linspace(0, len(steps) - 1, _USUAL_TIMES).round().astype(int))
        self.times = steps[chosen] if task.times is None else np.array(task.times, float)
        self._passes: dict[str, Pass] = {}
        self._in_time: dict[str, list[float]] = {}  # variances
        self._has_doubted = False

    def _twin(self, name: str) -> str:
        """Of two states, each has what the other lacks."""
        return self.states[0] if len(self.states) == 2 and name in self.states else name

    def _final_pass(self, name: str) -> Pass:
        may_move = name not in self.states and self.task.case.process.is_adaptive
        is_steady = self.task.until is None and self.result.status == "steady"
        # Events too rare to count among all nodes may still be many, in a rare state.
        events = float(self.result.activity * self.result.time) * self.nodes
        if is_steady and (may_move or events > 1 or not is_frozen(self.result)):
            return self.variances.in_the_end(name, self.nodes)
        return self.variances.at(name, self.variances.last_step)

    def final(self, name: str) -> float:
        if (name := self._twin(name)) not in self._passes:
            found, outputs = self._final_pass(name), self.result.system.model.outputs
            self._passes[name] = found if name in self.states else found._replace(kept={})
            if np.isinf(found.variance) and self._has_doubted:
                warn(_unbounded(name))
            elif name in outputs and (doubt := kink(self.result, name, self.final)):
                warn(doubt)
        return float(np.sqrt(self._passes[name].variance / self.nodes))

    def trajectory(self, name: str) -> np.ndarray:
        if (twin := self._twin(name)) not in self._in_time:
            with working(f"the spread of {name} in time", self.task.progress, in_logs=True):
                steps = map(self.variances.step_at, self.times)
                self._in_time[twin] = [self.variances.at(twin, step).variance for step in steps]
        return np.sqrt(np.array(self._in_time[twin]) / self.nodes)

    def doubt(self) -> str:
        """The first that is found, since each makes the others needless."""
        path, shares = self.result.trajectory, self.result.final
        moving = max(self.states, key=lambda s: np.nansum(abs(np.diff(path[s]))))
        alive = [state for state in self.states if shares[state] * self.nodes > _GONE]
        # Of two that are left, each has what the other lacks.
        final = {s: self.final(moving if len(alive) == 2 and moving in alive else s) for s in alive}
        self.final(moving := self._twin(moving))
        self._has_doubted = True
        if self.result.cycle:
            return (
                "On a cycle, runs drift out of phase. The spread holds only while it is small "
                "beside the cycle's swing, and never settles. Check it with eqgen.sim."
            )
        for state in (state for state, value in final.items() if np.isinf(value)):
            return _unbounded(state)
        doubt = (
            few_nodes(self.variances, self.nodes)
            or reach_of_bounds(self.result, final, self.nodes)
            or bend(self.variances, moving, self._passes[moving], self.nodes)
        )
        return doubt and f"{doubt} The spread cannot be trusted: use more nodes, or eqgen.sim."


def _unbounded(name: str) -> str:
    return (
        f"The spread of {name} does not settle, so it is given as infinite. Nothing pulls the runs "
        "back to this state, as at a threshold or where they drift to consensus. Give an until."
    )
