"""What each entry of a flat state counts, as matrices. It follows from the unknowns' records."""

import functools
import math
from dataclasses import dataclass
from itertools import compress, product

import numpy as np
from scipy import sparse

from eqgen.closures.notation import Counted
from eqgen.shares import Share
from eqgen.slots import Slots
from eqgen.systems.entries import index_values
from eqgen.systems.joint import Rows
from eqgen.systems.layout import Layout

NO_GROUP = -1


@dataclass(frozen=True, eq=False)
class Census:
    """The last axis of each array runs over the entries of the state."""

    layout: Layout
    unknown: np.ndarray  # which of the derivation's unknowns an entry belongs to
    group: np.ndarray  # that of its nodes, or 0
    far_group: np.ndarray  # that of their neighbours, if it tells
    index: np.ndarray  # its neighbour counts, or its degrees, or 0
    nodes: np.ndarray  # [state]: the nodes that it counts
    ends: np.ndarray  # [state, slot]: the ordered edges
    needs: np.ndarray  # [state, slot]: the edges without which it is 0, if it counts nothing
    members: np.ndarray  # [slot]: those of the cliques that it counts

    @property
    def size(self) -> int:
        return len(self.unknown)

    @property
    def _slots(self) -> Slots:
        return self.layout.closed.derivation.slots

    def _counting(self, what: str) -> np.ndarray:
        unknowns = self.layout.closed.derivation.unknowns
        return np.array([name.counted.what == what for name in unknowns])[self.unknown]

    @functools.cached_property
    def moments(self) -> np.ndarray:
        return self._counting("covariances")

    @functools.cached_property
    def of_size(self) -> np.ndarray:
        return self._counting("size")

    @functools.cached_property
    def readings(self) -> np.ndarray:
        """A row for each of a result's shares, per node of the network."""

        def row(share: Share) -> np.ndarray:
            if share.is_edge:
                return np.sum([self.ends[end] for end in share.ends(self._slots)], axis=0) / 2
            if not share.states:
                return self.of_size
            return self.nodes[share.states] * (share.group is None or self.group == share.group)

        return np.array([*map(row, self.layout.closed.shares)])

    def shares_in_groups(self, y: np.ndarray) -> np.ndarray:
        """As a solve's inputs have them."""
        if not self._slots.groups:
            return self.nodes @ y
        in_groups = [share.group is not None for share in self.layout.closed.shares]
        shares = (self.readings @ y / self.layout.closed.units(1))[in_groups]
        shares = shares.reshape(-1, len(self.nodes))
        return np.where(shares.any(1, keepdims=True), shares, self.nodes @ y).ravel()

    @functools.cached_property
    def tallies(self) -> np.ndarray:
        """The sums of which conserved quantities are made."""
        counted = np.concatenate([self.nodes, *self.ends, self.members[self.members.any(1)]])
        counted = np.vstack([counted, *[self.of_size] * self._slots.has_turnover])
        mixing = np.concatenate(self.needs) * self._counting("mixing")
        own = np.arange(self.group.max() + 1)[:, None] == self.group
        by_group = (counted[:, None] * own).reshape(-1, self.size)
        constant = np.unique(self.unknown[self._counting("mean degree")])[:, None] == self.unknown
        each_moment = np.flatnonzero(self.moments)[:, None] == np.arange(self.size)
        return np.vstack([by_group, mixing[mixing.any(1)], constant, each_moment])

    @functools.cached_property
    def identities(self) -> sparse.csr_array:
        """Sums that are 0 in every network: an edge has two ends, and a node of degree k has k."""
        slots, groups = self._slots, len(self._slots.groups)
        mixing = self.needs * self._counting("mixing")
        table, blocks = mixing if mixing.any() else self.ends, []

        def by(amounts: np.ndarray, places: np.ndarray, count: int) -> sparse.csr_array:
            own = np.flatnonzero(amounts)
            return sparse.csr_array((amounts[own] * 1.0, (places[own], own)), (count, self.size))

        for s, c in product(range(len(slots.states)), range(len(slots))):
            back = slots.state(c), slots.back(s, c)
            if groups and (s, c) <= back:
                pairs = self.group * groups + self.far_group, self.far_group * groups + self.group
                rows = by(table[s, c], pairs[0], groups**2) - by(table[back], pairs[1], groups**2)
                g, h = np.divmod(np.arange(groups**2), groups)
                blocks.append(rows[np.flatnonzero((g < h) | ((s, c) != back))])
            elif (s, c) < back:
                blocks.append(by(self.ends[s, c] - self.ends[back], self.group, 1))
            if mixing.any():
                blocks.append(by(self.ends[s, c] - mixing[s, c], self.group, groups))
        for c in range(len(slots) * slots.in_cliques):  # a node with k cliques is in k
            nodes = self.index[slots.kind(c)] * self.nodes[slots.state(c)]
            blocks.append(by(self.members[c] - nodes, self.group, 1))
        records = (name.counted for name in self.layout.closed.derivation.unknowns)
        if any(counted.what == "ends" and counted.by == ("degree",) for counted in records):
            rows, place = np.unique(
                np.vstack([self.group, self.index]), axis=1, return_inverse=True
            )
            for s, (layer, own) in product(range(len(slots.states)), enumerate(slots.by_layer)):
                mismatch = self.ends[s, own, :].sum(0) - self.index[layer] * self.nodes[s]
                blocks.append(by(mismatch, place.ravel(), rows.shape[1]))
        found = sparse.vstack([sparse.csr_array((0, self.size)), *blocks], format="csr")
        return found[np.flatnonzero(abs(found).sum(1))]

    @functools.cached_property
    def impossible(self) -> np.ndarray:
        """The entries that count the edge ends of nodes without any."""
        found = np.zeros(self.size, bool)
        for number, name in enumerate(self.layout.closed.derivation.unknowns):
            if (counted := name.counted).what == "ends" and counted.by == ("degree",):
                degrees = self.index[self._slots.layers[counted.kind]]
                found |= (self.unknown == number) & (degrees == 0)
        return found

    @functools.cached_property
    def at_kmax(self) -> np.ndarray:
        """The entries whose nodes lose an edge that they should gain."""
        if not self.layout.degrees or not self.layout.closed.process.gains_edges:
            return np.zeros(self.size, bool)
        return self.index.sum(0) == self.layout.degrees[-1]

    def with_edges(self, shares: np.ndarray) -> np.ndarray:
        """A choice of shares, and all that go with them: a state's edges, and each one's parts."""
        every = self.layout.closed.shares
        chosen = {share.states for share in compress(every, shares) if not share.is_detail}
        parts = ({*((s,) for s in x.states), tuple(sorted(x.states))} for x in every)
        return shares | np.array([not chosen.isdisjoint(each) for each in parts])

    def involving(self, shares: np.ndarray) -> np.ndarray:
        """The entries that count towards a choice of shares."""
        found = self.readings[shares].any(0)
        for share in compress(self.layout.closed.shares, shares):
            if share.is_edge:
                found = found | np.any([self.needs[end] for end in share.ends(self._slots)], axis=0)
            elif share.group is not None:
                found = found | self._of_state_in_group(share.states[0], share.group)
            elif share.states:
                found = found | self.members[self._slots.in_state(*share.states), :].any(0)
        return found

    def _of_state_in_group(self, s: int, group: int) -> np.ndarray:
        """The edges of such nodes, as either end counts them."""
        edges = (self.ends != 0) | self.needs
        as_neighbors = edges[:, self._slots.in_state(s)].any((0, 1)) & (self.far_group == group)
        return edges[s].any(0) & (self.group == group) | as_neighbors


def take_census(layout: Layout) -> Census:
    derivation = layout.closed.derivation
    parts = [_entries(name.counted, layout.rows, derivation.slots) for name in derivation.unknowns]
    groups, lengths = len(derivation.slots.groups) or 1, [len(part[0]) for part in parts]
    numbers = np.repeat(np.arange(len(parts)), groups * np.array(lengths))
    group = np.concatenate([np.repeat(np.arange(groups), length) for length in lengths])
    columns = ([np.tile(x, groups) for x in each] for each in zip(*parts, strict=True))
    far_group, index, *rest = columns
    width = max(map(len, index))
    index = [np.pad(each, ((0, width - len(each)), (0, 0))) for each in index]
    arrays = (np.concatenate(each, axis=-1) for each in (far_group, index, *rest))
    return Census(layout, numbers, group, *arrays)


def _entries(counted: Counted, rows: Rows, slots: Slots) -> tuple[np.ndarray, ...]:
    """One unknown's part of a census in one group, from `far_group` to `members`."""
    grids, states = [index_values(axis, rows, slots).T for axis in counted.by], len(slots.states)
    length = math.prod(grid.shape[1] for grid in grids)
    has_counts = counted.by in (("degree",), ("class",), ("clique",))
    index = grids[0] if has_counts else np.zeros((1, length), int)
    far_group = np.arange(length) if counted.by == ("group",) else np.full(length, NO_GROUP)
    nodes, ends = np.zeros((states, length)), np.zeros((states, len(slots), length))
    needs, members = np.zeros(ends.shape, bool), np.zeros((len(slots), length))
    match counted:
        case Counted("nodes", (s,), by):
            nodes[s] = 1
            if by == ("class",):
                ends[s] = index
        case Counted("edges", (s, r), _, kind):
            ends[s, slots.of(r, kind)] += 1
            ends[r, slots.of(s, slots.reverse[kind])] += 1
        case Counted("ends", (s, r), _, kind):
            ends[s, slots.of(r, kind)] = 1
        case Counted("cliques"):
            members += index
            for s, c in np.ndindex(ends.shape[:2]):
                ends[s, c] = index[slots.back(s, c)] * (index[c] - (slots.state(c) == s))
        case Counted("mixing", (s, r), _, kind):
            needs[s, slots.of(r, kind)] = True
        case Counted("covariances", (s, r)):
            near, far = grids
            needs[s, r] = True
            needs[s] |= np.repeat(near > 0, far.shape[1], axis=1)
            needs[r] |= np.tile(far > 0, near.shape[1])
    return far_group, index, nodes, ends, needs, members
