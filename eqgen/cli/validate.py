"""Compare closures with the simulator."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eqgen.cli import options
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.shares import share_names
from eqgen.slots import Slots

if TYPE_CHECKING:
    from eqgen.sim import Validation

_PANELS_IN_A_ROW = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    add_setting(parser)
    parser.add_argument(
        "--closure",
        action="append",
        help="repeatable (default: pa, degree-pa, ame-lee2018, ame, covariance and graph-pa)",
    )
    parser.add_argument("--kmax", type=int, help="the largest degree (default: a sufficient one)")
    options.add_partner(parser)
    parser.add_argument(
        "--no-spread", action="store_true", help="do not compare the spread between runs"
    )
    options.add_ensemble(parser)
    options.add_until(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from eqgen.sim import validate

    model, start = model_and_start(args)
    validation = validate(
        model,
        start,
        options.parameters(args),
        closures=args.closure,
        kmax=args.kmax,
        partner=args.partner,
        spread=not args.no_spread,
        **options.given(args, "until", *options.ENSEMBLE, *options.RUNNING),
    )
    if args.json:
        options.print_json(_report(validation))
    else:
        print(validation)
    if args.plot:
        plain = share_names(Slots(model.states))  # those by kind and group would be too many
        _save_plot(validation, [*plain, *model.outputs], args.plot)


def _report(validation: Validation) -> dict[str, Any]:
    ensemble = validation.ensemble
    fields = ("final", "stderr", "nodes", "runs", "seed", "statuses")
    simulation = {field: getattr(ensemble, field) for field in fields}
    simulation["trajectory_stderr"] = {n: e.max() for n, e in ensemble.trajectory_stderr.items()}
    simulation["spread"] = {n: e * math.sqrt(ensemble.runs) for n, e in ensemble.stderr.items()}
    closures = {
        closure: {
            "final": result.final,
            "status": result.status,
            "final_error": validation.final_error[closure],
            "trajectory_error": validation.trajectory_error[closure],
            "beyond_noise": validation.beyond_noise[closure],
            "spread": validation.spread.get(closure),
        }
        for closure, result in validation.results.items()
    }
    return {"simulation": simulation, "closures": closures, "skipped": validation.skipped}


def _save_plot(validation: Validation, names: list[str], path: Path) -> None:
    """A panel for each share, with one legend for all."""
    columns = min(len(names), _PANELS_IN_A_ROW)
    rows = math.ceil(len(names) / columns)
    figure = options.new_figure(figsize=(3.8 * columns, 2.9 * rows + 0.4))
    for number, name in enumerate(names, 1):
        legend = validation.plot(name, ax=figure.add_subplot(rows, columns, number)).get_legend()
        if legend and number == 1:
            labels = [text.get_text() for text in legend.get_texts()]
            handles = filter(None, legend.legend_handles)
            figure.legend(list(handles), labels, loc="outside upper center", ncols=7, frameon=False)
        if legend:
            legend.remove()
    figure.savefig(path)
