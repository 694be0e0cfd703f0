"""A vanishing seed of the shares that an equilibrium lacks, and how fast it grows.

Closure ratios are 0/0 at the state itself, so a Jacobian there would be wrong. A tiny seed
gives them their limits. Its equations are homogeneous, though not always linear: it takes a shape,
and then grows or shrinks at one rate.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eqgen.precision import ROUNDING, SEED
from eqgen.steady.bordered import NEGLIGIBLE, BorderedSystem, Guess, Path
from eqgen.steady.field import Field
from eqgen.steady.linear import Linear, Singular

# Of a fresh seed, added to a known shape. A part that has died out in that may grow here.
_FRESH = 1e-3
# The first implicit step, in units of the fastest rate, and how much longer each next one is.
_WARM, _BOLD, _CAREFUL = (1e6, 10.0), (1.0, 10.0), (0.1, 1.25)


class _FromSlopes(BorderedSystem):
    """The right-hand side is taken as the Jacobian times the seed, since it is homogeneous.

    That keeps a rate such as 1 - exp(-x), whose value rounds to 0 for so small an x.
    """

    def linearised(self, guess: Guess, path: Path) -> tuple[Linear, np.ndarray]:
        linear, residual = super().linearised(guess, path)
        return linear, np.append(linear.times(linear.y), residual[linear.size :])

    def forcing(
        self, guess: Guess, path: Path, direction: np.ndarray, dy: np.ndarray | None = None
    ) -> np.ndarray:
        at = guess.y, path.at(guess.x), 0 * guess.y if dy is None else dy, direction
        change = self.field.second_derivative(*at, self.spread(guess.y[self.free]))
        return np.append(-change.real[self.free], [0, 0])


class Seeding(NamedTuple):
    """The equations of a face's seeds."""

    bordered: BorderedSystem  # for the absent entries that bear on changes of state
    # The others, such as the recovered of an outbreak, only pile up and have no shape. They are
    # held at the seed's size, so that their ratios exist.
    bystanders: np.ndarray
    is_homogeneous: bool  # not if a rate goes as a broken power of the seed, such as share ** 1.01


@dataclass(frozen=True, eq=False)
class Seed:
    bordered: BorderedSystem
    bystanders: np.ndarray
    is_homogeneous: bool
    guess: Guess
    linear: Linear

    @property
    def growth(self) -> float:
        return -float(self.guess.multipliers[0])

    @property
    def grows(self) -> bool:
        return self.growth > self.linear.least_rate

    @property
    def slowest(self) -> float:
        """The least rate at which a part of it is lost."""
        rates = abs(self.linear.local.diagonal() + self.growth)
        return float(rates[rates > NEGLIGIBLE * self.linear.fastest].min(initial=np.inf))

    @property
    def shape(self) -> np.ndarray:
        """As a whole state, which sums to 1."""
        return self.bordered.spread(self.guess.y[self.bordered.free] / SEED)

    @property
    def growth_doubt(self) -> float:
        """How far the growth may be from that of an infinitely small seed."""
        if self.is_homogeneous:
            return 0.0
        larger = np.append(0 * self.linear.y, [SEED * np.log(1 / SEED), 0])
        doubt = abs(float(self.linear.solver()(larger)[self.linear.size]))
        return doubt * (doubt > 100 * self.linear.least_rate)

    def growth_change(self, path: Path, dy: np.ndarray, direction: np.ndarray) -> float:
        """When the background moves by dy, and the inputs in a direction.

        NaN if that makes bystanders matter, as a waning rate of 0 does the recovered.
        """
        forcing = self.bordered.forcing(self.guess, path, direction, dy)
        more = self.guess._replace(y=self.guess.y * (1 + self.bystanders))
        size = abs(forcing).sum() + SEED * self.linear.fastest
        if (
            abs(self.bordered.forcing(more, path, direction, dy) - forcing).sum()
            > NEGLIGIBLE * size
        ):
            return np.nan
        return -float(self.linear.solver()(forcing)[self.linear.size])


def seeding(
    field: Field, absent: np.ndarray, states: np.ndarray, inputs: list[np.ndarray]
) -> Seeding | None:
    """None if no absent entry bears on changes of state."""
    size = field.census.size
    y = states + SEED * absent * np.random.default_rng(0).uniform(1, 2, size)
    found = [field.jacobian(y, each, 0 * each) for each in inputs]
    local = sum(abs(one.local) for one in found)
    local = sparse.csr_array((local, (field.columns, field.rows)), (size, size))
    # A weaker influence is rounding, or is itself of the order of the seed.
    fastest = max(one.fastest for one in found)
    least = ROUNDING * fastest
    core, known = absent & (sum(abs(one.activity) for one in found) > least), 0
    core |= absent & field.census.of_size  # a few nodes are a seed of the population
    while core.sum() > known:
        known = core.sum()
        through_sums = sum(core @ abs(one.response) @ abs(one.sums) for one in found)
        core |= absent & (local @ core + through_sums > least)
    if not known:
        return None
    free, row = np.flatnonzero(core), sparse.csr_array(np.ones((1, known)))
    (values, slopes), (_, slopes_if_doubled) = (
        np.stack([field.derivative(at, each, y * absent, 0 * each) for each in inputs], 1)[
            ..., free
        ]
        for at in (y, y + y * absent)
    )
    agree = partial(np.allclose, rtol=10 * ROUNDING, atol=10 * least * SEED)
    is_homogeneous = agree(slopes, slopes_if_doubled)
    # Only where it is needed, since its gradients take long to compile.
    system = _FromSlopes if is_homogeneous and not agree(values, slopes) else BorderedSystem
    bordered = system(field, free, 0 * free, row, lambda *_: (np.array([SEED]), np.zeros(1)))
    return Seeding(bordered, absent & ~core, is_homogeneous)


def grown(seeds: Seeding, y: np.ndarray, x: float, path: Path, like: Seed | None) -> Seed:
    """The seed at the equilibrium y, in its final shape."""
    bordered, bystanders, _ = seeds
    fresh = np.maximum(bordered.field.stirred(y)[bordered.free], 0)
    fresh[bordered.field.census.of_size[bordered.free]] = fresh.max() or 1
    fresh = fresh / fresh.sum() if fresh.any() else np.full(len(fresh), 1 / len(fresh))
    attempts = [(fresh, np.zeros(1), *steps) for steps in (_BOLD, _CAREFUL)]
    if like is not None:
        warm = (1 - _FRESH) * abs(like.shape[bordered.free]) + _FRESH * fresh
        attempts.insert(0, (warm, like.guess.multipliers, *_WARM))
    for shape, multipliers, length, longer in attempts:
        guess = Guess(y + SEED * (bordered.spread(shape) + bystanders), multipliers, x)
        if found := bordered.pseudo_transient(guess, path, None, length, longer):
            return Seed(*seeds, *found)
    raise Singular
