"""Locate an onset without a Jacobian, as the root of an integrated seed's growth rate.

Integration to a steady state slows without end there, but the linearised system does not. A tiny
seed follows it to rounding, and also gives the closure's 0/0 ratios their proper limits.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from eqgen.analysis.crossing import Crossing
from eqgen.analysis.probe import Line, with_shares
from eqgen.analysis.search import Bracket, Search
from eqgen.analysis.seed_on_graph import GraphInvasion
from eqgen.declare.background import Background
from eqgen.declare.case import Case
from eqgen.errors import EqgenError
from eqgen.precision import EPSILON, SEED

# The factors by which a seed may shrink and grow, and still be followed as a seed.
_LINEAR = (SEED**2, EPSILON**0.5 / SEED)
# The first horizon, in mean times between a seed's changes of state.
_HORIZON = 16


@dataclass(frozen=True)
class Invasion:
    """A seed of the start's other states among a background, integrated up to a horizon."""

    line: Line
    background: Background
    slowest: float = math.inf  # the rate of its slowest transient, where that is known
    horizon: float = 0.0
    first_activity: float = 0.0

    def onset_between(self, low: float, high: float, tolerance: float) -> "Onset | None":
        """None unless the seed grows at just one end."""
        if (timed := self._timed(middle := (low + high) / 2)) is None:
            return None
        below, past = (timed.growth(x)[0] > 0 for x in (low, high))
        return None if below == past else timed._onset(middle, past, low, high, tolerance)

    def onset_near(self, guess: float, rising: bool, tolerance: float) -> "Onset | None":
        axis = self.line.axis
        timed = self._timed(x := axis.clip(guess))
        return timed._onset(x, rising, axis.low, axis.high, tolerance) if timed else None

    def growth(self, x: float, name: str | None = None) -> tuple[float, float]:
        """The rate in the horizon's second half, and its derivative in the setting `name`."""
        logs, slopes, half = [], [], self.horizon / 2
        for until in (2 * half, half):
            activity, slope = self._activity(x, until, name)
            if not _LINEAR[0] < activity / self.first_activity < _LINEAR[1]:
                return math.copysign(math.inf, activity - self.first_activity), math.nan
            logs.append(math.log(activity / self.first_activity))
            slopes.append(slope / activity)
        return (logs[0] - logs[1]) / half, (slopes[0] - slopes[1]) / half

    def _seeded(self, case: Case) -> Case:
        """The background, with a trace of the start's other states."""
        if case.start.states is not None and len(self.background.states) > 1:
            raise EqgenError(
                f"{self.line.probe.closed.title} has no Jacobian, without which it finds no onset "
                "among several states that are given node by node. Use ame or degree-pa."
            )
        rows, seeds = [*map(self.background.shares, case.shares_in_groups)], self.background.origins
        for row in rows:
            for seed in seeds:
                row[seed] = SEED * case.shares[seed] / (sum(case.shares[s] for s in seeds) or 1)
        return with_shares(rows)(case)

    def _activity(self, x: float, until: float, name: str | None) -> tuple[float, float]:
        probe, at = self.line.probe, self.line.at(x)
        if name is None:
            return float(probe.solve(at, restart=self._seeded, until=until).activity), math.nan
        result, derivative = probe.derivative(at, name, None, restart=self._seeded, until=until)
        return float(result.activity), derivative

    def _timed(self, x: float) -> "Invasion | None":
        """With the seed's own time scale. None if the background changes without a seed."""
        if not 0 < (activity := self._activity(x, 0.0, None)[0]) < EPSILON:
            return None
        horizon = _HORIZON * max(SEED / activity, 1 / self.slowest)
        return replace(self, horizon=horizon, first_activity=activity)

    def _onset(
        self, x: float, rising: bool, low: float, high: float, tolerance: float
    ) -> "Onset | None":
        """Roots at horizons that double, until the transients no longer move them."""
        for doublings in range(10):
            longer = replace(self, horizon=self.horizon * 2**doublings)
            if (root := longer._root(x, rising, low, high, tolerance)) is None:
                return None
            if doublings and abs(root - x) < tolerance / 4:
                return Onset(self.line, root, "onset", rising, longer, background=self.background)
            x = root
        return None

    def _root(
        self, x: float, rising: bool, low: float, high: float, tolerance: float
    ) -> float | None:
        """Newton's method, with bisection where it would leave the bracket."""
        for _ in range(60):
            growth, slope = self.growth(x, self.line.axis.name)
            low, high = (low, x) if (growth > 0) == rising else (x, high)
            new = x - growth / slope if slope else math.nan
            if abs(new - x) < tolerance and low - tolerance / 4 <= new <= high + tolerance / 4:
                return self.line.axis.clip(new)
            if high - low < tolerance / 100:
                break
            x = new if low < new < high else (low + high) / 2
        return None


@dataclass(frozen=True)
class Onset(Crossing):
    invasion: Invasion

    def describe(self) -> str:
        return f"On one side, a vanishing seed among {self.among} nodes grows."

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        return {name: self.invasion.growth(self.critical, name)[1] for name in names}

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Onset | None":
        return replace(self.invasion, line=line).onset_near(guess, rising, tolerance)


def invasion_of(line: Line, background: Background) -> Invasion | GraphInvasion:
    return (GraphInvasion if line.probe.closed.traits.is_on_graph else Invasion)(line, background)


def by_seed_growth(search: Search, bracket: Bracket) -> list[Crossing] | None:
    """Between an active state and an absorbing one."""
    active, frozen = bracket.active_first
    winner = search.line.winner(frozen.result.final)
    if not active.is_active or frozen.is_active or winner is None:
        return None
    invasion = invasion_of(search.line, winner)
    tolerance = search.tolerance(bracket.middle)
    onset = invasion.onset_between(bracket.below.x, bracket.past.x, tolerance)
    return [onset] if onset else None
