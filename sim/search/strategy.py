"""Find where along [0, 1] a noisy share jumps or vanishes, in a given number of runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eqgen.sim.search.crossing import Crossing

FEWEST_RUNS = 60

_SURVEY = np.array([0, 0, *np.linspace(0, 1, 9), 1, 1])  # three runs at each end
_ZOOMS = 3  # each cuts the steepest step in four
_SMALLEST_JUMP = 0.25  # of the share's whole range
_MOST_INSIDE_A_JUMP = 0.2  # the part of the runs near a jump that may end in its middle half
_RUNS_TO_JUDGE = 16
_BATCHES = 20  # batch sizes must not depend on the workers, or the result would


class NoTransition(Exception):
    """Its text says what the share does, to follow the share's name."""


@dataclass(frozen=True)
class Found:
    kind: str
    level: float  # a run counts as high if its share is above this
    crossing: Crossing
    has_rival: bool  # whether the share seems to change sides, or to jump, elsewhere too


class Search:
    """`run` gives one new run's share at each of some positions."""

    def __init__(
        self, run: Callable[[np.ndarray], np.ndarray], runs: int, random: np.random.Generator
    ) -> None:
        self._run, self._runs, self._random = run, runs, random
        self.positions, self.shares = np.empty(0), np.empty(0)

    def find(self) -> Found:
        self._sample(_SURVEY)
        for _ in range(_ZOOMS):
            left, right, _, _ = _steepest_step(self.positions, self.shares)
            self._sample(np.linspace(left, right, 5)[1:-1])
        _, _, low, high = _steepest_step(self.positions, self.shares)
        first, last = self._ends()
        span = np.ptp(self.shares)
        is_steep = high - low > _SMALLEST_JUMP * span
        # The level must also part the ends, and a share may well rise before it collapses.
        low, high = max(low, min(first, last)), min(high, max(first, last))
        if is_steep and low < high and (found := self._close_in((low + high) / 2, high - low)):
            return found
        if found := self._close_in(0.0, 0.0):
            return found

        if span == 0:
            raise NoTransition(f"is {first:.4g} in every run")
        raise NoTransition(
            f"is {first:.3g} at one end and {last:.3g} at the other, and lies between "
            f"{self.shares.min():.3g} and {self.shares.max():.3g}, with no single jump or onset "
            "that parts the ends"
        )

    def _sample(self, positions: np.ndarray) -> None:
        self.shares = np.append(self.shares, self._run(positions))
        self.positions = np.append(self.positions, positions)

    def _ends(self) -> list[float]:
        return [float(np.median(self.shares[self.positions == end])) for end in (0, 1)]

    def _close_in(self, level: float, jump: float) -> Found | None:
        """Spend the remaining runs where half end above `level`. None if that is no transition."""
        first_is_high, last_is_high = (end > level for end in self._ends())
        if first_is_high == last_is_high:
            return None
        begun = len(self.shares)
        while True:
            is_like_last = (self.shares > level) == last_is_high
            crossing = Crossing(self.positions, is_like_last)
            # At a true jump runs end on one side or the other. On a slope they end in between.
            inside = np.abs(self.shares[begun:] - level) < jump / 4
            if len(inside) >= _RUNS_TO_JUDGE and inside.mean() > _MOST_INSIDE_A_JUMP:
                return None
            count = min(max(4, self._runs // _BATCHES), self._runs - len(self.shares))
            if count <= 0:
                break
            self._sample(crossing.next_positions(count, self._random))

        offsets = self.positions - crossing.quantile(0.5)
        if not (offsets.min() < -crossing.width / 4 and crossing.width / 4 < offsets.max()):
            return None  # runs split in two right up to an end
        far, span = np.abs(offsets) > 2 * crossing.width, np.ptp(self.shares)
        has_rival = any(is_like_last[far] != (offsets[far] > 0))
        for side in (far & (offsets < 0), far & (offsets > 0)):
            if jump and len(np.unique(self.positions[side])) > 1:
                _, _, low, high = _steepest_step(self.positions[side], self.shares[side])
                has_rival = has_rival or bool(high - low > span / 3)
        return Found("jump" if jump else "onset", level, crossing, has_rival)


def _steepest_step(positions: np.ndarray, shares: np.ndarray) -> tuple[float, float, float, float]:
    """The two neighbouring positions whose shares differ most, and the lower and higher share."""
    distinct = np.unique(positions)
    medians = np.array([np.median(shares[positions == x]) for x in distinct])
    step = np.argmax(np.abs(np.diff(medians)))
    low, high = sorted(medians[step : step + 2])
    return distinct[step], distinct[step + 1], low, high
