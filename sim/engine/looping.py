"""Hundreds of terms or cases as a loop over a table. Written out, numba needs minutes for them."""

import re
from collections.abc import Sequence

from eqgen.declare.wide import folded

_MOST_WRITTEN_OUT = 24
_ENTRY = re.compile(r"\b(constants|box|inputs|mine|theirs|my_sums|their_sums)\[(\d+)\]")
_ARGUMENT = re.compile(r"\b(?:constants|box|inputs|mine|theirs|my_sums|their_sums|edge_weight)\b")


class Loops:
    """The functions that a model's source needs before its own."""

    def __init__(self) -> None:
        self._calls: dict[tuple[str, ...], str] = {}
        self.source = ""

    def joined(self, join: str, items: Sequence[str]) -> str:
        """Code that joins the items in their order. `join` has a place for each of two."""
        if len(items) <= _MOST_WRITTEN_OUT:
            return folded(join.format, items)
        if (join, *items) not in self._calls:
            self._calls[(join, *items)] = self._define(f"loop{len(self._calls)}", join, items)
        return self._calls[(join, *items)]

    def _define(self, name: str, join: str, items: Sequence[str]) -> str:
        """Items that differ only in the entries that they read share their code."""
        forms, rows = dict[str, int](), list[list[int]]()
        for item in items[1:]:
            places = [int(place) for _, place in _ENTRY.findall(item)]
            form = _ENTRY.sub(rf"\1[{name}_rows[i, {{}}]]", item).format(*range(1, len(places) + 1))
            rows.append([forms.setdefault(form, len(forms)), *places])
        width = max(map(len, rows))
        call = f"{name}({', '.join(sorted({*_ARGUMENT.findall(' '.join(items))}))})"
        lines = [
            f"{name}_rows = np.array({[row + [0] * (width - len(row)) for row in rows]})",
            "@kernel",
            f"def {call}:",
            f"    found = {items[0]}",
            f"    for i in range({len(rows)}):",
            *(
                f"        if {name}_rows[i, 0] == {number}: found = {join.format('found', form)}"
                for form, number in forms.items()
            ),
            "    return found",
        ]
        self.source += "\n".join(["", "", *lines, ""])
        return call
