"""Follow the steady state of one solve towards another setting, until something happens to it."""

from dataclasses import dataclass

import numpy as np

from eqgen.analysis.landscape import Landscape
from eqgen.analysis.probe import Point
from eqgen.progress import counter
from eqgen.steady.following import Arm
from eqgen.steady.place import Place
from eqgen.steady.special import Special

_RESOLUTION = 0.15
_SAME = 2e-3  # in a share: a solve that ends nearer than this is on the branch
_APPROACH = 8  # each check of the start is so many times nearer to the special point


@dataclass(frozen=True)
class Walk:
    landscape: Landscape
    point: Point
    arm: Arm
    special: Special | None  # the first on the way

    @property
    def is_frozen(self) -> bool:
        return not self.point.is_active

    def leads_to(self, point: Point) -> bool:
        """Whether a solve has ended on this branch."""
        final = np.array([*point.result.final.values()])
        if self.is_frozen:
            return (
                not point.is_active
                and abs(final - [*self.point.result.final.values()]).max() < 10 * _SAME
            )
        found = (self.landscape.shares(p.rest.guess.y, p.x) for p in self.arm.at(point.x))
        return any(abs(final - [*shares.values()]).max() < _SAME for shares in found)

    def departure(self, tolerance: float) -> tuple[Point, Point | None]:
        """The start may leave the branch before its special point, at the edge of a basin.

        Gives the last solve that is on the branch, and one that is not, if such has settled.
        """
        assert self.special
        last, end = self.point, self.special.x
        while (way := abs(last.x - end)) > tolerance * (1 + 1e-6):
            point = self.landscape.line.point(
                end + (last.x - end) * max(1 / _APPROACH, tolerance / way)
            )
            if not point.is_settled:
                break
            if not self.leads_to(point):
                return last, point
            last = point
        return last, None


def followed(
    landscape: Landscape, place: Place, target: float, whole: bool
) -> tuple[Arm, list[Special]]:
    """To a setting, with the special points on the way. Unless `whole`, only to the first."""
    way, probe = np.sign(target - place.x), landscape.line.probe
    arm = Arm([place if place.heading == way else place.reversed()], _RESOLUTION)
    with counter(f"{probe.closed.title}: branch", probe.progress) as steps:
        for found in arm.follow():
            steps.update()
            if found and not whole or (arm.places[-1].x - target) * way > 0:
                break
    inside = [s for s in arm.specials if landscape.span.low < s.x < landscape.span.high]
    return arm, [
        s for s in inside if (s.x - target) * way <= s.error + 1e-9 * abs(target - place.x)
    ]


def walk(landscape: Landscape, point: Point, target: float, absorbing: int | None) -> Walk | None:
    """None if there is no isolated state to follow."""
    if absorbing is None:
        place = landscape.after(point)
        if place is None or not place.rest.face.is_isolated or not place.heading:
            return None
        arm, specials = followed(landscape, place, target, whole=False)
        return Walk(landscape, point, arm, specials[0] if specials else None)
    # From the other side, since this one may be where a rate is 0.
    place = landscape.absorbing(absorbing, landscape.off_walls(target, point.x))
    if place is None:
        return None
    arm, specials = followed(landscape, place, point.x, whole=True)
    smooth = [special for special in specials if not special.is_abrupt]
    return Walk(landscape, point, arm, smooth[-1] if smooth else None)
