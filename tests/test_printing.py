"""Equations as text and LaTeX, and as exported source."""

import inspect
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import eqgen as eg
from eqgen import me, other
from eqgen.models import cd_switching, dd_switching, sir
from eqgen.systems.system import closed_of
from tests.exported import Exported

AWKWARD = [
    "S",
    "I",
    "E",
    "N",
    "k",
    "l",
    "t",
    "gamma",
    "lambda",
    "β",
    "c",
    "xp",
    "a b",
    "x_$%\\{é",
    "'\"\\n#",
    "0",
]


def awkward_model(states, names):
    a, b, c = (
        eg.Parameter(name, default=value)
        for name, value in zip(names, (0.3, 0.7, 1.1), strict=True)
    )
    x, y = states
    rules = [
        eg.Contact(x, y, becomes=y, rate=a * eg.fermi(b * other.payoff - me.neighbors(x))),
        eg.Flip(y, becomes=x, rate=b**2),
        eg.Rewire(x, y, rate=c, to=x),
    ]
    return eg.Model(f"{x} {y}", states, rules, payoff={s: {x: c, y: 1} for s in states})


def awkward_models():
    names = AWKWARD + AWKWARD[:3]
    return [awkward_model(names[i : i + 2], names[i : i + 3]) for i in range(0, len(AWKWARD), 2)]


def test_two_states_print_in_the_papers_notation():
    text = str(eg.derive(dd_switching, "ame-lee2018"))
    assert "(1 - w)*N_C*((l + 1)*C[k,l+1] - l*C[k,l])" in text
    assert "(1 - w)/2*((l + 1)*D[k+1,l+1] - l*D[k,l])" in text
    assert text.count("sum[k,l](l*C[k,l])") == 1


def test_more_states_print_shifts_as_unit_vectors():
    assert "gamma*((n_I + 1)*S[n+e_I-e_R] - n_I*S[n])" in str(eg.derive(sir))


def test_the_terms_of_one_rule():
    system = eg.derive(cd_switching)
    text = system.terms(cd_switching.rules[2]).text()
    assert text == system.terms(3).text()
    assert "(1 - w)*E_CD" in text
    assert "fermi" not in text
    with pytest.raises(eg.EqgenError, match="from 1 to 3"):
        system.terms(4)


def test_the_equation_of_one_class():
    system = eg.derive(cd_switching, kmax=5)
    text = system.equation("C", k=3, l=1).text()
    assert text == system.equation("C", neighbors={"C": 2, "D": 1}).text()
    assert "(1 - w)*N_C*(2*C[3,2] - C[3,1])" in text
    assert "(1 - w)*E_CD*(C[2,1] - C[3,1])" in text
    assert "dC[0,0]/dt = -(1 - w)*E_CD*C[0,0]\n" in system.equation("C", k=0, l=0).text()
    assert "D[6" not in system.equation("D", k=5, l=0).text()


@pytest.mark.parametrize(
    ("closure", "arguments", "message"),
    [
        ("ame", {"k": 1, "l": 2}, "above k"),
        ("ame", {"k": 9, "l": 2}, "above kmax"),
        ("ame", {"k": 3}, "k and l"),
        ("pa", {"k": 3, "l": 1}, "no classes"),
    ],
)
def test_a_class_that_does_not_exist(closure, arguments, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.derive(cd_switching, closure, kmax=5, partner=False).equation("C", **arguments)


def test_a_notebook_gets_mathematics():
    shown = eg.derive(cd_switching)._repr_latex_()
    assert shown.startswith("$$")
    assert r"\frac{dC_{k,l}}{dt}" in shown


@pytest.mark.parametrize("closure", ["pa", "ame", "covariance", "link"])
def test_no_name_changes_the_equations(closure):
    plain = Exported(
        eg.derive(awkward_model(["A", "B"], ["p", "q", "r"]), closure, kmax=3, partner=False)
    )
    y = np.random.default_rng(0).random(plain.size)
    for model in awkward_models()[:: 1 if closure in ("pa", "ame") else 4]:
        system = eg.derive(model, closure, kmax=3, partner=False)
        np.testing.assert_allclose(Exported(system).rhs(y), plain.rhs(y), rtol=1e-12, atol=1e-12)
        assert system.source().isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore:The closure pa is a poor fit")
def test_latex_compiles(tmp_path):
    systems = [eg.derive(model) for model in awkward_models()]
    systems += [
        eg.derive(getattr(eg.models, name), "clique" if name in vars(eg.models.cliques) else "ame")
        for name in eg.models.__all__
    ]
    systems += [
        eg.derive(eg.models.majority_vote, name) for name in ("mf", "pa", "degree-pa", "link")
    ]
    systems += [eg.derive(model, "covariance") for model in (cd_switching, eg.models.sir)]
    body = "\n".join(system.equations.latex() for system in systems)
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True
    )
    assert run.returncode == 0, run.stdout[-800:]


@pytest.mark.parametrize(
    ("backend", "absent"), [("numpy", ["eqgen", "jax", "scipy"]), ("jax", ["eqgen"])]
)
def test_an_exported_file_runs_without_eqgen(tmp_path, backend, absent):
    system = eg.derive(dd_switching, kmax=6)
    y = np.random.default_rng(1).random(56)
    np.save(tmp_path / "y.npy", y)
    (tmp_path / "equations.py").write_text(system.source(backend))
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
        "import numpy, equations\n"
        "numpy.save('dy', equations.rhs(0, numpy.load('y.npy'), {'u': 0.4}))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = Exported(system, {"u": 0.4}).rhs(y)
    np.testing.assert_allclose(np.load(tmp_path / "dy.npy"), expected, rtol=1e-12, atol=1e-12)


def test_what_is_printed_is_what_runs():
    system = eg.derive(cd_switching, kmax=6)
    assert inspect.getsource(closed_of(system).program.module.rates) in system.source("jax")


@pytest.mark.parametrize("closure", ["ame", "covariance", "link"])
def test_every_numbered_variable_in_exported_source_says_what_it_holds(closure):
    source = eg.derive(cd_switching, closure, kmax=5).source("numpy")
    numbered = re.findall(r"(?m)^ +(?:c\.)?[a-z_]+\d+ = .*", source)
    assert numbered and all("  # " in line for line in numbered)
