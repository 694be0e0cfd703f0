"""Results by node: `--nodes-out`."""

from __future__ import annotations

import argparse
import csv
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eqgen.errors import EqgenError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet leaves words and short whole numbers alone. It may take all else for a formula, a
# date, a truth value or another number: =A1, 3-4, MARCH1, TRUE, 007, 1e5.
_STAYS = re.compile(
    r"(?!(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d[\W\d]*)$)"
    r"[^\W\d].*|0|[1-9]\d{0,10}",
    re.I,
)


def add_nodes_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--nodes-out", type=_path, metavar="FILE", help="save a CSV table with a row for each node"
    )


def _path(text: str) -> Path:
    """Checked while parsing, so that no long run ends in a table that cannot be saved."""
    path = Path(text)
    if path.suffix.lower() != ".csv":
        raise argparse.ArgumentTypeError(f"end {text!r} in .csv")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {str(path.parent)!r} does not exist")
    return path


def check_nodes_out(args: argparse.Namespace, start: Any, closure: str | None = None) -> None:
    """Before the work. The simulator has no closure."""
    from eqgen.closures import closure_named
    from eqgen.networks.start import graph_in

    if args.nodes_out is None:
        return
    if graph_in(start) is None:
        raise EqgenError("--nodes-out goes with --network FILE.")
    if closure and not closure_named(closure).traits.is_on_graph:
        raise EqgenError("--nodes-out goes with --closure graph-pa, which follows single nodes.")
    given = (x for text in (*args.network, args.groups or "") for x in re.split("[=:]", text))
    for text in (*args.network, *given):
        if args.nodes_out.exists() and Path(text).is_file() and args.nodes_out.samefile(text):
            raise EqgenError(f"--nodes-out would overwrite the input {text}. Give another name.")


def save_nodes(table: pd.DataFrame, path: Path) -> None:
    """An apostrophe before a name keeps it text."""
    text = io.StringIO()
    rows = zip(map(_as_text, table.index), *table.to_numpy().T.tolist(), strict=True)
    csv.writer(text).writerows([["node", *map(_as_text, table.columns)], *rows])
    path.write_text(text.getvalue(), encoding="utf-8-sig", newline="")  # as Excel needs it


def _as_text(name: object) -> str:
    return text if _STAYS.fullmatch(text := str(name)) else f"'{text}"
