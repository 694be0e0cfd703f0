"""Which degrees a system stores, and whether that fits in memory."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqgen.checks import concrete
from eqgen.closures import closure_named
from eqgen.closures.notation import Across, At, Derivation, Expected
from eqgen.codegen.constants import rank_read
from eqgen.codegen.stacks import is_stacked
from eqgen.declare.events import counts
from eqgen.declare.process import Process
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Network, Poisson
from eqgen.parallel.memory import allowance
from eqgen.systems.closed import Closed
from eqgen.systems.joint import Rows, as_table, rows_of

# Automatic sizes come from a short list, so that nearby problems share a compilation.
_SIZES = (8, 12, 16, 20, 24, 28, 32, 36, 40, 50, 64, 80, 100, 128, 160, 200, 256, 320, 400, 512)
# Copies of the state that a step holds, with room for XLA's temporaries.
_COPIES = 24
# Rewiring gathers the edges on some of the nodes, whose mean degree is then about this much higher.
_GATHERING = 1.6
_ROOM_ABOVE_HUBS = 4  # degrees
# From here on a solve is announced.
_MANY_UNKNOWNS, _MUCH_MEMORY = 1e6, 1e9


def rounded_up(kmax: float) -> int:
    return next((size for size in _SIZES if size >= kmax), math.ceil(kmax))


def degree_reached(shares: np.ndarray, tail: float) -> int:
    """The smallest degree that all but `tail` of these nodes stay within."""
    return int(np.count_nonzero(np.cumsum(shares[::-1]) > tail)) - 1


def first_kmax(process: Process, network: Network, tail: float) -> int:
    """A kmax that holds the start, with room for the degrees that new edges bring."""
    shares = network.distribution()
    if network.is_unbounded:
        kmax = rounded_up(degree_reached(shares, tail / 10))
    else:
        kmax = degree_reached(shares, 0) + _ROOM_ABOVE_HUBS * process.gains_edges
    if not process.gains_edges:
        return max(kmax, 1)
    gathered = Poisson(_GATHERING * float(np.arange(len(shares)) @ shares)).distribution()
    for links in filter(None, (event.links for event in process.events)):
        # In a steady population, a node lives to gain as many links as it came with.
        own_and_gained = np.convolve(links.chances, Poisson(links.mean).distribution())
        kmax = max(kmax, degree_reached(own_and_gained, tail))
    return rounded_up(max(degree_reached(gathered, tail), kmax))


def degrees_stored(process: Process, network: Network, kmax: int) -> tuple[int, ...]:
    """All degrees up to kmax; on a static network, only those that occur."""
    if isinstance(network, Poisson):
        return tuple(range(kmax + 1))
    occurring = np.flatnonzero(network.distribution()[: kmax + 1]).tolist()
    if not any(occurring) and network.has_edges:
        raise EqgenError(f"No node with an edge has a degree within kmax = {kmax}. Raise kmax.")
    return tuple(range(kmax + 1)) if process.is_adaptive else tuple(occurring)


def mass_cut_off(network: Network, degrees: Sequence[int]) -> float:
    """The share of the start's edge ends at degrees that are not stored."""
    if concrete(network.mean_degree) is None:
        return 0.0
    shares = network.distribution()
    ends = np.arange(len(shares)) * shares
    total = ends.sum()
    ends[[k for k in degrees if k < len(ends)]] = 0
    return float(ends.sum() / (total or 1))


def sizes(closed: Closed, degrees: Sequence[int], points: int = 1) -> tuple[int, int]:
    """The number of unknowns, and about how many bytes a solve needs."""
    return _sizes(closed.derivation, rows_of(closed.process, tuple(degrees)), points)


def _sizes(derivation: Derivation, degrees: Rows, points: int) -> tuple[int, int]:
    slots, kmax = derivation.slots, int(as_table(degrees).sum(1).max(initial=0))
    states, groups = len(slots), len(slots.groups) or 1
    classes = _ways(degrees, slots.widths) if derivation.has_classes else 0
    length = {"degree": len(degrees), "class": classes, "group": groups}
    length["monomial"] = math.comb(states + 2, 2) - 1
    unknowns = sum(math.prod(length[axis] for axis in name.axes) for name in derivation.unknowns)
    numbers = _COPIES * max(unknowns, classes * states)
    if is_stacked(derivation):
        numbers += derivation.operations * max(classes, len(degrees))
    draws = {x.args[2]: x.widths(slots) for x in derivation.sums if isinstance(x, Expected)}
    for widths in draws.values():
        numbers += (4 + 2 * sum(widths)) * _ways(degrees, widths)
    numbers *= groups
    ends = counts("me", states), counts("other", states)
    for weight in derivation.weights:
        numbers += 4 * points * groups * classes ** max(sum(weight.has(*end) for end in ends), 1)
    if any(isinstance(x, Across) for x in derivation.sums):
        numbers += 4 * math.comb(states + 4, 4) * classes
    for ranks in _ranks_of_kernels(derivation.sums, states):
        numbers += 2 * math.prod(min(classes, math.comb(kmax + rank, rank)) for rank in ranks)
    return groups * unknowns, 8 * numbers


@functools.lru_cache(maxsize=128)
def _ranks_of_kernels(sums: frozenset[Any], states: int) -> list[list[int]]:
    """For each constant matrix in these sums, how many numbers it reads from either end."""
    ends, ranks = (counts("me", states), counts("other", states)), []
    for total in sums:
        if isinstance(total, Expected) or len(total.args[1]) != states:
            continue
        _, kernel = total.args[0].as_independent(*ends[0], as_Add=False)
        if isinstance(total, Across):
            kernel = kernel.as_independent(At, as_Add=False)[0]
        if total.free_symbols & set(ends[0]) and not kernel.has(At):
            ranks.append([rank_read(kernel, end) for end in ends])
    return ranks


@functools.lru_cache(maxsize=64)
def _ways(degrees: Rows, widths: tuple[int, ...]) -> int:
    """To share each layer's degree among so many slots, over all these rows."""
    ways = np.ones(len(degrees), object)  # whole numbers of any size
    for column, width in zip(as_table(degrees).T, widths, strict=True):
        each = [math.comb(k + width - 1, width - 1) for k in range(column.max(initial=0) + 1)]
        ways *= np.array(each, object)[column]
    return int(ways.sum())


def fits(closed: Closed, degrees: Sequence[int], most: float = math.inf) -> bool:
    return sizes(closed, degrees)[1] <= min(most, allowance())


def check_fits(closed: Closed, degrees: Sequence[int], points: int = 1) -> None:
    if reason := why_too_large(closed, degrees, points):
        raise EqgenError(reason)


def why_too_large(closed: Closed, degrees: Sequence[int], points: int = 1) -> str | None:
    unknowns, size = sizes(closed, degrees, points)
    if size <= allowance():
        return None
    many, much = (",", ",.1f") if unknowns < 10**10 else (".1e", ".1e")
    return (
        f"{closed.title} is too large at kmax = {degrees[-1]}: {unknowns:{many}} unknowns need "
        f"about {size / 2**30:{much}} GB, and {allowance() / 2**30:.1f} GB is half of the memory "
        f"that this process may use. {_instead(closed, degrees)}"
    )


def why_slow(closed: Closed, degrees: Sequence[int], points: int = 1) -> str | None:
    unknowns, size = sizes(closed, degrees, points)
    work = unknowns * closed.traits.work
    if work < _MANY_UNKNOWNS and size < _MUCH_MEMORY:
        return None
    return (
        f"{closed.title} has {unknowns:,} unknowns at kmax = {degrees[-1]}, and needs about "
        f"{size / 2**30:.1f} GB. A solve may take minutes. {_instead(closed, degrees)}"
    )


def _instead(closed: Closed, degrees: Sequence[int]) -> str:
    """The most accurate closure that is quick."""
    for name in closed.traits.cheaper:
        bare = closure_named(name)(closed.derivation.slots).derive([])
        if (
            unknowns := _sizes(bare, rows_of(closed.process, tuple(degrees)), 1)[0]
        ) < _MANY_UNKNOWNS:
            break
    return f"Use {name}, which has {unknowns:,} unknowns, or lower kmax."
