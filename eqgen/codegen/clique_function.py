"""Translate the equations of cliques, whose further indices are the neighbours outside one."""

import sympy as sp

from eqgen.closures.clique_notation import Blocks, Convolution, Outside, outside_in
from eqgen.closures.notation import At, Total
from eqgen.codegen.function import Function


class CliqueFunction(Function):
    def axes(self, expr: sp.Basic) -> str:
        return super().axes(expr) + "".join(outside_in(expr.free_symbols))

    def _grid(self, blocks: Blocks) -> str:
        """A row for each number of neighbours in these blocks that a node can have."""
        if ("grid", blocks) not in self.c.known:
            code = f"classes(range(largest_degree(degrees, sizes) + 1), {len(blocks)})"
            self.c.known["grid", blocks] = self.c.tables.assign(self.c.tables.fresh("grid"), code)
        return self.c.known["grid", blocks]

    def _table(self, stem: str, code: str) -> str:
        if code not in self.c.known:
            self.c.known[code] = self.c.tables.assign(self.c.tables.fresh(stem), code)
        return self.c.known[code]

    def _with_members(self, blocks: Blocks, sign: str, itself: list[int]) -> str:
        """[clique, u]: the place of u with or without the clique's members, but for one node."""
        grid, sums = (
            self._grid(blocks),
            [[1 * (c in x) for x in blocks] for c in range(len(self.n))],
        )
        return self._table("places", f"places_beside({grid}, {sign}(n @ {sums} - {itself}))")

    def _entry(self, part: sp.Expr) -> str:
        if isinstance(part, Outside):
            return self._table("outside", f"1.0*{self._grid(part.blocks)}[:, {part.place}]")
        if not isinstance(part, At) or "outside" not in part.name.axes:
            return super()._entry(part)
        code, first, u = self.value(part.name), part.indices[0], part.indices[-1]
        if "degree" in part.name.axes:
            degrees = first if isinstance(first, sp.Tuple) else [first]
            by = [int(x - k) for x, k in zip(degrees, self.c.k, strict=True)]
            return f"at({code}, {self._table('places', f'places_in_box(degrees, {by})')})"
        if u.has(*self.n):
            (blocks,) = outside_in(u.free_symbols).values()
            itself = [-int(count.as_coeff_Add()[0]) for count in u]
            return f"at({code}, {self._with_members(blocks, '', itself)})"
        return code

    def _sum(self, expr: sp.Expr) -> str:
        if isinstance(expr, Convolution):
            return self._convolution(*expr.args)
        if not isinstance(expr, Total) or not {*self.axes(expr.args[0])} & {*"uv"}:
            return super()._sum(expr)
        constant, changing = expr.args[0].as_independent(*self.changing, as_Add=False)
        factors = [x for x in (constant, *sp.Mul.make_args(changing)) if x != 1]
        # A rate may have no value at neighbours that no node has.
        arrays = [self.value(x) if isinstance(x, At) else self._defined(x) for x in factors]
        indices = f"{','.join(map(self.axes, factors))}->{self.axes(expr)}"
        code = f"xp.einsum({indices!r}, {', '.join(arrays)}, optimize=True)"
        return code if {*self.axes(expr)} & {*"uv"} else f"gathered(c, {code})"

    def _new_value(self, expr: sp.Expr, name: str, comment: str) -> str:
        if name and {*self.axes(expr)} & {*"uv"} and not expr.has(Total, Convolution):
            return self._defined(expr)
        return super()._new_value(expr, name, comment)

    def _defined(self, expr: sp.Expr) -> str:
        known, block = (
            (self.known, self.block) if self.changes(expr) else (self.c.known, self.c.block)
        )
        if ("defined", expr) not in known:
            code = f"where_defined({self.code(expr)})"
            known["defined", expr] = block.assign(block.fresh("rate"), code, self.c.printed(expr))
        return known["defined", expr]

    def _convolution(self, chances: sp.Tuple, _: sp.Tuple, u: sp.Tuple, own: sp.Tuple) -> str:
        (blocks,), kinds = outside_in(u.free_symbols).values(), []
        for kind, (chance, slot) in enumerate(zip(chances, own, strict=True)):
            without = self._with_members(blocks, "-", [1 * (slot in x) for x in blocks])
            most = f"np.reshape(degrees, (-1, {len(own)}))[:, {kind}].max()"
            draws = self._table("draws", f"np.arange({most})")
            kinds.append(f"({self.value(chance)}, {without}, len({draws}))")
        return f"convolved_cliques([{', '.join(kinds)}])"
