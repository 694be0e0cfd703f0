"""Draw a graph with a distribution of degrees."""

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.degrees import Network, Poisson, Regular
from eqgen.parallel.stopping import checkpoint
from eqgen.sim.starts.configuration import simple_graph_with

_PARITY_DRAWS = 50


def check_degrees(network: Network, nodes: int, is_directed: bool = False) -> None:
    """Refuse a network that cannot be built on so many nodes."""
    if isinstance(network, Poisson):
        edges = _edge_count(network, nodes * (1 + is_directed))
        pairs = nodes * (nodes - 1) // (2 - is_directed)
        if not network.has_edges <= edges <= pairs:
            raise EqgenError(
                f"A mean degree of {float(network.mean):g} on {nodes} nodes is {edges} edges, and "
                f"only 1 to {pairs} fit. Use more nodes, or another mean degree."
            )
        return
    degrees = np.flatnonzero(network.distribution())
    if degrees[-1] >= nodes:
        raise EqgenError(
            f"{network} has degree {degrees[-1]}, which needs at least {degrees[-1] + 1} nodes, "
            f"not {nodes}. Use more nodes, or lower degrees."
        )
    if nodes % 2 and all(degrees % 2) and not is_directed:
        what = f"{degrees[0]}-regular graph" if isinstance(network, Regular) else "graph"
        raise EqgenError(
            f"No {what} has {nodes} nodes, all of odd degree: an edge has two ends. "
            "Use an even number of nodes."
        )


def draw_edges(network: Network, nodes: int, random: np.random.Generator) -> np.ndarray:
    """A simple graph, with one edge a row."""
    if not network.has_edges:
        return np.zeros((0, 2), np.uint32)
    if not isinstance(network, Poisson):
        return simple_graph_with(_draw_degrees(network.distribution(), nodes, random), random)
    return pairs_among(nodes, _edge_count(network, nodes), False, random)


def pairs_among(
    nodes: int, count: int, is_ordered: bool, random: np.random.Generator
) -> np.ndarray:
    """So many different pairs of nodes, uniformly."""
    # Pairs are numbered by their distance around a circle of the nodes, then by their first node.
    every = nodes * (nodes - 1) // (2 - is_ordered)
    pairs = random.choice(every, count, replace=False, shuffle=False)
    checkpoint()
    edges = np.empty((len(pairs), 2), np.uint32)
    distance, edges[:, 0] = np.divmod(pairs, nodes)
    edges[:, 1] = (edges[:, 0] + distance + 1) % nodes
    return edges


def draw_arrows(
    outward: Network, inward: Network, nodes: int, random: np.random.Generator
) -> np.ndarray:
    """A simple directed graph, in which a node's two degrees are independent."""
    if not outward.has_edges:
        return np.zeros((0, 2), np.uint32)
    if isinstance(outward, Poisson) and isinstance(inward, Poisson):
        return pairs_among(nodes, _edge_count(outward, 2 * nodes), True, random)
    both = [outward] if outward == inward else [outward, inward]
    given = [each.distribution() for each in both if not isinstance(each, Poisson)]
    draws = [[rounded_tally(x, nodes, random) for x in given] for _ in range(_PARITY_DRAWS)]
    totals = [[tally @ np.arange(len(tally)) for tally in draw] for draw in draws]
    best = int(np.ptp(totals, axis=1).argmin())

    def degrees(network: Network, tally: np.ndarray) -> np.ndarray:
        count = min(totals[best])
        if isinstance(network, Poisson):
            return np.bincount(random.integers(nodes, size=count), minlength=nodes)
        # The two sums must agree. What rounding leaves over is dropped at random.
        ends = np.repeat(random.permutation(nodes), np.repeat(np.arange(len(tally)), tally))
        return np.bincount(random.permutation(ends)[:count], minlength=nodes)

    out = degrees(outward, draws[best][0])
    return simple_graph_with(out, random, degrees(inward, draws[best][-1]))


def _edge_count(network: Poisson, nodes: int) -> int:
    return round(float(network.mean) * nodes / 2)


def rounded_tally(shares: np.ndarray, nodes: int, random: np.random.Generator) -> np.ndarray:
    """How often each degree occurs: as often as expected, rounded up or down at random."""
    expected = np.round(np.cumsum(shares) * nodes, 6)
    return np.diff(np.floor(expected + random.random()), prepend=0).astype(int)


def _draw_degrees(shares: np.ndarray, nodes: int, random: np.random.Generator) -> np.ndarray:
    """Rising degrees with an even sum."""
    possible = np.flatnonzero(shares)
    for _ in range(_PARITY_DRAWS):
        tally = rounded_tally(shares[possible], nodes, random)
        if (tally @ possible) % 2 == 0:
            return np.repeat(possible, tally)
    # Rounding cannot mend it, so one node takes the nearest degree that does.
    degrees, node = np.repeat(possible, tally), random.integers(nodes)
    others = possible[(possible - degrees[node]) % 2 == 1]
    degrees[node] = others[np.argmin(abs(others - degrees[node]))]
    return degrees
