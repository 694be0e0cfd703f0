"""The file beside a running sweep's own, to which each point is added as it finishes.

Its first line is the sweep's header, and each further line a point. Appending a line costs the
same at any size of grid, and a kill or a full disk can spoil only that line.
"""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

from eqgen.errors import EqgenError
from eqgen.sweeps.disk import replace_file
from eqgen.sweeps.formats import table_from_header
from eqgen.sweeps.table import Point, Table

_SYNC_INTERVAL = 5.0  # seconds of work that a power cut may cost
_OPENING = b'{"format_version"'


def journal_path(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def read_journal(journal: Path) -> Table | None:
    try:
        header, *lines = journal.read_bytes().split(b"\n")
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not lines and _OPENING.startswith(header[: len(_OPENING)]):
        return None  # cut short before any point
    try:
        table = table_from_header(json.loads(header), journal)
    except EqgenError:
        raise
    except (ValueError, LookupError, TypeError):
        raise EqgenError(
            f"{str(journal)!r} is in the way: it is not the journal of a sweep. Move it."
        ) from None
    for line in lines:
        with suppress(ValueError, TypeError):  # a line that was cut short
            index, *point = json.loads(line)
            table.points[index] = Point(*point)
    return table


class Journal:
    """A new journal for the file `path`, open to the same people as that is."""

    def __init__(self, table: Table, path: Path) -> None:
        replace_file(journal_path(path), json.dumps(table.header()).encode() + b"\n", like=path)
        self._file = journal_path(path).open("ab", buffering=0)
        self._synced = time.monotonic()

    def add(self, index: int, point: Point) -> None:
        line = json.dumps([index, *point]).encode() + b"\n"
        while line:  # a filling disk takes a part, and refuses only the next write
            line = line[self._file.write(line) :]
        if time.monotonic() - self._synced > _SYNC_INTERVAL:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()
