"""Tables of numbers by group: a contact matrix, and the groups' sizes."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.formats.table import MISSING, Table, is_number, read_table
from eqgen.networks.formats.text import decode
from eqgen.networks.formats.unpacking import unpack

_GROUP_HEADING = re.compile(r"(age[\W_]?)?groups?|ages?|names?", re.I)
TOTAL = re.compile(r"(grand )?total|sum|all( ages)?", re.I)


class Contacts(NamedTuple):
    matrix: np.ndarray
    rows: list[str] | None  # their labels
    columns: list[str] | None


def table_in(path: str | os.PathLike[str]) -> Table:
    what = f"The file {os.fspath(path)!r}"
    text = decode(unpack(Path(path), what)[0], what)
    table = read_table(text, what)
    if not len(table):
        raise EqgenError(f"{what} is empty.")
    if table.widths.max() == 1:  # decimal commas in the first two columns hide the separator
        return read_table(text, what, separator=";" if ";" in text else " ")
    for other in ";\t" if table.separator == "," else "":  # as does one in the second alone
        if (
            2 * len(re.findall(rf'^[^,"\n{other}]*{other} *\d+,\d', text, re.M))
            >= len(table) - 1
            > 0
        ):
            return read_table(text, what, separator=other)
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
    if not is_number(corner) and not MISSING.fullmatch(corner) and len(table) == width:
        has_above = has_beside = True
    if has_beside and width == 1:
        raise EqgenError(f"{table.what} has one column. Give it a column for each group.")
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
    header: list[str] = []
    for index, size in enumerate(table.numbers(table.column(1)).tolist()):
        line, cells = table.row(index)
        name, word, further = [*cells, "", ""][:3]
        if not sizes and _is_above_sizes(name, word, bool(header)):
            header = cells if word else header
            continue
        if size != size or name in sizes:
            raise table.refuse(
                line, "give each group one line, with its name and then its size as a plain number."
            )
        is_split = len(cells) > (len(header) or table.widths.min()) and table.separator == ","
        if is_split and re.fullmatch(r"\d{1,3},\d+", f"{word},{further}"):
            raise table.refuse(line, f"a comma splits {word},{further}. Write it without one.")
        if _may_mark_thousands(word, table):
            raise table.refuse(
                line,
                f"the mark in {word} may be for thousands or decimals. Write it without one, or "
                "with a fourth decimal.",
            )
        is_total = len(sizes) > 1 and abs(size - sum(sizes.values())) <= 0.01 * size
        if not (is_total and TOTAL.fullmatch(name)):
            sizes[name] = size
    if not sizes:
        raise EqgenError(
            f"{table.what} has no sizes in its second column. Give each group one line, with its "
            "name and then its size."
        )
    return sizes


def _is_above_sizes(name: str, word: str, is_below_header: bool) -> bool:
    """A title or a header, and not a first group whose size is missing or misspelled."""
    if _GROUP_HEADING.fullmatch(name) and re.fullmatch(r"(19|20)\d\d", word):
        return True
    if not word:
        return not is_below_header
    return not (is_number(word) or MISSING.fullmatch(word) or re.fullmatch(r"[\d .,']+", word))


def _may_mark_thousands(word: str, table: Table) -> bool:
    """As in 20,500, or in 20.500 between semicolons, unless another size shows a decimal mark."""
    grouped = re.compile(r"[1-9]\d{0,2}([,.])\d{3}")
    if not (found := grouped.fullmatch(word)) or (found[1] == "." and table.separator != ";"):
        return False
    alike = [x for x in table.distinct(table.column(1)) if found[1] in x and is_number(x)]
    return all(map(grouped.fullmatch, alike))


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
