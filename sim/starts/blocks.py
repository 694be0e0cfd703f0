"""Draw a graph between groups from their contacts: a block model. Nodes lie group after group."""

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.layers import Layers
from eqgen.sim.starts.graphs import pairs_among
from eqgen.sim.starts.states import state_sizes


def expected_edges(network: Layers, kind: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The groups' sizes, and the edges from each to each. An undirected one is counted once."""
    sizes, slots = state_sizes(network.shares, nodes), network.slots
    ends = sizes[:, None] * network.contacts(kind)
    edges, pairs = (ends + ends.T) / 2, np.outer(sizes, sizes) - np.diag(sizes)
    edges[np.outer(sizes, sizes) == 0] = 0
    for i, j in np.argwhere(edges.round(6) > pairs).tolist():
        raise EqgenError(
            f"On {nodes} nodes, the groups {slots.groups[i]!r} and {slots.groups[j]!r} have "
            f"{sizes[i]} and {sizes[j]}, too few for the contacts between them. Use more nodes."
        )
    if slots.reverse[kind] == kind:
        edges = np.triu(edges) - np.diag(edges.diagonal()) / 2
    return sizes, edges.round(6)


def draw_blocks(network: Layers, kind: int, nodes: int, random: np.random.Generator) -> np.ndarray:
    """Each block has as many edges as expected, rounded up or down at random."""
    sizes, expected = expected_edges(network, kind, nodes)
    so_far = np.floor(np.cumsum(expected) + random.random())
    counts = np.minimum(np.diff(so_far, prepend=0).reshape(expected.shape), np.ceil(expected))
    firsts, is_directed = np.cumsum(sizes) - sizes, network.slots.reverse[kind] != kind
    blocks = [np.zeros((0, 2), np.int64)]
    for i, j in np.argwhere(counts).tolist():
        if i == j:
            pairs = pairs_among(sizes[i], int(counts[i, j]), is_directed, random)
        else:
            places = random.choice(sizes[i] * sizes[j], int(counts[i, j]), False, shuffle=False)
            pairs = np.transpose(np.divmod(places, sizes[j]))
        blocks.append(pairs + (firsts[i], firsts[j]))
    return np.concatenate(blocks)
