"""A step that has been tried, as the error control and the verdict on a steady state read it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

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
    activities: jax.Array  # [state or derivative]
    leak: jax.Array

    @property
    def activity(self) -> jax.Array:
        return self.activities[0]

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


def of_each(function: Callable[..., Any], *states: States) -> Any:
    """A function of a state and of its derivatives, with a first axis [state or derivative]."""
    values, *changes = zip(*states, strict=True)
    first = jax.tree.map(lambda x: jnp.asarray(x, float)[None], function(*values))
    others = (jax.vmap(function)(*each) for each in changes)
    return jax.tree.map(lambda *rows: jnp.concatenate(rows), first, *others)
