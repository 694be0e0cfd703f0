"""Rules lowered to events: the one form that the closures and the simulator read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from eqgen.declare.rules import Rule
from eqgen.declare.symbols import Parameter, Ratio, Reading
from eqgen.errors import EqgenError, unknown

PayoffMatrix = tuple[tuple[sp.Expr, ...], ...]


class Count(sp.Symbol):
    """A number of neighbours in one state. Its class keeps it apart from any user's name."""

    __slots__ = ()


def counts(end: str, states: int) -> tuple[sp.Symbol, ...]:
    """The neighbours in each state of `end`, which is "me" or "other"."""
    return tuple(Count(f"{end}_{state}", nonnegative=True) for state in range(states))


@dataclass(frozen=True)
class Event:
    """One rule, with states as their positions in the model.

    It fires on each `me` node if `other` is None, and else on each ordered edge from a `me` node
    to an `other` node. `rate` holds only parameters and the `counts` of the two ends.
    """

    name: str
    me: int
    other: int | None
    rate: sp.Expr
    becomes: int | None  # the new state of `me`
    drops_edge: bool
    targets: tuple[int, ...]  # the states that `me` may link to; empty if it makes no edge

    @property
    def changes_edges(self) -> bool:
        return self.drops_edge or bool(self.targets)

    def rate_at(self, mine: Sequence[sp.Expr], theirs: Sequence[sp.Expr] = ()) -> sp.Expr:
        """The rate at these neighbour counts of `me` and of `other`."""
        values = dict(zip(counts("me", len(mine)), mine, strict=True))
        values.update(zip(counts("other", len(theirs)), theirs, strict=True))
        return self.rate.xreplace(values)


def expression(value: Any, what: str) -> sp.Expr:
    """A number or a sympy expression. Text is never parsed."""
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr):
        raise EqgenError(
            f"{what} must be a number or an expression in parameters, not {value!r}. "
            "Make parameters with eqgen.Parameter, and conditions with sympy.Piecewise."
        )
    if expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise EqgenError(f"{what} is {expr}. It must be real and finite.")
    for part in (*expr.free_symbols, *expr.atoms(AppliedUndef)):
        if not isinstance(part, Parameter | Reading):
            raise EqgenError(
                f"{what} holds {part}, which has no value. Make parameters with eqgen.Parameter."
            )
    return expr


def lower(rule: Rule, name: str, states: Sequence[str], payoff: PayoffMatrix | None) -> Event:
    def position(state: Any) -> int:
        if state not in states:
            raise unknown("state", state, states, name)
        return states.index(state)

    ends = {end: position(getattr(rule, end)) for end in ("me", "other") if hasattr(rule, end)}
    becomes = position(rule.becomes) if hasattr(rule, "becomes") else None
    if becomes == ends["me"]:
        raise EqgenError(f"In {name}, the node becomes what it is. Give another state.")
    to = getattr(rule, "to", None)
    if to == ():
        raise EqgenError(f"In {name}, `to` is empty. Name a state, or leave it out for all.")
    targets = sorted({position(state) for state in to or states}) if rule.makes_edge else []

    def in_counts(reading: Reading) -> sp.Expr:
        if reading.end not in ends:
            raise EqgenError(
                f"The rate of {name} reads {reading}, but a node rule has no `other`. "
                "Read `me`, or use a rule on edges such as Contact."
            )
        neighbors = counts(reading.end, len(states))
        if reading.quantity == "degree":
            return sp.Add(*neighbors)
        if reading.quantity == "neighbors":
            return neighbors[position(reading.state)]
        if payoff is None:
            raise EqgenError(
                f"The rate of {name} reads {reading}, but the model declares no payoff. "
                "Pass payoff={state: {neighbour's state: value}} to Model."
            )
        return sp.Add(*(p * n for p, n in zip(payoff[ends[reading.end]], neighbors, strict=True)))

    rate = _guard_quotients(expression(rule.rate, f"The rate of {name}"))
    rate = rate.xreplace({reading: in_counts(reading) for reading in rate.atoms(Reading)})
    if rate.is_negative:
        raise EqgenError(f"The rate of {name} is negative: {rule.rate}. A rate must be 0 or more.")
    for choice in rate.atoms(sp.Piecewise):
        if choice.args[-1].cond != sp.true:
            raise EqgenError(
                f"The rate of {name} has a Piecewise with no last case. End it with (value, True)."
            )
    return Event(name, ends["me"], ends.get("other"), rate, becomes, rule.drops_edge, (*targets,))


def _guard_quotients(expr: sp.Basic) -> sp.Basic:
    """Make every division by something read from the network a Ratio: isolated nodes exist."""
    if not expr.args:
        return expr
    factors = sp.Mul.make_args(expr) if isinstance(expr, sp.Mul | sp.Pow) else ()
    below = [
        f for f in factors if f.is_Pow and f.exp.could_extract_minus_sign() and f.base.has(Reading)
    ]
    if not below:
        return expr.func(*map(_guard_quotients, expr.args))
    rest = [_guard_quotients(f) for f in factors if f not in below]
    # Dividing the counts first keeps a share such as 3/10 exact against a threshold.
    above = sp.Mul(*(f for f in rest if f.has(Reading)))
    divisor = sp.Mul(*(_guard_quotients(f.base) ** _guard_quotients(-f.exp) for f in below))
    return sp.Mul(*(f for f in rest if not f.has(Reading))) * Ratio(above, divisor)
