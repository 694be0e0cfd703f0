"""Follow a branch of steady states, by pseudo-arclength continuation."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from eqgen.steady.balance import TINY
from eqgen.steady.linear import Singular
from eqgen.steady.place import SMALL_SHARE, Place
from eqgen.steady.special import Apart, Special, accuracy_at, specials_between

_FIRST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.1, 1e-7, 1000
# A step aims to miss the curve by the first, and is taken again if it misses by the second, by more
# than a part of its length, or turns too far.
_AIM, _WORST_MISS, _WORST_PART, _LEAST_COSINE = 0.04, 0.25, 0.3, 0.9
# In one step, a share or the distance from a wall keeps within these factors.
_MOST_FALL, _MOST_RISE = 0.1, 3
# A branch may end, at a wall or in vanishing shares, when its shares have so little way left.
_NEARLY_THERE = 1e-4
_NEAREST_WALL = 1e-10  # of the range


@dataclass
class Arm:
    """A branch from one place on, as far as it has been followed."""

    places: list[Place]
    resolution: (
        float  # the most that a share of nodes, or the setting over its range, changes in a step
    )
    on_way_to: dict[int, list[Special]] = field(default_factory=dict)  # by a place's number
    is_lost: bool = False
    is_closed: bool = False

    @property
    def specials(self) -> list[Special]:
        return [special for found in self.on_way_to.values() for special in found]

    def follow(self, length: float = _FIRST_STEP) -> Iterator[list[Special]]:
        """Each step's special points, until it leaves the range, ends, closes or is lost."""
        try:
            yield from self._steps(length)
        except Singular:
            self.is_lost = True
        last = self.places[-1]
        # Nothing is lost at the range's end, or where a share is as good as 0.
        to_end = min(last.x - last.span.low, last.span.high - last.x)
        if to_end < 1e-6 * last.span.width or last.shares.min() < 100 * TINY:
            self.is_lost = False

    def at(self, x: float) -> Iterator[Place]:
        """Its places at a setting."""
        chain = []
        for i, place in enumerate(self.places):  # by way of the folds, which reach further
            chain += [*(s.places[0] for s in self.on_way_to.get(i, []) if s.kind != "end"), place]
        for one, other in pairwise(chain):
            if min(one.x, other.x) <= x <= max(one.x, other.x) and one.x != other.x:
                step = (x - one.x) / (other.x - one.x) * one.to(other)
                if found := one if x == one.x else one.onward(step, x):
                    yield found

    def _steps(self, length: float) -> Iterator[list[Special]]:
        for _ in range(_MOST_STEPS):
            place = self.places[-1]
            edge = place.span.high if place.heading > 0 else place.span.low
            if not place.heading or (edge - place.x) * place.heading <= 0 or self._is_at_wall(edge):
                return
            new, length, miss = self._step(place, edge, min(length, self._longest(place)))
            if new is not None:
                is_home = self._passes_beginning(place, new)
                new = self.places[0] if is_home else new
                try:
                    found = specials_between(place, new) if new.shares.min() > TINY else []
                except Apart:
                    new = None
            if new is None:
                if (length := length / 2) < _SHORTEST_STEP:
                    break
                continue
            self.is_closed, end = is_home, _end(place, new)
            self.on_way_to[len(self.places)] = found = [*found, end] if end else found
            self.places.append(new)
            yield found
            if end or self.is_closed:
                return
            length *= np.clip(np.sqrt(_AIM / (miss + 1e-12)), 0.5, 3)
        self.is_lost = True

    def _step(self, place: Place, edge: float, length: float) -> tuple[Place | None, float, float]:
        room = (edge - place.x) / place.tangent[-1]
        lands = room < 1.2 * length and edge not in place.span.walls
        step = place.tangent * (length := room if lands else length)
        new = place.onward(step, edge if lands else None)
        if new is None or not place.span.low <= new.x <= place.span.high:
            return None, length, np.inf
        off = place.to(new) - step
        miss, cosine = new.length(off), place.product(place.tangent, new.tangent)
        is_near = miss < _WORST_MISS and place.length(off) < _WORST_PART * length
        is_straight = cosine > _LEAST_COSINE * place.length(new.tangent)
        return new if is_near and is_straight else None, length, miss

    def _longest(self, place: Place) -> float:
        span, slopes = place.span, place.of_shares(place.tangent)
        counted = place.shares > SMALL_SHARE / 100
        rates = [*slopes[counted] / (place.shares + SMALL_SHARE * (slopes > 0))[counted]]
        rates += [place.tangent[-1] / (place.x - wall) for wall in span.walls if place.x != wall]
        nodes = place.balance.field.census.nodes @ place.balance.spread(place.tangent)
        per_length = max(
            -min(rates, default=0) / (1 - _MOST_FALL),
            max(rates, default=0) / (_MOST_RISE - 1),
            max(abs(nodes).max(), abs(place.tangent[-1]) / span.width) / self.resolution,
        )
        return 1 / per_length

    def _is_at_wall(self, edge: float) -> bool:
        """Whether so near that neither the shares nor a seed's growth change any more."""
        place = self.places[-1]
        gap = abs(edge - place.x) / place.span.width
        if edge not in place.span.walls or gap > _NEARLY_THERE or len(self.places) < 2:
            return False
        left = abs(place.of_shares(place.tangent) * (edge - place.x) / place.tangent[-1]).sum()
        before, now = (p.rest.seed.growth if p.rest.seed else 0 for p in self.places[-2:])
        settled = left < _NEARLY_THERE / 100 and abs(now - before) <= 0.01 * abs(now)
        return settled or gap < _NEAREST_WALL

    def _passes_beginning(self, place: Place, new: Place) -> bool:
        if len(self.places) < 4:
            return False
        chord, home = place.to(new), place.to(self.places[0])
        part = place.product(chord, home) / place.product(chord, chord)
        is_beside = place.length(home - part * chord) < 0.1 * place.length(chord)
        return 0 < part <= 1 and is_beside and place.product(chord, self.places[0].tangent) > 0


def _end(before: Place, place: Place) -> Special | None:
    """Where shares vanish. Near that the branch is straight, so two tangents point to it."""
    if not (vanishing := place.vanishing).any():
        return None
    leader = np.argmax(place.shares * vanishing)
    slopes = [p.of_shares(p.tangent) for p in (before, place)]
    if not slopes[0][leader] < 0 or not place.shares[leader] < 0.7 * before.shares[leader]:
        return None
    ways = [-p.shares[leader] / s[leader] for p, s in zip((before, place), slopes, strict=True)]
    earlier, x = (p.x + way * p.tangent[-1] for p, way in zip((before, place), ways, strict=True))
    error, unit = abs(x - earlier), place.span.unit(place.x)
    is_last_chance = place.shares[leader] < SMALL_SHARE and error < _NEARLY_THERE * unit
    if abs(slopes[1]).sum() * ways[1] > _NEARLY_THERE or abs(x - place.x) > unit / 100:
        return None
    if error > accuracy_at(place) and not is_last_chance:
        return None
    part = before.shares[leader] / (before.shares[leader] - place.shares[leader])
    border = np.append(place.balance.readings[leader], 0)
    return Special("end", float(x), float(error), (before, place), part, border)
