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
from eqgen.networks.formats.columns import Columns, checked_columns
from eqgen.networks.formats.edge_list import parse_table
from eqgen.networks.formats.gexf import parse_gexf
from eqgen.networks.formats.gml import parse_gml
from eqgen.networks.formats.graphml import parse_graphml
from eqgen.networks.formats.matrix_market import parse_matrix_market
from eqgen.networks.formats.names import spelling_notes
from eqgen.networks.formats.pajek import parse_pajek
from eqgen.networks.formats.text import decode
from eqgen.networks.formats.unpacking import unpack
from eqgen.networks.ties import Ties

# Each format's name, reader, and the mark that it leaves near the top of a file.
_FORMATS: list[tuple[str, Callable[[str, str], Ties], str]] = [
    ("GEXF", parse_gexf, r"(?s)\A\s*+(?=<).*?<(\w+:)?gexf[\s>]"),
    ("GraphML", parse_graphml, r"\A\s*+<(\?xml|graphml|!)"),
    ("Matrix Market", parse_matrix_market, r"(?i)\A(\s*+[%#].*\n)*?\s*+%+ ?MatrixMarket\s+\w"),
    ("Pajek", parse_pajek, r"(?im)^[ \t]*\*vertices\s+\d"),
    ("GML", parse_gml, r'(?m)^[ \t]*(Creator +".*" +)?graph\s*\['),
]
_SUFFIXES = {".gexf": "GEXF", ".graphml": "GraphML", ".gml": "GML"}
_OTHER_FORMATS = re.compile(r"\s*+([\[{]\s*[\[{\"]|(strict )?(di)?graph\b.*\{|dl[\s,]+n\s*=)", re.I)
_TOP = 100_000  # characters
# What the libraries' parsers raise on a damaged file.
_PARSE_ERRORS = (nx.NetworkXError, csv.Error, ValueError, LookupError, TypeError, AttributeError)


def read_network(
    path: str | os.PathLike[str], columns: Sequence[int | str] | None = None
) -> nx.Graph:
    """The simple, undirected networkx graph in a file.

    It reads edge lists, CSV, contact lists, adjacency matrices, KONECT, Matrix Market, Pajek,
    GraphML, GEXF and GML. Nodes keep their attributes. A pair of weight 0 is no edge. Such pairs,
    loops, repeated edges, weights and directions are dropped, with a warning that counts them.

    Arguments:
        path: The file, which may be compressed or alone in a zip. Its content tells the format.
        columns: The two columns of a table that hold an edge's ends: positions from 0, or names
            in its header.
    """
    with _enough_memory(path):
        ties, what = read_ties(path, columns)
        return _networkx_graph(ties, ties.simple_edges(what))


def read_ties(
    path: str | os.PathLike[str], columns: Sequence[int | str] | None = None
) -> tuple[Ties, str]:
    """What a file lists, and what messages call the file."""
    if not isinstance(path, str | os.PathLike):
        raise EqgenError(f"Give the path of a network file, not {path!r}.")
    what, chosen = f"The file {os.fspath(path)!r}", checked_columns(columns)
    with _enough_memory(path):
        data, name = unpack(Path(path), what)
        ties = _parse(decode(data, what), Path(name).suffix.lower(), what, chosen)
    ties.notes += spelling_notes(ties.nodes)
    return ties, what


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
    graph = nx.Graph()
    graph.add_nodes_from(ties.nodes)
    for node, attributes in zip(ties.nodes, ties.attributes, strict=False):
        graph.nodes[node].update(attributes)
    owners, others = edges[:, ::-1].T.ravel(), edges.T.ravel()
    order = np.argsort(owners, kind="stable")
    names = np.fromiter(ties.nodes, object)[others[order]]
    shared = np.fromiter(({} for _ in range(len(edges))), object)[order % len(edges)]
    entries = zip(names, shared, strict=True)  # an edge's two ends hold the same attributes
    degrees = np.bincount(owners, minlength=len(graph)).tolist()
    for (_, neighbors), degree in zip(graph.adjacency(), degrees, strict=True):
        neighbors.update(islice(entries, degree))
    return graph


def _parse(text: str, suffix: str, what: str, columns: Columns) -> Ties:
    top = text[:_TOP]
    if re.match(r"(?i)\s*+<(!doctype )?html", top):
        raise EqgenError(f"{what} is a web page. Download the network's own file from it.")
    marked = [(name, parse) for name, parse, mark in _FORMATS if re.search(mark, top)]
    marked += [(name, parse) for name, parse, _ in _FORMATS if name == _SUFFIXES.get(suffix)]
    name, parse = marked[0] if marked else ("a table", None)
    if parse and (columns.positions or columns.names):
        raise EqgenError(f"{what} is {name}, which has no columns to choose. Leave columns out.")
    if not parse and _OTHER_FORMATS.match(top):
        raise EqgenError(
            f"{what} looks like JSON, DOT or UCINET. Save it as an edge list, CSV, GraphML or GML."
        )
    try:
        return parse(text, what) if parse else parse_table(text, what, columns)
    except EqgenError:
        raise
    except _PARSE_ERRORS as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error)).rstrip(".")[:300]
        raise EqgenError(
            f"{what} cannot be read as {name}: {cause}. Mend it, or export the graph again."
        ) from None
