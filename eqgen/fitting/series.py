"""A column of the data, and what it counts in the model."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import check_number
from eqgen.errors import EqgenError, warn
from eqgen.fitting.errors import Errors
from eqgen.fitting.observations import Observations, read_observations
from eqgen.shares import share_name
from eqgen.systems.system import System, closed_of


@dataclass(frozen=True, eq=False)
class Series:
    """Only the rows that have a value."""

    column: str
    counted: tuple[Any, ...]  # a share, or the two ends of a flow
    fraction: str | float  # that is reported: a number, or the name of one
    times: np.ndarray
    starts: np.ndarray
    values: np.ndarray

    @property
    def is_flow(self) -> bool:
        return len(self.counted) == 2

    def in_rows(self, at: Callable[[np.ndarray], Any]) -> Any:
        """From the share, or the flow so far, at any times."""
        return at(self.times) - at(self.starts) if self.is_flow else at(self.times)


def read_series(
    system: System, data: Any, observe: Any, errors: Errors, numbers_given: set[str]
) -> tuple[list[Series], Observations]:
    if not isinstance(observe, Mapping) or not observe:
        raise EqgenError(
            'Give observe as {column: what it counts}, such as {"cases": ("S", "I")} for a flow or '
            f'{{"in_bed": "I"}} for a share, not {observe!r}.'
        )
    meanings = {c: _meaning(system, c, what, numbers_given) for c, what in observe.items()}
    table, found = read_observations(data, list(observe)), []
    for column, (counted, fraction) in meanings.items():
        rows = _usable_rows(table, column, len(counted) == 2, errors)
        arrays = (array[rows] for array in (table.times, table.starts, table.columns[column]))
        found.append(Series(str(column), counted, fraction, *arrays))
    return found, table


def _meaning(
    system: System, column: str, given: Any, numbers_given: set[str]
) -> tuple[tuple[Any, ...], str | float]:
    entries = given if isinstance(given, tuple | list) else [given]
    parts: list[Any] = [getattr(x, "name", x) for x in entries]
    is_fraction = isinstance(parts[-1:] and parts[-1], numbers.Real) or len(parts) == 3
    is_fraction |= len(parts) == 2 and parts[1] in numbers_given - set(system.model.states)
    counted, fraction = (parts[:-1], parts[-1]) if is_fraction else (parts, 1.0)
    if len(counted) == 1 and ":" in str(counted[0]) and counted[0] not in system.share_names:
        raise EqgenError(f"Write the flow {counted[0]!r} as {tuple(counted[0].split(':'))}.")
    if len(counted) == 1:
        counted = [share_name(counted[0], system.share_names)]
    elif len(counted) == 2:
        closed_of(system).process.flow_weights(*counted)
    else:
        raise EqgenError(
            f'Observe {column!r} as a share such as "I", a flow such as ("S", "I"), or with the '
            f'fraction that is reported, as ("S", "I", "seen"); not as {given!r}.'
        )
    if not isinstance(fraction, str):
        check_number(f"The reported fraction of {column!r}", fraction, 0, 1)
    return tuple(counted), fraction


def _usable_rows(table: Observations, column: str, is_flow: bool, errors: Errors) -> np.ndarray:
    values = table.columns[column]
    usable = ~np.isnan(values)
    for row in np.flatnonzero(usable & ((values < 0) & errors.counts | np.isinf(values)))[:1]:
        raise EqgenError(
            f"In {table.where(row)}, {column!r} is {values[row]:g}, which is no count. Correct it, "
            "or leave the cell empty."
        )
    for row in np.flatnonzero(usable & (values % 1 != 0) & errors.counts)[:1]:
        warn(
            f"In {table.where(row)}, {column!r} is {values[row]:g}. For {errors.name} errors it "
            'should be a whole count, or the intervals are wrong. For rates or means use "normal".'
        )
    early = usable & (table.starts < 0) & is_flow
    for row in np.flatnonzero(early)[:1]:
        warn(
            f"The flow in {table.where(row)} begins before time 0, where the model starts, so that "
            f"row is left out. To use it, add {-table.starts[row]:g} to all times."
        )
    if not (usable & ~early).any():
        raise EqgenError(f"No row of {column!r} lies after time 0. Shift the times.")
    return usable & ~early
