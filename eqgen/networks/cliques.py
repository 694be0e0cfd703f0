"""Random networks of cliques, such as households."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import check_amount, check_whole, is_traced
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Degrees, Network, Poisson, PowerLaw, Regular
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers

_LARGEST = 10_000  # nodes in a clique, which then has 50 million edges


@dataclass(frozen=True, init=False, repr=False)
class Cliques(Network):
    """A random network of cliques: sets of nodes that are all tied to each other.

    Arguments:
        by_size: {size: how common such cliques are}, or one size. It counts cliques, not nodes.
        per_node: How many cliques each node is in: a number, or a distribution such as
            `Poisson(3)`.

    Fields:
        shares: (size, share of the cliques) for each size that occurs.
    """

    shares: tuple[tuple[int, float], ...]
    per_node: Network

    def __init__(self, by_size: Mapping[int, float] | int, per_node: Network | int = 1) -> None:
        object.__setattr__(self, "shares", _shares_by_size(by_size))
        if not isinstance(per_node, Network):
            per_node = Regular(check_whole("The number of cliques per node", per_node))
        if not isinstance(per_node, Poisson | Regular | PowerLaw | Degrees):
            raise EqgenError(
                f"per_node takes a number, Poisson, Regular, PowerLaw or Degrees, not a "
                f"{type(per_node).__name__}."
            )
        if is_traced(per_node.mean_degree):
            raise EqgenError(
                "JAX cannot trace the number of cliques per node. Make the start outside jit, "
                "vmap and grad."
            )
        object.__setattr__(self, "per_node", per_node)

    @property
    def mean_size(self) -> float:
        return sum(size * share for size, share in self.shares)

    @property
    def mean_degree(self) -> float:
        ends = sum(size * (size - 1) * share for size, share in self.shares)
        return float(self.per_node.mean_degree) * ends / self.mean_size

    @property
    def is_unbounded(self) -> bool:
        return self.per_node.is_unbounded and self.has_edges

    def distribution(self) -> np.ndarray:
        return self._distribution

    @functools.cached_property
    def _distribution(self) -> np.ndarray:
        """By Horner's rule. A node lands in a clique in proportion to its size."""
        *fewer, most = self.per_node.distribution()
        found, largest = np.array([most]), self.shares[-1][0]
        for share_of_nodes in reversed(fewer):
            more = np.zeros(len(found) + largest - 1)
            for size, share in self.shares:
                more[size - 1 :][: len(found)] += size * share / self.mean_size * found
            found = more
            found[0] += share_of_nodes
        return found

    def __repr__(self) -> str:
        return f"Cliques({dict(self.shares)}, per_node={self.per_node})"


def _shares_by_size(given: Any) -> tuple[tuple[int, float], ...]:
    if not hasattr(given, "items") and (isinstance(given, str) or hasattr(given, "__iter__")):
        raise EqgenError(
            "Give Cliques a dict {size: how common}. For a list of sizes, pass "
            "collections.Counter(sizes). For particular cliques, pass Start "
            "networkx.Graph(cliques=[...])."
        )
    amounts = {
        check_whole("The size of a clique", size, low=1): check_amount(
            f"The weight of size {size}", amount
        )
        for size, amount in (given.items() if hasattr(given, "items") else [(given, 1)])
    }
    if not (total := sum(amounts.values())) < math.inf:
        raise EqgenError("The weights of the sizes are too large to add up. Scale them down.")
    if not total:
        raise EqgenError("There are no cliques. Give some size a share above 0.")
    shares = tuple((size, amount / total) for size, amount in sorted(amounts.items()) if amount)
    if shares[-1][0] > _LARGEST:
        raise EqgenError(
            f"A clique can have at most {_LARGEST:,} nodes, not {shares[-1][0]:,}. For nodes that "
            "all meet, let a rate read eqgen.population."
        )
    return shares


def in_each_kind(network: Network) -> Iterator[tuple[dict[int, float], Network]]:
    """Of a random network: the cliques by size, and those per node. An edge is a clique of two."""
    layers = [x.network for x in network.by_kind] if isinstance(network, Layers) else [network]
    for layer in layers:
        yield (
            (dict(layer.shares), layer.per_node) if isinstance(layer, Cliques) else ({2: 1}, layer)
        )


def clique_sizes(network: Network, kind: int | None = None) -> list[int]:
    """Those that occur, in one kind of edge or in any."""
    if not isinstance(network, Graph):
        each = enumerate(in_each_kind(network))
        return sorted({x for k, (own, n) in each if kind in (None, k) and n.has_edges for x in own})
    members = network.members
    sizes = np.bincount(members[:, 0] if kind is None else members[members[:, 2] == kind, 0])
    return np.unique(sizes[sizes > 0]).tolist()


def largest_clique(network: Network) -> int:
    """That was given as one. The triangles that a graph happens to have do not count."""
    if isinstance(network, Graph) and network.cliques is None:
        return 2
    return max(clique_sizes(network), default=2)
