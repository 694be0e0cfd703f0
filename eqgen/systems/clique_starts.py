"""The value of each unknown at a start, where the unknowns count cliques."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.closures.notation import Name
from eqgen.codegen.runtime import layer_sums, log_arrangements, positions
from eqgen.errors import EqgenError
from eqgen.networks.cliques import in_each_kind
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.slots import Slots
from eqgen.systems.clique_sizes import memberships
from eqgen.systems.entries import index_values
from eqgen.systems.initial import Given
from eqgen.systems.joint import CliqueRows, as_table

_ROUNDED_OFF = 1e-6  # of the nodes or the cliques, which the rows may lack


class DrawnInCliques(NamedTuple):
    """States are drawn at random. A row's share is ∝ weight × mean^(tilt × degree)."""

    degrees: Any  # [row, kind]
    log_weights: Any
    tilt: Any
    n: Any  # [composition, kind, state]
    log_ways: Any  # times the cliques of its size for each membership of its kind

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        log_mean = jnp.log(jnp.where(mean_degree > 0, mean_degree, 1e-300))
        p = jax.nn.softmax(self.log_weights + self.tilt * self.degrees[:, 0] * log_mean)
        logs = jnp.where(shares > 0, jnp.log(jnp.where(shares > 0, shares, 1)), -1e4)
        held = (self.n.sum(2) > 0) @ (p @ self.degrees)
        cliques = held * jnp.exp(self.log_ways + self.n.sum(1) @ logs)
        return tuple(
            shares[x.counted.states[0]] * p if x.counted.states else cliques for x in unknowns
        )


def drawn_in_cliques(network: Network, rows: CliqueRows, slots: Slots) -> DrawnInCliques:
    degrees, n = as_table(rows), index_values("clique", rows, slots)
    sizes, kinds = as_table(rows.sizes), len(slots.kinds)
    if isinstance(network, Poisson):
        log_weights, by_size = -np.array([math.lgamma(k + 1) for k in degrees[:, 0]]), [{2: 1.0}]
    else:
        nodes, by_size = _shares(network, degrees)
        if nodes.sum() < 1 - _ROUNDED_OFF:
            raise _laid_out_for_another()
        log_weights = np.log(nodes, out=np.full(len(nodes), -np.inf), where=nodes > 0)
    places = zip(sizes.argmax(1).tolist(), sizes.sum(1).tolist(), strict=True)
    per_member = np.array([by_size[kind].pop(size, 0) for kind, size in places], float)
    if any(own and degrees[:, kind].any() for kind, own in enumerate(by_size)):
        raise _laid_out_for_another()
    per_member /= np.maximum(per_member @ sizes, 1e-300)[sizes.argmax(1)]
    logs = np.log(per_member, out=np.full(len(sizes), -np.inf), where=per_member > 0)
    ways = log_arrangements(n, slots.widths) + logs[positions(sizes, layer_sums(n, slots.widths))]
    tilt = np.array(1.0 * isinstance(network, Poisson))
    return DrawnInCliques(
        1.0 * degrees, log_weights, tilt, 1.0 * n.reshape(len(n), kinds, -1), ways
    )


def _shares(network: Network, degrees: np.ndarray) -> tuple[np.ndarray, list[dict[int, float]]]:
    """Of the nodes in each row, and in each kind how common each size is."""
    if not isinstance(network, Graph):
        by_size, per_node = zip(*in_each_kind(network), strict=True)
        each = (np.pad(x.distribution(), (0, degrees.max())) for x in per_node)
        return np.prod([p[k] for p, k in zip(each, degrees.T, strict=True)], 0), [*by_size]
    row, members = positions(degrees, memberships(network, degrees.shape[1])), network.members
    sizes = (np.bincount(members[members[:, 2] == kind, 0]) for kind in range(degrees.shape[1]))
    tallies = (enumerate(np.bincount(each).tolist()) for each in sizes)
    nodes = np.bincount(row + 1, minlength=len(degrees) + 1)[1:] / len(row)
    return nodes, [{size: count for size, count in each if size and count} for each in tallies]


def counted_on(graph: Graph, state: np.ndarray, rows: CliqueRows, slots: Slots) -> Given:
    """Where node i is in state[i]."""
    degrees, n, (clique, node, kind) = (
        as_table(rows),
        index_values("clique", rows, slots),
        graph.members.T,
    )
    nodes, own = (
        np.zeros((len(slots.states), len(degrees))),
        np.zeros((clique.max(initial=-1) + 1, len(slots)), int),
    )
    np.add.at(own, (clique, kind * len(slots.states) + state[node]), 1)
    row, composition = positions(degrees, memberships(graph, len(slots.kinds))), positions(n, own)
    if (row < 0).any() or (composition < 0).any():
        raise _laid_out_for_another()
    np.add.at(nodes, (state, row), 1 / len(state))
    return Given((*nodes, np.bincount(composition, minlength=len(n)) / len(state)))


def _laid_out_for_another() -> EqgenError:
    return EqgenError(
        "The state is laid out for other cliques than this start has. Declare the model with this "
        "start, or use a result's system."
    )
