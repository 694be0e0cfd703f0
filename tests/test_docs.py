"""The manual: its generated pages are fresh, its links lead somewhere, and its examples run."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import eqgen as eg
from docs import examples
from docs.generate import pages
from docs.reference import explained
from eqgen.cli import main
from tests.handwritten.partner_switching import Conserving

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def having(language, by_default=lambda page: False):
    return [
        pytest.param(page, id=name_of(page), marks=[] if by_default(page) else [pytest.mark.slow])
        for page in PAGES
        if blocks(page, language)
    ]


def test_generated_pages_are_fresh():
    written = pages()
    stale = [
        name_of(p) for p, text in written.items() if not p.exists() or p.read_text("utf-8") != text
    ]
    assert not stale, "Run: python -m docs.generate"
    assert set((ROOT / "docs" / "catalogue").iterdir()) <= set(written)


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
        for target in re.findall(r"\]\((?!http)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{name_of(page)} links to {target}"


def assert_alike(fresh, saved):
    """The same words. A number's last digits depend on the processor and the libraries."""
    number = r"[ ]*-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
    hint = "Run: python -m docs.generate all"
    assert re.sub(number, "#", fresh) == re.sub(number, "#", saved), hint
    # A steady state is noticed at the end of a step, and rounding can decide which.
    fresh, saved = (re.sub(f"steady state by t ={number}", "", text) for text in (fresh, saved))
    new, old = ([*map(float, re.findall(number, text))] for text in (fresh, saved))
    assert new == pytest.approx(old, rel=0.01, abs=2e-4), hint


def is_quick(page):
    return page.name in ("README.md", "declaring.md") or page.parent.name == "catalogue"


@pytest.mark.parametrize("page", having("python", by_default=is_quick))
def test_python_examples_run_and_their_output_is_fresh(page):
    text, figures = examples.run(page)
    if page in examples.GUIDES:
        assert_alike(text, page.read_text(encoding="utf-8"))
        for path, figure in figures.items():
            assert_alike(examples.outline(figure), examples.saved_outline(path))


def test_the_reference_refuses_to_leave_an_argument_unexplained():
    with pytest.raises(ValueError, match="explains"):
        explained("f", "Does it.\n\nArguments:\n    x: The first.", {"x", "y"})


def without_plot(line):
    return re.sub(r" --plot \S+", "", line)


# Clusters and the reproduction have tests of their own. A second figure needs no second run.
COMMANDS = {
    without_plot(line): line
    for page in PAGES
    for line in "".join(blocks(page, "sh")).splitlines()
    if line.startswith("eqgen ") and not re.search("--scheduler|reproduce", line)
}


def prints(*expected):
    """Each is a pattern that a number follows, that number's value, and the error allowed."""

    def check(out):
        for before, value, error in expected:
            found = re.search(before + r"(-?[\d.]+)", out, re.M)
            assert found and float(found[1]) == pytest.approx(value, abs=error), f"{before}\n{out}"

    return check


def shows(*texts):
    def check(out):
        assert all(text in out for text in texts), out

    return check


def check_sweep_of_the_game(out):
    grid = eg.load_sweep("grid.nc")
    assert (grid["status"] == "steady").all() and grid["C"].shape == (6, 6)
    np.testing.assert_allclose(grid["C"].sel(w=0), 0.5, atol=1e-6)  # nobody changes strategy
    # At w = 0.2, cooperation collapses at u = 0.3065.
    below, past = grid["C"].sel(u=[0.2, 0.4], w=0.2, method="nearest").values
    assert below > 0.8 and past < 1e-3


def check_sweep_of_sis(out):
    """Under pa at mean degree 4, an endemic state has S² + 3 S = gamma / beta."""
    grid = eg.load_sweep("grid.nc")
    S = np.minimum((np.sqrt(9 + 4 * grid["gamma"] / grid["beta"]) - 3) / 2, 1)
    assert grid["S"].shape == (4, 2) and abs(grid["S"] - S).max() < 1e-4


def check_validation_of_sis(out):
    report = json.loads(out)
    pa, ame = (report["closures"][name]["final"]["I"] for name in ("pa", "ame"))
    assert pa == pytest.approx(1 - (np.sqrt(9 + 4 / 0.6) - 3) / 2, abs=1e-3)
    simulation = report["simulation"]
    assert ame == pytest.approx(simulation["final"]["I"], abs=4 * simulation["stderr"]["I"])


def check_exported_game(out):
    names = {}
    exec(Path("equations.py").read_text("utf-8"), names)
    n, X = names["classes"](names["DEGREES"], 2), np.tril(np.full((2, 51, 51), 1 / 2652))
    place, values = (slice(None), n.sum(1), n[:, 1]), {"u": 0.2, "w": 0.3, "alpha": 1}
    expected = Conserving(50, **values, dd=False)(0.0, X.ravel()).reshape(X.shape)[place]
    found = names["rhs"](0.0, X[place].ravel(), values)
    np.testing.assert_allclose(found, expected.ravel(), rtol=0, atol=1e-10)


def two_layers(passed):
    """The final size of SIR on Regular(3) and Poisson(6), by percolation."""
    home = work = 0.0  # the chances that a neighbour is infected by others
    for _ in range(500):
        spared = 0.99 * (1 - passed * home) ** 2 * np.exp(-6 * passed * work)
        home, work = 1 - spared, 1 - spared * (1 - passed * home)
    return work


# The values are from tests/reference, the tables of docs/closures.md, or a formula.
BRANCHES = prints(("fold at beta = ", 1.28496, 1e-4), ("branch at beta = ", (5 + 1) / 4, 1e-4))
CHECKS = {
    "models": shows(*eg.models.__all__),
    "equations cd_switching --format latex": shows(r"\frac{dC_{k,l}}{dt}", r"\frac{dD_{k,l}}{dt}"),
    "equations cd_switching --kmax 50 --format numpy > equations.py": check_exported_game,
    "equations sis --closure pa --format latex": shows(
        r"\frac{dN_{I}}{dt} &= \beta\,N_{SI} - \gamma\,N_{I}"
    ),
    "solve cd_switching --set u=0.2 --set w=0.1 --json": prints(('"C": ', 0.7234, 2e-4)),
    "solve sis --set beta=0.4 --network regular:6 --init I=0.01": prints(("^  I +", 0.544, 2e-4)),
    "solve sir --closure degree-pa --network home=regular:3 --network work=poisson:6 "
    "--set beta=0.2 --init I=0.01": prints(("^  R +", two_layers(passed=1 / 6), 1e-4)),
    "solve sis --network poisson:5 --init I=0.1 --set beta=0.4 --until 3 --nodes 2000": prints(
        (r"^  I +[\d.]+ ± ", 0.943 / np.sqrt(2000), 2e-5)
    ),
    "solve sir --closure clique --network home=cliques:4 --network out=poisson:2 --set beta=0.5 "
    "--init I=0.01": prints(("^  R +", 0.553387, 1e-4)),
    "simulate cd_switching --set u=0.2 --nodes 1000 --runs 20": prints(("^  C +", 0.7206, 0.014)),
    "validate cd_switching": prints(
        ("^  simulation +", 0.7206, 0.01),
        ("^  pa +", 0.8094, 2e-4),
        ("^  ame +", 0.7234, 2e-4),
        ("^  covariance +", 0.719, 1e-3),
    ),
    "validate cd_switching --closure ame": prints(
        ("^  simulation +", 0.7206, 0.01), ("^  ame +", 0.7234, 2e-4)
    ),
    "validate sis --until 20 --closure pa --closure ame --json": check_validation_of_sis,
    "transition cd_switching --set w=0.3 --vary u=0:1 --observe C": prints(
        ("jump at u = ", 0.2092, 2e-4)
    ),
    "transition cd_switching --closure pa --no-partner --set w=0.3 --vary u=0:1 --observe C "
    "--json": prints(('"critical": ', 0.1225, 2e-4)),
    "transition cd_switching --closure pa --no-partner --vary u=0:1 --across w=0.1:1": prints(
        (r"^ +0\.1 +", 0.398, 2e-3), ("^ +1 +", 0.034, 2e-3)
    ),
    "transition sis --closure pa --vary beta=0:1 --observe I": prints(
        ("onset at beta = ", 1 / 4, 2e-4), ("dbeta/dgamma = ", 1 / 4, 1e-3)
    ),
    "fit sir cases.csv --closure pa --network poisson:8 --set gamma=0.14 --observe cases=S:I:0.25 "
    "--nodes 100000 --free beta=0.05 --free I=0.0005 --errors negative_binomial": prints(
        ("^  beta +", 0.03, 1e-3)  # that of the simulation which made the table
    ),
    "branches adaptive_sis --closure pa --set w=5 --vary beta=0:3 --observe I": BRANCHES,
    "sweep cd_switching --vary u=0:1:6 --vary w=0:1:6 --out grid.nc": check_sweep_of_the_game,
    "sweep sis --closure pa --vary beta=0.1:1:4 --vary gamma=0.5,1 --out grid.nc": (
        check_sweep_of_sis
    ),
}


def test_every_command_example_has_its_check():
    assert {command.removeprefix("eqgen ") for command in COMMANDS} == set(CHECKS)


@pytest.mark.slow
@pytest.mark.parametrize("command", CHECKS)
def test_command_examples_give_the_right_values(command, tmp_path, monkeypatch, capsys):
    """In this process, which has compiled much already, unless the line needs a shell."""
    line = COMMANDS[f"eqgen {command}"]
    monkeypatch.chdir(tmp_path)
    exec(blocks(ROOT / "docs" / "outbreak.md", "python")[0], {})  # writes cases.csv
    if ">" in line:
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        subprocess.run(line, shell=True, check=True)
    else:
        assert main(shlex.split(line)[1:]) == 0, capsys.readouterr().err
    CHECKS[command](capsys.readouterr().out)
    for figure in re.findall(r"--plot (\S+)", line):
        with Image.open(figure) as image:
            assert np.asarray(image).std() > 0
