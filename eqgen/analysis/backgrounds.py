"""Which of a start's states are its seed, and which other backgrounds its nodes could form."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx

from eqgen.declare.background import Background
from eqgen.declare.case import Case
from eqgen.declare.events import OUTSIDE
from eqgen.declare.process import Process
from eqgen.errors import EqgenError, unknown
from eqgen.solving.rates import possible_changes

States = frozenset[int]
WITHOUT_DRAIN = (
    "If a rule such as vaccination empties the susceptible state, set its rate to 0. With births "
    "or deaths, the size must settle without the seed."
)


class Backgrounds:
    """The cases differ only in numbers. A change counts if it can happen in any of them."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self._cases = [
            replace(case, process=case.process.in_the_end(case.values, "background", ""))
            for case in cases
        ]
        self._process = cases[0].process
        self._shares = [*map(float, cases[0].overall_shares)]
        self._changes_among = functools.cache(self._find_changes)
        present = [state for state, share in enumerate(self._shares) if share > 0]
        self._present = sorted(present, key=lambda state: -self._shares[state])
        self._reachable = self._process.reachable(present)
        # Such as the two sexes, or zealots: no node ever passes from one to another.
        self._families = [family for family in self._process.families if family & self._reachable]

    @functools.cached_property
    def of_start(self) -> list[Background]:
        """First without all that spreads. Then with the commoner of those, such as a resident."""
        narrow = next(filter(None, (self._around(s, self._present) for s in self._present)), None)
        found = [narrow] if narrow else []
        for state in self._present if found else ():
            wider = self._closure({state, *found[-1].states})
            if state not in found[-1].states and set(self._present) - wider:
                new = self.of_states(left) if (left := self._left_of(wider)) else None
                found += [new] if new and new not in found else []
        return found

    @functools.cached_property
    def absorbing(self) -> list[Background]:
        """Those at rest that have one state of each family, such as a consensus."""
        order = [*self._present, *sorted(self._reachable - set(self._present))]
        found = (self._around(state, order, one_of_each=True) for state in sorted(order))
        return [*dict.fromkeys(each for each in found if each and each.rests)]

    def of_states(self, states: Iterable[int]) -> Background | None:
        """With all that they give rise to. None if that leaves no seed, or a family no state."""
        states = self._closure(states)
        if self._reachable <= states or not all(family & states for family in self._families):
            return None
        origins = {seed: self._origins(seed, states) for seed in set(self._present) - states}
        return Background(tuple(sorted(states)), origins, not self._changes_among(states))

    def _around(
        self, first: int, others: list[int], one_of_each: bool = False
    ) -> Background | None:
        """With each of the others that can join without changing the nodes that are there."""
        constant = [state for family in self._families if len(family) == 1 for state in family]
        states = self._closure({first, *constant})
        if first in constant or not self.lasts(states):
            return None
        for state in others:
            if one_of_each and any(
                state in family and family & states for family in self._families
            ):
                continue
            wider = self._closure({state, *states})
            to_others = {(old, new) for old, new in self._changes_among(wider) if old in states}
            if to_others == self._changes_among(states) and self.lasts(wider):
                states = wider
        return self.of_states(states)

    def _origins(self, seed: int, states: States) -> tuple[int, ...]:
        """The nearest that can become it. Of those, a state that gets the start's rest is alone."""
        graph = self._process.graph_of_changes
        steps = nx.shortest_path_length(graph, target=seed)
        if not states & steps.keys():
            steps = nx.shortest_path_length(graph.to_undirected(), target=seed)
        linked = [state for state in sorted(states) if state in steps]
        linked = [state for state in linked if self._shares[state] > 0] or linked
        nearest = [state for state in linked if steps[state] == min(map(steps.get, linked))]
        start, names = self._cases[0].start, self._process.states
        return tuple([state for state in nearest if names[state] not in start.shares] or nearest)

    def _find_changes(self, states: States) -> frozenset[tuple[int, int]]:
        return frozenset().union(*(possible_changes(case, states) for case in self._cases))

    def _closure(self, first: Iterable[int]) -> States:
        states = frozenset(first)
        while more := {new for _, new in self._changes_among(states)} - states - {OUTSIDE}:
            states |= more
        return states

    def _left_of(self, states: States) -> States:
        """Without those that drain away, as empty sites do among prey.

        None are left if the way there decides, as it does how many an outbreak spares.
        """
        graph = nx.DiGraph([*self._changes_among(states)])
        graph.add_nodes_from(states)
        left = frozenset().union(*nx.attracting_components(graph)) - {OUTSIDE}
        drains = all(s in dict(self._changes_among(left | {s})) for s in states - left)
        return left if drains else frozenset()

    def lasts(self, states: States) -> bool:
        """Whether every change among them can be undone, so that none drains away."""
        graph = nx.DiGraph([*self._changes_among(states)])
        return all(nx.has_path(graph, new, old) for old, new in graph.edges)


def background_states(process: Process, given: Any) -> list[int]:
    """From a user's state, or list of states."""
    is_many = isinstance(given, list | tuple)
    if not (names := [*dict.fromkeys(map(str, given))] if is_many else [given]):
        raise EqgenError("The background is empty. Name a state, or a list of states.")
    for name in names:
        if name not in process.states:
            raise unknown("state", name, process.states, process.name)
    return [*map(process.states.index, names)]


def checked_background(case: Case, given: Any, what: str) -> Background:
    process, backgrounds = case.process, Backgrounds([case])
    if given is None:
        if not backgrounds.of_start:
            raise EqgenError(
                f"This start of {process.name} has no background, since each of its states drains "
                f"away or gives rise to all others. So it has no {what}. " + WITHOUT_DRAIN
            )
        return backgrounds.of_start[0]
    states = background_states(process, given)
    never_change = [s for each in process.families if len(each) == 1 for s in each]
    found = backgrounds.of_states({*states, *(s for s in never_change if case.overall_shares[s])})
    among = " and ".join(process.states[state] for state in states)
    if found is None or not backgrounds.lasts(frozenset(found.states)):
        raise EqgenError(
            f"The {among} nodes of {process.name} are no background: without a seed they drain "
            "away or give rise to every state, or other nodes could never join them. Name all "
            "the states that last without a seed, or leave background out. " + WITHOUT_DRAIN
        )
    return found
