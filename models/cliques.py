"""Contagion in households, triangles and other groups."""

import sympy as sp

import eqgen as eg
from eqgen import clique
from eqgen.models.epidemics import beta, gamma

beta_home = eg.Parameter("beta_home", default=1.5, bounds=(0, None))  # per S-I pair in a household

household_sir = eg.Model(
    "household_sir",
    states=["S", "I", "R"],
    edges=["home", "out"],
    rules=[
        eg.Contact("S", "I", on="home", becomes="I", rate=beta_home),
        eg.Contact("S", "I", on="out", becomes="I", rate=beta),
        eg.Flip("I", becomes="R", rate=gamma),
    ],
    start=eg.Start({"home": eg.Cliques({4: 1}), "out": eg.Poisson(2)}, {"I": 0.01}, rest="S"),
    description="SIR in households, which a random network joins",
    source="Ball, Sirl and Trapman, Mathematical Biosciences 224, 53, 2010",
)

beta_pair = eg.Parameter(
    "beta_pair", default=0.035, bounds=(0, None)
)  # per S-I edge of either kind
beta_triangle = eg.Parameter("beta_triangle", default=0.6, bounds=(0, None))  # per triangle

simplicial = eg.Model(
    "simplicial",
    states=["S", "I"],
    edges=["pair", "triangle"],
    rules=[
        eg.Contact("S", "I", becomes="I", rate=beta_pair),
        eg.Within(
            "S", on="triangle", becomes="I", rate=beta_triangle * sp.binomial(clique.count("I"), 2)
        ),
        eg.Flip("I", becomes="S", rate=gamma),
    ],
    start=eg.Start({"pair": eg.Regular(8), "triangle": eg.Cliques({3: 1}, per_node=6)}, {"I": 0.9}),
    description="SIS in which two infected nodes of a triangle infect the third together",
    source="After Iacopini, Petri, Barrat and Latora, Nature Communications 10, 2485, 2019, in "
    "continuous time",
)

beta_group = eg.Parameter("beta_group", default=0.08, bounds=(0, None))  # from one infected member
nu = eg.Parameter("nu", default=1.5, bounds=(0, None))  # above 1, the infected reinforce each other

group_contagion = eg.Model(
    "group_contagion",
    states=["S", "I"],
    rules=[
        eg.Within(
            "S",
            becomes="I",
            rate=beta_group
            * sp.Piecewise((clique.count("I") ** nu, clique.count("I") > 0), (0, True)),
        ),
        eg.Flip("I", becomes="S", rate=gamma),
    ],
    start=eg.Start(eg.Cliques({4: 1, 8: 1}, per_node=3), {"I": 0.1}),
    description="SIS in groups, at a rate that is a power of the number of infected members",
    source="St-Onge and others, Communications Physics 5, 25, 2022",
)
