"""GraphML files. networkx reads them, once they are flat and checked."""

from networkx.readwrite.graphml import GraphMLReader

from eqgen.networks.formats.names import node_names
from eqgen.networks.formats.options import Keep
from eqgen.networks.formats.xml_graphs import as_arcs, flattened, graph_ties, parse_xml, the_graph
from eqgen.networks.ties import Ties


def parse_graphml(text: str, what: str, keep: Keep) -> Ties:
    reader = GraphMLReader(force_multigraph=True)
    root = parse_xml(text, what, reader.NS_GRAPHML)
    for key in root.findall("{*}key"):  # the standard makes these optional, and networkx does not
        key.attrib = {
            "for": "all",
            "attr.name": key.get("id", ""),
            "attr.type": "string",
        } | key.attrib
        key[:] = [child for child in key if child.text]
    graph = the_graph(root)
    nodes, edges = flattened(graph)
    usual = str(graph.get("edgedefault") == "directed").lower()
    directed = [edge.attrib.pop("directed", usual) in ("true", "1") for edge in edges]
    if keep.directed:
        graph.set("edgedefault", "directed")
        edges = as_arcs(edges, directed)
    graph[:] = nodes + edges
    keys, defaults = reader.find_graphml_keys(root)
    for_nodes = {
        keys[key]["name"]: value
        for key, value in defaults.items()
        if keys[key]["for"] in ("node", "all")
    }
    read = reader.make_graph(graph, keys, defaults)
    for name, value in read.graph["edge_default"].items():
        # With a default weight of 0, unmarked pairs are not tied.
        if not keep.is_plain or (name, value) == ("weight", 0):
            for *_, attributes in read.edges(data=True):
                attributes.setdefault(name, value)
    ties = graph_ties(read, for_nodes, directed, what, keep)
    ties.nodes = node_names(ties.nodes)
    return ties
