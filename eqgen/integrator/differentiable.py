"""An integration as a function that JAX can differentiate in either mode."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.checks import is_traced
from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.integrate import integrate
from eqgen.integrator.problem import Array, Facts, Problem, Values
from eqgen.jax_internals import is_zero_tangent, zero_tangent


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stage:
    """One integration of several, each of which goes on from the one before."""

    problem: Problem
    inputs: tuple[Array | float, ...]
    sources: Array | None  # each entry's place in the earlier state, or -1; None for a first stage
    program: Program = dataclasses.field(metadata={"static": True})
    max_steps: int = dataclasses.field(metadata={"static": True})


def carried_over(state: Any, sources: Any) -> Any:
    xp = jnp if is_traced(state) or is_traced(sources) else np
    return xp.where(sources >= 0, state[sources], 0.0)


def differentiable(stages: Sequence[Stage]) -> tuple[Values, Facts]:
    """The last stage's solution. Its derivatives need the earlier ones again."""
    inputs = tuple(jnp.asarray(x, float) for stage in stages for x in stage.inputs)
    return _last(tuple(dataclasses.replace(stage, inputs=()) for stage in stages), inputs)


def _length(stage: Stage) -> int:
    return len(stage.program.parameters) + stage.program.groups * len(stage.program.states) + 1


@jax.custom_jvp
def _last(stages: tuple[Stage, ...], inputs: tuple[jax.Array, ...]) -> tuple[Values, Facts]:
    stage = stages[-1]
    own = jnp.stack(inputs[-_length(stage) :])
    return integrate(stage.program, stage.max_steps, stage.problem, own, ())[::2]


@functools.partial(_last.defjvp, symbolic_zeros=True)
def _derivative(primals: Any, tangents: Any) -> Any:
    """Linear in the tangents, so JAX transposes it for reverse mode with nothing stored."""
    weights = _varied(tangents)

    def with_derivatives(stages: tuple[Stage, ...], inputs: tuple[jax.Array, ...]) -> Any:
        first, solutions = 0, list[Values]()
        for stage in stages:
            own = range(first, first + _length(stage))
            begun = [index for index in weights if index < own.stop]
            directions = tuple(tuple(np.ones(()) if i == j else None for i in own) for j in begun)
            problem, numbers = (
                _after(solutions, stage, len(begun)),
                jnp.stack(inputs[first : own.stop]),
            )
            values, changes, facts = integrate(
                stage.program, stage.max_steps, problem, numbers, directions
            )
            first, solutions = own.stop, [values, *changes]
        return (values, changes), facts

    (values, derivatives), facts = _in_forward_mode(with_derivatives, *primals)
    return (values, facts), (_combined(derivatives, [*weights.values()]), _unmoved(facts))


def _after(solutions: list[Values], stage: Stage, directions: int) -> Problem:
    """The stage's problem, from an earlier state and its derivatives so far."""
    if not stage.problem.carried:
        return stage.problem
    (given,) = stage.problem.carried
    unmoved = 0 * given  # but NaN, if the earlier solve was refused
    states = [carried_over(one.state, stage.sources) + unmoved for one in solutions] or [given]
    return stage.problem._replace(carried=(*states, *[unmoved] * (directions + 1 - len(states))))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _in_forward_mode(function: Callable[..., Any], stages: tuple[Stage, ...], inputs: Any) -> Any:
    """function(stages, inputs), which gives numbers and facts. JAX cannot reverse its loop."""
    return function(stages, inputs)


@functools.partial(_in_forward_mode.defjvp, symbolic_zeros=True)
def _higher_derivative(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    if any(stage.program.timing.whole_switches for stage in primals[0]):
        raise EqgenError(
            "A rate with a jump in the time or the population has only first derivatives here. "
            "Take differences of those, or round the jump off with eqgen.fermi."
        )
    weights = _varied(tangents)

    def with_derivatives(stages: tuple[Stage, ...], inputs: tuple[jax.Array, ...]) -> Any:
        derivatives = []
        for index in weights:
            direction = tuple(jnp.full((), i == index, float) for i in range(len(inputs)))
            numbers, derivative, facts = jax.jvp(
                functools.partial(function, stages), (inputs,), (direction,), has_aux=True
            )
            derivatives.append(derivative)
        return (numbers, derivatives), facts

    (numbers, derivatives), facts = _in_forward_mode(with_derivatives, *primals)
    return (numbers, facts), (_combined(derivatives, [*weights.values()]), _unmoved(facts))


def _varied(tangents: Any) -> dict[int, jax.Array]:
    """The tangent of each input that has one."""
    of_stages, of_inputs = tangents
    if not all(is_zero_tangent(t) for stage in of_stages for t in stage.problem.carried):
        raise EqgenError(
            "A solve is differentiable through an earlier result only as solve returned it. "
            "Leave it unchanged, and make both solves inside the same jit or vmap."
        )
    if not all(is_zero_tangent(tangent) for tangent in jax.tree.leaves(of_stages)):
        raise EqgenError(
            "A solve is not differentiable in `until`. Read the trajectory at `times`."
        )
    return {i: t for i, t in enumerate(of_inputs) if not is_zero_tangent(t)}


def _unmoved(facts: Facts) -> Facts:
    return jax.tree.map(zero_tangent, facts)


@jax.jit
def _combined(derivatives: list[Any], weights: list[jax.Array]) -> Any:
    def combine(*parts: jax.Array) -> jax.Array:
        terms = [weight * part for weight, part in zip(weights, parts, strict=True)]
        return sum(terms[1:], terms[0])

    return jax.tree.map(combine, *derivatives)
