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
        # The shares that have a first cell, a second and so on, and where in a tally those lie.
        self._layers = [
            (
                np.array([i for i, x in enumerate(cells) if len(x) > n]),
                np.array([x[n][0] * len(slots) + x[n][1] for x in cells if len(x) > n]),
            )
            for n in range(max(map(len, cells)))
        ]
        self._nodes = np.array(totals, float)[:, None]
        self._is_plain = not process.derived_names and not slots.has_turnover
        self._is_edge = 1.0 * (self._nodes == 0)

    def shares(self, tallies: np.ndarray, edge_unit: int) -> np.ndarray:
        """[tally, share or output]"""
        cells, process = tallies.reshape(len(tallies), -1).T, self._process
        sums = cells[self._layers[0][1]]
        for which, places in self._layers[1:]:
            sums[which] += cells[places]
        totals = self._nodes + self._is_edge * (2 * edge_unit)  # an edge has two ends
        shares = (sums / totals).T
        if self._is_plain:
            return shares
        named = dict(zip(share_names(process.slots), shares.T, strict=True))
        if process.slots.has_turnover:
            size = named["size"]
            named = {name: x / (size + (size == 0)) for name, x in named.items()} | {"size": size}
        unit = edge_unit / len(self.groups)
        found = as_reported(process.outputs, process.slots, self._values, named, unit)
        return np.column_stack([*found.values()])

    def degrees(
        self, degrees: np.ndarray, groups: np.ndarray | None, states: np.ndarray
    ) -> np.ndarray:
        """[degree, group, state], as shares of all these nodes."""
        shape = (len(self.sizes), len(self._process.states))
        width = shape[0] * shape[1]
        cells = degrees * np.int64(width) + states
        tally = np.bincount(cells if groups is None else cells + groups * shape[1], minlength=1)
        shares = np.zeros(len(tally) + -len(tally) % width)
        shares[: len(tally)] = tally / (len(degrees) or 1)
        return shares.reshape(-1, *shape)
