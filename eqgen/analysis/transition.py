"""`transition`: the critical value of one setting, and its sensitivity to the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.analysis.crossing import Crossing
from eqgen.analysis.probe import Line, Probe
from eqgen.analysis.scan import Scan
from eqgen.checks import Scalar, check_positive, check_whole
from eqgen.declare.settings import Axis
from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.start import Start
from eqgen.shares import share_name
from eqgen.systems.system import System, closed_of, derive


@dataclass(frozen=True, repr=False)
class Transition:
    """What `transition` returns.

    Fields:
        vary: The setting that was varied.
        critical: Its value at the transition.
        tolerance: The error allowed in that value.
        kind: "jump", "onset", "fragmentation" or "continuous".
        description: What happens there, in a sentence.
        gradient: The derivative of `critical` in each other parameter.
        solves: How many solves the search took.
        kmax: The largest that they used; None for `mf` and `pa`.
    """

    vary: str
    critical: float
    tolerance: float
    kind: str
    description: str
    gradient: dict[str, float]
    solves: int
    kmax: int | None

    def __repr__(self) -> str:
        digits = max(int(np.ceil(-np.log10(self.tolerance))), 0)
        lines = [
            f"{self.kind} at {self.vary} = {self.critical:.{digits}f} ± {self.tolerance:g}",
            self.description,
        ]
        lines += [f"  d{self.vary}/d{name} = {value:.4g}" for name, value in self.gradient.items()]
        return "\n".join(lines)


def transition(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    vary: Mapping[Any, tuple[float, float]],
    observe: str | None = None,
    kind: str | None = None,
    tolerance: float | None = None,
    points: int = 9,
    gradient: bool = True,
    progress: bool = True,
) -> Transition:
    """Find the one phase transition in a range. None, or several, is an error.

    Arguments:
        system, start, parameters, progress: As in `solve`.
        vary: One range, such as {"u": (0, 1)}, of a parameter, a state's initial share or
            "mean_degree".
        observe: The final share to watch; the first state's if left out.
        kind: "onset" asks for the threshold of a vanishing seed, whatever this start does.
        tolerance: The error allowed in the critical value: 1e-4, or 2e-3 under `link`, and less in
            a range narrower than 1.
        points: At how many values the range is first scanned.
        gradient: Whether to differentiate the critical value. Without it, the search takes fewer
            solves.
    """
    closed, model = closed_of(system), system.model
    axis = Axis.checked(model, vary, "vary")
    share = share_name(model.states[0] if observe is None else observe, system.share_names)
    if kind not in (None, "onset"):
        raise unknown("kind", kind, ["onset"])
    if tolerance is None:
        tolerance = (2e-3 if closed.closure.pilot else 1e-4) * min(axis.width, 1)
    check_positive("tolerance", tolerance)
    probe = Probe(system, start, parameters, tolerance, progress)
    crossing = locate(
        Line(probe, axis, {}), share, tolerance, check_whole("points", points, 2), kind
    )

    derivatives = {}
    others = [name for name in model.parameters if name != axis.name]
    if gradient and others:
        normal = crossing.normal([axis.name, *others])
        along = normal[axis.name] or np.nan
        derivatives = {name: float(-normal[name] / along) + 0 for name in others}
        if not np.all(np.isfinite([*derivatives.values()])):
            warn(f"The shares have no slope in {axis.name} here, so the gradient is NaN.")
    probe.report(axis)
    return Transition(
        vary=axis.name,
        critical=crossing.critical,
        tolerance=tolerance,
        kind=crossing.kind,
        description=crossing.describe(),
        gradient=derivatives,
        solves=probe.solves,
        kmax=probe.sizing.kmax or None,
    )


class NoTransition(EqgenError):
    pass


def locate(line: Line, share: str, tolerance: float, points: int, kind: str | None) -> Crossing:
    probe, axis, closed = line.probe, line.axis, line.probe.closed
    if closed.closure.pilot and (found := _from_pilot(line, share, tolerance, points, kind)):
        return found
    scan = Scan(line, share, tolerance, 3 if kind else points)
    span = f"for {axis.name} from {axis.low:g} to {axis.high:g}"
    if kind:
        if onset := scan.onset(background_share=0.5):
            return onset
        raise NoTransition(
            f"{closed.title} has no onset {span}: a seed among the start's majority grows at both "
            "ends or at neither. Widen the range, or start with more of the background state."
        )
    crossings = scan.crossings()
    far = [
        p for p in scan.points if all(abs(p.x - c.critical) > axis.width / 100 for c in crossings)
    ]
    if unsettled := [f"{point.x:g}" for point in far if point.result.status != "steady"]:
        probe.problems["unsettled"] = (
            f"The solves at {axis.name} = {', '.join(unsettled)} did not settle, so a transition "
            "beside them may be missed or false."
        )
    if len(crossings) == 1:
        return crossings[0]
    if crossings:
        listed = ", ".join(f"{c.critical:.5g} ({c.kind})" for c in crossings)
        raise EqgenError(
            f"{closed.title} has several transitions {span}: at {listed}. "
            "Narrow the range to the one that you want."
        )
    probe.report(axis)
    raise NoTransition(
        f"{closed.title} shows no transition {span}: the final {share} goes from "
        f"{scan.values[0]:.4f} to {scan.values[-1]:.4f}, with no jump, onset or loss of activity "
        f"at {points} points. Widen the range, raise points, or observe another share."
    )


def _from_pilot(
    line: Line, share: str, tolerance: float, points: int, kind: str | None
) -> Crossing | None:
    """A slow closure's transition, from where a cheap closure has it."""
    probe, axis = line.probe, line.axis
    cheap = derive(probe.system.model, probe.closed.closure.pilot or "")
    pilot = Line(Probe(cheap, probe.start, probe.parameters, tolerance, False), axis, line.held)
    try:
        estimate = locate(pilot, share, tolerance, points, kind)
    except NoTransition:
        return None
    return estimate.again(line, estimate.critical, estimate.rising, 0.016 * axis.width, tolerance)
