"""Keep each node's sums, over the edges in a slot, of a factor that never changes on an edge.

A strength is such a sum. So is the total of a rate with a factor that reads only the edge's weight
and its ends' groups. A sum is held in two floats, which is exact unless its terms are some 1e15
apart. What rounding does take is counted, and the sum is made afresh before that can show.
"""

import numpy as np

from eqgen.sim.engine.draws import uniform
from eqgen.sim.engine.layout import NONE, World
from eqgen.sim.engine.links import slot_at, weight_of
from eqgen.sim.engine.numba_internals import call, kernel

_MOST_LOST = 2.0**-60  # as a part of the sum


@kernel
def formula_at(world: World, formula: int, me: int, other: int, weight: float) -> float:
    """One of the model's compiled formulas, unchecked."""
    mine, theirs, sums = world.counts[me], world.counts[other], world.sums
    arrays = (mine, theirs, world.constants, world.box, world.inputs, sums[me], sums[other])
    return call(world.control[0].rate, (formula, *arrays, weight))


@kernel
def set_terms(world: World, node: int, link: int) -> None:
    """Evaluate every factor on a new link, once and for all."""
    other, weight = world.links[link], weight_of(world, link)
    for factor in range(len(world.factors)):
        formula = world.factors[factor]
        world.link_terms[link, factor, 0] = formula_at(world, formula, node, other, weight)
        world.link_terms[link, factor, 1] = formula_at(world, formula, other, node, weight)


@kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what rounding took."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def _add(world: World, node: int, index: int, term: float) -> None:
    record = world.sums[node, index]
    high, error = _two_sum(record.high, term)
    low, lost = _two_sum(record.low, error)
    record.high, record.low = _two_sum(high, low)
    record.lost += abs(lost)


@kernel
def update_sums(world: World, node: int, slot: int, link: int, end: int, sign: float) -> None:
    """For an edge that has just come into this slot of the node, or with a sign of -1 left it.

    `link` is the node's own, or if `end` is 1 the neighbour's.
    """
    for index in range(world.first_sums[slot], world.first_sums[slot + 1]):
        record, factor = world.sums[node, index], world.summed[index].factor
        _add(world, node, index, sign * world.link_terms[link, factor, end])
        if not record.lost <= _MOST_LOST * record.high:
            record.high = record.low = record.lost = 0.0
            around = world.nodes[node]
            for own in range(around.first, around.first + around.degree):
                if slot_at(world, own) == slot:
                    _add(world, node, index, world.link_terms[own, factor, 0])
            world.control[0].work += around.degree


@kernel
def link_by_term(world: World, node: int, index: int) -> tuple[int, float]:
    """A link in proportion to its term in a sum above 0, and its part of that sum."""
    record, summed, total = world.nodes[node], world.summed[index], world.sums[node, index].high
    rest, chosen = uniform(world.random) * total, np.int64(NONE)
    for link in range(record.first, record.first + record.degree):
        term = (
            world.link_terms[link, summed.factor, 0] if slot_at(world, link) == summed.slot else 0.0
        )
        chosen = np.int64(link) if (term > 0) & (rest >= 0) else chosen
        rest -= term
    return int(chosen), world.link_terms[chosen, summed.factor, 0] / total
