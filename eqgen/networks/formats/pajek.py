"""Pajek files.

networkx's reader is not used: it merges nodes that share a label, takes a second section of edges
for more of the first, and keeps only the first neighbour in a list, all in silence.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.adjacency import matrix_ties
from eqgen.networks.formats.names import node_names
from eqgen.networks.formats.options import Keep, offer
from eqgen.networks.formats.table import NUMBER
from eqgen.networks.limits import check_node_count
from eqgen.networks.ties import Ties, sides

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_BESIDE_THE_NETWORK = ("partition", "vector", "permutation", "cluster", "hierarchy")


@dataclass
class _Section:
    kind: str
    line: int
    arguments: list[str]
    relation: str  # its name, or else its number, as in *Arcs :1 "advice"
    rows: dict[int, str] = field(default_factory=dict)


def parse_pajek(text: str, what: str, keep: Keep) -> Ties:
    keep.only_its_own(what, "Pajek", has_kinds=True)
    sections = list(_sections(text))
    networks = sum(section.kind == "vertices" for section in sections)
    if networks != 1 or sections[0].kind != "vertices":
        raise ValueError(f"it should hold one network, opened by *Vertices, and has {networks}")
    vertices, *lists = sections
    sizes = [int(word) for word in vertices.arguments[:2] if word.isdecimal()]
    if not sizes or sizes[-1] > sizes[0]:
        raise ValueError(f"line {vertices.line} should give the number of vertices")
    size, first_side = sizes[0], sum(sizes[1:])
    check_node_count(size, len(text) // 4, what)  # before anything is built; an edge takes room
    described = _vertices(vertices, size)
    by_label = {label: i for i, (label, _) in described.items()}
    ends: list[int] = []
    weights: list[float] = []
    kinds: list[str] = []
    mutual: list[bool] = []
    named = {s.arguments[0][1:]: s.relation for s in lists if s.relation}
    directions = 0
    for section in lists:
        if section.kind == "matrix":
            matrix = _matrix(section, size, first_side, what)
            matrix = matrix.as_arcs() if keep.directed else matrix
            ends += matrix.ends.ravel().tolist()
            weights += matrix.weights.tolist()
            kinds += [section.relation] * len(matrix.ends)
            mutual += [False] * len(matrix.ends)
            directions += matrix.directions
            continue
        if section.kind not in ("edges", "arcs", "edgeslist", "arcslist"):
            raise ValueError(f"line {section.line} opens an unknown section, *{section.kind}")
        before, listed = len(weights), section.kind.endswith("list")
        for line, row in section.rows.items():
            words = _words(row)
            number = words.pop(0)[:-1] if re.fullmatch(r"\d+:", words[0]) and words[1:] else None
            if not listed and len(words) < 2:
                raise ValueError(f"line {line} is not two vertices")
            node, *others = (
                _position(word, size, line, by_label) for word in (words if listed else words[:2])
            )
            value = "" if listed else "".join(words[2:3]).replace(",", ".")
            for other in others:
                ends += [node, other]
                unstated = np.nan if keep.weight is None else 1.0
                weights.append(float(value) if NUMBER.fullmatch(value) else unstated)
                kinds.append(named.get(number, number) if number else section.relation)
        mutual += [section.kind.startswith("edges")] * (len(weights) - before)
        directions += (len(weights) - before) * section.kind.startswith("arcs")
    check_node_count(size, len(weights), what)

    labels = [described[i][0] if i in described else str(i + 1) for i in range(size)]
    attributes = sides(first_side, size - first_side) if first_side else [{}] * size
    for i, (label, more) in described.items():
        attributes[i] = {"label": label, **more, **attributes[i]}
    nodes = node_names(range(1, size + 1), labels)
    pairs = np.array(ends, np.int64).reshape(-1, 2)
    ties = Ties(
        nodes, pairs, np.array(weights), directions, attributes, mutual=np.array(mutual, bool)
    )
    if keep.kind is not None:
        ties.kinds = kinds
    elif len({*kinds}) > 1:
        ties.notes.append(f"To keep its relations apart, pass {offer(kind=True)}.")
    return ties


def _sections(text: str) -> Iterator[_Section]:
    """The networks' sections, without the partitions and vectors of a project file."""
    rows: dict[int, str] = {}
    beside = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("*"):
            kind, *arguments = line[1:].lower().split() or [""]
            beside = kind in _BESIDE_THE_NETWORK or (beside and kind == "vertices")
            rows = {}
            if not beside and kind not in ("network", "description"):
                found = re.match(r'\S+\s+:(\d+)(?:\s+"([^"]+)")?', line)
                yield _Section(
                    kind, number, arguments, (found[2] or found[1]) if found else "", rows
                )
        elif line and line[0] not in "%#":
            rows[number] = line


def _words(row: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(row)] if '"' in row else row.split()


def _position(word: str, size: int, line: int, by_label: dict[str, int]) -> int:
    if word.isdecimal():
        if 1 <= int(word) <= size:
            return int(word) - 1
    elif word in by_label:
        return by_label[word]
    raise ValueError(f"line {line} names the vertex {word!r}, but they run from 1 to {size}")


def _vertices(section: _Section, size: int) -> dict[int, tuple[str, dict[str, Any]]]:
    """The label and attributes of each vertex that has a line, by its position."""
    described: dict[int, tuple[str, dict[str, Any]]] = {}
    for line, row in section.rows.items():
        number, *words = _words(row)
        position = _position(number, size, line, {})
        if position in described:
            raise ValueError(f"line {line} describes the vertex {number} again")
        label = words.pop(0) if words else number
        attributes: dict[str, Any] = {}
        for axis in "xyz":
            if words and NUMBER.fullmatch(words[0]):
                attributes[axis] = float(words.pop(0))
        if words and words[0].lower() in _SHAPES:
            attributes["shape"] = words.pop(0)
        described[position] = label, attributes | dict(zip(words[::2], words[1::2], strict=False))
    return described


def _matrix(section: _Section, size: int, first_side: int, what: str) -> Ties:
    shape = (first_side, size - first_side) if first_side else (size, size)
    values = np.array(" ".join(section.rows.values()).split(), float)
    if len(values) != shape[0] * shape[1]:
        raise EqgenError(
            f"{what}, line {section.line}: the matrix has {len(values)} entries. "
            f"Give it {shape[0]} rows of {shape[1]}."
        )
    rows, columns = np.nonzero(values.reshape(shape))
    return matrix_ties(
        shape, rows, columns, values[values != 0], what, first=1, two_mode=bool(first_side)
    )
