"""`transition`: the critical value of one setting, and its sensitivity to the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.analysis.bisection import Jump
from eqgen.analysis.locating import check_kind, locate
from eqgen.analysis.probe import Line, Probe
from eqgen.analysis.search import POINTS, Search, Tolerance, within_rounding
from eqgen.analysis.variance import check_has_noise, checked_nodes
from eqgen.analysis.width import width_of
from eqgen.checks import Scalar, check_positive, check_whole
from eqgen.declare.settings import Axis
from eqgen.errors import EqgenError, warn
from eqgen.networks.start import Start
from eqgen.shares import share_name
from eqgen.systems.system import System, closed_of, system_for

_TOLERANCE, _SLOW_TOLERANCE = 1e-4, 2e-3
# By default a value is also good to the first part of itself, unless that is below the second part
# of the range. So a wide range does not blur a small value.
_RELATIVE, _FINEST = 1e-3, 1e-9
_NARROWINGS = 3  # of a jump's bracket for its gradient, which changes fast if a rate is steep


@dataclass(frozen=True, repr=False)
class Transition:
    """What `transition` returns.

    Fields:
        vary: The setting that was varied.
        critical: Its value at the transition.
        tolerance: A bound on that value's error. It is the one that was asked for, or with a
            warning a wider one.
        kind: "jump", "onset", "fragmentation", "continuous" or "hopf"; or "fold", if asked for.
        description: What happens there, in a sentence.
        gradient: The derivative of `critical` in each other parameter. At a bifurcation it also
            holds each initial share that moves it, such as that of zealots, as "initial_Z".
        solves: How many solves the search took.
        kmax: The largest that they used; None for `mf` and `pa`.
        nodes: The number of nodes, if one was given.
        width: With `nodes`, the standard deviation of a jump's critical value between runs.
    """

    vary: str
    critical: float
    tolerance: float
    kind: str
    description: str
    gradient: dict[str, float]
    solves: int
    kmax: int | None
    nodes: int | None = None
    width: float | None = None

    def chance(self, value: Any) -> Any:
        """The chance that a run ends as the equations do above `critical`, and not as below.

        Arguments:
            value: That of the varied setting, or an array of values.
        """
        from scipy.special import ndtr

        if self.width is None:
            raise EqgenError("This transition has no width. A jump has one, if found with nodes=N.")
        return ndtr((np.asarray(value, float) - self.critical) / self.width)

    def __repr__(self) -> str:
        digits = max(int(np.ceil(-np.log10(self.tolerance))), 0)
        lines = [
            f"{self.kind} at {self.vary} = {self.critical:.{digits}f} ± {self.tolerance:.2g}",
            self.description,
        ]
        if self.width is not None:
            lines.append(f"Between runs on {self.nodes:,} nodes, its width is {self.width:.3g}.")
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
    points: int = POINTS,
    gradient: bool = True,
    nodes: int | None = None,
    progress: bool = True,
) -> Transition:
    """Find the one phase transition in a range. None, or several, is an error.

    Arguments:
        system, start, parameters, progress: As in `solve`.
        vary: One range, such as {"u": (0, 1)}, of a parameter, a state's initial share or
            "mean_degree".
        observe: The final share to watch; the first state's if left out.
        kind: "onset" asks for the threshold of a vanishing seed, and "fold" or "hopf" for that
            point of `branches`, whatever this start does.
        tolerance: The error allowed in the critical value: 1e-4, or 2e-3 under `link`, and less in
            a range narrower than 1 or for a value below 0.1.
        points: At how many values the range is first scanned.
        gradient: Whether to differentiate the critical value. Without it, the search takes fewer
            solves.
        nodes: The size of a finite population, for the width of a jump. It needs `ame` or
            `degree-pa`.
    """
    system = system_for(system, start)
    closed, model = closed_of(system), system.model
    axis = Axis.checked(model, vary, "vary")
    share = share_name(model.states[0] if observe is None else observe, system.share_names)
    check_kind(kind)
    allowed = _allowed_error(axis, tolerance, closed.traits.is_slow)
    probe = Probe(system, start, parameters, allowed(np.inf), progress)
    search = Search(Line(probe, axis, {}), share, allowed, check_whole("points", points, 2))
    if nodes is not None:
        check_has_noise(task := probe.task(search.line.at(search.line.ordinary[0])), "A width")
        nodes = checked_nodes(nodes, task)
    with probe.showing():
        sloped = crossing = locate(search, kind)
        if isinstance(crossing, Jump) and not closed.traits.is_slow:
            crossing = crossing.confirmed(max(allowed(crossing.critical), crossing.finest))
            is_stuck = crossing.error > allowed(crossing.critical)
            sloped = crossing.narrowed(_NARROWINGS if gradient and not is_stuck else 0)
    tolerance = crossing.reached(allowed(crossing.critical) if tolerance is None else tolerance)

    derivatives = {}
    others = [name for name in model.parameters if name != axis.name]
    if gradient and (others := others + sloped.shares_that_matter()):
        normal = sloped.normal([axis.name, *others])
        along = normal[axis.name] or np.nan
        derivatives = {name: float(-normal[name] / along) + 0 for name in others}
        if not np.all(np.isfinite([*derivatives.values()])):
            undefined = " and ".join(name for name, x in derivatives.items() if not np.isfinite(x))
            warn(
                f"The transition does not move smoothly with {undefined}, or the solves for its "
                "derivative do not reach their end. So that slope is NaN."
            )
    width = None if nodes is None else width_of(sloped, nodes)
    probe.report(axis)
    return Transition(
        vary=axis.name,
        critical=crossing.critical,
        tolerance=tolerance + crossing.reach,
        kind=crossing.kind,
        description=crossing.describe(),
        gradient=derivatives,
        solves=probe.solves,
        kmax=probe.sizing.kmax or None,
        nodes=nodes,
        width=width,
    )


def _allowed_error(axis: Axis, given: float | None, is_slow: bool) -> Tolerance:
    """At each value of the setting."""
    if given is not None or is_slow:
        fixed = _SLOW_TOLERANCE * min(axis.width, 1) if given is None else given
        check_positive("tolerance", fixed)
        return lambda x: within_rounding(fixed, axis)
    return lambda x: min(
        _TOLERANCE * min(axis.width, 1), max(_RELATIVE * abs(x), _FINEST * axis.width)
    )
