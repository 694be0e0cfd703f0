"""What a rate's functions mean in floating point, for the equations and the simulator alike."""

from collections.abc import Callable

import sympy as sp

from eqgen.declare.switches import Switch
from eqgen.declare.symbols import ByGroup, Ratio, fermi
from eqgen.declare.tables import Place, Schedule

# The rounding error of a sum or a product, over its `size_of`: 16 units in the last place.
ROUNDING = 2.0**-48
# Real and finite wherever their arguments are. exp is not: it overflows.
_HARMLESS = (
    *(fermi, Ratio, sp.Piecewise, sp.Heaviside, sp.KroneckerDelta, sp.Abs, sp.sign, sp.floor),
    *(sp.ceiling, sp.sin, sp.cos, sp.atan, sp.tanh, sp.asinh, sp.erf, sp.erfc, Schedule, Place),
    ByGroup,
)


class whole_if_near(sp.Function):
    """whole_if_near(x, size): x, or the whole number from which only rounding parts it.

    Ties are common among counts, as in 0.28 × 25 against 7. Rounding would decide them at random,
    and differently in the simulator and in the equations.
    """

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr, size: sp.Expr) -> sp.Expr | None:
        if not (x.is_number and size.is_number):
            return None
        is_near = x.is_real and size.is_real and abs(x - round(x)) <= ROUNDING * size
        return sp.Integer(round(x)) if is_near else x


def size_of(expr: sp.Expr) -> sp.Expr:
    """How large `expr` would be if none of its terms cancelled."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(size_of, expr.args))
    if isinstance(expr, Switch):
        return size_of(expr.args[0])
    if isinstance(expr, Ratio):
        return Ratio(size_of(expr.args[0]), sp.Abs(expr.args[1], evaluate=False))
    return expr if expr.is_nonnegative else sp.Abs(expr, evaluate=expr.is_number)


def _exact(x: sp.Expr) -> sp.Expr:
    return whole_if_near(x, size_of(x))


_PLAINER: dict[type, Callable[..., sp.Expr]] = {
    sp.floor: lambda x: sp.floor(_exact(x)),
    sp.ceiling: lambda x: sp.ceiling(_exact(x)),
    sp.sign: lambda x: sp.sign(_exact(x)),
    sp.Heaviside: lambda x, at_zero: sp.Heaviside(_exact(x), at_zero),
    sp.KroneckerDelta: lambda a, b: 1 - sp.sign(_exact(a - b)) ** 2,
    sp.Mod: lambda a, b: _exact(a - b * sp.floor(_exact(a / b))),
    sp.frac: lambda x: _exact(x - sp.floor(_exact(x))),
    sp.factorial: lambda x: sp.gamma(x + 1),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.acot: lambda x: sp.atan(1 / x),
    sp.asec: lambda x: sp.acos(1 / x),
    sp.acsc: lambda x: sp.asin(1 / x),
    sp.acoth: lambda x: sp.atanh(1 / x),
    sp.asech: lambda x: sp.acosh(1 / x),
    sp.acsch: lambda x: sp.asinh(1 / x),
}


def evaluable(expr: sp.Basic) -> sp.Basic:
    """`expr` in the functions that both back ends have, with its ties kept from rounding."""
    args = [*map(evaluable, expr.args)]
    if isinstance(expr, sp.Rel):
        return expr.func(_exact(args[0] - args[1]), 0)
    if expr.func in _PLAINER:
        return _PLAINER[expr.func](*args)
    return expr if args == [*expr.args] else expr.func(*args)


def symbols_in_ties(expr: sp.Expr) -> set[sp.Symbol]:
    """Those on which it depends whether two sides are equal, or a number is whole."""
    return {s for tie in evaluable(expr).atoms(whole_if_near) for s in tie.free_symbols}


def singular_parts(expr: sp.Expr) -> list[sp.Expr]:
    """The parts that can be infinite or not real, at finite arguments."""
    powers = [p for p in expr.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    return [*powers, *(f for f in expr.atoms(sp.Function) if not isinstance(f, _HARMLESS))]
