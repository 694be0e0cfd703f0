"""The options that give a model its parameters and its start."""

from __future__ import annotations

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import eqgen as eg
from eqgen.cli.loading import load_model
from eqgen.cli.options import assign, assignments, number
from eqgen.errors import EqgenError, warn

_USUAL_NETWORK = "poisson:10"
_OF_A_FILE = ("columns", "edge_kind", "weight", "directed", "cliques")


def add_setting(parser: argparse.ArgumentParser) -> None:
    """Read them with `options.parameters` and `model_and_start`."""
    repeated: dict[str, Any] = {"action": "append", "default": []}
    field: dict[str, Any] = {"nargs": "?", "const": True, "metavar": "COLUMN"}
    add = parser.add_argument
    add("--set", metavar="NAME=VALUE", help="a parameter; repeatable", **repeated)
    add(
        "--init",
        metavar="STATE=SHARE",
        help="an initial share, or with STATE[GROUP] that within a group; repeatable",
        **repeated,
    )
    add(
        "--network",
        help="poisson:MEAN, regular:DEGREE, powerlaw:EXPONENT:KMIN:KMAX, mixing:FILE, "
        "cliques:SIZE=SHARE,...[:PER_NODE] or a file; or KIND= one of these, for each kind of edge",
        **repeated,
    )
    add(
        "--columns",
        metavar="A,B",
        help="the two columns of a network file that hold the ends: positions from 0, or names",
    )
    add("--edge-kind", help="the column or attribute with a network file's kinds of edge", **field)
    add("--weight", help="the same for weights; without COLUMN, the file's own", **field)
    add("--directed", action="store_true", help="keep the directions of a network file's edges")
    add("--cliques", action="store_true", help="read a network file as a list of cliques")
    add("--weights", metavar="WEIGHT=SHARE,...", help="those of a random network's edges")
    add(
        "--groups",
        metavar="ATTRIBUTE",
        help="the node attribute with a network file's groups, or a table as FILE or FILE:COLUMN",
    )
    add("--sizes", metavar="GROUP=SIZE,...", help="a random network's groups, or a table of them")
    add("--states", metavar="ATTRIBUTE", help="the node attribute with a network file's states")
    add("--node", metavar="NODE=STATE", help="one node of a network file; repeatable", **repeated)
    add("--rest", metavar="STATE", help="the state of all other nodes")


def model_and_start(args: argparse.Namespace) -> tuple[eg.Model, eg.Start]:
    """The usual start, with what the options replace.

    A model that declares no kinds of edge, or no groups, takes those of the network.
    """
    from eqgen.declare.model import process_of
    from eqgen.networks.start import names_in

    model = load_model(args.model)
    usual, base = model.start, _network_and_groups(args, model)
    if args.weights and not process_of(model).reads_weights:
        warn(f"--weights has no effect, since no rate of {model.name} reads a weight.")
    kinds, groups = names_in(base)
    if kinds and not model.edges:
        model = replace(model, edges=kinds, start=None)
    if groups and not model.groups:
        model = replace(model, groups=groups, start=None)
    return model, _with_states(args, model, base, usual)


def _network_and_groups(args: argparse.Namespace, model: eg.Model) -> eg.Start:
    """With the states, if they are given node by node."""
    networks: dict[str | None, Any] = {}
    for text in args.network:
        kind, sign, rest = text.partition("=")
        is_of_a_kind = sign and not Path(text).exists() and not kind.lower().startswith("cliques:")
        assign(
            networks,
            kind.strip() if is_of_a_kind else None,
            rest if is_of_a_kind else text,
            "--network",
        )
    if None in networks and len(networks) > 1:
        raise EqgenError(
            "Give every --network a kind, as in --network home=regular:3, or only one."
        )
    are_files = any(Path(text).exists() for text in networks.values())
    for option in (*_OF_A_FILE, "groups", "node", "states"):
        if getattr(args, option) and not are_files:
            raise EqgenError(f"--{option.replace('_', '-')} goes with --network FILE.")
    for option in ("weights", "sizes"):
        if getattr(args, option) and (are_files or not networks):
            raise EqgenError(f"--{option} goes with a random --network, such as poisson:10.")
    if args.node and args.states:
        raise EqgenError("Give the nodes' states by --node or by --states, not both.")
    if model.start and not networks:
        return model.start
    built = {k: _network(args, text) for k, text in (networks or {None: _USUAL_NETWORK}).items()}
    states = _named_nodes(args.node, built) if args.node else args.states
    shares = _shares(args, model) or None if states else None
    groups = _sizes(args) or _table_or_attribute(args.groups)
    rest = args.rest if states else None
    return eg.Start(built.get(None, built), shares, states=states, rest=rest, groups=groups)


def _with_states(
    args: argparse.Namespace, model: eg.Model, base: eg.Start, usual: eg.Start | None
) -> eg.Start:
    from eqgen.declare.model import checked_start
    from eqgen.networks.placing import with_shares
    from eqgen.networks.start import redrawn

    shares = _shares(args, model)
    if args.node or args.states or (base is usual and not shares and not args.rest):
        return base
    if usual is None and not shares and not args.rest and len(model.states) > 1:
        raise EqgenError(
            f"{model.name} has no usual start. Give initial shares, "
            f"such as --init {model.states[-1]}=0.1."
        )
    is_by_group = any(isinstance(share, dict) for share in shares.values())
    is_whole = not is_by_group and abs(sum(shares.values()) - 1) < 1e-9
    if args.rest or usual is None or is_whole or len(shares) >= len(model.states) - 1:
        return redrawn(base, shares, args.rest)
    if is_by_group:  # the state that is commonest as a rule makes up for them
        rest = usual.rest or next((s for s in model.states if s not in usual.shares), None)
        rest = rest or max(usual.shares, key=lambda state: usual.shares[state])
        return redrawn(base, {s: x for s, x in usual.shares.items() if s != rest} | shares, rest)
    start = redrawn(base, usual.shares, usual.rest)
    return with_shares(checked_start(model, start), model.states, shares) if shares else start


def _shares(args: argparse.Namespace, model: eg.Model) -> dict[str, Any]:
    shares: dict[str, Any] = {}
    for name, share in assignments(args.init, "--init").items():
        found = None if name in model.states else re.fullmatch(r"(.+?)\[(.+)\]", name)
        state = found[1] if found else name
        if state in shares and not (found and isinstance(shares[state], dict)):
            raise EqgenError(f"--init gives {state} both overall and by group. Choose one.")
        shares[state] = shares.get(state, {}) | {found[2]: share} if found else share
    return shares


def _named_nodes(texts: list[str], networks: dict[str | None, Any]) -> dict[Any, str]:
    by_name = {str(node): node for network in networks.values() for node in network}
    states: dict[Any, str] = {}
    for text in texts:
        name, _, state = (part.strip() for part in text.rpartition("="))
        if not name:
            raise EqgenError(f"Write --node NODE=STATE with --network FILE, not --node {text}.")
        assign(states, by_name.get(name, name), state, "--node")
    return states


def _column(text: str | bool | None) -> Any:
    is_position = isinstance(text, str) and text.strip().removeprefix("-").isdecimal()
    return int(text) if is_position and text else text


def _columns(text: str) -> list[int | str]:
    cells = [cell.strip() for cell in text.split(",")]
    if len(cells) != 2 or not all(cells):
        raise EqgenError(f"Write --columns 1,2 or --columns NAME,NAME, not --columns {text}.")
    return [*map(_column, cells)]


def _table_or_attribute(text: str | None) -> Any:
    file, _, column = (text or "").rpartition(":")
    return (file, _column(column)) if file and Path(file).is_file() else text


def _sizes(args: argparse.Namespace) -> Any:
    if args.sizes is None or Path(args.sizes).is_file():
        return args.sizes
    return assignments(args.sizes.split(","), "--sizes")


def _network(args: argparse.Namespace, text: str) -> Any:
    if Path(text).exists():
        if not any(getattr(args, option) for option in (*_OF_A_FILE, "node")):
            return text  # which Start reads without building a networkx graph
        columns = None if args.columns is None else _columns(args.columns)
        kind, weight = _column(args.edge_kind), _column(args.weight)
        flags = {"directed": args.directed, "cliques": args.cliques}
        return eg.read_network(text, columns, kind=kind, weight=weight, **flags)
    network = _random_network(args, text)
    if args.weights is None:
        return network
    weights = assignments(args.weights.split(","), "--weights").items()
    return eg.Weighted(network, {number(weight, "--weights"): share for weight, share in weights})


def _random_network(args: argparse.Namespace, text: str) -> Any:
    kinds: dict[str, tuple[Any, str]] = {
        "poisson": (eg.Poisson, "poisson:MEAN"),
        "regular": (eg.Regular, "regular:DEGREE"),
        "powerlaw": (eg.PowerLaw, "powerlaw:EXPONENT:KMIN:KMAX"),
        "mixing": (eg.Mixing, "mixing:FILE"),
        "cliques": (eg.Cliques, "cliques:SIZE=SHARE,...[:PER_NODE]"),
    }
    kind, *values = text.split(":")
    make, form = kinds.get(kind.lower(), (None, ""))
    if make is None:
        forms = ", ".join(form for _, form in kinds.values())
        raise EqgenError(f"--network {text} is not a file that exists, nor one of {forms}.")
    if make is eg.Mixing and values:
        if args.sizes is None:
            raise EqgenError(f"--network {text} needs the groups' sizes, as --sizes young=1,old=3.")
        return eg.Mixing(":".join(values), _sizes(args))
    if make is eg.Cliques and values:
        return _cliques(args, text, *values)
    if len(values) != form.count(":"):
        raise EqgenError(f"Write --network {form}, not --network {text}.")
    return make(*(number(value, f"--network {text}") for value in values))


def _cliques(args: argparse.Namespace, text: str, sizes: str, *per_node: str) -> eg.Cliques:
    """As in cliques:4, cliques:1=30,2=35, cliques:3:2 and cliques:3:poisson:3."""
    if not sizes:
        raise EqgenError(f"Write --network cliques:SIZE=SHARE,..., not --network {text}.")
    option, listed = f"--network {text}", (x if "=" in x else f"{x}=1" for x in sizes.split(","))
    by_size: Any = {number(x, option): n for x, n in assignments([*listed], "--network").items()}
    if len(per_node) > 1:
        return eg.Cliques(by_size, _random_network(args, ":".join(per_node)))
    count: Any = number(per_node[0], option) if per_node else 1
    return eg.Cliques(by_size, count)
