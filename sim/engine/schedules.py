"""A schedule's value at a moment, and its range over a window. Its columns lie in `constants`."""

from typing import Any

import numpy as np

from eqgen.sim.engine.intervals import Interval, either, hull
from eqgen.sim.engine.numba_internals import kernel


def stored(entries: np.ndarray) -> np.ndarray:
    """A column's length, and then two binary trees, of minima and of maxima.

    Node i has the children 2i and 2i + 1, and the leaves are the entries.
    """
    count = len(entries)
    low, high = (np.concatenate([np.zeros(count), entries]) for _ in range(2))
    for i in range(count - 1, 0, -1):
        low[i], high[i] = min(low[2 * i], low[2 * i + 1]), max(high[2 * i], high[2 * i + 1])
    return np.concatenate([[count], low, high])


@kernel
def _entry(constants: Any, column: float, row: int) -> float:
    return constants[int(column) + 1 + int(constants[int(column)]) + row]


@kernel
def _reached(constants: Any, times: float, x: float) -> int:
    low, high = 0, int(constants[int(times)])
    while low < high:
        middle = (low + high) // 2
        if _entry(constants, times, middle) <= x:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _value(constants: Any, x: float, times: float, values: float, linear: float, at: int) -> float:
    value = _entry(constants, values, max(at - 1, 0))
    if linear and 0 < at < constants[int(times)]:
        start = _entry(constants, times, at - 1)
        part = (x - start) / (_entry(constants, times, at) - start)
        return (1 - part) * value + part * _entry(constants, values, at)
    return value


@kernel
def scheduled(constants: Any, x: float, times: float, values: float, linear: float) -> float:
    """`times` and `values` say where their columns begin."""
    return _value(constants, x, times, values, linear, _reached(constants, times, x))


@kernel
def scheduled_range(
    constants: Any, x: Interval, times: float, values: float, linear: float
) -> Interval:
    first, last = _reached(constants, times, x[0]), _reached(constants, times, x[1])
    found = hull(
        _value(constants, x[0], times, values, linear, first),
        _value(constants, x[1], times, values, linear, last),
    )
    lows, count = int(values) + 1, int(constants[int(values)])
    highs, first, last = lows + 2 * count, first + count, last + count
    while first < last:  # up the trees, over the entries within the window
        if first % 2:
            found = either(found, (constants[lows + first], constants[highs + first]))
        if last % 2:
            found = either(found, (constants[lows + last - 1], constants[highs + last - 1]))
        first, last = (first + 1) // 2, last // 2
    return found
