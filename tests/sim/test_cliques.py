"""Cliques in the simulator: against the exact chain, and as they are drawn."""

from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Contact, Cut, Within, clique, me, population, time
from eqgen.models import household_sir, sis
from eqgen.sim import simulate
from tests.sim.markov import Chain
from tests.sim.rewinding import rewound
from tests.sim.test_exactness import assert_same_frequencies

# Two teams share a pair, one node is alone in a third, and two are tied outside any.
TEAMS, TIED = [(0, 1, 2), (1, 2, 3, 4), (4,)], [(0, 4)]
FRIENDS = [(0, 2)]
STATES, AGES = "ISSIS", "yoyoy"


def teams_model(rate):
    rules = [
        Within("S", on="team", becomes="I", rate=rate),
        Within(
            "I", on="team", becomes="R", rate=(1 + clique.count("I")) / clique.size**2 / me.degree
        ),
        Contact("S", "I", becomes="I", rate=0.1),
        Cut("S", "I", on="friend", rate=0.5),
    ]
    return eg.Model("teams", list("SIR"), rules, edges=["team", "friend"], groups=["y", "o"])


@pytest.mark.parametrize(
    "rate",
    [
        clique.count("I") ** 2 / clique.size * me.by_group({"y": 0.3, "o": 1}),
        pytest.param(
            eg.fermi(time * clique.count("I") - 1) * population.share("I") * 3,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["constant", "driven"],
)
def test_rules_within_cliques_follow_the_exact_chain(rate):
    model, pairs = teams_model(rate), sorted({x for c in TEAMS + TIED for x in combinations(c, 2)})
    edges = [(*pair, "team") for pair in pairs] + [(*pair, "friend") for pair in FRIENDS]
    chain = Chain(model, STATES, edges, AGES, [("team", nodes) for nodes in TEAMS + TIED])
    graphs = {"team": nx.Graph(pairs, cliques=TEAMS), "friend": nx.Graph(FRIENDS)}
    start = eg.Start(graphs, states=dict(enumerate(STATES)), groups=dict(enumerate(AGES)))
    ensemble = rewound(model, start, runs=10_000, until=0.7, times=[0])
    assert_same_frequencies(ensemble, chain, chain.distribution_at(0.7))
    history = simulate(model, start, runs=1, until=9).history()
    assert (history["clique"].notna() == (history["rule"] <= 2)).all()


def drawn(network, nodes):
    start = eg.Start(network, {"I": 0.5})
    return simulate(sis, start, nodes=nodes, runs=1, until=1e-9).network()


def test_drawn_cliques_have_their_sizes_and_share_no_edge():
    graph = drawn(eg.Cliques({1: 2, 3: 1, 5: 1}, per_node=2), 1000)
    cliques = graph.graph["cliques"]
    assert Counter(map(len, cliques)) == {1: 400, 3: 200, 5: 200}
    assert {*Counter(node for each in cliques for node in each).values()} == {2}
    assert graph.number_of_edges() == 200 * (3 + 10)


def test_drawn_degrees_are_those_of_the_distribution():
    network = eg.Cliques({2: 1, 4: 1}, per_node=eg.Poisson(2))
    shares = np.array(nx.degree_histogram(drawn(network, 20_000))) / 20_000
    assert shares == pytest.approx(network.distribution()[: len(shares)], abs=0.007)


def test_crowded_cliques_hold_no_node_twice_and_leftovers_stay_alone():
    with pytest.warns(eg.EqgenWarning, match="overlap.*may miss 117 by"):
        cliques = drawn(eg.Cliques(40, per_node=3), 200).graph["cliques"]
    assert [len({*each}) for each in cliques] == [40] * 15
    assert nx.number_of_isolates(drawn(eg.Cliques(4), 103)) == 3
    with pytest.raises(eg.EqgenError, match="cannot fill a clique of 50"):
        drawn(eg.Cliques(50), 20)


def test_households_reach_their_exact_final_size():
    values = {"beta_home": 0.5, "beta": 0.5}
    ensemble = simulate(household_sir, None, values, nodes=20_000, runs=10)
    assert ensemble.final["R"] == pytest.approx(0.553387, abs=4 * ensemble.stderr["R"])


def test_a_bad_rate_is_reported_with_its_clique():
    model = eg.Model("bad", ["S", "I"], [Within("S", becomes="I", rate=sp.log(clique.count("I")))])
    with pytest.raises(eg.EqgenError, match=r"rule 1.*its clique has the members \(S: \d, I: 0\)"):
        simulate(model, eg.Start(eg.Cliques(3), {"I": 0.3}), runs=1)
