"""The columns of an edge list beside its ends: kinds and weights, or offers to read them so."""

import re

import numpy as np

from eqgen.errors import EqgenError, unknown
from eqgen.networks.formats.options import Field, offer
from eqgen.networks.formats.table import MISSING, NUMBER, Table

KIND_HEADING = re.compile(r"layer|kind|(^|[\W_])type|relation|setting|context|channel", re.I)
WEIGHT_HEADING = re.compile(
    r"weight|duration|^(n|num|number)([\W_]|$)|count|contacts|frequen|seconds|minutes|hours|"
    r"strength|intensity|amount|volume|calls|messages",
    re.I,
)
_WIDEST = 30  # columns that are searched for an offer


def heading(table: Table, column: int) -> str:
    """The numbers that pandas puts above unnamed columns are no headings."""
    text = "".join(table.header.cells[column : column + 1]) if table.header else ""
    return "" if text.isdecimal() else text


def place_of(table: Table, option: str, given: Field) -> int | None:
    """Of a column that the user chose by its position or its name."""
    if given is None or isinstance(given, bool):
        return None
    if isinstance(given, str):
        cells = (table.header or table.row(0)).cells
        if cells.count(given) != 1:
            raise EqgenError(
                f"{unknown('column', given, cells[:_WIDEST], 'the header')} For {option}, "
                f"{table.what[0].lower()}{table.what[1:]} needs a header with that name once, or "
                "else a position from 0."
            )
        return cells.index(given)
    if not 0 <= given - table.margin < (width := table.filled_widths().max()):
        raise EqgenError(
            f"{table.what} has nothing in column {given}, for {option}. Counted from 0, its "
            f"columns are {table.margin} to {table.margin + width - 1}."
        )
    return given - table.margin


def kinds_in(table: Table, column: int) -> list[str]:
    cells = table.column(column)
    for row in np.flatnonzero(
        np.array([not x or MISSING.fullmatch(x) for x in table.words], bool)[cells]
    )[:1]:
        raise table.refuse(table.lines[row], "the edge's kind is missing. Fill it in.")
    names = [re.sub(r"^(\d+)[.,]0+$", r"\1", word) for word in table.words]
    return [names[code] for code in cells.tolist()]


def weights_in(table: Table, column: int) -> np.ndarray:
    cells = table.column(column)
    weights = table.numbers(cells)
    is_grouped = np.array([bool(re.fullmatch(r"[1-9]\d{0,2},\d{3}", x)) for x in table.words])
    if is_grouped[cells].sum() < np.array(["," in x for x in table.words])[cells].sum():
        is_grouped[:] = False  # other cells show that the comma is a decimal one
    for row in np.flatnonzero(~np.isfinite(weights) | (weights < 0) | is_grouped[cells])[:1]:
        word = table.words[cells[row]]
        problem = f"the weight {word!r} is no finite number of 0 or more. Correct it."
        if is_grouped[cells[row]]:
            problem = f"the comma in {word} may mark thousands or decimals. Write it without one."
        raise table.refuse(table.lines[row], problem)
    return weights


def _name(table: Table, column: int) -> int | str:
    return heading(table, column) or column + table.margin


def likely_kinds(table: Table, ends: tuple[int, int], further: list[int]) -> int | None:
    """A column that is headed so, or whose few words tell a repeated pair's lines apart."""
    pairs = np.sort(np.column_stack([table.column(end) for end in ends]), axis=1)
    for column in further[:_WIDEST]:
        cells = table.column(column)
        if not 1 < len(words := table.distinct(cells)) < len(table):
            continue
        if KIND_HEADING.search(heading(table, column)):
            return column
        if not any(map(NUMBER.match, words)):
            ties = np.unique(np.column_stack([pairs, cells]), axis=0)
            if len(np.unique(ties[:, :2], axis=0)) < len(ties):
                return column
    return None


def kind_offer(table: Table, ends: tuple[int, int], further: list[int]) -> list[str]:
    if (column := likely_kinds(table, ends, further)) is None:
        return []
    return [f"To keep its kinds of edge apart, pass {offer(kind=_name(table, column))}."]


def weight_offer(table: Table, further: list[int]) -> list[str]:
    for column in further[:_WIDEST]:
        name = heading(table, column)
        if WEIGHT_HEADING.search(name) and not np.isnan(table.numbers(table.column(column))).all():
            return [f"Column {name!r} is ignored. To weigh edges by it, pass {offer(weight=name)}."]
    return []


def layer_offer(table: Table) -> list[str]:
    """For the two usual forms of a multiplex's numbers, whose first columns are not the ends."""
    if table.header or table.widths.min() < 3 or table.widths.max() > 5:
        return []
    first, second, third, fourth = (table.column(column) for column in range(4))

    def are_layers(cells: np.ndarray) -> bool:
        words = table.distinct(cells)
        return len(words) > 1 and {*words} in (
            {*map(str, range(i, len(words) + i))} for i in (0, 1)
        )

    left = table.margin
    if are_layers(second) and (second == fourth).mean() > 0.5 and (first != third).any():
        form, options = "node, layer, node, layer", offer(columns=(left, left + 2), kind=left + 1)
    elif are_layers(first) and (first == second).any() and not (second == third).any():
        if (np.diff(table.numbers(first)) < 0).any() or len({*first}) >= len({*second, *third}):
            return []
        form, options = "layer, node, node", offer(columns=(left + 1, left + 2), kind=left)
    else:
        return []
    return [f"Its columns look like {form}. To read them so, pass {options}."]


def clique_offer(table: Table) -> list[str]:
    """For lines whose further cells look like nodes too."""
    filled = table.filled_widths()
    if table.header or filled.max() < 3:
        return []
    first, second, third = (table.column(column)[filled > 2] for column in range(3))
    ends, further = (
        table.occurring(np.append(table.column(0), table.column(1))),
        table.occurring(third),
    )
    words = table.distinct(np.concatenate([first, second, third]))
    is_whole = len({word.isdecimal() for word in words}) == 1 and not any(
        "." in x for x in words if NUMBER.fullmatch(x)
    )
    # A weight sometimes equals an end, and weights take far fewer values than nodes do.
    differs = ((first != third) & (second != third)).all()
    is_alike = (ends & further).any() and 4 * further.sum() > min(ends.sum(), 2 * len(third))
    if is_whole and differs and (is_alike or len({*filled.tolist()}) > 1):
        return [f"If each line lists the nodes of one clique, pass {offer(cliques=True)}."]
    return []
