"""`outbreak`: the chance that one case spreads far."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqgen.analysis.backgrounds import checked_background
from eqgen.checks import Scalar, is_traced
from eqgen.declare.background import Background
from eqgen.declare.case import Case, checked_case
from eqgen.errors import EqgenError, unknown, warn
from eqgen.jax_internals import is_tracing
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start
from eqgen.precision import ROUNDING
from eqgen.solving.misfits import far_from_random
from eqgen.solving.rates import bad_rate
from eqgen.solving.refining import refined
from eqgen.solving.task import Task
from eqgen.systems.joint import Makeup, as_table, makeup, rows_of
from eqgen.systems.system import System, closed_of, system_for

_TAIL = 1e-10  # of the nodes: those of the highest degrees, which are left out of an endless tail


def outbreak(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    background: Any = None,
    seed: str | None = None,
) -> float:
    """The chance that one case, at a random node of a large network, spreads far.

    The case is in a group as often as the start's nodes in that state are, if it has any. Nodes
    must not return to the background, as they do in SIS.

    Arguments:
        system, start, parameters: As in `solve`. The chance follows from the rules and the start's
            degrees, and is the same under every closure. `graph-pa` and `clique` are refused.
        background: As in `reproduction_number`.
        seed: The state of the first case; by default the start's one state outside the background.
    """
    system = system_for(system, start)
    closed, case = closed_of(system), checked_case(system.model, start, parameters)
    closed.process.check_no_turnover("outbreak", "Count the runs of eqgen.sim that take off.")
    if any(map(is_traced, Task(system, case).inputs)) or is_tracing():
        raise EqgenError("outbreak does not work under jit, vmap or grad. Take differences.")
    if closed.traits.is_on_graph or case.placed is not None:
        raise EqgenError(
            "outbreak knows only a graph's degrees, so it takes neither graph-pa nor placed nodes. "
            "Use degree-pa and shares, or count large outbreaks among the runs of eqgen.sim."
        )
    if closed.traits.counts_cliques:
        raise EqgenError(
            "outbreak follows one case at a time, so it does not take the closure clique. Count "
            "large outbreaks among the runs of eqgen.sim."
        )
    states = checked_background(case, background, "outbreak")
    first = _checked_seed(case, states, seed)
    chance, doubts = refined(
        Task(system, case), lambda task: _chance(task.case, states, first), lambda found: found
    )
    for doubt in (*far_from_random(closed, case), *doubts):
        warn(doubt)
    return chance


def _checked_seed(case: Case, background: Background, seed: str | None) -> int:
    process = case.process
    if seed is None:
        if len(background.origins) != 1:
            raise EqgenError("Name the state of the first case, as seed.")
        return next(iter(background.origins))
    if seed not in process.states:
        raise unknown("state", seed, process.states, process.name)
    if process.states.index(seed) in background.states:
        raise EqgenError(f"{seed} is of the background, so it is no case. Give another seed.")
    return process.states.index(seed)


def _chance(case: Case, background: Background, seed: int) -> float:
    # SciPy's sparse solvers take long to import.
    from eqgen.analysis.branching import Branching
    from eqgen.analysis.meetings import Meetings

    process, network = case.process, case.start.network
    degrees = network.distribution()
    if network.is_unbounded:
        degrees = degrees[: np.count_nonzero(np.cumsum(degrees[::-1]) > _TAIL)]
    if problem := bad_rate(case, tuple(range(len(degrees)))):
        raise EqgenError(problem)
    rows = rows_of(process, range(len(degrees)))
    if process.has_structure:
        nodes = makeup(process, rows)
    else:
        nodes = Makeup(degrees[None], np.ones((1, len(degrees), 1)), np.ones((1, 1, 1)))
    shares = np.array([*map(background.shares, case.shares_in_groups)], float)
    kinds = {*np.flatnonzero(nodes.ends.any((1, 2))).tolist()}
    meetings = Meetings(case, nodes.nodes.sum(1) @ shares, seed, as_table(rows), kinds)
    branching = Branching(meetings, nodes, shares, not isinstance(network, Graph))
    first = nodes.nodes * np.array([own[seed] for own in case.shares_in_groups], float)[:, None]
    first = first if first.any() else nodes.nodes
    chance = float((first * (1 - branching.extinction(seed))).sum() / first.sum())
    return chance if chance > np.sqrt(ROUNDING) else 0.0
