"""Outputs: named expressions of the population, which results report beside the shares."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from eqgen.declare.evaluating import check_evaluable, evaluated
from eqgen.declare.events import Overall
from eqgen.declare.lowering import PayoffMatrix, expression, of_population
from eqgen.declare.symbols import Parameter, Ratio, Reading, time
from eqgen.errors import EqgenError
from eqgen.shares import group_sizes, holding, reported, share_names
from eqgen.slots import Slots

_A, _B = sp.symbols("a b")


def lowered_outputs(outputs: Any, slots: Slots, payoff: PayoffMatrix | None) -> dict[str, sp.Expr]:
    if not isinstance(outputs, Mapping):
        raise EqgenError(f"Give the outputs as {{name: expression}}, not {outputs!r}.")
    lowered = {}
    for name, value in outputs.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or "-" in name:
            raise EqgenError(f"An output's name must be printable text without '-', not {name!r}.")
        if name in (*share_names(slots), *group_sizes(slots)):
            what = "a state" if name in slots.states else "a share"
            raise EqgenError(f"Output {name!r} has the name of {what}. Give it another.")
        expr = expression(value, what := f"Output {name!r}")
        for reading in expr.atoms(Reading):
            if reading.end != "population":
                raise EqgenError(f"{what} reads {reading}, which is one node's. Read `population`.")
        lowered[name] = of_population(expr, what, slots, payoff)
        if lowered[name].has(time):
            raise EqgenError(
                f"{what} reads the time, and so has no steady value. Compute it from the result's "
                "times and trajectory."
            )
        check_evaluable(lowered[name], what)
    return lowered


def _with_sizes(slots: Slots, shares: Mapping[str, Any]) -> dict[str, Any]:
    """Edges are then of those at the start, and a group's shares of its own living nodes."""
    found, every = dict(shares), [x for x in reported(slots) if x.name in shares]
    found |= {x.name: shares[x.name] * shares["size"] for x in every if x.is_edge}
    for group, name in enumerate(group_sizes(slots)):
        own = {x.name: shares[x.name] for x in every if x.group == group}
        living = sum(own.values())
        found |= {x: share / (living + (living == 0)) for x, share in own.items()}
        found[name] = living * shares["size"]
    return found


def as_reported(
    outputs: Mapping[str, sp.Expr],
    slots: Slots,
    values: Mapping[str, Any],
    shares: Mapping[str, Any],
    edge_unit: Any,
    mean_degree: Any = None,
) -> dict[str, Any]:
    """All that a result reports, from shares per living node, as numbers or arrays.

    Where there are no edges among them, an output takes the nodes to mix at random.
    """
    states = slots.states

    def share(name: str) -> Any:
        return shares[name] * (shares[name] >= 0)  # the solver's error may leave it below

    def value(symbol: sp.Symbol) -> Any:
        if isinstance(symbol, Parameter):
            return values[symbol.name]
        assert isinstance(symbol, Overall)
        if not symbol.states:
            return share("size")
        own, *slot = symbol.states
        if not slot:
            return share(states[own])
        if f"{states[0]}-{states[0]}" not in shares:
            return mean_degree * share(states[slot[0]])
        edges, ends = holding(slots, own, *slot)
        ends = ends * edge_unit * share(edges.name)
        return evaluated(Ratio(_A, _B), {_A: ends, _B: share(states[own])})

    return (_with_sizes(slots, shares) if slots.has_turnover else dict(shares)) | {
        name: evaluated(expr, {x: value(x) for x in expr.free_symbols}) + 0 * shares[states[0]]
        for name, expr in outputs.items()
    }
