"""One particular network."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from eqgen.networks.degrees import Network
from eqgen.networks.ties import Ties


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Network):
    """A simple undirected graph. Each row of `edges` holds two positions in `nodes`."""

    nodes: tuple[Hashable, ...]
    edges: np.ndarray

    @classmethod
    def from_ties(cls, ties: Ties, what: str) -> "Graph":
        return cls(tuple(ties.nodes), ties.simple_edges(what))

    def distribution(self) -> np.ndarray:
        degrees = np.bincount(self.edges.ravel(), minlength=len(self.nodes))
        return np.bincount(degrees) / len(self.nodes)

    def __repr__(self) -> str:
        return f"Graph({len(self.nodes)} nodes, {len(self.edges)} edges, {digest(self.edges)})"


def digest(array: np.ndarray) -> str:
    """A short fingerprint, so that a repr tells two large inputs apart."""
    return hashlib.sha256(array.astype("<i8").tobytes()).hexdigest()[:12]
