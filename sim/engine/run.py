"""One run: set it up, drive the compiled loop, and read the result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqgen.declare.outputs import output_values
from eqgen.parallel.stopping import checkpoint
from eqgen.shares import edge_types
from eqgen.sim.engine import layout
from eqgen.sim.engine.blame import bad_rate
from eqgen.sim.engine.compiling import compiled
from eqgen.sim.engine.draws import generator_words
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.numba_internals import table_of
from eqgen.sim.engine.shuffling import shares_are_fixed
from eqgen.sim.starts.graphs import draw_edges

# The limit of a run without `until`, in proposed events.
_PROPOSALS_PER_NODE_AND_EDGE = 100
_FEWEST_PROPOSALS = 500_000
LIMIT = (
    f"{_PROPOSALS_PER_NODE_AND_EDGE} proposed events for each node and edge, "
    f"and at least {_FEWEST_PROPOSALS:,}; or time 1e12"
)

_LOG_LENGTH = 65_536  # events between two pauses

_ENTRY_POINTS = """\
from numba import int64, njit, uint32

from eqgen.sim.engine import loop, network
from eqgen.sim.engine.numba_internals import WITHOUT_REFERENCE_COUNTS, world_at

options = {"nogil": True, "cache": CACHE, **WITHOUT_REFERENCE_COUNTS}


@njit((int64[::1], uint32[:, ::1]), **options)
def populate(table, edges):
    network.populate(world_at(table, DRIVEN), edges)


@njit((int64[::1],), **options)
def advance(table):
    return loop.advance(world_at(table, DRIVEN))
"""


class Outcome(NamedTuple):
    status: str
    end_time: float
    last_event: float
    events: int
    final: np.ndarray  # [share]
    path: np.ndarray  # [time, share], up to the run's end
    degrees: np.ndarray  # [degree, state], as shares of all nodes


def run_once(experiment: Experiment, seed: int, *key: int) -> Outcome:
    return Run(experiment, seed, *key).finish()


class Run:
    """Its numbers depend on the experiment, `seed` and `key`, and on nothing else."""

    def __init__(self, experiment: Experiment, seed: int, *key: int) -> None:
        self.experiment = experiment
        self.functions = compiled(experiment.rates.source)
        self.loop = compiled(_ENTRY_POINTS.replace("DRIVEN", str(hasattr(self.functions, "drive"))))
        for_start, for_events = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
        random = np.random.default_rng(for_start)
        edges = draw_edges(experiment.network, experiment.nodes, random).astype(np.uint32, "C")
        checkpoint()
        states = experiment.initial_states.copy()
        if experiment.shuffle_states:
            random.shuffle(states)

        self.edge_unit = len(edges) or len(states)
        world = layout.empty_world(
            states,
            np.bincount(edges.ravel(), minlength=len(states)),
            experiment.rates.tables,
            experiment.constants,
            experiment.schedule.copy(),
            generator_words(for_events),
        )
        self._enter(world)
        control, size = world.control[0], len(states) + len(edges)
        control["weigh"] = self.functions.weigh.address
        control["rate"] = self.functions.rate.address
        control["drive"] = self.functions.drive.address if hasattr(self.functions, "drive") else 0
        control["reads_time"] = experiment.rates.reads_time
        control["tracking"] = experiment.rates.needs_tracking
        control["may_track"] = experiment.rates.tables.rules["reads_both"].any()
        control["tracks_only_degrees"] = experiment.rates.tracks_only_degrees
        # A review visits every node and edge, so as many draws must be wasted before each.
        control["max_waste"] = max(size, 1000)
        if experiment.until is None:
            control["max_proposals"] = max(_PROPOSALS_PER_NODE_AND_EDGE * size, _FEWEST_PROPOSALS)
            control["min_recorded"] = 0 if experiment.asked_times is None else len(experiment.times)
            control["watch_shuffling"] = control["share_vanished"] = True
        self.loop.populate(self._table, edges)

    def _enter(self, world: layout.World) -> None:
        self.world, self._table = world, table_of(world)

    def finish(self) -> Outcome:
        while (status := self._advance()) is None:
            pass
        world, control = self.world, self.world.control[0]
        last_event = float(control["last_event"])
        end_time = last_event if status == "frozen" else world.times[control["recorded"] - 1]
        recorded = min(control["recorded"], len(self.experiment.times))
        kinds, degrees = len(self.experiment.states), world.nodes["degree"].astype(np.int64)
        tally = np.bincount(degrees * kinds + world.states, minlength=(degrees.max() + 1) * kinds)
        return Outcome(
            status,
            float(end_time),
            last_event,
            int(control["events"]),
            self._shares(world.tally),
            self._shares(world.records[:recorded]),
            tally.reshape(-1, kinds) / len(degrees),
        )

    def logs(self) -> Iterator[np.ndarray]:
        """Go on to the end, and give an ENTRY for each event, some thousands at a time."""
        self._enter(self.world._replace(log=np.empty(_LOG_LENGTH, layout.ENTRY)))
        status = None
        while status is None:
            status = self._advance()
            yield self.world.log[: self.world.control[0]["logged"]].copy()
            self.world.control["logged"] = 0

    def edges(self) -> np.ndarray:
        nodes = self.world.nodes
        sources = np.repeat(np.arange(len(nodes)), nodes["degree"])
        ordered = np.column_stack([sources, self.world.links[layout.link_positions(nodes)]])
        return ordered[ordered[:, 0] < ordered[:, 1]]

    def _advance(self) -> str | None:
        """Up to the loop's next pause. Gives the status if that is the end."""
        checkpoint()
        reason = self.loop.advance(self._table)
        if reason == layout.FINISHED:
            return "limit" if self.experiment.until is None else "until"
        if reason == layout.FROZEN or (reason == layout.SHUFFLING and self._shares_are_fixed()):
            return "frozen"
        if reason == layout.BAD_RATE:
            raise bad_rate(self.experiment, self.world, self.functions)
        if reason == layout.CRAMPED:
            self._enter(layout.repacked(self.world))
        return None

    def _shares_are_fixed(self) -> bool:
        experiment, present = self.experiment, self.world.tally > 0
        pattern = present.tobytes()
        if pattern not in experiment.verdicts:
            verdict = shares_are_fixed(experiment.events, experiment.values, present)
            experiment.verdicts[pattern] = verdict
        return experiment.verdicts[pattern]

    def _shares(self, tally: np.ndarray) -> np.ndarray:
        kinds = len(self.experiment.states)
        pairs = edge_types(kinds)
        cells = [*range(kinds**2, kinds**2 + kinds), *(a * kinds + b for a, b in pairs)]
        totals = [self.experiment.nodes] * kinds
        totals += [self.edge_unit * (1 + (a == b)) for a, b in pairs]
        flat = tally.reshape(*tally.shape[:-2], (kinds + 1) * kinds)
        shares, experiment = flat.take(cells, axis=-1) / np.array(totals, float), self.experiment
        if not (outputs := experiment.process.outputs):
            return shares
        named, unit = (
            dict(zip(experiment.names, shares.T, strict=False)),
            self.edge_unit / totals[0],
        )
        more = output_values(outputs, experiment.process.slots, experiment.values, named, unit)
        return np.concatenate([shares, np.transpose([*more.values()])], axis=-1)
