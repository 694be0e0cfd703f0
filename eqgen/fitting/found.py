"""What a fit returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import pandas as pd

from eqgen.checks import Scalar
from eqgen.declare.settings import INITIAL, setting_name
from eqgen.fitting.likelihood import Likelihood
from eqgen.networks.start import Start
from eqgen.solving.result import Result
from eqgen.solving.solve import solve


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` returns.

    Fields:
        values: The best value of all that was free, under the names given, and of each column's
            dispersion or standard deviation, as "cases_dispersion" or "cases_sd".
        intervals: For each, (low, high) at 95%, by profile likelihood. An end that the data do not
            give is the bound, which may be infinite.
        log_likelihood: That of the best fit.
        converged: Whether the maximum was reached.
        result: The solve at the best values, up to the last row.
        start, parameters: Those of that solve, for a forecast or `reproduction_number`.
        predicted: A pandas DataFrame with a row for each datum: its `column` and `time`, the
            `observed` value, the fit's `mean`, and the band from `low` to `high`.
        first_date: The date of time 0, if the data have dates; else None.
        errors: The kind of errors.
        solves: How many solves the fit and its intervals took.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    converged: bool
    result: Result
    start: Start
    parameters: dict[str, float]
    predicted: pd.DataFrame
    first_date: pd.Timestamp | None
    errors: str
    solves: int
    _likelihood: Likelihood
    _best: dict[str, float]  # by full name

    def log_likelihood_at(self, values: Mapping[Any, Scalar]) -> Scalar:
        """The log-likelihood of the same data at other values. It works under jit, vmap and grad.

        Arguments:
            values: {name: value}, as in `free`. Those left out keep their best values.
        """
        likelihood, means = self._likelihood, self._likelihood.means
        given = dict(self._best)
        for key, value in values.items():
            given[key if key in given else setting_name(means.system.model, key)] = value
        names = [likelihood.scatter_name(series.column) for series in means.series]
        scatters = [given.pop(name, None) for name in names]
        case = means.task(given).case
        until, times = means.times[-1], means.times
        result = solve(
            self.result.system, case.start, case.values, until=until, times=times, rtol=means.rtol
        )
        each = zip(means.series, means.of_result(jnp, result, given), scatters, strict=True)
        return sum(likelihood.errors.log_likelihood(jnp, s.values, *rest) for s, *rest in each)

    def __repr__(self) -> str:
        system, width = self.result.system, max(map(len, self.values))
        lines = [
            f"{system.model.name} under {system.closure}, fitted to {len(self.predicted)} values "
            f"with {self.errors} errors: log-likelihood {self.log_likelihood:.3f}"
            + ", not converged"
            * (not self.converged)
        ]
        for name, value in self.values.items():
            low, high = self.intervals[name]
            lines.append(f"  {name:{width}}  {value:<10.5g} 95% from {low:.5g} to {high:.5g}")
        shares = self.start.shares if self.start.states is None else {}
        shares = {state: x for state, x in shares.items() if not isinstance(x, dict)}
        fixed = {f"{INITIAL}{state}": x for state, x in shares.items()} | self.parameters
        if held := [f"{name} = {x:.5g}" for name, x in fixed.items() if name not in self._best]:
            lines.append(f"  with {', '.join(held)}")
        return "\n".join(lines)
