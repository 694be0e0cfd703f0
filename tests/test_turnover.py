"""Births and deaths in the equations."""

import dataclasses

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import eqgen as eg
from eqgen import Birth, Contact, Die, Flip, me, population
from eqgen.cli import main
from eqgen.codegen import stacks
from eqgen.models import growing_sis, preferential_attachment, sir, sir_demography
from eqgen.steady.field import field_of
from eqgen.systems.system import layout_of
from tests.exported import Exported

b, d, beta = (eg.Parameter(*x, (0, None)) for x in [("b", 0.3), ("d", 0.2), ("beta", 0.8)])
INFECTION, START = Contact("S", "I", becomes="I", rate=beta), eg.Start(eg.Poisson(2), {"I": 0.05})
slow = pytest.mark.slow


def sis_with(*rules, **more):
    rules = [INFECTION, Flip("I", becomes="S", rate=0.5), *rules]
    return eg.Model("open", ["S", "I"], rules, **{"start": START} | more)


IMMIGRATION = sis_with(Birth("S", rate=b, links=3), Die("S", rate=d), Die("I", rate=d))
PER_HEAD = sis_with(Birth("S", rate=b * population.size, links=3), *IMMIGRATION.rules[-2:])


def integrated(model, closure, times, kmax=24):
    """By SciPy: [time, total per living node]."""
    system = eg.derive(model, closure, kmax=kmax)
    equations, y = Exported(system), np.array(system.initial_state())
    path = solve_ivp(
        lambda t, y: equations.rhs(y), (0, times[-1]), y, t_eval=times, rtol=1e-9, atol=1e-12
    )
    return np.array([*map(equations.totals, path.y.T)])


@pytest.mark.parametrize("closure", ["pa", "degree-pa", pytest.param("ame", marks=slow)])
def test_size_and_edges_are_exact(closure):
    t = np.array([1.0, 4.0])
    *_, ss, si, ii, size = integrated(IMMIGRATION, closure, t).T
    assert size == pytest.approx(1.5 - 0.5 * np.exp(-0.2 * t), abs=1e-8)
    assert size * (ss + si + ii) == pytest.approx(2.25 - 1.25 * np.exp(-0.4 * t), abs=1e-7)


@pytest.mark.parametrize(
    "closure", ["pa", *(pytest.param(x, marks=slow) for x in ("degree-pa", "ame"))]
)
def test_a_death_is_an_isolating_flip_to_a_further_state(closure):
    rate = 0.2 + me.neighbors("I") / 3
    isolating = [*sis_with().rules, Flip("I", becomes="gone", isolates=True, rate=rate)]
    start = eg.Start(START.network, {"I": 0.05}, rest="S")
    flipped = eg.Model("flipped", ["S", "I", "gone"], isolating, start=start)
    *living, size = integrated(sis_with(Die("I", rate=rate)), closure, [3], 12)[0]
    expected = integrated(flipped, closure, [3], 12)[0]
    assert size * np.array(living) == pytest.approx(expected[[0, 1, 3, 4, 6]], abs=1e-7)


def test_a_solve_reports_sizes_and_flows():
    t = np.array([0, 1.0, 4.0, 500.0])
    result = eg.solve(eg.derive(IMMIGRATION, "pa"), times=t)
    assert result.status == "steady" and not result.problems
    assert result.size == pytest.approx(1.5 - 0.5 * np.exp(-0.2 * t), rel=1e-4)
    edges = sum(result.trajectory[x] for x in ("S-S", "S-I", "I-I"))
    assert edges == pytest.approx(2.25 - 1.25 * np.exp(-0.4 * t), rel=1e-4)
    assert result.trajectory["S"] + result.trajectory["I"] == pytest.approx(1)
    assert result.flow(None, "S") == pytest.approx(0.3 * t, rel=1e-4)
    deaths = result.flow("S", None) + result.flow("I", None)
    assert deaths == pytest.approx(0.3 * t + 1 - result.size, rel=1e-4)


@slow
def test_mean_field_follows_the_mean_degree():
    def by_hand(t, y):
        s, i, edges = y
        new = 0.8 * 2 * edges * s * i / (s + i) ** 2 - 0.5 * i
        return 0.3 - new - 0.2 * s, new - 0.2 * i, 0.9 - 0.4 * edges

    s, i, _ = solve_ivp(by_hand, (0, 3), [0.95, 0.05, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    assert integrated(IMMIGRATION, "mf", [3])[0] == pytest.approx([s / (s + i), i / (s + i), s + i])


@slow
@pytest.mark.parametrize("closure", ["pa", "degree-pa", "ame"])
def test_a_lethal_disease_leaves_those_that_sir_spares(closure):
    lethal = eg.Model("lethal", ["S", "I"], [INFECTION, Die("I", rate=1)])
    start = eg.Start(eg.Poisson(4), {"I": 0.01}, rest="S")
    result = eg.solve(eg.derive(lethal, closure), start)
    spared = eg.solve(eg.derive(sir, "pa"), start, {"beta": 0.8}, rtol=1e-7).final["S"]
    assert result.status == "steady" and result.final["size"] == pytest.approx(spared, abs=1e-4)


@slow
@pytest.mark.filterwarnings("ignore:kmax = .* is too small")
def test_preferential_attachment_tends_to_its_power_law():
    result = eg.solve(eg.derive(preferential_attachment, "degree-pa"), None, {"q": 1}, until=9)
    k = np.arange(2, 30)
    exact = 12 / (k * (k + 1) * (k + 2))
    assert result.degree_distribution["node"][k] == pytest.approx(exact, abs=1e-3, rel=0.01)
    assert result.size[-1] == pytest.approx(np.exp(9), rel=1e-4)


@slow
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_population_that_dies_out_or_explodes_says_so(scale):
    rules = [
        dataclasses.replace(rule, rate=rule.rate * eg.Parameter("scale")) for rule in PER_HEAD.rules
    ]
    system = eg.derive(dataclasses.replace(PER_HEAD, rules=rules), "pa")
    for births, until in ((0.1, None), (0, None), (0.1, 1e4 / scale)):
        result = eg.solve(system, None, {"b": births, "scale": scale}, until=until)
        assert result.status == "extinct" and 0 <= result.final["size"] < 1e-4
        assert np.isfinite([*result.trajectory.values()]).all()
    with pytest.warns(eg.EqgenWarning, match="grows without bound.*Give an until"):
        assert eg.solve(system, None, {"scale": scale}).status == "unbounded"
    grown = eg.solve(system, None, {"scale": scale}, until=600 / scale)
    assert grown.status == "until" and grown.size[-1] == pytest.approx(np.exp(60), rel=1e-4)
    level = eg.solve(system, None, {"b": 0.2, "scale": scale})
    assert level.status == "steady" and level.final["size"] == pytest.approx(1)


def test_births_without_deaths_need_an_until():
    with pytest.raises(eg.EqgenError, match=r"grows without bound by rule 3, Birth\(S\).*until"):
        eg.solve(eg.derive(sis_with(IMMIGRATION.rules[2]), "pa"))


@slow
def test_logistic_growth_has_its_gradient_and_its_eigenvalue():
    model = sis_with(PER_HEAD.rules[2], *(Die(s, rate=d * population.size) for s in "SI"))
    system = eg.derive(model, "pa")
    slope = jax.grad(lambda x: eg.solve(system, None, {"d": x}).final["size"])(0.2)
    assert slope == pytest.approx(-0.3 / 0.2**2, rel=1e-3)
    result = eg.solve(system, None, {"d": 1e-7})
    assert result.status == "steady" and result.final["size"] == pytest.approx(3e6, rel=1e-4)
    assert abs(eg.stability(result).eigenvalues + 0.3).min() < 1e-6


@slow
@pytest.mark.parametrize("closure", ["mf", "pa", "degree-pa", "ame"])
def test_a_seed_meets_the_populations_own_equilibrium(closure):
    """The start has degree 2, and the population comes to 3."""
    system = eg.derive(IMMIGRATION, closure, kmax=22)
    number = eg.reproduction_number(system)
    assert number == pytest.approx(
        eg.reproduction_number(system, eg.Start(eg.Poisson(5), {"I": 0.1})), rel=1e-5
    )
    if closure == "mf":
        assert number == pytest.approx(0.8 * 3 / 0.7)
    (onset,) = eg.branches(system, vary={"beta": (0.1, 1)}).points
    assert eg.reproduction_number(system, None, {"beta": onset.value}) == pytest.approx(1, abs=1e-5)
    below, above = (eg.solve(system, None, {"beta": x * onset.value}) for x in (0.9, 1.1))
    assert below.final["I"] < 1e-4 and above.final["I"] > 0.02
    assert eg.stability(above).stable


@slow
def test_births_into_a_seed_are_new_cases():
    inherited = Birth("I", rate=0.14 * population.size * population.share("I"), links=3)
    system = eg.derive(IMMIGRATION.extend("inherited", inherited), "mf")
    assert eg.reproduction_number(system) == pytest.approx((0.8 * 3 + 0.14) / 0.7)


@slow
def test_endemic_sir_spirals_in():
    result = eg.solve(eg.derive(sir_demography, "pa"))
    assert result.status == "steady" and result.final["size"] == pytest.approx(1)
    found = eg.stability(result)
    assert found.stable and found.eigenvalues.imag.any()


BY_AGE = sis_with(
    Birth("S", rate=me.by_group({"young": 0.4, "old": 0.1}), links=2, on="out", by_degree=True),
    Birth("S", rate=0, links=1, on="home"),
    *(Die(s, rate=me.by_group({"young": 0.1, "old": 0.5}) * population.size) for s in "SI"),
    edges=["home", "out"],
    start=eg.Start(
        {"home": eg.Regular(1), "out": eg.Poisson(0.1)}, {"I": 0.3}, groups={"young": 1, "old": 3}
    ),
)


@slow
@pytest.mark.filterwarnings("ignore::eqgen.EqgenWarning")
@pytest.mark.parametrize(
    ("closure", "model", "stacked"),
    [
        ("mf", BY_AGE, False),
        ("pa", BY_AGE, True),
        ("degree-pa", IMMIGRATION, True),
        ("ame", IMMIGRATION, False),
        ("ame", BY_AGE, True),
    ],
)
def test_the_jacobian_sees_the_size(closure, model, stacked, monkeypatch):
    monkeypatch.setattr(
        stacks,
        "_MOST_WRITTEN_OUT",
        dict.fromkeys(stacks._MOST_WRITTEN_OUT, 0 if stacked else np.inf),
    )
    model = model.extend("anew", Flip("S", becomes="I", rate=0.01 + stacked))  # past the caches
    system = eg.derive(model, closure, kmax=3)
    y, field = np.array(system.initial_state()), field_of(layout_of(system))
    y = y + np.random.default_rng(0).uniform(0.01, 0.02, len(y))
    inputs = np.array([p.default for p in model.parameters.values()])
    found, v = field.jacobian(y, inputs, 0 * inputs), np.cos(np.arange(len(y)))
    product = np.bincount(field.rows, found.local * v[field.columns], len(y))
    expected = field.derivative(y, inputs, v, 0 * inputs)[1]
    np.testing.assert_allclose(product + found.response @ (found.sums @ v), expected, atol=1e-9)


@slow
@pytest.mark.filterwarnings("ignore::eqgen.EqgenWarning")
def test_each_group_has_its_own_size():
    result = eg.solve(eg.derive(BY_AGE, "pa"))
    # Each group's births balance its deaths, and the whole is a quarter young.
    size = (0.4 / 0.1 / 4 + 0.1 / 0.5 * 3 / 4) ** 0.5
    assert result.status == "steady" and result.final["size"] == pytest.approx(size, rel=1e-4)
    young = result.group("young")
    assert young.size[-1] == pytest.approx(4 / size, rel=1e-4)
    assert young.final["S"] + young.final["I"] == pytest.approx(1)
    assert young.flow(None, "S") == pytest.approx(0.4 * result.times, rel=1e-4)
    assert "size" in repr(result) and eg.stability(result).stable


@slow
def test_a_fit_counts_the_dead_and_the_living():
    system, t = eg.derive(IMMIGRATION, "pa"), np.arange(9.0)
    true = eg.solve(system, None, {"d": 0.25}, until=8, times=t, rtol=1e-7)
    data = {
        "t": t[1:],
        "dead": 1e4 * np.diff(true.flow("I", None)),
        "ill": 1e4 * (true.size * true.trajectory["I"])[1:],
    }
    data |= {name: np.round(data[name]) for name in ("dead", "ill")}
    observe = {"dead": ("I", None), "ill": "I"}
    found = eg.fit(system, None, data, observe=observe, nodes=1e4, free={"d": 0.1, "beta": 0.5})
    assert found.values == pytest.approx({"d": 0.25, "beta": 0.8}, rel=2e-3)


@slow
def test_a_sweep_gives_the_size_and_marks_extinction(capsys):
    system = eg.derive(
        sis_with(PER_HEAD.rules[2], *(Die(s, rate=0.1 + d * population.size) for s in "SI")), "pa"
    )
    grid = eg.sweep(system, vary={"b": [0.05, 0.3]})
    assert grid["status"].values.tolist() == ["extinct", "steady"]
    assert grid["size"].values == pytest.approx([0, 1], abs=1e-4)
    assert main(["solve", "sir_demography", "--closure", "pa"]) == 0
    assert "size  1.00000" in capsys.readouterr().out


@pytest.mark.parametrize("closure", ["ame-lee2018", "covariance", "link", "graph-pa", "clique"])
def test_other_closures_refuse_by_the_rules_name(closure):
    with pytest.raises(eg.EqgenError, match=r"rule 3, Birth\(S\): its nodes are always the same"):
        eg.derive(IMMIGRATION, closure)
    with pytest.raises(eg.EqgenError, match=r"rule 3, Rewire\(S, I, by_degree\)"):
        eg.derive(sis_with(eg.Rewire("S", "I", rate=1, by_degree=True)), closure)


@pytest.mark.parametrize(
    "ask",
    [
        lambda system: eg.threshold(system, "beta"),
        eg.outbreak,
        lambda system: eg.spread(system, nodes=99),
    ],
)
def test_analyses_of_a_closed_population_refuse(ask):
    with pytest.raises(eg.EqgenError, match=r"takes no births or deaths, as in rule 3, Birth"):
        ask(eg.derive(IMMIGRATION, "degree-pa"))


@slow
def test_steady_states_need_a_size_that_settles():
    with pytest.raises(eg.EqgenError, match="the size must settle"):
        eg.reproduction_number(eg.derive(growing_sis, "degree-pa"))
    with pytest.raises(eg.EqgenError, match="is unbounded in the end"):
        eg.reproduction_number(eg.derive(PER_HEAD, "pa"))
    start = eg.Start(nx.path_graph(3), {"I": 0.1, "Z": 0.1}, rest="S")
    zealots = dataclasses.replace(IMMIGRATION, states=["S", "I", "Z"], start=start)
    with pytest.raises(eg.EqgenError, match="Z nodes are neither born nor die"):
        eg.branches(eg.derive(zealots, "mf"), vary={"beta": (0, 1)})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Birth("S", rate=me.degree, links=1), "no node acts in a birth"),
        (Birth("S", rate=1, links=1.5), "links must be a whole number"),
        (Birth("S", rate=1, links=-1), "links must be"),
        (Birth("S", rate=1, links=sp.Symbol("c")), "or a fixed distribution"),
        (Birth("S", rate=1, links=eg.Cliques(3)), "or a fixed distribution"),
        (Birth("S", rate=1, links=1, by_degree="yes"), "by_degree must be True or False"),
        (Die("X", rate=1), "X"),
    ],
)
def test_bad_rules_are_explained(rule, message):
    with pytest.raises(eg.EqgenError, match=message):
        sis_with(rule)


LOGISTIC = sis_with(
    Birth("S", rate=b * population.size * sp.Max(0, 1 - population.size / 3), links=2),
    *IMMIGRATION.rules[-2:],
)


@slow
def test_an_empty_population_is_unstable_where_a_few_nodes_would_multiply():
    system, values = eg.derive(LOGISTIC, "pa"), {"beta": 0.01}
    curves = eg.branches(system, None, values, vary={"b": (0.05, 0.6)}).curves
    empty = curves[(curves["size"] == 0) & (abs(curves["b"] - 0.2) > 0.01)]
    assert (empty["stable"] == (empty["b"] < 0.2)).all() and not empty["stable"].all()
    found = eg.transition(system, None, values, vary={"b": (0.05, 0.6)}, observe="size")
    assert (found.kind, found.critical) == ("onset", pytest.approx(0.2, abs=1e-4))


@slow
def test_a_small_steady_size_is_right_in_proportion_to_itself():
    result = eg.solve(eg.derive(LOGISTIC, "pa"), None, {"b": 0.20002})
    assert result.status == "steady" and result.final["size"] == pytest.approx(3 / 10001, rel=1e-3)
    assert eg.stability(result).eigenvalues[0] == pytest.approx(-2e-5, rel=1e-2)
    assert eg.solve(result.system, None, {"b": 0.1999}).status == "extinct"


@slow
@pytest.mark.parametrize("deaths", [0.4, 1, 7])
def test_immigrants_refill_a_population_that_has_all_but_gone(deaths):
    late = Birth("S", rate=2 * eg.schedule([0, 40], [0, 1]), links=2)
    system = eg.derive(sis_with(late, *IMMIGRATION.rules[-2:]), "pa")
    result = eg.solve(system, None, {"d": deaths, "beta": 0}, until=41)
    size = 2 / deaths * -np.expm1(-deaths) + np.exp(-41 * deaths)
    assert result.status == "until" and result.final["size"] == pytest.approx(size, rel=2e-4)
    assert result.final["S-S"] == pytest.approx(-2 / deaths * np.expm1(-2 * deaths), rel=2e-4)


@slow
def test_a_fixed_harvest_can_outrun_the_births():
    rules = [Birth("S", rate=1, links=2), *(Die(s, rate=2 / population.size) for s in "SI")]
    assert eg.solve(eg.derive(sis_with(*rules), "pa"), until=3).status == "extinct"


@slow
def test_links_to_a_state_that_has_all_but_gone_are_warned_of():
    model = eg.Model("last", ["S", "I"], [Birth("S", rate=1, links=3, to="I"), Die("I", rate=5)])
    with pytest.warns(eg.EqgenWarning, match="the last I nodes have over 100,000 neighbours"):
        eg.solve(eg.derive(model, "pa"), START, until=6)
