"""A rate as source for its range, while the time and the population move within their own."""

from collections.abc import Callable, Mapping

import sympy as sp

from eqgen.declare.events import Local, is_driven
from eqgen.declare.functions import evaluable
from eqgen.declare.symbols import ByGroup, time
from eqgen.declare.tables import Schedule
from eqgen.errors import EqgenError
from eqgen.sim.engine.printing import CALLS, Printer

_MONOTONE = "exp log asin acos atan sinh tanh asinh acosh atanh erf erfc fermi sign floor ceiling"
_DOMAINS = {"log": "0.0, math.inf", "acosh": "1.0, math.inf"} | dict.fromkeys(
    ("asin", "acos", "atanh"), "-1.0, 1.0"
)
_FOLDED = {
    **{"Add": "plus", "Max": "greatest", "Min": "least", "Or": "greatest", "And": "least"},
    **{"Pow": "power", "Mul": "times"},
}
_PLAIN = {"Ratio": "ratio", "Abs": "absolute", "sin": "sine", "cos": "cosine", "Not": "negation"}


class Bounder:
    """`known` gives the source for the range of a part, or None to look inside it."""

    def __init__(
        self, show: Printer, names: Mapping[sp.Symbol, str], known: Callable[[sp.Basic], str | None]
    ) -> None:
        self._show, self._names, self._known = show, names, known

    def __call__(self, expr: sp.Expr) -> str:
        return self.evaluable(evaluable(expr))

    def evaluable(self, expr: sp.Basic) -> str:
        if known := self._known(expr):
            return known
        if not is_driven(expr) or not (expr.has(time) or expr.has(Local)):
            return f"ranges.point({self._show.evaluable(expr, self._names)})"
        name = expr.func.__name__
        if isinstance(expr, sp.Rel):
            return self._relation(expr)
        if isinstance(expr, Schedule):
            table = ", ".join(self._show.evaluable(part, self._names) for part in expr.args[1:4])
            return f"scheduled_range(constants, {self.evaluable(expr.args[0])}, {table})"
        if isinstance(expr, ByGroup):
            group, *values = expr.args
            return f"({', '.join(map(self.evaluable, values))},)[{self._names[group]}]"
        if isinstance(expr, sp.Piecewise):
            cases = [f"({self.evaluable(when)}, {self.evaluable(x)})" for x, when in expr.args]
            return self._show.loops.joined("ranges.first_case({}, {})", cases) + "[1]"
        if isinstance(expr, sp.Mul) and (parts := sp.fraction(expr, exact=True))[1] != 1:
            return f"ranges.quotient({', '.join(map(self.evaluable, parts))})"
        if name in _FOLDED:
            join = f"ranges.{_FOLDED[name]}({{}}, {{}})"
            return self._show.loops.joined(join, [*map(self.evaluable, _grouped(expr))])
        if name in _PLAIN:
            return f"ranges.{_PLAIN[name]}({', '.join(map(self.evaluable, expr.args))})"
        if name == "whole_if_near":
            value, size = map(self.evaluable, expr.args)
            return f"ends_whole_if_near({value}, {size})"
        if name in _MONOTONE.split():
            inside = self.evaluable(expr.args[0])
            if name in _DOMAINS:
                inside = f"ranges.within({inside}, {_DOMAINS[name]})"
            return f"(lambda x: ranges.hull({CALLS[name]}(x[0]), {CALLS[name]}(x[1])))({inside})"
        if (simpler := _simpler(expr)) != expr:
            return self.evaluable(simpler)
        raise EqgenError(
            f"the simulator cannot bound {name} of the time or the population. "
            "Write it with elementary functions and Piecewise."
        )

    def _relation(self, expr: sp.Basic) -> str:
        gap = self.evaluable(expr.lhs - expr.rhs)
        if expr.rel_op in ("==", "!="):
            gap = f"ranges.absolute({gap})"
        holds = f"ranges.{'is_nonnegative' if expr.rel_op in ('>=', '<') else 'is_positive'}({gap})"
        return holds if expr.rel_op in (">", ">=", "!=") else f"ranges.negation({holds})"


def _grouped(expr: sp.Basic) -> list[sp.Basic]:
    """The arguments, with the terms or factors that read no node as one."""
    if (expr.is_Add or expr.is_Mul) and expr.has(Local):
        shared, own = expr.as_independent(Local, as_Add=expr.is_Add)
        return [shared] * (shared != expr.identity) + [*expr.func.make_args(own)]
    return [*expr.args]


def _simpler(expr: sp.Basic) -> sp.Basic:
    if isinstance(expr, sp.logic.boolalg.BooleanFunction):
        return expr.to_nnf()
    if isinstance(expr, sp.Heaviside):
        x, at_zero = expr.args
        return sp.sign(x) / 2 + sp.S.Half + (at_zero - sp.S.Half) * (1 - sp.sign(x) ** 2)
    if isinstance(expr, sp.tan):
        return sp.sin(*expr.args) / sp.cos(*expr.args)
    if isinstance(expr, sp.cosh):
        return sp.sqrt(1 + sp.sinh(*expr.args) ** 2)
    return sp.expand_func(expr) if isinstance(expr, sp.binomial) else expr
