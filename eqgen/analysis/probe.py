"""Solves at chosen settings, counted, for a search to build on."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import jax
import numpy as np

from eqgen.analysis.backgrounds import Backgrounds
from eqgen.checks import Scalar
from eqgen.declare.background import Background
from eqgen.declare.case import Case, checked_case
from eqgen.declare.model import checked_start, start_reads
from eqgen.declare.settings import INITIAL, Axis
from eqgen.errors import EqgenError, warn
from eqgen.integrator.problem import Solution
from eqgen.networks.placing import with_rows
from eqgen.networks.start import Start
from eqgen.precision import ROUNDING
from eqgen.progress import counter
from eqgen.solving.misfits import misfits
from eqgen.solving.reading import read_derivative
from eqgen.solving.refining import compared, has_classes_of_weight, refined, with_order
from eqgen.solving.result import Result
from eqgen.solving.run import run_with_derivatives
from eqgen.solving.sizing import Sizing
from eqgen.solving.steady_state import is_beside_stable_state, is_frozen
from eqgen.solving.task import RTOL, STEPS_UNTIL, Task, usual_steps
from eqgen.systems.system import System, closed_of

Settings = Mapping[str, float]
Restart = Callable[[Case], Case]
# A final share by name, or None for the activity.
Measure = str | None
# With this share, a state has all nodes: freezing leaves a few isolated ones behind.
PURE = 0.999
# Parts of a range at which no model is likely to conserve more than it does elsewhere.
ORDINARY = (0.381966, 0.713726)
# It leaves room for the stricter solves that confirm a jump.
_LEAST_RTOL = 1000 * ROUNDING
_TAIL_FALLS = 3  # so many times, in one growth of kmax, or no affordable one will hold it


class Probe:
    """One system and start."""

    def __init__(
        self,
        system: System,
        start: Start | None,
        parameters: Mapping[Any, Scalar] | None,
        tolerance: float,
        progress: bool,
    ) -> None:
        self.system, self.start, self.parameters = system, start, parameters
        self.rtol, self.progress = min(RTOL, max(tolerance, _LEAST_RTOL)), progress
        self.solves = 0
        self.closed = closed_of(system)
        # Beyond that a solve would cost minutes, so a warning says it instead.
        self.sizing = Sizing(most_growth=2)
        self.problems: dict[str, str] = {}
        self.display: Any = None

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Once a search has taken some seconds: its solves, and what it has found so far."""
        with counter(self.closed.title, self.progress, "solves") as self.display:
            yield
        self.display = None

    def show(self, so_far: str) -> None:
        if self.display is not None:
            self.display.set_postfix_str(so_far, refresh=False)
            self.display.update(0)  # which redraws it only when that is due

    def task(self, settings: Settings, restart: Restart | None = None, **options: Any) -> Task:
        """`restart` gives the case another start, and `options` replace the fields of the task."""
        case = checked_case(self.system.model, self.start, self.parameters, settings)
        case = restart(case) if restart else case
        task = Task(self.system, case, rtol=self.rtol, progress=self.progress, shares_only=True)
        if options.get("until") is None:
            case.process.in_the_end(case.values, "steady state", "Sweep it, with an until.")
        return replace(task, **{"max_steps": usual_steps(self.closed, None, self.rtol), **options})

    def calibrate(self, tasks: Iterable[Task]) -> None:
        """Choose from a few solves what stands in for many weights or degrees in all others."""
        if has_classes_of_weight(self.system):
            tasks = [*tasks]

            def solves(first: Task) -> tuple[System, np.ndarray]:
                every = [with_order(task, first.case.process.order) for task in tasks]
                return first.system, np.hstack([compared(x, Sizing().run(x)) for x in every])

            (self.system, _), doubts = refined(tasks[0], solves, lambda found: found[1])
            self.closed = closed_of(self.system)
            self.problems |= {doubt: doubt for doubt in doubts}
        self.sizing.calibrate(with_order(task, self.closed.process.order) for task in tasks)

    def solve(self, settings: Settings, **options: Any) -> Result:
        task = self.task(settings, **options)
        return self._counted(task, self.sizing.run_as_thinned(task), settings)

    def derivatives(
        self, settings: Settings, names: list[str], share: str, times: Any, **options: Any
    ) -> np.ndarray:
        """[setting, time]: those of a share, from one solve. NaN where it has not got to."""
        result, solution, directions = self._differentiated(settings, names, options)
        pairs = zip(solution.derivatives, directions, strict=True)
        times = np.asarray(times, float)
        found = [read_derivative(result, solution, *x, times)[share] for x in pairs]
        return np.where((result.status == "unsettled") & (times > result.time), np.nan, found)

    def derivative(
        self, settings: Settings, name: str, measure: Measure, **options: Any
    ) -> tuple[Result, float]:
        """A solve, and the derivative of its measure in the setting `name`, if it gets there."""
        result, solution, (direction,) = self._differentiated(settings, [name], options)
        (change,) = solution.derivatives
        if result.status == "unsettled" and not solution.facts.state_is_steady:
            return result, np.nan
        if measure is None:
            return result, float(change.activity)
        slopes = read_derivative(result, solution, change, direction, result.times[-1:])
        return result, float(slopes[measure][0])

    def _differentiated(
        self, settings: Settings, names: list[str], options: Mapping[str, Any]
    ) -> tuple[Result, Solution, list[list[float]]]:
        task = self.sizing.on_grid(self.task(settings, **options))
        directions = [self.direction(settings, name, **options) for name in names]
        # Without their zeros, directions solve faster, but each pattern of them compiles anew.
        is_sparse = len(names) > 1 and self.closed.traits.jacobian == "cheap"
        sparse = [[x or None for x in each] for each in directions]
        result, solution = run_with_derivatives(task, sparse if is_sparse else directions)
        return self._counted(task, result, settings), solution, directions

    def direction(self, settings: Settings, name: str, **options: Any) -> list[float]:
        """The change of a task's inputs with the setting `name`."""
        case = self.task(settings, **options).case
        if name in case.values and not self.start_reads(name):
            others = len(case.shares) * len(case.shares_in_groups) + 1
            return [float(name == other) for other in case.values] + [0.0] * others
        shares = {INITIAL + s: x for s, x in zip(case.process.states, case.shares, strict=True)}
        _, direction = jax.jvp(
            lambda x: [1.0 * value for value in self.task({**settings, name: x}, **options).inputs],
            (float({**shares, **case.values, **settings}[name]),),
            (1.0,),
        )
        return [*map(float, direction)]

    def start_reads(self, name: str) -> bool:
        return start_reads(checked_start(self.system.model, self.start), name)

    def grow(self, settings: Settings, mass: float) -> bool:
        """Whether a larger kmax is taken, for a state with this mass at the present one."""
        return self.sizing.grow(self.task(settings), mass)

    def ample_kmax(self, settings: Settings) -> int | None:
        """Grow the grid for this solve. If its tail hardly falls, give up with a warning."""
        result = self.solve(settings, spared_at_kmax=1.0)
        while self.grow(settings, mass := float(result.mass_at_kmax)):
            larger = self.solve(settings, spared_at_kmax=1.0)
            if larger.mass_at_kmax > max(mass / _TAIL_FALLS, self.task(settings).kmax_mass):
                self.sizing.keep_to(result.kmax)
                self.problems["hubs"] = (
                    f"At {_described(settings)}: a share of {mass:.1g} reaches kmax = "
                    f"{result.kmax}, and about as many reach {larger.kmax}. The critical value may "
                    "move with kmax by more than its tolerance. Give a larger kmax, and compare."
                )
                break
            result = larger
        if problem := result.problems.get("kmax"):
            self.problems["kmax"] = f"At {_described(settings)}: {problem}"
        return result.kmax

    def _counted(self, task: Task, result: Result, settings: Settings) -> Result:
        self.solves += 1
        if self.display is not None:
            self.display.update()
        for kind, message in result.problems.items():
            if kind == "failed":
                raise EqgenError(f"At {_described(settings)}: {message}")
            # Near a transition nothing settles. Who needs a settled solve checks it.
            if kind != "unsettled" and not (kind in ("kmax", "edges") and task.spares(result)):
                self.problems[kind] = f"At {_described(settings)}: {message}"
        return result

    def report(self, *axes: Axis) -> None:
        """Warn of all that was doubtful in a search over these ranges."""
        corners = product(*([(axis.name, axis.low), (axis.name, axis.high)] for axis in axes))
        with suppress(EqgenError):  # a corner that the search never came to may be impossible
            for message in misfits(self.system, *(self.task(dict(c)).case for c in corners)):
                warn(message)
        for message in self.problems.values():
            warn(message)


@dataclass(frozen=True)
class Line:
    """A probe along one axis, with other settings held."""

    probe: Probe
    axis: Axis
    held: Settings

    def at(self, x: float) -> dict[str, float]:
        return {**self.held, self.axis.name: float(x)}

    @cached_property
    def ordinary(self) -> list[float]:
        return [self.axis.low + part * self.axis.width for part in ORDINARY]

    @cached_property
    def backgrounds(self) -> Backgrounds:
        return Backgrounds([self.probe.task(self.at(x)).case for x in self.ordinary])

    def winner(self, shares: Mapping[str, Any]) -> Background | None:
        """The absorbing background that has all nodes, if there is one."""
        nodes = [shares[state] for state in self.probe.closed.process.states]
        holding = (b for b in self.backgrounds.absorbing if sum(nodes[s] for s in b.states) >= PURE)
        return next(holding, None)

    def calibrate(self) -> None:
        """A search needs the same degrees and classes of weight for all its solves."""
        xs = (self.axis.low + part * self.axis.width for part in (0.5, 0.1, 0.9))
        self.probe.calibrate(self.probe.task(self.at(x)) for x in xs)

    def show_bracket(self, one: float, other: float) -> None:
        held = "".join(f" at {name} = {value:.4g}" for name, value in self.held.items())
        low, high = sorted((one, other))
        self.probe.show(f"{self.axis.name} between {low:.6g} and {high:.6g}{held}")

    def sample(self, x: float, **options: Any) -> "Sample":
        return Sample(float(x), self.probe.solve(self.at(x), **options))

    def scanned(self, x: float) -> "Sample":
        """A frozen end need only be roughly right. From an active one, other methods go on."""
        sample = self.sample(x, spared_at_kmax=self.probe.closed.traits.allowed_at_kmax)
        if sample.is_active and self.probe.grow(self.at(x), float(sample.result.mass_at_kmax)):
            return self.sample(x)
        return sample

    def settled(self, x: float, **options: Any) -> "Sample | None":
        """A solve whose end is sure: it has settled, or has come to lie beside a stable state.

        It gets more steps if it needs them, unless the closure is slow anyway.
        """
        sample = self.sample(x, **options)
        if sample.is_settled or sample.result.cycle or self.probe.closed.traits.jacobian != "cheap":
            return sample if sample.is_settled else None
        if is_beside_stable_state(sample.result):
            return sample
        sample = self.sample(x, max_steps=STEPS_UNTIL, **options)
        return sample if sample.is_settled else None


@dataclass(frozen=True, eq=False)
class Sample:
    """A solve, and the setting at which it was made."""

    x: float
    result: Result

    @property
    def is_settled(self) -> bool:
        return bool(self.result.status in ("steady", "extinct"))

    @property
    def is_active(self) -> bool:
        return not is_frozen(self.result)

    def measured(self, measure: Measure) -> float:
        return float(self.result.activity if measure is None else self.result.final[measure])


def with_shares(rows: Any) -> Restart:
    """The same network, with states drawn at these shares in each group."""
    return lambda case: replace(case, start=with_rows(case.start, case.process.states, rows))


def _described(settings: Settings) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in settings.items())
