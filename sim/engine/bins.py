"""Draw a node in proportion to its weight, in a time that does not depend on their number.

Nodes lie in bins, one for each power of two. A draw takes a bin by its size times its bound, then
a uniform node in it, and succeeds with the probability weight / bound.
"""

import numpy as np

from eqgen.sim.engine.draws import below_and_uniform, uniform
from eqgen.sim.engine.layout import BINS, IDLE, World
from eqgen.sim.engine.numba_internals import bits_of, is_driven, kernel, lowest_bit

# Bin 0 is the heaviest. The two outer bins take all weights beyond them: slower, and still exact.
_TOP_EXPONENT = 27
_ONE = np.uint64(1)


@kernel
def seat(world: World, node: int) -> None:
    """In the bins for its weights."""
    for tier in range(len(world.seats) if is_driven(world) else 1):
        bank = np.uint32(world.bank_of[world.states[node], tier] * is_driven(world))
        _move(world, world.seats[tier], node, bank, world.weights[tier, node])


@kernel
def _move(world: World, seats: np.ndarray, node: int, bank: int, weight: float) -> None:
    """The node moves even within one bin: a branch that cannot be predicted would cost more."""
    record = seats[node]
    old, place = record.bin, record.place
    exponent = int(np.int64(bits_of(weight) >> np.uint64(52))) - 1023
    own = np.uint32(min(max(_TOP_EXPONENT - exponent, 0), IDLE - 1) + (weight == 0))
    new = np.uint32(bank * BINS + own)

    # All is read first: a load may have to wait until the address of every earlier store is known.
    left = np.uint32(world.bin_sizes[old] - 1)
    size, bound = np.uint32(world.bin_sizes[new] - (new == old)), world.bin_bounds[new]
    last = world.bins[old, left]
    if left == 0:
        world.banks[np.uint32(old // BINS * is_driven(world))].filled_bins &= ~(
            _ONE << np.uint64(old % BINS)
        )
        world.bin_bounds[old] = 0.0
        bound = world.bin_bounds[new]
    world.banks[bank].filled_bins |= np.uint64(own != IDLE) << np.uint64(own)

    world.bins[old, place], world.bin_sizes[old] = last, left
    world.bins[new, size], world.bin_sizes[new] = node, size + 1
    world.bin_bounds[new] = max(bound, weight)
    seats[last].place = place
    record.bin, record.place = new, size


@kernel
def fill_bins(world: World) -> None:
    for index in range(len(world.bin_sizes)):
        world.banks[index // BINS].filled_bins = 0
        world.bin_sizes[index] = 0
        world.bin_bounds[index] = 0.0
    for tier in range(len(world.seats)):
        idle = world.bank_of[0, tier] * BINS + IDLE
        world.bin_sizes[idle] = len(world.nodes)
        for node in range(len(world.nodes)):
            world.bins[idle, node] = world.seats[tier, node].place = node
            world.seats[tier, node].bin = idle
    for node in range(len(world.nodes)):
        seat(world, np.uint32(node))


@kernel
def sum_bins(world: World) -> None:
    """Afresh, so that no rounding error builds up."""
    for number in range(len(world.banks) if is_driven(world) else 1):
        total, left = 0.0, world.banks[number].filled_bins
        while left:
            index = np.uint64(number * BINS) + lowest_bit(left)
            total += world.bin_sizes[index] * world.bin_bounds[index]
            left &= left - _ONE
        world.banks[number].weight = total


@kernel
def draw_from_bins(world: World, chosen: int) -> tuple[np.uint32, float]:
    """A node of this bank, and a uniform level up to its bin's bound."""
    rest = uniform(world.random) * world.banks[chosen].weight
    left, taken = world.banks[chosen].filled_bins, np.uint64(0)
    while left:  # to the end, since where to stop could not be predicted
        own = lowest_bit(left)
        taken = max(taken, own * np.uint64(rest >= 0))
        index = chosen * np.uint64(BINS) + own
        rest -= world.bin_sizes[index] * world.bin_bounds[index]
        left &= left - _ONE
    index = chosen * np.uint64(BINS) + taken
    place, part = below_and_uniform(world.random, world.bin_sizes[index])
    return world.bins[index, place], part * world.bin_bounds[index]
