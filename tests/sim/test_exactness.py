"""On four or five nodes, the simulator agrees with the full Markov chain."""

import functools
from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.stats import chisquare

import eqgen as eg
from eqgen import Connect, Contact, Copy, Cut, Flip, Rewire, edge, me, other, population, time
from eqgen.models import cd_switching
from eqgen.sim import simulate
from tests.sim.markov import Chain
from tests.sim.rewinding import rewound

PATH = [(0, 1), (1, 2), (2, 3)]
KITE = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)]
STAR = [(0, 1), (0, 2), (0, 3), (0, 4)]

gain = other.payoff - me.payoff
game = {"payoff": cd_switching.payoff}
switching = [
    Contact("C", "D", becomes="D", rate=0.5 * eg.fermi(gain)),
    Contact("D", "C", becomes="C", rate=0.5 * (1 - eg.fermi(-gain))),
    Rewire("C", "D", rate=0.5),
]


def case(name, states, edges, rules, absent="", labels=None, kinds=None, **more):
    """`labels` are the nodes' groups."""
    model = eg.Model(name, sorted({*states, *absent}), rules, edges=kinds, **more)
    return pytest.param(model, (states, tuple(edges), labels), id=name)


CASES = [
    case(
        "flip and contact",
        "ISRSS",
        KITE,
        [
            Contact("S", "I", becomes="I", rate=2 / other.degree),
            Flip("I", becomes="R", rate=0.3 + me.neighbors("R") ** 2),
            Flip("I", becomes="S", rate=0.4),
        ],
    ),
    case("fermi and rewire", "CDCC", KITE[:4], switching, **game),
    case("endless shuffling", "CDCD", PATH, [*switching, Rewire("D", "D", rate=0.8)], **game),
    case(
        "rewire to",
        "ABABA",
        STAR,
        [
            Rewire("A", "B", rate=1, to="A"),
            Rewire("B", "A", rate=other.degree / 2, to="B"),
            Contact("A", "B", becomes="B", rate=0.4 / me.degree),
        ],
    ),
    case(
        "cut and connect",
        "ABAC",
        PATH,
        [
            Connect("A", rate=1 / (1 + me.degree), to=["B", "C"]),
            Cut("B", "A", rate=0.3 * me.degree),
            Cut("A", "A", rate=0.5),
            Flip("A", becomes="C", rate=0.4),
            Rewire("A", "C", rate=0.6),
        ],
    ),
    case(
        "connect until complete",
        "ABAB",
        PATH,
        [Connect("A", rate=1), Contact("A", "B", becomes="B", rate=0.2)],
    ),
    case(
        "unbounded in both ends",
        "ABABB",
        STAR,
        [
            Contact("A", "B", becomes="B", rate=sp.exp(other.degree - me.degree) / 4),
            Contact("B", "A", becomes="A", rate=me.degree * other.neighbors("B") ** 2 / 8),
            Rewire("A", "B", rate=sp.Abs(me.degree - other.degree)),
        ],
    ),
    case(
        "degrees of both ends",
        "ABABA",
        KITE,
        [
            Contact("A", "B", becomes="B", rate=(other.degree / me.degree) ** 2),
            Contact("B", "A", becomes="A", rate=me.degree * other.degree / 3),
            Cut("A", "A", rate=0.3),
        ],
    ),
    case(
        "threshold at both ends",
        "ABABA",
        KITE,
        [
            Contact(
                "A",
                "B",
                becomes="B",
                rate=sp.Piecewise((2, other.degree > me.degree), (0, True)),
            ),
            Cut("A", "A", rate=sp.Max(0, me.neighbors("B") - other.neighbors("B"))),
            Cut("B", "A", rate=sp.Piecewise((1, other.neighbors("A") >= 1), (0, True))),
        ],
    ),
    case(
        "fermi far below its ceiling",
        "ABAB",
        PATH,
        [
            Contact("A", "B", becomes="B", rate=1100 * eg.fermi(other.degree - me.degree - 7)),
            Contact("B", "A", becomes="A", rate=1100 * eg.fermi(other.degree - me.degree - 7)),
            Rewire("A", "B", rate=1100 * eg.fermi(me.degree - other.degree - 7)),
        ],
    ),
    case(
        "rates beyond the bins",
        "AABB",
        PATH,
        [
            Flip("A", becomes="B", rate=1e9 * (1 + 9 * me.neighbors("B"))),
            Cut("A", "B", rate=4e9),
        ],
    ),
    case(
        "both ends",
        "TIITI",
        KITE,
        [
            Contact("T", "I", other_becomes="T", rate=1 / me.degree),
            Contact("T", "T", becomes="R", other_becomes="R", rate=other.degree / me.degree / 2),
            Contact("R", "T", becomes="T", other_becomes="R", rate=0.3),
            Flip("T", becomes="R", rate=0.2),
        ],
        absent="R",
    ),
    case(
        "state and edge",
        "SISS",
        KITE[:4],
        [
            Contact("S", "I", becomes="I", rate=me.degree * other.degree / 4),
            Cut("S", "I", other_becomes="Q", rate=0.3),
            Rewire("I", "I", becomes="Q", other_becomes="S", rate=0.5, to="S"),
            Flip("I", becomes="Q", isolates=True, rate=0.4),
            Flip("S", isolates=True, rate=0.1 * me.neighbors("Q")),
            Connect("Q", becomes="R", rate=1, to="S"),
        ],
        absent="QR",
    ),
    case(
        "copy",
        "CDCCD",
        KITE,
        [
            Copy("C", rate=1, weight=sp.exp(other.payoff), own_weight=me.degree),
            Copy("D", rate=me.degree, weight=eg.fermi(gain) * other.degree),
        ],
        **game,
    ),
    case(
        "copy with weights of 0",
        "ABCAB",
        KITE,
        [
            Copy("A", rate=1, weight=sp.Max(0, other.degree - me.degree)),
            Copy("B", rate=2, weight={"A": 0, "B": 1, "C": 1 + population.share("C")}),
            Cut("A", "C", rate=0.3),
        ],
    ),
    case(
        "shares",
        "SISSS",
        KITE,
        [
            Flip("S", becomes="I", rate=2 * population.share("I") + me.neighbors("I") / 2),
            Contact(
                "S",
                "I",
                becomes="R",
                rate=sp.Piecewise((2, population.share("I") >= 0.4), (0, True)),
            ),
            Flip("I", becomes="R", rate=sp.Abs(me.degree - 1 - 5 * population.share("R")) + 0.2),
            Cut(
                "I",
                "I",
                rate=(2 * other.degree - population.neighbors("I", "S")) * me.degree / 4 + 1,
            ),
        ],
        absent="R",
    ),
    case(
        "mean payoffs",
        "CDCC",
        KITE[:4],
        [
            Contact("C", "D", becomes="D", rate=eg.fermi(population.payoff("D") - me.payoff)),
            Contact("D", "C", becomes="C", rate=eg.fermi(gain * population.share("C"))),
            Rewire("C", "D", rate=(1 + me.payoff) / (1 + other.degree * population.payoff("C"))),
        ],
        **game,
    ),
    case(
        "strangers from no edges",
        "ABAB",
        [],
        [
            Connect("A", to="B", rate=2 * population.share("B")),
            Contact("A", "B", becomes="B", rate=0.5),
        ],
    ),
]

FOLLOWS = eg.Arrow("to", "from")
w = edge.weight
CASES += [
    case(
        "layers",
        "SISS",
        [(0, 1, "home"), (0, 1, "work"), (1, 2, "work"), (2, 3, "home")],
        [
            Contact("S", "I", on="home", becomes="I", rate=2 / (1 + other.neighbors(on="work"))),
            Contact("S", "I", becomes="I", rate=0.2 + population.neighbors("S", "I", on="work")),
            Rewire("S", "I", on="work", rate=me.degree * other.neighbors("S", on="home") / 2),
            Flip("I", becomes="R", isolates=True, rate=0.3 + me.neighbors("I", on="home")),
        ],
        absent="R",
        kinds=["home", "unused", "work"],
    ),
    case(
        "arrows",
        "ABAB",
        [(0, 1, "to"), (1, 0, "to"), (2, 1, "to"), (3, 2, "to")],
        [
            Contact("A", "B", on="to", becomes="C", rate=other.neighbors(on="to") / 2),
            Rewire("A", "B", on="from", rate=other.degree / 2),
            Contact("B", "A", on="from", edge_becomes="to", rate=1 + me.neighbors("A", on="to")),
            Copy("A", on="from", rate=0.7, weight=other.degree, own_weight=1),
        ],
        absent="C",
        kinds=[FOLLOWS],
    ),
    case(
        "paused links",
        "SISS",
        [(0, 1, "open", 2), (0, 1, "paused", 0.5), (1, 2, "open", 0.5), (2, 3, "paused", 1)],
        [
            Contact("S", "I", on="open", becomes="I", rate=w),
            Contact("S", "I", edge_becomes="paused", rate=2),
            Contact("I", "S", edge_becomes="open", becomes="R", rate=w * me.strength("S") / 2),
            Contact("S", "S", on="paused", edge_becomes="open", rate=0.4 / other.degree),
            Cut("R", "I", on="paused", rate=1),
        ],
        absent="R",
        kinds=["open", "paused"],
    ),
    case(
        "weights",
        "ABAB",
        [(0, 1, "", 3), (0, 3, "", 0.5), (1, 2, "", 0), (2, 3, "", 0.5)],
        [
            Contact("A", "B", becomes="B", rate=w / other.strength()),
            Rewire("A", "B", rate=sp.exp(-w * me.degree), to="B"),
            Contact("B", "A", becomes="C", rate=w**2 * eg.fermi(me.degree - other.strength("B"))),
            Copy("A", rate=0.5, weight=w * other.degree, own_weight=me.strength("A")),
        ],
        absent="C",
    ),
    case(
        "weights a billion apart, and a tie",
        "ABBBC",
        [(0, 1, "", 1e8), (0, 2, "", 0.1), (0, 3, "", 0.2), (1, 4, "", 1e-9), (2, 4, "", 3e-9)],
        [
            Flip("A", becomes="C", rate=sp.Piecewise((2, sp.Eq(me.strength("B"), 0.3)), (0, True))),
            Flip("B", becomes="D", rate=sp.Piecewise((2, me.strength() > 1), (0.4, True))),
            Cut("C", "B", rate=w / me.strength("B") * eg.fermi(other.degree - me.degree)),
        ],
        absent="D",
    ),
    case(
        "groups",
        "SISSS",
        KITE,
        [
            Contact(
                "S",
                "I",
                becomes="I",
                rate=me.by_group({"y": 2, "o": 1, "none": 9})
                * other.by_group({"none": 9, "o": 0.3, "y": 1}),
            ),
            Cut("S", "I", rate=other.by_group({"y": 0.2, "o": 1, "none": 9})),
            Cut("S", "S", rate=other.degree / 9 * me.by_group({"y": 0, "o": 1, "none": 9})),
            Flip("I", becomes="R", rate=me.by_group({"y": 0.5, "o": 0, "none": 9})),
            Copy(
                "I",
                rate=0.3,
                weight={"S": 0, "I": 1, "R": other.by_group({"y": 1, "o": 5, "none": 9})},
            ),
        ],
        absent="R",
        labels="yoyoy",
    ),
    case(
        "new edges of each kind",
        "AABC",
        [(0, 2, "to", 1), (3, 1, "to", 4), (0, 1, "near", 0.25)],
        [
            Connect("A", on="from", becomes="B", rate=me.by_group({"y": 1, "o": 2})),
            Connect("C", on="far", becomes="B", to="A", rate=1),
            Connect("C", on="alone", becomes="D", to="B", rate=0.5),
            Contact("A", "A", on="near", edge_becomes="far", rate=0.5),
            Contact("B", "A", other_becomes="D", rate=w * other.by_group({"y": 1, "o": 0.2})),
            Rewire("A", "C", rate=w / (me.by_group({"y": 1, "o": 4}) + other.strength()), to="B"),
        ],
        absent="D",
        labels="yooy",
        kinds=[FOLLOWS, "near", "far", "alone"],
    ),
    case(
        "endless shuffling in one layer",
        "ABAA",
        [(0, 1, "fixed"), (1, 2, "fixed"), (0, 2, "free")],
        [
            Contact("A", "B", on="fixed", becomes="C", rate=me.by_group({"y": 1, "o": 0})),
            Rewire("A", "A", on="free", to="A", rate=1),
            Flip("B", becomes="C", rate=me.neighbors("C", on="fixed") / 2),
        ],
        absent="C",
        labels="yyoo",
        kinds=["fixed", "free"],
    ),
]

season = 1 + sp.sin(4 * time)
spike = sp.exp(-(((time - 1.2) / 0.001) ** 2)) * 300
closed = (time >= 0.5) & (time < 1.1)
BREAKS = [0.4, 0.5, 0.9, 1, 1.1, 1.19, 1.2, 1.21, 1.4, 1.5]
TIMED = [
    case(
        "seasons and a lockdown",
        "SISSS",
        KITE,
        [
            Contact("S", "I", becomes="I", rate=sp.Piecewise((0, closed), (season, True))),
            Flip("I", becomes="S", rate=time * population.share("I") + me.neighbors("S") / 3),
            Cut("S", "S", rate=sp.Piecewise((me.degree, closed), (0.1 / other.degree, True))),
        ],
    ),
    case(
        "pulses",
        "AAAB",
        PATH,
        [
            Flip("A", becomes="B", rate=spike * me.degree),
            Flip("B", becomes="A", rate=sp.Piecewise((3, sp.Mod(time, 0.5) > 0.4), (0, True))),
        ],
    ),
    case(
        "time inside the counts",
        "ABAB",
        KITE[:4],
        [
            Contact("A", "B", becomes="B", rate=eg.fermi(season * (other.degree - me.degree))),
            Flip("B", becomes="A", rate=sp.Max(0, me.neighbors("A") - time) ** (1 + time / 2)),
            Rewire("A", "B", rate=sp.Piecewise((1, me.degree > 2 * time), (0, True))),
            Copy("B", rate=season / 2, weight=other.degree**time),
        ],
    ),
    case(
        "inside the counts, from 0",
        "ABAB",
        KITE[:4],
        [
            Flip("A", becomes="B", rate=eg.fermi(sp.sin(5 * time) * me.degree)),
            Flip("B", becomes="C", rate=eg.fermi(population.share("C") * 4 * me.degree - 1)),
        ],
        absent="C",
    ),
    case(
        "schools close",
        "SISS",
        [(0, 1, "to", 2), (1, 2, "to", 1), (2, 3, "school", 0.5), (1, 3, "school", 1)],
        [
            Contact(
                "S",
                "I",
                becomes="I",
                rate=w * other.by_group({"y": sp.Piecewise((0, closed), (1, True)), "o": season}),
            ),
            Flip(
                "I", becomes="S", rate=eg.fermi(me.by_group({"y": time, "o": -1}) * me.strength())
            ),
            Contact("S", "I", on="to", edge_becomes="school", rate=w**time * population.share("I")),
        ],
        labels="yoyo",
        kinds=[FOLLOWS, "school"],
    ),
]


def assert_same_frequencies(ensemble, chain, chances):
    expected = Counter()
    for shares, chance in zip(chain.shares.round(9), chances, strict=True):
        expected[tuple(shares)] += chance * ensemble.runs
    seen = Counter(map(tuple, np.column_stack([*ensemble.outcomes.values()]).round(9).tolist()))
    assert all(expected[outcome] > 0 for outcome in seen)
    # The rarest outcomes are pooled, as the test needs five or so in every cell.
    order = sorted(expected, key=expected.get)
    rare = max(sum(expected[outcome] < 5 for outcome in order), 1)
    rare += sum(expected[outcome] for outcome in order[:rare]) < 5
    cells = [order[:rare], *([outcome] for outcome in order[rare:])]
    assert len(cells) >= 2
    tables = ([sum(table[o] for o in cell) for cell in cells] for table in (seen, expected))
    assert chisquare(*tables).pvalue > 1e-3


def start_on(states, edges, groups=None):
    is_directed = any(edge[2:3] == ("to",) for edge in edges)
    graph = nx.empty_graph(len(states), nx.MultiDiGraph if is_directed else nx.MultiGraph)
    for a, b, *more in edges:
        graph.add_edge(a, b, **dict(zip(("kind", "weight"), more, strict=False)))
    return eg.Start(
        graph, states=dict(enumerate(states)), groups=groups and dict(enumerate(groups))
    )


chain_of = functools.cache(lambda model, states, edges, groups: Chain(model, states, edges, groups))
# A few runs go through all of `simulate`, and many through the event loop alone.
RUNS = [
    pytest.param(functools.partial(simulate, runs=800, workers=1), id="800"),
    pytest.param(functools.partial(rewound, runs=30_000), id="30000", marks=pytest.mark.slow),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped. \\d directions?.$")  # beside an Arrow


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("model", "given"), CASES)
def test_outcomes_and_times(model, given, run):
    chain, start = chain_of(model, *given), start_on(*given)
    chances, mean_time = chain.absorption()

    frozen = run(model, start)
    runs = frozen.runs
    assert set(frozen.statuses) == {"frozen"}
    assert_same_frequencies(frozen, chain, chances)
    assert abs(frozen.end_times.mean() - mean_time) < 3.5 * frozen.end_times.std() / runs**0.5

    times = [mean_time / 8, mean_time / 2]
    early = run(model, start, seed=2, until=times[1], times=times)
    assert_same_frequencies(early, chain, chain.distribution_at(times[1]))
    for name, exact in zip(
        model.shares, chain.distribution_at(times[0]) @ chain.shares, strict=True
    ):
        error = early.trajectory_stderr[name][0]
        assert early.trajectory[name][0] == pytest.approx(exact, abs=4 * error + 3 / runs)


@pytest.mark.parametrize(("model", "given"), TIMED)
def test_rates_in_time(model, given):
    chain = chain_of(model, *given)
    for until in (0.8, 1.7):
        ensemble = simulate(model, start_on(*given), runs=800, workers=1, until=until, times=[0])
        assert_same_frequencies(ensemble, chain, chain.distribution_at(until, BREAKS))


@pytest.mark.slow
@pytest.mark.parametrize(("model", "given"), TIMED)
def test_rates_in_time_over_many_runs(model, given):
    """These runs are costly, so each is read at both times."""
    chain = chain_of(model, *given)
    late = rewound(model, start_on(*given), runs=30_000, until=1.7, times=[0.8])
    for ensemble, moment in ((late.early, 0.8), (late, 1.7)):
        assert_same_frequencies(ensemble, chain, chain.distribution_at(moment, BREAKS))


def in_pieces(times, values, linear=False):
    """The same as a schedule, for the chain."""
    pieces = [(values[0], time < times[0])]
    for (start, end), (old, new) in zip(pairwise(times), pairwise(values), strict=True):
        pieces.append(
            (old + int(linear) * (new - old) * (time - start) / (end - start), time < end)
        )
    return sp.Piecewise(*pieces, (values[-1], True))


@pytest.mark.parametrize("run", RUNS)
def test_schedules(run):
    def model(table):
        pulse = table([0.4, 1.19, 1.2, 1.5], [0.2, 60, 0, eg.Parameter("late", 2)])
        ramp, sign = table([0.5, 1, 1.4], [0, 2, 0.3], True), table([0, 0.9], [2, -1])
        rules = [
            Contact("A", "B", becomes="B", rate=pulse / other.degree),
            Flip("B", becomes="A", rate=ramp * me.neighbors("A")),
            Flip("A", becomes="B", rate=eg.fermi(sign * me.degree)),
            Copy("B", rate=0.5, weight={"A": 0.2 + ramp, "B": 1}),
        ]
        return eg.Model("tables", ["A", "B"], rules)

    chain, start = Chain(model(in_pieces), "ABAB", KITE[:4]), start_on("ABAB", KITE[:4])
    for until in (0.8, 1.7):
        ensemble = run(model(eg.schedule), start, until=until, times=[0])
        assert_same_frequencies(ensemble, chain, chain.distribution_at(until, BREAKS))
