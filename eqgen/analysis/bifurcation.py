"""A transition at a bifurcation or an end of a branch."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, islice, zip_longest

import numpy as np

from eqgen.analysis.bisection import Jump
from eqgen.analysis.crossing import Crossing
from eqgen.analysis.equilibria import Equilibria
from eqgen.analysis.extrapolation import OrderParameter
from eqgen.analysis.probe import Line
from eqgen.analysis.search import Bracket, Search
from eqgen.analysis.seed_growth import Invasion
from eqgen.analysis.survey import described
from eqgen.errors import EqgenError
from eqgen.shares import Share
from eqgen.steady.continuation import HalfBranch
from eqgen.steady.equilibrium import equilibrium_near
from eqgen.steady.linear import Singular
from eqgen.steady.singularities import BESIDE, Singularity
from eqgen.steady.solution import Solution

_STEPS_AGAIN, _FIRST_STEP, _RESOLUTION = 20, 0.05, 0.1
_BY_A_CUSP = 1e-3  # a first step, which must not pass both folds


@dataclass(frozen=True)
class AtBifurcation(Crossing):
    equilibria: Equilibria
    singularity: Singularity

    @classmethod
    def at(cls, equilibria: Equilibria, found: Singularity, kind: str = "") -> "AtBifurcation":
        """`kind` replaces the one that follows from the singularity."""
        line, kind = equilibria.line, kind or _kind(found, equilibria.layout.closed.shares)
        background = found.enclosure[0].face.background
        background = background or line.winner(equilibria.shares(found.y, found.x))
        equilibria.note_doubts(found)
        crossing = cls(line, found.x, kind, found.side > 0, equilibria, found, error=found.error)
        return replace(crossing, background=background if kind == "onset" else None)

    def describe(self) -> str:
        return described(self.singularity) + " The final shares jump there." * (self.kind == "jump")

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        own, names, side = self.line.axis.name, list(names), self.singularity.side
        slopes = self.equilibria.gradient(self.singularity, (n for n in names if n != own))
        return {name: side * (1.0 if name == own else -slopes[name]) for name in names}

    def shares_that_matter(self) -> list[str]:
        return self.equilibria.shares_that_matter(self.singularity)

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "AtBifurcation | None":
        equilibria, first = Equilibria(line, tolerance, self.equilibria.of_start), None
        with suppress(Singular):
            # A good guess would lie right on the point, where the equations may be singular.
            inward = 1 if guess < (line.axis.low + line.axis.high) / 2 else -1
            x = line.axis.clip(guess)
            x = equilibria.off_walls(x, x + inward * line.axis.width)
            first = self._carried(equilibria, x + inward * BESIDE * equilibria.span.unit(x))
        if first is None:
            return None
        halves = (
            HalfBranch([s], _RESOLUTION).follow(_FIRST_STEP) for s in (first, first.reversed())
        )
        for both in islice(zip_longest(*halves, fillvalue=list[Singularity]()), _STEPS_AGAIN):
            same = [s for found in both for s in found if s.kind == self.singularity.kind]
            # Beside a cusp lies another fold, which opens the other way.
            if same := [s for s in same if s.kind != "fold" or (s.side > 0) == rising]:
                return self.at(equilibria, min(same, key=lambda s: abs(s.x - guess)), self.kind)
        return None

    def other_fold(self) -> "AtBifurcation | None":
        """The next fold of the same branch, if it is near and opens the other way."""
        if self.singularity.kind != "fold":
            return None
        before, after = self.singularity.enclosure
        halves = (
            HalfBranch([s], _RESOLUTION).follow(_BY_A_CUSP) for s in (before.reversed(), after)
        )
        for both in islice(zip_longest(*halves, fillvalue=list[Singularity]()), _STEPS_AGAIN):
            if folds := [s for found in both for s in found if s.kind == "fold"]:
                # One that opens the same way is a mirror image, beyond a pitchfork.
                is_opposite = folds[0].side != self.singularity.side
                return self.at(self.equilibria, folds[0], self.kind) if is_opposite else None
        return None

    def as_pilot_for(self, search: Search) -> Crossing | None:
        """Its kind says which of the methods that need only solves will find it."""
        line, x, tolerance = search.line, self.critical, search.tolerance(self.critical)
        if self.kind == "hopf":
            raise EqgenError(
                f"{self.line.probe.closed.title} has a hopf point at {line.axis.name} = {x:.5g}, "
                f"and {line.probe.closed.title} has no Jacobian to find its own. "
                "Use covariance or ame."
            )
        if self.kind == "jump":
            xs = (line.axis.clip(x + side * line.axis.width / 100) for side in (-1, 1))
            jump = Jump.within(self.line, search.share, Bracket(*map(self.line.sample, xs)))
            return jump.as_pilot_for(search)
        if self.background:
            seed = self.singularity.enclosure[0].seed
            invasion = Invasion(line, self.background, seed.slowest if seed else np.inf)
            return invasion.onset_near(x, self.rising, tolerance)
        flat = self.equilibria.shares(self.singularity.y, x)[search.share]
        freezes = self.kind == "fragmentation"
        order = OrderParameter() if freezes else OrderParameter(search.share, flat)
        return order.zero_near(line, x, self.rising, 0, tolerance)

    def _carried(self, equilibria: Equilibria, x: float) -> Solution | None:
        """An equilibrium like this one. Past a fold or an end there is none, so there x is free."""
        old, layout = self.singularity.enclosure[0], self.equilibria.layout
        if background := old.face.background:
            return equilibria.of_background(background, x)
        face, y = equilibria.faces.face(equilibria.carried(old.y, layout), old.face.vanishing)
        border = None
        if self.singularity.kind in ("fold", "end"):
            across = equilibria.carried(old.bordered.spread(self.singularity.border), layout)
            border = np.append(across[face.bordered.free], 0)
        found = equilibrium_near(face, equilibria.path, face.bordered.guess(y, x), border, far=True)
        return Solution.at(found, equilibria.span, border) if found else None


def _kind(singularity: Singularity, shares: Sequence[Share]) -> str:
    if singularity.kind == "end":
        lost = compress(shares, singularity.lost)
        return "onset" if any(not (x.is_edge or x.is_detail) for x in lost) else "fragmentation"
    return {"fold": "jump", "hopf": "hopf", "onset": "onset"}.get(singularity.kind, "continuous")
