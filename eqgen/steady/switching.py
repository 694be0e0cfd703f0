"""From a branch point onto the other branches that meet there."""

from collections.abc import Iterator

import numpy as np

from eqgen.steady.faces import Faces
from eqgen.steady.place import Place
from eqgen.steady.rest import Rest, rest_near
from eqgen.steady.special import Special

_STEP_ASIDE = 0.02  # as a place measures it
_SEED = 1e-4
_NO_PART = 1e-10  # of a seed


def rests_beside(special: Special, faces: Faces) -> Iterator[Place]:
    """A place on each branch that is found there."""
    place = special.places[0]
    if special.kind == "branch":
        yield place  # a vertex is reported on the branch that runs through it
        yield from _along_modes(special)
    elif special.kind == "onset":
        yield from _invaded(special, faces)
    elif special.kind == "end":
        face, y = faces.face(special.y, special.vanished)
        guess = face.balance.guess(y, special.x)
        if face.only_state is None and (rest := rest_near(face, place.rest.path, guess)):
            yield Place.at(rest, place.span)


def _along_modes(special: Special) -> Iterator[Place]:
    """With a symmetry, several modes are neutral at once. Branches then favour one state each."""
    stable, place = sorted(special.places, key=lambda p: p.rest.spectrum.unstable)
    rest, balance = place.rest, place.balance
    modes = rest.spectrum.vectors[:, stable.rest.spectrum.unstable : rest.spectrum.unstable]
    modes = np.linalg.svd(np.hstack([modes.real, modes.imag]), full_matrices=False)[0][
        :, : modes.shape[1]
    ]
    nodes = balance.field.census.nodes[:, balance.free] @ modes
    mixtures = np.linalg.pinv(nodes).T if modes.shape[1] > 1 else np.ones((1, 1))
    for mode in mixtures @ modes.T:
        step = np.pad(mode, (0, len(place.tangent) - len(mode)))
        if not (length := place.length(step)) > 0:
            continue
        step *= _STEP_ASIDE / length
        # In a plane that runs beside the old branch, and so does not meet it.
        border = place.across(step - place.product(step, place.tangent) * place.tangent)
        guess = balance.moved(rest.guess._replace(y=special.y, x=special.x), step)
        if found := rest_near(rest.face, rest.path, guess, border, rest):
            yield Place.at(found, place.span, border)


def _invaded(special: Special, faces: Faces) -> Iterator[Place]:
    """With the seed held at a small size, and the setting free."""
    rest: Rest = next(p.rest for p in special.places if p.rest.is_invaded)
    assert rest.seed
    census, shape = faces.census, rest.seed.shape
    seeded = census.readings @ shape
    face, y = faces.face(special.y + _SEED * shape, rest.face.vanishing & (seeded < _NO_PART))
    border = np.append(rest.seed.balance.spread(np.ones(census.size))[face.balance.free], 0)
    guess = face.balance.guess(y, special.x)
    if face.is_isolated and (found := rest_near(face, rest.path, guess, border, far=True)):
        yield Place.at(found, special.places[0].span, border)
