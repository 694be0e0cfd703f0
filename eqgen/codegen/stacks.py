"""The equations of a large model, with like operations done at once on stacks of their operands.

Written out, each product is an operation for JAX to trace and XLA to compile. Here the code has one
line for each kind of operation at each depth, and the size of the model is in tables of rows.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp
from sympy.core.function import Application

from eqgen.closures.notation import (
    At,
    Degree,
    Derivation,
    Expected,
    Far,
    Mean,
    Mirrored,
    Name,
    Total,
    substituted,
)
from eqgen.codegen.constants import Constants
from eqgen.codegen.function import Function
from eqgen.codegen.printer import ASSOCIATIVE, template
from eqgen.declare.functions import evaluable
from eqgen.declare.switches import Switch
from eqgen.declare.symbols import ByGroup
from eqgen.declare.tables import Place, Schedule
from eqgen.declare.wide import folded

# What is no template: a number, an entry that `Function` writes out, an unknown, and a long sum.
_NUMBER, _WRITTEN, _UNKNOWN, _SUM = "number", "written", "unknown", "sum"
_AXES = {(): "", ("degree",): "k", ("class",): "n", ("group",): "h"}
_ORDINARY = (sp.Add, sp.Mul, sp.Pow, sp.Rel, Application)
_FEW = 3  # so many terms or factors go into one template
# Operations. With more, stacks compile sooner. Those of long arrays then run half as fast.
_MOST_WRITTEN_OUT = {(): 700, ("degree",): 3000, ("class",): 2000}


class _Kind(NamedTuple):
    changes: bool  # during a solve
    axis: str  # "", "k", "n" or "h"


@dataclass(frozen=True, eq=False)
class Node:
    """One number, or one array over the degrees or the classes. It becomes a row of a stack."""

    operation: str
    operands: tuple["Node", ...]
    kind: _Kind
    depth: int = 0
    code: str = ""  # if it has no operands


def stack_of(name: Name) -> str:
    return "Z" if name.counted.what == "size" else "P" if name.axes == ("group",) else "Y"


def can_stack(derivation: Derivation) -> bool:
    shapes = {name.axes for name in derivation.unknowns if stack_of(name) == "Y"}
    return len(shapes) == 1 and shapes <= _AXES.keys()


def is_stacked(derivation: Derivation) -> bool:
    axes = ("class",) if derivation.has_classes else derivation.unknowns[0].axes
    return can_stack(derivation) and derivation.operations > _MOST_WRITTEN_OUT[axes]


def runs_of(unknowns: Sequence[Name]) -> list[tuple[str, slice]]:
    """Each stack of a state: the axis of its rows, and which unknowns they are."""
    runs, first = [], 0
    for (axes, _), run in itertools.groupby((name.axes, stack_of(name)) for name in unknowns):
        runs.append((_AXES[axes], slice(first, first := first + len([*run]))))
    return runs


class Stacks:
    """The body of one function of the stack `Y` of the unknowns, `P` of those by group, and `Z`
    of the population's size.

    What has two indices, or a sum of its own kind, is left to `Function`.
    """

    def __init__(self, derivation: Derivation, constants: Constants) -> None:
        self.c, self._function = constants, Function(derivation, constants)
        self._nodes: dict[object, Node] = {}
        self._rows: dict[Node, tuple[str, int]] = {}
        self._heights = Counter[str]()
        self._lines: list[str] = []
        for name in derivation.unknowns:
            stack = stack_of(name)
            self._nodes[name] = node = Node(_UNKNOWN, (), _Kind(True, _AXES[name.axes]))
            row, self._heights[stack] = self._heights[stack], self._heights[stack] + 1
            self._rows[node], self._function.known[name] = (stack, row), f"{stack}[{row}]"

    # From expressions to nodes

    def node(self, expr: sp.Expr) -> Node:
        return self._node(evaluable(expr))

    def _node(self, expr: sp.Basic) -> Node:
        if expr not in self._nodes:
            self._nodes[expr] = self._new_node(expr)
        return self._nodes[expr]

    def _new_node(self, expr: sp.Basic) -> Node:
        if expr.is_Number:
            return Node(_NUMBER, (), _Kind(False, ""), code=repr(float(expr)))
        if isinstance(expr, Name):
            return self.node(self._function.definitions[expr].right)
        if isinstance(expr, At | Mean | Total):
            return self._of_notation(expr) or self._written(expr)
        if isinstance(expr, Far | Mirrored):
            code = "far({}[:, 0]).T" if isinstance(expr, Far) else "far({})[:, :, own_group()].T"
            code = f"gathered(c, {code})" if self._function.taps_groups else code
            inside = self._node(expr.args[0])
            return (
                self.apply(code, inside, axis="h") if inside.kind.changes else self._written(expr)
            )
        is_whole = not expr.args or isinstance(expr, Schedule | Place | ByGroup)
        if is_whole or not isinstance(expr, _ORDINARY):
            return self._written(expr)
        if isinstance(expr, sp.Piecewise):
            *cases, (last, _) = expr.args
            pairs = [(self._node(when), self._node(value)) for value, when in cases]
            if not pairs:
                return self._node(last)
            return self.apply("xp.where({}, {}, {})", *folded(self._first, pairs), self._node(last))
        if expr.is_Pow and expr.exp.is_Rational:  # as a float, it would refuse a negative base
            return self.apply(template(sp.Pow, 1, expr.exp), self._node(expr.base))
        operands = [*map(self._node, expr.args)]
        if isinstance(expr, Switch):
            return self.apply("held_or(held, {1}.astype(int), {0})", *operands)
        if expr.is_Add:
            return self.sum(operands)
        if expr.is_Mul:
            return self._joined("*", operands)
        if function := ASSOCIATIVE.get(expr.func.__name__):
            join = functools.partial(self.apply, function + "({}, {})")
            return folded(join, sorted(operands, key=lambda node: node.kind))
        return self.apply(template(expr.func, len(operands)), *operands)

    def _first(self, one: tuple[Node, Node], other: tuple[Node, Node]) -> tuple[Node, Node]:
        """Two cases as one: whether either holds, and the value if so."""
        value = self.apply("xp.where({}, {}, {})", *one, other[1])
        return self.apply("xp.logical_or({}, {})", one[0], other[0]), value

    def _of_notation(self, expr: sp.Basic) -> Node | None:
        if isinstance(expr, At):
            return self._entry(expr)
        if isinstance(expr, Mean):
            parts = *map(self._node, expr.args[:2]), *self._span(expr.args[2])
            return self.apply("within(ratio({}, {}), ({}, {}))", *parts)
        if self._function.axes(expr) or len(self._function.axes(expr.args[0])) != 1:
            return None
        inside = self._node(substituted(expr.args[0], self.c.m, self.c.n))
        code = "gathered(c, {}.sum(1))" if inside.kind.changes else "{}.sum(1)"
        return self.apply(code, inside, axis="")

    def _span(self, expr: sp.Expr) -> list[Node]:
        """As `Function.span`, which knows the range of what is made of other means."""
        function = self._function
        if (
            len(function.axes(expr)) > 1
            or function.changes(expr)
            and expr.has(At, Mean, Expected, Far)
        ):
            span = function.span(expr)
            kind = _Kind(not span.startswith("c."), "")
            return [self._leaf(f"{span}[{end}]", kind) for end in (0, 1)]
        node = self._node(substituted(expr, self.c.m, self.c.n))
        rows = "{}" if node.kind.axis else "{}[:, None]"
        return [self.apply(f"{rows}.{end}(1, initial=0)", node, axis="") for end in ("min", "max")]

    def _entry(self, entry: At) -> Node | None:
        if entry.name.axes not in _AXES:
            return None
        (index,), array = entry.indices, self._node(entry.name)
        if entry.name.axes == ("class",):
            shift = tuple(int(count.as_coeff_Add()[0]) for count in index)
            table = any(shift) and self.c.shift(shift)
        elif entry.name.axes == ("group",):
            table = None
        elif index.has(Degree):
            table = self.c.degree_shift(index)
        else:
            return self.apply(f"{{}}[:, {self.c.degree_of_class()}]", array, axis="n")
        return self.apply(f"at({{}}, {table}, axis=1)", array) if table else array

    def _written(self, expr: sp.Basic) -> Node:
        function = self._function
        return self._leaf(function.code(expr), _Kind(function.changes(expr), function.axes(expr)))

    def _leaf(self, code: str, kind: _Kind) -> Node:
        return self._nodes.setdefault(code, Node(_WRITTEN, (), kind, code=code))

    def apply(self, operation: str, *operands: Node, axis: str | None = None) -> Node:
        """`operation` is code with a place for each operand's stack."""
        if (operation, operands) not in self._nodes:
            axis = max(node.kind.axis for node in operands) if axis is None else axis
            kind = _Kind(any(node.kind.changes for node in operands), axis)
            # Constants are ready before a solve begins.
            depth = 1 + max(x.depth for x in operands if x.kind.changes == kind.changes)
            self._nodes[operation, operands] = Node(operation, operands, kind, depth)
        return self._nodes[operation, operands]

    def sum(self, terms: Sequence[Node]) -> Node:
        return self._joined(" + ", terms) if terms else self._node(sp.S.Zero)

    def _joined(self, sign: str, operands: Sequence[Node]) -> Node:
        """A sum or a product. Its constants are joined first, and so are its plain numbers."""
        groups = defaultdict[_Kind, list[Node]](list)
        for node in sorted(operands, key=lambda node: node.kind):
            groups[node.kind].append(node)
        *lesser, parts = groups.values()
        if len(parts) > _FEW and sign == "*":
            parts = [folded(functools.partial(self.apply, "{}*{}"), parts)]
        elif len(parts) > _FEW:
            parts = [self.apply(_SUM, *parts)]
        parts = [*(self._joined(sign, group) for group in lesser), *parts]
        return self.apply(sign.join(["{}"] * len(parts)), *parts) if parts[1:] else parts[0]

    # From nodes to code

    def stack(self, nodes: Iterable[Node], axis: str = "") -> str:
        """Code for a stack of these. What it reads is in `take_lines`, or among the constants."""
        nodes = [node if node.kind.axis == axis else self._spread(node, axis) for node in nodes]
        batches = defaultdict[tuple, list[Node]](list)
        for node in self._missing(nodes):
            kinds = tuple(operand.kind for operand in node.operands)
            shape = (len(kinds) - 1).bit_length() if node.operation == _SUM else kinds
            batches[node.kind.changes, node.depth, node.kind, node.operation, shape].append(node)
        self._lines += self._function.block.take_lines()
        for key in sorted(batches, key=lambda key: key[:2]):
            self._assign(batches[key])
        return self._picked([nodes], flat=True) if nodes else "xp.zeros(0)"

    def take_lines(self) -> list[str]:
        lines, self._lines = self._lines, []
        return lines

    def largest(self, node: Node) -> Node:
        return self.apply("xp.abs({})" + ".max(1)" * bool(node.kind.axis), node, axis="")

    def _spread(self, node: Node, axis: str) -> Node:
        if axis == "h":
            index = self._leaf(self.c.groups_of_nodes(), _Kind(False, "h"))
        else:
            index = self._node((self.c.k if axis == "k" else self.c.n)[0])
        return self.apply("{} + 0*{}", node, index)

    def _missing(self, nodes: Sequence[Node]) -> Iterable[Node]:
        found, waiting = dict[Node, None](), [*reversed(nodes)]
        while waiting:
            if (node := waiting.pop()) not in found and node not in self._rows:
                found[node] = None
                waiting += reversed(node.operands)
        return found

    def _assign(self, batch: list[Node]) -> None:
        first = batch[0]
        if first.operation == _NUMBER:
            numbers = f"np.array([{', '.join(node.code for node in batch)}])"
            name = self.c.tables.assign(self.c.tables.fresh("numbers"), numbers)
        elif first.kind.changes:
            name = self._function.block.fresh("rows")
            self._lines.append(f"{name} = {self._code(batch)}")
        else:
            name = self.c.block.assign(self.c.block.fresh("rows"), self._code(batch))
        self._heights[name] = len(batch)
        self._rows |= {node: (name, row) for row, node in enumerate(batch)}

    def _code(self, batch: list[Node]) -> str:
        first = batch[0]
        if first.operation == _WRITTEN:
            return f"xp.array([{', '.join(node.code for node in batch)}], float)"
        if first.operation == _SUM:
            return self._picked([node.operands for node in batch], flat=False) + ".sum(1)"
        return first.operation.format(
            *(
                self._picked([column], flat=True)
                + "[:, None]" * bool(first.kind.axis and not column[0].kind.axis)
                for column in zip(*(node.operands for node in batch), strict=True)
            )
        )

    def _picked(self, groups: Sequence[Sequence[Node]], flat: bool) -> str:
        """The rows of one group if `flat`. Else those of each, filled up with zeros."""
        rows = [[self._rows[node] for node in group] for group in groups]
        firsts, height = dict[str, int](), 0
        for stack in dict.fromkeys(stack for group in rows for stack, _ in group):
            firsts[stack], height = height, height + self._heights[stack]
        places = [[firsts[stack] + row for stack, row in group] for group in rows]
        first, width = places[0][0], max(map(len, places))
        if flat and len(firsts) == 1 and places[0] == [*range(first, first + width)]:
            return next(iter(firsts)) + f"[{first}:{first + width}]" * (width < height)
        table = places[0] if flat else [row + [height] * (width - len(row)) for row in places]
        zeros = ", zeros=True" * any(len(row) < width for row in places)
        return f"picked([{', '.join(firsts)}], {self.c.places(table)}{zeros})"
