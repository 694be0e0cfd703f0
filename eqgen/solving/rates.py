"""Find a rate that is negative or not finite, before anything compiles."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from eqgen.checks import concrete
from eqgen.codegen import runtime
from eqgen.codegen.printer import ArrayPrinter
from eqgen.declare.case import Case
from eqgen.declare.events import Count, Event, counts
from eqgen.declare.process import Process

# Mixed neighbourhoods tried at each end, beside those of one state alone.
_SAMPLE = 500
_NAMES = {"xp": np, "special": special, "fermi": special.expit, "ratio": runtime.ratio}


def bad_rate(case: Case, degrees: tuple[int, ...]) -> str | None:
    """A message about the first rule whose rate is bad at these degrees, if there is one."""
    process = case.process
    # Closures without degrees read rates only near the mean degree.
    mean_degree = 0 if degrees else concrete(case.start.network.mean_degree)
    values = {name: concrete(value) for name, value in case.values.items()}
    if mean_degree is None or None in values.values():
        return None
    degrees = degrees or (max(round(mean_degree), 1),)
    states = len(process.states)
    for event, function, reads in _doubtful(process):
        mine = theirs = np.zeros((1, states))
        if reads & set(counts("me", states)):
            mine = _neighborhoods(degrees, states, event.other)
        if reads & set(counts("other", states)):
            theirs = _neighborhoods(degrees, states, event.me)
        with np.errstate(all="ignore"):
            rates = function(*map(np.float64, values.values()), *mine.T[:, :, None], *theirs.T)
        rates = np.broadcast_to(rates, (len(mine), len(theirs)))
        bad = ~np.isfinite(rates) | (rates < -1e-12)
        if bad.any():
            i, j = np.argwhere(bad)[0]
            where = [
                f"{name} = {value:g}"
                for name, value in values.items()
                if event.rate.has(process.parameters[name])
            ]
            for end, n in (("me", mine[i]), ("other", theirs[j])):
                if reads & set(counts(end, states)):
                    listed = ", ".join(f"{c:g} {s}" for c, s in zip(n, process.states, strict=True))
                    where.append(f"the neighbours of {end} are {listed}")
            kind = "negative" if rates[i, j] < 0 else "not finite"
            return (
                f"The rate of {event.name} is {kind} where {' and '.join(where)}. A rate must be "
                "0 or more: change the values, or limit the rate with sympy.Max(0, ...)."
            )
    return None


@functools.lru_cache(maxsize=128)
def _doubtful(process: Process) -> list[tuple[Event, Callable[..., Any], set[sp.Symbol]]]:
    """For each event, the factors of its rate that sympy cannot prove harmless, as a function."""
    states = len(process.states)
    symbols = [*process.parameters.values(), *counts("me", states), *counts("other", states)]
    plain = {symbol: sp.Symbol(f"x{i}") for i, symbol in enumerate(symbols)}
    found = []
    for event in process.events:
        factors = sp.Mul.make_args(event.rate)
        doubtful = sp.Mul(*(f for f in factors if not f.is_nonnegative or _may_diverge(f)))
        if doubtful != 1:
            code = ArrayPrinter().doprint(doubtful.xreplace(plain))
            function = eval(f"lambda {', '.join(map(str, plain.values()))}: {code}", dict(_NAMES))
            found.append((event, function, doubtful.atoms(Count)))
    return found


def _may_diverge(expr: sp.Expr) -> bool:
    powers = [power for power in expr.atoms(sp.Pow) if not power.exp.is_nonnegative]
    return bool(powers) or expr.has(sp.log, sp.exp)


@functools.lru_cache(maxsize=32)
def _neighborhoods(degrees: tuple[int, ...], states: int, beside: int | None) -> np.ndarray:
    """Counts at these degrees, with at least one neighbour in the state `beside`."""
    rng = np.random.default_rng(0)
    chosen = np.array(degrees)[np.linspace(0, len(degrees) - 1, _SAMPLE).round().astype(int)]
    mixed = rng.multinomial(chosen, rng.dirichlet(np.ones(states), _SAMPLE))
    pure = np.kron(np.unique(chosen)[:, None], np.eye(states, dtype=int))
    n = np.concatenate([mixed, pure])
    if beside is not None:
        lacking = np.flatnonzero((n[:, beside] == 0) & n.any(1))
        n[lacking, n[lacking].argmax(1)] -= 1
        n[lacking, beside] += 1
        n = n[n[:, beside] > 0]
    return np.unique(n, axis=0).astype(float)
