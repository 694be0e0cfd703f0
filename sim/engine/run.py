"""One run: set it up, drive the compiled loop, and read the result."""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.parallel.stopping import checkpoint
from eqgen.shares import edge_types
from eqgen.sim.engine import layout
from eqgen.sim.engine.compiling import compiled
from eqgen.sim.engine.draws import generator_words
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.shuffling import shares_are_fixed
from eqgen.sim.starts.graphs import draw_edges

# The limit of a run without `until`, in proposed events.
_PROPOSALS_PER_NODE_AND_EDGE = 100
_FEWEST_PROPOSALS = 500_000
LIMIT = (
    f"{_PROPOSALS_PER_NODE_AND_EDGE} proposed events for each node and edge, "
    f"and at least {_FEWEST_PROPOSALS:,}; or time 1e12"
)

_ENTRY_POINTS = """\
from numba import njit

from eqgen.sim.engine import layout, loop, network

world = layout.world_type()
options = {"nogil": True, "cache": CACHE, "_nrt": False}


@njit((world, layout.EDGES), **options)
def populate(world, edges):
    network.populate(world, edges)


@njit((world,), **options)
def advance(world):
    return loop.advance(world)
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
        self.loop, self.functions = compiled(_ENTRY_POINTS), compiled(experiment.rates.source)
        for_start, for_events = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
        random = np.random.default_rng(for_start)
        edges = draw_edges(experiment.network, experiment.nodes, random).astype(np.uint32, "C")
        checkpoint()
        states = experiment.initial_states.copy()
        if experiment.shuffle_states:
            random.shuffle(states)

        self.initial_edges = len(edges)
        self.world = layout.empty_world(
            states,
            np.bincount(edges.ravel(), minlength=len(states)),
            experiment.rates.rules,
            experiment.rates.targets,
            experiment.constants,
            experiment.schedule.copy(),
            generator_words(for_events),
        )
        control, size = self.world.control, len(states) + len(edges)
        control["weigh"] = self.functions.weigh.address
        control["rate"] = self.functions.rate.address
        control["tracking"] = experiment.rates.needs_tracking
        control["may_track"] = experiment.rates.rules["reads_both"].any()
        control["tracks_only_degrees"] = experiment.rates.tracks_only_degrees
        # A review visits every node and edge, so as many draws must be wasted before each.
        control["max_waste"] = max(size, 1000)
        if experiment.until is None:
            control["max_proposals"] = max(_PROPOSALS_PER_NODE_AND_EDGE * size, _FEWEST_PROPOSALS)
            control["min_recorded"] = 0 if experiment.asked_times is None else len(experiment.times)
            control["watch_shuffling"] = control["share_vanished"] = True
        self.loop.populate(self.world, edges)

    def finish(self) -> Outcome:
        status = self._advance()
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

    def edges(self) -> np.ndarray:
        nodes = self.world.nodes
        sources = np.repeat(np.arange(len(nodes)), nodes["degree"])
        ordered = np.column_stack([sources, self.world.links[layout.link_positions(nodes)]])
        return ordered[ordered[:, 0] < ordered[:, 1]]

    def _advance(self) -> str:
        while True:
            checkpoint()
            reason = self.loop.advance(self.world)
            if reason == layout.FINISHED:
                return "limit" if self.experiment.until is None else "until"
            if reason == layout.FROZEN or (reason == layout.SHUFFLING and self._shares_are_fixed()):
                return "frozen"
            if reason == layout.BAD_RATE:
                raise self._bad_rate()
            if reason == layout.CRAMPED:
                self.world = layout.repacked(self.world)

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
        totals += [self.initial_edges * (1 + (a == b)) for a, b in pairs]
        return tally.reshape(*tally.shape[:-2], (kinds + 1) * kinds).take(cells, axis=-1) / totals

    def _bad_rate(self) -> EqgenError:
        """Find, among the events at the node that the loop blames, the one at fault."""
        world, control = self.world, self.world.control[0]
        when = f"at time {control['time']:.4g}"
        groups: list[tuple[int, ...]] = []
        if (node := control["culprit"]) != layout.NONE:
            around = world.links[layout.link_positions(world.nodes[[node]])]
            groups = [(node,), *((node, n) for n in around), *((n, node) for n in around)]
        for index, event in enumerate(self.experiment.events):
            states = [event.me] if event.other is None else [event.me, event.other]
            for ends in groups:
                if world.states[list(ends)].tolist() != states:
                    continue
                rate = self._rate(index, ends[0], ends[-1])
                if not 0 <= rate < math.inf:
                    where = " and ".join(map(self._describe, ("me", "other"), ends))
                    return EqgenError(
                        f"The rate of {event.name} is {'NaN' if math.isnan(rate) else f'{rate:g}'} "
                        f"{when}, where {where}. A rate must be finite and 0 or more: change the "
                        "parameters, or bound it with sympy.Max or Piecewise."
                    )
        return EqgenError(f"The rates sum to infinity {when}. Scale them down, or bound them.")

    def _rate(self, rule: int, me: int, other: int) -> float:
        counts, constants = self.world.counts, self.world.constants
        mine, theirs = (np.ctypeslib.as_ctypes(counts[node]) for node in (me, other))
        numbers = constants.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        return self.functions.rate.ctypes(rule, mine, theirs, numbers)

    def _describe(self, end: str, node: int) -> str:
        counts = zip(self.experiment.states, self.world.counts[node], strict=True)
        return f"{end} has the neighbours ({', '.join(f'{s}: {n}' for s, n in counts)})"
