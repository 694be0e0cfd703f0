"""All the branches that some steady states lead to."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eqgen.steady.faces import Faces
from eqgen.steady.following import Arm
from eqgen.steady.linear import Singular
from eqgen.steady.place import Place
from eqgen.steady.special import Special
from eqgen.steady.switching import rests_beside

_RESOLUTION = 0.04
_SAME = 1e-5  # in the shares, and of the setting's unit
_MOST_BRANCHES = 40


@dataclass(frozen=True)
class Branch:
    arms: tuple[Arm, Arm]  # from one place, backwards and forwards

    @property
    def specials(self) -> list[Special]:
        return [*self.arms[0].specials[::-1], *self.arms[1].specials]

    def holds(self, place: Place) -> bool:
        first = self.arms[0].places[0]
        if (first.rest.face.vanishing != place.rest.face.vanishing).any():
            return False
        if not first.rest.face.is_isolated and not place.rest.face.is_isolated:
            return True  # one of a continuum is enough
        return any(_passes(arm, place) or _is_past_end(arm, place) for arm in self.arms)


class Atlas:
    def __init__(self, faces: Faces, stepped: Callable[[], object]) -> None:
        self.faces, self.stepped = faces, stepped
        self.branches: list[Branch] = []
        self.specials: list[Special] = []
        self.dead_ends: list[Special] = []  # branch points that could not be left
        self.is_cut_short = False

    def explore(self, places: Iterable[Place]) -> None:
        waiting = list(places)
        while waiting:
            place = waiting.pop(0)
            inside = place.span.low <= place.x <= place.span.high
            if not inside or not place.heading or any(b.holds(place) for b in self.branches):
                continue
            if len(self.branches) >= _MOST_BRANCHES:
                self.is_cut_short = True
                return
            for special in self._followed(place).specials:
                if self._is_new(special):
                    self.specials.append(special)
                    waiting += self._beside(special)

    def _followed(self, place: Place) -> Branch:
        arms = Arm([place.reversed()], _RESOLUTION), Arm([place], _RESOLUTION)
        for arm in arms:
            for _ in arm.follow():
                self.stepped()
            if arm.is_closed:
                break
        self.branches.append(Branch(arms))
        return self.branches[-1]

    def _beside(self, special: Special) -> list[Place]:
        found: list[Place] = []
        with suppress(Singular):
            found.extend(rests_beside(special, self.faces))
        if special.kind == "branch" and len(found) < 2 or special.kind == "onset" and not found:
            self.dead_ends.append(special)
        return found

    def _is_new(self, special: Special) -> bool:
        place, readings = special.places[0], self.faces.census.readings
        if not place.span.low < special.x < place.span.high:
            return False
        return not any(
            is_same(special.x, readings @ special.y, known.x, readings @ known.y, place)
            and (special.kind == "hopf") == (known.kind == "hopf")
            for known in self.specials
        )


def is_same(x: float, shares: np.ndarray, other_x: float, others: np.ndarray, place: Place) -> bool:
    is_near = abs(x - other_x) <= _SAME * place.span.unit(place.x)
    return is_near and bool(abs(shares - others).max() < _SAME * others.sum())


def _passes(arm: Arm, place: Place) -> bool:
    for one, other in pairwise(arm.places):
        chord, way = one.to(other), one.balance.between(one.rest.guess, place.rest.guess)
        part = one.product(chord, way) / (one.product(chord, chord) or 1)
        if -0.2 < part < 1.2 and one.length(way - part * chord) < one.length(chord) / 2:
            found = one.onward(part * chord) if abs(part) > 1e-9 else one
            if found and is_same(found.x, found.rest.shares, place.x, place.rest.shares, place):
                return True
    return False


def _is_past_end(arm: Arm, place: Place) -> bool:
    """Whether it lies on the last stretch of a branch that ends, which is not followed."""
    if not arm.specials or (end := arm.specials[-1]).kind != "end":
        return False
    last = end.places[1]
    left = abs(last.rest.shares - last.balance.field.census.readings @ end.y).sum()
    is_near = abs(place.x - last.x) <= 2 * abs(end.x - last.x)
    return is_near and bool(abs(place.rest.shares - last.rest.shares).sum() <= 2 * left)
