"""Fit a model's parameters to a table of counts, with their intervals."""

import argparse
from typing import Any

import eqgen as eg
from eqgen.cli import options
from eqgen.cli.setting import add_setting, model_and_start
from eqgen.errors import EqgenError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", metavar="DATA", help="a CSV file, with times or dates first")
    repeated: dict[str, Any] = {"action": "append", "required": True}
    parser.add_argument(
        "--observe",
        metavar="COLUMN=FROM:TO",
        help="a flow, without FROM for births or TO for deaths; or COLUMN=SHARE; a further :NAME "
        "is the fraction reported; repeatable",
        **repeated,
    )
    parser.add_argument(
        "--free", metavar="NAME=GUESS", help="what is to be fitted; repeatable", **repeated
    )
    parser.add_argument("--nodes", type=float, help="the population (default: a network file's)")
    parser.add_argument(
        "--errors", default="poisson", help="poisson (default), negative_binomial or normal"
    )
    add_setting(parser)
    options.add_closure(parser)
    options.add_plot(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    (model, start), free = model_and_start(args), options.assignments(args.free, "--free")
    options.warn_of_overridden(args, model, free)
    found = eg.fit(
        options.system(args, model),
        start,
        args.data,
        observe=_observed(args.observe, model),
        nodes=args.nodes,
        free=free,
        parameters=options.parameters(args),
        errors=args.errors,
    )
    if args.json:
        fields = ("values", "intervals", "log_likelihood", "converged", "errors", "solves")
        options.print_json({field: getattr(found, field) for field in fields})
    else:
        print(found)
    if args.plot:
        figure = options.new_figure()
        eg.plot.fit(found, ax=figure.add_subplot())
        figure.savefig(args.plot)


def _observed(texts: list[str], model: "eg.Model") -> dict[str, Any]:
    observed: dict[str, Any] = {}
    for text in texts:
        column, _, what = (part.strip() for part in text.rpartition("="))
        if not column or not what:
            raise EqgenError(f"Write --observe COLUMN=FROM:TO or COLUMN=SHARE, not {text}.")
        if column in observed:
            raise EqgenError(f"The column {column!r} is observed twice. Give it once.")
        *parts, last = [what] if what in model.shares else map(str.strip, what.split(":"))
        is_number = last not in model.shares and last[:1] in set("0123456789.")
        observed[column] = (
            *(part or None for part in parts),
            options.number(last, f"--observe {text}") if is_number else last or None,
        )
    return observed
