"""Pair equations on a given graph, against exact chains and brute force."""

import itertools

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import eqgen as eg
from eqgen import Contact, Copy, Flip, edge, me, other
from eqgen.models import adaptive_sis, paused_sis, quarantine, sir, sis
from tests.graph_oracle import check_against_brute_force

slow = pytest.mark.slow
TREE = nx.relabel_nodes(nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4)]), dict(enumerate("abcde")))
SIR = eg.derive(sir, "graph-pa")


def exact_sir(graph, chances, beta, until):
    """[node, state] at that time, from the whole Markov chain."""
    neighbors = nx.to_numpy_array(graph)
    configurations = np.array([*itertools.product(range(3), repeat=len(graph))])
    generator = np.zeros((len(configurations),) * 2)
    for (row, x), node in itertools.product(enumerate(configurations), range(len(graph))):
        if x[node] < 2:
            rate = 1 if x[node] else beta * neighbors[node] @ (x == 1)
            generator[row, [row, row + 3 ** (len(graph) - 1 - node)]] += [-rate, rate]
    first = np.prod(chances[np.arange(len(graph)), configurations], axis=1)
    return np.tensordot(first @ expm(generator * until), configurations[..., None] == range(3), 1)


def chances_at_start():
    return np.array([[0.8, 0.2, 0], [0.8, 0.2, 0], [0, 1, 0], [0.8, 0.2, 0], [0, 0, 1]])


START = eg.Start(TREE, {"I": 0.2}, states={"c": "I", "e": "R"}, rest="S")


@pytest.mark.parametrize(("beta", "until"), [(0.7, 1.5), (0, 2), (300, 0.01), (2, None)])
def test_sir_on_a_tree_is_exact(beta, until):
    result = eg.solve(SIR, START, {"beta": beta}, until=until, rtol=1e-7)
    assert [*result.nodes.index] == [*"abcde"] and [*result.nodes] == [*"SIR"]
    expected = exact_sir(TREE, chances_at_start(), beta, until or 60)
    np.testing.assert_allclose(result.nodes, expected, atol=1e-6)
    assert result.final["R"] == pytest.approx(expected[:, 2].mean(), abs=1e-6)


@pytest.mark.parametrize(("state", "until"), [("R", None), ("I", 1.5), ("S", 1.5)])
def test_influence_on_a_tree_is_the_exact_change(state, until):
    found = eg.influence(SIR, START, observe="S", moved_to=state, until=until)
    before = exact_sir(TREE, chances_at_start(), 0.6, until or 60)[:, 0].mean()
    for number, node in enumerate(TREE):
        chances = chances_at_start()
        chances[number] = np.array([*"SIR"]) == state
        after = exact_sir(TREE, chances, 0.6, until or 60)[:, 0].mean()
        assert found[node] == pytest.approx(after - before, abs=1e-4)


def test_influence_without_a_seed_and_from_checkpoints(monkeypatch):
    monkeypatch.setattr("eqgen.analysis.influence.allowance", lambda: 0)
    found = eg.influence(SIR, eg.Start(TREE, {"S": 1}, rest="R"), observe="R", moved_to="I")
    reached = [sum(0.375**d for d in nx.shortest_path_length(TREE, v).values()) for v in TREE]
    np.testing.assert_allclose(found, np.array(reached) / 5, atol=1e-4)


@slow
def test_influence_on_an_output_through_a_schedule():
    beta = eg.schedule([0, 0.5, 1], [1, 0, 2])
    rules = [Contact("S", "I", becomes="I", rate=beta), Flip("I", becomes="S", rate=1)]
    outputs = {"odds": eg.population.share("I") / eg.population.share("S")}
    system = eg.derive(eg.Model("m", ["S", "I"], rules, outputs=outputs), "graph-pa")
    graph = nx.petersen_graph()
    found = eg.influence(system, eg.Start(graph, {"I": 0.1}), observe="odds", moved_to="I", until=2)

    def odds(share):
        return eg.solve(system, eg.Start(graph, {"I": share}), until=2, rtol=1e-8).final["odds"]

    np.testing.assert_allclose(found, 0.9 * (odds(0.1001) - odds(0.0999)) / 2e-4 / 10, rtol=1e-3)


@slow
def test_it_works_with_gradients_flows_sweeps_and_continuing():
    def final(beta, share):
        start = eg.Start(TREE, {"I": share}, states={"c": "I", "e": "R"}, rest="S")
        return eg.solve(SIR, start, {"beta": beta}, until=2, rtol=1e-7).final["R"]

    slopes = [
        (final(0.6 + a, 0.2 + b) - final(0.6 - a, 0.2 - b)) / 2e-3 for a, b in 1e-3 * np.eye(2)
    ]
    assert jax.grad(final, (0, 1))(0.6, 0.2) == pytest.approx(slopes, rel=1e-3)
    first = eg.solve(SIR, START, until=0.5)
    assert first.flow("I", "R")[-1] == pytest.approx(first.final["R"] - 0.2, abs=1e-4)
    assert eg.solve(SIR, first, until=1.5).final["R"] == pytest.approx(final(0.6, 0.2), abs=1e-4)
    grid = eg.sweep(SIR, START, vary={"I": [0.2, 0.5]}, until=2, workers=1)
    assert grid["R"].values == pytest.approx([final(0.6, 0.2), final(0.6, 0.5)], abs=1e-4)


def multigraph():
    """With a pair that is tied in two kinds, arrows both ways, a leaf and an isolated node."""
    ties = [(0, 1, "x", 0.5), (0, 1, "to", 2), (1, 0, "to", 1), (1, 2, "x", 2), (2, 0, "x", 1)]
    graph = nx.empty_graph(5, nx.MultiDiGraph)
    graph.add_edges_from(
        (a, b, {"kind": k, "weight": w}) for a, b, k, w in [*ties, (3, 1, "to", 3)]
    )
    return graph


mine, theirs = me.by_group({"u": 1, "v": 3}), other.by_group({"u": 2, "v": 0.5})
RULES = {
    "linear": [
        Contact("A", "B", on="to", becomes="B", rate=edge.weight * mine * theirs / other.degree),
        Flip("B", becomes="A", rate=1 + me.strength("A") / me.strength()),
        Contact("B", "B", on="x", becomes="A", other_becomes="A", rate=me.payoff + other.payoff),
        Contact(
            "A", "A", on="from", other_becomes="B", rate=me.neighbors("B") * other.strength("B")
        ),
        Copy("A", rate=2, weight=edge.weight),
    ],
    "convolved": [
        Flip("A", becomes="B", rate=sp.Heaviside(me.strength("B") / me.strength() - 0.3) + mine),
        Contact("B", "A", becomes="A", rate=sp.log(1 + me.neighbors("B")) * sp.sqrt(other.payoff)),
        Contact("A", "B", becomes="B", other_becomes="A", rate=sp.log(me.neighbors("B"))),
        Copy("B", rate=1, weight={"A": 2, "B": 1}, own_weight=1),
    ],
    "inseparable": [
        Contact("A", "B", becomes="B", rate=eg.fermi(other.payoff - me.payoff * edge.weight)),
        Contact("B", "A", on="x", other_becomes="B", rate=sp.Max(me.neighbors("A"), theirs)),
    ],
    "drawn": [
        Copy("A", rate=me.payoff, weight=edge.weight * (1 + other.payoff), own_weight=me.payoff),
        Copy("B", on="x", rate=1, weight=eg.fermi(other.neighbors("A") - me.neighbors("A"))),
    ],
}


@pytest.mark.filterwarnings("ignore:The graph holds more than is read")
@pytest.mark.parametrize(
    "case", ["linear", *(pytest.param(name, marks=slow) for name in [*RULES][1:])]
)
def test_the_equations_are_those_of_independent_neighbours(case):
    model = eg.Model(
        case,
        ["A", "B"],
        RULES[case],
        payoff={"A": {"A": 1, "B": 0.25}, "B": {"A": 1.5, "B": 0}},
        edges=["x", eg.Arrow("to", "from")],
        groups=["u", "v"],
        start=eg.Start(multigraph(), {"A": 0.5}, groups=dict(enumerate("uvvuu"))),
    )
    check_against_brute_force(model, seed=1)
    equations = eg.derive(model, "graph-pa").equations
    assert "dL_{A,B}[i,j]/dt" in equations.text() and r"L^{A,B}_{i,j}" in equations.latex()


def non_backtracking_radius(graph):
    arcs = [*graph.edges, *(edge[::-1] for edge in graph.edges)]
    matrix = [[b == c and a != d for c, d in arcs] for a, b in arcs]
    return max(np.linalg.eigvals(np.array(matrix, float)).real)


RANDOM = nx.gnm_random_graph(40, 70, seed=1)


def test_the_graphs_own_reproduction_number():
    start, radius = eg.Start(RANDOM, {"I": 0.01}, rest="S"), non_backtracking_radius(RANDOM)
    assert eg.reproduction_number(SIR, start) == pytest.approx(0.375 * radius, rel=1e-7)
    slope = jax.grad(lambda beta: eg.reproduction_number(SIR, start, {"beta": beta}))(0.6)
    assert slope == pytest.approx(radius / 1.6**2, rel=1e-6)
    hubs = sorted(RANDOM, key=RANDOM.degree)[-4:]
    immune = eg.Start(RANDOM, {"I": 0.01}, states=dict.fromkeys(hubs, "R"), rest="S")
    rest = non_backtracking_radius(RANDOM.subgraph({*RANDOM} - {*hubs}))
    assert eg.reproduction_number(SIR, immune) == pytest.approx(0.375 * rest, rel=1e-7)
    assert eg.reproduction_number(SIR, start, {"beta": 0}) == 0


@slow
def test_no_seed_lasts_on_a_tree():
    for tree in (nx.path_graph(30), TREE):
        assert eg.reproduction_number(SIR, eg.Start(tree, {"I": 0.01}, rest="S"), {"beta": 9}) == 0


@slow
def test_the_graphs_own_onsets():
    start, radius = eg.Start(RANDOM, {"I": 0.01}, rest="S"), non_backtracking_radius(RANDOM)
    found = eg.transition(SIR, start, vary={"beta": (0, 2)}, kind="onset")
    assert found.critical == pytest.approx(1 / (radius - 1), abs=1e-4)
    assert found.gradient == pytest.approx({"gamma": found.critical}, rel=1e-4)
    regular = eg.Start(nx.random_regular_graph(4, 30, seed=1), {"I": 0.1})
    found = eg.transition(eg.derive(sis, "graph-pa"), regular, vary={"beta": (0, 1)}, observe="I")
    assert (found.kind, found.critical) == ("onset", pytest.approx(1 / 3, abs=1e-4))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        *(
            (lambda model=model: eg.derive(model, "graph-pa"), "cannot express rule 3.*fixed")
            for model in (adaptive_sis, quarantine, paused_sis)
        ),
        (lambda: SIR.initial_state(START), "Declare the model with this start"),
        (lambda: eg.solve(SIR), "needs a start on a graph"),
        (lambda: eg.solve(eg.derive(sir), START), "ame cannot start with some nodes placed"),
        (lambda: eg.solve(SIR, eg.Start(TREE, {"I": 1}, states={"a": "V"})), "state 'V'"),
        (lambda: eg.solve(eg.derive(sir, "pa")).nodes, "pa does not follow single nodes"),
        (lambda: eg.influence(eg.derive(sir), START, observe="R", moved_to="R"), "Use graph-pa"),
        (lambda: eg.influence(SIR, START, observe="R", moved_to="V"), "state 'V'"),
        (lambda: eg.threshold(SIR, "beta"), "not under graph-pa"),
        (lambda: eg.branches(SIR, START, vary={"beta": (0, 1)}), "graph-pa has no Jacobian"),
        (lambda: SIR.source("numpy"), "need JAX"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(mistake, message):
    with pytest.raises(eg.EqgenError, match=message):
        mistake()


def test_a_rate_with_too_many_sums_is_refused_by_name(monkeypatch):
    monkeypatch.setattr("eqgen.codegen.graph_function.MOST_SUMS", 1_000)
    star = nx.Graph((0, leaf, {"weight": 1 + 2.0**-leaf}) for leaf in range(1, 20))
    system = eg.derive(eg.models.weighted_threshold.extend("hub"), "graph-pa")
    with pytest.raises(eg.EqgenError, match="too large on this graph.*rule 1, Flip"):
        eg.solve(system, eg.Start(star, {"active": 0.1}))


def test_exported_code_runs_alone():
    names = {}
    exec((system := eg.derive(sir.extend("m", start=START), "graph-pa")).source(), names)
    change = system.totals(jax.jit(names["rhs"])(0.0, jax.jit(system.initial_state)()))
    assert change["S"] == pytest.approx(-0.6 * (4 * 0.16 + 0.8) / 5)
