"""A random simple graph with given degrees: pair edge ends, then swap loops and repeats away."""

from collections import Counter

import numpy as np

from eqgen.errors import EqgenError
from eqgen.parallel.stopping import checkpoint

_TRIES_PER_FAULT = 1000
_MIXING_SWAPS_PER_EDGE = 20


def simple_graph_with(
    degrees: np.ndarray, random: np.random.Generator, inward: np.ndarray | None = None
) -> np.ndarray:
    """With `inward` degrees it is directed, and `degrees` lead out."""
    nodes, is_directed = len(degrees), inward is not None
    if not degrees.any():
        raise EqgenError(f"On {nodes} nodes, the degrees drawn are all 0. Use more nodes.")
    largest = max(degrees.max(), 0 if inward is None else inward.max())
    if degrees.sum() <= nodes * (nodes - 1) / 2 or largest >= nodes:
        return _sparse_graph_with(degrees, inward, random)
    # A dense graph leaves swaps no room, and its complement does.
    present = ~np.eye(nodes, dtype=bool)
    absent = None if inward is None else nodes - 1 - inward
    a, b = _sparse_graph_with(nodes - 1 - degrees, absent, random).T
    present[a, b] = False
    return np.argwhere(present if is_directed else np.triu(present & present.T))


def _sparse_graph_with(
    degrees: np.ndarray, inward: np.ndarray | None, random: np.random.Generator
) -> np.ndarray:
    nodes, is_directed = np.arange(len(degrees)), inward is not None
    ends = random.permutation(np.repeat(nodes, degrees))
    edges = ends.reshape(-1, 2) if inward is None else np.column_stack([ends, nodes.repeat(inward)])
    graph = _Multigraph(edges, len(nodes), is_directed, random)
    if all(graph.mend(edge) for edge in graph.faults.tolist()):
        return graph.edges

    # Few graphs have these degrees, if any. Build one, and mix it.
    import networkx as nx

    lists = [each.tolist() for each in (inward, degrees) if each is not None]
    if not (nx.is_digraphical if is_directed else nx.is_graphical)(*lists):
        raise EqgenError(
            f"No simple graph on {len(degrees)} nodes has the degrees drawn: the hubs need more "
            "neighbours than there are. Use more nodes, or a lower largest degree."
        )
    if is_directed:
        edges = np.array(nx.directed_havel_hakimi_graph(*lists).edges)
    else:
        linked = np.flatnonzero(degrees)
        edges = linked[np.array(nx.havel_hakimi_graph(degrees[linked].tolist()).edges)]
    graph = _Multigraph(edges, len(nodes), is_directed, random)
    for edge in random.integers(len(edges), size=_MIXING_SWAPS_PER_EDGE * len(edges)):
        graph.try_swap(edge)
    return graph.edges


class _Multigraph:
    def __init__(
        self, edges: np.ndarray, nodes: int, is_directed: bool, random: np.random.Generator
    ) -> None:
        self.edges, self.nodes, self.is_directed, self.random = edges, nodes, is_directed, random
        first, second = edges.T if is_directed else (np.minimum(*edges.T), np.maximum(*edges.T))
        keys = first * nodes + second
        # Swaps are few, so the edges are held as a sorted array and the changes to it.
        self.first_keys = np.sort(keys)
        self.changes: Counter[int] = Counter()
        repeated = self.first_keys[1:][np.diff(self.first_keys) == 0]
        self.faults = np.flatnonzero((edges[:, 0] == edges[:, 1]) | np.isin(keys, repeated))

    def key(self, a: int, b: int) -> int:
        return a * self.nodes + b if self.is_directed or a < b else b * self.nodes + a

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
        end |= self.is_directed  # a head is exchanged only for a head
        c, d = self.edges[partner, [end, 1 - end]].tolist()
        new = {self.key(a, c), self.key(d, b)}
        if partner == edge or a == c or b == d or len(new) < 2 or any(map(self.copies, new)):
            return False
        self.changes.subtract((self.key(a, b), self.key(d, c)))
        self.changes.update(new)
        self.edges[edge], self.edges[partner] = (a, c), (d, b) if self.is_directed else (b, d)
        return True
