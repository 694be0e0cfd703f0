"""Means over a multinomial neighbourhood, without a list of all neighbourhoods.

A polynomial in the counts has closed moments. The rest is summed over the counts that it reads.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from eqgen.closures.notation import Counts, Degree, degrees_of
from eqgen.declare.events import Count
from eqgen.declare.symbols import Ratio
from eqgen.declare.wide import FEW
from eqgen.slots import Slots


class Product(NamedTuple):
    """factor × the counts to their powers × rest. The factor reads no more than the degrees."""

    factor: sp.Expr
    powers: tuple[int, ...]
    rest: sp.Expr = sp.S.One

    def times(self, other: "Product") -> "Product":
        powers = tuple(a + b for a, b in zip(self.powers, other.powers, strict=True))
        return Product(self.factor * other.factor, powers, self.rest * other.rest)

    def with_count(self, state: int, times: int = 1) -> "Product":
        powers = (power + times * (r == state) for r, power in enumerate(self.powers))
        return self._replace(powers=tuple(powers))


def in_degrees(value: sp.Expr, n: Counts, slots: Slots) -> sp.Expr:
    """With the degrees in place of the sums of these counts."""
    k = degrees_of(slots)
    sums = {sp.Add(*(n[c] for c in layer)): x for layer, x in zip(slots.by_layer, k, strict=True)}
    return sp.sympify(value).xreplace(sums | {sp.Add(*n): sp.Add(*k)})


def terms_in(value: sp.Expr, n: Counts, slots: Slots) -> list[Product]:
    """Their sum is the value at counts n."""
    return [term for term in products_in(in_degrees(value, n, slots), n) if term.factor != 0]


def products_in(expr: sp.Expr, n: Counts) -> list[Product]:
    """Their sum is the expression."""
    free, none = expr.free_symbols, (0,) * len(n)
    reads_both_ends = len({isinstance(x, Degree) for x in free if isinstance(x, Count)}) == 2
    if not free & set(n) and not (reads_both_ends and (expr.is_Add or expr.is_Mul)):
        return [Product(expr, none)]
    if expr in n:
        return [Product(sp.S.One, none).with_count(n.index(expr))]
    if expr.is_Add:
        return [term for part in expr.args for term in products_in(part, n)]
    if factors := _factors(expr):
        terms = [Product(sp.S.One, none)]
        for factor in factors:
            terms = [a.times(b) for a in terms for b in products_in(factor, n)]
        return terms
    if isinstance(expr, sp.Piecewise) and not any(c.cond.free_symbols & set(n) for c in expr.args):
        cases = [products_in(case.expr, n) for case in expr.args]
        if all(term.rest == 1 for terms in cases for term in terms):
            return _of_cases(expr, cases)
    return [Product(sp.S.One, none, expr)]


def _factors(expr: sp.Expr) -> Sequence[sp.Expr]:
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return [expr.base] * int(expr.exp)
    if isinstance(expr, Ratio) and expr.args[0] != 1:
        return [expr.args[0], Ratio(1, expr.args[1])]
    if isinstance(expr, sp.binomial) and expr.args[1].is_Integer and expr.args[1] > 0:
        return [(expr.args[0] - i) / (i + 1) for i in range(expr.args[1])]
    return expr.args if expr.is_Mul else ()


def _of_cases(choice: sp.Piecewise, cases: list[list[Product]]) -> list[Product]:
    """Each term, with a factor that is 0 in other cases. Of many cases, like terms share one."""
    factors: dict[tuple, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(cases))
    for i, terms in enumerate(cases):
        for j, term in enumerate(terms):
            factors[term.powers, len(cases) > FEW or (i, j)][i] += term.factor
    conditions = [case.cond for case in choice.args]
    return [
        Product(sp.Piecewise(*zip(values, conditions, strict=True)), powers)
        for (powers, _), values in factors.items()
    ]


def falling(x: sp.Expr, factors: int) -> sp.Expr:
    return sp.Mul(*(x - i for i in range(factors)))


def as_falling(powers: Sequence[int]) -> Iterator[tuple[sp.Expr, tuple[int, ...]]]:
    """A product of powers, as multiples of products of falling powers.

    Among k draws, its mean is falling(k, the powers' sum) × the chances to those powers.
    """
    for lower in product(*(range(min(power, 1), power + 1) for power in powers)):
        yield sp.Mul(*map(stirling, powers, lower)), lower


def fewest_read(value: sp.Expr, n: Counts, slots: Slots) -> tuple[sp.Expr, list[int]]:
    """The value with one count of each layer given by the others, and the slots then read."""

    def read(form: sp.Expr) -> list[int]:
        return [c for c, count in enumerate(n) if form.has(count)]

    for layer, degree in zip(slots.by_layer, degrees_of(slots), strict=True):
        rest = degree - sp.Add(*(n[c] for c in layer))
        value = min(
            (value.xreplace({n[c]: rest + n[c]}) for c in layer), key=lambda x: len(read(x))
        )
    return value, read(value)


def forms_read(expr: sp.Expr, end: Sequence[sp.Symbol]) -> set[tuple[sp.Expr, ...]]:
    """The linear combinations of one end's counts through which `expr` reads that end."""
    if isinstance(expr, sp.Symbol):
        return {tuple(sp.Integer(int(expr == count)) for count in end)} if expr in end else set()
    parts, forms = list(expr.args), set()
    if expr.is_Add:
        linear = [p for p in parts if p.as_coeff_Mul(rational=True)[1] in end]
        parts = [p for p in parts if p not in linear]
        if linear:
            forms.add(tuple(sp.Add(*linear).coeff(count) for count in end))
    return forms.union(*(forms_read(part, end) for part in parts))
