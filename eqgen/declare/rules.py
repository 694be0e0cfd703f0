"""The five kinds of rule."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, TypeAlias

import sympy as sp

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
        to = getattr(self, "to", None)
        if to is not None:
            many = isinstance(to, Iterable) and not isinstance(to, str)
            object.__setattr__(self, "to", tuple(to) if many else (to,))

    @property
    def name(self) -> str:
        """The rule without its rate, as messages and equations cite it."""
        parts = [str(getattr(self, end)) for end in ("me", "other") if hasattr(self, end)]
        if hasattr(self, "becomes"):
            parts.append(f"becomes={self.becomes}")
        if to := getattr(self, "to", None):
            parts.append(f"to={'|'.join(sorted(map(str, to)))}")
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True)
class Flip(Rule):
    """Each `me` node changes state.

    Arguments:
        me: The state of the nodes that act.
        rate: Events per node and time: a number, or an expression in parameters and `me`.
        becomes: The node's new state.
    """

    _: KW_ONLY
    becomes: str


@dataclass(frozen=True)
class Contact(Rule):
    """On each ordered edge from `me` to `other`, the `me` end changes state.

    Arguments:
        me: The state of the end that acts.
        other: The state of the opposite end.
        rate: Events per ordered edge and time: a number, or an expression in parameters, `me` and
            `other`.
        becomes: The new state of the `me` end.
    """

    other: str
    _: KW_ONLY
    becomes: str


@dataclass(frozen=True)
class Rewire(Rule):
    """On each ordered edge, `me` drops `other` and links to a uniform non-neighbour.

    Arguments:
        me, other, rate: As in `Contact`.
        to: The state, or list of states, that the new neighbour may have; any if left out. With no
            such node left, nothing happens.
    """

    drops_edge = True
    makes_edge = True

    other: str
    _: KW_ONLY
    to: Targets = None


@dataclass(frozen=True)
class Cut(Rule):
    """Each ordered edge from `me` to `other` goes.

    Arguments:
        me, other, rate: As in `Contact`.
    """

    drops_edge = True

    other: str


@dataclass(frozen=True)
class Connect(Rule):
    """Each `me` node links to a uniform non-neighbour.

    Arguments:
        me, rate: As in `Flip`.
        to: As in `Rewire`.
    """

    makes_edge = True

    _: KW_ONLY
    to: Targets = None
