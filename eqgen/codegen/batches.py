"""A block that joins calls of one helper into a single call, on stacks of their arguments.

XLA spends more on starting and compiling a small operation than on its arithmetic.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from eqgen.codegen.block import Block

_VARIABLE = re.compile(r"(?<![.\w])\w+")


class _Call(NamedTuple):
    helper: str
    variant: object  # calls that differ in this have arguments of other shapes
    arguments: Sequence[str]


class _Row(NamedTuple):
    stack: str
    place: int
    height: int  # of the stack


class Batches(Block):
    def __init__(self) -> None:
        super().__init__()
        self._calls: dict[str, _Call] = {}
        self._rows: dict[str, _Row] = {}

    def call(self, stem: str, call: Sequence[str], comment: str, variant: object = None) -> str:
        """Of a helper and its arguments. It takes `c` and a stack of each, and gives a stack."""
        helper, *arguments = call
        name = self.assign(self.fresh(stem), ", ".join(arguments), comment)
        self._calls[name] = _Call(helper, variant, arguments)
        return name

    def take_lines(self) -> list[str]:
        """Those not taken yet. A call waits until nothing else can be done, for others to join."""
        waiting, self._assignments = self._assignments, {}
        reads = {name: {*_VARIABLE.findall(code)} for name, (code, _) in waiting.items()}
        ordered = Block()

        def is_ready(name: str) -> bool:
            return waiting.keys().isdisjoint(reads[name])

        while waiting:
            if name := next((n for n in waiting if n not in self._calls and is_ready(n)), None):
                code, comment = waiting.pop(name)
                ordered.assign(name, code, comment)
                if code in self._rows:
                    self._rows[name] = self._rows[code]
                continue
            ready = [*filter(is_ready, waiting)]
            names = [name for name in ready if self._calls[name][:2] == self._calls[ready[0]][:2]]
            comments = [waiting.pop(name)[1] for name in names]
            self._join(names, comments[0], ordered)
        return ordered.lines()

    def _join(self, names: list[str], comment: str, block: Block) -> None:
        calls = [self._calls[name] for name in names]
        stacks = map(self._stacked, zip(*(call.arguments for call in calls), strict=True))
        code = f"{calls[0].helper}(c, {', '.join(stacks)})"
        stack = block.assign(self.fresh("stack"), code, comment)
        block.assign(f"[{', '.join(names)}]", stack)
        self._rows |= {name: _Row(stack, i, len(names)) for i, name in enumerate(names)}

    def _stacked(self, arguments: Sequence[str]) -> str:
        """Rows of earlier stacks are picked all at once, and not taken apart to be joined again."""
        if self._rows.keys().isdisjoint(arguments) and len({*arguments}) == len(arguments):
            return f"xp.stack([{', '.join(arguments)}])"
        rows = [self._rows.get(code, _Row(f"({code})[None]", 0, 1)) for code in arguments]
        firsts, height = dict[str, int](), 0
        for row in rows:
            if row.stack not in firsts:
                firsts[row.stack], height = height, height + row.height
        whole = f"xp.concatenate([{', '.join(firsts)}])" if len(firsts) > 1 else rows[0].stack
        places = [firsts[row.stack] + row.place for row in rows]
        return whole if places == [*range(height)] else f"{whole}[np.array({places})]"
