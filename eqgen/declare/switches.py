"""Where a rate that reads the time or the population jumps or turns, and when it stops changing."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import sympy as sp

from eqgen.declare.events import Local, Overall, is_driven
from eqgen.declare.symbols import Parameter, Ratio, fermi, time
from eqgen.declare.tables import Place, Schedule
from eqgen.declare.wide import FEW, UNCOMPARED, folded, like

END_OF_TIME = 1e15

_TO_WHOLE = (sp.floor, sp.ceiling)
_CIRCULAR = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc)
_SMOOTH = (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, fermi)
_MARKED = (sp.Piecewise, Schedule, Place)  # by their jumps alone
_RECURRING = (*_TO_WHOLE, *_CIRCULAR, sp.Mod, sp.frac)


class Level(NamedTuple):
    """A number at whose passing of 0, or of any `whole` number, something happens to a rate."""

    value: sp.Expr
    whole: bool


class Switch(sp.Function):
    """Switch(value, number): the level of a jump. A solver may hold it, to stay on one side."""

    nargs = 2
    is_real = True


def unswitched(expr: sp.Basic) -> sp.Basic:
    """As the user wrote it, with t >= 5 for Switch(t - 5) >= 0."""

    def bare(part: sp.Basic) -> sp.Basic:
        return part.replace(Switch, lambda value, number: value)

    def plain(relation: sp.Basic) -> sp.Basic:
        level = bare(relation.lhs - relation.rhs)
        right = -sp.Add(*(x for x in sp.Add.make_args(level) if x.could_extract_minus_sign()))
        return relation.func(level + right, right)

    if not expr.has(Switch):
        return expr
    return bare(expr.replace(lambda part: isinstance(part, sp.Rel) and part.has(Switch), plain))


def with_levels(expr: sp.Basic, wrap: Callable[[Level], sp.Expr]) -> sp.Basic:
    """`expr`, with the level of each jump replaced by what `wrap` makes of it."""
    if not expr.args or not is_driven(expr):
        return expr
    args = [with_levels(arg, wrap) for arg in expr.args]
    if isinstance(expr, sp.Rel):
        return expr.func(wrap(Level(args[0] - args[1], False)), 0)
    if isinstance(expr, Place):
        return wrap(Level(Place(*args), True))
    if isinstance(expr, sp.KroneckerDelta):
        return sp.KroneckerDelta(wrap(Level(args[0] - args[1], False)), 0)
    if isinstance(expr, (sp.Heaviside, sp.sign, *_TO_WHOLE)):
        return expr.func(wrap(Level(args[0], isinstance(expr, _TO_WHOLE))), *args[1:])
    if isinstance(expr, sp.Mod | sp.frac):
        period = args[1] if isinstance(expr, sp.Mod) else 1
        return args[0] - period * sp.floor(wrap(Level(args[0] / period, True)))
    return expr.func(*args)


def jumps(expr: sp.Basic) -> list[Level]:
    found = list[Level]()

    def note(level: Level) -> sp.Expr:
        found.append(level)
        return level.value

    with_levels(expr, note)
    return found


def jumps_by_node(expr: sp.Basic) -> bool:
    """Whether a jump's moment differs from node to node, and may move with the parameters."""
    levels = [level.value for level in jumps(expr) if level.value.has(Local)]
    return any(x.has(Overall) or x.has(time) and x.has(Parameter) for x in levels)


def breakpoints(expr: sp.Expr) -> list[Level]:
    """The levels in the time alone that mark the jumps, and the middle of each bend and pulse.

    A function is narrow only around the zeros of its argument, or around its turning points.
    """
    levels, bends = jumps(expr), [Level(time, False)] * expr.has(time)
    for part in sp.preorder_traversal(expr):
        if isinstance(part, sp.Max | sp.Min):
            levels += [Level(gap, False) for gap in _gaps(part)]
        elif isinstance(part, _CIRCULAR):
            bends.append(Level(2 * part.args[0] / sp.pi, True))
        elif isinstance(part, sp.Pow | sp.Function) and not isinstance(part, _MARKED):
            bends += [Level(arg, False) for arg in part.args]
    for level in [*levels]:  # one that turns round may be passed twice
        is_smooth = all(isinstance(f, _SMOOTH) for f in level.value.atoms(sp.Function))
        if _is_of_time(level.value) and is_smooth and not level.value.has(*UNCOMPARED):
            levels.append(Level(level.value.diff(time), False))
    levels = [level for level in levels + bends if _is_of_time(level.value)]
    for level in levels:  # which grows meanwhile, down to the levels that are linear
        if level.value.is_polynomial(time) and (slope := level.value.diff(time)).has(time):
            levels.append(Level(slope, False))
    return list(dict.fromkeys(levels))


def _gaps(extreme: sp.Expr) -> list[sp.Expr]:
    """Differences whose signs tell which argument of a Max or a Min counts."""
    args = extreme.args
    if len(args) <= FEW:
        return [a - b for i, a in enumerate(args) for b in args[:i]]
    # Of many, pairs would be too many. The best of one half meets the best of the other.
    timed, gaps = [arg for arg in args if not arg.has(Local, Overall)], list[sp.Expr]()

    def joined(one: list[sp.Expr], other: list[sp.Expr]) -> list[sp.Expr]:
        gaps.append(like(extreme, one) - like(extreme, other))
        return one + other

    if timed:
        folded(joined, [[arg] for arg in timed])
    return gaps + [arg for arg in timed if not arg.is_polynomial(time) or arg.diff(time).has(time)]


def recurs(level: Level) -> bool:
    """Whether it may go on being passed for ever."""
    is_endless = level.whole and not isinstance(level.value, Place)
    return is_endless or any(part.has(time) for part in level.value.atoms(*_RECURRING))


def eventually(expr: sp.Expr, values: Mapping[str, float | None]) -> sp.Expr:
    """`expr` after its last switch. It still holds the time only if it never stops changing.

    The values decide on which side a switch ends. Those that are unknown count as 1.
    """
    numbers = {p: values.get(p.name) for p in expr.atoms(Parameter)}
    late = {p: sp.Float(1 if x is None else x) for p, x in numbers.items()}
    late[time] = sp.Float(END_OF_TIME)

    def at_the_end(level: sp.Expr) -> sp.Expr | None:
        if level.has(Local, Overall) or recurs(Level(level, False)):
            return None
        try:
            value = sp.sympify(level.xreplace(late)).evalf()
        except (ArithmeticError, MemoryError):
            return None
        return value if value.is_extended_real else None

    def settled(part: sp.Basic) -> sp.Basic:
        if not part.args or not part.has(time):
            return part
        part = part.func(*map(settled, part.args))
        if isinstance(part, sp.Rel):
            gap = at_the_end(part.lhs - part.rhs)
            return part if gap is None else part.func(gap, 0)
        if isinstance(part, sp.Heaviside | sp.sign) and (x := at_the_end(part.args[0])) is not None:
            return part.func(x, *part.args[1:])
        if isinstance(part, Schedule) and (x := at_the_end(part.args[0])) is not None:
            last = len(part.times.numbers) - 1
            return part.values.entry(last) if x >= part.times.entry(last).xreplace(late) else part
        if isinstance(part, sp.Max | sp.Min):
            ends = {arg: x for arg in part.args if (x := at_the_end(arg)) is not None}
            if len(ends) == len(part.args):
                return (max if isinstance(part, sp.Max) else min)(ends, key=ends.__getitem__)
        # An amplitude of 0 leaves nothing to change.
        still = part.xreplace({p: sp.S.Zero for p, x in numbers.items() if x == 0})
        is_still = isinstance(part, sp.Mul | Ratio) and not still.has(time, sp.nan, sp.zoo)
        return still if is_still else part

    return settled(expr)


def _is_of_time(expr: sp.Expr) -> bool:
    return expr.has(time) and not expr.has(Local, Overall)
