"""Split an edge list's text into rows of cells, and find a header that names the two ends."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, count, islice, repeat
from operator import not_
from typing import NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.limits import MAX_LINE_LENGTH

NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d+)([eE][-+]?\d+)?")
MISSING = re.compile(r"NA|#?N/A|n/a|NaN|nan|NULL|null|None|#NAME\?|#(DIV/0|NULL|NUM|REF|VALUE)!")

SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of blanks
COMMENT = re.compile(rf"\s*+((?!{MISSING.pattern})#|%|//|sep=.$|https?://[^\s,;|]+$)")
_SKIPPED = re.compile(rf'{COMMENT.pattern}|[\s,;|"]*+$')
_TRAILING_COMMENT = re.compile(r"(?<!\s)\s+#\s|(?<=\d)\s+#")
_ATTRIBUTES = re.compile(r"[\s,;]\{('.*)?\}\s*$")  # as networkx writes them
_WEIGHT_ATTRIBUTE = re.compile(r"'weight': *(?:np\.\w+\()?([^,})]*)")
_DECIMAL_COMMA = re.compile(r"[^\s,]+\s+[^\s,]+\s+[-+]?\d+,\d+\s*$")
_SPLIT_WRONGLY = re.compile(r"\d+([\s,;|]+[\d.]+)+|.*[,;|]|[,;|].*")
_END_NAMES = [
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("origin", "destination"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("vertex1", "vertex2"),
    ("id1", "id2"),
]
_ANSWERS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_BATCH_ROWS = 250  # few enough not to wake the garbage collector
_TITLE_LINES = 10
_SAMPLE_LINES, _SAMPLE_LENGTH = 200, 2000


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Each cell is a code for one of `words`, so that checks run on arrays and on distinct words.

    `header` is set only if it names the ends. Any other header is still the first row.
    """

    what: str
    separator: str
    words: list[str]  # the first is the empty cell
    codes: np.ndarray  # of all cells, row after row
    starts: np.ndarray  # this and the next three have an entry for each row
    widths: np.ndarray
    lines: np.ndarray
    attribute_weights: np.ndarray  # from networkx's {...}, which is no cell; NaN if there is none
    comments: dict[int, str]
    header: Row | None = None
    margin: int = 0  # empty columns on the left, which are not counted in the rows

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> Row:
        codes = self.codes[self.starts[index] :][: self.widths[index]]
        return Row(int(self.lines[index]), [self.words[code] for code in codes])

    def column(self, index: int) -> np.ndarray:
        return np.where(index < self.widths, self.codes.take(self.starts + index, mode="clip"), 0)

    def only(self, rows: slice | np.ndarray) -> "Table":
        return replace(
            self,
            starts=self.starts[rows],
            widths=self.widths[rows],
            lines=self.lines[rows],
            attribute_weights=self.attribute_weights[rows],
        )

    def filled_widths(self) -> np.ndarray:
        """Each row's length without the empty cells at its end."""
        stops = np.concatenate([[0], np.flatnonzero(self.codes) + 1])
        last = stops[np.searchsorted(stops, self.starts + self.widths, side="right") - 1]
        return np.maximum(last - self.starts, 0)

    def occurring(self, codes: np.ndarray) -> np.ndarray:
        """For each word, whether it is among these cells. The empty one never is."""
        found = np.zeros(len(self.words), bool)
        found[codes] = True
        found[0] = False
        return found

    def distinct(self, codes: np.ndarray) -> list[str]:
        return list(compress(self.words, self.occurring(codes).tolist()))

    def numbers(self, codes: np.ndarray) -> np.ndarray:
        """These cells' values, with 1 for yes, 0 for no, and NaN for any other word."""
        values = np.full(len(self.words), np.nan)
        words = self.distinct(codes)
        try:
            values[self.occurring(codes)] = list(map(float, words))
        except ValueError:
            values[self.occurring(codes)] = list(map(_value, words))
        return values[codes]

    def refuse(self, line: int, problem: str) -> EqgenError:
        return EqgenError(f"{self.what}, line {line}: {problem}")

    def spell(self, *cells: str) -> str:
        """A line as it would be typed in this file."""
        return repr(self.separator.join(cells)[:200]).replace("\\t", "<tab>")

    def choice(self, ends: Sequence[int] | Sequence[str]) -> str:
        """What to pass so that these columns are the ends."""
        a, b = (end + self.margin if isinstance(end, int) else end for end in ends)
        option = f"{a},{b}"
        return f"columns={(a, b)} (--columns {repr(option) if ' ' in option else option})"


def read_table(text: str, what: str, headings: Sequence[str] = (), separator: str = "") -> Table:
    """`headings` are the user's names for the ends, in place of the usual ones."""
    lines, numbers, comments = _lines(text, what, headings)
    above, separators = _find_header(lines, headings)
    sample = [line[:_SAMPLE_LENGTH] for line in lines[above : above + _SAMPLE_LINES]]
    separator = separator or max(separators, key=lambda s: sum(_splits_well(x, s) for x in sample))

    weights = np.full(len(lines), np.nan)
    if "'weight':" in text:
        weights[:] = [
            _value(found[1], otherwise=1) if found else np.nan
            for found in map(_WEIGHT_ATTRIBUTE.search, lines)
        ]
    words, codes, widths = _coded(_rows(lines, separator, text))
    table = Table(
        what,
        separator,
        words,
        codes,
        np.cumsum(widths) - widths,
        widths,
        numbers,
        weights,
        comments,
    )
    if len(table) and not table.column(0).any():  # a sheet's empty margin
        filled = np.append(np.flatnonzero(codes), len(codes))
        blanks = filled[np.searchsorted(filled, table.starts)] - table.starts
        margin = int(np.minimum(blanks, widths).min())
        table = replace(table, starts=table.starts + margin, widths=widths - margin, margin=margin)
    return _below_header(table, above - 1) if above else table


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell.replace(",", ".")) is not None


def named_ends(cells: list[str], headings: Sequence[str] = ()) -> tuple[int, int] | None:
    """The columns that these cells name as an edge's ends."""
    if headings:
        found = all(cells.count(heading) == 1 for heading in headings)
        return (cells.index(headings[0]), cells.index(headings[1])) if found else None
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    stems = [re.sub(r"(?<=.)(node)?(id|name)?$", "", word, count=1) for word in words]
    for names in (words, stems):
        for first, second in _END_NAMES:
            if names.count(first) == names.count(second) == 1:
                return names.index(first), names.index(second)
    return None


def _value(word: str, otherwise: float = np.nan) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return _ANSWERS.get(word.lower(), otherwise)


def _lines(
    text: str, what: str, headings: Sequence[str]
) -> tuple[list[str], np.ndarray, dict[int, str]]:
    """The lines that hold cells, their numbers, and the comments by theirs."""
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise EqgenError(
            f"{what} has a line longer than the limit of {MAX_LINE_LENGTH:,} characters. "
            "Give each edge a line of its own."
        )
    kept = np.fromiter(map(not_, map(_SKIPPED.match, lines)), bool, len(lines))
    skipped = compress(enumerate(lines, 1), (~kept).tolist())
    comments = {number: line.strip() for number, line in skipped if line and COMMENT.match(line)}
    if headings and (last := int(kept.argmax())) in comments:  # a header may be commented out
        line = comments[last].lstrip("#%/ ")
        if _find_header([line], headings)[0]:
            lines[last - 1], kept[last - 1] = line, True
    lines, numbers = list(compress(lines, kept.tolist())), np.flatnonzero(kept) + 1
    if text.count("#") > sum(comment.count("#") for comment in comments.values()):
        lines = [_without_comment(line) if "#" in line else line for line in lines]
    if '"' in text:
        for number, line in zip(numbers.tolist(), lines, strict=True):
            if line.count('"') % 2 and re.search(r'(^|[\s,;|])"', line):
                raise EqgenError(
                    f"{what}, line {number}: a quotation mark is not closed. "
                    "Close it, and keep each edge on one line."
                )
    return lines, numbers, comments


def _without_comment(line: str) -> str:
    comment = _TRAILING_COMMENT.search(line, line.rfind('"') + 1)
    return line[: comment.start()] if comment else line


def _coded(rows: Iterator[list[str]]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The distinct words, each cell's position among them, and the rows' lengths."""
    written: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    widths: list[int] = []
    batches = [np.zeros(0, np.int32)]
    while batch := list(islice(rows, _BATCH_ROWS)):
        widths += map(len, batch)
        batches.append(np.fromiter(map(written.__getitem__, chain.from_iterable(batch)), np.int32))
    codes = np.concatenate(batches)
    words = list(map(" ".join, map(str.split, written)))
    if words != list(written):  # some differ only in their blanks
        tidy: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(tidy.__getitem__, words), np.int32)[codes]
        words = list(tidy)
    return words, codes, np.array(widths, np.int64)


def _find_header(lines: list[str], headings: Sequence[str]) -> tuple[int, str]:
    """How many lines there are down to the header, or 0, and the separators that it allows."""
    for above, line in enumerate(lines[:_TITLE_LINES], 1):
        allowed = "".join(s for s in SEPARATORS if named_ends(_split(line, s), headings))
        if allowed and (headings or _is_header(line, islice(lines, above, None), allowed[0])):
            return above, allowed
    return 0, SEPARATORS


def _is_header(line: str, below: Iterable[str], separator: str) -> bool:
    """Not if nodes are named like the headings, as in a graph of node1, node2 and node3."""
    cells = _split(line, separator)
    names = [re.sub(r"\d+", r"\\d+", re.escape(cells[end])) for end in named_ends(cells) or ()]
    alike = re.compile(rf"(?:{'|'.join(names)})(?!\w)")
    suspects = (_split(other, separator) for other in filter(alike.search, below))
    return not any(
        alike.fullmatch(cell) for row in suspects if not named_ends(row) for cell in row[:2]
    )


def _below_header(table: Table, index: int) -> Table:
    header, body = table.row(index), table.only(slice(index + 1, None))
    repeats, across = body.widths == len(header.cells), np.arange(len(header.cells))
    cells_below = table.codes[body.starts[repeats, None] + across]  # files joined end to end
    repeats[repeats.copy()] = (cells_below == table.codes[table.starts[index] + across]).all(1)
    body = replace(body.only(~repeats), header=header)
    cells = set(table.distinct(table.codes[body.starts[0] :])) if index and len(body) else set()
    for title in map(table.row, range(index)):
        filled = [cell for cell in title.cells if cell]
        if len(filled) > 1 and (
            (filled[0] in cells and filled[0] not in header.cells) or NUMBER.fullmatch(filled[0])
        ):
            raise table.refuse(
                title.line,
                "this looks like an edge, but it is above the header. "
                "Move the header to the top, or start this line with #.",
            )
    return body


def _rows(lines: Iterable[str], separator: str, text: str) -> Iterator[list[str]]:
    """Each line's cells. What is nowhere in `text` is not looked for line by line."""
    if "{" in text:
        lines = (_ATTRIBUTES.sub("", s) if s.rstrip().endswith("}") else s for s in lines)
    if '"' not in text:
        return map(str.split, lines, repeat(None if separator == " " else separator))
    if separator == " ":
        lines = map(" ".join, map(str.split, lines))
    # A reader for each line, so that a stray quotation mark cannot swallow the next.
    dialect = csv.reader([], delimiter=separator, skipinitialspace=True).dialect
    return map(next, map(csv.reader, zip(lines), repeat(dialect)))


def _split(line: str, separator: str) -> list[str]:
    return [" ".join(cell.split()) for cell in next(_rows([line], separator, line))]


def _splits_well(line: str, separator: str) -> bool:
    """Whether the line gives two cells or more, with no sign of another separator in them."""
    if separator == "," and _DECIMAL_COMMA.match(line):
        return False
    cells = [cell for cell in _split(re.sub(r'"[^"]*"', "name", line), separator) if cell][:2]
    if separator == " " and re.search("[,;|]", "".join(cells)):
        return False
    return len(cells) == 2 and not any(map(_SPLIT_WRONGLY.fullmatch, cells))
