"""Closed equations on a set of degrees: the shape of a state, and its value at a start."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from eqgen.codegen.source import USUAL_POINTS
from eqgen.declare.case import Case
from eqgen.errors import EqgenError
from eqgen.integrator.problem import Beginning
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.systems import clique_sizes, graph_sizes, initial
from eqgen.systems.by_node import OnGraph, partly_placed, placed_on
from eqgen.systems.clique_starts import counted_on, drawn_in_cliques
from eqgen.systems.closed import Closed
from eqgen.systems.degrees import check_fits, mass_cut_off, sizes
from eqgen.systems.entries import axes_of
from eqgen.systems.joint import CliqueRows, Rows, rows_of
from eqgen.systems.structured import DrawnInGroups, drawn_in_groups
from eqgen.systems.thinning import Thinned


@dataclass(frozen=True)
class Layout:
    closed: Closed
    degrees: tuple[int, ...]  # empty for a closure that has none
    points: int = USUAL_POINTS  # of any integral over z
    thinned: Thinned | None = None  # if the degrees stand in for others too
    graph: Graph | None = None  # if the unknowns are its nodes and edges
    cliques: CliqueRows | None = None  # if the unknowns count cliques

    @functools.cached_property
    def rows(self) -> Rows:
        """The degrees by layer, whose sums are `degrees`."""
        return self.cliques or rows_of(self.closed.process, self.degrees)

    @functools.cached_property
    def tables(self) -> dict[str, jax.Array]:
        if self.closed.traits.is_on_graph:
            return graph_sizes.tables_that_fit(self.closed, self.graph, self.points)
        if self.closed.traits.counts_cliques:
            clique_sizes.check_fits(self.closed, self._given_cliques)
        if self.degrees:
            check_fits(self.closed, self.degrees, self.points)
        return self.closed.program.tables(self.rows, self.points)

    @property
    def _given_cliques(self) -> CliqueRows:
        if self.cliques is None:
            raise EqgenError(
                f"The state of {self.closed.title} depends on the cliques. Declare the model with "
                "a start, or use a result's system."
            )
        return self.cliques

    @functools.cached_property
    def memory(self) -> int:
        """About how many bytes a solve needs."""
        if self.graph:
            return graph_sizes.memory(self.closed, self.tables)
        if self.cliques:
            return clique_sizes.memory(self.closed, self.cliques)
        return sizes(self.closed, self.degrees, self.points)[1] if self.degrees else 0

    def beginning(self, case: Case) -> Beginning:
        network, given = case.start.network, case.placed
        if self.graph:
            return OnGraph(placed_on(self.graph, given), self.tables["tail"])
        if given is None or not isinstance(network, Graph):
            return self.drawn(network)
        return self._with_size(self._placed(case, network, given))

    def _with_size(self, others: Beginning) -> Beginning:
        if not (slots := self.closed.slots).has_turnover:
            return others
        groups = len(slots.groups)
        return initial.WithSize(others, np.full(groups, 1 / groups) if groups else np.ones(()))

    def _placed(self, case: Case, network: Graph, given: np.ndarray) -> Beginning:
        if self.degrees and mass_cut_off(network, self.degrees):
            largest = len(network.distribution()) - 1
            raise EqgenError(
                f"The graph has a node of degree {largest}. Raise kmax to at least that."
            )
        unknowns, split = self.closed.derivation.unknowns, self.closed.process.split
        unknowns = tuple(name for name in unknowns if name.counted.what != "size")
        if case.positions is None:
            if {"class", "clique"} & axes_of(unknowns):
                raise EqgenError(
                    f"The closure {self.closed.closure.name} cannot start with some nodes placed "
                    "and others drawn. Use graph-pa or degree-pa, or place every node."
                )
            return partly_placed(network, given, self.rows, split)
        if self.cliques:
            return counted_on(network, given, self.cliques, self.closed.slots)
        return initial.Given(initial.from_graph(unknowns, network, given, self.rows, split))

    @functools.cached_property
    def _with_structure(self) -> DrawnInGroups:
        return drawn_in_groups(self.closed.process, self.closed.derivation.unknowns, self.rows)

    def drawn(self, network: Network) -> Beginning:
        if self.cliques:
            return _in_cliques(Poisson(1) if isinstance(network, Poisson) else network, self)
        if self.closed.process.has_structure:
            return self._with_size(self._with_structure)
        shares: Any = None
        if self.thinned and self.thinned.stands_for(network):
            shares = self.thinned.weights
        elif self.degrees and not isinstance(network, Poisson):
            shares = np.pad(network.distribution(), (0, self.degrees[-1] + 1))[list(self.degrees)]
        unknowns, states = self.closed.derivation.unknowns, self.closed.process.states
        return self._with_size(initial.drawn(unknowns, shares, self.degrees, len(states)))

    def mass_cut_off(self, network: Network) -> float:
        is_whole = not self.degrees or (self.thinned and self.thinned.stands_for(network))
        return 0.0 if is_whole else mass_cut_off(network, self.degrees)


@functools.lru_cache(maxsize=8)
def _in_cliques(network: Network, layout: Layout) -> Beginning:
    return drawn_in_cliques(network, layout._given_cliques, layout.closed.slots)
