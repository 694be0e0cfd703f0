"""A network with structure as the equations see it: its degrees in each layer, by group."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eqgen.codegen.runtime import positions
from eqgen.declare.process import Process
from eqgen.declare.splitting import Split
from eqgen.errors import EqgenError
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers

_MOST_ROWS = 20_000_000  # more could be solved in no memory


@dataclass(frozen=True)
class JointDegrees:
    """A table with a column for each layer, which can be a key."""

    cells: bytes
    layers: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.frombuffer(self.cells, np.int64).reshape(-1, self.layers).astype(dtype or int)

    def __len__(self) -> int:
        return len(self.cells) // (8 * self.layers)


class CliqueRows(NamedTuple):
    """In place of degrees, where the unknowns count cliques."""

    degrees: tuple[int, ...] | JointDegrees  # the numbers of cliques that a node has, by kind
    sizes: JointDegrees  # each row has a size in the column of its kind


Rows = tuple[int, ...] | range | JointDegrees | CliqueRows


def joint(table: np.ndarray) -> JointDegrees:
    return JointDegrees(table.astype(np.int64).tobytes(), table.shape[1])


class Ends(NamedTuple):
    """A graph's edges, once from each end."""

    tail: np.ndarray
    head: np.ndarray
    chances: np.ndarray  # [end, split kind]


class Makeup(NamedTuple):
    """All per node of the network."""

    nodes: np.ndarray  # [group, row of degrees]
    kinds: np.ndarray  # [group, row, kind]: the part of the ends in its layer that it has
    ends: np.ndarray  # [kind, group, the neighbour's group]


@functools.lru_cache(maxsize=16)
def rows_of(process: Process, degrees: tuple[int, ...] | range) -> Rows:
    """The degrees by layer that can occur with these sums. With one layer, those are the same."""
    slots, network = process.split.slots, process.network
    if len(slots.widths) == 1 or not degrees:
        return degrees
    layers, kmax = range(len(slots.widths)), degrees[-1]
    changing = {
        slots.layers[each]
        for _, event in process.split_events
        for kind in (range(len(slots.kinds)) if event.isolates or event.links else event.kinds)
        for each in (kind, slots.reverse[kind])
        if event.changes_edges
    }
    rows, open_layers = np.zeros((1, len(layers)), int), [*layers]
    if isinstance(network, Graph):
        stays = [layer not in changing for layer in layers]
        rows, open_layers = np.unique(_degrees(network, process.split) * stays, axis=0), [*changing]
    for layer in open_layers:
        own = np.arange(kmax + 1)
        if isinstance(network, Layers) and layer not in changing:
            groups = range(len(network.shares))
            own = own[
                np.any([_in_layer(network, process.split, layer, g, kmax)[0] for g in groups], 0)
            ]
        if len(rows) * len(own) > _MOST_ROWS:
            raise EqgenError(
                f"The degrees of {process.name}'s layers have over {_MOST_ROWS:,} combinations. "
                "Use pa or eqgen.sim, or lower kmax."
            )
        rows = (rows[:, None] + own[:, None] * np.eye(len(layers), dtype=int)[layer]).reshape(
            -1, len(layers)
        )
        rows = rows[rows.sum(1) <= kmax]
    return joint(np.unique(rows[np.isin(rows.sum(1), degrees)], axis=0))


def as_table(rows: Rows) -> np.ndarray:
    """[row, layer]"""
    rows = rows.degrees if isinstance(rows, CliqueRows) else rows
    return np.asarray(rows) if isinstance(rows, JointDegrees) else np.array(rows, int)[:, None]


def makeup(process: Process, rows: Rows) -> Makeup:
    """Of the process's network. What lies beyond these degrees is left out."""
    network, split, table = process.network, process.split, as_table(rows)
    if isinstance(network, Graph):
        return _of_graph(network, split, table)
    assert isinstance(network, Layers)
    slots, sizes = split.slots, np.array(network.shares)
    nodes, kinds = (
        np.ones((len(sizes), len(table))),
        np.zeros((len(sizes), len(table), len(slots.kinds))),
    )
    ends = np.zeros((len(slots.kinds), len(sizes), len(sizes)))
    for kind in range(len(process.slots.kinds)):
        contacts = sizes[:, None] * network.contacts(kind)
        ends[split.parts(kind)] = split.chances(kind)[:, None, None] * contacts
    for group, layer in np.ndindex(len(sizes), len(slots.widths) * bool(len(table))):
        degrees = table[:, layer]
        shares, parts = _in_layer(network, split, layer, group, degrees.max())
        nodes[group] *= shares[degrees]
        for kind, part in parts.items():
            kinds[group][:, split.parts(kind)] = part[degrees, None] * split.chances(kind)
    return Makeup(sizes[:, None] * nodes, kinds, ends)


def degrees_in_layer(process: Process, layer: int) -> np.ndarray:
    """The share of all nodes at each degree in one layer of the process's network."""
    network, split = process.network, process.split
    if isinstance(network, Graph):
        return np.bincount(_degrees(network, split)[:, layer]) / len(network.nodes)
    assert isinstance(network, Layers)
    kmax = len(network.distribution())
    groups = range(len(network.shares))
    return np.array(network.shares) @ [_in_layer(network, split, layer, g, kmax)[0] for g in groups]


def _in_layer(
    network: Layers, split: Split, layer: int, group: int, kmax: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """By degree up to kmax: the share of a group's nodes, and each declared kind's part of it."""
    slots, k = split.slots, np.arange(kmax + 1)
    kinds = {kind for kind, own in zip(slots.declared, slots.layers, strict=True) if own == layer}
    each = {
        x: np.pad(network.degrees(x, group).distribution(), (0, kmax))[k] for x in sorted(kinds)
    }

    def of_the_sum(distributions: Any) -> np.ndarray:
        return functools.reduce(lambda a, b: np.convolve(a, b)[k], distributions)

    shares = of_the_sum(each.values())
    ends = {kind: of_the_sum((each | {kind: k * own}).values()) for kind, own in each.items()}
    return shares, {kind: quotient(own, k * shares) for kind, own in ends.items()}


def ends_of(graph: Graph, split: Split) -> Ends:
    tail, head = np.concatenate([graph.edges, graph.edges[:, ::-1]]).T
    if graph.slots is None or graph.kinds is None:
        return Ends(tail, head, np.ones((len(tail), 1)))
    kinds = np.concatenate([graph.kinds, np.array(graph.slots.reverse)[graph.kinds]])
    weights = np.ones(len(tail)) if graph.weights is None else np.tile(graph.weights, 2)
    chances = np.zeros((len(tail), len(split.slots.kinds)))
    for kind, (every, classes) in enumerate(zip(split.weights, split.classes, strict=True)):
        own = np.flatnonzero(kinds == kind)
        chances[own[:, None], split.parts(kind)] = every.shared_out(weights[own], classes)
    return Ends(tail, head, chances)


def whole_ends(graph: Graph, split: Split) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With one split kind for each. The edges of a weight are dealt out among its classes."""
    tail, head, chances = ends_of(graph, split)
    golden = np.tile(np.arange(len(graph.edges)) * (5**0.5 - 1) / 2 + 0.5, 2) % 1
    return tail, head, (np.cumsum(chances, axis=1) > golden[:, None]).argmax(1)


def groups_of(graph: Graph) -> np.ndarray:
    return np.zeros(len(graph.nodes), int) if graph.groups is None else graph.groups


def _degrees(graph: Graph, split: Split) -> np.ndarray:
    """[node, layer]"""
    tail, _, chances = ends_of(graph, split)
    degrees = np.zeros((len(graph.nodes), len(split.slots.widths)), int)
    np.add.at(degrees, (tail, np.array(split.slots.layers)[chances.argmax(1)]), 1)
    return degrees


def _of_graph(graph: Graph, split: Split, table: np.ndarray) -> Makeup:
    (tail, head, chances), group = ends_of(graph, split), groups_of(graph)
    groups, count = len(graph.sizes) or 1, chances.shape[1]
    nodes, kinds = np.zeros((groups, len(table))), np.zeros((groups, len(table), count))
    ends = np.zeros((groups, groups, count))
    np.add.at(ends, (group[tail], group[head]), chances)
    if len(table):
        row = positions(table, _degrees(graph, split))
        np.add.at(nodes, (group, row), row >= 0)
        np.add.at(kinds, (group[tail], row[tail]), chances * (row[tail, None] >= 0))
        kinds = quotient(kinds, nodes[:, :, None] * table[:, split.slots.layers])
    return Makeup(nodes / len(group), kinds, np.moveaxis(ends, 2, 0) / len(group))


def quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of a part and its whole, which may be empty."""
    return a / np.where(b > 0, b, 1)
