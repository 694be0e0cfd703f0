"""`fit`: the values under which a table of counts is likeliest, and their intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eqgen.checks import Scalar, check_number, check_positive, concrete
from eqgen.declare.model import Model, checked_start
from eqgen.declare.settings import setting_bounds, setting_name
from eqgen.errors import EqgenError, warn
from eqgen.fitting.doubts import doubts
from eqgen.fitting.errors import Errors, errors_named
from eqgen.fitting.found import Fit
from eqgen.fitting.free import Free
from eqgen.fitting.likelihood import NOISE, Likelihood, Maximum, Trial
from eqgen.fitting.means import Means
from eqgen.fitting.profiles import End, Higher, Intervals, interval, interval_of_scatter
from eqgen.fitting.series import Series, read_series
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start
from eqgen.precision import EPSILON
from eqgen.progress import working
from eqgen.solving.solve import solve
from eqgen.systems.system import System, closed_of, system_for

_ENOUGH = 1e-7  # of the log-likelihood left to gain, or 5e-4 standard errors in the values
_MOST_RESTARTS = 5
_WIDE = 10  # times the deviance that the errors explain


def fit(
    system: System,
    start: Start | None,
    data: Any,
    *,
    observe: Mapping[str, Any],
    nodes: float | None = None,
    free: Mapping[Any, float],
    parameters: Mapping[Any, Scalar] | None = None,
    errors: str = "poisson",
    progress: bool = True,
) -> Fit:
    """Fit a model to counts by maximum likelihood, and return a `Fit`.

    Arguments:
        system, start, progress: As in `solve`. The start is that at time 0, or None for the usual.
        data: A DataFrame, a dict of columns or the path of a CSV file. Its first column is the
            time, or dates, which count in days.
        observe: {column: what it counts}: a share or an output, as "I"; or a flow, as ("S", "I").
            A further entry, as in ("S", "I", "seen"), is the fraction that is reported.
        nodes: The size of the population. A given graph has its own.
        free: {name: guess}, for parameters, initial shares, "mean_degree" and reported fractions.
        parameters: The values of the others, as in `solve`. They may also fix a reported fraction,
            or a column's dispersion or standard deviation.
        errors: "poisson", "negative_binomial" or "normal".
    """
    system, kind = system_for(system, start), errors_named(errors)
    model = system.model
    guesses, given = _by_name(free, "free"), _by_name(parameters or {}, "parameters")
    series, table = read_series(system, data, observe, kind, {*guesses, *given, *model.parameters})
    fractions = {each.fraction for each in series if isinstance(each.fraction, str)}
    scatters = {f"{each.column}_{kind.scatter}" for each in series if kind.scatter}
    own = (fractions | scatters) - set(model.parameters)
    fixed = {name: given.pop(name) for name in own & set(given)}
    for name in sorted(own & set(fixed)):
        check_positive(name, fixed[name])
        check_number(name, fixed[name], 0, 1 if name in fractions else None)
    for name in sorted(fractions - {*guesses, *fixed, *model.parameters}):
        raise EqgenError(
            f"The reported fraction {name!r} has no value. Give it in free or parameters."
        )
    fixed = {name: x for name, x in fixed.items() if name not in guesses}
    named = _free(
        model, {name: x for name, x in guesses.items() if name not in scatters}, fractions
    )

    size, rtol = _population(model, start, nodes), _tolerance(series, kind)
    z = np.zeros(len(named))
    with working(f"fitting {closed_of(system).title}", progress, in_logs=True):
        for finer in (1, 100):  # large residuals magnify the solver's error in the likelihood
            means = Means(system, start, given, series, size, rtol / finer)
            likelihood = Likelihood(means, kind, [*named.values()], fixed)
            best = likelihood.maximum(_first(likelihood, z), _ENOUGH)
            z, residuals = best.trial.z, best.trial.residuals
            if best.is_converged and residuals @ residuals < _WIDE * len(residuals):
                break
        best, ends = _with_intervals(likelihood, best)
    ends = dict(zip([*named, *[*ends][len(named) :]], ends.values(), strict=True))

    values = likelihood.values(best.trial.z)
    case = means.task(values).case
    result = solve(
        system, case.start, case.values, until=means.times[-1], rtol=means.rtol, progress=progress
    )
    for doubt in (*means.unlike_shares(result), *doubts(likelihood, best, ends)):
        warn(doubt)
    fitted = {name: values[each.name] for name, each in named.items()} | best.trial.scatter
    return Fit(
        values={name: float(fitted[name]) for name in ends},
        intervals={
            name: (float(low.value), float(high.value)) for name, (low, high) in ends.items()
        },
        log_likelihood=float(best.trial.log_likelihood),
        converged=best.is_converged,
        result=result,
        start=case.start,
        parameters={name: float(value) for name, value in case.values.items()},
        predicted=_predicted(likelihood, best, ends),
        first_date=table.first_date,
        errors=kind.name,
        solves=means.probe.solves,
        _likelihood=likelihood,
        _best=values | best.trial.scatter,
    )


def _by_name(given: Any, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise EqgenError(f"Give {what} as a dict of name to number, not {given!r}.")
    named: dict[Any, Any] = {getattr(key, "name", key): value for key, value in given.items()}
    for name, value in named.items():
        if check_number(f"In {what}, {name}", value) is None:
            raise EqgenError("fit does not work under jit or vmap. Trace `solve` instead.")
    return {name: concrete(value) for name, value in named.items()}


def _free(model: Model, guesses: dict[str, float], fractions: set[str]) -> dict[str, Free]:
    """By the name that was given."""
    found: dict[str, Free] = {}
    for key, guess in guesses.items():
        is_own = key in fractions and key not in model.parameters
        name = key if is_own else setting_name(model, key)
        low, high = (0, 1) if is_own else setting_bounds(model, name)
        check_number(f"The guess for {key}", guess, low, high)
        if name in (each.name for each in found.values()):
            raise EqgenError(f"{name!r} is free twice. Give its guess once.")
        found[key] = Free(
            name, guess, -math.inf if low is None else low, math.inf if high is None else high
        )
    if not found:
        raise EqgenError('Nothing in the model is free. Give free, such as {"beta": 0.1}.')
    return found


def _population(model: Model, start: Start | None, nodes: float | None) -> float:
    network = checked_start(model, start).network
    if nodes is None and not isinstance(network, Graph):
        raise EqgenError("Give the size of the population as nodes (--nodes), or 1 for shares.")
    size = len(network.nodes) if nodes is None and isinstance(network, Graph) else nodes
    return float(check_positive("The number of nodes", size) or 0)


def _tolerance(series: Sequence[Series], errors: Errors) -> float:
    """A relative error in the means moves the residuals by that times the root of all the counts.

    Other data are taken to be as exact as a million counts.
    """
    total = sum(each.values.sum() for each in series) if errors.counts else 1e6
    return min(2 * NOISE / math.sqrt(1 + total), 1e-4)


def _first(likelihood: Likelihood, z: np.ndarray) -> Trial:
    try:
        likelihood.means.probe.calibrate([likelihood.means.task(likelihood.values(z))])
        first = likelihood.at(z)
    except EqgenError as error:
        raise EqgenError(f"At the guess: {error}") from None
    for series, means in zip(
        likelihood.means.series, likelihood.by_series(first.means), strict=True
    ):
        if likelihood.errors.counts and means.sum() < EPSILON * series.values.sum():
            raise EqgenError(
                f"At the guess, the model expects nothing in the column {series.column!r}. Give "
                "the start some cases, and the rates that lead to them values above 0."
            )
    return first


def _with_intervals(likelihood: Likelihood, best: Maximum) -> tuple[Maximum, Intervals]:
    """Again from any better fit that a profile comes upon."""
    for _ in range(_MOST_RESTARTS):
        try:
            ends = {x.name: interval(likelihood, best, i) for i, x in enumerate(likelihood.free)}
            for column, name in enumerate(best.trial.scatter):
                if name not in likelihood.fixed:
                    ends[name] = interval_of_scatter(likelihood, best, column)
            return best, ends
        except Higher as higher:
            best = likelihood.maximum(likelihood.at(higher.trial.z), _ENOUGH)
    best = best._replace(is_converged=False)
    names = [each.name for each in likelihood.free]
    names += [name for name in best.trial.scatter if name not in likelihood.fixed]
    return best, dict.fromkeys(names, (End(math.nan, False, best),) * 2)


def _predicted(likelihood: Likelihood, best: Maximum, ends: Intervals) -> pd.DataFrame:
    """The band holds the scatter about the best fit, and about those at each interval's ends."""
    trials = [best.trial, *(end.last.trial for both in ends.values() for end in both)]
    tables = []
    for i, series in enumerate(likelihood.means.series):
        name, errors = likelihood.scatter_name(series.column), likelihood.errors
        about = [(likelihood.by_series(t.means)[i], t.scatter.get(name)) for t in trials]
        low, high = zip(*(errors.distribution(*each).interval(0.95) for each in about), strict=True)
        table = {"column": series.column, "time": series.times, "observed": series.values}
        table |= {"mean": about[0][0], "low": np.min(low, axis=0), "high": np.max(high, axis=0)}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
