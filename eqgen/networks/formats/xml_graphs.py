"""What GraphML and GEXF share: XML within the limits, and nodes that may hold other nodes."""

import copy
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from eqgen.errors import EqgenError
from eqgen.networks.formats.attributes import attribute_ties
from eqgen.networks.formats.options import Keep
from eqgen.networks.limits import MAX_DEPTH, MAX_ENTITY_TEXT, too_deep
from eqgen.networks.ties import Ties

_REFERENCE = re.compile(r"&(?!(amp|lt|gt|quot|apos);)[^#\s]")


def parse_xml(text: str, what: str, namespace: str) -> Element:
    """The tree, with the root's namespace, whichever version or none, replaced by this one."""
    parser, builder = expat.ParserCreate("utf-8", namespace_separator="}"), TreeBuilder()
    open_tags: list[str] = []
    own = ""
    default_length = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal own
        space, _, tag = name.rpartition("}")
        own = own if open_tags else space
        if len(open_tags) >= MAX_DEPTH:
            raise too_deep(what, parser.CurrentLineNumber)
        open_tags.append(f"{{{namespace if space == own else space}}}{tag}")
        builder.start(open_tags[-1], attributes)

    def check(bounded: bool) -> None:
        if not bounded:
            raise EqgenError(
                f"{what}, line {parser.CurrentLineNumber}: XML entities may not refer to files or "
                f"to each other, nor expand past the limit of {MAX_ENTITY_TEXT:,} characters. "
                "Write them out, or export the graph again."
            )

    def declare_entity(name: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        check(value is not None and not _REFERENCE.search(value))
        check(len(value or "") * references <= MAX_ENTITY_TEXT)

    def declare_default(element: str, name: str, kind: str, value: str | None, _: int) -> None:
        nonlocal default_length
        default_length += len(value or "")  # which every element may be given
        check(default_length * elements <= MAX_ENTITY_TEXT)

    references, elements = text.count("&"), text.count("<")
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = declare_entity
    parser.AttlistDeclHandler = declare_default
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise ValueError(str(error)) from None
    return builder.close()


def the_graph(root: Element) -> Element:
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs")
    return graphs[0]


def flattened(graph: Element) -> tuple[list[Element], list[Element]]:
    """The nodes and edges at every depth, checked. A group that no edge touches is no node."""
    found = list(_members(graph))
    nodes = [element for element in found if element.tag.endswith("}node")]
    edges = [element for element in found if element.tag.endswith("}edge")]
    ids: set[str] = set()
    for number, node in enumerate(nodes, 1):
        name = node.get("id")
        if name is None:
            raise ValueError(f"node {number} has no id")
        if name in ids:
            raise ValueError(f"two nodes have the id {name!r}")
        ids.add(name)
    touched = set()
    for number, edge in enumerate(edges, 1):
        for end in ("source", "target"):
            name = edge.get(end)
            if name is None or (name not in ids and (ids or not name)):
                written = "".join(f' {key}="{value}"' for key, value in edge.items())
                problem = f"has no {end}" if not name else f"ends at {name!r}, which is no node"
                raise ValueError(f"edge {number}, <edge{written}>, {problem}")
            touched.add(name)
    groups = {node.get("id") for node in nodes if any(True for _ in _members(node))}
    groups |= {node.get("pid") for node in nodes}
    for node in nodes:
        node[:] = [child for child in node if not _is_container(child)]
        node.attrib.pop("yfiles.foldertype", None)
    idle = groups - touched
    return [node for node in nodes if node.get("id") not in idle], edges


def as_arcs(edges: list[Element], directed: list[bool]) -> list[Element]:
    """With a second one, the other way round, for each that has no direction."""
    arcs = [*edges]
    for edge in (edge for edge, has_one in zip(edges, directed, strict=True) if not has_one):
        arcs.append(arc := copy.deepcopy(edge))
        arc.attrib |= {"source": edge.attrib["target"], "target": edge.attrib["source"]}
    for number, arc in enumerate(arcs):
        arc.set("id", str(number))
    return arcs


def graph_ties(
    graph: Any, defaults: dict[str, Any], directed: Iterable[bool], what: str, keep: Keep
) -> Ties:
    """Of the graph that networkx has read, with what networkx leaves undone."""
    for *_, attributes in graph.edges(data=True):
        attributes.setdefault("weight", attributes.get("Weight"))
    ties = attribute_ties(graph, what, keep)
    ties.attributes = [attributes | defaults | attributes for attributes in ties.attributes]
    ties.directions = sum(directed)
    return ties


def _is_container(element: Element) -> bool:
    return element.tag.endswith(("}graph", "}nodes", "}edges"))


def _members(parent: Element) -> Iterator[Element]:
    """A group comes before its nodes, and a graph's own edges after those of its groups."""
    edges = []
    for child in parent:
        if child.tag.endswith("}edge"):
            edges.append(child)
        elif child.tag.endswith("}node"):
            yield child
            yield from _members(child)
        elif child.tag.endswith(("}hyperedge", "}locator")):
            raise ValueError(f"it has a {child.tag.partition('}')[2]}, which no simple graph has")
        elif _is_container(child):
            yield from _members(child)
    for edge in edges:
        yield edge
        yield from _members(edge)
