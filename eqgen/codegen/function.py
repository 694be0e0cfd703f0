"""Translate indexed expressions into the body of one array function.

Each part of an expression is computed where it is cheapest: once a solve if it holds no unknown,
and on the fewest axes that it has. All sums of one array are a single matrix product.
"""

import sympy as sp

from eqgen.closures.notation import (
    DEGREE,
    At,
    BelowKmax,
    Derivation,
    Mean,
    Multinomial,
    Name,
    Total,
    TotalOfDegree,
    substituted,
)
from eqgen.codegen.block import Block
from eqgen.codegen.constants import Constants
from eqgen.codegen.printer import log_chance
from eqgen.declare.events import Count
from eqgen.declare.symbols import Ratio

# What a part without a name of its own is called, by the indices that it runs over.
_STEMS = {"": "factor", "k": "per_degree", "n": "per_class", "nm": "per_pair"}


class Function:
    def __init__(self, derivation: Derivation, constants: Constants) -> None:
        self.c, self.n, self.m = constants, constants.n, constants.m
        self.states = derivation.states
        self.block = Block()
        self.definitions = {definition.name: definition for definition in derivation.definitions}
        self.known: dict[object, str] = {u: constants.identifier(u) for u in derivation.unknowns}
        self.changing = set(derivation.unknowns)
        for definition in derivation.definitions:
            if self.changes(definition.right):
                self.changing.add(definition.name)
        self._moments: dict[str, tuple[str, str, list[str]]] = {}

    def changes(self, expr: sp.Basic) -> bool:
        return bool(expr.atoms(Name) & self.changing)

    def axes(self, expr: sp.Basic) -> str:
        """The indices that `expr` runs over: "k" for degrees, "n" and "m" for the two ends."""
        ends, free = {"k": [DEGREE], "n": self.n, "m": self.m}, expr.free_symbols
        return "".join(axis for axis, end in ends.items() if free & set(end))

    def code(self, expr: sp.Expr) -> str:
        """`expr` as code. What it reads is assigned in the block, or among the constants."""
        axes, changing = self.axes(expr), self.changes(expr)
        if changing and axes == "nm" and expr.is_Add:
            expr = self._collected(expr)

        def belongs_elsewhere(part: sp.Basic) -> bool:
            if not changing or not isinstance(part, sp.Expr) or part.is_Atom or part.is_number:
                return False
            return len(self.axes(part)) < len(axes) if self.changes(part) else _is_costly(part)

        def rewrite(part: sp.Basic) -> sp.Basic:
            own = self.axes(part)
            spread = "[:, None]" if (own, axes) == ("n", "nm") else ""
            if isinstance(part, Name | Total | TotalOfDegree) or belongs_elsewhere(part):
                return sp.Symbol(self.value(part) + spread)
            if isinstance(part, At | BelowKmax | Multinomial | Count):
                return sp.Symbol(self._entry(part) + spread)
            if isinstance(part, Mean):
                mean, span = self.code(Ratio(*part.args[:2])), self._span(part.args[2])
                return sp.Symbol(f"within({mean}, {span})" + spread)
            if isinstance(part, Ratio) and own and not self.axes(part.args[1]):
                return rewrite(part.args[0] * Ratio(1, part.args[1]))
            if changing and (part.is_Add or part.is_Mul):
                return part.func(*map(rewrite, self._regrouped(part, axes)))
            return part.func(*map(rewrite, part.args)) if part.args else part

        return self.c.code(rewrite(expr))

    def value(self, expr: sp.Expr, name: str = "", comment: str = "") -> str:
        """`expr` as a variable. An array over m alone is the same one over n."""
        if self.axes(expr) == "m":
            expr = substituted(expr, self.m, self.n)
        general = (DEGREE,), (sp.Tuple(*self.n),), (sp.Tuple(*self.n), sp.Tuple(*self.m))
        if isinstance(expr, At) and expr.indices in general:
            expr = expr.name
        if isinstance(expr, Count):
            return self._entry(expr)
        known = self.known if self.changes(expr) else self.c.known
        if expr not in known:
            known[expr] = self._new_value(expr, name, comment)
        return known[expr]

    def _new_value(self, expr: sp.Expr, name: str, comment: str) -> str:
        if isinstance(expr, Name):
            definition = self.definitions[expr]
            meaning = definition.meaning.format(*(f"{self.states[s]!a}" for s in expr.states))
            return self.value(definition.right, self.c.identifier(expr), meaning)
        rank, is_sum = len(self.axes(expr)), isinstance(expr, Total | TotalOfDegree)
        code = self._sum(expr) if is_sum else self.code(expr)
        if is_sum and not rank and not name:
            return code
        block = self.block if self.changes(expr) else self.c.block
        if rank == 2 and name and block is self.block:
            code = self._stored(code)
        if name:
            return block.assign(name, code, comment)
        return block.assign(block.fresh(_STEMS[self.axes(expr)]), code, self.c.printed(expr))

    def _matrices(self, expr: sp.Expr) -> list[At]:
        return [e for e in expr.atoms(At) if len(e.indices) == 2 and e.name in self.changing]

    def _collected(self, expr: sp.Expr) -> sp.Expr:
        """A sum that is linear in large matrices, with each of them read once."""
        plain = {entry: sp.Dummy() for entry in self._matrices(expr)}
        linear = expr.xreplace(plain)
        factors = {entry: linear.diff(dummy) for entry, dummy in plain.items()}
        if any(factor.has(sp.Dummy) for factor in factors.values()):
            return expr
        rest = linear.xreplace(dict.fromkeys(plain.values(), sp.S.Zero))
        return sp.Add(rest, *(entry * factor for entry, factor in factors.items()))

    def _regrouped(self, expr: sp.Expr, axes: str) -> list[sp.Expr]:
        """The terms or factors, with those that lack the same axes joined into one."""
        groups: dict[object, list[sp.Expr]] = {}
        for part in expr.args:
            own = self.axes(part)
            groups.setdefault(own if len(own) < len(axes) and part != -1 else part, []).append(part)
        return [expr.func(*parts) for parts in groups.values()] if len(groups) > 1 else [*expr.args]

    def _entry(self, part: sp.Expr) -> str:
        if isinstance(part, At):
            return self._array_entry(part)
        if isinstance(part, Multinomial):
            code = self.c.tables.assign("log_arrangements", "log_arrangements(n)")
            for state, chance in enumerate(part.args[1]):
                logs = self.value(log_chance(chance.name.at(DEGREE)))
                code += f" + {self.c.count(state)}*{logs}[{self.c.degree_of_class()}]"
            return f"xp.exp({code})"
        if isinstance(part, BelowKmax):
            return self.c.below_kmax()
        if part == DEGREE:
            return self.c.degrees()
        return self.c.count((self.n + self.m).index(part) % len(self.n))

    def _array_entry(self, entry: At) -> str:
        code, indices = self.value(entry.name), entry.indices
        if entry.name.axes == ("degree",):
            return code if indices == (DEGREE,) else f"{code}[{self.c.degree_of_class()}]"
        if [*map(self.axes, indices)] == ["m", "n"]:
            code, indices = self._transposed(code, entry.name), indices[::-1]
        for axis, index in enumerate(indices):
            shift = tuple(int(count.as_coeff_Add()[0]) for count in index)
            if any(shift):
                # Classes that differ in the last two states lie side by side.
                step = f", step={shift[-1]}" if shift[-2:] in ((1, -1), (-1, 1)) else ""
                code = f"at({code}, {self.c.shift(shift)}{', axis=1' * axis}{step})"
        return code

    def _span(self, expr: sp.Expr) -> str:
        """A constant: the least and the greatest that `expr` can be, in any class and state."""
        if isinstance(expr, At) and self.changes(expr):
            return self._span(self.definitions[expr.name].right)
        if isinstance(expr, Mean):
            return self._span(expr.args[2])
        if ("span", expr) not in self.c.known:
            parts = [
                *expr.as_independent(
                    *(self.changing if self.changes(expr) else self.n), as_Add=False
                )
            ]
            if self.changes(expr) and parts[0] == 1:
                parts = [*expr.as_two_terms()]
            if 1 not in parts and (self.changes(expr) or self.axes(expr) == "nm"):
                values = f"xp.outer({', '.join(map(self._span, parts))})"
            else:
                values = self.c.kernel(expr) if self.axes(expr) == "nm" else self.value(expr)
            self.c.known["span", expr] = self.c.block.assign(
                self.c.block.fresh("span"),
                f"span({values})",
                f"the range of {self.c.printed(expr)}",
            )
        return self.c.known["span", expr]

    def _transposed(self, code: str, name: Name) -> str:
        if name not in self.changing:
            return f"{code}.T"
        if ("transposed", code) not in self.known:
            self.known["transposed", code] = self.block.assign(
                f"{code}_T", self._stored(f"{code}.T")
            )
        return self.known["transposed", code]

    def _stored(self, code: str) -> str:
        return f"stored({self.c.count(0)}, lambda: {code})"

    def _sum(self, expr: sp.Expr) -> str:
        inside = expr.args[0]
        if isinstance(expr, TotalOfDegree):
            groups = f"{self.c.degree_of_class()}, len({self.c.degrees()})"
            return f"sum_by({self.value(inside)}, {groups})"
        if self.axes(inside) != "nm":
            weight, array = inside.as_independent(*self.changing, as_Add=False)
            return self._moment(array, substituted(weight, self.m, self.n))
        weights, pair = inside.as_independent(*self.n, as_Add=False)
        if not self.changes(pair):
            return self.c.kernel_product(pair, self.value(weights))
        vector = f"xp.ones(len({self.c.count(0)}))" if weights == 1 else self.value(weights)
        if all(self.axes(entry.indices[0]) == "m" for entry in self._matrices(pair)):
            # Summing down the columns spares a transposed copy.
            return f"{vector} @ {self.value(substituted(pair, self.n + self.m, self.m + self.n))}"
        return f"{self.value(pair)} @ {vector}"

    def _moment(self, summed: sp.Expr, weight: sp.Expr) -> str:
        """Add a row to the matrix that takes all of an array's moments at once."""
        array = self.value(summed)
        index = self.c.degrees() if self.axes(summed) == "k" else self.c.count(0)
        if array not in self._moments:
            matrix = self.c.block.fresh("weights")
            product = self.block.assign(
                self.block.fresh("moments"),
                f"c.{matrix} @ {array}",
                f"weighted sums of {self.c.printed(summed)}",
            )
            self._moments[array] = (matrix, product, [])
        matrix, product, rows = self._moments[array]
        row = f"xp.ones(len({index}))" if weight == 1 else self.code(weight)
        if row not in rows:
            rows.append(row)
            self.c.block.assign(
                matrix,
                f"xp.stack([{', '.join(rows)}])",
                f"a row for each sum of {self.c.printed(summed)}",
            )
        return f"{product}[{rows.index(row)}]"


def _is_costly(expr: sp.Expr) -> bool:
    roots = [power for power in expr.atoms(sp.Pow) if not power.exp.is_Integer]
    return bool(roots) or expr.has(sp.Function, At)
