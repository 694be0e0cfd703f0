"""An integration as a function that JAX can differentiate in either mode."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.integrate import Facts, Problem, Values, integrate


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(
    program: Program, max_steps: int, problem: Problem, inputs: tuple[jax.Array, ...]
) -> tuple[Values, Facts]:
    return integrate(program, max_steps, problem, jnp.stack(inputs), ())[::2]


@functools.partial(differentiable.defjvp, symbolic_zeros=True)
def _derivative(program: Program, max_steps: int, primals: Any, tangents: Any) -> Any:
    """Linear in the tangents, so JAX transposes it for reverse mode with nothing stored."""
    weights = _varied(tangents)

    def with_derivatives(problem: Problem, inputs: tuple[jax.Array, ...]) -> Any:
        directions = tuple(
            tuple(np.ones(()) if i == index else None for i in range(len(inputs)))
            for index in weights
        )
        *numbers, facts = integrate(program, max_steps, problem, jnp.stack(inputs), directions)
        return numbers, facts

    (values, derivatives), facts = _in_forward_mode(with_derivatives, *primals)
    return (values, facts), (_combined(derivatives, [*weights.values()]), _unmoved(facts))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _in_forward_mode(function: Callable[..., Any], problem: Problem, inputs: Any) -> Any:
    """function(problem, inputs), which gives numbers and facts. JAX cannot reverse its loop."""
    return function(problem, inputs)


@functools.partial(_in_forward_mode.defjvp, symbolic_zeros=True)
def _higher_derivative(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    weights = _varied(tangents)

    def with_derivatives(problem: Problem, inputs: tuple[jax.Array, ...]) -> Any:
        derivatives = []
        for index in weights:
            direction = tuple(jnp.full((), i == index, float) for i in range(len(inputs)))
            numbers, derivative, facts = jax.jvp(
                functools.partial(function, problem), (inputs,), (direction,), has_aux=True
            )
            derivatives.append(derivative)
        return (numbers, derivatives), facts

    (numbers, derivatives), facts = _in_forward_mode(with_derivatives, *primals)
    return (numbers, facts), (_combined(derivatives, [*weights.values()]), _unmoved(facts))


def _varied(tangents: Any) -> dict[int, jax.Array]:
    """The tangent of each input that has one."""
    of_problem, of_inputs = tangents
    if not all(isinstance(tangent, SymbolicZero) for tangent in jax.tree.leaves(of_problem)):
        raise EqgenError(
            "A solve is not differentiable in `until`. Read the trajectory at `times`."
        )
    return {i: t for i, t in enumerate(of_inputs) if not isinstance(t, SymbolicZero)}


def _unmoved(facts: Facts) -> Facts:
    return jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), facts)


@jax.jit
def _combined(derivatives: list[Any], weights: list[jax.Array]) -> Any:
    def combine(*parts: jax.Array) -> jax.Array:
        terms = [weight * part for weight, part in zip(weights, parts, strict=True)]
        return sum(terms[1:], terms[0])

    return jax.tree.map(combine, *derivatives)
