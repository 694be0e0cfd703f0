"""The list of figures, with their captions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from eqgen.reproduction import collapse, curves, examples, heat_maps, networks
from eqgen.reproduction.plan import MODELS
from eqgen.reproduction.study import Study
from eqgen.reproduction.style import Drawing


class Plate(NamedTuple):
    name: str
    draw: Callable[[Study], Drawing]
    caption: str


FIGURES = (
    Plate(
        "cooperation",
        curves.overview,
        "The final share of cooperators in `cd_switching` against u. Bars are one standard error.",
    ),
    *(
        Plate(
            f"heat-maps-{model.name}",
            partial(heat_maps.final_shares, model),
            f"The final shares of C nodes and C-C edges in `{model.name}`. A cell is one point.",
        )
        for model in MODELS
    ),
    Plate(
        "collapse",
        collapse.chance_of_collapse,
        "The chance that cooperation collapses in a run of `cd_switching` at w = 0.1. The line is "
        "from the width of the jump under `ame`, and the band is that width. Bars are one standard "
        "error.",
    ),
    Plate(
        "utility",
        heat_maps.utility,
        "The final total utility per node of each variant, and the second less the first.",
    ),
    Plate(
        "phase-portraits",
        examples.phase_portraits,
        "Paths of `cd_switching` from the start to the dot at their end. Runs are averaged at "
        "equal times.",
    ),
    Plate(
        "degree-distributions",
        examples.degree_distributions,
        "The final degrees of cooperators and defectors in `cd_switching`.",
    ),
    Plate(
        "networks",
        networks.networks,
        "Single runs: (a) shortly before the network splits, when 1% of its edges are C-D; "
        "(b, c) at the end. Nodes outside the largest component lie in the ring.",
    ),
    Plate(
        "initial-share",
        curves.against_initial_share,
        "The final share of cooperators in `cd_switching` against the initial share of defectors.",
    ),
    *(
        Plate(
            f"curves-{model.name}",
            partial(curves.against_parameters, model),
            f"The final share of cooperators in `{model.name}` against u (top) and w (bottom).",
        )
        for model in MODELS
    ),
)
