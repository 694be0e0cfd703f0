"""The features of a rule that some closure cannot express."""

from enum import Enum

from eqgen.declare.events import EDGE_WEIGHT, Event, Strength, counts
from eqgen.slots import Slots


class Feature(Enum):
    """Each value describes the feature in the manual."""

    SEVERAL_EFFECTS_ON_NODE = "a rule on nodes with several effects"
    SEVERAL_EFFECTS_ON_EDGE = "a rule on edges with several effects"
    ISOLATION = "a rule that isolates a node"
    CHANGE_OF_EDGES = "any other rule that changes edges"
    COPY_READING_OTHER = "a `Copy` that reads `other`"
    STRUCTURE = "kinds of edge"
    BEYOND_KINDS = "directions, weights or groups"
    WITHIN = "a `Within`"
    TURNOVER = "a `Birth` or a `Die`"
    BY_DEGREE = "a link that is made `by_degree`"


def features_of(event: Event, slots: Slots) -> list[Feature]:
    copies = bool(event.weights and event.changes)
    is_directed = any(kind != reverse for kind, reverse in enumerate(slots.reverse))
    present = {
        Feature.SEVERAL_EFFECTS_ON_NODE: event.has_several_effects and event.other is None,
        Feature.SEVERAL_EFFECTS_ON_EDGE: event.has_several_effects and event.other is not None,
        Feature.ISOLATION: event.isolates and not event.dies,
        Feature.CHANGE_OF_EDGES: event.alters_edges and not (event.isolates or event.links),
        Feature.COPY_READING_OTHER: copies and event.has(*counts("other", len(slots))),
        Feature.STRUCTURE: not slots.is_plain,
        Feature.BEYOND_KINDS: bool(slots.groups or is_directed or event.has(EDGE_WEIGHT, Strength)),
        Feature.WITHIN: event.within,
        Feature.TURNOVER: event.is_turnover,
        Feature.BY_DEGREE: event.by_degree,
    }
    return [feature for feature in Feature if present[feature]]


SAME_NODES = {
    Feature.TURNOVER: "its nodes are always the same",
    Feature.BY_DEGREE: "it draws no node by its degree",
}
UNSTRUCTURED = SAME_NODES | dict.fromkeys(
    (Feature.STRUCTURE, Feature.BEYOND_KINDS),
    "it knows one kind of edge, and neither weights nor groups",
)
