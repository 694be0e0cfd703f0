"""Run a model's exact stochastic process many times."""

import argparse

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.by_node import add_nodes_out, check_nodes_out, save_nodes
from eqgen.cli.setting import add_setting, model_and_start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    add_setting(parser)
    options.add_ensemble(parser)
    options.add_until(parser)
    add_nodes_out(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from eqgen.declare.model import process_of
    from eqgen.sim import simulate

    model, start = model_and_start(args)
    check_nodes_out(args, start)
    if args.nodes_out:
        process_of(model).check_no_turnover("--nodes-out", "Leave it out.", nor_by_degree=False)
    parameters = options.parameters(args)
    ensemble = simulate(
        model,
        start,
        parameters,
        **options.given(args, "until", *options.ENSEMBLE, *options.RUNNING),
    )
    if args.nodes_out:
        save_nodes(ensemble.by_node, args.nodes_out)
    if args.json:
        fields = "final stderr nodes runs seed outcomes statuses end_times events"
        options.print_json({field: getattr(ensemble, field) for field in fields.split()})
    else:
        print(ensemble)
    if args.plot:
        figure = options.new_figure()
        eg.plot.trajectories(ensemble, ax=figure.add_subplot())
        figure.savefig(args.plot)
