"""A step that has been tried, as the error control and the verdict on a steady state read it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax

from eqgen.codegen.program import Program
from eqgen.integrator.problem import Constants, Limits, States


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setting:
    """What stays the same during a solve."""

    program: Program = field(metadata={"static": True})
    constants: Constants
    limits: Limits


class Point(NamedTuple):
    """The solution at one time, with what the equations say of it.

    The tallies are the share of each state, the edge ends from each state to each, any shares by
    kind and group, and last the share of nodes at kmax.
    """

    y: States
    slope: States
    tallies: jax.Array  # [state or derivative, value or slope, tally]
    fastest_rate: jax.Array
    activity: jax.Array
    leak: jax.Array

    @property
    def sizes(self) -> jax.Array:
        return abs(self.tallies[0, 0])


class Step(NamedTuple):
    setting: Setting
    start: jax.Array
    end: jax.Array
    before: Point
    after: Point
    estimate: States  # of its error, from a method of third order

    @property
    def length(self) -> jax.Array:
        return self.end - self.start
