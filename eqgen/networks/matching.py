"""A start's network as one model sees it: in that model's kinds of edge and groups."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eqgen.checks import is_traced, precision
from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.cliques import Cliques
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers, Weighted
from eqgen.networks.members import joined
from eqgen.networks.ties import Ties
from eqgen.slots import Slots


class Listed(NamedTuple):
    """A particular network, and what messages call it."""

    ties: Ties
    what: str


class Wanted(NamedTuple):
    """What a model makes of a network."""

    model: str
    slots: Slots
    reads_weights: bool

    @property
    def is_plain(self) -> bool:
        return self.slots == Slots(self.slots.states) and not self.reads_weights


@dataclass(frozen=True, eq=False)
class Given:
    """A network as the user gave it. The parts are all random, or all particular."""

    parts: Mapping[str | None, Network | Listed]  # by kind, or under None if no kind was named
    sizes: Mapping[str, float] | None = None  # of a random network's groups
    labels: Mapping[Hashable, str] | None = None  # each node's group

    @property
    def listed(self) -> list[Listed]:
        return [part for part in self.parts.values() if isinstance(part, Listed)]

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        if isinstance(whole := self.parts.get(None), Graph):
            return whole.nodes
        return tuple(dict.fromkeys(x for part in self.listed for x in part.ties.nodes)) or None

    def simple(self) -> Network:
        """Undirected and unweighted, and as one layer if it is particular."""
        part = self.parts.get(None)
        if isinstance(part, Network):
            return part
        if part is None:
            kinds = tuple(map(str, self.parts))
            places = tuple(range(len(kinds)))
            groups = tuple(self.group_names())
            return self.matched(Wanted("", Slots((), kinds, places, groups), True))
        ties = part.ties
        if len(ties.nodes) > 1 and not len(ties.ends):
            cliques = joined([] if ties.cliques is None else [(0, ties.cliques)])
            return Graph(tuple(ties.nodes), ties.ends, cliques=cliques)
        return Graph.from_ties(*part)

    def matched(self, wanted: Wanted) -> Network:
        whole = self.parts.get(None)
        if isinstance(whole, Graph | Layers) and whole.slots:
            if whole.slots != wanted.slots:
                raise EqgenError(
                    f"This network was made for other states, kinds or groups than those of "
                    f"{wanted.model}. Give Start the graph or the distributions again."
                )
            return whole
        for kind in filter(None, self.parts):
            _kind(kind, wanted, "the start")
        self._check_groups(wanted)
        if not wanted.reads_weights and any(isinstance(x, Weighted) for x in self.parts.values()):
            warn(
                f"The start's edges have weights, but no rate of {wanted.model} reads them, so all "
                "edges count alike. Multiply a rate by edge.weight, or leave the weights out."
            )
        if wanted.is_plain:
            return whole.network if isinstance(whole, Weighted) else self.simple()
        return self._layers(wanted) if self.nodes is None else self._graph(wanted)

    def group_names(self) -> list[str]:
        random = (part for part in self.parts.values() if isinstance(part, Network))
        names = [*(self.sizes or ()), *(name for part in random for name in part.sizes)]
        return [*dict.fromkeys([*names, *sorted({*(self.labels or {}).values()})])]

    def _check_groups(self, wanted: Wanted) -> None:
        names, known = self.group_names(), wanted.slots.groups
        if names and not known:
            raise EqgenError(
                f"The start has the group {names[0]!r}, and {wanted.model} has no groups. "
                f"Take model.grouped({names!r})."
            )
        for name in (name for name in names if name not in known):
            raise unknown("group", name, known, "the start")
        if known and self.nodes is not None and self.labels is None:
            raise EqgenError(
                f"{wanted.model} has groups, and the graph's nodes have none. Give Start groups= "
                "(--groups): a node attribute, a dict {node: group} or a table."
            )

    def _layers(self, wanted: Wanted) -> Layers:
        slots, given = wanted.slots, dict[int, Weighted]()
        for name, part in self.parts.items():
            assert isinstance(part, Network)
            layer = part if isinstance(part, Weighted) else Weighted(part, [1])
            if is_traced(layer.mean_degree):
                raise EqgenError(
                    f"JAX cannot trace the mean degree of {wanted.model}, which has kinds of edge, "
                    "weights or groups. Make the start outside jit, vmap and grad."
                )
            kind = _only_kind(wanted) if name is None else _kind(name, wanted, "the start")
            given[kind] = layer if wanted.reads_weights else Weighted(layer.network, [1])
        by_kind = []
        for kind, reverse in enumerate(slots.reverse):
            own = given.get(kind) or given.get(reverse) or Weighted(Poisson(0), [1])
            back = given.get(reverse, own)
            if (own.weights, own.chances) != (back.weights, back.chances) or not np.isclose(
                own.mean_degree, back.mean_degree, rtol=precision(), atol=0
            ):
                raise EqgenError(
                    f"{slots.kinds[kind]!r} and {slots.kinds[reverse]!r} are the two ends of the "
                    "same edges. Give them the same mean degree and weights, or leave one out."
                )
            if own.network != back.network and (own.sizes or back.sizes):
                raise EqgenError(f"Give the Mixing of {slots.kinds[kind]!r} for one end only.")
            if reverse != kind and isinstance(own.network, Cliques):
                raise _directed_cliques(slots.kinds[kind])
            by_kind.append(own)
        return Layers(slots, tuple(by_kind), self._shares(slots.groups, by_kind))

    def _shares(self, groups: Sequence[str], layers: Sequence[Network]) -> tuple[float, ...]:
        """Groups that nothing gives a size are equally large."""
        every = [sizes for sizes in (self.sizes, *(layer.sizes for layer in layers)) if sizes]
        for name in (name for sizes in every for name in groups if name not in sizes):
            raise EqgenError(f"The group {name!r} has no size. Give every group one, 0 included.")
        shares = np.array([[sizes[name] for name in groups] for sizes in every])
        if not every:
            return (1 / (len(groups) or 1),) * (len(groups) or 1)
        if np.ptp(shares, axis=0).max() > precision():
            name = groups[np.ptp(shares, axis=0).argmax()]
            raise EqgenError(f"The group {name!r} has two sizes. Give each Mixing the same sizes.")
        return tuple(shares[0].tolist())

    def _graph(self, wanted: Wanted) -> Graph:
        nodes, slots, parts = self.nodes or (), wanted.slots, []
        position, cliques = {node: i for i, node in enumerate(nodes)}, []
        for name, part in self.parts.items():
            if isinstance(part, Graph):
                part = as_listed(part)
            assert isinstance(part, Listed)
            what = part.what + f" of {name!r}" * (name is not None)
            ties, kinds = _in_kinds(part.ties, what, name, wanted)
            reverse = np.array(slots.reverse)[kinds]
            ends, *more = ties.edges_by_kind(what, kinds, reverse, wanted.reads_weights)
            places = np.array([position[x] for x in ties.nodes])
            parts.append((places[ends], *more))
            if (members := ties.cliques) is not None:
                kind = _kind_of_cliques(kinds, name, wanted)
                cliques.append((kind, np.column_stack([members[:, 0], places[members[:, 1]]])))
        ends, kinds, weights = map(np.concatenate, zip(*parts, strict=True))
        groups = [slots.groups.index(self.labels[node]) for node in nodes] if self.labels else None
        return Graph(
            nodes,
            ends,
            slots,
            kinds,
            weights if wanted.reads_weights else None,
            None if groups is None else np.array(groups),
            joined(cliques),
        )


def as_listed(graph: Graph) -> Listed:
    cliques = None if graph.cliques is None else graph.cliques[:, :2]
    return Listed(replace(Ties.from_edges(graph.nodes, graph.edges), cliques=cliques), "The graph")


def _kind_of_cliques(kinds: np.ndarray, name: str | None, wanted: Wanted) -> int:
    if len({*kinds.tolist()}) > 1:
        raise EqgenError(
            "The graph has cliques, and edges of several kinds. Give Start a graph for each kind, "
            "as {kind: graph}."
        )
    kind = int(kinds[0]) if len(kinds) else _kind(name, wanted, "the start") if name else 0
    if wanted.slots.reverse[kind] != kind:
        raise _directed_cliques(wanted.slots.kinds[kind])
    return kind


def _directed_cliques(kind: str) -> EqgenError:
    return EqgenError(
        f"{kind!r} is an end of an Arrow, and a clique has no direction. Give its cliques to an "
        "undirected kind of edge."
    )


def _in_kinds(ties: Ties, what: str, name: str | None, wanted: Wanted) -> tuple[Ties, np.ndarray]:
    kinds = _kinds_of_ties(ties, name, wanted)
    arrows = kinds[np.array(wanted.slots.reverse)[kinds] != kinds]
    if ties.directions or not len(arrows):
        return ties, kinds
    if ties.weights_back is not None:  # a matrix, which only happens to be symmetric
        return _in_kinds(ties.as_arcs(), what, name, wanted)
    raise EqgenError(
        f"{what} is undirected, and {wanted.slots.kinds[arrows[0]]!r} is an end of an Arrow. Give "
        "a directed graph, or read its file with directed=True (--directed)."
    )


def _kinds_of_ties(ties: Ties, name: str | None, wanted: Wanted) -> np.ndarray:
    if name is None and ties.kinds is not None and wanted.slots.kinds != ("",):
        names, places = np.unique(np.asarray(ties.kinds, str), return_inverse=True)
        if "" in names:
            a, b = (ties.nodes[i] for i in ties.ends[np.argmin(places)])
            raise EqgenError(f"The edge from {a!r} to {b!r} has no kind. Give every edge one.")
        return np.array([_kind(name, wanted, "the graph") for name in names.tolist()], int)[places]
    kind = _only_kind(wanted) if name is None else _kind(name, wanted, "the start")
    return np.full(len(ties.ends), kind)


def _kind(name: str, wanted: Wanted, where: str) -> int:
    if wanted.slots.kinds == ("",):
        raise EqgenError(
            f"The start has the kind of edge {name!r}, and {wanted.model} declares none. Pass "
            f"edges=[{name!r}, ...] to Model, or give one network."
        )
    if name not in wanted.slots.kinds:
        raise unknown("kind of edge", name, wanted.slots.kinds, where)
    return wanted.slots.kinds.index(name)


def _only_kind(wanted: Wanted) -> int:
    kinds = wanted.slots.kinds
    if len(kinds) > 1 + wanted.slots.reverse[0]:
        raise EqgenError(
            f"{wanted.model} has the kinds of edge {', '.join(kinds)}, and the network names none. "
            f"Give {{{kinds[0]!r}: network, ...}} (--network {kinds[0]}=...), or a graph whose "
            "edges have the attribute 'kind'."
        )
    return 0
