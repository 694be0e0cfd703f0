"""Fits against a reference, against SciPy's distributions, and where the data say too little."""

import json
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import eqgen as eg
from eqgen.cli import main
from eqgen.models import sir, sis

slow = pytest.mark.slow
START = eg.Start(eg.Poisson(10), {"I": 0.01}, rest="S")
# The example data of mrc-ide/odin-monty. The best fit is from the edge-based equations.
CASES = [12, 23, 25, 36, 30, 57, 59, 62, 47, 52, 56, 33, 34, 19, 27, 25, 15, 20, 11, 7]
TIMES = np.arange(1, 21)
BEST = {"beta": 0.097486, "gamma": 0.505742}


def fit(data=None, closure="pa", start=START, **options):
    data = {"time": TIMES, "cases": CASES} if data is None else data
    usual = {"observe": {"cases": ("S", "I")}, "nodes": 1000, "free": {"beta": 0.1, "gamma": 0.3}}
    return eg.fit(eg.derive(sir, closure), start, data, **usual | options)


def means(values, start=START, nodes=1000):
    result = eg.solve(eg.derive(sir, "pa"), start, values, until=20, times=range(21), rtol=1e-7)
    return nodes * np.diff(result.flow("S", "I")), nodes * result.trajectory["I"][1:]


@pytest.mark.parametrize("closure", ["pa", pytest.param("degree-pa", marks=slow)])
def test_the_reference_fit(closure):
    found = fit(closure=closure)
    assert found.converged and found.values == pytest.approx(BEST, rel=2e-5)
    assert found.log_likelihood == pytest.approx(-66.111, abs=1e-3)
    assert found.intervals["beta"] == pytest.approx((0.091467, 0.103707), rel=5e-5)
    assert found.result.time == 20 and found.parameters == found.values


@pytest.mark.parametrize("factors", [*product([1 / 3, 3], repeat=2)])
def test_from_a_guess_that_is_off_by_three(factors):
    guess = {name: x * factor for (name, x), factor in zip(BEST.items(), factors, strict=True)}
    assert fit(free=guess).values == pytest.approx(BEST, rel=2e-5)


def test_gaps_and_empty_cells_are_not_zeros():
    data = pd.DataFrame({"day": pd.date_range("2024-02-20", periods=20), "cases": CASES})
    data.loc[4, "cases"], kept = np.nan, ~np.isin(np.arange(20), [4, 9, 10])
    found = fit(data.drop([9, 10]))
    expected = stats.poisson.logpmf(CASES, means(found.values)[0])[kept].sum()
    assert found.log_likelihood == pytest.approx(expected, abs=1e-3)
    assert found.predicted["time"].tolist() == TIMES[kept].tolist()
    assert eg.plot.fit(found).get_xlabel() == "days since 2024-02-19"


def test_negative_binomial_errors_and_their_dispersion():
    counts = stats.nbinom.rvs(4, 4 / (4 + means(BEST, nodes=1e4)[0]), random_state=1)
    with pytest.warns(eg.EqgenWarning, match="times as much about this fit as Poisson"):
        fit({"time": TIMES, "cases": counts}, nodes=1e4)
    found = fit({"time": TIMES, "cases": counts}, nodes=1e4, errors="negative_binomial")

    def loss(logs, held=None):
        beta, gamma, k = np.exp([*logs, *([] if held is None else [np.log(held)])])
        mean = means({"beta": beta, "gamma": gamma}, nodes=1e4)[0]
        return -stats.nbinom.logpmf(counts, k, k / (k + mean)).sum()

    logs, search = np.log([*found.values.values()]), {"method": "Nelder-Mead"}
    assert list(found.values) == ["beta", "gamma", "cases_dispersion"]
    assert -loss(logs) == pytest.approx(found.log_likelihood, abs=1e-4)
    assert all(loss(logs + step) > loss(logs) for step in np.r_[np.eye(3), -np.eye(3)] / 300)
    profile = optimize.minimize(loss, logs[:2], (found.intervals["cases_dispersion"][0],), **search)
    assert profile.fun - loss(logs) == pytest.approx(1.9207, abs=5e-3)


def test_normal_errors_have_the_textbook_interval_for_their_size():
    noisy = means(BEST)[1] + np.random.default_rng(0).normal(0, 5, 20)
    found = fit({"time": TIMES, "ill": noisy}, observe={"ill": "I"}, errors="normal")
    mean, size = means(found.parameters)[1], found.values["ill_sd"]
    assert size == pytest.approx(np.sqrt(np.mean((noisy - mean) ** 2)), rel=1e-5)
    assert found.log_likelihood == pytest.approx(
        stats.norm.logpdf(noisy, mean, size).sum(), abs=1e-4
    )
    ratios = np.divide(found.intervals["ill_sd"], size)
    np.testing.assert_allclose(20 * (2 * np.log(ratios) + ratios**-2 - 1), 3.8415, atol=0.01)
    band = found.predicted
    assert np.mean((band["low"] < noisy) & (noisy < band["high"])) >= 0.95


@slow
@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_two_columns_a_reported_fraction_and_a_free_initial_share(factor):
    truth = {**BEST, "I": 0.003, "seen": 0.3}
    cases, ill = means(BEST, eg.Start(eg.Poisson(10), {"I": 0.003}, rest="S"), 1e6)
    found = fit(
        {"time": TIMES, "cases": np.round(0.3 * cases), "in_bed": np.round(ill / 10)},
        observe={"cases": ("S", "I", "seen"), "in_bed": ("I", 0.1)},
        nodes=1e6,
        free={name: x * factor ** (-1) ** i for i, (name, x) in enumerate(truth.items())},
    )
    assert found.values == pytest.approx(truth, rel=2e-3)
    assert all(low < truth[name] < high for name, (low, high) in found.intervals.items())
    assert found.start.shares["I"] == found.values["I"]


@slow
def test_an_output_edges_and_a_parameter_in_the_start():
    p, ill = eg.Parameter("p", 0.1, (0, 1)), eg.population.share("I")
    system = eg.derive(sis.extend("squared", outputs={"pairs": ill**2}), "pa")
    truth = eg.solve(
        system, eg.Start(eg.Poisson(5), {"I": 0.04}), until=5, times=range(1, 6), rtol=1e-7
    )
    data = {
        "t": range(1, 6),
        "pairs": truth.trajectory["pairs"],
        "edges": 2.5 * truth.trajectory["S-I"],
    }
    with pytest.warns(eg.EqgenWarning, match=r"With nodes=1, edges .* is 2\.\d+ times the share"):
        found = eg.fit(
            system,
            eg.Start(eg.Poisson(4), {"I": p**2}),
            data,
            observe={"pairs": "pairs", "edges": "I-S"},
            nodes=1,
            free={p: 0.3, "mean_degree": 4},
            parameters={"pairs_sd": 0.01, "edges_sd": 0.01},
            errors="normal",
        )
    assert found.values == pytest.approx({"p": 0.2, "mean_degree": 5}, rel=1e-4)
    slope = jax.grad(lambda k: found.log_likelihood_at({"mean_degree": k}))(5.01)
    assert slope < 0 and found.intervals["mean_degree"][1] < 5.1


def test_a_bound_is_respected():
    with pytest.warns(eg.EqgenWarning, match="as Poisson counts would"):
        found = fit(
            {"time": TIMES, "cases": np.multiply(CASES, 2)},
            observe={"cases": ("S", "I", "seen")},
            free={"beta": 0.1, "seen": 0.5},
            parameters={"gamma": 0.5},
        )
    assert found.converged and found.values["seen"] == pytest.approx(1, abs=1e-6)
    assert 0.9 < found.intervals["seen"][0] < found.intervals["seen"][1] == 1


def test_what_the_data_cannot_tell_apart_is_open_and_named():
    with pytest.warns(eg.EqgenWarning, match="cannot tell beta and mean_degree apart"):
        found = fit(closure="mf", free={"beta": 0.1, "gamma": 0.5, "mean_degree": 10})
    assert found.intervals["beta"] == found.intervals["mean_degree"] == (0, np.inf)
    assert 0.3 < found.intervals["gamma"][0] < found.intervals["gamma"][1] < 0.8


def test_a_curve_that_misses_the_data_is_said_however_wide_the_errors():
    data = {"time": TIMES, "cases": np.cumsum(CASES)}
    with pytest.warns(eg.EqgenWarning, match="'cases' stays above or below the fit"):
        found = fit(data, free={"beta": 0.1}, errors="negative_binomial")
    assert str(found).endswith("with initial_I = 0.01, gamma = 1")


@slow
def test_two_fractions_of_which_only_the_product_counts():
    covered, working = (eg.Parameter(name, 0.3, (0, 1)) for name in ("covered", "working"))
    start = eg.Start(eg.Poisson(10), {"I": 0.01, "R": covered * working}, rest="S")
    data = {"time": TIMES, "cases": np.rint(means(BEST, start)[0])}
    with pytest.warns(eg.EqgenWarning, match="cannot tell covered and working apart"):
        fit(data, start=start, free={"covered": 0.4, "working": 0.4}, parameters=BEST)


def test_cases_long_after_the_model_s_epidemic_leave_the_likelihood_smooth():
    data = {"time": np.arange(1, 101), "cases": 5 * CASES}
    with pytest.warns(eg.EqgenWarning, match="The data scatter"):
        assert fit(data, free={"beta": 0.1}, parameters={"gamma": 2}).converged


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("eqgen.fitting.likelihood._MOST_SOLVES", 1)
    monkeypatch.setattr("eqgen.fitting.fit._MOST_RESTARTS", 1)
    with pytest.warns(eg.EqgenWarning, match="did not converge"):
        found = fit()
    assert not found.converged and "not converged" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": {"time": [1, 2], "cases": [3, -4]}}, r"row 1 \(time 2\), 'cases' is -4"),
        ({"observe": {"case": "I"}}, "Did you mean 'cases'"),
        ({"observe": {"cases": ("S", "R")}}, "No rule of sir changes S to R"),
        ({"observe": {"cases": ("S", "I", "seen")}}, "fraction 'seen' has no value"),
        ({"observe": {"cases": ("S", "I", 2)}}, "fraction of 'cases' is 2"),
        ({"observe": {"cases": ()}}, "Observe 'cases' as a share"),
        ({"observe": ["cases"]}, "Give observe as"),
        ({"free": {}}, "Nothing in the model is free"),
        ({"free": {"bta": 1}}, "Did you mean 'beta'"),
        ({"free": {"beta": 0}}, "lies on its lower bound"),
        ({"free": {"I": 2}}, "guess for I is 2"),
        ({"start": eg.Start(eg.Poisson(10), {"S": 1})}, "expects nothing in the column 'cases'"),
        ({"observe": {"cases": "S:I"}}, r"Write the flow 'S:I' as \('S', 'I'\)"),
        ({"free": {"I": 0.6, "R": 0.6}}, "At the guess: The initial shares sum to 1.2"),
        ({"nodes": None}, "size of the population"),
        ({"errors": "gamma"}, "Choose from: poisson"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(eg.EqgenError, match=message):
        fit(**options)


def test_a_flow_before_the_start_is_left_out_with_a_warning():
    with pytest.warns(eg.EqgenWarning, match="begins before time 0"):
        found = fit({"time": range(21), "cases": [10, *CASES]})
    assert found.values == pytest.approx(BEST, rel=2e-5)


def test_the_command(capsys, tmp_path):
    rows = (f"{day:02}.01.2024;{count}" for day, count in enumerate(CASES, 1))
    (tmp_path / "a.csv").write_text("\n".join(["An outbreak", "Date;Cases", *rows]))
    command = "--closure pa --network poisson:10 --init I=0.01 --nodes 1000 --observe cases=S:I:1"
    command = ["fit", "sir", str(tmp_path / "a.csv"), *command.split(), "--free", "beta=0.2"]
    assert main([*command, "--free", "gamma=1", "--json", "--plot", str(tmp_path / "a.png")]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["values"] == pytest.approx(BEST, rel=2e-5) and "warning" not in err
    assert (tmp_path / "a.png").exists()
    assert main([*command, "--observe", "deaths"]) == 2
    assert "Write --observe COLUMN=FROM:TO" in capsys.readouterr().err
