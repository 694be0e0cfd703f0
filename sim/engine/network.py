"""Read and change the network of a run, keeping every count in step."""

from typing import Any

import numpy as np

from eqgen.sim.engine.cliques import count_in_cliques
from eqgen.sim.engine.draws import below, uniform
from eqgen.sim.engine.layout import NO_LINK, NONE, World, room_for
from eqgen.sim.engine.links import (
    are_linked,
    as_kind,
    kind_of,
    link_to,
    reverse,
    slot_at,
    slot_of,
    swap_links,
)
from eqgen.sim.engine.numba_internals import has_structure, is_open, kernel, only_if, prefetch
from eqgen.sim.engine.picking import drop_weights
from eqgen.sim.engine.sums import set_terms, update_sums

# Trying at random beats counting through, unless there are few to choose from in a long list.
_FEW, _LONG = 6, 32
_room_for = kernel(room_for)
_set_terms = only_if("has_structure", set_terms, None)
_count_in_cliques = only_if("has_structure", count_in_cliques, None)
_update_sums = only_if("has_structure", update_sums, None)


@kernel
def mark_stale(world: World, node: int) -> None:
    control = world.control[0]
    world.stale_nodes[control.stale] = node
    control.stale += 1


@kernel
def forget_weights(world: World) -> None:
    control = world.control[0]
    control.is_binned, control.until_survey = False, 0
    control.stale, control.track_first_only = 0, False
    for node in range(len(world.nodes)):
        mark_stale(world, node)


@kernel
def expect(world: World, node: int) -> None:
    """Say that this node is about to be used. On large networks most time goes to such loads."""
    prefetch(world.counts, node)
    prefetch(world.links, world.nodes[node].first)
    if has_structure(world):
        prefetch(world.link_kinds, world.nodes[node].first)
        prefetch(world.link_terms, world.nodes[node].first)


@kernel
def _add_to_tally(world: World, row: int, column: int, change: int) -> None:
    world.tally[row, column] += change
    if world.tally[row, column] == 0:
        world.control[0].share_vanished |= change < 0


@kernel
def _add_to_group_and_cliques(world: World, node: int, state: int, change: int) -> None:
    if has_structure(world) and len(world.tally) > len(world.members) + 1:
        _add_to_tally(world, len(world.members) + world.counts[node, -1], state, change)
    _count_in_cliques(world, node, state, change)


@kernel
def enrol(world: World, node: int, state: int) -> None:
    place = world.tally[-1, state]
    world.states[node] = state
    if world.control[0].makes_edges:
        world.members[state, place] = node
        world.places[node] = place
    world.tally[-1, state] = place + 1
    _add_to_group_and_cliques(world, node, state, 1)


@kernel
def withdraw(world: World, node: int) -> None:
    old = world.states[node]
    drop_weights(world, node)
    _add_to_tally(world, -1, old, -1)
    _add_to_group_and_cliques(world, node, old, -1)
    if world.control[0].makes_edges:
        last = world.members[old, world.tally[-1, old]]
        world.members[old, world.places[node]] = last
        world.places[last] = world.places[node]


@kernel
def change_state(world: World, node: int, new: int) -> None:
    old, record = world.states[node], world.nodes[node]
    withdraw(world, node)
    enrol(world, node, new)
    for kind in range(len(world.kinds) if has_structure(world) else 1):
        back = reverse(world, kind)
        for state in range(len(world.members)):
            slot = slot_of(world, state, kind)
            edges = world.counts[node, slot]
            world.tally[new, slot] += edges
            world.tally[state, slot_of(world, new, back)] += edges
            _add_to_tally(world, old, slot, -edges)
            _add_to_tally(world, state, slot_of(world, old, back), -edges)
    mark_stale(world, node)
    control = world.control[0]
    entry = np.uint64(control.stale)  # not `mark_stale`, which would count in memory
    control.stale += record.degree
    is_binned = control.is_binned
    for link in range(record.first, record.first + record.degree):
        neighbor, back = world.links[link], reverse(world, kind_of(world, link))
        if is_binned:
            prefetch(world.nodes, neighbor)
        left, entered = slot_of(world, old, back), slot_of(world, new, back)
        world.counts[neighbor, left] -= 1
        world.counts[neighbor, entered] += 1
        _update_sums(world, neighbor, left, link, 1, -1.0)
        _update_sums(world, neighbor, entered, link, 1, 1.0)
        world.stale_nodes[entry] = neighbor
        entry += np.uint64(1)


@kernel
def _free_link(world: World, node: int) -> np.uint32:
    """The next in its list. A full list moves to the end of `links`, with double room."""
    record, control = world.nodes[node], world.control[0]
    if record.degree == record.room:
        for offset in range(min(2 * record.room, _most_links(world)) if is_open(world) else 0):
            world.links[control.links_used + offset] = NO_LINK
        for offset in range(record.degree):
            swap_links(world, record.first + offset, control.links_used + offset)
        record.first = control.links_used
        record.room = min(2 * record.room, _most_links(world))
        control.links_used += record.room
    return np.uint32(record.first + record.degree)


@kernel
def _end(world: World, node: int, neighbor: int, kind: int, link: int) -> tuple:
    """One direction of an edge. Both are read before either is written, so that no load waits."""
    slot, state = slot_of(world, world.states[neighbor], kind), world.states[node]
    return np.uint32(node), state, slot, np.uint32(link)


@kernel
def _attach(world: World, end: tuple, neighbor: int, kind: int, weight: float) -> None:
    node, state, slot, link = end
    world.links[link] = neighbor
    if has_structure(world):
        world.link_kinds[link] = kind
        if len(world.link_weights):
            world.link_weights[link] = weight
    world.nodes[node].degree += 1
    world.counts[node, slot] += 1
    world.tally[state, slot] += 1
    _set_terms(world, node, link)
    _update_sums(world, node, slot, link, 0, 1.0)


@kernel
def tie(world: World, node: int, neighbor: int, kind: int, weight: float) -> None:
    """Add an edge, of this kind as `node` sees it."""
    forth, back = as_kind(world, kind), reverse(world, kind)
    near = _end(world, node, neighbor, forth, _free_link(world, node))
    far = _end(world, neighbor, node, back, _free_link(world, neighbor))
    _attach(world, near, neighbor, forth, weight)
    _attach(world, far, node, back, weight)


@kernel
def _most_links(world: World) -> int:
    return len(world.nodes) * (len(world.kinds) if has_structure(world) else 1)


@kernel
def is_cramped(world: World) -> bool:
    """Whether the two lists that one event can move might not fit, or a newborn.

    A birth may move every list once, and its own several times.
    """
    control = world.control[0]
    needed = control.links_used + 2 * _most_links(world)
    if is_open(world) and control.has_births:
        needed += 2 * (control.links_used + _most_links(world))
        return needed > len(world.links) or control.vacancies == 0
    return needed > len(world.links)


@kernel
def _detach(world: World, end: tuple) -> None:
    node, state, slot, link = end
    record = world.nodes[node]
    last = np.uint32(record.first + record.degree - 1)
    record.degree -= 1
    swap_links(world, link, last)
    world.counts[node, slot] -= 1
    _add_to_tally(world, state, slot, -1)
    _update_sums(world, node, slot, last, 0, -1.0)
    if is_open(world):
        world.links[last] = NO_LINK


@kernel
def untie(world: World, node: int, neighbor: int, kind: int) -> None:
    forth, back = as_kind(world, kind), reverse(world, kind)
    near = _end(world, node, neighbor, forth, link_to(world, node, neighbor, forth))
    far = _end(world, neighbor, node, back, link_to(world, neighbor, node, back))
    _detach(world, near)
    _detach(world, far)
    mark_stale(world, neighbor)


@kernel
def isolate(world: World, node: int) -> None:
    record = world.nodes[node]
    while record.degree:
        untie(world, node, world.links[record.first], kind_of(world, record.first))


@kernel
def random_link(world: World, node: int, slot: int) -> int:
    """To a uniform neighbour in `slot`, of which there must be one."""
    record, choices = world.nodes[node], world.counts[node, slot]
    while (choices > _FEW) | (record.degree < _LONG):
        tried = np.uint32(record.first + below(world.random, record.degree))
        if slot_at(world, tried) == slot:
            return int(np.int64(tried))
    link, to_pass = record.first - 1, np.int64(below(world.random, choices))
    while to_pass >= 0:
        link += 1
        to_pass -= slot_at(world, link) == slot
    return link


@kernel
def random_weight(world: World, kind: int) -> float:
    """For a new edge."""
    return drawn_from(world, world.new_weights, world.kinds[kind].first, world.kinds[kind].end)


@kernel
def drawn_from(world: World, table: np.ndarray, first: int, end: int) -> float:
    low, high = np.int64(first), np.int64(end) - 1
    level = uniform(world.random) if low < high else 0.0
    while low < high:
        middle = (low + high) // 2
        if table[middle].chance_so_far <= level:
            low = middle + 1
        else:
            high = middle
    return table[low].value


@kernel
def count_targets(world: World, node: int, rule: int) -> tuple[int, int]:
    """The nodes in the states that `rule` links to, and how many of them `node` can link to."""
    pool = taken = 0
    for state in range(len(world.members)):
        if world.targets[rule, state]:
            pool += world.tally[-1, state]
            slot = slot_of(world, state, world.rules[rule].kind)
            taken += world.counts[node, slot] + (world.states[node] == state)
    return pool, pool - taken


@kernel
def random_target(world: World, node: int, rule: int) -> int:
    """A uniform node that `rule` links to, and that is no neighbour in its kind; or NONE."""
    pool, free = count_targets(world, node, rule)
    while free:
        target: Any = np.int64(below(world.random, pool))
        if pool < len(world.nodes):
            state = 0
            while target >= world.targets[rule, state] * world.tally[-1, state]:
                target -= world.targets[rule, state] * world.tally[-1, state]
                state += 1
            target = world.members[state, target]
        expect(world, target)
        if target != node and not are_linked(world, node, target, world.rules[rule].kind):
            return target
    return NONE


@kernel
def populate(world: World, ends: np.ndarray, kinds: np.ndarray, weights: np.ndarray) -> None:
    """`kinds` and `weights` are empty where the world keeps none."""
    control = world.control[0]
    control.must_reweigh = True
    for edge in range(len(ends)):
        world.nodes[ends[edge, 0]].room += 1
        world.nodes[ends[edge, 1]].room += 1
    for node in range(len(world.nodes)):
        record = world.nodes[node]
        record.first, record.room = control.links_used, _room_for(record.room, control.makes_edges)
        control.links_used += record.room
        enrol(world, node, world.states[node])
    for edge in range(len(ends)):
        kind, weight = kinds[edge] if len(kinds) else 0, weights[edge] if len(weights) else 1.0
        tie(world, ends[edge, 0], ends[edge, 1], kind, weight)
