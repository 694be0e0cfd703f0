"""The arrays in which a run lives, shared by Python and the compiled event loop."""

from typing import NamedTuple

import numba
import numpy as np

from eqgen.errors import EqgenError

NONE = -1
BINS = 64
IDLE = BINS - 1  # the bin of the nodes that weigh 0

# Why the event loop returned.
PAUSED, CRAMPED, SHUFFLING, FROZEN, FINISHED, BAD_RATE = range(6)

# Whatever serves as an index is unsigned, which spares numba a test for counting from the end.
NODE = np.dtype(
    [
        ("weight", "f8"),  # at least the summed rate of the events that it holds
        ("first", "u4"),  # where its neighbours begin in `links`
        ("degree", "u4"),
        ("room", "u4"),  # how many neighbours fit there
        ("bin", "u4"),
        ("slot", "u4"),  # its place in that bin
    ],
    align=True,
)

# An event is held by the end whose neighbourhood its rate reads; by `me` if it reads both or none.
RULE = np.dtype(
    [
        ("holder", "i4"),
        ("partner", "i4"),  # the state across the edge; NONE in a node rule
        ("becomes", "i4"),
        ("held_by_other", "?"),
        ("drops_edge", "?"),
        ("makes_edge", "?"),
        ("reads_both", "?"),
    ],
    align=True,
)

CONTROL = np.dtype(
    [
        ("time", "f8"),
        ("last_event", "f8"),
        ("events", "i8"),
        ("proposals", "i8"),  # events, with those that were turned down
        ("max_proposals", "i8"),
        ("waste", "i8"),  # draws without an event, less an allowance for each event
        ("max_waste", "i8"),
        ("work", "i8"),  # since the loop was entered, roughly in neighbours visited
        ("recorded", "i8"),
        ("min_recorded", "i8"),  # before which `max_proposals` ends nothing
        ("links_used", "i8"),
        ("filled_bins", "u8"),  # one bit a bin
        ("stale", "u4"),  # how many entries of `stale_nodes` count
        ("culprit", "i8"),  # a node that holds a bad rate
        ("weigh", "i8"),  # the addresses of the model's two compiled functions
        ("rate", "i8"),
        ("tracking", "?"),  # whether `ceilings` is kept up
        ("may_track", "?"),
        ("tracks_only_degrees", "?"),  # whether degrees are all that two-ended rates read
        ("track_first_only", "?"),  # of the stale nodes
        ("watch_shuffling", "?"),
        ("share_vanished", "?"),
    ],
    align=True,
)


class World(NamedTuple):
    control: np.ndarray  # one CONTROL
    random: np.ndarray  # the generator's four words
    rules: np.ndarray  # RULE
    targets: np.ndarray  # [rule, state]: whether a new edge may go there
    constants: np.ndarray  # the parts of the rates that read no counts

    nodes: np.ndarray  # NODE
    states: np.ndarray  # [node]
    counts: np.ndarray  # [node, state]: neighbours in that state
    links: np.ndarray  # every node's neighbours, with gaps
    members: np.ndarray  # [state, place]: the nodes in that state
    places: np.ndarray  # [node]: its place in `members`
    tally: np.ndarray  # [a, b]: ordered edges from a to b; in a last row, nodes in each state

    bins: np.ndarray  # [bin, slot]: nodes
    bin_sizes: np.ndarray
    bin_bounds: np.ndarray  # no weight in the bin is above this
    ceilings: np.ndarray  # [node, rule]: no edge of the node has a higher rate
    rule_weights: np.ndarray  # of the node that was weighed last
    stale_nodes: np.ndarray  # to be weighed again

    times: np.ndarray
    records: np.ndarray  # `tally` at each of `times`


EDGES = numba.uint32[:, ::1]


def empty_world(
    states: np.ndarray,
    degrees: np.ndarray,
    rules: np.ndarray,
    targets: np.ndarray,
    constants: np.ndarray,
    times: np.ndarray,
    random: np.ndarray,
) -> World:
    """A world with room for these degrees, and no edges yet. Unused memory is never touched."""
    size, kinds = len(states), targets.shape[1]
    control, nodes = np.zeros(1, CONTROL), np.zeros(size, NODE)
    control["culprit"] = NONE
    control["max_proposals"] = np.iinfo(np.int64).max
    return World(
        control=control,
        random=random,
        # Copies, since arrays that came over a network may be read-only.
        rules=rules.astype(RULE),
        targets=targets.copy(),
        constants=constants.copy(),
        nodes=nodes,
        states=states,
        counts=np.zeros((size, kinds), np.int32),
        links=_spaced_links(control, nodes, degrees, grows=any(rules["makes_edge"])),
        members=np.empty((kinds, size), np.uint32),
        places=np.empty(size, np.uint32),
        tally=np.zeros((kinds + 1, kinds), np.int64),
        bins=np.empty((BINS, size), np.uint32),
        bin_sizes=np.zeros(BINS, np.uint32),
        bin_bounds=np.zeros(BINS),
        ceilings=np.zeros((size, len(rules))),
        rule_weights=np.zeros(len(rules)),
        stale_nodes=np.empty(size, np.uint32),
        times=times,
        records=np.empty((len(times), kinds + 1, kinds), np.int64),
    )


def world_type() -> numba.types.Type:
    pair, rule = np.zeros(2, np.uint16), np.zeros(1, RULE)
    targets, numbers, words = np.zeros((1, 2), bool), np.zeros(1), np.zeros(4, np.uint64)
    return numba.typeof(empty_world(pair, pair, rule, targets, numbers, numbers, words))


def repacked(world: World) -> World:
    """The same world, with new room for every node to gain neighbours."""
    neighbors = world.links[link_positions(world.nodes)]
    links = _spaced_links(world.control, world.nodes, world.nodes["degree"], grows=True)
    links[link_positions(world.nodes)] = neighbors
    return world._replace(links=links)


def link_positions(nodes: np.ndarray) -> np.ndarray:
    """Where the neighbours of these nodes lie in `links`, node after node."""
    degrees = nodes["degree"].astype(np.int64)
    positions = np.repeat(nodes["first"] - (np.cumsum(degrees) - degrees), degrees)
    positions += np.arange(len(positions))
    return positions


def _spaced_links(
    control: np.ndarray, nodes: np.ndarray, degrees: np.ndarray, grows: bool
) -> np.ndarray:
    room = degrees + (degrees // 2 + 2) * grows
    ends = np.cumsum(room, dtype=np.int64)
    length = ends[-1] * (1 + 2 * grows) + 2 * len(nodes)
    if length >= 2**32:
        raise EqgenError(f"{degrees.sum() // 2:,} edges are too many to simulate. Use fewer nodes.")
    nodes["room"], nodes["first"], control["links_used"] = room, ends - room, ends[-1]
    return np.empty(length, np.uint32)
