"""Sweeps of the equations and of the simulator."""

import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import eqgen as eg
from eqgen import sim
from eqgen.cli import main
from eqgen.models import dd_switching, sir, sis
from eqgen.sweeps.engine import run_sweep
from eqgen.sweeps.grid import checked_grid
from eqgen.sweeps.table import Point


@pytest.fixture(scope="module")
def system():
    return eg.derive(sis, "pa")


def test_every_point_is_the_solve_at_its_settings(system):
    vary = {"beta": [0.9, 0.5], "I": [0.1, 0.2, 0.3], "mean_degree": [3, 6]}
    grid = eg.sweep(system, parameters={"gamma": 0.7}, vary=vary, until=1, workers=2)
    assert grid["I"].dims == ("beta", "initial_I", "mean_degree")
    assert (grid["status"] == "until").all()
    for (beta, seed, degree), row in grid.to_dataframe().iterrows():
        start = eg.Start(eg.Poisson(degree), {"I": seed})
        result = eg.solve(system, start, {"beta": beta, "gamma": 0.7}, until=1)
        assert {name: row[name] for name in sis.shares} == result.final


@pytest.mark.slow
def test_mean_field_gives_node_shares_alone():
    grid = eg.sweep(eg.derive(sis, "mf"), vary={sis.parameters["beta"]: np.array([0.5, 1])})
    assert list(grid) == ["S", "I", "status", "message"]
    np.testing.assert_allclose(grid["I"], [1 - 1 / 2, 1 - 1 / 4], atol=1e-4)


def test_each_problem_of_a_solve_shows_in_its_point(system, monkeypatch):
    outcomes = [
        ("steady", {}),
        ("steady", {"edges": "Lost."}),
        ("unsettled", {"kmax": "Small.", "unsettled": "Slow."}),
        ("failed", {"failed": "Overflow."}),
    ]

    def solve(system, start, parameters, until):
        status, problems = outcomes[int(parameters["beta"])]
        final = dict.fromkeys(sis.shares, 0.5)
        return SimpleNamespace(status=status, problems=problems, final=final)

    monkeypatch.setattr("eqgen.sweeps.sweep.solve_quietly", solve)
    with pytest.warns(eg.EqgenWarning, match="3 of 4 points") as caught:
        grid = eg.sweep(system, vary={"beta": range(4)})
    assert len(caught) == 1
    assert grid["status"].values.tolist() == ["steady", "edges", "unsettled", "failed"]
    assert grid["message"].values.tolist() == ["", "Lost.", "Small. Slow.", "Overflow."]
    np.testing.assert_equal(grid["I"].values, [0.5, 0.5, 0.5, np.nan])


@pytest.mark.slow
def test_points_that_outgrow_kmax_say_so():
    system = eg.derive(dd_switching, "ame", kmax=14)
    start = eg.Start(eg.Poisson(3), {"D": 0.9})
    with pytest.warns(eg.EqgenWarning, match="2 of 3 points") as caught:
        grid = eg.sweep(system, start, vary={"w": [0, 0.001, 1]}, until=50)
    assert len(caught) == 1
    assert grid["status"].values.tolist() == ["kmax", "kmax", "until"]
    assert "kmax" in grid["message"].values[0]


def test_an_impossible_point_spoils_no_other():
    with pytest.warns(eg.EqgenWarning, match="failed .1., first at initial_I=0.6, initial_R=0.6"):
        grid = sim.sweep(sir, vary={"I": [0.6, 0.1], "R": [0.6, 0.1]}, nodes=50, runs=2)
    assert grid["status"].values.tolist() == [["failed", "steady"], ["steady", "steady"]]
    assert np.isnan(grid["S"]).values.tolist() == [[True, False], [False, False]]
    assert "sum to 1.2" in grid["message"].values[0, 0]


def test_an_unforeseen_error_spoils_no_other_point_and_is_tried_again(tmp_path):
    def evaluate(broken, case):
        parameters = case.values
        tried.append(parameters["beta"])
        if parameters["beta"] == broken:
            raise MemoryError("no room")
        return Point([parameters["beta"]], "steady")

    run = partial(
        run_sweep,
        grid=checked_grid(sis, None, None, {"beta": [1, 2, 3]}),
        method={"closure": "pa", "shares": ["I"]},
        out=tmp_path / "grid.nc",
        **dict.fromkeys(["workers", "scheduler", "progress"]),
    )
    tried = []
    with pytest.warns(eg.EqgenWarning, match="MemoryError: no room"):
        np.testing.assert_equal(run(partial(evaluate, 2))["I"].values, [1, np.nan, 3])
    tried = []
    assert run(partial(evaluate, None))["I"].values.tolist() == [1, 2, 3]
    assert tried == [2]


def test_if_every_point_fails_that_is_an_error_and_leaves_no_file(tmp_path):
    with pytest.raises(eg.EqgenError, match="Every point .* sum to 1.2"):
        sim.sweep(sir, vary={"I": [0.6, 0.7], "R": [0.6]}, out=tmp_path / "grid.nc")
    assert not list(tmp_path.iterdir())


def test_a_simulated_point_is_the_ensemble_at_its_settings():
    options = {"nodes": 100, "runs": 4, "seed": 7, "until": 2}
    grid = sim.sweep(sis, vary={"beta": [0.5, 1]}, **options)
    ensemble = sim.simulate(sis, parameters={"beta": 1}, **options)
    assert grid.attrs["seed"] == 7
    for name in sis.shares:
        assert grid[name].sel(beta=1) == ensemble.final[name]
        assert grid[f"{name}_stderr"].sel(beta=1) == ensemble.stderr[name]


def test_a_share_that_rounds_to_no_node_shows_in_the_status():
    with pytest.warns(eg.EqgenWarning):
        grid = sim.sweep(sir, vary={"I": [0, 0.001, 0.1]}, nodes=50, runs=2)
    assert grid["status"].values.tolist() == ["steady", "rounded", "steady"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {}}, "Give vary as a dict"),
        ({"vary": {"bta": [1]}}, "Did you mean 'beta'"),
        ({"vary": {"beta": 1}}, "as a list or an array"),
        ({"vary": {"beta": []}}, "as a list or an array"),
        ({"vary": {"beta": [1, -1]}}, "out of bounds"),
        ({"vary": {"beta": [1, np.nan]}}, "NaN"),
        ({"vary": {"beta": [1, 1.0]}}, "repeat"),
        ({"vary": {"I": [0.1], "initial_I": [0.2]}}, "varied twice"),
        ({"parameters": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"until": -1}, "until"),
        ({"workers": 0}, "workers"),
        ({"out": "grid.xlsx"}, "must end in .nc or .csv"),
        ({"start": eg.Start(eg.Regular(3), {"I": 0.1}), "vary": {"mean_degree": [2]}}, "Poisson"),
    ],
)
def test_bad_input_is_explained(system, options, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.sweep(system, **{"vary": {"beta": [1]}, **options})


def test_a_model_is_not_a_system():
    with pytest.raises(eg.EqgenError, match="derive"):
        eg.sweep(sis, vary={"beta": [1]})


def test_command_saves_plots_and_prints_json(system, tmp_path, capsys):
    out, figure = tmp_path / "grid.nc", tmp_path / "grid.png"
    command = "sweep sis --closure pa --vary beta=0.1:0.4:4 --vary gamma=1,2 --until 1 --json"
    assert main([*command.split(), "--out", str(out), "--plot", str(figure), "--progress"]) == 0
    printed = capsys.readouterr()
    vary = {"beta": [0.1, 0.2, 0.3, 0.4], "gamma": [1, 2]}
    expected = eg.sweep(system, vary=vary, until=1)
    xr.testing.assert_identical(eg.load_sweep(out), expected)
    report = json.loads(printed.out)
    assert report["vary"] == vary
    assert report["final"]["S-I"] == expected["S-I"].values.tolist()
    assert "/8" in printed.err
    assert figure.stat().st_size


def test_command_prints_a_table_of_simulations(capsys):
    command = "sweep sir --closure simulation --vary beta=0,1 --nodes 100 --runs 2"
    assert main(command.split()) == 0
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    first = dict(zip(header, rows[0], strict=True))
    assert (len(rows), first["R"], first["R_stderr"], first["status"]) == (2, "0.05", "0", "steady")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary beta=0:1", "LOW:HIGH:COUNT"),
        ("--vary beta=0:1:2.5", "whole number"),
        ("--vary beta=0:inf:3", "finite"),
        ("--vary beta=a,b", "not a number"),
        ("--vary beta=1 --vary beta=2", "varied twice"),
        ("--vary beta=1 --runs 3", "goes with --closure simulation"),
        ("--vary beta=1 --closure simulation --kmax 9", "does not go with --closure simulation"),
        ("--vary beta=1 --observe X", "Unknown share"),
        ("--vary beta=1,2 --vary gamma=1,2 --vary I=0,1 --plot a.png", "one or two settings"),
    ],
)
def test_command_explains_bad_options(options, message, capsys):
    assert main(["sweep", "sis", "--closure", "pa", *options.split()]) == 2
    assert message in capsys.readouterr().err
