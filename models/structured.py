"""Epidemics in populations with kinds of edge, or with ages."""

import eqgen as eg
from eqgen import me
from eqgen.models.compartments import seir
from eqgen.models.epidemics import beta, gamma, sis

pause = eg.Parameter("pause", default=0.3, bounds=(0, None))  # per open S-I edge
resume = eg.Parameter("resume", default=1, bounds=(0, None))  # per paused S-S edge

paused_sis = eg.Model(
    "paused_sis",
    states=sis.states,
    edges=["open", "paused"],
    rules=[
        eg.Contact("S", "I", on="open", becomes="I", rate=beta),
        eg.Flip("I", becomes="S", rate=gamma),
        eg.Contact("S", "I", on="open", edge_becomes="paused", rate=pause),
        eg.Contact("S", "S", on="paused", edge_becomes="open", rate=resume / 2),  # from both ends
    ],
    start=eg.Start({"open": eg.Poisson(4)}, {"I": 0.05}),
    description="SIS in which an edge to the infected is paused until both ends are healthy",
    source="Tunc, Shkarayev and Shaw, Journal of Statistical Physics 151, 355, 2013",
)

tell = eg.Parameter("tell", default=0.15, bounds=(0, None))  # per online edge to an aware node
forget = eg.Parameter("forget", default=1, bounds=(0, None))
risk = eg.Parameter("risk", default=0.5, bounds=(0, 1))  # of the aware, over that of the unaware

# U is healthy and unaware, and A healthy and aware. The infected, I, are always aware.
awareness = eg.Model(
    "awareness",
    states=["U", "A", "I"],
    edges=["physical", "online"],
    rules=[
        eg.Contact("U", "I", on="physical", becomes="I", rate=beta),
        eg.Contact("A", "I", on="physical", becomes="I", rate=risk * beta),
        eg.Flip("I", becomes="A", rate=gamma),
        eg.Contact("U", "A", on="online", becomes="A", rate=tell),
        eg.Contact("U", "I", on="online", becomes="A", rate=tell),
        eg.Flip("A", becomes="U", rate=forget),
    ],
    start=eg.Start({"physical": eg.Regular(5), "online": eg.Regular(4)}, {"A": 0, "I": 0.05}),
    description="SIS in which awareness spreads on a second layer, and lowers the risk",
    source="After Granell, Gómez and Arenas, Physical Review Letters 111, 128701, 2013, in "
    "continuous time",
)

child_risk = eg.Parameter("child_risk", default=0.5, bounds=(0, None))  # over an adult's
# These contacts and sizes are made up. Give measured ones for a real country.
ages = eg.Mixing([[3, 3, 0.5], [1, 3, 0.5], [0.5, 1.5, 1]], {"child": 1, "adult": 3, "senior": 1})

seir_by_age = eg.Model(
    "seir_by_age",
    states=seir.states,
    groups=ages.groups,
    rules=[
        eg.Contact(
            "S",
            "I",
            becomes="E",
            rate=beta * me.by_group({"child": child_risk, "adult": 1, "senior": 1}),
        ),
        *seir.rules[1:],
    ],
    start=eg.Start(ages, {"I": 0.05}, rest="S"),
    description="SEIR among three ages that meet by a contact matrix",
    source="After Prem and others, Lancet Public Health 5, e261, 2020, on a network",
)
