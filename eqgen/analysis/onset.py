"""An onset, for equations that are too large to linearise: a vanishing seed starts to grow.

Integration to a steady state slows without end there, but the linearised system does not. A seed
of 1e-30 follows it to rounding, and also gives the closure's 0/0 ratios their proper limits, which
a Jacobian at the seedless state would not.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from eqgen.analysis.crossing import Crossing
from eqgen.analysis.probe import Line

_SEED = 1e-30
# The activity, over the seed's at the start, within which the seed is still a seed.
_LINEAR = (1e-60, 1e22)
# The first horizon, in mean times between a seed's changes of state.
_HORIZON = 16


@dataclass(frozen=True)
class Onset(Crossing):
    background: str
    grows_above: bool = True
    horizon: float = 0.0
    first_activity: float = 0.0
    slowest: float = math.inf  # the rate of its slowest transient, where that is known

    @classmethod
    def within(
        cls, line: Line, background: str, low: float, high: float, tolerance: float
    ) -> "Onset | None":
        """The onset among `background` nodes, if a seed grows at just one end of this range."""
        search = cls(line, (low + high) / 2, background)._scaled()
        if search is None:
            return None
        at_low, at_high = (search._growth(x)[0] for x in (low, high))
        if (at_low > 0) == (at_high > 0):
            return None
        return replace(search, grows_above=at_high > 0)._converged(low, high, tolerance)

    @property
    def kind(self) -> str:
        return "onset"

    @property
    def rising(self) -> bool:
        return self.grows_above

    def describe(self) -> str:
        return f"On one side, a vanishing seed among {self.background} nodes grows."

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        return {name: self._growth(self.critical, name)[1] for name in names}

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Onset | None":
        search = replace(
            self, line=line, critical=line.axis.clip(guess), grows_above=rising
        )._scaled()
        return search and search._converged(line.axis.low, line.axis.high, tolerance)

    def _seeded(self, x: float) -> dict[str, float]:
        case = self.line.probe.task(self.line.at(x)).case
        seeds = dict(zip(case.process.states, case.shares, strict=True))
        del seeds[self.background]
        total = sum(seeds.values())
        return {state: _SEED * share / total for state, share in seeds.items() if total}

    def _scaled(self) -> "Onset | None":
        """With the seed's own time scale. None if the background does not rest without a seed."""
        if not self._seeded(self.critical):
            return None
        activity = self._activity(self.critical, 0.0, None)[0]
        if not 0 < activity < 1e-15:
            return None
        horizon = _HORIZON * max(_SEED / activity, 1 / self.slowest)
        return replace(self, horizon=horizon, first_activity=activity)

    def _activity(self, x: float, until: float, name: str | None) -> tuple[float, float]:
        probe, at, seeds = self.line.probe, self.line.at(x), self._seeded(x)
        if name is None:
            return float(probe.solve(at, shares=seeds or None, until=until).activity), math.nan
        result, derivative = probe.derivative(at, name, None, shares=seeds or None, until=until)
        return float(result.activity), derivative

    def _growth(self, x: float, name: str | None = None) -> tuple[float, float]:
        """The seed's growth rate in the horizon's second half, and its derivative in a setting."""
        half = self.horizon / 2
        late, d_late = self._activity(x, 2 * half, name)
        if not _LINEAR[0] < late / self.first_activity < _LINEAR[1]:
            return math.copysign(math.inf, late - self.first_activity), math.nan
        early, d_early = self._activity(x, half, name)
        if not _LINEAR[0] < early / self.first_activity < _LINEAR[1]:
            return math.copysign(math.inf, early - self.first_activity), math.nan
        return math.log(late / early) / half, (d_late / late - d_early / early) / half

    def _converged(self, low: float, high: float, tolerance: float) -> "Onset | None":
        """Roots at horizons that double, until the transients no longer move them."""
        search, last = self, math.nan
        for _ in range(10):
            root = search._root(low, high, tolerance)
            if root is None:
                return None
            search = replace(search, critical=root)
            if abs(root - last) < tolerance / 4:
                return search
            search, last = replace(search, horizon=2 * search.horizon), root
        return None

    def _root(self, low: float, high: float, tolerance: float) -> float | None:
        """Newton's method, with bisection where it would leave the bracket."""
        x = self.critical
        for _ in range(60):
            growth, slope = self._growth(x, self.line.axis.name)
            low, high = (low, x) if (growth > 0) == self.rising else (x, high)
            new = x - growth / slope if slope else math.nan
            if abs(new - x) < tolerance and low - tolerance / 4 <= new <= high + tolerance / 4:
                return self.line.axis.clip(new)
            if high - low < tolerance / 100:
                break
            x = new if low < new < high else (low + high) / 2
        return None
