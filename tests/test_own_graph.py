"""What a given graph adds to every closure: warnings, placed nodes, and results by node."""

import csv
import json

import jax
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import eqgen as eg
from eqgen.cli import main
from eqgen.declare.case import checked_case
from eqgen.models import sir
from eqgen.solving.misfits import misfits
from tests.test_graph_pair import SIR, START, TREE, chances_at_start, exact_sir


def doubts(graph, closure, model=sir):
    start = eg.Start(nx.convert_node_labels_to_integers(graph), {"I": 0.02}, rest="S")
    return " ".join(misfits(eg.derive(model, closure), checked_case(model, start, None)))


def like_with_like():
    return nx.disjoint_union(*(nx.random_regular_graph(k, 500, seed=k) for k in (3, 8)))


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (nx.grid_2d_graph(30, 30), "far more squares"),
        (nx.watts_strogatz_graph(1000, 6, 0.1, seed=1), "far more triangles"),
        (like_with_like(), "far more correlation"),
    ],
)
def test_a_graph_that_is_far_from_random_is_warned_of(graph, cause):
    found = doubts(graph, "degree-pa")
    assert cause in found and "graph-pa" in found and "simulator" in found


@pytest.mark.parametrize("closure", ["degree-pa", "graph-pa"])
def test_a_random_graph_is_not_warned_of(closure):
    for graph in (
        nx.gnm_random_graph(1000, 2000, seed=1),
        nx.gnm_random_graph(60, 600, seed=1),
        nx.random_regular_graph(3, 100, seed=1),
        nx.barabasi_albert_graph(1000, 3, seed=1),
    ):
        assert not doubts(graph, closure)


def test_graph_pa_is_warned_of_cycles_only_where_they_defeat_it():
    assert "cycles can lower" in doubts(nx.grid_2d_graph(30, 30), "graph-pa")
    assert not doubts(like_with_like(), "graph-pa")
    alone = eg.Model("alone", ["S", "I"], [eg.Flip("S", becomes="I", rate=1)])
    assert not doubts(nx.grid_2d_graph(30, 30), "graph-pa", alone)


@pytest.mark.filterwarnings("ignore:The start's degrees")
@pytest.mark.parametrize("closure", ["pa", "degree-pa", "graph-pa"])
def test_placed_nodes_count_in_the_shares_at_the_start(closure):
    system, chances = eg.derive(sir.extend("m", start=START), closure, kmax=3), chances_at_start()
    found = system.totals(system.initial_state(START))
    pairs = chances.T @ nx.to_numpy_array(TREE) @ chances
    assert [found[s] for s in "SIR"] == pytest.approx(chances.mean(0))
    assert found["S-I"] / found["S-R"] == pytest.approx(pairs[0, 1] / pairs[0, 2])


def test_the_simulator_gives_each_nodes_chances():
    """A third of the three drawn nodes is exactly one, so the draws are not independent."""
    start = eg.Start(TREE, {"I": 1 / 3}, states={"c": "I", "e": "R"}, rest="S")
    found = eg.sim.simulate(sir, start, until=1.5, runs=1500, workers=1).by_node
    each = [np.eye(3)[[a, b, 1, d, 2]] for a, b, d in np.eye(3, dtype=int)]
    expected = np.mean([exact_sir(TREE, chances, 0.6, 1.5) for chances in each], axis=0)
    assert [*found.index] == [*"abcde"] and [*found] == [*"SIR"]
    np.testing.assert_allclose(found, expected, atol=4 * 0.5 / np.sqrt(1500))
    with pytest.raises(eg.EqgenError, match="graph"):
        _ = eg.sim.simulate(sir, nodes=200, runs=1, workers=1).by_node


def test_the_graph_is_drawn_in_its_nodes_values():
    values = eg.solve(SIR, START).nodes["R"]
    places = {node: (x, 0) for x, node in enumerate(TREE)}
    _, dots = eg.plot.graph(TREE, values, positions=places).collections
    assert [*dots.get_array()] == [*values.iloc[dots.get_offsets()[:, 0].astype(int)]]
    large = nx.disjoint_union(nx.path_graph(600), nx.empty_graph(3))
    _, dots = eg.plot.graph(large, dict(large.degree), ax=plt.figure().add_subplot()).collections
    assert len(np.unique(dots.get_offsets(), axis=0)) == len(large)
    with pytest.raises(eg.EqgenError, match="Node 'e' has no value"):
        eg.plot.graph(START, values.drop("e"))
    plt.close("all")


NAMES = ["=A1", "007", "MARCH1", "Zoë", "12"]


@pytest.fixture
def tree_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nx.write_graphml(nx.relabel_nodes(TREE, dict(zip(TREE, NAMES, strict=True))), "tree.graphml")
    return "sir --network tree.graphml --node MARCH1=I --node 12=R --init I=0.2 --rest S"


def saved_table():
    with open("n.csv", encoding="utf-8-sig") as file:  # noqa: PTH123
        names, *columns = zip(*[*csv.reader(file)][1:], strict=True)
    assert names == ("'=A1", "'007", "'MARCH1", "Zoë", "12")
    return np.array(columns, float).T


def test_commands_save_results_by_node(tree_file, capsys):
    assert main(f"solve {tree_file} --closure graph-pa --nodes-out n.csv".split()) == 0
    expected = exact_sir(TREE, chances_at_start(), 0.6, 60)
    np.testing.assert_allclose(saved_table(), expected, atol=1e-4)
    assert main(f"simulate {tree_file} --runs 4 --nodes-out n.csv".split()) == 0
    assert saved_table()[[2, 4]].tolist() == [[0, 0, 1]] * 2
    capsys.readouterr()
    options = "--observe S --moved-to R --json --nodes-out n.csv --plot n.png"
    assert main(f"influence {tree_file} {options}".split()) == 0
    found = json.loads(capsys.readouterr().out)["influence"]
    assert [*found] == NAMES and [*found.values()] == [*saved_table()[:, 0]]
    assert found["12"] == pytest.approx(0, abs=1e-9) and found["MARCH1"] > 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve {} --closure pa --nodes-out n.csv", "goes with --closure graph-pa"),
        ("simulate sir --nodes-out n.csv", "goes with --network FILE"),
        ("influence sir --observe R --moved-to R", "needs a start on a graph"),
        ("influence {} --observe R --moved-to V", "state 'V'"),
    ],
)
def test_commands_by_node_explain_mistakes(tree_file, command, message, capsys):
    assert main(command.format(tree_file).split()) != 0
    assert message in capsys.readouterr().err


def test_the_table_of_nodes_is_refused_under_grad():
    system, start = eg.derive(sir, "graph-pa"), eg.Start(TREE, {"I": 0.1}, rest="S")
    with pytest.raises(eg.EqgenError, match="outside jit, vmap and grad"):
        jax.grad(lambda x: eg.solve(system, start, {"beta": x}, until=1).nodes["R"].iloc[0])(0.5)
