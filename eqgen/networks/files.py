"""Read a network from a file."""

import csv
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import networkx as nx
import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.formats.clique_list import parse_cliques
from eqgen.networks.formats.columns import Columns, checked_columns
from eqgen.networks.formats.edge_list import parse_table
from eqgen.networks.formats.gexf import parse_gexf
from eqgen.networks.formats.gml import parse_gml
from eqgen.networks.formats.graphml import parse_graphml
from eqgen.networks.formats.hif import parse_hif
from eqgen.networks.formats.matrix_market import parse_matrix_market
from eqgen.networks.formats.metis import parse_metis
from eqgen.networks.formats.names import spelling_notes
from eqgen.networks.formats.options import Field, Keep, checked_keep, offer
from eqgen.networks.formats.pajek import parse_pajek
from eqgen.networks.formats.text import decode
from eqgen.networks.formats.unpacking import unpack
from eqgen.networks.members import by_name
from eqgen.networks.ties import Ties, no_edges

# Each format's name, reader, and the mark that it leaves near the top of a file.
_FORMATS: list[tuple[str, Callable[[str, str, Keep], Ties], str]] = [
    ("GEXF", parse_gexf, r"(?s)\A\s*+(?=<).*?<(\w+:)?gexf[\s>]"),
    ("GraphML", parse_graphml, r"\A\s*+<(\?xml|graphml|!)"),
    ("Matrix Market", parse_matrix_market, r"(?i)\A(\s*+[%#].*\n)*?\s*+%+ ?MatrixMarket\s+\w"),
    ("Pajek", parse_pajek, r"(?im)^[ \t]*\*vertices\s+\d"),
    ("GML", parse_gml, r'(?m)^[ \t]*(Creator +".*" +)?graph\s*\['),
]
_SUFFIXES = {".gexf": "GEXF", ".graphml": "GraphML", ".gml": "GML"}
_OTHER_FORMATS = re.compile(r"\s*+([\[{]\s*[\[{\"]|(strict )?(di)?graph\b.*\{|dl[\s,]+n\s*=)", re.I)
_METIS_SUFFIXES, _PLAIN = (".graph", ".metis"), Keep()
_TOP = 100_000  # characters
# What the libraries' parsers raise on a damaged file.
_PARSE_ERRORS = (nx.NetworkXError, csv.Error, ValueError, LookupError, TypeError, AttributeError)


def read_network(
    path: str | os.PathLike[str],
    columns: Sequence[int | str] | None = None,
    *,
    kind: Field = None,
    weight: Field = None,
    directed: bool = False,
    cliques: bool = False,
) -> nx.Graph:
    """The networkx graph in a file: by default a simple, undirected one.

    It reads edge lists, CSV, contact lists, adjacency matrices, KONECT, METIS, Matrix Market,
    Pajek, GraphML, GEXF, GML and HIF. Nodes keep their attributes. A pair of weight 0 is no edge.
    Such pairs, loops, repeated edges, and any weights and directions that are not asked for are
    dropped, with a warning that counts them.

    Arguments:
        path: The file, which may be compressed or alone in a zip. Its content tells the format.
        columns: The two columns of a table that hold an edge's ends: positions from 0, or names
            in its header.
        kind: The column or edge attribute that holds each edge's kind, or True for the format's
            own. The graph is then a multigraph, whose edges have the attribute "kind".
        weight: Likewise for the attribute "weight". Where a file has no weights, True counts how
            often each pair is listed.
        directed: Whether each edge leads from its first node to its second. An edge that the file
            calls undirected then leads both ways.
        cliques: Whether a table lists cliques: one to a line, or a node and its clique on each,
            which are then the `columns`. The graph has their edges, and their list as its attribute
            "cliques". The Hypergraph Interchange Format is always read so.
    """
    keep = checked_keep(kind, weight, directed, cliques)
    with _enough_memory(path):
        ties, what = read_ties(path, columns, keep)
        if keep.is_plain:
            return _networkx_graph(ties, ties.simple_edges(what))
        return _with_structure(ties.as_arcs() if directed else ties, what, keep)


def read_ties(
    path: str | os.PathLike[str], columns: Sequence[int | str] | None = None, keep: Keep = _PLAIN
) -> tuple[Ties, str]:
    """What a file lists, and what messages call the file."""
    if not isinstance(path, str | os.PathLike):
        raise EqgenError(f"Give the path of a network file, not {path!r}.")
    what, chosen = f"The file {os.fspath(path)!r}", checked_columns(columns)
    with _enough_memory(path):
        data, name = unpack(Path(path), what)
        ties = _parse(decode(data, what), Path(name).suffix.lower(), what, chosen, keep)
    ties.notes += spelling_notes(ties.nodes)
    ties.offers["weight"] = f"To keep the weights, pass {offer(weight=True)}."
    if ties.directions or _is_listed_both_ways_in_part(ties):
        dropped = "direction" if ties.directions else "repeated edge"
        ties.offers[dropped] = f"To keep directions, pass {offer(directed=True)}."
    return ties, what


def _is_listed_both_ways_in_part(ties: Ties) -> bool:
    """As a list of arcs is. Undirected edges are listed once each, or all twice."""
    if ties.mutual is not None:
        return False
    a, b = ties.ends[ties.ends[:, 0] != ties.ends[:, 1]].astype(np.int64).T
    forward, backward = np.sort(a * len(ties.nodes) + b), b * len(ties.nodes) + a
    returned = (
        forward.take(np.searchsorted(forward, np.sort(backward)), mode="clip") if len(a) else a
    )
    return 0 < np.sum(returned == np.sort(backward)) < len(a)


def _with_structure(ties: Ties, what: str, keep: Keep) -> nx.Graph:
    listed = [""] * len(ties.ends) if keep.kind is None or ties.kinds is None else ties.kinds
    names, kinds = np.unique(np.array(listed, str), return_inverse=True)
    if keep.kind is not None and "" in names:
        a, b = (ties.nodes[i] for i in ties.ends[kinds.argmin()])
        raise EqgenError(f"{what} gives the edge from {a!r} to {b!r} no kind. Give every edge one.")
    if keep.directed:
        ties.offers.pop("repeated edge", None)
    reverse = kinds + len(names) * keep.directed  # a kind that no edge has as it is listed
    ends, kinds, weights = ties.edges_by_kind(what, kinds, reverse, keep.weight is not None)
    if not len(ends):
        raise no_edges(what)
    classes = (nx.Graph, nx.DiGraph) if keep.kind is None else (nx.MultiGraph, nx.MultiDiGraph)
    graph = _with_nodes(classes[keep.directed](), ties)
    for (a, b), name, weight in zip(
        ends.tolist(), names[kinds].tolist(), weights.tolist(), strict=True
    ):
        data = {"weight": weight} if keep.weight is not None else {}
        graph.add_edge(ties.nodes[a], ties.nodes[b], **data | ({"kind": name} if name else {}))
    return graph


def _with_nodes(graph: nx.Graph, ties: Ties) -> nx.Graph:
    graph.add_nodes_from(ties.nodes)
    for node, attributes in zip(ties.nodes, ties.attributes, strict=False):
        graph.nodes[node].update(attributes)
    if ties.cliques is not None:
        graph.graph["cliques"] = by_name(ties.cliques, ties.nodes)
    return graph


@contextmanager
def _enough_memory(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise EqgenError(
            f"The file {os.fspath(path)!r} does not fit in the memory that is free. "
            "Free some, or use a smaller network."
        ) from None


def _networkx_graph(ties: Ties, edges: np.ndarray) -> nx.Graph:
    """As add_edges_from would build it, but node by node, which takes half the time."""
    graph = _with_nodes(nx.Graph(), ties)
    owners, others = edges[:, ::-1].T.ravel(), edges.T.ravel()
    order = np.argsort(owners, kind="stable")
    names = np.fromiter(ties.nodes, object)[others[order]]
    shared = np.fromiter(({} for _ in range(len(edges))), object)[order % len(edges)]
    entries = zip(names, shared, strict=True)  # an edge's two ends hold the same attributes
    degrees = np.bincount(owners, minlength=len(graph)).tolist()
    for (_, neighbors), degree in zip(graph.adjacency(), degrees, strict=True):
        neighbors.update(islice(entries, degree))
    return graph


def _parse(text: str, suffix: str, what: str, columns: Columns, keep: Keep) -> Ties:
    top = text[:_TOP]
    if re.match(r"(?i)\s*+<(!doctype )?html", top):
        raise EqgenError(f"{what} is a web page. Download the network's own file from it.")
    marked = [(name, parse) for name, parse, mark in _FORMATS if re.search(mark, top)]
    marked += [(name, parse) for name, parse, _ in _FORMATS if name == _SUFFIXES.get(suffix)]
    is_json = not marked and re.match(r"\s*+\{", top)
    marked += [("HIF", parse_hif)] * bool(is_json and '"incidences"' in text)
    name, parse = marked[0] if marked else ("a table", None)
    if parse and (columns.positions or columns.names):
        raise EqgenError(f"{what} is {name}, which has no columns to choose. Leave columns out.")
    if keep.cliques and parse not in (None, parse_hif):
        raise EqgenError(f"{what} is {name}, which lists no cliques. Leave cliques out.")
    if not parse and _OTHER_FORMATS.match(top):
        raise EqgenError(
            f"{what} looks like JSON, DOT or UCINET. Save it as an edge list, CSV, GraphML or GML."
        )
    try:
        return parse(text, what, keep) if parse else _unmarked(text, suffix, what, columns, keep)
    except EqgenError:
        raise
    except _PARSE_ERRORS as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error)).rstrip(".")[:300]
        raise EqgenError(
            f"{what} cannot be read as {name}: {cause}. Mend it, or export the graph again."
        ) from None


def _unmarked(text: str, suffix: str, what: str, columns: Columns, keep: Keep) -> Ties:
    """METIS if all its counts add up, and else a table."""
    if keep.cliques:
        keep.only_cliques(what)
        return parse_cliques(text, what, columns)
    try:
        ties = parse_metis("" if any(columns) else text)
    except ValueError as error:
        doubt = f" If it is METIS, {error}." * (suffix in _METIS_SUFFIXES and not any(columns))
    else:
        keep.only_its_own(what, "METIS")
        return ties
    try:
        return parse_table(text, what, columns, keep)
    except EqgenError as error:
        raise EqgenError(f"{error}{doubt}") from None
