"""What a rate reads of the two ends and of the edge, which decides how a node can hold it."""

import itertools
from typing import NamedTuple

import sympy as sp

from eqgen.declare.events import (
    EDGE_WEIGHT,
    MY_GROUP,
    OTHER_GROUP,
    Count,
    Local,
    counts,
    is_driven,
    strengths,
)
from eqgen.declare.symbols import Ratio, fermi
from eqgen.slots import Slots

_MOST_FERMI_TERMS = 3  # a ceiling has a term for each of their 2^n extremes


class Holding(NamedTuple):
    """A rate as `rest` times `fixed`, which stays as it is on each edge."""

    rest: sp.Expr
    fixed: sp.Expr  # 1, unless it differs among the holder's edges. MY_GROUP is the holder's.
    by_other: bool
    reads_both: bool  # whether even `rest` differs among them


def of_end(end: str, slots: Slots) -> tuple[sp.Symbol, ...]:
    group = MY_GROUP if end == "me" else OTHER_GROUP
    return (*counts(end, len(slots)), *strengths(end, len(slots)), group)


def holding(rate: sp.Expr, slots: Slots) -> Holding:
    mine, theirs = of_end("me", slots), of_end("other", slots)
    rest, fixed = _factored(rate)
    if rest.has(EDGE_WEIGHT) or (rest.has(*mine) and rest.has(*theirs)):
        return Holding(rest, fixed, by_other=False, reads_both=True)
    by_other = rest.has(*theirs) or (rate.has(*theirs) and not rate.has(*mine, EDGE_WEIGHT))
    if by_other:
        fixed = fixed.xreplace({MY_GROUP: OTHER_GROUP, OTHER_GROUP: MY_GROUP})
    if not fixed.has(EDGE_WEIGHT, OTHER_GROUP):
        return Holding(rate, sp.S.One, by_other, reads_both=False)
    return Holding(rest, fixed, by_other, reads_both=False)


def _factored(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if not expr.has(EDGE_WEIGHT, MY_GROUP, OTHER_GROUP):
        return expr, sp.S.One
    if not expr.has(Count) and not is_driven(expr):
        constant, fixed = expr.as_independent(Local, as_Add=False)
        return constant, fixed
    if expr.is_Mul or isinstance(expr, Ratio):
        rests, fixeds = zip(*map(_factored, expr.args), strict=True)
        return expr.func(*rests), expr.func(*fixeds)
    return expr, sp.S.One


def reads_only_degrees(rate: sp.Expr, slots: Slots) -> bool:
    """Whether it stays as it is when a third node changes its state."""
    for symbols, end in itertools.product((counts, strengths), ("me", "other")):
        each, states = symbols(end, len(slots)), len(slots.states)
        totals = {
            each[first]: sp.Dummy(nonnegative=True) - sum(each[first + 1 : first + states])
            for first in range(0, len(slots), states)
        }
        if rate.xreplace(totals).has(*each):
            return False
    return True


def extremes(rate: sp.Expr, slots: Slots) -> list[sp.Expr]:
    """Values between which the rate lies on all of `me`'s edges. Empty if unknown.

    They are known if it reads the edge and its other end only through Fermi terms, and is linear
    in each.
    """
    across = (*of_end("other", slots), EDGE_WEIGHT)
    terms = sorted((f for f in rate.atoms(fermi) if f.has(*across)), key=sp.default_sort_key)
    unknowns = [sp.Dummy() for _ in terms]
    outer = rate.xreplace(dict(zip(terms, unknowns, strict=True)))
    if outer.has(*across) or len(terms) > _MOST_FERMI_TERMS:
        return []
    if not all(_is_linear(outer, unknown) for unknown in unknowns):
        return []
    corners = itertools.product((sp.S.Zero, sp.S.One), repeat=len(terms))
    values = [outer.xreplace(dict(zip(unknowns, corner, strict=True))) for corner in corners]
    return [value for value in values if value != 0]


def _is_linear(expr: sp.Basic, unknown: sp.Symbol) -> bool:
    having = [part for part in expr.args if part.has(unknown)]
    if not having:
        return True
    joins_linearly = expr.is_Add or (expr.is_Mul and len(having) == 1)
    return joins_linearly and all(_is_linear(part, unknown) for part in having)
