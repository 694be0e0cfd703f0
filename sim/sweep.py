"""Simulate a model over a grid."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from eqgen.checks import Scalar, check_positive, check_whole
from eqgen.declare.case import Case
from eqgen.declare.model import Model, process_of
from eqgen.networks.start import Start
from eqgen.sim.engine.experiment import node_count, prepare
from eqgen.sim.engine.run import LIMIT, run_once
from eqgen.sim.ensemble import gather
from eqgen.sweeps.grid import Vary, checked_grid
from eqgen.sweeps.table import SIMULATION, Point

if TYPE_CHECKING:
    from xarray import Dataset

    from eqgen.sweeps.files import FilePath


def sweep(
    model: Model,
    start: Start | None = None,
    parameters: Mapping[Any, Scalar] | None = None,
    *,
    vary: Vary,
    nodes: int | None = None,
    runs: int = 50,
    seed: int = 1,
    until: float | None = None,
    out: "FilePath | None" = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> "Dataset":
    """As `eqgen.sweep`, with the mean of each share and its standard error, "C" and "C_stderr".

    Each point is what `simulate` gives there with the same options.

    Arguments:
        model, start, parameters, nodes, runs, seed, until: As in `simulate`.
        vary, out, workers, scheduler, progress: As in `eqgen.sweep`.
    """
    from eqgen.sweeps.engine import run_sweep  # loads xarray, which `simulate` need not wait for

    process_of(model)
    grid = checked_grid(model, start, parameters, vary)
    ensemble: dict[str, Any] = {
        "nodes": node_count(grid.start.network, nodes),
        "runs": check_whole("The number of runs", runs, low=1),
        "seed": check_whole("The seed", seed),
        "until": None if until is None else check_positive("until", until),
    }
    return run_sweep(
        partial(_simulate_point, **ensemble),
        grid,
        {"closure": SIMULATION, **ensemble, "shares": model.shares},
        out=out,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )


def _simulate_point(case: Case, *, nodes: int, runs: int, seed: int, until: float | None) -> Point:
    experiment = prepare(case, nodes, until)
    ensemble = gather(experiment, seed, (run_once(experiment, seed, run) for run in range(runs)))
    problems = {}
    if going := (ensemble.statuses == "limit").sum():
        problems["unsettled"] = (
            f"{going} of {runs} runs had not frozen at the limit ({LIMIT}). "
            "Set until to choose the end."
        )
    for position, share in enumerate(case.shares):
        if share > 1e-9 and position not in experiment.placing.states:
            problems["rounded"] = f"An initial share of {share:g} is none of {nodes} nodes."
    ends = {*ensemble.statuses}
    sound = "extinct" if ends == {"extinct"} else "until" if "until" in ends else "steady"
    numbers = [*ensemble.final.values(), *ensemble.stderr.values()]
    return Point(numbers, next(iter(problems), sound), " ".join(problems.values()))
