"""Read a network from a file."""

import gzip
import io
import os
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx

from eqgen.errors import EqgenError
from eqgen.networks.edge_list import parse_edge_list
from eqgen.networks.graph import simple_graph
from eqgen.networks.text import decode

_GML_OPENING = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_OTHER_FORMATS = re.compile(r"\s*([\[{]\s*[\[{\"]|\*vertices|(strict )?(di)?graph\b.*\{)", re.I)
# What networkx's parsers raise on a damaged file.
_PARSE_ERRORS = (nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError)


def read_network(path: str | os.PathLike[str]) -> nx.Graph:
    """The simple, undirected networkx graph in an edge list or a CSV, GraphML or GML file.

    Nodes keep their attributes. Loops, repeated edges, weights and directions are dropped, with a
    warning that counts them.

    Arguments:
        path: The file, which may be gzipped. Its content tells the format.
    """
    if not isinstance(path, str | os.PathLike):
        raise EqgenError(f"Give the path of a network file, not {path!r}.")
    what = f"The file {os.fspath(path)!r}"
    try:
        data = Path(path).expanduser().read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise EqgenError(f"{what} cannot be read: {cause}. Check the path and the file.") from None

    if declared := re.match(rb"<\?xml[^>]*encoding=.(iso-8859-\d+|windows-125\d)\b", data, re.I):
        data = data.decode(declared[1].decode(), errors="backslashreplace").encode()
    text = decode(data, what)
    suffixes = Path(path).name.lower().removesuffix(".gz")
    if suffixes.endswith(".graphml") or re.match(r"\s*<(\?xml|graphml|!)", text):
        graph = _parse_graphml(text, what)
    elif suffixes.endswith(".gml") or _GML_OPENING.search(text[:10_000]):
        graph = _parse_gml(text, what)
    elif _OTHER_FORMATS.match(text):
        raise EqgenError(
            f"{what} looks like JSON, Pajek or DOT. Save it as an edge list, CSV, GraphML or GML."
        )
    else:
        graph = parse_edge_list(text, what)
    return simple_graph(graph, what)


def _parse_graphml(text: str, what: str) -> nx.Graph:
    try:
        graphs = ElementTree.fromstring(text.lstrip()).findall("{*}graph")
        if len(graphs) > 1:
            raise ValueError(f"it holds {len(graphs)} graphs")
        text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # its encoding no longer applies
        graph = nx.read_graphml(io.BytesIO(text.encode()))
    except (ElementTree.ParseError, *_PARSE_ERRORS) as error:
        raise EqgenError(
            f"{what} cannot be read as GraphML: {error}. Mend it, or export the graph again."
        ) from None
    for _, attributes in graph.nodes(data=True):
        attributes.update(graph.graph.get("node_default", {}) | attributes)
    return _with_integer_nodes(graph)


def _parse_gml(text: str, what: str) -> nx.Graph:
    # networkx refuses a repeated edge unless the file declares a multigraph.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+[01]\b", "", text)
    text = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except _PARSE_ERRORS as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error))
        raise EqgenError(
            f"{what} cannot be read as GML: {cause}. Mend it, or export the graph again."
        ) from None
    for *_, attributes in graph.edges(data=True):
        attributes.setdefault("weight", attributes.get("value"))  # GML's usual name for it
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) == len(graph):
        graph = nx.relabel_nodes(graph, labels)
    return _with_integer_nodes(graph)


def _with_integer_nodes(graph: nx.Graph) -> nx.Graph:
    """Numbered nodes are integers in every format, so that one {node: state} fits them all."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]*", str(node)) for node in graph):
        return nx.relabel_nodes(graph, int)
    return graph
