"""Round a table at random, without bias, and keep its sums (Cox's controlled rounding)."""

from collections import defaultdict

import numpy as np

_WHOLE = 2**24  # the parts that one is cut into, so that all sums are exact


def rounded_table(table: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each entry and each column's sum goes up or down. The rows' sums are whole, and stay so."""
    parts = np.diff(np.rint(np.cumsum(table, axis=1) * _WHOLE), prepend=0).astype(np.int64)
    parts = np.vstack([parts, -parts.sum(axis=0) % _WHOLE])  # so the columns' sums are whole too
    wholes, parts = np.divmod(parts, _WHOLE)
    # A fraction joins its row to its column, here numbered from -1 down. None has only one, so a
    # walk along them closes a cycle. Around it, entries can rise and fall in turn.
    left = {(row, ~column): int(parts[row, column]) for row, column in np.argwhere(parts).tolist()}
    joined = defaultdict[int, list[int]](list)
    for row, column in left:
        joined[row].append(column)
        joined[column].append(row)
    while left:
        walk = [*next(iter(left))]
        while walk[-1] not in walk[:-1]:
            walk.append(next(line for line in joined[walk[-1]] if line != walk[-2]))
        walk = walk[walk.index(walk[-1]) :]
        cells = [(max(pair), min(pair)) for pair in zip(walk, walk[1:], strict=False)]
        to_rise = [left[cell] if i % 2 else _WHOLE - left[cell] for i, cell in enumerate(cells)]
        up, down = min(to_rise), _WHOLE - max(to_rise)
        step = up if random.random() * (up + down) < down else -down
        for i, (row, column) in enumerate(cells):
            left[row, column] += -step if i % 2 else step
            if left[row, column] % _WHOLE == 0:
                wholes[row, ~column] += left.pop((row, column)) // _WHOLE
                joined[row].remove(column)
                joined[column].remove(row)
    return wholes[:-1]
