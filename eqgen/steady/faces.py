"""Equilibria with the same shares absent, and the start that fixes what they conserve."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.declare.background import Background
from eqgen.declare.case import Case
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Poisson
from eqgen.precision import EMPTY, ROUNDING, SEED
from eqgen.steady.bordered import NEGLIGIBLE, BorderedSystem, Held
from eqgen.steady.conserved import conserved, independent
from eqgen.steady.field import Field, field_of
from eqgen.steady.linear import DENSE_UP_TO
from eqgen.steady.moments import with_moments
from eqgen.steady.seed import Seeding, seeding
from eqgen.systems.layout import Layout

# A share is dying if it is below the first, and over the time of the solve it changes by more than
# the second part of itself. One that has settled changes a thousand times less.
_SMALL, _UNSETTLED = 1e-3, 0.1
_STIRS = 20  # steps of random changes of state, which fill a frozen state's empty entries


@dataclass(frozen=True, eq=False)
class Face:
    vanishing: np.ndarray  # of the shares
    bordered: BorderedSystem
    seed: Seeding | None
    is_isolated: bool  # or else its states form a continuum, and the way there picks one
    background: Background | None  # if that, and not the start, fixes what it conserves

    @property
    def states(self) -> tuple[int, ...]:
        """Those that are present."""
        states = len(self.bordered.field.census.nodes)
        return tuple(np.flatnonzero(~self.vanishing[:states]).tolist())


class Faces:
    """For one start, over the range of these inputs.

    `drawn` is its network with random states, or None if only the start's own state is known.
    `without_seed` gives the beginning of each of its backgrounds, among which are the `absorbing`.
    """

    def __init__(
        self,
        field: Field,
        beginning: Any,
        drawn: Any,
        inputs: Sequence[Any],
        without_seed: Callable[[Background], Any] | None = None,
        absorbing: Sequence[Background] = (),
    ) -> None:
        self.field, self.census, self.inputs = field, field.census, list(inputs)
        self._beginning, self._drawn, self._without_seed = beginning, drawn, without_seed
        self._states, self._absorbing = len(self.census.nodes), absorbing
        self._known: dict[bytes, Face] = {}
        self._of_backgrounds: dict[Background, Face | None] = {}
        self._starts: dict[tuple[Any, ...], tuple[np.ndarray, np.ndarray]] = {}
        # No disturbance brings a state that the start lacks and no rule leads to.
        self._parameters = len(field.layout.closed.parameters)
        shares = np.reshape(self.inputs[0][self._parameters : -1], (-1, self._states))
        present = np.flatnonzero(shares.any(0)).tolist()
        self.never_seeded = self._all_but(field.layout.closed.process.reachable(present))

    def absorbs(self, face: Face) -> bool:
        """Whether it has the states of an absorbing background, which then stands for it."""
        return any(face.states == background.states for background in self._absorbing)

    def _all_but(self, states: Iterable[int]) -> np.ndarray:
        """The shares that involve any other state."""
        shares = np.arange(len(self.census.readings))
        return self.census.with_edges((shares < self._states) & ~np.isin(shares, [*states]))

    def dying(self, y: np.ndarray, inputs: np.ndarray, time: float) -> np.ndarray:
        """The shares that are on their way to 0 at the end of a solve."""
        readings = self.census.readings
        shares, slopes = readings @ y, readings @ self.field.value(y, inputs)
        moving = abs(slopes) * time > _UNSETTLED * shares
        return (shares < EMPTY) | (shares < _SMALL) & moving

    def face(self, y: np.ndarray, vanishing: np.ndarray) -> tuple[Face, np.ndarray]:
        """Empty those of these shares that nothing feeds. Gives the face, and y moved onto it."""
        vanishing, emptied = self._unfed(y, vanishing)
        if face := self._known.get(vanishing.tobytes()):
            return face, emptied
        face = self._face(vanishing, emptied, None)
        if face.is_isolated:
            self._known[vanishing.tobytes()] = face
        return face, emptied

    def seed_only_from_start(self) -> None:
        """Leave out of all seeds the states that the start lacks and never gives rise to."""
        y = self.start(self.inputs[0])[0]
        is_state = np.arange(len(self.census.readings)) < self._states
        lacking = is_state & (self.census.readings @ y == 0)
        self.never_seeded = self.census.with_edges(is_state & self._unfed(y, lacking)[0])

    def _flows(self, y: np.ndarray) -> np.ndarray:
        return np.max([abs(self.field.value(y, inputs)) for inputs in self.inputs], axis=0)

    def _unfed(self, y: np.ndarray, vanishing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        census, vanishing = self.census, self.census.with_edges(vanishing)
        while True:
            emptied = abs(y) * ~census.involving(vanishing)
            flows = self._flows(emptied)
            if not (fed := vanishing & (census.readings @ flows > 0)).any():
                return vanishing, emptied
            vanishing, y = vanishing & ~fed, emptied + NEGLIGIBLE * flows / flows.max()

    def of_background(self, background: Background, y: np.ndarray) -> Face | None:
        """Around its state y. None if under this closure it gives rise to other states."""
        if background not in self._of_backgrounds:
            vanishing, y = self._unfed(y, self.census.readings @ y == 0)
            stays = vanishing[self._all_but(background.states)].all()
            self._of_backgrounds[background] = (
                self._face(vanishing, y, background) if stays else None
            )
        return self._of_backgrounds[background]

    def start(
        self,
        inputs: np.ndarray,
        direction: np.ndarray | None = None,
        background: Background | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flat state at the start, or on a background; and its change."""
        direction = 0 * inputs if direction is None else direction
        at, along = (np.array(x[self._parameters :]) for x in (inputs, direction))
        if background is None or self._without_seed is None:
            return self._start(self._beginning, at, along)
        rows = (at[:-1] + 1j * SEED * along[:-1]).reshape(-1, self._states)
        shares = np.ravel([background.shares(row) for row in rows])
        at[:-1], along[:-1] = shares.real, shares.imag / SEED
        return self._start(self._without_seed(background), self._with_edges(at), along)

    def _with_edges(self, at: np.ndarray) -> np.ndarray:
        """A start without edges says nothing of those to come."""
        is_bare = not at[-1] and self.field.layout.closed.process.gains_edges
        return np.append(at[:-1], 1.0) if is_bare else at

    def _start(self, beginning: Any, at: np.ndarray, along: np.ndarray) -> Any:
        key = (id(beginning), *at, *along)
        if key not in self._starts:
            if len(self._starts) > 100:
                self._starts.clear()
            layout = self.field.layout
            found = _state_at_start(layout.closed.program, layout.tables, beginning, at, along)
            self._starts[key] = (np.asarray(found[0]), np.asarray(found[1]))
        return self._starts[key]

    @functools.cached_property
    def _mixed(self) -> np.ndarray:
        """A state with something in every entry that the start's degrees allow."""
        field, steps = self.field, 2 * self._states * (self.census.index.max() + 2)
        if self._drawn is None:
            y = abs(self.start(self.inputs[0])[0])
            for _ in range(_STIRS):
                y = y + field.stirred(y) / steps
        else:
            y = self.at_random(np.full(self._states, 1 / self._states), self.inputs[0])
        for _ in range(_STIRS):
            y = y + field.with_other_kinds(y) / steps
        return abs(y)

    def at_random(self, nodes: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The start's network, with states drawn in these shares."""
        at = np.append(np.resize(nodes, len(inputs) - self._parameters - 1), inputs[-1])
        return self._start(self._drawn, self._with_edges(at), 0 * at)[0]

    @functools.cached_property
    def _overall(self) -> sparse.csr_array:
        """The sums that are conserved all the way from the start."""
        states = [self._mixed, self.start(self.inputs[0])[0] + 1e-3 * self._mixed]
        return conserved(self.field, np.arange(self.census.size), states, self.inputs).rows

    def _has_start_s_sums(self, rows: sparse.csr_array, entries: np.ndarray) -> bool:
        """Whether all conserved sums are the start's once these are. Not so without its zealots."""
        start, on_face = self.start(self.inputs[0])[0], rows[:, entries]
        y = on_face.T @ np.atleast_1d(spsolve((on_face @ on_face.T).tocsc(), rows @ start))
        return bool(abs(self._overall[:, entries] @ y - self._overall @ start).max() < NEGLIGIBLE)

    def _face(self, vanishing: np.ndarray, y: np.ndarray, background: Background | None) -> Face:
        absent = self.census.involving(vanishing)
        entries = np.flatnonzero(~absent & ~self.census.impossible)
        rows, block = conserved(self.field, entries, [self._mixed, y], self.inputs)
        if not (occupied := (np.bincount(block, y[entries]) > EMPTY)[block]).all():
            entries = entries[occupied]
            rows, block = conserved(self.field, entries, [self._mixed, y], self.inputs)
        overall = self._overall[independent(self._overall[:, entries])]
        is_of_start = overall.shape[0] == rows.shape[0] and self._has_start_s_sums(overall, entries)
        is_isolated = background is not None or is_of_start
        held: Held
        if not is_isolated:
            values = _sums(rows, y[entries])

            def held(inputs: np.ndarray, direction: np.ndarray) -> Any:
                return values, 0 * values
        else:
            if background is None:
                rows, whole = overall[:, entries], overall
            else:
                whole = rows @ sparse.eye_array(len(y), format="csr")[entries]
            whole = whole.toarray() if len(y) <= DENSE_UP_TO else whole

            def held(inputs: np.ndarray, direction: np.ndarray) -> Any:
                return tuple(
                    _sums(whole, part) for part in self.start(inputs, direction, background)
                )

        absent &= ~self.census.involving(self.never_seeded)
        seed = seeding(self.field, absent, y, self.inputs) if absent.any() else None
        return Face(
            vanishing,
            BorderedSystem(self.field, entries, block, rows, held),
            seed,
            is_isolated,
            background,
        )


def faces_of(
    layout: Layout, case: Case, inputs: Sequence[Any], absorbing: Sequence[Background] = ()
) -> Faces:
    if case.is_partly_placed:
        raise EqgenError(
            f"{layout.closed.title} follows no steady state or seed from a start with some nodes "
            "placed and others drawn. Use graph-pa, or place every node."
        )
    network = case.start.network
    drawn = layout.drawn(network if network.has_edges else Poisson(0))

    @functools.cache
    def without_seed(background: Background) -> Any:
        is_drawn = case.start.states is None or not network.has_edges
        return drawn if is_drawn else layout.beginning(background.case(case))

    return Faces(field_of(layout), layout.beginning(case), drawn, inputs, without_seed, absorbing)


def _sums(rows: Any, y: np.ndarray) -> np.ndarray:
    """Exactly 0 where they are but for rounding."""
    sums = rows @ y
    return sums * (abs(sums) > ROUNDING * (abs(rows) @ abs(y)))


@Compiled
def _state_at_start(program: Program, tables: Any, beginning: Any, at: Any, along: Any) -> Any:
    def state(inputs: jax.Array) -> jax.Array:
        parts = beginning.state(program.unknowns, inputs[:-1], inputs[-1], program.is_stacked)
        return jnp.asarray(program.module.pack(with_moments(program, tables, parts)), float)

    return jax.jvp(state, (at,), (along,))
