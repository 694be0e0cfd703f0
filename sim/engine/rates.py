"""A model's events as the event loop needs them: a table of rules, and source for two functions.

`weigh` gives a node's weight (see `weights`), and `rate` the exact rate of one event. Numbers reach
them in an array, so new parameter values need no new code.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from eqgen.declare.events import Event, counts
from eqgen.declare.symbols import Parameter, fermi
from eqgen.errors import EqgenError
from eqgen.sim.engine.layout import NONE, RULE
from eqgen.sim.engine.printing import Printer

_MOST_FERMI_TERMS = 3  # a ceiling has a term for each of their 2^n extremes

_SOURCE = """\
import math

import numpy as np
from numba import cfunc, types

from eqgen.sim.engine.functions import binomial, fermi, finite, gamma, ratio, whole_if_near

whole, real = types.int64, types.float64
wholes, reals = types.CPointer(types.int32), types.CPointer(real)


@cfunc(real(whole, whole, wholes, reals, reals, reals), cache=CACHE, error_model="numpy")
def weigh(state, tracking, mine, ceilings, constants, weights):
{weigh}


@cfunc(real(whole, wholes, wholes, reals), cache=CACHE, error_model="numpy")
def rate(rule, mine, theirs, constants):
{rate}
"""


@dataclass(frozen=True, eq=False)
class Rates:
    source: str
    constants: tuple[sp.Expr, ...]
    rules: np.ndarray
    targets: np.ndarray
    needs_tracking: bool  # whether some two-ended rate has no formula for a ceiling
    tracks_only_degrees: bool

    def constants_at(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([_number(with_values(part, values)) for part in self.constants])


def with_values(
    expr: sp.Expr, values: Mapping[str, float], known: Mapping[sp.Symbol, sp.Expr] | None = None
) -> sp.Expr:
    """`expr` at these parameter values, and at the counts that are `known`."""
    numbers = {p: sp.Float(values[p.name]) for p in expr.atoms(Parameter)}
    try:
        return expr.xreplace({**numbers, **(known or {})})
    except (ArithmeticError, TypeError, ValueError):
        return sp.nan  # an error only if a run comes to use it


def _number(expr: sp.Expr) -> float:
    try:
        return float(expr)
    except TypeError:
        return math.nan


@functools.lru_cache(maxsize=128)
def rates_of(events: tuple[Event, ...], states: int) -> Rates:
    mine, theirs = counts("me", states), counts("other", states)
    holder_names = {n: f"float(mine[{s}])" for end in (mine, theirs) for s, n in enumerate(end)}
    edge_names = holder_names | {n: f"float(theirs[{s}])" for s, n in enumerate(theirs)}
    rules, targets = np.zeros(len(events), RULE), np.zeros((len(events), states), bool)
    show, needs_tracking = Printer(), False
    weigh, rate = ["total = lowest = 0.0"], []

    for index, event in enumerate(events):
        try:
            rate += [f"if rule == {index}:", f"    return {show(event.rate, edge_names)}"]
        except EqgenError as error:
            raise EqgenError(f"In the rate of {event.name}, {error}") from None
        reads_me, reads_other = event.rate.has(*mine), event.rate.has(*theirs)
        reads_both, held_by_other = reads_me and reads_other, reads_other and not reads_me
        ends = (event.me, NONE if event.other is None else event.other)
        holder, partner = reversed(ends) if held_by_other else ends
        becomes = NONE if event.becomes is None else event.becomes
        effects = (event.drops_edge, bool(event.targets))
        rules[index] = (holder, partner, becomes, held_by_other, *effects, reads_both)
        targets[index, list(event.targets)] = True

        if not reads_both:
            each = show(event.rate, holder_names)
        elif extremes := _extremes(event.rate, theirs):
            # By size, so that a negative rate is proposed, and so found.
            sizes = [f"abs({show(extreme, holder_names)})" for extreme in extremes]
            ceiling = functools.reduce("np.maximum({}, {})".format, sizes)
            each = f"(ceilings[{index}] if tracking else {ceiling})"
        else:
            each, needs_tracking = f"ceilings[{index}]", True
        copies = "1" if partner == NONE else f"mine[{partner}]"
        # A rate is evaluated only where it applies, unless that is cheaper than the branch.
        guard = " if copies else 0.0" if "mine" in each else ""
        weigh += [
            f"copies = (state == {holder}) * {copies}",
            f"weight = copies * finite({each}){guard}",
            f"weights[{index}] = weight",
            "total, lowest = total + weight, min(lowest, weight)",
        ]

    source = _SOURCE.format(
        weigh=_indented([*weigh, "return lowest if lowest < 0 else total"]),
        rate=_indented([*rate, "return math.nan"]),
    )
    two_ended = itertools.compress(events, rules["reads_both"])
    only_degrees = all(_reads_only_degree(e.rate, end) for e in two_ended for end in (mine, theirs))
    return Rates(source, tuple(show.constants), rules, targets, needs_tracking, only_degrees)


def _reads_only_degree(rate: sp.Expr, end: tuple[sp.Symbol, ...]) -> bool:
    first, *rest = end
    return not rate.xreplace({first: sp.Dummy(nonnegative=True) - sum(rest)}).has(*end)


def _extremes(rate: sp.Expr, theirs: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    """Values between which the rate lies, whatever the other end's counts. Empty if unknown.

    They are known if the rate reads that end only through Fermi terms, and is linear in each.
    """
    terms = sorted((f for f in rate.atoms(fermi) if f.has(*theirs)), key=sp.default_sort_key)
    unknowns = [sp.Dummy() for _ in terms]
    outer = rate.xreplace(dict(zip(terms, unknowns, strict=True)))
    if outer.has(*theirs) or len(terms) > _MOST_FERMI_TERMS:
        return []
    if not all(_is_linear(outer, unknown) for unknown in unknowns):
        return []
    corners = itertools.product((sp.S.Zero, sp.S.One), repeat=len(terms))
    values = [outer.xreplace(dict(zip(unknowns, corner, strict=True))) for corner in corners]
    return [value for value in values if value != 0]


def _is_linear(expr: sp.Basic, unknown: sp.Symbol) -> bool:
    holding = [part for part in expr.args if part.has(unknown)]
    if not holding:
        return True
    joins_linearly = expr.is_Add or (expr.is_Mul and len(holding) == 1)
    return joins_linearly and all(_is_linear(part, unknown) for part in holding)


def _indented(lines: list[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)
