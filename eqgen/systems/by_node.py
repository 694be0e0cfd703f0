"""Starts that say something of each node of a graph: its state, or else its chance of each."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.closures.notation import Counted, Name
from eqgen.codegen.graph_function import is_alike_at_both_ends
from eqgen.codegen.runtime import layer_sums, positions
from eqgen.declare.splitting import Split
from eqgen.networks.graph import Graph
from eqgen.systems.initial import Given
from eqgen.systems.joint import Rows, as_table, groups_of, whole_ends


class Placed(NamedTuple):
    states: Any  # of each node, or -1 if it is drawn
    groups: Any

    def chances(self, shares: Any, states: int) -> jax.Array:
        """[node, state]"""
        drawn = jnp.reshape(shares, (-1, states))[self.groups]
        return jnp.where(self.states[:, None] < 0, drawn, self.states[:, None] == np.arange(states))


def placed_on(graph: Graph, states: np.ndarray | None) -> Placed:
    return Placed(np.full(len(graph.nodes), -1) if states is None else states, groups_of(graph))


def _states_in(unknowns: tuple[Name, ...]) -> int:
    return sum(name.counted.what == "nodes" for name in unknowns)


class OnGraph(NamedTuple):
    """For unknowns that are by node."""

    placed: Placed
    tail: Any

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        return independent(unknowns, self.tail, self.placed.chances(shares, _states_in(unknowns)))


def independent(unknowns: tuple[Name, ...], tail: Any, chances: Any) -> tuple[jax.Array, ...]:
    """The unknowns by node, where each node has its own chances of each state."""

    def value(name: Name) -> jax.Array:
        s, *r = name.counted.states
        both = chances[tail, s] * chances[tail[::-1], r[0]] if r else chances[:, s]
        return (both[0] if is_alike_at_both_ends(name) else both) / len(chances)

    return tuple(map(value, unknowns))


class PartlyPlaced(NamedTuple):
    """For unknowns that are by nothing, by degree or by group: what is expected on the graph."""

    placed: Placed
    tail: Any
    head: Any
    kind: Any
    row: Any  # of each node's degrees
    zeros: Any  # [group, row], or [row] if there are no groups
    reverse: Any

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        x, group = self.placed.chances(shares, _states_in(unknowns)), self.placed.groups
        groups, rows = np.shape(self.zeros) if np.ndim(self.zeros) == 2 else (1, len(self.zeros))

        def value(counted: Counted) -> jax.Array:
            nodes, amounts = self.tail, (self.kind == counted.kind) / len(x)
            if counted.what == "nodes":
                nodes, amounts = np.arange(len(x)), x[:, counted.states[0]] / len(x)
            elif counted.states:
                amounts *= x[self.tail, counted.states[0]] * x[self.head, counted.states[1]]
            if counted.what == "edges" and len({*counted.states}) == 1:
                amounts /= 1 + (self.reverse[counted.kind] == counted.kind)
            if counted.what == "mean degree":
                amounts *= len(x) / jnp.bincount(group, length=groups)[group[nodes]]
            by = {"degree": (rows, self.row[nodes]), "group": (groups, group[self.head])}
            tally = jnp.zeros((groups, *(by[axis][0] for axis in counted.by)))
            tally = tally.at[group[nodes], *(by[axis][1] for axis in counted.by)].add(amounts)
            return tally if np.ndim(self.zeros) == 2 else tally[0]

        values = tuple(value(name.counted) for name in unknowns)
        return Given(values).state(unknowns, shares, mean_degree, stacked)


def partly_placed(graph: Graph, states: np.ndarray, rows: Rows, split: Split) -> PartlyPlaced:
    slots, table = split.slots, as_table(rows)
    tail, head, kind = whole_ends(graph, split)
    n = np.zeros((len(states), len(slots)), int)
    np.add.at(n, (tail, kind * len(slots.states)), 1)
    row = positions(table, layer_sums(n, slots.widths)) if len(table) else 0 * states
    zeros = np.zeros((len(slots.groups), len(table)) if slots.groups else len(table))
    reverse = np.array(slots.reverse)
    return PartlyPlaced(placed_on(graph, states), tail, head, kind, row, zeros, reverse)
