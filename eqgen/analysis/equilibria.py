"""The equilibria along a line of settings, on the grid that its probe has come to."""

import functools
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from eqgen.analysis.probe import Line, Sample
from eqgen.declare.background import Background
from eqgen.declare.model import checked_start
from eqgen.declare.settings import INITIAL, setting_bounds
from eqgen.integrator.differentiable import carried_over
from eqgen.networks.start import is_formula
from eqgen.progress import counter
from eqgen.shares import Shares
from eqgen.solving.continuing import sources
from eqgen.steady.bordered import NEGLIGIBLE, Path
from eqgen.steady.continuation import HalfBranch
from eqgen.steady.equilibrium import Equilibrium, equilibrium_after, equilibrium_near
from eqgen.steady.faces import faces_of
from eqgen.steady.field import field_of, is_within_reach, is_worth_trying
from eqgen.steady.linear import Singular
from eqgen.steady.moments import field_state
from eqgen.steady.singularities import Singularity
from eqgen.steady.solution import Solution, Span
from eqgen.systems.layout import Layout
from eqgen.systems.system import layout_of

# Up to so many bytes, even a Jacobian with covariances costs a search less than slow solves do.
_QUICK = 100e6
_RESOLUTION = 0.15  # a search needs fewer steps along a branch than a diagram does


def layout_on(line: Line) -> Layout:
    """The probe's grid, which is at least large enough for the line's middle."""
    task = line.probe.task(line.at(line.ordinary[0]))
    return layout_of(line.probe.sizing.on_grid(task).system)


def has_jacobian(line: Line) -> bool:
    layout = layout_on(line)
    return is_worth_trying(layout) or is_within_reach(layout) and field_of(layout).memory <= _QUICK


class Equilibria:
    """With `of_start`, a seed holds only the states that the start has or gives rise to."""

    def __init__(self, line: Line, tolerance: float = np.inf, of_start: bool = False) -> None:
        self.of_start = of_start
        self.line, axis, self.layout = line, line.axis, layout_on(line)
        xs = line.ordinary
        inputs = [self._inputs(line.at(x)) for x in xs]
        direction = (inputs[1] - inputs[0]) / (xs[1] - xs[0])
        self.path = Path.straight(inputs[0] - xs[0] * direction, direction)
        if line.probe.start_reads(axis.name):
            self.path = self._curved()

        limits = {0.0, *setting_bounds(line.probe.system.model, axis.name)}
        walls = [float(x) for x in limits if x is not None and not axis.low < x < axis.high]
        self.span = Span(axis.low, axis.high, tuple(walls), tolerance)
        case = line.probe.task(line.at(xs[0])).case
        self.faces = faces_of(self.layout, case, inputs, line.backgrounds.absorbing)
        if of_start:
            self.faces.seed_only_from_start()

    def _curved(self) -> Path:
        """Initial shares may be any function of the setting. Outside its range they go straight."""
        line = self.line

        @functools.lru_cache(maxsize=8)
        def direction(x: float) -> np.ndarray:
            return np.array(line.probe.direction(line.at(line.axis.clip(x)), line.axis.name))

        def at(x: float) -> np.ndarray:
            inputs, beyond = self._inputs(line.at(line.axis.clip(x))), x - line.axis.clip(x)
            return inputs + beyond * direction(x) if beyond else inputs

        return Path(at, direction)

    def after(self, sample: Sample) -> Solution | None:
        """The equilibrium where a solve has ended, or inside its cycle."""
        y = self._final_state(sample)
        with suppress(Singular):
            return self._solution(
                equilibrium_after(self.faces, self.path, sample.x, y, sample.result.time)
            )
        return None

    def of_background(self, background: Background, x: float) -> Solution | None:
        """Its equilibrium. If its nodes change state, a solve finds the way there."""
        if background.rests:
            y = self.faces.start(self.path.at(x), background=background)[0]
        else:
            y = self._final_state(self.line.sample(x, restart=background.case))
        with suppress(Singular):
            if face := self.faces.of_background(background, y):
                guess = face.bordered.guess(y, x)
                return self._solution(equilibrium_near(face, self.path, guess, far=True))
        return None

    def _final_state(self, sample: Sample) -> np.ndarray:
        layout = layout_of(sample.result.system)
        return self.carried(field_state(layout, sample.result.state), layout)

    def follow(
        self, first: Solution, target: float, whole: bool = True
    ) -> tuple[HalfBranch, list[Singularity]]:
        """To a setting, with the singularities on the way. Unless `whole`, only to the first."""
        way, probe = np.sign(target - first.x), self.line.probe
        half = HalfBranch([first if first.heading == way else first.reversed()], _RESOLUTION)
        with counter(f"{probe.closed.title}: branch", probe.progress) as steps:
            for found in half.follow():
                steps.update()
                if found and not whole or (half.solutions[-1].x - target) * way > 0:
                    break
        inside = [s for s in half.singularities if self.span.low < s.x < self.span.high]
        slack = NEGLIGIBLE * abs(target - first.x)
        return half, [s for s in inside if (s.x - target) * way <= s.error + slack]

    def _solution(self, equilibrium: Equilibrium | None) -> Solution | None:
        """None also where the spectrum cannot be had."""
        return Solution.at(equilibrium, self.span) if equilibrium and equilibrium.spectrum else None

    def carried(self, y: np.ndarray, layout: Layout) -> np.ndarray:
        return carried_over(np.asarray(y), sources(layout, self.layout))

    def shares(self, y: np.ndarray, x: float) -> Shares[float]:
        """As a result has them, with the outputs."""
        readings, inputs, closed = self.faces.census.readings, self.path.at(x), self.layout.closed
        edge_unit = closed.edges_in(readings @ self.faces.start(inputs)[0]) or 1
        parameters = dict(zip(closed.process.parameters, inputs, strict=False))
        shares = closed.as_reported(np.maximum(readings @ y, 0), parameters, edge_unit, inputs[-1])
        return Shares((name, float(value)) for name, value in shares.items())

    def gradient(self, singularity: Singularity, names: Iterable[str]) -> dict[str, float]:
        """Of a singularity's setting, in other settings."""
        probe, at, names = self.line.probe, self.line.at(singularity.x), list(names)
        directions = [np.array(probe.direction(at, name)) for name in names]
        try:
            slopes = singularity.gradient(directions) if names else np.zeros(0)
        except Singular:
            slopes = np.full(len(names), np.nan)
        return dict(zip(names, (slopes + 0).tolist(), strict=True))

    def shares_that_matter(self, singularity: Singularity) -> list[str]:
        """The initial shares that the start names, and that fix a sum which is conserved there."""
        probe, at = self.line.probe, self.line.at(singularity.x)
        start, bordered = probe.task(at).case.start, singularity.enclosure[0].bordered
        declared = checked_start(probe.system.model, probe.start).shares
        numbers = {s: x for s, x in declared.items() if not (is_formula(x) or isinstance(x, dict))}
        named = [state for state, share in numbers.items() if 0 < share < 1]
        found = []
        for name in (INITIAL + state for state in named if start.states is None):
            if name != self.line.axis.name and name not in probe.system.model.parameters:
                direction = np.array(probe.direction(at, name))
                changes = bordered.held(self.path.at(singularity.x), direction)[1]
                found += [name] * bool(abs(changes).max() > NEGLIGIBLE)
        return found

    def mass_at_kmax(self, y: np.ndarray) -> float:
        census = self.faces.census
        ends = self.layout.closed.process.links_by_degree and self.layout.degrees
        return float(census.nodes.sum(0) @ (y * census.at_kmax)) * (ends[-1] if ends else 1)

    def grow_for(self, y: np.ndarray, x: float) -> bool:
        """Whether the probe has a larger grid now, as large as this state's tail will need."""
        probe, census, mass = self.line.probe, self.faces.census, self.mass_at_kmax(y)
        if not mass > 0:
            return False
        by_degree, kmax = np.bincount(census.index.sum(0), y), self.layout.degrees[-1]
        fall = min(by_degree[-2] / by_degree[-3], 1) if kmax > 1 and by_degree[-3] > 0 else 1
        while probe.grow(self.line.at(x), mass * abs(fall) ** (probe.sizing.kmax - kmax)):
            pass
        return probe.sizing.kmax > kmax

    def note_doubts(self, singularity: Singularity) -> None:
        """Keep for the end any warning about this point."""
        probe, mass, x = self.line.probe, self.mass_at_kmax(singularity.y), singularity.x
        if singularity.is_abrupt:
            probe.problems["abrupt"] = (
                f"Near {self.line.axis.name} = {x:.4g} a seed's growth jumps, since it can "
                "take several shapes. Where it does depends on the seed, so that value is rough. "
                "Use transition from a start with a small seed."
            )
        if mass > probe.closed.traits.allowed_at_kmax:
            probe.problems["kmax"] = probe.problems.get("kmax") or (
                f"At {self.line.axis.name} = {x:.6g}: kmax = {self.layout.degrees[-1]} is "
                f"too small: it holds back a share of {mass:.2g}. Raise kmax."
            )

    def off_walls(self, x: float, towards: float) -> float:
        return x + 1e-6 * (towards - x) * (x in self.span.walls)

    def _inputs(self, settings: Mapping[str, float]) -> np.ndarray:
        return np.array(self.line.probe.task(settings).inputs, float)
