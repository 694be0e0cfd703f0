"""Draw a node in proportion to its weight, in a time that does not depend on their number.

Nodes lie in bins, one for each power of two. A draw takes a bin by its size times its bound, then
a uniform node in it, and succeeds with the probability weight / bound.
"""

import numpy as np

from eqgen.sim.engine.compiling import kernel
from eqgen.sim.engine.draws import below, uniform
from eqgen.sim.engine.intrinsics import binary_exponent, lowest_bit
from eqgen.sim.engine.layout import BINS, IDLE, World

# Bin 0 is the heaviest. The two outer bins take all weights beyond them: slower, and still exact.
_TOP_EXPONENT = 27
_ONE = np.uint64(1)


@kernel
def set_weight(world: World, node: int, weight: float) -> None:
    """The node moves even within one bin: a branch that cannot be predicted would cost more."""
    record, control = world.nodes[node], world.control[0]
    old = record.bin
    new = np.uint32(min(max(_TOP_EXPONENT - binary_exponent(weight), 0), IDLE - 1) + (weight == 0))

    size = np.uint32(world.bin_sizes[old] - 1)
    last = world.bins[old, size]
    world.bins[old, record.slot] = last
    world.nodes[last].slot = record.slot
    world.bin_sizes[old] = size
    if size == 0:
        control.filled_bins &= ~(_ONE << np.uint64(old))
        world.bin_bounds[old] = 0.0

    size = world.bin_sizes[new]
    world.bins[new, size] = node
    world.bin_sizes[new] = size + 1
    world.bin_bounds[new] = max(world.bin_bounds[new], weight)
    control.filled_bins |= np.uint64(new != IDLE) << np.uint64(new)
    record.weight, record.bin, record.slot = weight, new, size


@kernel
def clear_weights(world: World) -> None:
    world.control[0].filled_bins = 0
    for index in range(BINS):
        world.bin_sizes[index] = 0
        world.bin_bounds[index] = 0.0
    world.bin_sizes[IDLE] = len(world.nodes)
    for node in range(len(world.nodes)):
        world.bins[IDLE, node] = world.nodes[node].slot = node
        world.nodes[node].bin = IDLE


@kernel
def draw_rate(world: World) -> float:
    """How often draws happen. It is summed afresh, so that no rounding error builds up."""
    total, left = 0.0, world.control[0].filled_bins
    while left:
        index = lowest_bit(left)
        total += world.bin_sizes[index] * world.bin_bounds[index]
        left &= left - _ONE
    return total


@kernel
def draw(world: World, total: float) -> tuple[int, float]:
    """A node, and a uniform level up to its bin's bound. The draw fails from its weight up."""
    rest, left = uniform(world.random) * total, world.control[0].filled_bins
    while True:
        index = lowest_bit(left)
        rest -= world.bin_sizes[index] * world.bin_bounds[index]
        left &= left - _ONE
        if rest < 0 or not left:
            break
    node = world.bins[index, below(world.random, world.bin_sizes[index])]
    return node, uniform(world.random) * world.bin_bounds[index]
