"""Translate expressions on a graph into the body of one array function."""

from typing import Literal

import sympy as sp

from eqgen.closures import graph_notation as on
from eqgen.closures.graph_notation import BATCHES, FAR, NODE, Convolved, Distinct, InGroups, Same
from eqgen.closures.notation import At, Derivation, Name, OverZ, Total, Z
from eqgen.codegen.batches import Batches
from eqgen.codegen.constants import Constants, forms_read
from eqgen.declare.switches import Switch
from eqgen.declare.symbols import ByGroup, time
from eqgen.declare.tables import Column

# The partial sums of one rate. More would take minutes for each step.
MOST_SUMS = 20_000_000
# What the last axes of an array run over: nodes, edges, or the name of some partial sums.
Place = Literal["node", "edge"] | str


class GraphFunction:
    """It has the interface of `Function`."""

    def __init__(self, derivation: Derivation, constants: Constants) -> None:
        self.c, self.slots, self.block = constants, derivation.slots, Batches()
        self.derivation = derivation
        self.definitions = {definition.name: definition for definition in derivation.definitions}
        self.known: dict[object, str] = {u: constants.identifier(u) for u in derivation.unknowns}
        self.changing = {*derivation.unknowns, time}
        for definition in derivation.definitions:
            if any(map(self._changes, derivation.weights)):
                self.changing.add(Z)
            if self._changes(definition.right):
                self.changing.add(definition.name)
        if "graph" not in constants.known:
            tables, constants.known["graph"] = constants.tables, ""
            tables.assign("tail, ties, weights", f"paired(graph, {self.slots.reverse})")
            tables.assign("head", "c.tail[::-1]")
            groups = "np.zeros(len(graph.nodes)) if graph.groups is None else 1.0*graph.groups"
            tables.assign("g", groups, "each node's group")
            tables.assign("states", "np.arange(len(STATES))")

    def _changes(self, expr: sp.Basic) -> bool:
        return bool(expr.atoms(sp.Symbol) & self.changing)

    def like(self, unknown: Name, expr: sp.Expr) -> str:
        """As code that can be added to that unknown."""
        code = self.code(expr, "edge" if unknown.axes[1:] else "node")
        return f"once({code})" if is_alike_at_both_ends(unknown) else code

    def fluxes(self) -> tuple[str, str]:
        """The activity, and a tuple of the fluxes: each in every group, if there are any."""
        activity, fluxes = (
            self.code(self.derivation.activity),
            map(self.code, self.derivation.fluxes),
        )
        if not self.slots.groups:
            return activity, f"({''.join(f'{flux}, ' for flux in fluxes).strip()})"
        each = ", ".join(f"{flux} + np.zeros({len(self.slots.groups)})" for flux in fluxes)
        return f"xp.sum({activity})", f"xp.concatenate([{each}])"

    def code(self, expr: sp.Expr, place: Place | None = None) -> str:
        place = place or ("edge" if FAR in expr.free_symbols else "node")

        def rewrite(part: sp.Basic) -> sp.Basic:
            if isinstance(part, Switch):
                return Switch(rewrite(part.args[0]), part.args[1])
            if (code := self._part(part, place)) is not None:
                return sp.Symbol(code)
            return part.func(*map(rewrite, part.args)) if part.args else part

        return self.c.code(rewrite(expr))

    def _part(self, part: sp.Basic, place: Place) -> str | None:
        if part == time:
            return "t"
        if part == Z:
            return _along(f"{self._quadrature()}[0]", Z, place)
        if on.is_count(part):
            return self.c.known[place, part]
        if isinstance(part, Name | Column):
            return self._value(part)
        if isinstance(part, At):
            return self._entry(part, place)
        if isinstance(part, Same):
            return "(1.0*({} == {}))".format(*(f"({self.code(x, place)})" for x in part.args))
        if isinstance(part, ByGroup):
            group, *values = (self.code(x, place) for x in part.args)
            return f"xp.array([{', '.join(values)}], float)[xp.asarray({group}, int)]"
        if isinstance(part, InGroups):
            return f"sum_by({self.code(part.args[0])}, c.g.astype(int), {len(self.slots.groups)})"
        if isinstance(part, Convolved):
            return self._convolved(part)
        return self._sum(part) if isinstance(part, Total | OverZ) else None

    def _entry(self, entry: At, place: Place) -> str:
        code, (first, *rest) = self._value(entry.name), entry.indices
        if first in BATCHES:
            if isinstance(self.definitions[entry.name].right, Distinct):
                return _along(code, first, place)
            return code + "[..., None]" * (place == "edge")  # it is laid out as for nodes
        if rest[:1] in ([NODE], [FAR]):
            return code if first == NODE else f"turned({code})"
        if place == "node":
            return code
        nodes = f"{place}_node" if place != "edge" else "c.tail" if first == NODE else "c.head"
        return f"at_nodes({code}, {nodes})"

    def _value(self, part: Name | Column) -> str:
        known, block = (
            (self.known, self.block) if self._changes(part) else (self.c.known, self.c.block)
        )
        if part not in known:
            if isinstance(part, Column):
                known[part] = block.assign(block.fresh("column"), self.c.code(part))
            elif part not in self.definitions:
                known[part] = self._fixed(part)
            elif isinstance(right := self.definitions[part].right, Distinct):
                known[part] = self._distinct(right)
            else:
                labels = (f"{self.slots.labels[s]!a}" for s in part.states)
                code = self.code(right, "edge" if part.axes[1:2] == ("node",) else "node")
                meaning = self.definitions[part].meaning.format(*labels)
                known[part] = block.assign(self.c.identifier(part), code, meaning)
        return known[part]

    def _fixed(self, name: Name) -> str:
        kind = int(name.marks[0]) - 1 if name.marks else 0
        tie, weight = f"ties[{kind}]", f"weights[{kind}]"
        summed = "np.bincount(c.tail.ravel(), ({}).ravel(), len(c.g))"
        code = {
            on.TIE: tie,
            on.WEIGHT: weight,
            on.DEGREE: summed.format(tie),
            on.STRENGTH: summed.format(f"{tie}*{weight}"),
        }.get(name.stem)
        return "c.g" if code is None else self.c.tables.assign(self.c.identifier(name), code)

    def _sum(self, expr: sp.Expr) -> str:
        inside, indices = expr.args[0], (Z,) if isinstance(expr, OverZ) else tuple(expr.args[1])
        place = "edge" if FAR in (*indices, *inside.free_symbols) else "node"
        code = self.code(inside, place)
        if NODE in indices:
            return (
                f"xp.sum({code} + xp.zeros(c.tail.shape))" if FAR in indices else f"xp.sum({code})"
            )
        if indices == (FAR,):
            return f"over_neighbors(c, {code})"
        if indices == (Z,):
            code = f"({code})*{_along(f'{self._quadrature()}[1]', Z, place)}"
        return f"over_cases({code}, {-_axis(indices[0], place)}, {1 + (place == 'edge')})"

    def _partial_sums(self, expr: sp.Expr) -> str:
        """The name of the tables that tell apart all that `expr` can."""
        counts = on.counts_in(expr)
        forms = sorted({tuple(map(float, form)) for form in forms_read(expr, counts)})
        key = "sums", tuple(counts), tuple(forms)
        if key not in self.c.known:
            self.c.known[key] = name = f"c.{self.c.tables.fresh('sums')}"
            added = ", ".join(f"[{', '.join(self._added(count))}]" for count in counts)
            matrix = f"np.reshape({[*map(list, forms)]}, ({len(forms)}, {len(counts)})).T"
            parts = ", ".join(f"{name}_{x}" for x in ("steps", "last", "node", "counts", "spare"))
            code = f"partial_sums(c, [{added}], {matrix}, {MOST_SUMS})"
            self.c.tables.assign(parts.removeprefix("c."), code)
            self.c.known |= {(name, x): f"{name}_counts[{i}]" for i, x in enumerate(counts)}
        return self.c.known[key]

    def _added(self, count: Name) -> list[str]:
        """By a neighbour in each state."""
        slot = count.states[0] - self.slots.mark(0)
        kind = self.slots.kind(slot)
        code = f"ties[{kind}]" + f"*weights[{kind}]" * (count.stem == on.SUMMED_WEIGHT)
        return [code if r == self.slots.state(slot) else "0" for r in range(len(self.slots.states))]

    def _convolved(self, expr: Convolved) -> str:
        value, chances, r, q, marked = expr.args
        block = self.block if self._changes(value) else self.c.block
        if (key := (value, chances, q, marked)) not in self.known:
            sums = self._partial_sums(value)
            known = self.known if self._changes(value) else self.c.known
            if ("values", value) not in known:
                code = f"xp.asarray({self.code(value, sums)}, float) + xp.zeros({sums}_last.shape)"
                known["values", value] = block.assign(block.fresh("values"), code)
            given = [f"({sums}_steps, {sums}_last, {sums}_spare)", known["values", value]]
            given.append(f"[{', '.join(self.code(x, 'edge') for x in chances)}]")
            more = [str(q), self.code(marked, "edge")] * bool(q >= 0)
            call = f"{'marked' if more else 'convolved'}(c, {', '.join(given + more)})"
            self.known[key] = self.block.assign(self.block.fresh("means"), call)
        return self.known[key] + (f"[{r}]" if q >= 0 else "[0]" if r < 0 else f"[1][{r}]")

    def _distinct(self, expr: Distinct) -> str:
        things, position, _ = expr.args
        if ("cases", things) not in self.c.known:
            if on.counts_in(things):
                sums = self._partial_sums(things)
                codes = [self.c.known[sums, count] for count in things]
            else:
                codes = [self._in_numpy(entry) for entry in things]
            name, code = self.c.tables.fresh("cases"), f"cases_of({', '.join(codes)})"
            self.c.known["cases", things] = self.c.tables.assign(name, code)
        return f"{self.c.known['cases', things]}[{position}]"

    def _in_numpy(self, entry: At) -> str:
        code = self._value(entry.name)
        return f"{code}[c.head]" if entry.indices == (FAR,) else self._entry(entry, "edge")

    def _quadrature(self) -> str:
        known, block = (
            (self.known, self.block) if self._changes(Z) else (self.c.known, self.c.block)
        )
        if "quadrature" not in known:
            weights = (
                self.code(x, self._partial_sums(x) if on.counts_in(x) else None)
                for x in self.derivation.weights
            )
            most = self.c.tables.assign("kmax", "np.bincount(c.tail.ravel()).max(initial=0)")
            code = f"quadrature([{', '.join(weights)}], {most} + 1, {self.c.points()})"
            known["quadrature"] = block.assign("z", code, "the nodes in z, and their weights")
        return known["quadrature"]


def is_alike_at_both_ends(unknown: Name) -> bool:
    return len(unknown.axes) == 2 and len({*unknown.counted.states}) == 1


def shape_of(unknown: Name) -> str:
    if len(unknown.axes) == 1:
        return "c.g.shape"
    return "c.tail.shape" + "[1:]" * is_alike_at_both_ends(unknown)


def _axis(index: sp.Symbol, place: Place) -> int:
    """Counted from the end, from 1."""
    return len(BATCHES) - BATCHES.index(index) + 1 + (place == "edge")


def _along(code: str, index: sp.Symbol, place: Place) -> str:
    return f"{code}[:{', None' * (_axis(index, place) - 1)}]"
