"""`reproduction_number`: the spectral radius of the next-generation matrix F V⁻¹.

A seed's equations are F - V, where F holds the gains from the events that take a node out of the
background. With θ F in place of F, the seed neither grows nor shrinks exactly where θ is one over
that radius. So Newton's method on the seed's growth finds it, also where a closure's ratios make
those equations homogeneous and yet not linear.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from eqgen.analysis.backgrounds import checked_background
from eqgen.analysis.seed_on_graph import GraphGenerations
from eqgen.checks import Scalar, check_number, concrete, is_traced
from eqgen.closures.variants import ON_NEW_CASES, NextGeneration
from eqgen.declare import symbols
from eqgen.declare.background import Background
from eqgen.declare.case import Case, checked_case
from eqgen.errors import EqgenError, warn
from eqgen.jax_internals import is_tracing, is_zero_tangent
from eqgen.networks.degrees import Poisson
from eqgen.networks.start import Start, some_placed, with_placed
from eqgen.precision import EPSILON, ROUNDING
from eqgen.solving.misfits import misfits
from eqgen.solving.refining import refined
from eqgen.solving.sizing import Sizing
from eqgen.solving.task import Task
from eqgen.steady.bordered import CONVERGED, Path
from eqgen.steady.equilibrium import Equilibrium, equilibrium_near
from eqgen.steady.faces import faces_of
from eqgen.steady.field import check_within_reach
from eqgen.steady.linear import Singular
from eqgen.systems.closed import Closed
from eqgen.systems.layout import Layout
from eqgen.systems.system import System, closed_of, layout_of, system_for

_LEAP, _MOST_ITERATIONS = 32.0, 100


def reproduction_number(
    system: System,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    background: Any = None,
    time: float | None = None,
) -> Scalar:
    """How many new cases each case of a vanishing seed causes. A seed grows if it is above 1.

    `jax.grad` and `jax.jvp` give its first derivatives, but not under jit or vmap.

    Arguments:
        system, start, parameters: As in `solve`. `covariance` and `link` are refused.
        background: The state of the nodes that are no case, or a list of such states. They keep
            their shares, and the start's other nodes are put back among them. Left out, it is the
            start without its seed.
        time: When to take rates that read the time; by default after their last switch.
    """
    system = system_for(system, start)
    closed, case = closed_of(system), checked_case(system.model, start, parameters)
    if closed.traits.jacobian != "cheap" and not closed.traits.is_on_graph:
        raise EqgenError(
            f"The closure {system.closure} has no reproduction number, since not all of its "
            'unknowns count cases. Use ame, or transition with kind="onset".'
        )
    inputs = Task(system, case).inputs
    if None in map(concrete, inputs) or is_tracing():
        raise EqgenError("reproduction_number does not work under jit or vmap. Call it outside.")
    case = _with_numbers(case)
    timeless = _at_a_time(case, time)
    states = checked_background(timeless, background, "reproduction number")

    def find(task: Task) -> tuple[float, Any, Any]:
        process = replace(task.case.process, events=timeless.process.events)
        kind = GraphGenerations if closed.traits.is_on_graph else Generations
        found = kind.of(task.system, replace(task.case, process=process), states)
        number, at = found.number()
        return number, at, found

    with np.errstate(all="ignore"):  # a number of 0 has no logarithm, and no error
        (number, at, generations), doubts = refined(
            Task(system, case), find, lambda found: np.log(found[0])
        )
    for message in (*misfits(system, timeless), *doubts):
        warn(message)
    if not any(map(is_traced, inputs)):
        return number

    @jax.custom_jvp
    def value(*inputs: Scalar) -> jax.Array:
        return jnp.asarray(number)

    def derivative(primals: Any, tangents: Any) -> Any:
        if any(map(is_traced, primals)):
            raise EqgenError("reproduction_number has only first derivatives. Take differences.")
        varied = {i: t for i, t in enumerate(tangents) if not is_zero_tangent(t)}
        return jnp.asarray(number), sum(
            generations.slope(number, at, i) * t for i, t in varied.items()
        )

    value.defjvp(derivative, symbolic_zeros=True)
    return value(*(x * 1.0 for x in inputs))


def _with_numbers(case: Case) -> Case:
    start, values = case.start, {name: concrete(value) for name, value in case.values.items()}
    if start.states is None:
        network = start.network
        network = Poisson(concrete(network.mean)) if isinstance(network, Poisson) else network
        plain = Start(network, jax.tree.map(concrete, start.shares), rest=start.rest)
        start = with_placed(plain, some_placed(start))
    return Case(case.process, start, values)


def _at_a_time(case: Case, time: float | None) -> Case:
    """With rates that no longer read it."""
    process = case.process

    def events_at(moment: float) -> tuple[Any, ...]:
        when = {symbols.time: sp.Float(moment)}
        return tuple(event.mapped(lambda x: x.xreplace(when)) for event in process.events)

    if time is not None:
        check_number("time", time, low=0)
        return replace(case, process=replace(process, events=events_at(float(time))))
    last = process.in_the_end(case.values, "reproduction number of its own", "Give a time.")
    numbers = {process.parameters[name]: sp.Float(x) for name, x in case.values.items()}
    for first, late in zip(events_at(0), last.events, strict=True) if process.reads_time else ():
        pairs = zip(first.expressions, late.expressions, strict=True)
        if any(sp.expand((a - b).xreplace(numbers)) != 0 for a, b in pairs):
            warn(
                f"The reproduction number is that after the last switch in {first.name}, whose "
                "rate was another at the start. For the first one, pass time=0."
            )
    return replace(case, process=last)


@dataclass(frozen=True)
class Generations:
    """The equations with θ for a last parameter, which is the setting of their path."""

    layout: Layout
    case: Case
    background: Background
    inputs: np.ndarray  # with θ = 0
    steady: np.ndarray | None  # the background's state, if a solve had to find it

    @classmethod
    def of(cls, system: System, case: Case, background: Background) -> "Generations":
        process, sizing, steady = case.process, Sizing(), None
        if not background.rests or process.gains_edges and not process.keeps_edge_count:
            if closed_of(system).process.reads_time:
                raise EqgenError(
                    f"The background of {process.name} keeps changing, at rates that read the "
                    "time. Declare the model with constant rates for its reproduction number."
                )
            bare = Task(system, background.case(case), shares_only=True, finishes=True)
            if (result := sizing.run_as_thinned(bare)).status in ("extinct", "unbounded"):
                raise EqgenError(
                    f"Without its seed, the population of {process.name} is {result.status} in the "
                    "end. A reproduction number needs a size that settles."
                )
            steady = np.asarray(result.state)
        plain = layout_of(sizing.on_grid(Task(system, case)).system)
        parameters = {**process.parameters, ON_NEW_CASES.name: ON_NEW_CASES}
        variant = NextGeneration(background.states)
        closed = Closed(replace(process, parameters=parameters), plain.closed.closure, variant)
        check_within_reach(layout := replace(plain, closed=closed))
        inputs = np.insert(np.array(Task(system, case).inputs, float), len(case.values), 0)
        return cls(layout, case, background, inputs, steady)

    def _unit(self, place: int) -> np.ndarray:
        return np.eye(len(self.inputs))[place]

    @property
    def _path(self) -> Path:
        return Path.straight(self.inputs, self._unit(len(self.case.values)))

    def number(self) -> tuple[float, Equilibrium | None]:
        """Also the equilibrium at its θ, unless it is 0 or infinite."""
        try:
            return _without_growth(self._at_one())
        except Singular:
            raise EqgenError(
                f"A seed of {self.layout.closed.title} takes no steady shape, so it has no "
                "reproduction number. A rate may have a step there, or the number may pass "
                "1e9. Use transition."
            ) from None

    def _at_one(self) -> Equilibrium | None:
        inputs = self._path.at(1.0)
        faces = faces_of(self.layout, self.case, [inputs])
        if self.background.origins:
            faces.seed_only_from_start()
        y = faces.start(inputs, None, self.background)[0] if self.steady is None else self.steady
        face = faces.of_background(self.background, y)
        if face is None:
            return None
        return equilibrium_near(face, self._path, face.bordered.guess(y, 1.0), far=True)

    def slope(self, number: float, at: Equilibrium | None, of_input: int) -> float:
        """θ moves so that the growth stays 0."""
        direction = self._unit(of_input + (of_input >= len(self.case.values)))
        if at is None or at.seed is None:  # a number of 0 may rise from a rate of 0
            step = math.sqrt(EPSILON)
            return (
                replace(self, inputs=self.inputs + step * direction).number()[0] - number
            ) / step
        moved = at.face.bordered.spread(at.linear.solver()(at.forcing(direction)))
        in_theta = at.seed.growth_change(at.path, 0 * moved, at.path.direction(at.x))
        return at.seed.growth_change(at.path, moved, direction) / in_theta / at.x**2


def _without_growth(at: Equilibrium | None) -> tuple[float, Equilibrium | None]:
    """One over the θ at which the seed stops growing, by Newton's method within a bracket."""
    low, high = 0.0, math.inf
    for _ in range(_MOST_ITERATIONS):
        if at is None:
            break
        if at.seed is None or low > 1 / ROUNDING:
            return 0.0, None
        if high < ROUNDING:
            return math.inf, None
        theta, least = at.x, at.seed.linear.least_rate
        slope = at.seed.growth_change(at.path, 0 * at.y, at.path.direction(theta))
        # Where the slowest part of a shrinking seed causes no new cases, there is no slope.
        has_slope = slope * theta > _LEAP * least
        new = theta - at.seed.growth / slope if has_slope else math.nan
        if has_slope and abs(new - theta) <= max(CONVERGED * theta, least / slope):
            return 1 / new, at
        low, high = (low, theta) if at.seed.grows else (theta, high)
        lowest, highest = max(low, theta / _LEAP**2), min(high, theta * _LEAP**2)
        new = new if lowest < new < highest else math.sqrt(lowest * highest)
        at = at.neighbor(at.guess._replace(x=new))
    raise Singular
