"""Indexed expressions as text and as LaTeX. Two states are written in (k, l)."""

import re
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from eqgen.closures.clique_notation import Outside, outside_in
from eqgen.closures.graph_notation import Index
from eqgen.closures.notation import (
    Across,
    At,
    BelowKmax,
    Expected,
    Mean,
    Multinomial,
    Name,
    OverZ,
    Projection,
    Total,
    TotalOfDegree,
    degrees_of,
)
from eqgen.declare.events import MY_GROUP, OTHER_GROUP, Count, counts
from eqgen.declare.symbols import ByGroup, Parameter, Ratio
from eqgen.render.names import latex_parameter, latex_word
from eqgen.slots import Slots

_K, _L, _K_FAR, _L_FAR = (Count(name) for name in ("k", "l", "k'", "l'"))
_STEMS = {"nbar": r"\bar{n}", "kbar": r"\langle k \rangle", "omegabar": r"\bar{\omega}"}
_STEMS |= {"n'": "n'", "nw'": r"\mathrm{nw}'"}
_TOP = r"\top"
_INDEX_NAMES = ("k", "l", "t", "k'", "l'", "kmax", "kbar")
_OF_TURNOVER = ("size", "births", "deaths", "links")
_SUMS = (Total, TotalOfDegree, OverZ, Across, Projection)


class Notation:
    """What the two printers share: which letters are indices, and the order of terms."""

    times: str
    _print: Any

    def __init__(self, slots: Slots) -> None:
        super().__init__()
        self.slots, self.labels = slots, [*map(slots.label, range(len(slots)))]
        self.n, self.m = counts("me", len(slots)), counts("other", len(slots))
        self.in_k_and_l = len(slots) == len(slots.states) == 2 and not slots.in_cliques
        layers = range(1, len(slots.widths) + 1)
        self.k = tuple(Count(f"k{layer}") for layer in layers) if layers[1:] else (_K,)
        self.indices: dict[sp.Expr, sp.Expr] = dict(zip(degrees_of(slots), self.k, strict=True))
        if self.in_k_and_l:
            self.indices |= dict(zip(self.n, (_K - _L, _L), strict=True))
            self.indices |= dict(zip(self.m, (_K_FAR - _L_FAR, _L_FAR), strict=True))

    def show(self, expr: sp.Expr) -> str:
        return self._print(sp.sympify(expr).xreplace(self.indices))

    def bracket(self, text: str, square: bool = False) -> str:
        raise NotImplementedError

    def fraction(self, above: sp.Expr, below: sp.Expr) -> str:
        raise NotImplementedError

    def word(self, name: str) -> str:
        raise NotImplementedError

    def index_parts(self, index: Any) -> list[str]:
        parts = [index]
        if grids := outside_in(index.free_symbols):
            return ["".join(grids) + "+o" * index.has(*self.n)]
        if isinstance(index, sp.Tuple) and len(index) == len(self.k) < len(self.n):
            parts = [*index]
        elif isinstance(index, sp.Tuple):
            if index.free_symbols and not self.in_k_and_l:
                return [self.shifted_vector(index)]
            parts = [sp.Add(*index), index[1]] if self.in_k_and_l else [*index]
        return [self._print(part).replace(" + ", "+").replace(" - ", "-") for part in parts]

    def shifted_vector(self, index: sp.Tuple) -> str:
        """All of an end's counts as one letter, and each shift as a unit vector: n+e_S-e_I."""
        steps = zip(self.labels, (count.as_coeff_Add()[0] for count in index), strict=True)
        shifts = [
            ("+" if step > 0 else "-") + self.subscripted("e", self.word(state))
            for state, step in steps
            for _ in range(abs(step))
        ]
        return ("n" if index.has(*self.n) else "m") + "".join(sorted(shifts))

    def index(self, entry: At) -> str:
        joint = "," if "node" in entry.name.axes else ";"
        return joint.join(",".join(self.index_parts(index)) for index in entry.indices)

    def marks(self, name: Name) -> str:
        joint = "" if all(len(state) == 1 for state in self.slots.labels) else ","
        words = [self.word(self.slots.labels[m]) if isinstance(m, int) else m for m in name.marks]
        joined = joint.join(f"{{{w}}}" if w[0] == "\\" else w for w in words)
        return joined.replace(",|,", "|").replace(",>,", ">").replace(",:,", ":")

    def _print_Time(self, time: sp.Symbol) -> str:
        return "t"

    def _print_Powers(self, expr: sp.Expr) -> str:
        powers = (sp.Pow(*pair, evaluate=False) for pair in zip(*expr.args, strict=True))
        return self.times.join(map(self._print, powers))

    def _print_Count(self, count: Count) -> str:
        if count not in self.n + self.m:
            is_of_a_layer = count in self.k and count != _K
            return self.subscripted("k", count.name[1:]) if is_of_a_layer else count.name
        end, position = divmod((self.n + self.m).index(count), len(self.n))
        return self.subscripted("nm"[end], self.word(self.labels[position]))

    def _print_Outside(self, count: Outside) -> str:
        block, slots = count.blocks[count.place], self.slots
        whole = [s for s in range(len(slots.states)) if {*slots.in_state(s)} <= {*block}]
        names = [slots.states[s] for s in whole]
        names += [self.labels[c] for c in block if slots.state(c) not in whole]
        return self.subscripted(count.letter, self.word("_or_".join(names)))

    def _print_Convolution(self, expr: sp.Expr) -> str:
        draws = (", ".join(map(self._print, kind)) for kind in zip(*expr.args[:2], strict=True))
        return self.word("conv") + self.bracket("; ".join(draws))

    def subscripted(self, stem: str, below: str) -> str:
        raise NotImplementedError

    def _print_Add(self, expr: sp.Expr, order: Any = None) -> str:
        """Gains before losses, and numbers last: k - l + 1, but 1 - w."""
        of_counts = all(term.free_symbols <= term.atoms(Count) for term in expr.args)

        def place(term: sp.Expr) -> Any:
            negative = term.as_coeff_Mul()[0].is_negative
            first = (term.is_number, negative) if of_counts else (negative, term.is_number)
            return *first, self._print(-term if negative else term)

        return self.joined([self.signed(term) for term in sorted(expr.args, key=place)])

    def signed(self, term: sp.Expr) -> str:
        """A term with its sign in front."""
        if term.as_coeff_Mul()[0].is_negative:
            flipped = -term
            text = self._print(flipped)
            return f"- {self.bracket(text) if flipped.is_Add else text}"
        text = self._print(term)
        return f"- {text[1:]}" if text[0] == "-" else f"+ {text}"

    @staticmethod
    def joined(signed: Sequence[str]) -> str:
        return re.sub(r"^\+ |(?<=^-) ", "", " ".join(signed))

    def _print_Mul(self, expr: sp.Expr) -> str:
        """Constants, then rates, then counts, then the density that they multiply."""
        if expr.as_coeff_Mul()[0].is_negative:
            return self.joined([self.signed(expr)])
        # sympy spreads the 2 of (1 - w) / 2 over the sum. Gather it again.
        gathered = sp.Mul(*(x for f in expr.args for x in (f.primitive() if f.is_Add else [f])))
        above, below = sp.fraction(gathered, exact=True)
        constant, rest = above.as_independent(Name, Count, as_Add=False)
        if below == 1:
            return self.factors(gathered)
        if below.has(Name, Count) or rest == 1:
            return self.fraction(above, below)
        return self.fraction(constant, below) + self.times + self.factors(rest)

    def factors(self, expr: sp.Expr) -> str:
        def place(factor: sp.Expr) -> Any:
            density = any(entry.name.stem in ("X", "L", "Q") for entry in factor.atoms(At))
            kinds = (density, factor.has(BelowKmax), not factor.has(Name) and factor.has(Count))
            rest = (factor.has(At), factor.has(Name), factor.has(Count), not factor.is_number)
            return isinstance(factor, _SUMS), *kinds, *rest, self._print(factor)

        return self.times.join(
            self.bracket(self._print(f), square=f.has(At)) if f.is_Add else self._print(f)
            for f in sorted(sp.Mul.make_args(expr), key=place)
        )

    def _print_Ratio(self, expr: Ratio) -> str:
        return self.fraction(*expr.args[:2])

    _print_Mean = _print_Ratio

    def _print_Expected(self, expr: Expected) -> str:
        value, drawn, chances = expr.args
        for number, (k, width) in enumerate(zip(self.k, expr.widths(self.slots), strict=True)):
            first = sum(expr.widths(self.slots)[:number])
            if own := drawn[first - number :][: width - 1]:
                value *= Multinomial(sp.Tuple(*own, k - sp.Add(*own)), chances[first:][:width])
        return self._print(Total(value, drawn) if drawn else value)

    def _print_Multinomial(self, expr: Multinomial) -> str:
        """Of all slots, it is one for each layer."""
        layers = (
            self.slots.by_layer if len(expr.args[0]) == len(self.n) else [range(len(expr.args[0]))]
        )
        return self.times.join(
            self.multinomial(
                *(", ".join(self._print(part[c]) for c in layer) for part in expr.args)
            )
            for layer in layers
        )

    def multinomial(self, drawn: str, chances: str) -> str:
        raise NotImplementedError

    def _print_Gathered(self, expr: sp.Expr) -> str:
        return self._print(expr.args[0])

    def _print_OfLinks(self, expr: sp.Expr) -> str:
        degree, chances = expr.args
        if chances[-1] == 1:
            return self._print(sp.KroneckerDelta(degree, len(chances) - 1))
        return self.word("links") + self.bracket(self._print(degree))

    def _print_Far(self, expr: sp.Expr) -> str:
        return self.in_group(expr.args[0], "h")

    def _print_Mirrored(self, expr: sp.Expr) -> str:
        return self.in_group(expr.args[0].xreplace({OTHER_GROUP: MY_GROUP}), "h")

    def in_group(self, expr: sp.Expr, group: str) -> str:
        raise NotImplementedError

    def _print_ByGroup(self, expr: sp.Expr) -> str:
        group, *values = map(self._print, expr.args)
        return self.subscripted(self.bracket(", ".join(values)), group)

    def _print_Same(self, expr: sp.Expr) -> str:
        return "[{} = {}]".format(*map(self._print, expr.args))

    def _print_Distinct(self, expr: sp.Expr) -> str:
        things, position, _ = expr.args
        among = f" | {', '.join(map(self._print, things))}" * (len(things) > 1)
        return self.word("values") + self.bracket(self._print(things[position]) + among)

    def _print_Convolved(self, expr: sp.Expr) -> str:
        value, chances, r, q, marked = expr.args
        parts = [self._print(value), ", ".join(map(self._print, chances))]
        parts += [f"j: {self.word(self.slots.states[r])}"] * bool(r >= 0)
        parts += [f"{self.word(self.slots.states[q])}: {self._print(marked)}"] * bool(q >= 0)
        return self.word("conv") + self.bracket("; ".join(parts))

    def _print_Across(self, expr: Across) -> str:
        return self._print(Total(*expr.args[:2]))

    def _print_Centred(self, expr: sp.Expr) -> str:
        weight, over = expr.args
        powers = Name("Phi", axes=("class",)).at(over)
        mean = Ratio(Total(weight * powers, over), Total(weight, over))
        mean = mean.xreplace({_K: _K_FAR, _L: _L_FAR, **dict(zip(self.n, self.m, strict=True))})
        return f"{self._print(powers)} - {self._print(mean)}"

    def _print_Projection(self, expr: Projection) -> str:
        flow, left, right = expr.args
        ends = [sp.Tuple(*end).xreplace(self.indices) for end in (self.n, self.m)]
        over = ";".join(",".join(self.index_parts(x)) for x in ends if expr.has(*x.free_symbols))
        near = self.bracket(self._print(left), square=True) if left.is_Add else self._print(left)
        parts = (self.factors(flow), near, self.to_the(right, "T"))
        return self.summed(over, self.times.join(parts))

    def _print_Whitened(self, expr: sp.Expr) -> str:
        near, middle, far = expr.args[:3]
        return self.times.join([self.to_the(near, -1), self._print(middle), self.to_the(far, -1)])

    def _print_Coupling(self, expr: sp.Expr) -> str:
        ends, near, middle, far = expr.args
        form = self.times.join([self.to_the(near, "T"), self._print(middle), self._print(far)])
        return self.bracket(f"{self.fraction(sp.S.One, ends)} + {form}", square=True)

    def _print_Transposed(self, expr: sp.Expr) -> str:
        return self.to_the(expr.args[0], "T")

    def _print_Total(self, total: sp.Expr) -> str:
        return self.summed(self.summed_over(total), self.summand(total.args[0]))

    _print_TotalOfDegree = _print_Total

    def to_the(self, matrix: sp.Expr, power: int | str) -> str:
        raise NotImplementedError

    def summed(self, over: str, summand: str) -> str:
        raise NotImplementedError

    def summand(self, expr: sp.Expr) -> str:
        return self._print(expr)

    def summed_over(self, total: sp.Expr) -> str:
        if isinstance(total.args[1][0], Outside):
            return total.args[1][0].letter
        is_on_graph = isinstance(total.args[1][0], Index)
        if (
            is_on_graph
            or len(total.args[1]) < len(self.n)
            or total.args[1] in (self.k, (OTHER_GROUP,))
        ):
            return ",".join(map(self._print, total.args[1]))
        parts = self.index_parts(total.args[1])
        if not self.in_k_and_l:
            return f"|{parts[0]}|=k" if isinstance(total, TotalOfDegree) else parts[0]
        return parts[1] if isinstance(total, TotalOfDegree) else ",".join(parts)

    def is_reserved(self, name: str) -> bool:
        """Whether a parameter would be mistaken for an index or for time."""
        is_group = name in ("g", "h") and bool(self.slots.groups)
        is_outside = name in ("u", "v", "o") and self.slots.in_cliques
        is_taken = name in _INDEX_NAMES + _OF_TURNOVER * self.slots.has_turnover
        return is_group or is_outside or is_taken or name[:2] in ("n_", "m_")


class Text(Notation, StrPrinter):
    times = "*"

    def bracket(self, text: str, square: bool = False) -> str:
        return f"({text})"

    def operand(self, expr: sp.Expr) -> str:
        text = self._print(expr)
        return f"({text})" if expr.is_Add or expr.is_Mul or isinstance(expr, Ratio | Mean) else text

    def fraction(self, above: sp.Expr, below: sp.Expr) -> str:
        return f"{self.factors(above)}/{self.operand(below)}"

    def word(self, name: str) -> str:
        return name if name.isidentifier() or name.isalnum() else repr(name)

    def subscripted(self, stem: str, below: str) -> str:
        return f"{stem}_{below}"

    def _print_Parameter(self, parameter: Parameter) -> str:
        return (
            repr(parameter.name) if self.is_reserved(parameter.name) else self.word(parameter.name)
        )

    def _print_Name(self, name: Name) -> str:
        marks = self.marks(name)
        if name.stem == "X":
            return marks
        marks = marks if marks.isalnum() else f"{{{marks}}}"
        return f"{name.stem}{name.rule or ''}" + f"_{marks}" * bool(name.marks)

    def _print_At(self, entry: At) -> str:
        return f"{self._print(entry.name)}[{self.index(entry)}]"

    def summed(self, over: str, summand: str) -> str:
        return f"sum[{over}]({summand})"

    def to_the(self, matrix: sp.Expr, power: int | str) -> str:
        return f"{self._print(matrix)}^{power}"

    def _print_OverZ(self, expr: OverZ) -> str:
        return f"integral[z from 0]({self._print(expr.args[0])})"

    def _print_KroneckerDelta(self, expr: sp.Expr) -> str:
        return "[{} = {}]".format(*map(self._print, sorted(expr.args, key=lambda x: x.is_number)))

    def _print_BelowKmax(self, expr: BelowKmax) -> str:
        return f"[{self._print(expr.args[0])} < kmax]"

    def multinomial(self, drawn: str, chances: str) -> str:
        return f"multinomial({drawn}; {chances})"

    def in_group(self, expr: sp.Expr, group: str) -> str:
        return f"{self.operand(expr)}@{group}"

    def _print(self, expr: Any, **settings: Any) -> str:
        is_by_group = isinstance(expr, ByGroup)  # which has a way of its own
        return (
            self._print_ByGroup(expr) if is_by_group else StrPrinter._print(self, expr, **settings)
        )

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Pow(self, expr: sp.Expr, rational: bool = False) -> str:
        if isinstance(expr.base, Ratio):
            return f"{self.operand(expr.base)}**{self.operand(expr.exp)}"
        return super()._print_Pow(expr, rational)

    def derivative(self, left: sp.Expr) -> str:
        return f"d{self.show(left)}/dt"


class Latex(Notation, LatexPrinter):
    times = r"\,"

    def bracket(self, text: str, square: bool = False) -> str:
        if not square and not re.search(r"\\(frac|left|sum|begin)|\(", text):
            return f"({text})"
        return rf"{{\left[{text}\right]}}" if square else rf"{{\left({text}\right)}}"

    def fraction(self, above: sp.Expr, below: sp.Expr) -> str:
        return rf"\frac{{{self._print(above)}}}{{{self._print(below)}}}"

    def word(self, name: str) -> str:
        return latex_word(name)

    def subscripted(self, stem: str, below: str) -> str:
        return f"{stem}_{{{below}}}"

    def _print(self, expr: Any, **settings: Any) -> str:
        # sympy would parse a symbol's name, and hand a function its exponent to print.
        if isinstance(expr, sp.Pow) and not expr.exp.is_negative and expr.exp != sp.S.Half:
            base = self._print(expr.base)
            simple = expr.base.is_Symbol and "^" not in base
            return f"{base if simple else self.bracket(base)}^{{{self._print(expr.exp)}}}"
        if isinstance(expr, sp.Pow) and expr.exp.is_negative:
            return self.fraction(sp.S.One, expr.base**-expr.exp)
        return LatexPrinter._print(self, expr, **settings)

    def _print_Parameter(self, parameter: Parameter) -> str:
        text = latex_parameter(parameter.name)
        return rf"\underline{{{text}}}" if self.is_reserved(parameter.name) else text

    def decorated(self, name: Name, index: str = "") -> str:
        marks = self.marks(name)
        if name.stem == "X":
            return f"{marks}_{{{index}}}"
        stem = _STEMS.get(name.stem) or latex_word(name.stem)
        above, below = [f"({name.rule})"] * bool(name.rule), index or marks
        above += [marks] * bool(index and marks)
        return stem + f"^{{{''.join(above)}}}" * bool(above) + f"_{{{below}}}" * bool(below)

    def _print_Name(self, name: Name) -> str:
        return self.decorated(name)

    def _print_At(self, entry: At) -> str:
        return self.decorated(entry.name, self.index(entry))

    def summed(self, over: str, summand: str) -> str:
        return rf"\sum_{{{over}}} {summand}"

    def summand(self, expr: sp.Expr) -> str:
        return self.factors(expr)

    def to_the(self, matrix: sp.Expr, power: int | str) -> str:
        return rf"({self._print(matrix)})^{{{str(power).replace('T', _TOP)}}}"

    def _print_OverZ(self, expr: OverZ) -> str:
        return rf"\int_0^\infty {self.factors(expr.args[0])}\,dz"

    def _print_BelowKmax(self, expr: BelowKmax) -> str:
        return rf"\mathbf{{1}}_{{{self._print(expr.args[0])} < k_{{\max}}}}"

    def in_group(self, expr: sp.Expr, group: str) -> str:
        return rf"{{\left.{self._print(expr)}\right|}}_{{{group}}}"

    def multinomial(self, drawn: str, chances: str) -> str:
        return r"\operatorname{Mult}" + self.bracket(f"{drawn};\\, {chances}")

    def _print_fermi(self, expr: sp.Expr) -> str:
        return r"\sigma" + self.bracket(self._print(expr.args[0]))

    def derivative(self, left: sp.Expr) -> str:
        return rf"\frac{{d{self.show(left)}}}{{dt}}"
