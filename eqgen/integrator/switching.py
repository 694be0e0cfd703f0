"""The right-hand side around the jumps of rates that read the time or the population."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.codegen.program import Gauges, Program
from eqgen.integrator.clock import sides
from eqgen.integrator.problem import Array, Constants, State, States
from eqgen.integrator.reductions import fastest_rate
from eqgen.integrator.step import Setting
from eqgen.precision import EMPTY, ROUNDING

# The width of the layer around a threshold that holds a state, over √rtol and the threshold.
_LAYER = 0.125
_LEAP = 1e3  # times what a level's speed explains
_NEAREST = 2


class _Layer(NamedTuple):
    attracts: jax.Array
    slope: State
    rate: jax.Array  # at which it pulls the state in; 0 far from it


@dataclass(frozen=True)
class Switching:
    setting: Setting

    @property
    def program(self) -> Program:
        return self.setting.program

    def moved(self, constants: Constants) -> "Switching":
        return Switching(replace(self.setting, constants=self.setting.constants | constants))

    def levels(self, state: State, t: Array, held: jax.Array | None = None) -> jax.Array:
        return jnp.array(
            self.program.call("switches", state, self.setting.constants, t, held), float
        )

    def held(self, state: State, end: Array) -> jax.Array | None:
        """The levels in time as at a step's end, since some of its stages lie a little beyond."""
        if not (reads_state := self.program.timing.reads_state):
            return None
        return jnp.where(
            np.array(reads_state), jnp.nan, jax.lax.stop_gradient(self.levels(state, end))
        )

    def rates(
        self, state: State, t: Array, held: jax.Array | None
    ) -> tuple[State, Callable[[], Gauges], jax.Array]:
        """The slope, the program's gauges, and the stiffness that thresholds add."""
        plain, gauges = self._plain(state, t, held)
        slope, stiffness = plain, jnp.zeros(())
        for _, layer in self._layers(state, t, held):
            slope = jax.tree.map(
                lambda f, own, usual, on=layer.attracts: f + jnp.where(on, own - usual, 0),
                *(slope, layer.slope, plain),
            )
            stiffness += layer.rate
        return slope, gauges, stiffness

    def _nearest(self, state: State, t: Array, held: jax.Array | None) -> Iterator[Any]:
        """The thresholds that a state may slide along: of many on one quantity, the nearest two."""
        for numbers in self.program.timing.thresholds:
            if len(numbers) <= _NEAREST:
                yield from numbers
            else:
                gaps = abs(jax.lax.stop_gradient(self.levels(state, t, held))[np.array(numbers)])
                for _ in range(_NEAREST):
                    yield jnp.array(numbers)[place := jnp.argmin(gaps)]
                    gaps = gaps.at[place].set(jnp.inf)

    def _layers(self, state: State, t: Array, held: jax.Array | None) -> list[tuple[Any, _Layer]]:
        """Where both sides of a threshold push towards it, the state slides along it (Filippov).

        The two slopes are then mixed so that the level decays to 0.
        """
        layers = []
        for i in self._nearest(state, t, held):
            assert held is not None
            (below, gauges), (above, more) = (
                self._plain(state, t, held.at[i].set(side)) for side in (-1, 1)
            )
            (level, rise), (_, fall) = (
                jax.jvp(
                    lambda y, t, i=i: self.levels(y, t, held)[i],
                    (state, jnp.asarray(t, float)),
                    (slope, jnp.ones(())),
                )
                for slope in (below, above)
            )
            sizes = self.program.call("switch_sizes", state, self.setting.constants, t, held)
            size = jnp.array(sizes, float)[i]
            # Its terms may all start from 0, so their change in the shortest time scale counts too.
            size += abs(rise - fall) / (fastest_rate([*gauges()[0], *more()[0]]) + EMPTY)
            width = jax.lax.stop_gradient(_LAYER * jnp.sqrt(self.setting.limits.rtol) * size)
            attracts = (rise > 0) & (fall < 0) & (abs(level) < 2 * width)
            gap, width = (jnp.where(attracts, x, 1) for x in (rise - fall, width))
            mix = jnp.clip(rise / gap + level / width, 0, 1)
            slope = jax.tree.map(lambda a, b, mix=mix: a + mix * (b - a), below, above)
            layers.append((i, _Layer(attracts, slope, attracts * gap / width)))
        return layers

    def _plain(
        self, state: State, t: Array, held: jax.Array | None
    ) -> tuple[State, Callable[[], Gauges]]:
        return self.program.call("rates", state, self.setting.constants, t, held)

    def _crossed(self, y0: State, y1: State, t0: Array, t1: Array) -> tuple[jax.Array, ...]:
        """Which switches a step passes and does not slide along; and their levels at its ends."""
        before, after, whole = (
            self.levels(y0, t0),
            self.levels(y1, t1),
            self.program.timing.whole_switches,
        )
        crossed = sides(before, whole) != sides(after, whole)
        for y, t in ((y0, t0), (y1, t1)):
            for i, layer in self._layers(y, t, self.held(y, t)):
                crossed = crossed.at[i].set(crossed[i] & ~layer.attracts)
        return crossed, before, after

    def crossing(self, y0: State, y1: State, t0: Array, t1: Array) -> jax.Array:
        """The part of a step at which the state first crosses a threshold, or infinity."""
        (crossed, before, after), timing = self._crossed(y0, y1, t0, t1), self.program.timing
        mark = jnp.where(np.array(timing.whole_switches), jnp.round((before + after) / 2), 0)
        parts = abs((mark - before) / (after - before))
        return jnp.where(crossed & np.array(timing.reads_state), parts, jnp.inf).min()

    def passed(
        self, y0: State, y1: States, changes: Sequence[Constants], t0: Array, t1: Array
    ) -> tuple[States, jax.Array]:
        """y1, with the jump in each derivative because a switch's moment moves; and if any did."""
        crossed, before, after = self._crossed(y0, y1[0], t0, t1)
        # A solve that starts right on a switch has not seen the side that a delay would bring.
        is_whole = np.array(self.program.timing.whole_switches) & (before % 1 == 0)
        at_start = (t0 == 0) & ((before == 0) | is_whole)
        before = jnp.where(at_start, 2 * before - after, before)
        jumped = functools.partial(self._jumped, y1[0], t1, t1 - t0, before, crossed, at_start)
        derivatives = jax.lax.cond(
            crossed.any(), lambda: tuple(map(jax.vmap(jumped), y1[1:], changes)), lambda: y1[1:]
        )
        return (y1[0], *derivatives), crossed.any()

    def _jumped(
        self,
        state: State,
        t: Array,
        h: Array,
        before: jax.Array,
        crossed: jax.Array,
        at_start: jax.Array,
        dy: State,
        dc: Constants,
    ) -> State:
        """Switches that coincide are taken one by one, in the order that the change gives them."""

        def change(dy: State, dc: Constants, dt: float) -> jax.Array:
            at = (state, {name: self.setting.constants[name] for name in dc}, t)
            return jax.jvp(lambda y, c, t: self.moved(c).levels(y, t), at, (dy, dc, 0 * t + dt))[1]

        earlier = self._plain(state, t, jnp.where(crossed, before, jnp.nan))[0]
        after, speed = self.levels(state, t), change(earlier, {}, 1.0)
        # A level that leaps, because of a switch inside it, has no moment of its own.
        own = crossed & (abs(after - before) <= _LEAP * abs(speed) * h + ROUNDING * abs(after))
        own &= speed != 0
        delay = jnp.where(own, -change(dy, dc, 0.0) / jnp.where(own, speed, 1), 0)
        delay = jnp.where(at_start, jnp.maximum(delay, 0), delay)  # no time lies before the start
        order = jnp.argsort(jnp.where(own, delay, jnp.inf))

        def slope(passed: jax.Array) -> State:
            waiting = own & (jnp.argsort(order) >= passed)
            return self._plain(state, t, jnp.where(waiting, before, jnp.nan))[0]

        def one_more(i: jax.Array, carry: tuple[State, State]) -> tuple[State, State]:
            dy, last = carry
            new, weight = slope(i), jnp.where(i > 0, delay[order[i - 1]], 0)
            return jax.tree.map(lambda d, a, b: d + (a - b) * weight, dy, last, new), new

        return jax.lax.fori_loop(0, own.sum() + 1, one_more, (dy, earlier))[0]
