"""What a generated program computes before it integrates: index tables, and constants."""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from eqgen.closures.moments import forms_read
from eqgen.closures.notation import Name, degrees_of
from eqgen.codegen.block import Block
from eqgen.codegen.printer import ArrayPrinter, identifiers
from eqgen.declare.events import counts
from eqgen.declare.switches import unswitched
from eqgen.declare.symbols import Parameter
from eqgen.render.printers import Text
from eqgen.slots import Slots

Groups = tuple[str, str] | None


class Constants:
    """Tables depend only on the degrees, and constants on the parameters too. Both live in `c`."""

    def __init__(self, slots: Slots, parameters: Sequence[Parameter]) -> None:
        self.slots, self.k = slots, degrees_of(slots)
        states, kinds = identifiers(slots.states), identifiers(slots.kinds)
        self.labels = [*states, *(f"{s}_{k}" for k in kinds * slots.has_kinds for s in states)]
        self._slots = self.labels[-len(slots) :]
        self.n, self.m = counts("me", len(slots)), counts("other", len(slots))
        self._text = Text(slots)
        self.tables = Block("c.")
        self.block = Block("c.")
        self.known: dict[object, str] = {}
        names = identifiers([parameter.name for parameter in parameters])
        self._parameters = {
            p: sp.Symbol(self.block.assign(f"p_{name}", f"xp.float64(parameters[{p.name!a}])"))
            for p, name in zip(parameters, names, strict=True)
        }

    def identifier(self, name: Name) -> str:
        stem = name.stem + "k" * ("degree" in name.axes) + str(name.rule or "")
        numbers = [mark for mark in name.marks if str(mark).isdigit() and isinstance(mark, str)]
        return "_".join([stem, *(self.labels[state] for state in name.states), *numbers])

    def printed(self, expr: sp.Expr) -> str:
        """`expr` as the printed equations have it, for a comment."""
        return self._text.show(unswitched(expr)).encode("ascii", "backslashreplace").decode()

    def code(self, expr: sp.Expr, fragments: Mapping[sp.Expr, str] | None = None) -> str:
        """`expr` as code, with these fragments in place of its symbols."""
        named = {symbol: sp.Symbol(code) for symbol, code in (fragments or {}).items()}
        return ArrayPrinter().doprint(expr.xreplace(self._parameters | named))

    def places(self, table: list) -> str:
        """A table of rows to pick from a stack."""
        code = f"np.array({table}, np.int32)"
        if code not in self.known:
            self.known[code] = self.tables.assign(self.tables.fresh("places"), code)
        return self.known[code]

    def count(self, slot: int) -> str:
        return self.tables.assign(f"n_{self._slots[slot]}", f"n[:, {slot}].astype(float)")

    def groups_of_nodes(self) -> str:
        return self.tables.assign("groups", f"np.arange({len(self.slots.groups)}.0)")

    def degrees(self, layer: int = 0) -> str:
        column = f"[:, {layer}]" * (len(self.k) > 1)
        return self.tables.assign(f"degrees{layer or ''}", f"np.asarray(degrees, float){column}")

    @property
    def _totals(self) -> str:
        return "np.sum(degrees, 1)" if self.k[1:] else "degrees"

    def kmax(self) -> str:
        return self.tables.assign("kmax", f"np.max({self._totals})")

    def _places(self, classes: str, widths: Sequence[int]) -> str:
        """Of each class's degrees."""
        if self.k[1:]:
            return f"positions(np.asarray(degrees), layer_sums({classes}, {widths}))"
        return f"np.searchsorted(degrees, {classes}.sum(1)).astype(np.int32)"

    def degree_of_class(self) -> str:
        return self.tables.assign("degree_of", self._places("n", self.slots.widths))

    def below_kmax(self) -> str:
        return self.tables.assign("below_kmax", f"(n.sum(1) < max({self._totals})).astype(float)")

    def degree_below_kmax(self) -> str:
        code = f"np.less({self._totals}, max({self._totals})) * 1.0"
        return self.tables.assign("degree_below_kmax", code)

    def of_links(self, chances: list[float]) -> str:
        code = f"up_to_kmax({chances}, np.asarray({self._totals}))"
        if code not in self.known:
            name = self.tables.fresh("links")
            self.known[code] = self.tables.assign(name, code, "a newborn's chance of each degree")
        return self.known[code]

    def degree_shift(self, index: sp.Expr) -> str | None:
        """The table for an entry at shifted degrees."""
        parts = index if isinstance(index, sp.Tuple) else [index]
        by = [int(x - k) for x, k in zip(parts, self.k, strict=True)]
        if not any(by):
            return None
        rows = f"np.reshape(degrees, (-1, {len(by)}))"
        words = (f"{'above' if x > 0 else 'below'}{l or ''}" for l, x in enumerate(by) if x)
        return self.tables.assign(f"degree_{'_'.join(words)}", f"positions({rows}, {rows} + {by})")

    def draws(self, widths: tuple[int, ...]) -> str:
        """Each way to share each layer's degree so many ways, as columns; and two more tables."""
        name = "draws" + "_".join(map(str, widths))
        if name not in self.known:
            self.known[name] = draws = self.tables.assign(name, f"1.0*classes(degrees, {widths}).T")
            rows = f"{draws}.T.astype(int)"
            place = self._places(rows, widths)
            self.tables.assign(f"{name}_of", place, "the place of each one's degree")
            self.tables.assign(f"{name}_ways", f"log_arrangements({rows}, {widths})")
        return self.known[name]

    def monomials(self) -> str:
        """Up to degree 4, in each class; and where the product of two up to degree 2 is."""
        if "monomials" not in self.known:
            exponents = self.tables.assign("exponents", "classes(range(5), n.shape[1])")
            self.tables.assign("products", f"products({exponents})")
            self.known["monomials"] = self.tables.assign("monomials", f"monomials(n, {exponents})")
            self.tables.assign("monomials_T", "c.monomials.T.copy()")
        return self.known["monomials"]

    def monomial_shift(self, by: tuple[int, ...]) -> str:
        self.monomials()
        name = "_".join(["monomials", *self._words(by)]) if any(by) else "unshifted"
        return self.tables.assign(name, f"monomial_shift(c.exponents, {list(by)})")

    def sweep_basis(self, near: int, far: int) -> str:
        self.monomials()
        name = f"basis_{self.labels[near]}_{self.labels[far]}"
        return self.tables.assign(name, f"sweep_basis(c, {near}, {far})")

    def points(self) -> str:
        return self.tables.assign("points", "np.arange(points, dtype=float)")

    def shift(self, by: tuple[int, ...]) -> str:
        return self.tables.assign("_".join(self._words(by)), f"positions(n, n + {list(by)})")

    def _words(self, by: tuple[int, ...]) -> list[str]:
        return [
            f"{'plus' if step > 0 else 'minus'}_{label}"
            for label, step in zip(self._slots, by, strict=True)
            for _ in range(abs(step))
        ]

    def groups(self, expr: sp.Expr, end: Sequence[sp.Symbol]) -> Groups:
        """Tables for the classes that `expr` can tell apart at one end; None if it tells all.

        The first picks one class of each group, and the second is each class's group.
        """
        if rank_read(expr, end) == len(end):
            return None
        rows = [row for row in sp.Matrix([*forms_read(expr, end)]).rref()[0].tolist() if any(row)]
        forms = str([[int(x * sp.ilcm(1, *(y.q for y in row))) for x in row] for row in rows])
        if forms not in self.known:
            name = self.tables.fresh("group")
            code = f"distinct(n @ np.transpose({forms}))"
            self.tables.assign(f"{name}_first, c.{name}", code, "what a rate cannot tell apart")
            self.known[forms] = f"c.{name}"
        return f"{self.known[forms]}_first", self.known[forms]

    def _layout(self, kernel: sp.Expr) -> tuple[Groups, Groups, bool]:
        """The groups at each end, and whether it is stored transposed: long rows are fastest."""
        rows, columns = self.groups(kernel, self.n), self.groups(kernel, self.m)
        return rows, columns, columns is not None and rows is None

    def kernel(self, kernel: sp.Expr) -> str:
        """A constant that reads both ends, built on the distinct values that it reads."""
        if ("kernel", kernel) not in self.known:
            rows, columns, transposed = self._layout(kernel)
            fragments: dict[sp.Expr, str] = {}
            for end, groups, down in (
                (self.n, rows, not transposed),
                (self.m, columns, transposed),
            ):
                index = f"[{groups[0] if groups else ':'}{', None' * down}]".replace("[:]", "")
                fragments |= {count: self.count(state) + index for state, count in enumerate(end)}
            name = self.block.assign(
                self.block.fresh("kernel"), self.code(kernel, fragments), self.printed(kernel)
            )
            self.known["kernel", kernel] = name
        return self.known["kernel", kernel]

    def kernel_product(self, kernel: sp.Expr, vector: str) -> str:
        """Σ_m kernel(n, m) vector(m)."""
        (rows, columns, transposed), name = self._layout(kernel), self.kernel(kernel)
        if columns:
            vector = f"sum_by({vector}, {columns[1]}, len({columns[0]}))"
        product = f"{vector} @ {name}" if transposed else f"{name} @ {vector}"
        return f"({product})[{rows[1]}]" if rows else product

    def kernel_products(
        self, kernel: sp.Expr, weight: str, picked: Callable[[str], str]
    ) -> tuple[str, Groups]:
        """The same for the weight times the picked monomials; and the groups of its columns."""
        (rows, columns, transposed), name = self._layout(kernel), self.kernel(kernel)
        vectors = f"({self.monomials()}*{weight})"
        if columns:
            vectors = f"{self.moments_by(weight, columns)}.T"
        return f"{picked(vectors)} @ {name}{'.T' * (not transposed)}", rows

    def moments_by(self, weight: str, groups: Groups) -> str:
        """The weight times each monomial, with a row for each group or class."""
        moments = f"({self.monomials()}_T*{weight}[:, None])"
        return f"sum_by({moments}, {groups[1]}, len({groups[0]}))" if groups else moments


def rank_read(expr: sp.Expr, end: Sequence[sp.Symbol]) -> int:
    """How many independent numbers `expr` reads from one end's counts."""
    return sp.Matrix([*forms_read(expr, end)]).rank()
