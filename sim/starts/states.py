"""How many nodes a run starts with in each state."""

from collections.abc import Sequence

import numpy as np

from eqgen.declare.case import Case
from eqgen.errors import warn


def state_sizes(shares: Sequence[float], nodes: int) -> np.ndarray:
    """The whole numbers of nodes nearest to `shares`."""
    wanted = np.array([float(share) for share in shares]) * nodes
    sizes = np.floor(wanted).astype(int)
    sizes[np.argsort(sizes - wanted, kind="stable")[: nodes - sizes.sum()]] += 1
    return sizes


def sorted_states(case: Case, nodes: int, rounding_matters: bool) -> np.ndarray:
    shares = case.shares
    sizes = state_sizes(shares, nodes)
    for state, share, size in zip(case.process.states, shares, sizes, strict=True):
        if rounding_matters and size == 0 and share > 1e-9:
            warn(
                f"The initial share of {state}, {share:g}, rounds to none of {nodes} nodes. "
                "Use more nodes, or a larger share."
            )
    return np.repeat(np.arange(len(sizes)), sizes)
