"""Find the branches along a line, on a grid that is large enough for them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from eqgen.analysis.equilibria import Equilibria
from eqgen.analysis.probe import Line, Sample, with_shares
from eqgen.closures.exhaustion import has_run_out
from eqgen.declare.background import Background
from eqgen.declare.case import Case
from eqgen.errors import EqgenError
from eqgen.progress import counter
from eqgen.steady.atlas import Atlas
from eqgen.steady.singularities import Singularity
from eqgen.steady.solution import Solution

# Where in the range solves look for equilibria to follow: from the start, and with most nodes in
# each state in turn. Neither ends nor halves, where a model is often degenerate.
_FROM_START, _FROM_EACH_STATE, _MOST = (0.97, 0.7, 0.45, 0.2, 0.04), (0.97, 0.45, 0.04), 0.97
_TRACE = 1e-6  # of a seed


def surveyed(line: Line) -> tuple[Equilibria, Atlas]:
    probe, samples = line.probe, [*_solves(line)]
    # Only the branches are reported, and not the ways to them.
    probe.problems.pop("kmax", None)
    while True:
        equilibria = Equilibria(line)
        with counter(f"{probe.closed.title}: branches", probe.progress) as steps:
            atlas = Atlas(equilibria.faces, steps.update)
            atlas.explore(_first_solutions(equilibria, samples))
            for part in _FROM_EACH_STATE:
                atlas.add_saddles(line.axis.low + part * line.axis.width)
        halves = [half for branch in atlas.branches for half in branch.halves]
        found = [solution for half in halves for solution in half.solutions]
        masses = [equilibria.mass_at_kmax(solution.y) for solution in found]
        fullest = found[np.argmax(masses)] if found else None
        if not fullest or not equilibria.grow_for(fullest.y, fullest.x):
            break
    allowed = probe.closed.traits.allowed_at_kmax
    too_full = [solution.x for solution, mass in zip(found, masses, strict=True) if mass > allowed]
    if too_full:
        probe.problems["kmax"] = (
            f"kmax = {probe.sizing.kmax} is too small for {line.axis.name} from "
            f"{min(too_full):.4g} to {max(too_full):.4g}: it holds back a share of up to "
            f"{max(masses):.2g}. Raise kmax."
        )
    _note_gaps(equilibria, atlas)
    return equilibria, atlas


def described(singularity: Singularity) -> str:
    solution = singularity.enclosure[0]
    face, names = solution.face, solution.bordered.field.layout.closed.share_names
    if singularity.kind == "fold":
        return "Two steady states meet, and past it neither exists."
    if singularity.kind == "hopf":
        return f"An oscillation of period {2 * np.pi / singularity.frequency:.4g} starts to grow."
    if singularity.kind == "onset":
        among = f" among {' and '.join(names[state] for state in face.states)} nodes"
        seed = next(p.seed for p in singularity.enclosure if p.equilibrium.is_invaded)
        sizes = solution.bordered.field.census.nodes @ seed.shape if seed else np.zeros(0)
        seeded = [names[s] for s, size in enumerate(sizes) if face.vanishing[s] and size > _TRACE]
        of = f" of {' and '.join(seeded)}" * bool(seeded)
        return f"On one side, a vanishing seed{of}{among} grows."
    if singularity.kind != "end":
        return "Two branches cross, as where a symmetry breaks."
    gone = [name for name, x in zip(names, singularity.lost, strict=True) if x]
    if states := [name for name in gone if "-" not in name]:
        verb = "vanish" if len(states) > 1 else "vanishes"
        return f"The active state ends continuously, where {' and '.join(states)} {verb}."
    return "The active state is lost continuously: past it, the network freezes."


def _solves(line: Line) -> Iterator[Sample]:
    axis = line.axis
    for part in _FROM_START:
        yield line.sample(axis.low + part * axis.width)
    for i, part in enumerate(_FROM_EACH_STATE):
        x = axis.low + part * axis.width
        for shares in _other_starts(line.probe.task(line.at(x)).case, with_lacking=i != 1):
            with suppress(EqgenError):  # the user never asked for this start
                yield line.sample(x, restart=with_shares(shares))


def _other_starts(case: Case, with_lacking: bool) -> Iterator[np.ndarray]:
    """With nodes moved only within a family of states, so that zealots keep their share."""
    start = np.array(case.shares_in_groups, float)
    reachable = case.process.reachable(np.flatnonzero(start.any(0)).tolist())
    for family in case.process.families:
        if (size := len(states := sorted(family & reachable))) < 2:
            continue
        # Unequal, so that no symmetry holds them on an unstable state.
        few = (1 - _MOST) * np.arange(1, size) / np.arange(size).sum()
        parts = [np.insert(few, i, _MOST) for i in range(size)]
        parts += [np.full(size, 1 / size)]  # for a mixed state that no dominated start leads to
        # Without one state, for the branches that it would invade.
        parts += [*(1 - np.eye(size)) / (size - 1)] * (with_lacking and size > 2)
        for part in parts:
            shares = start.copy()
            shares[:, states] = part * start[:, states].sum(1, keepdims=True)
            yield shares


def _first_solutions(equilibria: Equilibria, samples: list[Sample]) -> Iterator[Solution]:
    line, faces = equilibria.line, equilibria.faces
    own, absorbing = line.backgrounds.of_start[:1], line.backgrounds.absorbing
    others = [b for b in absorbing if not any({*b.states} <= {*each.states} for each in own)]
    winners = {line.winner(sample.result.final) for sample in samples}
    for background in (*own, *others):
        xs = (line.axis.low + part * line.axis.width for part in _FROM_EACH_STATE)
        solutions = filter(None, map(partial(equilibria.of_background, background), xs))
        if (first := next(solutions, None)) is None:
            if background in (*own, *winners):
                note_missing(line, background)
            continue
        # A network of the recovered absorbs too, but nothing leads there and nothing leaves it.
        invaded = (s.equilibrium.is_invaded for s in chain([first], solutions))
        if background in (*own, *winners) or _can_be_left(line, background) and any(invaded):
            yield first
    # A state that is all but saturated looks frozen.
    is_any_active = any(sample.is_active for sample in samples)
    for i, sample in enumerate(samples):
        if not sample.is_active and (is_any_active or absorbing):
            continue
        solution = equilibria.after(sample)
        if solution and solution.face.is_isolated:
            if not faces.absorbs(solution.face):
                yield solution
        elif i < len(_FROM_START) and sample.is_settled and sample.is_active:
            line.probe.problems["not followed"] = not_followed(line, sample)


def _can_be_left(line: Line, background: Background) -> bool:
    """Whether each of its states is one that nodes leave, or else one that none enter."""
    graph = line.probe.closed.process.graph_of_changes
    return all(graph.out_degree(s) or not graph.in_degree(s) for s in background.states)


def note_missing(line: Line, background: Background) -> None:
    among = background.described(line.probe.closed.process.states)
    line.probe.problems["background"] = (
        f"The growth of a seed among {among} nodes could not be found, so any onset there is "
        "missed. Try another closure, or transition from a start with a small seed."
    )


def not_followed(line: Line, sample: Sample) -> str:
    return (
        f"The steady state at {line.axis.name} = {sample.x:.6g} cannot be followed, so its "
        "bifurcations are missed. It is one of a continuum, or a rate has a step there."
    )


def _note_gaps(equilibria: Equilibria, atlas: Atlas) -> None:
    problems, name = equilibria.line.probe.problems, equilibria.line.axis.name
    halves = [half for branch in atlas.branches for half in branch.halves]
    ends = [half.solutions[-1] for half in halves if half.is_lost]
    events, nodes = equilibria.layout.closed.process.events, equilibria.faces.census.nodes
    if lost := [f"{end.x:.6g}" for end in ends if not has_run_out(events, [*nodes @ end.y])]:
        problems["lost"] = (
            f"A branch was lost at {name} = {', '.join(lost)}, and is missing from there on. "
            "A rate may have a step or a kink there, or the rates differ too much for the "
            "arithmetic. Look at a sweep."
        )
    if blurred := [s for s in atlas.singularities if s.blur]:
        problems["blurred"] = (
            f"Near {name} = {blurred[0].x:.4g} a seed's growth depends on its size, however small "
            f"it is. So that value is good only to about {blurred[0].error:.1g}."
        )
    if atlas.unparted:
        problems["unparted"] = (
            f"At {name} = {atlas.unparted[0]:.6g} there are several stable states, and no unstable "
            f"one was found between them. Widen the range of {name}, to take in their folds."
        )
    if atlas.is_cut_short:
        problems["many"] = (
            f"Only the first {len(atlas.branches)} branches were followed, and there are more. "
            f"Narrow the range of {name}."
        )
    if stuck := [f"{s.x:.6g}" for s in atlas.dead_ends if _should_lead_on(equilibria, atlas, s)]:
        problems["stuck"] = (
            f"No branch was found that leaves the branch point at {name} = {', '.join(stuck)}. "
            "If there is one, a start near it will find it."
        )


def _should_lead_on(equilibria: Equilibria, atlas: Atlas, singularity: Singularity) -> bool:
    """An outbreak that uses up its background has no equilibrium to lead to."""
    if singularity.kind != "onset":
        return True
    present, process = singularity.enclosure[0].face.states, equilibria.layout.closed.process
    taken = {old for old, new in process.changes if old in present and new not in present}
    is_renewed = bool(taken & process.reachable(set(range(len(process.states))) - set(present)))
    return (
        is_renewed
        and not singularity.is_abrupt
        and not any(
            other.kind == "end" for branch in atlas.branches for other in branch.singularities
        )
    )
