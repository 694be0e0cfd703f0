"""A background: a start without its seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from eqgen.checks import Scalar
from eqgen.declare.case import Case
from eqgen.networks.graph import Graph
from eqgen.networks.placing import with_rows
from eqgen.networks.start import Start, some_placed, with_placed


@dataclass(frozen=True)
class Background:
    """Some states that give rise to no others. The start's other nodes are put among them."""

    states: tuple[int, ...]
    # For each other state, those among which its nodes are shared out.
    origins: Mapping[int, tuple[int, ...]] = field(compare=False)
    rests: bool = field(compare=False)  # whether its nodes keep their states

    def described(self, names: Sequence[str]) -> str:
        return " and ".join(names[state] for state in self.states)

    def shares(self, shares: Sequence[Scalar]) -> list[Scalar]:
        """From the start's, which may be traced, or complex for their derivative."""
        found = [share * (state in self.states) for state, share in enumerate(shares)]
        for seed, origins in self.origins.items():
            total = sum(shares[origin] for origin in origins)
            for origin in origins:
                part = shares[origin] / total if total.real else 1 / len(origins)
                found[origin] = found[origin] + part * shares[seed]
        return [share / sum(found) for share in found]  # so that rounding takes none past 1

    def case(self, case: Case) -> Case:
        """The same, but for the seed."""
        names, network, placed = case.process.states, case.start.network, case.positions
        if placed is None or not isinstance(network, Graph):
            start = with_rows(case.start, names, [*map(self.shares, case.shares_in_groups)])
            kept = [names[state] for state in self.states]  # a placed seed is drawn among these
            start = with_placed(start, [x if x in kept else None for x in some_placed(start) or ()])
        else:
            states = (names[state] for state in self._placed(network, placed, len(names)))
            start = Start(network, states=dict(zip(network.nodes, states, strict=True)))
        return Case(case.process, start, case.values)

    def _placed(self, graph: Graph, placed: np.ndarray, states: int) -> np.ndarray:
        """Each seed takes the origin that is likeliest beside its neighbours.

        On a two-mode graph that is its own mode.
        """
        tail, head = np.concatenate([graph.edges, graph.edges[:, ::-1]]).T
        neighbors, ends = np.zeros((len(placed), states)), np.ones((states, states))
        np.add.at(neighbors, (tail, placed[head]), 1)
        np.add.at(ends, (placed[tail], placed[head]), 1)
        kept = list(self.states)
        chances = ends[:, kept] / ends[:, kept].sum(1, keepdims=True)
        likelihood = neighbors[:, kept] @ np.log(chances).T
        likelihood += np.log1p(np.bincount(placed, minlength=states))
        found = placed.copy()
        for seed, origins in self.origins.items():
            chosen = likelihood[placed == seed][:, list(origins)].argmax(1)
            found[placed == seed] = np.array(origins)[chosen]
        return found
