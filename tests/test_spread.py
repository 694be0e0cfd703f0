"""The spread between runs and the width of a jump, against exact variances and simulation."""

import json

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Contact, Flip, me, other, population
from eqgen.cli import main
from eqgen.declare.case import checked_case
from eqgen.models import adaptive_sis, cd_switching, sir, sis, voter
from eqgen.systems.start_variance import StartVariance
from eqgen.systems.system import closed_of, layout_of

slow = pytest.mark.slow
up, down, switch = eg.Parameter("up", 1), eg.Parameter("down", 2), eg.Parameter("switch", 99)
FLIPS = eg.derive(
    eg.Model(
        "flips",
        ["A", "B"],
        [
            Flip("A", becomes="B", rate=up * eg.schedule([-1, switch], [1, 0])),
            Flip("B", becomes="A", rate=down),
        ],
        outputs={
            "odds": population.share("B") / population.share("A"),
            "excess": sp.Max(population.share("B") - 0.335, 0),
        },
        start=eg.Start(eg.Regular(2), {"B": 0.25}),
    ),
    "degree-pa",
)
SIS = eg.derive(sis)


def binomial(t, up=1, down=2, first=0.25):
    """The variance of B times the nodes. Each node is a chain of its own."""
    left, last = np.exp(-(up + down) * t), up / (up + down)
    from_a, from_b = last * (1 - left), last + (1 - last) * left
    return (1 - first) * from_a * (1 - from_a) + first * from_b * (1 - from_b)


def test_independent_flips_are_binomial():
    times = np.array([0.5, 0, 0.01, 2])
    found = eg.spread(FLIPS, nodes=400, until=2, times=times)
    np.testing.assert_allclose(400 * found.trajectory["B"] ** 2, binomial(times), 1e-3, 1e-12)
    assert found.final["A"] == found.final["B"] == pytest.approx(found.trajectory["B"][-1])
    assert found.final["odds"] == pytest.approx(
        found.final["B"] / found.result.final["A"] ** 2, 1e-3
    )
    with pytest.warns(eg.EqgenWarning, match="excess has a step or a bend"):
        assert found.final["excess"] == 0
    assert found.final["B-A"] == found.final["A-B"] and "0.33313 ± 0.0235" in repr(found)
    (band,) = eg.plot.trajectories(found, "B").collections
    highest = band.get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(found.result.final["B"] + found.final["B"])


def test_the_ends():
    assert eg.spread(FLIPS, nodes=400, until=0).final["B"] == 0
    assert eg.spread(FLIPS, None, {"up": 0, "down": 0}, nodes=400, until=1).final["B"] == 0
    none = eg.Start(eg.Regular(2), {"B": 0})
    found = eg.spread(FLIPS, none, nodes=4000, until=1)
    assert 4000 * found.final["B"] ** 2 == pytest.approx(binomial(1, first=0), 1e-3)
    for scale in (1e-9, 1e9):
        values = {"up": scale, "down": 2 * scale, "switch": 1e13}
        found = eg.spread(FLIPS, None, values, nodes=400, until=1 / scale)
        assert 400 * found.final["B"] ** 2 == pytest.approx(binomial(1), 1e-3)
    found = eg.spread(FLIPS, None, {"switch": 0}, nodes=400, until=1)
    assert 400 * found.final["B"] ** 2 == pytest.approx(binomial(1, up=0), 1e-3)


def test_a_switch_on_the_way():
    found, left = eg.spread(FLIPS, None, {"switch": 1}, nodes=400, until=1.3), np.exp(-0.6)
    expected = binomial(1) * left**2 + found.result.final["B"] * (1 - left)
    assert 400 * found.final["B"] ** 2 == pytest.approx(expected, 1e-3)


def test_the_stationary_spread_and_one_from_checkpoints(monkeypatch):
    """On a ring at equilibrium, edges have the variance of a sum of overlapping products."""
    rules = [Flip("A", becomes="B", rate=1), Flip("B", becomes="A", rate=2)]
    system, p = eg.derive(eg.Model("m", ["A", "B"], rules), "degree-pa"), 1 / 3
    for first, room in ((0.9, 1e9), (p, 1e9), (0.9, 0)):
        monkeypatch.setattr("eqgen.analysis.variance.allowance", lambda room=room: room)
        found = eg.spread(system, eg.Start(eg.Regular(2), {"B": first}), nodes=900)
        assert 900 * found.final["B"] ** 2 == pytest.approx(p * (1 - p), 2e-3)
        assert 900 * found.final["B-B"] ** 2 == pytest.approx(p**2 + 2 * p**3 - 3 * p**4, 2e-3)


def test_a_stationary_spread_holds_for_a_rare_state_and_in_any_unit():
    rules = [Flip("A", becomes="B", rate=up), Flip("B", becomes="A", rate=1)]
    lead = population.share("B") - population.share("A")
    model = eg.Model("m", ["A", "B"], rules, outputs={"small": lead / 1000, "large": lead * 1000})
    for p, nodes in ((0.5, 1000), (1e-5, 10**8)):
        start, values = eg.Start(eg.Regular(2), {"B": p}), {"up": p / (1 - p)}
        found = eg.spread(eg.derive(model, "degree-pa"), start, values, nodes=nodes).final
        each = found["B"], found["small"] * 500, found["large"] / 2000
        assert each == pytest.approx([np.sqrt(p * (1 - p) / nodes)] * 3, 2e-3)


NOISY = [Flip(a, becomes=b, rate=0.05 + me.neighbors(b) / me.degree) for a, b in ("AB", "BA")]


@pytest.mark.parametrize(
    ("model", "shares", "values", "until", "expected"),
    [
        (sis, {"I": 0.1}, {"beta": 0.4}, 3, 0.943),
        pytest.param(adaptive_sis, {"I": 0.2}, {"beta": 0.6, "w": 1}, 4, 0.826, marks=slow),
        pytest.param(eg.Model("noisy", ["A", "B"], NOISY), {"A": 0.5}, {}, 10, 1.479, marks=slow),
        pytest.param(cd_switching, None, {"u": 0.2, "w": 0.1}, 16, 0.481, marks=slow),
    ],
)
def test_reference_values(model, shares, values, until, expected):
    """From another program. Simulation has 0.946, 0.850, 1.500 and 0.465, each to about 2%."""
    start = shares and eg.Start(eg.Poisson(5), shares)
    found = eg.spread(eg.derive(model), start, values, nodes=2000, until=until)
    assert found.final[model.states[0]] * np.sqrt(2000) == pytest.approx(expected, abs=1e-3)


def assert_like_runs(found, runs, names):
    """Within four standard errors of a standard deviation."""
    ratios = {name: found[name] / runs.outcomes[name].std(ddof=1) for name in names}
    assert ratios == pytest.approx(dict.fromkeys(names, 1), abs=4 / np.sqrt(2 * runs.runs))


INFECTION, RECOVERY = Contact("S", "I", becomes="I", rate=0.5), Flip("I", becomes="S", rate=1)
BY_AGE = me.by_group({"u": 1, "v": 2}) * other.by_group({"u": 2, "v": 1})
MIXING = eg.Mixing([[4, 1.5], [0.5, 2]], {"u": 1, "v": 3})
CASES = {
    "a node rule, and both ends at once": (
        "ame",
        [
            Flip("S", becomes="I", rate=0.1 + 0.2 * me.neighbors("I") ** 2),
            Contact(
                "I", "I", becomes="S", other_becomes="S", rate=eg.fermi(other.degree - me.degree)
            ),
        ],
        {},
        eg.Degrees({1: 1, 3: 2, 6: 1}),
    ),
    "Copy, cutting and isolation": (
        "ame",
        [
            eg.Copy("S", rate=2, weight={"S": 1, "I": 2}, own_weight=1),
            Flip("I", becomes="S", isolates=True, rate=0.2),
            eg.Cut("S", "I", rate=0.3),
        ],
        {},
        eg.Regular(4),
    ),
    "two kinds of edge": (
        "degree-pa",
        [
            Contact("S", "I", on="a", becomes="I", rate=0.6),
            Contact("S", "I", on="b", becomes="I", rate=0.2),
            RECOVERY,
        ],
        {"edges": ["a", "b"]},
        {"a": eg.Regular(2), "b": eg.Poisson(2)},
    ),
    "groups and rewiring": (
        "ame",
        [
            Contact("S", "I", becomes="I", rate=0.3 * BY_AGE),
            RECOVERY,
            eg.Rewire("S", "I", rate=0.5),
        ],
        {"groups": ["u", "v"]},
        MIXING,
    ),
}


@slow
@pytest.mark.parametrize("case", CASES)
def test_against_simulation(case):
    closure, rules, structure, network = CASES[case]
    model, start = eg.Model("m", ["S", "I"], rules, **structure), eg.Start(network, {"I": 0.3})
    found = eg.spread(eg.derive(model, closure), start, nodes=600, until=1.5)
    runs = eg.sim.simulate(model, start, nodes=600, runs=2000, until=1.5, times=[1.5])
    assert_like_runs(found.final, runs, [*found.final][:7])


@slow
@pytest.mark.parametrize(
    ("structure", "start"),
    [
        ({}, eg.Start(eg.Degrees({1: 3, 3: 1, 8: 1}), {"I": 0.3})),
        ({}, eg.Start(nx.gnm_random_graph(500, 1000, seed=1), {"I": 0.3})),
        ({"groups": ["u", "v"]}, eg.Start(MIXING, {"I": {"u": 0.6, "v": 0.2}})),
        ({"groups": ["u", "v"]}, eg.Start(eg.Regular(4), {"I": 0.3})),
        ({"edges": [eg.Arrow("to", "from")]}, eg.Start({"to": eg.Poisson(2)}, {"I": 0.3})),
    ],
)
def test_starts_vary_as_the_simulator_draws_them(structure, start):
    """Nothing happens, so the adjoint of a share is its gradient."""
    model = eg.Model(
        "m", ["S", "I"], [Flip("I", becomes="S", rate=1e-12)], start=start, **structure
    )
    system, case = eg.derive(model, "degree-pa", kmax=20), checked_case(model, None, None)
    y0 = jax.jit(system.initial_state)()
    variance, gradients = (
        StartVariance(layout_of(system), case, y0),
        jax.jit(jax.jacrev(lambda y: [*system.totals(y).values()]))(y0),
    )
    units = closed_of(system).units(case.start.network.mean_degree / 2)
    found = {
        x: np.sqrt(variance(a) / 500) / unit
        for x, a, unit in zip(system.share_names, gradients, units, strict=True)
    }
    runs = eg.sim.simulate(model, nodes=500, runs=2000, until=1, times=[1])
    assert found["I"] < 1e-8
    assert_like_runs(found, runs, [name for name in found if found[name] > 1e-8])


def test_a_graph_has_its_own_size():
    graph = nx.random_regular_graph(2, 400, seed=1)
    found = eg.spread(
        FLIPS, eg.Start(graph, states=dict.fromkeys(range(100), "B"), rest="A"), until=1
    )
    assert (found.nodes, 400 * found.final["B"] ** 2) == (400, pytest.approx(binomial(1), 1e-3))


@pytest.mark.parametrize(
    ("share", "beta", "until", "message"),
    [
        (0.1, 0.21, None, "which reaches [01]. The spread cannot be trusted"),
        (0.002, 0.6, 30, "may die out before it grows"),
    ],
)
def test_a_bound_within_reach_is_warned_of(share, beta, until, message):
    with pytest.warns(eg.EqgenWarning, match=message):
        eg.spread(
            SIS, eg.Start(eg.Poisson(5), {"I": share}), {"beta": beta}, nodes=1000, until=until
        )


def test_a_state_that_fills_from_outside_cannot_die_out():
    found = eg.spread(FLIPS, eg.Start(eg.Regular(2), {"B": 0}), nodes=400, until=0.03)
    assert 400 * found.final["B"] ** 2 == pytest.approx(binomial(0.03, first=0), 1e-3)


def test_a_state_that_has_died_out_has_no_spread():
    assert (
        eg.spread(SIS, eg.Start(eg.Poisson(5), {"I": 0.1}), {"beta": 0.1}, nodes=1000).final["I"]
        < 1e-4
    )


@slow
def test_drift_and_cycles_are_warned_of():
    with pytest.warns(eg.EqgenWarning, match="does not settle"):
        assert eg.spread(eg.derive(voter, "degree-pa"), nodes=100).final["A"] == np.inf
    rate = 1 + sp.sin(5 * eg.time)
    driven = eg.Model(
        "m", ["A", "B"], [Flip(a, becomes=b, rate=rate if a == "A" else 1) for a, b in ("AB", "BA")]
    )
    with pytest.warns(eg.EqgenWarning, match="On a cycle"):
        eg.spread(
            eg.derive(driven, "degree-pa"), eg.Start(eg.Regular(2), {"A": 0.5}), nodes=500, until=30
        )


@slow
@pytest.mark.busy
@pytest.mark.filterwarnings("ignore:.*kmax = 50 is too small")
def test_the_width_of_the_collapse(tmp_path, capsys):
    """The chances are another program's, whose width is 0.919 / √N. Ours is 0.895 / √N."""
    command = "transition cd_switching --kmax 50 --set w=0.1 --vary u=0.4:0.8 --nodes 4000 --json"
    assert main([*command.split(), "--plot", str(tmp_path / "jump.png")]) == 0
    found = eg.Transition(**json.loads(capsys.readouterr().out))
    chances = found.chance([0.555, 0.570, 0.582, 0.595, 0.610])
    assert chances == pytest.approx([0.03, 0.20, 0.50, 0.82, 0.97], abs=0.01)
    assert "on 4,000 nodes, its width is 0.014" in repr(found)
    system = eg.derive(cd_switching, kmax=50)
    # Just below the jump, cooperators first fall to a few and then recover.
    for u, doubt in (
        (0.57, "C .* may die out"),
        (0.595, "threshold is within the reach of chance"),
    ):
        with pytest.warns(eg.EqgenWarning, match=doubt):
            eg.spread(system, None, {"u": u, "w": 0.1}, nodes=4000)
    assert eg.spread(system, None, {"u": 0.7, "w": 0.1}, nodes=4000).final["C"] < 1e-4


@slow
def test_an_onset_has_no_width():
    with pytest.warns(eg.EqgenWarning, match="onset has no width"):
        found = eg.transition(SIS, vary={"beta": (0, 1)}, kind="onset", nodes=1000, gradient=False)
    with pytest.raises(eg.EqgenError, match="nodes=N"):
        found.chance(0.3)


@slow
def test_a_step_in_a_rate_has_no_width():
    system, start = eg.derive(eg.models.watts_threshold), eg.Start(eg.Regular(6), {"active": 0.05})
    with pytest.warns(eg.EqgenWarning, match="until a rate itself jumps"):
        found = eg.transition(system, start, vary={"phi": (0.2, 0.45)}, nodes=4000, gradient=False)
    assert found.width is None


def test_validation_compares_the_spread_and_judges_the_errors():
    start = eg.Start(eg.Poisson(5), {"I": 0.1})
    found = eg.sim.validate(sis, start, {"beta": 0.4}, closures=["mf", "ame"], nodes=2000, until=3)
    assert found.spread == {"ame": pytest.approx(dict.fromkeys("SI", 0.943 / 2000**0.5), 1e-3)}
    assert found.beyond_noise == {"mf": ["S", "I"], "ame": []}
    assert "spread between runs" in repr(found) and "ame: the final error is within" in repr(found)
    few = eg.sim.validate(sis, start, {"beta": 0.4}, closures="ame", nodes=30, until=3)
    assert not few.spread and "ame has no spread: On 30 nodes" in repr(few)


CAREFUL = sp.Piecewise((0.2, population.share("I") > 0.2), (0.6, True))
PARTLY = eg.Start(nx.path_graph(9), {"I": 0.5}, states={0: "I"})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: eg.spread(eg.derive(sir, "pa"), nodes=100), "ame or degree-pa, and not pa"),
        (lambda: eg.spread(SIS), "Give nodes"),
        (lambda: eg.spread(SIS, nodes=0.5), "nodes"),
        (lambda: eg.spread(SIS, eg.Start(nx.path_graph(9), {"I": 0.5}), nodes=5), "has 9 nodes"),
        (lambda: eg.spread(SIS, PARTLY), "all drawn or all placed"),
        (lambda: jax.grad(lambda b: eg.spread(SIS, None, {"beta": b}, nodes=9))(1.0), "under jit"),
        (
            lambda: eg.spread(eg.derive(sis.extend("m", Flip("S", becomes="I", rate=CAREFUL)))),
            "cannot follow the jump in the rate of rule 3",
        ),
        (
            lambda: eg.transition(eg.derive(sis, "pa"), vary={"beta": (0, 1)}, nodes=100),
            "A width needs the closure ame",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(mistake, message):
    with pytest.raises(eg.EqgenError, match=message):
        mistake()
