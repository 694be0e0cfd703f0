"""Make each computation once, keep the sweeps on disk, and collect what is in doubt."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

import eqgen as eg
from eqgen import sim
from eqgen.reproduction.plan import KMAX, METHODS, PRINTED_AME, SEED, SIMULATION, Experiment, Size

# With "edges" the equations were solved well: ame-lee2018 itself loses edges, as the report says.
SOUND = ("steady", "edges")
_EDGE_LOSS = rf"(At [^:]+: )?Under {PRINTED_AME}, \S+ of the edges"


class Study:
    """`doubts` has, by computation, each reason not to trust it."""

    def __init__(self, folder: Path, size: Size) -> None:
        self.folder, self.size = folder, size
        self.doubts: dict[str, str] = {}
        self._done: dict[str, Any] = {}
        self._ensemble: dict[str, Any] = {"nodes": size.nodes, "seed": SEED}

    def sweep(self, experiment: Experiment, method: str) -> xr.Dataset:
        model, fixed = experiment.model, experiment.parameters
        name = f"{model.name}-{experiment.name}-{method}"
        out = self.folder / "sweeps" / f"{name}.nc"

        def compute() -> xr.Dataset:
            out.parent.mkdir(exist_ok=True)
            warnings.simplefilter("ignore", eg.EqgenWarning)  # the statuses say the same
            if method == SIMULATION:
                options = {"vary": experiment.markers, "runs": experiment.runs, **self._ensemble}
                sweep = sim.sweep(model, None, fixed, out=out, **options)
            else:
                sweep = eg.sweep(
                    _system(model, method), None, fixed, vary=experiment.lines, out=out
                )
            if method != PRINTED_AME:  # any other loses edges only at kmax
                sweep["status"].values[sweep["status"].values == "edges"] = "kmax"
            if counts := _unsound_counts(sweep):
                self._doubt(name, f"Of {sweep['status'].size} points, {counts}.")
            return sweep

        return self._once(name, compute)

    def sweeps(self, experiment: Experiment) -> dict[str, xr.Dataset]:
        return {method: self.sweep(experiment, method) for method in METHODS}

    def result(self, model: eg.Model, method: str, u: float, w: float) -> Any:
        """What `solve` or `simulate` returns at one point, with its trajectory and degrees."""
        parameters = {"u": u, "w": w}

        def compute() -> Any:
            if method == SIMULATION:
                runs = self.size.runs
                return sim.simulate(model, None, parameters, runs=runs, **self._ensemble)
            return eg.solve(_system(model, method), None, parameters, throw=False)

        return self._once(_point_name(model, method, u, w), compute)

    def final(self, model: eg.Model, method: str, u: float, w: float) -> dict[str, float]:
        """The final shares at one point. They are NaN if they are in doubt."""
        final = self.result(model, method, u, w).final
        doubted = _point_name(model, method, u, w) in self.doubts
        return {share: math.nan if doubted else float(x) for share, x in final.items()}

    def collapse(self, model: eg.Model, method: str, setting: str, **fixed: float) -> float:
        """The value at which cooperation collapses. It is NaN if it is in doubt or not found."""
        name = f"{model.name}, {method}: the collapse at {settings_text(**fixed)}"
        search: dict[str, Any] = {"vary": {setting: (0, 1)}, "observe": "C"}

        def compute() -> float:
            try:
                if method == SIMULATION:
                    runs, options = self.size.search_runs, search | self._ensemble
                    return sim.transition(model, None, fixed, runs=runs, **options).critical
                system = _system(model, method)
                return eg.transition(
                    system, None, fixed, tolerance=1e-3, gradient=False, **search
                ).critical
            except eg.EqgenError as error:
                self._doubt(name, str(error))
                return math.nan

        critical = self._once(name, compute)
        return math.nan if name in self.doubts else critical

    def jump(self, model: eg.Model, closure: str, **fixed: float) -> eg.Transition | None:
        """The collapse for u from 0.4 to 0.8, with its width at the size of the simulations."""
        name = f"{model.name}, {closure}: the width of the collapse at {settings_text(**fixed)}"
        search: dict[str, Any] = {"vary": {"u": (0.4, 0.8)}, "nodes": self.size.nodes}

        def compute() -> eg.Transition | None:
            try:
                # Beside the jump, a few cooperators gather many edges.
                system = eg.derive(model, closure, kmax=2 * KMAX)
                return eg.transition(system, None, fixed, gradient=False, **search)
            except eg.EqgenError as error:
                self._doubt(name, str(error))
                return None

        return self._once(name, compute)

    def _once(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._done:
            print(f"    {name}", file=sys.stderr)
            with self.noting_doubts(name):
                self._done[name] = compute()
        return self._done[name]

    @contextmanager
    def noting_doubts(self, name: str) -> Iterator[None]:
        """Keep warnings for the report, where progress lines do not scroll them away."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", eg.EqgenWarning)
            warnings.filterwarnings("ignore", _EDGE_LOSS, eg.EqgenWarning)
            yield
        for warning in caught:
            if issubclass(warning.category, eg.EqgenWarning):
                self._doubt(name, str(warning.message))
            else:
                warnings.warn(warning.message, stacklevel=1)

    def _doubt(self, name: str, reason: str) -> None:
        self.doubts[name] = f"{self.doubts.get(name, '')} {reason}".strip()


def is_sound(sweep: xr.Dataset) -> xr.DataArray:
    return sweep["status"].isin(SOUND)


def settings_text(**settings: float) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in settings.items())


def _unsound_counts(sweep: xr.Dataset) -> str:
    counts = sweep["status"].to_series().value_counts().drop(list(SOUND), errors="ignore")
    return ", ".join(f"{count} with status {status}" for status, count in counts.items())


def _system(model: eg.Model, closure: str) -> eg.System:
    """One kmax throughout, since each new one is compiled anew."""
    return eg.derive(model, closure, kmax=KMAX, partner=False)


def _point_name(model: eg.Model, method: str, u: float, w: float) -> str:
    return f"{model.name}, {method}: {settings_text(u=u, w=w)}"
