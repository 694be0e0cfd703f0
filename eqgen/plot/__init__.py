"""Figures. Each function draws on `ax`, or on new axes, and returns the axes.

Calls on the same axes overlay: equations are lines, each with its own dashes, and simulations are
markers. `label` names a call in the legend, and other keywords go to matplotlib.
"""

from eqgen.plot.diagrams import branches
from eqgen.plot.fits import fit
from eqgen.plot.graphs import graph
from eqgen.plot.grids import curves, heat_map
from eqgen.plot.runs import degree_distribution, phase_portrait, trajectories

__all__ = [
    "branches",
    "curves",
    "degree_distribution",
    "fit",
    "graph",
    "heat_map",
    "phase_portrait",
    "trajectories",
]
