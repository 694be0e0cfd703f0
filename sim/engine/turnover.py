"""Births and deaths, and targets that are drawn by their degree.

A place that holds no living node is in one more state, past the model's own. Each group has one
such place, its cradle, which holds the births: it counts the group's start where a node counts its
neighbours. The places of the dead are used again, so memory follows the living.
"""

import numpy as np

from eqgen.sim.engine.draws import below
from eqgen.sim.engine.layout import NO_LINK, NONE, World
from eqgen.sim.engine.links import are_linked, as_kind, kind_of
from eqgen.sim.engine.network import (
    count_targets,
    drawn_from,
    enrol,
    mark_stale,
    random_target,
    random_weight,
    tie,
    withdraw,
)
from eqgen.sim.engine.numba_internals import has_structure, kernel


@kernel
def bury(world: World, node: int) -> None:
    """It has lost its edges."""
    control = world.control[0]
    withdraw(world, node)
    world.states[node] = len(world.members)
    world.vacant[control.vacancies] = node
    control.vacancies += 1


@kernel
def give_birth(world: World, index: int, cradle: int) -> None:
    """The log gets an entry for the birth, and one for each link."""
    control, rule = world.control[0], world.rules[index]
    control.vacancies -= 1
    node = world.vacant[control.vacancies]
    world.serials[node] = control.next_serial
    control.next_serial += 1
    if has_structure(world) and len(world.tally) > len(world.members) + 1:
        world.counts[node, -1] = world.counts[cradle, -1]
    enrol(world, node, rule.becomes)
    mark_stale(world, node)
    _log(world, index, node, NONE)
    for _ in range(int(drawn_from(world, world.new_links, rule.first_links, rule.end_links))):
        target = any_target(world, node, index)
        if target == NONE:
            break
        weight = random_weight(world, rule.kind) if has_structure(world) else 1.0
        tie(world, node, target, rule.kind, weight)
        mark_stale(world, target)
        _log(world, index, node, target)


@kernel
def _log(world: World, index: int, node: int, target: int) -> None:
    if len(world.log):
        control, rule = world.control[0], world.rules[index]
        entry = world.log[control.logged]
        entry.time, entry.rule, entry.me = control.time, rule.event, world.serials[node]
        entry.becomes = rule.becomes if target == NONE else NONE
        entry.target = NONE if target == NONE else world.serials[target]
        entry.kind, entry.group = rule.kind if rule.makes_edge else NONE, world.counts[node, -1]
        entry.other = entry.other_group = entry.edge_becomes = entry.clique = NONE
        control.logged += 1


@kernel
def any_target(world: World, node: int, index: int) -> int:
    if world.rules[index].by_degree:
        return _target_by_degree(world, node, index)
    return int(np.int64(random_target(world, node, index)))


@kernel
def has_target(world: World, node: int, index: int) -> bool:
    if world.rules[index].by_degree:
        return _free_ends(world, node, index) > 0
    return count_targets(world, node, index)[1] > 0


@kernel
def _free_ends(world: World, node: int, index: int) -> int:
    """The summed degree of the nodes that it can link to."""
    record, kind = world.nodes[node], as_kind(world, world.rules[index].kind)
    ends = -np.int64(record.degree) * world.targets[index, world.states[node]]
    for state in range(len(world.members)):
        for slot in range(world.tally.shape[1] * world.targets[index, state]):
            ends += world.tally[state, slot]
    for link in range(record.first, record.first + record.degree):
        neighbor = world.links[link]
        if kind_of(world, link) == kind and world.targets[index, world.states[neighbor]]:
            ends -= np.int64(world.nodes[neighbor].degree)
    return int(ends)


@kernel
def _is_free(world: World, node: int, index: int, target: int) -> bool:
    state = world.states[target]
    if target == node or state == len(world.members) or not world.targets[index, state]:
        return False
    return not are_linked(world, node, target, world.rules[index].kind)


@kernel
def _target_by_degree(world: World, node: int, index: int) -> int:
    """The far end of a uniform link. Where those seldom suit, it counts through all nodes."""
    control, ends = world.control[0], _free_ends(world, node, index)
    if not ends:
        return NONE
    for _ in range(len(world.nodes)):
        tried = world.links[below(world.random, control.links_used)]
        control.work += 1
        if tried != NO_LINK and _is_free(world, node, index, tried):
            return int(np.int64(tried))
    target, to_pass = -1, np.int64(below(world.random, ends))
    while to_pass >= 0:
        target += 1
        to_pass -= np.int64(world.nodes[target].degree) * _is_free(world, node, index, target)
    return target
