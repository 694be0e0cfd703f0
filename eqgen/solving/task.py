"""A solve with its input checked, and the accuracy that it asks of the integrator."""

import dataclasses
import math
from itertools import chain
from typing import Any

import jax.numpy as jnp
import numpy as np

from eqgen.checks import Scalar, concrete, is_traced
from eqgen.declare.case import Case
from eqgen.integrator.problem import Limits
from eqgen.precision import EMPTY, ROUNDING, SEED
from eqgen.solving.result import Result
from eqgen.systems.closed import Closed
from eqgen.systems.system import System, closed_of

RTOL = 1e-4
STEPS_UNTIL = 20_000
_STEPS_PER_ENTRY = 30  # of a schedule
# How far a step's error estimate may exceed rtol, for final shares good to about rtol: the estimate
# is of a third-order result, and the one that is kept is closer.
_ERROR_SLACK = 40
# Factors on the state's tolerance, and on the derivatives' over that. Final derivatives need fewer
# digits than values, and interpolation between steps needs more.
_AT_THE_END, _BETWEEN_STEPS = (1.0, 10.0), (0.5, 0.25)
# Where only the shares count, the nodes at kmax may be this part of rtol.
_KMAX_MASS_IN_RTOL = 1e-2


def usual_steps(closed: Closed, until: Scalar | None, rtol: float = RTOL) -> int:
    steps = closed.traits.steps_if_adaptive if closed.process.is_adaptive else closed.traits.steps
    steps = STEPS_UNTIL if until is not None or closed.program.timing.is_eventful else steps
    columns = {table.times for table in closed.process.schedules}
    steps += _STEPS_PER_ENTRY * sum(len(times.numbers) for times in columns)
    return round(steps * max(RTOL / rtol, 1) ** (1 / 5))


@dataclasses.dataclass(frozen=True)
class Task:
    system: System
    case: Case
    until: Scalar | None = None
    times: Any = None
    rtol: float = RTOL
    max_steps: int = STEPS_UNTIL
    most_if_oscillating: int = 0  # steps, since a cycle may take long to show
    finishes: bool = False  # by implicit steps, if it runs out of its own
    follows_deep_troughs: bool = False
    follows_closely: bool = False  # so that the slopes between steps are right too, for a peak
    controls_derivatives: bool = True  # if not, they take the steps that the state needs
    keeps_steps: bool = False  # in the result, for a pass backwards
    most_at_kmax: float = np.inf  # with more nodes there, it is given up
    spared_at_kmax: float = 0.0  # so many will do, where only the kind of end is wanted
    progress: bool = False
    shares_only: bool = False  # kmax need only leave the shares within rtol, not conserve to 1e-8
    earlier: Result | None = None  # to go on from, in place of the case's start

    @property
    def kmax_mass(self) -> float:
        """The share of nodes at kmax that an automatic kmax stays below."""
        is_lenient = self.shares_only or self.case.process.links_by_degree  # whose tail is long
        enough = self.rtol * _KMAX_MASS_IN_RTOL * is_lenient
        return max(closed_of(self.system).traits.wanted_at_kmax, enough)

    def spares(self, result: Result) -> bool:
        """Whether its kmax is too small, but will do."""
        return self.kmax_mass < (concrete(result.mass_at_kmax) or 0) < self.spared_at_kmax

    @property
    def inputs(self) -> list[Scalar]:
        """What a solve is differentiable in."""
        case = self.case
        return [
            *case.values.values(),
            *chain(*case.shares_in_groups),
            case.start.network.mean_degree,
        ]

    @property
    def floor(self) -> float:
        """A falling share is followed in proportion to itself down to this.

        Going all the way costs hundreds of steps, which a steady state needs only if the share
        comes back. A result at a given time may be continued, and so is ready for that.
        """
        if self.follows_deep_troughs or self.until is not None:
            return EMPTY
        nodes = self.case.overall_shares
        if self.earlier:
            nodes = [self.earlier.final[state] for state in self.case.process.states]
        least = min((x for x in map(concrete, nodes) if x and x > 0), default=None)
        is_hidden = None in map(concrete, nodes)
        return EMPTY if is_hidden or least is None else max(SEED * least, EMPTY)

    def limits(self) -> Limits:
        until = np.inf if self.until is None else self.until
        margin, slack = _AT_THE_END if self.times is None else _BETWEEN_STEPS
        tolerance = self.rtol * _ERROR_SLACK * margin / closed_of(self.system).traits.strictness
        # A cubic between steps is off by a sixteenth of the estimate.
        of_a_tally = math.sqrt(self.rtol) if self.times is None else 8 * self.rtol
        if self.follows_closely:  # the cubic's slope is of third order, and its value of fourth
            of_a_tally = max(self.rtol ** (4 / 3) / 2, ROUNDING)
        is_timed = self.until is not None or self.times is not None
        return Limits(
            until=(jnp if is_traced(until) else np).asarray(until, float),
            rtol=np.array(self.rtol),
            state_tolerance=np.array(tolerance),
            tally_tolerance=np.array(of_a_tally),
            is_timed=np.array(is_timed),
            derivative_tolerance=np.array(
                tolerance * slack if self.controls_derivatives else np.inf
            ),
            floor=np.array(self.floor),
            most_at_kmax=np.array(self.most_at_kmax),
        )
