"""Closures beside the simulator, with the error of each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from eqgen.checks import Scalar, check_whole
from eqgen.declare.case import checked_case
from eqgen.declare.model import Model, checked_start, for_start, process_of
from eqgen.errors import EqgenError, warn
from eqgen.networks.cliques import largest_clique
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start
from eqgen.shares import Shares, share_name
from eqgen.sim.ensemble import Ensemble, overall_names, summary
from eqgen.sim.simulate import simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from eqgen.solving.result import Result

_COLUMNS = 9  # side by side: all the shares of three states
_FALSE_ALARMS = 0.01  # the chance that noise alone makes some share's error stand out
_FEW = 2  # nodes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation:
    """What `validate` returns. It prints as a table.

    Fields:
        ensemble: The simulation.
        results: Each closure's solution, at the ensemble's times.
        final_error: By closure and share: the closure's final value less the simulator's mean.
        trajectory_error: The largest size of that difference at any time.
        skipped: Why a closure has no result, such as a rule that it cannot express.
        spread: By closure, for `ame` and `degree-pa`: each state's final standard deviation between
            runs. One that cannot be trusted is left out, and `spread_doubts` says why.
        spread_doubts: By closure.
    """

    ensemble: Ensemble
    results: Mapping[str, "Result"]
    final_error: Mapping[str, Shares[float]]
    trajectory_error: Mapping[str, Shares[float]]
    skipped: Mapping[str, str]
    spread: Mapping[str, Shares[float]] = field(default_factory=dict)
    spread_doubts: Mapping[str, str] = field(default_factory=dict)

    @property
    def beyond_noise(self) -> dict[str, list[str]]:
        """By closure: the shares whose final error is more than chance would explain."""
        from scipy.special import stdtrit

        ensemble, names = self.ensemble, overall_names(self.ensemble)
        errors = stdtrit(ensemble.runs - 1, 1 - _FALSE_ALARMS / (2 * len(names)))
        # The mean of a finite population differs from the equations' by a few nodes anyway.
        allowed = {name: errors * ensemble.stderr[name] + _FEW / ensemble.nodes for name in names}
        return {
            closure: [name for name in names if abs(own.get(name, 0)) > allowed[name]]
            for closure, own in self.final_error.items()
        }

    def plot(
        self, shares: str | Sequence[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Shares against time, from the simulator and every closure.

        Arguments:
            shares, ax: As in `eqgen.plot.trajectories`.
        """
        from eqgen.plot import trajectories

        ensemble = self.ensemble
        asked = [shares] if isinstance(shares, str) else shares or ensemble.degree_distribution
        names = [share_name(name, list(ensemble.final)) for name in asked]
        ax = trajectories(ensemble, names, ax=ax)
        for closure, result in self.results.items():
            if known := [name for name in names if name in result.final]:
                trajectories(result, known, ax=ax, label=closure)
        return ax

    def __repr__(self) -> str:
        ensemble, names = self.ensemble, overall_names(self.ensemble)

        def row(label: str, values: Mapping[str, Any], sign: str = "") -> list[str]:
            cells = (f"{float(values[n]):{sign}z.4f}" if n in values else "-" for n in names)
            return [f"  {label}", *cells]

        largest = {name: errors.max() for name, errors in ensemble.trajectory_stderr.items()}
        tables = [
            [
                ["final share", *names],
                row("simulation", ensemble.final),
                *(row(closure, result.final) for closure, result in self.results.items()),
            ],
            [
                ["final error", *names],
                row("(sampling)", ensemble.stderr),
                *(row(closure, errors, "+") for closure, errors in self.final_error.items()),
            ],
            [
                ["largest error on the way", *names],
                row("(sampling)", largest),
                *(row(closure, errors) for closure, errors in self.trajectory_error.items()),
            ],
        ]
        if self.spread and ensemble.runs > 1:
            own = {name: ensemble.stderr[name] * np.sqrt(ensemble.runs) for name in names}
            sampling = {name: x / np.sqrt(2 * ensemble.runs - 2) for name, x in own.items()}
            each = {"simulation": own, "(sampling)": sampling, **self.spread}
            tables.append([["spread between runs", *names], *map(row, each, each.values())])
        rows = [cells for table in tables for cells in table]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = summary(ensemble)
        for table, left in product(tables, range(0, len(names), _COLUMNS)):
            lines.append("")
            for label, *cells in table:
                shown = [*map(str.rjust, cells, widths)][left : left + _COLUMNS]
                lines.append("  ".join([label.ljust(first), *shown]))
        lines += self._worst_details(names)
        lines += ["", "(sampling) is one standard error of the simulation's figure."]
        if extinct := np.sum(ensemble.statuses == "extinct"):
            lines.append(
                f"The states' shares are 0 in the {extinct} runs that died out, and in the "
                "equations those of the survivors. So compare the size."
            )
        for closure, beyond in self.beyond_noise.items() if ensemble.runs > 1 else ():
            verdict = f"more than noise in {', '.join(beyond)}" if beyond else "within the noise"
            lines.append(f"{closure}: the final error is {verdict}.")
        lines += [f"{closure} has no spread: {why}" for closure, why in self.spread_doubts.items()]
        for closure, result in self.results.items():
            lines += [f"{closure}: {problem}" for problem in result.problems.values()]
        lines += [f"{closure} is left out: {reason}" for closure, reason in self.skipped.items()]
        return "\n".join(lines)

    def _worst_details(self, shown: Sequence[str]) -> list[str]:
        """The shares by kind and by group are too many for the table."""
        lines = []
        for closure, errors in self.final_error.items():
            if sizes := {name: abs(error) for name, error in errors.items() if name not in shown}:
                name = max(sizes, key=sizes.__getitem__)
                lines.append(
                    f"  {closure}: {errors[name]:+z.4f} in {name}, "
                    f"where sampling is {self.ensemble.stderr[name]:.4f}"
                )
        return ["", "largest final error by kind or group", *lines] if lines else []


def _suited(model: Model, start: Start | None) -> Iterator[str]:
    from eqgen.closures import CLOSURES
    from eqgen.closures.features import Feature

    process, network = process_of(model), checked_start(model, start).network
    is_open = process.slots.has_turnover or process.links_by_degree
    stays = not any(event.alters_edges for event in process.events)
    for name, traits in ((name, closure.traits) for name, closure in CLOSURES.items()):
        if traits.counts_cliques:
            is_suited = process.reads_cliques or stays and largest_clique(network) > 2
        else:
            is_suited = not process.reads_cliques
            is_suited &= not traits.is_on_graph or stays and isinstance(network, Graph)
            is_suited &= not (process.has_structure and Feature.STRUCTURE in traits.refuses)
            is_suited &= not (is_open and Feature.TURNOVER in traits.refuses)
        if is_suited and traits.is_validated_by_default:
            yield name


def validate(
    model: Model,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    closures: str | Iterable[str] | None = None,
    kmax: int | None = None,
    partner: bool | None = None,
    nodes: int | None = None,
    runs: int = 50,
    seed: int = 1,
    until: float | None = None,
    spread: bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Validation:
    """Solve a model under each closure, simulate it from the same start, and compare.

    Arguments:
        model, start, parameters, nodes, runs, seed, until, workers, scheduler, progress: As in
            `simulate`.
        closures: A name or a list. By default pa, degree-pa, ame-lee2018, ame and covariance; on a
            fixed network also graph-pa for a graph, and clique for cliques. Of those it leaves out
            any that would take minutes, or that lack the model's kinds, weights, groups, cliques
            or births and deaths.
        kmax, partner: As in `eqgen.derive`. Where the degrees are nearly equal, `pa` is that for
            regular graphs.
        spread: Whether to compare the spread between runs too. That compiles for some seconds.
    """
    from eqgen.analysis.spread import final_spread
    from eqgen.closures import closure_named
    from eqgen.closures.noise import noise_of
    from eqgen.solving.misfits import suits_regular
    from eqgen.solving.solve import solve, why_slow
    from eqgen.systems.system import derive

    model = for_start(model, start)
    are_defaults = closures is None
    if closures is None:
        closures = [*_suited(model, start)]
    closures = [closures] if isinstance(closures, str) else list(dict.fromkeys(closures))
    if not closures:
        raise EqgenError("closures is empty. Name at least one, such as 'ame'.")
    # Mistakes in the call are errors, and come before the long part.
    for closure in closures:
        closure_named(closure)
    kmax = None if kmax is None else check_whole("kmax", kmax, low=1)
    skipped = {}
    for closure in closures[1:] if are_defaults else ():  # the cheapest always runs
        if reason := why_slow(model, closure, kmax, start, parameters):
            skipped[closure] = reason
            warn(f"{closure} is left out of the default closures: {reason}")

    ensemble = simulate(
        model,
        start,
        parameters,
        nodes=nodes,
        runs=runs,
        seed=seed,
        until=until,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    options: dict[str, Any] = {
        "regular": suits_regular(checked_case(model, start, parameters)),
        "partner": partner,
    }
    results, final_error, trajectory_error, spreads, doubts = {}, {}, {}, {}, {}
    for closure in [name for name in closures if name not in skipped]:
        try:
            taken = {name: options[name] for name in closure_named(closure).traits.options}
            result = solve(
                derive(model, closure, kmax=kmax, **taken),
                start,
                parameters,
                until=until,
                times=ensemble.times,
                progress=progress is not False,
            )
        except EqgenError as error:
            skipped[closure] = str(error)
            continue
        results[closure] = result
        if spread and runs > 1 and noise_of(closure_named(closure)):
            try:
                given = start, parameters, ensemble.nodes, until, progress is not False
                spreads[closure] = final_spread(result.system, *given)
            except EqgenError as error:
                doubts[closure] = str(error)
        final_error[closure] = Shares(
            (name, float(share) - ensemble.final[name]) for name, share in result.final.items()
        )
        trajectory_error[closure] = Shares(
            (name, float(np.abs(np.asarray(path) - ensemble.trajectory[name]).max()))
            for name, path in result.trajectory.items()
        )
    return Validation(
        ensemble=ensemble,
        results=results,
        final_error=final_error,
        trajectory_error=trajectory_error,
        skipped=skipped,
        spread=spreads,
        spread_doubts=doubts,
    )
