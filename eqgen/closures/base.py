"""What every closure does: go through the rules, and collect terms and definitions."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

import sympy as sp

from eqgen.closures.notation import DEGREE, Derivation, Equation, Mark, Name, name_of
from eqgen.declare.events import Event, counts
from eqgen.declare.symbols import Ratio
from eqgen.shares import edge_types


class Closure(ABC):
    """One derivation in progress. A subclass declares its unknowns and says what events do."""

    name: ClassVar[str]
    title: ClassVar[str]
    conserves_edges: ClassVar[bool] = True
    # A cheaper closure, whose answers are the first guess for this one's.
    pilot: ClassVar[str | None] = None

    def __init__(self, states: Sequence[str]) -> None:
        self.state_names = tuple(states)
        self.states = range(len(states))
        self.n, self.m = counts("me", len(states)), counts("other", len(states))
        self.rule = 0  # the number of the rule being derived
        self.caveats: list[str] = []
        self._definitions: dict[Name, Equation] = {}
        self._terms: dict[sp.Expr, list[sp.Expr]] = {left: [] for left in self.unknowns()}
        self._losses: dict[sp.Expr, list[sp.Expr]] = {left: [] for left in self._terms}

    @abstractmethod
    def unknowns(self) -> Iterable[sp.Expr]:
        """Each unknown, at its general index."""

    @abstractmethod
    def nodes(self, s: int) -> sp.Expr:
        """The share of nodes in state s."""

    @abstractmethod
    def ends(self, s: int, r: int) -> sp.Expr:
        """Ordered edges from state s to state r, per node."""

    @abstractmethod
    def flux(self, event: Event) -> sp.Expr:
        """How often the event fires, per node of the network."""

    @abstractmethod
    def change_state(self, event: Event, becomes: int) -> None:
        """Add the terms of an event in which a node changes state."""

    @abstractmethod
    def change_edges(self, event: Event) -> None:
        """Add the terms of an event that drops an edge, makes one, or both."""

    def edges(self) -> Iterable[sp.Expr]:
        return (self.ends(s, r) / (1 + (s == r)) for s, r in edge_types(len(self.states)))

    def by_degree(self) -> Iterable[sp.Expr]:
        return ()

    def at_kmax(self) -> sp.Expr:
        return sp.S.Zero

    def finish(self) -> None:  # noqa: B027 (most closures have nothing left to do)
        """Called after the last rule."""

    def derive(self, events: Iterable[tuple[int, Event]]) -> Derivation:
        activity, makes_edges = sp.S.Zero, False
        for self.rule, event in events:
            makes_edges |= bool(event.targets)
            if event.becomes is None:
                self.change_edges(event)
            else:
                self.change_state(event, event.becomes)
                activity += self.flux(event)
        self.finish()
        return Derivation(
            states=self.state_names,
            derivatives=tuple(Equation(left, tuple(terms)) for left, terms in self._terms.items()),
            nodes=tuple(self.nodes(s) for s in self.states),
            edges=tuple(self.edges()),
            by_degree=tuple(self.by_degree()),
            at_kmax=self.at_kmax() if makes_edges else sp.S.Zero,
            activity=activity,
            caveats=tuple(self.caveats),
            losses=tuple(map(tuple, self._losses.values())),
            definitions=tuple(self._definitions.values()),
        )

    def add(self, unknown: sp.Expr, term: sp.Expr, loss: sp.Expr = sp.S.Zero) -> None:
        """Add a term to a derivative. `loss` is the rate at which it empties the unknown."""
        if term != 0:
            self._terms[unknown].append(term)
        if loss != 0:
            self._losses[unknown].append(loss)

    def define(
        self,
        stem: str,
        marks: Sequence[Mark],
        value: sp.Expr,
        meaning: str,
        *,
        shared: bool = False,
    ) -> sp.Expr:
        """Name a value, as an array over the indices that it holds. Constants keep no name.

        A name belongs to the current rule unless it is `shared`.
        """
        value = sp.sympify(value)
        free = value.free_symbols
        indices: list = [end for end in (self.n, self.m) if free & set(end)]
        axes: tuple = ("class",) * len(indices)
        if DEGREE in free:
            indices, axes = [DEGREE], ("degree",)
        if value.is_Atom or not (indices or value.has(Name)):
            return value
        name = Name(stem, *marks, axes=axes, rule=None if shared else self.rule)
        return self.define_as(name.at(*indices) if axes else name, [value], meaning)

    def define_as(self, left: sp.Expr, terms: Sequence[sp.Expr], meaning: str) -> sp.Expr:
        definition = Equation(left, tuple(terms), meaning)
        if self._definitions.setdefault(name_of(left), definition) != definition:
            raise AssertionError(f"{self.name} gives {left} two meanings")
        return left

    def target_chances(self, event: Event) -> dict[int, sp.Expr]:
        """The chance that a new neighbour is in each state."""
        if len(event.targets) == 1:
            return {event.targets[0]: self.has_target(event)}
        return {r: Ratio(self.open_nodes(r), self.targets(event)) for r in event.targets}

    def open_nodes(self, r: int) -> sp.Expr:
        """The share of nodes in state r that can be chosen as a new neighbour."""
        return self.nodes(r)

    def targets(self, event: Event) -> sp.Expr:
        """The share of nodes that the event may link to."""
        if len(event.targets) == len(self.states):
            return sp.S.One
        return sp.Add(*(self.nodes(r) for r in event.targets))

    def has_target(self, event: Event) -> sp.Expr:
        """1, or 0 once nobody is left to link to: then the event does nothing."""
        if not event.targets or {event.me, event.other} & set(event.targets):
            return sp.S.One
        return sp.Piecewise((1, self.targets(event) > 0), (0, True))
