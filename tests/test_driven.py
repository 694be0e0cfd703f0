"""Rates that read the time or the population: pulses, switches, derivatives and bad input."""

import json

import jax
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Copy, Flip, me, models, other, population, time
from eqgen.cli import main
from eqgen.sim import simulate

slow = pytest.mark.slow
at, width = eg.Parameter("at", 370), eg.Parameter("width", 1)
ALL_A = eg.Start(eg.Poisson(3), {"A": 1})


def decay(rate):
    return eg.Model("decay", ["A", "B"], [Flip("A", becomes="B", rate=rate)], start=ALL_A)


# Each has the area 1, and so leaves 1/e.
PULSES = [
    pytest.param(
        sp.Piecewise((1 / width, (time >= at) & (time < at + width)), (0, True)), id="box"
    ),
    pytest.param(sp.exp(-(((time - at) / width) ** 2)) / width / sp.sqrt(sp.pi), id="bell"),
    pytest.param(sp.Max(0, 1 - sp.Abs(time - at) / width) / width, id="tent", marks=slow),
    pytest.param(
        (eg.fermi(50 * (time - at) / width) - eg.fermi(50 * (time - at - width) / width)) / width,
        id="rounded box",
        marks=slow,
    ),
    pytest.param(
        sp.Piecewise((0.5 / width, sp.Mod(time + 1.1 * at, 1.5 * at) < width), (0, True)),
        id="twice",
        marks=slow,
    ),
]


@pytest.mark.parametrize("rate", PULSES)
@pytest.mark.parametrize(("scale", "part"), [(1, 1e-3), (1e-4, 1e-3), (1e3, 1e-5)])
def test_a_short_pulse_is_not_missed(rate, scale, part):
    until = 1000 * scale
    values = {"at": 370 * scale, "width": part * until}
    solved = eg.solve(eg.derive(decay(rate), "mf"), None, values, until=until)
    assert solved.final["A"] == pytest.approx(np.exp(-1), abs=2e-4)
    ensemble = simulate(decay(rate), None, values, until=until, nodes=5000, runs=4, workers=1)
    assert ensemble.final["A"] == pytest.approx(np.exp(-1), abs=4 * 0.0034)


def test_nothing_is_steady_or_frozen_before_the_last_switch():
    model = decay(PULSES[0].values[0])
    result = eg.solve(eg.derive(model, "mf"))
    assert (result.status, result.final["A"]) == ("steady", pytest.approx(np.exp(-1), abs=2e-4))
    ensemble = simulate(model, nodes=5000, runs=4, workers=1)
    assert set(ensemble.statuses) == {"frozen"}
    assert ensemble.final["A"] == pytest.approx(np.exp(-1), abs=4 * 0.0034)


@slow
@pytest.mark.parametrize(("rate", "until"), [(6 * time**5, 1), (6 * sp.Max(0, time - 50) ** 5, 51)])
def test_a_rate_that_rises_smoothly_from_nothing(rate, until):
    solved = eg.solve(eg.derive(decay(rate), "mf"), until=until)
    assert solved.final["A"] == pytest.approx(np.exp(-1), abs=2e-4)


def assert_gradient_is_a_difference(system, name, value, share, start=None, **options):
    def final(x):
        return eg.solve(system, start, {name: x}, rtol=1e-7, **options).final[share]

    difference = (final(value * 1.001) - final(value * 0.999)) / (0.002 * value)
    assert jax.grad(final)(value) == pytest.approx(difference, rel=5e-3)


level = eg.Parameter("level", 0.1)
cautious = sp.Piecewise((0.1, population.share("I") > level), (0.6, True))
CAUTION = eg.Model(
    "caution",
    models.sis.states,
    [eg.Contact("S", "I", becomes="I", rate=cautious), models.sis.rules[1]],
    start=models.sis.start,
)


def test_the_gradient_in_the_time_of_a_switch():
    assert_gradient_is_a_difference(eg.derive(models.sir_lockdown, "pa"), "ends", 6.0, "R", until=9)


@slow
@pytest.mark.parametrize(
    ("model", "closure", "name", "value", "share"),
    [
        (CAUTION, "pa", "level", 0.1, "S-I"),
        (models.seasonal_sirs, "degree-pa", "period", 20.0, "I"),
        pytest.param(
            *(models.imitation, "ame", "s", 0.3, "C"),
            marks=pytest.mark.filterwarnings("ignore:Selection is strong"),
        ),
        (models.active_linking, "degree-pa", "alpha_C", 2.0, "C-C"),
        (models.quarantine, "degree-pa", "delta", 0.3, "Q"),
        (models.daley_kendall, "ame", "alpha", 1.0, "ignorant"),
        (models.nonlinear_voter, "ame", "q", 2.0, "A"),
    ],
)
def test_gradients_of_each_kind_of_rule(model, closure, name, value, share):
    start = eg.Start(eg.Degrees({1: 1, 3: 1, 4: 1}), model.start.shares)
    assert_gradient_is_a_difference(eg.derive(model, closure), name, value, share, start, until=8)


@slow
def test_a_threshold_in_the_population_holds_the_share_there():
    assert eg.solve(eg.derive(CAUTION, "pa")).final["I"] == pytest.approx(0.1, abs=1e-4)
    ensemble = simulate(CAUTION, nodes=5000, runs=4, until=30)
    assert ensemble.final["I"] == pytest.approx(0.1, abs=2e-3)


@slow
@pytest.mark.parametrize("supply", [0.1 * time, sp.Min(0.5, 0.001 * (time - 50))])
def test_a_share_follows_a_level_that_rises_from_nothing(supply):
    model, until = decay(sp.Piecewise((1, population.share("B") < supply), (0, True))), 350
    times = np.array([3, 350]) if supply.has(sp.Min) else np.array([1e-2, 3])
    found = eg.solve(eg.derive(model, "pa"), until=until, times=times).trajectory["B"]
    np.testing.assert_allclose(
        found, [max(float(supply.subs(time, t)), 0) for t in times], atol=1e-4
    )


@slow
def test_searches_from_a_start_without_edges():
    system, vary = eg.derive(models.link_activation, "pa"), {"beta": (0, 2)}
    usual = eg.transition(system, vary=vary, kind="onset").critical
    empty = eg.Start(eg.Poisson(0), {"I": 0.1})
    for kind in ("onset", None):
        assert eg.transition(system, empty, vary=vary, kind=kind).critical == pytest.approx(usual)
    (point,) = eg.branches(system, empty, vary=vary).points
    assert point.value == pytest.approx(usual)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Flip("A", becomes="B", rate=(2 - time) / 10), r"rate of rule 1, Flip.* at time 2\b"),
        (
            Flip("A", becomes="B", rate=1 + sp.sign(0.75 - population.share("B")) * 2),
            r"rate of rule 1, Flip.* at time .*the share of B is 0.75",
        ),
        (
            Copy("A", rate=0.1, weight=1 + other.degree * (2 - time)),
            r"weight of rule 1, Copy.* at time 2\.\d.*neighbours",
        ),
    ],
)
@pytest.mark.parametrize("by", ["simulator", pytest.param("solver", marks=slow)])
def test_a_rate_or_a_weight_that_turns_negative_is_named_with_the_moment(rule, message, by):
    model = eg.Model("bad", ["A", "B"], [rule], start=eg.Start(eg.Regular(3), {"B": 0.5}))
    with pytest.raises(eg.EqgenError, match=message):
        if by == "solver":
            # Past a negative weight, the solver spends all the steps that it is given.
            eg.solve(eg.derive(model), until=5, max_steps=3000)
        else:
            simulate(model, until=5, nodes=10_000, runs=1)


@pytest.mark.parametrize(
    "ask",
    [
        eg.solve,
        lambda system: eg.stability(eg.solve(system, until=1)),
        lambda system: eg.threshold(system, "beta"),
        lambda system: eg.transition(system, vary={"beta": (0, 1)}),
        lambda system: eg.branches(system, vary={"beta": (0, 1)}),
        lambda system: eg.sweep(system, vary={"beta": [0.2, 0.4]}),
    ],
)
def test_rates_that_never_stop_changing_have_no_steady_state(ask):
    with pytest.raises(eg.EqgenError, match="rule 1, Contact.* never stops changing"):
        ask(eg.derive(models.seasonal_sirs, "pa"))


def test_after_its_last_switch_a_model_has_a_threshold():
    formulas = (eg.threshold(eg.derive(m, "pa"), "beta") for m in (models.sir, models.sir_lockdown))
    assert len(set(map(str, formulas))) == 1


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: decay(sp.Symbol("t")), r"holds t, .* use eg\.time"),
        (lambda: decay(population.share("b")), "Did you mean 'B'"),
        (lambda: decay(population.payoff("A")), "declares no payoff"),
        (lambda: decay(1 if time == 3 else 0), "Python cannot decide"),
        (lambda: eg.Model("m", ["A", "B"], eg.Contact("A", "B", rate=1)), "Nothing happens"),
        (lambda: eg.Model("m", ["A"], Copy("A", rate=1, weight=-me.degree - 1)), "is negative"),
        (lambda: eg.Model("m", ["A"], Copy("A", rate=other.degree)), "only `weight` has an"),
    ],
)
def test_mistakes_in_declaring(declare, message):
    with pytest.raises(eg.EqgenError, match=message):
        declare()


def test_the_command_line(capsys):
    command = ["sweep", "seasonal_sirs", "--closure", "pa", "--vary", "amplitude=0:0.3:2", "--json"]
    assert main([*command, "--until", "30"]) == 0
    assert "until" in json.dumps(json.loads(capsys.readouterr().out))
    assert main(["solve", "seasonal_sirs", "--closure", "pa"]) == 2
    assert "--until" in capsys.readouterr().err
    assert main(["equations", "sir_lockdown", "--closure", "pa"]) == 0
    assert "begins <= t" in capsys.readouterr().out


@pytest.mark.parametrize(
    "rate",
    [
        sp.Piecewise((1, time >= at), (0, True)),
        pytest.param(sp.Piecewise((0, time <= at), (1, True)), marks=slow),
        pytest.param(sp.Heaviside(time - at), marks=slow),
        pytest.param(sp.floor((time - at) / 10) + 1, marks=slow),
    ],
)
def test_the_gradient_in_a_switch_at_the_start_is_that_of_delaying_it(rate):
    system = eg.derive(decay(rate), "mf")
    slope = jax.grad(lambda x: eg.solve(system, None, {"at": x}, until=1).final["A"])(0.0)
    assert slope == pytest.approx(np.exp(-1), rel=1e-3)


@slow
def test_a_lockdown_from_the_start_and_a_switch_that_moves_before_it():
    system = eg.derive(models.sir_lockdown, "pa")
    slope = jax.grad(lambda x: eg.solve(system, None, {"begins": x}).final["R"])(0.0)
    assert slope == pytest.approx(-0.0153, abs=1e-4)
    earlier = eg.derive(decay(sp.Heaviside(time + at)), "mf")
    assert jax.grad(lambda x: eg.solve(earlier, None, {"at": x}, until=1).final["A"])(0.0) == 0


doses = eg.Parameter("doses", 0.01)
DOSES = decay(doses / population.share("A"))


@pytest.mark.parametrize("closure", ["pa", *(pytest.param(x, marks=slow) for x in ("mf", "ame"))])
@pytest.mark.parametrize("rate", [1e-6, 0.01, 1e3])
def test_a_fixed_number_of_doses_runs_out_of_nodes(closure, rate):
    system, times = eg.derive(DOSES, closure), np.array([0, 0.3, 0.999, 1, 1.001, 10]) / rate
    found = eg.solve(system, None, {"doses": rate}, until=times[-1], times=times).trajectory
    np.testing.assert_allclose(found["B"], np.minimum(rate * times, 1), rtol=0, atol=1e-6)
    result = eg.solve(system, None, {"doses": rate})
    assert (result.status, result.final["B"]) == ("steady", pytest.approx(1, abs=1e-5))


@slow
def test_doses_that_keep_up_with_waning_and_a_root_that_runs_out():
    system = eg.derive(DOSES.extend("waning", Flip("B", becomes="A", rate=at)), "mf")
    for waning, left in [(0.005, 0), (0.04, 0.75)]:
        assert eg.solve(system, None, {"at": waning}).final["A"] == pytest.approx(left, abs=1e-5)
    root = eg.derive(decay(1 / sp.sqrt(population.share("A"))), "mf")
    found = eg.solve(root, until=3, times=[1, 3]).trajectory["A"]
    np.testing.assert_allclose(found, [0.25, 0], atol=1e-5)


def test_a_quotient_of_two_vanishing_shares_is_left_alone():
    rate = population.share("A") / (population.share("A") + population.share("B"))
    assert "chi" in str(eg.derive(DOSES, "mf")) and "chi" not in str(eg.derive(decay(rate), "mf"))
