"""A few classes of weight that stand in for many values.

What an edge passes on saturates with its weight w, as w / (w + c) does for some scale c. That is
smooth in log w, so a Gauss rule in log w sums it with an error that falls exponentially.
"""

from typing import NamedTuple

import numpy as np

# Rules of more points than the last take too long to compile.
ORDERS = (2, 3, 4, 6, 8, 12)
_FEW = 4  # values, which are always kept as they are
_SCALES = 50
# Of a mean transmissibility. A final size is about as far off, unless it is near a threshold.
_USUAL_ERROR = 1e-3


class Classes(NamedTuple):
    """A distribution of weights, which rise."""

    weights: np.ndarray
    chances: np.ndarray

    def shared_out(self, weights: np.ndarray, among: "Classes") -> np.ndarray:
        """[one of these weights, class]: the chance to be in each of `among`, matched by rank."""
        own, other = (np.append(0, np.cumsum(each.chances)) for each in (self, among))
        place = np.searchsorted(self.weights, weights)[:, None]
        overlap = np.minimum(own[place + 1], other[1:]) - np.maximum(own[place], other[:-1])
        # Rounding in the sums must not give a class that has the value a second one.
        is_kept = len(among.weights) == len(self.weights)
        overlap = place == np.arange(len(among.weights)) if is_kept else np.maximum(overlap, 1e-300)
        return overlap / overlap.sum(1, keepdims=True)


def tallied(weights: np.ndarray, amounts: np.ndarray) -> Classes:
    if not np.sum(amounts):
        return Classes(np.ones(1), np.ones(1))
    values, places = np.unique(weights[amounts > 0], return_inverse=True)
    return Classes(values, np.bincount(places, amounts[amounts > 0]) / np.sum(amounts))


def standing_in(every: Classes, order: int) -> Classes:
    """The Gauss rule with so many points, by the Lanczos process. A weight of 0 stays apart."""
    if len(every.weights) <= max(order + 1, _FEW):
        return every
    zeros = int(every.weights[0] == 0)
    x, mass = np.log(every.weights[zeros:]), every.chances[zeros:].sum()
    basis = [np.sqrt(every.chances[zeros:] / mass)]
    while len(basis) < order:
        vector = x * basis[-1]
        for _ in range(2):  # once more, for rounding
            vector = vector - np.transpose(basis) @ (basis @ vector)
        basis.append(vector / np.linalg.norm(vector))
    points, vectors = np.linalg.eigh((basis * x) @ np.transpose(basis))
    return Classes(
        np.append(every.weights[:zeros], np.exp(points)),
        np.append(every.chances[:zeros], mass * vectors[0] ** 2),
    )


def usual_order(every: Classes) -> int:
    """The lowest that has the mean of w / (w + c) right for every c, as a part of itself."""
    positive = every.weights[every.weights > 0]
    if len(positive) < 2:
        return ORDERS[0]
    scales = np.geomspace(positive[0], 10 * positive[-1], _SCALES)[:, None]

    def means(classes: Classes) -> np.ndarray:
        return classes.weights / (classes.weights + scales) @ classes.chances

    exact = means(every)
    errors = ((order, abs(means(standing_in(every, order)) / exact - 1).max()) for order in ORDERS)
    return next((order for order, error in errors if error <= _USUAL_ERROR), ORDERS[-2])
