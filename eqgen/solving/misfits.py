"""Warn where a closure's assumptions are at odds with the start or the values."""

import numpy as np

from eqgen.closures.pair import Pair
from eqgen.declare.case import Case
from eqgen.declare.events import Count
from eqgen.errors import warn
from eqgen.networks.degrees import Network, Poisson, is_regular
from eqgen.solving.rates import negative_at_a_mean
from eqgen.systems.system import System, closed_of

# An epidemic threshold is off by about the ratio of the true triple factor to that of pa.
_MOST_TRIPLES = 1.25


def warn_of_misfits(system: System, *cases: Case) -> None:
    """The cases share one kind of network. For a sweep or a search they are its extremes."""
    closed = closed_of(system)
    if closed.has_degrees or not cases:
        return
    if issubclass(closed.closure, Pair) and _closes_triples(system):
        _check_triples(cases[0].start.network, system.regular)
    if fault := next(filter(None, map(negative_at_a_mean, cases)), None):
        warn(
            f"The closure {system.closure} takes rates at mean counts, and {fault}. A solution "
            "that passes there is wrong. Use ame, or limit the rate with sympy.Max(0, ...)."
        )


def _closes_triples(system: System) -> bool:
    """Whether some node's change of state depends on its neighbours."""
    return any(
        event.becomes is not None and (event.other is not None or event.rate.has(Count))
        for event in closed_of(system).process.events
    )


def _check_triples(network: Network, regular: bool) -> None:
    triples = _triple_factor(network)
    if is_regular(network) and not regular:
        warn(
            "All degrees in the start are equal, and pa closes triples as on a Poisson network. "
            "Pass regular=True to derive (--regular)."
        )
    elif regular and not is_regular(network):
        warn("The start's degrees differ, so regular=True does not fit it. Leave it out.")
    elif triples > _MOST_TRIPLES:
        warn(
            f"The start's hubs give it {triples:.3g} times the triples of a Poisson network, which "
            "pa takes it for. Use degree-pa or ame."
        )


def _triple_factor(network: Network) -> float:
    if isinstance(network, Poisson):
        return 1.0
    shares = network.distribution()
    k = np.arange(len(shares))
    return float(k * (k - 1) @ shares / (k @ shares) ** 2)
