"""A rate as Python source that holds no name or number of the user's."""

from collections.abc import Mapping

import sympy as sp

from eqgen.declare.events import Local, is_driven
from eqgen.declare.functions import evaluable
from eqgen.declare.symbols import ByGroup
from eqgen.declare.tables import Schedule
from eqgen.declare.wide import FEW
from eqgen.errors import EqgenError
from eqgen.sim.engine.looping import Loops

_IN_MATH = "exp log sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc"
CALLS = {name: f"math.{name}" for name in _IN_MATH.split()} | {
    "loggamma": "math.lgamma",
    "Abs": "abs",
    "sign": "np.sign",
    "floor": "np.floor",
    "ceiling": "np.ceil",
    "Max": "np.maximum",  # which, unlike max, passes a NaN on
    "Min": "np.minimum",
    "Ratio": "ratio",
    **{name: name for name in ("fermi", "gamma", "binomial", "whole_if_near")},
}
_JOINTS = {sp.Add: "({} + {})", sp.And: "({} & {})", sp.Or: "({} | {})", sp.Xor: "({} ^ {})"}
_SIMPLER_FORMS = (sp.Piecewise, sp.gamma, sp.floor, sp.exp, sp.log, sp.cos)


class Printer:
    """Prints what varies under `names`, and every other part as an entry of `constants`."""

    def __init__(self) -> None:
        self.constants: dict[sp.Basic, int] = {}
        self.loops = Loops()

    def __call__(self, expr: sp.Basic, names: Mapping[sp.Symbol, str]) -> str:
        return self.evaluable(evaluable(expr), names)

    def _constant(self, part: sp.Basic) -> str:
        return f"constants[{self.constants.setdefault(part, len(self.constants))}]"

    def evaluable(self, expr: sp.Basic, names: Mapping[sp.Symbol, str]) -> str:
        def show(part: sp.Basic) -> str:
            return self.evaluable(part, names)

        if isinstance(expr, sp.Expr) and not expr.has(Local) and not is_driven(expr):
            return self._constant(expr)
        if expr.is_Symbol:
            return names[expr]
        if expr in (sp.true, sp.false):
            return str(expr)
        if expr.func in _JOINTS:
            return self.loops.joined(_JOINTS[expr.func], [*map(show, expr.args)])
        if isinstance(expr, sp.Mul):
            above, below = sp.fraction(expr, exact=True)
            product = self.loops.joined("({} * {})", [*map(show, sp.Mul.make_args(above))])
            return product if below == 1 else f"({product} / {show(below)})"
        if isinstance(expr, sp.Pow):
            return f"({show(expr.base)} ** {2 if expr.exp == 2 else show(expr.exp)})"
        if isinstance(expr, sp.Rel):
            return f"({show(expr.lhs)} {expr.rel_op} {show(expr.rhs)})"
        if isinstance(expr, Schedule):
            return f"scheduled(constants, {', '.join(map(show, expr.args[:4]))})"
        if isinstance(expr, ByGroup):
            group, *values = expr.args
            if is_driven(expr):
                return f"({', '.join(map(show, values))},)[{show(group)}]"
            return f"constants[int({self._constant(sp.Tuple(*values))}) + {show(group)}]"
        if isinstance(expr, sp.Not):
            return f"(not {show(expr.args[0])})"
        if isinstance(expr, sp.logic.boolalg.BooleanFunction) and expr.to_nnf() != expr:
            return show(expr.to_nnf())
        if isinstance(expr, sp.Piecewise) and len(expr.args) > FEW:
            pairs = [f"({show(when)}, {show(value)})" for value, when in expr.args]
            return self.loops.joined("first_case({}, {})", [*pairs, "(True, math.nan)"]) + "[1]"
        if isinstance(expr, sp.Piecewise):
            cases = "".join(f"{show(value)} if {show(when)} else " for value, when in expr.args)
            return f"({cases}math.nan)"
        if function := CALLS.get(expr.func.__name__):
            text = self.loops.joined(function + "({}, {})", [*map(show, expr.args)])
            return text if expr.args[1:] else f"{function}({text})"
        for form in _SIMPLER_FORMS:
            simpler = expr.rewrite(expr.func, form)
            if not simpler.has(expr.func, sp.I):
                return self(simpler, names)
        raise EqgenError(
            f"the simulator cannot compile {expr.func.__name__}. "
            "Write it with elementary functions and Piecewise."
        )
