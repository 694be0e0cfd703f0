"""Degree distributions, graphs and starts."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import eqgen as eg
from eqgen.networks.placing import shares_of, state_positions, with_shares

PATH = nx.path_graph(4)


@pytest.mark.parametrize("mean", [0.1, 4, 300])
def test_poisson(mean):
    shares = eg.Poisson(mean).distribution()
    np.testing.assert_allclose(shares, stats.poisson.pmf(np.arange(len(shares)), mean), rtol=1e-9)
    assert shares.sum() == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("network", "shares"),
    [
        (eg.Regular(3), [0, 0, 0, 1]),
        (eg.PowerLaw(2, 2, 3), [0, 0, 9 / 13, 4 / 13]),
        (eg.Degrees({3: 10, 1: 30}), [0, 0.75, 0, 0.25]),
        (eg.Degrees([0.2, 0.3, 0.5]), [0.2, 0.3, 0.5]),
        (eg.Start(nx.disjoint_union(PATH, nx.empty_graph(1))).network, [0.2, 0.4, 0.4]),
    ],
)
def test_distribution_and_mean(network, shares):
    np.testing.assert_allclose(network.distribution(), shares)
    assert network.mean_degree == pytest.approx(np.arange(len(shares)) @ shares)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eg.Poisson(-1), "mean degree"),
        (lambda: eg.Poisson("4"), "one number"),
        (lambda: eg.Regular(2.5), "whole number"),
        (lambda: eg.PowerLaw(2, 5, 3), "kmax must be a whole number of at least 5"),
        (lambda: eg.Degrees([3, 3, 2]), "degree sequence"),
        (
            lambda: eg.solve(eg.derive(eg.models.sis), eg.Start(eg.Degrees({0: 1}), {"I": 0.1})),
            "no edges",
        ),
        (lambda: eg.Degrees({2: -1}), "at least 0"),
        (lambda: eg.Start(4), "not a network"),
        (
            lambda: eg.solve(eg.derive(eg.models.sis), eg.Start(nx.empty_graph(3), {"I": 0.1})),
            "no edges",
        ),
        (lambda: eg.Start(PATH, {"I": 1.5}), "at most 1"),
        (lambda: eg.Start(PATH, {0: "I"}), "states="),
        (lambda: eg.Start(PATH, states={0: "I"}), "Node 1 has no state"),
        (lambda: eg.Start(PATH, states=dict.fromkeys(range(5), "I")), "4, which is not in"),
        (lambda: eg.Start(PATH, states="health"), "Unknown node attribute"),
        (lambda: eg.Start(eg.Poisson(4), states={0: "I"}), "need a graph"),
        (lambda: shares_of(eg.Start(PATH, {"I": 0.1}), "SIR"), "leaves out S and R"),
        (lambda: shares_of(eg.Start(PATH, {"S": 0.5, "I": 0.1}), "SI"), "sum to 0.6"),
        (lambda: shares_of(eg.Start(PATH, {"i": 0.1}), "SI"), "Did you mean 'I'"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(eg.EqgenError, match=message):
        make()


def test_the_state_left_out_gets_the_rest():
    assert shares_of(eg.Start(PATH, {"I": 0.25, "R": 0}), "SIR") == [0.75, 0.25, 0]
    assert shares_of(eg.Start(PATH, {"I": 1}), "SIR") == [0, 1, 0]


def test_other_states_make_up_for_a_changed_share():
    start = with_shares(eg.Start(PATH, {"S": 0.6, "I": 0.2, "R": 0.2}), "SIR", {"I": 0.6})
    assert shares_of(start, "SIR") == pytest.approx([0.3, 0.6, 0.1])


def test_states_node_by_node_follow_the_graphs_order():
    start = eg.Start(nx.Graph(["ba", "ac"]), states={"a": "I", "b": "S", "c": "S"})
    assert state_positions(start, "SI").tolist() == [0, 1, 0]
    assert start.shares == pytest.approx({"I": 1 / 3, "S": 2 / 3})


def test_repr_tells_graphs_and_placements_apart():
    starts = [
        eg.Start(graph, states=dict(enumerate(states)))
        for graph in (PATH, nx.star_graph(3))
        for states in ("ISSS", "SISS")
    ]
    assert len(set(map(repr, starts))) == 4


def test_a_networkx_graph_is_simplified_and_left_as_it_was():
    graph = nx.DiGraph([(0, 1, {"weight": 2}), (1, 0), (1, 1)])
    with pytest.warns(eg.EqgenWarning, match="1 loop, 1 repeated edge, 1 weight, 3 directions"):
        assert eg.Start(graph).network.edges.tolist() == [[0, 1]]
    assert graph.number_of_edges() == 3
