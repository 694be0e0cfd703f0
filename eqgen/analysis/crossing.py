"""What every transition offers, whichever method has located it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from eqgen.analysis.probe import Line, Sample
from eqgen.analysis.search import Bracket, Search, is_within, within_rounding
from eqgen.declare.background import Background
from eqgen.errors import warn
from eqgen.steady.bordered import CONVERGED

_PILOT_ERROR = 0.016  # of the range, about


@dataclass(frozen=True)
class Crossing(ABC):
    """A transition, found on a line."""

    line: Line
    critical: float
    kind: str  # one of jump, onset, fragmentation, continuous, hopf and fold
    rising: bool  # whether the normal points along the line
    _: KW_ONLY
    error: float = 0.0  # how far `critical` may be off, where the method can tell
    reach: float = 0.0  # how far to either side of `critical` the change itself is spread
    background: Background | None = None  # at an onset, if the seed's nodes are among one

    @abstractmethod
    def describe(self) -> str:
        """What happens there, in a sentence."""

    @abstractmethod
    def normal(self, names: Iterable[str]) -> dict[str, float]:
        """The gradient, in these settings, of some function that is constant along the transition.

        It points to the same phase wherever on the transition it is taken.
        """

    @property
    def finest(self) -> float:
        """The least error that any method can vouch for: that of the solves and the corrector."""
        return within_rounding(CONVERGED * abs(self.critical), self.line.axis)

    def reached(self, tolerance: float) -> float:
        """This tolerance, or with a warning the wider one that holds."""
        if tolerance >= self.finest and is_within(self.error, tolerance, self.critical):
            return tolerance
        tolerance = max(self.error, self.finest)
        warn(
            f"Nearer than {tolerance:.2g} to {self.line.axis.name} = {self.critical:.6g}, solves "
            "do not settle or rounding hides the answer, so that is the tolerance."
        )
        return tolerance

    def shares_that_matter(self) -> list[str]:
        """The initial shares that move it through a conserved sum, such as that of zealots."""
        return []

    @property
    def among(self) -> str:
        """The background's states, in words."""
        assert self.background
        return self.background.described(self.line.probe.closed.process.states)

    @abstractmethod
    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "Crossing | None":
        """The same transition on another line, `rising` or not, about `radius` from a guess."""

    def as_pilot_for(self, search: Search) -> "Crossing | None":
        """The same transition under a costlier closure, which has no Jacobian."""
        line, tolerance = search.line, search.tolerance(self.critical)
        return self.again(
            line, self.critical, self.rising, _PILOT_ERROR * line.axis.width, tolerance
        )


def bracket_near(
    line: Line, guess: float, radius: float, is_past: Callable[[Sample], bool], **options: Any
) -> Bracket | None:
    """Around a transition, by steps from the guess that double in length."""
    last = line.settled(line.axis.clip(guess - radius), **options)
    if last is None:
        return None
    was_past = is_past(last)
    step = -2 * radius if was_past else 2 * radius
    for _ in range(6):
        x = line.axis.clip(last.x + step)
        if x == last.x:
            break
        new = line.settled(x, **options)
        if new and is_past(new) != was_past:
            return Bracket(last, new) if step > 0 else Bracket(new, last)
        last, step = new or last, 2 * step
    return None
