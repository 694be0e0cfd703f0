"""The Hypergraph Interchange Format: JSON that lists which nodes are in which edges."""

import json
from collections.abc import Hashable
from typing import Any

from eqgen.errors import EqgenError
from eqgen.networks.formats.options import Keep
from eqgen.networks.limits import check_node_count
from eqgen.networks.members import table_of
from eqgen.networks.ties import Ties


def parse_hif(text: str, what: str, keep: Keep) -> Ties:
    keep.only_cliques(what)
    try:
        whole = json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deep") from None
    if whole.get("network-type") == "directed":
        raise EqgenError(
            f"{what} is a directed hypergraph, and a clique has no direction. To read the head and "
            'the tail of an edge as one clique, set its "network-type" to "undirected".'
        )
    described = {_name(x, "node", what): x.get("attrs") or {} for x in whole.get("nodes", ())}
    position, cliques = {node: i for i, node in enumerate(described)}, dict[Hashable, dict]()
    for incidence in whole["incidences"]:
        node = position.setdefault(_name(incidence, "node", what), len(position))
        cliques.setdefault(_name(incidence, "edge", what), {})[node] = None
    check_node_count(len(position), len(whole["incidences"]), what)
    ties = Ties.from_cliques([*position], table_of([*cliques.values()]))
    ties.attributes = [dict(described.get(node, {})) for node in position]
    weights = (x.get("weight", 1) for part in ("incidences", "edges") for x in whole.get(part, ()))
    ties.notes += ["Its weights are dropped."] * any(weight != 1 for weight in weights)
    if repeats := len(whole["incidences"]) - sum(map(len, cliques.values())):
        ties.notes.append(f"A node that is listed twice in one edge counts once: {repeats}.")
    return ties


def _name(entry: Any, field: str, what: str) -> Hashable:
    if not isinstance(entry, dict) or not isinstance(entry.get(field), str | int):
        raise EqgenError(
            f'{what} has the entry {json.dumps(entry)[:100]}, with no "{field}" that is text or a '
            "whole number. Give it one."
        )
    return entry[field]
