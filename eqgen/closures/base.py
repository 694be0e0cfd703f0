"""What every closure does: go through the rules, and collect terms and definitions."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import ClassVar

import sympy as sp

from eqgen.closures import turnover
from eqgen.closures.exhaustion import with_last_node
from eqgen.closures.features import Feature, features_of
from eqgen.closures.notation import (
    At,
    Degree,
    Derivation,
    Equation,
    Far,
    Gathered,
    Mark,
    Name,
    Z,
    degrees_of,
    name_of,
    over_groups,
    substituted,
)
from eqgen.closures.terms import Contribution, Term
from eqgen.closures.traits import Traits
from eqgen.declare.events import (
    MY_GROUP,
    OTHER_GROUP,
    Event,
    Local,
    Overall,
    counts,
    is_driven,
)
from eqgen.declare.splitting import exact, weights_by_slot
from eqgen.declare.switches import Level, Switch, breakpoints, jumps_by_node, with_levels
from eqgen.declare.symbols import Ratio, time
from eqgen.errors import EqgenError
from eqgen.shares import edge_types, reported
from eqgen.slots import Slots


class Closure(ABC):
    """One derivation in progress. A subclass declares its unknowns and says what events do.

    s and r are states, and c is a slot. With one kind of edge those are the same.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    traits: ClassVar[Traits] = Traits()

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.states, self.every_slot = range(len(slots.states)), range(len(slots))
        self.n, self.m = counts("me", len(slots)), counts("other", len(slots))
        self.k = degrees_of(slots)
        self.by_degree_index = self.k if self.k[1:] else self.k[0]
        self.rule, self.rule_name = 0, ""  # the one being derived, by its number and its name
        self.outcome: tuple[Mark, ...] = ()  # which of its outcomes, if it has several
        self.caveats: list[str] = []
        self.weights: list[sp.Expr] = []
        self._switches: dict[Level, int] = {}
        self._definitions: dict[Name, Equation] = {}
        self._contributions: dict[sp.Expr, list[Contribution]] = defaultdict(list)
        self._numbers: dict[tuple[str, int], dict[sp.Expr, str]] = {}
        self._collected: set[sp.Expr] = set()

    @abstractmethod
    def unknowns(self) -> Iterable[sp.Expr]:
        """Each unknown, at its general index. `counting` makes one from what it counts."""

    @abstractmethod
    def nodes(self, s: int) -> sp.Expr:
        """The share of nodes in state s."""

    @abstractmethod
    def ends(self, s: int, c: int) -> sp.Expr:
        """Ordered edges from state s to slot c, per node."""

    @abstractmethod
    def terms(self, event: Event) -> Iterable[Term]:
        """The event's flux and jump: in one term, or in several that share out its rate."""

    @abstractmethod
    def copying(self, event: Event, c: int) -> Event:
        """The outcome of a copying event in which a neighbour in c is drawn, as a plain event."""

    def marks(self, s: int, c: int) -> tuple[int, int]:
        return s, self.slots.mark(c)

    def partner(self, event: Event) -> int:
        """The slot in which `me` counts the `other` of an event on edges."""
        assert event.other is not None
        return self.slots.of(event.other, event.kinds[0])

    def edge_after(self, event: Event) -> tuple[int, int]:
        """The state of `me` afterwards, and the slot in which it then counts `other`."""
        other = event.other if event.other_becomes is None else event.other_becomes
        assert other is not None
        return event.after, self.slots.of(other, event.kind_after)

    def on_edge(self, event: Event, c: int, rate: sp.Expr) -> Event:
        """The event, on each edge to a neighbour in slot c."""
        return replace(event, other=self.slots.state(c), kinds=(self.slots.kind(c),), rate=rate)

    def everywhere(self, value: sp.Expr) -> sp.Expr:
        """The sum over all groups."""
        if not self.slots.groups or value == 0:
            return value
        rule, self.rule = self.rule, 0  # for all rules to share
        named = self.numbered("T", over_groups(Far(value, OTHER_GROUP)), "a sum over all groups")
        self.rule = rule
        return named

    def mean_neighbor(self, s: int, c: int) -> sp.Expr:
        """The mean number of neighbours in slot c of an s node."""
        meaning = "mean number of {1} neighbours of a node in {0}"
        return self.define("nbar", self.marks(s, c), self.per_node(s, c), meaning, shared=True)

    def per_node(self, s: int, c: int) -> sp.Expr:
        return Ratio(self.ends(s, c), self.nodes(s))

    def ends_between(self, s: int, r: int) -> sp.Expr:
        return sp.Add(*(self.ends(s, c) for c in self.slots.in_state(r)))

    def edges(self) -> Iterable[sp.Expr]:
        return (self.ends_between(s, r) / (1 + (s == r)) for s, r in edge_types(len(self.states)))

    def details(self) -> Iterator[sp.Expr]:
        """The edges per node of each type in each declared kind."""
        for share in reported(self.slots.origin or self.slots):
            if share.kind is not None:
                yield sp.Add(*(self.ends(*end) for end in share.ends(self.slots))) / 2

    def by_degree(self) -> Iterable[sp.Expr]:
        return ()

    def full_nodes(self, s: int) -> sp.Expr:
        """The share of nodes in state s that can gain no edge."""
        return sp.S.Zero

    def full_ends(self, s: int) -> sp.Expr:
        """Their edge ends, per node."""
        return sp.S.Zero

    def forgets_partner(self, event: Event) -> bool:
        """Whether the option `partner` would change the event's rate enough to matter."""
        return False

    def finish(self) -> None:  # noqa: B027 (most closures have nothing left to do)
        """Called once all the terms' contributions are collected."""

    def derive(self, events: Iterable[tuple[int, Event]]) -> Derivation:
        terms, fluxes = list[Term](), list[tuple[Event, sp.Expr]]()
        times, unmarked, births = list[Level](), "", list[sp.Expr]()
        events = tuple(events)
        parts = Counter(number for number, _ in events)
        for self.rule, declared in events:
            self.rule_name = declared.name
            self.outcome = (":", str(declared.kinds[0] + 1)) * (parts[self.rule] > 1)
            self.check_takes(declared)
            unmarked = unmarked or declared.name * any(map(jumps_by_node, declared.expressions))
            times += [level for expr in declared.expressions for level in breakpoints(expr)]
            if declared.links:
                births.append(self._in_unknowns(declared).rate)
                declared = declared.mapped(turnover.per_living_node)
            for event in self.outcomes(self._with_time_named(self._in_unknowns(declared))):
                terms += (own := [*self.terms(event)])
                fluxes.append((event, sp.Add(*(term.flux for term in own))))
        self.outcome = ()
        for term in terms:
            self.add(*term.contributions)
        self.finish()
        edges, pairs = tuple(self.edges()), product(self.states, repeat=2)
        unknowns, sizes = tuple(self.unknowns()), (turnover.OWN_SIZE,) * self.slots.has_turnover
        if sizes:
            self._grow(unknowns, fluxes, sp.Add(*births))
        unknowns, linking = unknowns + sizes, [event for _, event in events if event.targets]
        full = self.full_ends if any(event.by_degree for event in linking) else self.full_nodes
        if stray := set(self._contributions) - self._collected - set(unknowns):
            raise AssertionError(f"{self.name} adds to {stray}, which is in no derivative")
        return Derivation(
            slots=self.slots,
            terms=tuple(terms),
            derivatives=tuple(Equation(left, self.summands(left)) for left in unknowns),
            nodes=tuple(self.nodes(s) for s in self.states),
            edges=edges,
            ends=tuple(self.ends_between(*pair) for pair in pairs if edges),
            by_kind=(*(self.details() if edges else ()), *sizes),
            by_degree=tuple(self.by_degree()),
            at_kmax=sp.Add(*map(full, self.states)) if linking else sp.S.Zero,
            activity=sp.Add(*(len(term.event.flows) * term.flux for term in terms)),
            fluxes=tuple(_with_spontaneous(fluxes)),
            leak=self._leak(fluxes),
            caveats=tuple(dict.fromkeys(self.caveats)),
            losses=tuple(map(self.losses, unknowns)),
            size=self._overall() if sizes else sp.S.One,
            definitions=tuple(self._definitions.values()),
            switches=tuple(self._switches),
            breakpoints=tuple(dict.fromkeys(times)),
            unmarked=unmarked,
            weights=tuple(dict.fromkeys(self.weights)),
        )

    def _grow(
        self, unknowns: Iterable[sp.Expr], fluxes: list[tuple[Event, sp.Expr]], newborn: sp.Expr
    ) -> None:
        def per_node(stem: str, chosen: Iterable[sp.Expr]) -> sp.Expr:
            living = self.everywhere(sp.Add(*map(self.nodes, self.states)))
            value = Ratio(self.everywhere(sp.Add(*chosen)), living)
            return self.define(stem, (), value, f"{stem} per living node", shared=True)

        births = per_node("births", (flux for event, flux in fluxes if event.links))
        deaths = per_node("deaths", (flux for event, flux in fluxes if event.dies))
        per_living = (x for x in unknowns if name_of(x).counted.what != "mean degree")
        self.add(*(turnover.diluted(unknown, births, deaths) for unknown in per_living))
        self.add(*turnover.growing(self.everywhere(newborn), len(self.slots.groups), deaths))

    def check_takes(self, event: Event) -> None:
        for feature in features_of(event, self.slots):
            if reason := self.traits.refusals.get(feature):
                instead = "clique" if feature is Feature.WITHIN else "ame"
                if self.traits.counts_cliques:
                    instead = "eqgen.sim" + ", or ame without the cliques" * (not event.within)
                raise EqgenError(
                    f"The closure {self.name} cannot express {event.name}: {reason}. Use {instead}."
                )

    def _leak(self, fluxes: list[tuple[Event, sp.Expr]]) -> sp.Expr:
        """Less the edges that form and break, whose number then has an equilibrium of its own."""
        lost = [
            flux * Ratio(self.everywhere(sp.Add(*full)), self.targets(event))
            for event, flux in fluxes
            if event.drops_edge and event.targets and self.traits.leaks_at_kmax
            for full in [[self.held_back(event, r) for r in event.targets]]
        ]
        leak = sp.Add(*lost)
        others = sp.Add(*(flux for event, flux in fluxes if not event.keeps_edge_count))
        return sp.Max(0, leak - others, evaluate=False) if 0 not in (leak, others) else leak

    def _overall(self, s: int | None = None, declared: int | None = None) -> sp.Expr:
        if s is None:
            size = turnover.OWN_SIZE
            return self.everywhere(size) if self.slots.groups else Gathered(size)
        if declared is None:
            return self.everywhere(self.nodes(s))
        parts = [c for c in self.every_slot if self.slots.declared_slot(c) == declared]
        if not self.slots.groups:
            return sp.Add(*(self.mean_neighbor(s, c) for c in parts))
        return Ratio(self.everywhere(sp.Add(*(self.ends(s, c) for c in parts))), self._overall(s))

    def _in_unknowns(self, event: Event) -> Event:
        """With the population read from this closure's unknowns, and each jump marked."""
        readings = {
            reading: self._overall(*reading.states)
            for expr in event.expressions
            for reading in sorted(expr.atoms(Overall), key=str)
        }
        factors: dict[sp.Expr, int] = {}

        def switch(level: Level) -> sp.Expr:
            if level.value.has(Local) or not is_driven(level.value):
                return level.value
            # One threshold is one switch, whichever way round it is written.
            sign = -1 if not level.whole and level.value.could_extract_minus_sign() else 1
            known = Level((sign * level.value).xreplace(readings), level.whole)
            number = self._switches.setdefault(known, len(self._switches))
            return sign * Switch(sign * level.value, number)

        def named(factor: sp.Expr) -> sp.Expr:
            number = str(factors.setdefault(factor, len(factors) + 1))
            meaning = "1, until the last nodes run out"
            return self.define("chi", (number,), factor.xreplace(readings), meaning)

        marked = event.mapped(lambda expr: with_levels(expr, switch))
        return with_last_node(marked, named).mapped(lambda expr: expr.xreplace(readings))

    def _with_time_named(self, event: Event) -> Event:
        rest, timed = event.rate.as_independent(time, as_Add=False)
        if timed.has(Local):
            return event
        return replace(event, rate=rest * self.define("f", (), timed, "the rate's course in time"))

    def outcomes(self, event: Event) -> Iterator[Event]:
        """Plain events, in which `other` never changes alone."""
        if event.weights:
            weights = enumerate(weights_by_slot(event, self.slots))
            copied = [c for c, weight in weights if weight != 0 and self.slots.state(c) != event.me]
            for c in copied:
                self.outcome = (">", self.slots.mark(c)) * (len(copied) > 1)
                yield self.copying(event, c)
        elif event.becomes is None and not event.alters_edges:
            if event.other_becomes is not None:  # a part of a rule may have no effect
                assert event.other is not None
                rate, kinds = self.swapped(event.rate), (self.slots.reverse[event.kinds[0]],)
                yield Event(
                    event.name, event.other, event.me, rate, event.other_becomes, kinds=kinds
                )
        else:
            yield event

    def swapped(self, expr: sp.Expr) -> sp.Expr:
        mine, theirs = (*self.n, MY_GROUP), (*self.m, OTHER_GROUP)
        return substituted(expr, mine + theirs, theirs + mine)

    def add(self, *contributions: Contribution) -> None:
        """`derive` adds those of the terms. A closure adds only guards, and sums of halves."""
        for contribution in contributions:
            self._contributions[contribution.left].append(contribution)

    def contributions_to(self, left: sp.Expr) -> Sequence[Contribution]:
        self._collected.add(left)
        return self._contributions[left]

    def summands(self, left: sp.Expr) -> tuple[sp.Expr, ...]:
        return tuple(each.value for each in self.contributions_to(left) if each.value != 0)

    def losses(self, left: sp.Expr) -> tuple[sp.Expr, ...]:
        return tuple(x for each in self.contributions_to(left) for x in each.losses if x != 0)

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
        indices, axes = self.indices_of(value.free_symbols)
        if value.is_Atom or isinstance(value, At) or not (indices or value.has(Name, time)):
            return value
        marks = (*marks, *self.outcome * (not shared))
        name = Name(stem, *marks, axes=axes, rule=None if shared else self.rule or None)
        return self.define_as(name.at(*indices) if axes else name, [value], meaning)

    def indices_of(self, free: set[sp.Basic]) -> tuple[list, tuple]:
        """Of an array that holds these symbols, and their axes."""
        indices: list = [end for end in (self.n, self.m) if free & set(end)]
        axes: tuple = ("class",) * len(indices)
        if any(isinstance(symbol, Degree) for symbol in free):
            indices, axes = [self.by_degree_index], ("degree",)
        if OTHER_GROUP in free:
            indices, axes = [OTHER_GROUP], ("group",)
        return ([*indices, Z], (*axes, "z")) if Z in free else (indices, axes)

    def numbered(self, stem: str, value: sp.Expr, meaning: str) -> sp.Expr:
        """Name one of several values of a kind, which all outcomes of the rule share."""
        known = self._numbers.setdefault((stem, self.rule), {})
        outcome, self.outcome = self.outcome, ()
        named = self.define(stem, (known.setdefault(value, str(len(known) + 1)),), value, meaning)
        self.outcome = outcome
        return named

    def define_as(self, left: sp.Expr, terms: Sequence[sp.Expr], meaning: str) -> sp.Expr:
        definition = Equation(left, tuple(terms), meaning)
        if self._definitions.setdefault(name_of(left), definition) != definition:
            raise AssertionError(f"{self.name} gives {left} two meanings")
        return left

    def target_chances(self, event: Event) -> dict[int, sp.Expr]:
        """The chance that a new neighbour is in each state."""
        if len(event.targets) == 1:
            return {event.targets[0]: self.has_target(event)}
        drawn = (
            self.everywhere(self.attraction(event, r)) if event.by_degree else self.open_nodes(r)
            for r in event.targets
        )
        return {r: Ratio(x, self.targets(event)) for r, x in zip(event.targets, drawn, strict=True)}

    def new_ends(self, event: Event) -> dict[int, sp.Expr]:
        """The mean number of neighbours that `me` gains in each slot."""
        return {
            self.slots.of(r, kind): exact(number) * chance
            for kind, number in event.new_edges.items()
            for r, chance in self.target_chances(event).items()
        }

    def open_nodes(self, r: int) -> sp.Expr:
        """The share of nodes in state r that can be chosen as a new neighbour."""
        return self.everywhere(self.nodes(r))

    def attraction(self, event: Event, r: int) -> sp.Expr:
        """What the chance of a target in r is in proportion to: its nodes, or their edge ends."""
        if event.by_degree:
            return sp.Add(*(self.ends(r, c) for c in self.every_slot))
        return self.nodes(r)

    def held_back(self, event: Event, r: int) -> sp.Expr:
        """The part of that which is at kmax."""
        return self.full_ends(r) if event.by_degree else self.full_nodes(r)

    def targets(self, event: Event) -> sp.Expr:
        """The `attraction` of all that the event may link to."""
        # A newborn's chances must sum to 1 off the true path too, or an error would grow.
        if len(event.targets) == len(self.states) and not (event.by_degree or event.links):
            return sp.S.One
        return sp.Add(*(self.everywhere(self.attraction(event, r)) for r in event.targets))

    def has_target(self, event: Event) -> sp.Expr:
        """1, or 0 once nobody is left to link to."""
        targets = set(event.targets)
        is_sure = targets == {*self.states} if event.links else targets & {event.me, event.other}
        if not targets or is_sure and (event.drops_edge or not event.by_degree):
            return sp.S.One
        return sp.Piecewise((1, self.targets(event) > 0), (0, True))

    def happens(self, event: Event) -> sp.Expr:
        """Without a target, only a birth does."""
        return sp.S.One if event.links else self.has_target(event)


def _with_spontaneous(fluxes: list[tuple[Event, sp.Expr]]) -> Iterator[sp.Expr]:
    """Each flux, plus that of other rules by which any node changes between the same two states.

    Those leave no conserved quantity that this event could alter, however rare it is.
    """

    def states_of(one: Event) -> frozenset[frozenset[int]]:
        return frozenset(() if one.alters_edges else map(frozenset, one.changes))

    def is_spontaneous(one: Event) -> bool:
        return not (one.reads_neighbors or one.rate.has(Local, Name)) and bool(states_of(one))

    groups = defaultdict(list)
    for event, flux in fluxes:
        if is_spontaneous(event):
            groups[states_of(event)].append(flux)
    sums = {states: sp.Add(*group) for states, group in groups.items()}
    for event, flux in fluxes:
        if (more := sums.get(states_of(event))) is None:
            yield flux
        else:  # unevaluated, so that all share one sum
            yield more if is_spontaneous(event) else sp.Add(flux, more, evaluate=False)
