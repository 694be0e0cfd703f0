"""The indexed sympy expressions that closures are written in.

A class is a state with a tuple of neighbour counts. An equation is written once for symbolic
counts, `n` for the node in question and `m` for the node across an edge, so its size does not
depend on kmax.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import sympy as sp

from eqgen.closures.terms import Term
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Count, counts
from eqgen.declare.switches import Level, unswitched
from eqgen.slots import Slots

Counts = tuple[sp.Expr, ...]
Axis = Literal["degree", "class", "z", "monomial", "group", "node", "case", "clique", "outside"]
# A part of a sub- or superscript: a state or a slot by its place among the labels, or literal text.
Mark = int | str


class Degree(Count):
    """The index of what is stored by degree. There is one for each layer."""

    __slots__ = ()


DEGREE = Degree("degree", nonnegative=True)
LEAST_SIZE = sp.Rational(1, 10**9)  # that births are divided by. See `turnover`.
# The variable in 1/x = ∫ exp(-z x) dz, which turns a draw by weight into a product.
Z = Count("z", nonnegative=True)


@functools.cache
def degrees_of(slots: Slots) -> tuple[sp.Symbol, ...]:
    return (DEGREE, *(Degree(f"degree{l}", nonnegative=True) for l in range(1, len(slots.widths))))


class Counted(NamedTuple):
    """What an unknown counts, per node of the network. Starts, sums and seeds follow from it.

    nodes: those in one state.
    edges: those between two states, each counted once.
    ends: the ordered edges from the first state to the second, so an edge within a state has two.
    covariances: over those ends, between the monomials of the two nodes' neighbour counts.
    mixing: such ends once more. They serve only to tell the groups of a node's neighbours.
    cliques: those with each composition, which is a count of members for each slot of one kind.
    mean degree: of no state. Only births and deaths change it.
    size: the living nodes, per node of the start. All others are per living node.

    In a model with groups, each group has its own copy of every unknown that is not by node. The
    index "group" is that of the node across the edge.
    """

    what: Literal[
        "nodes", "edges", "ends", "covariances", "mixing", "cliques", "mean degree", "size"
    ]
    states: tuple[int, ...] = ()
    by: tuple[Axis, ...] = ()  # the first index is of the first state's node, and so on
    kind: int = 0  # of the edges, as the first state's node sees them


class Name(sp.Symbol):
    """An unknown or a named quantity. With axes it is an array, and is read as `name[n]`."""

    __slots__ = ("stem", "marks", "axes", "rule", "_counted")
    stem: str
    marks: tuple[Mark, ...]
    axes: tuple[Axis, ...]
    rule: int | None
    _counted: Counted | None

    def __new__(
        cls,
        stem: str,
        *marks: Mark,
        axes: tuple[Axis, ...] = (),
        rule: int | None = None,
        counted: Counted | None = None,
    ) -> "Name":
        # sympy's cache swaps symbols of equal text, and one closure defines what another counts.
        text = f"{stem}{marks}{axes}{rule}{counted or ''}"
        self = sp.Symbol.__xnew__(cls, text, real=True)
        self.stem, self.marks, self.axes, self.rule = stem, marks, axes, rule
        self._counted = counted
        return self

    @property
    def counted(self) -> Counted:
        assert self._counted, f"{self} is no unknown"
        return self._counted

    @property
    def is_unknown(self) -> bool:
        return self._counted is not None

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(mark for mark in self.marks if isinstance(mark, int))

    @property
    def is_moment(self) -> bool:
        """Whether it is a matrix over the monomials of an edge's two ends."""
        return self._counted is not None and self._counted.what == "covariances"

    def at(self, *indices: Counts | sp.Expr) -> sp.Expr:
        return At(self, *(sp.Tuple(*i) if isinstance(i, tuple) else i for i in indices))


@functools.cache
def counting(stem: str, counted: Counted, *marks: Mark) -> Name:
    """The unknown that counts this. It is marked with its states, unless others are given."""
    return Name(stem, *marks or counted.states, axes=counted.by, counted=counted)


class Node(sp.Expr):
    is_commutative = True
    is_real = True
    is_number = False


class At(Node):
    """An array's entry. Counts may be shifted by whole numbers; off the grid the entry is 0."""

    @property
    def name(self) -> Name:
        return self.args[0]

    @property
    def indices(self) -> tuple[Any, ...]:
        return self.args[1:]


class Total(Node):
    """Total(expr, counts): the sum over all values of one end's counts, of the degrees, or of
    the neighbour's group."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols - set(self.args[1])


class TotalOfDegree(Node):
    """TotalOfDegree(expr, counts): the sum over the counts that add up to DEGREE."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols - set(self.args[1]) | {DEGREE}


class Expected(Node):
    """Expected(expr, counts, chances): the mean over some of the counts of DEGREE draws.

    Each layer has the chances of its counts, and then that of all its other slots.
    """

    def widths(self, slots: Slots) -> tuple[int, ...]:
        """The number of chances in each layer."""
        n = counts("me", len(slots))
        return tuple(1 + sum(n[c] in self.args[1] for c in layer) for layer in slots.by_layer)

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return (self.args[0].free_symbols - set(self.args[1])) | self.args[2].free_symbols


class Far(Node):
    """Far(expr, h): its value in the neighbour's group h. All else is of a node's own group."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols - {MY_GROUP} | {OTHER_GROUP}


class Mirrored(Node):
    """Mirrored(expr, g): a value by the neighbour's group, with that and g exchanged."""


class OverZ(Node):
    """OverZ(expr): the integral over Z from 0 to infinity."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols - {Z}


class Powers(Node):
    """Powers(bases, counts): the product of each base to the power of its count."""


class Mean(Node):
    """Mean(total, weights, value): the quotient of the first two, a weighted mean of `value`.

    Once the weights have died out, what is left of them is the solver's error, of either sign.
    Their quotient is then kept near the range of `value`, which a true mean never leaves.
    """

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[0].free_symbols | self.args[1].free_symbols


class BelowKmax(Node):
    """BelowKmax(degree): 1 if a node of this degree can gain an edge, else 0."""


class OfLinks(Node):
    """OfLinks(degree, chances): the chance that a newborn has it. Any higher is put at kmax."""


class Gathered(Node):
    """Gathered(number): the same number, marked as one that all classes read."""


class Multinomial(Node):
    """Multinomial(counts, probabilities): the chance of these counts, given their sum."""


class Centred(Node):
    """Centred(weight, counts): the vector of the counts' monomials of degree 1 and 2, less their
    mean under that weight. As an expression it has no index for its entries, nor has a matrix."""


class Projection(Node):
    """Projection(expr, left, right): the sum over all counts of expr × left × rightᵀ.

    Each side is a sum of entries of one array that is `Centred`.
    """

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return {x for arg in self.args for x in arg.free_symbols if not isinstance(x, Count)}


class Whitened(Node):
    """Whitened(G, V, G', Ψ, Ψ'): G⁻¹ V G'⁻¹, where the Gs are the spreads of the vectors Ψ."""


class Coupling(Node):
    """Coupling(E, Ψ, A, Ψ'): 1 / E + Ψᵀ A Ψ', where E is the sum of either end's weights."""


class Transposed(Node):
    pass


class Across(Node):
    """Across(expr, counts, weight): a `Total` over the far end that is a rate of the near one.

    A polynomial goes astray in a tail. So the rate is cut off there, and scaled to keep its mean
    under the weight.
    """

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return set().union(*(arg.free_symbols for arg in self.args)) - set(self.args[1])


class CutOff(Across):
    """What that guard adds to the rate."""


class Guard(Node):
    """Guard(term): a term that is 0 unless another guard acts."""


def total(expr: sp.Expr, over: Counts) -> sp.Expr:
    outside, inside = sp.sympify(expr).as_independent(*over, as_Add=False)
    return outside * Total(inside, sp.Tuple(*over))


def over_groups(expr: sp.Expr) -> sp.Expr:
    return total(expr, (OTHER_GROUP,))


def total_of_degree(expr: sp.Expr, over: Counts) -> sp.Expr:
    outside, inside = sp.sympify(expr).as_independent(*over, as_Add=False)
    return outside * TotalOfDegree(inside, sp.Tuple(*over))


def moved(n: Counts, lose: int | None = None, gain: int | None = None) -> Counts:
    """The counts after losing a neighbour in one state and gaining one in another."""
    return tuple(count - (i == lose) * 1 + (i == gain) * 1 for i, count in enumerate(n))


def substituted(expr: sp.Expr, old: Sequence[sp.Expr], new: Sequence[sp.Expr]) -> sp.Expr:
    return sp.sympify(expr).xreplace(dict(zip(old, new, strict=True)))


def name_of(left: sp.Expr) -> Name:
    return left.name if isinstance(left, At) else left


@dataclass(frozen=True)
class Equation:
    """`left`, or its time derivative, as a sum. The summands are kept apart for printing."""

    left: sp.Expr
    terms: tuple[sp.Expr, ...]
    meaning: str = ""  # a template: {0}, {1} are the states in the name's marks

    @property
    def name(self) -> Name:
        return name_of(self.left)

    @property
    def right(self) -> sp.Expr:
        return sp.Add(*self.terms)


def _plain(term: sp.Expr) -> sp.Expr:
    """Without the guards against the solver's error, which alone makes a density negative."""
    term = term.replace(Mean, lambda above, below, _: Mean(above, below, sp.S.One))
    floors = (x for x in term.atoms(sp.Max) if x.args[0] == LEAST_SIZE)
    term = term.xreplace({x: sp.Max(*x.args[1:]) for x in floors})
    term = term.replace(Gathered, lambda number: number)
    term = term.replace(Across, lambda expr, over, _: total(expr, over))
    sizes = {size: size.args[0] for size in term.atoms(sp.Abs) if isinstance(size.args[0], At)}
    return unswitched(term.xreplace(sizes))


@dataclass(frozen=True)
class Derivation:
    """A closed system of equations, and what can be read from its state.

    `nodes`, `edges`, `ends`, `by_kind`, `by_degree` and `at_kmax` are linear in the unknowns and
    hold no parameter: the solver reads slopes and derivatives with them too. With groups, they and
    the fluxes are each group's part.
    """

    slots: Slots
    terms: tuple[Term, ...]  # each event's flux and jump
    derivatives: tuple[Equation, ...]  # the sums of the terms' contributions
    definitions: tuple[Equation, ...]  # each uses only unknowns and earlier definitions
    nodes: tuple[sp.Expr, ...]  # the share of each state
    edges: tuple[sp.Expr, ...]  # edges per node, of each type
    ends: tuple[sp.Expr, ...]  # ordered edges per node, from each state to each; or none
    # Edges per node, of each type in each declared kind. Any size follows, or on a graph each
    # group's nodes.
    by_kind: tuple[sp.Expr, ...]
    by_degree: tuple[sp.Expr, ...]  # the share of each state at DEGREE
    at_kmax: sp.Expr  # the share of nodes that can gain no edge
    activity: sp.Expr  # changes of state per node and time
    # Each rule's events per node and time. A state is not steady until they balance the smallest.
    fluxes: tuple[sp.Expr, ...]
    leak: sp.Expr  # edges lost per node and time, since they were rewired to a node at kmax
    # For each unknown, the rates of the processes that empty it. They bound the stiffness.
    losses: tuple[tuple[sp.Expr, ...], ...]
    caveats: tuple[str, ...]  # what the closure misses in these rules
    switches: tuple[Level, ...] = ()  # of each Switch, by its number
    breakpoints: tuple[Level, ...] = ()  # the times that a solver must not step over
    unmarked: str = ""  # a rule that jumps at a moment which differs from node to node
    weights: tuple[sp.Expr, ...] = ()  # of all draws that are integrals over Z
    flows: int = 0  # how many of the last fluxes are to be integrated
    size: sp.Expr = sp.S.One  # of the whole population

    @property
    def states(self) -> tuple[str, ...]:
        return self.slots.states

    def for_reading(self) -> "Derivation":
        """Without what only a solver needs."""

        def plain(equations: Iterable[Equation]) -> tuple[Equation, ...]:
            return tuple(
                replace(e, terms=tuple(_plain(term) for term in e.terms if not term.has(Guard)))
                for e in equations
            )

        return replace(
            self, derivatives=plain(self.derivatives), definitions=plain(self.definitions)
        )

    @functools.cached_property
    def unknowns(self) -> tuple[Name, ...]:
        return tuple(equation.name for equation in self.derivatives)

    @property
    def is_on_graph(self) -> bool:
        return "node" in self.unknowns[0].axes

    @functools.cached_property
    def has_classes(self) -> bool:
        names = (equation.name for equation in (*self.derivatives, *self.definitions))
        return any("class" in name.axes for name in names)

    @functools.cached_property
    def sums(self) -> frozenset[sp.Expr]:
        kinds = Total, Expected, Across
        return frozenset(x for e in self.definitions for x in e.right.atoms(*kinds))

    @functools.cached_property
    def operations(self) -> int:
        """About how many the equations take, with each shared part counted once."""
        waiting = [term for e in (*self.derivatives, *self.definitions) for term in e.terms]
        count, seen = len(waiting), set[sp.Basic]()
        while waiting:
            if (part := waiting.pop()).args and part not in seen and not isinstance(part, At):
                seen.add(part)
                waiting += part.args
                # A function or a comparison has a few of its own inside.
                count += len(part.args) + (-1 if part.is_Add or part.is_Mul else 3)
        return count

    def definitions_for(self, expressions: Iterable[sp.Expr]) -> list[Equation]:
        """The definitions that these expressions need, in order."""
        wanted = {name for expr in expressions for name in expr.atoms(Name)}
        needed = []
        for definition in reversed(self.definitions):
            if definition.name in wanted:
                wanted |= definition.right.atoms(Name)
                needed.append(definition)
        return needed[::-1]
