"""The ties in a matrix."""

from typing import Any

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.limits import check_node_count
from eqgen.networks.ties import Ties, sides


def is_matrix(network: Any) -> bool:
    return isinstance(network, np.ndarray) or hasattr(network, "tocoo")


def array_ties(matrix: Any, what: str) -> Ties:
    """Of a NumPy or SciPy adjacency matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise EqgenError(
            f"{what} has the shape {matrix.shape}, but an adjacency matrix is square. For a list "
            "of edges, pass networkx.from_edgelist(edges). For a two-mode matrix B, pass "
            "scipy.sparse.bmat([[None, B], [B.T, None]])."
        )
    if matrix.dtype.kind not in "biuf":
        raise EqgenError(f"{what} holds {matrix.dtype} values. Give it real numbers, 0 for no tie.")
    if isinstance(matrix, np.ndarray):
        matrix = np.asarray(np.ma.filled(matrix, 0))
        rows, columns = np.nonzero(matrix)
        return matrix_ties(matrix.shape, rows, columns, matrix[rows, columns], what)
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return matrix_ties(entries.shape, entries.row, entries.col, entries.data, what)


def matrix_ties(
    shape: tuple[int, ...],
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    what: str,
    *,
    first: int = 0,
    two_mode: bool = False,
    mirrored: bool = False,
) -> Ties:
    """Nodes are numbered from `first`, and a two-mode matrix's columns follow its rows.

    A `mirrored` matrix lists only one of each two entries that face each other.
    """
    two_mode = two_mode or shape[0] != shape[1]
    size = sum(shape) if two_mode else shape[0]
    check_node_count(size, len(values), what)
    ends = np.column_stack([rows, columns]).astype(np.int64)
    ends[:, 1] += shape[0] * two_mode
    values, (a, b) = values.astype(float), ends.T
    for at in np.flatnonzero(np.isnan(values) & (a != b))[:1]:
        raise EqgenError(
            f"{what} has no number in row {rows[at] + first}, column {columns[at] + first}, "
            f"counted from {first}. Put 0 there for no tie, or 1 for a tie."
        )
    tied = values != 0
    kept, directions, back = ~np.isnan(values), 0, values
    if not (two_mode or mirrored):
        keys, turned = a * size + b, b * size + a
        if np.array_equal(np.sort(keys[tied]), np.sort(turned[tied])):
            kept &= (a <= b) | ~tied
            back = values.copy()
            back[np.flatnonzero(tied)[np.argsort(turned[tied])]] = values[tied][
                np.argsort(keys[tied])
            ]
        else:
            directions = int(np.sum(tied & kept))
    ends, values, back = ends[kept], values[kept], back[kept]
    if np.isin([values, back], (0, 1)).all():  # these ones mark ties, and weigh nothing
        values[values == 1] = back[back == 1] = np.nan
    ties = Ties(range(first, first + size), ends, values, directions)
    if not directions:
        ties.mutual, ties.weights_back = np.ones(len(ends), bool), back
    if two_mode:
        ties.attributes = sides(*shape)
    return ties
