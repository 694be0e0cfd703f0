"""The symbols and functions that a rate is written in."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from eqgen.checks import Scalar, check_number
from eqgen.errors import EqgenError, unknown

Kinds = str | Iterable[str] | None


class Parameter(sp.Symbol):
    """A named number of a model. It is a sympy symbol.

    Arguments:
        name: Any printable text.
        default: The value wherever none is given.
        bounds: (low, high), ends included; None is no limit. A value outside them is refused.
    """

    __slots__ = ("default", "bounds")
    default: float | None
    bounds: tuple[float | None, float | None]

    def __new__(
        cls,
        name: str,
        default: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> "Parameter":
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise EqgenError(f"A parameter's name must be printable text, not {name!r}.")
        low, high = _checked_bounds(name, (None, None) if bounds is None else bounds)
        sign = {"nonnegative": True} if low is not None and low >= 0 else {}
        # Not Symbol.__new__, whose cache would share one default among equal names.
        self = sp.Symbol.__xnew__(cls, name, real=True, **sign)
        self.bounds = (low, high)
        self.default = None if default is None else self.check(default)
        return self

    def check(self, value: Scalar) -> float | None:
        return check_number(f"Parameter {self.name!r}", value, *self.bounds)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), repr((self.default, self.bounds)))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Parameter, (self.name, self.default, self.bounds)


def _checked_bounds(name: str, bounds: Any) -> tuple[float | None, float | None]:
    try:
        low, high = (None if end is None else float(end) for end in bounds)
        if (-float("inf") if low is None else low) <= (float("inf") if high is None else high):
            return low, high
    except (TypeError, ValueError):
        pass
    raise EqgenError(
        f"The bounds of parameter {name!r} must be (low, high) with low <= high, "
        f"or None for an open end, not {bounds!r}."
    )


class _Varying(sp.Symbol):
    """Python would answer these comparisons at once, and so silently declare another model."""

    __slots__ = ()

    def __eq__(self, value: object) -> bool:
        if isinstance(value, int | float):
            _refuse_in_users_code(f"{self} == {value}", f"sympy.Eq({self}, {value})")
        return super().__eq__(value)

    def __ne__(self, value: object) -> bool:
        if isinstance(value, int | float):
            _refuse_in_users_code(f"{self} != {value}", f"sympy.Ne({self}, {value})")
        return super().__eq__(value) is not True

    def __bool__(self) -> bool:
        _refuse_in_users_code(f"if {self}", f"sympy.Ne({self}, 0)")
        return True

    __hash__ = sp.Symbol.__hash__


class Reading(_Varying):
    """Something that a rate reads of one end, of the edge, of a clique or of the population.

    It may name states, and the kinds of edge that it is `on`.
    """

    __slots__ = ("end", "quantity", "states", "on")
    end: str
    quantity: str
    states: tuple[str, ...]
    on: tuple[str, ...] | None

    def __new__(cls, end: str, quantity: str, states: tuple = (), on: Any = None) -> "Reading":
        on = as_names(on)
        shown = [
            *map(repr, states),
            *[f"on={on[0] if len(on) == 1 else [*on]!r}" for on in [on] if on],
        ]
        is_call = bool(shown) or quantity in ("neighbors", "strength")
        name = f"{end}.{quantity}" + f"({', '.join(shown)})" * is_call
        sign = {} if quantity == "payoff" else {"nonnegative": True}
        self = sp.Symbol.__xnew__(cls, name, real=True, **sign)
        self.end, self.quantity, self.states, self.on = end, quantity, states, on
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Reading, (self.end, self.quantity, self.states, self.on)


def as_names(given: Any) -> tuple[Any, ...] | None:
    """From one name or a list of them."""
    if given is None:
        return None
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


class ByGroup(sp.Function):
    """ByGroup(group, *values): the value for a node's group.

    As declared, `group` is a `Reading` whose `states` name the groups. Lowered, it is a `Group`,
    and the values are in the model's order.
    """

    is_real = True
    is_number = False

    @classmethod
    def eval(cls, group: sp.Expr, *values: sp.Expr) -> sp.Expr | None:
        if group.is_Integer:
            return values[group]
        return values[0] if len({*values}) == 1 and not isinstance(group, Reading) else None

    def _eval_is_nonnegative(self) -> bool | None:
        return all(value.is_nonnegative for value in self.args[1:]) or None

    def _sympystr(self, printer: Any) -> str:
        group, *values = self.args
        if not isinstance(group, Reading):
            return f"[{', '.join(map(printer._print, values))}][{printer._print(group)}]"
        pairs = (f"{k!r}: {printer._print(x)}" for k, x in zip(group.states, values, strict=True))
        return f"{group.end}.by_group({{{', '.join(pairs)}}})"


class Time(_Varying):
    """The clock, as a sympy symbol for rates, weights and payoffs. It is 0 at the start."""

    __slots__ = ()


time = Time("eqgen.time", nonnegative=True)


def _refuse_in_users_code(written: str, condition: str) -> None:
    """sympy itself compares symbols with numbers all the time, and means their structure."""
    if sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] not in ("sympy", "eqgen"):
        raise EqgenError(
            f"Python cannot decide `{written}`: it changes during a run. "
            f"Write sympy.Piecewise((rate, {condition}), (other rate, True))."
        )


@dataclass(frozen=True)
class End:
    """A node as a rate sees it: `me`, which acts, or `other`, across the edge."""

    _name: str

    @property
    def degree(self) -> sp.Expr:
        """The number of neighbours."""
        return Reading(self._name, "degree")

    @property
    def payoff(self) -> sp.Expr:
        """The payoff, summed over all neighbours."""
        return Reading(self._name, "payoff")

    def neighbors(self, state: str | None = None, *, on: Kinds = None) -> sp.Expr:
        """The number of neighbours in a state. In an edge rule it counts the opposite end.

        Arguments:
            state: The state's name; any state if left out.
            on: The kind of edge, or a list of kinds; all if left out.
        """
        return Reading(self._name, "neighbors", () if state is None else (state,), on)

    def strength(self, state: str | None = None, *, on: Kinds = None) -> sp.Expr:
        """The summed weight of the edges to those neighbours.

        Arguments:
            state, on: As in `neighbors`.
        """
        return Reading(self._name, "strength", () if state is None else (state,), on)

    def by_group(self, values: Mapping[str, Any]) -> sp.Expr:
        """The value for this node's group.

        Arguments:
            values: {group: value}, for every group. A value may read parameters, the time and
                the population.
        """
        what = f"{self._name}.by_group"
        if not isinstance(values, Mapping) or not values:
            raise EqgenError(f"Give {what} a dict {{group: value}}, not {values!r}.")
        for group, value in values.items():
            if not isinstance(value, sp.Expr):
                check_number(f"In {what}, the value of {group!r}", value)
        return ByGroup(Reading(self._name, "group", tuple(values)), *values.values())

    def __getattr__(self, name: str) -> Any:
        known = ["degree", "neighbors", "strength", "payoff", "by_group"]
        raise AttributeError(str(unknown("reading", name, known)))


me = End("me")
other = End("other")


@dataclass(frozen=True)
class Edge:
    """The edge that a rule acts on, or that a `Copy` weighs."""

    @property
    def weight(self) -> sp.Expr:
        """Its weight, which is 1 in a network without weights."""
        return Reading("edge", "weight")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown("reading", name, ["weight"])))


edge = Edge()


@dataclass(frozen=True)
class Clique:
    """The clique in which a `Within` rule fires."""

    def count(self, state: str) -> sp.Expr:
        """The number of its members in a state, without the node that acts.

        Arguments:
            state: The state's name.
        """
        return Reading("clique", "count", (state,))

    @property
    def size(self) -> sp.Expr:
        """The number of its members, with the node that acts."""
        return Reading("clique", "size")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown("reading", name, ["count", "size"])))


clique = Clique()


@dataclass(frozen=True)
class Population:
    """All nodes, as a rate sees them. A mean over a state that no node has is 0."""

    @property
    def size(self) -> sp.Expr:
        """The number of living nodes, over that at the start."""
        return Reading("population", "size")

    def share(self, state: str) -> sp.Expr:
        """The share of all living nodes that are in a state.

        Arguments:
            state: The state's name.
        """
        return Reading("population", "share", (state,))

    def neighbors(self, state: str, neighbor: str, *, on: Kinds = None) -> sp.Expr:
        """The mean number of neighbours in one state, over the nodes in another.

        Arguments:
            state: That of the nodes.
            neighbor: That of the neighbours.
            on: The kind of edge, or a list of kinds; all if left out.
        """
        return Reading("population", "neighbors", (state, neighbor), on)

    def payoff(self, state: str) -> sp.Expr:
        """The mean payoff of the nodes in a state.

        Arguments:
            state: The state's name.
        """
        return Reading("population", "payoff", (state,))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            str(unknown("reading", name, ["share", "neighbors", "payoff", "size"]))
        )


population = Population()


class fermi(sp.Function):
    """The Fermi function 1 / (1 + exp(-x)), evaluated without overflow.

    Arguments:
        x: A number or an expression.
    """

    nargs = 1
    is_real = True
    is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * (1 - self)

    def _eval_rewrite_as_exp(self, x: sp.Expr, **hints: Any) -> sp.Expr:
        return 1 / (1 + sp.exp(-x))

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.rewrite(sp.exp)._eval_evalf(prec) if self.args[0].is_number else None


class Ratio(sp.Function):
    """a / b, and 0 where b is 0: a mean over nothing, or a share of no neighbours."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if a.is_zero or b.is_zero:
            return sp.S.Zero
        return a / b if b.is_number else None

    def _eval_is_nonnegative(self) -> bool | None:
        return all(arg.is_nonnegative for arg in self.args) or None
