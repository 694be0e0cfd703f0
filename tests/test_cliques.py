"""Cliques: declaring them, their closure, and what the rest of eqgen makes of them."""

import dataclasses
import json
import pickle
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.optimize import brentq

import eqgen as eg
from eqgen import Cliques, Contact, Flip, Within, clique, me, models, other
from eqgen.cli import main
from eqgen.steady.field import field_of
from eqgen.systems.system import layout_of
from tests.handwritten.cliques import group_sis
from tests.test_catalogue_values import by_scipy, exported_path

FILES, slow = Path(__file__).parent / "network_files", pytest.mark.slow
HOMES = Cliques({1: 30, 2: 35, 3: 15, 4: 14, 5: 6})
EVEN = {"beta_home": 0.5, "beta": 0.5}
falling = eg.Model(
    "falling",
    ["U", "F"],
    [Within("U", becomes="F", rate=sp.Piecewise((1, clique.count("F") >= 2), (0, True)))],
)


def starting(model, network, shares, **more):
    return dataclasses.replace(model, start=eg.Start(network, shares, **more))


def path(model, times, closure="clique", **values):
    return exported_path(eg.derive(model, closure), times, **values)


# Values


def test_households_have_the_final_sizes_of_percolation():
    model = starting(
        models.household_sir, {"home": HOMES, "out": eg.Poisson(4)}, {"I": 0.01}, rest="S"
    )
    assert path(model, [200], beta=0.25)[2, 0] == pytest.approx(0.677017, abs=1e-6)
    result = eg.solve(eg.derive(models.household_sir, "clique"), None, EVEN)
    assert result.status == "steady" and result.kmax is None and not result.problems
    assert result.final["R"] == pytest.approx(0.553387, abs=1e-4)


@pytest.mark.parametrize(("seed", "end"), [(0.05, 0.060310), (0.1, 0.934451), (0, 0), (1, 1)])
def test_a_cascade_on_triangles_has_its_exact_size(seed, end):
    model = starting(falling, Cliques(3, per_node=eg.Poisson(3)), {"F": seed})
    assert path(model, [300])[1, 0] == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "degrees"),
    [("sir", eg.Poisson(4)), ("seir", eg.PowerLaw(2, 1, 9))]
    + [(x, eg.Regular(4)) for x in ("sis", "glauber", "daley_kendall")],
)
def test_cliques_of_two_give_what_degree_pa_gives(name, degrees):
    """Wherever a node's degree tells nothing of its neighbours' states."""
    model, times = getattr(models, name), [1, 3]
    shares, rest = model.start.shares, model.start.rest
    expected = path(starting(model, degrees, shares, rest=rest), times, "degree-pa")
    for network in (degrees, Cliques(2, per_node=degrees)):
        found = path(starting(model, network, shares, rest=rest), times)
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_nonlinear_contagion_follows_the_published_equations():
    sizes, memberships, times = {2: 0.5, 5: 0.3, 12: 0.2}, {1: 0.3, 2: 0.5, 6: 0.2}, [0.5, 2, 20]
    model = starting(models.group_contagion, Cliques(sizes, eg.Degrees(memberships)), {"I": 0.2})
    rhs, y, infected = group_sis(sizes, memberships, lambda n, i: 0.08 * i**1.5, 0.2)
    np.testing.assert_allclose(path(model, times)[1], infected(by_scipy(rhs, y, times)), rtol=1e-8)


def test_a_rule_within_that_is_linear_is_a_contact():
    rules = [Within("S", becomes="I", rate=0.6 * clique.count("I")), models.sis.rules[1]]
    model = starting(models.sis, Cliques({2: 1, 4: 1}, per_node=2), {"I": 0.1})
    np.testing.assert_allclose(path(dataclasses.replace(model, rules=rules), [2]), path(model, [2]))


def test_placed_nodes_are_counted_in_their_very_cliques():
    graph = nx.Graph(cliques=[(0, 1, 2), (3, 4, 5), (6, 7, 8), (9,)])
    fallen = dict.fromkeys([0, 1, 3, 6], "F")
    model = dataclasses.replace(falling, start=eg.Start(graph, states=fallen, rest="U"))
    assert path(model, [50])[1, 0] == pytest.approx(0.5)


# With the rest of eqgen


@slow
def test_flows_gradients_continuing_and_a_fit():
    system, times = eg.derive(models.household_sir, "clique"), np.arange(1.0, 13)
    whole = eg.solve(system, None, EVEN, until=12, times=times)
    cases = whole.flow("S", "I")
    np.testing.assert_allclose(cases, 0.99 - whole.trajectory["S"], atol=1e-4)
    later = eg.solve(system, eg.solve(system, None, EVEN, until=5), EVEN, until=7)
    assert later.final["R"] == pytest.approx(whole.final["R"], abs=1e-4)
    assert pickle.loads(pickle.dumps(whole.system)).totals(whole.state)["R"] == whole.final["R"]

    slope = jax.grad(lambda x: eg.solve(system, None, EVEN | {"beta_home": x}).final["R"])(0.5)
    above, below = (path(system.model, [200], beta=0.5, beta_home=x)[2, 0] for x in (0.501, 0.499))
    assert slope == pytest.approx((above - below) / 0.002, rel=2e-3)

    data = pd.DataFrame({"t": times, "cases": np.diff(1e6 * cases, prepend=0).round()})
    options = {"observe": {"cases": ("S", "I")}, "nodes": 10**6, "parameters": {"beta": 0.5}}
    found = eg.fit(system, None, data, free={"beta_home": 1}, **options)
    assert found.values["beta_home"] == pytest.approx(0.5, abs=2e-3)


@slow
def test_the_reproduction_number_puts_a_household_down_to_its_first_case():
    """Each case causes so many outside, and the first in a household of three so many at home."""
    outside, p = 2 * 0.5 / 1.5, 1.5 / 2.5
    none, both_at_once = 1 / (1 + 2 * 1.5), 1 - 2 * (1 - p) + 1 / (1 + 2 * 1.5)
    one = 1 - none - both_at_once
    at_home = 2 * both_at_once + one * (1 + p)
    start = eg.Start({"home": Cliques(3), "out": eg.Poisson(2)}, {"I": 0.01}, rest="S")
    system = eg.derive(models.household_sir, "clique")
    expected = max(np.linalg.eigvals([[outside, at_home], [outside, 0]]))
    assert eg.reproduction_number(system, start, {"beta": 0.5}) == pytest.approx(expected, rel=1e-6)
    pairs, regular = (eg.derive(models.sis, x) for x in ("clique", "degree-pa")), eg.Regular(4)
    numbers = [eg.reproduction_number(x, eg.Start(regular, {"I": 0.1})) for x in pairs]
    assert numbers[0] == pytest.approx(numbers[1])
    onset = eg.transition(system, start, vary={"beta": (0.05, 1)}, kind="onset").critical
    assert onset == pytest.approx(
        brentq(lambda x: 2 * x / (1 + x) * (1 + at_home) - 1, 0, 1), abs=1e-5
    )


@slow
def test_simplicial_contagion_is_bistable_and_the_simulator_finds_both_states():
    system = eg.derive(models.simplicial, "clique")
    diagram = eg.branches(system, vary={"beta_pair": (0, 0.08)})
    fold, onset = diagram.points
    assert (fold.kind, onset.kind) == ("fold", "branch") and fold.value < 0.035 < onset.value
    number = eg.reproduction_number(system, None, {"beta_pair": onset.value})
    assert number == pytest.approx(1, abs=1e-5)
    for seed in (0.02, 0.6):
        start = eg.Start({"pair": eg.Regular(8), "triangle": Cliques(3, 6)}, {"I": seed})
        result = eg.solve(system, start)
        assert eg.stability(result).stable and (result.final["I"] > 0.5) == (seed > 0.5)
        runs = eg.sim.simulate(models.simplicial, start, nodes=20_000, runs=4, until=30)
        assert runs.final["I"] == pytest.approx(result.final["I"], abs=0.01)


@slow
def test_the_mean_degree_of_plain_edges_can_vary():
    found = eg.transition(
        eg.derive(models.sir, "clique"), vary={"mean_degree": (1, 9)}, kind="onset"
    )
    assert found.critical == pytest.approx(1.6 / 0.6, abs=1e-5)


@slow
def test_the_sparse_and_the_low_rank_part_make_up_the_jacobian():
    rules = [
        Contact("A", "A", becomes="B", other_becomes="B", rate=1),
        Contact("B", "A", becomes="A", rate=eg.fermi(me.neighbors("A") - other.degree)),
        Within("A", becomes="B", rate=clique.count("B") ** 2),
    ]
    for chosen in (rules, rules[::2]):
        start = eg.Start(Cliques({1: 1, 3: 1, 7: 1}, eg.Degrees({1: 0.5, 2: 0.5})), {"A": 0.4})
        system = eg.derive(eg.Model("pairs", ["A", "B"], chosen, start=start), "clique")
        field = field_of(layout_of(system))
        y = np.random.default_rng(1).uniform(0.5, 1, field.census.size)
        found = field.jacobian(y, np.zeros(0), np.zeros(0))
        whole = found.response @ found.sums
        whole[field.rows, field.columns] += found.local
        np.testing.assert_allclose(whole, jax.jit(jax.jacfwd(system.rhs, 1))(0, y), atol=1e-9)
        np.testing.assert_allclose(field.census.readings @ y, [*system.totals(y).values()])
        np.testing.assert_allclose(field.census.identities @ system.initial_state(), 0, atol=1e-14)


def test_other_closures_see_the_edges_and_name_clique():
    with pytest.warns(eg.EqgenWarning, match="cliques of up to 4 nodes.*Use the closure clique"):
        result = eg.solve(eg.derive(models.household_sir, "degree-pa"), None, EVEN)
    assert result.final["R"] == pytest.approx(0.674, abs=1e-3) and "misfit" in result.problems


@slow
def test_validate_takes_clique_where_there_are_cliques():
    found = eg.sim.validate(models.group_contagion, nodes=4000, runs=4, until=5)
    assert [*found.results] == ["clique"] and found.trajectory_error["clique"]["I"] < 0.03


# Refusals


def model_of(*rules, **more):
    return eg.Model("m", ["S", "I"], rules, **more)


def solved(model, network, closure="clique"):
    return eg.solve(
        eg.derive(model, closure), eg.Start(network, {model.states[1]: 0.1}, rest=model.states[0])
    )


spreading = Within("S", becomes="I", rate=clique.count("I"))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: eg.derive(falling, "ame"), r"ame cannot express rule 1, Within.*Use clique"),
        (lambda: eg.derive(falling, "graph-pa"), "Use clique"),
        (lambda: eg.derive(models.adaptive_sis, "clique"), "rule 3, Rewire.*keep their members"),
        (lambda: eg.derive(models.quarantine, "clique"), "isolates.*keep their members"),
        (lambda: eg.derive(models.death_birth, "clique"), "Copy.*reads other"),
        (lambda: eg.derive(models.seir_by_age, "clique"), "no directions, weights or groups"),
        (lambda: eg.derive(models.weighted_threshold, "clique"), "weights"),
        (lambda: eg.threshold(eg.derive(models.sis, "clique"), "beta"), "not under clique"),
        (lambda: eg.outbreak(eg.derive(models.household_sir, "clique")), "closure clique"),
        (lambda: eg.spread(eg.derive(models.simplicial, "clique"), nodes=100), "clique"),
        (
            lambda: eg.influence(eg.derive(models.sir, "clique"), observe="R", moved_to="R"),
            "graph-pa",
        ),
        (lambda: model_of(Flip("S", becomes="I", rate=clique.size)), "only Within has a clique"),
        (lambda: model_of(Within("S", becomes="I", rate=other.degree)), "no `other`"),
        (lambda: model_of(Within("S", becomes="I", rate=clique.count("X"))), "state 'X'"),
        (lambda: model_of(spreading, eg.Cut("S", "I", rate=1)), "rule 2, Cut.*would break up"),
        (lambda: model_of(spreading, edges=eg.Arrow("to", "from")), "end of an Arrow"),
        (lambda: Cliques({0: 1}), "size of a clique"),
        (lambda: Cliques({3: 0}), "no cliques"),
        (lambda: Cliques([2, 3, 3]), "Counter"),
        (lambda: Cliques(3, per_node=1.5), "cliques per node"),
        (lambda: Cliques(10**6), "at most 10,000"),
        (lambda: solved(models.seir, Cliques(500)), r"21,084,255 unknowns.*sizes up to 67"),
        (
            lambda: solved(
                model_of(Within("S", becomes="I", rate=2 - clique.count("I"))), Cliques(4)
            ),
            "negative where the others in the clique are 0 S, 3 I",
        ),
        (lambda: eg.Start(nx.Graph([(1, 2), (2, 3)], cliques=[(1, 2, 3)])), "1 and 3 share"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(eg.EqgenError, match=message):
        attempt()


# Files


def cliques_in(tmp_path, text, **options):
    (tmp_path / "file").write_text(text, encoding="utf-8")
    graph = eg.read_network(tmp_path / "file", cliques=True, **options)
    assert {*map(frozenset, graph.edges)} == {
        frozenset((a, b)) for each in graph.graph["cliques"] for a in each for b in each if a != b
    }
    return sorted(map(sorted, graph.graph["cliques"]))


def test_lines_of_three_are_cliques_and_are_offered_as_such():
    graph = eg.read_network(FILES / "triples.txt", cliques=True)
    assert (len(graph), len(graph.graph["cliques"]), len(graph.edges)) == (7, 4, 12)
    with pytest.warns(eg.EqgenWarning, match=r"cliques=True \(--cliques\)"):
        eg.read_network(FILES / "triples.txt")


def test_the_interchange_format_needs_no_option(tmp_path):
    graph = eg.read_network(FILES / "two-groups.hif.json")
    assert graph.graph["cliques"] == [("a", "b", "c"), ("c", "d")]
    assert "cliques" in repr(eg.Start(FILES / "two-groups.hif.json", {"I": 0.5}))
    whole = {
        "nodes": [{"node": 9, "attrs": {"age": "old"}}],
        "incidences": [{"edge": 0, "node": x} for x in (1, 2)],
    }
    (tmp_path / "x").write_text(json.dumps(whole))
    assert dict(eg.read_network(tmp_path / "x").nodes(data="age")) == {9: "old", 1: None, 2: None}
    for broken, message in (
        ({"network-type": "directed"}, "directed"),
        ({"incidences": [{}]}, '"node"'),
    ):
        (tmp_path / "x").write_text(json.dumps(whole | broken))
        with pytest.raises(eg.EqgenError, match=message):
            eg.read_network(tmp_path / "x")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1 2 3\n4 5\n6\n", {}),
        ("# teams\n1,2,3\n4,5,\n6,,\n", {}),
        ("node1;node2;node3\n1;2;3\n4;5;\n6;;\n", {}),
        ("node,household\n1,1\n2,1\n3,1\n4,2\n5,2\n6,3\n", {}),
        ("hh_id\tage\tperson\na\t9\t1\nb\t9\t4\na\t9\t2\na\t9\t3\nb\t9\t5\nc\t9\t6\n", {}),
        ("flat,who\na,1\na,2\na,3\nb,4\nb,5\nc,6\n", {"columns": ("who", "flat")}),
        ("1 1\n1 2\n1 3\n2 4\n2 5\n3 6\n", {"columns": (1, 0)}),
        ("[1, 2, 3]\n{4, 5},\n(6,)\n", {}),
    ],
)
def test_tables_of_cliques(tmp_path, text, options):
    assert cliques_in(tmp_path, text, **options) == [[1, 2, 3], [4, 5], [6]]


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("1 1\n2 1\n3 2\n", [[1, 2], [3]], "taken for a node and its clique"),
        ("1 2\n1 3\n2 3\n", [[1, 2], [1, 3], [2, 3]], "taken for a clique of two"),
        ("id,home\n1,1\n2,1\n3,about 1\n4,2\n", [[1, 2], [3], [4]], "'about 1' stands among"),
        ("1 2 2 3\n3 4\n", [[1, 2, 3], [3, 4]], "twice in one clique"),
        ("id,home\n1,1\n2,1\n1,2\n3,2\n", [[1, 2], [1, 3]], "Node 1 is in every clique"),
        ("id,home,kind\n1,1,a\n2,1,b\n", [[1, 2]], "'kind' is not read"),
        ("id,family\n1,a\n2,a\n3,NA\n4,\n", [[1, 2]], "clique is missing.*: 2"),
    ],
)
def test_doubtful_tables_are_read_with_a_warning(tmp_path, text, expected, message):
    with pytest.warns(eg.EqgenWarning, match=message):
        assert cliques_in(tmp_path, text) == expected


@slow
def test_a_file_gives_the_equations_its_sizes_and_the_simulator_its_cliques(tmp_path, capsys):
    homes = np.repeat(np.arange(1500), [1, 2, 5] * 500)
    pd.DataFrame({"household": homes}).rename_axis("node").to_csv(file := tmp_path / "homes.csv")
    found = []
    for command, network in (
        ("solve --closure clique", f"{file} --cliques"),
        ("solve --closure clique", "cliques:1,2,5"),
        ("simulate --runs 20", f"{file} --cliques"),
    ):
        assert not main([*command.split(), "sir", "--network", *network.split(), "--json"])
        found.append(json.loads(capsys.readouterr().out)["final"]["R"])
    assert found[0] == pytest.approx(found[1], abs=1e-9)
    assert found[0] == pytest.approx(found[2], abs=0.004)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 2 3 0.5\n3 4 1.5\n", "is read as a node"), ("who,flat,age\n1,7,40\n2,7,41\n", "header")],
)
def test_weights_and_headings_among_members_are_noted(tmp_path, text, message):
    (file := tmp_path / "cliques.txt").write_text(text)
    with pytest.warns(eg.EqgenWarning, match=message):
        eg.read_network(file, cliques=True)


def test_cliques_are_not_lost_in_silence():
    triangle = nx.complete_graph(3)
    graph = nx.Graph(triangle, cliques=nx.find_cliques(triangle))
    assert all(eg.Start(graph, {"I": 1}).network.cliques is not None for _ in range(2))
    with pytest.warns(eg.EqgenWarning, match="None of its cliques' members is a node"):
        eg.Start(nx.relabel_nodes(graph, str), {"I": 1})


@slow
def test_a_kind_without_cliques_is_solved_and_thresholds_are_doubted():
    start = eg.Start({"pair": eg.Regular(8)}, {"I": 0.5})
    assert eg.solve(eg.derive(models.simplicial, "clique"), start, until=1).final["I"] < 0.3
    with pytest.warns(eg.EqgenWarning, match="threshold on neighbours in all of a node's cliques"):
        eg.solve(
            eg.derive(models.watts_threshold, "clique"),
            eg.Start(Cliques(3, 2), {models.watts_threshold.states[1]: 0.1}),
        )


def test_overlapping_cliques_are_warned_of():
    cliques = [[(i + j) % 60 for j in range(3)] for i in range(60)]
    with pytest.warns(eg.EqgenWarning, match="overlap: 33% of their edges"):
        solved(falling, nx.Graph(cliques=cliques))
