"""Kinds of edge, arrows, weights and groups, as a user meets them."""

import math

import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Connect, Contact, Cut, Flip, Rewire, edge, me, other
from eqgen.declare.case import checked_case
from eqgen.sim import simulate, sweep, transition, validate
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.layout import link_positions
from eqgen.sim.engine.run import Run
from tests.structured import AGED, FINAL_SIZES, MIXING, WEIGHTED, epidemic, infection


@pytest.mark.parametrize("case", FINAL_SIZES)
def test_final_sizes_are_those_of_percolation(case):
    model, network, expected = FINAL_SIZES[case]
    start = eg.Start(network, {"I": 0.01}, rest="S")
    ensemble = simulate(model, start, nodes=30_000, runs=20, workers=1)
    for name, value in expected.items():
        assert ensemble.stderr[name] < 0.005
        assert ensemble.final[name] == pytest.approx(value, abs=3.5 * ensemble.stderr[name])


AGES = [f"age {i}" for i in range(16)]
EVERYTHING = eg.Model(
    "everything",
    ["S", "I"],
    [
        infection(
            sp.tanh(edge.weight) * other.by_group(dict(zip(AGES, range(16), strict=True))) / 9
        ),
        Flip("I", becomes="S", rate=1 + sp.tanh(me.strength())),
        Flip("I", isolates=True, rate=0.05),
        Rewire("S", "I", rate=1),
        Connect("S", on="from", rate=2),
        Connect("I", on="home", rate=2),
        Cut("S", "S", rate=0.05),
        Contact("I", "S", on=["home", "to"], edge_becomes="work", rate=1),
    ],
    edges=["home", "work", eg.Arrow("to", "from")],
    groups=AGES,
    outputs={"exposure": eg.population.neighbors("S", "I", on="from")},
    start=eg.Start(
        dict.fromkeys(
            ("home", "to"), eg.Weighted(eg.Poisson(2), [0, 1e-30, 1e-9, 0.1, 1 / 3, 7, 1e9, 1e30])
        ),
        {"I": 0.3},
    ),
)


@pytest.mark.parametrize("nodes", [16, 200])
def test_strengths_never_drift(nodes):
    run = Run(prepare(checked_case(EVERYTHING, None, None), nodes, until=30), 1)
    assert run.finish().events > 50 * nodes
    world, summed = run.world, run.world.summed
    # One factor is summed in every slot: the weight.
    strengths = summed["factor"] == np.bincount(summed["factor"]).argmax()
    for node in range(nodes):
        links = link_positions(world.nodes[[node]])
        slots = 2 * world.link_kinds[links] + world.states[world.links[links]]
        exact = [math.fsum(world.link_weights[links][slots == slot]) for slot in range(8)]
        assert world.sums["high"][node, strengths] == pytest.approx(exact, rel=3e-16, abs=0)


@pytest.fixture(scope="module")
def ensemble():
    return simulate(EVERYTHING, nodes=160, runs=3, until=1, workers=1)


@pytest.mark.filterwarnings("ignore:.*Dropped. \\d+ directions.$")  # of the undirected kinds
def test_the_last_network_starts_another_run(ensemble):
    graph = ensemble.network(1)
    assert type(graph) is nx.MultiDiGraph
    start = eg.Start(graph, states="state", groups="group")
    again = simulate(EVERYTHING, start, runs=1, until=1e-12)
    assert sorted_edges(again.network()) == sorted_edges(graph)
    edges = ensemble.outcomes["S-S"][1] + ensemble.outcomes["S-I"][1] + ensemble.outcomes["I-I"][1]
    for name, values in ensemble.outcomes.items():
        assert again.final[name] == pytest.approx(values[1] / (edges if "-" in name else 1))
    states = graph.nodes(data="state")
    arrows = [(states[a], states[b]) for a, b, kind in graph.edges(data="kind") if kind == "to"]
    exposure = arrows.count(("I", "S")) / (160 * ensemble.outcomes["S"][1])
    assert ensemble.outcomes["exposure"][1] == pytest.approx(exposure)


def sorted_edges(graph):
    return sorted((a, b, data["kind"], data["weight"]) for a, b, data in graph.edges(data=True))


def test_a_network_and_a_history_have_only_what_the_model_has():
    start = eg.Start(eg.Weighted(eg.Poisson(6), [2]), {"I": 0.1}, rest="S")
    weighted = simulate(WEIGHTED, start, nodes=30, runs=1)
    graph = weighted.network()
    assert type(graph) is nx.Graph
    assert [data for *_, data in graph.edges(data=True)] == [{"weight": 2}] * 90
    assert graph.nodes[0].keys() == {"state"}
    assert weighted.history().columns[-1] == "target"


def test_a_history_names_kinds_and_groups(ensemble):
    history, groups = ensemble.history(), dict(ensemble.network().nodes(data="group"))
    kinds = {rule: {*rows.dropna()} for rule, rows in history.groupby("rule")["kind"]}
    assert [kinds[rule] for rule in (2, 5, 8)] == [set(), {"from"}, {"home", "to"}]
    assert ((history["edge_becomes"] == "work") == (history["rule"] == 8)).all()
    assert [*history["group"]] == [groups[node] for node in history["node"]]
    assert [*history["other_group"].dropna()] == [groups[x] for x in history["other"].dropna()]


def test_a_group_is_an_ensemble_of_its_own():
    whole = simulate(AGED, eg.Start(MIXING, {"I": {"young": 0.04}}, rest="S"), runs=4, until=3)
    young, old = whole.group("young"), whole.group("young").group("old")
    assert old.final == {state: whole.final[f"{state}[old]"] for state in "SIR"}
    assert old.stderr["R"] == pytest.approx(old.outcomes["R"].std(ddof=1) / 2)
    assert (young.trajectory["I"][0], old.trajectory["I"][0]) == (0.04, 0)
    assert old.flow("I", "R") == pytest.approx(old.trajectory["R"])
    assert whole.flow("I[old]", "R[old]") == pytest.approx(old.trajectory["R"])
    assert whole.flow("S", "I") == pytest.approx(
        (young.flow("S", "I") + 3 * old.flow("S", "I")) / 4
    )
    assert sum(young.degree_distribution.values()) @ np.arange(
        len(young.degree_distribution["S"])
    ) == pytest.approx(11)
    assert "within the 750 nodes of group old" in repr(old)
    with pytest.raises(eg.EqgenError, match="group 'olde'"):
        whole.group("olde")


def test_an_empty_group_has_shares_of_zero():
    start = eg.Start(
        eg.Poisson(5), {"I": {"young": 0.1, "old": 1}}, rest="S", groups={"young": 1, "old": 0}
    )
    empty = simulate(AGED, start, nodes=100, runs=2).group("old")
    assert empty.final == {"S": 0, "I": 0, "R": 0}
    assert not empty.flow("I", "R").any()
    with pytest.warns(eg.EqgenWarning, match="group 'old', 0.001, rounds to none of 100 nodes"):
        start = eg.Start(eg.Poisson(5), {"I": 0.1}, rest="S", groups={"young": 999, "old": 1})
        simulate(AGED, start, nodes=100, runs=1)


def test_one_case_among_many_groups_is_neither_lost_nor_misplaced():
    shares = dict.fromkeys(AGES[:5], 0.01) | {AGES[9]: 0.05}
    start = eg.Start({"home": eg.Poisson(1)}, {"I": shares})
    found = simulate(EVERYTHING, start, nodes=160, runs=400, until=1e-12, times=[0], workers=1)
    assert set(found.outcomes["I"]) == {1 / 160}
    for age in AGES:
        name = f"I[{age}]"
        assert found.final[name] == pytest.approx(shares.get(age, 0), abs=3.5 * found.stderr[name])


def test_many_groups_and_kinds_print_as_small_tables(ensemble):
    lines = repr(ensemble).splitlines()
    assert len(lines) == 3 + 6 + 5 + 17
    assert lines[9].split() == ["by", "kind", "home", "work", "to"]
    assert lines[-1].split()[-1] == f"{ensemble.final['I[age 15]']:.4f}"


def test_edges_that_weigh_nothing_freeze_a_run():
    start = eg.Start(eg.Weighted(eg.Poisson(6), [0]), {"I": 0.1}, rest="S")
    found = simulate(WEIGHTED, start, nodes=100, runs=1)
    assert (found.statuses[0], found.final["R"]) == ("frozen", 0.1)
    assert found.final["S-S"] + found.final["S-R"] + found.final["R-R"] == pytest.approx(1)


@pytest.mark.parametrize(("weight", "shown"), [(0, "inf"), (0.5, "-0.693147")])
def test_a_bad_rate_is_traced_to_its_edge(weight, shown):
    rate = sp.log(edge.weight) * sp.sign(edge.weight - 0.1) * other.by_group({"y": 2, "o": 1})
    model = epidemic(infection(rate, "b"), edges=["a", "b"])
    graph = nx.MultiGraph(
        [(0, 1, {"kind": "a", "weight": 0.2}), (0, 1, {"kind": "b", "weight": weight})]
    )
    start = eg.Start(graph, states={0: "S", 1: "I"}, groups={0: "y", 1: "o"})
    message = f"is {shown} at .* other is in the group 'o' and the edge has the weight {weight}\\."
    with pytest.raises(eg.EqgenError, match=message):
        simulate(model, start, runs=30)


def test_a_validation_takes_the_closures_that_know_groups():
    start = eg.Start(eg.Mixing([[2, 1], [1, 1]], {"young": 1, "old": 1}), {"I": 0.1}, rest="S")
    found = validate(
        AGED, start, {"beta": 0.8}, nodes=4000, runs=20, until=3, workers=1, spread=False
    )
    assert {*found.results, *found.skipped} == {"pa", "degree-pa", "ame"}
    assert abs(found.final_error["degree-pa"]["R[old]"]) < 4 * found.ensemble.stderr["R[old]"]
    assert repr(found).count("[") == len(found.results)  # only the worst share of a group


def test_a_sweep_varies_a_share_by_group():
    start = eg.Start(MIXING, {"I": {"young": 0.04}}, rest="S")
    grid = sweep(AGED, start, {"beta": 0}, vary={"I": [0.01, 0.02]}, runs=2, workers=1)
    assert grid["R[young]"].values == pytest.approx([0.04, 0.08])
    assert grid["R[old]"].values == pytest.approx([0, 0])


def test_a_transition_within_a_group():
    """The seed in the young reaches the old at all once its share rounds to a node."""
    start = eg.Start(MIXING, {"I": {"young": 0.04}}, rest="S")
    options = {"vary": {"I": (0, 0.01)}, "observe": "R[old]", "nodes": 200, "runs": 60}
    found = transition(AGED, start, {"beta": 1000}, **options, workers=1)
    assert found.critical == pytest.approx(0.5 / 200, rel=0.05)
