"""A network as its source lists it, and the simple graph that is left of that."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqgen.errors import EqgenError, warn
from eqgen.slots import Slots


@dataclass
class Ties:
    """What every reader gives: pairs of nodes, loops and repeats included."""

    nodes: Sequence[Hashable]
    ends: np.ndarray  # a row for each pair, of two positions in `nodes`
    weights: np.ndarray  # NaN where a pair has none
    directions: int = 0  # how many pairs have one
    attributes: Sequence[dict[str, Any]] = ()  # for each node, or empty
    zero_is_tie: bool = False
    notes: list[str] = field(default_factory=list)  # doubts, for the one warning
    kinds: Sequence[str] | None = None  # of each pair, and empty where it has none

    @classmethod
    def from_edges(cls, nodes: Sequence[Hashable], edges: np.ndarray) -> "Ties":
        return cls(nodes, edges, np.full(len(edges), np.nan))

    @classmethod
    def from_networkx(cls, graph: Any) -> "Ties":
        position = {node: i for i, node in enumerate(graph)}
        ends, weights, kinds = [], [], []
        for a, b, data in graph.edges(data=True):
            ends += [position[a], position[b]]
            weights.append(np.nan if data.get("weight") is None else _strength(data["weight"]))
            kinds.append("" if data.get("kind") is None else str(data["kind"]))
        return cls(
            list(position),
            np.array(ends, np.int64).reshape(-1, 2),
            np.array(weights),
            directions=len(weights) * graph.is_directed(),
            attributes=[attributes for _, attributes in graph.nodes(data=True)],
            kinds=kinds if any(kinds) else None,
        )

    @property
    def has_structure(self) -> bool:
        """Whether some model would make more of them than a simple graph."""
        return bool(self.directions or self.kinds is not None or not np.isnan(self.weights).all())

    def edges_by_kind(
        self, what: str, kinds: np.ndarray, slots: Slots, weighted: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends, kind and weight of each edge, given the kind of each pair among the slots'.

        A pair that is repeated in a kind is one edge, with the sum of the weights.
        """
        reverse, has_weight = np.array(slots.reverse)[kinds], ~np.isnan(self.weights)
        for at in np.flatnonzero(reverse != kinds)[: not self.directions]:
            raise EqgenError(
                f"{what} is undirected, and {slots.kinds[kinds[at]]!r} is the end of an Arrow. "
                "Give a directed graph, or read its file with directed=True (--directed)."
            )
        is_bad = (self.weights < 0) | np.isinf(self.weights) | ~has_weight & has_weight.any()
        for at in np.flatnonzero(is_bad)[:weighted]:
            a, b = (self.nodes[i] for i in self.ends[at])
            weight = f"the weight {self.weights[at]:g}" if has_weight[at] else "no weight"
            raise EqgenError(
                f"{what} has {weight} on the edge from {a!r} to {b!r}. Give every edge a finite "
                "weight of 0 or more."
            )
        a, b = self.ends.astype(np.int64).T
        turned = np.where(reverse == kinds, a > b, reverse < kinds)
        rows = np.where(turned, [reverse, b, a], [kinds, a, b]).T[a != b]
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), np.nan_to_num(self.weights[a != b]), len(rows))
        dropped = {
            "loop": int(np.sum(a == b)),
            "repeated edge": len(places) - len(rows),
            "weight": int(has_weight.sum()) * (not weighted),
            "direction": int(np.sum(reverse == kinds)) * bool(self.directions),
        }
        if listed := ", ".join(_counted(kind, n) for kind, n in dropped.items() if n):
            summed = weighted and has_weight.any() and dropped["repeated edge"]
            note = " The weights of a repeated edge are added." * bool(summed)
            warn(f"{what} holds more than the model reads. Dropped: {listed}.{note}")
        return rows[:, 1:], rows[:, 0], weights if has_weight.any() else np.ones(len(rows))

    def simple_edges(self, what: str) -> np.ndarray:
        """Each edge once, with a warning that counts what was dropped.

        They come in networkx's order, on which seeded runs depend: by the earlier node, and then
        as they were listed.
        """
        zeros = self.weights == 0
        tied = np.ones_like(zeros) if self.zero_is_tie else ~zeros
        a, b = self.ends[tied].astype(np.int64).T
        pairs = np.column_stack([np.minimum(a, b), np.maximum(a, b)])[a != b]
        _, firsts = np.unique(pairs[:, 0] * len(self.nodes) + pairs[:, 1], return_index=True)
        edges = pairs[np.sort(firsts)]
        dropped = {
            "loop": len(a) - len(pairs),
            "repeated edge": len(pairs) - len(edges),
            "weight": int(np.sum(~np.isnan(self.weights[tied]))),
            "direction": min(self.directions, len(a)),
            "zero": len(tied) - len(a),
        }
        notes = []
        if dropped["zero"]:
            notes.append("A weight of 0 is read as no tie.")
        elif zeros.any():
            notes.append(f"Kept as ties: {_counted('pair', int(zeros.sum()))} with a value of 0.")
        if negative := int(np.sum(self.weights < 0)):
            notes.append(f"Kept as ties: {_counted('pair', negative)} with a negative weight.")
        if not len(edges):
            problem = f"{what} has no edges between two different nodes. It needs at least one."
            raise EqgenError(" ".join([problem, *notes]))
        notes += self.notes
        if listed := ", ".join(_counted(kind, n) for kind, n in dropped.items() if n):
            opening = f"{what} is read as simple, unweighted and undirected. Dropped: {listed}."
            warn(" ".join([opening, *notes]))
        elif notes:
            warn(" ".join([f"{what} needs a check.", *notes]))
        return edges[np.argsort(edges[:, 0], kind="stable")]


def sides(first: int, second: int) -> list[dict[str, Any]]:
    """The attributes of a two-mode network's nodes, as networkx marks them."""
    return [{"bipartite": 0}] * first + [{"bipartite": 1}] * second


def _strength(weight: Any) -> float:
    """A weight that is no number still counts as one."""
    try:
        number = float(weight)
    except (TypeError, ValueError, OverflowError):
        return 1.0
    return number if number == number else 1.0


def _counted(kind: str, count: int) -> str:
    return f"{count} {kind}{'s' * (count > 1)}"
