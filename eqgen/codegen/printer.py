"""Ordinary sympy expressions as array code, and the identifiers that stand for users' names."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.precedence import precedence

from eqgen.declare.events import Event
from eqgen.declare.functions import evaluable
from eqgen.declare.wide import FEW, folded
from eqgen.errors import EqgenError

_CALLS = {
    "erf": "special.erf",
    "erfc": "special.erfc",
    "loggamma": "special.gammaln",
    "Abs": "xp.abs",
    "Ratio": "ratio",
    "Place": "place_among",
    "Schedule": "scheduled",
    **{name: name for name in ("fermi", "gamma", "binomial", "log_chance", "whole_if_near")},
}
ASSOCIATIVE = {
    "Max": "xp.maximum",
    "Min": "xp.minimum",
    "And": "xp.logical_and",
    "Or": "xp.logical_or",
}
_LONGEST_SUM = 100  # without brackets, Python nests it term by term


def identifiers(names: Sequence[str]) -> list[str]:
    """Each name if it is plain letters and digits, and else its position."""
    return [
        name if re.fullmatch("[A-Za-z][A-Za-z0-9]*", name) else str(position)
        for position, name in enumerate(names)
    ]


class log_chance(sp.Function):
    """The runtime helper of the same name."""


class ArrayPrinter(NumPyPrinter):
    def __init__(self) -> None:
        super().__init__({"strict": True})

    def doprint(self, expr: sp.Basic) -> str:
        return super().doprint(evaluable(expr))

    def _module_format(self, name: str, register: bool = True) -> str:
        if not name.startswith("numpy."):
            raise NotImplementedError(name)
        return name.replace("numpy.", "xp.")

    def _call(self, function: str, *args: Any) -> str:
        return f"{function}({', '.join(map(self._print, args))})"

    def _print(self, expr: Any, **settings: Any) -> str:
        if type(expr).__name__ in _CALLS:
            return self._call(_CALLS[type(expr).__name__], *expr.args)
        if function := ASSOCIATIVE.get(type(expr).__name__):
            return folded((function + "({}, {})").format, [*map(self._print, expr.args)])
        return super()._print(expr, **settings)

    def _print_Add(self, expr: sp.Expr, order: Any = None) -> str:
        if len(expr.args) <= _LONGEST_SUM:
            return super()._print_Add(expr, order)
        return folded("({} + {})".format, [*map(self._print, expr.args)])

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return expr.name

    def _print_Switch(self, expr: sp.Expr) -> str:
        return self._call("held_or", sp.Symbol("held"), *reversed(expr.args))

    def _print_Column(self, column: Any) -> str:
        is_number = ~np.isnan(column.numbers)
        numbers = f"xp.asarray(np.array({column.numbers[is_number].tolist()}))"
        if not column.expressions:
            return numbers
        others = f"xp.array([{', '.join(map(self._print, column.expressions))}], float)"
        places = np.argsort(np.argsort(~is_number, kind="stable"))
        return f"picked([{numbers}, {others}], np.array({places.tolist()}))"

    def _print_ByGroup(self, expr: sp.Expr) -> str:
        group, *values = map(self._print, expr.args)
        return f"xp.array([{', '.join(values)}])[{group}]"

    def _print_Transposed(self, expr: sp.Expr) -> str:
        return f"({self._print(expr.args[0])}).T"

    def _print_Guard(self, expr: sp.Expr) -> str:
        return f"({self._print(expr.args[0])})"

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Xor(self, expr: sp.Basic) -> str:
        return self._print(expr.to_nnf())

    _print_ITE = _print_Implies = _print_Equivalent = _print_Xor

    def _print_Heaviside(self, expr: sp.Expr) -> str:
        return self._print(expr.rewrite(sp.Piecewise))

    def _print_Relational(self, expr: sp.Basic) -> str:
        left, right = (self.parenthesize(side, precedence(expr)) for side in expr.args)
        return f"({left} {expr.rel_op} {right})"

    def _print_Piecewise(self, expr: sp.Expr) -> str:
        *cases, (last, _) = expr.args
        code = self._print(last)
        if len(cases) > FEW:
            values, conditions = (", ".join(map(self._print, x)) for x in zip(*cases, strict=True))
            return f"xp.select([{conditions}], [{values}], {code})"
        for value, condition in reversed(cases):
            code = f"xp.where({self._print(condition)}, {self._print(value)}, {code})"
        return code


@functools.lru_cache(maxsize=256)
def template(function: type, operands: int, *fixed: sp.Basic) -> str:
    """Code for an `evaluable` function, with a place for each operand and then the `fixed` ones."""
    places = [sp.Symbol(f"{{{i}}}") for i in range(operands)]
    return ArrayPrinter()._print(function(*places, *fixed))


def check_printable(event: Event) -> None:
    for part in sp.postorder_traversal(sp.Tuple(*event.expressions)):
        if isinstance(part, sp.Expr) and not part.is_Atom:
            try:
                if isinstance(part, sp.Sum | sp.Product | sp.Integral | sp.Derivative):
                    raise NotImplementedError
                ArrayPrinter().doprint(part)
            except NotImplementedError:
                raise EqgenError(
                    f"The rate of {event.name} uses {type(part).__name__}, which eqgen cannot "
                    "evaluate on arrays. Write it with elementary functions and Piecewise."
                ) from None
