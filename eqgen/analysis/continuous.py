"""A continuous transition of an active state that cannot be followed as a branch.

On the ordered side, a measure m departs from its flat value as a power of the distance d to the
transition. Then (m - flat) / m' is proportional to d, whatever the power. It is extrapolated to
zero from solves at a safe distance, since at the transition itself nothing settles.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from eqgen.analysis.crossing import Crossing, bracket_near
from eqgen.analysis.probe import Line, Measure, Point, measured

# Within this, a share is at its flat value.
FLAT = 1e-5
# Each solve is this much nearer than the last.
_APPROACH = 0.4


@dataclass(frozen=True)
class Continuous(Crossing):
    measure: Measure
    flat: float
    nearest: tuple[float, ...] = ()  # the last ordered points
    slopes: tuple[float, ...] = ()  # of the measure there
    moved: float = 0.0  # from the estimate before, by the last of them

    @property
    def error(self) -> float:
        return self.moved

    @property
    def kind(self) -> str:
        return "fragmentation" if self.measure is None else "continuous"

    @property
    def rising(self) -> bool:
        return self.nearest[-1] > self.critical

    def describe(self) -> str:
        if self.measure is None:
            return "The active state is lost continuously: past it, the network freezes."
        return f"The final {self.measure} leaves the value {self.flat:.3g} continuously."

    def is_ordered(self, point: Point) -> bool:
        if self.measure is None:
            return point.is_active
        return abs(measured(point.result, self.measure) - self.flat) > FLAT

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        """The measure's level sets close in on the transition, so their slopes are extrapolated."""
        line, normal = self.line, {}
        outward = 1 if self.rising else -1
        for name in names:
            ratios = [
                1.0
                if name == line.axis.name
                else line.probe.derivative(line.at(x), name, self.measure)[1] / slope
                for x, slope in zip(self.nearest, self.slopes, strict=True)
            ]
            fit = Polynomial.fit(self.nearest, ratios, len(ratios) - 1)
            normal[name] = float(outward * fit(self.critical))
        return normal

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Continuous | None":
        radius = max(radius, 0.05 * line.axis.width)
        bracket = bracket_near(
            line, guess, radius, line.settled, lambda p: self.is_ordered(p) == rising
        )
        if bracket is None:
            return None
        ordered, quiet = bracket[::-1] if rising else bracket
        return self.approach(line, ordered, quiet, tolerance)[0]

    def approach(
        self, line: Line, ordered: Point, quiet: Point, tolerance: float
    ) -> tuple["Continuous | None", Point, Point]:
        """The transition, if the measure follows a power law to it; and the narrowed bracket.

        Where nearer solves do not settle, it is the last estimate.
        """
        xs, distances, slopes, last = list[float](), list[float](), list[float](), np.nan
        # Begin no nearer than the bracket is wide: the ordered end may lie right at the transition.
        x, too_near = line.axis.clip(ordered.x + (ordered.x - quiet.x) / 4), 0
        found = None
        for _ in range(12):
            result, slope = line.probe.derivative(line.at(x), line.axis.name, self.measure)
            point, inside = Point(x, result), (x - ordered.x) * (quiet.x - x) > 0
            too_near += result.status != "steady"
            if result.status != "steady" or not self.is_ordered(point) or not slope:
                if result.status == "steady" and inside and not self.is_ordered(point):
                    quiet = point
                if not xs or too_near > 1:
                    return found, ordered, quiet
                x = (xs[-1] + x) / 2
                continue
            ordered = point if inside else ordered
            xs, slopes = [*xs[-2:], x], [*slopes[-2:], slope]
            distances = [*distances[-2:], (measured(result, self.measure) - self.flat) / slope]
            root = x - distances[0] / 2  # the nearest that a power of 1/2 or more allows
            if len(xs) > 1:
                root = float(Polynomial.fit(distances, xs, len(xs) - 1)(0))
            # A fold also sends m / m' to zero, but as if the power were 0.
            power = (x - root) / distances[-1]
            fits = 0.3 < power < 4 and (root - x) * (quiet.x + (quiet.x - x) / 8 - root) > 0
            found = None
            if fits and not np.isnan(last):
                fit = tuple(xs), tuple(slopes), abs(root - last)
                found = Continuous(line, root, self.measure, self.flat, *fit)
                if found.error < tolerance:
                    return found, ordered, quiet
            last = root if fits and len(xs) > 1 else np.nan
            x += (1 - _APPROACH) * (root - x) if fits else (quiet.x - x) / 2
        return None, ordered, quiet
