"""The package's shape: what it installs, and which way its imports run."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import eqgen as eg
from eqgen.closures import CLOSURES

ROOT = Path(__file__).parent.parent
LAYERS = [
    "networks",
    "declare",
    "closures",
    "render",
    "codegen",
    "integrator",
    "systems",
    "steady",
    "solving",
    "analysis",
    "fitting",
    "sweeps",
    "plot",
    "models",
    "sim",
    "reproduction",
    "cli",
]

OUTSIDE = ("models", "sim")  # beside eqgen/ in a checkout


def folder_of(layer):
    return ROOT / layer if layer in OUTSIDE else ROOT / "eqgen" / layer


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(("eqgen",) * (parts[0] in OUTSIDE) + parts).removesuffix(".__init__")


FILES = {module_name(f): f for top in ("eqgen", *OUTSIDE) for f in (ROOT / top).rglob("*.py")}


def imported_modules(file):
    """Wherever the import stands: also in a function, or under TYPE_CHECKING."""
    found = set()
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found


def imported_layers(file):
    modules = imported_modules(file) & set(FILES) - {"eqgen"}
    return {name.split(".")[1] for name in modules} & set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    for file in folder_of(layer).rglob("*.py"):
        assert imported_layers(file) <= allowed, file


def test_only_users_of_the_public_names_import_the_root():
    users = [["models"], ["reproduction"], ["cli"]]
    importers = [name for name, file in FILES.items() if "eqgen" in imported_modules(file)]
    assert not [name for name in importers if name.split(".")[1:2] not in users]


def test_no_modules_import_each_other_in_a_circle():
    # The root loads nothing until it is asked to, and the test above guards it.
    graph = nx.DiGraph(
        {name: [*imported_modules(file) - {"eqgen"}] for name, file in FILES.items()}
    )
    assert not [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_only_closures_know_each_other():
    """The rest reads their traits."""
    own = {closure.__module__ for closure in CLOSURES.values()}
    for name, file in FILES.items():
        assert name.startswith("eqgen.closures") or not imported_modules(file) & own, name


def test_one_module_holds_the_private_names_of_numba():
    private = re.compile(r"llvmlite|numba\.(core|np)\b|\b_nrt\b|\bintrinsic\b")
    users = [name for name, file in FILES.items() if private.search(file.read_text("utf-8"))]
    assert users == ["eqgen.sim.engine.numba_internals"]


def test_the_simulator_shares_nothing_with_the_closures():
    for file in set(folder_of("sim").rglob("*.py")) - {folder_of("sim") / "validate.py"}:
        assert imported_layers(file) <= {"networks", "declare", "sweeps", "sim"}, file


def test_an_underscore_means_that_a_name_stays_in_its_file():
    protocols = {
        "_replace",
        "_getframe",
        "_fields",
        "_getvalue",
        "_exit",
        "_bootstrap",
        "_eval_evalf",
        "_repr_latex_",
        "_print",
    }  # of other libraries
    for file in FILES.values():
        text = file.read_text(encoding="utf-8")
        own = {*re.findall(r"(?m)(?:def |self\.|^ +)(_\w+)", text), *protocols}
        own |= {"_src"} if file.name == "jax_internals.py" else set()
        used = set(re.findall(r"(?<!super\(\))\.(_[a-z]\w*)", text))
        imported = {
            alias.name
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
            if re.match("_[a-zA-Z]", alias.name)
        }
        assert used <= own and not imported, file


def test_every_public_name_resolves():
    assert all(getattr(eg, name) is not None for name in dir(eg))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_outside_the_checkout(tmp_path, source):
    clone, target = tmp_path / "clone", tmp_path / "installed"
    subprocess.run(["git", "clone", "-q", ROOT, clone], check=True)
    for folder in ("eqgen/new", "sim/engine/new"):  # a new subpackage needs no entry anywhere
        (clone / folder).mkdir()
        (clone / folder / "__init__.py").touch()
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run([*git, "add", "."], check=True)
    subprocess.run([*git, "commit", "-qm", "Add subpackages"], check=True)
    sources = {f.relative_to(clone / "eqgen") for f in (clone / "eqgen").rglob("*.py")}
    sources |= {f.relative_to(clone) for top in OUTSIDE for f in (clone / top).rglob("*.py")}
    pip, what = [sys.executable, "-m", "pip", "-q"], f"git+{clone.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, clone], check=True)
        (what,) = tmp_path.glob(f"eqgen-{eg.__version__}-*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", target, what], check=True)
    shutil.rmtree(clone)
    assert {path.name for path in target.iterdir() if "." not in path.name} == {"eqgen", "bin"}
    assert {f.relative_to(target / "eqgen") for f in (target / "eqgen").rglob("*.py")} == sources
    run = subprocess.run(
        [sys.executable, target / "bin" / "eqgen", "solve", "cd_switching", "--json"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(target), "XLA_FLAGS": ""},  # as users compile
        capture_output=True,
        check=True,
    )
    assert json.loads(run.stdout)["final"]["C"] == pytest.approx(0.7234, abs=2e-4)
