"""The ties in a table that has a pair of nodes on each line."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.formats.columns import TIME_HEADING, Columns, Ends, holds_groups, meaning_of
from eqgen.networks.formats.contacts import check_no_contact_matrix
from eqgen.networks.formats.further import (
    clique_offer,
    heading,
    kind_offer,
    kinds_in,
    layer_offer,
    likely_kinds,
    place_of,
    weight_offer,
    weights_in,
)
from eqgen.networks.formats.konect import konect_header
from eqgen.networks.formats.matrix_table import table_as_matrix
from eqgen.networks.formats.names import are_integers
from eqgen.networks.formats.node_table import node_table_notes
from eqgen.networks.formats.options import Keep
from eqgen.networks.formats.table import MISSING, NUMBER, Table, named_ends, read_table
from eqgen.networks.formats.time_series import time_series_notes
from eqgen.networks.ties import Ties

_WEIGHT = re.compile(
    r"weight|^(w|value|strength|count|(is_?|has_?)?(tied?|link(ed)?|connected|adjacent))$", re.I
)
_WIDEST = 1000  # columns that are searched for weights
_TWO_MODE = re.compile(r"\b(bipartite|(two|2).mode)\b", re.IGNORECASE)
_SECOND_KIND = re.compile(
    r"(item|movie|film|product|book|paper|event|group|club|team|venue|plant)s?[\W_]?(id)?", re.I
)


def parse_table(text: str, what: str, columns: Columns, keep: Keep) -> Ties:
    table = read_table(text, what, columns.names)
    if not len(table):
        raise EqgenError(f"{what} has no edges. It needs at least one.")
    konect, (table, notes) = konect_header(table), _without_counts(table)
    if not any(columns) and not table.header:
        if not konect:
            check_no_contact_matrix(table)
        is_chosen = any(x is not None and x is not True for x in keep[:2])
        if not konect and not is_chosen and (matrix := table_as_matrix(table)):
            keep.only_its_own(what, "a matrix")
            return matrix
        if konect and are_integers(table.row(0).cells[:2]):  # the format says where the ends are
            columns = Columns(positions=(table.margin, table.margin + 1))
    table, columns = _beside_the_chosen(table, columns, keep)
    offers = [] if any(columns) else layer_offer(table)
    if not (offers or any(columns) or konect) and keep.is_plain:
        offers = clique_offer(table)
    try:
        table, ends, doubts = meaning_of(table, columns)
    except EqgenError as error:
        raise EqgenError(" ".join([str(error), *offers])) from None
    if konect:  # its sizes are in the order of the columns
        ends = min(ends), max(ends)
    cells = np.column_stack([table.column(end) for end in ends]).ravel()
    nodes, pairs = nodes_in(table, cells, table.lines.repeat(2), bool(konect and konect.two_mode))
    ties = Ties(nodes, pairs.reshape(-1, 2), table.attribute_weights, notes=notes + doubts + offers)
    further = [column for column in range(min(table.widths.max(), _WIDEST)) if column not in ends]
    if not konect and holds_groups(table, ends) and keep.kind is None:
        further = [column for column in further if column - max(ends) not in (1, 2)]
        ties.attributes = _groups(table, ends, ties)
    further = _read_further(ties, table, ends, further, keep, sure=bool(konect))
    if konect:
        return konect.applied_to(ties, what)
    ties.notes += _two_mode_notes(table, ends)
    if not any(columns):
        ties.notes += time_series_notes(table, ends) or node_table_notes(table, ends)
    ties.notes += _flag_notes(table, further)
    return ties


def _without_counts(table: Table) -> tuple[Table, list[str]]:
    """Some collections begin with the first node's number, twice, and then the graph's size."""
    if table.header or len(table) < 4 or table.widths.max() > 2 or table.widths.min() < 2:
        return table, []
    (_, first), (line, counts), rest = table.row(0), table.row(1), table.only(slice(2, None))
    if first not in (["0", "0"], ["1", "1"]) or counts[1] != str(len(rest)):
        return table, []
    names = table.distinct(np.concatenate([rest.column(0), rest.column(1)]))
    if not are_integers([*names, counts[0]]) or max(map(int, names)) != int(counts[0]) - 1 + int(
        first[0]
    ):
        return table, []
    return rest, [
        f"Its line {line}, {table.spell(*counts)}, is taken for the numbers of nodes and edges, "
        "and the one before for the first node's number. If they are edges, move them down."
    ]


def _beside_the_chosen(table: Table, columns: Columns, keep: Keep) -> tuple[Table, Columns]:
    """A name shows that there is a header, and the ends are in no column that is chosen."""
    if not table.header and any(isinstance(x, str) for x in keep) and len(table) > 1:
        table = replace(table.only(slice(1, None)), header=table.row(0))
    chosen = [place_of(table, option, getattr(keep, option)) for option in ("kind", "weight")]
    is_named = table.header and named_ends(table.header.cells)
    if not any(columns) and not is_named and {0, 1} & {*chosen}:
        free = [column + table.margin for column in range(4) if column not in chosen]
        return table, Columns(positions=tuple(free[:2]))
    return table, columns


def _read_further(
    ties: Ties, table: Table, ends: Ends, further: list[int], keep: Keep, sure: bool
) -> list[int]:
    """Take the kinds and the weights. Returns the columns that are left."""
    kind, weight = (place_of(table, x, getattr(keep, x)) for x in ("kind", "weight"))
    for option, column in (("kind", kind), ("weight", weight)):
        if column in ends or column is not None and kind == weight:
            raise EqgenError(
                f"{table.what} has no {option} in column {column + table.margin}, which is read as "
                "something else. Choose another, or choose the ends with columns."
            )
    if keep.kind is True and (kind := likely_kinds(table, ends, further)) is None:
        raise EqgenError(f"{table.what} does not show which column has the kinds. Name it as kind.")
    if kind is None:
        ties.notes += kind_offer(table, ends, further)
    else:
        ties.kinds, further = kinds_in(table, kind), [x for x in further if x != kind]
        if (kind, ends) == (1, (0, 2)) and 3 in further and weight != 3:  # each end has its layer
            _drop_between_layers(ties, kinds_in(table, further.pop(further.index(3))), table)
    if weight is None:
        weight = _weigh(ties, table, ends, further, sure or keep.weight is True)
        ties.notes += weight_offer(table, [x for x in further if x != weight]) * (not keep.weight)
    if weight is not None and keep.weight is not None:
        ties.weights = weights_in(table, weight)
    return [column for column in further if column != weight]


def _drop_between_layers(ties: Ties, others: list[str], table: Table) -> None:
    """They become loops, as those between a node's own copies are."""
    assert ties.kinds is not None
    if len({*others} & {*ties.kinds}) * 2 > len({*others, *ties.kinds}):
        between = np.not_equal(others, ties.kinds) & (ties.ends[:, 0] != ties.ends[:, 1])
        if 0 < between.sum() < len(table) / 2:
            ties.ends[between, 1] = ties.ends[between, 0]
            ties.notes.append(f"Edges from one layer to another count as loops: {between.sum()}.")


def _groups(table: Table, ends: Ends, ties: Ties) -> list[dict[str, str]]:
    codes = np.zeros(len(ties.nodes), int)
    codes[ties.ends] = np.column_stack([table.column(max(ends) + after) for after in (1, 2)])
    return [{"group": table.words[code]} for code in codes.tolist()]


def _weigh(ties: Ties, table: Table, ends: Ends, further: list[int], sure: bool) -> int | None:
    """Take the weights from a column that is headed so, or else from the next with no heading.

    That one may hold something else, unless the format makes `sure`. Returns the column.
    """
    named = [column for column in further if _WEIGHT.search(heading(table, column))]
    named.sort(key=lambda column: heading(table, column).lower() != "weight")
    unnamed = [column for column in further if column > max(ends) and not heading(table, column)]
    for column in named + unnamed:
        cells = table.column(column)
        weights = table.numbers(cells)
        unknown = np.isnan(weights)
        if not unknown.all() or (column in named and cells.any()):
            break
    else:
        return None
    ties.weights = np.where(unknown, np.where(cells, 1, ties.weights), weights)
    if (weights == 0).any() and unknown.any():
        ties.notes.append(f"Pairs with no number for a weight are kept: {unknown.sum()}.")
    if (weights == 0).any() and column in unnamed and not sure:
        # Times count up from 0, and a column of nothing but zeros tells no pairs apart.
        counts_up = (np.diff(weights) >= 0).all() and len(np.unique(weights)) > 2
        ties.zero_is_tie = bool(counts_up or not weights.any())
        kind, word = ("weights", "weight") if ties.zero_is_tie else ("times or kinds", "time")
        ties.notes.append(
            f"If column {column + table.margin}, counted from 0, holds {kind}, give the file a "
            f"header that calls it {word} and the ends source and target."
        )
    return column


def _flag_notes(table: Table, columns: list[int]) -> list[str]:
    """Any other column of ones and zeros may say which pairs are tied."""
    for column in columns:
        title, cells = heading(table, column), table.column(column)
        words = table.distinct(cells)
        if len(words) != 2 or len(table) < 3 or TIME_HEADING.search(title):
            continue
        if set(table.numbers(cells[cells > 0])) == {0, 1}:
            name = repr(title) if title else f"{column + table.margin}, counted from 0,"
            return [
                f"Column {name} is ignored, but holds only {words[0]} and {words[1]}. If it says "
                "which pairs are tied, head it weight."
            ]
    return []


def _two_mode_notes(table: Table, ends: Ends) -> list[str]:
    headings = table.header.cells if table.header else []
    kinds = [_SECOND_KIND.fullmatch(headings[end]) for end in ends if end < len(headings)]
    hinted = len({kind and kind[1].lower() for kind in kinds}) == 2
    if hinted or any(map(_TWO_MODE.search, table.comments.values())):
        a, b = (table.occurring(table.column(end)) for end in ends)
        if (a & b).any():
            return [
                "It seems to join two kinds of node, but a name in both columns is read as one "
                "node. If the columns are numbered apart, put the line '% bip' at the top."
            ]
    return []


def nodes_in(
    table: Table, cells: np.ndarray, of_cells: np.ndarray, two_mode: bool
) -> tuple[Sequence[Hashable], np.ndarray]:
    """The nodes in the order that they first appear in, and each cell's position among them.

    `of_cells` has the line of each.
    """
    firsts = np.full(len(table.words), len(cells))
    np.minimum.at(firsts, cells, np.arange(len(cells)))
    firsts = np.sort(firsts[firsts < len(cells)])
    names = [table.words[code] for code in cells[firsts].tolist()]
    position = np.zeros(len(table.words), np.int64)
    if are_integers(names):
        nodes: Sequence[Hashable] = list(map(int, names))
        position[cells[firsts]] = np.arange(len(nodes))
    else:
        lines = dict(zip(names, of_cells[firsts].tolist(), strict=True))
        merged: dict[Hashable, int] = {}  # 1 and 1.0 are one node
        position[cells[firsts]] = [
            merged.setdefault(node, len(merged)) for node in _read_names(table, lines, two_mode)
        ]
        nodes = list(merged)
    return nodes, position[cells]


def _read_names(table: Table, lines: dict[str, int], two_mode: bool) -> Sequence[Hashable]:
    """The node that each name stands for: an integer if all are whole numbers, else its text."""
    words = [name for name in lines if not NUMBER.fullmatch(name)]
    for word in words:
        if not word or MISSING.fullmatch(word):
            raise table.refuse(
                lines[word],
                f"an end of the edge is missing ({word!r}). Fill it in, or start the line with #. "
                "If that is a node's name, rename it.",
            )
        if 4 * len(words) <= len(lines) and not two_mode:
            raise table.refuse(
                lines[word],
                f"{word!r} stands among nodes that are numbers. If it is a node, give it a number. "
                "If not, start the line with #.",
            )
    marked = tuple(word for word in words if word.startswith(("#", "%")))
    for line, comment in table.comments.items():
        if comment.startswith(marked):
            raise table.refuse(
                line,
                "this could be a comment or an edge, as a node's name starts the same way. "
                'Put such names in "quotes", or delete the line.',
            )
    if words or any(float(name) % 1 for name in lines):
        return list(lines)

    spellings: dict[int, str] = {}
    for name, line in lines.items():
        if re.fullmatch(r"\d\.\d{2,5}E\+[1-9]\d", name):
            raise table.refuse(
                line,
                f"{name} is a long number that a spreadsheet has rounded, so nodes may have "
                "merged. Save the columns as text.",
            )
        known = spellings.setdefault(int(Decimal(name)), name)
        if known.removesuffix(".0") != name.removesuffix(".0"):
            raise table.refuse(
                line,
                f"{name} and {known} (line {lines[known]}) could be one node or two. "
                "Spell them alike, or rename one.",
            )
    return [int(Decimal(name)) for name in lines]
