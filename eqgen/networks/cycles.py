"""How far a graph is from a random one with the same degrees, in what the closures leave out."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqgen.networks.graph import Graph
from eqgen.networks.members import pair_codes, pairs_of_rows

_WALKS, _ROUNDS = 20_000, 10
# "Far more" is twice as many, this much more, and so many standard errors of a count more.
_MORE_CLOSED, _MORE_CORRELATED, _ERRORS = 0.05, 0.2, 4
_LEAST_SPREAD = 0.3  # of the logarithms of degrees, below which their correlation does nothing
# For the effect of cycles: the share that is seeded, the mean numbers of a node's edges that pass
# it on, the fewest and most copies, and how many edges those may have. See docs/graphs.md.
_SEED, _MEAN_DEGREES, _COPIES, _WORK = 0.02, np.geomspace(0.3, 3, 8), (4, 200), 200_000
_MUCH = 0.1
_CYCLES = {2: "pairs that are tied twice", 3: "triangles", 4: "squares"}


def _closed_paths(ends: np.ndarray, nodes: int) -> list[float]:
    """Of paths of two and of three edges from a random pair, the share whose ends are tied."""
    random = np.random.default_rng(0)
    codes = np.sort((ends * nodes + ends[::-1]).ravel())
    tail, head = np.divmod(codes, nodes)
    first = np.searchsorted(tail, np.arange(nodes + 1))
    arcs = random.integers(len(codes), size=_WALKS)
    origins, shares = tail[arcs], []
    for _ in range(2):
        others = np.diff(first)[head[arcs]] - 1
        arcs, origins, others = (x[others > 0] for x in (arcs, origins, others))
        back = np.searchsorted(codes, head[arcs] * nodes + tail[arcs])
        arcs = first[head[arcs]] + random.integers(np.maximum(others, 1))
        arcs += arcs >= back
        closing = head[arcs] * nodes + origins
        is_closed = codes.take(np.searchsorted(codes, closing), mode="clip") == closing
        shares.append(is_closed.sum() / (len(arcs) or 1))
    return shares


def _pairs(edges: np.ndarray, nodes: int) -> np.ndarray:
    """[first or second node, pair], with no pair twice."""
    edges = edges.astype(np.int64)
    return np.array(np.divmod(np.unique(edges.min(1) * nodes + edges.max(1)), nodes))


class _Shape(NamedTuple):
    closed: dict[int, float]  # by the length of the cycle, the share of paths that it closes
    correlation: float  # of the logarithms of neighbours' degrees


def _shape(edges: np.ndarray, nodes: int) -> _Shape:
    ends = _pairs(edges, nodes)
    closed = dict(
        zip(_CYCLES, [1 - ends.shape[1] / len(edges), *_closed_paths(ends, nodes)], strict=True)
    )
    logs = np.log(np.bincount(edges.ravel())[edges])
    logs -= logs.mean()
    spread = logs.var()
    return _Shape(closed, logs.prod(1).mean() / spread if spread > _LEAST_SPREAD**2 else 0.0)


@functools.lru_cache(maxsize=2)
def _shuffled(graph: Graph) -> np.ndarray:
    """Its edges after many swaps of ends, each within one kind and one pair of groups."""
    random, edges, nodes = np.random.default_rng(0), graph.edges.astype(np.int64), len(graph.nodes)
    kinds = np.zeros(len(edges), int) if graph.kinds is None else graph.kinds.copy()
    reverse = np.array(graph.slots.reverse if graph.slots else [0])
    groups = np.zeros(nodes, int) if graph.groups is None else graph.groups
    width = groups.max() + 1

    def codes(a: np.ndarray, b: np.ndarray, kinds: np.ndarray, size: int) -> np.ndarray:
        """As each of the two ends sees it."""
        return np.array([(kinds * size + a) * size + b, (reverse[kinds] * size + b) * size + a])

    for _ in range(_ROUNDS):
        types = codes(groups[edges[:, 0]], groups[edges[:, 1]], kinds, width)
        turn = (types[0] > types[1]) | (types[0] == types[1]) & (random.random(len(edges)) < 0.5)
        edges[turn], kinds[turn] = edges[turn, ::-1], reverse[kinds[turn]]
        order = np.argsort(types.min(0) + random.random(len(edges)))
        both = order[: len(order) // 2 * 2].reshape(-1, 2)
        both = both[np.ptp(types.min(0)[both], axis=1) == 0]
        tail, head = edges[both, 0], edges[both[:, ::-1], 1]
        old, new = (
            codes(edges[:, 0], edges[:, 1], kinds, nodes).min(0),
            codes(tail, head, kinds[both], nodes).min(0),
        )
        _, places, tally = np.unique(np.append(new, old), return_inverse=True, return_counts=True)
        is_free = (tally[places[: new.size]].reshape(new.shape) == 1) & (tail != head)
        edges[both[is_free.all(1)], 1] = head[is_free.all(1)]
    return edges


@functools.lru_cache(maxsize=16)
def _both_shapes(graph: Graph) -> tuple[_Shape, _Shape] | None:
    """Its own, and a random graph's. None if its own is too near a tree's to matter."""
    if not len(graph.edges):
        return None
    own = _shape(graph.edges, len(graph.nodes))
    if max(own.closed.values()) < _MORE_CLOSED and abs(own.correlation) < _MORE_CORRELATED:
        return None
    return own, _shape(_shuffled(graph), len(graph.nodes))


def excess_of_cycles(graph: Graph, shortest: int = 2) -> Iterator[str]:
    """In words, each kind of short cycle of which it has far more than a random graph."""
    if not (shapes := _both_shapes(graph)):
        return
    for length in range(shortest, max(_CYCLES) + 1):
        (own, usual), chances = (
            (shape.closed[length] for shape in shapes),
            len(graph.edges) / length,
        )
        noise = _ERRORS * math.sqrt(usual * chances + 1) / chances
        if own - usual > max(_MORE_CLOSED, usual, noise):
            what = "edges repeat one" if length == 2 else f"paths of {length - 1} edges are closed"
            yield f"{_CYCLES[length]} ({own:.0%} of its {what}, against {usual:.0%})"


def excess_of_correlation(graph: Graph) -> Iterator[str]:
    if shapes := _both_shapes(graph):
        own, usual = (shape.correlation for shape in shapes)
        least = max(_MORE_CORRELATED, _ERRORS * math.sqrt(2 / len(graph.edges)))
        if abs(own) > _MORE_CORRELATED and abs(own - usual) > least:
            yield f"correlation between neighbours' degrees ({own:+.2f}, against {usual:+z.2f})"


@functools.lru_cache(maxsize=16)
def effect_of_cycles(graph: Graph) -> float:
    """By how much its cycles can lower the share that a spreading process reaches.

    It is 0 unless that is much more than in a random graph of its size, which has cycles too.
    """
    if not len(graph.edges) or len(graph.edges) > _WORK and not any(excess_of_cycles(graph, 3)):
        return 0.0
    own = _held_back(graph.edges, len(graph.nodes))
    is_more = own > _MUCH and own - _held_back(_shuffled(graph), len(graph.nodes)) > _MUCH / 2
    return own * is_more


def _held_back(edges: np.ndarray, nodes: int) -> float:
    """The most by which a seed reaches fewer nodes than in a random cover of the graph.

    A cover is many copies, in which each edge leads to a random copy of its far end. Every node
    has the same surroundings there, but for the cycles. So no pair equation can tell the two apart.
    """
    from scipy.sparse import coo_array, csgraph

    random, (a, b) = np.random.default_rng(0), _pairs(edges, nodes)
    copies = int(np.clip(_WORK // len(a), *_COPIES))
    own = np.tile(np.arange(copies), (len(a), 1))
    heads, luck = (own, random.permuted(own, axis=1)), random.random(own.shape)

    def reached(far: np.ndarray, chance: float) -> float:
        """If each edge passes it on with this chance."""
        pair, copy = np.nonzero(luck < chance)
        ends = a[pair] * copies + copy, b[pair] * copies + far[pair, copy]
        passing = coo_array((np.ones(len(pair), bool), ends), (nodes * copies,) * 2)
        sizes = np.bincount(csgraph.connected_components(passing, directed=False)[1])
        return sizes @ (1 - (1 - _SEED) ** sizes) / sizes.sum()

    chances = _MEAN_DEGREES * len(np.union1d(a, b)) / (2 * len(a))
    gaps = (reached(heads[1], x) - reached(heads[0], x) for x in chances[chances < 1])
    return max(gaps, default=0.0)


@functools.lru_cache(maxsize=16)
def excess_among_cliques(graph: Graph) -> tuple[str, ...]:
    """In words, how its cliques are unlike those of a large random network."""
    members, nodes = graph.members, len(graph.nodes)
    pairs = members[pairs_of_rows(members), 1]
    if (shared := 1 - len(np.unique(pair_codes(pairs))) / len(pairs)) > _MORE_CLOSED:
        return (f"The cliques overlap: {shared:.0%} of their edges repeat another",)
    # Cycles of cliques are those of the graph that ties each node to its cliques.
    ties = np.column_stack([members[:, 1], nodes + members[:, 0]])
    if len(ties) <= _WORK and (effect := _held_back(ties, ties.max() + 1)) > _MUCH:
        return (f"Cycles of cliques can lower the share that a seed reaches by {effect:.2f}",)
    return ()
