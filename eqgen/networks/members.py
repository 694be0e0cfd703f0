"""Particular cliques, as a table with a row for each membership: a clique's number and a node.

A clique's rows lie together. A table of a whole graph has a third column, for the kind of edge.
"""

from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from eqgen.errors import EqgenError

_MOST_PAIRS = 50_000_000


def table_of(cliques: Sequence[Collection[int]]) -> np.ndarray:
    numbers = np.repeat(np.arange(len(cliques)), [*map(len, cliques)])
    nodes = np.fromiter((node for clique in cliques for node in clique), np.int64)
    return np.column_stack([numbers, nodes])


def by_name(members: np.ndarray, names: Sequence[Hashable]) -> list[tuple[Hashable, ...]]:
    parts = np.split(members[:, 1], np.flatnonzero(np.diff(members[:, 0])) + 1)
    return [tuple(names[node] for node in part.tolist()) for part in parts]


def pairs_of_rows(members: np.ndarray) -> np.ndarray:
    """[pair, end]: each two rows of one clique."""
    sizes = np.bincount(members[:, 0])
    if (count := int(sizes @ (sizes - 1)) // 2) > _MOST_PAIRS:
        raise EqgenError(
            f"The cliques have {count:,} edges, and the most is {_MOST_PAIRS:,}. The largest has "
            f"{sizes.max():,} nodes. Use fewer or smaller ones."
        )
    firsts, parts = np.cumsum(sizes) - sizes, [np.zeros((0, 2), np.int64)]
    for size in np.unique(sizes).tolist():
        within = np.transpose(np.triu_indices(size, 1))
        parts.append((firsts[sizes == size, None, None] + within).reshape(-1, 2))
    return np.concatenate(parts)


def pair_codes(ends: np.ndarray) -> np.ndarray:
    """A number for each pair of nodes, the same either way round."""
    return ends.min(1, initial=2**31).astype(np.int64) << 32 | ends.max(1, initial=0)


def edges_of(members: np.ndarray) -> np.ndarray:
    """Each once, though two cliques may share it."""
    codes = np.unique(pair_codes(members[pairs_of_rows(members), 1]))
    return np.column_stack(np.divmod(codes, 2**32))


def joined(tables: Iterable[tuple[int, np.ndarray]]) -> np.ndarray | None:
    """The table of a whole graph, from some of its kinds with their tables."""
    parts, count = [], 0
    for kind, members in tables:
        if len(members):
            numbers = np.unique(members[:, 0], return_inverse=True)[1] + count
            parts.append(np.column_stack([numbers, members[:, 1], np.full(len(members), kind)]))
            count = numbers[-1] + 1
    return np.concatenate(parts) if parts else None


def covering(
    members: np.ndarray | None, edges: np.ndarray, kinds: np.ndarray | None, wanted: Iterable[int]
) -> np.ndarray:
    """The cliques of these kinds, with one of two for each edge that lies in none."""
    members, tables = np.zeros((0, 3), np.int64) if members is None else members, []
    for kind in wanted:
        own, ends = members[members[:, 2] == kind], edges if kinds is None else edges[kinds == kind]
        ends = ends[~np.isin(pair_codes(ends), pair_codes(own[pairs_of_rows(own), 1]))]
        pairs = np.column_stack([np.arange(ends.size) // 2, ends.ravel()])
        tables += [(kind, own), (kind, pairs)]
    return members[:0] if (found := joined(tables)) is None else found
