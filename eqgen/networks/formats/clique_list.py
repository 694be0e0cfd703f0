"""Cliques in a table: one to a line, or a line for each node and its clique."""

import re
from dataclasses import replace

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.formats.columns import Columns
from eqgen.networks.formats.contacts import TOTAL
from eqgen.networks.formats.edge_list import nodes_in
from eqgen.networks.formats.further import place_of
from eqgen.networks.formats.options import offer
from eqgen.networks.formats.table import MISSING, Table, is_number, named_ends, read_table
from eqgen.networks.ties import Ties

_NODE = re.compile(
    r"(node|vertex|person|individual|member|participant|student)s?[\W_]?(id|name)?|p?id|name", re.I
)
_CLIQUE = re.compile(
    r"(clique|house(hold)?|hh|home|family|team|class(room)?|group|(hyper)?edge|simplex|workplace|"
    r"school|club)s?[\W_]?(id|name|number|no)?",
    re.I,
)
_NUMBERED = re.compile(r"(node|vertex|person|member|v|x|col(umn)?)[\W_]?\d+", re.I)
_IN_BRACKETS = re.compile(r"^[ \t]*[\[({]+([^\[\](){}\n]*?),?[\])}]+,?[ \t\r]*$", re.M)
_DECIMAL = re.compile(r"\d*\.\d*[1-9]\d*")
_KIND = re.compile(r"kind|type|layer|setting", re.I)
_TITLE_LINES, _OPTION = 10, offer(cliques=True)


def parse_cliques(text: str, what: str, columns: Columns) -> Ties:
    table = _table(_IN_BRACKETS.sub(r"\1", text), what, columns)
    table, ends, notes = _columns_of_members(table, columns)
    if not len(table):
        raise EqgenError(f"{what} has no cliques. It needs at least one.")
    rows = np.arange(len(table))
    if ends is None:
        rows = np.repeat(rows, table.widths)
        within = np.arange(len(rows)) - (np.cumsum(table.widths) - table.widths)[rows]
        cells = table.codes[table.starts[rows] + within]
        rows, cells = rows[cells > 0], cells[cells > 0]
        cliques = rows
        notes += _no_members(table, cells, rows)
    else:
        cells, cliques = table.column(ends[0]), _cliques_in(table, ends[1])
        notes += _strays(table, ends) + _numbered_within(table, ends)
    nodes, places = nodes_in(table, cells, table.lines[rows], two_mode=False)
    members = np.column_stack([cliques, places])[cliques >= 0]
    distinct = np.unique(members, axis=0)
    distinct[:, 0] = np.unique(distinct[:, 0], return_inverse=True)[1]
    if repeats := len(members) - len(distinct):
        notes.append(f"A node that is listed twice in one clique counts once: {repeats}.")
    if missing := len(cliques) - len(members):
        notes.append(f"Lines on which the clique is missing put their node in none: {missing}.")
    return replace(Ties.from_cliques(nodes, distinct), notes=notes)


def _table(text: str, what: str, columns: Columns) -> Table:
    """Its header, if it has one, is among the rows unless it names two ends."""
    table = read_table(text, what, columns.names)
    for separator in "\t;,| " if len(table) and table.widths.max() == 1 else "":
        if any(separator in word for word in table.words):  # only in a few lines
            return read_table(text, what, separator=separator)
    return table


def _columns_of_members(
    table: Table, columns: Columns
) -> tuple[Table, tuple[int, int] | None, list[str]]:
    """The rows below any header, any columns of the node and its clique, and doubts."""
    if not len(table):
        return table, None, []
    if any(columns):
        node, clique = (place_of(table, "columns", x) for x in columns.positions or columns.names)
        assert node is not None and clique is not None
        return _without_headings(table, node, clique), (node, clique), []
    if table.header and named_ends(table.header.cells):
        is_wider = table.filled_widths().max() > 2
        if is_wider and not all(map(_NUMBERED.fullmatch, filter(None, table.header.cells))):
            raise EqgenError(
                f"{table.what} is an edge list with further columns. Leave out {_OPTION}."
            )
        return table, None, []
    for row in range(min(len(table), _TITLE_LINES)):
        cells = table.row(row).cells
        nodes, cliques = (
            [i for i, x in enumerate(cells) if p.fullmatch(x)] for p in (_NODE, _CLIQUE)
        )
        if len(nodes) * len(cliques) == 1:
            notes = [
                f"The column {x!r} is not read, so cliques of one name are joined whatever it says."
                for x in filter(_KIND.fullmatch, cells)
            ]
            return table.only(slice(row + 1, None)), (nodes[0], cliques[0]), notes
        if nodes and cliques or not row and cliques and len(cells) > 1:
            likely = cells[(nodes or [0])[0]], cells[cliques[-1]]
            raise EqgenError(
                f"{table.what} has the header {table.spell(*cells)}. Say which columns hold the "
                f"node and its clique, as with {table.choice(likely)}."
            )
    return _by_their_look(table)


def _without_headings(table: Table, node: int, clique: int) -> Table:
    if table.header or len(table) < 2:
        return table
    first, rest = table.row(0).cells + [""] * max(node, clique), table.only(slice(1, None))
    is_headed = _NODE.fullmatch(first[node]) or _CLIQUE.fullmatch(first[clique])
    is_word = not is_number(first[node]) and all(map(is_number, rest.distinct(rest.column(node))))
    return rest if is_headed or is_word else table


def _by_their_look(table: Table) -> tuple[Table, tuple[int, int] | None, list[str]]:
    """Two columns are nodes and their cliques if they share no name, or only the second repeats."""
    filled, first = table.filled_widths(), [*filter(None, table.row(0).cells)]
    if not (filled == 2).all():
        is_numbering = first == [*map(str, range(filled.max()))] and table.separator != " "
        is_wordy = not any(map(is_number, first)) and all(map(_NUMBERED.fullmatch, first))
        if is_wordy and not any(map(_NUMBERED.fullmatch, table.distinct(table.column(0)[1:]))):
            return table.only(slice(1, None)), None, []
        doubt = (
            f"Its first line, {table.spell(*first)}, is read as a clique. If it is a header, "
            "start it with #."
        )
        return table, None, [doubt] * is_numbering
    rows, choice = _without_headings(table, 0, 1), table.choice((0, 1))
    nodes, cliques = (rows.occurring(rows.column(column)) for column in (0, 1))
    if nodes.sum() == len(rows) > cliques.sum() or not (nodes & cliques).any():
        doubt = (
            f"Each line is taken for a node and its clique. To say so, pass {choice}. If each is "
            f"an edge, leave out {_OPTION}."
        )
        if not np.any(np.bincount(rows.column(1)) > 1):
            raise EqgenError(
                f"{table.what} was read as a node and its clique on each line, and then no two "
                f"nodes share one. If each line is an edge, leave out {_OPTION}."
            )
        return rows, (0, 1), [doubt]
    doubt = f"Each line is taken for a clique of two. For a node and its clique, pass {choice}."
    return table, None, [doubt]


def _no_members(table: Table, cells: np.ndarray, rows: np.ndarray) -> list[str]:
    """Signs that some of what the lines list is a weight or a heading."""
    notes = [f"{x!r} is read as a node." for x in table.distinct(cells) if _DECIMAL.fullmatch(x)]
    first, rest = table.distinct(cells[rows == 0]), table.distinct(cells[rows > 0])
    if rest and all(map(is_number, rest)) and not any(map(is_number, first)):
        notes.append(
            f"Its first line, {table.spell(*first)}, is read as a clique. If it is a header, name "
            f"the columns of the node and its clique, as with {table.choice((0, 1))}."
        )
    return [*notes[:1], *notes[1:][-1:]]


def _numbered_within(table: Table, ends: tuple[int, int]) -> list[str]:
    """As in a census, where each household has its person 1."""
    cliques = {*table.column(ends[1]).tolist()}
    for first in (
        code for code in {*table.column(ends[0]).tolist()} if table.words[code] in ("0", "1")
    ):
        if len(cliques) > 1 and {*table.column(ends[1])[table.column(ends[0]) == first]} == cliques:
            return [
                f"Node {table.words[first]} is in every clique. If members are numbered within "
                "each clique, give each a name of its own."
            ]
    return []


def _strays(table: Table, ends: tuple[int, int]) -> list[str]:
    nodes, cliques = (table.distinct(table.column(end)) for end in ends)
    words = [x for x in cliques if not (x.isascii() and is_number(x) or MISSING.fullmatch(x))]
    notes = [f"The clique {x!r} stands among numbers." for x in words[:1]]
    notes *= 2 * len(words) < len(cliques)
    return notes + [f"{x!r} is read as a node." for x in nodes if TOTAL.fullmatch(x)]


def _cliques_in(table: Table, column: int) -> np.ndarray:
    """A number for each row's clique, in the order in which they first appear; or -1."""
    numbers, cells = dict[str, int](), table.column(column).tolist()
    names = {code: re.sub(r"^(\d+)[.,]0+$", r"\1", table.words[code]) for code in {*cells}}
    given = {code: name for code, name in names.items() if name and not MISSING.fullmatch(name)}
    return np.array(
        [numbers.setdefault(given[x], len(numbers)) if x in given else -1 for x in cells]
    )
