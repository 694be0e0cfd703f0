"""Where the runs of a finite population do not lie in a small bell around the equations."""

from collections.abc import Callable, Mapping

import numpy as np

from eqgen.analysis.variance import Pass, Variances
from eqgen.declare.events import Overall
from eqgen.declare.outputs import as_reported
from eqgen.precision import ROUNDING
from eqgen.shares import holding
from eqgen.solving.result import Result
from eqgen.systems.system import closed_of

# Standard deviations: from a final share to its bounds, and from a growing one to 0. The second is
# more, since one run in a thousand that dies out would already count in the variance.
_TO_A_BOUND, _TO_DYING_OUT = 2, 3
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
        if _TO_DYING_OUT * spread > share[step] and not is_only_fed:
            return (
                f"On {nodes:,} nodes the share of {state} is {share[step]:.3g} ± {spread:.2g} at "
                f"t = {variances.path.times[step]:.3g}, which is near 0. It may die out before it "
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


def kink(result: Result, name: str, spread_of: Callable[[str], float]) -> str:
    """Whether an output is far from linear in the shares, within their reach."""
    process = closed_of(result.system).process
    slots, output = process.slots, {name: process.outputs[name]}

    def value(share: str, change: float) -> float:
        shares = {**result.final, share: result.final[share] + change}
        return as_reported(output, slots, result.parameters, shares, result.edge_unit)[name]

    read = [reading.states for reading in output[name].atoms(Overall)]
    shares = {slots.states[state] for state, *_ in read}
    shares |= {holding(slots, *end)[0].name for end in read if end[1:]}
    for share in sorted(shares):
        below, usual, above = (value(share, z * _TO_A_BOUND * spread_of(share)) for z in (-1, 0, 1))
        if not abs(above + below - 2 * usual) <= 2 * spread_of(name) + ROUNDING * abs(usual):
            return (
                f"The output {name} has a step or a bend within the spread of {share}, so its own "
                "spread cannot be trusted. Take it from the runs of eqgen.sim."
            )
    return ""
