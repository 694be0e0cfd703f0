"""Interval arithmetic: each function gives (low, high) around all its values on its arguments.

A condition is (1, 1) where it surely holds, (0, 0) where it surely fails, and else (0, 1).
"""

import math

import numpy as np

from eqgen.sim.engine.numba_internals import kernel

Interval = tuple[float, float]
Case = tuple[Interval, Interval]  # a condition and a value


@kernel
def point(x: float) -> Interval:
    return 1.0 * x, 1.0 * x


@kernel
def hull(a: float, b: float) -> Interval:
    return np.minimum(a, b), np.maximum(a, b)


@kernel
def magnitude(a: Interval) -> float:
    return np.maximum(abs(a[0]), abs(a[1]))


@kernel
def plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


@kernel
def least(a: Interval, b: Interval) -> Interval:
    return np.minimum(a[0], b[0]), np.minimum(a[1], b[1])


@kernel
def greatest(a: Interval, b: Interval) -> Interval:
    return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])


@kernel
def either(a: Interval, b: Interval) -> Interval:
    return np.minimum(a[0], b[0]), np.maximum(a[1], b[1])


@kernel
def times(a: Interval, b: Interval) -> Interval:
    return either(hull(a[0] * b[0], a[0] * b[1]), hull(a[1] * b[0], a[1] * b[1]))


@kernel
def quotient(a: Interval, b: Interval) -> Interval:
    if b[0] <= 0 <= b[1] and b[0] < b[1]:
        return (0.0, 0.0) if magnitude(a) == 0 else (-math.inf, math.inf)
    return either(hull(a[0] / b[0], a[0] / b[1]), hull(a[1] / b[0], a[1] / b[1]))


@kernel
def ratio(a: Interval, b: Interval) -> Interval:
    return (0.0, 0.0) if magnitude(b) == 0 else quotient(a, b)


@kernel
def absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), magnitude(a)


@kernel
def power(a: Interval, b: Interval) -> Interval:
    if b[0] == b[1] and b[0] % 2 == 0:
        a = absolute(a)
    elif b[0] != b[1] or b[0] % 1:
        a = within(a, 0.0, math.inf)
    elif b[0] < 0 and a[0] < 0 <= a[1]:
        return -math.inf, math.inf
    return either(hull(a[0] ** b[0], a[0] ** b[1]), hull(a[1] ** b[0], a[1] ** b[1]))


@kernel
def within(a: Interval, low: float, high: float) -> Interval:
    """The part in a function's domain, if there is any. Exact rates show what lies outside."""
    return a if a[1] < low or a[0] > high else (max(a[0], low), min(a[1], high))


@kernel
def cosine(a: Interval) -> Interval:
    low, high = hull(math.cos(a[0]), math.cos(a[1]))
    first, last = np.ceil(a[0] / math.pi), np.floor(a[1] / math.pi)
    if first < last:
        return -1.0, 1.0
    if first == last:
        return (-1.0, high) if first % 2 else (low, 1.0)
    return low, high


@kernel
def sine(a: Interval) -> Interval:
    if a[0] == a[1]:
        return point(math.sin(a[0]))
    return cosine((a[0] - math.pi / 2, a[1] - math.pi / 2))


@kernel
def is_positive(a: Interval) -> Interval:
    return 1.0 * (a[0] > 0), 1.0 * (a[1] > 0)


@kernel
def is_nonnegative(a: Interval) -> Interval:
    return 1.0 * (a[0] >= 0), 1.0 * (a[1] >= 0)


@kernel
def negation(a: Interval) -> Interval:
    return 1 - a[1], 1 - a[0]


@kernel
def first_case(a: Case, b: Case) -> Case:
    """Two cases of a Piecewise as one: whether either holds, and the value if so."""
    value = a[1] if a[0][0] or not b[0][1] else either(a[1], b[1]) if a[0][1] else b[1]
    return greatest(a[0], b[0]), value
