"""Figures of the final share of cooperators against one setting."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import eqgen as eg
from eqgen.models import cd_switching
from eqgen.reproduction import style
from eqgen.reproduction.plan import CLOSURES, SIMULATION, against, initial_share
from eqgen.reproduction.study import Study

_LABELS = {
    "u": "cost-benefit ratio $u$",
    "w": "update probability $w$",
    "initial_D": r"initial share of D, $\rho$",
}
_OTHER = {"u": "w", "w": "u"}


def overview(study: Study) -> style.Drawing:
    """The paper's main result, where strategies change at all."""
    every_w = study.sweeps(against("u", cd_switching, study.size))
    sweeps = {method: sweep.drop_sel(w=0) for method, sweep in every_w.items()}
    figure = style.page(2.2)
    axes = figure.subplots(1, sweeps[SIMULATION].sizes["w"], sharey=True)
    table = _draw_row(axes, sweeps, "u")
    style.finish_panels(axes)
    style.gather_legends(figure, axes)
    return style.Drawing(figure, table)


def against_parameters(model: eg.Model, study: Study) -> style.Drawing:
    figure, tables = style.page(4.1), []
    axes = figure.subplots(2, 4, sharey=True)
    for row, setting in zip(axes, "uw", strict=True):
        sweeps = study.sweeps(against(setting, model, study.size))
        tables.append(_draw_row(row, sweeps, setting))
    style.finish_panels(axes.flat)
    style.gather_legends(figure, axes.flat)
    return style.Drawing(figure, pd.concat(tables))


def against_initial_share(study: Study) -> style.Drawing:
    """A panel for each closure, since colour is taken by the many curves."""
    figure, tables, panels = style.page(4.6), [], []
    parts: Any = figure.subfigures(2)
    for part, setting in zip(parts, "uw", strict=True):
        experiment = initial_share(setting, study.size)
        sweeps = study.sweeps(experiment)
        for ax, closure in zip(part.subplots(1, len(CLOSURES), sharey=True), CLOSURES, strict=True):
            line = {"label": "equations", "linewidth": 1}
            _draw(ax, sweeps[closure], "initial_D", line)
            _draw(ax, sweeps[SIMULATION], "initial_D", style.STROKES[SIMULATION])
            ax.set_title(f"{closure}, {style.point_title(**experiment.parameters)}")
            panels.append(ax)
        style.gather_legends(part, part.axes, beside=True)
        table = pd.concat(style.rows(s, method=m, family=setting) for m, s in sweeps.items())
        tables.append(table.assign(**experiment.parameters))
    style.finish_panels(panels)
    return style.Drawing(figure, pd.concat(tables))


def _draw_row(row: Any, sweeps: dict[str, xr.Dataset], x: str) -> pd.DataFrame:
    """A panel for each value of the other parameter."""
    held = _OTHER[x]
    for ax, value in zip(row, sweeps[SIMULATION][held].values, strict=True):
        for method, sweep in sweeps.items():
            _draw(ax, sweep.sel({held: value}), x, style.LOOKS[method])
        ax.set_title(style.point_title(**{held: value}))
    return pd.concat(style.rows(s, method=method, against=x) for method, s in sweeps.items())


def _draw(ax: Axes, sweep: xr.Dataset, x: str, look: dict[str, Any]) -> None:
    eg.plot.curves(sweep, "C", x=x, ax=ax, **look)
    ax.set(xlabel=_LABELS[x], ylabel="final cooperation", ylim=(-0.04, 1.04))
    ax.set_xticks(**style.UNIT_TICKS)
