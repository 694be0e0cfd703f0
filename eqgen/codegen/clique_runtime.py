"""The helpers that the equations of cliques call, as in `runtime`."""

from typing import Any

import numpy as np

from eqgen.codegen.runtime import Array, at, positions

xp = np
iterates: Any = None  # as the generated file has it


def largest_degree(degrees: Array, sizes: Array) -> int:
    """The most neighbours that a node can have in all its cliques."""
    others = np.maximum(np.max(sizes, 0) - 1, 0)
    return int(np.max(np.reshape(degrees, (-1, len(others))) @ others))


def places_beside(grid: Array, shifts: Array) -> Array:
    """[shift, row]: where each row of the grid is after each shift, or -1."""
    wanted = (grid + shifts[:, None]).reshape(-1, grid.shape[1])
    return positions(grid, wanted).reshape(len(shifts), -1)


def places_in_box(degrees: Array, shift: list[int]) -> Array:
    """Of each row of degrees after a shift, among all from 0 up to the largest; or -1."""
    rows = np.reshape(degrees, (-1, len(shift)))
    places = np.ravel_multi_index((rows + shift).T, rows.max(0) + 1, mode="clip")
    return np.where((rows + shift).min(1) >= 0, places, -1).astype(np.int32)


def where_defined(x: Array) -> Array:
    return xp.where(xp.isfinite(x), x, 0.0)


def convolved_cliques(kinds: list[tuple[Array, Array, int]]) -> Array:
    """[degrees, neighbours], for all degrees up to the largest.

    Each kind has the chance of each clique, the neighbours that are left without that clique's,
    and its largest degree. It only adds and multiplies, so the least chance keeps its digits.
    """
    box = 1.0 * (xp.arange(kinds[0][1].shape[1]) == 0)[None]
    for chances, without, most in kinds:
        box = iterates(most, lambda x, p=chances, table=without: p @ at(x, table, axis=1), box)
        box = xp.swapaxes(box, 0, 1).reshape(-1, box.shape[2])
    return box
