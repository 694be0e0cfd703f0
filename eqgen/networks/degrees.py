"""Random networks, given by their degree distribution."""

import math
import numbers
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import Scalar, check_amount, check_number, check_whole, concrete
from eqgen.errors import EqgenError, warn

_FEWEST_NODES = 5  # in a graph that anyone would study, unless they are numbered from 0


class Network(ABC):
    @abstractmethod
    def distribution(self) -> np.ndarray:
        """The share of nodes of each degree from 0 up."""

    @property
    def mean_degree(self) -> Scalar:
        shares = self.distribution()
        return float(np.arange(len(shares)) @ shares)

    @property
    def has_edges(self) -> bool:
        return concrete(self.mean_degree) != 0

    @property
    def is_unbounded(self) -> bool:
        """Whether it has no largest degree, so that its `distribution` ends where it fades out."""
        return False

    @property
    def sizes(self) -> Mapping[str, float]:
        """Each group's share of the nodes; empty if it has no groups."""
        return {}


def degree_moments(network: Network) -> tuple[float, float]:
    """The mean and the variance."""
    shares = network.distribution()
    degrees, mean = np.arange(len(shares)), np.arange(len(shares)) @ shares
    return float(mean), float((degrees - mean) ** 2 @ shares)


def is_nearly_regular(network: Network) -> bool:
    """Whether it is nearer a regular network, of variance 0, than a Poisson one."""
    if isinstance(network, Poisson):
        return False
    mean, variance = degree_moments(network)
    return variance < mean / 2


@dataclass(frozen=True)
class Poisson(Network):
    """An Erdős–Rényi network.

    Arguments:
        mean: The mean degree. JAX may trace it.
    """

    mean: Scalar

    def __post_init__(self) -> None:
        check_number("The mean degree", self.mean, low=0)

    @property
    def mean_degree(self) -> Scalar:
        return self.mean

    @property
    def is_unbounded(self) -> bool:
        return True

    def distribution(self) -> np.ndarray:
        mean = concrete(self.mean)
        if mean is None:
            raise EqgenError(
                "Under jit or vmap the mean degree is hidden, so no kmax can be chosen from it. "
                "Pass kmax to derive."
            )
        if mean == 0:
            return np.ones(1)
        degrees = np.arange(int(mean + 12 * math.sqrt(mean) + 20))  # the rest is below 1e-25
        log_factorials = np.cumsum(np.log(np.maximum(degrees, 1)))
        return np.exp(degrees * math.log(mean) - mean - log_factorials)


@dataclass(frozen=True)
class Regular(Network):
    """A random network in which all degrees are equal.

    Arguments:
        degree: Every node's number of neighbours.
    """

    degree: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", check_whole("The degree", self.degree))

    def distribution(self) -> np.ndarray:
        return (np.arange(self.degree + 1) == self.degree).astype(float)


@dataclass(frozen=True)
class PowerLaw(Network):
    """A random network with a share ∝ k^-exponent of each degree k.

    Arguments:
        exponent: 0 or more.
        kmin, kmax: The smallest and the largest degree.
    """

    exponent: float
    kmin: int
    kmax: int

    def __post_init__(self) -> None:
        check_amount("The exponent", self.exponent)
        object.__setattr__(self, "kmin", check_whole("The power law's kmin", self.kmin, low=1))
        object.__setattr__(self, "kmax", check_whole("The power law's kmax", self.kmax, self.kmin))

    def distribution(self) -> np.ndarray:
        weights = (np.arange(self.kmin, self.kmax + 1) / self.kmin) ** -float(self.exponent)
        return np.concatenate([np.zeros(self.kmin), weights / weights.sum()])


@dataclass(frozen=True, init=False)
class Degrees(Network):
    """A random network with any degree distribution.

    Arguments:
        weights: {degree: weight or count}, or a list of shares from degree 0. A list must sum to 1,
            so that a degree sequence is not mistaken for one.

    Fields:
        shares: The share of nodes at each degree that occurs.
    """

    shares: dict[int, float]

    def __init__(self, weights: Mapping[int, float] | Sequence[float] | np.ndarray) -> None:
        if not isinstance(weights, Mapping | Sequence | np.ndarray) or isinstance(weights, str):
            raise EqgenError(
                f"Give degrees as a dict {{degree: weight}}, not a {type(weights).__name__}."
            )
        if _are_degrees_by_node(weights):
            by_node = (
                "For a graph G, pass collections.Counter(d for _, d in G.degree), or G itself."
            )
            if not all(isinstance(key, numbers.Real) for key in weights):
                raise EqgenError(
                    f"Degrees takes {{degree: weight}}, not {{node: degree}}. {by_node}"
                )
            warn(
                f"Degrees reads this as {{degree: weight}}, and it looks like {{node: degree}}. "
                f"{by_node} If these are counts of nodes, wrap them in a Counter."
            )
        pairs: Any = weights.items() if isinstance(weights, Mapping) else enumerate(weights)
        given = {
            check_whole("A degree", k): check_amount(f"The weight of degree {k}", w)
            for k, w in pairs
        }
        total = sum(given.values())
        if not isinstance(weights, Mapping) and abs(total - 1) > 1e-6:
            raise EqgenError(
                f"The shares of the degrees sum to {total:g}, not 1. For counts or weights pass a "
                "dict, and for a degree sequence collections.Counter(sequence)."
            )
        if not total:
            raise EqgenError("The degree distribution is empty. Give weight to some degree.")
        shares = {k: weight / total for k, weight in sorted(given.items()) if weight}
        object.__setattr__(self, "shares", shares)

    def __hash__(self) -> int:
        return hash(tuple(self.shares.items()))

    def distribution(self) -> np.ndarray:
        return np.bincount(list(self.shares), list(self.shares.values()))


def _are_degrees_by_node(given: Any) -> bool:
    """Whether a graph could have these degrees. A few counts by degree often could, by chance."""
    if not isinstance(given, Mapping) or isinstance(given, Counter):
        return False
    values = list(given.values())
    if not values or not all(isinstance(value, numbers.Integral) for value in values):
        return False
    could_be_counts = len(given) < _FEWEST_NODES and given.keys() != set(range(len(given)))
    return sum(values) % 2 == 0 and 1 < max(values) < len(values) and not could_be_counts
