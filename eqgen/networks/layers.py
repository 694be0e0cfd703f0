"""Random networks with weights, with several kinds of edge, or between groups."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import Scalar, check_amount
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.networks.mixing import Mixing, contacts_among, mixture
from eqgen.slots import Slots

_TALLIES = ("count", "proportion")  # as pandas names them


@dataclass(frozen=True, init=False)
class Weighted(Network):
    """A random network whose edges draw their weights independently.

    Arguments:
        network: A degree distribution, `Cliques` or a `Mixing`.
        weights: {weight: how common it is}, or a list of weights that are equally likely.

    Fields:
        chances: That of each of the `weights`.
    """

    network: Network
    weights: tuple[float, ...]
    chances: tuple[float, ...]

    def __init__(self, network: Network, weights: Any) -> None:
        if not isinstance(network, Network) or isinstance(network, Graph | Weighted):
            raise EqgenError(
                f"Weighted takes a random network such as Poisson(6), not a "
                f"{type(network).__name__}. Give a graph's edges the attribute 'weight'."
            )
        if isinstance(weights, str) or not hasattr(weights, "__len__"):
            raise EqgenError(f"Give the weights as {{weight: how common}}, not {weights!r}.")
        if _is_a_column(weights):
            raise EqgenError(
                "This Series may list weights, or say how common its labels are. Pass its "
                ".tolist() for the first, or its .to_dict() for the second."
            )
        tally = dict[float, float]()
        for weight, count in weights.items() if hasattr(weights, "keys") else _once(weights):
            weight = check_amount("An edge's weight", weight)
            count = check_amount(f"How common the weight {weight:g} is", count)
            tally[weight] = tally.get(weight, 0) + count
        if not (total := sum(tally.values())):
            raise EqgenError("There are no weights. Give one a share above 0.")
        occurring = sorted(weight for weight, count in tally.items() if count)
        object.__setattr__(self, "network", network)
        object.__setattr__(self, "weights", tuple(occurring))
        object.__setattr__(self, "chances", tuple(tally[weight] / total for weight in occurring))

    def distribution(self) -> np.ndarray:
        return self.network.distribution()

    @property
    def mean_degree(self) -> Scalar:
        return self.network.mean_degree

    @property
    def sizes(self) -> Mapping[str, float]:
        return self.network.sizes


def _is_a_column(weights: Any) -> bool:
    """A pandas Series with numbered rows, unless value_counts made it."""
    is_series = hasattr(weights, "iloc") and weights.ndim == 1
    return is_series and weights.index.dtype.kind in "iu" and weights.name not in _TALLIES


def _once(weights: Any) -> Any:
    return ((weight, 1) for weight in weights)


@dataclass(frozen=True, repr=False)
class Layers(Network):
    """A random network for a model with structure. Its kinds of edge are drawn independently.

    The two kinds of an arrow hold the out- and the in-degrees, and the same weights.
    """

    slots: Slots
    by_kind: tuple[Weighted, ...]  # all weights are 1 unless the model reads them
    shares: tuple[float, ...] = (1.0,)  # of each group, or of the one that all nodes are in

    @property
    def sizes(self) -> Mapping[str, float]:
        return dict(zip(self.slots.groups, self.shares, strict=False))

    @property
    def is_unbounded(self) -> bool:
        return any(layer.network.is_unbounded and layer.has_edges for layer in self.by_kind)

    def contacts(self, kind: int) -> np.ndarray:
        """[group, group]: a node's mean number of neighbours. Only a `Mixing` prefers any."""
        network = self.by_kind[kind].network
        if isinstance(network, Mixing):
            return contacts_among(network, self.slots.groups)
        return float(network.mean_degree) * np.tile(self.shares, (len(self.shares), 1))

    def degrees(self, kind: int, group: int) -> Network:
        network = self.by_kind[kind].network
        return Poisson(self.contacts(kind)[group].sum()) if isinstance(network, Mixing) else network

    def distribution(self) -> np.ndarray:
        return self._distribution

    @functools.cached_property
    def _distribution(self) -> np.ndarray:
        def of_group(group: int) -> np.ndarray:
            each = (self.degrees(kind, group).distribution() for kind in range(len(self.by_kind)))
            return functools.reduce(np.convolve, each)

        return mixture([*map(of_group, range(len(self.shares)))], self.shares)

    def __repr__(self) -> str:
        layers = [x.network if x.weights == (1,) else x for x in self.by_kind]
        named = dict(zip(self.slots.kinds, layers, strict=True))
        return f"{named.get('', named)}" + f" in the groups {self.sizes}" * bool(self.sizes)
