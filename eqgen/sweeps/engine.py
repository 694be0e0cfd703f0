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
from eqgen.sweeps.files import FilePath, checked_path, resume, saving
from eqgen.sweeps.grid import Grid
from eqgen.sweeps.journal import journal_path
from eqgen.sweeps.table import FAILED, SOUND, Point, Table

Evaluate = Callable[[Case], Point]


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
    path = None if out is None else checked_path(out)
    if path:
        resume(table, path)
    points = grid.points()
    # A failure may have been the machine's, such as a lack of memory, so it is tried again.
    todo = [i for i in range(table.size) if i not in table.points or _failed(table.points[i])]
    if todo or (path and journal_path(path).exists()):
        results = run_tasks(
            partial(_guarded, evaluate, grid),
            [points[index] for index in todo],
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            unit="point",
        )
        with saving(table, path) if path else nullcontext() as record, closing(results):
            for position, point in results:
                table.points[todo[position]] = point
                if record:
                    record(todo[position], point)
            if all(map(_failed, table.points.values())):
                cause = table.points[0].message
                table.points.clear()
                raise EqgenError(f"Every point of the sweep failed. The first: {cause}")
    _warn_of_troubles(table, points)
    return table.to_dataset()


def _failed(point: Point) -> bool:
    return point.status == FAILED


def _guarded(evaluate: Evaluate, grid: Grid, point: tuple[float, ...]) -> Point:
    try:
        return evaluate(grid.at(point))
    except Exception as error:
        kind = "" if isinstance(error, EqgenError) else f"{type(error).__name__}: "
        return Point([], FAILED, f"{kind}{error}")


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
