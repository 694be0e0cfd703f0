"""One compiled function: from parameters and a start to a stretch of the trajectory."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from eqgen.codegen.program import Program
from eqgen.integrator.controller import opening_plan
from eqgen.integrator.diffrax_loop import take_steps
from eqgen.integrator.equations import Equations
from eqgen.integrator.flows import Counting, flows_at, without_flows
from eqgen.integrator.problem import (
    UNSETTLED,
    Array,
    Checkpoint,
    Constants,
    Directions,
    Facts,
    Problem,
    State,
    States,
    Values,
    stand_in,
)
from eqgen.integrator.step import Setting, direction_axis, of_each
from eqgen.integrator.switching import Switching


def stretch(
    program: Program,
    room: int,
    problem: Problem,
    inputs: jax.Array,
    directions: Directions,
    checkpoint: Checkpoint,
    attempts: Array,
) -> tuple[Values, Facts, Checkpoint, jax.Array]:
    """Up to `room` more steps, of the attempts that are left. Also whether it would go on.

    The inputs are the parameters, each group's initial share of each state, and the mean degree.
    The values have a first axis [state or derivative].
    """
    begun, constants, changes = _start(program, problem, inputs, directions)
    flat = jnp.where(checkpoint.step > 0, checkpoint.states, begun)
    program = program.for_stepping()

    def unpacked(flat: jax.Array, flows: Any) -> State:
        return (*program.unpacked(flat, constants), *[flows] * bool(program.flows))

    y: States = (unpacked(flat[0], checkpoint.flows[0]),)
    y += (jax.vmap(unpacked)(flat[1:], checkpoint.flows[1:]),) if directions else ()
    setting = Setting(Counting(program) if program.flows else program, constants, problem.limits)
    equations = Equations(Switching(setting), changes)
    steps = take_steps(equations, y, opening_plan(checkpoint, attempts), room)

    y, plan, flows, so_far = steps.last.y, steps.plan, None, checkpoint.flows
    if steps.flows is not None:
        y, flows, so_far = without_flows(y), steps.flows.swapaxes(0, 1), flows_at(steps.last)[:, 0]
    flat = of_each(program.module.pack, y)
    by_degree = of_each(lambda state: program.call("by_degree", state, constants), y)
    readings = program.readings(steps.tallies).swapaxes(0, 1)
    counts = steps.accepted, steps.attempts, plan.status, plan.state_is_steady, plan.peaks[-1]
    return (
        Values(readings, by_degree, steps.last.activities, flat, flows),
        Facts(steps.times, *counts),
        Checkpoint(steps.times[steps.accepted], plan.wanted, flat, plan.peaks, so_far),
        (plan.status == UNSETTLED) & (plan.attempts_left > 0),
    )


def _start(
    program: Program, problem: Problem, inputs: jax.Array, directions: Directions
) -> tuple[jax.Array, Constants, Constants]:
    """The flat initial state and its derivatives; the constants, and those of theirs that move."""
    count = len(program.parameters)

    def prepare(*inputs: jax.Array) -> tuple[Array, Constants]:
        constants = program.constants(problem.tables, inputs[:count])
        if problem.beginning is None:
            return problem.carried[0], constants
        shares = jnp.stack(inputs[count:-1]).reshape(program.groups, -1)
        if directions:
            shares += stand_in(problem.limits) * (shares == 0)
            added = shares.sum(1) - jax.lax.stop_gradient(shares.sum(1))
            shares -= added[:, None] * (jnp.arange(shares.shape[1]) == problem.rest)
        y0 = problem.beginning.state(
            program.unknowns, shares.ravel(), inputs[-1], program.is_stacked
        )
        return program.module.pack(y0).astype(float), constants

    (y0, constants), dy, dc = prepare(*inputs), None, Constants()
    moves = [_in_all_directions(changes) for changes in zip(*directions, strict=True)]
    if any(move is not None for move in moves):
        dy, dc = jax.vmap(lambda x: eqx.filter_jvp(prepare, tuple(inputs), tuple(x))[1])(moves)
    dy = jnp.zeros((len(directions), len(y0))) if dy is None else dy
    flat = jnp.stack(problem.carried) if problem.carried else jnp.vstack([y0, dy])
    # Constants that no direction moves get no derivative, and cost nothing.
    dc = {name: value for name, value in dc.items() if value is not None}
    return flat, constants, jax.tree.map(lambda x: jnp.moveaxis(x, 0, direction_axis(x)), dc)


def _in_all_directions(changes: tuple[Array | None, ...]) -> jax.Array | None:
    if all(change is None for change in changes):
        return None
    return jnp.array([0.0 if change is None else change for change in changes])
