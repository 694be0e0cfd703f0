"""Find the rate or weight at fault when the event loop has met a bad one."""

import ctypes
import math
from collections.abc import Iterator
from types import ModuleType

import numpy as np
import sympy as sp

from eqgen.declare.events import Count, Event
from eqgen.errors import EqgenError
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.layout import World, link_positions

_TRIED = 100  # nodes in each state, if the loop blames none


def bad_rate(experiment: Experiment, world: World, functions: ModuleType) -> EqgenError:
    world.inputs[0] = world.control[0]["time"]
    when = f"at time {world.inputs[0]:.4g}"
    for event, role, expr, formula, ends in _suspects(experiment, world):
        value = evaluated(world, functions, formula, ends)
        if not 0 <= value < math.inf:
            kind, where = role.removeprefix("own_"), _where(experiment, world, expr, ends)
            return EqgenError(
                f"The {role} of {event.name} is {'NaN' if math.isnan(value) else f'{value:g}'} "
                f"{when}{where and ', where ' + where}. A {kind} must be finite and 0 or more: "
                "change the parameters, or bound it with sympy.Max or Piecewise."
            )
    return EqgenError(f"The rates sum to infinity {when}. Scale them down, or bound them.")


def evaluated(world: World, functions: ModuleType, formula: int, ends: tuple[int, ...]) -> float:
    """One of the compiled formulas, at one node or the two ends of an edge."""
    mine, theirs = (np.ctypeslib.as_ctypes(world.counts[node]) for node in (ends[0], ends[-1]))
    arrays = (world.constants, world.box, world.inputs)
    numbers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
    return float(functions.rate.ctypes(formula, mine, theirs, *numbers))


def _suspects(
    experiment: Experiment, world: World
) -> Iterator[tuple[Event, str, sp.Expr, int, tuple[int, ...]]]:
    """What can be evaluated at the node that the loop blames, or else at some of each state."""
    nodes = [world.control[0]["culprit"]]
    if nodes[0] < 0:
        sizes = zip(world.members, world.tally[-1], strict=True)
        nodes = [node for members, size in sizes for node in members[: min(size, _TRIED)]]
    groups: list[tuple[int, ...]] = []
    for node in nodes:
        around = world.links[link_positions(world.nodes[[node]])]
        groups += [(node,), *((node, n) for n in around), *((n, node) for n in around)]
    for row in world.rules:
        event = experiment.events[row["event"]]
        formulas = [("rate", event.rate, row["exact"], event.other)]
        for r, weight in enumerate(event.weights):
            is_own = r == len(experiment.states)
            formulas.append(
                ("own_" * is_own + "weight", weight, row["weights"] + r, None if is_own else r)
            )
        for role, expr, formula, other in formulas:
            states = [event.me] if other is None else [event.me, other]
            for ends in groups:
                if world.states[list(ends)].tolist() == states:
                    yield event, role, expr, formula, ends


def _where(experiment: Experiment, world: World, expr: sp.Expr, ends: tuple[int, ...]) -> str:
    parts = []
    for end, node in zip(("me", "other"), ends, strict=False) if expr.has(Count) else ():
        counts = zip(experiment.states, world.counts[node], strict=True)
        parts.append(f"{end} has the neighbours ({', '.join(f'{s}: {n}' for s, n in counts)})")
    for reading, value in zip(experiment.rates.readings, world.inputs[2:], strict=True):
        if expr.has(reading):
            parts.append(f"{reading.described(experiment.process.slots)} is {value:.4g}")
    return " and ".join(parts)
