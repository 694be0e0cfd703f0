"""Figures of single solutions and ensembles, at the paper's four example points."""

import pandas as pd

import eqgen as eg
from eqgen.models import cd_switching
from eqgen.reproduction import style
from eqgen.reproduction.plan import AMES, EXAMPLES, METHODS, SIMULATION
from eqgen.reproduction.study import Study


def phase_portraits(study: Study) -> style.Drawing:
    figure, tables = style.page(4.1), []
    axes = figure.subplots(2, len(EXAMPLES), sharey=True)
    for column, (u, w) in zip(axes.T, EXAMPLES, strict=True):
        for method in METHODS:
            result = study.result(cd_switching, method, u, w)
            for ax, share in zip(column, ("C", "C-C"), strict=True):
                eg.plot.phase_portrait(result, share, "C-D", ax=ax, **style.LOOKS[method])
                ax.set(title=style.point_title(u=u, w=w), xlim=(-0.05, 1.05))
                ax.set_xticks(**style.UNIT_TICKS)
            where = {"method": method, "u": u, "w": w}
            tables.append(pd.DataFrame({**where, "time": result.times, **result.trajectory}))
    style.finish_panels(axes.flat)
    style.gather_legends(figure, axes.flat)
    return style.Drawing(figure, pd.concat(tables))


def degree_distributions(study: Study) -> style.Drawing:
    figure, tables = style.page(4.4), []
    axes = figure.subplots(2, 2, sharex=True)
    for ax, (u, w) in zip(axes.flat, EXAMPLES, strict=True):
        for method in (SIMULATION, *AMES):  # pa has no degrees
            result = study.result(cd_switching, method, u, w)
            eg.plot.degree_distribution(result, ax=ax, **style.STROKES[method])
            table = pd.DataFrame(dict(result.degree_distribution)).rename_axis("degree")
            tables.append(table.reset_index().assign(method=method, u=u, w=w))
        ax.set(title=style.point_title(u=u, w=w), ylabel="share of all nodes")
    style.finish_panels(axes.flat)
    style.gather_legends(figure, axes.flat)
    return style.Drawing(figure, pd.concat(tables)[["method", "u", "w", "degree", "C", "D"]])
