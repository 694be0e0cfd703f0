"""Find the rate or weight at fault when the event loop has met a bad one."""

import ctypes
import math
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np
import sympy as sp

from eqgen.declare.events import EDGE_WEIGHT, Count, Event, Member, Strength
from eqgen.errors import EqgenError
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.factors import of_end
from eqgen.sim.engine.layout import World, link_positions

_TRIED = 100  # nodes in each state, if the loop blames none


class _Place(NamedTuple):
    ends: tuple[int, ...]  # a node, or the two ends of an edge
    kind: int | None = None
    weight: float = 1.0
    clique: int | None = None


def bad_rate(experiment: Experiment, world: World, functions: ModuleType) -> EqgenError:
    world.inputs[0] = world.control[0]["time"]
    when = f"at time {world.inputs[0]:.4g}"
    for event, role, expr, formula, place in _suspects(experiment, world):
        value = evaluated(world, functions, formula, place.ends, place.weight, place.clique)
        if not 0 <= value < math.inf:
            kind, where = role.removeprefix("own_"), _where(experiment, world, expr, place)
            return EqgenError(
                f"The {role} of {event.name} is {'NaN' if math.isnan(value) else f'{value:g}'} "
                f"{when}{where and ', where ' + where}. A {kind} must be finite and 0 or more: "
                "change the parameters, or bound it with sympy.Max or Piecewise."
            )
    return EqgenError(f"The rates sum to infinity {when}. Scale them down, or bound them.")


def evaluated(
    world: World,
    functions: ModuleType,
    formula: int,
    ends: tuple[int, ...],
    weight: float = 1.0,
    clique: int | None = None,
) -> float:
    """One of the compiled formulas, at a node, in a clique, or on an edge of this weight."""
    far = world.counts[ends[-1]] if clique is None else world.cliques[clique]
    mine, theirs = map(np.ctypeslib.as_ctypes, (world.counts[ends[0]], far))
    arrays = (world.constants, world.box, world.inputs, world.sums[ends[0]], world.sums[ends[-1]])
    numbers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
    return float(functions.rate.ctypes(formula, mine, theirs, *numbers, weight))


def _places(world: World) -> Iterator[_Place]:
    """At and around the node that the loop blames, or else some of each state."""
    nodes = [world.control[0]["culprit"]]
    if nodes[0] < 0:
        states = range(len(world.members))
        nodes = [node for x in states for node in np.flatnonzero(world.states == x)[:_TRIED]]
        nodes += _cradles(world)
    for node in nodes:
        edges = [
            (
                world.links[link],
                world.link_kinds[link] if len(world.link_kinds) else 0,
                world.link_weights[link] if len(world.link_weights) else 1.0,
            )
            for link in link_positions(world.nodes[[node]])
        ]
        yield _Place((node,))
        first, end = world.first_memberships[node:][:2] if len(world.memberships) else (0, 0)
        for clique in world.memberships[first:end]:
            yield _Place((node,), world.cliques[clique, -1], clique=clique)
        yield from (_Place((node, n), kind, weight) for n, kind, weight in edges)
        yield from (_Place((n, node), world.kinds["reverse"][k], w) for n, k, w in edges)


def _cradles(world: World) -> list[int]:
    return np.flatnonzero((world.states == len(world.members)) & (world.counts[:, 0] > 0)).tolist()


def _suspects(
    experiment: Experiment, world: World
) -> Iterator[tuple[Event, str, sp.Expr, int, _Place]]:
    """All that can be evaluated at those places."""
    places = [*_places(world)]
    for row in world.rules:
        event = experiment.events[row["event"]]
        formulas = [("rate", event.rate, row["exact"], event.other)]
        for r, weight in enumerate(event.weights):
            is_own = r == len(experiment.states)
            formulas.append(
                ("own_" * is_own + "weight", weight, row["weights"] + r, None if is_own else r)
            )
        for role, expr, formula, other in formulas:
            me = row["holder"] if event.links else event.me
            states = [me] if other is None else [me, other]
            for place in places:
                is_of_kind = place.kind is None or place.kind in event.kinds
                is_of_kind &= event.within == (place.clique is not None)
                if is_of_kind and world.states[list(place.ends)].tolist() == states:
                    yield event, role, expr, formula, place


def _where(experiment: Experiment, world: World, expr: sp.Expr, place: _Place) -> str:
    parts, slots = [], experiment.process.slots
    labels = [*map(slots.label, range(len(slots)))]
    for end, node in zip(("me", "other"), place.ends, strict=False):
        if expr.has(of_end(end, slots)[-1]):
            parts.append(f"{end} is in the group {slots.groups[world.counts[node, -1]]!r}")
        if expr.atoms(Count) - expr.atoms(Member):
            counts = zip(labels, world.counts[node], strict=False)
            parts.append(f"{end} has the neighbours ({', '.join(f'{s}: {n}' for s, n in counts)})")
        if expr.has(Strength):
            total = world.link_weights[link_positions(world.nodes[[node]])].sum()
            parts[-1] += f" with a strength of {total:g}"
    if place.clique is not None:
        counts = zip(slots.states, world.cliques[place.clique], strict=False)
        parts.append(f"its clique has the members ({', '.join(f'{s}: {n}' for s, n in counts)})")
    if expr.has(EDGE_WEIGHT):
        parts.append(f"the edge has the weight {place.weight:g}")
    for reading, value in zip(experiment.rates.readings, world.inputs[2:], strict=False):
        if expr.has(reading):
            parts.append(f"{reading.described(slots)} is {value:.4g}")
    return " and ".join(parts)
