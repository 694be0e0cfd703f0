"""Solve or simulate a model over a grid of parameters and initial shares."""

from __future__ import annotations

import argparse
from collections import Counter
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import eqgen as eg
from eqgen.checks import check_number, check_whole
from eqgen.cli import options
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.errors import EqgenError
from eqgen.shares import share_name

if TYPE_CHECKING:
    from xarray import Dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=LOW:HIGH:COUNT",
        help="a parameter, initial_STATE or mean_degree; also NAME=A,B,C; repeatable",
    )
    parser.add_argument("--out", metavar="FILE", help="save to a .nc or .csv file, or resume it")
    add_setting(parser)
    options.add_closure(parser, or_simulation=True)
    options.add_until(parser)
    parser.add_argument(
        "--peak", action="append", metavar="SHARE", help="keep its peak and time too; repeatable"
    )
    options.add_plot(parser)
    parser.add_argument("--observe", metavar="SHARE", help="what to plot (default: first state)")
    options.add_json(parser)
    options.add_ensemble(parser, runs="at each point (default: 50)")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal"
    )


def run(args: argparse.Namespace) -> None:
    (model, start), vary = model_and_start(args), _axes(args.vary)
    options.warn_of_overridden(args, model, vary)
    subject: Any
    if options.is_simulation(args, options.ENSEMBLE, ("kmax", "regular", "partner", "peak")):
        from eqgen.sim import sweep as simulate_grid

        sweep: Any = simulate_grid
        subject, shares = model, model.shares
    else:
        sweep, subject = partial(eg.sweep, peaks=args.peak or ()), options.system(args, model)
        peaks = [share_name(name, subject.share_names) for name in args.peak or ()]
        shares = (*subject.share_names, *(f"{s}_{x}" for s in peaks for x in ("peak", "peak_time")))
    observed = share_name(args.observe or shares[0], shares)
    varying = sum(len(values) > 1 for values in vary.values())
    if args.plot and varying > 2:
        raise EqgenError(f"--plot can show one or two settings, and {varying} vary. Leave it out.")

    passed = {n: getattr(args, n) for n in ("until", "out", "workers", "scheduler", "progress")}
    parameters = options.parameters(args)
    dataset = sweep(
        subject, start, parameters, vary=vary, **passed, **options.given(args, *options.ENSEMBLE)
    )
    _report(dataset, args)
    if args.plot:
        figure = options.new_figure()
        draw = eg.plot.heat_map if varying == 2 else eg.plot.curves
        draw(dataset, observed, ax=figure.add_subplot())
        figure.savefig(args.plot)


def _axes(texts: list[str]) -> dict[str, list[float]]:
    axes = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.rpartition("="))
        if not name or values.count(":") not in (0, 2):
            raise EqgenError(f"Write --vary NAME=LOW:HIGH:COUNT or NAME=A,B,C, not --vary {text}.")
        if name in axes:
            raise EqgenError(f"{name!r} is varied twice. Give its values once.")
        parts = values.split(":" if ":" in values else ",")
        numbers = [options.number(part, f"--vary {text}") for part in parts]
        axes[name] = _evenly(numbers, f"--vary {text}") if ":" in values else numbers
    return axes


def _evenly(numbers: list[float], option: str) -> list[float]:
    """In exact fractions, so that 0:1:11 holds 0.3 and not 0.30000000000000004."""
    low, high = (Fraction(str(check_number(f"An end of {option}", end))) for end in numbers[:2])
    count = check_whole(f"The count in {option}", numbers[2], low=1 if low == high else 2)
    return [float(low + (high - low) * step / max(count - 1, 1)) for step in range(count)]


def _report(dataset: Dataset, args: argparse.Namespace) -> None:
    def having(role: str) -> dict[str, Any]:
        found = dataset.filter_by_attrs(role=role).data_vars.values()
        return {variable.attrs["long_name"]: variable.values for variable in found}

    if args.json:
        vary = {axis.attrs["long_name"]: axis.values for axis in dataset.coords.values()}
        more = {role: found for role in ("stderr", "peak", "peak_time") if (found := having(role))}
        texts = having("status") | having("message")
        options.print_json({"vary": vary, "final": having("share"), **more, **texts})
    elif args.out:
        tally = Counter(having("status")["status"].ravel())
        statuses = ", ".join(f"{count} {status}" for status, count in tally.most_common())
        print(f"Saved {args.out}: {statuses}.")
    else:
        shown = dataset.filter_by_attrs(role=lambda role: role != "message")
        frame = shown.to_dataframe(list(dataset.coords)).reset_index()
        print(frame.to_string(index=False, float_format="{:.6g}".format))
