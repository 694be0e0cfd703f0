"""Follow the steady states through a range, and find folds, Hopf points and branch points."""

import argparse
import dataclasses

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.shares import share_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_vary(parser)
    parser.add_argument("--observe", metavar="SHARE", help="to plot (default: the first state)")
    add_setting(parser)
    options.add_closure(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    (model, start), vary = model_and_start(args), options.span(args.vary, "--vary")
    options.warn_of_overridden(args, model, vary)
    system = options.system(args, model)
    share = share_name(args.observe or model.states[0], system.share_names)
    diagram = eg.branches(system, start, options.parameters(args), vary=vary)
    if args.json:
        points = [dataclasses.asdict(point) for point in diagram.points]
        options.print_json(
            vars(diagram) | {"points": points, "curves": diagram.curves.to_dict("list")}
        )
    else:
        print(diagram)
    if args.plot:
        figure = options.new_figure()
        eg.plot.branches(diagram, share, ax=figure.add_subplot())
        figure.savefig(args.plot)
