"""Equations on the graph itself: python -m benchmarks.graphs [PART ...]

GRAPH in the environment may name a network file, in place of a generated graph of 10,000 nodes.
BETA is the rate of infection. Keep the machine idle.
"""

import itertools
import os
from functools import partial

import EoN
import networkx as nx
import numpy as np
from scipy.sparse import coo_array

import eqgen as eg
from benchmarks.equations import best_times, in_new_process, report, run_parts, timed
from eqgen.models import sir, sis

SEED, UNTIL, VALUES = 0.02, 15, {"beta": float(os.environ.get("BETA", 0.28))}
# EoN's solver reserves a dense Jacobian for its 2 N² unknowns, which SciPy can index up to here.
MOST_FOR_EON = 150
IMMUNE, ROUNDS = 0.02, 10


def given_graph() -> nx.Graph:
    path = os.environ.get("GRAPH")
    return eg.read_network(path) if path else nx.powerlaw_cluster_graph(10_000, 2, 0.3, seed=1)


def seeded(graph: object, **more: object) -> eg.Start:
    return eg.Start(graph, {"I": SEED}, rest="S", **more)


def final_size(start: eg.Start) -> float:
    return eg.solve(eg.derive(sir, "graph-pa"), start, VALUES, until=UNTIL).final["R"]


def eon() -> None:
    graph = given_graph()
    reached = itertools.islice(nx.bfs_tree(graph, next(iter(graph))), MOST_FOR_EON)
    part = nx.convert_node_labels_to_integers(graph.subgraph([*reached]))

    def theirs() -> float:
        found = EoN.SIR_pair_based(part, VALUES["beta"], 1, SEED, tmax=UNTIL, tcount=2)
        return found[3][-1] / len(part)

    report("R on a part, less EoN's", abs(final_size(seeded(part)) - theirs()), "≤ 1e-4")
    small, whole, rival = best_times(
        (partial(final_size, seeded(part)), 3),
        (partial(final_size, seeded(graph)), 3),
        (theirs, 1),
        rounds=1,
    )
    detail = f"{1e3 * small:.1f} ms against {rival:.1f} s, {len(part.edges)} edges"
    report(f"speed-up on {len(part)} nodes", rival / small, "", detail)
    # In truth its time grows with the square of the nodes, or faster.
    rival *= len(graph.edges) / len(part.edges)
    detail = f"{whole:.2f} s against {rival:.0f} s, {len(graph.edges):,} edges"
    report("on all, if EoN's time grew only with the edges", rival / whole, "≥ 100", detail)


def random_start(edges: int) -> eg.Start:
    """With a mean degree of 10."""
    ends = np.random.default_rng(1).integers(edges // 5, size=(2, edges))
    matrix = coo_array((np.ones(edges), ends), (edges // 5,) * 2)
    return seeded(matrix + matrix.T > 0)


def sizes() -> None:
    least = None
    for edges in (10**4, 10**5, 10**6):
        setup = f"from benchmarks.graphs import *\nstart = random_start({edges})"
        first, memory = in_new_process("final_size(start)", setup)
        (warm,) = best_times((partial(final_size, random_start(edges)), 1), rounds=1)
        least = least or warm / edges
        detail = f"{warm:.2f} s, and {first - warm:.1f} s more at first, {memory:.2f} GB"
        report(
            f"time for each of {edges:,} edges, over 10,000", warm / edges / least, "≈ 1", detail
        )


def influence() -> None:
    start, system = seeded(given_graph()), eg.derive(sir, "graph-pa")
    move = {"observe": "S", "moved_to": "R", "until": UNTIL}
    one, every = best_times(
        (partial(final_size, start), 2),
        (lambda: eg.influence(system, start, VALUES, **move).to_numpy(), 1),
    )
    report("influence, in solves", every / one, "≤ 8", f"{every:.2f} s against {one:.2f} s")


def errors() -> None:
    """In the share that is not susceptible."""
    graph = given_graph()
    for model, share, until in ((sir, SEED, UNTIL), (sis, 0.1, 8)):
        start = eg.Start(graph, {"I": share}, rest="S")
        runs = eg.sim.simulate(model, start, VALUES, until=until, runs=400)
        detail = f"simulated {1 - runs.final['S']:.4f} ± {runs.stderr['S']:.4f}"
        for closure in ("degree-pa", "graph-pa"):
            found = eg.solve(eg.derive(model, closure), start, VALUES, until=until).final["S"]
            report(f"{model.name} under {closure}: error", runs.final["S"] - found, "", detail)


def immunising() -> None:
    graph, model = given_graph(), eg.Model("immunised", [*sir.states, "V"], sir.rules)
    system, number = eg.derive(model, "graph-pa"), round(IMMUNE * len(graph))

    def immune(nodes: list) -> eg.Start:
        return seeded(graph, states=dict.fromkeys(nodes, "V"))

    chosen: list = []

    def choose() -> None:
        for done in range(1, ROUNDS + 1):
            change = eg.influence(system, immune(chosen), VALUES, observe="R", moved_to="V")
            more = number * done // ROUNDS - len(chosen)
            chosen.extend(change.drop(chosen).nsmallest(more).index)

    seconds, hubs = timed(choose), sorted(graph, key=graph.degree)[-number:]
    print(f"{ROUNDS} rounds of influence took {seconds:.0f} s")
    for name, nodes in (("nobody", []), ("the highest degrees", hubs), ("by influence", chosen)):
        runs = eg.sim.simulate(model, immune(nodes), VALUES, runs=400)
        report(f"simulated R, immune: {name}", runs.final["R"], "", f"± {runs.stderr['R']:.4f}")


if __name__ == "__main__":
    run_parts(__doc__, eon, sizes, influence, errors, immunising)
