"""`threshold`: where a vanishing seed starts to grow, as a formula."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import sympy as sp

from eqgen.analysis.backgrounds import Backgrounds, background_states
from eqgen.analysis.seed_equations import MEAN_DEGREE, Mixture, seed_equations
from eqgen.declare.case import Case
from eqgen.declare.model import Model, checked_start, process_of, start_at
from eqgen.declare.settings import INITIAL
from eqgen.declare.symbols import Parameter, fermi
from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start, is_formula
from eqgen.precision import EPSILON
from eqgen.systems.system import System, closed_of

# The values of the other parameters at which a root is tried.
_TRIALS = 40
_LARGEST_DIVISOR = 10**7


def threshold(system: System, parameter: Any, *, background: Any = None) -> sp.Basic:
    """The value at which a vanishing seed starts to grow, as a sympy formula, under mf or pa.

    It holds the model's other parameters, and the symbol `mean_degree`. Where there is no single
    closed form, the result is the condition instead, made of `Eq`.

    Arguments:
        system: What `derive` returned for "mf" or "pa".
        parameter: What to solve for: a parameter, its name, "mean_degree", or the symbol of a
            share, such as "initial_R".
        background: The state of all other nodes; the first state if left out. With a list of
            states, each after the first has a symbol for its share, such as `initial_R`. A `Start`
            stands for itself without its seed.
    """
    closed = closed_of(system)
    process = closed.process
    instead = 'For the number, use reproduction_number, or transition with kind="onset".'
    process.check_no_turnover("threshold", instead, nor_by_degree=False)
    if process.has_structure:
        raise EqgenError(
            f"threshold has no formula for {process.name}, which has kinds of edge, weights or "
            f"groups. {instead}"
        )
    if not closed.takes_means:
        raise EqgenError(
            f"A threshold has a formula under mf or pa, not under {system.closure}. "
            'For the number, use transition with kind="onset".'
        )
    defaults = {name: parameter.default or None for name, parameter in process.parameters.items()}
    cure = "Sweep it, with an until."
    closed = replace(closed, process=process.in_the_end(defaults, "threshold", cure))
    mixtures = _mixtures(system.model, background)
    shares = {x.name: x for share in mixtures[0].shares.values() for x in share.free_symbols}
    symbols = {MEAN_DEGREE.name: MEAN_DEGREE, **shares, **process.parameters}
    name = parameter.name if isinstance(parameter, sp.Symbol) else parameter
    if not isinstance(name, str) or name not in symbols:
        raise unknown("parameter", name, symbols, process.name)
    for mixture in mixtures:
        slopes, x = seed_equations(closed, mixture), symbols[name]
        found = _of_linear(slopes, x) if _is_linear(slopes) else _of_ratios(slopes, x)
        if found is not sp.false:
            return found
    among = " and ".join(process.states[state] for state in mixtures[0].shares)
    raise EqgenError(
        f"{closed.title} has no threshold in {name}: no value of it turns the growth of a seed "
        f"among {among} nodes into decay. Choose another parameter or background."
    )


def _mixtures(model: Model, background: Any) -> list[Mixture]:
    """In the order in which `transition` tries them."""
    if isinstance(background, Start):
        if any(map(is_formula, background.shares.values())):
            raise EqgenError(
                "threshold takes no start whose shares read parameters. List the background's "
                "states, which then get symbols for their shares, and substitute your own."
            )
        if not (found := _without_seed(model, background)):
            raise EqgenError(
                f"This start of {model.name} has no background, since each of its states drains "
                "away or gives rise to all others. Name the background's states."
            )
        return found
    if background is None:
        background, usual = model.states[0], model.start and _without_seed(model, model.start)
        if usual and 0 in usual[0].shares and len(usual[0].shares) > 1:
            warn(
                f"This threshold is among {background} nodes alone, though the usual start has "
                "others beside its seed. To count them, pass that start as the background."
            )
    first, *others = states = background_states(process_of(model), background)
    shares = {
        state: Parameter(INITIAL + model.states[state], 1 / len(states), (0, 1)) for state in others
    }
    return [Mixture.at_random({first: 1 - sp.Add(*shares.values()), **shares})]


def _without_seed(model: Model, start: Start) -> list[Mixture]:
    values = {name: 1 if p.default is None else p.default for name, p in model.parameters.items()}
    case = Case(process_of(model), start_at(checked_start(model, start), values), values)
    return [_exact(each.case(case), each.states) for each in Backgrounds([case]).of_start]


def _exact(case: Case, states: tuple[int, ...]) -> Mixture:
    """In fractions, which sympy can factor."""
    if case.is_partly_placed:
        raise EqgenError(
            "threshold has no formula for a start with some nodes placed and others drawn. For "
            'the number, use transition with graph-pa and kind="onset".'
        )
    shares = {s: sp.Rational(case.shares[s]).limit_denominator(_LARGEST_DIVISOR) for s in states}
    shares = {state: share / sum(shares.values()) for state, share in shares.items()}
    graph, placed = case.start.network, case.positions
    if placed is None or not isinstance(graph, Graph):
        return Mixture.at_random(shares)
    ends = Counter(map(tuple, placed[np.concatenate([graph.edges, graph.edges[:, ::-1]])].tolist()))
    return Mixture(shares, {pair: sp.Rational(n, ends.total()) for pair, n in ends.items()})


def _is_linear(slopes: dict[sp.Symbol, sp.Expr]) -> bool:
    return not any(sp.cancel(f.diff(seed)).has(*slopes) for f in slopes.values() for seed in slopes)


def _dependencies(slopes: dict[sp.Symbol, sp.Expr]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(slopes)
    graph.add_edges_from((a, b) for b, slope in slopes.items() for a in slopes if slope.has(a))
    return graph


def _of_linear(slopes: dict[sp.Symbol, sp.Expr], x: sp.Symbol) -> sp.Basic:
    """A seed's unknowns only feed each other, so the leading eigenvalue is real, and passes 0."""
    blocks = []
    for group in nx.strongly_connected_components(_dependencies(slopes)):
        seeds = [seed for seed in slopes if seed in group]
        block = sp.Matrix([slopes[seed] for seed in seeds]).jacobian(seeds).applyfunc(sp.cancel)
        if block.has(x):
            blocks.append(block.replace(fermi, _one_way_round))
    roots, conditions = [], []
    for block in blocks:
        for factor in _factors_with(x, block.det(method="berkowitz")):
            solutions = _solved(factor, x)
            if solutions is None:
                conditions.append(sp.Eq(factor, 0))
            else:
                roots += [root for root in solutions if _is_a_threshold(blocks, x, root)]
    roots = list(dict.fromkeys(roots))
    if len(roots) == 1 and not conditions:
        return roots[0]
    return sp.Or(*conditions, *(sp.Eq(x, root) for root in roots))


def _one_way_round(z: sp.Expr) -> sp.Expr:
    """So that fermi(z) and fermi(-z) are one unknown."""
    z = sp.expand(z)
    return 1 - fermi(-z) if z.could_extract_minus_sign() else fermi(z)


def _of_ratios(slopes: dict[sp.Symbol, sp.Expr], x: sp.Symbol) -> sp.Basic:
    """A seed of some make-up that neither grows nor shrinks. Its size is set by its first part."""
    graph, conditions = _dependencies(slopes), []
    for group in nx.strongly_connected_components(graph):
        if len(group) > 1:
            needed = group.union(*(nx.ancestors(graph, seed) for seed in group))
            seeds = [seed for seed in slopes if seed in needed]
            equations = [slopes[seed].xreplace({seeds[0]: sp.S.One}) for seed in seeds]
            if any(equation.has(x) for equation in equations):
                conditions.append(sp.And(*(sp.Eq(equation, 0) for equation in equations)))
    return sp.Or(*conditions)


def _factors_with(x: sp.Symbol, determinant: sp.Expr) -> Iterator[sp.Expr]:
    """Those that can change sign. A bare rate is left out: without it, nothing happens at all."""
    for power in sp.Mul.make_args(sp.factor(sp.numer(sp.together(determinant)))):
        factor = power.base if power.is_Pow and power.exp.is_Integer else power
        if factor.has(x) and not factor.is_nonnegative and not factor.is_nonpositive:
            yield factor


def _solved(factor: sp.Expr, x: sp.Symbol) -> list[sp.Expr] | None:
    """The roots, if the factor is at most quadratic in x or in one invertible function of it."""
    polynomial = sp.Poly(factor)
    holding = [generator for generator in polynomial.gens if generator.has(x)]
    if len(holding) > 1 or polynomial.degree(holding[0]) > 2:
        return None
    if not (holding[0] == x or isinstance(holding[0], sp.Pow | sp.exp | sp.log | fermi)):
        return None
    free = sp.Dummy(real=True)  # x's own bounds would hide a root whose sign sympy cannot tell
    plain = factor.rewrite(fermi, sp.exp).xreplace({x: free})
    try:
        return [sp.factor(root) for root in sp.solve(plain, free)]
    except NotImplementedError:
        return None


def _is_a_threshold(blocks: list[sp.Matrix], x: sp.Symbol, root: sp.Expr) -> bool:
    """Whether the eigenvalue that is 0 at this root is ever the leading one, within the bounds."""
    others = sorted({s for block in blocks for s in block.free_symbols} - {x}, key=str)
    random = np.random.default_rng(0)
    for trial in range(_TRIALS):
        values = {symbol: sp.Float(_tried(symbol, trial, random)) for symbol in others}
        value = sp.sympify(root.xreplace(values)).evalf()
        low, high = x.bounds if isinstance(x, Parameter) else (0, None)
        if not value.is_real or (low is not None and value < low):
            continue
        if high is not None and value > high:
            continue
        matrices = [np.array(block.xreplace({**values, x: value}), float) for block in blocks]
        growth = max(np.linalg.eigvals(matrix).real.max() for matrix in matrices)
        # Rounding splits a double eigenvalue by the square root of itself.
        if growth <= EPSILON**0.5 * max(1, *(abs(matrix).max() for matrix in matrices)):
            return True
    return False


def _tried(symbol: sp.Symbol, trial: int, random: np.random.Generator) -> float:
    """First the default, and then values on all scales."""
    if not isinstance(symbol, Parameter):
        return 2 * 10 ** random.uniform(0, 1.5)
    if trial == 0 and symbol.default is not None:
        return symbol.default
    (low, high), size = symbol.bounds, 10 ** random.uniform(-2, 1)
    if low is not None:
        return low + size if high is None else random.uniform(low, high)
    return size * random.choice([-1, 1]) if high is None else high - size
