"""Keep a sweep in a file while it runs, and read it back."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from eqgen.errors import EqgenError, warn
from eqgen.sweeps.disk import replace_file
from eqgen.sweeps.formats import format_of
from eqgen.sweeps.identity import difference
from eqgen.sweeps.journal import Journal, journal_path, read_journal
from eqgen.sweeps.lock import sole_writer
from eqgen.sweeps.table import Point, Table

FilePath = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HELD_OPEN = " If another program has it open, close it there."  # Windows then denies access


def load_sweep(path: FilePath) -> xr.Dataset:
    """The Dataset that a sweep saved. Points not yet computed are "pending".

    Arguments:
        path: The sweep's `out`.
    """
    file = SweepFile(path)
    table, journals = file.read("Give a file that a sweep wrote, as it wrote it.")
    if table is None:
        raise EqgenError(f"There is no file {file.name!r}.")
    for journal in journals:
        if not difference(journal.settings, table.settings):
            table.add(journal.points)
    if len(table.points) < table.size:
        warn(
            f"{file.name!r} holds {len(table.points)} of its {table.size} points, and the rest "
            "are NaN. Run the same sweep again to finish it."
        )
    return table.to_dataset()


class SweepFile:
    """A sweep's file with its journal. `given_start` is another way to record the same start."""

    def __init__(self, path: Any, given_start: str | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise EqgenError(f"Give the path of a .nc or .csv file, not {path!r}.")
        self._format = format_of(Path(path))
        named = Path(path).expanduser()
        self.name = str(named)
        self._path = Path(os.path.realpath(named))
        # Earlier releases kept the journal beside a link, not beside the file that it leads to.
        self._journals = [*dict.fromkeys(map(journal_path, (self._path, named.absolute())))]
        self._given_start = given_start

    def has_journal(self) -> bool:
        return any(journal.exists() for journal in self._journals)

    def read(self, fix: str) -> tuple[Table | None, list[Table]]:
        """What the file holds, if it exists, and what its journals do."""
        try:
            # Journals first: a sweep that ends meanwhile moves their points to the file.
            journals = [table for table in map(read_journal, self._journals) if table]
            try:
                content = self._path.read_bytes()
            except (FileNotFoundError, NotADirectoryError):
                return None, journals
        except OSError as error:
            raise EqgenError(
                f"{str(error.filename or self.name)!r} cannot be read: {error.strerror}."
                + _HELD_OPEN * isinstance(error, PermissionError)
            ) from None
        try:
            return self._format.decode(content, Path(self.name)), journals
        except EqgenError:
            raise
        except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
            raise EqgenError(f"{self.name!r} is not a sweep, or has been changed. {fix}") from error

    def resume(self, table: Table) -> None:
        """Add what other runs with the same settings have finished. Changes no file."""
        fix = "It is left as it is: choose another file, or delete it."
        saved, journals = self.read(fix)
        if saved and (differs := self._difference(saved, table)):
            own = [j for j in journals if not difference(j.settings, saved.settings)]
            # A sweep that was killed before its first result must not refuse a corrected call.
            if any(part.has_results for part in (saved, *own)):
                raise EqgenError(f"{self.name!r} holds another sweep: {differs}. {fix}")
        for part in (saved, *journals):
            if part and not self._difference(part, table):
                table.add(part.points)

    @contextmanager
    def saving(self, table: Table) -> Iterator[Callable[[int, Point], None]]:
        """Gives the function that records a point. The file is written on entry and on any exit."""

        def record(index: int, point: Point) -> None:
            try:
                journal.add(index, point)
            except OSError as error:
                raise self._unwritable(error) from None

        with ExitStack() as stack:
            try:
                stack.enter_context(sole_writer(self._path))
                self.resume(table)  # the last writer may have ended since the caller looked
                self._write(table)
                stack.callback(self._finish, table)
                journal = stack.enter_context(closing(Journal(table, self._path)))
            except OSError as error:
                raise self._unwritable(error) from None
            yield record

    def _difference(self, saved: Table, table: Table) -> str:
        start = saved.settings.get("start")
        same = {"start": start} if start == self._given_start else {}
        return difference(saved.settings, table.settings | same)

    def _write(self, table: Table) -> None:
        if self._path.exists():
            self._path.open("r+b").close()  # replacing would ignore that the file is read-only
        replace_file(self._path, self._format.encode(table), like=self._path)

    def _finish(self, table: Table) -> None:
        self.resume(table)  # where locks do not reach, another writer may have added points
        try:
            if table.has_results:
                self._write(table)
            else:
                self._path.unlink(missing_ok=True)
            for journal in self._journals:
                journal.unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(
                error, self._rescue(table) if table.has_results else ""
            ) from None

    def _rescue(self, table: Table) -> str:
        """Saves a copy, since the journal may lack the last point or be gone, and says where."""
        folder = None
        try:
            folder = Path(tempfile.mkdtemp(prefix="eqgen-"))
            copy = folder / Path(self.name).name
            replace_file(copy, self._format.encode(table), like=self._path)
        except OSError:
            if folder:
                shutil.rmtree(folder)
            return " Keep its journal, from which the sweep resumes."
        return f" Every finished point is in {str(copy)!r}: copy that over the file first."

    def _unwritable(self, error: OSError, kept: str = "") -> EqgenError:
        if error.errno in _NO_ROOM:
            fix = "Make room, and run the same sweep again."
        else:
            fix = "Choose a folder that exists and a file that you may write."
            fix += _HELD_OPEN * isinstance(error, PermissionError)
        return EqgenError(
            f"{self.name!r} cannot be written: {error.strerror or error}. {fix}{kept}"
        )
