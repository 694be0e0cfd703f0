"""What the equations expect in each row of the data, with its derivatives in what is free."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqgen.analysis.probe import Probe
from eqgen.checks import Scalar
from eqgen.errors import EqgenError
from eqgen.fitting.series import Series
from eqgen.networks.start import Start
from eqgen.precision import EMPTY, EPSILON, ROUNDING
from eqgen.shares import Share, group_sizes
from eqgen.solving.reading import flows_at, read_derivative
from eqgen.solving.result import Result
from eqgen.solving.run import run_with_derivatives
from eqgen.solving.task import Task, usual_steps
from eqgen.systems.system import System, with_flows

_FLOOR = 1e6 * EPSILON  # of a flow's total, so that rounding leaves each row six digits


class Means:
    """`values` hold the settings that vary, and each reported fraction that has a name."""

    def __init__(
        self,
        system: System,
        start: Start | None,
        parameters: Mapping[str, Scalar],
        series: Sequence[Series],
        nodes: float,
        rtol: float,
    ) -> None:
        self.system, self.series, self.nodes, self.rtol = system, series, nodes, rtol
        self.fractions = {each.fraction for each in series if isinstance(each.fraction, str)}
        starts = [each.starts for each in series if each.is_flow]
        self.times = np.unique(np.concatenate([*starts, *(each.times for each in series)]))
        self.probe = Probe(with_flows(system) if starts else system, start, parameters, rtol, False)

    def settings(self, values: Mapping[str, Scalar]) -> dict[str, Scalar]:
        only_fractions = self.fractions - set(self.system.model.parameters)
        return {name: x for name, x in values.items() if name not in only_fractions}

    def task(self, values: Mapping[str, Scalar]) -> Task:
        until = float(self.times[-1])
        steps = usual_steps(self.probe.closed, until, self.rtol)
        return self.probe.task(
            self.settings(values), until=until, times=self.times, max_steps=steps
        )

    def with_slopes(
        self, values: Mapping[str, float], names: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """[row] and [row, name], for all the series in turn."""
        probe, task, settings = self.probe, self.task(values), self.settings(values)
        moving = [name for name in names if name in settings]
        directions = [probe.direction(settings, name, until=task.until) for name in moving]
        while True:
            result, solution = run_with_derivatives(probe.sizing.on_grid(task), directions)
            probe.solves += 1
            if not probe.sizing.grow(task, float(result.mass_at_kmax)):
                break
        if result.status != "until":
            raise EqgenError(" ".join(result.problems.values()))
        paths = [(result.trajectory, solution.values)]
        for direction, change in zip(directions, solution.derivatives, strict=True):
            paths.append((read_derivative(result, solution, change, direction, self.times), change))

        def per_node(series: Series, shares: Any, of: Any) -> np.ndarray:
            if not series.is_flow:
                own = shares[series.counted[0]]
                if not (living := self._living(series)):
                    return own
                size, share = (result.trajectory[x] for x in (living, series.counted[0]))
                return own * size + (0 if of is solution.values else share * shares[living])
            weights = probe.closed.process.flow_weights(*series.counted)
            return flows_at(np, of, solution.facts, self.times) @ weights

        means, slopes = [], []
        for series in self.series:
            path, *moves = (per_node(series, *each) for each in paths)
            fraction, size = self._fraction(series, values), self._size(series, result)
            whole = self._in_rows(series, size * path)
            moved = dict(zip(moving, (self._in_rows(series, size * x) for x in moves), strict=True))
            if (
                share := self._share(series)
            ) and share.is_edge:  # the edges at the start may move too
                for name, change in zip(moving, solution.derivatives, strict=True):
                    edges = probe.closed.edges_in(change.readings[0, 0])
                    moved[name] = moved[name] + whole * edges / result.edge_unit
            means.append(fraction * _with_floor(series, np.maximum(whole, 0)))
            rises = (fraction * moved.get(x, 0) + whole * (x == series.fraction) for x in names)
            slopes.append([_with_floor(series, rise) for rise in rises])
        return np.concatenate(means), np.concatenate(slopes, axis=1).T

    def of_result(self, xp: Any, result: Result, values: Mapping[str, Scalar]) -> list[Any]:
        """For each series, from a solve at `times`, which JAX may trace."""
        found = []
        for series in self.series:
            counted = series.counted
            path = result.flow(*counted) if series.is_flow else result.trajectory[counted[0]]
            path = path * result.trajectory[living] if (living := self._living(series)) else path
            whole = self._in_rows(series, self._size(series, result) * path)
            found.append(self._fraction(series, values) * _with_floor(series, xp.maximum(whole, 0)))
        return found

    def unlike_shares(self, result: Result) -> list[str]:
        """Doubts about columns that, with nodes=1, may have been meant as a result's shares."""
        doubts = []
        for series in self.series if self.nodes == 1 else ():
            size, living = float(self._size(series, result)), self._living(series)
            if living or abs(size - 1) > ROUNDING:
                factors = [f"{size:.6g}"] * (size != 1) + [f'"{living}"'] * bool(living)
                doubts.append(
                    f"With nodes=1, {series.column} is read as a count for each node at the start, "
                    f"which is {' times '.join(factors)} times the share that a result reports. If "
                    "it holds that share, multiply it by this, or observe an output. Then give "
                    "counts among 100 nodes, say, to silence this."
                )
        return doubts

    def _fraction(self, series: Series, values: Mapping[str, Scalar]) -> Scalar:
        if not isinstance(name := series.fraction, str):
            return name
        return values[name] if name in values else self.task(values).case.values[name]

    def _share(self, series: Series) -> Share | None:
        """None for an output."""
        return next((x for x in self.probe.closed.shares if x.name == series.counted[0]), None)

    def _living(self, series: Series) -> str | None:
        """With births or deaths, the size of which a state's share is a part."""
        slots, share = self.probe.closed.process.slots, self._share(series)
        if series.is_flow or not (slots.has_turnover and share and len(share.states) == 1):
            return None
        return "size" if share.group is None else group_sizes(slots)[share.group]

    def _size(self, series: Series, result: Result) -> Scalar:
        closed, share = self.probe.closed, self._share(series)
        sizes = zip(group_sizes(closed.process.slots), closed.process.sizes.values(), strict=False)
        if part := dict(sizes).get(series.counted[0]):
            return self.nodes * part
        return self.nodes * (
            closed.units(result.edge_unit)[closed.shares.index(share)] if share else 1
        )

    def _in_rows(self, series: Series, path: Any) -> Any:
        return series.in_rows(lambda times: path[np.searchsorted(self.times, times)])


def _with_floor(series: Series, rows: Any) -> Any:
    """A late row of a flow is the difference of two large sums, so it must stand above rounding.

    Else a case after the model's epidemic has ended would fill the likelihood with noise.
    """
    return rows + _FLOOR * series.is_flow * rows.sum() + EMPTY
