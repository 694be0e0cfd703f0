"""METIS files: the numbers of nodes and edges, and then each node's neighbours, counted from 1."""

import re

import numpy as np

from eqgen.networks.ties import Ties

_TOP = re.compile(
    r"\s*+(?:%.*\s++)*+(\d{1,12})[ \t]+(\d{1,12})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*\n"
)


def parse_metis(text: str) -> Ties:
    """It has no mark of its own. So anything that does not add up is a ValueError."""
    if not (top := _TOP.match(text)):
        raise ValueError("its first line should give the numbers of nodes and edges")
    nodes, edges = int(top[1]), int(top[2])
    has_sizes, has_node_weights, is_weighted = map(int, (top[3] or "").zfill(3))
    if text.count("\n") < nodes - 1:
        raise ValueError(f"it declares {nodes} nodes, and has fewer lines")
    lines = [line for line in text[top.end() :].split("\n") if not line.lstrip().startswith("%")]
    if any(map(str.strip, lines[nodes:])):
        raise ValueError(f"it declares {nodes} nodes, and has lines for more")
    skipped = has_sizes + has_node_weights * int(top[4] or 1)
    rows = [line.split() for line in lines[:nodes]]
    lengths = np.array([len(row[skipped:]) for row in rows], int)
    step = 1 + is_weighted
    if lengths.sum() != 2 * edges * step or (lengths % step).any():
        raise ValueError(f"it declares {edges} edges, and lists {lengths.sum() / step / 2:g}")
    cells = np.array([cell for row in rows for cell in row[skipped:]], float).reshape(-1, step)
    a, b = np.repeat(np.arange(len(rows)), lengths // step), cells[:, 0].astype(np.int64) - 1
    if ((b < 0) | (b >= nodes) | (cells[:, 0] % 1 != 0)).any():
        raise ValueError(f"it names a neighbour that is not among the nodes 1 to {nodes}")
    if (a == b).any() or not np.array_equal(np.sort(a * nodes + b), np.sort(b * nodes + a)):
        raise ValueError("each edge should be on the lines of two different nodes")
    weights = cells[:, 1] if is_weighted else np.full(len(a), np.nan)
    ties = Ties(range(1, nodes + 1), np.column_stack([a, b])[a < b], weights[a < b])
    ties.mutual = np.ones(edges, bool)
    if has_node_weights and len(rows) == nodes and all(len(row) > has_sizes for row in rows):
        ties.attributes = [{"weight": int(row[has_sizes])} for row in rows]
    return ties
