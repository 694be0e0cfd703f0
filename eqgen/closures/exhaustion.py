"""A fixed number of events, shared among the nodes of a state, as in doses / share("S").

Such a rate grows without bound as the state runs out, which it does in a finite time. In a finite
network it stops growing at the last node. The equations do the same, as if for a million nodes.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import sympy as sp

from eqgen.declare.events import SIZE, Count, Event, Overall, overall
from eqgen.declare.symbols import Ratio

_LAST_NODE = sp.Rational(1, 10**6)  # no share is off by more
# Past the last node, the events fall as this power of what is left. At the power 1, the rate would
# stay so high that every later step had to be short. Just above it, the rate fades as 16 / t.
_POWER = sp.Rational(17, 16)


def with_last_node(event: Event, named: Callable[[sp.Expr], sp.Expr]) -> Event:
    """Each quotient whose divisor the event exhausts gets a factor, which is `named`."""
    if event.links:
        return event
    own = {overall(state) for state in (event.me, event.other) if state is not None}
    own |= {SIZE} if event.dies else set()

    def bounded(part: sp.Basic) -> sp.Basic:
        if not (part.has(Ratio) and part.has(*own)):
            return part
        if isinstance(part, Ratio):
            above, (below, counted) = part.args[0], part.args[1].as_independent(Count, as_Add=False)
            if below.has(*own) and _vanishes_alone(below, above):
                return Ratio(above, counted * _size(below)) * named(_fading(below))
        if isinstance(part, sp.Piecewise):
            return sp.Piecewise(*((bounded(value), condition) for value, condition in part.args))
        # Inside any other function, such as Min, a large quotient need not make a large rate.
        is_open = isinstance(part, sp.Add | sp.Mul | sp.Max)
        return part.func(*map(bounded, part.args)) if is_open else part

    return replace(event, rate=bounded(event.rate))


def has_run_out(events: Iterable[Event], shares: Sequence[float]) -> bool:
    """Whether one of the events is down to its last node, where its rate has a kink."""
    return any(
        shares[state] < 2 * _LAST_NODE and with_last_node(event, lambda x: x).rate != event.rate
        for event in events
        for state in (event.me, event.other)
        if state is not None
    )


def size_of_last_node(events: Iterable[Event]) -> float:
    """Below it a fixed number of deaths has run out of nodes; 0 if no rule has such a number."""
    deaths = (event for event in events if event.dies and event.rate.has(SIZE))
    return (
        2 * float(_LAST_NODE) * any(with_last_node(e, lambda x: x).rate != e.rate for e in deaths)
    )


def _vanishes_alone(below: sp.Expr, above: sp.Expr) -> bool:
    """Not so in I / (I + R), which stays bounded and must be right for the smallest seed."""
    none = dict.fromkeys(below.atoms(Overall), sp.S.Zero)
    return bool(below.xreplace(none) == 0 and above.xreplace(none) != 0)


def _size(divisor: sp.Expr) -> sp.Expr:
    """The solver's error may leave a share below 0, where the rate must still draw it to 0."""
    return divisor.xreplace({x: sp.Abs(x, evaluate=False) for x in divisor.atoms(Overall)})


def _fading(divisor: sp.Expr) -> sp.Expr:
    last = {x: _LAST_NODE if len(x.states) < 2 else sp.S.One for x in divisor.atoms(Overall)}
    left = sp.Min(1, _size(divisor) / divisor.xreplace(last))
    return sp.Pow(left, _POWER, evaluate=False)
