"""What the rest of eqgen may know of a closure. No other package asks for a closure's name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from eqgen.closures.features import Feature


@dataclass(frozen=True)
class Traits:
    """The defaults are those of the AME."""

    # What it takes: every feature of a rule but these, each with the reason that a user is given.
    refuses: Mapping[Feature, str] = field(default_factory=dict, hash=False)
    options: tuple[Literal["regular", "partner"], ...] = ()  # of `derive`
    # Whether its unknowns are the nodes and edges of the start's graph. It then reads the events as
    # they were declared, and not split by weight.
    is_on_graph: bool = False
    # Whether its unknowns are cliques, and nodes by their numbers of cliques. It too reads the
    # events as they were declared, and it has no kmax.
    counts_cliques: bool = False

    # What it keeps
    closes_triples: bool = False  # whether it takes them to be a Poisson or a regular network's
    conserves_edges: bool = True
    leaks_at_kmax: bool = True  # whether an edge that is rewired to a full node is lost

    # How kmax is chosen. An automatic one leaves at most the first share of the nodes at kmax, and
    # more than the second is warned of. The AME loses an edge that would pass kmax, and at the
    # first share it keeps the edges to about 1e-8.
    wanted_at_kmax: float = 2e-9
    allowed_at_kmax: float = 1e-4
    pilot: str | None = None  # a cheaper closure, whose answers are the first guess for this one's
    scout: str = "pa"  # a closure with no kmax, whose mean degrees tell how far kmax must grow

    # What it costs
    work: float = 1  # for each unknown
    is_slow: bool = False  # whether a solve takes many seconds
    is_validated_by_default: bool = True
    # A costly Jacobian takes as long as several solves, so it is used only when asked for.
    jacobian: Literal["cheap", "costly", "none"] = "cheap"
    cheaper: tuple[str, ...] = ("degree-pa",)  # to suggest in its place, the most accurate first
    # The steps that a solve is given to reach a steady state, and if edges change.
    steps: int = 2_000
    steps_if_adaptive: int = 2_000
    strictness: float = 1  # by which its steps must be more accurate, for the same final error

    @property
    def refusals(self) -> Mapping[Feature, str]:
        """What it `refuses`, and what it has no unknowns for."""
        unseen = {} if self.counts_cliques else {Feature.WITHIN: "it sees only a clique's edges"}
        return {**unseen, **self.refuses}
