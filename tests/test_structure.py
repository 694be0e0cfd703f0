"""Kinds of edge, arrows, weights and groups in the equations."""

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.optimize import brentq

import eqgen as eg
from eqgen import Contact, Flip, edge, me, other
from eqgen.models import adaptive_sis, paused_sis, seir_by_age, sir, sis
from eqgen.steady.field import field_of
from eqgen.systems.system import closed_of, layout_of
from tests.exported import Exported
from tests.handwritten.two_layers import master_equation
from tests.structured import AGED, FINAL_SIZES, MIXING, beta, epidemic, infection

slow = pytest.mark.slow


def seeded(network, **more):
    return eg.Start(network, {"I": 0.01}, rest="S", **more)


@pytest.mark.parametrize(
    ("name", "closure"),
    [
        *((name, "degree-pa") for name in ("layers", "weights", "arrows", "groups")),
        pytest.param("pauses", "degree-pa", marks=slow),
        pytest.param("groups", "pa", marks=slow),
        pytest.param("groups", "ame", marks=slow),
    ],
)
def test_final_sizes_are_those_of_percolation(name, closure):
    model, network, expected = FINAL_SIZES[name]
    result = eg.solve(eg.derive(model, closure), seeded(network))
    assert {share: result.final[share] for share in expected} == pytest.approx(expected, abs=1e-4)


def test_the_ame_of_two_layers_is_the_hand_written_one():
    def infecting(a, b, c, d):
        return 0.3 * b + 0.1 * d * (1 + c) + b * d / (1 + a)

    def recovering(a, b, c, d):
        return 1 + 0.2 * a * c

    n = [me.neighbors(state, on=kind) for kind in "xy" for state in "SI"]
    degrees = {"x": eg.Degrees({1: 1, 3: 2}), "y": eg.Degrees({0: 1, 2: 1})}
    rules = [
        Flip("S", becomes="I", rate=infecting(*n)),
        Flip("I", becomes="S", rate=recovering(*n)),
    ]
    model = eg.Model("two", ["S", "I"], rules, edges=["x", "y"], start=seeded(degrees))
    system = Exported(eg.derive(model))
    place = (slice(None), *system.module.classes(system.module.DEGREES, (2, 2)).T)
    X = np.zeros((2, 4, 4, 4, 4))
    X[place] = np.random.default_rng(1).random(X[place].shape)
    expected = master_equation(X, infecting, recovering)[place]
    np.testing.assert_allclose(system.rhs(X[place].ravel()), expected.ravel(), atol=1e-12)


@pytest.mark.parametrize(
    ("closure", "groups"),
    [
        ("degree-pa", True),
        *(pytest.param(closure, True, marks=slow) for closure in ("mf", "pa", "ame")),
        pytest.param("ame", False, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore:The closure mf is a poor fit")
def test_the_sparse_and_the_low_rank_part_make_up_the_jacobian(closure, groups):
    model = adaptive_sis.grouped(MIXING.groups, {"gamma": {"young": 1, "old": 2}})
    system = eg.derive(model if groups else paused_sis, closure, kmax=3)
    field = field_of(layout_of(system))
    values = np.array([p.default for p in system.model.parameters.values()], float)
    y = np.random.default_rng(1).uniform(0.5, 1, field.census.size)
    found = field.jacobian(y, values, 0 * values)
    whole = found.response @ found.sums
    whole[field.rows, field.columns] += found.local
    expected = jax.jit(jax.jacfwd(lambda y: system.rhs(0, y)))(y)
    np.testing.assert_allclose(whole, expected, atol=1e-10 * abs(expected).max())


def test_results_by_group():
    start = eg.Start(MIXING, {"I": {"young": 0.04}}, rest="S")
    result = eg.solve(eg.derive(AGED, "degree-pa"), start)
    young, old = result.group("young"), result.group("old")
    assert (young.trajectory["I"][0], old.trajectory["I"][0]) == pytest.approx((0.04, 0))
    assert result.final["R"] == pytest.approx((young.final["R"] + 3 * old.final["R"]) / 4)
    assert old.peak("I").value == pytest.approx(old.trajectory["I"].max(), abs=1e-4)
    assert "within" in repr(result) and repr(old).startswith("sir under degree-pa, within old")
    with pytest.raises(eg.EqgenError, match="group 'olde'"):
        result.group("olde")


@slow
def test_groups_have_flows_gradients_a_reproduction_number_and_an_onset():
    system, start = eg.derive(AGED, "pa"), seeded(MIXING)
    result = eg.solve(system, start)
    assert result.group("old").flow("S", "I")[-1] == pytest.approx(0.366755 - 0.01, abs=1e-4)

    def old(rate):
        return eg.solve(system, start, {"beta": rate}, rtol=1e-7).group("old").final["R"]

    assert jax.grad(old)(0.25) == pytest.approx((old(0.251) - old(0.249)) / 0.002, rel=1e-3)
    assert eg.reproduction_number(system, start) == pytest.approx(1.72915, abs=1e-5)
    onset = eg.transition(system, start, vary={"beta": (0, 1)}, kind="onset").critical
    assert onset / (onset + 1) == pytest.approx(0.2 / 1.72915, abs=1e-4)


@slow
def test_the_onsets_of_unequal_susceptibility_and_of_a_two_mode_graph():
    prone = sir.grouped(["prone", "rest"], {"beta": beta * me.by_group({"prone": 4, "rest": 1})})
    sides = sir.grouped(["a", "b"], {"beta": beta * me.by_group({"a": 2, "b": 0.5})})
    graph = nx.complete_bipartite_graph(4, 4)
    for model, start, expected in (
        (prone, seeded(eg.Poisson(6), groups={"prone": 3, "rest": 7}), 0.11495),
        (sides, seeded(graph, groups={v: "ab"[v // 4] for v in graph}), 0.5428),
    ):
        found = eg.transition(
            eg.derive(model, "degree-pa"), start, vary={"beta": (0, 1)}, kind="onset"
        )
        assert found.critical == pytest.approx(expected, abs=1e-4)


WEIGHTS = np.random.default_rng(1).lognormal(0, 1.5, 500)


def percolation(rates):
    passed = 6 * np.mean(rates / (rates + 1))
    return brentq(lambda R: 1 - R - 0.99 * np.exp(-passed * R), 0, 1)


@slow
@pytest.mark.parametrize(
    ("rate", "rates", "classes"),
    [
        (0.3 * edge.weight, 0.3 * WEIGHTS, 8),
        (sp.Piecewise((9, edge.weight > 40), (0.3, True)), np.where(WEIGHTS > 40, 9, 0.3), 2),
    ],
    ids=["smooth", "a rare step"],
)
def test_a_few_classes_stand_in_for_many_weights(rate, rates, classes):
    system = eg.derive(epidemic(infection(rate)), "pa")
    start = seeded(eg.Weighted(eg.Poisson(6), WEIGHTS))
    result = eg.solve(system, start)
    assert result.final["R"] == pytest.approx(percolation(rates), abs=1e-4)
    assert len(closed_of(result.system).derivation.slots.kinds) <= classes
    assert eg.solve(system, result, until=1).final["R"] == pytest.approx(
        result.final["R"], abs=1e-4
    )


def test_weights_that_no_rate_reads_change_nothing_and_say_so():
    system = eg.derive(epidemic(infection(0.2)), "pa")
    with pytest.warns(eg.EqgenWarning, match="no rate of .* reads them"):
        weighted = eg.solve(system, seeded(eg.Weighted(eg.Poisson(6), [1, 8])))
    assert weighted.final["R"] == eg.solve(system, seeded(eg.Poisson(6))).final["R"]


def test_classes_of_weight_that_cannot_be_trusted_say_so(monkeypatch):
    start = eg.Start(eg.Weighted(eg.Poisson(4), WEIGHTS), {"I": 0.1})
    wavy = Contact("S", "I", becomes="I", rate=1 + sp.sin(edge.weight))
    step = Flip("I", becomes="S", rate=1), infection(sp.Heaviside(edge.weight - beta))
    monkeypatch.setattr("eqgen.solving.refining.ORDERS", (2, 3))
    monkeypatch.setattr("eqgen.networks.weights.ORDERS", (2, 3))
    with pytest.warns(eg.EqgenWarning) as caught:
        eg.solve(eg.derive(eg.Model("m", ["S", "I"], [wavy, *step]), "mf"), start)
    said = " ".join(str(each.message) for each in caught)
    assert "rule 3, " in said and "no fixed number" in said and "still moved by" in said


def test_sixteen_groups_have_the_code_of_two():
    def lines(count):
        return (
            eg.derive(sir.grouped([f"g{i}" for i in range(count)]), "degree-pa")
            .source()
            .count("\n")
        )

    assert lines(16) == lines(2)


LAYERED = epidemic(infection(1, "home"), edges=["home", "work"])
CLUB = nx.karate_club_graph()


def solved(model, start, closure="pa"):
    return lambda: eg.solve(eg.derive(model, closure), start())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: epidemic(infection(1, "hom"), edges=["home"]), "kind of edge 'hom'"),
        (lambda: epidemic(eg.Connect("S", rate=1), edges=["a", "b"]), "on="),
        (solved(LAYERED, lambda: seeded({"school": eg.Poisson(3)})), "kind of edge 'school'"),
        (solved(LAYERED, lambda: seeded(eg.Poisson(3))), "the network names none"),
        (solved(sir, lambda: seeded({"home": eg.Poisson(3)})), "'home', and sir declares none"),
        (solved(sir, lambda: seeded(MIXING)), "group 'young', and sir has no groups"),
        (lambda: sir.grouped(["a", "b"], {"beta": {"a": 1, "c": 2}}), "group 'c'"),
        (lambda: sir.grouped(["a", "b"], {"beta": {"a": 1}}), "'b'"),
        (lambda: eg.Weighted(eg.Poisson(3), [1, -2]), "weight is -2"),
        (lambda: eg.Mixing([[1, 1], [1, 1]], dict.fromkeys("abc", 1)), "2 by 2.*3 groups"),
        (lambda: seeded(CLUB, groups={0: "young"}), "Node 1 has no group"),
        (solved(AGED, lambda: seeded(CLUB, groups="club")), "group 'Mr. Hi'"),
        (solved(AGED, lambda: eg.Start(MIXING, {"I": {"teen": 0.1}}, rest="S")), "group 'teen'"),
        (
            solved(FINAL_SIZES["weights"][0], lambda: seeded(nx.Graph([(0, 1, {"weight": -1})]))),
            "weight -1",
        ),
        (solved(FINAL_SIZES["arrows"][0], lambda: seeded(nx.path_graph(3))), "is undirected"),
        *(
            (lambda name=name: eg.derive(LAYERED, name), f"{name} cannot express rule 1")
            for name in ("ame-lee2018", "covariance", "link")
        ),
        (lambda: eg.threshold(eg.derive(paused_sis, "pa"), "beta"), "kinds of edge"),
        (lambda: eg.derive(seir_by_age, "pa").source("numpy"), "groups need JAX"),
        (
            lambda: eg.derive(
                sis.extend("m", infection(sp.exp(other.degree * me.by_group({"a": 1, "b": 2}))))
            ),
            "cannot express rule 3",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(eg.EqgenError, match=message):
        mistake()


def test_a_contact_matrix_is_made_reciprocal():
    with pytest.warns(eg.EqgenWarning, match="moved 25.00% .* from 3 to 2"):
        mixing = eg.Mixing([[2, 3], [1, 2]], {"a": 1, "b": 1})
    assert mixing.contacts == ((2, 2), (2, 2))


@pytest.mark.parametrize(
    "network",
    [
        lambda x: eg.Mixing([[8, 3], [1, 4]], {"young": x, "old": 3}),
        lambda x: eg.Mixing([[x, 3], [1, 4]], {"young": 1, "old": 3}),
        lambda x: eg.Weighted(eg.Poisson(4), {1: x, 2: 1}),
        lambda x: eg.Weighted(eg.Poisson(4), [x, 2]),
        lambda x: eg.Degrees({2: x, 6: 1}),
        lambda x: eg.PowerLaw(x, 2, 9),
    ],
)
def test_a_derivative_in_a_networks_shape_is_refused(network):
    with pytest.raises(eg.EqgenError, match="cannot be traced by JAX"):
        jax.grad(lambda x: network(x).mean_degree)(1.0)


def test_a_column_of_weights_is_not_taken_for_their_counts():
    hours = pd.Series([8, 1, 1, 1], name="hours")
    with pytest.raises(eg.EqgenError, match="tolist"):
        eg.Weighted(eg.Poisson(4), hours)
    assert eg.Weighted(eg.Poisson(4), hours.value_counts()).chances == (0.75, 0.25)
