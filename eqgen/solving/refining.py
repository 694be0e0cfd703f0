"""Take more classes of weight until the answer stands."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from eqgen.checks import known
from eqgen.declare.events import EDGE_WEIGHT
from eqgen.declare.model import on_network, process_of
from eqgen.declare.splitting import steps_in_weight
from eqgen.errors import EqgenError
from eqgen.integrator.problem import EXTINCT, STEADY, UNTIL
from eqgen.networks.weights import ORDERS
from eqgen.solving.result import Result
from eqgen.solving.sizing import Sizing, is_known
from eqgen.solving.task import Task
from eqgen.systems.system import System, closed_of

Answer = TypeVar("Answer")
# Two rules differ by the coarser one's error. That falls exponentially in the number of points, and
# the finer has at least a third more. So its own error is the difference to the power of 4/3.
_OF_RTOL = 3 / 4
_CURE = "Round the weights to four values or fewer, or check it with validate."


def refined(
    task: Task, find: Callable[[Task], Answer], numbers: Callable[[Answer], Any]
) -> tuple[Answer, tuple[str, ...]]:
    """What `find` gives on the finer of two rules whose `numbers` agree, and any doubts."""
    process = task.case.process
    if not has_classes_of_weight(task.system) or task.earlier:
        return find(task), ()
    doubts = tuple(
        f"The rate of {event.name} jumps at a weight that is no fixed number, and the equations "
        f"know only a few classes of weight. {_CURE}"
        for event in process.events
        if any(x.free_symbols != {EDGE_WEIGHT} for x in steps_in_weight(event))
    )
    if not is_known(task):
        unchecked = (
            "Under jit or vmap, eqgen cannot check that a few classes may stand in for these "
            "weights. Solve once outside, and then use that result's system."
        )
        return find(task), doubts if process.order else (*doubts, unchecked)
    first = ORDERS.index(process.split.order or 0) + (process.order is None)
    while first > 1 and _is_slow(with_order(task, ORDERS[first])):
        first -= 1
    answer, gap = find(with_order(task, ORDERS[first - 1])), np.inf
    for order in ORDERS[first:]:
        if order > ORDERS[first] and _is_slow(with_order(task, order)):
            break
        coarse, answer = answer, find(finer := with_order(task, order))
        gap = np.nanmax(abs(np.subtract(numbers(answer), numbers(coarse))), initial=0)
        if gap <= task.rtol**_OF_RTOL or finer.case.process.split.order is None:
            return answer, doubts
    return answer, (
        *doubts,
        f"A few classes stand in for the weights, and the answer of {closed_of(task.system).title} "
        f"still moved by {gap:.2g} between the two finest choices that are within reach. {_CURE}",
    )


def has_classes_of_weight(system: System) -> bool:
    """Whether a few stand in for many."""
    closed = closed_of(system)
    is_split = closed.process.reads_weights and not closed.traits.is_on_graph
    return is_split and closed.process.split.order is not None


def run_refined(task: Task) -> tuple[Result, tuple[str, ...]]:
    return refined(task, lambda each: Sizing().run(each), lambda found: compared(task, found))


def compared(task: Task, result: Result) -> np.ndarray:
    """The shares of the nodes that the task asks for. A solve without an end is flagged already."""
    parts = [result.final, *[result.trajectory] * (task.times is not None)]
    names = [share.name for share in closed_of(task.system).shares if not share.is_edge]
    shares = np.hstack([known(part[name]) for part in parts for name in names])
    return shares if known(result.status_code) in (STEADY, UNTIL, EXTINCT) else shares * np.nan


def with_order(task: Task, order: int | None) -> Task:
    if (network := task.case.process.network) is None:
        return task
    model = on_network(task.system.model, network, order)
    case = replace(task.case, process=process_of(model))
    return replace(task, system=replace(task.system, model=model), case=case)


def _is_slow(task: Task) -> bool:
    try:
        return Sizing().why_slow(task) is not None
    except EqgenError:  # too large even to derive
        return True
