"""Run a guide's Python examples, and put what they print and draw below each."""

import contextlib
import io
import json
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import eqgen as eg

DOCS = Path(__file__).parent
EXAMPLE = re.compile(r"(?ms)^(```python\n(.*?)^```\n)(?:\n<!-- output -->.*?<!-- end -->\n)?")
GUIDES = [page for page in sorted(DOCS.glob("*.md")) if EXAMPLE.search(page.read_text("utf-8"))]


def run(guide: Path) -> tuple[str, dict[Path, Figure]]:
    """The page with fresh output, and its figures by where they belong."""
    names, figures = {}, {}

    def with_output(example: re.Match) -> str:
        printed, drawn = io.StringIO(), {}
        with (
            contextlib.redirect_stdout(printed),
            mock.patch.object(Figure, "savefig", lambda self, file: drawn.update({file: self})),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", eg.EqgenWarning)
            warnings.showwarning = lambda message, *_: print(f"EqgenWarning: {message}")
            exec(compile(example[2], guide.name, "exec"), names)
        parts = [f"```text\n{printed.getvalue()}```"] * bool(printed.getvalue())
        for file, figure in drawn.items():
            place = f"figures/{guide.stem}-{Path(file).stem}.png"
            figures[DOCS / place] = figure
            parts.append(f"![{file}]({place})")
        output = "\n\n".join(["\n<!-- output -->", *parts, "<!-- end -->\n"])
        return example[1] + output * bool(parts)

    mpl.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(with_output, guide.read_text("utf-8")), figures


def outline(figure: Figure) -> str:
    """What a figure shows, in words and numbers: pixels differ between versions of matplotlib."""
    parts = []
    for ax in figure.axes:
        series = [line.get_ydata() for line in ax.lines]
        series += [mesh.get_array() for mesh in ax.collections if mesh.get_array() is not None]
        finite = [np.ma.masked_invalid(np.array(y, float)).compressed() for y in series]
        ends = [np.round([y[0], y.min(), y.max(), y[-1]], 4).tolist() for y in finite if y.size]
        parts.append([ax.get_xlabel(), ax.get_ylabel(), ends])
    return json.dumps(parts)


def saved_outline(path: Path) -> str:
    with Image.open(path) as image:
        return image.info["Description"]


def refresh(guide: Path) -> None:
    text, figures = run(guide)
    guide.write_text(text, encoding="utf-8")
    for path, figure in figures.items():
        figure.savefig(path, dpi=110, metadata={"Description": outline(figure), "Software": None})
