"""Which cliques a state holds, and whether that is within reach."""

import functools
import itertools
import math

import numpy as np

from eqgen.checks import concrete
from eqgen.closures.clique_notation import Blocks, Convolution, outside_in
from eqgen.closures.notation import Total
from eqgen.codegen.clique_runtime import largest_degree
from eqgen.declare.events import counts
from eqgen.errors import EqgenError
from eqgen.networks.cliques import Cliques, clique_sizes, in_each_kind
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.parallel.memory import allowance
from eqgen.systems.closed import Closed
from eqgen.systems.degrees import degree_reached, rounded_up
from eqgen.systems.joint import CliqueRows, as_table, joint

MOST_UNKNOWNS = 1_000_000
_TAIL = 1e-10  # of the nodes: those with the most cliques, which are left out of an endless tail
_COPIES, _OF_A_SUM = 24, 4  # of the state that a step holds, and of the numbers in a sum
_MUCH_WORK = 5e7  # numbers in one evaluation: from here on, a solve is announced


def memberships(graph: Graph, kinds: int) -> np.ndarray:
    """[node, kind]"""
    found = np.zeros((len(graph.nodes), kinds), int)
    np.add.at(found, tuple(graph.members[:, 1:].T), 1)
    return found


def clique_rows(closed: Closed, network: Network, at_least: CliqueRows | None = None) -> CliqueRows:
    """For a Poisson network, whose mean may vary, they hold `at_least` those of an earlier one."""
    if concrete(network.mean_degree) is None:
        raise EqgenError(
            "Under jit or vmap the mean degree is hidden, and the closure clique needs it. Make "
            "the start outside, or use degree-pa with a kmax."
        )
    if not isinstance(network, Poisson):
        return _rows(closed, network)
    rows = _rows(closed, Poisson(concrete(network.mean)))
    return max(rows, at_least or rows, key=lambda each: len(each.degrees))


@functools.lru_cache(maxsize=32)
def _rows(closed: Closed, network: Network) -> CliqueRows:
    kinds = np.eye(len(closed.slots.kinds), dtype=int)
    listed = [x * unit for kind, unit in enumerate(kinds) for x in clique_sizes(network, kind)]
    sizes = np.array(listed or [2 * kinds[0]])
    if isinstance(network, Graph):
        degrees = np.unique(memberships(network, len(kinds)), axis=0)
    else:
        each = [_occurring(per_node) for _, per_node in in_each_kind(network)]
        _check_unknowns(closed, math.prod(map(len, each)), sizes)
        degrees = np.array([*itertools.product(*each)])
    _check_unknowns(closed, len(degrees), sizes)
    return CliqueRows(
        joint(degrees) if kinds[1:].any() else tuple(degrees[:, 0].tolist()), joint(sizes)
    )


def _occurring(per_node: Network) -> list[int]:
    shares = per_node.distribution()
    if per_node.is_unbounded and per_node.has_edges:
        return [*range(rounded_up(degree_reached(shares, _TAIL)) + 1)]
    return np.flatnonzero(shares).tolist()


def stand_in(rows: CliqueRows, mean_degree: float) -> Network:
    """A network of one kind with these sizes, to try rates on when a solve goes on from another."""
    by_size = dict.fromkeys(as_table(rows.sizes).sum(1).tolist(), 1)
    return Cliques(by_size, Poisson(mean_degree / (Cliques(by_size).mean_degree or 1)))


def _compositions(size: int, states: int) -> int:
    return math.comb(size + states - 1, states - 1)


def _check_unknowns(closed: Closed, rows: int, sizes: np.ndarray) -> None:
    states, sizes = len(closed.slots.states), sizes.sum(1)
    cliques = sum(_compositions(size, states) for size in sizes.tolist())
    if (unknowns := states * rows + cliques) <= MOST_UNKNOWNS:
        return
    if cliques < states * rows:
        cause, cure = "the nodes' numbers of cliques", "Merge some kinds of edge"
    else:
        reach = np.cumsum([_compositions(size, states) for size in range(1, 2000)], dtype=float)
        cause = f"cliques of up to {sizes.max():,} nodes"
        cure = (
            f"With {states} states it takes all sizes up to {np.sum(reach < MOST_UNKNOWNS):,}. "
            "Use smaller cliques or fewer states"
        )
    count = f"{unknowns:,}" if unknowns < 10**12 else f"about 1e{len(str(unknowns)) - 1}"
    raise EqgenError(
        f"{closed.title} is too large: {cause} need {count} unknowns, and the most is "
        f"{MOST_UNKNOWNS:,}. {cure}, or eqgen.sim."
    )


@functools.lru_cache(maxsize=32)
def _numbers(closed: Closed, rows: CliqueRows) -> tuple[int, int, str]:
    """In the state, and in the sums over a node's neighbours; and the rule with the largest sum."""
    slots, degrees, sizes = closed.slots, as_table(rows), as_table(rows.sizes)
    cliques = sum(_compositions(size, len(slots.states)) for size in sizes.sum(1).tolist())
    most, n = largest_degree(degrees, sizes), {*counts("me", len(slots))}

    def grid(blocks: Blocks) -> int:
        return math.comb(most + len(blocks), len(blocks))

    sums = []
    for definition in closed.derivation.definitions:
        for part in definition.right.atoms(Convolution):
            box, (blocks,) = (
                math.prod((degrees.max(0) + 1).tolist()),
                outside_in({*part.args[2]}).values(),
            )
            sums.append((box * cliques * grid(blocks), 0))
        for part in definition.right.atoms(Total):
            if grids := outside_in(free := part.args[0].free_symbols):
                rest = cliques if free & n else len(degrees)
                sums.append(
                    (rest * math.prod(map(grid, grids.values())), definition.name.rule or 0)
                )
    rule = max((each for each in sums if each[1]), default=(0, 0))[1]
    name = closed.process.events[rule - 1].name if rule else ""
    return len(slots.states) * len(degrees) + cliques, sum(size for size, _ in sums), name


def memory(closed: Closed, rows: CliqueRows) -> int:
    """About how many bytes a solve needs."""
    unknowns, sums, _ = _numbers(closed, rows)
    return 8 * ((_COPIES + 2 * len(closed.slots)) * unknowns + _OF_A_SUM * sums)


def _blame(closed: Closed, rows: CliqueRows) -> str:
    rule = _numbers(closed, rows)[2]
    return f" The cost is in {rule}, which reads all of a node's cliques at once." * bool(rule)


def check_fits(closed: Closed, rows: CliqueRows) -> None:
    if (size := memory(closed, rows)) > allowance():
        raise EqgenError(
            f"{closed.title} is too large: it needs about {size / 2**30:,.3g} GB, and "
            f"{allowance() / 2**30:.1f} GB is half of the memory that this process may use."
            f"{_blame(closed, rows)} Use smaller or fewer cliques, or eqgen.sim."
        )


def why_slow(closed: Closed, rows: CliqueRows) -> str | None:
    if _numbers(closed, rows)[1] < _MUCH_WORK:
        return None
    return f"A solve of {closed.title} may take minutes.{_blame(closed, rows)} Use eqgen.sim."
