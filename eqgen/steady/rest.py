"""One steady state, and its stability."""

import functools
from dataclasses import dataclass

import numpy as np

from eqgen.steady.balance import TINY, Guess, Path
from eqgen.steady.faces import Face, Faces
from eqgen.steady.linear import Linear
from eqgen.steady.seed import Seed, grown
from eqgen.steady.spectrum import Spectrum, spectrum

# In units of the fastest rate. An implicit step this long damps an oscillation that grows.
_FIRST_STEP = 1e3


@dataclass(frozen=True, eq=False)
class Rest:
    face: Face
    path: Path
    guess: Guess
    linear: Linear
    seed: Seed | None

    @property
    def x(self) -> float:
        return float(self.guess.x)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """With edges per node."""
        return self.face.balance.field.census.readings @ self.guess.y

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        return spectrum(self.linear)

    @property
    def is_invaded(self) -> bool:
        return self.seed is not None and self.seed.grows

    @property
    def is_stable(self) -> bool:
        return not self.is_invaded and not self.spectrum.unstable


def rest_near(
    face: Face,
    path: Path,
    guess: Guess,
    border: np.ndarray | None = None,
    like: Rest | None = None,
    far: bool = False,
) -> Rest | None:
    """In the plane across `border`, or at the guess's x. `like` lends the shape of its seed."""
    balance = face.balance
    found = balance.solved(guess, path, border)
    if found is None and far and (nearer := balance.relaxed(guess, path, border, _FIRST_STEP)):
        found = balance.solved(nearer[0], path, border)
    if found is None:
        return None
    guess, linear = found
    seed = (
        grown(face.seed, guess.y, guess.x, path, like.seed if like else None) if face.seed else None
    )
    return Rest(face, path, guess, linear, seed)


def rest_after(
    faces: Faces, path: Path, x: float, y: np.ndarray, time: float, far: bool = True
) -> Rest | None:
    """Where a solve has ended, at y and after this time; or, if `far`, inside its cycle."""
    face, y = faces.face(y, faces.dying(y, path.at(x), time))
    rest = rest_near(face, path, face.balance.guess(y, x), far=far)
    if rest is None or not (gone := rest.shares < TINY)[~face.vanishing].any():
        return rest
    face, y = faces.face(rest.guess.y, gone)  # more has died out on the way
    return rest_near(face, path, face.balance.guess(y, x), far=far)


def absorbing_rest(faces: Faces, path: Path, x: float, state: int) -> Rest | None:
    """With all nodes in one state, if they would stay there."""
    if (face := faces.absorbing.get(state)) is None:
        return None
    y = faces.start(path.at(x), background=face.background)[0]
    return rest_near(face, path, face.balance.guess(y, x), far=True)
