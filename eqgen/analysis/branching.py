"""The chance that a branching process of cases dies out.

A case's type is its state, and its number of background neighbours in each class. Edges are in one
class if no rate tells them apart. The chance for each type is the mean over what happens next of
the chances for the types that follow, and the answer is the least solution of those equations.
"""

import math
from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln, xlogy

from eqgen.analysis.meetings import Meetings, Outcome
from eqgen.codegen.runtime import classes, layer_sums, positions
from eqgen.errors import EqgenError
from eqgen.parallel.stopping import checkpoint
from eqgen.systems.joint import Makeup, quotient

_CERTAIN = 0  # the number of the unknown that is 1
_MOST_TYPES, _MOST_ITERATIONS, _ACCURACY = 500_000, 100, 1e-14


class _Class(NamedTuple):
    layer: int
    rates: dict[Outcome, float]
    ends: np.ndarray  # [kind, state, group, row]: which neighbours it holds at first
    origin: int  # the class that it began as
    kind: int | None  # if kinds change


class Branching:
    """`shares` are those of the background's states in each group. Edges of two kinds may share a
    class, unless the kinds' shares depend on the degree, as they can in a graph."""

    def __init__(
        self, meetings: Meetings, makeup: Makeup, shares: np.ndarray, merges_kinds: bool
    ) -> None:
        self.meetings, self.slots, self.rows = meetings, meetings.slots, meetings.rows
        self.makeup, self.merges_kinds = makeup, merges_kinds
        self.size, self.terms, self.births = 1, list[np.ndarray](), list[int]()
        slots, (nodes, kinds, ends) = self.slots, makeup
        # [group, kind, state, group, row]: the chance of a neighbour, over an edge of that kind.
        held = (nodes[..., None] * kinds * self.rows[:, slots.layers])[..., list(slots.reverse)]
        held = _normalised(np.moveaxis(held, 2, 0), 2)
        self.across = np.einsum("kgh,hb,khr->gkbhr", _normalised(ends, 2), shares, held)
        # Of a new case, by its state, the layer of the edge that it came by, its group and row.
        shape = len(slots.states), len(slots.widths) + 1, *nodes.shape
        self.new = np.full(shape, _CERTAIN)
        for state in meetings.active:
            self.new[state] = self._unknowns(math.prod(shape[1:])).reshape(shape[1:])
        for group in np.flatnonzero(nodes.any(1)).tolist():
            for rows in self._alike(group):
                self._add_types(group, rows)

    def _unknowns(self, count: int) -> np.ndarray:
        if (size := self.size + count) > _MOST_TYPES:
            raise EqgenError(
                f"The rates tell apart so many kinds of neighbour that a case has over "
                f"{_MOST_TYPES:,} types. Round the weights or the factors, or use eqgen.sim."
            )
        self.size, first = size, self.size
        return np.arange(first, size)

    def _add(self, *term: Any) -> None:
        """Unknowns, and a factor with two others whose product is added to each."""
        self.terms.append(np.reshape(np.broadcast_arrays(*term), (4, -1)))

    def _rates(self, group: int, row: int) -> list[np.ndarray]:
        """Of each meeting, by the neighbour's group and row."""
        return [x.rate[group % x.rate.shape[0], row % x.rate.shape[1]] for x in self.meetings.found]

    def _alike(self, group: int) -> list[list[int]]:
        """The rows of degrees, gathered by their cases' rates."""
        found = defaultdict(list)
        for row in np.flatnonzero(self.makeup.nodes[group]).tolist():
            found[tuple(rate.tobytes() for rate in self._rates(group, row))].append(row)
        return [*found.values()]

    def _classes(self, group: int, row: int) -> list[_Class]:
        slots, found = self.slots, self.meetings.found
        outcomes = [*dict.fromkeys(x.outcome for x in found if x.edge)]
        table = np.zeros((*self.across.shape[1:], len(outcomes)))
        for meeting, rate in zip(found, self._rates(group, row), strict=True):
            if meeting.edge:
                table[(*meeting.edge, ..., outcomes.index(meeting.outcome))] += rate
        turns = any(outcome.kind_after is not None for outcome in outcomes)
        members = defaultdict[tuple, np.ndarray](lambda: np.zeros(table.shape[:-1], bool))
        for kind, *far in np.argwhere(self.across[group] > 0):
            alike = table[(slice(None) if turns else kind, *far)].tobytes()
            own = None if self.merges_kinds and not turns else kind
            members[slots.layers[kind], own, alike][(kind, *far)] = True
        each = []
        for origin, ((layer, *_), ends) in enumerate(members.items()):
            first, *far = np.argwhere(ends)[0]
            others = [k for k, own in enumerate(slots.layers) if turns and own == layer]
            for kind in dict.fromkeys([first, *others]):
                rates = dict(zip(outcomes, table[(kind, *far)], strict=True))
                each.append(
                    _Class(layer, rates, ends & (kind == first), origin, kind if turns else None)
                )
        missing = {*range(len(slots.widths))} - {x.layer for x in each}
        each += [_Class(x, {}, np.zeros(table.shape[:-1], bool), -1, None) for x in missing]
        return sorted(each, key=lambda x: x.layer)

    def _add_types(self, group: int, rows: list[int]) -> None:
        checkpoint()
        each, degrees = self._classes(group, rows[0]), self.rows[rows]
        widths = np.bincount([x.layer for x in each])
        below = [*product(*(range(most + 1) for most in degrees.max(0)))]
        below = [k for k in below if sum(k) <= degrees.sum(1).max()]
        count = sum(math.prod(map(math.comb, k + widths - 1, widths - 1)) for k in below)
        own = defaultdict[int, np.ndarray](lambda: np.full(count, _CERTAIN))
        own |= {state: self._unknowns(count) for state in self.meetings.active}
        n = classes(np.array(below), widths)
        self._add_new_cases(group, rows, each, n, own)

        children = {}
        moves = defaultdict(list)  # by state: a rate, the next type and any new case
        for meeting, rates in zip(self.meetings.found, self._rates(group, rows[0]), strict=True):
            if (x := meeting.outcome).state in self.meetings.active and not meeting.edge:
                after = own[x.after][0] if x.is_alone else own[x.after]
                moves[x.state].append((rates[0, 0], after, _CERTAIN))
        for (c, edges), step in zip(enumerate(each), np.eye(len(each), dtype=int), strict=True):
            first = next(x for x in each if x.origin == edges.origin)
            for x, rate in edges.rates.items():
                if not rate or x.state not in self.meetings.active:
                    continue
                moved = n - step
                if x.child is None and not x.is_dropped:
                    kind = edges.kind if x.kind_after is None else x.kind_after
                    moved = moved + [(y.origin, y.kind) == (edges.origin, kind) for y in each]
                child = _CERTAIN
                if x.child in self.meetings.active:
                    if (key := (edges.origin, x.child)) not in children:
                        children[key] = self._child(group, first, x.child)
                    child = children[key]
                moves[x.state].append((rate * n[:, c], own[x.after][positions(n, moved)], child))
        for state, listed in moves.items():
            whole = sum(rate for rate, *_ in listed) + np.zeros(count)
            for rate, after, child in listed:
                self._add(own[state], quotient(rate, whole), after, child)

    def _child(self, group: int, edges: _Class, state: int) -> int:
        """The mean over the neighbours in a class, for one that has become a case."""
        parts = (self.across[group] * edges.ends).sum(1) * self.makeup.ends[:, group].sum(1)[
            :, None, None
        ]
        layers = [self.slots.layers[kind] for kind in self.slots.reverse]
        (unknown,) = self._unknowns(1)
        self._add(unknown, parts / (parts.sum() or 1), self.new[state, layers], _CERTAIN)
        self.births.append(unknown)
        return unknown

    def _add_new_cases(
        self, group: int, rows: list[int], each: list[_Class], n: np.ndarray, own: dict
    ) -> None:
        """A new case draws the class of each edge, but for the one that it came by."""
        widths = np.bincount([x.layer for x in each])
        of_kinds = [(self.across[group] * x.ends).sum((1, 2, 3)) for x in each]
        chances, sums = (
            self.makeup.kinds[group, rows] @ np.transpose(of_kinds),
            layer_sums(n, widths),
        )
        ways = gammaln(sums + 1).sum(1) - gammaln(n + 1).sum(1)
        for layer, taken in enumerate(np.eye(len(widths) + 1, len(widths), dtype=int)):
            place = positions(self.rows[rows], sums + taken)
            (fits,) = np.nonzero(place >= 0)
            chance = np.exp(ways[fits] + xlogy(n[fits], chances[place[fits]]).sum(1))
            for state in self.meetings.active:
                new = self.new[state, layer, group, np.array(rows)[place[fits]]]
                self._add(new, chance, own[state][fits], _CERTAIN)

    def extinction(self, state: int) -> np.ndarray:
        """[group, row], for a first case. Newton's method rises from 0 to the least solution
        (Etessami and Yannakakis, J. ACM 56, 1, 2009)."""
        if not self.births:
            return np.ones(self.makeup.nodes.shape)
        terms = np.hstack(self.terms)
        terms = terms[:, terms[1] > 0]
        (row, a, b), factor = terms[[0, 2, 3]].astype(int), terms[1]
        # A type that can lead to no new case has died out, even if its state goes on changing.
        leads = np.r_[a, b, np.full(len(self.births), self.size)], np.r_[row, row, self.births]
        graph = sparse.csr_array((np.ones(len(leads[0])), leads), (self.size + 1,) * 2)
        free = np.sort(breadth_first_order(graph, self.size, return_predecessors=False)[1:])
        x = np.ones(self.size)
        x[free] = 0
        for _ in range(_MOST_ITERATIONS):
            checkpoint()
            gap = (np.bincount(row, factor * x[a] * x[b], self.size) - x)[free]
            if abs(gap).max() <= _ACCURACY:
                break
            slopes = np.r_[factor * x[b], factor * x[a]], (np.r_[row, row], np.r_[a, b])
            matrix = sparse.eye_array(self.size) - sparse.csr_array(slopes, (self.size,) * 2)
            x[free] = np.minimum(x[free] + spsolve(matrix.tocsr()[free][:, free], gap), 1)
        return x[self.new[state, -1]]


def _normalised(x: np.ndarray, axis: int) -> np.ndarray:
    return quotient(x, x.sum(axis, keepdims=True))
