"""A table of nodes and their attributes, of which one column gives their groups."""

import os
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.formats.contacts import table_in
from eqgen.networks.formats.table import MISSING, Table

_NODE_HEADING = re.compile(r"(node|vertex|person)?[\W_]?(id|name)?", re.I)
_GROUP_HEADINGS = {"group", "groups"}


def groups_in_table(source: Any, nodes: Sequence[Hashable]) -> dict[Hashable, str]:
    """`source` is a path, a DataFrame or a Series; or one of the first two with a column.

    The column is by default the one that is headed "group", or else the first beside the nodes'.
    """
    source, column = source if isinstance(source, tuple) and len(source) == 2 else (source, None)
    if isinstance(source, str | os.PathLike):
        table = table_in(source)
        rows, what = [table.row(i).cells for i in range(len(table))], table.what
        rows = [table.header.cells, *rows] if table.header else rows
    elif hasattr(source, "reset_index"):
        frame, what = source.reset_index(), "The table"
        rows = [
            [*map(str, frame.columns)],
            *frame.astype(object).where(frame.notna(), "").values.tolist(),
        ]
        column = column + 1 if isinstance(column, int) else column
    else:
        raise EqgenError(
            "Give a graph's groups as a node attribute, a dict {node: group}, or a table of nodes "
            f"and groups, not as a {type(source).__name__}."
        )
    by_name = {_plain(node): node for node in nodes}
    cells = [[*map(_plain, row)] for row in rows]
    own = _column_of_nodes(cells, by_name.keys())
    above = [
        row
        for row in cells[: _first_node(cells, own, by_name.keys())]
        if len([*filter(None, row)]) > 1
    ]
    naming = (row for row in above if column in row or {*map(str.lower, row)} & _GROUP_HEADINGS)
    chosen = _column_of_groups(next(naming, above[0] if above else []), column, own, what)
    groups: dict[Hashable, str] = {}
    for row in cells:
        name, group = ("".join(row[i : i + 1]) for i in (own, chosen))
        if name in by_name and group and groups.setdefault(by_name[name], group) != group:
            raise EqgenError(f"{what} gives node {name!r} two groups. Give it one.")
    for word in {group for group in groups.values() if MISSING.fullmatch(group)}:
        count = sum(group == word for group in groups.values())
        warn(f"{what} gives {count} of the nodes the group {word!r}, which is read as a name.")
    return groups


def _plain(cell: Any) -> str:
    """A spreadsheet may write 7 as 7.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(cell).strip())


def _column_of_nodes(rows: list[list[str]], names: Iterable[str]) -> int:
    """The one that holds most of them. Of equals, it is one that is headed so, or the first."""

    def fit(column: int) -> tuple[int, bool]:
        cells = ["".join(row[column : column + 1]) for row in rows]
        return len({*cells} & {*names}), bool(cells[0] and _NODE_HEADING.fullmatch(cells[0]))

    return max(range(max(map(len, rows))), key=fit)


def _first_node(rows: list[list[str]], column: int, names: Any) -> int:
    return next((i for i, row in enumerate(rows) if "".join(row[column : column + 1]) in names), 0)


def _column_of_groups(header: list[str], given: Any, of_nodes: int, what: str) -> int:
    if isinstance(given, int):
        return given
    if given is not None and given not in header:
        raise unknown("column", given, filter(None, header), what[0].lower() + what[1:])
    if given is not None:
        return header.index(given)
    headed = [i for i, cell in enumerate(header) if cell.lower() in _GROUP_HEADINGS]
    is_last = of_nodes > 0 and of_nodes == len(header) - 1
    return headed[0] if headed else of_nodes + (-1 if is_last else 1)


def node_table_notes(table: Table, ends: tuple[int, int]) -> list[str]:
    """Read as a network, such a table would tie each node to its attribute."""
    first, second = (table.occurring(table.column(end)) for end in ends)
    if first.sum() == len(table) >= 2 * second.sum() > 2 and not (first & second).any():
        return [
            "No name is in both of its columns, and none is twice in the first. If it lists nodes "
            "and their attributes, give it to Start as groups= (--groups). For households or "
            "teams, pass cliques=True (--cliques)."
        ]
    return []
