"""Keep each clique's members by state, and a node's summed rate over its cliques.

A clique's members are neighbours, so they are weighed again whenever one of them changes.
"""

import math

import numpy as np

from eqgen.sim.engine.draws import uniform
from eqgen.sim.engine.layout import NONE, World
from eqgen.sim.engine.numba_internals import call, kernel


@kernel
def formula_in(world: World, formula: int, me: int, clique: int) -> float:
    """One of the model's compiled formulas, unchecked. The clique takes the place of `other`."""
    mine, theirs, sums = world.counts[me], world.cliques[clique], world.sums[me]
    arrays = (mine, theirs, world.constants, world.box, world.inputs, sums, sums)
    return call(world.control[0].rate, (formula, *arrays, 1.0))


@kernel
def _bound_in(world: World, index: int, node: int, membership: int) -> float:
    rule, clique = world.rules[index], world.memberships[membership]
    is_of_kind = world.acts_on[index, world.cliques[clique, -1]]
    return formula_in(world, rule.bound, node, clique) if is_of_kind else 0.0


@kernel
def count_in_cliques(world: World, node: int, state: int, change: int) -> None:
    if len(world.first_memberships):
        for membership in range(world.first_memberships[node], world.first_memberships[node + 1]):
            world.cliques[world.memberships[membership], state] += change


@kernel
def sum_over_cliques(world: World, node: int) -> None:
    """Leave the node's weight for each rule within cliques in `ceilings`."""
    for index in range(len(world.rules)):
        if world.rules[index].within and world.rules[index].holder == world.states[node]:
            total = 0.0
            for own in range(world.first_memberships[node], world.first_memberships[node + 1]):
                rate = _bound_in(world, index, node, own)
                total += rate if rate >= 0 else math.nan  # which no other term can hide
            world.ceilings[node, index] = total


@kernel
def clique_by_rate(world: World, index: int, node: int) -> tuple[int, float]:
    """A clique in proportion to its part of a weight above 0, and that part."""
    total = world.ceilings[node, index]
    rest, chosen, part = uniform(world.random) * total, np.int64(NONE), 0.0
    for own in range(world.first_memberships[node], world.first_memberships[node + 1]):
        rate = _bound_in(world, index, node, own)
        if rate > 0 and rest >= 0:
            chosen, part = np.int64(world.memberships[own]), rate / total
        rest -= rate
    return int(chosen), part
