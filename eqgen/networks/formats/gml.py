"""GML files. networkx reads them, once they are put in the dialect that it knows."""

import re

import networkx as nx

from eqgen.networks.formats.attributes import attribute_ties
from eqgen.networks.formats.names import node_names
from eqgen.networks.formats.options import Keep
from eqgen.networks.limits import MAX_DEPTH, too_deep
from eqgen.networks.ties import Ties

_TOKEN = re.compile(
    r'(?P<name>"[^"]*"|\b(?:id|label|source|target)\s+[A-Za-z]\w*)'
    r"|(?P<comment>#.*)"
    r"|(?P<open>(?P<graph>\bgraph(?:\s|#.*)*+)?\[)"
    r"|(?P<close>\])"
    r"|(?P<multigraph>\bmultigraph[ \t]+[01]\b)"
    r"|(?P<special>\b(?i:nan|inf(?:inity)?)\b(?=\s*+[A-Za-z\]#]))"  # before a value, it is a key
    r"|(?P<power>(?<![\w.])\d++(?=[eE][-+]?\d))"
)


def parse_gml(text: str, what: str, keep: Keep) -> Ties:
    graph = nx.parse_gml(_for_networkx(text, what), label=None)
    for *_, attributes in graph.edges(data=True):
        attributes.setdefault("weight", attributes.get("value"))  # GML's usual name for it
    ties = attribute_ties(graph, what, keep)
    ties.nodes = node_names(ties.nodes, [node.get("label") for node in ties.attributes])
    return ties


def _for_networkx(text: str, what: str) -> str:
    depth = 0

    def mended(token: re.Match[str]) -> str:
        nonlocal depth
        match token.lastgroup:
            case "open":
                depth += 1
                if depth > MAX_DEPTH:
                    raise too_deep(what, text.count("\n", 0, token.end()) + 1)
                if token["graph"] and depth == 1:  # or a repeated edge would be refused
                    return re.sub("#.*", "", token[0]) + " multigraph 1 "
            case "close":
                depth -= 1
            case "comment":
                return ""
            case "multigraph" if depth == 1:
                return ""
            case "special":
                return token[0][:3].upper()
            case "power":  # or 1e-05 would be read as 1
                return token[0] + ".0"
        return token[0]

    return _TOKEN.sub(mended, text)
