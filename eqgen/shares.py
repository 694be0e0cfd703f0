"""The names under which every result reports nodes and edges."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from eqgen.errors import EqgenError, unknown

if TYPE_CHECKING:
    from eqgen.slots import Slots

Value = TypeVar("Value")


class Share(NamedTuple):
    """The nodes in one state, or the edges between two. With no state, the population's size."""

    name: str
    states: tuple[int, ...]
    kind: int | None = None  # only the edges of this kind, as the first state's end sees them
    group: int | None = None  # only the nodes of this group, as a part of it

    @property
    def is_edge(self) -> bool:
        return len(self.states) == 2

    @property
    def is_detail(self) -> bool:
        return (self.kind, self.group) != (None, None)

    def ends(self, slots: "Slots") -> list[tuple[int, int]]:
        """The state and slot of the edge ends that it counts. Each of its edges has two of them."""
        s, r = self.states
        kinds = [k for k, declared in enumerate(slots.declared) if self.kind in (None, declared)]
        forward = [(s, slots.of(r, kind)) for kind in kinds]
        return [*dict.fromkeys(forward + [(r, slots.back(*end)) for end in forward])]


def edge_types(states: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(states), 2))


@functools.cache
def reported(slots: "Slots", edges: bool = True) -> tuple[Share, ...]:
    """States, edge types, those by kind, and states by group: C, C-D, C-D[work], C[old].

    A directed edge is reported under its first kind.
    """
    names, pairs = slots.states, edge_types(len(slots.states)) * edges
    shares = [Share(name, (s,)) for s, name in enumerate(names)]
    shares += [Share(f"{names[s]}-{names[r]}", (s, r)) for s, r in pairs]
    for kind, name in enumerate(slots.kinds if slots.has_kinds and edges else ()):
        ordered = [*product(range(len(names)), repeat=2)] * (slots.reverse[kind] > kind)
        for s, r in pairs if slots.reverse[kind] == kind else ordered:
            shares.append(Share(f"{names[s]}-{names[r]}[{name}]", (s, r), kind))
    shares += [Share("size", ())] * slots.has_turnover
    for (group, name), s in product(enumerate(slots.groups), range(len(names))):
        shares.append(Share(f"{names[s]}[{name}]", (s,), group=group))
    return tuple(shares)


@functools.cache
def holding(slots: "Slots", state: int, slot: int) -> tuple[Share, int]:
    """The edges that hold all these ends, and how many of them each edge has."""
    edges = (x for x in reported(slots) if x.is_edge and x.is_detail == slots.has_kinds)
    share = next(x for x in edges if (state, slot) in x.ends(slots))
    return share, 2 // len(share.ends(slots))


def group_sizes(slots: "Slots") -> tuple[str, ...]:
    return tuple(f"size[{name}]" for name in slots.groups if slots.has_turnover)


def share_names(slots: "Slots") -> tuple[str, ...]:
    return tuple(share.name for share in reported(slots))


def share_name(name: str, names: Sequence[str]) -> str:
    """`name` as results spell it: an undirected edge's ends may be given in either order."""
    text = str(name)
    of_kind = re.sub(r"^([^-]*)-([^-]*?)(\[.*\])$", r"\2-\1\3", text)
    for spelling in (name, "-".join(reversed(text.split("-"))), of_kind):
        if spelling in names:
            return spelling
    raise unknown("share", name, names)


def tables_of_details(
    slots: "Slots", shares: Sequence[Share], values: Mapping[str, Any], digits: int
) -> Iterator[str]:
    """Lines with a column for each kind of edge, and lines with a row for each group."""
    by_kind, by_group = (defaultdict[str, dict[str, str]](dict) for _ in range(2))
    for share in shares:
        cell = f"{round(float(values[share.name]), digits) + 0:.{digits}f}"
        states = "-".join(slots.states[state] for state in share.states)
        if share.kind is not None:
            by_kind[states][slots.kinds[share.kind]] = cell
        elif share.group is not None:
            by_group[slots.groups[share.group]][states] = cell
    for group, name in zip(slots.groups, group_sizes(slots), strict=False):
        by_group[group]["size"] = f"{float(values[name]):.{digits}f}"
    for title, rows in (("by kind", by_kind), ("within", by_group)):
        columns = dict.fromkeys(column for row in rows.values() for column in row)
        table = [[title, *columns], *([x, *(rows[x].get(c, "") for c in columns)] for x in rows)]
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        for label, *cells in table if rows else ():
            yield "  ".join(["", label.ljust(first), *map(str.rjust, cells, widths)])


class UnknownShare(EqgenError, KeyError):
    __str__ = EqgenError.__str__


class Shares(dict[str, Value]):
    """A dict by state or edge type that takes "D-C" for "C-D" and explains a wrong name."""

    def __missing__(self, name: str) -> Value:
        try:
            return self[share_name(name, list(self))]
        except EqgenError as error:
            raise UnknownShare(*error.args) from None
