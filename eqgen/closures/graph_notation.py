"""The notation of equations on one graph, whose indices are its nodes.

An array over i and j has an entry for each pair of neighbours, as i sees the pair.
"""

from typing import Literal

import sympy as sp

from eqgen.closures.notation import At, Axis, Name, Node, Total, Z
from eqgen.declare.events import Local


class Index(Local):
    __slots__ = ()


NODE, FAR = Index("i"), Index("j")
# Where a rate reads two things inseparably, a sum runs over all the values that one of them takes:
# the counts at one end, or what is fixed on an edge.
OF_COUNTS, OF_EDGES = Index("u"), Index("v")
BATCHES = (Z, OF_COUNTS, OF_EDGES)

# What the graph fixes. All but the group are of one kind of edge.
DEGREE, STRENGTH, GROUP, TIE, WEIGHT = "k", "str", "g", "a", "w"
# What depends on the neighbours' states: their number in a slot, and the weight of those edges.
NUMBER, SUMMED_WEIGHT = "n", "nw"


def fixed(stem: str, kind: str = "") -> sp.Expr:
    """At i, or on the edge from i to j. `kind` is a number from 1, if there are several."""
    indices = (NODE, FAR) if stem in (TIE, WEIGHT) else (NODE,)
    axes: tuple[Axis, ...] = ("node", "node") if FAR in indices else ("node",)
    return Name(stem, *[kind] * bool(kind), axes=axes).at(*indices)


def is_count(symbol: sp.Basic) -> bool:
    return isinstance(symbol, Name) and symbol.stem in (NUMBER, SUMMED_WEIGHT)


def counts_in(expr: sp.Basic) -> list[Name]:
    return sorted(filter(is_count, expr.free_symbols), key=str)


def indices_of(expr: sp.Basic) -> tuple[sp.Symbol, ...]:
    free = expr.free_symbols
    return tuple(index for index in (NODE, FAR, *BATCHES) if index in free)


def axes_for(indices: tuple[sp.Symbol, ...]) -> tuple[Literal["node", "case"], ...]:
    return tuple("case" if index in BATCHES else "node" for index in indices)


def over(expr: sp.Expr, *indices: sp.Symbol) -> sp.Expr:
    """The sum over all nodes, a node's neighbours, all ordered edges, or all cases."""
    outside, inside = sp.sympify(expr).as_independent(*indices, as_Add=False)
    return outside * Total(inside, sp.Tuple(*indices))


def on_edges(expr: sp.Basic) -> list[At]:
    """The entries in it that differ among a node's edges."""
    return sorted((entry for entry in expr.atoms(At) if FAR in entry.indices), key=str)


class Same(Node):
    """Same(a, b): 1 if the two are exactly equal, else 0."""


class Distinct(Node):
    """Distinct(things, position, index): one of these, in each combination that they take."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return {self.args[2]}


class Convolved(Node):
    """Convolved(f, chances, r, q, marked): f of i's counts, summed over its neighbours' states.

    Each neighbour gives a factor: the one of `chances` for its state. If r is a state, and not -1,
    then j is held in that and gives none. If q is, the sum also runs over one more neighbour, which
    is in q and gives the factor `marked`.
    """

    @property
    def free_symbols(self) -> set[sp.Basic]:
        free = {x for arg in self.args for x in arg.free_symbols if not is_count(x)}
        return free - {FAR} if self.args[2] < 0 else free


class InGroups(Node):
    """InGroups(expr): its sum over the nodes of each group."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols - {NODE}
