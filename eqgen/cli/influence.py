"""Find how much each node of a graph changes a final share, if it starts in another state."""

import argparse

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.by_node import add_nodes_out, check_nodes_out, save_nodes
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.errors import EqgenError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    add_setting(parser)
    parser.add_argument("--observe", required=True, metavar="SHARE", help="a share or an output")
    parser.add_argument("--moved-to", required=True, metavar="STATE", help="a node's new state")
    parser.add_argument(
        "--top", type=int, default=10, metavar="N", help="list the N largest changes (default: 10)"
    )
    options.add_until(parser)
    add_nodes_out(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    if args.top < 0:
        raise EqgenError(f"--top must be 0 or more, not {args.top}.")
    model, start = model_and_start(args)
    check_nodes_out(args, start)
    found = eg.influence(
        eg.derive(model, "graph-pa"),
        start,
        options.parameters(args),
        observe=args.observe,
        moved_to=args.moved_to,
        until=args.until,
    )
    if args.nodes_out:
        save_nodes(found.to_frame(), args.nodes_out)
    if args.json:
        options.print_json({"influence": {str(node): x for node, x in found.items()}})
    else:
        print(f"The change in the final {found.name}, if one node starts in {args.moved_to}:")
        largest = found.sort_values(key=abs, ascending=False, kind="stable").head(args.top)
        width = max(map(len, map(str, largest.index)), default=0)
        for node, change in largest.items():
            print(f"  {node!s:{width}}  {change:+.3e}")
    if args.plot:
        figure = options.new_figure()
        eg.plot.graph(start, found.rename(f"change in {found.name}"), ax=figure.add_subplot())
        figure.savefig(args.plot)
