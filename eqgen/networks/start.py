"""The initial condition."""

import copy
import functools
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqgen.checks import Scalar, check_number
from eqgen.errors import EqgenError, unknown
from eqgen.networks.adjacency import array_ties, is_matrix
from eqgen.networks.degrees import Network
from eqgen.networks.graph import Graph, digest
from eqgen.networks.matching import Given, Listed, Wanted, as_listed
from eqgen.networks.mixing import checked_sizes
from eqgen.networks.ties import Ties


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Start:
    """A network and the states on it. The network may have no edges, if the model makes some.

    Arguments:
        network: A degree distribution, `Cliques`, a networkx graph, a NumPy or SciPy adjacency
            matrix, or the path of a network file; or {kind of edge: one of these}. A graph's edges
            may have the attributes "kind" and "weight", and the graph a list "cliques".
        shares: {state: share of the nodes}, to draw states at random. One state may be left out,
            and gets the rest. A share may be an expression in parameters, or a dict {group: share
            of that group}, in which a group that is left out has 0.
        states: On a graph: {node: state}, or the name of a node attribute. Any `shares` are then
            among the nodes that this leaves out.
        rest: The state of all nodes that `states` leaves out, or that `shares` leaves over.
        groups: On a graph: {node: group}, the name of a node attribute, or a table of nodes and
            their groups, as a path or in pandas, or as (table, column). On a random network:
            {group: size}, where the sizes are by default equal, or those of a `Mixing`.
    """

    shares: Mapping[str, Any]
    states: tuple[str, ...] | None
    rest: str | None
    _some_placed: tuple[str | None, ...] | None  # if the others are drawn
    _given: Given
    _matched: dict[Wanted, "Start"]

    def __init__(
        self,
        network: Any,
        shares: Mapping[str, Any] | None = None,
        *,
        states: Mapping[Hashable, str] | str | None = None,
        rest: str | None = None,
        groups: Any = None,
    ) -> None:
        given = _with_groups(Given(_parts(network)), groups)
        if isinstance(states, str) and given.listed:
            states = _attribute(given, states)
        some: tuple[str | None, ...] | None = None
        by_node = None
        if states is not None and shares:
            some = _node_by_node(given.nodes, states, "")
            some = tuple(state or None for state in some) if any(some) else None
        elif states is not None:
            by_node = _node_by_node(given.nodes, states, rest)
        if by_node is not None:
            names, tally = np.unique(by_node, return_counts=True)
            shares = dict(zip(names.tolist(), (tally / len(by_node)).tolist(), strict=True))
        vars(self).update(_given=given, states=by_node, _some_placed=some)
        _set_shares(self, shares, rest)
        # What else a graph holds is dropped, with a warning, only for a model that cannot read it.
        if None in given.parts and not any(part.ties.has_structure for part in given.listed):
            self.network  # noqa: B018

    @functools.cached_property
    def network(self) -> Network:
        """The network. A graph is made simple, unweighted and undirected."""
        return self._given.simple()

    def __repr__(self) -> str:
        given, network = self._given, vars(self).get("network")
        parts = {k: x.what.lower() if isinstance(x, Listed) else x for k, x in given.parts.items()}
        network = network or parts.get(None, parts)
        if self.states is None:
            rest = "" if self.rest is None else f", rest={self.rest!r}"
            if self._some_placed:
                names, numbers = np.unique(
                    [x or "" for x in self._some_placed], return_inverse=True
                )
                rest += f", {' and '.join(filter(None, names))} placed, {digest(numbers)}"
            return f"Start({network}, {self.shares}{rest})"
        placed = digest(np.unique(self.states, return_inverse=True)[1])
        return f"Start({network}, {self.shares}, states given node by node, {placed})"


def _set_shares(start: Start, shares: Any, rest: Any) -> None:
    if not isinstance(rest, str | None):
        raise EqgenError(f"rest must be the name of a state, not {rest!r}.")
    if not isinstance(shares, Mapping | None):
        raise EqgenError(f"Give the initial shares as {{state: share}}, not {shares!r}.")
    shares = {s: dict(x) if isinstance(x, Mapping) else x for s, x in (shares or {}).items()}
    vars(start).update(shares=shares, rest=rest if start.states is None else None, _matched={})
    for what, share in each_share(start):
        if isinstance(share, str):
            raise EqgenError("To give states node by node, use Start(graph, states={...}).")
        if not is_formula(share):
            check_number(what, share, 0, 1)
    if start.rest in shares:
        raise EqgenError(f"{rest!r} has a share, and is also the rest. Leave out one of the two.")


def each_share(start: Start) -> Iterator[tuple[str, Scalar]]:
    """Every share that it gives, those by group too, and what messages call it."""
    for state, share in start.shares.items():
        what = f"The initial share of {state!r}"
        if isinstance(share, Mapping):
            yield from ((f"{what} in {group!r}", x) for group, x in share.items())
        else:
            yield what, share


def redrawn(start: Start, shares: Mapping[str, Any], rest: str | None = None) -> Start:
    """The same network and groups, with states drawn in these shares. A few placed nodes stay."""
    new = copy.copy(start)
    vars(new)["states"] = None
    _set_shares(new, shares, rest)
    return new


def some_placed(start: Start) -> tuple[str | None, ...] | None:
    """Each node's state or None, if some are placed and the others are drawn."""
    return start._some_placed


def with_placed(start: Start, placed: Sequence[str | None] | None) -> Start:
    new = copy.copy(start)
    vars(new).update(_some_placed=tuple(placed) if placed and any(placed) else None, _matched={})
    return new


def matched(start: Start, wanted: Wanted) -> Start:
    """The start, with its network as one model sees it."""
    given = start._given
    if wanted.is_plain and None in given.parts and given.listed and given.labels is None:
        start.network  # noqa: B018 (warns of what is dropped)
        return start
    if wanted not in start._matched:
        if (network := given.matched(wanted)) is vars(start).get("network"):
            return start
        start._matched[wanted] = new = copy.copy(start)
        vars(new).update(network=network, _given=Given({None: network}), _matched={})
    return start._matched[wanted]


def names_in(start: Start) -> tuple[list[str], list[str]]:
    """The kinds of edge and the groups that it has."""
    given = start._given
    listed = sorted({kind for part in given.listed for kind in part.ties.kinds or ()})
    return [*filter(None, given.parts)] or listed, given.group_names()


def graph_in(start: Start) -> Graph | None:
    """All the ties that it lists, whatever their kind and direction. None for a random network."""
    given = start._given
    if isinstance(whole := given.parts.get(None), Graph):
        return whole
    if (nodes := given.nodes) is None:
        return None
    position = {node: i for i, node in enumerate(nodes)}
    ends = [np.array([position[x] for x in p.ties.nodes])[p.ties.ends] for p in given.listed]
    return Graph(nodes, np.concatenate(ends))


def is_formula(share: Any) -> bool:
    return bool(getattr(share, "free_symbols", None))


def _is_path(network: Any) -> bool:
    return isinstance(network, str | os.PathLike)


def _parts(network: Any) -> dict[str | None, Network | Listed]:
    is_by_kind = isinstance(network, Mapping) and all(isinstance(k, str) and k for k in network)
    if not is_by_kind or not network:
        return {None: _part(network)}
    parts: dict[str | None, Network | Listed] = {k: _part(x) for k, x in network.items()}
    for kind, part in parts.items():
        if isinstance(part, Graph):
            parts[kind] = as_listed(part)
    if len({isinstance(part, Listed) for part in parts.values()}) > 1:
        raise EqgenError(
            "Some kinds of edge have a graph, and others a random network. Give all of them "
            "graphs, drawing those with networkx, or all of them distributions."
        )
    return parts


def _part(network: Any) -> Network | Listed:
    if _is_path(network):
        from eqgen.networks.files import read_ties

        # Without the options of read_network, a file is a simple graph.
        ties, what = read_ties(network)
        simple = Ties.from_edges(ties.nodes, ties.simple_edges(what))
        return Listed(replace(simple, attributes=ties.attributes, cliques=ties.cliques), what)
    if hasattr(network, "is_multigraph"):
        # Whoever built the graph chose its edges, whatever they weigh.
        return Listed(replace(Ties.from_networkx(network), zero_is_tie=True), "The graph")
    if is_matrix(network):
        return Listed(array_ties(network, "The matrix"), "The matrix")
    if not isinstance(network, Network):
        raise EqgenError(
            f"This {type(network).__name__} is not a network. Give Poisson, Regular, PowerLaw, "
            "Degrees, Mixing, Cliques, a networkx graph, a file's path, or an adjacency matrix as "
            "a NumPy or SciPy array: numpy.asarray makes one of a list or a DataFrame."
        )
    return network


def _with_groups(given: Given, groups: Any) -> Given:
    if groups is None:
        return given
    if (nodes := given.nodes) is None:
        return replace(given, sizes=checked_sizes(groups))
    is_attribute = isinstance(groups, str) and any(
        groups in data for part in given.listed for data in part.ties.attributes
    )
    if is_attribute or isinstance(groups, str) and not os.path.isfile(groups):  # noqa: PTH113
        groups = _attribute(given, groups)
    elif not isinstance(groups, Mapping):
        from eqgen.networks.formats.node_table import groups_in_table

        groups = groups_in_table(groups, nodes)
    for node in nodes:
        if (group := groups.get(node)) is None or group != group or group == "":
            raise EqgenError(f"Node {node!r} has no group. Give one to every node of the graph.")
    return replace(given, labels={node: str(groups[node]) for node in nodes})


def _attribute(given: Given, name: str) -> dict[Hashable, str]:
    every = [part.ties for part in given.listed]
    described = [pair for ties in every for pair in zip(ties.nodes, ties.attributes, strict=False)]
    found = {node: str(data[name]) for node, data in described if data.get(name) is not None}
    if not found:
        known = {str(key) for _, data in described for key in data}
        raise unknown("node attribute", name, sorted(known), "the graph")
    return found


def _node_by_node(
    nodes: Sequence[Hashable] | None, states: Any, rest: str | None
) -> tuple[str, ...]:
    if nodes is None or not isinstance(states, Mapping):
        raise EqgenError("States node by node need a graph, and a dict {node: state}.")
    for node in nodes if rest is None else ():
        if node not in states:
            raise EqgenError(
                f"Node {node!r} has no state. Give one to every node of the graph, or the state of "
                "the others as rest (--rest)."
            )
    if strangers := states.keys() - set(nodes):
        raise EqgenError(f"A state is given for {strangers.pop()!r}, which is not in the graph.")
    return tuple(str(states.get(node, rest)) for node in nodes)
