"""Find the critical value of a parameter, and how it moves with the others."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.errors import EqgenError

_EQUATIONS_ONLY = ("across", "kind", "tolerance", "kmax", "regular", "partner", "plot")
_SIMULATION_ONLY = ("until", "runs", "seed", *options.RUNNING)
_CURVE_POINTS = 41


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_vary(parser)
    parser.add_argument(
        "--across", metavar=options.SPAN, help="trace the boundary across this setting"
    )
    parser.add_argument("--observe", metavar="SHARE", help="default: the first state")
    parser.add_argument(
        "--kind",
        choices=["onset", "fold", "hopf"],
        help="look for just this, whatever the start does",
    )
    parser.add_argument("--tolerance", type=float, help="default: 1e-4, or 1e-3 with --across")
    add_setting(parser)
    options.add_closure(parser, or_simulation=True)
    options.add_plot(parser)
    options.add_json(parser)
    nodes = "for the width of a jump; in simulation by default 1000, or those of a network file"
    options.add_ensemble(parser, runs="in all (default: 100)", nodes=nodes)
    options.add_until(parser)


def run(args: argparse.Namespace) -> None:
    model, start = model_and_start(args)
    simulated = options.is_simulation(args, _SIMULATION_ONLY, _EQUATIONS_ONLY)
    parameters = options.parameters(args)
    search = options.given(args, "kind", "tolerance", "nodes", *_SIMULATION_ONLY)
    search |= {
        "vary": options.span(args.vary, "--vary"),
        "observe": args.observe or model.states[0],
    }
    across = options.span(args.across, "--across") if args.across else {}
    if across and args.nodes is not None:
        raise EqgenError("--nodes gives the width of one jump, so it does not go with --across.")
    options.warn_of_overridden(args, model, search["vary"], across)

    found: Any
    if simulated:
        from eqgen.sim import transition

        found = transition(model, start, parameters, **search)
    elif across:
        found = eg.boundary(options.system(args, model), start, parameters, across=across, **search)
    else:
        found = eg.transition(options.system(args, model), start, parameters, **search)
    if args.json:
        options.print_json(dataclasses.asdict(found))
    else:
        print(found)
    if args.plot:
        _plot(found, options.system(args, model), start, parameters, search).savefig(args.plot)


def _plot(found: Any, system: eg.System, start: eg.Start, parameters: Any, search: Any) -> Any:
    """A boundary; or the observed share over the range, with the critical value marked."""
    import numpy as np

    from eqgen.plot.layers import legend, setting_label

    figure = options.new_figure()
    ax = figure.add_subplot()
    if isinstance(found, eg.Boundary):
        ax.plot(found.critical, found.along, marker=".", color="black")
        ax.set(xlabel=setting_label(found.vary), ylabel=setting_label(found.across))
        return figure
    ((low, high),) = search["vary"].values()
    vary = {found.vary: np.linspace(low, high, _CURVE_POINTS)}
    eg.plot.curves(eg.sweep(system, start, parameters, vary=vary), search["observe"], ax=ax)
    ax.axvline(found.critical, color="grey", linestyle=":")
    if found.width is not None:
        band = (found.critical + side * found.width for side in (-1, 1))
        label = f"width on {found.nodes:,} nodes"
        ax.axvspan(*band, color="grey", alpha=0.25, linewidth=0, label=label)
        legend(ax)
    return figure
