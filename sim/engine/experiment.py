"""Everything that the runs of an ensemble have in common, checked once."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqgen.checks import check_positive, check_whole, up_to
from eqgen.declare.case import Case
from eqgen.declare.events import Event
from eqgen.declare.process import Process
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Network
from eqgen.networks.graph import Graph
from eqgen.shares import share_names
from eqgen.sim.engine.layout import KIND, WEIGHT
from eqgen.sim.engine.rates import Rates, rates_of
from eqgen.sim.engine.reading import Reader
from eqgen.sim.starts.layers import check_size, new_weights
from eqgen.sim.starts.states import Placing, placing

_USUAL_NODES = 1000
_MOST_NODES = 2**30  # node numbers are 32 bits wide
_EVEN_TIMES = 201
# With no end known in advance, runs share times that grow by 2% a step, from 1e-12 to 1e12.
_OPEN_TIMES = np.concatenate([[0], np.exp2(np.arange(-40 * 32, 40 * 32 + 1) / 32)])


@dataclass(frozen=True, eq=False)
class Experiment:
    process: Process
    values: dict[str, float]
    rates: Rates
    network: Network
    placing: Placing
    until: float | None
    asked_times: np.ndarray | None
    # Whether shares are fixed, by the pattern of those present. It saves asking sympy every run.
    verdicts: dict[bytes, bool] = field(default_factory=dict)

    @property
    def states(self) -> tuple[str, ...]:
        return self.process.states

    @property
    def events(self) -> tuple[Event, ...]:
        return self.process.events

    @property
    def names(self) -> tuple[str, ...]:
        """Of the shares, and then the outputs."""
        return (*share_names(self.process.slots), *self.process.derived_names)

    @property
    def nodes(self) -> int:
        return len(self.placing.states)

    @property
    def follows_nodes(self) -> bool:
        """Whether all runs have the same ones."""
        return isinstance(self.network, Graph) and not self.process.slots.has_turnover

    @property
    def times(self) -> np.ndarray:
        """When shares are recorded."""
        return _OPEN_TIMES if self.asked_times is None else self.asked_times

    @functools.cached_property
    def schedule(self) -> np.ndarray:
        """`times`, and then the times at which a run may end."""
        ends = _OPEN_TIMES[self.times[-1] < _OPEN_TIMES] if self.until is None else [self.until]
        return np.concatenate([self.times, ends])

    @functools.cached_property
    def constants(self) -> np.ndarray:
        return self.rates.constants_at(self.values)

    @functools.cached_property
    def reader(self) -> Reader:
        return Reader(self.process, self.values, self.placing)

    @functools.cached_property
    def new_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """A KIND for each, and the WEIGHTs that they draw from."""
        reverse = self.process.slots.reverse
        kinds, weights = np.zeros(len(reverse), KIND), []
        for values, chances in new_weights(self.process, self.network):
            weights.append(np.zeros(len(values), WEIGHT))
            weights[-1]["value"], weights[-1]["chance_so_far"] = values, np.cumsum(chances)
        kinds["reverse"], kinds["end"] = reverse, np.cumsum([*map(len, weights)])
        kinds["first"][1:] = kinds["end"][:-1]
        return kinds, np.concatenate(weights)


def prepare(
    case: Case,
    nodes: int | None,
    until: float | None,
    times: Any = None,
    *,
    rounding_matters: bool = True,
) -> Experiment:
    process, network = case.process, case.start.network
    nodes = node_count(network, nodes)
    check_size(network, nodes)
    placed = placing(case, nodes, rounding_matters)
    until, times = _checked_times(until, times)
    return Experiment(
        process,
        {name: float(value) for name, value in case.values.items()},
        rates_of(process.events, process.slots),
        network,
        placed,
        until,
        times,
    )


def node_count(network: Network, nodes: int | None) -> int:
    own = len(network.nodes) if isinstance(network, Graph) else None
    if nodes is None:
        return own or _USUAL_NODES
    nodes = check_whole("The number of nodes", nodes, low=2)
    if own not in (None, nodes):
        raise EqgenError(f"The start's graph has {own} nodes, not {nodes}. Leave `nodes` out.")
    if nodes > _MOST_NODES:
        raise EqgenError(f"{nodes:,} nodes are too many. The most is {_MOST_NODES:,}.")
    return nodes


def _checked_times(until: float | None, times: Any) -> tuple[float | None, np.ndarray | None]:
    end = None if until is None else check_positive("until", until)
    if times is None:
        return end, None if end is None else np.linspace(0, end, _EVEN_TIMES)
    try:
        checked = np.array(times, dtype=float)
        in_order = checked.ndim == 1 and checked[0] >= 0 and all(np.diff(checked) >= 0)
    except (TypeError, ValueError, IndexError):
        in_order = False
    if not in_order or not np.isfinite(checked).all():
        raise EqgenError("times must be a list of finite numbers that rise from 0 or more.")
    return end, up_to(until, times)
