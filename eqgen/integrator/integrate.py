"""The integration, in compiled stretches. Only compiling imports diffrax, which takes long."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from eqgen.codegen.compiled import Compiled, joins_a_trace
from eqgen.codegen.program import Program
from eqgen.errors import EqgenError
from eqgen.integrator.problem import (
    Array,
    Checkpoint,
    Directions,
    Facts,
    Problem,
    Solution,
    Values,
)
from eqgen.parallel.stopping import checkpoint as may_be_abandoned

# The attempts in a stretch. With a fixed number, one compilation serves solves of any length.
_STRETCH = 300


@functools.partial(Compiled, static=2)
def _stretch(*arguments: Any) -> tuple[Values, Facts, Checkpoint, jax.Array]:
    from eqgen.integrator.loop import stretch

    return stretch(*arguments)


def integrate(
    program: Program,
    max_steps: int,
    problem: Problem,
    inputs: Array,
    directions: Directions,
    is_enough: Callable[[Solution], bool] = lambda solution: False,
) -> Solution:
    """See `loop.stretch`. After each one, `is_enough` may end the solve.

    Where JAX is tracing, nothing can look at a stretch. There is then one, with room for all steps.
    """
    if directions and program.timing.unmarked:
        raise EqgenError(
            f"There are no derivatives of {program.timing.unmarked}, whose rate jumps at a moment "
            "that differs from node to node. Round the jump off with eqgen.fermi, or in a search "
            "pass gradient=False."
        )
    size, zero = program.size(problem.tables), np.zeros(())
    given = problem, inputs, directions
    states, flows = (np.zeros((1 + len(directions), length)) for length in (size, program.flows))
    reached = Checkpoint(zero, zero, states, np.zeros(len(program.reading_of_tally)), flows)
    if joins_a_trace(given):
        return _solution(*_stretch(program, max_steps, *given, reached, np.array(max_steps))[:2])
    solution: Solution | None = None
    while True:
        left = np.array(max_steps - (int(solution.facts.attempts) if solution else 0))
        *more, reached, goes_on = _stretch(program, _STRETCH, *given, reached, left)
        solution = joined(solution, _solution(*jax.tree.map(np.asarray, more)))
        if not goes_on or is_enough(solution):
            return solution
        may_be_abandoned()


def _solution(stacked: Values, facts: Facts) -> Solution:
    rows = (operator.itemgetter(row) for row in range(len(stacked.state)))
    values, *derivatives = (jax.tree.map(row, stacked) for row in rows)
    return Solution(values, derivatives, facts)


def joined(earlier: Solution | None, later: Solution) -> Solution:
    """As one solution. The later one's first step is the end of the earlier."""
    if earlier is None:
        return later
    old, new = earlier.facts, later.facts

    def path(one: Array, other: Array, filling: float) -> np.ndarray:
        """Of few lengths, since JAX compiles what reads it for each."""
        whole = np.concatenate([one[: old.steps], other[: new.steps + 1]])
        spare = 2 ** len(whole).bit_length() - len(whole)
        return np.concatenate([whole, np.full((spare, *whole.shape[1:]), filling)])

    def values(one: Values, other: Values) -> Values:
        flows = jax.tree.map(lambda one, other: path(one, other, 0), one.flows, other.flows)
        return other._replace(readings=path(one.readings, other.readings, 0), flows=flows)

    facts = new._replace(
        times=path(old.times, new.times, np.inf),
        steps=old.steps + new.steps,
        attempts=old.attempts + new.attempts,
    )
    derivatives = [*map(values, earlier.derivatives, later.derivatives)]
    return Solution(values(earlier.values, later.values), derivatives, facts)
