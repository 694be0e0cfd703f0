"""Populations whose nodes are born and die."""

import eqgen as eg
from eqgen import population
from eqgen.models.epidemics import gamma, infection

mu = eg.Parameter("mu", default=0.1, bounds=(0, None))  # births, and deaths, per living node

sir_demography = eg.Model(
    "sir_demography",
    states=["S", "I", "R"],
    rules=[
        infection,
        eg.Flip("I", becomes="R", rate=gamma),
        eg.Birth("S", rate=mu * population.size, links=eg.Poisson(6)),
        *(eg.Die(state, rate=mu) for state in "SIR"),
    ],
    start=eg.Start(eg.Poisson(6), {"I": 0.01}, rest="S"),
    description="SIR in which the newborn replace the dead, so that the infection stays",
    source="After Kamp, PLoS Computational Biology 6, e1000984, 2010",
)

q = eg.Parameter("q", default=0.1, bounds=(0, None))  # births per living node
lethality = eg.Parameter("lethality", default=0.15, bounds=(0, None))  # deaths per infected node

growing_sis = eg.Model(
    "growing_sis",
    states=["S", "I"],
    rules=[
        infection,
        eg.Flip("I", becomes="S", rate=gamma),
        eg.Birth("S", rate=q * population.size, links=3, by_degree=True),
        eg.Die("I", rate=lethality),
    ],
    start=eg.Start(eg.Poisson(6), {"I": 0.05}),
    description="SIS that kills, on a network that grows by preferential attachment",
    source="After Demirel, Barter and Gross, Scientific Reports 7, 42352, 2017",
)

preferential_attachment = eg.Model(
    "preferential_attachment",
    states=["node"],
    rules=[eg.Birth("node", rate=q * population.size, links=2, by_degree=True)],
    start=eg.Start(eg.Regular(4), {"node": 1}),
    description="Each new node links to two others, in proportion to their degree",
    source="Barabási and Albert, Science 286, 509, 1999",
)
