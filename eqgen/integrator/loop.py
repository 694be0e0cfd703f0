"""One compiled function: from parameters and a start to a stretch of the trajectory."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp

from eqgen.codegen.program import Program
from eqgen.integrator.controller import first_plan
from eqgen.integrator.diffrax_loop import take_steps
from eqgen.integrator.equations import Equations
from eqgen.integrator.flows import Counting, flows_at, without_flows
from eqgen.integrator.problem import (
    UNSETTLED,
    UNTIL,
    Array,
    Checkpoint,
    Constants,
    Directions,
    Facts,
    Problem,
    Solution,
    State,
    States,
    Values,
    stand_in,
)
from eqgen.integrator.step import Setting
from eqgen.integrator.switching import Switching


def stretch(
    program: Program,
    room: int,
    problem: Problem,
    inputs: jax.Array,
    directions: Directions,
    checkpoint: Checkpoint,
    attempts: Array,
) -> tuple[Solution, Checkpoint, jax.Array]:
    """Up to `room` more steps, of the attempts that are left. Also whether it would go on.

    The inputs are the parameters, each group's initial share of each state, and the mean degree.
    """
    y, constants, changes = _start(program, problem, inputs, directions)
    resumed = tuple(program.call("unpack", flat, constants) for flat in checkpoint.states)
    y = jax.tree.map(functools.partial(jnp.where, checkpoint.step > 0), resumed, y)
    program, y = program.for_stepping(y)

    setting = Setting(Counting(program) if program.flows else program, constants, problem.limits)
    if program.flows:
        y = tuple((*state, flows) for state, flows in zip(y, checkpoint.flows, strict=True))
    equations = Equations(Switching(setting), changes)
    point = equations.at(checkpoint.time, y)
    plan = first_plan(setting, point, checkpoint, attempts)
    steps = take_steps(equations, checkpoint.time, point, plan, room)
    time, last, plan = steps.times[steps.accepted], steps.last, steps.plan
    flows, so_far = [None] * len(y), checkpoint.flows
    if steps.flows is not None:
        flows, so_far = [*steps.flows.swapaxes(0, 1)], flows_at(last)[:, 0]
        last = last._replace(y=without_flows(last.y))

    def activity(state: State, c: Constants) -> jax.Array:
        return jnp.asarray(program.gauges(state, c, time).activity, float)

    activities = [last.activity, *equations.derivatives(activity, last.y)]
    flat = jnp.stack([program.module.pack(state) for state in last.y])
    readings = program.readings(steps.tallies)
    values, *derivatives = (
        Values(readings[:, i], program.call("by_degree", y, constants), activity, flat[i], flows[i])
        for i, (y, activity) in enumerate(zip(last.y, activities, strict=True))
    )
    status = jnp.where(
        (plan.status == UNSETTLED) & (time >= problem.limits.until), UNTIL, plan.status
    )
    facts = Facts(
        steps.times, steps.accepted, steps.attempts, status, plan.state_is_steady, plan.peaks[-1]
    )
    goes_on = (status == UNSETTLED) & (plan.attempts_left > 0)
    checkpoint = Checkpoint(time, plan.wanted, flat, plan.peaks, so_far)
    return Solution(values, derivatives, facts), checkpoint, goes_on


def _start(
    program: Program, problem: Problem, inputs: jax.Array, directions: Directions
) -> tuple[States, Constants, list[Constants]]:
    """The initial state and the constants, each with its derivative in each direction."""
    count = len(program.parameters)
    carried = [program.call("unpack", flat, problem.tables) for flat in problem.carried]

    def prepare(*inputs: jax.Array) -> tuple[State, Constants]:
        if problem.beginning is None:
            return carried[0], program.constants(problem.tables, inputs[:count])
        shares = jnp.stack(inputs[count:-1]).reshape(program.groups, -1)
        if directions:
            shares += stand_in(problem.limits) * (shares == 0)
            added = shares.sum(1) - jax.lax.stop_gradient(shares.sum(1))
            shares -= added[:, None] * (jnp.arange(shares.shape[1]) == problem.rest)
        y0 = problem.beginning.state(
            program.unknowns, shares.ravel(), inputs[-1], program.is_stacked
        )
        return y0, program.constants(problem.tables, inputs[:count])

    state, constants = prepare(*inputs)
    y0, changes = [tuple(jnp.asarray(x, float) for x in state)], []
    for direction in directions:
        dy, dc = [None] * len(state), Constants()
        if any(change is not None for change in direction):
            _, (dy, dc) = eqx.filter_jvp(prepare, tuple(inputs), direction)
        dy = carried[len(y0)] if carried else dy
        y0.append(
            tuple(jnp.zeros_like(x) if d is None else d for x, d in zip(state, dy, strict=True))
        )
        # Constants that the direction leaves alone get no derivative, and cost nothing.
        changes.append({name: value for name, value in dc.items() if value is not None})
    return tuple(y0), constants, changes
