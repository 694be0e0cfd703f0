"""The width of a jump: how much the critical value differs between runs of a finite population.

At the critical value the path runs towards a saddle. Chance and the setting both push it off along
the one unstable direction, and grow alike from there. So the width is the spread of a share over
its slope in the setting, once that direction leads.
"""

import numpy as np

from eqgen.analysis.bisection import Jump
from eqgen.analysis.crossing import Crossing
from eqgen.analysis.variance import Variances
from eqgen.errors import warn
from eqgen.solving.reading import read_derivative
from eqgen.solving.run import run_with_derivatives

_NEAR = 1e-4  # of the range: from so near, the unstable direction has time to take the lead
_EARLIER, _AGREEMENT = 0.25, 0.1  # at this part of the last slope, the width must be so near


def width_of(crossing: Crossing, nodes: int) -> float | None:
    if not isinstance(crossing, Jump):
        warn(
            f"This {crossing.kind} has no width, since an outcome ends or changes its stability "
            "there. A width needs two outcomes that both go on existing. Use eqgen.sim.transition."
        )
        return None
    line, probe = crossing.line, crossing.line.probe
    for jump in crossing.bisections():
        if jump.error <= _NEAR * line.axis.width:
            break
    at, until = line.at(jump.critical), jump.parting
    task = probe.sizing.on_grid(probe.task(at, until=until, keeps_steps=True))
    direction = probe.direction(at, line.axis.name, until=until)
    result, solution = run_with_derivatives(task, [direction])
    (change,) = solution.derivatives
    variances = Variances(task, result)
    slopes = abs(read_derivative(result, solution, change, direction, result.times)[jump.share])
    times = variances.own_steps
    slopes = np.interp(times, result.times, slopes)
    if not slopes[-1] > 0:
        warn(
            f"This jump has no width: nothing changes with {line.axis.name} until a rate itself "
            "jumps, and that is at the same value in every run."
        )
        return None
    earlier, width = (
        np.sqrt(variances.at(jump.share, variances.step_at(times[i])).variance / nodes) / slopes[i]
        for i in (np.flatnonzero(slopes <= _EARLIER * slopes[-1]).max(initial=1), -1)
    )
    if not abs(earlier - width) <= _AGREEMENT * width:
        warn(
            f"The width is in doubt. It moved from {earlier:.3g} to {width:.3g} while the two "
            "outcomes parted, so no single direction decides. Use eqgen.sim.transition."
        )
    return float(width)
