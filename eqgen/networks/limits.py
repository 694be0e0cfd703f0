"""How much a file may ask for. Past these, reading would take the machine's memory or stack."""

from eqgen.errors import EqgenError

MAX_BYTES = 10**9  # unpacked
MAX_PACKINGS = 3  # a .tar.gz is two
MAX_LINES = 50_000_000
MAX_LINE_LENGTH = 1_000_000  # in a table; XML and GML may be all on one line
MAX_DEPTH = 100
MAX_ENTITY_TEXT = 10_000_000
MAX_LONE_NODES = 2_000_000


def check_node_count(nodes: int, edges: int, what: str) -> None:
    """A declared node costs memory, though it takes no room in the file."""
    if nodes - 2 * edges > MAX_LONE_NODES:
        raise EqgenError(
            f"{what} declares {nodes:,} nodes, and the limit is {MAX_LONE_NODES:,} that have no "
            "edge. Correct the number, or leave those nodes out."
        )


def too_deep(what: str, line: int) -> EqgenError:
    return EqgenError(
        f"{what}, line {line}: it is nested deeper than the limit of {MAX_DEPTH} levels. "
        "Close what is left open, or export the graph again without its groups."
    )
