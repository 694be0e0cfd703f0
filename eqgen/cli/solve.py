"""Solve a model's equations, to steady state or to a given time."""

import argparse
from typing import Any

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.by_node import add_nodes_out, check_nodes_out, save_nodes
from eqgen.cli.setting import add_setting, model_and_start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    add_setting(parser)
    options.add_closure(parser)
    options.add_until(parser)
    parser.add_argument(
        "--peak", action="append", metavar="SHARE", help="give its peak and time too; repeatable"
    )
    parser.add_argument(
        "--nodes", type=int, help="give the spread between runs on so many nodes too"
    )
    add_nodes_out(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    model, start = model_and_start(args)
    check_nodes_out(args, start, args.closure)
    given, spread = (options.system(args, model), start, options.parameters(args)), None
    if args.nodes is not None:
        spread = eg.spread(*given, nodes=args.nodes, until=args.until)
    result = spread.result if spread else eg.solve(*given, until=args.until)
    peaks = {name: result.peak(name) for name in args.peak or ()}
    if args.nodes_out:
        save_nodes(result.nodes, args.nodes_out)
    if args.json:
        fields = ("final", "status", "time", "kmax", "node_drift", "edge_drift", "mass_at_kmax")
        more: dict[str, Any] = {"nodes": spread.nodes, "spread": {**spread.final}} if spread else {}
        more |= {"peaks": {name: vars(peak) for name, peak in peaks.items()}} if peaks else {}
        options.print_json({field: getattr(result, field) for field in fields} | more)
    else:
        print(*filter(None, (result, spread)), sep="\n")
        for name, peak in peaks.items():
            print(f"{name} peaks at {peak.value:.5g}, at t = {peak.time:.4g}")
    if args.plot:
        figure = options.new_figure()
        eg.plot.trajectories(spread or result, ax=figure.add_subplot())
        figure.savefig(args.plot)
