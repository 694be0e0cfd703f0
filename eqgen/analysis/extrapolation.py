"""Locate a continuous transition without a Jacobian, by extrapolating its order parameter.

On the ordered side, the order parameter m is a power of the distance d to the transition. Then
m / m' is proportional to d, whatever the power. It is extrapolated to zero from solves at a safe
distance, since at the transition itself nothing settles.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from eqgen.analysis.bisection import jumps_between
from eqgen.analysis.crossing import Crossing, bracket_near
from eqgen.analysis.probe import Line, Measure, Sample
from eqgen.analysis.search import Bracket, Search
from eqgen.solving.task import RTOL

_APPROACH = 0.4  # each solve is this much nearer than the last
_SAFE_DISTANCE = 0.05  # of the range


@dataclass(frozen=True)
class OrderParameter:
    """A share less its flat value; or by default the activity."""

    measure: Measure = None
    flat: float = 0.0

    def of(self, sample: Sample) -> float:
        return sample.measured(self.measure) - self.flat

    def is_ordered(self, sample: Sample) -> bool:
        return sample.is_active if self.measure is None else abs(self.of(sample)) > RTOL / 10

    def zero_near(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Continuous | None":
        radius = max(radius, _SAFE_DISTANCE * line.axis.width)
        bracket = bracket_near(line, guess, radius, lambda s: self.is_ordered(s) == rising)
        return self.zero_within(line, bracket, tolerance)[0] if bracket else None

    def zero_within(
        self, line: Line, bracket: Bracket, tolerance: float
    ) -> tuple["Continuous | None", Sample, Sample]:
        """The transition, if a power law leads to it; and the nearest samples on its two sides.

        Where nearer solves do not settle, it is the last estimate.
        """
        rising = self.is_ordered(bracket.past)
        ordered, quiet = bracket[::-1] if rising else bracket
        kind = "fragmentation" if self.measure is None else "continuous"
        xs, distances, slopes, last = list[float](), list[float](), list[float](), np.nan
        # Begin no nearer than the bracket is wide: the ordered end may lie right at the transition.
        x, too_near, found = line.axis.clip(ordered.x + (ordered.x - quiet.x) / 4), 0, None
        for _ in range(12):
            line.show_bracket(ordered.x, quiet.x)
            result, slope = line.probe.derivative(line.at(x), line.axis.name, self.measure)
            sample, inside = Sample(x, result), (x - ordered.x) * (quiet.x - x) > 0
            too_near += not sample.is_settled
            if not sample.is_settled or not self.is_ordered(sample) or not slope:
                if sample.is_settled and inside and not self.is_ordered(sample):
                    quiet = sample
                if not xs or too_near > 1:
                    return found, ordered, quiet
                x = (xs[-1] + x) / 2
                continue
            ordered = sample if inside else ordered
            xs, slopes = [*xs[-2:], x], [*slopes[-2:], slope]
            distances = [*distances[-2:], self.of(sample) / slope]
            root = x - distances[0] / 2  # the nearest that a power of 1/2 or more allows
            if len(xs) > 1:
                root = float(Polynomial.fit(distances, xs, len(xs) - 1)(0))
            # A fold also sends m / m' to zero, but as if the power were 0.
            power = (x - root) / distances[-1]
            fits = 0.3 < power < 4 and (root - x) * (quiet.x + (quiet.x - x) / 8 - root) > 0
            found = None
            if fits and not np.isnan(last):
                found = Continuous(
                    line, root, kind, rising, self, xs, slopes, error=abs(root - last)
                )
                if found.error < tolerance:
                    return found, ordered, quiet
            last = root if fits and len(xs) > 1 else np.nan
            x += (1 - _APPROACH) * (root - x) if fits else (quiet.x - x) / 2
        return None, ordered, quiet


@dataclass(frozen=True)
class Continuous(Crossing):
    order: OrderParameter
    nearest: list[float]  # the last ordered settings
    slopes: list[float]  # of the order parameter there

    def describe(self) -> str:
        if self.order.measure is None:
            return "The active state is lost continuously: past it, the network freezes."
        return (
            f"The final {self.order.measure} leaves the value {self.order.flat:.3g} continuously."
        )

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        """The level sets close in on the transition, so their slopes are extrapolated."""
        line, normal = self.line, {}
        outward = 1 if self.rising else -1
        for name in names:
            ratios = [
                1.0
                if name == line.axis.name
                else line.probe.derivative(line.at(x), name, self.order.measure)[1] / slope
                for x, slope in zip(self.nearest, self.slopes, strict=True)
            ]
            fit = Polynomial.fit(self.nearest, ratios, len(ratios) - 1)
            normal[name] = float(outward * fit(self.critical))
        return normal

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Continuous | None":
        return self.order.zero_near(line, guess, rising, radius, tolerance)


def by_extrapolation(search: Search, bracket: Bracket) -> list[Crossing] | None:
    """Where the activity ends, or where an active state's share leaves an even split."""
    line, (below, past) = search.line, bracket
    freezes, even = below.is_active != past.is_active, 1 / len(line.probe.system.model.states)
    order = OrderParameter() if freezes else OrderParameter(search.share, even)
    if not (below.is_active or past.is_active) or order.is_ordered(below) == order.is_ordered(past):
        return None
    found, ordered, quiet = order.zero_within(line, bracket, search.tolerance(bracket.middle))
    if found:
        return [found]
    # Activity that does not dwindle away must end in a jump.
    return jumps_between(search, ordered, quiet) if freezes else None
