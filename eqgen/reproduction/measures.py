"""Numbers that sum up final shares."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from eqgen.reproduction.plan import CLOSURES, SIMULATION
from eqgen.reproduction.study import is_sound

_EDGES_PER_NODE = 5
_EDGE_TYPES = ("C-C", "C-D", "D-D")


def mean_payoff(final: Any, u: Any) -> Any:
    """The total utility per node. Each edge pays both of its ends."""
    return _EDGES_PER_NODE * (2 * final["C-C"] + (1 + u) * final["C-D"] + 2 * u * final["D-D"])


def mean_errors(grids: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Each closure's mean absolute error against simulation, from one model's grid by method.

    All closures are judged on the same points: those at which every method is sound.
    """
    simulated = grids[SIMULATION]
    sound = xr.concat([is_sound(grid) for grid in grids.values()], "method").all("method")
    rows = []
    for closure in CLOSURES:
        grid = grids[closure].where(sound)
        edges = sum((grid[name] for name in _EDGE_TYPES), xr.DataArray(0))
        differences = {
            "error in C": grid["C"] - simulated["C"],
            "error in C-C": grid["C-C"] - simulated["C-C"],
            "error in C-C, of edges left": grid["C-C"] / edges - simulated["C-C"],
            "edge drift": edges - 1,
        }
        means = {name: float(abs(difference).mean()) for name, difference in differences.items()}
        rows.append({"closure": closure, **means, "points": f"{int(sound.sum())} of {sound.size}"})
    return pd.DataFrame(rows)
