"""Transitions of states that cannot be followed as branches, as under link."""

import numpy as np

from eqgen.analysis.bifurcated import Bifurcated
from eqgen.analysis.continuous import FLAT, Continuous
from eqgen.analysis.crossing import Crossing
from eqgen.analysis.jump import Jump
from eqgen.analysis.onset import Onset
from eqgen.analysis.probe import PURE, Line, Point, measured
from eqgen.analysis.takeover import Takeover
from eqgen.errors import EqgenError

_BESIDE = 0.01  # of the range: where a jump's outcomes are taken


def between_solves(
    line: Line, share: str, below: Point, past: Point, tolerance: float
) -> tuple[Crossing | None, Point, Point]:
    """The continuous end of activity, or of order; and two solves that enclose it."""
    states = line.probe.system.model.states
    if below.is_active != past.is_active:
        active, frozen = (below, past) if below.is_active else (past, below)
        state = frozen.dominant(-1, PURE)
        onset = (
            None if state is None else Onset.within(line, states[state], below.x, past.x, tolerance)
        )
        if onset:
            return onset, active, frozen
        return Continuous(line, np.nan, None, 0.0).approach(line, active, frozen, tolerance)
    for ordered, quiet in ((below, past), (past, below)):
        search = Continuous(line, np.nan, share, 1 / len(states))
        if abs(measured(quiet.result, share) - search.flat) < FLAT and search.is_ordered(ordered):
            return search.approach(line, ordered, quiet, tolerance)
    return None, below, past


def like(estimate: Crossing, share: str, title: str) -> Crossing:
    """A cheaper closure's transition, as one whose `again` needs only solves."""
    if isinstance(estimate, Takeover):
        one, other = (like(onset, share, title) for onset in estimate.onsets)
        return Takeover.between(one, other, estimate.backgrounds)
    if not isinstance(estimate, Bifurcated):
        return estimate
    line, x, special = estimate.line, estimate.critical, estimate.special
    if estimate.kind == "hopf":
        raise EqgenError(
            f"{line.probe.closed.title} has a hopf point at {line.axis.name} = {x:.5g}, "
            f"and {title} has no Jacobian to find its own. Use covariance or ame."
        )
    if estimate.kind == "jump":
        ends = (
            line.point(line.axis.clip(x + side * _BESIDE * line.axis.width)) for side in (-1, 1)
        )
        return Jump.between(line, share, *ends)
    if background := estimate.background:
        seed = special.places[0].rest.seed
        return Onset(line, x, background, slowest=seed.slowest if seed else np.inf)
    if estimate.kind == "fragmentation":
        return Continuous(line, x, None, 0.0)
    return Continuous(line, x, share, estimate.landscape.shares(special.y, x)[share])
