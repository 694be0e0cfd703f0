"""Checks on rates that read the time or the population, which need the task or its path."""

from itertools import product

import numpy as np
import sympy as sp

from eqgen.checks import concrete
from eqgen.declare.case import Case
from eqgen.declare.events import SIZE, overall
from eqgen.declare.symbols import Parameter, time
from eqgen.errors import EqgenError
from eqgen.shares import holding
from eqgen.solving.rates import driven_doubtful, first_fault
from eqgen.solving.result import Result, path_of
from eqgen.systems.system import closed_of

_ABSENT = 1e-9  # a mean over fewer nodes than this may be only the solver's error
_REFINEMENT = 1000  # points between the last good step and the first bad one
_BEYOND = 1e-3  # of its time: how far past a failed solve's end the cause may lie


def check_settles(case: Case) -> None:
    cure = "Give an until (--until), in a solve or a sweep."
    events = case.process.in_the_end(case.values, "steady state", cure).events
    for event in () if any(event.dies for event in events) else events:
        values = {x: concrete(case.values[x.name]) for x in event.rate.atoms(Parameter)}
        if event.links and None not in values.values():
            rate = event.rate.xreplace({**values, SIZE: sp.Dummy(positive=True)})
            if sp.sympify(rate).is_positive:
                raise EqgenError(
                    f"{case.process.name} has no steady state: it grows without bound by "
                    f"{event.name}, and no node dies. {cure}"
                )


def check_path(case: Case, result: Result, rtol: float) -> None:
    """Refuse a solve along which a rate went bad."""
    if path_of(result) is None or not driven_doubtful(case.process):
        return
    times, count, readings = map(np.asarray, path_of(result))
    times, readings = times[: count + 1], readings[: count + 1]
    values = readings[:, 0]
    if result.status == "failed":
        ahead = _BEYOND * (times[-1] or 1e-6)
        times = np.append(times, times[-1] + ahead)
        values = np.vstack([values, values[-1] + ahead * np.nan_to_num(readings[-1, 1])])
    degrees = result.system.degrees
    if fault := first_fault(case, degrees, _moments(result, times, values), rtol):
        around = slice(max(fault.moment - 1, 0), fault.moment + 1)
        parts, path = np.linspace(0, 1, _REFINEMENT)[:, None], np.c_[times, values][around]
        fine = path[0] + parts * (path[-1] - path[0])
        raise EqgenError(
            str(first_fault(case, degrees, _moments(result, fine[:, 0], fine[:, 1:]), 0) or fault)
        )
    if any(closed_of(result.system).program.timing.reads_state):
        # A path that slides along a threshold takes the rates of both sides.
        for side in (-1, 1):
            beside = values * (1 + side * rtol * np.linspace(0.01, 0.1, values.shape[1]))
            if fault := first_fault(case, degrees, _moments(result, times, beside), rtol):
                raise EqgenError(str(fault))


def _moments(
    result: Result, times: np.ndarray, readings: np.ndarray
) -> dict[sp.Symbol, np.ndarray]:
    closed, values = closed_of(result.system), np.maximum(readings.T, 0)
    slots = closed.process.slots
    shares = np.minimum(values[: len(slots.states)], 1)
    moments = {time: times, **{overall(s): share for s, share in enumerate(shares)}}
    if slots.has_turnover:
        moments[SIZE] = values[closed.share_names.index("size")]
    for s, c in product(range(len(slots.states)), range(len(slots))):
        if closed.derivation.edges:
            edges, ends = holding(slots, s, c)
            means = ends * values[closed.shares.index(edges)] / np.maximum(shares[s], _ABSENT)
            moments[overall(s, c)] = means * (shares[s] > _ABSENT)
        else:
            moments[overall(s, c)] = result.mean_degree / len(slots.kinds) * shares[slots.state(c)]
    return moments
