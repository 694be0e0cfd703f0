"""The manual: its generated pages are fresh, its links lead somewhere, and its examples run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from docs import examples
from docs.generate import pages
from docs.reference import explained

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


@pytest.mark.parametrize("page", having("sh"))
def test_command_examples(page, tmp_path):
    """Installing, clusters and the reproduction have tests of their own."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("eqgen ") and not re.search("--scheduler|reproduce", line):
            run = subprocess.run(
                line,
                shell=True,
                cwd=tmp_path,
                env={**os.environ, "PATH": path},
                capture_output=True,
            )
            assert run.returncode == 0, f"{line}\n{run.stderr.decode()}"
