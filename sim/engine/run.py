"""One run: set it up, drive the compiled loop, and read the result."""

import weakref
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.networks.members import covering
from eqgen.parallel.stopping import checkpoint
from eqgen.sim.engine import layout
from eqgen.sim.engine.blame import bad_rate
from eqgen.sim.engine.compiling import compiled
from eqgen.sim.engine.draws import generator, generator_words
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.numba_internals import objects_of
from eqgen.sim.engine.shuffling import shares_are_fixed
from eqgen.sim.starts.layers import Edges, draw_network

# The limit of a run without `until`, in proposed events.
_PROPOSALS_PER_NODE_AND_EDGE = 100
_FEWEST_PROPOSALS = 500_000
LIMIT = (
    f"{_PROPOSALS_PER_NODE_AND_EDGE} proposed events for each node and edge, "
    f"and at least {_FEWEST_PROPOSALS:,}; or time 1e12"
)

# A population may grow to the first, or to so many times its start if that is more.
_MOST_LIVING, _MOST_GROWTH = 2_000_000, 10
_MOST_DRAWS = 20  # for each hit: about where the bins get cheaper than the misses
_LOG_LENGTH = 65_536  # events between two pauses

_ENTRY_POINTS = """\
from numba import float64, int64, njit, uint16, uint32, void

from eqgen.sim.engine import loop, network
from eqgen.sim.engine.numba_internals import WITHOUT_REFERENCE_COUNTS, entry_point

options = {"nogil": True, "cache": CACHE, **WITHOUT_REFERENCE_COUNTS}
_populate = entry_point(network.populate, void, FLAGS)
_advance = entry_point(loop.advance, int64, FLAGS)


@njit((int64[::1], uint32[:, ::1], uint16[::1], float64[::1]), **options)
def populate(objects, ends, kinds, weights):
    _populate(objects, (ends, kinds, weights))


@njit((int64[::1],), **options)
def advance(objects):
    return _advance(objects, ())
"""


class Outcome(NamedTuple):
    status: str
    end_time: float
    last_event: float
    events: int
    final: np.ndarray  # [share]
    path: np.ndarray  # [time, share], up to the run's end
    skipped: int  # times before those of `path`, at which the shares were as in its first row
    degrees: np.ndarray  # [degree, group, state], as shares of all nodes
    states: np.ndarray | None  # of each node, on a given graph


class _Shared(NamedTuple):
    """What an experiment's runs share in one process."""

    functions: ModuleType  # the model's rates
    loop: ModuleType
    blank: layout.World
    clique_kinds: np.ndarray  # of edge, within whose cliques some rule acts


_shared = weakref.WeakKeyDictionary[Experiment, _Shared]()


def _set_up(experiment: Experiment) -> _Shared:
    rates, tables = experiment.rates, experiment.rates.tables
    functions = compiled(rates.source)
    is_driven = hasattr(functions, "drive")
    holds = {
        "is_driven": is_driven,
        "has_structure": tables.has_structure,
        "is_open": tables.is_open,
    }
    loop = compiled(_ENTRY_POINTS.replace("FLAGS", str([flag for flag in holds if holds[flag]])))
    blank = layout.blank_world(
        tables, experiment.constants, experiment.new_edges, experiment.schedule, experiment.nodes
    )
    control = blank.control[0]
    control["weigh"], control["rate"] = functions.weigh.address, functions.rate.address
    control["drive"] = functions.drive.address if is_driven else 0
    control["reads_time"], control["tracking"] = rates.reads_time, rates.needs_tracking
    control["most_draws"] = _MOST_DRAWS
    control["may_track"] = any(tables.rules["reads_both"])
    control["tracks_only_degrees"] = rates.tracks_only_degrees
    if experiment.until is None:
        control["min_recorded"] = 0 if experiment.asked_times is None else len(experiment.times)
        control["watch_shuffling"] = control["share_vanished"] = True
    clique_kinds = np.flatnonzero(tables.acts_on[tables.rules["within"]].any(0))
    return _Shared(functions, loop, blank, clique_kinds)


def run_once(experiment: Experiment, seed: int, *key: int) -> Outcome:
    return Run(experiment, seed, *key).finish()


class Run:
    """Its numbers depend on the experiment, `seed` and `key`, and on nothing else."""

    def __init__(self, experiment: Experiment, seed: int, *key: int) -> None:
        if experiment not in _shared:
            _shared[experiment] = _set_up(experiment)
        self.experiment, shared = experiment, _shared[experiment]
        self.functions, self.loop, blank, clique_kinds = shared
        random = generator(seed, *key)
        groups = experiment.placing.groups
        edges = draw_network(experiment.network, experiment.nodes, random)
        checkpoint()
        states, ends = experiment.placing.draw(random), edges.ends.astype(np.uint32, "C")

        self.edge_unit = len(ends) or len(states)
        world = layout.with_nodes(blank, states, groups, len(ends), generator_words(random))
        self.cliques = edges.cliques
        if len(clique_kinds):
            members = covering(self.cliques, ends, edges.kinds, clique_kinds)
            world = layout.with_cliques(world, members)
        self._enter(world)
        control, size = world.control[0], len(states) + len(ends)
        # A review visits every node and edge, so as many draws must be wasted before each.
        control["max_waste"] = max(size, 1000)
        if experiment.until is None:
            control["max_proposals"] = max(_PROPOSALS_PER_NODE_AND_EDGE * size, _FEWEST_PROPOSALS)
        kinds = np.array(() if edges.kinds is None else edges.kinds, np.uint16)
        weights = np.array(() if edges.weights is None else edges.weights, float)
        self.loop.populate(self._objects, ends, kinds, weights)
        if control["has_births"]:
            cradles = experiment.reader.sizes
            self._enter(layout.enlarged(world, len(cradles) + len(states) // 4 + 1, cradles))

    @property
    def living(self) -> np.ndarray:
        """Their places."""
        return np.flatnonzero(self.world.states < len(self.world.members))

    @property
    def groups(self) -> np.ndarray:
        """Of the node in each place."""
        return self.world.counts[:, -1] * bool(self.experiment.process.slots.groups)

    def _enter(self, world: layout.World) -> None:
        self.world, self._objects = world, objects_of(world)

    def to_end(self) -> tuple[str, float]:
        """The status and the time there."""
        while (status := self._advance()) is None:
            pass
        control, times = self.world.control[0], self.world.times
        is_frozen = status == "frozen"
        status = "extinct" if is_frozen and not any(self.world.tally[-1].tolist()) else status
        return status, float(control["last_event"] if is_frozen else times[control["recorded"] - 1])

    def finish(self) -> Outcome:
        status, end_time = self.to_end()
        world, control, reader = self.world, self.world.control[0], self.experiment.reader
        recorded = min(int(control["recorded"]), len(self.experiment.times))
        skipped = min(int(control["skipped"]), max(recorded - 1, 0))
        tallies = world.records[: recorded - skipped + 1]
        tallies[-1] = world.tally
        shares = reader.shares(tallies, self.edge_unit)
        living = self.living if len(world.serials) else slice(None)
        groups = world.counts[living, -1] if self.experiment.process.slots.groups else None
        return Outcome(
            status,
            end_time,
            float(control["last_event"]),
            int(control["events"]),
            shares[-1].copy(),  # which is kept, and must not keep the path with it
            shares[:-1],
            skipped,
            reader.degrees(world.nodes["degree"][living], groups, world.states[living]),
            world.states if self.experiment.follows_nodes else None,
        )

    def logs(self) -> Iterator[np.ndarray]:
        """Go on to the end, and give an ENTRY for each event, some thousands at a time."""
        length = _LOG_LENGTH + len(self.world.new_links)
        self._enter(self.world._replace(log=np.empty(length, layout.ENTRY)))
        status = None
        while status is None:
            status = self._advance()
            yield self.world.log[: self.world.control[0]["logged"]].copy()
            self.world.control["logged"] = 0

    def edges(self) -> Edges:
        """Each once: from its earlier node, or an arrow from its tail."""
        world, links = self.world, layout.link_positions(self.world.nodes)
        sources = np.repeat(np.arange(len(world.nodes)), world.nodes["degree"])
        ends = np.column_stack([sources, world.links[links]])
        kinds = world.link_kinds[links] if len(world.link_kinds) else np.zeros(len(links), int)
        reverse = world.kinds["reverse"][kinds]
        kept = np.where(kinds == reverse, ends[:, 0] < ends[:, 1], kinds < reverse)
        weights = world.link_weights[links[kept]] if len(world.link_weights) else None
        return Edges(ends[kept], kinds[kept], weights)

    def _advance(self) -> str | None:
        """Up to the loop's next pause. Gives the status if that is the end."""
        checkpoint()
        reason = self.loop.advance(self._objects)
        if reason == layout.FINISHED:
            return "limit" if self.experiment.until is None else "until"
        if reason == layout.FROZEN or (reason == layout.SHUFFLING and self._shares_are_fixed()):
            return "frozen"
        if reason == layout.BAD_RATE:
            raise bad_rate(self.experiment, self.world, self.functions)
        if reason == layout.CRAMPED:
            control = self.world.control[0]
            is_full = control["has_births"] and not control["vacancies"]
            self._enter(self._with_more_places() if is_full else layout.repacked(self.world))
        return None

    def _with_more_places(self) -> layout.World:
        control, living = self.world.control[0], int(self.world.tally[-1].sum())
        most = max(_MOST_LIVING, _MOST_GROWTH * self.experiment.nodes)
        if living >= most:
            raise EqgenError(
                f"The population of {self.experiment.process.name} has reached {most:,} nodes at "
                f"time {control['time']:.4g}, which is the most that a run from "
                f"{self.experiment.nodes:,} may have. Give an earlier until, or let births fall as "
                "population.size rises."
            )
        control["max_waste"] *= 2
        return layout.enlarged(self.world, min(living, most - living))

    def _shares_are_fixed(self) -> bool:
        experiment, present = self.experiment, self.world.tally > 0
        pattern, slots = present.tobytes(), experiment.process.slots
        if pattern not in experiment.verdicts:
            verdict = shares_are_fixed(experiment.events, slots, experiment.values, present)
            experiment.verdicts[pattern] = verdict
        return experiment.verdicts[pattern]
