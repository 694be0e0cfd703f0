"""A steady state as a point of a curve: its tangent, and how lengths are measured there.

Shares are measured in proportion to themselves, and so is the setting's distance from 0 or a bound.
No length then depends on the unit of time, and few on the width of the range.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from eqgen.steady.balance import TINY, Balance
from eqgen.steady.rest import Rest, rest_near

# Smaller shares are measured in proportion to this.
SMALL_SHARE = 1e-7
_VERTICAL = 1e-9  # of a unit tangent: the setting does not change


@dataclass(frozen=True)
class Span:
    """The range of a setting. A rate may vanish at the `walls`, which are only approached."""

    low: float
    high: float
    walls: tuple[float, ...]
    tolerance: float = np.inf  # of special points, where more is wanted than they have anyway

    @property
    def width(self) -> float:
        return self.high - self.low

    def unit(self, x: float) -> float:
        return min([self.width, *(abs(x - wall) for wall in self.walls)]) or 1e-12 * self.width


@dataclass(frozen=True, eq=False)
class Place:
    rest: Rest
    span: Span
    tangent: np.ndarray  # (dy, dμ, dx), of length 1

    @classmethod
    def at(cls, rest: Rest, span: Span, border: np.ndarray | None = None) -> "Place":
        """Heading along the border, or else to higher settings."""
        linear = rest.linear
        last = np.arange(linear.size + linear.rows.shape[0] + 1) == len(linear.change)
        place = cls(rest, span, linear.solver(border=border)(1.0 * last))
        return replace(place, tangent=place.tangent / place.length(place.tangent))

    @property
    def x(self) -> float:
        return self.rest.x

    @property
    def balance(self) -> Balance:
        return self.rest.face.balance

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """Those that can change."""
        return self.of_shares(self.rest.guess.y[self.balance.free])

    @property
    def heading(self) -> int:
        """The sign of the setting's change."""
        slope = self.tangent[-1] / self.span.unit(self.x)
        return int(np.sign(slope)) if abs(slope) > _VERTICAL else 0

    @property
    def vanishing(self) -> np.ndarray:
        """Which of its shares fall to 0 first along the tangent, together."""
        rates = -self.of_shares(self.tangent) / np.maximum(self.shares, TINY)
        return (rates > 0) & (rates > rates.max() / 4)

    def reversed(self) -> "Place":
        return replace(self, tangent=-self.tangent)

    def of_shares(self, vector: np.ndarray) -> np.ndarray:
        return self.balance.readings @ vector[: len(self.balance.free)]

    def across(self, vector: np.ndarray) -> np.ndarray:
        """The border of the plane at right angles to a vector."""
        weighted = self.of_shares(vector) / (self.shares + SMALL_SHARE) ** 2
        return np.append(weighted @ self.balance.readings, vector[-1] / self.span.unit(self.x) ** 2)

    def product(self, one: np.ndarray, other: np.ndarray) -> float:
        border = self.across(one)
        return float(border[:-1] @ other[: len(border) - 1] + border[-1] * other[-1])

    def length(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self.product(vector, vector)))

    def to(self, other: "Place") -> np.ndarray:
        return self.balance.between(self.rest.guess, other.rest.guess)

    def onward(self, step: np.ndarray, x: float | None = None) -> "Place | None":
        """The curve's point across the end of a step, or at the setting x beside it."""
        rest, border = self.rest, self.across(step)
        guess = self.balance.moved(rest.guess, step)
        # A share that falls exponentially would overshoot.
        small = self.balance.field.census.involving(rest.shares < SMALL_SHARE)
        guess = guess._replace(y=np.where(small, np.maximum(guess.y, rest.guess.y / 10), guess.y))
        if x is None:
            found = rest_near(rest.face, rest.path, guess, border, rest)
        else:
            found = rest_near(rest.face, rest.path, guess._replace(x=x), None, rest)
        return Place.at(found, self.span, border) if found else None
