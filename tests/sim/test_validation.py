import json

import numpy as np
import pytest

import eqgen as eg
from eqgen.cli import main
from eqgen.models import cd_switching, sis
from eqgen.sim import simulate, validate


@pytest.mark.slow
def test_errors_are_differences_from_the_ensemble():
    validation = validate(cd_switching, closures=["pa"], partner=False, runs=10)
    ensemble, result = validation.ensemble, validation.results["pa"]
    assert ensemble.final == simulate(cd_switching, runs=10).final
    assert validation.final_error["pa"]["C"] == pytest.approx(
        0.8094 - ensemble.final["C"], abs=1e-3
    )
    gap = np.abs(result.trajectory["C-D"] - ensemble.trajectory["C-D"])
    assert validation.trajectory_error["pa"]["D-C"] == pytest.approx(gap.max())


def test_the_clock_is_the_equations_clock(tmp_path, capsys):
    # Independent flips are exact under any closure, so only sampling error is left.
    file = tmp_path / "decay.py"
    file.write_text(
        "import eqgen as eg\n"
        "model = eg.Model('decay', ['A', 'B'], [eg.Flip('A', becomes='B', rate=0.7)])\n"
    )
    options = f"--init A=1 --closure mf --until 2 --json --plot {tmp_path}/plot.png"
    assert main(["validate", str(file), *options.split()]) == 0
    report = json.loads(capsys.readouterr().out)
    simulation, mf = report["simulation"], report["closures"]["mf"]
    assert mf["final"]["A"] == pytest.approx(np.exp(-1.4), abs=1e-3)
    assert list(mf["final_error"]) == ["A", "B"]
    assert mf["final_error"]["A"] == pytest.approx(mf["final"]["A"] - simulation["final"]["A"])
    assert abs(mf["final_error"]["A"]) <= mf["trajectory_error"]["A"]
    assert mf["trajectory_error"]["A"] < 4 * simulation["trajectory_stderr"]["A"]
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_default_closures_on_a_static_network():
    validation = validate(sis, nodes=5000, runs=20, until=20, spread=False)
    assert list(validation.results) == ["pa", "degree-pa", "ame-lee2018", "ame", "covariance"]
    errors = {closure: error["I"] for closure, error in validation.trajectory_error.items()}
    assert errors["ame"] < 4 * validation.ensemble.trajectory_stderr["I"].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"closures": ["amee"]}, "Did you mean"), ({"closures": []}, "empty"), ({"kmax": 0}, "kmax")],
)
def test_bad_input(options, message):
    with pytest.raises(eg.EqgenError, match=message):
        validate(cd_switching, **options)


def test_a_closure_that_cannot_express_a_rule_is_shown_as_left_out():
    validation = validate(eg.models.imitation, closures="link", nodes=100, runs=2)
    assert not validation.results
    assert "link is left out" in repr(validation)


def test_the_simulate_command(capsys):
    command = "simulate cd_switching --set u=0.5 --nodes 200 --runs 3 --seed 7 --workers 1"
    assert main([*command.split(), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    ensemble = simulate(cd_switching, None, {"u": 0.5}, nodes=200, runs=3, seed=7)
    assert (report["final"], report["stderr"]) == (ensemble.final, ensemble.stderr)
    assert main(command.split()) == 0
    assert capsys.readouterr().out == f"{ensemble}\n"
    assert main(["simulate", "cd_switching", "--runs", "0"]) == 2
    assert "number of runs" in capsys.readouterr().err


@pytest.mark.slow
def test_a_regular_layer_beside_a_poisson_one_gets_the_regular_pa():
    model = eg.Model("layers", sis.states, sis.rules, edges=["home", "out"])
    start = eg.Start({"home": eg.Regular(2), "out": eg.Poisson(4)}, {"I": 0.1})
    found = validate(model, start, closures="pa", runs=2, until=1)
    assert found.results["pa"].system.regular
