"""The helpers that code on a graph calls. As with `runtime`, their source is copied into it.

An array on edges has two rows: each pair of neighbours as its first node sees it, and as its second
does. One that both see alike has a single row. Any axes for cases or for z come before those.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from eqgen.lazy import lazily

xp: Any = np
jax = lazily("jax")
Array = Any


def paired(graph: Array, reverse: Array) -> tuple[Array, Array, Array]:
    """The node that sees each pair; and for each kind, whether it ties the pair, and its weight."""
    (a, b), nodes = np.transpose(graph.edges).astype(np.int64), len(graph.nodes)
    codes, pair = np.unique(np.minimum(a, b) * nodes + np.maximum(a, b), return_inverse=True)
    kinds = np.zeros(len(a), int) if graph.kinds is None else graph.kinds
    ties = np.zeros((len(reverse), 2, len(codes)))
    weights = np.ones_like(ties)  # where there is no tie, so that any rate is finite there
    for kind, row in ((kinds, 1 * (a > b)), (np.array(reverse)[kinds], 1 * (a < b))):
        ties[kind, row, pair] = 1
        weights[kind, row, pair] = 1 if graph.weights is None else graph.weights
    return np.array(np.divmod(codes, nodes), np.int32), ties, weights


def turned(x: Array) -> Array:
    """As the other end of each edge sees it."""
    return x if xp.ndim(x) < 2 else x[..., ::-1, :]


def once(x: Array) -> Array:
    """What both ends of an edge see alike, in a single row."""
    return x if xp.ndim(x) < 2 else x[0]


def at_nodes(x: Array, nodes: Array) -> Array:
    return xp.asarray(x).at[..., nodes].get(mode="promise_in_bounds")


def over_neighbors(c: SimpleNamespace, x: Array) -> Array:
    x = x + xp.zeros(c.tail.shape)
    sums = xp.zeros((*x.shape[:-2], len(c.g)))
    return sums.at[..., c.tail].add(x, mode="promise_in_bounds")


def over_cases(x: Array, axis: int, places: int) -> Array:
    """The sum along an axis. Leading ones of length 1 go, but for the last few."""
    x = xp.sum(x, axis, keepdims=True) if xp.ndim(x) >= -axis else x
    while xp.ndim(x) > places and len(x) == 1:
        x = x[0]
    return x


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """One place of each different row, and each row's number among those."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(1))[: len(rows)]
    numbers = np.empty(len(rows), int)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def cases_of(*things: Array) -> Array:
    """A row for each, with a column for each combination of their values that occurs."""
    rows = np.column_stack([x.ravel() for x in np.broadcast_arrays(*things)])
    return rows[distinct_rows(rows)[0]].T


def partial_sums(c: SimpleNamespace, added: Array, forms: Array, most: int) -> tuple[Array, ...]:
    """Every value that a node's counts can have after its first edge, its first two, and so on.

    added[count][state] is what a neighbour in that state adds. Values in which these linear `forms`
    of the counts agree are one. It gives the steps from value to value, in chunks that can be taken
    in turn; then the last values' numbers, their nodes and their counts.
    """
    tail, nodes = c.tail.ravel(), len(c.g)
    added = np.array([[x + np.zeros(c.tail.shape) for x in each] for each in added])
    added = added.reshape(len(forms), c.states.size, len(tail)).T
    order, degrees = np.argsort(tail, kind="stable"), np.bincount(tail, minlength=nodes)
    first, states = np.cumsum(degrees) - degrees, added.shape[1]
    owners, numbers, counts = np.arange(nodes), np.arange(nodes), np.zeros((nodes, len(forms)))
    levels, lasts, size = [], [], nodes
    for level in range(degrees.max() + 1):
        goes_on = degrees[owners] > level
        lasts.append((numbers[~goes_on], owners[~goes_on], counts[~goes_on]))
        arcs = order[first[owners[goes_on]] + level]
        owners = np.repeat(owners[goes_on], states)
        counts = (counts[goes_on, None] + added[arcs]).reshape(len(owners), len(forms))
        kept, places = distinct_rows(np.column_stack([owners, counts @ forms]))
        levels.append(np.column_stack([numbers[goes_on], arcs, size + places.reshape(-1, states)]))
        owners, counts, numbers = owners[kept], counts[kept], size + np.arange(len(kept))
        if (size := size + len(kept)) > most:
            raise MemoryError(f"its nodes' counts take over {most:,} values")
    # Chunks are filled up with steps from a spare value, which stays 0, to itself.
    width, spare = max(size // (2 * len(levels)), 1), [size, 0, *[size] * states]
    filled = [np.vstack([rows, np.tile(spare, (-len(rows) % width, 1))]) for rows in levels]
    steps = np.concatenate(filled).reshape(-1, width, 2 + states).astype(np.int32)
    numbers, owners, counts = map(np.concatenate, zip(*lasts, strict=True))
    return steps, numbers, owners, counts.T, np.zeros((size + 1, 0))


def convolved(c: SimpleNamespace, sums: Array, values: Array, chances: Array) -> Array:
    """The mean of these values of the last partial sums: for each node, and given each state of j.

    A pass forwards finds the chance of each partial sum, and one backwards the mean from there on.
    Nothing is subtracted, so the smallest chance keeps its digits.
    """
    steps, lasts, spare = sums
    shapes = [xp.shape(values)[:-1], *(xp.shape(x)[:-2] for x in chances)]
    cases = np.broadcast_shapes(*shapes)

    def flat(x: Array, places: tuple[int, ...]) -> Array:
        return xp.broadcast_to(x, cases + places).reshape(np.prod(cases, dtype=int), -1).T

    p = xp.stack([flat(x, c.tail.shape) for x in chances], 1)
    empty = xp.zeros((len(spare), p.shape[2]))

    def forwards(reached: Array, step: Array) -> Array:
        return reached.at[step[:, 2:]].add(reached[step[:, 0], None] * p[step[:, 1]]), None

    def backwards(both: Array, step: Array) -> Array:
        means, given = both
        after = means[step[:, 2:]]
        means = means.at[step[:, 0]].add((after * p[step[:, 1]]).sum(1))
        return (means, given.at[step[:, 1]].add(reached[step[:, 0], None] * after)), None

    reached = jax.lax.scan(forwards, empty.at[: len(c.g)].set(1.0), steps)[0]
    both = empty.at[lasts].set(flat(values, lasts.shape)), xp.zeros_like(p)
    means, given = jax.lax.scan(backwards, both, steps, reverse=True)[0]
    given = xp.moveaxis(given, 0, -1).reshape(len(chances), *cases, *c.tail.shape)
    return means[: len(c.g)].T.reshape(*cases, -1), given


def marked(
    c: SimpleNamespace, sums: Array, values: Array, chances: Array, q: int, x: Array
) -> Array:
    """The same given j, and summed over one more neighbour in q with the factor x: a derivative."""

    def given(t: Array) -> Array:
        moved = [p + t * x if r == q else p for r, p in enumerate(chances)]
        return convolved(c, sums, values, moved)[1]

    return jax.jvp(given, (0.0,), (1.0,))[1]
