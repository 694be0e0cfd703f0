"""A network as its source lists it, and the simple graph that is left of that."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eqgen.errors import EqgenError, warn
from eqgen.networks.members import edges_of, pair_codes, table_of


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
    mutual: np.ndarray | None = (
        None  # for each pair, whether the source says that it goes both ways
    )
    weights_back: np.ndarray | None = None  # of the second way, which a matrix has
    offers: dict[str, str] = field(default_factory=dict)  # how to keep what is dropped, by its name
    cliques: np.ndarray | None = None  # as in `networks.members`. All their pairs are tied.

    @classmethod
    def from_cliques(cls, nodes: Sequence[Hashable], members: np.ndarray) -> "Ties":
        return replace(cls.from_edges(nodes, edges_of(members)), cliques=members)

    @classmethod
    def from_edges(cls, nodes: Sequence[Hashable], edges: np.ndarray) -> "Ties":
        return cls(nodes, edges, np.full(len(edges), np.nan))

    @classmethod
    def from_networkx(cls, graph: Any, kind: str | None = "kind", weight: str = "weight") -> "Ties":
        position = {node: i for i, node in enumerate(graph)}
        ends, weights, kinds = [], [], []
        for a, b, data in graph.edges(data=True):
            ends += [position[a], position[b]]
            weights.append(np.nan if data.get(weight) is None else _strength(data[weight]))
            kinds.append("" if data.get(kind) is None else str(data[kind]))
        ties = cls(
            list(position),
            np.array(ends, np.int64).reshape(-1, 2),
            np.array(weights),
            directions=len(weights) * graph.is_directed(),
            attributes=[attributes for _, attributes in graph.nodes(data=True)],
            kinds=kinds if any(kinds) else None,
            mutual=np.full(len(weights), not graph.is_directed()),
        )
        cliques = graph.graph.get("cliques")
        if isinstance(cliques, Iterator):  # which only one start could read
            cliques = graph.graph["cliques"] = [*cliques]
        return ties._with_cliques(cliques) if isinstance(cliques, Collection) else ties

    def _with_cliques(self, given: Collection[Any]) -> "Ties":
        """A graph without edges takes them from its cliques. A subgraph keeps its parts of them."""
        if isinstance(given, str | Mapping) or not all(
            isinstance(clique, Collection) and not isinstance(clique, str) for clique in given
        ):
            raise EqgenError(
                "Give the graph's attribute 'cliques' as a list, with a list of nodes for each."
            )
        named = () if len(self.ends) else (node for clique in given for node in clique)
        position = {node: i for i, node in enumerate(dict.fromkeys([*self.nodes, *named]))}
        cliques = [[position[x] for x in dict.fromkeys(each) if x in position] for each in given]
        if not len(members := table_of([*filter(None, cliques)])):
            note = "None of its cliques' members is a node. Rename them too, as the nodes were."
            return replace(self, notes=[*self.notes, note]) if any(map(len, given)) else self
        if not len(self.ends):
            attributes = [*self.attributes, *[dict[str, Any]()] * (len(position) - len(self.nodes))]
            return replace(Ties.from_cliques([*position], members), attributes=attributes)
        pairs = edges_of(members)
        for a, b in pairs[~np.isin(pair_codes(pairs), pair_codes(self.ends))][:1]:
            raise EqgenError(
                f"{self.nodes[a]!r} and {self.nodes[b]!r} share one of the graph's cliques, but no "
                "edge. Add the edge, or change or delete graph.graph['cliques']."
            )
        return replace(self, cliques=members)

    def as_arcs(self) -> "Ties":
        """Each pair leads from its first node to its second. A mutual one is listed both ways."""
        again = np.flatnonzero(self.ends[:, 0] != self.ends[:, 1])
        again = again[:0] if self.mutual is None else again[self.mutual[again]]
        back = self.weights if self.weights_back is None else self.weights_back
        return replace(
            self,
            ends=np.concatenate([self.ends, self.ends[again, ::-1]]),
            weights=np.concatenate([self.weights, back[again]]),
            kinds=self.kinds and [*self.kinds, *(self.kinds[i] for i in again.tolist())],
            directions=len(self.ends) + len(again),
            mutual=None,
            weights_back=None,
        )

    @property
    def has_structure(self) -> bool:
        """Whether some model would make more of them than a simple graph."""
        return bool(self.directions or self.kinds is not None or not np.isnan(self.weights).all())

    def edges_by_kind(
        self, what: str, kinds: np.ndarray, reverse: np.ndarray, weighted: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends, kind and weight of each edge, given each pair's kind and the reverse of that.

        A pair that is repeated in a kind is one edge, with the sum of the weights. Not so if every
        pair is there the other way round as well, with the same weight: the list is a matrix's.
        """
        has_weight = ~np.isnan(self.weights)
        is_bad = (self.weights < 0) | np.isinf(self.weights) | ~has_weight & has_weight.any()
        for at in np.flatnonzero(is_bad)[:weighted]:
            a, b = (self.nodes[i] for i in self.ends[at])
            weight = f"the weight {self.weights[at]:g}" if has_weight[at] else "no weight"
            raise EqgenError(
                f"{what} has {weight} on the edge from {a!r} to {b!r}. Give every edge a finite "
                "weight of 0 or more."
            )
        tied = np.ones(len(kinds), bool) if self.zero_is_tie else self.weights != 0
        (a, b), is_kept = self.ends.astype(np.int64).T, tied & (self.ends[:, 0] != self.ends[:, 1])
        turned = np.where(reverse == kinds, a > b, reverse < kinds)
        rows = np.where(turned, [reverse, b, a], [kinds, a, b]).T[is_kept]
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        each_way = np.zeros((len(rows), 2))
        np.add.at(
            each_way,
            (places.ravel(), turned[is_kept] * 1),
            np.nan_to_num(self.weights, nan=1)[is_kept],
        )
        is_written_twice = np.array_equal(*each_way.T)
        dropped = {
            "loop": int(tied.sum() - is_kept.sum()),
            "repeated edge": int(is_kept.sum()) - len(rows),
            "weight": int(has_weight[tied].sum()) * (not weighted),
            "direction": min(self.directions, int(np.sum(tied & (reverse == kinds)))),
            "zero": int(np.sum(~tied)),
        }
        notes = ["A weight of 0 is read as no tie."] * bool(dropped["zero"])
        if weighted and dropped["repeated edge"] > len(rows) * is_written_twice:
            notes.append("The weights of a repeated edge are added.")
        self._warn(what, "holds more than is read", dropped, notes)
        return rows[:, 1:], rows[:, 0], each_way[:, 0] if is_written_twice else each_way.sum(1)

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
            raise no_edges(what, notes)
        self._warn(what, "is read as simple, unweighted and undirected", dropped, notes)
        return edges[np.argsort(edges[:, 0], kind="stable")]

    def _warn(self, what: str, reading: str, dropped: dict[str, int], notes: list[str]) -> None:
        notes = [*notes, *self.notes, *(text for x, text in self.offers.items() if dropped[x])]
        if listed := ", ".join(_counted(kind, n) for kind, n in dropped.items() if n):
            warn(" ".join([f"{what} {reading}. Dropped: {listed}.", *notes]))
        elif notes:
            warn(" ".join([f"{what} needs a check.", *notes]))


def no_edges(what: str, notes: Sequence[str] = ()) -> EqgenError:
    problem = f"{what} has no edges between two different nodes. It needs at least one."
    return EqgenError(" ".join([problem, *notes]))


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
