"""When the tests have XLA optimise, which doubles the time to compile for code thrice as fast.

Most functions serve a few solves, so each starts unoptimised. Sizes and steps decide when that
ends, never a clock, so a test gets the same code on any machine.
"""

import functools
import math
from collections import Counter

import jax
import numpy as np

from eqgen.codegen.compiled import Compiled, joins_a_trace
from eqgen.integrator.problem import Checkpoint

OPTIMISED = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
FEWEST_ENTRIES = 500  # in a function's largest array: with fewer, it is never optimised
MOST_WORK = 1e7  # entries times calls, in one test: by then, optimising would have paid
STEP = 3  # the calls that a solver's step counts for
# Solvers of so many unknowns are optimised from the start.
LARGE = 10_000
PAPERS_GRID = range(2_600, 2_800)  # kmax = 50, which many tests share

_call = Compiled.__call__


def calling(is_busy):
    """What takes the place of `Compiled.__call__` during one test."""
    work = Counter()

    def call(function, program, *arguments):
        size = max((math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(arguments)), default=0)
        if size < FEWEST_ENTRIES or joins_a_trace(arguments):
            return _call(function, program, *arguments)
        key = function, program.digest, size
        # Only a solver has these: the state, and its derivative in each direction.
        states = next((x.states for x in arguments if isinstance(x, Checkpoint)), np.empty((0, 0)))
        is_papers = len(states) == 1 and states.size in PAPERS_GRID
        is_known_to_pay = (is_busy and states.size) or states.shape[1] > LARGE or is_papers
        if is_known_to_pay or work[key] > MOST_WORK:
            return _call(_optimised(function), program, *arguments)
        returned = _call(function, program, *arguments)
        work[key] += size * (STEP * int(returned[1].attempts) if states.size else 1)
        return returned

    return call


@functools.cache
def _optimised(function):
    return Compiled(function._function, function._static, OPTIMISED)
