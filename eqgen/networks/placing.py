"""A start in terms of one model's states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqgen.checks import Scalar, concrete, is_traced, precision
from eqgen.errors import EqgenError, unknown
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start, is_formula, redrawn, some_placed


def check_states(start: Start, states: Sequence[str]) -> None:
    for state in (
        *start.shares,
        *filter(None, dict.fromkeys([start.rest, *(some_placed(start) or ())])),
    ):
        if state not in states:
            raise unknown("state", state, states, "the start")


def _is_by_group(start: Start) -> bool:
    return any(isinstance(share, Mapping) for share in start.shares.values())


def check_groups(start: Start) -> None:
    for share in start.shares.values():
        for group in share if isinstance(share, Mapping) else ():
            if group not in start.network.sizes:
                raise unknown("group", group, start.network.sizes, "the initial shares")


def _in_group(start: Start, group: str) -> Start:
    shares = {s: x.get(group, 0) if isinstance(x, Mapping) else x for s, x in start.shares.items()}
    return redrawn(start, shares, start.rest)


def shares_in_groups(start: Start, states: Sequence[str]) -> list[list[Scalar]]:
    """A row for each group, or one for all nodes: each state's share of it."""
    network, placed = start.network, state_positions(start, states)
    if placed is not None and isinstance(network, Graph) and network.groups is not None:
        tally = np.zeros((len(network.sizes), len(states)))
        np.add.at(tally, (network.groups, placed), 1)
        tally[tally.sum(1) == 0] = tally.sum(0)
        return (tally / tally.sum(1, keepdims=True)).tolist()
    if not _is_by_group(start):
        return [_drawn_shares(start, states)] * (len(network.sizes) or 1)
    check_groups(start)
    return [_drawn_shares(_in_group(start, g), states, f" in {g!r}") for g in network.sizes]


def shares_of(start: Start, states: Sequence[str]) -> list[Scalar]:
    """The share of each of a model's states, checked."""
    if not _is_by_group(start):
        return _drawn_shares(start, states)
    rows = [*zip(start.network.sizes.values(), shares_in_groups(start, states), strict=True)]
    return [sum(size * row[state] for size, row in rows) for state in range(len(states))]


def _drawn_shares(start: Start, states: Sequence[str], where: str = "") -> list[Scalar]:
    check_states(start, states)
    missing = [state for state in states if state not in start.shares]
    rounding = precision(*start.shares.values())
    given = {s: x.astype(float) if is_traced(x) else float(x) for s, x in start.shares.items()}
    if start.rest:
        given |= {state: 0.0 for state in missing if state != start.rest}
        missing = [start.rest]
    rest: Scalar = 1 - sum(given.values())
    left = concrete(rest)
    if left is not None:
        if left < -rounding or (left > rounding and not missing):
            raise EqgenError(
                f"The initial shares{where} sum to {1 - left:.10g}, not 1. "
                "Correct them, or leave one state out to give it the rest."
            )
        if left > rounding and len(missing) > 1:
            raise EqgenError(
                f"The start leaves out {' and '.join(missing)}, and only one state can get "
                "the rest. Name it as rest (--rest), or give the others a share, 0 included."
            )
    if len(missing) > 1 or (left is not None and left < 0):
        rest = 0.0
    shares: list[Scalar] = [given.get(state, rest) for state in states]
    total = concrete(sum(shares)) or 1.0
    is_rounded = abs(total - 1) > precision()  # as float32 shares are
    return [share / total for share in shares] if is_rounded else shares


def with_rows(start: Start, states: Sequence[str], rows: Sequence[Sequence[Scalar]]) -> Start:
    """The same network, with states drawn in these `shares_in_groups`."""
    groups = [*start.network.sizes]
    columns = (
        dict(zip(groups, x, strict=True)) if groups else x[0] for x in zip(*rows, strict=True)
    )
    return redrawn(start, dict(zip(states, columns, strict=True)))


def state_positions(start: Start, states: Sequence[str]) -> np.ndarray | None:
    """Each node's state as its position in `states`; None if states are drawn at random."""
    if start.states is None:
        return None
    position = {state: i for i, state in enumerate(states)}
    return np.array([position[state] for state in start.states])


def placed_positions(start: Start, states: Sequence[str]) -> np.ndarray | None:
    """The same, with -1 for a node that is drawn; None if all are."""
    if (some := some_placed(start)) is None:
        return state_positions(start, states)
    position = {state: i for i, state in enumerate((None, *states), -1)}
    return np.array([position[state] for state in some])


def with_shares(start: Start, states: Sequence[str], changed: Mapping[str, Scalar]) -> Start:
    """The state left out makes up for the change; without one, the others do in proportion."""
    if start.states is not None:
        raise EqgenError("This start gives states node by node, so its shares cannot vary.")
    if _is_by_group(start):
        return _with_shares_by_group(start, states, changed)
    shares = {**start.shares, **changed}
    if start.rest in changed:
        shares = dict(zip(states, shares_of(start, states), strict=True)) | dict(changed)
    elif start.rest:
        return redrawn(start, shares, start.rest)
    if len(shares) == len(states):
        others = [state for state in states if state not in changed]
        if len(others) == 1:
            del shares[others[0]]
        elif others:
            total = sum(shares[state] for state in others)
            if not is_formula(total) and concrete(total) == 0:
                raise EqgenError(
                    f"No state can make up for a change in {', '.join(changed)}. "
                    "Leave one out of the start: it gets the rest."
                )
            scale = (1 - sum(changed.values())) / total
            shares.update({state: shares[state] * scale for state in others})
    return redrawn(start, shares)


def _with_shares_by_group(
    start: Start, states: Sequence[str], changed: Mapping[str, Scalar]
) -> Start:
    """A share that was given by group keeps its proportions."""
    overall = dict(zip(states, shares_of(start, states), strict=True))

    def within(state: str, group: str) -> Scalar:
        given = start.shares.get(state)
        keeps = isinstance(given, Mapping) and concrete(overall[state]) != 0
        return changed[state] * (start.shares[state].get(group, 0) / overall[state] if keeps else 1)

    shares: dict[str, Any] = {}
    for group in start.network.sizes:
        own = with_shares(_in_group(start, group), states, {s: within(s, group) for s in changed})
        for state, share in own.shares.items():
            shares.setdefault(state, {})[group] = share
    return redrawn(start, shares, own.rest)
