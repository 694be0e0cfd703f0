"""Draw the network that a run starts from, kind by kind, and the weights of its edges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqgen.declare.process import Process
from eqgen.errors import EqgenError
from eqgen.networks.cliques import Cliques
from eqgen.networks.degrees import Network
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers
from eqgen.networks.members import edges_of, joined
from eqgen.networks.mixing import Mixing
from eqgen.sim.starts.blocks import draw_blocks, expected_edges
from eqgen.sim.starts.cliques import check_cliques, draw_cliques
from eqgen.sim.starts.graphs import check_degrees, draw_arrows, draw_edges


class Edges(NamedTuple):
    ends: np.ndarray  # a row for each
    kinds: np.ndarray | None = None  # as the first end sees them
    weights: np.ndarray | None = None
    cliques: np.ndarray | None = None  # as in `networks.members`


def check_size(network: Network, nodes: int) -> None:
    """Refuse a network that cannot be built on so many nodes."""
    if isinstance(network, Graph):
        return None
    if not isinstance(network, Layers):
        return _check_layer(network, nodes)
    for kind, layer in enumerate(network.by_kind):
        try:
            if isinstance(layer.network, Mixing):
                expected_edges(network, kind, nodes)
            else:
                _check_layer(layer.network, nodes, network.slots.reverse[kind] != kind)
        except EqgenError as error:
            name = network.slots.kinds[kind]
            raise EqgenError(f"For the edges {name!r}: " * bool(name) + str(error)) from None
    return None


def _check_layer(network: Network, nodes: int, is_directed: bool = False) -> None:
    if isinstance(network, Cliques):
        return check_cliques(network, nodes)
    return check_degrees(network, nodes, is_directed)


def draw_network(network: Network, nodes: int, random: np.random.Generator) -> Edges:
    if isinstance(network, Graph):
        return Edges(network.edges, network.kinds, network.weights, network.cliques)
    if isinstance(network, Cliques):
        members = draw_cliques(network, nodes, random)
        return Edges(edges_of(members), cliques=joined([(0, members)]))
    if not isinstance(network, Layers):
        return Edges(draw_edges(network, nodes, random))
    parts, cliques = [], []
    for kind, reverse in enumerate(network.slots.reverse):
        layer = network.by_kind[kind]
        if reverse < kind:
            continue
        if isinstance(layer.network, Mixing):
            ends = draw_blocks(network, kind, nodes, random)
        elif isinstance(layer.network, Cliques):
            cliques.append((kind, draw_cliques(layer.network, nodes, random)))
            ends = edges_of(cliques[-1][1])
        elif reverse > kind:
            ends = draw_arrows(layer.network, network.by_kind[reverse].network, nodes, random)
        else:  # degrees rise with the node's number, and must not go with a group or a layer
            ends = random.permutation(nodes)[draw_edges(layer.network, nodes, random)]
        weights = random.choice(layer.weights, len(ends), p=layer.chances)
        parts.append((ends, np.full(len(ends), kind), weights))
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))._replace(cliques=joined(cliques))


def new_weights(process: Process, network: Network) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each kind, the weights that a new edge may draw, and their chances."""
    reverse, events = process.slots.reverse, process.events
    made = {event.kinds[0] for event in events if event.targets and not event.drops_edge}
    turns = [
        {old, event.edge_becomes}
        for event in events
        if event.edge_becomes is not None
        for old in event.kinds
    ]
    turns += [{kind, back} for kind, back in enumerate(reverse)]
    for kind in range(len(reverse)):
        own = joined = {kind, reverse[kind]}
        for _ in turns:
            joined = joined.union(*(turn for turn in turns if turn & joined))
        values, amounts = np.ones(1), np.ones(1)
        for kinds in (joined, own) if kind in made and process.reads_weights else ():
            if (found := _weights_at_start(network, kinds))[1].any():
                values, amounts = found
        yield values, amounts / amounts.sum()


def _weights_at_start(network: Network, kinds: set[int]) -> tuple[np.ndarray, np.ndarray]:
    """And how common each is, among the edges of these kinds."""
    if isinstance(network, Layers):
        layers = [network.by_kind[kind] for kind in sorted(kinds)]
        amounts = [np.multiply(layer.chances, layer.mean_degree) for layer in layers]
        return np.concatenate([layer.weights for layer in layers]), np.concatenate(amounts)
    assert isinstance(network, Graph) and network.weights is not None
    is_of_kind = np.isin(np.asarray(network.kinds), [*kinds])
    return np.unique(network.weights[is_of_kind], return_counts=True)
