"""Find a rate or a weight that is negative or not finite: before a solve, and along its path."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from eqgen.checks import concrete
from eqgen.closures.notation import substituted
from eqgen.codegen import runtime
from eqgen.codegen.printer import ArrayPrinter
from eqgen.declare.case import Case
from eqgen.declare.events import (
    MY_GROUP,
    OTHER_GROUP,
    SIZE,
    Count,
    Event,
    Overall,
    counts,
    is_driven,
    members,
)
from eqgen.declare.functions import singular_parts
from eqgen.declare.process import Process
from eqgen.declare.splitting import weights_by_slot
from eqgen.declare.symbols import Parameter, time
from eqgen.declare.wide import is_surely_nonnegative
from eqgen.networks.cliques import clique_sizes
from eqgen.slots import Slots

# Every neighbourhood is tried where one end is read and they are at most this many. Otherwise
# those of one state alone are, and a sample of mixed ones. That is smaller along a whole path.
_ALL_UP_TO, _SAMPLE, _SAMPLE_ON_PATH = 100_000, 500, 20
_ZERO = -1e-12  # no lower than this, a rate is 0 with a rounding error
_NUMBERS_AT_ONCE = 2_000_000
_SIZES = np.geomspace(1e-6, 1e6, 25)  # of a population, at which to look for a rate above 0
_NAMES = {**vars(runtime), "fermi": lambda x: np.exp(-np.logaddexp(0, -x))}

# The counts to try at an end, from the slot that it must have a neighbour in.
Trials = Callable[[int | None], np.ndarray]
# The time and each reading of the population, at several moments.
Moments = Mapping[sp.Symbol, np.ndarray]


@dataclass(frozen=True)
class Formula:
    """A rate or a weight, between two ends, each of which has the other in a slot."""

    role: str
    rule: str
    me: int | None  # as `other` counts it
    other: int | None
    expr: sp.Expr
    groups: str = ""  # those at which it is taken, in words
    within: int | None = None  # the kind of its clique, whose members stand in the place of `other`


class Fault(NamedTuple):
    formula: Formula
    value: float
    where: str
    moment: int  # its place among the moments

    def __str__(self) -> str:
        role, kind = self.formula.role, self.formula.role.removeprefix("own_")
        limit = "Min" if self.value > 0 else "Max(0, ...)"
        return (
            f"The {role} of {self.formula.rule} is "
            f"{'negative' if self.value < 0 else 'not finite'} {self.where}. A {kind} must be "
            f"finite and 0 or more: change the values, or limit the {kind} with sympy.{limit}."
        )


def bad_rate(case: Case, degrees: tuple[int, ...]) -> str | None:
    """A message about the first rule that is bad at these degrees, whatever the path."""
    if (degrees := _degrees_tried(case, degrees)) and _has_values(case):
        for formula in _doubtful(case.process):
            if not is_driven(formula.expr):
                trials = _trials(formula, case, degrees, _ALL_UP_TO, _SAMPLE)
                if fault := _fault(formula, case, trials, {}):
                    return str(fault)
    return None


def first_fault(
    case: Case, degrees: tuple[int, ...], moments: Moments, slack: float
) -> Fault | None:
    """Of what reads the time or the population. A path's error makes `slack` of a rate's size."""
    faults = []
    for formula in driven_doubtful(case.process):
        trials = _trials(formula, case, _degrees_tried(case, degrees), _SAMPLE, _SAMPLE_ON_PATH)
        faults.append(_fault(formula, case, trials, moments, slack * formula.expr.has(Overall)))
    return min(filter(None, faults), key=lambda fault: fault.moment, default=None)


def driven_doubtful(process: Process) -> list[Formula]:
    return [formula for formula in _doubtful(process) if is_driven(formula.expr)]


def negative_at_a_mean(case: Case) -> str | None:
    """For closures that take rates at mean counts: binomial(n, 3) is negative at n = 1.5."""
    mean_degree, states = concrete(case.start.network.mean_degree), _slots(case)
    if mean_degree is None or not _has_values(case):
        return None

    def trials(beside: int | None) -> np.ndarray:
        return mean_degree * np.random.default_rng(0).dirichlet(np.ones(states), _SAMPLE // 5)

    for formula in _doubtful(case.process):
        fault = None if is_driven(formula.expr) else _fault(formula, case, trials, {})
        if fault and fault.value < 0:
            return f"the {formula.role} of {formula.rule} is negative {fault.where}"
    return None


def spread_of_weights(case: Case, degrees: tuple[int, ...]) -> float | None:
    """The logarithm of the largest weight over the smallest above 0; None if that is unknown."""
    formulas = [f for f in _formulas(case.process) if f.role != "rate"]
    if not _has_values(case) or any(is_driven(formula.expr) for formula in formulas):
        return None
    logs = list[float]()
    for formula in formulas:
        trials = _trials(formula, case, degrees, _ALL_UP_TO, _SAMPLE)
        values = _values(formula, case, *_ends(formula, case, trials), {})
        if (positive := values[values > 0]).size:
            logs += [math.log(positive.min()), math.log(positive.max())]
    return max(logs, default=0) - min(logs, default=0)


def strongest_selection(case: Case) -> tuple[float, str]:
    """The most that one of its neighbours changes the logarithm of a node's weight; and the rule.

    The node has the mean degree, and like numbers of neighbours in each state.
    """
    states, found = _slots(case), [(0.0, "")]
    formulas = [f for f in _formulas(case.process) if f.role == "weight"]
    mean_degree = concrete(case.start.network.mean_degree)
    for formula in formulas if formulas and mean_degree and _has_values(case) else ():
        if "other" in _ends_read(formula, states):
            usual = np.full((1, states), max(mean_degree or 0, 1) / states)
            theirs = usual + np.eye(states) - 1 / states
            weights = _values(formula, case, usual, theirs, _ordinary_moment(formula, states))
            if (positive := weights[weights > 0]).size:
                found.append((float(np.ptp(np.log(positive))), formula.rule))
    return max(found)


def _ordinary_moment(formula: Formula, states: int) -> Moments:
    return {x: np.array([1 / states]) for x in (time, *formula.expr.atoms(Overall))}


def rates_by_degree(case: Case, degrees: np.ndarray) -> np.ndarray:
    """A row for each rate and weight that reads counts, at each end, for a few mixes of neighbours.

    The other end has the mean degree. The time and the population get one ordinary value.
    """
    states, rows = _slots(case), [np.zeros((0, len(degrees)))]
    mixes = np.vstack([np.eye(states), np.full(states, 1 / states)])
    varied = (mixes[:, None] * degrees[:, None]).reshape(-1, states)
    usual = mixes[-1:] * float(case.start.network.mean_degree)
    for formula in _formulas(case.process):
        moments = _ordinary_moment(formula, states)
        for end in _ends_read(formula, states):
            ends = (varied, usual) if end == "me" else (usual, varied)
            rows.append(_values(formula, case, *ends, moments).reshape(len(mixes), -1))
    return np.nan_to_num(np.concatenate(rows), posinf=0, neginf=0)


def possible_changes(case: Case, present: frozenset[int]) -> set[tuple[int, int]]:
    """The changes of state, births and deaths that can happen among nodes in these states."""
    slots, found = case.process.split.slots, set[tuple[int, int]]()
    own = [c for c in range(len(slots)) if slots.state(c) in present]
    mean_degree = max(float(case.start.network.mean_degree), 1)
    largest = max(len(case.start.network.distribution()), 4 * math.ceil(mean_degree))

    def trials(beside: int | None) -> np.ndarray:
        beside = None if beside is None else own.index(beside)
        n = _neighborhoods(tuple(range(largest)), len(own), _SAMPLE // 5, _SAMPLE // 5, beside)
        return n @ np.eye(len(slots))[own]

    pure = np.eye(len(slots.states))[sorted(present)]
    mixes = np.vstack([pure, pure.mean(0)])
    for _, event in case.process.split_events:
        changes = {(old, new) for old, new in event.flows if not event.weights or new in present}
        if (event.links or {event.me, event.other} - {None} <= present) and changes - found:
            moments = {time: np.zeros(len(mixes) if is_driven(event.rate) else 1)}
            for reading in event.rate.atoms(Overall) - {SIZE}:
                first, *second = reading.states
                means = mean_degree * (first in present) * mixes[:, slots.state(reading.states[-1])]
                moments[reading] = means if second else mixes[:, first]
            if event.rate.has(SIZE):
                moments = {x: np.tile(path, len(_SIZES)) for x, path in moments.items()}
                moments[SIZE] = np.repeat(_SIZES, len(mixes))
            values = (
                _values(formula, case, *_ends(formula, case, trials), moments)
                for whole in _rates(event, slots)
                for formula in _in_groups(whole, slots)
            )
            if any(np.any(each > 0) for each in values):
                found |= changes
    return found


def _slots(case: Case) -> int:
    return len(case.process.split.slots)


def _has_values(case: Case) -> bool:
    return None not in map(concrete, case.values.values())


def _degrees_tried(case: Case, degrees: tuple[int, ...]) -> tuple[int, ...]:
    """Closures without degrees read rates only near the mean degree, which jit may hide."""
    if degrees or (mean_degree := concrete(case.start.network.mean_degree)) is None:
        return degrees
    return (max(round(mean_degree), 1),)


def _ends_read(formula: Formula, states: int) -> list[str]:
    return [end for end in ("me", "other") if formula.expr.has(*counts(end, states))]


def _trials(
    formula: Formula, case: Case, degrees: tuple[int, ...], for_one_end: int, sample: int
) -> Trials:
    states = _slots(case)
    most = sample if len(_ends_read(formula, states)) == 2 else for_one_end
    return functools.partial(_neighborhoods, degrees, states, most, sample)


def _ends(formula: Formula, case: Case, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    read, nothing = (
        _ends_read(formula, _slots(case)),
        np.zeros((1, _slots(case))),
    )
    mine = trials(formula.other) if "me" in read else nothing
    if formula.within is not None and "other" in read:
        return mine, _in_cliques(formula.within, case, trials)
    return mine, trials(formula.me) if "other" in read else nothing


def _in_cliques(kind: int, case: Case, trials: Trials) -> np.ndarray:
    """A node's fellow members, of the states that the trials have."""
    slots, sizes = case.process.split.slots, clique_sizes(case.start.network, kind)
    tried = trials(None).reshape(-1, len(slots.states))
    states = np.flatnonzero(tried.any(0) | ~tried.any())
    if not sizes:
        return np.zeros((0, len(slots)))
    n = _neighborhoods(tuple(size - 1 for size in sizes), len(states), _SAMPLE, _SAMPLE, None)
    return n @ np.eye(len(slots))[states]


def _values(
    formula: Formula, case: Case, mine: np.ndarray, theirs: np.ndarray, moments: Moments
) -> np.ndarray:
    """[moment, counts of `me`, counts of `other`]"""
    (symbols, function), states = _function(formula.expr), _slots(case)
    known: dict[sp.Symbol, Any] = {
        x: np.float64(concrete(case.values[x.name])) for x in symbols if isinstance(x, Parameter)
    }
    known |= zip(counts("me", states), mine.T[:, :, None], strict=True)
    known |= zip(counts("other", states), theirs.T, strict=True)
    known |= {symbol: path[:, None, None] for symbol, path in moments.items()}
    with np.errstate(all="ignore"):
        values = function(*(known[symbol] for symbol in symbols))
    return np.broadcast_to(values, (len(moments.get(time, [0])), len(mine), len(theirs)))


def _fault(
    formula: Formula, case: Case, trials: Trials, moments: Moments, slack: float = 0.0
) -> Fault | None:
    mine, theirs = _ends(formula, case, trials)
    batch, size = max(_NUMBERS_AT_ONCE // max(len(mine) * len(theirs), 1), 1), 0.0
    for first in range(0, len(moments.get(time, [0])), batch):
        some = {symbol: path[first : first + batch] for symbol, path in moments.items()}
        values = _values(formula, case, mine, theirs, some)
        if slack:
            sizes = np.fmax.accumulate(abs(values).max((1, 2), initial=0, keepdims=True))
            size = np.fmax(sizes, np.max(size))
        for moment, i, j in np.argwhere(~np.isfinite(values) | (values < _ZERO - slack * size))[:1]:
            at = {symbol: path[moment] for symbol, path in some.items()}
            where = _where(formula, case, {"me": mine[i], "other": theirs[j]}, at)
            return Fault(formula, values[moment, i, j], where, first + moment)
    return None


def _where(formula: Formula, case: Case, ends: Mapping[str, Any], at: Mapping[Any, float]) -> str:
    process, slots = case.process, case.process.split.slots
    states = [*map(slots.label, range(len(slots)))]
    parts = [
        f"{name} = {concrete(value):g}"
        for name, value in case.values.items()
        if any(e.name == formula.rule and e.has(process.parameters[name]) for e in process.events)
    ]
    for end in _ends_read(formula, len(states)):
        is_clique = end == "other" and formula.within is not None
        labels = zip(ends[end], slots.states if is_clique else states, strict=False)
        n = ", ".join(f"{count:.4g} {state}" for count, state in labels)
        parts.append(
            f"the {'others in the clique' if is_clique else f'neighbours of {end}'} are {n}"
        )
    for reading in sorted(formula.expr.atoms(Overall), key=str):
        parts.append(f"{reading.described(process.slots)} is {at[reading]:.4g}")
    parts += [formula.groups] * bool(formula.groups)
    when = f"at time {at[time]:.4g}" if at else ""
    return ", ".join(filter(None, [when, "where " * bool(parts) + " and ".join(parts)]))


def _rates(event: Event, slots: Slots) -> list[Formula]:
    if event.within:
        rate = substituted(
            event.rate, members(len(slots.states)), counts("other", len(slots.states))
        )
        kinds = sorted({slots.declared[kind] for kind in event.kinds})
        return [Formula("rate", event.name, None, None, rate, within=kind) for kind in kinds]
    other = None if event.other is None else slots.of(event.other, event.kinds[0])
    me = None if other is None else slots.back(event.me, other)
    return [Formula("rate", event.name, me, other, event.rate)]


def _whole_formulas(process: Process) -> Iterator[Formula]:
    slots = process.split.slots
    for _, event in process.split_events:
        yield from _rates(event, slots)
        for c, weight in enumerate(weights_by_slot(event, slots) if event.weights else ()):
            yield Formula("weight", event.name, slots.back(event.me, c), c, weight)
        for weight in event.weights[-1:]:
            yield Formula("own_weight", event.name, None, None, weight)


def _in_groups(formula: Formula, slots: Slots) -> list[Formula]:
    """One for each different form that it takes."""
    ends = {x: end for x, end in ((MY_GROUP, "me"), (OTHER_GROUP, "other")) if formula.expr.has(x)}
    found = dict[sp.Expr, Formula]()
    for groups in product(range(len(slots.groups)), repeat=len(ends)):
        expr = formula.expr.xreplace(dict(zip(ends, map(sp.Integer, groups), strict=True)))
        words = (f"{x} is in {slots.groups[g]}" for x, g in zip(ends.values(), groups, strict=True))
        found.setdefault(expr, replace(formula, expr=expr, groups=" and ".join(words)))
    return [*found.values()]


@functools.lru_cache(maxsize=128)
def _formulas(process: Process) -> list[Formula]:
    """Those that read neighbours, or are weights."""
    whole = (f for f in _whole_formulas(process) if f.role != "rate" or f.expr.has(Count))
    return [each for formula in whole for each in _in_groups(formula, process.slots)]


@functools.lru_cache(maxsize=128)
def _doubtful(process: Process) -> list[Formula]:
    """Of each formula, the factors that sympy cannot prove harmless."""
    found = []
    for formula in _whole_formulas(process):
        factors = sp.Mul.make_args(formula.expr)
        doubtful = sp.Mul(
            *(f for f in factors if not is_surely_nonnegative(f) or singular_parts(f))
        )
        if doubtful != 1:
            # n (n - 1) is 0, and not negative, at n = 0.
            doubtful *= sp.Mul(*(f for f in factors if isinstance(f, Count)))
            found += _in_groups(replace(formula, expr=doubtful), process.slots)
    return found


@functools.lru_cache(maxsize=512)
def _function(expr: sp.Expr) -> tuple[list[sp.Symbol], Callable[..., Any]]:
    plain = {symbol: sp.Symbol(f"x{i}") for i, symbol in enumerate(expr.free_symbols)}
    code = ArrayPrinter().doprint(expr.xreplace(plain))
    return [*plain], eval(f"lambda {', '.join(map(str, plain.values()))}: {code}", dict(_NAMES))


@functools.lru_cache(maxsize=32)
def _neighborhoods(
    degrees: tuple[int, ...], states: int, most: int, sample: int, beside: int | None
) -> np.ndarray:
    """Counts at these degrees, with at least one neighbour in the state `beside`."""
    if sum(math.comb(k + states - 1, states - 1) for k in degrees) <= most:
        n = runtime.classes(degrees, states).astype(float)
        return n if beside is None else n[n[:, beside] > 0]
    rng = np.random.default_rng(0)
    chosen = np.array(degrees)[np.linspace(0, len(degrees) - 1, sample).round().astype(int)]
    mixed = rng.multinomial(chosen, rng.dirichlet(np.ones(states), sample))
    pure = np.kron(np.unique(chosen)[:, None], np.eye(states, dtype=int))
    n = np.concatenate([mixed, pure])
    if beside is not None:
        lacking = np.flatnonzero((n[:, beside] == 0) & n.any(1))
        n[lacking, n[lacking].argmax(1)] -= 1
        n[lacking, beside] += 1
        n = n[n[:, beside] > 0]
    return np.unique(n, axis=0).astype(float)
