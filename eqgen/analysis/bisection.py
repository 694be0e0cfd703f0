"""Locate a jump by bisection, since the gradient of the final share does not point to it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from eqgen.analysis.crossing import Crossing, bracket_near
from eqgen.analysis.probe import PURE, Line, Sample
from eqgen.analysis.search import Bracket, Search, is_within
from eqgen.precision import ROUNDING
from eqgen.solving.task import usual_steps

# A smaller gap, in a share, is not called a jump.
SMALLEST_JUMP = 0.02
# In a bracket that is about a tenth as wide, the gap of a jump keeps this part of itself.
_LASTING = 0.7
# A step between two samples stands out if it is so large, or so many times a neighbour.
_LARGE_STEP, _STANDS_OUT = 0.25, 1.5
_STRICTER = 30  # a jump is checked by solves that are this much more accurate
# Beside a jump, one side's few survivors may gather edges long after their side is decided. So the
# solves that only choose a side may have this many nodes at kmax, and `grows_grid` checks the end.
_FOR_A_SIDE: dict[str, Any] = {"spared_at_kmax": SMALLEST_JUMP}
# A solve inside a bracket is put off if it needs so many times the ends' steps, and so many more.
_TIMES_THE_STEPS, _SPARE_STEPS = 2, 500
_EARLIER, _SETTLED = 0.7, 5e-3  # since this part of the time, a normal has turned by this at most


@dataclass(frozen=True)
class Jump(Crossing):
    share: str
    bracket: Bracket

    @classmethod
    def within(cls, line: Line, share: str, bracket: Bracket) -> "Jump":
        below, past = bracket
        rising, error = past.measured(share) > below.measured(share), (past.x - below.x) / 2
        return cls(line, bracket.middle, "jump", rising, share, bracket, error=error)

    @property
    def outcomes(self) -> list[float]:
        return [end.measured(self.share) for end in self.bracket]

    @property
    def gap(self) -> float:
        return float(np.ptp(self.outcomes))

    @property
    def parting(self) -> float:
        """The time at which the bracket's two trajectories begin to part ways."""
        ends = [end.result for end in self.bracket]
        times = np.union1d(*(end.times for end in ends))
        shares = [np.interp(times, end.times, end.trajectory[self.share]) for end in ends]
        gap = abs(np.subtract(*shares))
        # They may pass through a trough, and part there.
        return float(times[np.argmax(gap > np.minimum(gap[-1] / 5, np.maximum(*shares) / 2))])

    def describe(self) -> str:
        before, after = (round(value, 2) + 0 for value in self.outcomes)
        return f"The final {self.share} jumps from about {before:.2f} to {after:.2f}."

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        """Of the share at a finite time: the trajectories on the transition share its level set."""
        self.line.show_bracket(*(end.x for end in self.bracket))
        probe, names = self.line.probe, [*names]
        is_cheap = probe.closed.traits.jacobian == "cheap"
        ample = usual_steps(probe.closed, self.parting, probe.rtol)
        slopes = self._slopes(names, max_steps=ample if is_cheap else self._brief_steps)
        # Where a closure's guards have kinks, the derivatives' error control can stall.
        if np.isnan(slopes).any():
            slopes = self._slopes(names, max_steps=ample, controls_derivatives=False)
            if np.isfinite(slopes).all():
                probe.problems["rough"] = (
                    f"The derivatives of {probe.closed.title} could not be held to their tolerance "
                    "beside the jump, so its slopes are rough. To check one, find the jump at a "
                    "nearby value of that parameter."
                )
        return dict(zip(names, slopes.tolist(), strict=True))

    def _slopes(self, names: list[str], **options: Any) -> np.ndarray:
        """They point the truer the later the time, up to when the bracket's two part ways.

        Steps are often far shorter by then, so half the time will do if the direction has settled.
        """
        probe, at = self.line.probe, self.line.at(self.critical)
        for until in (self.parting / 2, self.parting):
            moments, options = [_EARLIER * until, until], options | _FOR_A_SIDE | {"until": until}
            earlier, later = probe.derivatives(at, names, self.share, moments, **options).T
            is_settled = np.allclose(earlier * later[0], later * earlier[0], _SETTLED, 0)
            if np.isnan(later).any() or earlier[0] and is_settled:
                break
        return later

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Jump | None":
        latest = sorted(self.outcomes)  # they drift from line to line

        def is_past(sample: Sample) -> bool:
            is_high = sample.measured(self.share) > sum(latest) / 2
            latest[is_high] = sample.measured(self.share)
            return is_high == rising

        if (bracket := bracket_near(line, guess, radius, is_past, **_FOR_A_SIDE)) is None:
            return None
        for jump in Jump.within(line, self.share, bracket).bisections():
            if is_within(jump.error, tolerance, jump.critical):
                break
        if jump.grows_grid(2 * tolerance):
            return self.again(line, jump.critical, rising, radius, tolerance)
        # Halfway between the old outcomes may by now lie on one phase's slope.
        return jump if jump.gap > max(SMALLEST_JUMP, self.gap / 4) else None

    def bisections(self, patiently: bool = True) -> Iterator["Jump"]:
        """Itself, and then in ever narrower brackets, for as long as a solve inside settles."""
        jump = self
        while True:
            yield jump
            below, past = jump.bracket
            self.line.show_bracket(below.x, past.x)
            if (new := next(jump._inside(patiently), None)) is None:
                return
            ends = (below, new) if jump.is_past(new) else (new, past)
            jump = Jump.within(self.line, self.share, Bracket(*ends))

    def is_past(self, sample: Sample) -> bool:
        to_below, to_past = (abs(sample.measured(self.share) - q) for q in self.outcomes)
        return to_below > to_past

    @property
    def _brief_steps(self) -> int:
        return _TIMES_THE_STEPS * max(int(end.result.steps) for end in self.bracket) + _SPARE_STEPS

    def _inside(self, patiently: bool) -> Iterator[Sample]:
        """Solves that have settled. One right on the edge may take long, and is of no more use."""
        (below, past), line = self.bracket, self.line
        xs = [below.x + part * (past.x - below.x) for part in (0.5, 0.25, 0.75)]
        xs = [x for x in xs if below.x < x < past.x][: None if patiently else 1]
        if (steps := self._brief_steps) < line.probe.task(line.at(self.critical)).max_steps:
            brief = (line.sample(x, max_steps=steps, **_FOR_A_SIDE) for x in xs)
            yield from (sample for sample in brief if sample.is_settled)
        if patiently:
            yield from filter(None, (line.settled(x, **_FOR_A_SIDE) for x in xs))

    def narrowed(self, times: int) -> "Jump":
        """Only until a solve lingers, which shows that the bracket's middle is near enough."""
        return [*islice(self.bisections(patiently=False), times + 1)][-1]

    def grows_grid(self, tolerance: float) -> bool:
        """Whether the way that both sides share has needed a larger kmax, which may move it."""
        line, probe = self.line, self.line.probe
        lighter = min(self.bracket, key=lambda end: float(end.result.mass_at_kmax))
        if not probe.task(line.at(self.critical), **_FOR_A_SIDE).spares(lighter.result):
            return False
        # That end may lie far nearer than the tolerance asks for.
        x = line.axis.clip(self.critical + np.sign(lighter.x - self.critical) * tolerance)
        return probe.ample_kmax(line.at(x)) != lighter.result.kmax

    def confirmed(self, tolerance: float) -> "Jump":
        """The solver's own error moves a jump too. So better solves must enclose it as well."""
        jump, line, probe = self, self.line, self.line.probe
        while jump.error <= tolerance and (rtol := probe.rtol / _STRICTER) >= 10 * ROUNDING:
            xs = (line.axis.clip(jump.critical + side * 0.9 * tolerance) for side in (-1, 1))
            ends = [line.settled(x, rtol=rtol, **_FOR_A_SIDE) for x in xs]
            if all(end is None or jump.is_past(end) == i for i, end in enumerate(ends)):
                break
            probe.rtol = rtol
            jump = jump.again(line, jump.critical, jump.rising, tolerance, tolerance / 2) or jump
        return jump


def by_bisection(search: Search, bracket: Bracket) -> list[Crossing]:
    """Nothing else marks a transition here, so the observed share's step must stand out."""
    if not all(end.is_settled for end in bracket):
        return []
    values = [sample.measured(search.share) for sample in search.settled]
    i = search.settled.index(bracket.below)
    steps, gone = np.abs(np.diff(values)), [value < 1 - PURE for value in values[i : i + 2]]
    beside = min(np.delete(steps, i)[max(i - 1, 0) : i + 1], default=0)
    stands_out = gone[0] != gone[1] or steps[i] > min(_STANDS_OUT * beside, _LARGE_STEP)
    return _jumps_of(search, search.share, bracket) if stands_out else []


def jumps_between(search: Search, one: Sample, other: Sample) -> list[Crossing]:
    """Between two phases. If the observed share has no jump, the one that differs most may."""
    if not (one.is_settled and other.is_settled):
        return []
    bracket = Bracket(one, other) if one.x < other.x else Bracket(other, one)
    shares = search.line.probe.closed.share_names
    widest = max(shares, key=lambda s: abs(one.measured(s) - other.measured(s)))
    found = (_jumps_of(search, share, bracket) for share in dict.fromkeys([search.share, widest]))
    return next(filter(None, found), [])


def has_lasted(wider: float, gap: float) -> bool:
    """Whether a gap is that of a jump, given the one across a bracket about ten times as wide."""
    return gap > max(_LASTING * wider, SMALLEST_JUMP)


def _jumps_of(search: Search, share: str, bracket: Bracket) -> list[Crossing]:
    """Bisect towards the larger part of the gap, for as long as the gap lasts."""
    gaps = []
    for jump in Jump.within(search.line, share, bracket).bisections():
        gaps.append(jump.gap)
        is_slope = len(gaps) > 2 and jump.gap < _LASTING / 2 * gaps[-3]
        if jump.gap < SMALLEST_JUMP or is_slope:
            return []
        is_jump = len(gaps) > 3 and has_lasted(gaps[-4], jump.gap)
        if is_jump and jump.error <= search.tolerance(jump.critical) / 2:
            break
    if not is_jump:
        search.unsettled.append(jump.critical)
        return []
    if jump.grows_grid(tolerance := search.tolerance(jump.critical)):
        near = jump.again(search.line, jump.critical, jump.rising, tolerance / 2, tolerance / 2)
        return [near] if near else _jumps_of(search, share, bracket)
    return [jump]
