"""The simulator's events a second on one core, and its memory: python -m benchmarks.simulator

Each timing is the best of several, after compilation. Every contender is handed a finished graph,
and pays for setting up its own structures from it. Only SPoNet does that once, before its timing.

The rows for the voter model need SPoNet, which is no dependency: pip install sponet
"""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable

import EoN
import networkx as nx
import numpy as np
import sympy as sp
from scipy.stats import sem

import eqgen as eg
from benchmarks import cd_switching_loop
from eqgen.declare.case import checked_case
from eqgen.models import cd_switching, sis, voter
from eqgen.sim import Ensemble, simulate
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.run import Run

_MILLION_NODES = """
import resource, time
from eqgen.models import cd_switching
from eqgen.sim import simulate
simulate(cd_switching, runs=1)
begun = time.perf_counter()
events = simulate(cd_switching, nodes=10**6, runs=1).events[0]
print(events, time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def events_per_second(*contenders: Callable[[], int], repeats: int = 5) -> list[float]:
    """Contenders take turns, so that a busy spell on the machine slows them all."""
    best = [0.0] * len(contenders)
    for _ in range(repeats + 1):
        for index, count_events in enumerate(contenders):
            begun = time.perf_counter()
            events = count_events()
            best[index] = max(best[index], events / (time.perf_counter() - begun))
    return best


def report(title: str, rival: str, rates: list[float], target: float) -> None:
    ours, theirs = rates
    print(f"{title}\n  {'eqgen':14}{ours:12,.0f} events/s\n  {rival:14}{theirs:12,.0f} events/s")
    print(f"  ratio {ours / theirs:.2f} (target: at least {target:g})")


def against_eon() -> None:
    graph, until = nx.gnm_random_graph(10_000, 50_000, seed=1), 20
    start = eg.Start(graph, {"I": 0.1})

    def ours() -> int:
        values = {"beta": 0.2, "gamma": 1}
        return simulate(sis, start, values, until=until, runs=5, workers=1).events.sum()

    def theirs() -> int:
        return len(EoN.fast_SIS(graph, 0.2, 1, rho=0.1, tmax=until)[0]) - 1

    title = "SIS on G(10,000, 50,000), infection 0.2, recovery 1"
    report(title, "EoN fast_SIS", events_per_second(ours, theirs, repeats=3), 30)


def against_hand_written(nodes: int, u: float, w: float) -> None:
    graph, runs = nx.gnm_random_graph(nodes, 5 * nodes, seed=1), max(1, 100_000 // nodes)
    start, edges = eg.Start(graph, {"D": 0.5}), np.array(graph.edges, np.int32)
    cooperators = {}

    def ours() -> int:
        ensemble = simulate(cd_switching, start, {"u": u, "w": w}, runs=runs, workers=1)
        cooperators["eqgen"] = ensemble.final["C"]
        return ensemble.events.sum()

    def theirs() -> int:
        random = np.random.default_rng(1)
        states = [random.permutation(np.arange(nodes) % 2).astype(np.int8) for _ in range(runs)]
        results = [
            cd_switching_loop.run(edges.copy(), defects, u, w, 30.0, seed)
            for seed, defects in enumerate(states)
        ]
        cooperators["hand-written"] = 1 - float(np.mean(states))
        return sum(events for events, _ in results)

    title = f"cd_switching on G({nodes:,}, {5 * nodes:,}), u = {u}, w = {w}"
    report(title, "hand-written", events_per_second(ours, theirs), 0.6 if nodes == 1000 else 0.5)
    print("  final C: " + ", ".join(f"{name} {share:.3f}" for name, share in cooperators.items()))


def against_sponet(nodes: int, degree: int) -> None:
    """Both run to the same time, and record 201 times. SPoNet does not count its events, so both
    are credited with eqgen's, and the ratio is that of the seconds.
    """
    from sponet import CNVM, CNVMParameters

    graph = nx.gnm_random_graph(nodes, degree * nodes // 2, seed=1)
    until, runs = 100, 100_000 // nodes
    graph = nx.convert_node_labels_to_integers(nx.k_core(graph, 1))  # SPoNet refuses lone nodes
    start, edges = eg.Start(graph, {"A": 0.5}), np.array(graph.edges)
    rival = CNVM(CNVMParameters(num_opinions=2, network=graph, r=1, r_tilde=0, alpha=1))

    def ensemble(until: float, runs: int) -> Ensemble:
        return simulate(voter, start, until=until, runs=runs, workers=1)

    def final_states(until: float, runs: int) -> np.ndarray:
        random = np.random.default_rng(1)
        starts = (random.permutation(len(graph)) % 2 for _ in range(runs))
        return np.array([rival.simulate(until, x, 201, random)[1][-1] for x in starts])

    events = ensemble(until, runs).events.sum()

    def theirs() -> int:
        final_states(until, runs)
        return events

    rates = events_per_second(lambda: ensemble(until, runs).events.sum(), theirs)
    report(f"voter on G({nodes:,}, {len(edges):,}), to time {until}", "SPoNet", rates, 1)
    for time_then in (0.5, 5):  # the first is on the way down, and so tests the clock
        states = final_states(time_then, 40)
        mixed = (states[:, edges[:, 0]] != states[:, edges[:, 1]]).mean(axis=1)
        both = {"eqgen": ensemble(time_then, 40).outcomes["A-B"], "SPoNet": mixed}
        shares = (f"{name} {x.mean():.4f} ± {sem(x):.4f}" for name, x in both.items())
        print(f"  A-B at time {time_then}: {', '.join(shares)}")


def seconds_an_event(models: list[eg.Model], nodes: int) -> np.ndarray:
    """Without drawing the graph, which would hide the differences."""
    start, until = eg.Start(eg.Poisson(10), {"I": 0.4}), max(1.5, 2e5 / nodes)

    def timed(model: eg.Model) -> float:
        run = Run(prepare(checked_case(model, start, None), nodes, until), 1)
        begun = time.perf_counter()
        events = run.finish().events
        return (time.perf_counter() - begun) / events

    return np.min([[*map(timed, models)] for _ in range(3 if nodes < 1e6 else 1)], axis=0)


def turnover(nodes: int) -> None:
    """SIS, in which births and deaths are a sixth of the events."""
    rules = [eg.Contact("S", "I", becomes="I", rate=0.25), sis.rules[1]]
    deaths = [eg.Die(state, rate=0.1) for state in sis.states]
    births = {
        "immigrants": eg.Birth("S", rate=0.1, links=10),
        "births that read the size": eg.Birth(
            "S", rate=0.2 * eg.population.size / (1 + eg.population.size), links=10
        ),
        "links by degree": eg.Birth("S", rate=0.1, links=10, by_degree=True),
    }
    every = [rules, *([*rules, *deaths, birth] for birth in births.values())]
    plain, *others = seconds_an_event([eg.Model("open", sis.states, x) for x in every], nodes)
    print(f"An event's cost with turnover on {nodes:,} nodes, over plain SIS (target: at most 2)")
    for name, cost in zip(births, others, strict=True):
        print(f"  {name:26}{cost / plain:6.2f}", flush=True)


def driven(nodes: int) -> None:
    """SIS, with its rate of infection times a factor near 1."""
    ill, t, n = eg.population.share("I"), eg.time, eg.me.neighbors("I")
    factors = {
        "plain": 1,
        "season": 1 + sp.sin(5 * t) / 2,
        "lockdown": sp.Piecewise((0.5, (t > 0.5) & (t < 1)), (1, True)),
        "share": 1.5 - ill,
        "mean neighbours": 2 / (1 + eg.population.neighbors("S", "I") / 4),
        "time inside the counts": 2 * eg.fermi(sp.sin(5 * t) * n / 10),
        "share inside the counts": 2 * eg.fermi(ill - n / 10),
    }

    models = [
        eg.Model(
            "driven", sis.states, [eg.Contact("S", "I", becomes="I", rate=0.25 * x), sis.rules[1]]
        )
        for x in factors.values()
    ]
    plain, *others = seconds_an_event(models, nodes)
    print(f"An event's cost on {nodes:,} nodes, over that of a plain rate (target: at most 3)")
    for name, cost in zip(list(factors)[1:], others, strict=True):
        print(f"  {name:24}{cost / plain:6.2f}", flush=True)


def structured(nodes: int) -> None:
    """SIS on G(N, 5N), and on as many edges with structure, near the same share of infected."""
    ages, poisson, weight = [f"age {i}" for i in range(16)], eg.Poisson(10), eg.edge.weight
    by_age = dict(zip(ages, np.linspace(0.7, 1.3, len(ages)).tolist(), strict=True))
    mixing = eg.Mixing(2 * np.eye(len(ages)) + 0.5, dict.fromkeys(ages, 1))
    weighted = eg.Weighted(poisson, np.random.default_rng(1).exponential(size=1000))
    halves = dict.fromkeys(("home", "work"), eg.Poisson(5))

    def infection(factor: sp.Expr, on: str | None = None) -> eg.Contact:
        return eg.Contact("S", "I", on=on, becomes="I", rate=0.25 * factor)

    aged = eg.me.by_group(by_age) * eg.other.by_group(by_age)
    cases = {
        "plain": ([infection(1)], poisson, None),
        "two layers": ([infection(1.5, "home"), infection(0.5, "work")], halves, [*halves]),
        "weights": ([infection(weight)], weighted, None),
        "16 groups": ([infection(aged)], mixing, None),
        "all three": (
            [infection(1.5 * weight * aged, "home"), infection(0.5 * aged, "work")],
            {
                "home": eg.Weighted(eg.Poisson(5), weighted.weights),
                "work": eg.Mixing(np.array(mixing.contacts) / 2, mixing.sizes),
            },
            [*halves],
        ),
    }

    def contender(rules: list[eg.Contact], network: object, edges: list[str] | None) -> Callable:
        """With drawing the network and reading the result."""
        model = eg.Model("structured", sis.states, [*rules, sis.rules[1]], edges=edges)
        start, runs = eg.Start(network, {"I": 0.4}), max(1, 30_000 // nodes)
        options = {"nodes": nodes, "runs": runs, "until": 10, "workers": 1}
        return lambda: simulate(model, start, **options).events.sum()

    plain, *others = events_per_second(*(contender(*case) for case in cases.values()), repeats=3)
    print(f"Events a second on {nodes:,} nodes, over the plain {plain:,.0f} (target: at least 0.5)")
    for name, rate in zip(list(cases)[1:], others, strict=True):
        print(f"  {name:24}{rate / plain:6.2f}", flush=True)


def million_nodes() -> None:
    command = [sys.executable, "-c", _MILLION_NODES]
    events, seconds, peak = map(float, subprocess.check_output(command).split())
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    print("cd_switching on 1,000,000 nodes, drawing the graph included")
    print(f"  {events:,.0f} events in {seconds:.1f} s")
    print(f"  peak memory {gigabytes:.2f} GB (target: under 2)")


def main() -> None:
    million_nodes()  # first, since a child process inherits its parent's peak
    against_eon()
    for nodes in (1_000, 10_000, 100_000):
        against_hand_written(nodes, u=0.2, w=0.1)
    against_hand_written(10_000, u=0.1, w=0.5)
    if importlib.util.find_spec("sponet"):
        for nodes, degree in ((1_000, 10), (10_000, 4), (10_000, 10), (100_000, 10)):
            against_sponet(nodes, degree)
    else:
        print("Skipped: the voter model against SPoNet. To install that, run: pip install sponet")
    for nodes in (100, 1_000, 10_000, 100_000, 1_000_000):
        driven(nodes)
    for nodes in (1_000, 10_000, 100_000):
        structured(nodes)
        turnover(nodes)


if __name__ == "__main__":
    main()
