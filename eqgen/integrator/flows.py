"""Flows: the changes of state so far, integrated beside the state that they do not act on.

They may grow for ever, so the error control and the verdict on a steady state do not see them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from eqgen.codegen.program import Program
from eqgen.integrator.problem import States
from eqgen.integrator.step import Point, Step, of_each


class Counting(Program):
    """A program whose state has one more array at its end, which holds the flows."""

    def __init__(self, program: Program) -> None:
        vars(self).update(vars(program))
        self.plain = program

    def call(self, function: str, y: Any, constants: Mapping[str, Any], *more: Any) -> Any:
        found = self.plain.call(function, y[:-1], constants, *more)
        if function != "rates":
            return found
        slope, gauges = found
        return (*slope, self.plain.slopes_of_flows(gauges)), gauges


def flows_at(point: Point) -> jax.Array:
    """[state or derivative, value or slope, flow]"""
    return of_each(lambda y, slope: jnp.stack([y[-1], slope[-1]]), point.y, point.slope)


def without_flows(states: States) -> States:
    return tuple(state[:-1] for state in states)


def apart_from_flows(step: Step) -> tuple[Step, jax.Array | float]:
    """The step of the state alone; and the flows' error, over the error that they may have."""
    program, limits = step.setting.program, step.setting.limits
    if not isinstance(program, Counting):
        return step, 0.0
    before, after = (
        point._replace(y=without_flows(point.y), slope=without_flows(point.slope))
        for point in (step.before, step.after)
    )
    setting, estimate = replace(step.setting, program=program.plain), without_flows(step.estimate)
    # Mostly the shares hold the steps shorter. Not so where rates swing and shares do not.
    allowed = limits.tally_tolerance * (abs(step.after.y[0][-1]).sum() + limits.rtol**2)
    ratio = jax.lax.stop_gradient(abs(step.estimate[0][-1]).sum() / allowed)
    return Step(setting, step.start, step.end, before, after, estimate), jnp.nan_to_num(ratio)
