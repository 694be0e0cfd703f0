"""A rate that reads the time or the population, as terms that the event loop can bound cheaply."""

from collections import defaultdict
from typing import NamedTuple

import sympy as sp

from eqgen.declare.events import Local, is_driven
from eqgen.declare.symbols import ByGroup, Ratio
from eqgen.declare.wide import FEW

_MOST_TERMS = 4


class Term(NamedTuple):
    """`shared` is the same at every node, so its changes leave all weights as they are."""

    shared: sp.Expr
    own: sp.Expr

    def __mul__(self, other: "Term") -> "Term":  # type: ignore[override]
        return Term(self.shared * other.shared, self.own * other.own)


def terms_of(rate: sp.Expr) -> list[Term]:
    """Their products add up to the rate. Where it does not split, `own` reads them still."""
    terms = _split(rate)
    if len(terms) > 1 and (len(terms) > _MOST_TERMS or any(is_driven(t.own) for t in terms)):
        shared, own = rate.as_independent(Local, as_Add=False)
        return [Term(shared, own) if is_driven(shared) else Term(sp.S.One, rate)]
    return terms


def _split(expr: sp.Expr) -> list[Term]:
    if not is_driven(expr):
        return [Term(sp.S.One, expr)]
    if not expr.has(Local):
        constant, shared = expr.as_independent(*filter(is_driven, expr.free_symbols), as_Add=False)
        return [Term(shared, constant)]
    if expr.is_Mul:
        terms = [Term(sp.S.One, sp.S.One)]
        for factor in expr.args:
            terms = [a * b for a in terms for b in _split(factor)]
        return _merged(terms)
    if expr.is_Add:
        shared, own = expr.as_independent(Local, as_Add=True)
        parts = [shared] * (shared != 0) + [*sp.Add.make_args(own)]
        return _merged([term for part in parts for term in _split(part)])
    if isinstance(expr, Ratio):
        below, *more = _split(expr.args[1])
        if not more and not is_driven(below.own):
            return [Term(*map(Ratio, term, below)) for term in _split(expr.args[0])]
    if isinstance(expr, sp.Piecewise) and not any(case.cond.has(Local) for case in expr.args):
        return _split_cases(expr)
    if isinstance(expr, ByGroup):
        return _split_groups(expr)
    return [Term(sp.S.One, expr)]


def _split_cases(choice: sp.Piecewise) -> list[Term]:
    """A term for each thing that a case reads of the counts, with its factor in every case."""
    factors: dict[sp.Expr, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(choice.args))
    for i, case in enumerate(choice.args):
        for term in _split(case.expr):
            constant, own = term.own.as_independent(Local, as_Add=False)
            if term.own != 0:
                factors[own][i] += constant * term.shared
    if len(factors) > FEW:
        return [Term(sp.S.One, choice)]
    conditions = [case.cond for case in choice.args]
    return _merged(
        [
            Term(sp.Piecewise(*zip(shared, conditions, strict=True)), own)
            for own, shared in factors.items()
        ]
    )


def _split_groups(choice: ByGroup) -> list[Term]:
    """A term for each thing that some group's value reads of the time or the population."""
    group, *values = choice.args
    factors: dict[sp.Expr, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(values))
    for i, value in enumerate(values):
        (term,) = _split(value)
        if term.own != 0:
            factors[term.shared][i] = term.own
    return [Term(shared, ByGroup(group, *own)) for shared, own in factors.items()]


def _merged(terms: list[Term]) -> list[Term]:
    for same, summed in ((0, 1), (1, 0)):
        sums: dict[sp.Expr, sp.Expr] = {}
        for term in terms:
            sums[term[same]] = sums.get(term[same], sp.S.Zero) + term[summed]
        terms = [Term(*((a, b) if summed else (b, a))) for a, b in sums.items()]
    return terms
