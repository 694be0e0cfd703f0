"""One compiled function: from parameters and a start to a stretch of the trajectory."""

from itertools import accumulate, groupby, pairwise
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
from eqgen.integrator.step import Setting, of_each
from eqgen.integrator.switching import Switching
from eqgen.integrator.tableau import ROWS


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
    begun, constants, batches, changes = _start(program, problem, inputs, directions)
    flat = jnp.where(checkpoint.step > 0, checkpoint.states, begun)
    program = program.for_stepping()

    def unpacked(flat: jax.Array, flows: Any) -> State:
        return (*program.unpacked(flat, constants), *[flows] * bool(program.flows))

    y: States = (unpacked(flat[0], checkpoint.flows[0]),)
    y += tuple(jax.vmap(unpacked)(flat[1:][rows], checkpoint.flows[1:][rows]) for rows in batches)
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
) -> tuple[jax.Array, Constants, list[slice], list[Constants]]:
    """The flat initial state and its derivatives, the constants, and the batches of directions.

    Last come the derivatives of the constants that each batch moves.
    """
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

    y0, constants = prepare(*inputs)

    def derivatives(rows: slice) -> tuple[jax.Array, Constants]:
        moves = [_in_all_directions(changes) for changes in zip(*directions[rows], strict=True)]
        dy, dc = None, Constants()
        if any(move is not None for move in moves):
            dy, dc = jax.vmap(lambda x: eqx.filter_jvp(prepare, tuple(inputs), tuple(x))[1])(moves)
        dy = jnp.zeros((len(directions[rows]), len(y0))) if dy is None else dy
        # Constants that no direction moves get no derivative, and cost nothing.
        return dy, {name: value for name, value in dc.items() if value is not None}

    def moves_a_kernel(i: int) -> bool:
        return bool(kernels and kernels & derivatives(slice(i, i + 1))[1].keys())

    # A batch shares one copy of the code, so more directions take no longer to compile. But all in
    # it pay for the derivative of a kernel, which is a constant that outweighs a step's own arrays.
    kernels = {x for x in constants if _size(constants[x]) > ROWS * len(y0)}
    inputs_moved = [*map(jax.tree.structure, directions)]
    kinds = (moves_a_kernel(i) and moved for i, moved in enumerate(inputs_moved))
    ends = accumulate((len([*alike]) for _, alike in groupby(kinds)), initial=0)
    batches = [slice(*pair) for pair in pairwise(ends)]
    found = [*map(derivatives, batches)]
    flat = jnp.vstack(problem.carried or [y0, *(dy for dy, _ in found)])
    return flat, constants, batches, [dc for _, dc in found]


def _size(constant: Any) -> int:
    return sum(map(jnp.size, jax.tree.leaves(constant)))


def _in_all_directions(changes: tuple[Array | None, ...]) -> jax.Array | None:
    if all(change is None for change in changes):
        return None
    return jnp.array([0.0 if change is None else change for change in changes])
