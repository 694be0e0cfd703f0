"""The equations of a vanishing seed among a background, in sympy."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from eqgen.closures.notation import Counted
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio
from eqgen.errors import EqgenError, warn
from eqgen.render.printers import Text
from eqgen.systems.closed import Closed

MEAN_DEGREE = sp.Symbol("mean_degree", positive=True)

_SIZE = sp.Dummy("size", positive=True)
_KINKED = (
    *(sp.Piecewise, sp.Max, sp.Min, sp.Abs, sp.sign, sp.Heaviside),
    *(sp.floor, sp.ceiling, sp.Mod, sp.frac, sp.KroneckerDelta),
)


class Mixture(NamedTuple):
    """A background: each state's share, and the part of all edge ends from each state to each."""

    shares: Mapping[int, sp.Expr]
    ends: Mapping[tuple[int, int], sp.Expr]

    @classmethod
    def at_random(cls, shares: Mapping[int, sp.Expr]) -> "Mixture":
        return cls(shares, {(s, r): shares[s] * shares[r] for s in shares for r in shares})

    def value(self, counted: Counted) -> sp.Expr:
        match counted:
            case Counted("nodes", (s,)):
                return self.shares.get(s, sp.S.Zero)
            case Counted("edges", (s, r)):
                return MEAN_DEGREE * self.ends.get((s, r), 0) / (1 + (s == r))
        return MEAN_DEGREE


def seed_equations(closed: Closed, background: Mixture) -> dict[sp.Symbol, sp.Expr]:
    """The derivative of each unknown that involves another state, to first order in the seed.

    They need not be linear: a seed's own neighbourhood is a ratio of its unknowns.
    """
    process, text = closed.process, Text(closed.derivation.slots)
    reachable = process.reachable(background.shares)
    seeds = {
        name: sp.Symbol(text.show(name), positive=True)
        for name in closed.derivation.unknowns
        if set(name.counted.states) - set(background.shares)
        and set(name.counted.states) <= reachable
    }
    values = {
        name: _SIZE * seeds[name] if name in seeds else background.value(name.counted)
        for name in closed.derivation.unknowns
    }
    among = " and ".join(process.states[state] for state in background.shares)
    slopes = dict.fromkeys(seeds.values(), sp.S.Zero)
    # Rule by rule, so that a refusal can name one.
    for number, event in enumerate(process.events, 1):
        derivation = closed.closure(process.slots).derive([(number, event)]).for_reading()
        known = dict(values)
        for definition in derivation.definitions:
            known[definition.name] = _at(definition.right, known)
        for equation in derivation.derivatives:
            change = _at(equation.right, known)
            if any(part.has(_SIZE) for part in change.atoms(*_KINKED)):
                raise EqgenError(
                    f"The rate of {event.name} has a step or a kink in the counts or the "
                    "population, so eqgen has no formula for its threshold. Use transition."
                )
            if not _vanishes(change.xreplace({_SIZE: sp.S.Zero})):
                raise EqgenError(
                    f"A network of {among} nodes does not rest: {event.name} "
                    "changes it without any seed. Choose another background."
                )
            if equation.name in seeds:
                slope = change.diff(_SIZE).xreplace({_SIZE: sp.S.Zero})
                if slope.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
                    raise EqgenError(
                        f"The rate of {event.name} has no finite slope at a vanishing seed, so it "
                        "gives no threshold."
                    )
                slopes[seeds[equation.name]] += slope
        if event.me in background.shares and event.other is None and not event.weights:
            _warn_unless_linear(event, len(process.states), reachable - set(background.shares))
    return {seed: sp.expand_mul(slope) for seed, slope in slopes.items()}


def _warn_unless_linear(event: Event, states: int, seeds: frozenset[int]) -> None:
    """A node meets one seed or none. The closure gives every node a vanishing part of one."""
    for seed in sorted(seeds):
        counts = [sp.S.Zero] * states
        counts[event.me], counts[seed] = MEAN_DEGREE - _SIZE, _SIZE
        rate = _at(event.rate_at(counts), {})
        slope = rate.diff(_SIZE).subs(_SIZE, 0)
        of_one = rate.subs(_SIZE, 1) - rate.subs(_SIZE, 0)
        if not _vanishes(slope - of_one):
            warn(
                f"This closure takes {event.name} at mean counts, and so at the rate {slope} for "
                f"each seed beside a node, where one seed gives {of_one}. The formula is that of "
                'the closure. For a closer number, use transition under ame, with kind="onset".'
            )
            return


def _at(expr: sp.Expr, values: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """With the seed's size cancelled from each quotient, so that none is 0 / 0 in the limit."""
    plain = expr.xreplace(values).replace(Ratio, lambda a, b: sp.cancel(a / b))
    return plain.replace(sp.binomial, lambda n, k: sp.expand_func(sp.binomial(n, k)))


def _vanishes(expr: sp.Expr) -> bool:
    return expr == 0 or sp.simplify(expr) == 0
