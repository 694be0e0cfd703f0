"""Where the runs of a finite population do not lie in a small bell around the equations."""

from collections.abc import Mapping

import numpy as np

from eqgen.analysis.variance import Pass, Variances
from eqgen.solving.result import Result

# A share's bounds must lie so many standard deviations away. For a growing seed at that limit,
# about one run in 3,000 dies out, which is when those begin to count in the variance.
_TO_A_BOUND = 2
_PUSH = 3  # standard deviations
_MANY = 1000  # nodes: a seed of so many that has doubled cannot die out by chance
_PART_OF_PEAK = 0.1  # up to here, its growth is about exponential


def reach_of_bounds(result: Result, final: Mapping[str, float], nodes: int) -> str:
    """A spread of less than half a node is that of a state which has died out."""
    for state, spread in final.items():
        share = float(result.final[state])
        if _TO_A_BOUND * spread > max(min(share, 1 - share), 1 / nodes):
            return (
                f"On {nodes:,} nodes the final share of {state} is {share:.3g} ± {spread:.2g}, "
                f"which reaches {round(share)}."
            )
    return ""


def few_nodes(variances: Variances, nodes: int) -> str:
    """Whether a state grows from so few nodes that it may die out, which no final share shows."""
    result, path = variances.result, variances.path
    last = variances.step_at(variances.own_steps[-1])
    states = result.system.model.states
    shares = np.array([np.asarray(p.tallies)[0, 0, : len(states)] for p in path.backwards(last)])
    for state, share in zip(states, shares[::-1].T, strict=True):
        peaks = np.maximum.accumulate(share[::-1])[::-1]
        low = int(np.argmax(peaks / np.maximum(share, 1 / nodes)))
        if nodes * share[low] > _MANY or peaks[low] < 2 * max(share[low], 1 / nodes):
            continue
        level = max(np.sqrt(abs(share[low]) * peaks[low]), _PART_OF_PEAK * peaks[low])
        step = low + int(np.argmax(share[low:] >= level))
        spread = np.sqrt(variances.at(state, step).variance / nodes)
        if _TO_A_BOUND * spread > share[step]:
            return (
                f"On {nodes:,} nodes the share of {state} is {share[step]:.3g} ± {spread:.2g} at "
                f"t = {path.times[step]:.3g}, which reaches 0. It may die out before it grows."
            )
    return ""


def bend(variances: Variances, name: str, found: Pass, nodes: int) -> str:
    """Whether a likely push has another effect than linear equations give it.

    One push stands for all the events, and one for those of the first half of the way. On the side
    of a jump where a state dies out, only the early ones can bring it back.
    """
    before, last = np.cumsum(found.added), len(found.added) - 1
    allowed = np.sqrt(found.variance / nodes) + _PUSH / nodes + 10 * variances.rtol
    for variance in {before[last // 2], before[last]} - {0}:
        step = max(step for step in found.kept if step <= np.searchsorted(before, variance / 2))
        for sign in (-1, 1):
            change = sign * _PUSH * np.sqrt(abs(variance) / nodes)
            if not abs(variances.response(name, found, step, change) - change) <= allowed:
                return (
                    f"On {nodes:,} nodes a threshold is within the reach of chance: some runs end "
                    f"with another share of {name} than a small error would explain."
                )
    return ""
