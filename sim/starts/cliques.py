"""Draw cliques with given sizes, and given numbers of them for each node."""

import numpy as np

from eqgen.errors import EqgenError, warn
from eqgen.networks.cliques import Cliques
from eqgen.networks.degrees import degree_moments
from eqgen.networks.members import pair_codes, pairs_of_rows
from eqgen.parallel.stopping import checkpoint
from eqgen.sim.starts.graphs import rounded_tally

_ROUNDS = 1000  # of swaps
# Shared edges are swapped away too, for so many rounds, unless more than this part are shared.
_ROUNDS_FOR_EDGES, _CROWDED = 50, 0.05


def check_cliques(network: Cliques, nodes: int) -> None:
    largest, memberships = network.shares[-1][0], nodes * float(network.per_node.mean_degree)
    if network.has_edges and largest > min(nodes, memberships):
        raise EqgenError(
            f"{nodes:,} nodes cannot fill a clique of {largest:,}. Use more nodes, or smaller "
            "cliques."
        )
    # Two cliques of a node share a further one by this chance. Each size is rounded by one clique.
    if network.has_edges:
        mean, variance = degree_moments(network.per_node)
        shared = network.mean_degree * max(1 + (variance - mean) / mean**2, 0) / (2 * nodes)
        rounded = largest * (largest - 1) / (nodes * network.mean_degree)
        if max(shared, rounded) > _CROWDED:
            warn(
                f"On {nodes:,} nodes these cliques overlap, or the largest do not come out even. "
                f"The mean degree may miss {network.mean_degree:.4g} by "
                f"{min(max(shared, rounded), 1):.0%}. Use more nodes."
            )


def draw_cliques(network: Cliques, nodes: int, random: np.random.Generator) -> np.ndarray:
    """As in `networks.members`. The few places that make up no clique are left empty."""
    tally = rounded_tally(network.per_node.distribution(), nodes, random)
    per_node = np.repeat(np.arange(len(tally)), tally)
    places = random.permutation(np.repeat(random.permutation(nodes), per_node))
    sizes = _sizes(network, len(places), random)
    members = np.column_stack([np.repeat(np.arange(len(sizes)), sizes), places[: sizes.sum()]])
    if per_node.max() > 1:
        _set_apart(members, nodes, random)
    return members


def _sizes(network: Cliques, places: int, random: np.random.Generator) -> np.ndarray:
    """Each as often as expected, as far as that fills the places."""
    possible, shares = map(np.array, zip(*network.shares, strict=True))
    tally = rounded_tally(shares, int(np.ceil(places / network.mean_size)), random)
    sizes = random.permutation(np.repeat(possible, tally))
    sizes = sizes[np.cumsum(sizes) <= places]
    while (fits := possible <= places - sizes.sum()).any():
        sizes = np.append(sizes, random.choice(possible[fits], p=shares[fits] / shares[fits].sum()))
    return sizes


def _repeats(codes: np.ndarray) -> np.ndarray:
    """The places of all but the first of each."""
    order = np.argsort(codes, kind="stable")
    return order[1:][np.diff(codes[order]) == 0]


def _set_apart(members: np.ndarray, nodes: int, random: np.random.Generator) -> None:
    """Swap members until no node is in one clique twice, and if possible no pair in two."""
    pairs = pairs_of_rows(members)
    for swaps in range(_ROUNDS):
        checkpoint()
        faults = _repeats(members[:, 0] * nodes + members[:, 1])
        if swaps < _ROUNDS_FOR_EDGES and len(pairs):
            shared = pairs[_repeats(pair_codes(members[pairs, 1])), 0]
            if len(np.unique(shared)) > _CROWDED * len(members):
                pairs, shared = pairs[:0], shared[:0]
            faults = np.union1d(faults, shared)
        if not len(faults):
            return
        for row, partner in zip(
            faults, random.integers(len(members), size=len(faults)), strict=True
        ):
            members[[row, partner], 1] = members[[partner, row], 1]
    raise EqgenError(
        f"On {nodes:,} nodes, these cliques cannot be filled without taking a node twice. Use more "
        "nodes, or smaller or fewer cliques."
    )
