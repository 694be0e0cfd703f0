"""Translate indexed expressions into the body of one array function.

Each part of an expression is computed where it is cheapest: once a solve if it holds no unknown,
and on the fewest axes that it has. All sums of one array are a single matrix product.
"""

import sympy as sp

from eqgen.closures.clique_notation import Convolution
from eqgen.closures.notation import (
    At,
    BelowKmax,
    Degree,
    Derivation,
    Expected,
    Far,
    Gathered,
    Mean,
    Mirrored,
    Multinomial,
    Name,
    OfLinks,
    OverZ,
    Powers,
    Total,
    TotalOfDegree,
    Z,
    substituted,
)
from eqgen.codegen.batches import Batches
from eqgen.codegen.constants import Constants
from eqgen.codegen.printer import log_chance
from eqgen.codegen.projections import PROJECTED, Projections
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Count
from eqgen.declare.switches import Switch
from eqgen.declare.symbols import ByGroup, Ratio, time
from eqgen.declare.tables import Column

# What a part without a name of its own is called, by the indices that it runs over.
_STEMS = {"": "factor", "k": "per_degree", "n": "per_class", "nm": "per_pair", "h": "per_group"}
_SUMS = (Total, TotalOfDegree, Expected, OverZ, Far, Mirrored, ByGroup, Convolution, *PROJECTED)


class Function:
    def __init__(self, derivation: Derivation, constants: Constants) -> None:
        self.c, self.n, self.m = constants, constants.n, constants.m
        self.derivation, self.slots = derivation, derivation.slots
        # A Jacobian must see all that passes between groups. Sums of arrays have been tapped.
        self.taps_groups = any(not name.axes for name in derivation.unknowns)
        self.block = Batches()
        self.definitions = {definition.name: definition for definition in derivation.definitions}
        self.known: dict[object, str] = {u: constants.identifier(u) for u in derivation.unknowns}
        self.weights = derivation.weights
        self.changing = {*derivation.unknowns, time, MY_GROUP}  # all groups share the constants
        for definition in derivation.definitions:
            if any(map(self.changes, self.weights)):
                self.changing.add(Z)
            if self.changes(definition.right):
                self.changing.add(definition.name)
        self._moments: dict[str, tuple[str, str, list[str]]] = {}
        self._projections = Projections(self)

    def changes(self, expr: sp.Basic) -> bool:
        return bool(expr.atoms(sp.Symbol) & self.changing)

    def like(self, unknown: Name, expr: sp.Expr) -> str:
        """As code that can be added to that unknown."""
        return self.code(expr)

    def fluxes(self) -> tuple[str, str]:
        """The activity, and a tuple of the fluxes."""
        fluxes = "".join(f"{self.code(flux)}, " for flux in self.derivation.fluxes).strip()
        return self.code(self.derivation.activity), f"({fluxes})"

    def axes(self, expr: sp.Basic) -> str:
        """The indices that `expr` runs over: "k" for degrees, "n" and "m" for the ends, "z", and
        "h" for the neighbour's group."""
        ends = {"h": [OTHER_GROUP], "k": self.c.k, "n": self.n, "z": [Z], "m": self.m}
        free = expr.free_symbols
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
            spread = _spread(own, axes)
            if part == time:
                return sp.Symbol("t")
            if isinstance(part, Switch):
                return Switch(rewrite(part.args[0]), part.args[1])
            if isinstance(part, (Name, *_SUMS)) or belongs_elsewhere(part):
                return sp.Symbol(self.value(part) + spread)
            if isinstance(part, At | BelowKmax | Multinomial | OfLinks | Gathered | Powers | Count):
                return sp.Symbol(self._entry(part) + spread)
            if isinstance(part, Mean):
                mean, span = self.code(Ratio(*part.args[:2])), self.span(part.args[2])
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
        k, n, m = (sp.Tuple(*index) for index in (self.c.k, self.n, self.m))
        general = (k[0],), (k,), (OTHER_GROUP,), (n,), (n, m), (Z,), (n, Z)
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
            meaning = definition.meaning.format(*(f"{self.slots.labels[s]!a}" for s in expr.states))
            return self.value(definition.right, self.c.identifier(expr), meaning)
        rank, is_sum = len(self.axes(expr)), isinstance(expr, _SUMS)
        code = self._sum(expr) if is_sum else self.code(expr)
        if is_sum and not rank and not name:
            return code
        block = self.block if self.changes(expr) else self.c.block
        if self.axes(expr) == "nm" and name and block is self.block:
            code = self._stored(code)
        if name:
            return block.assign(name, code, comment)
        stem = "column" if isinstance(expr, Column) else _STEMS.get(self.axes(expr), "per_z")
        return block.assign(block.fresh(stem), code, self.c.printed(expr))

    def _matrices(self, expr: sp.Expr) -> list[At]:
        return [
            e
            for e in expr.atoms(At)
            if e.name.axes == ("class", "class") and e.name in self.changing
        ]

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
            code = self.c.tables.assign(
                "log_arrangements", f"log_arrangements(n, {self.slots.widths})"
            )
            for state, chance in enumerate(part.args[1]):
                if isinstance(chance, At):
                    logs = self.value(log_chance(chance.name.at(self.c.k)))
                    logs += f"[{self.c.degree_of_class()}]"
                else:
                    logs = self.value(log_chance(chance))
                code += f" + {self.c.count(state)}*{logs}"
            return f"xp.exp({code})"
        if isinstance(part, OfLinks):
            by_degree = self.c.of_links([*map(float, part.args[1])])
            return by_degree if part.has(Degree) else f"{by_degree}[{self.c.degree_of_class()}]"
        if isinstance(part, Gathered):
            key = "gathered", part
            if key not in self.known:
                code = f"gathered(c, {self.code(part.args[0])})"
                self.known[key] = self.block.assign(self.block.fresh("shared"), code)
            return self.known[key]
        if isinstance(part, Powers):
            terms = (count * log_chance(base) for base, count in zip(*part.args, strict=True))
            return f"xp.exp({self.code(sp.Add(*terms))})"
        if isinstance(part, BelowKmax):
            return self.c.degree_below_kmax() if part.has(Degree) else self.c.below_kmax()
        if part == Z:
            return f"{self._quadrature()}[0]"
        if isinstance(part, Degree):
            return self.c.degrees(self.c.k.index(part))
        return self.c.count((self.n + self.m).index(part) % len(self.n))

    def _array_entry(self, entry: At) -> str:
        code, indices = self.value(entry.name), entry.indices
        if {"z", "group"} & {*entry.name.axes}:
            return code
        if entry.name.axes == ("degree",):
            if not indices[0].has(Degree):
                return f"{code}[{self.c.degree_of_class()}]"
            table = self.c.degree_shift(indices[0])
            return f"at({code}, {table})" if table else code
        if [*map(self.axes, indices)] == ["m", "n"]:
            code, indices = self._transposed(code, entry.name), indices[::-1]
        for axis, index in enumerate(indices):
            shift = tuple(int(count.as_coeff_Add()[0]) for count in index)
            if any(shift):
                # Classes that differ in the last two states lie side by side.
                is_even = shift[-2:] in ((1, -1), (-1, 1)) and not any(shift[:-2])
                step = f", step={shift[-1]}" if is_even else ""
                code = f"at({code}, {self.c.shift(shift)}{', axis=1' * axis}{step})"
        return code

    def span(self, expr: sp.Expr) -> str:
        """The least and the greatest that `expr` can be in any class: a constant, if possible."""
        if isinstance(expr, At) and self.changes(expr):
            return self.span(self.definitions[expr.name].right)
        if isinstance(expr, Mean):
            return self.span(expr.args[2])
        if isinstance(expr, Expected):
            return self.span(self._on_draws(expr))
        means = dict.fromkeys(expr.atoms(At, Mean), sp.Dummy())
        if self.changes(expr.xreplace(means)) or expr.has(OverZ, Far):
            return f"span({self.value(expr)})"
        if ("span", expr) not in self.c.known:
            varying = self.changing if self.changes(expr) else self.n
            parts = [*expr.as_independent(*varying, as_Add=False)]
            if self.changes(expr) and parts[0] == 1:
                parts = [*expr.as_two_terms()]
            if 1 not in parts and (self.changes(expr) or self.axes(expr) == "nm"):
                spans = [*map(self.span, parts)]
                values = f"xp.outer({', '.join(spans)})"
                if not all(span.startswith("c.") for span in spans):
                    return f"span({values})"
            else:
                values = self.c.kernel(expr) if self.axes(expr) == "nm" else self.value(expr)
            self.c.known["span", expr] = self.c.block.assign(
                self.c.block.fresh("span"),
                f"span({values})",
                f"the range of {self.c.printed(expr)}",
            )
        return self.c.known["span", expr]

    def _quadrature(self) -> str:
        known, block = (self.known, self.block) if self.changes(Z) else (self.c.known, self.c.block)
        if "quadrature" not in known:
            of_all = "far({})" if self.slots.groups and self.changes(Z) else "{}"
            weights = ", ".join(of_all.format(self.value(weight)) for weight in self.weights)
            code = f"quadrature([{weights}], {self.c.kmax()} + 1, {self.c.points()})"
            known["quadrature"] = block.assign("z", code, "the nodes in z, and their weights")
        return known["quadrature"]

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
        if isinstance(expr, PROJECTED):
            return self._projections.code(expr)
        inside = expr.args[0]
        if isinstance(expr, Far | Mirrored | ByGroup) or "h" in self.axes(inside):
            return self._between_groups(expr)
        if isinstance(expr, TotalOfDegree):
            groups = f"{self.c.degree_of_class()}, len({self.c.degrees()})"
            return f"sum_by({self.value(inside)}, {groups})"
        if isinstance(expr, Expected):
            draws = self.c.draws(expr.widths(self.slots))
            weighted = f"{self.value(self._on_draws(expr))}*{self._chances(expr.args[2], draws)}"
            return f"sum_by({weighted}, {draws}_of, len({self.c.degrees()}))"
        if isinstance(expr, OverZ):
            factor, matrix = inside.as_independent(*self.n, as_Add=False)
            return f"{self.value(matrix)} @ ({self._quadrature()}[1]*{self.value(factor)})"
        if len(self.axes(inside)) == 1:
            weight, array = inside.as_independent(*self.changing, as_Add=False)
            return self._moment(array, substituted(weight, self.m, self.n))
        weights, pair = inside.as_independent(*self.n, Z, as_Add=False)
        if not self.changes(pair) and self.axes(pair) == "nm":
            return self.c.kernel_product(pair, self.value(weights))
        if not self.changes(pair) and self.axes(pair) == "zm":
            return f"{self.value(pair, self.c.block.fresh('kernel'))} @ {self.value(weights)}"
        if "z" in self.axes(pair) or not self._matrices(pair):
            return f"{self.value(pair)} @ gathered(c, {self.value(weights)})"
        vector = f"xp.ones(len({self.c.count(0)}))" if weights == 1 else self.value(weights)
        if all(self.axes(entry.indices[0]) == "m" for entry in self._matrices(pair)):
            # Summing down the columns spares a transposed copy.
            return f"{vector} @ {self.value(substituted(pair, self.n + self.m, self.m + self.n))}"
        return f"{self.value(pair)} @ {vector}"

    def _between_groups(self, expr: sp.Expr) -> str:
        """The code is that of one group, and `far` gathers a value from all of them."""
        if isinstance(expr, ByGroup):
            group, *values = expr.args
            if group == MY_GROUP:
                return f"{self.value(ByGroup(OTHER_GROUP, *values))}[own_group()]"
            return f"xp.array([{', '.join(map(self.code, values))}], float)"
        inside = expr.args[0]
        if isinstance(expr, Far | Mirrored):
            code = f"far({self.value(inside)})" + "[:, own_group()]" * isinstance(expr, Mirrored)
            return f"gathered(c, {code})" if self.taps_groups else code
        if self.axes(inside) == "h":
            return f"gathered(c, xp.sum({self.value(inside)}))"
        (arrays,) = (x for x in sp.Mul.make_args(inside) if len(self.axes(x)) > 1)
        weights = self.value(inside / arrays)
        if "h" in self.axes(expr):
            return f"gathered(c, {self.value(arrays)} @ {weights})"
        return f"xp.tensordot(gathered(c, {weights}), {self.value(arrays)}, 1)"

    def _on_draws(self, expr: Expected) -> sp.Expr:
        """What it averages, with the rows of its table for the counts."""
        widths, counts = expr.widths(self.slots), iter(expr.args[1])
        draws, rows, first = self.c.draws(widths), dict[sp.Expr, str](), 0
        for degree, width in zip(self.c.k, widths, strict=True):
            rows |= {next(counts): f"{draws}[{first + row}]" for row in range(width - 1)}
            rows[degree], first = f"{draws}[{first}:{first + width}].sum(0)", first + width
        return expr.args[0].xreplace(
            {x: sp.Symbol(row, nonnegative=True) for x, row in rows.items()}
        )

    def _chances(self, chances: sp.Tuple, draws: str) -> str:
        """Of each column in the table of draws."""
        if chances not in self.known:
            logs = [
                f"{draws}[{row}]*{self.value(log_chance(chance))}[{draws}_of]"
                for row, chance in enumerate(chances)
            ]
            code = f"xp.exp({draws}_ways + {' + '.join(logs)})"
            self.known[chances] = self.block.assign(self.block.fresh("multinomial"), code)
        return self.known[chances]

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


def _spread(own: str, axes: str) -> str:
    """The index that lays an array along some of these axes. Broadcasting adds the leading ones."""
    places = [":" if axis in own else "None" for axis in axes[axes.find(own[:1]) :]]
    return f"[{', '.join(places)}]" if own and "None" in places else ""


def _is_costly(expr: sp.Expr) -> bool:
    roots = [power for power in expr.atoms(sp.Pow) if not power.exp.is_Integer]
    return bool(roots) or expr.has(sp.Function, At, Column)
