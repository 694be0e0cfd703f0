"""`boundary`: follow a transition across a second setting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.analysis.locating import check_kind
from eqgen.analysis.probe import Probe
from eqgen.analysis.search import within_rounding
from eqgen.analysis.tracing import Tracer
from eqgen.checks import Scalar, check_positive
from eqgen.declare.settings import Axis
from eqgen.errors import EqgenError
from eqgen.networks.start import Start
from eqgen.shares import share_name
from eqgen.systems.system import System, system_for

_TOLERANCE = 1e-3


@dataclass(frozen=True, repr=False)
class Boundary:
    """What `boundary` returns: a transition's curve.

    Fields:
        vary, across: The names of the two settings.
        critical, along: The points: `vary` is `critical[i]` where `across` is `along[i]`.
        slope: d critical / d along at each point.
        kind: As in `Transition`.
        tolerance: A bound on the error of each critical value. It is the one that was asked for,
            or with a warning a wider one.
        solves: How many solves the curve took.
        cusps: The points (critical, along) at which two curves of folds meet and end.
    """

    vary: str
    across: str
    critical: np.ndarray
    along: np.ndarray
    slope: np.ndarray
    kind: str
    tolerance: float
    solves: int
    cusps: tuple[tuple[float, float], ...] = ()

    def __repr__(self) -> str:
        rows = [f"{self.across:>12} {self.vary:>12} {'slope':>10}"]
        points = zip(self.along, self.critical, self.slope, strict=True)
        rows += [f"{a:12.5g} {c:12.5g} {s:10.3g}" for a, c, s in points]
        rows += [f"cusp at {self.across} = {a:.5g}, {self.vary} = {c:.5g}" for c, a in self.cusps]
        return "\n".join([f"{self.kind} in {self.vary}, ± {self.tolerance:g}", *rows])


def boundary(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    vary: Mapping[Any, tuple[float, float]],
    across: Mapping[Any, tuple[float, float]],
    observe: str | None = None,
    kind: str | None = None,
    tolerance: float | None = None,
    progress: bool = True,
) -> Boundary:
    """Trace a transition across a second setting, until it leaves either range.

    Arguments:
        system, start, parameters, vary, observe, kind, progress: As in `transition`.
        across: The second setting's range, written like `vary`.
        tolerance: The error allowed in each point: 1e-3, and less in a range narrower than 1.
            Straight lines between the points are about as good, down to 1e-5 of the range.
    """
    system = system_for(system, start)
    model = system.model
    axes = Axis.checked(model, vary, "vary"), Axis.checked(model, across, "across")
    if axes[0].name == axes[1].name:
        raise EqgenError(f"vary and across are both {axes[0].name}. Give two different settings.")
    share = share_name(model.states[0] if observe is None else observe, system.share_names)
    check_kind(kind)
    tolerance = _TOLERANCE * min(axes[0].width, 1) if tolerance is None else tolerance
    check_positive("tolerance", tolerance)
    probe = Probe(system, start, parameters, tolerance, progress)
    tracer = Tracer(probe, axes, within_rounding(tolerance, axes[0]))
    with probe.showing():
        vertices = tracer.curve(share, kind)
    probe.report(*axes)

    crossings = [v.crossing for v in vertices if v.crossing.line.axis == axes[0] and not v.is_cusp]
    worst = max(crossings, key=lambda crossing: max(crossing.error, crossing.finest))
    critical, along = np.array([tracer.values(vertex.position) for vertex in vertices]).T
    normals = np.array([vertex.normal for vertex in vertices]) / [axis.width for axis in axes]
    with np.errstate(divide="ignore"):
        slope = -normals[:, 1] / normals[:, 0]
    return Boundary(
        vary=axes[0].name,
        across=axes[1].name,
        critical=critical,
        along=along,
        slope=slope,
        kind=worst.kind,
        tolerance=worst.reached(tolerance),
        solves=probe.solves,
        cusps=tuple(tracer.values(vertex.position) for vertex in vertices if vertex.is_cusp),
    )
