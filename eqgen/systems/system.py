"""`derive`, and the system of equations that it returns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eqgen.checks import Scalar, check_whole
from eqgen.closures import closure_named
from eqgen.closures.variants import WithFlows
from eqgen.codegen.source import USUAL_POINTS, export
from eqgen.declare.case import Case, checked_case
from eqgen.declare.events import Overall
from eqgen.declare.model import Model, checked_start, for_start, on_network, process_of, start_reads
from eqgen.errors import EqgenError, warn
from eqgen.lazy import lazily
from eqgen.networks.degrees import Poisson
from eqgen.networks.graph import Graph
from eqgen.networks.start import Start
from eqgen.render.equations import Equations, of_one_class
from eqgen.shares import Shares
from eqgen.systems.clique_sizes import clique_rows
from eqgen.systems.closed import Closed
from eqgen.systems.degrees import check_fits, first_kmax
from eqgen.systems.entries import index_values, places_of_classes
from eqgen.systems.joint import CliqueRows, rows_of
from eqgen.systems.thinning import Thinned

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp

    from eqgen.systems.layout import Layout
else:
    jnp = lazily("jax.numpy")  # deriving and printing need no JAX


def derive(
    model: Model,
    closure: str = "ame",
    *,
    kmax: int | None = None,
    regular: bool = False,
    partner: bool | None = None,
) -> System:
    """Derive a model's equations, and return them as a `System`.

    Arguments:
        model: A `Model`.
        closure: "mf", "pa", "degree-pa", "ame-lee2018", "ame", "covariance", "link",
            "graph-pa" for the start's own graph, or "clique" for a network of cliques.
        kmax: No node passes this degree. Left out, it is chosen for each solve.
        regular: Gives `pa` the triple factor (k - 1)/k of regular graphs.
        partner: Makes `pa` count each end of an edge among the other's neighbours, which games
            need. Left out it does not, and warns if that matters. False is the same in silence.
    """
    process_of(model)
    kmax = None if kmax is None else check_whole("kmax", kmax, low=1)
    system = System(model, closure, kmax, bool(regular), partner=bool(partner))
    closed = closed_of(system)
    _check_outputs(closed)
    if not closed.has_degrees:
        system = replace(system, kmax=None)
    elif kmax is not None:
        check_fits(closed, range(kmax + 1))
    misfits = (*_caveats(closed), *(_forgotten_partners(closed) if partner is None else ()))
    for message in misfits:
        warn(message)
    return replace(system, _misfits=misfits)


def _check_outputs(closed: Closed) -> None:
    process = closed.process
    for name, expr in process.outputs.items():
        reads_edges = any(len(reading.states) > 1 for reading in expr.atoms(Overall))
        is_plain = process.slots.is_plain and not process.slots.has_turnover
        if reads_edges and not is_plain and not closed.derivation.edges:
            raise EqgenError(
                f"The closure {closed.closure.name} cannot report the output {name!r}: it follows "
                "no edges by kind, between groups, or through births and deaths. Use pa."
            )


def _caveats(closed: Closed) -> Iterator[str]:
    if caveats := " ".join(closed.derivation.caveats):
        name = closed.closure.name
        yield f"The closure {name} is a poor fit for {closed.process.name}. {caveats} Use ame."


def _forgotten_partners(closed: Closed) -> Iterator[str]:
    closure, events = closed.closure(closed.slots), closed.events
    if rules := dict.fromkeys(e.name for _, e in events if closure.forgets_partner(e)):
        yield (
            f"The closure {closure.name} is a poor fit for {closed.process.name} as it stands. In "
            f"{' and '.join(rules)}, it forgets that each end of the edge is a neighbour of the "
            "other, which can reverse the outcome of a game. Pass partner=True (--partner), or "
            "partner=False (--no-partner) for the form of Lee, Malik and Mucha."
        )


@dataclass(frozen=True, repr=False)
class System:
    """A model's equations under one closure. Make one with `derive`.

    Its state is one flat vector. Without a kmax, that vector is laid out for the usual start.

    Fields:
        model, closure, kmax, regular, partner: As given to `derive`.
    """

    model: Model
    closure: str
    kmax: int | None
    regular: bool
    _degrees: tuple[int, ...] | None = None
    partner: bool = False
    _points: int = USUAL_POINTS
    _thinned: Thinned | None = None
    _misfits: tuple[str, ...] = field(default=(), compare=False)  # what `derive` warned of
    _counts_flows: bool = False
    _graph: Graph | None = None
    _cliques: CliqueRows | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (
            self.model,
            self.closure,
            self.kmax,
            self.regular,
            self._degrees,
            self.partner,
            self._points,
            self._thinned,
            self._misfits,
            self._counts_flows,
            self._graph,
            self._cliques,
        )

    # Reading

    @property
    def share_names(self) -> tuple[str, ...]:
        """Those in a result: states, the closure's edge types, any by kind and group, outputs."""
        return (*self._closed.share_names, *self._closed.process.derived_names)

    @property
    def equations(self) -> Equations:
        """All the equations, as text, LaTeX or sympy."""
        title = f"{self.model.name}: {self._closed.closure.title}"
        return Equations(self._closed.derivation.for_reading(), self.model, title)

    def terms(self, rule: Any) -> Equations:
        """What one rule adds to the equations.

        Arguments:
            rule: A rule of the model, or its number from 1.
        """
        rules = self.model.rules
        number = rules.index(rule) + 1 if rule in rules else rule
        if number not in range(1, len(rules) + 1):
            raise EqgenError(
                f"Give a rule of {self.model.name}, or a number from 1 to {len(rules)}."
            )
        closed, process = self._closed, self._closed.process
        events = [pair for pair in closed.events if pair[0] == number]
        derivation = closed.closure(closed.slots).derive(events)
        title = f"{self.model.name}: the terms of {process.events[number - 1].name}"
        return Equations(derivation.for_reading(), self.model, title)

    def equation(
        self,
        state: str,
        *,
        k: int | None = None,
        l: int | None = None,
        neighbors: Mapping[str, int] | None = None,
    ) -> Equations:
        """The equation of one class.

        Arguments:
            state: The state of the class's nodes.
            k, l: With two states: their degree, and their neighbours in the second state.
            neighbors: In place of k and l: {state: number of neighbours}.
        """
        return of_one_class(self.equations, state, k, l, neighbors, self.kmax)

    def source(self, backend: str = "jax") -> str:
        """A Python file that runs alone, and whose `rhs` is this system's.

        Arguments:
            backend: "jax" or "numpy".
        """
        closed = self._closed
        rows: Any = self._own_graph or self._own_cliques
        if closed.has_degrees or closed.takes_means:
            rows = rows_of(closed.process, self.degrees)
        return export(closed.derivation, closed.parameters, backend, rows, closed.title)

    def __repr__(self) -> str:
        kmax = "" if self.kmax is None else f", kmax={self.kmax}"
        options = ", regular=True" * self.regular + ", partner=True" * self.partner
        return f"System({self.model.name}, {self.closure}{kmax}{options})"

    def __str__(self) -> str:
        return self.equations.text()

    def _repr_latex_(self) -> str:
        return self.equations._repr_latex_()

    # The state vector

    @functools.cached_property
    def degrees(self) -> tuple[int, ...]:
        """The degrees that the state holds. Empty for closures that have none."""
        if self._degrees is not None or not self._closed.has_degrees:
            return self._degrees or ()
        usual = checked_start(self.model, None).network if self.model.start else Poisson(10)
        network = self._closed.process.network or usual
        wanted = self._closed.traits.wanted_at_kmax
        kmax = self.kmax or first_kmax(self._closed.process, network, wanted)
        return tuple(range(kmax + 1))

    @functools.cached_property
    def rhs(self) -> Callable[..., jax.Array]:
        """rhs(t, y, parameters=None): the derivative of a flat state, as a plain JAX function."""
        self._layout.tables  # noqa: B018 (checks the size)
        return self._closed.program.module.make_rhs(self._own_graph or self._layout.rows)

    def initial_state(self, start: Start | None = None) -> jax.Array:
        """The flat state at a start.

        Arguments:
            start: A `Start`; the model's usual one if left out. Parameters have their defaults.
        """
        closed, layout = self._closed, self._layout
        start, model = checked_start(self.model, start), for_start(self.model, start)
        own = layout.graph or closed.process.network
        if (closed.traits.is_on_graph or closed.process.has_structure) and own != start.network:
            raise EqgenError(
                f"The state of {self.model.name} is laid out for its own network, with its layers, "
                "weights and groups. Declare the model with this start, or use a result's system."
            )
        if start_reads(start):
            start = checked_case(model, start, None).start
        case = Case(closed.process, start, {})
        network = case.start.network
        if layout.mass_cut_off(network) > closed.traits.allowed_at_kmax:
            warn(
                f"The start has degrees that {self!r} does not hold. Pass a larger kmax to derive."
            )
        shares, mean = (
            jnp.array(case.shares_in_groups, float).ravel(),
            jnp.float64(network.mean_degree),
        )
        program = closed.program
        unknowns = layout.beginning(case).state(program.unknowns, shares, mean, program.is_stacked)
        return program.module.pack(unknowns)

    def totals(self, y: Any) -> Shares[Scalar]:
        """The share of each state, the edges of each type per living node, and any size.

        Arguments:
            y: A flat state.
        """
        constants = self._closed.program.constants(
            self._layout.tables, [np.nan] * len(self.model.parameters)
        )
        values = self._closed.program.call("totals", self._unpack(y), constants)
        return Shares(zip(self._closed.share_names, values[:-1], strict=True))

    def to_array(self, y: Any) -> jax.Array:
        """The classes of a state as [state, k, l]: degree, and neighbours in the second state.

        With more states, an axis follows for each state after the first.

        Arguments:
            y: A flat state.
        """
        states, index = len(self.model.states), self._array_index()
        array = jnp.zeros((states, *[self.degrees[-1] + 1] * states))
        parts, places = self._unpack(y), self._places_of_classes
        parts = [*parts[0]] if self._closed.program.is_stacked else parts
        return array.at[:, *index].set(jnp.stack([parts[places[s]] for s in range(states)]))

    def from_array(self, array: Any) -> jax.Array:
        """The flat state of an AME.

        Arguments:
            array: As `to_array` gives it.
        """
        states, index = len(self.model.states), self._array_index()
        shape = (states, *[self.degrees[-1] + 1] * states)
        if len(self._closed.derivation.unknowns) > len(self._places_of_classes):
            raise EqgenError(f"The state of {self.closure} holds more than the array of classes.")
        if jnp.shape(array) != shape:
            raise EqgenError(f"The array must have the shape {shape}, not {jnp.shape(array)}.")
        by_state = jnp.asarray(array)[:, *index]
        return self._closed.program.module.pack([by_state[s] for s in self._places_of_classes])

    @property
    def _places_of_classes(self) -> dict[int, int]:
        return places_of_classes(self._closed.derivation.unknowns)

    def _array_index(self) -> tuple[np.ndarray, ...]:
        if not self._places_of_classes:
            raise EqgenError(f"The closure {self.closure} has no classes of neighbours. Use ame.")
        if not (slots := self._closed.derivation.slots).is_plain:
            raise EqgenError(
                "With kinds of edge, weights or groups, the classes form no such array."
            )
        n = index_values("class", self.degrees, slots)
        return (n.sum(1), *n.T[1:])

    def _unpack(self, y: Any) -> Sequence[jax.Array]:
        try:
            return self._closed.program.call("unpack", jnp.asarray(y), self._layout.tables)
        except ValueError as error:
            raise EqgenError(f"{error} A result's state belongs to result.system.") from None

    @functools.cached_property
    def _closed(self) -> Closed:
        closure = closure_named(self.closure, self.regular, self.partner)
        process = process_of(self.model)
        flows = WithFlows(tuple(process.flows)) if self._counts_flows else None
        return Closed(process, closure, flows)

    @functools.cached_property
    def _own_graph(self) -> Graph | None:
        if self._graph or not self._closed.traits.is_on_graph or not self.model.start:
            return self._graph
        network = self._closed.process.network or checked_start(self.model, None).network
        return network if isinstance(network, Graph) else None

    @functools.cached_property
    def _own_cliques(self) -> CliqueRows | None:
        if self._cliques or not self._closed.traits.counts_cliques:
            return self._cliques
        usual = self.model.start and checked_start(self.model, None).network
        network = self._closed.process.network or usual
        return clique_rows(self._closed, network) if network else None

    @functools.cached_property
    def _layout(self) -> Layout:
        from eqgen.systems.layout import Layout

        own = self._own_graph, self._own_cliques
        return Layout(self._closed, self.degrees, self._points, self._thinned, *own)


def closed_of(system: Any) -> Closed:
    """What the rest of eqgen reads of a system."""
    if not isinstance(system, System):
        raise EqgenError(
            f"This needs a System, not a {type(system).__name__}. Call derive first, "
            "or for the simulator use eqgen.sim."
        )
    return system._closed


def system_for(system: System, start: Any) -> System:
    """With any further parameters that this start's shares read, and on its network."""
    process, model = closed_of(system).process, for_start(system.model, start)
    if process.has_structure and hasattr(start, "system"):  # an earlier result
        before = closed_of(start.system).process
        if before.network and before.slots == process.slots:
            model = on_network(model, before.network, before.order)
    return system if model is system.model else replace(system, model=model)


@functools.lru_cache(maxsize=32)
def _shared(system: System, misfits: tuple[str, ...]) -> System:
    """One object for equal systems with the same warnings, so that they build their tables once."""
    return system


def with_flows(system: System) -> System:
    return _shared(replace(system, _counts_flows=True), system._misfits)


def misfits_of(system: System) -> tuple[str, ...]:
    return system._misfits


def layout_of(system: System) -> Layout:
    return system._layout


def on_degrees(
    system: System,
    degrees: tuple[int, ...],
    points: int = USUAL_POINTS,
    thinned: Thinned | None = None,
) -> System:
    """The same equations, with a state that holds just these degrees, and so many points in z."""
    held = replace(system, kmax=degrees[-1], _degrees=degrees, _points=points, _thinned=thinned)
    return _shared(held, system._misfits)


def on_graph(system: System, graph: Graph, points: int = USUAL_POINTS) -> System:
    return _shared(replace(system, _graph=graph, _points=points), system._misfits)


def on_cliques(system: System, rows: CliqueRows) -> System:
    return _shared(replace(system, _cliques=rows), system._misfits)
