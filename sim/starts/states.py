"""The groups and the states that a run's nodes start in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqgen.declare.case import Case
from eqgen.errors import warn
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers
from eqgen.sim.starts.rounding import rounded_table

_DRAWS = 20  # of a table, for one whose totals are the nearest


@dataclass(frozen=True, eq=False)
class Placing:
    states: np.ndarray  # of each node; or if they are drawn, as many of each in any order
    is_drawn: bool
    groups: np.ndarray | None  # of each node
    expected: np.ndarray | None = None  # [group, state]: nodes, if the groups' shares differ
    # If only some are placed: the other nodes, and how their states are drawn.
    others: "tuple[np.ndarray, Placing] | None" = None

    def draw(self, random: np.random.Generator) -> np.ndarray:
        states = self.states.astype(np.uint16)
        if self.others:
            states[self.others[0]] = self.others[1].draw(random)
        if self.expected is None:
            return states[random.permutation(len(states))] if self.is_drawn else states
        # Rounded group by group, a small seed would be lost, or always lie in the largest group.
        totals = np.bincount(states, minlength=self.expected.shape[1])
        for _ in range(_DRAWS):
            table = rounded_table(self.expected, random)
            if (table.sum(axis=0) == totals).all():
                break
        order = random.permutation(len(states))
        order = order[np.argsort(np.asarray(self.groups)[order], kind="stable")]
        states[order] = np.repeat(np.arange(table.size) % len(totals), table.ravel())
        return states


def state_sizes(shares: Sequence[float], nodes: int) -> np.ndarray:
    """The whole numbers of nodes nearest to `shares`."""
    wanted = np.array([float(share) for share in shares]) * nodes
    sizes = np.floor(wanted).astype(int)
    sizes[np.argsort(sizes - wanted, kind="stable")[: nodes - sizes.sum()]] += 1
    return sizes


def placing(case: Case, nodes: int, rounding_matters: bool) -> Placing:
    network, names = case.start.network, case.process.slots.groups
    groups = network.groups if isinstance(network, Graph) else None
    if names and isinstance(network, Layers):
        sizes = state_sizes(network.shares, nodes)
        _warn_of_none("The share of the group {!r}", names, network.shares, sizes, rounding_matters)
        groups = np.repeat(np.arange(len(names)), sizes)
    if (given := case.placed) is None:
        return _drawn(case, nodes, groups, rounding_matters)
    if not len(free := np.flatnonzero(given < 0)):
        return Placing(given, False, groups)
    drawn = _drawn(case, len(free), None if groups is None else groups[free], rounding_matters)
    given[free] = drawn.states
    return Placing(given, False, groups, others=(free, drawn))


def _drawn(case: Case, nodes: int, groups: np.ndarray | None, rounding_matters: bool) -> Placing:
    names = case.process.slots.groups
    rows, expected = np.array(case.shares_in_groups, float), None
    shares = rows[0]
    if groups is not None and (rows != shares).any():
        expected = rows * np.bincount(groups, minlength=len(names))[:, None]
        shares = expected.sum(axis=0) / nodes
    sizes = state_sizes(shares, nodes)
    _warn_of_none(
        "The initial share of {}", case.process.states, case.shares, sizes, rounding_matters
    )
    return Placing(np.repeat(np.arange(len(sizes), dtype=np.uint16), sizes), True, groups, expected)


def _warn_of_none(
    what: str, names: Sequence[str], shares: Sequence[float], sizes: np.ndarray, matters: bool
) -> None:
    for name, share, size in zip(names, shares, sizes, strict=True):
        if matters and size == 0 and share > 1e-9:
            warn(
                f"{what.format(name)}, {share:g}, rounds to none of {sizes.sum()} nodes. "
                "Use more nodes, or a larger share."
            )
