"""A graph, with a colour for each node."""

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm

from eqgen.errors import EqgenError
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start, graph_in
from eqgen.plot.layers import axes, literal

_PIVOTS, _MOST_FOR_SPRINGS = 50, 499


def graph(
    network: Any,
    values: Any,
    *,
    positions: Mapping[Hashable, Any] | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A graph, with each node coloured by its value.

    Arguments:
        network: A networkx graph, or a `Start` on a graph.
        values: A Series or a dict by node, such as `result.nodes["R"]` or what `influence` returns.
        positions: {node: (x, y)}. By default, nodes that are few edges apart are drawn near.
        ax, style: The axes to draw on, and keywords for matplotlib's `scatter`.
    """
    if isinstance(network, nx.Graph):  # as one kind, so that nothing is dropped with a warning
        network = {"all": network}
    drawn = graph_in(network if isinstance(network, Start) else Start(network))
    if drawn is None:
        raise EqgenError("This plot needs a graph of your own, and not a random network.")
    if not hasattr(values, "items") or hasattr(values, "columns"):
        raise EqgenError('Give one value for each node, such as result.nodes["R"].')
    colors = _by_node(drawn, dict(values.items()), "value")
    xy = _layout(drawn) if positions is None else _by_node(drawn, positions, "position")

    ax, order = axes(ax), np.argsort(abs(colors))
    width = min(8 / np.sqrt(len(drawn.edges) + 1), 0.8)
    ax.add_collection(LineCollection([*xy[drawn.edges]], colors="0.75", linewidths=width, zorder=1))
    usual: dict[str, Any] = {"s": np.clip(4000 / len(xy), 2, 60), "linewidths": 0, "zorder": 2}
    if colors.min() < 0 < colors.max() and not {"norm", "vmin", "vmax"} & {*style}:
        usual |= {"cmap": "coolwarm", "norm": CenteredNorm()}
    dots = ax.scatter(xy[order, 0], xy[order, 1], c=colors[order], **usual | style)
    ax.figure.colorbar(dots, ax=ax, label=literal(getattr(values, "name", None) or ""))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _by_node(drawn: Graph, given: Mapping[Hashable, Any], what: str) -> np.ndarray:
    for node in (node for node in drawn.nodes if node not in given):
        raise EqgenError(f"Node {node!r} has no {what}. Give one to every node of the graph.")
    return np.array([given[node] for node in drawn.nodes], float)


def _layout(drawn: Graph) -> np.ndarray:
    """Each component by itself, in rows, with an area in proportion to its nodes."""
    simple = nx.empty_graph(len(drawn.nodes))
    simple.add_edges_from(drawn.edges.tolist())
    xy, x, y, height = np.zeros((len(simple), 2)), 0.0, 0.0, 0.0
    for part in sorted(map(sorted, nx.connected_components(simple)), key=len, reverse=True):
        side = np.sqrt(len(part))
        if x + side > 1.3 * np.sqrt(len(simple)):
            x, y, height = 0.0, y - height, 0.0
        own = _connected_layout(simple.subgraph(part).copy(), part)
        xy[part] = (x + side / 2, y - side / 2) + 0.45 * side * nx.rescale_layout(own)
        x, height = x + side, max(height, side)
    return xy


def _connected_layout(part: nx.Graph, nodes: list[int]) -> np.ndarray:
    """By springs; or if those would take minutes, by scaling the distances to a few pivots.

    The second is the method of Brandes and Pich (Graph Drawing 2006, 42).
    """
    if len(nodes) <= _MOST_FOR_SPRINGS:
        found = nx.spring_layout(part, seed=1)
        return np.array([found[node] for node in nodes])
    from scipy.sparse.csgraph import shortest_path

    random = np.random.default_rng(1)
    pivots = random.choice(len(nodes), _PIVOTS, replace=False)
    matrix = nx.to_scipy_sparse_array(part, nodes)
    squares = shortest_path(matrix, unweighted=True, indices=pivots).T ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    xy = squares @ np.linalg.eigh(squares.T @ squares)[1][:, -2:]
    return xy + random.normal(0, xy.std() / 50, xy.shape)  # twins would hide each other
