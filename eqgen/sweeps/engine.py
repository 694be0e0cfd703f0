"""Run any method over a grid: in parallel, resumably, and with each point's troubles its own."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from functools import partial
from typing import Any

import xarray as xr

from eqgen.declare.case import Case
from eqgen.errors import EqgenError, warn
from eqgen.parallel.tasks import run_tasks
from eqgen.sweeps.files import FilePath, SweepFile
from eqgen.sweeps.grid import Grid
from eqgen.sweeps.identity import start_as_given
from eqgen.sweeps.table import FAILED, SOUND, Point, Table

Evaluate = Callable[[Case], Point]

_LONGEST_MESSAGE = 10_000  # characters; it must fit a spreadsheet's cell
_DEADLY = Point(
    [],
    FAILED,
    "This point killed its Dask worker, even when it ran alone. It may need more memory than a "
    "worker has: see the workers' logs.",
)


def run_sweep(
    evaluate: Evaluate,
    grid: Grid,
    method: Mapping[str, Any],
    *,
    out: FilePath | None,
    workers: int | None,
    scheduler: Any,
    progress: bool | None,
) -> xr.Dataset:
    """`method` has the `closure`, the `shares` and all else that decides what `evaluate` gives."""
    table = Table(json.loads(json.dumps({**grid.settings(), **method})))  # as a file returns it
    file = None if out is None else SweepFile(out, start_as_given(grid.start))
    if file:
        file.resume(table)
    points = grid.points()
    # A finished file is only read, so it needs neither the lock nor the right to write.
    if any(map(table.lacks, range(table.size))) or (file and file.has_journal()):
        with file.saving(table) if file else nullcontext() as record:
            # Failed points go last, in case they take the process with them this time.
            todo = sorted(filter(table.lacks, range(table.size)), key=table.points.__contains__)
            results = run_tasks(
                partial(_guarded, evaluate, grid),
                [points[index] for index in todo],
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                unit="point",
                if_deadly=_DEADLY,
            )
            with closing(results):
                for position, point in results:
                    table.points[todo[position]] = point
                    if record:
                        record(todo[position], point)
    if not table.has_results:
        raise EqgenError(f"Every point of the sweep failed. The first: {table.points[0].message}")
    _warn_of_troubles(table, points)
    return table.to_dataset()


def _guarded(evaluate: Evaluate, grid: Grid, point: tuple[float, ...]) -> Point:
    try:
        return evaluate(grid.at(point))
    except Exception as error:
        kind = "" if isinstance(error, EqgenError) else f"{type(error).__name__}: "
        return Point([], FAILED, _storable(f"{kind}{error}"))


def _storable(message: str) -> str:
    """An unforeseen error can say anything, and one bad message would keep a file unwritten."""
    text = message.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
    return text[:_LONGEST_MESSAGE]


def _warn_of_troubles(table: Table, points: list[tuple[float, ...]]) -> None:
    troubled = {i: point for i, point in sorted(table.points.items()) if point.status not in SOUND}
    if not troubled:
        return
    status, message = (column.name for column in table.columns("status", "message"))
    lines = [
        f"{len(troubled)} of {table.size} points should not be trusted as they stand. "
        f"The variables {status!r} and {message!r} say which, and why."
    ]
    for kind, count in Counter(point.status for point in troubled.values()).items():
        index = next(i for i, point in troubled.items() if point.status == kind)
        where = ", ".join(f"{n}={x:g}" for n, x in zip(table.axes, points[index], strict=True))
        lines.append(f"  {kind} ({count}), first at {where}: {troubled[index].message}")
    warn("\n".join(lines))
