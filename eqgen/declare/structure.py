"""A model's kinds of edge and groups of nodes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from eqgen.errors import EqgenError
from eqgen.slots import Slots


@dataclass(frozen=True)
class Arrow:
    """A directed edge, which is of one kind at its tail and of another at its head.

    Arguments:
        forward: The kind of an edge from a to b as a sees it, such as "follows".
        backward: Its kind as b sees it, such as "followed_by".
    """

    forward: str
    backward: str


def declared_slots(states: tuple[str, ...], edges: Any, groups: Any) -> Slots:
    kinds, reverse = list[str](), list[int]()
    for kind in _listed([edges] if isinstance(edges, Arrow) else edges, "edges", "'home', 'work'"):
        names = [kind.forward, kind.backward] if isinstance(kind, Arrow) else [kind]
        reverse += reversed(range(len(kinds), len(kinds) + len(names)))
        kinds += names
    names = [*_listed(groups, "groups", "'young', 'old'")]
    for what, each in (("kind of edge", kinds), ("group", names)):
        for name in each:
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise EqgenError(f"The name of a {what} must be printable text, not {name!r}.")
            if each.count(name) > 1:
                raise EqgenError(f"The {what} {name!r} is declared twice.")
    count = len(kinds) or 1
    return Slots(
        states,
        tuple(map(str, kinds)) or ("",),
        tuple(reverse) or (0,),
        tuple(map(str, names)),
        tuple(range(count)),
        (1.0,) * count,
        (0,) * count,
    )


def _listed(given: Any, what: str, example: str) -> Iterable[Any]:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable | None):
        raise EqgenError(f"Give the {what} as a list, such as [{example}], not {given!r}.")
    return () if given is None else given
