"""Find a rate that is negative or not finite, before anything compiles."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from eqgen.checks import concrete
from eqgen.codegen import runtime
from eqgen.codegen.printer import ArrayPrinter
from eqgen.declare.case import Case
from eqgen.declare.events import Count, Event, counts
from eqgen.declare.functions import singular_parts
from eqgen.declare.process import Process

# Every neighbourhood is tried where one end is read and they are at most this many. Otherwise
# those of one state alone are, and a sample of mixed ones.
_ALL_UP_TO, _SAMPLE = 100_000, 500
_ZERO = -1e-12  # no lower than this, a rate is 0 with a rounding error
_NAMES = {**vars(runtime), "fermi": special.expit}

# The counts to try at an end, from the state that it must have a neighbour in.
Trials = Callable[[int | None], np.ndarray]


def bad_rate(case: Case, degrees: tuple[int, ...]) -> str | None:
    """A message about the first rule whose rate is bad at these degrees, if there is one."""
    # Closures without degrees read rates only near the mean degree.
    mean_degree = 0 if degrees else concrete(case.start.network.mean_degree)
    if mean_degree is None:
        return None
    degrees, states = degrees or (max(round(mean_degree), 1),), len(case.process.states)
    one_end, both_ends = (
        functools.partial(_neighborhoods, degrees, states, most) for most in (_ALL_UP_TO, _SAMPLE)
    )
    for event, rate, where in _faults(case, one_end, both_ends):
        return (
            f"The rate of {event.name} is {'negative' if rate < 0 else 'not finite'} where "
            f"{where}. A rate must be 0 or more: change the values, or limit the rate with "
            "sympy.Max(0, ...)."
        )
    return None


def negative_at_a_mean(case: Case) -> str | None:
    """For closures that take rates at mean counts: binomial(n, 3) is negative at n = 1.5."""
    mean_degree, states = concrete(case.start.network.mean_degree), len(case.process.states)
    if mean_degree is None:
        return None

    def trials(beside: int | None) -> np.ndarray:
        return mean_degree * np.random.default_rng(0).dirichlet(np.ones(states), _SAMPLE // 5)

    for event, rate, where in _faults(case, trials, trials):
        if rate < 0:
            return f"the rate of {event.name} is negative where {where}"
    return None


def _faults(case: Case, one_end: Trials, both_ends: Trials) -> Iterator[tuple[Event, float, str]]:
    """Each event with a bad rate, one such rate, and where it is."""
    process, states = case.process, len(case.process.states)
    values = {name: concrete(value) for name, value in case.values.items()}
    for event, function, reads in _doubtful(process) if None not in values.values() else ():
        read = [end for end in ("me", "other") if reads & set(counts(end, states))]
        trials, nothing = both_ends if len(read) == 2 else one_end, np.zeros((1, states))
        mine = trials(event.other) if "me" in read else nothing
        theirs = trials(event.me) if "other" in read else nothing
        with np.errstate(all="ignore"):
            rates = function(*map(np.float64, values.values()), *mine.T[:, :, None], *theirs.T)
        rates = np.broadcast_to(rates, (len(mine), len(theirs)))
        for i, j in np.argwhere(~np.isfinite(rates) | (rates < _ZERO))[:1]:
            where = [
                f"{name} = {value:g}"
                for name, value in values.items()
                if event.rate.has(process.parameters[name])
            ]
            for end in read:
                n = zip(mine[i] if end == "me" else theirs[j], process.states, strict=True)
                where.append(
                    f"the neighbours of {end} are {', '.join(f'{c:.4g} {s}' for c, s in n)}"
                )
            yield event, rates[i, j], " and ".join(where)


@functools.lru_cache(maxsize=128)
def _doubtful(process: Process) -> list[tuple[Event, Callable[..., Any], set[sp.Symbol]]]:
    """For each event, the factors of its rate that sympy cannot prove harmless, as a function."""
    states = len(process.states)
    symbols = [*process.parameters.values(), *counts("me", states), *counts("other", states)]
    plain = {symbol: sp.Symbol(f"x{i}") for i, symbol in enumerate(symbols)}
    found = []
    for event in process.events:
        factors = sp.Mul.make_args(event.rate)
        doubtful = sp.Mul(*(f for f in factors if not f.is_nonnegative or singular_parts(f)))
        if doubtful != 1:
            # n (n - 1) is 0, and not negative, at n = 0.
            doubtful *= sp.Mul(*(f for f in factors if isinstance(f, Count)))
            code = ArrayPrinter().doprint(doubtful.xreplace(plain))
            function = eval(f"lambda {', '.join(map(str, plain.values()))}: {code}", dict(_NAMES))
            found.append((event, function, doubtful.atoms(Count)))
    return found


@functools.lru_cache(maxsize=32)
def _neighborhoods(
    degrees: tuple[int, ...], states: int, most: int, beside: int | None
) -> np.ndarray:
    """Counts at these degrees, with at least one neighbour in the state `beside`."""
    if sum(math.comb(k + states - 1, states - 1) for k in degrees) <= most:
        n = runtime.classes(degrees, states).astype(float)
        return n if beside is None else n[n[:, beside] > 0]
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
