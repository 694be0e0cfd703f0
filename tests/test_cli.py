"""The commands that derive and solve."""

import json
import subprocess
import sys

import pytest

from eqgen.cli import main

MINE = """\
import eqgen as eg
rate = eg.Parameter("λ", default=2)
decay = eg.Model("decay", ["on", "off"], [eg.Flip("on", becomes="off", rate=rate)])
"""


def run(capsys, command):
    code = main(command.split())
    return code, *capsys.readouterr()


def test_help_imports_nothing_heavy():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['jax', 'sympy', 'numpy', 'numba']))\n"
        "from eqgen.cli import main; main(['--help'])"
    )
    shown = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "transition" in shown.stdout


def test_the_main_job(capsys):
    code, out, err = run(capsys, "solve cd_switching")
    assert (code, err) == (0, "")
    assert "steady state" in out
    assert "C    0.7234" in out


def test_json_stands_alone_and_warnings_go_aside(capsys):
    _, out, err = run(capsys, "solve cd_switching --closure ame-lee2018 --set u=0.5 --json")
    report = json.loads(out)
    assert (report["status"], report["final"]["C"]) == ("steady", pytest.approx(0.54026, abs=2e-4))
    assert report["time"] > 0
    assert any(line.startswith("warning: ") for line in err.splitlines())  # after any progress


def test_a_users_own_model(capsys, tmp_path):
    (tmp_path / "mine.py").write_text(MINE, encoding="utf-8")
    options = f"--closure mf --init on=1 --set λ=0.5 --until 2 --json --plot {tmp_path}/a.png"
    report = json.loads(run(capsys, f"solve {tmp_path}/mine.py:decay {options}")[1])
    assert (report["status"], report["final"]["on"]) == ("until", pytest.approx(0.36788, abs=1e-4))
    assert (tmp_path / "a.png").stat().st_size > 1000


def test_models_and_equations(capsys):
    assert json.loads(run(capsys, "models --json")[1])["sis"]["states"] == ["S", "I"]
    assert "dC[k,l]/dt" in run(capsys, "equations cd_switching")[1]
    assert run(capsys, "equations sis --format latex --rule 2")[1].startswith(r"\begin{align*}")
    assert "rhs = make_rhs" in run(capsys, "equations sir --format numpy --kmax 5")[1]


def test_transition(capsys, tmp_path):
    command = "transition cd_switching --closure pa --vary u=0:1 --observe C --json"
    report = json.loads(run(capsys, f"{command} --plot {tmp_path}/a.png")[1])
    assert report["critical"] == pytest.approx(0.398, abs=1e-3)
    assert set(report["gradient"]) == {"w", "alpha"}
    curve = json.loads(run(capsys, f"{command} --across w=0.1:0.2 --plot {tmp_path}/b.png")[1])
    assert curve["critical"][0] == pytest.approx(0.398, abs=2e-3)
    assert len(list(tmp_path.iterdir())) == 2


def test_transition_from_the_simulator(capsys):
    command = (
        "transition cd_switching --closure simulation --set w=0.3 --vary u=0:1 --runs 60 --json"
    )
    low, high = json.loads(run(capsys, command)[1])["interval"]
    assert 0.19 < low < high < 0.27


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve cd_swiching", "Did you mean 'cd_switching'"),
        ("solve nowhere.py:m", "no file 'nowhere.py'"),
        ("solve sis --set beta", "NAME=VALUE"),
        ("solve sis --set beta=much", "not a number"),
        ("solve sis --set beta=nan", "NaN"),
        ("solve sis --init I=0.7 --init S=0.7", "sum to 1.4"),
        ("solve sis --network poisson", "poisson:MEAN"),
        ("solve sis --network edges.txt", "not a file that exists"),
        ("solve sis --closure lnk", "Did you mean 'link'"),
        ("solve sis --kmax 100000", "GB"),
        ("transition sis --vary beta=0:1:5", "NAME=LOW:HIGH"),
        ("transition sis --vary beta=0:1 --runs 5", "goes with --closure simulation"),
        ("transition sis --vary beta=0:1 --across gamma=1:2 --nodes 5", "not go with --across"),
    ],
)
def test_bad_input_gets_one_line(capsys, command, message):
    code, out, err = run(capsys, command)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_mistake_in_a_users_file_names_its_line(capsys, tmp_path):
    (tmp_path / "mine.py").write_text(
        MINE.replace('becomes="off"', 'becomes="of"'), encoding="utf-8"
    )
    assert "line 3: Unknown state 'of'" in run(capsys, f"equations {tmp_path}/mine.py")[2]


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("sweep sis --vary beta=0.5,1 --set beta=2", "--set beta has no effect"),
        ("transition sis --vary beta=0:1 --set beta=2", "--set beta has no effect"),
        ("sweep sis --vary I=0.1,0.2 --init I=0.3", "--init I has no effect"),
        ("solve sis --set beta=1 --set beta=2", "--set gives beta twice"),
        ("solve sis --init I=0.1 --init I=0.2", "--init gives I twice"),
        ("branches sis --vary gamma=1:2 --vary beta=0:1", "The command gives --vary twice"),
    ],
)
def test_an_option_that_has_no_effect_is_said(capsys, command, warning):
    assert main([*command.split(), "--closure", "pa"]) == 0
    assert f"warning: {warning}" in capsys.readouterr().err
