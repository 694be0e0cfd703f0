"""The generated right-hand side with its exact derivatives, compiled, for NumPy to call.

Classes meet only their neighbours on the grid, and sums over all classes. Generated code takes each
such sum as a product with a matrix. Held fixed, the sums leave a sparse Jacobian, which a
few coloured directions give; through the sums comes a part of low rank. Where there are more sums
than unknowns, as with covariances on a small grid, that part is the rest of the dense Jacobian.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from eqgen.closures.terms import Recompose
from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.codegen.runtime import positions
from eqgen.codegen.source import USUAL_POINTS
from eqgen.declare.events import OUTSIDE, Event
from eqgen.declare.switches import END_OF_TIME
from eqgen.errors import EqgenError
from eqgen.integrator.reductions import fastest_rate
from eqgen.parallel.memory import allowance
from eqgen.precision import EMPTY
from eqgen.steady.census import take_census
from eqgen.steady.moments import rates_of_moments
from eqgen.systems.layout import Layout

# The arrays of unknowns × sums that a search holds, and the room of sparse factors, in such sums.
_COPIES, _FILL = 12, 300

Tap = Callable[[jax.Array], jax.Array]


class Jacobian(NamedTuple):
    """The right-hand side at a state. Its Jacobian is `local` + `response` @ `sums`."""

    value: np.ndarray
    change: np.ndarray  # its derivative in one direction of the parameters
    local: np.ndarray  # at the field's `rows` and `columns`
    response: np.ndarray
    sums: np.ndarray
    activity: np.ndarray  # the activity's gradient
    fastest: np.ndarray  # a bound on the rates


class _Stencil(NamedTuple):
    colors: jax.Array  # the directions
    # Of each sparse entry: its place in their images, its row and its column.
    places: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


class Field:
    """One layout's equations. `inputs` are as a solve has them: the parameters come first."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.census = layout, take_census(layout)
        self._program, self._count = layout.closed.program, len(layout.closed.parameters)

    @property
    def rows(self) -> np.ndarray:
        return self._stencil.rows

    @property
    def columns(self) -> np.ndarray:
        return self._stencil.columns

    def value(self, y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return self.derivative(y, inputs, 0 * y, 0 * inputs)[0]

    def derivative(
        self, y: np.ndarray, inputs: np.ndarray, dy: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The right-hand side, and its change."""
        values, along = inputs[: self._count], (dy, direction[: self._count])
        value, change = _finite(
            lambda y: _derivative(self._program, self.layout.tables, (y, values), along), y
        )
        return value, change

    def second_derivative(
        self, y: np.ndarray, inputs: np.ndarray, dy: np.ndarray, direction: np.ndarray, v: Any
    ) -> np.ndarray:
        """The change of the Jacobian, times v."""
        values, along = inputs[: self._count], (dy, direction[: self._count])
        of = functools.partial(_second_derivative, self._program, self.layout.tables)
        parts = np.array(v.real), np.array(v.imag)
        real, imaginary = _finite(lambda y: [of((y, values), along, part) for part in parts], y)
        return real + 1j * imaginary

    def jacobian(self, y: np.ndarray, inputs: np.ndarray, direction: np.ndarray) -> Jacobian:
        rest = (inputs[: self._count], direction[: self._count], self._stencil.colors)
        found = Jacobian(
            *_finite(lambda y: _jacobian(self._program, self.layout.tables, y, *rest), y)
        )
        local, response = found.local.ravel()[self._stencil.places], found.response
        if len(found.sums) == len(y):
            response = response.copy()
            response[self.rows, self.columns] -= local
        return found._replace(local=local, response=response)

    def flows(self, y: np.ndarray, inputs: np.ndarray, at: Any, along: Any) -> np.ndarray:
        """The slopes of the flows that are counted, plus their derivative at another state."""
        if not self._program.flows:
            return np.zeros(0)
        values = inputs[: self._count]
        return np.asarray(_flows(self._program, self.layout.tables, values, y, at, along))

    def stirred(self, y: np.ndarray) -> np.ndarray:
        """The change when nodes take other states at random, which is how a seed arises."""
        return self._change_under(self._state_changes, y)

    def with_other_kinds(self, y: np.ndarray) -> np.ndarray:
        """The change when edges come to be of each kind that some rule makes or turns them into."""
        return self._change_under(self._kind_changes, y) if self._kind_changes else 0 * y

    def _change_under(self, program: Program, y: np.ndarray) -> np.ndarray:
        tables = program.tables(self.layout.rows, USUAL_POINTS)
        return np.asarray(_value(program, tables, y, np.zeros(0)))

    @functools.cached_property
    def _state_changes(self) -> Program:
        pairs = permutations(range(len(self._program.states)), 2)
        return self.layout.closed.program_of(Event("", a, None, sp.S.One, b) for a, b in pairs)

    @functools.cached_property
    def _kind_changes(self) -> Program | None:
        closed, states = self.layout.closed, tuple(range(len(self._program.states)))
        events = dict[Event, None]()
        for (_, rule), s in product(closed.process.split_events, states):
            bare = Event("", s, None, sp.S.One, kinds=rule.kinds, edge_becomes=rule.edge_becomes)
            if rule.edge_becomes is not None:
                events |= dict.fromkeys(replace(bare, other=r) for r in states)
            elif rule.targets and not rule.drops_edge and closed.process.has_structure:
                made = (replace(bare, targets=states, kinds=(kind,)) for kind in rule.kinds)
                events |= dict.fromkeys(made)
        return closed.program_of(events) if events else None

    @functools.cached_property
    def memory(self) -> int:
        """About how many bytes the Jacobian and its factors need."""
        y, values = np.zeros(self.census.size), np.zeros(self._count)
        summing = functools.partial(_sums_and_activity, self._program, self.layout.tables)
        sums = jax.eval_shape(summing, y, values)
        index = self.census.index % (2 * self._reach + 1)
        colors = len(np.unique(np.vstack([self.census.unknown, index]), axis=1).T)
        return 8 * _COPIES * len(y) * (min(sums.size, len(y)) + max(colors, _FILL))

    @property
    def _reach(self) -> int:
        """By how much one event can change a count. Two members of a clique can change at once."""
        changes = (x for term in self.layout.closed.derivation.terms for x in term.jump)
        return max((len(x.passing) for x in changes if isinstance(x, Recompose)), default=1)

    @functools.cached_property
    def _stencil(self) -> _Stencil:
        """Entries that are out of reach of any one entry share a direction."""
        reach, period = self._reach, 2 * self._reach + 1
        unknown, index, size = self.census.unknown, self.census.index.T, self.census.size
        # Apart from sums, a moment meets only itself, and no entry meets another group's.
        own = np.arange(size) * self.census.moments
        own = np.column_stack([own, self.census.group, self.census.far_group + 1])
        entries, colors, columns = np.column_stack([unknown, own, index]), [], []
        for number in range(unknown[-1] + 1):
            # What has no index for the neighbour's group is read for each such group.
            places = own * [1, 1, own[unknown == number, 2].any()]
            for color in np.unique(index[unknown == number] % period, axis=0):
                nearest = index + (color - index + reach) % period - reach
                wanted = np.column_stack([np.full(size, number), places, nearest])
                colors.append(1.0 * ((unknown == number) & (index % period == color).all(1)))
                columns.append(positions(entries, wanted))
        found = np.flatnonzero(np.ravel(columns) >= 0)
        return _Stencil(
            jnp.asarray(np.array(colors)), found, found % size, np.ravel(columns)[found]
        )


def _finite(arrays: Callable[[np.ndarray], Iterable[Any]], y: np.ndarray) -> list[np.ndarray]:
    """The root of an empty share has an infinite slope, which would spoil all the other slopes."""
    found = [*map(np.asarray, arrays(y))]
    if all(np.isfinite(array).all() for array in found):
        return found
    beside = arrays(np.where(y == 0, EMPTY, y))
    return [np.where(np.isfinite(a), a, b) for a, b in zip(found, beside, strict=True)]


@functools.lru_cache(maxsize=8)
def field_of(layout: Layout) -> Field:
    return Field(layout)


def is_within_reach(layout: Layout) -> bool:
    """Whether the Jacobian can be factorised."""
    if layout.closed.traits.jacobian == "none" or _immortals(layout):
        return False
    is_small = layout.closed.takes_means and not layout.closed.process.slots.groups
    return is_small or field_of(layout).memory <= allowance()


def _immortals(layout: Layout) -> list[str]:
    """Beside mortals, their share times the size is conserved. That is no sum of unknowns."""
    process = layout.closed.process
    families = process.families if process.slots.has_turnover else []
    return [process.states[s] for each in families if OUTSIDE not in each for s in sorted(each)]


def is_worth_trying(layout: Layout) -> bool:
    """Whether to use it unasked. With covariances, one Jacobian can cost several solves."""
    return layout.closed.traits.jacobian == "cheap" and is_within_reach(layout)


def check_within_reach(layout: Layout) -> None:
    if layout.closed.traits.jacobian == "none":
        raise EqgenError(
            f"{layout.closed.title} has no Jacobian that eqgen can factorise. "
            "Use covariance or ame."
        )
    if immortals := _immortals(layout):
        raise EqgenError(
            f"The steady states of {layout.closed.title} cannot be followed, since its "
            f"{' and '.join(immortals)} nodes are neither born nor die while others do. Give them "
            "a Birth and a Die too, or use solve and sweep."
        )
    if not is_within_reach(layout):
        at = f" at kmax = {layout.degrees[-1]}" if layout.degrees else ""
        raise EqgenError(
            f"The Jacobian of {layout.closed.title} is too large to factorise{at}. "
            "Use a lower kmax, or a smaller closure."
        )


@dataclass
class _Tapped:
    """A constant matrix whose products with a vector pass through a tap, on their shorter side."""

    matrix: jax.Array
    tap: Tap

    def __matmul__(self, vector: jax.Array) -> jax.Array:
        rows, columns = self.matrix.shape
        return self.tap(self.matrix @ vector) if rows <= columns else self.matrix @ self.tap(vector)

    def __rmatmul__(self, vector: jax.Array) -> jax.Array:
        return self.T @ vector if vector.ndim == 1 else vector @ self.matrix

    @property
    def T(self) -> "_Tapped":
        return _Tapped(self.matrix.T, self.tap)


def _rates(program: Program, tables: Any, y: Any, values: Any) -> Any:
    """The flat derivative, and a function that gives the losses and the activity.

    Rates in time are those after their last switch.
    """
    parts = program.call("unpack", y, tables)
    slope, gauges = _of_parts(program, "rates", parts, program.constants(tables, values))
    return program.module.pack(slope), gauges


def _of_parts(program: Program, function: str, parts: Any, constants: Any) -> Any:
    if program.has_moments:
        return rates_of_moments(program, parts, constants)
    return program.call(function, parts, constants, END_OF_TIME)


def _tapped(program: Program, parts: Any, constants: Any, tap: Tap) -> Any:
    """As `_rates`, in one group, and with every sum passed through the tap."""
    summing = [name for name in constants if name.startswith(("weights", "kernel"))]
    tapped = {"tap": tap, **{name: _Tapped(constants[name], tap) for name in summing}}
    return _of_parts(program, program.in_a_group("rates"), parts, constants | tapped)


@Compiled
def _value(program: Program, tables: Any, y: Any, values: Any) -> jax.Array:
    return _rates(program, tables, y, values)[0]


@Compiled
def _derivative(program: Program, tables: Any, at: Any, along: Any) -> Any:
    return jax.jvp(functools.partial(_value, program, tables), at, along)


@Compiled
def _second_derivative(program: Program, tables: Any, at: Any, along: Any, v: Any) -> jax.Array:
    def times_v(y: Any, values: Any) -> jax.Array:
        return jax.jvp(lambda y: _value(program, tables, y, values), (y,), (v,))[1]

    return jax.jvp(times_v, at, along)[1]


@Compiled
def _flows(program: Program, tables: Any, values: Any, y: Any, at: Any, along: Any) -> jax.Array:
    def slopes(y: Any) -> jax.Array:
        return program.slopes_of_flows(_rates(program, tables, y, values)[1])

    return slopes(y) + jax.jvp(slopes, (at,), (along,))[1]


def _sums_and_activity(program: Program, tables: Any, y: Any, values: Any) -> jax.Array:
    constants = program.constants(tables, values)

    def in_a_group(parts: Any) -> tuple[jax.Array, jax.Array]:
        seen = [jnp.zeros(0)]

        def note(sums: jax.Array) -> jax.Array:
            seen.append(sums.ravel())
            return sums

        gauges = _tapped(program, parts, constants, note)[1]
        return jnp.concatenate(seen), gauges()[1]  # the sums before the gauges add their own

    sums, activity = program.in_groups(in_a_group, program.call("unpack", y, tables))
    return jnp.append(sums, jnp.sum(activity))


@Compiled
def _jacobian(
    program: Program, tables: Any, y: Any, values: Any, direction: Any, colors: Any
) -> tuple[jax.Array, ...]:
    """With as many sums as unknowns, the response is the whole Jacobian."""

    def in_a_group(parts: Any, sums: Any) -> Any:
        used, sums = 0, sums.ravel()

        def given(own: jax.Array) -> jax.Array:
            nonlocal used
            used += own.size
            return sums[used - own.size : used].reshape(own.shape)

        return _tapped(program, parts, constants, given)[0]

    def given_sums(y: Any, sums: Any) -> jax.Array:
        parts, sums = program.call("unpack", y, tables), sums.reshape(program.groups, -1)
        return program.module.pack(program.in_groups(in_a_group, parts, sums, gives_state=True))

    def value_and_activity(y: Any) -> jax.Array:
        value, gauges = _rates(program, tables, y, values)
        return jnp.append(value, gauges()[1])

    constants = program.constants(tables, values)
    both, backwards = jax.vjp(lambda y: _sums_and_activity(program, tables, y, values), y)
    sums = both[:-1]
    _, linear = jax.linearize(given_sums, y, sums)
    local = jax.vmap(lambda dy: linear(dy, jnp.zeros_like(sums)))(colors)
    if len(sums) < len(y):
        (gradients,) = jax.vmap(backwards)(jnp.eye(len(both)))
        response = jax.vmap(lambda ds: linear(jnp.zeros_like(y), ds))(jnp.eye(len(sums))).T
    else:
        whole = jax.jacfwd(value_and_activity)(y)
        response, gradients = whole[:-1], jnp.vstack([jnp.eye(len(y)), whole[-1]])
    value, change = jax.jvp(lambda p: _value(program, tables, y, p), (values,), (direction,))
    fastest = fastest_rate(_rates(program, tables, y, values)[1]()[0])
    return value, change, local, response, gradients[:-1], gradients[-1], fastest
