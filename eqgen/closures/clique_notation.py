"""What the closure `clique` writes for a rate that is not linear in a node's neighbours.

Such a rate needs the distribution of the neighbours in all of the node's cliques together.
"""

import functools

import sympy as sp

from eqgen.closures.moments import forms_read
from eqgen.closures.notation import Counts, Node
from eqgen.declare.events import Count

# Sets of slots, of each of which a rate reads only the sum.
Blocks = tuple[tuple[int, ...], ...]


class Outside(Count):
    """A node's neighbours in one block, but for those in the clique that is in question.

    The letter is u for the node that acts, and v for the one across an edge.
    """

    __slots__ = ("letter", "blocks", "place")
    letter: str
    blocks: Blocks
    place: int

    def __new__(cls, letter: str, blocks: Blocks, place: int) -> "Outside":
        self = sp.Symbol.__xnew__(cls, f"{letter}{blocks}{place}", nonnegative=True)
        self.letter, self.blocks, self.place = letter, blocks, place
        return self


@functools.cache
def outside(letter: str, blocks: Blocks) -> tuple[Outside, ...]:
    return tuple(Outside(letter, blocks, place) for place in range(len(blocks)))


def outside_in(free: set[sp.Basic]) -> dict[str, Blocks]:
    return dict(sorted({x.letter: x.blocks for x in free if isinstance(x, Outside)}.items()))


def blocks_read(rate: sp.Expr, end: Counts) -> Blocks:
    forms, blocks = [*forms_read(rate, end)], dict[tuple, list[int]]()
    for slot in range(len(end)):
        if any(column := tuple(form[slot] for form in forms)):
            blocks.setdefault(column, []).append(slot)
    return tuple(map(tuple, blocks.values()))


class Convolution(Node):
    """Convolution(chances, degrees, u, slots): the chance that a node's cliques hold neighbours u.

    In each kind it draws as many compositions as its degree, with that kind's chances. The node
    itself is among their members, in that kind's slot.
    """

    @property
    def free_symbols(self) -> set[sp.Basic]:
        drawn = {x for x in self.args[0].free_symbols if not isinstance(x, Count)}
        return drawn | {*self.args[1], *self.args[2]}
