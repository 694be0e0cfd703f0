"""The search: cut the range into brackets, and try each method in turn on each bracket."""

from itertools import pairwise

from eqgen.analysis.bifurcation import AtBifurcation
from eqgen.analysis.bisection import by_bisection
from eqgen.analysis.crossing import Crossing
from eqgen.analysis.extrapolation import by_extrapolation
from eqgen.analysis.following import by_continuation, towards_unsettled
from eqgen.analysis.probe import Sample
from eqgen.analysis.search import Bracket, Search
from eqgen.analysis.seed_growth import by_seed_growth
from eqgen.analysis.takeover import joined

# Each gives a bracket's transitions, which may be none, or None to leave the bracket to the next.
_METHODS = (by_continuation, by_seed_growth, by_extrapolation, by_bisection)


def scan(search: Search) -> list[Crossing]:
    known = [sample for sample in search.samples if _has_known_end(search, sample)]
    found = [c for pair in pairwise(known) for c in _within(search, Bracket(*pair))]
    for end in (0, -1):
        if known and known[end] is not search.samples[end]:
            found += towards_unsettled(search, known[end], search.samples[end])
    return joined(_distinct(search, found), search.spacing)


def _within(search: Search, bracket: Bracket) -> list[Crossing]:
    search.line.show_bracket(bracket.below.x, bracket.past.x)
    verdicts = (method(search, bracket) for method in _METHODS)
    return next((verdict for verdict in verdicts if verdict is not None), [])


def _has_known_end(search: Search, sample: Sample) -> bool:
    """With no settled active solve to follow, a slow one will do if it nears a stable state."""
    if sample.is_settled:
        return True
    if sample.result.cycle or any(other.is_active for other in search.settled):
        return False
    if not (sample.is_active and (equilibria := search.equilibria)):
        return False
    if (solution := equilibria.after(sample)) is None or equilibria.faces.absorbs(solution.face):
        return False
    return solution.face.is_isolated and solution.equilibrium.is_stable


def _distinct(search: Search, found: list[Crossing]) -> list[Crossing]:
    """A sample right on a transition shows it twice. At a range's end, a rate is often just 0."""
    axis, kept = search.line.axis, list[Crossing]()
    for crossing in sorted(found, key=lambda c: not isinstance(c, AtBifurcation)):
        x, margin = crossing.critical, 3 * search.tolerance(crossing.critical)
        blur = 3 * crossing.singularity.error if isinstance(crossing, AtBifurcation) else margin
        is_inside = min(x - axis.low, axis.high - x) > blur
        if is_inside and all(abs(x - other.critical) > margin for other in kept):
            kept.append(crossing)
    return kept
