"""Reading a million edges, against networkx: python -m benchmarks.networks [EDGES]

Each timing is the best of several. Both readers end with a networkx graph, and Start does not.
"""

import gc
import math
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import eqgen as eg

_MEAN_DEGREE, _REPEATS = 10, 3


def random_edges(count: int) -> list[list[int]]:
    random = np.random.default_rng(1)
    pairs = np.sort(random.integers(2 * count // _MEAN_DEGREE, size=(2 * count, 2)))
    return random.permutation(np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0))[:count].tolist()


def compare(title: str, path: Path, theirs: Callable[[], nx.Graph], edges: int) -> None:
    """Contenders take turns, so that a busy spell on the machine slows them all."""
    contenders: dict[str, Callable[[], Any]] = {
        "read_network": lambda: eg.read_network(path),
        "Start": lambda: eg.Start(path),
        "networkx": theirs,
    }
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(_REPEATS):
        for name, read in contenders.items():
            gc.collect()
            begun = time.perf_counter()
            result = read()
            best[name] = min(best[name], time.perf_counter() - begun)
            assert len(getattr(result, "network", result).edges) == edges
            del result
    print(f"{title}, {edges:,} edges")
    for name, seconds in best.items():
        print(f"  {name:14}{seconds:6.2f} s")
    ratio = best["read_network"] / best["networkx"]
    print(f"  read_network takes {ratio:.2f} of networkx's time (target: at most 1)")


def read_csv_with_networkx(path: Path) -> nx.Graph:
    with path.open("rb") as file:
        next(file)
        return nx.read_edgelist(file, delimiter=",", data=[("weight", float)])


def main(edges: int = 1_000_000) -> None:
    warnings.simplefilter("ignore", eg.EqgenWarning)  # that the weights are dropped
    with tempfile.TemporaryDirectory() as folder:
        plain, named = Path(folder, "plain.txt"), Path(folder, "named.csv")
        pairs, weights = random_edges(edges), np.random.default_rng(2).uniform(0.1, 9, edges)
        plain.write_text("".join(f"{a} {b}\n" for a, b in pairs))
        rows = (f"user{a},user{b},{w:.6f}\n" for (a, b), w in zip(pairs, weights, strict=True))
        named.write_text("source,target,weight\n" + "".join(rows))
        del pairs  # or the garbage collector would walk them during the timings
        compare("A plain edge list", plain, lambda: nx.read_edgelist(plain, nodetype=int), edges)
        title = "A CSV with a header, weights and text names"
        compare(title, named, lambda: read_csv_with_networkx(named), edges)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
