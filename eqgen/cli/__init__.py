"""The command line. A command imports what it needs when it runs, so that --help is instant."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from eqgen import __version__
from eqgen.cli import (
    branches,
    equations,
    fit,
    influence,
    interrupts,
    models,
    options,
    reproduce,
    simulate,
    solve,
    sweep,
    transition,
    validate,
)
from eqgen.errors import EqgenError, EqgenWarning

# Each has add_arguments(parser) and run(args), and its docstring is its help.
COMMANDS = (
    models,
    equations,
    solve,
    simulate,
    validate,
    sweep,
    transition,
    branches,
    fit,
    influence,
    reproduce,
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eqgen", description="Derive, solve and check the equations of processes on networks."
    )
    parser.add_argument("--version", action="version", version=f"eqgen {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2]
        subparser = commands.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        subparser.register("action", None, options.Once)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` this is the whole program, which Ctrl-C ends whatever it is doing."""
    if argv is None:
        interrupts.watch()
        # Most objects are JAX's and sympy's own, and last to the end.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        return _run(argv)
    except KeyboardInterrupt:
        if not interrupts.interrupted.is_set():
            print("interrupted", file=sys.stderr)
        return interrupts.EXIT_CODE
    finally:
        if interrupts.interrupted.is_set():  # a library may have made another error of it
            interrupts.leave()


def _run(argv: Sequence[str] | None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EqgenWarning)
            warnings.showwarning = _show_warning
            args = build_parser().parse_args(argv)
            args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep Python's flush at exit quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (EqgenError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
