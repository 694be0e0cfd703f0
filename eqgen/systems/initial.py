"""The value of each unknown at the start. It follows from what the unknown counts."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.closures.notation import Counted, Name
from eqgen.codegen.polynomials import monomials
from eqgen.codegen.runtime import classes, layer_sums, log_arrangements, positions
from eqgen.codegen.stacks import runs_of
from eqgen.declare.splitting import Split
from eqgen.networks.graph import Graph
from eqgen.systems.entries import axes_of, index_values
from eqgen.systems.joint import Rows, groups_of, whole_ends


class Drawn(NamedTuple):
    """A start with states drawn at random. A degree's share is ∝ weight × mean^(tilt × degree)."""

    degrees: Any
    log_weights: Any
    tilt: Any
    n: Any
    degree_of: Any
    log_arrangements: Any

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        return _from_shares(unknowns, self, shares, mean_degree, stacked)


class Given(NamedTuple):
    """A start whose unknowns are known."""

    values: tuple[Any, ...]

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        if not stacked or len(self.values) < len(unknowns):  # which are stacks already
            return self.values
        return tuple(jnp.array(self.values[run], float) for _, run in runs_of(unknowns))


class WithSize(NamedTuple):
    """A start whose last unknown is the population's size."""

    others: Any
    size: Any  # each group's part, if there are any

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        size = jnp.asarray(self.size)
        others = self.others.state(unknowns[:-1], shares, mean_degree, stacked)
        return *others, size[None] if stacked else size


def drawn(unknowns: tuple[Name, ...], shares: Any, degrees: tuple[int, ...], states: int) -> Drawn:
    """With these shares of the degrees, or with None those of a Poisson network."""
    poisson = _poisson(degrees, states, "class" in axes_of(unknowns))
    if shares is None:
        return poisson
    with np.errstate(divide="ignore"):
        return poisson._replace(log_weights=np.log(shares), tilt=np.zeros(()))


@functools.lru_cache(maxsize=8)
def _poisson(degrees: tuple[int, ...], states: int, by_class: bool) -> Drawn:
    k = np.array(degrees, dtype=int)
    n = classes(k if by_class else k[:0], states)
    arrangements = log_arrangements(n, states) if by_class else np.zeros(0)
    degree_of = np.searchsorted(k, n.sum(1))
    log_weights = np.array([-math.lgamma(degree + 1) for degree in degrees])
    return Drawn(k * 1.0, log_weights, np.ones(()), n * 1.0, degree_of, arrangements)


def _from_shares(
    unknowns: tuple[Name, ...], start: Drawn, shares: jax.Array, mean_degree: Any, stacked: bool
) -> tuple[jax.Array, ...]:
    """With each node's state drawn independently, and no correlation between degrees."""
    if len(start.degrees):
        log_mean = jnp.log(jnp.where(mean_degree > 0, mean_degree, 1))
        p = jax.nn.softmax(start.log_weights + start.tilt * start.degrees * log_mean)
        p = jnp.where(mean_degree > 0, p, start.degrees == 0)
        logs = jnp.where(shares > 0, jnp.log(jnp.where(shares > 0, shares, 1)), -1e4)
        neighbors = p[start.degree_of] * jnp.exp(start.log_arrangements + start.n @ logs)

    def value(counted: Counted) -> jax.Array:
        match counted:
            case Counted("mean degree"):
                return mean_degree
            case Counted("nodes", (s,), ()):
                return shares[s]
            case Counted("nodes", (s,), ("degree",)):
                return shares[s] * p
            case Counted("nodes", (s,), ("class",)):
                return shares[s] * neighbors
            case Counted("edges", (s, r), ()):
                return shares[s] * shares[r] * (mean_degree / (1 + (s == r)))
            case Counted("ends", (s, r), ("degree",)):
                return shares[s] * shares[r] * (p * start.degrees)
            case Counted("ends", (s, r), ("class", "class")):
                ends = (p @ start.degrees) * shares[s] * shares[r]
                near, far = (shares[a] * start.n[:, b] * neighbors for a, b in ((s, r), (r, s)))
                return jnp.outer(near / jnp.where(ends > 0, ends, 1), far)
            case Counted("covariances", _, by):
                return jnp.zeros([len(classes((1, 2), len(shares))) for _ in by])
        raise AssertionError(f"No start is known for {counted}.")

    def values(run: list[Counted]) -> jax.Array:
        """Of unknowns that differ only in their states."""
        states = np.array([counted.states for counted in run], int)
        return jax.vmap(lambda own: value(run[0]._replace(states=tuple(own))))(states)

    if not stacked:
        return tuple(value(name.counted) for name in unknowns)
    runs = itertools.groupby((name.counted for name in unknowns), key=lambda counted: counted.what)
    return (jnp.concatenate([values([*run]) for _, run in runs]),)


def from_graph(
    unknowns: tuple[Name, ...],
    graph: Graph,
    state: np.ndarray,
    rows: Rows,
    split: Split,
) -> tuple[np.ndarray, ...]:
    """Counted on the graph, whose node i is in state[i]."""
    slots, nodes, group = split.slots, len(state), groups_of(graph)
    tail, head, kind = whole_ends(graph, split)
    n = np.zeros((nodes, len(slots)), int)
    np.add.at(n, (tail, kind * len(slots.states) + state[head]), 1)
    grids = {axis: index_values(axis, rows, slots) for axis in axes_of(unknowns)}
    of_nodes = {"degree": layer_sums(n, slots.widths), "class": n, "group": group[:, None]}
    places = {axis: positions(grids[axis], of_nodes[axis]) for axis in grids if axis in of_nodes}

    def members(counted: Counted) -> tuple[np.ndarray, ...]:
        """The nodes that it counts, or the first and the second node of each ordered edge."""
        if counted.what == "nodes":
            return (np.flatnonzero(state == counted.states[0]),)
        chosen = kind == counted.kind
        for end, own in zip((tail, head), counted.states, strict=False):
            chosen &= state[end] == own
        return tail[chosen], head[chosen]

    def value(counted: Counted) -> np.ndarray:
        ends = members(counted)
        if counted.what == "covariances":
            near, far = (monomials(n[end], grids["monomial"]) for end in ends)
            return (near - near.sum(1, keepdims=True) / (near.shape[1] or 1)) @ far.T / nodes
        tally = np.zeros([len(slots.groups) or 1, *(len(grids[axis]) for axis in counted.by)])
        indexed = ends[::-1] if counted.by == ("group",) else ends
        index = (places[axis][end] for axis, end in zip(counted.by, indexed, strict=False))
        np.add.at(tally, (group[ends[0]], *index), 1)
        is_symmetric = len({*counted.states}) == 1 and slots.reverse[counted.kind] == counted.kind
        tally /= nodes * (1 + (counted.what == "edges" and is_symmetric))
        if counted.what == "mean degree" and slots.groups:
            tally /= np.array([size or 1 for size in graph.sizes.values()])[:, None]
        return tally if slots.groups else np.asarray(tally[0])

    return tuple(value(name.counted) for name in unknowns)
