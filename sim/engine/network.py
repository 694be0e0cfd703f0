"""Read and change the network of a run, keeping every count in step."""

from typing import Any

import numpy as np

from eqgen.sim.engine.bins import clear_weights
from eqgen.sim.engine.cliques import count_in_cliques
from eqgen.sim.engine.draws import below, uniform
from eqgen.sim.engine.layout import NO_LINK, NONE, World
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
from eqgen.sim.engine.sums import set_terms, update_sums

# With more neighbours than this to choose from, trying at random beats counting through them.
_FEW = 6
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
    clear_weights(world)
    control = world.control[0]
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
    world.control[0].share_vanished |= (change < 0) & (world.tally[row, column] == 0)


@kernel
def _add_to_group_and_cliques(world: World, node: int, state: int, change: int) -> None:
    if has_structure(world) and len(world.tally) > len(world.members) + 1:
        _add_to_tally(world, len(world.members) + world.counts[node, -1], state, change)
    _count_in_cliques(world, node, state, change)


@kernel
def enrol(world: World, node: int, state: int) -> None:
    place = world.tally[-1, state]
    world.states[node] = state
    world.members[state, place] = node
    world.places[node] = place
    world.tally[-1, state] = place + 1
    _add_to_group_and_cliques(world, node, state, 1)


@kernel
def withdraw(world: World, node: int) -> None:
    old = world.states[node]
    _add_to_tally(world, -1, old, -1)
    _add_to_group_and_cliques(world, node, old, -1)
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
    for link in range(record.first, record.first + record.degree):
        neighbor, back = world.links[link], reverse(world, kind_of(world, link))
        prefetch(world.nodes, neighbor)
        left, entered = slot_of(world, old, back), slot_of(world, new, back)
        world.counts[neighbor, left] -= 1
        world.counts[neighbor, entered] += 1
        _update_sums(world, neighbor, left, link, 1, -1.0)
        _update_sums(world, neighbor, entered, link, 1, 1.0)
        world.stale_nodes[entry] = neighbor
        entry += np.uint64(1)


@kernel
def _attach(world: World, node: int, neighbor: int, kind: int, weight: float) -> None:
    """Add one direction of an edge. A full list moves to the end of `links`, with double room."""
    record, control = world.nodes[node], world.control[0]
    if record.degree == record.room:
        for offset in range(min(2 * record.room, _most_links(world)) if is_open(world) else 0):
            world.links[control.links_used + offset] = NO_LINK
        for offset in range(record.degree):
            swap_links(world, record.first + offset, control.links_used + offset)
        record.first = control.links_used
        record.room = min(2 * record.room, _most_links(world))
        control.links_used += record.room
    link, slot = record.first + record.degree, slot_of(world, world.states[neighbor], kind)
    world.links[link] = neighbor
    if has_structure(world):
        world.link_kinds[link] = kind
        if len(world.link_weights):
            world.link_weights[link] = weight
    record.degree += 1
    world.counts[node, slot] += 1
    world.tally[world.states[node], slot] += 1
    _set_terms(world, node, link)
    _update_sums(world, node, slot, link, 0, 1.0)


@kernel
def tie(world: World, node: int, neighbor: int, kind: int, weight: float) -> None:
    """Add an edge, of this kind as `node` sees it."""
    _attach(world, node, neighbor, as_kind(world, kind), weight)
    _attach(world, neighbor, node, reverse(world, kind), weight)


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
def _detach(world: World, node: int, neighbor: int, kind: int) -> None:
    """Remove one direction of an edge."""
    record, link = world.nodes[node], np.uint32(link_to(world, node, neighbor, kind))
    slot, last = slot_of(world, world.states[neighbor], kind), record.first + record.degree - 1
    record.degree -= 1
    swap_links(world, link, last)
    world.counts[node, slot] -= 1
    _add_to_tally(world, world.states[node], slot, -1)
    _update_sums(world, node, slot, last, 0, -1.0)
    if is_open(world):
        world.links[last] = NO_LINK


@kernel
def untie(world: World, node: int, neighbor: int, kind: int) -> None:
    _detach(world, node, neighbor, as_kind(world, kind))
    _detach(world, neighbor, node, reverse(world, kind))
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
    while choices > _FEW:
        tried = record.first + below(world.random, record.degree)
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
    world.control[0].must_reweigh = True
    for node in range(len(world.nodes)):
        enrol(world, node, world.states[node])
    for edge in range(len(ends)):
        kind, weight = kinds[edge] if len(kinds) else 0, weights[edge] if len(weights) else 1.0
        tie(world, ends[edge, 0], ends[edge, 1], kind, weight)
