"""The options that commands share, and the objects that they stand for."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import eqgen as eg
from eqgen.errors import EqgenError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPAN = "NAME=LOW:HIGH"
ENSEMBLE, RUNNING = ("nodes", "runs", "seed"), ("workers", "scheduler")


class Once(argparse.Action):
    """For an option with one value, where argparse would take the last in silence."""

    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        assign(vars(args).setdefault("given_once", {}), option or self.dest, value, "The command")
        setattr(args, self.dest, value)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a catalogue name, or file.py:name")


def add_closure(parser: argparse.ArgumentParser, *, or_simulation: bool = False) -> None:
    """--closure, --kmax, --regular and --partner: read them with `system`."""
    parser.add_argument(
        "--closure",
        default="ame",
        help="ame (default), mf, pa, degree-pa, ame-lee2018, covariance, link, graph-pa, clique"
        + ", simulation" * or_simulation,
    )
    parser.add_argument("--kmax", type=int, help="the largest degree (default: a sufficient one)")
    parser.add_argument(
        "--regular", action="store_true", help="pa only: the (k-1)/k factor of regular graphs"
    )
    add_partner(parser)


def add_partner(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--partner",
        action=argparse.BooleanOptionalAction,
        help="pa only: count each end of an edge among the other's neighbours",
    )


def add_ensemble(
    parser: argparse.ArgumentParser,
    runs: str = "default: 50",
    nodes: str = "default: 1000, or those of a network file",
) -> None:
    """The options in ENSEMBLE and RUNNING: read them with `given`."""
    group = parser.add_argument_group("simulation")
    group.add_argument("--nodes", type=int, help=nodes)
    group.add_argument("--runs", type=int, help=runs)
    group.add_argument("--seed", type=int, help="default: 1")
    parser.add_argument("--workers", type=int, help="threads (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user gave. The rest keep the library's defaults."""
    values = {name: getattr(args, name) for name in names}
    return {name: v for name, v in values.items() if v is not None and v is not False}


def is_simulation(
    args: argparse.Namespace, only_with: Sequence[str], only_without: Sequence[str]
) -> bool:
    """Whether --closure asks for the simulator. Options of the other method are refused."""
    simulated = args.closure == "simulation"
    for name in given(args, *(only_without if simulated else only_with)):
        raise EqgenError(
            f"--{name} {'does not go' if simulated else 'goes'} with --closure simulation."
        )
    return simulated


def add_vary(parser: argparse.ArgumentParser) -> None:
    """Read it with `span`."""
    parser.add_argument(
        "--vary", required=True, metavar=SPAN, help="a parameter, initial_STATE or mean_degree"
    )


def add_until(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--until", type=float, metavar="T", help="stop at this time")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=_figure_path, metavar="FILE", help="save a figure")


def _figure_path(text: str) -> Path:
    """Checked while parsing, so that no long run ends in a figure that cannot be saved."""
    path = Path(text)
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"):
        raise argparse.ArgumentTypeError(f"end {text!r} in .png, .pdf, .svg, .eps or .jpg")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {str(path.parent)!r} does not exist")
    return path


def new_figure(**options: Any) -> Figure:
    """A figure that needs no screen."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained", dpi=150, **options)


def print_json(report: dict[str, Any]) -> None:
    """Print strict JSON: arrays become lists, and NaN becomes null."""
    loose = json.dumps(report, default=lambda array: array.tolist())
    print(json.dumps(json.loads(loose, parse_constant=lambda _: None)))


def number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise EqgenError(f"In {option}, {text!r} is not a number.") from None


def span(text: str, option: str) -> dict[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    if not name or ends.count(":") != 1:
        raise EqgenError(f"Write {option} {SPAN}, not {option} {text}.")
    low, high = (number(end, f"{option} {text}") for end in ends.split(":"))
    return {name.strip(): (low, high)}


def assignments(texts: list[str], option: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name:
            raise EqgenError(f"Write {option} NAME=VALUE, not {option} {text}.")
        assign(values, name.strip(), number(value, f"{option} {text}"), option)
    return values


def assign(values: dict[Any, Any], name: Any, value: Any, option: str) -> None:
    if name in values and values[name] != value:
        warn(f"{option} gives {name or 'a network'} twice, and the last value counts: {value}.")
    values[name] = value


def parameters(args: argparse.Namespace) -> dict[str, float]:
    return assignments(args.set, "--set")


def warn_of_overridden(args: argparse.Namespace, model: eg.Model, *varied: Iterable[str]) -> None:
    """Of a value that is given for a setting which is varied."""
    given = {f"--set {name}": name for name in parameters(args)}
    given |= {f"--init {name}": f"initial_{name}" for name in assignments(args.init, "--init")}
    names = {name for each in varied for name in each}
    names |= {f"initial_{name}" for name in names - set(model.parameters)}
    for option in (option for option, name in given.items() if name in names):
        warn(f"{option} has no effect, since that is varied. Leave it out.")


def system(args: argparse.Namespace, model: eg.Model) -> eg.System:
    return eg.derive(
        model, args.closure, kmax=args.kmax, regular=args.regular, partner=args.partner
    )
