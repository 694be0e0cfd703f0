"""Pick the next node in proportion to its weight, and the time until then.

Where the weights are of a like size, a draw takes any node, and hits with the probability
weight / highest weight. A miss is so cheap that some dozen cost less than keeping up the `bins`,
which take over where the weights are far apart or most are 0.

Without bins, the wait comes from a running sum of the weights, which each survey makes afresh. Its
rounding could show only once it is far below the highest weight since then. But then all draws
miss, and no time passes before the next survey.
"""

import math

import numpy as np

from eqgen.sim.engine.bins import draw_from_bins, fill_bins, sum_bins
from eqgen.sim.engine.draws import below_and_uniform, uniform
from eqgen.sim.engine.layout import TOO_HIGH, World
from eqgen.sim.engine.numba_internals import is_driven, kernel

# A survey visits every node. It is due after so many draws for each, of which a hit counts as more.
_DRAWS_PER_NODE, _DRAWS_PER_HIT = 12, 16
_MOST_MISSES = 1000  # in a row
_LEAST_CHANCE = 1e-100  # far from where a product of uniform numbers would underflow


@kernel
def drop_weights(world: World, node: int) -> None:
    """Before it leaves its state, and so perhaps its banks."""
    for tier in range(len(world.weights) * is_driven(world)):
        world.banks[world.bank_of[world.states[node], tier]].weight -= world.weights[tier, node]
        world.weights[tier, node] = 0.0


@kernel
def sum_banks(world: World) -> None:
    """Bring each bank's weight up to date, and choose anew how to draw if that is due."""
    control = world.control[0]
    if control.until_survey <= 0:
        control.until_survey = _DRAWS_PER_NODE * len(world.nodes)
        _survey(world)
        draws, hits = _summed(world, True) * len(world.nodes), draw_rate(world)
        is_cheap = draws < control.most_draws * hits
        was_binned, control.is_binned = control.is_binned, not (is_cheap and draws < TOO_HIGH / 4)
        if control.is_binned and not was_binned:
            fill_bins(world)
    if control.is_binned:
        sum_bins(world)


@kernel
def _survey(world: World) -> None:
    for number in range(len(world.banks)):
        bank, total, highest = world.banks[number], 0.0, 0.0
        for node in range(len(world.nodes)):
            weight = _weight_in(world, np.uint64(number), np.uint32(node))
            total, highest = total + weight, max(highest, weight)
        bank.weight, bank.highest = total, highest


@kernel
def _share(world: World, number: int, by_highest: bool) -> float:
    bank = world.banks[number]
    size = bank.highest if by_highest else bank.weight
    return size if not is_driven(world) else bank.factor * size if size else 0.0


@kernel
def _summed(world: World, by_highest: bool) -> float:
    total = _share(world, 0, by_highest)
    for number in range(1, len(world.banks) * is_driven(world)):
        total += _share(world, number, by_highest)
    return total


@kernel
def draw_rate(world: World) -> float:
    """How often draws from the bins happen, or without them hits."""
    return _summed(world, False)


@kernel
def is_in_doubt(world: World, total: float) -> bool:
    """Whether a rate of 0 or of infinity may be due only to weights that have gone."""
    is_plausible = total > 0 and total + _summed(world, True) < TOO_HIGH
    return not (world.control[0].is_binned or is_plausible)


@kernel
def _draw_bank(world: World, total: float, by_highest: bool) -> np.uint64:
    chosen = np.uint64(0)
    if is_driven(world) and len(world.banks) > 1:
        rest = uniform(world.random) * total
        for number in range(len(world.banks)):
            share = _share(world, number, by_highest)
            chosen = max(chosen, np.uint64(number * ((rest >= 0) & (share > 0))))
            rest -= share
    return chosen


@kernel
def _weight_in(world: World, bank: int, node: int) -> float:
    tier = np.uint32(world.banks[bank].tier * is_driven(world))
    weight = world.weights[tier, node]
    return weight * world.belongs[world.states[node], bank] if is_driven(world) else weight


@kernel
def pick(world: World, total: float) -> tuple[float, np.uint64, int, float]:
    """Draw until one hits: the time taken, a bank, a node, and its weight there or 0 for no hit."""
    control = world.control[0]
    if control.is_binned:
        draws, wait, bank, node, weight = _pick_from_bins(world, total)
        control.waste += draws - 1  # only a review lowers the bound of a bin
    else:
        draws, wait, bank, node, weight = _pick_from_all(world, total)
    control.until_survey -= draws + _DRAWS_PER_HIT
    control.work += draws
    return wait, bank, node, weight


@kernel
def _pick_from_all(world: World, total: float) -> tuple[int, float, np.uint64, int, float]:
    wait, highest, draws = -math.log(1 - uniform(world.random)) / total, _summed(world, True), 0
    while True:
        draws += 1
        bank = _draw_bank(world, highest, True)
        node, part = below_and_uniform(world.random, len(world.nodes))
        weight = _weight_in(world, bank, node)
        if part * world.banks[bank].highest < weight:
            return draws, wait, bank, node, weight
        if draws == _MOST_MISSES:
            world.control[0].until_survey = 0
            return draws, 0.0, bank, node, 0.0


@kernel
def _pick_from_bins(world: World, total: float) -> tuple[int, float, np.uint64, int, float]:
    """Each draw takes its own time. Their waits share one logarithm."""
    draws, chance = 0, 1.0
    while True:
        draws += 1
        chance *= 1 - uniform(world.random)
        bank = _draw_bank(world, total, False)
        node, level = draw_from_bins(world, bank)
        weight = _weight_in(world, bank, node)
        if level < weight or chance < _LEAST_CHANCE:
            return draws, -math.log(chance) / total, bank, node, weight * (level < weight)
