"""Solve a model's equations, to steady state or to a given time."""

import argparse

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
    add_nodes_out(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    model, start = model_and_start(args)
    check_nodes_out(args, start, args.closure)
    system = options.system(args, model)
    result = eg.solve(system, start, options.parameters(args), until=args.until)
    peaks = {name: result.peak(name) for name in args.peak or ()}
    if args.nodes_out:
        save_nodes(result.nodes, args.nodes_out)
    if args.json:
        fields = ("final", "status", "time", "kmax", "node_drift", "edge_drift", "mass_at_kmax")
        more = {"peaks": {name: vars(peak) for name, peak in peaks.items()}} if peaks else {}
        options.print_json({field: getattr(result, field) for field in fields} | more)
    else:
        print(result)
        for name, peak in peaks.items():
            print(f"{name} peaks at {peak.value:.5g}, at t = {peak.time:.4g}")
    if args.plot:
        figure = options.new_figure()
        eg.plot.trajectories(result, ax=figure.add_subplot())
        figure.savefig(args.plot)
