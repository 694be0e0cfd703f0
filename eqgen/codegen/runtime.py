"""The helpers that generated code calls. Their source is copied into it, so it runs alone.

`xp`, `special` and `rounded` are JAX's or NumPy's, as the generated file has them.
Tables are built with NumPy.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from eqgen.declare.functions import ROUNDING
from eqgen.lazy import lazily

xp, rounded, special = np, np.round, lazily("scipy.special")
Array = Any


def classes(degrees: Array, widths: Array) -> Array:
    """A row of neighbour counts for each class: by degree, then with the last slot rising.

    Each layer has a column of the degrees, which is shared among so many slots.
    """
    rows = np.reshape(degrees, (-1, np.size(widths)))
    for width in np.ravel(widths):
        rows = np.roll(rows, -1, axis=1)
        for _ in range(width - 1):
            ways = rows[:, -1] + 1
            rest = np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways)
            rows = np.column_stack([np.repeat(rows, ways, axis=0), rest])
            rows[:, -2] -= rest
    return rows


def layer_sums(n: Array, widths: Array) -> Array:
    """Each class's degree in each layer."""
    return n @ np.repeat(np.eye(np.size(widths), dtype=int), widths, axis=0)


def positions(n: Array, wanted: Array) -> Array:
    """Where each row of `wanted` is among the rows of n, or -1."""
    have, want = (
        np.ascontiguousarray(a, ">i4").view(f"V{4 * n.shape[1]}")[:, 0] for a in (n, wanted)
    )
    order = np.argsort(have)
    found = order[np.searchsorted(have[order], want) % len(n)]
    return np.where(have[found] == want, found, -1).astype(np.int32)


def distinct(values: Array) -> Array:
    """One class for each distinct row of values, and each class's place among those."""
    _, first, place = np.unique(values, axis=0, return_index=True, return_inverse=True)
    return first.astype(np.int32), place.ravel().astype(np.int32)


def log_arrangements(n: Array, widths: Array) -> Array:
    """The logarithm of each class's multinomial coefficients."""
    log_factorial = np.cumsum(np.log(np.maximum(np.arange(n.sum(1).max() + 1), 1)))
    return log_factorial[layer_sums(n, widths)].sum(1) - log_factorial[n].sum(1)


def up_to_kmax(chances: list[float], degrees: Array) -> Array:
    """The chance of each of these degrees. The largest has that of all higher ones too."""
    kmax = degrees.max()
    return np.bincount(np.minimum(range(len(chances)), kmax), chances, kmax + 1)[degrees]


def at(x: Array, table: Array, axis: int = 0, step: int = 0) -> Array:
    """x at shifted neighbour counts, and 0 off the grid. `step` is the shift in place, if even."""
    if step:
        widths = [(1, 1) if i == axis else (0, 0) for i in range(x.ndim)]
        shifted = xp.pad(x, widths)[
            (slice(None),) * axis + (slice(1 + step, len(table) + 1 + step),)
        ]
    else:
        shifted = xp.take(x, table, axis=axis, mode="clip")
    return xp.where(table[:, None] >= 0 if axis < x.ndim - 1 else table >= 0, shifted, 0.0)


def picked(stacks: list[Array], places: Array, zeros: bool = False) -> Array:
    """These rows of the stacks, counted through them all, and on to a row of `zeros`."""
    spare = [xp.zeros((1, *stacks[0].shape[1:]))] if zeros else []
    return xp.take(xp.concatenate(stacks + spare), places, axis=0, mode="clip")


def ratio(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is 0."""
    vanishes = xp.abs(b) < 1e-150  # any smaller, and the derivative overflows
    return xp.where(vanishes, 0.0, a / xp.where(vanishes, 1.0, b))


def whole_if_near(x: Array, size: Array) -> Array:
    """x, or the whole number that it misses only by rounding in terms of this size."""
    return xp.where(xp.abs(x - xp.round(x)) <= ROUNDING * size, rounded(x), x)


def inverse_gamma(x: Array) -> Array:
    """1 / gamma(x) as (a, b), meaning a exp(b): exactly 0 at the poles, and with no overflow."""
    reflected, nearest = x < 0.5, xp.round(x)
    logarithm = special.gammaln(xp.where(reflected, 1.0 - x, x))
    sine = xp.sin(xp.pi * (x - nearest)) * (1 - 2 * (nearest % 2))
    return xp.where(reflected, sine / xp.pi, 1.0), xp.where(reflected, logarithm, -logarithm)


def gamma(x: Array) -> Array:
    """Infinite at its poles, and exact at small whole numbers."""
    factor, logarithm = inverse_gamma(x)
    value = xp.exp(-logarithm) / factor
    return xp.where(x % 1 == 0, rounded(value), value)


def binomial(n: Array, k: Array) -> Array:
    """The ways to choose k of n, continued to all real numbers."""
    mirrored = (n < 0) & (k % 1 == 0)
    sign, n = xp.where(mirrored, 1 - 2 * (k % 2), 1), xp.where(mirrored, xp.abs(k - n - 1), n)
    (a, log_a), (b, log_b), (c, log_c) = (inverse_gamma(x + 1.0) for x in (k, n - k, n))
    value = sign * a * b / c * xp.exp(log_a + log_b - log_c)
    return xp.where((n % 1 == 0) & (k % 1 == 0), rounded(value), value)


def span(values: Array) -> Array:
    return xp.array([xp.minimum(xp.min(values), 0), xp.maximum(xp.max(values), 0)])


def within(mean: Array, span: Array) -> Array:
    """A mean of values that have this span. Only weights that are mere noise take it outside."""
    low, high = 2 * span[0] - 1e-4 * span[1], 2 * span[1] - 1e-4 * span[0]
    return xp.where(mean < low, low, xp.where(mean > high, high, mean))


def log_chance(p: Array) -> Array:
    """log p, kept finite at 0 so that a count of 0 cancels it. Only noise takes p past 1."""
    p = xp.where(p > 1.001, 1.0, p)
    return xp.where(p > 0, xp.log(xp.where(p > 0, p, 1.0)), -1e4)


def held_or(held: Array, switch: int, level: Array) -> Array:
    """A switch's level, unless a solver holds it at another."""
    return level if held is None else xp.where(xp.isnan(held[switch]), level, held[switch])


def place_among(x: Array, times: Array) -> Array:
    """How many of the times x has reached, and a half unless it is right on one.

    To a derivative it is all but vertical. That tells a solver how far a jump moves with its time.
    """
    reached = xp.searchsorted(times, x, side="right")
    after, before = x - times[xp.maximum(reached - 1, 0)], x - times[reached % len(times)]
    gap = xp.where(xp.abs(after) <= xp.abs(before), after, before)
    return reached + 0.5 * (gap != 0) + 1e90 * (rounded(gap) - xp.round(gap))


def scheduled(x: Array, times: Array, values: Array, linear: int, place: Array) -> Array:
    """A table's value at x, which has this place among its times."""
    reached = xp.floor(place).astype(int)
    row, next_row = xp.maximum(reached - 1, 0), xp.minimum(reached, len(times) - 1)
    if not linear:
        return values[row]
    part = ratio(x - times[row], times[next_row] - times[row])
    value = (1 - part) * values[row] + part * values[next_row]
    # A solver's stages go a little past the end of a line, where a root of it must still be real.
    return xp.where((value < 0) & (values[row] >= 0) & (values[next_row] >= 0), 0.0, value)


def gathered(c: SimpleNamespace, x: Array) -> Array:
    """x, on its way into or out of sums over all classes. A Jacobian taps it here."""
    return c.tap(x) if hasattr(c, "tap") else x


def quadrature(weights: Array, most: Array, points: Array) -> Array:
    """Nodes z and their weights, for the integral of exp(-z x) at any sum x of `most` weights.

    It is the trapezoidal rule in v, with log z = v - exp(-v). Its relative error is 1e-9 at a
    step of 0.4, and 3e-6 at 0.6. With too few points for that, it gives NaN.
    """
    weights = xp.concatenate([xp.ravel(xp.asarray(each, float)) for each in weights])
    largest = xp.where(xp.any(weights > 0), xp.max(weights), 1.0)
    smallest = xp.min(xp.where(weights > 0, weights, largest))
    step = (xp.log(largest) - xp.log(smallest) + xp.log(most) + 7) / (len(points) - 1)
    v = step * points - 3.4
    z = xp.exp(v - xp.exp(-v) - xp.log(largest) - xp.log(most))
    return z, xp.where(step <= 0.6, step, xp.nan) * z * (1 + xp.exp(-v))
