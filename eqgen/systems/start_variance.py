"""How much a sum over nodes differs between starts, if they are drawn as the simulator draws them.

Each node adds its worth, which depends on its group, state, degree and neighbours. A start is drawn
in two stages. First each node gets its own traits, in numbers that are partly fixed. Then its edge
ends are paired at random, which tells each the state across it. The variance is that of independent
draws, less what the fixed numbers take away, plus what an edge's two ends have in common.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from eqgen.codegen.runtime import classes, layer_sums, positions
from eqgen.declare.case import Case
from eqgen.networks.degrees import Poisson
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers
from eqgen.networks.mixing import Mixing
from eqgen.systems.joint import as_table, quotient
from eqgen.systems.layout import Layout

# The axes of all arrays: a node's group, state and degrees; and an end's kind, and the state and
# the group across it.
_GROUP, _STATE, _ROW, _KIND, _FAR_STATE, _FAR_GROUP = range(6)
_OF_ENDS = (_KIND, _FAR_STATE, _FAR_GROUP)


class _Worth(NamedTuple):
    of_nodes: np.ndarray  # the mean
    of_ends: np.ndarray  # what each end adds to that
    beyond: float  # the variance that no single end explains


class StartVariance:
    def __init__(self, layout: Layout, case: Case, y0: np.ndarray) -> None:
        closed, network = layout.closed, case.start.network
        self.slots = slots = closed.slots
        self.unknowns, self.rows = closed.derivation.unknowns, as_table(layout.rows)
        self.groups, self.is_graph = len(slots.groups) or 1, isinstance(network, Graph)
        self.is_drawn_by_group = len({*map(tuple, case.shares_in_groups)}) > 1
        self.n = None
        if self.unknowns[0].axes == ("class",):
            self.n = classes(self.rows, slots.widths)
            row = positions(self.rows, layer_sums(self.n, slots.widths))
            self.by_row = csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        self.y0, table = self._parts(y0)
        self.nodes, ends = self._by_degree(self.y0)
        self.ends = ends * (quotient(table, table.sum(-1, keepdims=True)) if slots.groups else 1)

        # The ends that are paired with each other form a bundle. It is one declared kind, between
        # two groups if their number of edges is fixed. A graph's weights are fixed too.
        declared = np.arange(len(slots.kinds)) if self.is_graph else np.array(slots.declared)
        self.same_bundle = declared[:, None] == declared
        self.same_layer = np.equal.outer(slots.layers, slots.layers)
        layers = network.by_kind if isinstance(network, Layers) else ()
        mixed = [bool(layers) and isinstance(layers[k].network, Mixing) for k in slots.declared]
        self.is_by_groups = np.reshape(mixed, (-1, 1, 1)) | self.is_graph
        self.poisson_layer = 0 if isinstance(network, Poisson) else slots.poisson_layer

    def _parts(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[group, unknown, entry], and the table between groups with all six axes."""
        groups, states = self.groups, len(self.slots.states)
        tables = sum(name.axes == ("group",) for name in self.unknowns)
        own, table = np.split(np.asarray(flat), [len(flat) - tables * groups**2])
        if tables:
            table = np.moveaxis(table.reshape(states, 1, -1, states, groups, groups), 4, 0)
        own = own.reshape(len(self.unknowns) - tables, groups, -1).swapaxes(0, 1)
        return own, table if tables else np.zeros(1)

    def _by_degree(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over the nodes and over the ends of each degree, or the entries for those."""
        groups, states, rows = self.groups, len(self.slots.states), len(self.rows)
        if self.n is None:
            nodes = own[:, :states]
            ends = own[:, states:].reshape(groups, states, -1, rows).swapaxes(2, 3)
        else:
            each = own.reshape(groups * states, -1).T
            nodes = (self.by_row @ each).T
            ends = np.array([self.by_row @ (n[:, None] * each) for n in self.n.T]).T
        leading = groups, states, rows
        return nodes.reshape(*leading, 1, 1, 1), ends.reshape(*leading, -1, states, 1)

    def _worth(self, adjoint: np.ndarray) -> _Worth:
        a, in_table = self._parts(adjoint)
        if self.n is None:
            nodes, ends = self._by_degree(a)
            return self._centred(nodes, ends + in_table, 0.0)
        all_ends = self.ends.sum(_FAR_GROUP, keepdims=True)
        nodes, ends = map(quotient, self._by_degree(self.y0 * a), (self.nodes, all_ends))
        ends = ends - nodes
        explained = (self.nodes * nodes**2).sum() + (all_ends * ends**2).sum()
        return self._centred(nodes, ends + in_table, (self.y0 * a**2).sum() - explained)

    def _centred(self, nodes: np.ndarray, ends: np.ndarray, beyond: float) -> _Worth:
        """With what all the ends of a layer add alike counted for the node."""
        alike = self._mean(ends, (_FAR_STATE, _FAR_GROUP), self.same_layer)
        added = (self.ends * alike).sum(_OF_ENDS, keepdims=True)
        return _Worth(nodes + quotient(added, self.nodes), ends - alike, beyond)

    def _mean(self, x: np.ndarray, axes: Sequence[int], kinds: np.ndarray | None) -> np.ndarray:
        """Over the ends along these axes, and over the kinds that the matrix joins."""
        sums = [each.sum(tuple(axes), keepdims=True) for each in (self.ends * x, self.ends)]
        return quotient(
            *(s if kinds is None else np.einsum("kl,gsrlqh->gsrkqh", kinds, s) for s in sums)
        )

    def _in_bundle(self, x: np.ndarray, axes: Sequence[int], groups: Sequence[int]) -> np.ndarray:
        """The mean along these axes; and along those of groups, where they share a bundle."""
        apart, together = (self._mean(x, own, self.same_bundle) for own in (axes, (*axes, *groups)))
        return np.where(self.is_by_groups, apart, together)

    def _turned(self, x: np.ndarray) -> np.ndarray:
        """What is the same for all degrees, as the other end of each edge has it."""
        x = x + np.zeros_like(self.ends[:, :, :1])
        return x[:, :, :, list(self.slots.reverse)].transpose(5, 4, 2, 3, 1, 0)

    def __call__(self, adjoint: np.ndarray) -> float:
        """The number of nodes times the variance of the adjoint's product with the start."""
        nodes, ends, beyond = self._worth(adjoint)
        # The pairing. What a state across is worth to any end alike belongs to the node across.
        of_bundle = self._in_bundle(ends, (_FAR_STATE,), (_FAR_GROUP,))
        to_any = self._in_bundle(ends - of_bundle, (_STATE, _ROW), (_GROUP,))
        drawn = ends - of_bundle - to_any
        by_states = self._mean(drawn, (_ROW,), None)
        pairing = (self.ends * (drawn**2 + by_states * self._turned(by_states))).sum()
        nodes, ends, _ = self._centred(nodes, of_bundle + self._turned(to_any), 0.0)
        return max(float(beyond + pairing + self._of_traits(nodes, ends)), 0.0)

    def _of_traits(self, nodes: np.ndarray, ends: np.ndarray) -> float:
        """The variance from the nodes' own states and degrees, and the bundles of their ends."""

        def less_mean(x: np.ndarray, *axes: int) -> np.ndarray:
            sums = (each.sum(axes, keepdims=True) for each in (self.nodes * x, self.nodes))
            return x - quotient(*sums)

        nodes = less_mean(nodes, _STATE, _ROW)
        nodes = less_mean(nodes, _ROW, *[_GROUP] * (not self.is_drawn_by_group))
        if self.is_graph:
            nodes, ends = less_mean(nodes, _STATE), ends - self._mean(ends, (_STATE,), None)
        for layer, degrees in enumerate(() if self.is_graph else self.rows.T):
            if layer != self.poisson_layer:  # each degree occurs a fixed number of times
                sums = (x.sum((_GROUP, _STATE)).ravel() for x in (self.nodes * nodes, self.nodes))
                by_degree = quotient(*(np.bincount(degrees, each) for each in sums))
                nodes = nodes - by_degree[degrees].reshape(-1, 1, 1, 1)
        # A bundle has a fixed number of edges. In a Poisson layer, each also raises a degree.
        is_poisson = np.reshape([x == self.poisson_layer for x in self.slots.layers], (-1, 1, 1))
        per_end = self._in_bundle(
            nodes * is_poisson + ends, (_STATE, _ROW, _FAR_STATE), (_GROUP, _FAR_GROUP)
        )
        return (self.nodes * nodes**2).sum() + (self.ends * (ends**2 - per_end**2)).sum()
