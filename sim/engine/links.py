"""Read one direction of an edge. Without structure, its kind and weight are constants."""

from typing import Any

import numpy as np

from eqgen.sim.engine.layout import LANES, NONE, World
from eqgen.sim.engine.numba_internals import has_structure, kernel, lowest_bit, places_of


@kernel
def as_kind(world: World, kind: int) -> np.uint32:
    return np.uint32(kind * has_structure(world))


@kernel
def kind_of(world: World, link: int) -> np.uint32:
    return np.uint32(world.link_kinds[link] if has_structure(world) else 0)


@kernel
def weight_of(world: World, link: int) -> float:
    return world.link_weights[link] if has_structure(world) and len(world.link_weights) else 1.0


@kernel
def reverse(world: World, kind: int) -> np.uint32:
    return np.uint32(world.kinds[kind].reverse if has_structure(world) else 0)


@kernel
def slot_of(world: World, state: int, kind: int) -> np.uint32:
    return np.uint32(as_kind(world, kind) * len(world.members) + state)


@kernel
def slot_at(world: World, link: int) -> np.uint32:
    """In which the neighbour at this link is counted."""
    return slot_of(world, world.states[world.links[link]], kind_of(world, link))


@kernel
def link_to(world: World, node: int, neighbor: int, kind: int) -> int:
    """Or NONE, if they are not tied in this kind."""
    record = world.nodes[node]
    first, end = np.int64(record.first), np.int64(record.first + record.degree)
    while first < end:  # one at a time, the end of the search could not be predicted
        found = places_of(world.links, first, neighbor)
        found &= np.uint64((1 << min(int(end - first), LANES)) - 1)
        while found:
            link = np.uint32(np.uint64(first) + lowest_bit(found))
            if kind_of(world, link) == as_kind(world, kind):
                return int(np.int64(link))
            found &= found - np.uint64(1)
        first += LANES
    return NONE


@kernel
def are_linked(world: World, a: int, b: int, kind: int) -> bool:
    seen = as_kind(world, kind)
    degree = world.nodes[a].degree
    if degree > 2 * LANES and degree > 4 * world.nodes[b].degree:  # never search a hub for a leaf
        a, b, seen = b, a, reverse(world, seen)
    return link_to(world, a, b, seen) != NONE


@kernel
def _swap(array: np.ndarray, a: Any, b: Any) -> None:
    array[a], array[b] = array[b], array[a]


@kernel
def swap_links(world: World, first: int, second: int) -> None:
    a, b = np.uint32(first), np.uint32(second)
    _swap(world.links, a, b)
    if has_structure(world):
        _swap(world.link_kinds, a, b)
        if len(world.link_weights):
            _swap(world.link_weights, a, b)
        for factor in range(len(world.factors)):
            for end in range(2):
                _swap(world.link_terms, (a, factor, end), (b, factor, end))
