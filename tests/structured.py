"""Epidemics with structure, and their final sizes by the formulas of percolation."""

import eqgen as eg
from eqgen import Contact, Flip, edge

beta = eg.Parameter("beta", 0.25)


def epidemic(*rules, **structure):
    return eg.Model("sir", ["S", "I", "R"], [*rules, Flip("I", becomes="R", rate=1)], **structure)


def infection(rate, on=None):
    return Contact("S", "I", on=on, becomes="I", rate=rate)


AGED = epidemic(infection(beta), groups=["young", "old"])
MIXING = eg.Mixing([[8, 3], [1, 4]], {"young": 1, "old": 3})
WEIGHTED = epidemic(infection(0.2 * edge.weight))
PAUSING = [
    Contact("S", "I", on="open", edge_becomes="paused", rate=2),
    # A rule fires from both ends of an edge between like states.
    *(
        Contact(a, b, on="paused", edge_becomes="open", rate=0.5 if a == b else 1)
        for a, b in ("SS", "SI", "SR", "II", "IR", "RR")
    ),
]
# From 1% infected.
FINAL_SIZES = {
    "layers": (
        epidemic(infection(0.8, "home"), infection(0.1, "work"), edges=["home", "work"]),
        {"home": eg.Regular(3), "work": eg.Poisson(6)},
        {"R": 0.784829},
    ),
    "pauses": (
        epidemic(infection(0.5, "open"), *PAUSING, edges=["open", "paused"]),
        {"open": eg.Poisson(6)},
        {"R": 0.347819},
    ),
    "weights": (WEIGHTED, eg.Weighted(eg.Poisson(6), {0.5: 3, 8: 1}), {"R": 0.472310}),
    "arrows": (
        epidemic(infection(0.6, "to"), edges=[eg.Arrow("to", "from")]),
        eg.Poisson(4),
        {"R": 0.593634},
    ),
    "groups": (AGED, MIXING, {"R[young]": 0.767218, "R[old]": 0.366755}),
}
