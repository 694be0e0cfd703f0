"""Where the runs of a finite population do not lie in a small bell around the equations."""

from collections.abc import Mapping

import numpy as np

from eqgen.analysis.variance import Pass, Variances
from eqgen.solving.result import Result

# A share's bounds must lie so many standard deviations away. For a growing seed at that limit,
# about one run in 3,000 dies out, which is when those begin to count in the variance.
_TO_A_BOUND = 2
_PUSH = 3  # standard deviations: their effect must be linear to within one
_SOLVER = 10  # times rtol, by which two solves may differ anyway
_REMEMBERED = 0.01  # of the final variance, if it comes from the first half of the way
_MANY = 1000  # nodes: a seed of so many that has doubled cannot die out by chance
_ARRIVALS = 2  # variance over mean: it is 1 for nodes that arrive in a state one by one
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
    for state, share in zip(variances.program.states, variances.shares.T, strict=True):
        peaks = np.maximum.accumulate(share[::-1])[::-1]
        low = int(np.argmax(peaks / np.maximum(share, 1 / nodes)))
        if nodes * share[low] > _MANY or peaks[low] < 2 * max(share[low], 1 / nodes):
            continue
        level = max(np.sqrt(abs(share[low]) * peaks[low]), _PART_OF_PEAK * peaks[low])
        step = low + int(np.argmax(share[low:] >= level))
        spread = np.sqrt(variances.at(state, step).variance / nodes)
        is_only_fed = share[low] <= 0 and nodes * spread**2 < _ARRIVALS * share[step]
        if _TO_A_BOUND * spread > share[step] and not is_only_fed:
            return (
                f"On {nodes:,} nodes the share of {state} is {share[step]:.3g} ± {spread:.2g} at "
                f"t = {variances.path.times[step]:.3g}, which reaches 0. It may die out before it "
                "grows."
            )
    return ""


def bend(variances: Variances, name: str, final: Pass, nodes: int) -> str:
    """Whether a likely run of luck has another effect than linear equations give it.

    A stable end forgets the early luck, which may yet have led to another end. So that is tried
    apart: it is the luck that counts when the share has half of its way behind it.
    """
    share = variances.shares[:, variances.program.states.index(name)]
    distance, last = abs(share - share[-1]), len(final.added) - 1
    halfway = int(np.flatnonzero(distance >= distance.max() / 2)[-1])
    spread, observed = np.sqrt(final.variance / nodes), variances.observed(name)
    usual = observed.value(final.kept[last][0].y[0])
    allowed = spread + _PUSH / nodes + _SOLVER * variances.rtol
    is_forgotten = (
        final.added[:halfway].sum() < _REMEMBERED * final.added.sum() or spread < 1 / nodes
    )
    for found in (final, variances.at(name, halfway)) if is_forgotten else (final,):
        if not (from_events := found.added.sum()) > 0:
            continue
        pushes, size = variances.likeliest_pushes(found), _PUSH / np.sqrt(from_events * nodes)
        for sign in (-1, 1):
            end = variances.pushed(found, pushes, sign * size, last)
            change = np.nan if end is None else observed.value(end) - usual
            if found is final:
                beyond = abs(change - sign * size * from_events)
            else:
                beyond = abs(change) - _PUSH * spread
            if not beyond <= allowed:
                return (
                    f"On {nodes:,} nodes a threshold is within the reach of chance: some runs end "
                    f"with another share of {name} than a small error would explain."
                )
    return ""
