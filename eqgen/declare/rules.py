"""The kinds of rule."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, TypeAlias

import sympy as sp

from eqgen.declare.symbols import Kinds, as_names
from eqgen.declare.wide import uncompared
from eqgen.networks.degrees import Network

Rate: TypeAlias = sp.Expr | float
Targets = str | Iterable[str] | None


@dataclass(frozen=True)
class Rule:
    """Who acts, and how often. Subclasses add what happens."""

    drops_edge: ClassVar[bool] = False
    makes_edge: ClassVar[bool] = False

    me: str
    _: KW_ONLY
    rate: Rate

    def __post_init__(self) -> None:
        for option in ("to", "on"):
            if hasattr(self, option):
                object.__setattr__(self, option, as_names(getattr(self, option)))

    def __getstate__(self) -> dict[str, object]:
        """On loading, sympy would compare all the arguments of a Max."""
        return {k: uncompared(x) if isinstance(x, sp.Expr) else x for k, x in vars(self).items()}

    @property
    def name(self) -> str:
        """The rule without its rate, as messages and equations cite it."""
        parts = [str(getattr(self, end)) for end in ("me", "other") if hasattr(self, end)]
        if on := getattr(self, "on", None):
            parts.append(f"on={'|'.join(map(str, on))}")
        for effect in ("becomes", "other_becomes", "edge_becomes"):
            if (state := getattr(self, effect, None)) is not None:
                parts.append(f"{effect}={state}")
        if to := getattr(self, "to", None):
            parts.append(f"to={'|'.join(sorted(map(str, to)))}")
        parts += [flag for flag in ("isolates", "by_degree") if getattr(self, flag, False)]
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True)
class Flip(Rule):
    """Each `me` node changes state, loses all its edges, or both.

    Arguments:
        me: The state of the nodes that act.
        rate: Events per node and time: a number, or an expression in parameters, `me`,
            `population` and `time`.
        becomes: The node's new state.
        isolates: Whether it loses all its edges.
    """

    _: KW_ONLY
    becomes: str | None = None
    isolates: bool = False


@dataclass(frozen=True)
class EdgeRule(Rule):
    """A rule on each ordered edge, either end of which may change state."""

    other: str
    _: KW_ONLY
    becomes: str | None = None
    other_becomes: str | None = None
    on: Kinds = None


@dataclass(frozen=True)
class Contact(EdgeRule):
    """On each ordered edge from `me` to `other`, either end changes state, or the edge its kind.

    Arguments:
        me: The state of the end that acts.
        other: The state of the opposite end.
        rate: Events per ordered edge and time. It may read `other`, besides all that the rate of
            a `Flip` may.
        becomes, other_becomes: The new states of the two ends. An end without one keeps its state.
        on: The kind of edge as `me` sees it, or a list of kinds; all if left out.
        edge_becomes: The edge's new kind, as `me` sees it. It keeps its weight. If the two are
            tied in that kind already, nothing happens.
    """

    _: KW_ONLY
    edge_becomes: str | None = None


@dataclass(frozen=True)
class Rewire(EdgeRule):
    """On each ordered edge, `me` drops `other` and links to a uniform non-neighbour.

    The edge keeps its kind and its weight.

    Arguments:
        me, other, rate, becomes, other_becomes, on: As in `Contact`.
        to: The state, or list of states, that the new neighbour may have; any if left out. With no
            such node left, nothing happens.
        by_degree: Whether to draw it in proportion to its degree, in place of uniformly.
    """

    drops_edge = True
    makes_edge = True

    _: KW_ONLY
    to: Targets = None
    by_degree: bool = False


@dataclass(frozen=True)
class Cut(EdgeRule):
    """Each ordered edge from `me` to `other` goes.

    Arguments:
        me, other, rate, becomes, other_becomes, on: As in `Contact`.
    """

    drops_edge = True


@dataclass(frozen=True)
class Connect(Rule):
    """Each `me` node links to a uniform non-neighbour.

    Arguments:
        me, rate, becomes: As in `Flip`.
        to, by_degree: As in `Rewire`.
        on: The new edge's kind, if the model has several. Its weight is drawn from those that the
            kind has at the start.
    """

    makes_edge = True

    _: KW_ONLY
    to: Targets = None
    becomes: str | None = None
    on: Kinds = None
    by_degree: bool = False


@dataclass(frozen=True)
class Die(Rule):
    """Each `me` node leaves the population, with all its edges.

    Arguments:
        me, rate: As in `Flip`.
    """


@dataclass(frozen=True)
class Birth(Rule):
    """A node joins the population, and links to some of the living.

    Arguments:
        me: The newborn's state.
        rate: Births per node of the start and time. For b births per living node, give
            `b * population.size`. With groups it is per node of each group's start, and
            `me.by_group` reads the newborn's group.
        links: The number of its edges, or a distribution of that such as `Poisson(3)`.
        to, by_degree: As in `Rewire`. With too few such nodes, it links to those that there are.
        on: As in `Connect`.
    """

    makes_edge = True

    _: KW_ONLY
    links: int | Network
    to: Targets = None
    by_degree: bool = False
    on: Kinds = None


@dataclass(frozen=True)
class Copy(Rule):
    """Each `me` node takes the state of a neighbour, drawn in proportion to its weight.

    If all weights are 0, nothing happens.

    Arguments:
        me, rate: As in `Flip`.
        weight: Each neighbour's weight, which reads that neighbour as `other`; or a dict with one
            for each state.
        own_weight: The weight with which the node keeps its own state. It reads `me`.
        on: The kinds of edge over which it copies; all if left out.
    """

    _: KW_ONLY
    weight: Rate | Mapping[str, Rate] = field(default=1, hash=False)
    own_weight: Rate = 0
    on: Kinds = None


@dataclass(frozen=True)
class Within(Rule):
    """Each `me` node changes state, at a rate in each of its cliques.

    An edge that is in no larger clique is a clique of two.

    Arguments:
        me: The state of the nodes that act.
        rate: Events per node, clique and time. It may read `clique`, besides all that the rate of
            a `Flip` may.
        becomes: The node's new state.
        on: The kind of edge that the cliques are of, or a list of kinds; all if left out.
    """

    _: KW_ONLY
    becomes: str
    on: Kinds = None
