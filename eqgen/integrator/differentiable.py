"""An integration as a function that JAX can differentiate in either mode."""

import functools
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
    (problem, inputs), (of_problem, of_inputs) = primals, tangents
    if not all(isinstance(tangent, SymbolicZero) for tangent in jax.tree.leaves(of_problem)):
        raise EqgenError(
            "A solve is not differentiable in `until`. Read the trajectory at `times`."
        )
    varied = [i for i, tangent in enumerate(of_inputs) if not isinstance(tangent, SymbolicZero)]
    directions = tuple(
        tuple(np.ones(()) if i == index else None for i in range(len(inputs))) for index in varied
    )
    values, derivatives, facts = integrate(
        program, max_steps, problem, jnp.stack(inputs), directions
    )
    change = _combined(derivatives, [of_inputs[i] for i in varied])
    unmoved = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), facts)
    return (values, facts), (change, unmoved)


@jax.jit
def _combined(derivatives: list[Values], weights: list[jax.Array]) -> Values:
    def combine(*parts: jax.Array) -> jax.Array:
        terms = [weight * part for weight, part in zip(weights, parts, strict=True)]
        return sum(terms[1:], terms[0])

    return jax.tree.map(combine, *derivatives)
