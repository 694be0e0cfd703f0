"""One particular network."""

import functools
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eqgen.networks.degrees import Network
from eqgen.networks.members import covering, joined
from eqgen.networks.ties import Ties
from eqgen.slots import Slots

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Network):
    """Each row of `edges` holds two positions in `nodes`. No pair is tied twice in one kind."""

    nodes: tuple[Hashable, ...]
    edges: np.ndarray
    # Only for a model with structure, whose kinds and groups these `slots` name.
    slots: Slots | None = None
    kinds: np.ndarray | None = None  # of each edge, as its first node sees it
    weights: np.ndarray | None = None  # of each edge, if the model reads them
    groups: np.ndarray | None = None  # of each node, if the model has any
    cliques: np.ndarray | None = None  # those that were given, as in `networks.members`

    @classmethod
    def from_ties(cls, ties: Ties, what: str) -> "Graph":
        cliques = joined([] if ties.cliques is None else [(0, ties.cliques)])
        return cls(tuple(ties.nodes), ties.simple_edges(what), cliques=cliques)

    @functools.cached_property
    def members(self) -> np.ndarray:
        """Of its cliques, and of one for each further edge."""
        kinds = range(len(self.slots.kinds) if self.slots else 1)
        return covering(self.cliques, self.edges, self.kinds, kinds)

    def distribution(self) -> np.ndarray:
        degrees = np.bincount(self.edges.ravel(), minlength=len(self.nodes))
        return np.bincount(degrees) / len(self.nodes)

    @functools.cached_property
    def sizes(self) -> Mapping[str, float]:
        if self.slots is None or self.groups is None:
            return {}
        tally = np.bincount(self.groups, minlength=len(self.slots.groups))
        return dict(zip(self.slots.groups, (tally / len(self.nodes)).tolist(), strict=True))

    def table(self, values: np.ndarray, columns: Sequence[str]) -> "pd.DataFrame":
        """A row for each node, under its name."""
        import pandas as pd

        index = pd.Index(self.nodes, name="node", tupleize_cols=False)
        return pd.DataFrame(values, index, pd.Index(columns))

    def __repr__(self) -> str:
        more = {"kinds": self.kinds, "weights": self.weights, "groups": self.groups}
        more["cliques"] = self.cliques
        parts = [f"{len(self.nodes)} nodes", f"{len(self.edges)} edges", digest(self.edges)]
        parts += [f"{name} {digest(array)}" for name, array in more.items() if array is not None]
        return f"Graph({', '.join(parts)})"


def digest(array: np.ndarray) -> str:
    """A short fingerprint, so that a repr tells two large inputs apart."""
    numbers = array.astype("<f8" if array.dtype.kind == "f" else "<i8")
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:12]
