"""Births, deaths and links by degree in the simulator."""

import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Birth, Connect, Contact, Die, Flip, Rewire, edge, me, other, population
from eqgen.models import growing_sis, preferential_attachment, sir_demography
from eqgen.sim import simulate
from eqgen.sim.engine import run
from tests.sim.markov import Chain
from tests.sim.rewinding import rewound
from tests.sim.test_exactness import KITE, assert_same_frequencies, start_on

pytestmark = pytest.mark.slow  # each kind of event loop takes long to compile

ROOM = sp.Max(0, 4 - 3 * population.size)  # three nodes have room for a fourth
INFECTION = Contact("S", "I", becomes="I", rate=2 / other.degree)


@pytest.mark.parametrize(
    ("rules", "states", "edges", "groups"),
    [
        pytest.param(
            [
                INFECTION,
                Birth("S", rate=ROOM / 2, links=eg.Degrees({0: 0.2, 1: 0.3, 3: 0.5})),
                Birth("I", rate=ROOM * population.share("I"), links=2, to="S", by_degree=True),
                Die("I", rate=0.3 + me.neighbors("S")),
                Die("S", rate=population.size / 2),
            ],
            ["S", "I", "S", None],
            [(0, 1), (1, 2)],
            None,
            id="births and deaths",
        ),
        pytest.param(
            [
                Rewire("S", "I", rate=1, by_degree=True),
                Connect("I", rate=population.share("I"), to="S", by_degree=True),
                Flip("S", becomes="I", rate=0.1 * me.degree**2),
            ],
            [*"SISIS"],
            KITE[:4],
            None,
            id="by degree",
        ),
        pytest.param(
            [
                Contact("S", "I", becomes="I", rate=edge.weight),
                Birth("S", rate=ROOM * me.by_group({"a": 0.5, "b": 0}), links=1, by_degree=True),
                Die("I", rate=me.by_group({"a": 1, "b": 0}) * (1 + me.strength())),
            ],
            ["S", "I", "I", None],
            [(0, 1, "", 0.5), (0, 2, "", 2)],
            "aaba",
            id="groups and weights",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The graph holds more than is read")
def test_a_small_population_follows_its_exact_chain(rules, states, edges, groups):
    model, living = eg.Model("small", ["S", "I"], rules), [*filter(None, states)]
    chain = Chain(model, states, edges, groups)
    start = start_on(living, edges, groups and groups[: len(living)])
    ensemble = rewound(model, start, runs=30_000, until=0.8, times=[0])
    assert_same_frequencies(ensemble, chain, chain.distribution_at(0.8))


def test_preferential_attachment_reaches_its_degree_distribution():
    runs = simulate(preferential_attachment, None, {"q": 1}, nodes=50, runs=4, until=8)
    k = np.arange(2, 12)
    assert runs.degree_distribution["node"][k] == pytest.approx(
        12 / (k * (k + 1) * (k + 2)), abs=3e-3
    )
    assert runs.final["node-node"] == pytest.approx(runs.final["size"])


@pytest.mark.parametrize(
    ("model", "until", "error_of_ame"), [(sir_demography, 6, 0.004), (growing_sis, 15, 0.025)]
)
def test_the_ame_follows_the_simulator(model, until, error_of_ame):
    """In a growing network the old link to the old. The AME sees no such correlation of degrees."""
    found = eg.sim.validate(
        model,
        closures="ame",
        kmax=64 if model is growing_sis else 26,
        nodes=50_000,
        runs=6,
        until=until,
        spread=False,
    )
    for name, error in found.final_error["ame"].items():
        assert abs(error) < error_of_ame + 4 * found.ensemble.stderr[name], name
    for flow in ((None, "S"), ("I", None)):
        assert found.results["ame"].flow(*flow) == pytest.approx(
            found.ensemble.flow(*flow), abs=0.03
        )


def test_a_history_rebuilds_the_last_network():
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda node: node + 100)
    graph = nx.Graph(graph.edges)
    runs = simulate(growing_sis, eg.Start(graph, {"I": 0.3}), {"q": 0.4}, runs=1, until=6)
    for event in runs.history().itertuples():
        if event.rule == 3:
            assert event.node not in graph and event.becomes == "S"
            graph.add_edges_from((event.node, target) for target in event.links)
        elif event.rule == 4:
            graph.remove_node(event.node)
        assert event.living == len(graph)
    last = runs.network()
    assert {*last} == {*graph} and nx.utils.edges_equal(last.edges, graph.edges)
    assert runs.size[-1] == pytest.approx(len(graph) / 34)
    assert runs.flow(None, "S") - runs.flow("I", None) == pytest.approx(runs.size - 1)
    with pytest.raises(eg.EqgenError, match="by_node takes no births or deaths"):
        runs.by_node  # noqa: B018


def logistic(deaths):
    rules = [Birth("A", rate=population.size, links=2), Die("A", rate=deaths * population.size)]
    return eg.Model("logistic", ["A"], rules, start=eg.Start(eg.Poisson(2), {"A": 1}))


def test_memory_follows_the_living():
    runs = simulate(logistic(1), nodes=200, runs=1, until=500)
    repeat = runs._repeat(0)
    repeat.to_end()
    assert runs.flow(None, "A")[-1] > 400
    assert len(repeat.world.nodes) < 1000 and len(repeat.world.links) < 50_000


def test_extinction_has_a_status_and_no_nan():
    runs = simulate(logistic(4), nodes=4, runs=5)
    assert {*runs.statuses} == {"extinct"} and {*runs.final.values()} == {0}
    assert np.isfinite([*runs.trajectory.values()]).all() and not runs.network()
    grid = eg.sim.sweep(logistic(eg.Parameter("d")), vary={"d": [4]}, nodes=4, runs=2)
    assert grid["status"].item() == "extinct" and grid["size"].item() == 0


def test_growth_stops_at_a_stated_size(monkeypatch):
    monkeypatch.setattr(run, "_MOST_LIVING", 5000)
    with pytest.raises(eg.EqgenError, match="has reached 5,000 nodes at time"):
        simulate(logistic(0), nodes=100, runs=1, until=20, workers=1)


def test_a_negative_birth_rate_is_reported_with_the_size():
    model = eg.Model("bad", ["A"], [Birth("A", rate=0.5 - population.size, links=1)])
    with pytest.raises(eg.EqgenError, match=r"rule 1, Birth\(A\) is -0.5 .* size is 1"):
        simulate(model, eg.Start(eg.Poisson(2), {"A": 1}), runs=1, until=1)
