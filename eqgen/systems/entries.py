"""What the entries of an unknown stand for. It follows from the indices that it counts by."""

from collections.abc import Iterable, Sequence

import numpy as np

from eqgen.closures.notation import Axis, Counted, Name
from eqgen.codegen.runtime import classes
from eqgen.slots import Slots
from eqgen.systems.joint import CliqueRows, Rows, as_table


def index_values(axis: Axis, rows: Rows, slots: Slots) -> np.ndarray:
    """A row for each place on the axis: degrees, counts by slot, a group, or exponents."""
    if axis == "monomial":
        return classes((1, 2), len(slots))
    if axis == "clique":
        assert isinstance(rows, CliqueRows)
        return classes(rows.sizes, slots.widths)
    if axis == "group":
        return np.arange(len(slots.groups))[:, None]
    return classes(as_table(rows), slots.widths) if axis == "class" else as_table(rows)


def axes_of(unknowns: Iterable[Name]) -> set[Axis]:
    return {axis for name in unknowns for axis in name.counted.by}


def places_of_classes(unknowns: Sequence[Name]) -> dict[int, int]:
    """For each state whose nodes are counted by class, the place of that unknown among these."""
    return {
        state: place
        for place, name in enumerate(unknowns)
        for state in name.counted.states
        if name.counted == Counted("nodes", (state,), ("class",))
    }
