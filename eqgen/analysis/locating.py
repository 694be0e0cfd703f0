"""The one transition on a line: from a scan, or of the kind that is asked for."""

from dataclasses import replace

import numpy as np

from eqgen.analysis.bifurcation import AtBifurcation
from eqgen.analysis.crossing import Crossing
from eqgen.analysis.equilibria import Equilibria, has_jacobian, layout_on
from eqgen.analysis.probe import Line, Probe
from eqgen.analysis.scan import scan
from eqgen.analysis.search import Search
from eqgen.analysis.seed_growth import invasion_of
from eqgen.analysis.survey import note_missing, surveyed
from eqgen.analysis.takeover import Takeover, joined
from eqgen.declare.background import Background
from eqgen.errors import EqgenError, unknown
from eqgen.precision import ROUNDING
from eqgen.steady.field import check_within_reach
from eqgen.steady.singularities import ACCURACY, OFF_MIDDLE
from eqgen.systems.system import derive

_KINDS = ("onset", "fold", "hopf")  # those that can be asked for
# Unasked, an onset is reported only if at most this part of the nodes that can change are the seed.
_SMALL_SEED = 0.1


class NoTransition(EqgenError):
    pass


class Several(EqgenError):
    crossings: list[Crossing]


def check_kind(kind: str | None) -> None:
    if kind is not None and kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)


def locate(search: Search, kind: str | None) -> Crossing:
    line = search.line
    probe, axis, title = line.probe, line.axis, line.probe.closed.title
    span = f"for {axis.name} from {axis.low:g} to {axis.high:g}"
    line.calibrate()
    if kind in ("fold", "hopf"):
        crossings = _folds_or_hopf_points(line, kind)
        nothing = f"{title} has no {kind} point {span}. Widen the range, or look at branches."
    elif probe.closed.traits.pilot and (found := _from_pilot(search, kind)):
        return found
    elif kind:
        crossings = _onsets(search, largest_seed=1)
        nothing = f"{title} has no onset {span}: {_why_no_onset(line)}"
    else:
        search, crossings = _scanned(search)
        crossings = crossings or _unseen_onsets(search)
        _note_unsettled(search, crossings)
        nothing = f"{title} shows no transition {span}: {_what_was_seen(search)}"
    if not crossings:
        probe.report(axis)
        raise NoTransition(nothing)
    if len(crossings) == 1:
        return crossings[0]
    listed = ", ".join(f"{c.critical:.5g} ({c.kind})" for c in crossings)
    several = Several(
        f"{title} has several transitions {span}: at {listed}. "
        "Narrow the range to the one that you want."
    )
    several.crossings = crossings
    raise several


def _scanned(search: Search) -> tuple[Search, list[Crossing]]:
    """Anew on a larger grid, for as long as a bifurcation needs one."""
    while True:
        crossings = scan(search)
        located = [c for c in crossings if isinstance(c, AtBifurcation)]
        if not any(c.equilibria.grow_for(c.singularity.y, c.critical) for c in located):
            return search, crossings
        search.line.probe.problems.pop("kmax", None)
        search = replace(search)  # without its samples


def _unseen_onsets(search: Search) -> list[Crossing]:
    """Those that no sample shows, but a seed's growth does."""
    # A finite seed smooths an outbreak's threshold away.
    if not any(s.is_active for s in search.settled) and (onsets := _onsets(search, _SMALL_SEED)):
        return onsets
    # Under very weak selection no solve gets anywhere.
    if len(search.settled) < search.points and search.equilibria:
        absorbing = search.line.backgrounds.absorbing
        both = [onset for each in absorbing for onset in _onsets_among(search.equilibria, each)]
        if len(both) == 2 and both[0].rising != both[1].rising:
            return [c for c in joined(both, search.spacing) if isinstance(c, Takeover)]
    return []


def _note_unsettled(search: Search, crossings: list[Crossing]) -> None:
    """Right beside a transition, solves are expected not to settle."""
    axis = search.line.axis
    beside = axis.width / 100
    if far := {x for x in search.unsettled if all(abs(x - c.critical) > beside for c in crossings)}:
        search.line.probe.problems["unsettled"] = (
            f"The solves at {axis.name} = {', '.join(f'{x:g}' for x in sorted(far))} did "
            "not settle, so a transition beside them may be missed."
        )


def _what_was_seen(search: Search) -> str:
    if not (settled := search.settled):
        cycles = " They run into cycles." * any(sample.result.cycle for sample in search.samples)
        return f"no solve settles there.{cycles} Widen the range, or look at branches."
    first, last = (settled[i].measured(search.share) for i in (0, -1))
    return (
        f"the final {search.share} goes from {first:.4f} to {last:.4f}, with no jump, onset or "
        f"loss of stability at {len(settled)} points that settled. Widen the range, raise points, "
        "or observe another share."
    )


def _why_no_onset(line: Line) -> str:
    if not (backgrounds := line.backgrounds.of_start):
        return (
            "the start has no background, since each of its states drains away or gives rise to "
            "all others. Leave out the kind, or start from states that last without the seed."
        )
    among = backgrounds[0].described(line.probe.closed.process.states)
    return (
        f"a seed among {among} nodes grows at both ends or at neither. Widen the range, or start "
        "with more of the background that you mean."
    )


def _onsets(search: Search, largest_seed: float) -> list[Crossing]:
    """Among the start without its seed. Where several things spread, the rarest may be that."""
    line, axis = search.line, search.line.axis
    case = line.probe.task(line.at(middle := (axis.low + axis.high) / 2)).case
    changing = sum(case.overall_shares[old] for old in {old for old, _ in case.process.changes})
    for background in line.backgrounds.of_start:
        seed = sum(case.overall_shares[state] for state in background.origins)
        if largest_seed < 1 and seed > largest_seed * changing + ROUNDING:
            continue
        if has_jacobian(line):
            equilibria = Equilibria(line, search.tolerance(np.inf), of_start=seed > 0)
            onsets = _onsets_among(equilibria, background)
        else:
            invasion, tolerance = invasion_of(line, background), search.tolerance(middle)
            onsets = [*filter(None, [invasion.onset_between(axis.low, axis.high, tolerance)])]
        if onsets:
            return onsets
    return []


def _onsets_among(equilibria: Equilibria, background: Background) -> list[Crossing]:
    axis = equilibria.line.axis
    if (first := equilibria.of_background(background, axis.low + OFF_MIDDLE * axis.width)) is None:
        note_missing(equilibria.line, background)
        return []
    found = [s for end in (axis.low, axis.high) for s in equilibria.follow(first, end)[1]]
    found.sort(key=lambda s: s.x)
    return [AtBifurcation.at(equilibria, s) for s in found if s.kind == "onset"]


def _folds_or_hopf_points(line: Line, kind: str) -> list[Crossing]:
    """Those that a symmetry repeats count once."""
    check_within_reach(layout_on(line))
    equilibria, atlas = surveyed(line)
    line.probe.problems.pop("kmax", None)  # only the points themselves matter
    found = list[Crossing]()
    for singularity in sorted(atlas.singularities, key=lambda s: s.x):
        apart = 10 * ACCURACY * equilibria.span.unit(singularity.x)
        if singularity.kind == kind and all(abs(singularity.x - c.critical) > apart for c in found):
            found.append(AtBifurcation.at(equilibria, singularity, kind))
    return found


def _from_pilot(search: Search, kind: str | None) -> Crossing | None:
    """A slow closure's transition, from where a cheap closure has it."""
    probe = search.line.probe
    cheap = derive(probe.system.model, probe.closed.traits.pilot or "")
    pilot = Probe(cheap, probe.start, probe.parameters, search.tolerance(np.inf), False)
    pilot.display = probe.display
    try:
        estimate = locate(replace(search, line=replace(search.line, probe=pilot)), kind)
    except NoTransition:
        return None
    return estimate.as_pilot_for(search)
