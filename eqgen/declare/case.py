"""A model with a start and parameter values, checked: one thing to solve or to simulate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import Scalar
from eqgen.declare.model import Model, checked_start, process_of, start_at
from eqgen.declare.process import Process
from eqgen.declare.settings import INITIAL, MEAN_DEGREE, setting_name
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Poisson
from eqgen.networks.placing import (
    placed_positions,
    shares_in_groups,
    shares_of,
    state_positions,
    with_shares,
)
from eqgen.networks.start import Start, some_placed


@dataclass(frozen=True)
class Case:
    process: Process
    start: Start
    values: Mapping[str, Scalar]  # of every parameter, in the process's order

    @property
    def shares(self) -> list[Scalar]:
        """The initial share of each state. If only some nodes are placed, among the others."""
        return shares_of(self.start, self.process.states)

    @property
    def shares_in_groups(self) -> list[list[Scalar]]:
        """A row for each group, or one for all nodes: each state's share of it."""
        return shares_in_groups(self.start, self.process.states)

    @property
    def positions(self) -> np.ndarray | None:
        """Each node's state by number; None if states are drawn at random."""
        return state_positions(self.start, self.process.states)

    @property
    def placed(self) -> np.ndarray | None:
        """The same, with -1 for each node that is drawn; None if all are."""
        return placed_positions(self.start, self.process.states)

    @property
    def is_partly_placed(self) -> bool:
        return some_placed(self.start) is not None

    @property
    def overall_shares(self) -> list[Scalar]:
        """Of all nodes, as far as groups do not matter."""
        if (placed := self.placed) is None:
            return self.shares
        drawn, *parts = np.bincount(placed + 1, minlength=len(self.shares) + 1) / len(placed)
        return [part + drawn * share for part, share in zip(parts, self.shares, strict=True)]


def checked_case(
    model: Model,
    start: Start | None,
    parameters: Mapping[Any, Scalar] | None,
    settings: Mapping[str, Scalar] | None = None,
) -> Case:
    """What is left out is the model's usual. `settings` take precedence over the rest."""
    process, start = process_of(model), checked_start(model, start)
    values, shares = {}, {}
    for key, value in (settings or {}).items():
        name = setting_name(model, key)
        if name in model.parameters:
            values[name] = value
        elif name != MEAN_DEGREE:
            shares[name.removeprefix(INITIAL)] = value
        elif isinstance(start.network, Poisson):
            start = checked_start(model, Start(Poisson(value), start.shares, rest=start.rest))
        elif process.has_structure:
            raise EqgenError(
                f"The mean degree of {model.name} cannot vary, since it has kinds of edge, weights "
                "or groups. Vary a rate, or make a start for each network."
            )
        else:
            raise EqgenError(f"Only a Poisson network's mean degree can vary, not {start.network}.")
    values = process.values(parameters, values)
    if (numbers := start_at(start, values)) is not start or shares:
        numbers = with_shares(numbers, model.states, shares) if shares else numbers
        start = checked_start(model, numbers)
    return Case(process, start, values)
