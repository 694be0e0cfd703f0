"""Decide which row of a table is its header, and which columns hold the ends of its edges."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from eqgen.errors import EqgenError, unknown
from eqgen.networks.formats.table import NUMBER, Table, is_number, named_ends

TIME_HEADING = re.compile(r"^(t|day|year|step)$|(^|[\W_])(time|date)", re.IGNORECASE)

_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_COMPARED_COLUMNS = 30
_ALIKE = 0.2  # the share of two columns' words that are in both
_SHORTEST_TICK, _UNIX_TIME = 10, 1e9  # seconds

Ends = tuple[int, int]


class Columns(NamedTuple):
    """The user's choice of the ends: one of these, or neither."""

    positions: tuple[int, ...] = ()
    names: tuple[str, ...] = ()


class Meaning(NamedTuple):
    table: Table  # with any header set apart
    ends: Ends
    notes: list[str]


def checked_columns(columns: Any) -> Columns:
    if columns is None:
        return Columns()
    ordered = isinstance(columns, Sequence | np.ndarray) and not isinstance(columns, str | bytes)
    pair = list(columns) if ordered else []
    if len(pair) == 2:
        if all(isinstance(c, str) and c.strip() for c in pair) and pair[0] != pair[1]:
            return Columns(names=tuple(" ".join(c.split()) for c in pair))
        whole = all(isinstance(c, Integral) and not isinstance(c, bool) for c in pair)
        if whole and min(pair) >= 0 and pair[0] != pair[1]:
            return Columns(positions=tuple(map(int, pair)))
    raise EqgenError(
        "Give columns as two different positions from 0, such as (1, 2), or two names in the "
        f"header, not {columns!r}."
    )


def meaning_of(table: Table, columns: Columns) -> Meaning:
    """The first two columns are taken for the ends, unless the user or the file says otherwise."""
    if columns.positions:
        return _chosen(table, columns.positions)
    if columns.names and not table.header:
        cells = table.row(0).cells
        absent = next((name for name in columns.names if cells.count(name) != 1), columns.names[0])
        raise EqgenError(
            f"{unknown('column', absent, cells[:_COMPARED_COLUMNS], 'the first row')} "
            f"{table.what} needs a header with each name once, or else positions from 0."
        )
    notes = []
    if not table.header and not _is_contact_list(table):
        table, doubt = _with_header(table, (0, 1))
        if doubt:
            raise table.refuse(table.lines[0], doubt)
        notes = _pandas_notes(table)
    width = _checked_width(table)
    headings = table.header.cells if table.header else []
    ends = named_ends(headings, columns.names)
    if ends is None and _is_contact_list(table):
        notes.append(
            "It is taken for a contact list, with a time and then two nodes on each line. "
            f"To say so, pass {table.choice((1, 2))}."
        )
        return Meaning(table, (1, 2), notes)
    if ends is None or len(headings) < width:  # a short header may have left out row labels
        first = 1 if headings[:1] == [""] else 0
        ends = ends or (first, first + 1)
        _check_unnamed_ends(table, ends, width)
    return Meaning(table, ends, notes)


def holds_groups(table: Table, ends: Ends) -> bool:
    """Whether the two columns after the ends give each end's group, as in a contact list."""
    nodes = np.concatenate([table.column(end) for end in ends])
    first, second = (table.column(max(ends) + after) for after in (1, 2))
    if not (table.occurring(first) & table.occurring(second)).any():
        return False
    groups = np.concatenate([first, second])
    group_of = np.zeros(len(table.words), groups.dtype)
    group_of[nodes] = groups
    recur = table.occurring(nodes).sum() < len(nodes)  # or any columns would do
    return bool(recur and groups.all() and (group_of[nodes] == groups).all())


def _chosen(table: Table, positions: tuple[int, ...]) -> Meaning:
    """What would have been refused as unclear is read as the user says, with a note."""
    a, b = (position - table.margin for position in positions)
    filled, notes = table.filled_widths(), []
    if min(a, b) < 0 or max(a, b) >= filled.max():
        absent = min(positions) if min(a, b) < 0 else max(positions)
        raise EqgenError(
            f"{table.what} has nothing in column {absent}. Counted from 0, its columns are "
            f"{table.margin} to {table.margin + filled.max() - 1}."
        )
    if not table.header:
        table, doubt = _with_header(table, (a, b))
        if doubt:
            notes.append(
                f"Line {table.lines[0]}, {table.spell(*table.row(0).cells)}, is read as an edge. "
                "If it is none, start it with #, or give a header's columns by their names."
            )
        else:
            notes += _pandas_notes(table)
    for row in np.flatnonzero(table.widths != table.widths[0])[:1]:
        notes.append(
            f"Lines {table.lines[0]} and {table.lines[row]} differ in their number of columns. "
            "Each gives one edge, and a name that holds the separator needs quotes."
        )
    return Meaning(table, (a, b), notes)


def _with_header(table: Table, ends: Ends) -> tuple[Table, str | None]:
    """Set the first row apart if it is a header, though it does not name the ends.

    If it could be one or not, the doubt comes back too.
    """
    first, rest = table.row(0), table.only(slice(1, None))
    cells, headed = first.cells, replace(rest, header=first)
    if not len(rest) or len(cells) <= max(ends):
        return table, None
    if not cells[0] and all(cells[1:3]) and len(cells) > 2:
        return headed, None  # pandas and R leave the heading of their row labels empty
    pair = [cells[end] for end in ends]
    nodes = table.distinct(np.concatenate([rest.column(end) for end in ends]))
    if all(map(is_number, pair)) and any(map(is_number, nodes)):
        counts_edges = cells[-1] == str(len(rest)) and pair[0].isdecimal()
        if not (counts_edges and len(cells) == 2 and float(pair[0]) >= len(nodes) > 2):
            return table, None
        could_be, otherwise = "the numbers of nodes and edges", "start it with #"
    elif any(name in nodes for name in pair):
        return table, None
    else:
        for column, heading in enumerate(cells[:_COMPARED_COLUMNS]):
            below = table.distinct(rest.column(column))
            if heading and below and all(map(is_number, below)):
                if not is_number(heading) and not any(map(is_number, pair)):
                    return headed, None
                if is_number(heading) and column not in ends:
                    return table, None
        could_be, otherwise = "a header", "start it with #"
        if all(pair) and pair[0] != pair[1] and not any(map(is_number, pair)):
            otherwise = f"pass {table.choice(pair)}, or start it with #"
        elif len(cells) > 2 and (likely := _likeliest(_Likeness(table), 0, len(cells))) != ends:
            otherwise += f". The ends may also be in other columns: {table.choice(likely)}"
    return table, (
        f"{table.spell(*cells)} could be an edge or {could_be}. If it is an edge, pass "
        f"{table.choice(ends)}, or put the line {table.spell('source', 'target')} above it. "
        f"If not, {otherwise}."
    )


def _pandas_notes(table: Table) -> list[str]:
    """Unnamed columns are headed 0, 1 and so on, which reads as an edge that stands apart."""
    first, rest = table.row(0), table.only(slice(1, None))
    if table.header or not len(rest) or first.cells != list(map(str, range(len(first.cells)))):
        return []
    if {"0", "1"} & set(table.distinct(np.concatenate([rest.column(0), rest.column(1)]))):
        return []
    return [
        f"Line {first.line}, {table.spell(*first.cells)}, is read as an edge, but its nodes are on "
        "no other line. If it is the header that pandas writes, start it with #, or pass "
        "columns=('0', '1')."
    ]


def _checked_width(table: Table) -> int:
    """Uneven rows may be an adjacency list, or names that hold the separator."""
    filled, header = table.filled_widths(), table.header
    model = header if header and len(header.cells) >= filled[0] else table.row(0)
    expected = max((i + 1 for i, cell in enumerate(model.cells) if cell), default=0)
    uneven = filled > len(model.cells)
    if model is not header or table.separator == " ":
        uneven |= table.widths < expected
    for index in np.flatnonzero(uneven | (filled < 2))[:1]:
        row = table.row(index)
        if filled[index] < 2:
            raise table.refuse(
                row.line,
                f"{table.spell(*row.cells)} is not two nodes. Give each line two, with the same "
                "separator throughout, or start the line with #. Write a lone node as a loop.",
            )
        ends = named_ends(model.cells) or (0, 1)
        raise table.refuse(
            row.line,
            f"there are {filled[index]} columns, but {expected} on line {model.line}. Give each "
            'line one edge and the same columns, and put names with spaces in "quotes". If the '
            f"further columns hold no nodes, pass {table.choice(ends)}.",
        )
    return int(filled.max())


class _Likeness:
    """The two ends draw on the same nodes, so their columns should be the most alike."""

    def __init__(self, table: Table) -> None:
        width = min(int(table.widths.max()), _COMPARED_COLUMNS)
        self.table = table
        self.words = [table.occurring(table.column(column)) for column in range(width)]

    def shared(self, pair: Ends) -> int:
        if max(pair) >= len(self.words):
            return 0
        return int(np.count_nonzero(self.words[pair[0]] & self.words[pair[1]]))

    def __call__(self, pair: Ends) -> float:
        shared = self.shared(pair)
        return shared and shared / int(np.count_nonzero(self.words[pair[0]] | self.words[pair[1]]))


def _pairs(first: int, width: int) -> list[Ends]:
    return list(combinations(range(first, min(width, _COMPARED_COLUMNS)), 2)) or [(0, 1)]


def _likeliest(likeness: _Likeness, first: int, width: int) -> Ends:
    """Columns of groups or flags are alike too, but they share few words."""
    a, b = max(_pairs(first, width), key=lambda pair: likeness(pair) * likeness.shared(pair))
    nodes = (a - 2, b - 2)
    are_groups = b == a + 1 and a - 2 >= first and holds_groups(likeness.table, nodes)
    return nodes if are_groups and likeness(nodes) else (a, b)


def _is_contact_list(table: Table) -> bool:
    """Whether columns 1 and 2 are plainly the ends, after a column that is plainly a time."""
    if table.widths.min() < 3:
        return False
    likeness = _Likeness(table)
    if likeness((1, 2)) <= _ALIKE:
        return False
    if table.header and TIME_HEADING.search(table.header.cells[0]):
        return True
    if likeness((1, 2)) <= 2 * likeness((0, 1)):
        return False
    if all(map(_DATE.fullmatch, table.distinct(table.column(0)))):
        return bool(table.column(0).all())
    times = table.numbers(table.column(0))
    if not np.isfinite(times).all():
        return False
    if table.widths.min() >= 5 and holds_groups(table, (1, 2)):
        return True
    steps = np.diff(times)
    if (steps < 0).any() or (steps % 1).any() or np.count_nonzero(steps) < 2 or times[-1] > 2**53:
        return False
    return bool(times[0] >= _UNIX_TIME or np.gcd.reduce(steps.astype(np.int64)) >= _SHORTEST_TICK)


def _check_unnamed_ends(table: Table, ends: Ends, width: int) -> None:
    likeness = _Likeness(table) if width > 2 else None
    fix = "or give the file a header that names every column, the ends as source and target."
    cells = np.column_stack([table.column(end) for end in ends])
    pointed = [word for word in table.distinct(cells) if not word.isdecimal() or len(word) > 300]
    fractions = {word for word in pointed if NUMBER.fullmatch(word) and float(word) % 1}
    if fractions:
        row, end = np.argwhere(np.array([word in fractions for word in table.words])[cells])[0]
        likely = _likeliest(likeness, 0, width) if likeness else ends
        raise table.refuse(
            table.lines[row],
            f"{table.words[cells[row, end]][:80]} looks like a weight, not a node. "
            f"Name the ends, as with {table.choice(likely)}, {fix}",
        )
    if likeness is None:
        return
    if min(width, len(table)) > 3 and set(table.distinct(cells)) <= {"0", "1"}:
        raise table.refuse(
            table.lines[0],
            "the only nodes would be 0 and 1. If this is a matrix, leave only its numbers, with "
            "any labels above and on the left. If not, name the ends, as with "
            f"{table.choice(_likeliest(likeness, 0, width))}.",
        )
    labels = cells[:, 0]
    counts_rows = any(
        all(table.words[code] == str(i) for i, code in enumerate(labels, first)) for first in (0, 1)
    )
    best = max(_pairs(min(ends), width), key=likeness)
    if likeness(best) > likeness(ends) * (1 if counts_rows else 2):
        likely = _likeliest(likeness, min(ends), width)
        other = table.choice(best if likely == ends else ends)
        raise table.refuse(
            table.lines[0],
            f"it is unclear which columns, counted from 0, hold the ends of the edges. Most likely "
            f"it is {table.choice(likely)}, or else {other}. Pass one, {fix}",
        )
