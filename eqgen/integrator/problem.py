"""What an integration is given, and what it gives back."""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.closures.notation import Name
from eqgen.precision import EPSILON, SEED

STATUSES = ("unsettled", "steady", "until", "failed", "extinct", "unbounded")
UNSETTLED, STEADY, UNTIL, FAILED, EXTINCT, UNBOUNDED = range(len(STATUSES))
_NEXT_TO_NONE = 1e-3  # of the nodes

Array = jax.Array | np.ndarray
State = tuple[jax.Array, ...]  # an array for each unknown
States = tuple[State, ...]  # a state; then batches of derivatives, with directions first
Constants = dict[str, jax.Array]
# Each holds the change in every input, or None for an input that it leaves alone.
Directions = tuple[tuple[Array | None, ...], ...]


def is_frozen(activity: Array, time: Array) -> Array:
    """Whether nodes no longer change state: at this rate, next to none would have so far."""
    return activity * time <= _NEXT_TO_NONE


def status_of_size(size: Array, has_no_end: Array) -> jax.Array:
    """Past 1 / EPSILON times its start, a population has forgotten that it had one."""
    is_unbounded = has_no_end & (size > 1 / EPSILON)
    return jnp.where(size < SEED, EXTINCT, jnp.where(is_unbounded, UNBOUNDED, UNSETTLED))


class Limits(NamedTuple):
    """The accuracy, and what ends a solve. None of it causes a new compilation."""

    until: Array  # infinite for a steady state
    rtol: Array
    # For a step's error estimate: of the state, of its derivatives, and at most of one tally.
    state_tolerance: Array
    derivative_tolerance: Array
    tally_tolerance: Array
    is_timed: Array  # whether the way matters, and not only the steady state
    floor: Array  # a share is followed in proportion to itself down to this
    most_at_kmax: Array  # stop past this share, for a larger kmax


def stand_in(limits: Limits) -> Array:
    """The share that an absent state gets in a derivative, where closure ratios would be 0/0."""
    return limits.floor * math.sqrt(EPSILON)


class Beginning(Protocol):
    """A tree of arrays that gives the unknowns at time 0."""

    def state(
        self, unknowns: tuple[Name, ...], shares: Array, mean_degree: Array, stacked: bool = False
    ) -> State: ...


class Problem(NamedTuple):
    """All that a solve reads but is not differentiated in."""

    tables: Constants
    beginning: Beginning | None
    rest: Array  # the state whose initial share makes up for a change in another
    limits: Limits
    # In place of a beginning: a flat state to go on from, then its change in each direction.
    carried: tuple[Array, ...] = ()


class Checkpoint(NamedTuple):
    """Where one call of the compiled loop has stopped, and the next goes on."""

    time: Array
    step: Array  # the length of the next; 0 before the first call
    states: Array  # flat: [state or derivative, entry]
    peaks: Array  # the largest size of each tally so far
    flows: Array  # [state or derivative, flow]


class Values(NamedTuple):
    """The differentiable part of a solution."""

    readings: Array  # [step, value or slope, reading]: nodes, edges by type, and nodes at kmax
    by_degree: tuple[Array, ...]
    activity: Array
    state: Array
    flows: Array | None = None  # [step, value or slope, flow], if the program counts them


class Facts(NamedTuple):
    times: Array  # of each step, and infinite past the last
    steps: Array
    attempts: Array  # rejected steps too
    status: Array
    state_is_steady: Array  # whatever its derivatives do
    kmax_mass: Array


class Solution(NamedTuple):
    values: Values
    derivatives: list[Values]
    facts: Facts
