"""The arrays in which a run lives, shared by Python and the compiled event loop."""

from typing import Any, NamedTuple

import numpy as np

from eqgen.errors import EqgenError
from eqgen.slots import Slots

NONE, UNKNOWN = -1, -2
NO_LINK = 2**32 - 1  # in a gap of `links`, where targets are drawn by degree
LANES = 16  # entries of `links` that are searched at once, and so may be read beyond a list
TOO_HIGH = float(np.finfo(float).max)  # a rate that stands for infinity
BINS = 64
IDLE = BINS - 1  # in each bank, the bin of the nodes that weigh 0

# Why the event loop returned.
PAUSED, CRAMPED, SHUFFLING, FROZEN, FINISHED, BAD_RATE = range(6)

# Whatever serves as an index is unsigned, which spares numba a test for counting from the end.
NODE = np.dtype(
    [
        ("first", "u4"),  # where its neighbours begin in `links`
        ("degree", "u4"),
        ("room", "u4"),  # how many neighbours fit there
        ("bin", "u4"),
        ("place", "u4"),  # in that bin
    ],
    align=True,
)

# An event is held by the end whose neighbourhood its rate reads; by `me` if it reads both or none.
RULE = np.dtype(
    [
        ("event", "i4"),  # of which this row is a term
        ("bank", "i4"),
        ("holder", "i4"),
        ("partner", "i4"),  # the state across the edge; NONE in a node rule
        ("slot", "u4"),  # in which the holder counts that neighbour
        ("kind", "u4"),  # of the edge that it fires on or makes, as `me` sees it
        ("sum", "i4"),  # the holder's that it is proportional to; NONE if it is to the count
        ("becomes", "i4"),
        ("other_becomes", "i4"),
        ("edge_becomes", "i4"),
        # For the compiled `rate`: the rate, the part of it that is weighed, and a Copy's weights.
        ("exact", "i4"),
        ("bound", "i4"),
        ("weights", "i4"),
        ("first_links", "u4"),  # a newborn draws its number from `new_links[first:end]`
        ("end_links", "u4"),
        ("held_by_other", "?"),
        ("drops_edge", "?"),
        ("makes_edge", "?"),
        ("isolates", "?"),
        ("by_degree", "?"),
        ("dies", "?"),
        ("is_birth", "?"),
        ("within", "?"),
        ("reads_both", "?"),
        ("is_thinned", "?"),  # whether its weight is only a bound
    ],
    align=True,
)

# The bins of the rules that share a factor in the time or the population. Most models have one.
BANK = np.dtype(
    [
        ("factor", "f8"),  # at least that factor, until the window ends or the population moves
        ("weight", "f8"),  # of its nodes; or of its bins, if those are kept up
        ("highest", "f8"),  # no weight in it is above this
        ("filled_bins", "u8"),  # one bit a bin
        ("tier", "u4"),  # the row of `seats` in which its nodes have their weights
        ("is_spent", "?"),  # whether the factor will stay 0
    ],
    align=True,
)

# A kind of edge. A new one draws its weight from `new_weights[first:end]`.
KIND = np.dtype([("reverse", "u4"), ("first", "u4"), ("end", "u4")], align=True)
WEIGHT = np.dtype([("value", "f8"), ("chance_so_far", "f8")], align=True)

# What each node adds up over the edges in a slot, and one node's total of that. See `sums`.
SUMMED = np.dtype([("slot", "u4"), ("factor", "u4")], align=True)
SUM = np.dtype([("high", "f8"), ("low", "f8"), ("lost", "f8")], align=True)

# What `history` keeps of an event.
_ENDS = ("me", "other", "target", "group", "other_group")
_LOGGED = ("rule", *_ENDS, "becomes", "kind", "edge_becomes", "clique")
ENTRY = np.dtype([("time", "f8"), *((field, "i4") for field in _LOGGED)], align=True)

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
        ("until_survey", "i8"),  # in draws. See `picking`.
        ("most_draws", "f8"),  # for each hit, beyond which nodes are put in bins
        ("recorded", "i8"),  # how many of `times` have passed
        ("skipped", "i8"),  # of those: before the first event, all share the first record
        ("min_recorded", "i8"),  # before which `max_proposals` ends nothing
        ("links_used", "i8"),
        ("logged", "i8"),
        ("vacancies", "i8"),  # how many entries of `vacant` count
        ("next_serial", "i8"),
        ("span", "f8"),  # of the last window
        ("window_end", "f8"),
        ("refused", "i8"),  # proposals, since the box was set
        ("events_at_box", "i8"),
        ("proposals_at_box", "i8"),
        ("stale", "u4"),  # how many entries of `stale_nodes` count
        ("culprit", "i8"),  # a node that holds a bad rate
        ("weigh", "i8"),  # the addresses of the model's compiled functions
        ("rate", "i8"),
        ("drive", "i8"),  # 0 if nothing reads the time or the population
        ("is_binned", "?"),  # whether the bins are kept up
        ("has_births", "?"),
        ("makes_edges", "?"),  # or nodes
        ("by_degree", "?"),  # whether any target is drawn so
        ("reads_time", "?"),
        ("window_is_due", "?"),
        ("population_moved", "?"),
        ("must_reweigh", "?"),  # every node
        ("tracking", "?"),  # whether `ceilings` is kept up
        ("may_track", "?"),
        ("tracks_only_degrees", "?"),  # whether degrees are all that two-ended rates read
        ("track_first_only", "?"),  # of the stale nodes
        ("watch_shuffling", "?"),
        ("share_vanished", "?"),
    ],
    align=True,
)


class Tables(NamedTuple):
    """What a world takes from its model."""

    slots: Slots
    rules: np.ndarray
    targets: np.ndarray
    acts_on: np.ndarray
    bank_of: np.ndarray
    factors: np.ndarray
    summed: np.ndarray
    first_sums: np.ndarray
    readings: int  # of the population
    boxed: int
    reads_weights: bool
    new_links: np.ndarray

    @property
    def is_open(self) -> bool:
        """Whether nodes come and go, or are drawn by degree."""
        return self.slots.has_turnover or bool(self.rules["by_degree"].any())

    @property
    def has_structure(self) -> bool:
        return self.reads_weights or not self.slots.is_plain or bool(self.rules["within"].any())


class World(NamedTuple):
    control: np.ndarray  # one CONTROL
    random: np.ndarray  # the generator's four words
    rules: np.ndarray  # RULE
    targets: np.ndarray  # [rule, state]: whether a new edge may go there
    holds: np.ndarray  # [state, rule]: 1.0 or 0.0. A comparison would be compiled as a branch.
    held_rules: np.ndarray  # [state, part]: in their order, and then the last again
    acts_on: np.ndarray  # [rule, kind]: whether a Copy looks over such edges
    kinds: np.ndarray  # KIND
    new_weights: np.ndarray  # WEIGHT
    new_links: np.ndarray  # WEIGHT
    factors: np.ndarray  # that are summed, each as its number for the compiled `rate`
    summed: np.ndarray  # SUMMED, in the order of the slots
    first_sums: np.ndarray  # [slot]: where its own begin
    constants: np.ndarray  # the parts of the rates that read no counts
    inputs: np.ndarray  # the time, the end of its window, and any readings with the start's size
    ranges: np.ndarray  # [each bank's factor, then each part in the box; low or high]
    box: np.ndarray  # [part; low, high or half the width]
    banks: np.ndarray  # BANK
    bank_of: np.ndarray  # [state, tier]
    belongs: np.ndarray  # [state, bank]: the same, as 1.0 or 0.0

    seats: np.ndarray  # [tier, node]: NODE. A node has a weight in each bank that it belongs to.
    nodes: np.ndarray  # the first row of `seats`, which also holds the node's neighbours
    states: np.ndarray  # [node]
    counts: np.ndarray  # [node, slot]: neighbours in that slot; then its group, if it has one
    sums: np.ndarray  # [node, summed]: SUM
    links: np.ndarray  # every node's neighbours, with gaps
    link_kinds: np.ndarray  # beside `links`; empty without structure
    link_weights: np.ndarray  # likewise; empty unless they are read
    link_terms: np.ndarray  # [link, factor, as the node holds it or as the neighbour does]
    # These three are empty unless a rule acts within cliques.
    cliques: np.ndarray  # [clique, state]: members; and last its kind
    memberships: np.ndarray  # every node's cliques
    first_memberships: np.ndarray  # [node]: where its own begin
    # These two are empty unless nodes come and go. See `turnover`.
    serials: np.ndarray  # [node]: its number among all who have lived
    vacant: np.ndarray  # the places that a newborn can take
    members: np.ndarray  # [state, place]: the nodes in that state, if any rule makes edges
    places: np.ndarray  # [node]: its place in `members`
    # [state, slot]: edge ends. Then nodes by state: a row for each group, and a last for them all.
    tally: np.ndarray

    weights: np.ndarray  # [tier, node]: at least the summed rate of the events that it holds
    bins: np.ndarray  # [bin, place]: nodes. Each bank has BINS of them.
    bin_sizes: np.ndarray
    bin_bounds: np.ndarray  # no weight in the bin is above this
    ceilings: np.ndarray  # [node, rule]: no edge of the node has a higher rate. See `cliques` too.
    parts: np.ndarray  # [node, part]: its weight for each of `held_rules`, unless none has two
    stale_nodes: np.ndarray  # to be weighed again

    times: np.ndarray
    records: np.ndarray  # `tally` at each of `times`, with room for the last
    log: np.ndarray  # ENTRY; empty unless the history is wanted


def blank_world(
    tables: Tables,
    constants: np.ndarray,
    new_edges: tuple[np.ndarray, np.ndarray],
    times: np.ndarray,
    size: int,
) -> World:
    """What all runs from `size` nodes begin with. Only `with_nodes` makes it fit to run."""
    rules, bank_of, slots = tables.rules, tables.bank_of, tables.slots
    tiers, rows = bank_of.shape[1], len(slots.states) + len(slots.groups) + 1
    control, banks = np.zeros(1, CONTROL), np.zeros(bank_of.max() + 1, BANK)
    banks["factor"], banks["tier"][bank_of] = 1, np.arange(tiers)
    control["window_end"], control["span"], control["window_is_due"] = np.inf, 1, True
    control["culprit"], control["max_proposals"] = NONE, 2**63 - 1
    control["has_births"], control["next_serial"] = any(rules["is_birth"]), size
    control["makes_edges"] = any(rules["makes_edge"] | rules["is_birth"])
    control["by_degree"] = any(rules["by_degree"])
    none, holds = np.zeros(0, np.uint32), np.arange(len(bank_of))[:, None] == rules["holder"]
    held = np.zeros((len(holds), holds.sum(axis=1).max()), np.uint32)
    for index, state in enumerate(rules["holder"]):
        held[state, holds[state, :index].sum() :] = index
    return World(
        control=control,
        random=np.zeros(4, np.uint64),
        # Copies, since arrays that came over a network may not be aligned.
        rules=_copy(rules, RULE),
        targets=tables.targets.copy(),
        holds=1.0 * holds,
        held_rules=held,
        acts_on=tables.acts_on.copy(),
        kinds=_copy(new_edges[0], KIND),
        new_weights=_copy(new_edges[1], WEIGHT),
        new_links=_copy(tables.new_links, WEIGHT),
        factors=tables.factors.astype(np.int32),
        summed=_copy(tables.summed, SUMMED),
        first_sums=tables.first_sums.astype(np.uint32),
        constants=constants.copy(),
        inputs=np.append(np.zeros(2 + tables.readings), [size] * bool(tables.readings)),
        ranges=np.zeros((len(banks) + tables.boxed, 2)),
        box=np.zeros((tables.boxed, 3)) + (np.nan, np.nan, 0),
        banks=banks,
        bank_of=bank_of.astype(np.uint32, "C"),
        belongs=1.0 * (bank_of[:, :, None] == np.arange(len(banks))).any(axis=1),
        seats=np.zeros((tiers, 0), NODE),
        nodes=np.zeros(0, NODE),
        states=np.zeros(0, np.uint16),
        counts=np.zeros((0, len(slots) + bool(slots.groups)), np.int32),
        sums=np.zeros((0, len(tables.summed)), SUM),
        links=none,
        link_kinds=np.zeros(int(tables.has_structure), np.uint16),
        link_weights=np.zeros(int(tables.reads_weights)),
        link_terms=np.zeros((0, len(tables.factors), 2)),
        cliques=np.zeros((0, len(slots.states) + 1), np.int32),
        memberships=none,
        first_memberships=none,
        serials=np.zeros(int(slots.has_turnover), np.int32),
        vacant=none,
        members=np.zeros((len(slots.states), 0), np.uint32),
        places=none,
        tally=np.zeros((rows, len(slots)), np.int64),
        weights=np.zeros((tiers, 0)),
        bins=np.zeros((len(banks) * BINS, 0), np.uint32),
        bin_sizes=np.zeros(len(banks) * BINS, np.uint32),
        bin_bounds=np.zeros(len(banks) * BINS),
        ceilings=np.zeros((0, len(rules))),
        parts=np.zeros((0, held.shape[1])),
        stale_nodes=none,
        times=times.copy(),
        records=np.zeros((0, rows, len(slots)), np.int64),
        log=np.empty(0, ENTRY),
    )


def with_nodes(
    blank: World,
    states: np.ndarray,
    groups: np.ndarray | None,
    edges: int,
    random: np.ndarray,
) -> World:
    """A run's own world, with room for so many edges, and none yet.

    It shares with `blank` what the loop only reads. Unused memory is never touched.
    """
    size, control = len(states), _copy(blank.control, CONTROL)
    seats = np.zeros((len(blank.seats), size), NODE)
    counts = np.zeros((size, blank.counts.shape[1]), np.int32)
    if groups is not None:
        counts[:, -1] = groups
    turnover = size if len(blank.serials) else 0
    return blank._replace(
        control=control,
        random=random,
        inputs=blank.inputs.copy(),
        ranges=blank.ranges.copy(),
        box=blank.box.copy(),
        banks=_copy(blank.banks, BANK),
        seats=seats,
        nodes=seats[0],
        states=states,
        counts=counts,
        sums=np.zeros((size, len(blank.summed)), SUM),
        **_new_links(blank, size, edges),
        serials=np.arange(turnover, dtype=np.int32),
        vacant=np.empty(turnover, np.uint32),
        members=np.empty((len(blank.members), size), np.uint32),
        places=np.empty(size, np.uint32),
        tally=blank.tally.copy(),
        weights=np.zeros(seats.shape),
        bins=np.empty((len(blank.bins), size), np.uint32),
        bin_sizes=blank.bin_sizes.copy(),
        bin_bounds=blank.bin_bounds.copy(),
        ceilings=np.zeros((size, len(blank.rules))),
        parts=np.empty((size, blank.parts.shape[1])),
        stale_nodes=_new_stale_list(blank, size),
        records=np.empty((len(blank.times) + 1, *blank.tally.shape), np.int64),
    )


def with_cliques(world: World, members: np.ndarray) -> World:
    """From a table as in `networks.members`. Their members are counted as they are enrolled."""
    clique, node, kind = members.T
    cliques = np.zeros((clique.max(initial=-1) + 1, world.cliques.shape[1]), np.int32)
    cliques[clique, -1], order = kind, np.argsort(node, kind="stable")
    firsts = np.searchsorted(node[order], np.arange(len(world.nodes) + 1))
    return world._replace(
        cliques=cliques,
        memberships=clique[order].astype(np.uint32),
        first_memberships=firsts.astype(np.uint32),
    )


def _copy(records: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """By bytes, as NumPy is slow field by field."""
    return np.frombuffer(bytearray(records.tobytes()), dtype)


def example_world() -> World:
    pair, flags, numbers = np.zeros(2, np.uint16), np.zeros((1, 2), bool), np.zeros(1)
    rules, summed, bank_of = np.zeros(1, RULE), np.zeros(1, SUMMED), np.zeros((2, 1), int)
    links = np.zeros(1, WEIGHT)
    tables = Tables(
        Slots(("", "")), rules, flags, flags, bank_of, pair, summed, pair, 0, 0, False, links
    )
    return blank_world(tables, numbers, (np.zeros(1, KIND), np.zeros(1, WEIGHT)), numbers, 2)


def repacked(world: World) -> World:
    """The same world, with new room for every node to gain neighbours."""
    nodes, old = world.nodes, link_positions(world.nodes)
    room = room_for(nodes["degree"], world.control[0]["makes_edges"])
    ends = room.cumsum(dtype=np.int64)
    arrays = _new_links(world, len(nodes), len(old) // 2)
    nodes["room"], nodes["first"], world.control["links_used"] = room, ends - room, ends[-1]
    new = link_positions(nodes)
    for name, array in arrays.items():
        if array.size:
            array[new] = getattr(world, name)[old]
    return world._replace(**arrays)


def enlarged(world: World, more: int, cradles: np.ndarray | None = None) -> World:
    """With so many more places. The first become `cradles`, for groups that start this large."""
    control, old = world.control[0], len(world.nodes)
    axes = dict.fromkeys(
        ["states", "counts", "sums", "serials", "vacant", "places", "ceilings", "parts"], 0
    )
    arrays = {}
    for name, axis in (axes | {"seats": 1, "weights": 1, "members": 1}).items():
        array = getattr(world, name)
        shape = (*array.shape[:axis], old + more, *array.shape[axis + 1 :])
        arrays[name] = np.zeros(shape, array.dtype)
        arrays[name][(slice(None),) * axis + (slice(old),)] = array
    world = world._replace(
        **arrays,
        nodes=arrays["seats"][0],
        bins=np.empty((len(world.bins), old + more), np.uint32),
        stale_nodes=_new_stale_list(world, old + more),
    )
    world.states[old:], control["must_reweigh"] = len(world.members), True
    for group, size in enumerate(() if cradles is None else cradles):
        world.counts[old, -1], world.counts[old, 0], old = group, size, old + 1
    free = np.arange(old, len(world.nodes))[::-1]
    world.vacant[control["vacancies"] :][: len(free)] = free
    control["vacancies"] += len(free)
    return repacked(world)


def _new_stale_list(world: World, size: int) -> np.ndarray:
    """For both ends, their neighbours in each kind, a target, and one that `_track` raises."""
    return np.empty(2 * size * len(world.kinds) + 4, np.uint32)


def room_for(degree: Any, grows: bool) -> Any:
    """In `links`. It also runs compiled."""
    return degree + grows * ((degree >> 1) + 2)


def _new_links(world: World, size: int, edges: int) -> dict[str, np.ndarray]:
    """`links`, and beside it those arrays that are not empty in this world."""
    control = world.control[0]
    grows = bool(control["makes_edges"])
    used = 2 * edges + grows * (edges + 2 * size)  # at most, by `room_for`
    length = used * (1 + 2 * grows) + 2 * size * len(world.kinds)
    length *= 1 + bool(control["has_births"])  # see `is_cramped`
    if length >= 2**32:
        raise EqgenError(f"{edges:,} edges are too many to simulate. Use fewer nodes.")
    links = np.empty(length + LANES, np.uint32)[:length]
    if control["by_degree"]:
        links[:used] = NO_LINK
    return {
        "links": links,
        "link_kinds": np.empty(length if len(world.link_kinds) else 0, np.uint16),
        "link_weights": np.empty(length if len(world.link_weights) else 0),
        "link_terms": np.empty((length, len(world.factors), 2)),
    }


def link_positions(nodes: np.ndarray) -> np.ndarray:
    """Where the neighbours of these nodes lie in `links`, node after node."""
    degrees = nodes["degree"].astype(np.int64)
    positions = np.repeat(nodes["first"] - (np.cumsum(degrees) - degrees), degrees)
    positions += np.arange(len(positions))
    return positions
