"""A vanishing seed of the shares that a steady state lacks, and how fast it grows.

Closure ratios are 0/0 at the state itself, so a Jacobian there would be wrong. A seed of 1e-30
gives them their limits. Its equations are homogeneous, though not always linear: it takes a shape,
and then grows or shrinks at one rate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eqgen.steady.balance import Balance, Guess, Path
from eqgen.steady.field import Field
from eqgen.steady.linear import Linear, Singular
from eqgen.steady.spectrum import ROUNDING

_SIZE = 1e-30
_FIRST_ORDER = 1e-15  # of the fastest rate: weaker influences are of the order of the seed
# Of a fresh seed, added to a known shape. A part that has died out in that may grow here.
_FRESH = 1e-3
# The first implicit step, in units of the fastest rate, and how much longer each next one is.
_WARM, _BOLD, _CAREFUL = (1e6, 10.0), (1.0, 10.0), (0.1, 1.25)
_NEGLIGIBLE = 1e-9  # of the fastest rate, or of a change


class Seeding(NamedTuple):
    """The equations of a face's seeds."""

    balance: Balance  # for the absent entries that bear on changes of state
    # The others, such as the recovered of an outbreak, only pile up and have no shape. They are
    # held at the seed's size, so that their ratios exist.
    bystanders: np.ndarray


@dataclass(frozen=True, eq=False)
class Seed:
    balance: Balance
    bystanders: np.ndarray
    guess: Guess
    linear: Linear

    @property
    def growth(self) -> float:
        return -float(self.guess.multipliers[0])

    @property
    def grows(self) -> bool:
        return self.growth > ROUNDING * self.linear.fastest

    @property
    def slowest(self) -> float:
        """The least rate at which a part of it is lost."""
        rates = abs(self.linear.local.diagonal() + self.growth)
        return float(rates[rates > _NEGLIGIBLE * self.linear.fastest].min(initial=np.inf))

    @property
    def shape(self) -> np.ndarray:
        """As a whole state, which sums to 1."""
        return self.balance.spread(self.guess.y[self.balance.free] / _SIZE)

    def growth_change(self, path: Path, dy: np.ndarray, direction: np.ndarray) -> float:
        """When the background moves by dy, and the inputs in a direction.

        NaN if that makes bystanders matter, as a waning rate of 0 does the recovered.
        """
        pushed = self.balance.pushed(self.guess, path, direction, dy)
        more = self.guess._replace(y=self.guess.y * (1 + self.bystanders))
        size = abs(pushed).sum() + _SIZE * self.linear.fastest
        if abs(self.balance.pushed(more, path, direction, dy) - pushed).sum() > _NEGLIGIBLE * size:
            return np.nan
        return -float(self.linear.solver()(pushed)[self.linear.size])


def seeding(
    field: Field, absent: np.ndarray, states: np.ndarray, inputs: list[np.ndarray]
) -> Seeding | None:
    """None if no absent entry bears on changes of state."""
    size = field.census.size
    y = states + _SIZE * absent * np.random.default_rng(0).uniform(1, 2, size)
    found = [field.jacobian(y, each, 0 * each) for each in inputs]
    local = sum(abs(one.local) for one in found)
    local = sparse.csr_array((local, (field.columns, field.rows)), (size, size))
    least = _FIRST_ORDER * max(one.fastest for one in found)
    core, known = absent & (sum(abs(one.activity) for one in found) > least), 0
    while core.sum() > known:
        known = core.sum()
        through_sums = sum(core @ abs(one.response) @ abs(one.sums) for one in found)
        core |= absent & (local @ core + through_sums > least)
    if not known:
        return None
    free, row = np.flatnonzero(core), sparse.csr_array(np.ones((1, known)))
    balance = Balance(field, free, 0 * free, row, lambda *_: (np.array([_SIZE]), np.zeros(1)))
    return Seeding(balance, absent & ~core)


def grown(seeds: Seeding, y: np.ndarray, x: float, path: Path, like: Seed | None) -> Seed:
    """The seed at the steady state y, in its final shape."""
    balance, bystanders = seeds
    fresh = np.maximum(balance.field.stirred(y)[balance.free], 0)
    fresh = fresh / fresh.sum() if fresh.any() else np.full(len(fresh), 1 / len(fresh))
    attempts = [(fresh, np.zeros(1), *steps) for steps in (_BOLD, _CAREFUL)]
    if like is not None:
        warm = (1 - _FRESH) * abs(like.shape[balance.free]) + _FRESH * fresh
        attempts.insert(0, (warm, like.guess.multipliers, *_WARM))
    for shape, multipliers, length, longer in attempts:
        guess = Guess(y + _SIZE * (balance.spread(shape) + bystanders), multipliers, x)
        if found := balance.relaxed(guess, path, None, length, longer):
            return Seed(*seeds, *found)
    raise Singular
