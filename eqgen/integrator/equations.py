"""The generated equations, with those of their derivative in each direction.

Derivatives are integrated beside the state, as forward sensitivities. Frozen states form a
continuum with a singular Jacobian, so they have to come from the whole trajectory, and this way
the error control and the test for a steady state cover them too. No past state is stored.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eqgen.integrator.problem import Array, Constants, State, States
from eqgen.integrator.reductions import fastest_rate
from eqgen.integrator.step import Point, of_each
from eqgen.integrator.switching import Switching


class Readouts(NamedTuple):
    fastest_rate: jax.Array
    activities: jax.Array
    leak: jax.Array


@dataclass(frozen=True)
class Equations:
    switching: Switching
    changes: Sequence[Constants] = ()  # of the constants that each batch of directions moves

    def slope(
        self, t: Array, y: States, held: jax.Array | None
    ) -> tuple[States, Callable[[], Readouts]]:
        slope, gauges, stiffness = self.switching.rates(y[0], t, held)

        def rates(state: State, constants: Constants) -> tuple[State, jax.Array]:
            slope, gauges, _ = self.switching.moved(constants).rates(state, t, held)
            return slope, jnp.asarray(gauges()[1], float)

        def along(dy: State, dc: Constants) -> tuple[State, jax.Array]:
            moving = {name: self.switching.setting.constants[name] for name in dc}
            return jax.jvp(rates, (y[0], moving), (dy, dc))[1]

        changes = [jax.vmap(along)(*each) for each in zip(y[1:], self.changes, strict=True)]

        def read() -> Readouts:
            losses, activity, _, leak = gauges()
            activities = jnp.hstack([activity, *(change for _, change in changes)], float)
            return Readouts(
                fastest_rate(losses) + stiffness, activities, jnp.array(abs(leak), float)
            )

        return (slope, *(change for change, _ in changes)), read

    def at(self, t: Array, y: States) -> Point:
        slope, read = self.slope(t, y, self.switching.held(y[0], t))
        return self.point(y, slope, read())

    def point(self, y: States, slope: States, readouts: Readouts) -> Point:
        program, constants = self.switching.program, self.switching.setting.constants

        def tallies(*parts: State) -> jax.Array:
            return jnp.stack([program.tallies(part, constants) for part in parts])

        return Point(y, slope, of_each(tallies, y, slope), *readouts)
