"""Where a closure's assumptions are at odds with the start or the values."""

import math
from collections.abc import Iterator

import sympy as sp

from eqgen.closures import closure_named
from eqgen.closures.features import features_of
from eqgen.declare.case import Case
from eqgen.declare.events import Count, Member
from eqgen.declare.functions import evaluable
from eqgen.networks.cliques import largest_clique
from eqgen.networks.cycles import (
    effect_of_cycles,
    excess_among_cliques,
    excess_of_correlation,
    excess_of_cycles,
)
from eqgen.networks.degrees import Degrees, Network, Poisson, degree_moments, is_nearly_regular
from eqgen.networks.graph import Graph
from eqgen.solving.rates import negative_at_a_mean, strongest_selection
from eqgen.systems.closed import Closed
from eqgen.systems.joint import degrees_in_layer
from eqgen.systems.system import System, closed_of

# An epidemic threshold is off by about the ratio of the true triple factor to that of pa.
_MOST_TRIPLES = 1.25
# Selection is weak while one neighbour changes a weight's logarithm by less. See docs/closures.md.
_WEAK_SELECTION = 0.25


def misfits(system: System, *cases: Case) -> tuple[str, ...]:
    """The cases share one kind of network. For a search they are its extremes."""
    closed, found = closed_of(system), list[str]()
    if cases and closed.takes_means:
        if closed.traits.closes_triples and _reads_triples(system) and not _has_cliques(cases[0]):
            found += _wrong_triples([*_layers(cases[0])], system.regular)
        if fault := next(filter(None, map(negative_at_a_mean, cases)), None):
            found.append(
                f"The closure {system.closure} takes rates at mean counts, and {fault}. A solution "
                "that passes there is wrong. Use ame, or limit the rate with sympy.Max(0, ...)."
            )
    if cases and _reads_triples(system):
        found += far_from_random(closed, cases[0])
    if cases and closed.traits.counts_cliques:
        found += _thresholds_across_cliques(closed)
    strength, rule = max(map(strongest_selection, cases), default=(0, ""))
    if strength > _WEAK_SELECTION:
        found.append(
            f"Selection is strong in {rule}: one neighbour changes a weight by a factor of up to "
            f"{math.exp(strength):.3g}. Like nodes then cluster more than {system.closure} can "
            "see, and it may be far off. Check it with validate."
        )
    return tuple(found)


def far_from_random(closed: Closed, case: Case) -> Iterator[str]:
    graph, name = case.start.network, closed.closure.name
    check = "Check the answer with the simulator (validate)."
    if _has_cliques(case) and not closed.traits.counts_cliques:
        process, refusals = closed.process, closure_named("clique").traits.refusals
        features = {x for event in process.events for x in features_of(event, process.slots)}
        refusal = next((why for x, why in refusals.items() if x in features), None)
        instead = (
            f"The closure clique sees them, but {refusal}."
            if refusal
            else "Use the closure clique."
        )
        yield (
            f"The network has cliques of up to {largest_clique(graph)} nodes. The closure {name} "
            "sees only their edges, as if a node's neighbours did not know each other, and may be "
            f"far off. {instead} {check}"
        )
    elif isinstance(graph, Graph) and _has_cliques(case):
        for excess in excess_among_cliques(graph):
            yield (
                f"{excess}. The closure {name} takes them to meet only in single nodes and to form "
                f"no cycles, and may be far off. {check}"
            )
    elif isinstance(graph, Graph):
        yield from _unlike_its_degrees(closed, case, graph, check)


def _thresholds_across_cliques(closed: Closed) -> Iterator[str]:
    for event in closed.process.events:
        if any(
            step.atoms(Count) - step.atoms(Member) for step in evaluable(event.rate).atoms(sp.Rel)
        ):
            yield (
                f"The rate of {event.name} has a threshold on neighbours in all of a node's "
                "cliques. The closure clique takes those for independent, and may be far off. "
                "Check the answer with the simulator (validate)."
            )


def _has_cliques(case: Case) -> bool:
    return largest_clique(case.start.network) > 2


def _unlike_its_degrees(closed: Closed, case: Case, graph: Graph, check: str) -> Iterator[str]:
    name = closed.closure.name
    excess = [] if closed.traits.is_on_graph else [*excess_of_cycles(graph)]
    if not excess and (effect := effect_of_cycles(graph)):
        yield (
            f"The graph's cycles can lower the share that a seed reaches by {effect:.2f}. The "
            f"closure {name} cannot see them, and may be as far off. {check}"
        )
    knows_both_ends = any(len(each.axes) == 2 for each in closed.derivation.unknowns)
    if not (closed.traits.is_on_graph or knows_both_ends and case.start.states):
        excess += excess_of_correlation(graph)
    if excess:
        better = "Use graph-pa, which knows the graph itself. " * (not closed.process.is_adaptive)
        if closed.traits.counts_cliques:
            better = "Each edge counts as a pair, unless graph.graph['cliques'] lists larger ones. "
        yield (
            f"Against a random graph with its degrees, this one has far more "
            f"{' and far more '.join(excess)}. The closure {name} takes it for random, and may be "
            f"far off. {better}{check}"
        )


def _reads_triples(system: System) -> bool:
    """Whether some node's change of state depends on its neighbours."""
    return any(e.flows and e.reads_neighbors for e in closed_of(system).process.events)


def _layers(case: Case) -> Iterator[Network]:
    """The degrees of each."""
    slots = case.process.split.slots
    if not case.process.has_structure:
        yield case.start.network
        return
    for layer in range(len(slots.widths)):
        shares = degrees_in_layer(case.process, layer)
        if layer != slots.poisson_layer and shares[1:].any():
            yield Degrees(shares)


def suits_regular(case: Case) -> bool:
    """Whether the degrees are nearly equal, in each layer but a Poisson one."""
    layers = [*_layers(case)]
    return bool(layers) and all(map(is_nearly_regular, layers))


def _wrong_triples(layers: list[Network], regular: bool) -> Iterator[str]:
    if not regular and any(map(is_nearly_regular, layers)):
        yield (
            "The start's degrees are equal or nearly so, and pa closes triples as on a Poisson "
            "network. Pass regular=True to derive (--regular)."
        )
    elif regular and not all(map(is_nearly_regular, layers)):
        yield "The start's degrees differ too much for regular=True. Leave it out."
    moments = (degree_moments(layer) for layer in layers if not isinstance(layer, Poisson))
    triples = max((1 + (spread - mean) / mean**2 for mean, spread in moments if mean), default=1)
    if triples > _MOST_TRIPLES:
        yield (
            f"The start's hubs give it {triples:.3g} times the triples of a Poisson network, "
            "which pa takes it for. Use degree-pa or ame."
        )
