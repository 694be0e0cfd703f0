"""A term is a flux and a jump: how often an event happens, and what it changes.

Where the unknowns are plain numbers, a jump is a few `Step`s. Where nodes are told apart by their
neighbour counts n, what an event changes depends on the classes that it meets. Each change then
has a rate in n, which says how the flux is spread over those classes.
"""

from dataclasses import dataclass

import sympy as sp

from eqgen.declare.events import Event


@dataclass(frozen=True)
class Step:
    """Each event adds this amount to an unknown, on average."""

    unknown: sp.Expr
    amount: sp.Expr
    losses: tuple[sp.Expr, ...] = ()  # the rates at which the events empty it


@dataclass(frozen=True)
class Move:
    """At this rate, each node in a state loses a neighbour, gains one and changes state.

    Neighbours are given by their slots.
    """

    state: int
    rate: sp.Expr
    lose: int | None = None
    gain: int | None = None
    becomes: int | None = None


@dataclass(frozen=True)
class Isolate:
    """At this rate, each node in a state loses all its edges, and is then in `becomes`, or gone."""

    state: int
    rate: sp.Expr
    becomes: int | None


@dataclass(frozen=True)
class Arrive:
    """Nodes in a state are born this fast, and each of their links goes to a slot by chance."""

    state: int
    flux: sp.Expr
    chances: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class EdgeChange:
    """What happens at the first end of the edges from s to r. The far end has the counts m."""

    s: int
    r: int
    rate: sp.Expr


@dataclass(frozen=True)
class Carry(EdgeChange):
    """The first end loses another neighbour, and gains one."""

    lose: int | None
    gain: int | None


@dataclass(frozen=True)
class Turn(EdgeChange):
    """The first end changes state, and the far end counts it under the new one."""

    becomes: int


@dataclass(frozen=True)
class Drop(EdgeChange):
    """The edge is dropped."""


@dataclass(frozen=True)
class Join(EdgeChange):
    """At this rate, each node in s loses a neighbour and links to an r node below kmax."""

    lose: int | None
    per_target: sp.Expr  # one over the share of nodes that it chooses among


@dataclass(frozen=True)
class Transfer:
    """At this rate by the neighbour's group, the ends of a state in a slot become others, or go."""

    old: tuple[int, int]
    rate: sp.Expr
    new: tuple[int, int] | None


@dataclass(frozen=True)
class Gain:
    """The ends of a state in a slot grow this fast, by the neighbour's group."""

    new: tuple[int, int]
    amount: sp.Expr


@dataclass(frozen=True)
class Recompose:
    """At this rate by its composition, a clique's members in some slots pass to others."""

    rate: sp.Expr
    passing: tuple[tuple[int, int], ...]


Change = Step | Move | Isolate | Arrive | EdgeChange | Transfer | Gain | Recompose


@dataclass(frozen=True)
class Contribution:
    """What one change adds to one derivative."""

    left: sp.Expr  # an unknown at its general index, or one end's half of a derivative
    value: sp.Expr
    losses: tuple[sp.Expr, ...] = ()  # the rates at which it empties the unknown


@dataclass(frozen=True)
class Term:
    """One outcome of one rule. A rule has several if it copies, or if a closure splits its rate."""

    rule: int  # its number, from 1
    event: Event  # its `changes` are the jump in the states' shares
    flux: sp.Expr  # events per node of the network and time
    jump: tuple[Change, ...]
    contributions: tuple[Contribution, ...]  # the flux times the jump, in the closure's unknowns
    other_flux: sp.Expr | None = None  # with groups, if `other` changes: the flux in its own group

    @classmethod
    def of_steps(cls, rule: int, event: Event, flux: sp.Expr, jump: tuple[Step, ...]) -> "Term":
        products = (Contribution(step.unknown, flux * step.amount, step.losses) for step in jump)
        return cls(rule, event, flux, jump, tuple(products))
