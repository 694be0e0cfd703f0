"""What a search is asked, and the brackets into which its samples cut the range."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eqgen.analysis.equilibria import Equilibria, has_jacobian
from eqgen.analysis.probe import Line, Sample
from eqgen.declare.settings import Axis
from eqgen.precision import ROUNDING

POINTS = 9

# The error allowed at each value of the setting.
Tolerance = Callable[[float], float]


@dataclass(frozen=True)
class Search:
    line: Line
    share: str  # the one that is observed
    tolerance: Tolerance
    points: int
    # Where a verdict was wanted, and no solve gave one.
    unsettled: list[float] = field(default_factory=list, init=False)

    @cached_property
    def samples(self) -> list[Sample]:
        axis = self.line.axis
        return [self.line.scanned(x) for x in np.linspace(axis.low, axis.high, self.points)]

    @property
    def settled(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.is_settled]

    @property
    def spacing(self) -> float:
        return self.line.axis.width / (self.points - 1)

    @cached_property
    def equilibria(self) -> Equilibria | None:
        """None if there is no Jacobian to find them with."""
        if not has_jacobian(self.line):
            return None
        return Equilibria(self.line, self.tolerance(np.inf), of_start=True)


class Bracket(NamedTuple):
    """Two neighbouring samples whose ends are known."""

    below: Sample
    past: Sample

    @property
    def active_first(self) -> tuple[Sample, Sample]:
        return (self.below, self.past) if self.below.is_active else (self.past, self.below)

    @property
    def middle(self) -> float:
        return (self.below.x + self.past.x) / 2


def is_within(distance: float, tolerance: float, x: float) -> bool:
    """But for the rounding of settings near x."""
    return distance <= tolerance + ROUNDING * (abs(x) + tolerance)


def within_rounding(tolerance: float, axis: Axis) -> float:
    """What a search aims at. Any finer, and it would only follow the rounding."""
    return max(tolerance, ROUNDING * max(abs(axis.low), abs(axis.high)))
