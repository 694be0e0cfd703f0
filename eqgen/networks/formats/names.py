"""What nodes are called, in every format."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,299}")


def node_names(ids: Sequence[Any], labels: Sequence[Any] = ()) -> Sequence[Hashable]:
    """The labels if each node has a different one, and otherwise the ids.

    Numbered nodes are integers in every format, so that one {node: state} fits them all.
    """
    distinct = {str(label) for label in labels if label is not None}
    names = list(map(str, labels)) if len(distinct) == len(ids) else ids
    return list(map(int, names)) if are_integers(names) else names


def are_integers(names: Sequence[Any]) -> bool:
    return all(map(_INTEGER.fullmatch, map(str, names)))


def told_apart(first: Sequence[Any], second: Sequence[Any], offset: int = 0) -> list[Hashable]:
    """The nodes of two sides that were named separately, with no name on both."""
    if all(isinstance(name, int) for name in (*first, *second)):
        if offset or not set(first).isdisjoint(second):
            offset = offset or max(first) + 1 - min(*second, 1)
        return [*first, *(name + offset for name in second)]
    taken = set(map(str, first))
    return [
        *map(str, first),
        *(f"{n} (second side)" if str(n) in taken else str(n) for n in second),
    ]


def spelling_notes(nodes: Sequence[Hashable]) -> list[str]:
    """Names that differ only in case, width or a last full stop may be one node typed twice."""
    spellings: dict[str, str] = {}
    pairs = []
    for name in nodes:
        if isinstance(name, str):
            plain = unicodedata.normalize("NFKC", name).casefold().strip().removesuffix(".")
            if (known := spellings.setdefault(plain, name)) != name:
                pairs.append(f"{known!r} and {name!r}")
    if not pairs:
        return []
    listed = ", ".join(pairs[:5]) + f", and {len(pairs) - 5} more pairs" * (len(pairs) > 5)
    return [f"Read as different nodes: {listed}. If two are one node, spell them alike."]
