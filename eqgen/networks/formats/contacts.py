"""Tables of numbers by group: a contact matrix, and the groups' sizes."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.formats.table import Table, is_number, read_table
from eqgen.networks.formats.text import decode
from eqgen.networks.formats.unpacking import unpack


class Contacts(NamedTuple):
    matrix: np.ndarray
    rows: list[str] | None  # their labels
    columns: list[str] | None


def table_in(path: str | os.PathLike[str]) -> Table:
    what = f"The file {os.fspath(path)!r}"
    table = read_table(decode(unpack(Path(path), what)[0], what), what)
    if not len(table):
        raise EqgenError(f"{what} is empty.")
    return table


def read_contacts(path: str | os.PathLike[str]) -> Contacts:
    """It may have labels above it, on its left, or both."""
    table = table_in(path)
    filled = table.filled_widths()
    width = int(filled.max())
    is_title = (filled < min(2, width)) & ~np.array(
        [is_number(table.row(i).cells[0]) for i in range(len(table))]
    )
    table = table.only(~is_title)
    above, corner = table.row(0).cells[:width], table.row(0).cells[0]
    beside = [table.words[code] for code in table.column(0)]
    has_above = not all(map(is_number, above[1:])) or len(above) < width or len(table) == width + 1
    has_beside = (
        not all(map(is_number, beside[1:])) or len(above) < width or width == len(table) + 1
    )
    if not is_number(corner) and len(table) == width:
        has_above = has_beside = True
    body, left = table.only(slice(int(has_above), None)), int(has_beside)
    cells = np.column_stack([body.column(column) for column in range(left, width)])
    matrix = body.numbers(cells)
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        word = body.words[cells[row, column]]
        raise body.refuse(body.lines[row], f"{word!r} is no number of contacts. Fill it in.")
    columns = above[-matrix.shape[1] :] if has_above else None
    return Contacts(matrix, beside[has_above:] if has_beside else None, columns)


def read_sizes(path: str | os.PathLike[str]) -> dict[str, float]:
    """A group and its size on each line, perhaps below a header."""
    table, sizes = table_in(path), dict[str, float]()
    for index, size in enumerate(table.numbers(table.column(1)).tolist()):
        line, (name, *_) = table.row(index)
        if size != size and not sizes:
            continue
        if size != size or name in sizes:
            raise table.refuse(line, "give each group one line, with its name and its size.")
        sizes[name] = size
    return sizes


def check_no_contact_matrix(table: Table) -> None:
    """Mean contacts are fractions, within a group too, and two groups' differ with their sizes."""
    if not 2 <= len(table) == table.widths.min() == table.filled_widths().max():
        return
    values = table.numbers(np.column_stack([table.column(i) for i in range(len(table))]))
    has_fractions = (values[:, :2] % 1 > 0).any(0).all() and (values >= 0).all()
    if has_fractions and values.diagonal().all() and (values != values.T).any():
        raise EqgenError(
            f"{table.what} looks like a contact matrix, of mean contacts between {len(table)} "
            "groups, and not like a graph. Give it to eg.Mixing, with the groups' sizes "
            "(--network mixing:FILE --sizes ...)."
        )
