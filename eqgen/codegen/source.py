"""A derivation as the text of a Python file that needs only JAX, or only NumPy."""

import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from eqgen.closures.notation import Derivation, Name
from eqgen.codegen import clique_runtime, graph_runtime, grouping, polynomials, runtime
from eqgen.codegen.clique_function import CliqueFunction
from eqgen.codegen.constants import Constants
from eqgen.codegen.function import Function
from eqgen.codegen.graph_function import GraphFunction, shape_of
from eqgen.codegen.stacks import Stacks, is_stacked, runs_of, stack_of
from eqgen.declare.functions import ROUNDING, size_of
from eqgen.declare.symbols import Parameter
from eqgen.errors import EqgenError, unknown

_IMPORTS = {
    "jax": """\
import jax
import jax.numpy as xp
import numpy as np
from jax.nn import sigmoid as fermi
{special}
jax.config.update("jax_enable_x64", True)
Array = jax.Array


def stored(counts, matrix):
    \"""matrix(), computed once. Only a branch keeps XLA from computing it again in each reader.\"""
    return jax.lax.cond(counts[0] >= 0, matrix, lambda: xp.zeros(2 * counts.shape))


def sum_by(x, group, groups):
    return jax.ops.segment_sum(x, group, groups, mode="promise_in_bounds")


def repeated(times, step, x):
    return jax.lax.fori_loop(0, times, step, x)


def iterates(times, step, x):
    last, earlier = jax.lax.scan(lambda x, _: (step(x), x), x, length=times)
    return xp.concatenate([earlier, last[None]])


@jax.custom_jvp
def rounded(x):
    \"""The nearest whole number. It only removes an error, so it leaves the derivative alone.\"""
    return xp.round(x)


rounded.defjvp(lambda x, dx: (rounded(*x), *dx))
""",
    "numpy": """\
import numpy as np
import numpy as xp
{special}
Array = np.ndarray
rounded = np.round


def fermi(x):
    return np.exp(-np.logaddexp(0, -x))


def stored(counts, matrix):
    return matrix()


def sum_by(x, group, groups):
    if x.ndim > 1:
        return np.column_stack([sum_by(column, group, groups) for column in x.T])
    return np.bincount(group, x, groups)


def repeated(times, step, x):
    for i in range(times):
        x = step(i, x)
    return x


def iterates(times, step, x):
    return np.stack([x, *(x := step(x) for _ in range(times))])
""",
}
# For a program that is given no parameter values. Weights may then differ by a factor of 1e60.
USUAL_POINTS = 256
_SPECIAL = {"jax": "from jax.scipy import special\n", "numpy": "from scipy import special\n"}

_ON_A_GRAPH = (
    "make_rhs(graph) gives it for any object with the fields nodes, edges, kinds, weights and "
    "groups, of which the last three may be None. An array on edges follows tables(graph).tail. "
    "It has a row for each end, unless its two states are the same."
)
_IN_CLIQUES = (
    "CLIQUES holds the nodes' numbers of cliques, and then the cliques' sizes, with a column for "
    "each kind. Q follows the rows of classes(sizes, {widths}), which count members in {counted!a}."
)
_TABLES = {
    "degrees": "The neighbour counts of the classes of these degrees, and the ways between them.",
    "cliques": "From the numbers of cliques that nodes have, and the sizes: all compositions.",
    "graph": "What the graph fixes: its pairs of neighbours, and the sums over them.",
}

_FLAT = '''\
def unpack(y, c):
    """The unknowns in a flat state."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes(c)])
    if xp.shape(y) != (ends[-1],):
        raise ValueError(f"The state must be a vector of length {ends[-1]}, not {xp.shape(y)}.")
    return tuple(part.reshape(shape) for part, shape in zip(xp.split(y, ends[:-1]), shapes(c)))


def pack(unknowns):
    return xp.concatenate([xp.ravel(unknown) for unknown in unknowns])


def make_rhs(degrees, points=POINTS):
    """rhs(t, y, parameters=None) on a flat state. Parameters left out keep their defaults."""
    grid = tables(degrees, points)

    def rhs(t, y, parameters=None):
        values = {**DEFAULTS, **(parameters or {})}
        if len(values) > len(DEFAULTS) or any(value is None for value in values.values()):
            raise ValueError(f"Give values for the parameters {list(DEFAULTS)}, not {values}.")
        c = constants(grid, values)
        return pack(rates(unpack(xp.asarray(y), c), c, t)[0])

    return rhs
'''


def generate(derivation: Derivation, parameters: Sequence[Parameter], backend: str) -> str:
    """The file, up to the choice of degrees: it ends with `make_rhs`."""
    if backend not in _IMPORTS:
        raise unknown("back end", backend, _IMPORTS)
    slots = derivation.slots
    if (slots.groups or derivation.is_on_graph) and backend != "jax":
        raise EqgenError("Equations on a graph or of groups need JAX. Export them for 'jax'.")
    groups = () if derivation.is_on_graph else slots.groups  # a graph's nodes know their own
    constants = Constants(slots, parameters)
    stacked = is_stacked(derivation)
    functions = (_stacked if stacked else _written_out)(derivation, constants)
    lengths = {
        "degree": lambda: f"len({constants.degrees()})",
        "class": lambda: f"len({constants.count(0)})",
        "clique": lambda: f"len({constants.count(0)})",
        "monomial": lambda: "len(c.products) - 1",
        "group": lambda: "len(GROUPS)",
    }
    own = ("group",) * bool(groups)
    shapes = [
        shape_of(name)
        if derivation.is_on_graph
        else f"({''.join(lengths[axis]() + ',' for axis in own + name.axes)})"
        for name in derivation.unknowns
    ]
    if stacked:
        runs = (shapes[run] for _, run in runs_of(derivation.unknowns))
        shapes = [f"({len(run)},{run[0][1:]}" for run in runs]
    if groups:
        functions = _in_all_groups(functions)
    tables = constants.tables.lines()
    if derivation.has_classes:
        tables.insert(0, f"n = classes(degrees, {slots.widths})")
    if slots.in_cliques:
        tables[:0] = ["degrees, sizes = cliques", f"n = classes(sizes, {slots.widths})"]
    given = "graph" if derivation.is_on_graph else "cliques" if slots.in_cliques else "degrees"
    body = [
        _definition(
            f"tables({given}, points=POINTS)",
            _TABLES[given],
            ["c = SimpleNamespace()", *tables, "return c"],
        ),
        _definition(
            "constants(grid, parameters)",
            "The tables, and all that stays the same during a solve.",
            ["c = SimpleNamespace(**vars(grid))", *constants.block.lines(), "return c"],
        ),
        *functions,
        _definition("shapes(c)", "The shape of each unknown.", _returned(shapes)),
        _FLAT.replace("degrees", given),
    ]
    text = "\n\n".join(body)
    helpers = _helpers_called(text)
    used = "".join([text, *helpers])
    imports = _IMPORTS[backend].format(special=_SPECIAL[backend] * ("special." in used))
    defaults = {parameter.name: parameter.default for parameter in parameters}
    header = f"STATES = {derivation.states!a}\nDEFAULTS = {defaults!a}\n"
    header += f"GROUPS = {groups!a}\n" * bool(groups)
    header += f"POINTS = {USUAL_POINTS}  # of any integral over z\n"
    header += f"STACKED = {stacked}  # whether the unknowns are the rows of one array\n"
    header += f"ROUNDING = {ROUNDING!r}\n" * ("ROUNDING" in used)
    return "\n\n".join(["from types import SimpleNamespace\n\n" + imports, *helpers, header, text])


def _in_all_groups(functions: list[str]) -> list[str]:
    names = [function[len("def ") : function.index("(")] for function in functions]
    others = (name for name in names if f"def {name}(" not in grouping.IN_ALL_GROUPS)
    own = (function.replace("(", f"{grouping.SUFFIX}(", 1) for function in functions)
    return [*own, grouping.IN_ALL_GROUPS, *map(grouping.IN_ANY_GROUP.format, others)]


def _helpers_called(text: str) -> list[str]:
    """Their source. Each calls only those above it."""
    called = []
    for module in (clique_runtime, graph_runtime, polynomials, runtime):
        for name, helper in reversed(vars(module).items()):
            is_own = getattr(helper, "__module__", "") == module.__name__
            if is_own and re.search(rf"\b{name}\(", text):
                called.append(inspect.getsource(helper))
                text += called[-1]
    return called[::-1]


def _written_out(derivation: Derivation, constants: Constants) -> list[str]:
    unknowns = [constants.identifier(name) for name in derivation.unknowns]

    plain = CliqueFunction if derivation.slots.in_cliques else Function
    translator = GraphFunction if derivation.is_on_graph else plain

    def body(function: Function | GraphFunction, ending: list[str]) -> list[str]:
        lines = function.block.take_lines()
        return [f"[{', '.join(unknowns)}] = y", *lines, *ending]

    def reading(expressions: Sequence[sp.Expr], by_degree: bool) -> list[str]:
        function = translator(derivation, constants)
        return body(function, _returned([function.code(expr) for expr in expressions]))

    function, ending = translator(derivation, constants), []

    def shaped(unknown: Name, terms: Sequence[sp.Expr]) -> list[str]:
        return [function.like(unknown, term) for term in terms]

    for name, equation in zip(unknowns, derivation.derivatives, strict=True):
        first, *rest = shaped(equation.name, equation.terms) or [f"xp.zeros_like({name})"]
        signed = [f"- {code[1:]}" if code[0] == "-" else f"+ {code}" for code in rest]
        ending += [f"d{name} = (", *(f"    {code}" for code in (first, *signed)), ")"]
    lines = body(function, ending)
    losses = [f"    [{', '.join(x)}]," for x in map(shaped, derivation.unknowns, derivation.losses)]
    (activity, fluxes), leak = function.fluxes(), function.code(derivation.leak)
    gauges = [*function.block.take_lines(), "losses = (", *losses, ")"]
    gauges += _returned(["losses", activity, fluxes, leak])
    slopes = "".join(f"d{name}, " for name in unknowns).strip()
    return [_rates(lines, slopes, gauges), *_readings(derivation, reading)]


def _stacked(derivation: Derivation, constants: Constants) -> list[str]:
    """The state is a stack for each shape of unknown. A function gives a stack for a tuple."""
    runs = runs_of(derivation.unknowns)
    names = ", ".join(dict.fromkeys(map(stack_of, derivation.unknowns)))
    opening = f"{names} = y" if runs[1:] else "Y = xp.reshape(xp.asarray(y), shapes(c)[0])"

    def reading(expressions: Sequence[sp.Expr], by_degree: bool) -> list[str]:
        stacks = Stacks(derivation, constants)
        code = stacks.stack(map(stacks.node, expressions), "k" * by_degree)
        return [opening, *stacks.take_lines(), f"return {f'tuple({code})' if by_degree else code}"]

    stacks = Stacks(derivation, constants)
    sums = [stacks.sum([*map(stacks.node, equation.terms)]) for equation in derivation.derivatives]
    slopes = ", ".join(stacks.stack(sums[run], axis) for axis, run in runs)
    lines = [opening, *stacks.take_lines()]
    losses = [[*map(stacks.node, rates)] for rates in derivation.losses]
    largest = [stacks.sum([*map(stacks.largest, rates)]) for rates in losses]
    numbers = [*map(stacks.node, (derivation.activity, derivation.leak, *derivation.fluxes))]
    code, count = stacks.stack(numbers + largest), len(largest)
    totals = [(stacks.stack(map(stacks.sum, losses[run]), axis), run) for axis, run in runs]
    gauges = [*stacks.take_lines(), f"numbers = {code}", f"largest = numbers[-{count}:]"]
    each = (f"dict(total={total}, largest=largest[{x.start}:{x.stop}])" for total, x in totals)
    gauges.append(f"return [{', '.join(each)}], numbers[0], numbers[2:-{count}], numbers[1]")
    return [_rates(lines, f"{slopes},", gauges), *_readings(derivation, reading)]


def _rates(lines: list[str], slopes: str, gauges: list[str]) -> str:
    for_solvers = _definition(
        "gauges()",
        "For a solver: each unknown's rates of loss, the activity, each rule's flux, and the leak.",
        gauges,
    )
    lines = [*lines, "", for_solvers, f"return ({slopes}), gauges"]
    return _definition(
        "rates(y, c, t=0.0, held=None)", "The time derivative of each unknown.", lines
    )


def _readings(
    derivation: Derivation, reading: Callable[[Sequence[sp.Expr], bool], list[str]]
) -> list[str]:
    switches, breakpoints = (
        [x.value for x in xs] for xs in (derivation.switches, derivation.breakpoints)
    )
    numbers = {
        "totals(y, c)": (
            "The share of each state, the edges per node of each type, and the share at kmax.",
            [*derivation.nodes, *derivation.edges, *derivation.by_kind, derivation.at_kmax],
        ),
        "tallies(y, c)": (
            "The share of each state, the edge ends from each to each, and the share at kmax.",
            [*derivation.nodes, *derivation.ends, *derivation.by_kind, derivation.at_kmax],
        ),
        "switches(y, c, t, held=None)": ("The level of each jump in a rate.", switches),
        "switch_sizes(y, c, t, held=None)": ("The size of their terms.", [*map(size_of, switches)]),
        "breakpoints(y, c, t)": ("Levels that mark a jump or a turn in time.", breakpoints),
    }
    by_degree = reading(derivation.by_degree, True)
    return [
        _definition("by_degree(y, c)", "Each state's share by degree.", by_degree),
        *(
            _definition(signature, purpose, reading(expressions, False))
            for signature, (purpose, expressions) in numbers.items()
            if expressions
        ),
    ]


def _returned(codes: Sequence[str]) -> list[str]:
    return ["return (", *(f"    {code}," for code in codes), ")"]


def _definition(signature: str, purpose: str, lines: Sequence[str]) -> str:
    return (
        f"def {signature}:\n"
        + textwrap.indent("\n".join([f'"""{purpose}"""', *lines]), "    ")
        + "\n"
    )


def export(
    derivation: Derivation,
    parameters: Sequence[Parameter],
    backend: str,
    degrees: Any,
    title: str,
) -> str:
    """The whole file: what `generate` gives, a guide to it, and `rhs` on these degrees or graph."""
    slots, code = derivation.slots, generate(derivation, parameters, backend)
    unknowns = ", ".join(map(Constants(slots, ()).identifier, derivation.unknowns))
    counted = ", ".join(map(slots.label, range(len(slots))))
    layout = (
        "Each has a first axis for the GROUPS. "
        * bool(slots.groups)
        + f"An array over classes follows the rows of classes(DEGREES, {slots.widths}), which "
        f"count the neighbours in {counted!a}."
    )
    rows = [] if derivation.is_on_graph or slots.in_cliques else np.asarray(degrees).tolist()
    listed = f"tuple(range({len(rows)}))" if rows == [*range(len(rows))] else repr(tuple(rows))
    ending = f"DEGREES = {listed}\nrhs = make_rhs(DEGREES)\n"
    if derivation.is_on_graph:
        layout, ending = _ON_A_GRAPH, _graph_as_code(degrees) if degrees else ""
    if slots.in_cliques:
        layout = _IN_CLIQUES.format(widths=slots.widths, counted=counted)
        parts = tuple(np.asarray(part).tolist() for part in degrees or ())
        ending = f"CLIQUES = {parts}\nrhs = make_rhs(CLIQUES)\n" * bool(parts)
    guide = (
        f"{title!a}, generated by eqgen. rhs(t, y, parameters=None) is the time derivative of y, "
        f"which is {unknowns}, flattened and joined. {layout} "
        "Comments are in the notation of the printed equations."
    )
    comment = textwrap.fill(guide, 100, initial_indent="# ", subsequent_indent="# ")
    return f"{comment}\n{code}\n\n{ending}"


def _graph_as_code(graph: Any) -> str:
    arrays = {name: getattr(graph, name) for name in ("edges", "kinds", "weights", "groups")}
    lines = [f"nodes=range({len(graph.nodes)})"]
    lines += [f"{k}={x if x is None else f'np.array({x.tolist()})'}" for k, x in arrays.items()]
    listed = "".join(f"    {line},\n" for line in lines)
    return f"GRAPH = SimpleNamespace(\n{listed})\nrhs = make_rhs(GRAPH)\n"
