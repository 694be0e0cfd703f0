"""The reproduction number on a graph, and the onset where it is 1, without any matrix.

The seed's equations F - V are known only by their products with a vector. GMRES applies V⁻¹, and
Arnoldi's method finds the leading eigenvector of V⁻¹ F. Where a closure's ratios make the equations
homogeneous and yet not linear, that is repeated with the Jacobian at the last vector.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from eqgen.analysis.crossing import Crossing
from eqgen.analysis.probe import Line
from eqgen.closures.variants import ON_NEW_CASES, NextGeneration
from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.declare.background import Background
from eqgen.declare.case import Case
from eqgen.errors import EqgenError
from eqgen.integrator.integrate import integrate
from eqgen.integrator.problem import STEADY, Problem
from eqgen.parallel.stopping import checkpoint
from eqgen.precision import EPSILON, SEED
from eqgen.solving.rates import possible_changes
from eqgen.solving.sizing import Sizing
from eqgen.solving.task import STEPS_UNTIL, Task
from eqgen.systems.closed import Closed
from eqgen.systems.layout import Layout
from eqgen.systems.system import System, layout_of

_ACCURACY, _MOST_SHAPES, _MOST_GENERATIONS = 1e-8, 100, 2_000
_STEP = EPSILON ** (1 / 3)  # of a difference in an input
Product = Callable[[np.ndarray], np.ndarray]


class Leading(NamedTuple):
    """The seed's shape, and the weight of each entry in its growth; None if R is 0 or infinite."""

    right: np.ndarray
    left: np.ndarray


@dataclass(frozen=True)
class GraphGenerations:
    """It has the methods of `Generations`."""

    layout: Layout  # of the equations with θ for a last parameter
    task: Task  # without the seed
    background: Background
    inputs: np.ndarray  # without θ

    @classmethod
    def of(cls, system: System, case: Case, background: Background) -> "GraphGenerations":
        inputs = np.array(Task(system, case).inputs, float)
        task = Sizing().on_grid(Task(system, background.case(case), rtol=_ACCURACY))
        plain, process = layout_of(task.system), case.process
        process = replace(
            process, parameters={**process.parameters, ON_NEW_CASES.name: ON_NEW_CASES}
        )
        closed = Closed(process, plain.closed.closure, NextGeneration(background.states))
        return cls(replace(plain, closed=closed), task, background, inputs)

    @functools.cached_property
    def _without_seed(self) -> np.ndarray:
        plain, count = layout_of(self.task.system), len(self.task.case.values)
        rows = self.inputs[count:-1].reshape(-1, len(self.task.case.process.states))
        inputs = self.inputs.copy()
        inputs[count:-1] = np.ravel([*map(self.background.shares, rows.tolist())])
        program, beginning = plain.closed.program, plain.beginning(self.task.case)
        if self.background.rests:
            return np.asarray(_at_start(program, beginning, inputs[count:-1]))
        if plain.closed.process.reads_time:
            raise EqgenError(
                f"The background of {plain.closed.process.name} keeps changing, at rates that read "
                "the time. Declare the model with constant rates for its reproduction number."
            )
        problem = Problem(plain.tables, beginning, np.array(0), self.task.limits())
        values, _, facts = integrate(program, STEPS_UNTIL, problem, inputs, ())
        if facts.status != STEADY:
            raise EqgenError(f"Without its seed, {plain.closed.title} comes to no steady state.")
        return np.asarray(values.state)

    @functools.cached_property
    def _entries(self) -> np.ndarray:
        """Those that count a node which causes new cases, or may yet come to."""
        case, among = self.task.case, frozenset(self.background.states)
        seeds = case.process.graph_of_changes.subgraph({*range(len(case.shares))} - among)
        acting = [
            state
            for state in seeds
            if any(
                a in among and b not in among for a, b in possible_changes(case, among | {state})
            )
        ]
        leading = {*acting}.union(*(nx.ancestors(seeds, state) for state in acting))
        program = self.layout.closed.program
        places = program.call("unpack", np.arange(len(self._without_seed)), self.layout.tables)
        own = (
            np.ravel(place)
            for name, place in zip(program.unknowns, places, strict=True)
            if leading & {*name.counted.states}
        )
        return np.concatenate([np.zeros(0, int), *own])

    def _call(
        self, function: Compiled, theta: float, shape: np.ndarray, *vector: Any
    ) -> np.ndarray:
        checkpoint()
        values = np.append(self.inputs[: len(self.task.case.values)], theta)
        given = self.layout.tables, values, self._on_device, shape
        return np.asarray(function(self.layout.closed.program, *given, *vector))

    @functools.cached_property
    def _on_device(self) -> Any:
        return jax.device_put((self._without_seed, self._entries))

    def number(self) -> tuple[float, Leading | None]:
        shape = np.ones(len(self._entries))
        losses = self._call(_losses, 0.0, shape) if len(shape) else shape
        ends, last = losses > 0, math.nan
        if not ends.all():  # cases that last for ever must cause no others
            _, F, _ = self._products(_change, shape, np.ones(len(shape), bool), losses + ~ends)
            if abs(F(1.0 * ~ends)).max() > _ACCURACY * abs(F(shape)).max():
                return math.inf, None
        for _ in range(_MOST_SHAPES if ends.any() else 0):
            following, F, V = self._products(_change, shape, ends, losses)
            number, right = _leading(following, shape * ends)
            if not number:
                return 0.0, None
            left_over = self._call(_growth, 1 / number, right) * ends
            is_own = abs(left_over).sum() <= 100 * _ACCURACY * abs(V(right)).sum()
            shape = abs(right) + EPSILON * abs(right).max()
            if is_own or abs(number - last) <= _ACCURACY * number:
                pulled, *_ = self._products(_pulled, shape, ends, losses)
                left = _leading(pulled, 1.0 * ends)[1]
                # On a tree no chain of cases goes on for ever, and only rounding makes an
                # eigenvalue. Its two vectors then lie at opposite ends of those chains.
                if abs(left @ V(right)) > math.sqrt(EPSILON) * np.linalg.norm(V(right)):
                    return number, Leading(right, left)
                return _after_many_generations(following, 1.0 * ends), None
            last = number
        if not ends.any():
            return 0.0, None
        raise EqgenError(
            f"A seed of {self.layout.closed.title} takes no steady shape, so it has no "
            "reproduction number. Solve it from a small seed."
        )

    def _products(
        self, function: Compiled, shape: np.ndarray, ends: np.ndarray, losses: np.ndarray
    ) -> tuple[Product, Product, Product]:
        """With V⁻¹ F, F and V, or with their transposes, on the entries that have an end."""
        scale = np.where(ends, losses, 1)

        def V(x: np.ndarray) -> np.ndarray:
            return np.where(ends, -self._call(function, 0.0, shape, x * ends), x)

        def F(x: np.ndarray) -> np.ndarray:
            return (self._call(function, 1.0, shape, x * ends) + V(x * ends)) * ends

        def following(x: np.ndarray) -> np.ndarray:
            scaled = LinearOperator((len(x),) * 2, lambda x: V(x) / scale, dtype=float)
            found, has_failed = gmres(scaled, F(x) / scale, rtol=_ACCURACY / 100, maxiter=20)
            if has_failed:
                raise EqgenError(
                    f"A seed of {self.layout.closed.title} does not die out even without new "
                    "cases, so it has no finite reproduction number."
                )
            return found

        return following, F, V

    def slope(self, number: float, at: Leading | None, of_input: int) -> float:
        return self.change(number, at, np.eye(len(self.inputs))[of_input])

    def change(self, number: float, at: Leading | None, direction: np.ndarray) -> float:
        """In the number, as the inputs move. θ moves so that the weighted growth stays 0."""
        step = _STEP * ((abs(self.inputs) @ abs(direction)) or 1) / (direction @ direction or 1)
        if at is None:  # a number of 0 may rise from a rate of 0
            return (
                replace(self, inputs=self.inputs + step * direction).number()[0] - number
            ) / step

        def growth(steps: int, theta: float) -> float:
            moved = replace(self, inputs=self.inputs + steps * step * direction) if steps else self
            return at.left @ moved._call(_growth, theta, at.right)

        # Forwards only, since a rate or a share may be at 0.
        here, near, far = (growth(steps, 1 / number) for steps in range(3))
        in_theta = growth(0, 1.0) - growth(0, 0.0)
        return (4 * near - 3 * here - far) / (2 * step) / in_theta * number**2


def _leading(product: Product, guess: np.ndarray) -> tuple[float, np.ndarray]:
    """The real eigenvalue of a positive map's positive vector, and that vector."""
    if not (guess := product(guess)).any():
        return 0.0, guess
    try:
        operator = LinearOperator((len(guess),) * 2, product, dtype=float)
        (value,), vector = eigs(operator, 1, which="LR", v0=guess, tol=_ACCURACY, maxiter=300)
    except ArpackError:
        return _after_many_generations(product, guess), guess
    vector = (vector[:, 0] / vector[abs(vector).argmax(), 0]).real
    return abs(value), vector / np.linalg.norm(vector)


def _after_many_generations(product: Product, cases: np.ndarray) -> float:
    """0 if every chain of cases ends."""
    for _ in range(_MOST_GENERATIONS):
        cases, before = product(cases / abs(cases).max()), cases
        cases = cases * (abs(cases) > _ACCURACY * abs(cases).max())
        if abs(cases).max() <= _ACCURACY * min(abs(before).max(), 1):
            return 0.0
    raise EqgenError(
        "The reproduction number on this graph does not converge, as on long chains and rings. "
        "Solve from a small seed, or use degree-pa."
    )


@Compiled
def _at_start(program: Program, beginning: Any, shares: Any) -> jax.Array:
    return program.module.pack(beginning.state(program.unknowns, shares, 0.0))


def _seeded(program: Program, tables: Any, values: Any, around: Any, shape: Any) -> Any:
    (y, entries), constants = around, program.constants(tables, values)
    return program.call("unpack", y.at[entries].set(SEED * shape), tables), constants


def _rates(program: Program, tables: Any, values: Any, around: Any, shape: Any) -> jax.Array:
    slope = program.call("rates", *_seeded(program, tables, values, around, shape))[0]
    return program.module.pack(slope)[around[1]] / SEED


_growth = Compiled(_rates)


@Compiled
def _change(program: Program, tables: Any, values: Any, around: Any, shape: Any, x: Any) -> Any:
    return jax.jvp(functools.partial(_rates, program, tables, values, around), [shape], [x])[1]


@Compiled
def _pulled(program: Program, tables: Any, values: Any, around: Any, shape: Any, x: Any) -> Any:
    return jax.vjp(functools.partial(_rates, program, tables, values, around), shape)[1](x)[0]


@Compiled
def _losses(program: Program, tables: Any, values: Any, around: Any, shape: Any) -> jax.Array:
    y, constants = _seeded(program, tables, values, around, shape)
    losses = program.total_losses(y, constants, program.gauges(y, constants, 0.0))
    # What the seed does to itself vanishes with it.
    flat = jnp.asarray(program.module.pack(losses))[around[1]]
    return jnp.where(flat > math.sqrt(SEED) * flat.max(), flat, 0)


@dataclass(frozen=True)
class GraphInvasion:
    """It has the methods of `Invasion`."""

    line: Line
    background: Background

    def at(self, x: float) -> GraphGenerations:
        probe = self.line.probe
        case = probe.task(self.line.at(x)).case
        case = replace(case, process=case.process.in_the_end(case.values, "onset", ""))
        return GraphGenerations.of(probe.system, case, self.background)

    def onset_between(self, low: float, high: float, tolerance: float) -> "GraphOnset | None":
        @functools.cache
        def excess(x: float) -> float:
            return 1 - 2 / (1 + self.at(x).number()[0])

        if (excess(low) > 0) == (excess(high) > 0):
            return None
        critical = brentq(excess, low, high, xtol=tolerance / 10)
        error, rising = _ACCURACY * abs(critical), excess(high) > 0
        return GraphOnset(
            self.line, critical, "onset", rising, self, error=error, background=self.background
        )


@dataclass(frozen=True)
class GraphOnset(Crossing):
    invasion: GraphInvasion

    def describe(self) -> str:
        return f"On one side, a vanishing seed among {self.among} nodes grows."

    def normal(self, names: Iterable[str]) -> dict[str, float]:
        generations, at = self.invasion.at(self.critical), self.line.at(self.critical)
        found, direction = generations.number(), self.line.probe.direction
        return {name: generations.change(*found, np.array(direction(at, name))) for name in names}

    def again(
        self, line: Line, guess: float, rising: bool, radius: float, tolerance: float
    ) -> "GraphOnset | None":
        invasion, axis = replace(self.invasion, line=line), line.axis
        near = axis.clip(guess - 4 * radius), axis.clip(guess + 4 * radius)
        found = (invasion.onset_between(*ends, tolerance) for ends in (near, (axis.low, axis.high)))
        return next((onset for onset in found if onset and onset.rising == rising), None)
