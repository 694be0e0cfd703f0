from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

import eqgen as eg
from eqgen.models import sis
from eqgen.sim import simulate
from eqgen.sim.starts.graphs import draw_edges
from eqgen.sim.starts.states import state_sizes


def simple_degrees(network, nodes, seed=1):
    edges = draw_edges(network, nodes, np.random.default_rng(seed))
    assert len({frozenset(edge) for edge in edges.tolist() if edge[0] != edge[1]}) == len(edges)
    return np.bincount(edges.ravel(), minlength=nodes)


@pytest.mark.parametrize(("mean", "nodes"), [(10, 1000), (5, 6), (6, 7), (1, 2)])
def test_poisson_has_exactly_its_edges(mean, nodes):
    assert simple_degrees(eg.Poisson(mean), nodes).sum() == mean * nodes


def test_all_graphs_with_so_many_edges_are_equally_likely():
    random = np.random.default_rng(1)
    drawn = (draw_edges(eg.Poisson(1), 4, random).tolist() for _ in range(3000))
    seen = Counter(frozenset(map(frozenset, edges)) for edges in drawn)
    assert len(seen) == 15
    assert chisquare(list(seen.values())).pvalue > 1e-3


@pytest.mark.parametrize(
    ("degree", "nodes"), [(4, 1000), (1, 2), (2, 5), (9, 10), (25, 50), (47, 50)]
)
def test_regular_graphs(degree, nodes):
    assert set(simple_degrees(eg.Regular(degree), nodes)) == {degree}


def test_a_power_law_has_its_distribution():
    network = eg.PowerLaw(2.2, 2, 300)
    tally = np.bincount(simple_degrees(network, 5000), minlength=301)
    assert np.abs(tally - 5000 * network.distribution()).max() <= 1


def test_degrees_that_only_one_graph_has():
    graph = nx.complete_multipartite_graph(1, 1, 1, 1, 40)
    degrees = sorted(degree for _, degree in graph.degree)
    for seed in range(3):
        assert sorted(simple_degrees(eg.Degrees(Counter(degrees)), 44, seed)) == degrees


def test_an_odd_sum_of_degrees_changes_one_node():
    assert Counter(simple_degrees(eg.Degrees({2: 1, 3: 1}), 10)) in ({2: 4, 3: 6}, {2: 6, 3: 4})


def test_states_are_as_near_to_their_shares_as_can_be():
    assert state_sizes([0.29, 0.71], 100).tolist() == [29, 71]
    assert state_sizes([0.26, 0.0, 0.33, 0.41], 10).tolist() == [3, 0, 3, 4]
    with pytest.warns(eg.EqgenWarning, match="rounds to none of 1000 nodes"):
        simulate(sis, eg.Start(eg.Poisson(5), {"I": 1e-4}), runs=1)


@pytest.mark.parametrize(
    ("network", "nodes", "message"),
    [
        (eg.Poisson(10), 10, "50 edges, and only 1 to 45 fit"),
        (eg.Poisson(0.01), 10, "0 edges"),
        (eg.Regular(3), 11, "No 3-regular graph has 11 nodes"),
        (eg.Regular(10), 10, "at least 11 nodes"),
        (eg.Degrees({1: 8, 9: 2}), 10, "No simple graph"),
        (nx.path_graph(4), 10, "has 4 nodes, not 10"),
    ],
)
def test_impossible_networks(network, nodes, message):
    with pytest.raises(eg.EqgenError, match=message):
        simulate(sis, eg.Start(network, {"I": 0.5}), nodes=nodes, runs=1)
