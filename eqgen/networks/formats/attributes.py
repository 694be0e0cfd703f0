"""The ties of a graph that networkx has read, with kinds and weights from its edges' attributes."""

from typing import Any

from eqgen.errors import EqgenError, unknown
from eqgen.networks.formats.further import KIND_HEADING, WEIGHT_HEADING
from eqgen.networks.formats.options import Field, Keep, offer
from eqgen.networks.ties import Ties


def attribute_ties(graph: Any, what: str, keep: Keep) -> Ties:
    every = [data for *_, data in graph.edges(data=True)]
    names = sorted({str(key) for data in every for key, x in data.items() if x is not None})
    kinds = [name for name in names if KIND_HEADING.search(name)]
    kinds = [name for name in kinds if len({str(data.get(name)) for data in every}) > 1]
    kind = _attribute(what, "kind", keep.kind, names, kinds)
    weight = _attribute(what, "weight", keep.weight, names, ["weight"])
    ties = Ties.from_networkx(graph, kind, weight or "weight")
    for data in every if weight else ():
        try:
            float(data.get(weight) or 0)
        except (TypeError, ValueError):
            raise EqgenError(
                f"{what} has an edge whose {weight!r} is {data[weight]!r}, which is no number. "
                "Choose another attribute for the weights."
            ) from None
    if kinds and not kind:
        ties.notes.append(f"To keep its kinds of edge apart, pass {offer(kind=kinds[0])}.")
    others = [name for name in names if WEIGHT_HEADING.search(name) and name.lower() != "weight"]
    if others and not weight and not all(x.get("weight") == x.get(others[0]) for x in every):
        ties.notes.append(f"To weigh its edges by {others[0]!r}, pass {offer(weight=others[0])}.")
    return ties


def _attribute(
    what: str, option: str, given: Field, names: list[str], own: list[str]
) -> str | None:
    if given is True:
        return own[0] if own else _attribute(what, option, option, names, own)
    if given is not None and given not in names:
        raise EqgenError(f"{what} has no {option} there. {unknown('edge attribute', given, names)}")
    return None if given is None else str(given)
