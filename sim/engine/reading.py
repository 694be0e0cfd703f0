"""From a run's counts to the shares and outputs that results report."""

from collections.abc import Mapping

import numpy as np

from eqgen.declare.outputs import as_reported
from eqgen.declare.process import Process
from eqgen.shares import reported, share_names
from eqgen.sim.starts.states import Placing


class Reader:
    """A share is one cell of the tally, or a sum of some, over a total."""

    def __init__(self, process: Process, values: Mapping[str, float], placing: Placing) -> None:
        self._process, self._values, slots = process, values, process.slots
        nodes, states = len(placing.states), len(slots.states)
        # Without groups, all nodes are in one.
        self.groups = np.broadcast_to(0, nodes) if placing.groups is None else placing.groups
        self.sizes = np.bincount(self.groups, minlength=len(slots.groups))
        cells, totals = list[list[tuple[int, int]]](), list[int]()
        for share in reported(slots):
            if share.is_edge:
                cells.append(share.ends(slots))
            elif not share.states:
                cells.append([(states + len(slots.groups), s) for s in range(states)])
            else:
                group = len(slots.groups) if share.group is None else share.group
                cells.append([(states + group, share.states[0])])
            total = nodes if share.group is None else self.sizes[share.group] or 1
            totals.append(0 if share.is_edge else total)
        self._cells = np.array([row * len(slots) + column for x in cells for row, column in x])
        self._firsts, self._nodes = np.cumsum([0, *map(len, cells[:-1])]), np.array(totals, float)

    def shares(self, tallies: np.ndarray, edge_unit: int) -> np.ndarray:
        """[tally, share or output]"""
        cells = tallies.reshape(len(tallies), -1).take(self._cells, axis=1)
        totals = np.where(self._nodes, self._nodes, 2 * edge_unit)  # an edge has two ends
        shares, process = np.add.reduceat(cells, self._firsts, axis=1) / totals, self._process
        if not process.derived_names and not process.slots.has_turnover:
            return shares
        named = dict(zip(share_names(process.slots), shares.T, strict=True))
        if process.slots.has_turnover:
            size = named["size"]
            named = {name: x / (size + (size == 0)) for name, x in named.items()} | {"size": size}
        unit = edge_unit / len(self.groups)
        found = as_reported(process.outputs, process.slots, self._values, named, unit)
        return np.column_stack([*found.values()])

    def degrees(self, degrees: np.ndarray, groups: np.ndarray, states: np.ndarray) -> np.ndarray:
        """[degree, group, state], as shares of all these nodes."""
        shape = (int(degrees.max(initial=0)) + 1, len(self.sizes), len(self._process.states))
        cells = (degrees.astype(np.int64) * shape[1] + groups) * shape[2] + states
        tally = np.bincount(cells, minlength=shape[0] * shape[1] * shape[2])
        return tally.reshape(shape) / (len(degrees) or 1)
