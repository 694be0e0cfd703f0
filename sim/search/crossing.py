"""Where along [0, 1] a yes-or-no outcome is as likely as not, from trials at any positions.

The chance of a yes is taken to rise as a logistic curve. The posterior of its centre and scale is
held on a grid, with the centre uniform and the scale uniform in its logarithm. It stays valid when
trials are placed by looking at earlier ones, and when no no lies above a yes.
"""

import math

import numpy as np

_CELLS = 600
_SCALES = np.geomspace(1e-5, 1, 41)
_TENTH_TO_NINE_TENTHS = 2 * math.log(9)  # in scales
_FAR = -math.log(np.finfo(np.float32).eps)  # in scales: beyond it, a tail is lost in rounding
_MOST = 100  # factors up to 2 in one product, which must not overflow


class Crossing:
    def __init__(self, positions: np.ndarray, answers: np.ndarray) -> None:
        # Cells are finest where the trials are.
        self._borders = np.quantile(np.unique([0, *positions, 1]), np.linspace(0, 1, _CELLS + 1))
        self._centres = (self._borders[1:] + self._borders[:-1]) / 2
        against = (self._centres - positions[:, None]) * np.where(answers, 1, -1)[:, None]
        # log(1 + e^x) = max(x, 0) + log(1 + e^-|x|). The last is below 1, so single precision will
        # do for it, which is many times as fast.
        wrong_side, distance = np.maximum(against, 0).sum(axis=0), np.abs(against).astype("f4")
        log_odds = -np.array([wrong_side / x + _log_tails(distance, x) for x in _SCALES])
        mass = np.exp(log_odds - log_odds.max()) * np.diff(self._borders)
        self._mass = mass / mass.sum()

    def quantile(self, level: float) -> float:
        """Of the centre."""
        return float(np.interp(level, [0, *np.cumsum(self._mass.sum(axis=0))], self._borders))

    @property
    def width(self) -> float:
        """The distance over which the chance of a yes goes from 10% to 90%."""
        return _TENTH_TO_NINE_TENTHS * math.exp(self._mass.sum(axis=1) @ np.log(_SCALES))

    def next_positions(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Positions at which, for all that is known, either answer is likely."""
        drawn = random.choice(self._mass.size, count, p=self._mass.ravel())
        scale, cell = np.unravel_index(drawn, self._mass.shape)
        return np.clip(
            self._centres[cell] + _SCALES[scale] * random.uniform(-1.5, 1.5, count), 0, 1
        )


def _log_tails(distance: np.ndarray, scale: float) -> np.ndarray:
    factors = distance * np.float32(-1 / scale)
    np.exp(np.maximum(factors, -_FAR, out=factors), out=factors)
    factors += 1
    firsts = range(0, len(factors), _MOST)
    return np.asarray(sum(np.log(factors[i : i + _MOST].prod(axis=0)) for i in firsts))
