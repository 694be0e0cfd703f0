"""GEXF files, of any version. networkx reads them, once they are flat, checked and timeless."""

from xml.etree.ElementTree import Element, SubElement

from networkx.readwrite.gexf import GEXFReader

from eqgen.networks.formats.names import node_names
from eqgen.networks.formats.options import Keep
from eqgen.networks.formats.xml_graphs import as_arcs, flattened, graph_ties, parse_xml, the_graph
from eqgen.networks.ties import Ties

_TYPES = ("integer", "long", "float", "double", "boolean")  # the rest are kept as text


def parse_gexf(text: str, what: str, keep: Keep) -> Ties:
    reader = GEXFReader(version="1.2draft")
    graph = the_graph(parse_xml(text, what, reader.NS_GEXF))
    nodes, edges = flattened(graph)
    usual = graph.attrib.pop("defaultedgetype", "undirected")
    directed = [edge.attrib.pop("type", usual) == "directed" for edge in edges]
    if keep.directed:
        graph.set("defaultedgetype", "directed")
        edges = as_arcs(edges, directed)
    kinds = {edge.get("id"): edge.get("kind") for edge in edges}  # which networkx does not read
    timed = [_make_timeless(element) for element in nodes + edges]
    graph[:] = [g for g in graph.findall("{*}attributes") if g.get("class") in ("node", "edge")]
    for group in graph:
        group.set("mode", "static")
        for attribute in group:
            if attribute.get("type") not in _TYPES:
                attribute.set("type", "string")
    SubElement(graph, f"{{{reader.NS_GEXF}}}nodes").extend(nodes)
    SubElement(graph, f"{{{reader.NS_GEXF}}}edges").extend(edges)
    read = reader.make_graph(graph)
    for *_, attributes in read.edges(data=True):
        attributes.setdefault("kind", kinds.get(attributes.get("id", "")))
    ties = graph_ties(read, read.graph.get("node_default", {}), directed, what, keep)
    ties.nodes = node_names(ties.nodes, [node.get("label") for node in ties.attributes])
    if any(timed):
        ties.notes.append(
            "Its times are ignored: every node and edge that ever exists is read, and an "
            "attribute that changes is left out."
        )
    return ties


def _make_timeless(element: Element) -> bool:
    """Keep only the attributes that have one value. Returns whether there were any times."""
    timed = any({"start", "end", "timestamp"} & part.attrib.keys() for part in element.iter())
    for key in ("start", "end"):
        element.attrib.pop(key, None)
    element[:] = element.findall("{*}attvalues")
    for values in element:
        keys = [value.get("for") for value in values]
        values[:] = [value for value in values if keys.count(value.get("for")) == 1]
    return timed
