"""Run tasks on a grid that is large enough for them."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from eqgen.checks import concrete, is_traced, known
from eqgen.codegen.clique_runtime import largest_degree
from eqgen.codegen.source import USUAL_POINTS
from eqgen.declare.case import Case
from eqgen.declare.process import Process
from eqgen.errors import EqgenError, warn
from eqgen.integrator.problem import FAILED, UNSETTLED
from eqgen.jax_internals import is_tracing
from eqgen.networks.degrees import Poisson
from eqgen.networks.graph import Graph
from eqgen.precision import SEED
from eqgen.solving.driven import check_path, check_settles
from eqgen.solving.rates import bad_rate, rates_by_degree, spread_of_weights
from eqgen.solving.result import Result, path_of
from eqgen.solving.run import run
from eqgen.solving.task import Task
from eqgen.systems import clique_sizes, degrees, graph_sizes
from eqgen.systems.joint import CliqueRows
from eqgen.systems.system import (
    System,
    closed_of,
    derive,
    layout_of,
    on_cliques,
    on_degrees,
    on_graph,
)
from eqgen.systems.thinning import ORDERS, Thinned, thin

# An automatic kmax grows no further than this many bytes. A larger one is for the user to ask for.
_AUTOMATIC_SIZE = 800e6
# Each size compiles anew, so kmax leaps where this many times too many nodes reach it.
_FAR_TOO_MANY, _LEAP, _STEP = 1e3, 1.5, 1.1
# Births and links by degree can make a tail that no kmax holds, and steps get shorter with kmax.
_LARGEST_HUB = 512
# Thinning solves twice. So it takes a system of so many bytes, which it must shrink so many times.
_WORTH_THINNING, _SAVING = 1e6, 2
_FEW = 1e-2  # of the nodes: pa may give a state that has fewer any mean degree
_STEP_IN_Z, _FEWEST_POINTS = 0.4, 32  # see `runtime.quadrature`


@dataclass
class Sizing:
    """Chooses kmax for one system's tasks. It only grows, so that a search compiles few grids."""

    most_growth: float = math.inf  # over the first guess
    kmax: int = 0  # the largest so far
    points: int = 0  # of an integral over z
    thinning: int | None = None  # the place in ORDERS; with None, every degree is stored
    _piloted: int | None = None
    _cliques: CliqueRows | None = None

    def run(self, task: Task) -> Result:
        """On representative degrees, if two choices of them agree."""
        result = None
        for place in _thinnings(task, first=(self.thinning or 1) - 1):
            self.thinning = place
            coarse, result = result, self.run_as_thinned(task)
            if coarse and _agree(coarse, result, task) and not _both_miss_a_rate(task, place):
                return result
        self.thinning = None
        return self.run_as_thinned(task)

    def calibrate(self, tasks: Iterable[Task]) -> None:
        """Choose one thinning for all the solves of a search, from some of them."""
        for task in tasks:
            if _thinnings(task, first=0):
                self.run(task)
            if self.thinning is None:
                return

    def run_as_thinned(self, task: Task) -> Result:
        """Without a kmax of the system's own, start from a guess and grow until it suffices."""
        while True:
            sized = self.on_grid(task)
            if _is_automatic(task) and is_known(task) and self._may_take(task, _STEP * self.kmax):
                most = max(_FAR_TOO_MANY * task.kmax_mass, task.spared_at_kmax)
                sized = replace(sized, most_at_kmax=most)
            result = run(sized)
            if path_of(result) is not None and concrete(result.time) is not None:
                check_path(task.case, jax.tree.map(known, result), task.rtol)
            mass = concrete(result.mass_at_kmax)
            if mass is None or task.spares(result) or not self.grow(task, mass):
                return result

    def on_grid(self, task: Task) -> Task:
        """The task on the degrees that it needs, with its rates checked there."""
        case, closed = task.case, closed_of(task.system)
        if task.until is None:
            check_settles(case)
        if closed.traits.is_on_graph or closed.traits.counts_cliques:
            task = self._on_graph(task) if closed.traits.is_on_graph else self._on_cliques(task)
            if notice := self.why_slow(task):
                warn(notice)
            return task
        stored, thinned = self._degrees(task)
        if stored:
            degrees.check_fits(closed, thinned.degrees if thinned else stored)
        if problem := bad_rate(case, stored):
            raise EqgenError(problem)
        if not stored:
            return task
        self.kmax, points = stored[-1], USUAL_POINTS
        if closed.derivation.weights:
            points = self.points = max(self.points, _points_needed(case, stored))
        stored = thinned.degrees if thinned else stored
        if notice := degrees.why_slow(closed, stored, points):
            warn(notice)
        return replace(task, system=on_degrees(task.system, stored, points, thinned))

    def _on_graph(self, task: Task) -> Task:
        closed, points = closed_of(task.system), USUAL_POINTS
        graph = graph_sizes.given_graph(closed, task.case.start.network)
        occurring = tuple(np.flatnonzero(graph.distribution()).tolist())
        case = replace(task.case, process=_with_few_weights(task.case.process))
        if problem := bad_rate(case, occurring):
            raise EqgenError(problem)
        if closed.derivation.weights:
            points = self.points = max(self.points, _points_needed(case, occurring))
        return replace(task, system=on_graph(task.system, graph, points))

    def _on_cliques(self, task: Task) -> Task:
        closed, network = closed_of(task.system), task.case.start.network
        earlier = task.earlier and layout_of(task.earlier.system).cliques
        rows = self._cliques = earlier or clique_sizes.clique_rows(closed, network, self._cliques)
        clique_sizes.check_fits(closed, rows)
        most = largest_degree(*rows)
        occurring = np.flatnonzero(network.distribution()[: most + 1]).tolist()
        if problem := bad_rate(task.case, tuple(occurring)):
            raise EqgenError(problem)
        return replace(task, system=on_cliques(task.system, rows))

    def why_slow(self, task: Task) -> str | None:
        if (closed := closed_of(task.system)).traits.counts_cliques:
            rows = self._cliques or clique_sizes.clique_rows(closed, task.case.start.network)
            return clique_sizes.why_slow(closed, rows)
        if closed_of(task.system).traits.is_on_graph:
            layout = layout_of(task.system)
            layout = layout if layout.graph else layout_of(self._on_graph(task).system)
            return graph_sizes.why_slow(layout.closed, layout.tables)
        self.thinning = next(iter(_thinnings(task, first=0)[1:]), None)
        stored, thinned = self._degrees(task)
        closed, stored = closed_of(task.system), thinned.degrees if thinned else stored
        return degrees.why_too_large(closed, stored) or degrees.why_slow(closed, stored)

    def _degrees(self, task: Task) -> tuple[tuple[int, ...], Thinned | None]:
        process, network = task.case.process, task.case.start.network
        kmax = max(self.kmax, self._guess(task)) if _is_automatic(task) else task.system.kmax
        if kmax is None:
            return (), None
        stored = degrees.degrees_stored(process, network, kmax)
        if not task.earlier:
            return stored, None if self.thinning is None else thin(network, ORDERS[self.thinning])
        before = layout_of(task.earlier.system)
        if not process.is_adaptive:
            stored = tuple(k for k in before.degrees if k <= kmax) or stored
        if before.thinned and stored != before.degrees:
            warn(
                "The earlier result holds only representative degrees, and so does this start. "
                "Give the earlier system a kmax, which keeps every degree."
            )
        return stored, before.thinned if stored == before.degrees else None

    def _guess(self, task: Task) -> int:
        process, network, system = task.case.process, task.case.start.network, task.system
        pilot = closed_of(system).traits.pilot
        if task.earlier:
            return task.earlier.system.degrees[-1]
        if pilot and process.gains_edges and task.case.start.states is None and not self._piloted:
            cheap = Sizing().run(replace(task, system=derive(system.model, pilot)))
            if concrete(cheap.time) is not None:
                at_end = np.sum([known(x) for x in cheap.degree_distribution.values()], axis=0)
                both = (network.distribution(), at_end)
                reached = max(degrees.degree_reached(shares, task.kmax_mass) for shares in both)
                self._piloted = degrees.rounded_up(reached + 1)
        wanted = closed_of(system).traits.wanted_at_kmax
        return self._piloted or degrees.first_kmax(process, network, wanted)

    def grow(self, task: Task, mass: float) -> bool:
        """Take a larger kmax, if this mass at it is too much and that one is of moderate size."""
        if not _is_automatic(task) or not mass > task.kmax_mass:
            return False
        sizes = [_STEP * self.kmax]
        if mass > _FAR_TOO_MANY * task.kmax_mass:
            expected = _kmax_by_pairs(task) if self.most_growth == math.inf else 0
            if degrees.rounded_up(expected) != self.kmax:
                sizes += [_LEAP * self.kmax, expected]
            sizes += [2 * self.kmax] * task.case.process.links_by_degree
        sizes = [size for size in sizes if size >= sizes[0] and self._may_take(task, size)]
        self.kmax = degrees.rounded_up(max(sizes)) if sizes else self.kmax
        return bool(sizes)

    def keep_to(self, kmax: int | None) -> None:
        """Go back to this one, and grow no more."""
        self.kmax, self.most_growth = kmax or 0, 0

    def _may_take(self, task: Task, size: float) -> bool:
        kmax, closed = degrees.rounded_up(size), closed_of(task.system)
        is_allowed = kmax <= self.most_growth * self._guess(task)
        has_hubs = closed.process.links_by_degree or closed.slots.has_turnover
        is_allowed &= kmax <= _LARGEST_HUB or not has_hubs
        return is_allowed and degrees.fits(closed, range(kmax + 1), _AUTOMATIC_SIZE)


@functools.lru_cache(maxsize=16)
def _with_few_weights(process: Process) -> Process:
    """To try its rates on: the graph's least and greatest weights, and two between."""
    graph = process.network
    if not isinstance(graph, Graph) or graph.weights is None or not len(graph.weights):
        return process
    few = np.quantile(graph.weights, [0, 1 / 3, 2 / 3, 1], method="nearest")
    return replace(
        process, network=replace(graph, weights=few[np.searchsorted(few, graph.weights)])
    )


def _kmax_by_pairs(task: Task) -> int:
    """If each state's degrees were Poisson, around the mean that pa gives it on the way."""
    if task.earlier or any(map(is_traced, task.inputs)):
        return 0
    scout = closed_of(task.system).traits.scout
    system, states = System(task.system.model, scout, None, False), task.case.process.states
    found = run(replace(task, system=system, times=None, progress=False))
    path, reached = found.trajectory, 0
    for s in states:
        ends = sum((1 + (s == r)) * path[f"{s}-{r}"] for r in states) * found.edge_unit
        ends = ends / np.maximum(found.size, SEED)
        for share, mean in zip(
            path[s][::10], (ends / np.maximum(path[s], _FEW))[::10], strict=True
        ):
            if share > _FEW and 0 < mean < 1e4:
                shares = share * Poisson(mean).distribution()
                reached = max(reached, degrees.degree_reached(shares, task.kmax_mass))
    return reached


def _thinnings(task: Task, first: int) -> list[int]:
    """The places in ORDERS that are worth a try, if there are two to compare."""
    case, network = task.case, task.case.start.network
    is_drawn = case.placed is None and not network.is_unbounded
    is_drawn &= not case.process.has_structure
    if not (_is_automatic(task) and is_drawn and is_known(task)) or case.process.is_adaptive:
        return []

    def size(stored: Sequence[int]) -> int:
        return degrees.sizes(closed_of(task.system), stored)[1]

    whole = size(np.flatnonzero(network.distribution()).tolist())
    if whole < _WORTH_THINNING:
        return []
    places = range(first, len(ORDERS))
    worth = [i for i in places if _SAVING * size(thin(network, ORDERS[i]).degrees) < whole]
    return worth if len(worth) > 1 else []


def _agree(coarse: Result, fine: Result, task: Task) -> bool:
    """A solve that has no end to compare is flagged already."""
    if {int(known(result.status_code)) for result in (coarse, fine)} <= {UNSETTLED, FAILED}:
        return True
    fields = ("final", *("trajectory",) * (task.times is not None))
    names = closed_of(task.system).share_names
    pairs = (
        [getattr(r, field)[name] for r in (coarse, fine)] for field in fields for name in names
    )
    return all(np.all(abs(known(a) - known(b)) <= task.rtol) for a, b in pairs)


def _both_miss_a_rate(task: Task, place: int) -> bool:
    """Whether a rate's sum is further off than the two choices differ: it hides between degrees."""
    network = task.case.start.network
    shares = network.distribution()
    k = np.arange(len(shares))
    rates = rates_by_degree(task.case, k) * k
    choices = (thin(network, order) for order in ORDERS[place - 1 : place + 1])
    coarse, fine = (rates[:, list(each.degrees)] @ each.weights for each in choices)
    allowed = np.maximum(abs(coarse - fine), task.rtol * abs(rates) @ shares)
    return bool(np.any(abs(rates @ shares - fine) > allowed))


def _points_needed(case: Case, degrees: tuple[int, ...]) -> int:
    if (spread := spread_of_weights(case, degrees)) is None:
        return USUAL_POINTS
    needed = (spread + math.log(degrees[-1] + 1) + 7) / _STEP_IN_Z + 1
    return max(2 ** math.ceil(math.log2(needed)), _FEWEST_POINTS)


def is_known(task: Task) -> bool:
    """Under jit or vmap the result is hidden, so it cannot decide on another solve."""
    numbers = (*task.inputs, task.until or 0, task.earlier.time if task.earlier else 0)
    is_hidden = task.earlier is not None and is_traced(task.earlier.state)
    return not (
        is_hidden or None in map(concrete, numbers) or is_traced(task.times) or is_tracing()
    )


def _is_automatic(task: Task) -> bool:
    return not task.system.kmax and closed_of(task.system).has_degrees
