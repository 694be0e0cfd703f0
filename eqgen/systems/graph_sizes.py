"""Whether the equations on a graph fit in memory."""

import math
from typing import Any

from eqgen.closures.graph_notation import OF_COUNTS, OF_EDGES, Convolved
from eqgen.closures.notation import Z
from eqgen.errors import EqgenError
from eqgen.networks.graph import Graph
from eqgen.parallel.memory import allowance
from eqgen.systems.closed import Closed

# Copies of the state that a solve holds, and of one rate's partial sums.
_OF_THE_STATE, _OF_THE_SUMS = 30, 6
_MUCH_WORK = 5e6  # numbers in one evaluation: from here on, a solve is announced
_INSTEAD = "Use degree-pa, or eqgen.sim."


def given_graph(closed: Closed, network: Any) -> Graph:
    if not isinstance(network, Graph):
        raise EqgenError(
            f"The closure {closed.closure.name} needs a start on a graph of your own: a networkx "
            "graph, a matrix or a file (--network FILE). For a random network, use degree-pa."
        )
    return network


def tables_that_fit(closed: Closed, graph: Graph | None, points: int) -> dict[str, Any]:
    try:
        tables = closed.program.tables(given_graph(closed, graph), points)
    except MemoryError as error:
        raise EqgenError(
            f"{closed.title} is too large on this graph: {error}.{_blame(closed)} Round any "
            "weights to a few values, or use eqgen.sim."
        ) from None
    if (size := memory(closed, tables)) > allowance():
        raise EqgenError(
            f"{closed.title} is too large on this graph: it needs about {size / 2**30:,.1f} GB, "
            f"and {allowance() / 2**30:.1f} GB is half of the memory that this process may use."
            f"{_blame(closed)} {_INSTEAD}"
        )
    return tables


def memory(closed: Closed, tables: dict[str, Any]) -> int:
    """About how many bytes a solve needs."""
    return 8 * (_OF_THE_STATE * closed.program.size(tables) + _OF_THE_SUMS * _sums(closed, tables))


def why_slow(closed: Closed, tables: dict[str, Any]) -> str | None:
    if _sums(closed, tables) < _MUCH_WORK:
        return None
    return f"A solve of {closed.title} may take minutes on this graph.{_blame(closed)} {_INSTEAD}"


def _sums(closed: Closed, tables: dict[str, Any]) -> int:
    """The most partial sums that one rate can have, in all its cases."""

    def longest(part: str, axis: int) -> list[int]:
        return sorted(x.shape[axis] for name, x in tables.items() if part in name)[::-1]

    indices = {i for e in closed.derivation.definitions for i in e.left.free_symbols}
    cases = longest("cases", 1)[: len(indices & {OF_COUNTS, OF_EDGES})]
    points = longest("points", 0) * (Z in indices)
    return math.prod([max(longest("_spare", 0), default=0), *cases, *points])


def _blame(closed: Closed) -> str:
    definitions = closed.derivation.definitions
    rules = sorted({e.name.rule or 0 for e in definitions if e.right.has(Convolved)})
    names = " and ".join(closed.process.events[rule - 1].name for rule in rules)
    return f" The cost is in {names}, which is not linear in the counts." * bool(names)
