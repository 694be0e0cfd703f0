import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Connect, Contact, Flip, Rewire, me, other
from eqgen.models import cd_switching, dd_switching, sis
from eqgen.sim import simulate

HALVES = eg.Start(eg.Poisson(4), {"A": 0.5})


def model(*rules):
    return eg.Model("test", ["A", "B"], rules, start=HALVES)


def test_shuffling_defectors_are_frozen_from_when_the_last_share_changed():
    ensemble = simulate(dd_switching, None, {"u": 1, "w": 0.5}, nodes=200, runs=5)
    assert set(ensemble.statuses) == {"frozen"}
    assert ensemble.final["D-D"] == 1
    assert ensemble.trajectory["D-D"][-2] < 1
    assert ensemble.times[-2] < ensemble.end_times.max() <= ensemble.times[-1]


def test_until_lets_shuffling_change_the_degrees():
    start = eg.Start(eg.Regular(4), {"D": 1})
    assert simulate(dd_switching, start, nodes=100, runs=1).events[0] == 0
    ensemble = simulate(dd_switching, start, nodes=100, runs=1, until=5)
    assert (ensemble.statuses[0], ensemble.end_times[0]) == ("until", 5)
    assert ensemble.degree_distribution["D"][4] < 0.5


def test_a_rule_that_needs_an_absent_state_does_not_keep_shuffling_alive():
    rules = (Rewire("A", "A", rate=1), Flip("A", becomes="B", rate=me.neighbors("B") / me.degree))
    ensemble = simulate(model(*rules), eg.Start(eg.Poisson(4), {"A": 1}), nodes=50, runs=1)
    assert (ensemble.statuses[0], ensemble.events[0]) == ("frozen", 0)


# One run in a hundred ties every node to a single B, and then shuffles its last edge for ever.
@pytest.mark.filterwarnings("ignore:1 of 3 runs of test had not frozen")
def test_shuffling_goes_on_while_it_can_still_wake_a_rule():
    hub = sp.Piecewise((1, me.degree >= 5), (0, True))
    rules = (Rewire("A", "A", rate=1), Flip("A", becomes="B", rate=hub))
    ensemble = simulate(model(*rules), eg.Start(eg.Regular(2), {"A": 1}), nodes=30, runs=3)
    assert ensemble.outcomes["B"].min() > 0


def test_fermi_rates_that_underflow_are_frozen():
    rule = Contact("A", "B", becomes="B", rate=eg.fermi(other.degree - me.degree - 5000))
    ensemble = simulate(model(rule), runs=2)
    assert set(ensemble.statuses) == {"frozen"}
    assert not ensemble.end_times.any()


def test_rates_that_are_tiny_and_not_zero_reach_the_limit():
    rule = Contact("A", "B", becomes="B", rate=eg.fermi(other.degree - me.degree - 200))
    with pytest.warns(eg.EqgenWarning, match="had not frozen"):
        assert simulate(model(rule), runs=2).final["A"] == 0.5


def test_a_threshold_freezes_with_candidates_left():
    rule = Flip("A", becomes="B", rate=sp.Piecewise((1, me.neighbors("B") >= 4), (0, True)))
    ensemble = simulate(model(rule), runs=1)
    graph = ensemble.network()
    pressure = [
        sum(graph.nodes[neighbor]["state"] == "B" for neighbor in graph[node])
        for node, state in graph.nodes(data="state")
        if state == "A"
    ]
    assert (ensemble.statuses[0], max(pressure)) == ("frozen", 3)


def test_rewiring_does_nothing_without_a_target():
    ensemble = simulate(cd_switching, eg.Start(nx.complete_graph(6), {"D": 0.5}), {"w": 0}, runs=2)
    assert set(ensemble.statuses) == {"frozen"}
    assert not ensemble.events.any()


def test_degrees_can_grow_until_the_graph_is_complete():
    rules = [Connect(state, rate=1 + me.degree) for state in "AB"]
    graph = simulate(model(*rules), nodes=120, runs=1).network()
    assert (graph.number_of_edges(), nx.number_of_selfloops(graph)) == (120 * 119 // 2, 0)


def test_a_model_that_never_freezes_ends_at_the_stated_limit():
    with pytest.warns(eg.EqgenWarning, match="2 of 2 runs of sis .* 500,000.* Set until"):
        ensemble = simulate(sis, None, {"beta": 1, "gamma": 1}, nodes=100, runs=2)
    assert set(ensemble.statuses) == {"limit"}
    assert np.all((ensemble.events >= 500_000) & (ensemble.events < 515_000))
    assert ensemble.times[-1] == ensemble.end_times.min()


def test_the_limit_waits_for_the_times_asked_for():
    with pytest.warns(eg.EqgenWarning, match="had not frozen"):
        ensemble = simulate(sis, None, {"beta": 1, "gamma": 1}, nodes=100, runs=1, times=[1, 6000])
    assert ensemble.events[0] > 600_000
    assert ensemble.end_times[0] == 6000
