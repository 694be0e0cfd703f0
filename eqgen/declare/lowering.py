"""From a rule as it is declared to an event, with all that can be checked without values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from eqgen.checks import check_whole, is_traced
from eqgen.declare.events import (
    EDGE_WEIGHT,
    MY_GROUP,
    OTHER_GROUP,
    SIZE,
    Event,
    Links,
    counts,
    members,
    overall,
    strengths,
)
from eqgen.declare.rules import Birth, Connect, Contact, Copy, Die, Rule, Within
from eqgen.declare.symbols import ByGroup, Parameter, Ratio, Reading, time
from eqgen.declare.tables import Column, Schedule
from eqgen.declare.wide import is_surely_negative, is_surely_nonnegative, uncompared
from eqgen.errors import EqgenError, unknown
from eqgen.networks.degrees import Degrees, Network, Poisson, PowerLaw, Regular
from eqgen.slots import Slots

PayoffMatrix = tuple[tuple[sp.Expr, ...], ...]
# Of one expression. Deeper ones overflow Python's stack, and sympy rebuilds wider ones too slowly.
DEEPEST, MOST_CASES = 100, 500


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
    _check_size(expr, what)
    if expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise EqgenError(f"{what} is {expr}. It must be real and finite.")
    for part in (*expr.free_symbols, *expr.atoms(AppliedUndef)):
        if not isinstance(part, Parameter | Reading) and part != time:
            clock = "For the time, use eg.time. " * (str(part).lower() in ("t", "time", "tau"))
            raise EqgenError(
                f"{what} holds {part}, which has no value. "
                f"{clock}Make parameters with eqgen.Parameter."
            )
    return uncompared(expr)


def _check_size(expr: sp.Expr, what: str) -> None:
    """Level by level: sympy's own walks would overflow Python's stack."""
    level = {id(expr): expr}
    for _ in range(DEEPEST):
        for part in level.values():
            if len(part.args) > MOST_CASES and not isinstance(part, sp.Add | sp.Mul | Column):
                raise EqgenError(
                    f"{what} has a {type(part).__name__} of {len(part.args):,} parts, and the most "
                    f"is {MOST_CASES}. Share them out among several rules, or for a table in the "
                    "time use eqgen.schedule."
                )
        level = {id(arg): arg for part in level.values() for arg in part.args}
    if level:
        raise EqgenError(
            f"{what} is nested more than {DEEPEST} deep. Give one Piecewise, Max or Min all of its "
            "cases or arguments, and write a polynomial as a plain sum."
        )


def of_population(expr: sp.Expr, what: str, slots: Slots, payoff: PayoffMatrix | None) -> sp.Expr:
    """An expression that reads no single node, lowered as a rate would be."""
    lowering, expr = Lowering(Rule("", rate=expr), what, slots, payoff), _guard_quotients(expr)
    return expr.xreplace({r: lowering._read(r, what, {}) for r in expr.atoms(Reading)})


def written(rule: Rule) -> list[Any]:
    """The rule's expressions, as the user gave them."""
    if not isinstance(rule, Copy):
        return [rule.rate]
    weights = rule.weight.values() if isinstance(rule.weight, Mapping) else [rule.weight]
    return [rule.rate, *weights, rule.own_weight]


def substituted(rule: Rule, values: Mapping[sp.Symbol, sp.Expr]) -> Rule:
    def changed(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {state: changed(value) for state, value in given.items()}
        return given.xreplace(values) if isinstance(given, sp.Expr) else given

    fields = ("rate", "weight", "own_weight") if isinstance(rule, Copy) else ("rate",)
    return replace(rule, **{field: changed(getattr(rule, field)) for field in fields})


@dataclass(frozen=True)
class Lowering:
    rule: Rule
    name: str
    slots: Slots
    payoff: PayoffMatrix | None

    @property
    def states(self) -> Sequence[str]:
        return self.slots.states

    def event(self) -> Event:
        rule = self.rule
        ends = {e: self._position(getattr(rule, e)) for e in ("me", "other") if hasattr(rule, e)}
        becomes = self._new_state("becomes", ends["me"])
        other_becomes = self._new_state("other_becomes", ends.get("other"))
        links, dies = self._links(rule) if isinstance(rule, Birth) else None, isinstance(rule, Die)
        kinds, new_kind = self._kinds_acted_on(links), getattr(rule, "edge_becomes", None)
        new_kind = None if new_kind is None else self._kinds((new_kind,))[0]
        if new_kind is not None and (becomes, other_becomes) == (None, None):
            kinds = tuple(kind for kind in kinds if kind != new_kind)
        event = Event(
            self.name,
            ends["me"],
            ends.get("other"),
            self._lowered(rule.rate, "rate", ends),
            becomes,
            other_becomes,
            rule.drops_edge,
            self._targets() * (not links or links.mean > 0),
            self._flag("isolates") or dies,
            self._weights(rule, ends["me"]) if isinstance(rule, Copy) else (),
            kinds,
            None if kinds == (new_kind,) else new_kind,
            isinstance(rule, Within),
            self._flag("by_degree") and (not links or links.mean > 0),
            dies,
            links,
        )
        if not kinds:
            raise EqgenError(f"In {self.name}, the edge becomes what it is. Give another kind.")
        if not (event.changes or event.alters_edges or event.weights):
            raise self._does_nothing()
        return event

    def _flag(self, name: str) -> bool:
        if (value := getattr(self.rule, name, False)) not in (True, False):
            raise EqgenError(f"In {self.name}, {name} must be True or False, not {value!r}.")
        return bool(value)

    def _links(self, rule: Birth) -> Links:
        given = rule.links
        if not isinstance(given, Network | sp.Basic | Mapping | list):
            given = Regular(check_whole(f"In {self.name}, links", given))
        is_plain = isinstance(given, Poisson | Regular | PowerLaw | Degrees)
        if not is_plain or is_traced(given.mean_degree):
            raise EqgenError(
                f"In {self.name}, links must be a whole number, or a fixed distribution: Poisson, "
                "Regular, PowerLaw or Degrees. To vary it, mix two rules by their rates."
            )
        return Links(tuple(given.distribution().tolist()))

    def _does_nothing(self) -> EqgenError:
        if any(getattr(self.rule, new, None) is not None for new in ("becomes", "other_becomes")):
            return EqgenError(f"In {self.name}, the node becomes what it is. Give another state.")
        if isinstance(self.rule, Within):
            return EqgenError(f"Nothing happens in {self.name}. Give becomes.")
        other_way = "other_becomes" if isinstance(self.rule, Contact) else "isolates=True"
        return EqgenError(f"Nothing happens in {self.name}. Give becomes, {other_way}, or both.")

    def _position(self, state: Any) -> int:
        if state not in self.states:
            raise unknown("state", state, self.states, self.name)
        return self.states.index(state)

    def _kinds(self, names: tuple[Any, ...] | None) -> tuple[int, ...]:
        known = self.slots.kinds
        if names == ():
            raise EqgenError(
                f"In {self.name}, `on` is empty. Name a kind, or leave it out for all."
            )
        for name in names or ():
            if known == ("",):
                raise EqgenError(
                    f"{self.name} names the kind of edge {name!r}, but the model declares none. "
                    f"Pass edges=[{name!r}, ...] to Model."
                )
            if name not in known:
                raise unknown("kind of edge", name, known, self.name)
        return tuple(sorted({*map(known.index, names or known)}))

    def _kinds_acted_on(self, links: Links | None) -> tuple[int, ...]:
        kinds = self._kinds(getattr(self.rule, "on", None))
        if (isinstance(self.rule, Connect) or links and links.mean) and len(kinds) > 1:
            raise EqgenError(
                f"{self.name} must say of which kind its new edge is. Give on= one of "
                f"{', '.join(self.slots.kinds)}."
            )
        for kind in kinds if isinstance(self.rule, Within) else ():
            if self.slots.reverse[kind] != kind:
                raise EqgenError(
                    f"{self.name} acts on {self.slots.kinds[kind]!r}, which is an end of an Arrow "
                    "and so forms no cliques. Give on= an undirected kind."
                )
        return kinds

    def _new_state(self, effect: str, old: int | None) -> int | None:
        new = getattr(self.rule, effect, None)
        return None if new is None or self._position(new) == old else self._position(new)

    def _targets(self) -> tuple[int, ...]:
        to = getattr(self.rule, "to", None)
        if to == ():
            raise EqgenError(
                f"In {self.name}, `to` is empty. Name a state, or leave it out for all."
            )
        chosen = (to or self.states) if self.rule.makes_edge else ()
        return tuple(sorted(set(map(self._position, chosen))))

    def _weights(self, rule: Copy, me: int) -> tuple[sp.Expr, ...]:
        given = rule.weight
        by_state = given if isinstance(given, Mapping) else dict.fromkeys(self.states, given)
        if missing := set(range(len(self.states))) - set(map(self._position, by_state)):
            raise EqgenError(
                f"The weight of {self.name} leaves out {self.states[min(missing)]}. "
                "Give every state a weight, 0 included."
            )
        theirs = [
            self._lowered(by_state[state], "weight", {"me": me, "other": r})
            for r, state in enumerate(self.states)
        ]
        return (*theirs, self._lowered(rule.own_weight, "own_weight", {"me": me}))

    def _lowered(self, value: Any, role: str, ends: Mapping[str, int]) -> sp.Expr:
        what = f"The {role} of {self.name}"
        expr = _guard_quotients(expression(value, what))
        expr = expr.replace(ByGroup, lambda *parts: self._by_group(what, ends, *parts))
        expr = expr.xreplace({r: self._read(r, what, ends) for r in expr.atoms(Reading)})
        kind = role.removeprefix("own_")
        for table in expr.atoms(Schedule) & set(sp.Mul.make_args(expr)):
            numbers = table.values.numbers
            if any(numbers < 0) and is_surely_nonnegative(expr / table):
                row = (numbers < 0).argmax()
                raise EqgenError(
                    f"{what} is negative: its schedule has values[{row}] = {numbers[row]:g}. "
                    f"A {kind} must be 0 or more."
                )
        if is_surely_negative(expr):
            raise EqgenError(f"{what} is negative: {value}. A {kind} must be 0 or more.")
        if any(choice.args[-1].cond != sp.true for choice in expr.atoms(sp.Piecewise)):
            raise EqgenError(
                f"{what} has a Piecewise with no last case. End it with (value, True)."
            )
        return expr

    def _by_group(
        self, what: str, ends: Mapping[str, int], group: Reading, *values: sp.Expr
    ) -> sp.Expr:
        self._check_end(group.end, f"{group.end}.by_group", what, ends)
        given = dict(zip(group.states, values, strict=True))
        for name, value in given.items():
            if name not in self.slots.groups:
                raise unknown("group", name, self.slots.groups, self.name)
            if value.has(ByGroup) or any(r.end != "population" for r in value.atoms(Reading)):
                raise EqgenError(
                    f"{what} gives the group {name!r} a value that reads a node or an edge. Take "
                    "that out of by_group, as a factor."
                )
        if missing := [name for name in self.slots.groups if name not in given]:
            raise EqgenError(
                f"{what} has no value for the group {missing[0]!r}. Give by_group one for every "
                "group, 0 included."
            )
        symbol = MY_GROUP if group.end == "me" else OTHER_GROUP
        return ByGroup(symbol, *(given[name] for name in self.slots.groups))

    def _check_end(self, end: str, reading: Any, what: str, ends: Mapping[str, int]) -> None:
        if end == "clique" and not isinstance(self.rule, Within):
            raise EqgenError(f"{what} reads {reading}, but only Within has a clique. Use Within.")
        if end == "clique" or ("other" if end == "edge" else end) in ends:
            return
        if isinstance(self.rule, Copy):
            raise EqgenError(
                f"{what} reads {reading}, but only `weight` has an `{end}`. Read `me`."
            )
        raise EqgenError(
            f"{what} reads {reading}, but a node rule has no `{end}`. "
            "Read `me`, or use a rule on edges such as Contact."
        )

    def _read(self, reading: Reading, what: str, ends: Mapping[str, int]) -> sp.Expr:
        named, slots = [*map(self._position, reading.states)], self.slots
        if reading.end == "population":
            if reading.quantity == "share":
                return overall(*named)
            if reading.quantity == "size":
                return SIZE if slots.has_turnover else sp.S.One
            state = named.pop(0)
            each = tuple(overall(state, slot) for slot in range(len(slots)))
        else:
            if isinstance(self.rule, Birth):
                raise EqgenError(
                    f"{what} reads {reading}, but no node acts in a birth. Read `population`: the "
                    "S nodes, for example, number population.size * population.share('S')."
                )
            self._check_end(reading.end, reading, what, ends)
            if reading.end == "edge":
                return EDGE_WEIGHT
            if reading.end == "clique":
                others = members(len(self.states))
                return others[named[0]] if named else 1 + sp.Add(*others)
            symbols = strengths if reading.quantity == "strength" else counts
            state, each = ends[reading.end], symbols(reading.end, len(slots))
        kinds, states = self._kinds(reading.on), range(len(self.states))
        neighbors = [sp.Add(*(each[slots.of(r, kind)] for kind in kinds)) for r in states]
        if reading.quantity != "payoff":
            return neighbors[named[0]] if named else sp.Add(*neighbors)
        if self.payoff is None:
            raise EqgenError(
                f"{what} reads {reading}, but the model declares no payoff. "
                "Pass payoff={state: {neighbour's state: value}} to Model."
            )
        return sp.Add(*(p * n for p, n in zip(self.payoff[state], neighbors, strict=True)))


def check_cliques_last(events: Sequence[Event]) -> None:
    """Once one of its edges has gone, a clique is none."""
    for reading, changing in product((event for event in events if event.within), events):
        if changing.is_turnover:
            raise EqgenError(
                f"{reading.name} reads cliques, which no node can join or leave as in "
                f"{changing.name}. Let the dead be a state, or use Contact in place of Within."
            )
        kinds = {*changing.kinds, changing.edge_becomes}
        if changing.isolates or changing.alters_edges and kinds & {*reading.kinds}:
            raise EqgenError(
                f"{reading.name} reads cliques that {changing.name} would break up. Let the two "
                "act on different kinds of edge, or let a state such as quarantine lower the rate."
            )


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
