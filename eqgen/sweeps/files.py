"""Keep a sweep in a file while it runs, and read it back."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from eqgen.errors import EqgenError, warn
from eqgen.sweeps.formats import format_of
from eqgen.sweeps.journal import journal_path, new_journal, replay
from eqgen.sweeps.table import Point, Table

FilePath = str | os.PathLike[str]


def load_sweep(path: FilePath) -> xr.Dataset:
    """The Dataset that a sweep saved. Points not yet computed are "pending".

    Arguments:
        path: The sweep's `out`.
    """
    path = checked_path(path)
    if not path.is_file():
        raise EqgenError(f"There is no file {str(path)!r}.")
    table = _read(path, "Give a file that a sweep wrote, as it wrote it.")
    replay(table, path)
    if len(table.points) < table.size:
        warn(
            f"{str(path)!r} holds {len(table.points)} of its {table.size} points, and the rest "
            "are NaN. Run the same sweep again to finish it."
        )
    return table.to_dataset()


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise EqgenError(f"Give the path of a .nc or .csv file, not {path!r}.")
    format_of(Path(path))
    return Path(path).expanduser()


def resume(table: Table, path: Path) -> None:
    """Add what an earlier run with the same settings has finished. Changes no file."""
    if path.exists():
        fix = "It is left as it is: choose another file, or delete it."
        saved = _read(path, fix)
        if difference := _difference(saved.settings, table.settings):
            raise EqgenError(f"{str(path)!r} holds another sweep: {difference}. {fix}")
        table.points.update(saved.points)
    replay(table, path)


@contextmanager
def saving(table: Table, path: Path) -> Iterator[Callable[[int, Point], None]]:
    """Gives the function that records a point. The file is written on entry and on any exit."""
    _write(table, path)
    try:
        with new_journal(table, path) as record:
            yield record
    finally:
        if table.points:
            _write(table, path)
        else:  # nothing to keep, and the file would refuse a corrected call
            path.unlink(missing_ok=True)
        journal_path(path).unlink(missing_ok=True)


def _read(path: Path, fix: str) -> Table:
    try:
        return format_of(path).read(path)
    except EqgenError:
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise EqgenError(
            f"{str(path)!r} cannot be read: {os.strerror(error.errno or 0)}."
        ) from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise EqgenError(f"{str(path)!r} is not a sweep, or has been changed. {fix}") from error


def _write(table: Table, path: Path) -> None:
    """Replace the file in one step, so that a kill leaves the old one or the new one."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.draft")
    try:
        if target.exists():
            target.open("r+b").close()  # replacing would ignore that the file is read-only
        with draft.open("wb") as file:
            try:
                format_of(path).write(table, draft)
                os.fsync(file.fileno())
            except BaseException:
                draft.unlink()
                raise
        draft.replace(target)
    except OSError as error:
        raise EqgenError(
            f"{str(path)!r} cannot be written: {error.strerror or error}. "
            "Choose a folder that exists and a file that you may write."
        ) from None


def _difference(saved: dict[str, Any], asked: dict[str, Any]) -> str:
    for key in {**asked, **saved}:
        there, here = saved.get(key), asked.get(key)
        if there != here:
            if len(f"{there}{here}") > 160:
                return f"it differs in {key!r}"
            return f"it has {key} {there}, not {here}"
    return ""
