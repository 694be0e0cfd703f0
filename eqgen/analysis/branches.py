"""`branches`: the bifurcation diagram in one setting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eqgen.analysis.equilibria import Equilibria, layout_on
from eqgen.analysis.probe import Line, Probe
from eqgen.analysis.survey import described, surveyed
from eqgen.checks import Scalar
from eqgen.declare.settings import Axis
from eqgen.errors import EqgenError
from eqgen.networks.start import Start
from eqgen.shares import Shares
from eqgen.solving.task import RTOL
from eqgen.steady.atlas import Atlas, Branch
from eqgen.steady.field import check_within_reach
from eqgen.steady.singularities import Singularity
from eqgen.steady.smoothing import Drawn, drawn
from eqgen.systems.system import System, closed_of, system_for

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Bifurcation:
    """A bifurcation of a `Diagram`, or the end of a branch.

    Fields:
        kind: "fold", "hopf", or "branch" where two branches cross.
        value: The setting's value there.
        error: An estimate of that value's error, apart from what kmax causes.
        final: The shares of the steady state.
        gradient: The derivative of `value` in each other parameter, and in each initial share that
            moves it, as "initial_Z". It is NaN for one that unfolds a branch point, as a field
            does that of spins, or a spontaneous rate an onset.
        period: At a Hopf point, that of the small oscillations; else None.
        description: What happens there, in a sentence.
    """

    kind: str
    value: float
    error: float
    final: Shares[float]
    gradient: dict[str, float]
    period: float | None
    description: str

    def __repr__(self) -> str:
        return f"{self.kind} at {self.value:.6g}"


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """What `branches` returns.

    Fields:
        vary: The setting that was varied.
        points: Each `Bifurcation`, by rising value.
        curves: A pandas DataFrame with a row for each steady state, in order along each branch.
            Its columns are `branch` (a number), the setting, the shares and `stable`.
        closure: The system's.
        kmax: The largest degree held; None for `mf` and `pa`.
        outputs: Which of the columns are the model's outputs.
    """

    vary: str
    points: list[Bifurcation]
    curves: "pd.DataFrame"
    closure: str
    kmax: int | None
    outputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        count, values = self.curves["branch"].nunique(), self.curves[self.vary]
        lines = [f"{count} branch{'es' * (count != 1)} for {self.vary} up to {values.max():.6g}"]
        for point in self.points:
            shares = ", ".join(f"{s} = {x:.5f}" for s, x in point.final.items() if "-" not in s)
            lines += [f"{point.kind} at {self.vary} = {point.value:.6g}: {shares}"]
            lines += [f"  {point.description}"]
            slopes = [f"d{self.vary}/d{name} = {x:.4g}" for name, x in point.gradient.items()]
            lines += [f"  {', '.join(slopes)}"] * bool(slopes)
        return "\n".join(lines if self.points else [*lines, "no fold, Hopf point or branch point"])


def branches(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    vary: Mapping[Any, tuple[float, float]],
    progress: bool = True,
) -> Diagram:
    """Follow the steady states through a range, unstable ones too, and find their bifurcations.

    Arguments:
        system, parameters, progress: As in `solve`. All but `link` and `graph-pa` will do.
        start: It gives the network, the conserved quantities, and the first states to follow.
        vary: One range, such as {"beta": (0, 1)}, of a parameter, a state's initial share or
            "mean_degree".
    """
    system = system_for(system, start)
    closed = closed_of(system)
    axis = Axis.checked(system.model, vary, "vary")
    if clash := {"branch", "stable"} & {axis.name, *system.share_names}:
        raise EqgenError(f"A diagram has its own column {clash.pop()!r}. Rename that in the model.")
    if axis.name in system.model.outputs:
        raise EqgenError(f"{axis.name!r} names both the setting and an output. Rename the output.")
    line = Line(Probe(system, start, parameters, RTOL, progress), axis, {})
    line.calibrate()
    check_within_reach(layout_on(line))
    equilibria, atlas = surveyed(line)
    for singularity in atlas.singularities:
        equilibria.note_doubts(singularity)
    line.probe.report(axis)
    if not atlas.branches:
        raise EqgenError(
            f"{closed.title} has no isolated steady state to follow for {axis.name} from "
            f"{axis.low:g} to {axis.high:g}: its solves freeze wherever they have come to. Use "
            "transition or sweep."
        )
    others = [name for name in system.model.parameters if name != axis.name]
    points = [
        _reported(equilibria, s, others) for s in sorted(atlas.singularities, key=lambda s: s.x)
    ]
    curves = _curves(equilibria, atlas)
    kmax, outputs = line.probe.sizing.kmax or None, tuple(system.model.outputs)
    return Diagram(axis.name, points, curves, system.closure, kmax, outputs)


def _reported(equilibria: Equilibria, singularity: Singularity, others: list[str]) -> Bifurcation:
    names = [*others, *equilibria.shares_that_matter(singularity)]
    return Bifurcation(
        kind=singularity.kind if singularity.kind in ("fold", "hopf") else "branch",
        value=singularity.x,
        error=singularity.error,
        final=equilibria.shares(singularity.y, singularity.x),
        gradient=equilibria.gradient(singularity, names),
        period=2 * np.pi / singularity.frequency if singularity.kind == "hopf" else None,
        description=described(singularity),
    )


def _curves(equilibria: Equilibria, atlas: Atlas) -> "pd.DataFrame":
    import pandas as pd

    name = equilibria.line.axis.name
    rows = [
        {"branch": number, name: x, **equilibria.shares(y, x), "stable": stable}
        for number, branch in enumerate(atlas.branches)
        for x, y, stable in _states(branch)
        if equilibria.span.low <= x <= equilibria.span.high
    ]
    return pd.DataFrame(rows)


def _states(branch: Branch) -> list[Drawn]:
    backwards, forwards = ([*drawn(half)] for half in branch.halves)
    return [*backwards[:0:-1], *forwards]
