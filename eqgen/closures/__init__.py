"""Closures: from a model's events to closed equations, in sympy."""

from eqgen.closures.base import Closure
from eqgen.closures.clique import Clique
from eqgen.closures.covariance import Covariance
from eqgen.closures.degree_pair import DegreePair
from eqgen.closures.graph_pair import GraphPair
from eqgen.closures.lee2018 import Lee2018
from eqgen.closures.link import Link
from eqgen.closures.master import Master
from eqgen.closures.mean_field import MeanField
from eqgen.closures.pair import Pair, PartnerPair, RegularPair, RegularPartnerPair
from eqgen.errors import EqgenError, unknown

CLOSURES: dict[str, type[Closure]] = {
    closure.name: closure
    for closure in (
        MeanField,
        Pair,
        DegreePair,
        Lee2018,
        Master,
        Covariance,
        Link,
        GraphPair,
        Clique,
    )
}


def closure_named(name: str, regular: bool = False, partner: bool = False) -> type[Closure]:
    if not isinstance(name, str) or name not in CLOSURES:
        raise unknown("closure", name, CLOSURES)
    if regular and "regular" not in CLOSURES[name].traits.options:
        raise EqgenError(f"The triple factor of regular graphs belongs to pa, not to {name}.")
    if partner and "partner" not in CLOSURES[name].traits.options:
        raise EqgenError(f"The option partner belongs to pa, not to {name}. Leave it out.")
    if partner:
        return RegularPartnerPair if regular else PartnerPair
    return RegularPair if regular else CLOSURES[name]
