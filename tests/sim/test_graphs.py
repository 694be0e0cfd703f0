from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

import eqgen as eg
from eqgen.declare.model import checked_start
from eqgen.models import sis
from eqgen.sim import simulate
from eqgen.sim.starts.graphs import draw_edges
from eqgen.sim.starts.layers import draw_network
from eqgen.sim.starts.rounding import rounded_table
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


ARROW = [eg.Arrow("to", "from")]


def with_structure(edges=None, groups=None):
    rule = eg.Contact("S", "I", becomes="I", rate=eg.edge.weight)
    return eg.Model("spread", ["S", "I"], [rule], edges=edges, groups=groups)


def drawn(model, network, nodes, seed=1):
    network = checked_start(model, eg.Start(network, {"I": 0.5})).network
    edges = draw_network(network, nodes, np.random.default_rng(seed))
    ends = edges.ends if model.edges == ARROW else np.sort(edges.ends)
    assert len(np.unique(np.column_stack([ends, edges.kinds]), axis=0)) == len(ends)
    assert (ends[:, 0] != ends[:, 1]).all()
    return edges


def test_layers_are_independent_of_each_other_and_of_the_groups():
    uneven, nodes = eg.Degrees({1: 1, 9: 1}), 4000
    layers = {"a": uneven, "b": eg.Weighted(uneven, {0: 1, 2: 3})}
    ends, kinds, weights, _ = drawn(with_structure(["a", "none", "b"], ["y", "o"]), layers, nodes)
    a, b = (np.bincount(ends[kinds == kind].ravel()) for kind in (0, 2))
    assert Counter(a) == Counter(b) == {1: 2000, 9: 2000}
    assert 1 not in kinds
    assert abs(np.corrcoef([a, b, np.arange(nodes)]) - np.eye(3)).max() < 4 / nodes**0.5
    assert set(weights[kinds == 0]) == {1}
    assert weights[kinds == 2].mean() == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("outward", "inward"),
    [
        (eg.Poisson(4), None),
        (eg.Degrees({1: 1, 7: 1}), None),
        (eg.Regular(4), eg.Poisson(4)),
        (eg.Poisson(4), eg.Degrees({0: 1, 6: 2})),
        (eg.Degrees({1: 1, 7: 1}), eg.Degrees({0: 1, 6: 2})),
    ],
)
def test_an_arrow_has_both_its_distributions_independently(outward, inward):
    given, nodes = {"to": outward} | ({"from": inward} if inward else {}), 4001
    ends = drawn(with_structure(ARROW), given, nodes).ends
    out, into = (np.bincount(end, minlength=nodes) for end in ends.T.astype(int))
    for degrees, network in ((out, outward), (into, inward or outward)):
        expected = network.distribution()[:8]
        found = np.bincount(degrees, minlength=8)[: len(expected)] / nodes
        assert found == pytest.approx(expected, abs=0.025 if network.is_unbounded else 0.002)
    assert abs(np.cov(out, into)[0, 1]) <= 4 * out.std() * into.std() / nodes**0.5


@pytest.mark.parametrize(("degree", "nodes"), [(1, 2), (3, 7), (5, 7), (6, 7), (20, 41)])
def test_regular_arrows_however_dense(degree, nodes):
    ends = drawn(with_structure(ARROW), eg.Regular(degree), nodes).ends
    assert [np.bincount(end).tolist() for end in ends.T] == [[degree] * nodes] * 2


@pytest.mark.parametrize("edges", [None, ARROW])
def test_mixing_has_its_contacts_and_poisson_counts(edges):
    contacts = np.array([[8, 0, 3], [0, 0, 0], [1, 0, 4]])
    mixing = eg.Mixing(contacts[::-1, ::-1], {"o": 3, "none": 0, "y": 1})
    ends = drawn(with_structure(edges, ["y", "none", "o"]), mixing, 8000).ends
    ends = ends if edges else np.vstack([ends, ends[:, ::-1]])
    groups, counts = np.repeat([0, 2], [2000, 6000]), np.zeros((8000, 3))
    np.add.at(counts, (ends[:, 0], groups[ends[:, 1]]), 1)
    for group in (0, 2):
        assert counts[groups == group].mean(axis=0) == pytest.approx(contacts[group])
        assert counts[groups == group].var(axis=0) == pytest.approx(contacts[group], rel=0.1)


def test_rare_contacts_are_not_rounded_away():
    model, mixing = (
        with_structure(None, ["y", "o"]),
        eg.Mixing([[0, 0.03], [0.03, 0]], {"y": 1, "o": 1}),
    )
    edges = [len(drawn(model, mixing, 20, seed).ends) for seed in range(400)]
    assert np.mean(edges) == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize(
    ("model", "network", "message"),
    [
        (with_structure(["a", "b"]), {"b": eg.Regular(3)}, "For the edges 'b': No 3-regular graph"),
        (with_structure(ARROW), eg.Poisson(11), "121 edges, and only 1 to 110 fit"),
        (
            with_structure(None, ["y", "o"]),
            eg.Mixing([[2, 0], [0, 2]], {"y": 1, "o": 10}),
            "'y' and 'y' have 1 and 1, too few",
        ),
    ],
)
def test_impossible_layers(model, network, message):
    with pytest.raises(eg.EqgenError, match=message):
        simulate(model, eg.Start(network, {"I": 0.5}), nodes=11, runs=1)


def test_a_table_is_rounded_without_bias_and_keeps_its_sums():
    random = np.random.default_rng(1)
    table = np.array([[0.75, 0, 2.25], [0.25, 0.5, 0.25], [0, 0, 0], [0, 1.6, 3.4], [1, 1, 0]])
    tables = np.array([rounded_table(table, random) for _ in range(2000)])
    assert abs(tables - table).max() < 1
    assert (tables.sum(axis=2) == [3, 1, 0, 5, 2]).all()
    assert {*map(tuple, tables.sum(axis=1))} == {(2, 3, 6), (2, 4, 5)}
    assert tables.mean(axis=0) == pytest.approx(table, abs=0.04)
