"""What the comments at the top of a KONECT file say about its edge list."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.networks.formats.names import told_apart
from eqgen.networks.formats.table import Table
from eqgen.networks.limits import check_node_count
from eqgen.networks.ties import Ties, sides

_KIND = re.compile(r"%\s*(sym|asym|bip)(?:[\s,;]+([\w-]+))?[\s,;]*", re.IGNORECASE)
_SIZES = re.compile(r"%\s*(\d{1,99})[\s,;]+(\d{1,99})(?:[\s,;]+(\d{1,99}))?[\s,;]*")
_RATINGS = ("weighted", "multiweighted")  # on these scales, 0 is a rating like any other


@dataclass(frozen=True)
class Konect:
    two_mode: bool
    directed: bool
    rated: bool
    sizes: tuple[int, int, int]  # lines, and nodes in either column; 0 if they are not given

    def applied_to(self, ties: Ties, what: str) -> Ties:
        listed, first_size, second_size = self.sizes
        check_node_count(first_size + second_size * self.two_mode, len(ties.ends), what)
        ties.directions = len(ties.ends) * self.directed
        ties.mutual = np.full(len(ties.ends), not self.directed)
        ties.zero_is_tie = self.rated or not ties.weights.any()
        if len(ties.ends) < listed:
            ties.notes.append(
                f"It declares {listed} edges but lists {len(ties.ends)}, so it may be cut short."
            )
        if not self.two_mode:
            ties.nodes = [*ties.nodes, *(_unlisted(list(ties.nodes), first_size) or ())]
            return ties

        # A node is now a name and a side, and they keep the order that they first appear in.
        keys = (ties.ends + [0, len(ties.nodes)]).ravel()
        found, firsts, ends = np.unique(keys, return_index=True, return_inverse=True)
        first = [ties.nodes[i] for i in found[found < len(ties.nodes)].tolist()]
        second = [ties.nodes[i - len(ties.nodes)] for i in found[len(first) :].tolist()]
        lone_first, lone_second = _unlisted(first, first_size), _unlisted(second, second_size)
        if lone_first is None or lone_second is None:
            lone_first, lone_second, first_size = [], [], 0
        names = told_apart(first + lone_first, second + lone_second, first_size)
        marks = sides(len(first + lone_first), len(second + lone_second))
        places = np.arange(len(found))
        places[len(first) :] += len(lone_first)
        order = np.argsort(firsts)
        placed = [*places[order].tolist(), *np.delete(np.arange(len(names)), places).tolist()]
        ties.nodes, ties.attributes = [names[i] for i in placed], [marks[i] for i in placed]
        ties.ends = np.argsort(order)[ends].reshape(-1, 2)
        return ties


def konect_header(table: Table) -> Konect | None:
    top = [text for line, text in table.comments.items() if line < table.lines[0]]
    for comment, below in zip(top, [*top[1:], ""], strict=False):
        if kind := _KIND.fullmatch(comment):
            declared = _SIZES.fullmatch(below)
            lines, first, second = map(int, declared.groups("0")) if declared else (0, 0, 0)
            form, rated = kind[1].lower(), (kind[2] or "").lower() in _RATINGS
            return Konect(form == "bip", form == "asym", rated, (lines, first, second))
    return None


def _unlisted(nodes: list[Any], size: int) -> list[Any] | None:
    """Which of the numbers from 1 to `size` are on no line. None if the nodes are not those."""
    if all(isinstance(node, int) and 1 <= node <= size for node in nodes):
        return sorted(set(range(1, size + 1)).difference(nodes))
    return None
