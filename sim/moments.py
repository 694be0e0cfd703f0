"""The mean of many runs' paths and its standard error, by Welford's method."""

import numpy as np


class Moments:
    """A row for each time, and a last for the end.

    Most times lie before the first event of every run, or after the last. Of those, only the row
    next to the others is kept up, and it stands for them all.
    """

    def __init__(self, times: int, shares: int) -> None:
        self._sums = np.zeros((2, times + 1, shares))  # means, and summed squares
        self._scratch = np.empty_like(self._sums)
        self._runs = self._first = self._last = 0

    def add(self, skipped: int, path: np.ndarray, final: np.ndarray) -> None:
        """`path` begins at the row `skipped`, and its first row holds for all before."""
        end = skipped + len(path)
        if not self._runs:
            self._first = self._last = skipped
        self._widen(skipped, end)
        self._runs += 1
        # In place: on a small network, new arrays would take a tenth of the time.
        rows = slice(self._first, self._last + 1)
        (mean, squares), (values, deviation) = self._sums[:, rows], self._scratch[:, rows]
        before, after = skipped - self._first, end - self._first
        values[:before], values[before:after], values[after:] = path[:1], path, final
        np.subtract(values, mean, out=deviation)
        mean += np.divide(deviation, self._runs, out=values)
        deviation *= np.subtract(deviation, values, out=values)
        squares += deviation

    def _widen(self, first: int, last: int) -> None:
        if first < self._first:
            self._sums[:, first : self._first], self._first = self._sums[:, [self._first]], first
        if last > self._last:
            self._sums[:, self._last : last + 1], self._last = self._sums[:, [self._last]], last

    def mean_and_stderr(self) -> tuple[np.ndarray, np.ndarray]:
        self._widen(0, self._sums.shape[1] - 1)
        (mean, squares), runs = self._sums, self._runs
        return mean, np.sqrt(squares / (runs * (runs - 1))) if runs > 1 else mean * np.nan
