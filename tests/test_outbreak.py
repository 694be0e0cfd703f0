"""The chance of a large outbreak, against generating functions and simulation."""

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.special import roots_laguerre

import eqgen as eg
from eqgen import Contact, Flip, edge, me, models, other

RECOVERY = Flip("I", becomes="R", rate=1)
PERIODS, CHANCES = roots_laguerre(120)  # of an exponential infectious time


def chance(model, network, values=None, shares=None, **more):
    start = eg.Start(network, {"I": 0.01} | (shares or {}), rest="S", **more)
    return eg.outbreak(eg.derive(model, "degree-pa"), start, values, seed="I")


def sir_with(*rules, **more):
    return eg.Model("m", ["S", "I", "R"], [*rules, RECOVERY], **more)


def least_solution(step, size):
    x = np.zeros(size)
    for _ in range(3000):
        x = step(x)
    return x


def on_poisson(mean, passed):
    """passed[period] is the chance that an edge passes it on."""
    return 1 - least_solution(lambda q: CHANCES @ np.exp(-mean * passed * (1 - q)), ())


def test_the_reference_value():
    """A branching process with a shared infectious time. The outbreak's size is 0.676."""
    start = eg.Start(eg.Poisson(5), {"I": 0.01}, rest="S")
    found = eg.outbreak(eg.derive(models.sir), start, {"beta": 0.5}, background="S", seed="I")
    assert found == pytest.approx(0.485622, abs=1e-6)
    assert eg.outbreak(eg.derive(models.sir, "pa"), start, {"beta": 0.5}) == found


def test_the_ends():
    assert chance(models.sir, eg.Poisson(5), {"beta": 0}) == 0
    assert chance(models.sir, eg.Poisson(5), {"beta": 0.2499}) == 0
    assert 0 < chance(models.sir, eg.Poisson(5), {"beta": 0.2501}) < 1e-3
    percolation = on_poisson(2, np.ones(len(PERIODS)))
    assert chance(models.sir, eg.Poisson(2), {"beta": 1e9}) == pytest.approx(percolation, abs=1e-7)
    assert chance(models.sir, eg.Regular(3), {"gamma": 0}) == 1
    assert chance(models.sir, eg.Regular(1)) == 0


def test_stages_immunity_weights_and_rewiring():
    plain = 1 - np.exp(-0.6 * PERIODS)
    assert chance(models.seir, eg.Poisson(5)) == pytest.approx(on_poisson(5, plain))
    assert chance(models.sir, eg.Poisson(5), shares={"R": 0.2}) == pytest.approx(
        on_poisson(4, plain)
    )
    weighted = sir_with(Contact("S", "I", becomes="I", rate=0.2 * edge.weight))
    passed = 1 - 0.75 * np.exp(-0.1 * PERIODS) - 0.25 * np.exp(-1.6 * PERIODS)
    found = chance(weighted, eg.Weighted(eg.Poisson(6), {0.5: 3, 8: 1}))
    assert found == pytest.approx(on_poisson(6, passed))
    isolated = sir_with(models.sir.rules[0], Flip("I", isolates=True, rate=1))
    assert chance(isolated, eg.Poisson(7)) == pytest.approx(
        on_poisson(7, 1 - np.exp(-0.3 * PERIODS))
    )
    fleeing = sir_with(models.sir.rules[0], eg.Rewire("S", "I", to=["S", "R"], rate=0.9))
    passed = 0.4 * (1 - np.exp(-1.5 * PERIODS))
    assert chance(fleeing, eg.Poisson(6)) == pytest.approx(on_poisson(6, passed))


def test_paused_edges():
    model = sir_with(
        Contact("S", "I", on="open", becomes="I", rate=1),
        Contact("S", "I", on="open", edge_becomes="paused", rate=2),
        Contact("I", "S", on="paused", edge_becomes="open", rate=1),
        edges=["open", "paused"],
    )
    rates, modes = np.linalg.eig([[-3, 2], [1, -1]])
    waiting = np.exp(np.outer(PERIODS, rates)) @ (modes[0] * np.linalg.solve(modes, np.ones(2)))
    assert chance(model, {"open": eg.Poisson(6)}) == pytest.approx(on_poisson(6, 1 - waiting))


def test_groups_layers_and_directions():
    catching, giving, contacts = np.array([1, 2]), np.array([1.5, 0.5]), np.array([[4, 3], [1, 2]])
    factors = (
        end.by_group(dict(zip("uv", x.tolist(), strict=True)))
        for end, x in ((me, catching), (other, giving))
    )
    model = sir_with(Contact("S", "I", becomes="I", rate=0.3 * sp.Mul(*factors)), groups=["u", "v"])
    passed = 1 - np.exp(-0.3 * np.multiply.outer(PERIODS, np.outer(giving, catching)))
    q = least_solution(lambda q: CHANCES @ np.exp(-(contacts * passed) @ (1 - q)), 2)
    found = chance(model, eg.Mixing(contacts, {"u": 1, "v": 3}))
    assert found == pytest.approx(1 - q @ [0.25, 0.75])
    for shares, parts in (({"u": 0.01, "v": 0}, [1, 0]), (0, [0.25, 0.75])):
        found = chance(model, eg.Mixing(contacts, {"u": 1, "v": 3}), shares={"I": shares})
        assert found == pytest.approx(1 - q @ parts)

    model = sir_with(
        Contact("S", "I", on="home", becomes="I", rate=0.8),
        Contact("S", "I", on="follows", becomes="I", rate=0.2),
        edges=["home", eg.Arrow("follows", "leads")],
    )

    def step(q):
        spared = 1 - (1 - np.exp(-0.8 * PERIODS)) * (1 - q[0])
        outside = np.exp(-4 * (1 - np.exp(-0.2 * PERIODS)) * (1 - q[1]))
        return np.array([CHANCES @ (spared**k * outside) for k in (2, 3)])

    found = chance(model, {"home": eg.Regular(3), "follows": eg.Poisson(4)})
    assert found == pytest.approx(1 - least_solution(step, 2)[1])


def test_rates_that_read_degrees():
    k, p = np.array([1, 3, 8]), np.array([0.3, 0.5, 0.2])
    network, ends = eg.Degrees(dict(zip(k.tolist(), p, strict=True))), k * p / (k @ p)
    shared = sir_with(Contact("S", "I", becomes="I", rate=4 / other.degree))
    passed = 1 - np.exp(-np.outer(PERIODS, 4 / k))
    q = least_solution(lambda q: CHANCES @ (1 - passed * (1 - q)) ** (k - 1) @ ends, ())
    assert chance(shared, network) == pytest.approx(1 - CHANCES @ (1 - passed * (1 - q)) ** k @ p)
    # Watts's cascade passes through the nodes that one neighbour can tip.
    tips = sp.Piecewise((1, me.neighbors("I") / me.degree >= 0.3), (0, True))
    cascade = eg.Model("m", ["S", "I"], [Flip("S", becomes="I", rate=tips)])
    k, p = np.array([1, 3, 4]), np.array([0.1, 0.8, 0.1])
    q = least_solution(lambda q: (k * p / (k @ p)) @ np.where(k <= 3, q ** (k - 1), 1), ())
    found = chance(cascade, eg.Degrees(dict(zip(k.tolist(), p, strict=True))))
    assert found == pytest.approx(1 - p @ q**k)


@pytest.mark.slow
def test_against_simulation():
    """With a Copy, and a case that passes its state on and loses it."""
    model = sir_with(
        eg.Copy("S", rate=6, weight={"S": 1, "I": 1, "R": 0}, own_weight=1),
        Contact("I", "S", becomes="R", other_becomes="I", rate=0.2),
    )
    graph = nx.random_regular_graph(4, 500, seed=1)
    runs = eg.sim.simulate(model, eg.Start(graph, {"I": 0.002}, rest="S"), runs=2000)
    large = np.mean(runs.outcomes["R"] > 0.1)
    assert chance(model, graph) == pytest.approx(large, abs=3.5 * np.sqrt(0.25 / 2000))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (models.sis, "rule 2, Flip.*return to S"),
        (models.sirs, "Flip.R.*return to S"),
        (models.sir_lockdown, "rule 1.*reads the time"),
        (models.sir.extend("m", Contact("I", "R", becomes="R", rate=1)), "rule 3.*changes another"),
        (models.sir.extend("m", eg.Connect("I", rate=1)), "rule 3.*gains new edges"),
        (models.sir.extend("m", eg.Cut("S", "S", rate=1)), "rule 3.*no case for a neighbour"),
        (sir_with(Flip("S", becomes="I", rate=eg.population.share("I"))), "rule 1.*no case for"),
        (models.sir.extend("m", Flip("I", becomes="R", rate=me.neighbors("R"))), "rule 3.*several"),
    ],
)
def test_what_is_no_branching_process_is_refused_by_name(model, message):
    with pytest.raises(eg.EqgenError, match=f"{message}.*eqgen.sim"):
        chance(model, eg.Poisson(4))


def test_mistakes_are_explained():
    system = eg.derive(models.sir, "pa")
    for options, message in [({"seed": "X"}, "state 'X'"), ({"seed": "S"}, "of the background")]:
        with pytest.raises(eg.EqgenError, match=message):
            eg.outbreak(system, **options)
    with pytest.raises(eg.EqgenError, match="over 500,000 types"):
        factor = me.by_group({str(g): 1 + g for g in range(9)})
        chance(
            sir_with(Contact("S", "I", becomes="I", rate=factor), groups=[*"012345678"]),
            eg.Poisson(6),
        )
