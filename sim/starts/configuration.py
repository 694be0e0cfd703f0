"""A random simple graph with given degrees: pair edge ends, then swap loops and repeats away."""

from collections import Counter

import numpy as np

from eqgen.errors import EqgenError
from eqgen.parallel.stopping import checkpoint

_TRIES_PER_FAULT = 1000
_MIXING_SWAPS_PER_EDGE = 20


def simple_graph_with(degrees: np.ndarray, random: np.random.Generator) -> np.ndarray:
    nodes = len(degrees)
    if not degrees.any():
        raise EqgenError(f"On {nodes} nodes, the degrees drawn are all 0. Use more nodes.")
    if degrees.sum() <= nodes * (nodes - 1) / 2:
        return _sparse_graph_with(degrees, random)
    # A dense graph leaves swaps no room, and its complement does.
    present = np.triu(np.ones((nodes, nodes), bool), 1)
    a, b = _sparse_graph_with(nodes - 1 - degrees, random).T
    present[a, b] = present[b, a] = False
    return np.argwhere(present)


def _sparse_graph_with(degrees: np.ndarray, random: np.random.Generator) -> np.ndarray:
    ends = random.permutation(np.repeat(np.arange(len(degrees)), degrees))
    graph = _Multigraph(ends.reshape(-1, 2), len(degrees), random)
    if all(graph.mend(edge) for edge in graph.faults.tolist()):
        return graph.edges

    # Few graphs have these degrees, if any. Build one, and mix it.
    import networkx as nx

    if not nx.is_graphical(degrees.tolist()):
        raise EqgenError(
            f"No simple graph on {len(degrees)} nodes has the degrees drawn: the hubs need more "
            "neighbours than there are. Use more nodes, or a lower largest degree."
        )
    linked = np.flatnonzero(degrees)
    edges = linked[np.array(nx.havel_hakimi_graph(degrees[linked].tolist()).edges)]
    graph = _Multigraph(edges, len(degrees), random)
    for edge in random.integers(len(edges), size=_MIXING_SWAPS_PER_EDGE * len(edges)):
        graph.try_swap(edge)
    return graph.edges


class _Multigraph:
    def __init__(self, edges: np.ndarray, nodes: int, random: np.random.Generator) -> None:
        self.edges, self.nodes, self.random = edges, nodes, random
        keys = np.minimum(*edges.T) * nodes + np.maximum(*edges.T)
        # Swaps are few, so the edges are held as a sorted array and the changes to it.
        self.first_keys = np.sort(keys)
        self.changes: Counter[int] = Counter()
        repeated = self.first_keys[1:][np.diff(self.first_keys) == 0]
        self.faults = np.flatnonzero((edges[:, 0] == edges[:, 1]) | np.isin(keys, repeated))

    def key(self, a: int, b: int) -> int:
        return min(a, b) * self.nodes + max(a, b)

    def copies(self, key: int) -> int:
        low, high = self.first_keys.searchsorted((key, key + 1))
        return high - low + self.changes[key]

    def mend(self, edge: int) -> bool:
        a, b = self.edges[edge].tolist()
        if a != b and self.copies(self.key(a, b)) == 1:
            return True
        return any(self.try_swap(edge) for _ in range(_TRIES_PER_FAULT))

    def try_swap(self, edge: int) -> bool:
        """Exchange an end with a random edge, unless that makes a loop or a repeat."""
        checkpoint()
        partner, end = divmod(int(self.random.integers(2 * len(self.edges))), 2)
        a, b = self.edges[edge].tolist()
        c, d = self.edges[partner, [end, 1 - end]].tolist()
        new = {self.key(a, c), self.key(b, d)}
        if partner == edge or a == c or b == d or len(new) < 2 or any(map(self.copies, new)):
            return False
        self.changes.subtract((self.key(a, b), self.key(c, d)))
        self.changes.update(new)
        self.edges[edge], self.edges[partner] = (a, c), (b, d)
        return True
