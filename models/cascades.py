"""Adoption that needs enough of a node's neighbours, and is never undone."""

import sympy as sp

import eqgen as eg
from eqgen import me

phi = eg.Parameter("phi", default=0.18, bounds=(0, 1))  # the share of neighbours that convinces
convinced = me.neighbors("active") / me.degree >= phi

watts_threshold = eg.Model(
    "watts_threshold",
    states=["inactive", "active"],
    rules=[eg.Flip("inactive", becomes="active", rate=sp.Piecewise((1, convinced), (0, True)))],
    start=eg.Start(eg.Poisson(4), {"active": 0.01}),
    description="A node turns active once a share phi of its neighbours is",
    source="Watts, PNAS 99, 5766, 2002",
)

swayed = me.strength("active") / me.strength() >= phi

weighted_threshold = eg.Model(
    "weighted_threshold",
    states=watts_threshold.states,
    rules=[eg.Flip("inactive", becomes="active", rate=sp.Piecewise((1, swayed), (0, True)))],
    start=eg.Start(eg.Weighted(eg.Poisson(4), {0.5: 1, 1.5: 1}), {"active": 0.01}),
    description="A node turns active once its edges to active nodes have a share phi of its weight",
    source="After Unicomb, Iñiguez and Karsai, Scientific Reports 8, 3094, 2018, with a seed in "
    "place of spontaneous adoption",
)
