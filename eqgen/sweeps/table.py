"""A sweep's results point by point, and the Dataset that they make."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eqgen.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

# Of the Dataset, and so of NetCDF, and of the journal. A sweep without peaks is still written in
# version 1, which every release reads.
FORMAT_VERSION = 2
NUMERIC = ("share", "stderr", "peak", "peak_time")  # the roles of a point's numbers, in order
PENDING, FAILED = "pending", "failed"
SIMULATION = "simulation"  # in place of a closure
SOUND = ("steady", "until", "extinct")


class Point(NamedTuple):
    """`numbers` follow the table's numeric columns, and are empty where there is no result."""

    numbers: list[float]
    status: str
    message: str = ""


class Column(NamedTuple):
    name: str
    role: str  # setting, status, message, or one that is NUMERIC
    of: str  # the setting or the share, as the model names it


@dataclass
class Table:
    """`settings` is all that decides the numbers. `points` are by position in the flat grid."""

    settings: dict[str, Any]
    points: dict[int, Point] = field(default_factory=dict)
    eqgen_version: str = __version__

    @property
    def axes(self) -> dict[str, list[float]]:
        return dict(self.settings["vary"])

    @property
    def peaks(self) -> list[str]:
        return self.settings.get("peaks", [])

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def has_results(self) -> bool:
        return any(point.status != FAILED for point in self.points.values())

    def lacks(self, index: int) -> bool:
        """A failure may have been the machine's, such as a lack of memory, so it is not final."""
        return index not in self.points or self.points[index].status == FAILED

    def add(self, points: Mapping[int, Point]) -> None:
        """Take saved points. None displaces a result, and no failure displaces another."""
        for index, point in points.items():
            if index not in self.points or (self.lacks(index) and point.status != FAILED):
                self.points[index] = point

    def columns(self, *roles: str) -> list[Column]:
        """The columns of these roles, role by role. Where names clash, a share keeps its own."""
        shares = self.settings["shares"]
        wanted = [
            *(Column(share, "share", share) for share in shares),
            *(Column(name, "setting", name) for name in self.axes),
            *(Column(role, role, role) for role in ("status", "message")),
        ]
        if self.settings["closure"] == SIMULATION:
            wanted += [Column(f"{share}_stderr", "stderr", share) for share in shares]
        for role in ("peak", "peak_time"):
            wanted += [Column(f"{share}_{role}", role, share) for share in self.peaks]
        names = distinct(column.name for column in wanted)
        columns = [column._replace(name=name) for column, name in zip(wanted, names, strict=True)]
        return [column for role in roles for column in columns if column.role == role]

    def to_dataset(self) -> "Dataset":
        import xarray as xr

        def described(column: Column) -> dict[str, str]:
            return {"role": column.role, "long_name": column.of}

        coords = {
            column.name: (column.name, self.axes[column.of], described(column))
            for column in self.columns("setting")
        }
        shape = [len(values) for values in self.axes.values()]
        numbers = np.full((len(self.columns(*NUMERIC)), self.size), np.nan)
        for index, point in self.points.items():
            numbers[:, index] = point.numbers or np.nan
        points = [self.points.get(index, Point([], PENDING)) for index in range(self.size)]
        # Objects, since fixed-width text would give every point the room of the longest message.
        statuses = np.array([point.status for point in points], dtype=object)
        messages = np.array([point.message for point in points], dtype=object)
        columns = self.columns(*NUMERIC, "status", "message")
        variables = {
            column.name: (list(coords), values.reshape(shape), described(column))
            for column, values in zip(columns, [*numbers, statuses, messages], strict=True)
        }
        return xr.Dataset(variables, coords, self.header())

    def header(self) -> dict[str, Any]:
        """What every file says of itself. The model, closure and seed are repeated for readers."""
        repeated = {key: self.settings[key] for key in ("model", "closure")}
        if (seed := self.settings.get("seed")) is not None:
            repeated["seed"] = seed if seed < 2**63 else str(seed)
        return {
            "format_version": FORMAT_VERSION if self.peaks else 1,
            "eqgen_version": self.eqgen_version,
            **repeated,
            "settings": json.dumps(self.settings, ensure_ascii=False),
        }


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with underscores added to any that an earlier one has taken."""
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "_"
        taken.append(name)
    return taken
