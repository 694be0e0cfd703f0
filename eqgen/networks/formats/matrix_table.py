"""Tell a table that is a matrix from an edge list, and read it."""

import re
from dataclasses import replace

import numpy as np

from eqgen.networks.adjacency import matrix_ties
from eqgen.networks.formats.names import node_names, told_apart
from eqgen.networks.formats.table import Table, is_number
from eqgen.networks.ties import Ties

_TITLE_ROWS, _SAMPLE_ROWS = 5, 100
_MOSTLY_ZEROS = 0.4
_WIDEST_EDGE_LIST = 5  # of those that happen to be square


def table_as_matrix(table: Table) -> Ties | None:
    """None if it is no matrix. It may have labels above it, on its left, or both."""
    filled = table.filled_widths()
    width = int(filled.max())
    for _ in range(_TITLE_ROWS):
        if len(table) > 3 and filled[0] < width - 1 and not is_number(table.row(0).cells[0]):
            table, filled = table.only(slice(1, None)), filled[1:]
    if width < 3 or len(table) < 3 or (table.widths[1:] < width).any():
        return None
    if len(table) > max(width + 1, _SAMPLE_ROWS):  # spare a long edge list the full test
        sample = table.only(slice(1, _SAMPLE_ROWS))
        parts = (_values(sample, left, width, True) for left in (0, 1))
        if not any(_is_binary(part) or _is_counts(part) for part in parts):
            return None
    above, body = table.row(0).cells[:width], table.only(slice(1, None))
    if len(above) == width - 1:  # R leaves out the corner
        above = ["", *above]
    if len(above) < width:
        return None
    beside = [table.words[code] for code in table.column(0)]
    if not is_number(above[0]) and (ties := _labelled_twice(body, beside[1:], above, width)):
        return ties
    if table.widths[0] < width:
        return None
    readings = [
        (rows, left, labels, _values(rows, left, width, False))
        for rows, left, labels in ((table, 0, []), (body, 0, above), (table, 1, beside))
        if len(set(labels)) == len(labels) and all(labels)
    ]
    for rows, _, labels, values in readings:
        if _is_adjacency(values):
            ties = _ties(rows, values)
            return replace(ties, nodes=node_names(labels)) if labels else ties
    for rows, left, labels, values in readings:
        words = not any(map(is_number, labels))
        if not labels and _could_be_adjacency(values):
            raise table.refuse(
                table.lines[0],
                "this could be an adjacency matrix or a list of edges. If it is a matrix, name "
                f"its nodes above it and on its left. If not, pass {table.choice((0, 1))}.",
            )
        if words and _is_incidence(values):
            _check_not_numbered(table, above, beside)
            ties = _two_mode(rows, values)
            if labels and left:
                ties.nodes = told_apart(labels, range(values.shape[1]))
            elif labels:
                ties.nodes = told_apart(range(len(values)), labels)
            return ties
    return None


def _check_not_numbered(table: Table, above: list[str], beside: list[str]) -> None:
    """Labels that count the rows or columns would pass for weights."""
    for labels in (above, beside):
        if any(labels == [str(i + first) for i in range(len(labels))] for first in (0, 1)):
            raise table.refuse(
                table.lines[0],
                "this looks like a matrix that is not square, with numbers for labels. Label both "
                f"its rows and its columns. If it is a list of edges, pass {table.choice((0, 1))}.",
            )


def _labelled_twice(body: Table, rows: list[str], above: list[str], width: int) -> Ties | None:
    columns = above[1:]
    if not all(rows + columns) or len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        return None
    values = _values(body, 1, width, True)
    words = not any(map(is_number, rows))
    # R writes the column of Ann Lee as Ann.Lee, and that of 1 as X1 or V1.
    plain_rows, plain_columns = (
        [re.sub(r"^[XV](?=\d)|\W", "", name) for name in names] for names in (rows, columns)
    )
    if set(rows) == set(columns):
        place = {name: i for i, name in enumerate(columns)}
        values = values[:, [place[name] for name in rows]]
    if set(rows) == set(columns) or plain_rows == plain_columns:
        numeric = not np.isnan(values).all()
        if numeric and (
            words or len(rows) > 3 or _is_adjacency(values) or not values.diagonal().any()
        ):
            return replace(_ties(body, values), nodes=node_names(rows))
        return None
    named_rows = words and (_is_binary(values) or (not above[0] and _is_counts(values)))
    two_mode, square = named_rows or _is_incidence(values), len(rows) == len(columns)
    shared = {name for name in set(rows) & set(columns) if square or not is_number(name)}
    if (shared and two_mode) or len({name for name in shared if not is_number(name)}) > 2:
        raise body.refuse(
            body.lines[0],
            f"the matrix has {min(shared)!r} among both its rows and its columns, but "
            f"{min(set(rows) - shared or set(columns) - shared)!r} on one side only. Give both "
            "sides the same labels, with no totals or remarks.",
        )
    if not two_mode:
        return None
    if square and _is_symmetric(values) and not values.diagonal().any():
        return replace(_ties(body, values), nodes=node_names(rows))
    return replace(_two_mode(body, values), nodes=told_apart(node_names(rows), node_names(columns)))


def _values(table: Table, left: int, width: int, blanks_are_zeros: bool) -> np.ndarray:
    cells = np.column_stack([table.column(column) for column in range(left, width)])
    values = table.numbers(cells)
    if blanks_are_zeros:
        values[cells == 0] = 0
    if len(values) == width - left:  # people strike the diagonal out
        np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    return values


def _is_symmetric(values: np.ndarray) -> bool:
    return np.array_equal(values, values.T)


def _is_binary(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _is_adjacency(values: np.ndarray) -> bool:
    size = len(values)
    if values.shape != (size, size) or size < 3:
        return False
    gaps = np.isnan(values)
    if gaps.any():  # a matrix all the same, which is then refused for the gap
        return gaps.sum() < size - 1 and _is_binary(values[~gaps])
    signs = _is_symmetric(values) + (not values.diagonal().any())
    return _is_binary(values) or signs >= (1 if size > 3 else 2)


def _could_be_adjacency(values: np.ndarray) -> bool:
    size = len(values)
    if values.shape != (size, size) or np.isnan(values).any():
        return False
    return _is_symmetric(values) or not values.diagonal().any() or size > _WIDEST_EDGE_LIST


def _is_counts(values: np.ndarray) -> bool:
    return bool(
        values.shape[1] > 2 and not np.isnan(values).any() and (values == 0).mean() >= _MOSTLY_ZEROS
    )


def _is_incidence(values: np.ndarray) -> bool:
    """Read as an edge list, it would have only the nodes 0 and 1, or repeat the loop at 0."""
    if values.shape[1] <= 3:
        return values.shape[1] == 3 and _is_binary(values)
    loops = int(np.sum(~values[:, :2].any(axis=1)))
    return _is_binary(values) or (_is_counts(values) and loops > 1)


def _ties(table: Table, values: np.ndarray, two_mode: bool = False) -> Ties:
    rows, columns = np.nonzero(values)
    entries = values[rows, columns]
    return matrix_ties(values.shape, rows, columns, entries, table.what, two_mode=two_mode)


def _two_mode(table: Table, values: np.ndarray) -> Ties:
    ties = _ties(table, values, two_mode=True)
    ties.notes.append(
        f"It is taken for a two-mode matrix, whose {len(values)} rows and {values.shape[1]} "
        "columns are different nodes. An adjacency matrix is square, with its sides labelled alike."
    )
    return ties
