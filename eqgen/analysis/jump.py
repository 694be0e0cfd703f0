"""A jump in the final share. Its gradient does not point there, so it is bracketed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.analysis.crossing import Crossing, bracket_near
from eqgen.analysis.probe import Line, Point, measured

# A smaller gap, in a share, is not called a jump.
SMALLEST_JUMP = 0.02


@dataclass(frozen=True)
class Jump(Crossing):
    share: str
    below: Point
    past: Point

    @classmethod
    def between(cls, line: Line, share: str, below: Point, past: Point) -> "Jump":
        return cls(line, (below.x + past.x) / 2, share, below, past)

    @property
    def kind(self) -> str:
        return "jump"

    @property
    def outcomes(self) -> tuple[float, float]:
        return measured(self.below.result, self.share), measured(self.past.result, self.share)

    @property
    def rising(self) -> bool:
        return self.outcomes[1] > self.outcomes[0]

    def describe(self) -> str:
        before, after = (round(value, 2) + 0 for value in self.outcomes)
        return f"The final {self.share} jumps from about {before:.2f} to {after:.2f}."

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        """Of the share at a finite time: the trajectories on the transition share its level set.

        That holds more closely the later the time, up to when the bracket's two part ways.
        """
        ends = (self.below.result, self.past.result)
        times = np.union1d(*(end.times for end in ends))
        gap = abs(np.subtract(*(np.interp(times, e.times, e.trajectory[self.share]) for e in ends)))
        until = float(times[np.argmax(gap >= 0.2 * gap[-1])])
        probe, at = self.line.probe, self.line.at(self.critical)
        # So near the transition, derivatives compare only along the very same steps.
        options: dict[str, Any] = {"until": until, "controls_derivatives": False}
        return {name: probe.derivative(at, name, self.share, **options)[1] for name in names}

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Jump | None":
        low, high = sorted(self.outcomes)
        latest, is_high = [low, high], dict[float, bool]()

        def point(x: float) -> Point:
            """A slow closure's solve ends once it is sure to end like the last on either side."""
            early = bool(line.probe.closed.closure.pilot)
            found = line.point(x, outcomes=(self.share, *latest) if early else None)
            value = measured(found.result, self.share)
            is_high[found.x] = value > sum(latest) / 2
            latest[is_high[found.x]] = value
            return found

        def is_past(found: Point) -> bool:
            return is_high[found.x] == rising

        bracket = bracket_near(line, guess, radius, point, is_past)
        if bracket is None:
            return None
        below, past = bracket
        while past.x - below.x > 2 * tolerance * (1 + 1e-9):
            middle = point((below.x + past.x) / 2)
            below, past = (below, middle) if is_past(middle) else (middle, past)
        jump = Jump.between(line, self.share, below, past)
        # Halfway between the old outcomes may by now lie on one phase's slope.
        return jump if np.ptp(jump.outcomes) > max(SMALLEST_JUMP, (high - low) / 4) else None
