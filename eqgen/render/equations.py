"""A set of equations, laid out for a terminal, a paper or a notebook."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from eqgen.checks import check_whole
from eqgen.closures.clique_notation import Convolution
from eqgen.closures.graph_notation import Convolved
from eqgen.closures.notation import (
    At,
    BelowKmax,
    Centred,
    Counted,
    Derivation,
    Equation,
    Mean,
    Name,
    OfLinks,
)
from eqgen.declare.events import counts
from eqgen.declare.model import Model
from eqgen.declare.symbols import Ratio, fermi
from eqgen.errors import EqgenError, unknown
from eqgen.render.printers import Latex, Text

_TEXT_WIDTH = 90
_LATEX_WIDTH = 70  # in characters of the same terms as text
# What no equation defines: as text, as LaTeX, and in words.
_COVARIANCE_LEGEND = (
    ("Phi", r"\Phi", "the vector of the neighbour counts by state, their squares and products"),
    ("V", "V", "the edge ends per node, times the covariance of that vector at the two ends"),
    ("V at t = 0", "V(0)", "0 if states are drawn at random"),
    ("G^-1", "G^{-1}", "a pseudo-inverse. The solver's guards are left out"),
)
_GRAPH_LEGEND = (
    ("L", "L", "for two neighbours at once, with i in the first state and j in the second"),
    ("k", "k", "the degree"),
    ("str", r"\mathrm{str}", "the strength"),
    ("g", "g", "the number of the group, from 0"),
    ("a", "a", "1 if an edge of that kind leads from i to j, else 0"),
    ("w", "w", "the weight of the edge"),
    ("n", "n", "the number of the neighbours of i in a state"),
    ("nw", r"\mathrm{nw}", "the summed weight of its edges to them"),
    (
        "conv",
        r"\mathrm{conv}",
        "a sum over the states of all neighbours, each with the chance that follows. One is held "
        "in a state after j, and one more runs over those in the last state, with that factor",
    ),
)
_TURNOVER_LEGEND = (
    ("size", r"\mathrm{size}", "the living nodes over the start's. All else is per living node"),
    ("links(k)", r"\mathrm{links}(k)", "the chance that the rule gives a newborn k links"),
)
_CLIQUE_LEGEND = (
    ("Q", "Q", "the number of cliques per node, with members n"),
    ("u", "u", "the neighbours of a node outside the clique in question, and v those of another"),
    ("o", "o", "the members of the clique without the node itself"),
    ("conv", r"\mathrm{conv}", "the chance that k independent draws of o add up to u"),
)


@dataclass(frozen=True, repr=False)
class Equations:
    """Derivatives, and the definitions that they use. Prints as text; a notebook renders it."""

    _derivation: Derivation
    _model: Model
    _title: str

    @property
    def _derivatives(self) -> list[Equation]:
        return [equation for equation in self._derivation.derivatives if equation.terms]

    @property
    def _definitions(self) -> list[Equation]:
        return self._derivation.definitions_for(equation.right for equation in self._derivatives)

    def sympy(self) -> dict[str, sp.Expr]:
        """The right side of each derivative, then of each definition, by its left side as text.

        Parameters are the model's own symbols, and a named number is a Symbol of its printed name.
        """
        text = Text(self._derivation.slots)
        plain = {
            equation.name: sp.Symbol(text.show(equation.name))
            for equation in (*self._derivation.derivatives, *self._definitions)
            if not equation.name.axes
        }
        lefts = [*(text.derivative(e.left) for e in self._derivatives)]
        lefts += [text.show(e.left) for e in self._definitions]
        rights = [equation.right for equation in (*self._derivatives, *self._definitions)]
        return {
            left: right.replace(Mean, _quotient).replace(Ratio, _quotient).xreplace(plain)
            for left, right in zip(lefts, rights, strict=True)
        }

    def text(self) -> str:
        printer, lines = Text(self._derivation.slots), [self._title]
        lines += filter(None, [self._indices(), *_structure(self._derivation)])
        lines += [f"{name} is {words}." for name, _, words in self._legend()]
        for equation in self._derivatives:
            lines += ["", *self._text_lines(printer.derivative(equation.left), equation)]
        if self._definitions:
            lines += ["", "where"]
        for equation in self._definitions:
            rule = f"rule {equation.name.rule}: " * bool(equation.name.rule)
            meaning = equation.meaning.format(
                *(self._derivation.slots.labels[s] for s in equation.name.states)
            )
            first, *rest = self._text_lines(f"  {printer.show(equation.left)}", equation)
            lines += [f"{first:56}  # {rule}{meaning}", *rest]
        if self._uses_fermi():
            lines.append("  fermi(x) = 1/(1 + exp(-x))")
        return "\n".join(lines)

    def latex(self) -> str:
        """An align* environment. It needs the package amsmath."""
        return "\\begin{align*}\n" + self._latex_rows() + "\n\\end{align*}"

    def __repr__(self) -> str:
        return self.text()

    def _repr_latex_(self) -> str:
        return "$$\n\\begin{aligned}\n" + self._latex_rows() + "\n\\end{aligned}\n$$"

    def _indices(self) -> str:
        states, axes = self._model.states, {a for e in self._derivatives for a in e.name.axes}
        if "node" in axes:
            return (
                "i is a node and j a neighbour. Each unknown is a chance over the number of nodes."
            )
        if not axes - {"group"}:
            return ""
        if self._derivation.slots.in_cliques:
            return "n counts a clique's members, k a node's cliques, and e is a unit vector."
        if self._derivation.slots.has_kinds:
            return "n counts a node's neighbours by state and kind, and e is a unit vector."
        if len(states) == 2:
            return f"k is a node's degree, and l its number of {states[1]} neighbours."
        return "n counts a node's neighbours in each state, k is their sum, and e is a unit vector."

    def _legend(self) -> Sequence[tuple[str, str, str]]:
        if self._derivation.is_on_graph:
            used = sp.Tuple(*(e.right for e in (*self._derivatives, *self._definitions)))
            stems = {name.stem for name in used.atoms(Name)}
            stems |= {"conv"} if used.has(Convolved) else set()
            return [entry for entry in _GRAPH_LEGEND if entry[0] in stems]
        if self._derivation.slots.in_cliques:
            convolves = any(e.right.has(Convolution) for e in self._definitions)
            return _CLIQUE_LEGEND[: None if convolves else 1]
        if self._derivation.slots.has_turnover:
            used = sp.Tuple(*(e.right for e in (*self._derivatives, *self._definitions)))
            is_drawn = any(chances.args[1][-1] != 1 for chances in used.atoms(OfLinks))
            return _TURNOVER_LEGEND[: None if is_drawn else 1]
        return _COVARIANCE_LEGEND if any(e.right.has(Centred) for e in self._definitions) else ()

    def _uses_fermi(self) -> bool:
        return any(e.right.has(fermi) for e in (*self._derivatives, *self._definitions))

    def _rows(self, equation: Equation, printer: Text | Latex, width: int) -> Iterator[str]:
        """The terms with their signs, as many to a row as fit."""
        text, row, used = Text(self._derivation.slots), list[str](), 0
        for i, term in enumerate(equation.terms):
            length = len(text.show(term))
            if row and used + length > width:
                yield " ".join(row)
                row, used = [], 0
            signed = printer.signed(term.xreplace(printer.indices))
            row.append(signed if i else printer.joined([signed]))
            used += length
        yield " ".join(row)

    def _text_lines(self, left: str, equation: Equation) -> list[str]:
        first, *rest = self._rows(equation, Text(self._derivation.slots), _TEXT_WIDTH - 25)
        return [f"{left} = {first}", *(" " * (len(left) + 1) + row for row in rest)]

    def _latex_rows(self) -> str:
        printer = Latex(self._derivation.slots)

        def rows(left: str, equation: Equation) -> str:
            body = " \\\\\n  &\\quad {} ".join(self._rows(equation, printer, _LATEX_WIDTH))
            return f"{left} &= {body}"

        blocks = [rows(printer.derivative(e.left), e) for e in self._derivatives]
        for group in self._definition_rows():
            first, *rest = (rows(printer.show(e.left), e) for e in group)
            blocks.append(", \\qquad ".join([first, *(row.replace("&=", "=", 1) for row in rest)]))
        blocks += [rf"{name} &= \text{{{words}}}" for _, name, words in self._legend()]
        if self._uses_fermi():
            blocks.append(r"\sigma(x) &= \frac{1}{1 + e^{-x}}")
        return " \\\\\n".join(blocks) or "0 &= 0"

    def _definition_rows(self) -> list[list[Equation]]:
        """Definitions of a kind together, the short ones side by side."""
        text, definitions = Text(self._derivation.slots), self._definitions
        stems = [definition.name.stem for definition in definitions]
        rows: list[list[Equation]] = []
        used = 0
        for e in sorted(
            definitions,
            key=lambda e: (stems.index(e.name.stem), len(e.name.marks), text.show(e.left)),
        ):
            length = len(text.show(e.left) + text.show(e.right)) + 6
            if (
                not rows
                or used + length > _LATEX_WIDTH + 40
                or rows[-1][0].name.stem != e.name.stem
            ):
                rows.append([])
                used = 0
            rows[-1].append(e)
            used += length
        return rows


def _structure(derivation: Derivation) -> Iterator[str]:
    slots = derivation.slots
    if derivation.is_on_graph:
        numbered = ", ".join(f"{number} is {kind}" for number, kind in enumerate(slots.kinds, 1))
        yield from [f"Of the kinds of edge, {numbered}."] * slots.has_kinds
        yield from [f"The groups are {', '.join(slots.groups)}."] * bool(slots.groups)
        return
    if slots.has_kinds and slots.in_cliques:
        yield f"{slots.label(0)} is a member in {slots.states[0]} of a {slots.kinds[0]} clique."
        numbered = ", ".join(f"{number} is {kind}" for number, kind in enumerate(slots.kinds, 1))
        yield f"Of the kinds, {numbered}."
    elif slots.has_kinds:
        state, kind = slots.states[0], slots.kinds[0]
        yield f"{slots.label(0)} is a neighbour in {state}, over an edge of the kind {kind}."
        for number in range(len(slots.widths) * bool(derivation.by_degree)):
            kinds = [kind for kind, l in zip(slots.kinds, slots.layers, strict=True) if l == number]
            degree = f"k_{number + 1}" if slots.widths[1:] else "k"
            yield f"{degree} is a node's degree in {', '.join(kinds)}."
    if {*slots.weights} != {1}:
        weights = (
            f"{w:.6g} for {kind}" for kind, w in zip(slots.kinds, slots.weights, strict=True)
        )
        yield f"The weights are {', '.join(weights)}."
    if slots.groups:
        yield f"All is of a node's own group g, one of {', '.join(slots.groups)}."
        yield "h is a neighbour's group, and x@h is the value of x there."


def of_one_class(
    equations: Equations,
    state: str,
    k: int | None,
    l: int | None,
    neighbors: Mapping[str, int] | None,
    kmax: int | None,
) -> Equations:
    """The general equation at one class's counts."""
    states = equations._model.states
    if equations._derivation.slots.has_kinds:
        raise EqgenError("With kinds of edge or weights, print the general equations instead.")
    if state not in states:
        raise unknown("state", state, states, equations._model.name)
    wanted = Counted("nodes", (states.index(state),), ("class",))
    general = next((e for e in equations._derivation.derivatives if e.name.counted == wanted), None)
    if general is None:
        raise EqgenError("This closure has no classes of neighbours. Use ame or link.")
    n = _counts_of(states, k, l, neighbors)
    if kmax is not None and sum(n) > kmax:
        raise EqgenError(f"That class has degree {sum(n)}, above kmax = {kmax}.")
    limit = sp.oo if kmax is None else kmax

    def of_class(expr: sp.Expr) -> sp.Expr:
        expr = expr.xreplace(dict(zip(counts("me", len(n)), map(sp.Integer, n), strict=True)))
        entries = (e for e in expr.atoms(At) if e.name.axes[0] == "class")
        off_grid = [e for e in entries if min(e.args[1]) < 0 or sum(e.args[1]) > limit]
        room = {b: sp.Integer(bool(b.args[0] < limit)) for b in expr.atoms(BelowKmax)}
        return expr.xreplace(dict.fromkeys(off_grid, sp.S.Zero) | room)

    terms = tuple(term for term in map(of_class, general.terms) if term != 0)
    single = Equation(of_class(general.left), terms or (sp.S.Zero,))
    return replace(equations, _derivation=replace(equations._derivation, derivatives=(single,)))


def _quotient(above: sp.Expr, below: sp.Expr, *_: sp.Expr) -> sp.Expr:
    return above / below


def _counts_of(
    states: Sequence[str], k: int | None, l: int | None, neighbors: Mapping[str, int] | None
) -> list[int]:
    if neighbors is None and len(states) == 2 and k is not None and l is not None:
        k, l = check_whole("k", k), check_whole("l", l)
        if l > k:
            raise EqgenError(f"l = {l} is above k = {k}: l counts some of the k neighbours.")
        return [k - l, l]
    if neighbors is None or k is not None or l is not None:
        raise EqgenError(
            "Name the class by neighbors={state: count}, or for two states by k and l."
        )
    for state in neighbors:
        if state not in states:
            raise unknown("state", state, states, "neighbors")
    return [check_whole(f"The number of {s} neighbours", neighbors.get(s, 0)) for s in states]
