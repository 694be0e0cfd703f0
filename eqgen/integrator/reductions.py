"""Many sums or maxima in one pass. XLA would compile three kernels for each."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp


def _reduce_each(operation: Callable[..., jax.Array], arrays: Sequence[Any]) -> list[jax.Array]:
    """Each array's absolute values, reduced to a number."""
    results = [jnp.abs(jnp.asarray(array, float)).reshape(-1) for array in arrays]
    for size in {result.size for result in results}:
        chosen = [i for i, array in enumerate(arrays) if jnp.size(array) == size]
        reduced = jax.lax.reduce(
            [jax.lax.stop_gradient(results[i]) for i in chosen],
            [0.0] * len(chosen),
            lambda left, right: [*map(operation, left, right)],
            (0,),
        )
        for i, value in zip(chosen, reduced, strict=True):
            results[i] = value
    return results


def norms(trees: Sequence[Any]) -> jax.Array:
    """The sum of the absolute values in each of these trees, which have one structure."""
    sums = _reduce_each(jnp.add, jax.tree.leaves(trees))
    each = len(sums) // len(trees)
    return jnp.array([sum(sums[i : i + each]) for i in range(0, len(sums), each)])


def fastest_rate(losses: Sequence[Any]) -> jax.Array:
    """An estimate of the Jacobian's spectral radius, from the rates that empty each unknown.

    Independent processes on a node's edges add their largest rates. An eigenvalue is also at most
    twice the largest total rate (Gershgorin), which is the tighter bound when processes are many.
    """
    if isinstance(losses[0], dict):  # stacks, with a row for each unknown
        rows = (abs(x["total"]).reshape(len(x["total"]), -1) for x in losses)
        total = jnp.concatenate([row.max(1) for row in rows])
        sums = jnp.concatenate([x["largest"] for x in losses])
        return jax.lax.stop_gradient(jnp.minimum(sums, 2 * total).max())
    largest = iter(_reduce_each(jnp.maximum, [x for rates in losses for x in (*rates, sum(rates))]))
    bound = jnp.zeros(())
    for rates in losses:
        each = sum(next(largest) for _ in rates)
        bound = jnp.maximum(bound, jnp.minimum(each, 2 * next(largest)))
    return bound
