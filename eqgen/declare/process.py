"""A model, lowered: what the closures, the solver and the simulator are given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from eqgen.checks import Scalar, concrete, is_float32
from eqgen.declare.events import EDGE_WEIGHT, OUTSIDE, Event, Strength
from eqgen.declare.functions import symbols_in_ties
from eqgen.declare.schedules import check_entries
from eqgen.declare.splitting import Split, split, split_events
from eqgen.declare.switches import eventually
from eqgen.declare.symbols import Parameter, time
from eqgen.declare.tables import Schedule
from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.degrees import Network
from eqgen.networks.matching import Wanted
from eqgen.shares import group_sizes, reported
from eqgen.slots import Slots

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False)
class Process:
    name: str
    slots: Slots  # as declared
    events: tuple[Event, ...]
    parameters: Mapping[str, Parameter]
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)
    # With structure, the equations depend on a network's layers and weights.
    network: Network | None = None
    order: int | None = None  # of the rule that stands in for many weights, if not the usual

    @property
    def states(self) -> tuple[str, ...]:
        return self.slots.states

    @property
    def sizes(self) -> Mapping[str, float]:
        """Each group's share of the nodes. Without a network they are equal."""
        groups = self.slots.groups
        return self.network.sizes if self.network else dict.fromkeys(groups, 1 / (len(groups) or 1))

    @cached_property
    def split(self) -> Split:
        return split(self.slots, self.events, self.network, self.order)

    @cached_property
    def split_events(self) -> tuple[tuple[int, Event], ...]:
        return tuple(split_events(self.events, self.slots, self.split, self.sizes))

    @cached_property
    def reads_weights(self) -> bool:
        return any(event.has(EDGE_WEIGHT, Strength) for event in self.events)

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.name, replace(self.slots, has_turnover=False), self.reads_weights)

    @property
    def has_structure(self) -> bool:
        """Whether it has kinds of edge or groups, or reads weights."""
        return not self.wanted.is_plain

    @property
    def is_adaptive(self) -> bool:
        return any(event.changes_edges for event in self.events)

    @property
    def gains_edges(self) -> bool:
        """Whether some node's degree can rise."""
        return any(event.targets for event in self.events)

    @property
    def keeps_edge_count(self) -> bool:
        return all(event.keeps_edge_count for event in self.events)

    @property
    def lacks_edges(self) -> bool:
        """Whether it would, from a start without any."""
        return not self.gains_edges and any(e.reads_neighbors and not e.within for e in self.events)

    @property
    def reads_cliques(self) -> bool:
        return any(event.within for event in self.events)

    @property
    def links_by_degree(self) -> bool:
        return any(event.by_degree for event in self.events)

    @property
    def derived_names(self) -> tuple[str, ...]:
        """Of what results report beside the shares, and compute from them."""
        return (*group_sizes(self.slots), *self.outputs)

    def check_no_turnover(self, asked: str, cure: str, nor_by_degree: bool = True) -> None:
        for event in self.events:
            if event.is_turnover or event.by_degree and nor_by_degree:
                what = "births or deaths" if event.is_turnover else "links by degree"
                raise EqgenError(f"{asked} takes no {what}, as in {event.name}. {cure}")

    @cached_property
    def changes(self) -> set[tuple[int, int]]:
        """Each change of state that can happen, as the old state and the new."""
        return {change for event in self.events for change in event.changes}

    @cached_property
    def flows(self) -> list[tuple[int, int]]:
        """Those and the births and deaths, in order."""
        return sorted({flow for event in self.events for flow in event.flows})

    def change(self, old: Any, new: Any) -> tuple[int, int]:
        """A user's flow, which some rule must make. None is the outside."""
        names = dict[int, Any](enumerate(self.states)) | {OUTSIDE: None}
        for state in (old, new):
            if state is not None and state not in self.states:
                raise unknown("state", state, self.states, self.name)
        for a, b in self.flows:
            if (names[a], names[b]) == (old, new):
                return a, b
        made = ", ".join(f"{names[a]} to {names[b]}" for a, b in self.flows)
        raise EqgenError(
            f"No rule of {self.name} changes {old} to {new}. Its flows are: {made or 'none'}."
        )

    def flow_weights(self, old: Any, new: Any) -> np.ndarray:
        """What makes a user's flow of those that a solve counts, by change and then by group.

        Between "S[old]" and "I[old]" it is that within the group, per node of it.
        """
        sizes, named = np.array([*self.sizes.values()] or [1.0]), reported(self.slots)
        in_groups = {share.name: share for share in named if share.group is not None}
        by_group = np.ones(len(sizes))
        if ends := [in_groups.get(str(end)) for end in (old, new) if end is not None]:
            if len(groups := {end and end.group for end in ends}) > 1 and None not in groups:
                raise EqgenError(f"No node passes from {old} to {new}: it never leaves its group.")
            if None not in groups:
                old, new = (x and self.states[in_groups[str(x)].states[0]] for x in (old, new))
                by_group = (np.arange(len(sizes)) == groups.pop()) / np.where(sizes > 0, sizes, 1)
        change = self.change(old, new)
        return np.kron([each == change for each in self.flows], by_group)

    @cached_property
    def graph_of_changes(self) -> "nx.DiGraph":
        import networkx as nx  # which a plain solve need not wait for

        graph = nx.empty_graph(len(self.states), nx.DiGraph)
        graph.add_edges_from(self.flows)
        return graph

    @cached_property
    def families(self) -> list[frozenset[int]]:
        """The sets of states between which no node ever passes. One may hold `OUTSIDE`."""
        import networkx as nx

        return [*map(frozenset, nx.weakly_connected_components(self.graph_of_changes))]

    def reachable(self, first: Iterable[int]) -> frozenset[int]:
        """These states, those of the newborn, and all that their nodes can come to."""
        states = frozenset(first) | {new for old, new in self.flows if old == OUTSIDE}
        while more := {new for old, new in self.changes if old in states} - states:
            states |= more
        return states

    @cached_property
    def reads_time(self) -> bool:
        return any(event.has(time) for event in self.events)

    @cached_property
    def schedules(self) -> dict[Schedule, str]:
        """Each, with the first rule that reads it."""
        found = dict[Schedule, str]()
        for event in self.events:
            for table in sorted(sp.Tuple(*event.expressions).atoms(Schedule), key=str):
                found.setdefault(table, event.name)
        return found

    def in_the_end(self, values: Mapping[str, Scalar], asked: str, cure: str) -> "Process":
        """With the rates that hold after the last switch in time. What is `asked` needs them."""
        if not self.reads_time:
            return self
        known = {name: None if x is None else concrete(x) for name, x in values.items()}
        events = tuple(event.mapped(lambda x: eventually(x, known)) for event in self.events)
        for event in events:
            if event.has(time):
                raise EqgenError(
                    f"{self.name} has no {asked}: {event.name} reads the time, and never stops "
                    f"changing. {cure}"
                )
        return replace(self, events=events)

    def values(
        self, given: Mapping[Any, Scalar] | None, overrides: Mapping[str, Scalar] | None = None
    ) -> dict[str, Scalar]:
        """A checked value for every parameter, in the order of `parameters`."""
        if given is not None and not isinstance(given, Mapping):
            raise EqgenError(f"Give parameters as a dict of name to value, not {given!r}.")
        named = {k.name if isinstance(k, Parameter) else k: v for k, v in (given or {}).items()}
        for key in given or {}:
            if isinstance(key, Parameter) and key.name in (given or {}):
                warn(f"Parameter {key.name!r} is given twice, and takes the last value.")
        values: dict[str, Scalar] = {name: p.default for name, p in self.parameters.items()}
        for name, value in {**named, **(overrides or {})}.items():
            if name not in values:
                raise unknown("parameter", name, values, self.name)
            self.parameters[name].check(value)
            self.warn_of_lost_ties(name, [value])
            values[name] = value
        for name, value in values.items():
            if value is None:
                raise EqgenError(f"Parameter {name!r} has no default. Give it a value.")
        for table, rule in self.schedules.items():
            check_entries(table, values, rule)
        return values

    def warn_of_lost_ties(self, name: str, values: Iterable[Scalar]) -> None:
        """As a float32, 0.3 is 0.30000001, and 3 neighbours of 10 no longer reach it."""
        numbers = [concrete(value) for value in values if is_float32(value)]
        inexact = [x for x in numbers if x is not None and float(f"{x:.7g}") != x]
        parameter = self.parameters.get(name)
        for event in self.events if inexact else ():
            if any(parameter in symbols_in_ties(expr) for expr in event.expressions):
                warn(
                    f"Parameter {name!r} is the float32 {inexact[0]:.10g}, whose rounding can "
                    f"decide a tie in the rate of {event.name}. Give it as a Python float."
                )
                return
