"""The AME of Lee, Malik and Mucha (2018): the node across an edge is the average one.

The unknowns and the terms are those of `Master`. Only the rates differ, and since the two ends
of an edge then disagree on its rate, edges are not conserved.
"""

import sympy as sp

from eqgen.closures.features import UNSTRUCTURED, Feature
from eqgen.closures.master import Master
from eqgen.closures.notation import Counts, moved, substituted
from eqgen.closures.traits import Traits
from eqgen.declare.events import Event
from eqgen.declare.symbols import Ratio


class Lee2018(Master):
    name = "ame-lee2018"
    title = "approximate master equations of Lee, Malik and Mucha"
    traits = Traits(
        refuses={
            Feature.SEVERAL_EFFECTS_ON_EDGE: "its rules on edges have only one effect each",
            Feature.COPY_READING_OTHER: "it has one average neighbour, and no draw among several",
            **UNSTRUCTURED,
        },
        conserves_edges=False,
        strictness=3,  # a steep rate at the mean neighbour switches class by class, in jolts
    )

    def neighbors_beside(self, s: int, c: int) -> Counts:
        """The paper's β, γ, δ and η: the mean counts of an s node at the end of an s-c edge."""
        meaning = "mean number of {0} neighbours of a node in {1} beside one in {2}"
        means = [self.mean_beside(s, c, count, self.n) for count in self.n]
        return tuple(
            self.define("nbar", (r, "|", s, c), mean, meaning, shared=True)
            for r, mean in enumerate(means)
        )

    def typical_beside(self, s: int, c: int) -> Counts:
        """The paper adds the c node itself to those means."""
        return moved(self.neighbors_beside(s, c), gain=c)

    def typical(self, s: int) -> Counts:
        """The mean counts of all s nodes. Each edge type is counted at its first state's end."""
        meaning = "mean number of {0} neighbours of a node in {1}"
        means = [Ratio(self.ends(*sorted((s, r))), self.nodes(s)) for r in self.states]
        return tuple(
            self.define("nbar", (r, "|", s), mean, meaning, shared=True)
            for r, mean in enumerate(means)
        )

    def across(self, s: int, r: int, rate: sp.Expr) -> sp.Expr:
        return substituted(rate, self.m, self.typical_beside(r, s))

    def neighbor_rate(self, event: Event, c: int) -> sp.Expr:
        if event.other is None:  # the paper has no node rules, and their rates need no estimate
            return super().neighbor_rate(event, c)
        mine, theirs = self.typical_beside(event.me, c), self.typical(event.other)
        rate = substituted(self.pair_rate(event), self.n + self.m, mine + theirs)
        return self.neighbors_beside(event.me, c)[event.other] * rate
