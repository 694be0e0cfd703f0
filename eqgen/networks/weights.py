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


def standing_in(every: Classes, order: int, pieces: np.ndarray) -> Classes:
    """A Gauss rule with so many points for each piece: a run of weights with the same number."""
    if len(every.weights) <= max(order + 1, _FEW):
        return every
    # A weight of 0 has no logarithm, and stays apart.
    cuts = 1 + np.flatnonzero((np.diff(pieces) != 0) | (every.weights[:-1] == 0))
    parts = zip(*(np.split(each, cuts) for each in every), strict=True)
    rules = [_gauss(Classes(*part), order) for part in parts]
    found = Classes(*map(np.concatenate, zip(*rules, strict=True)))
    return every if len(found.weights) == len(every.weights) else found


def one_for_each(every: Classes, pieces: np.ndarray) -> Classes:
    """The least weight of each piece, for rates that cannot tell it from the others."""
    firsts = np.flatnonzero(np.diff(pieces, prepend=-1))
    return Classes(every.weights[firsts], np.add.reduceat(every.chances, firsts))


def _gauss(every: Classes, order: int) -> Classes:
    """By the Lanczos process."""
    if len(every.weights) <= order:
        return every
    x, mass = np.log(every.weights), every.chances.sum()
    basis = [np.sqrt(every.chances / mass)]
    while len(basis) < order:
        vector = x * basis[-1]
        for _ in range(2):  # once more, for rounding
            vector = vector - np.transpose(basis) @ (basis @ vector)
        basis.append(vector / np.linalg.norm(vector))
    points, vectors = np.linalg.eigh((basis * x) @ np.transpose(basis))
    # Rounding must not carry a point past a step of some rate.
    return Classes(np.clip(np.exp(points), *every.weights[[0, -1]]), mass * vectors[0] ** 2)


def usual_order(every: Classes, pieces: np.ndarray) -> int:
    """The lowest that has the mean of w / (w + c) right for every c, as a part of itself."""
    positive = every.weights[every.weights > 0]
    if len(positive) < 2:
        return ORDERS[0]
    scales = np.geomspace(positive[0], 10 * positive[-1], _SCALES)[:, None]

    def means(classes: Classes) -> np.ndarray:
        return classes.weights / (classes.weights + scales) @ classes.chances

    exact = means(every)
    errors = (
        (order, abs(means(standing_in(every, order, pieces)) / exact - 1).max()) for order in ORDERS
    )
    return next((order for order, error in errors if error <= _USUAL_ERROR), ORDERS[-2])
