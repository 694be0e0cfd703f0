"""The covariance closure: against the link equations by hand, and through its guards."""

import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from scipy.stats import poisson

import eqgen as eg
from eqgen.models import adaptive_voter_random, cd_switching, dd_switching, glauber, sirs, sis
from eqgen.steady.field import field_of
from eqgen.steady.moments import field_state
from eqgen.systems.system import layout_of
from tests.exported import Exported
from tests.handwritten import link
from tests.test_right_hand_sides import EVERY_KIND, link_state, random_links


def monomials(n):
    """Of the counts in tens: the constant, then those of degree 1 and 2."""
    x = np.array(n) / 10
    return np.array([1, *x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))])


def moments(L, s, r):
    return sum(
        value * np.outer(monomials(a[1]), monomials(b[1]))
        for (a, b), value in L.items()
        if (a[0], b[0]) == (s, r)
    )


def blocks(states):
    return itertools.combinations_with_replacement(range(states), 2)


def assumed_links(x, L, states):
    """With the ends of x and the moments of L."""
    assumed = {}
    for s, r in itertools.product(range(states), repeat=2):
        ends = [
            {a: a[1][far] * x[a] for a in x if a[0] == near and a[1][far]}
            for near, far in ((s, r), (r, s))
        ]
        near, far = (
            sum(p * np.outer(monomials(a[1]), monomials(a[1])) for a, p in end.items())
            for end in ends
        )
        A = np.linalg.solve(far, np.linalg.solve(near, moments(L, s, r)).T).T
        for (a, p), (b, q) in itertools.product(*(end.items() for end in ends)):
            assumed[a, b] = p * q * monomials(a[1]) @ A @ monomials(b[1])
    return assumed


def consistent_state(states, kmax, rng):
    """Classes, and edges between them that are correlated and have the right sums."""
    x, L = random_links(states, kmax, rng)
    x = {node: value + 1 / len(x) for node, value in x.items()}  # guards act on the nearly empty
    L = {edge: 1 + value * len(x) for edge, value in L.items()}
    ends = np.zeros((states, states))
    for _ in range(500):
        for (s, n), value in x.items():
            ends[s] += value * np.array(n)
        tilt, ends = np.log(ends.T / ends) / (2 * kmax), 0 * ends
        x = {(s, n): value * np.exp(tilt[s] @ n) for (s, n), value in x.items()}
    for _ in range(100):
        rows = dict.fromkeys(itertools.product(x, range(states)), 0.0)
        for (a, b), value in L.items():
            rows[a, b[0]] += value
        short = {(a, r): np.sqrt(a[1][r] * x[a] / row) for (a, r), row in rows.items() if row}
        L = {(a, b): value * short[a, b[0]] * short[b, a[0]] for (a, b), value in L.items()}
    return x, L


def flat(system, x, matrices):
    classes = len(system.module.STATES) * len(system.counts())
    return np.concatenate([link_state(system, x, {})[:classes], *map(np.ravel, matrices)])


def covariances(M):
    return M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]


@pytest.mark.parametrize(("states", "kmax"), [("AB", 5), ("ABC", 5)])
def test_it_is_link_at_the_assumed_edges_projected(states, kmax):
    rules, by_hand = zip(*EVERY_KIND, strict=True)
    system = eg.derive(eg.Model("every_kind", list(states), rules), "covariance", kmax=kmax)
    count, exported = len(states), Exported(system)
    x, L = consistent_state(count, kmax, np.random.default_rng(5))
    dx, dL = link.link_equations(by_hand, count, kmax, x, assumed_links(x, L, count))
    Ms, dMs = ([moments(edges, *block) for block in blocks(count)] for edges in (L, dL))
    dVs = [covariances(M + 1e-30j * dM).imag / 1e-30 for M, dM in zip(Ms, dMs, strict=True)]
    y, expected = flat(exported, x, map(covariances, Ms)), flat(exported, dx, dVs)
    np.testing.assert_allclose(exported.rhs(y), expected, rtol=0, atol=1e-10)
    plain = exported.rhs(flat(exported, x, 0 * np.array(dVs)))
    assert abs(plain - expected).max() > 1e-5
    if count == 2:
        np.testing.assert_allclose(jax.jit(system.rhs)(0.0, y), expected, rtol=0, atol=1e-10)


def test_a_graph_gives_its_own_covariances():
    graph, counts = nx.Graph(nx.karate_club_graph().edges), {}
    for v in graph:
        counts[v] = v % 2, tuple(np.bincount([u % 2 for u in graph[v]], minlength=2))
    L = {}
    for a, b in [*graph.edges, *(edge[::-1] for edge in graph.edges)]:
        L[counts[a], counts[b]] = L.get((counts[a], counts[b]), 0) + 1 / len(graph)
    system = eg.derive(sis, "covariance", kmax=17)
    y = system.initial_state(eg.Start(graph, states={v: "SI"[v % 2] for v in graph}))
    expected = np.ravel([covariances(moments(L, *block)) for block in blocks(2)])
    np.testing.assert_allclose(y[-len(expected) :], expected, atol=1e-12)


@pytest.mark.parametrize("size", [1e-2, 1, 1e6])
def test_the_guards_keep_nodes_and_edges_at_covariances_that_no_network_has(size):
    rules = [rule for rule, _ in EVERY_KIND if not isinstance(rule, eg.Cut | eg.Connect)]
    system = Exported(eg.derive(eg.Model("keeping", ["A", "B"], rules), "covariance", kmax=5))
    rng = np.random.default_rng(7)
    x, _ = consistent_state(2, 5, rng)
    V = size * rng.normal(size=(3, 5, 5))
    change = system.rhs(flat(system, x, V + V.transpose(0, 2, 1)))
    ends = np.array(system.unpack(change)[:2]) @ system.counts()
    assert abs(system.totals(change)[:2].sum()) < 1e-10
    assert abs(ends.sum()) < 1e-10
    assert abs(ends[0, 1] - ends[1, 0]) < 1e-10


@pytest.mark.parametrize("discordant", [1e-9, 0.02, 0.1, 0.3])
def test_a_symmetric_model_stays_symmetric_where_the_guards_act(discordant):
    system = Exported(eg.derive(adaptive_voter_random, "covariance", kmax=10))
    n = system.counts().astype(int)
    X = poisson.pmf(n[:, 0], 3) * poisson.pmf(n[:, 1], discordant) / 2
    classes = [n.tolist().index(row) for row in n[:, ::-1].tolist()]
    mirror, rng = np.eye(5)[[1, 0, 4, 3, 2]], np.random.default_rng(2)
    like, unlike = (V + V.T for V in 1e-3 * discordant * rng.normal(size=(2, 5, 5)))
    y = np.concatenate([X, X[classes], *map(np.ravel, (like, unlike @ mirror))])
    dA, dB, dAA, dAB, dBB = system.unpack(system.rhs(np.append(y, mirror @ like @ mirror)))
    for one, other in ((dA, dB[classes]), (dAA, mirror @ dBB @ mirror)):
        np.testing.assert_allclose(one, other, atol=1e-6 * abs(one).max())
    np.testing.assert_allclose(dAB @ mirror, mirror @ dAB.T, atol=1e-6 * abs(dAB).max())


@pytest.mark.slow
def test_cooperation_ends_where_simulation_has_it():
    """Simulations on 100,000 nodes give 0.719, and a collapse at 0.2288 and 0.1495."""
    system = eg.derive(cd_switching, "covariance", kmax=40)
    assert eg.solve(system).final["C"] == pytest.approx(0.719, abs=1e-3)
    for w, critical in ((0.3, 0.2288), (0.5, 0.1495)):
        below, past = (eg.solve(system, None, {"u": critical + d, "w": w}) for d in (-5e-3, 5e-3))
        assert below.final["C"] > 0.8
        assert past.final["C"] < 1e-3
        assert max(abs(below.edge_drift), abs(past.edge_drift)) < 1e-5


@pytest.mark.slow
def test_an_endemic_state_settles_while_rare_counts_fade():
    """If the covariances of degrees faded with them, they would leak away for ever."""
    start = eg.Start(eg.Degrees(dict.fromkeys(range(1, 7), 1)), {"I": 0.05, "R": 0})
    result = eg.solve(eg.derive(sirs, "covariance"), start, {"beta": 0.5})
    assert result.status == "steady"
    assert 0.001 < result.final["I"] < 0.06


@pytest.mark.slow
def test_a_state_that_starts_empty_leaves_the_correlation_of_degrees_alone():
    """The network is static, so the endemic state would remember an error in it for ever."""
    system, network = eg.derive(sis, "covariance"), eg.Degrees({1: 1, 4: 1})

    def infected(share, **options):
        return eg.solve(system, eg.Start(network, {"I": share}), {"beta": 1}, **options).final["I"]

    assert infected(1.0) == pytest.approx(infected(0.1), abs=1e-5)
    near, nearer = (infected(1 - d, until=3, rtol=1e-10) for d in (2e-5, 1e-5))
    slope = jax.grad(infected)(1.0, until=3)
    assert slope == pytest.approx((nearer - near) / 1e-5, rel=2e-3)
    assert jax.value_and_grad(infected)(1.0) == pytest.approx((infected(0.1), 0), abs=1e-5)


@pytest.mark.slow
def test_on_a_regular_graph_it_follows_link():
    """There the counts add up to the degree, so the spreads are singular from the start."""
    start, values = eg.Start(eg.Regular(4), {"D": 0.5}), {"w": 1, "u": 0.1, "alpha": 1}
    ours, full, plain = (
        eg.solve(eg.derive(dd_switching, closure), start, values, until=5, rtol=1e-6).final["C-D"]
        for closure in ("covariance", "link", "ame")
    )
    assert abs(ours - full) < abs(plain - full) / 5


@pytest.mark.slow
def test_on_a_small_grid_the_sparse_part_and_the_rest_make_up_the_jacobian():
    system = eg.derive(cd_switching, "covariance", kmax=6)
    x, L = consistent_state(2, 6, np.random.default_rng(3))
    Ms, layout = [moments(L, *block) for block in blocks(2)], layout_of(system)
    y = field_state(layout, flat(Exported(system), x, map(covariances, Ms)))
    np.testing.assert_allclose(y[-75:], np.ravel([M[1:, 1:] for M in Ms]), rtol=1e-10)
    field, values = field_of(layout), np.full(3, 0.3)
    found = field.jacobian(y, values, 0 * values)
    whole = found.response @ found.sums
    whole[field.rows, field.columns] += found.local
    columns = [field.derivative(y, values, dy, 0 * values)[1] for dy in np.eye(len(y))]
    np.testing.assert_allclose(whole.T, columns, atol=1e-8 * abs(whole).max())


@pytest.mark.slow
def test_on_a_large_grid_the_rest_has_low_rank():
    result = eg.solve(eg.derive(cd_switching, "covariance", kmax=32), until=1)
    layout, values = layout_of(result.system), np.full(3, 0.3)
    field, y = field_of(layout), field_state(layout, result.state)
    found = field.jacobian(y, values, 0 * values)
    assert len(found.sums) < len(y)
    dy = y * np.random.default_rng(4).normal(size=len(y))
    change = found.response @ (found.sums @ dy)
    np.add.at(change, field.rows, found.local * dy[field.columns])
    expected = field.derivative(y, values, dy, 0 * values)[1]
    np.testing.assert_allclose(change, expected, atol=1e-8 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.busy
def test_voters_fragment_where_their_solves_point_to():
    system = eg.derive(adaptive_voter_random, "covariance", kmax=14)
    found = eg.transition(system, vary={"alpha": (0.6, 0.9)}, observe="A-B", points=3)
    assert found.kind == "fragmentation"
    below, past = (eg.solve(system, None, {"alpha": found.critical + d}) for d in (-2e-3, 2e-3))
    assert 1e-3 < below.final["A-B"] < 3e-3
    assert below.final["A-A"] == pytest.approx(below.final["B-B"], abs=1e-8)
    assert past.final["A-B"] < 1e-7


@pytest.mark.slow
def test_an_epidemic_has_the_eigenvalues_and_the_threshold_of_its_solves():
    system = eg.derive(sis, "covariance", kmax=8)
    start = eg.Start(eg.Degrees(dict.fromkeys(range(2, 9), 1)), {"I": 1e-12})
    result = eg.solve(system, start, rtol=1e-8)
    whole = jax.jit(jax.jacfwd(lambda y: result.system.rhs(0, y)))(result.state)
    expected = np.linalg.eigvals(whole).real
    # Conserved sums give zeros, which the solve's last 1e-8 of the way moves by up to 1e-6.
    slowest = expected[abs(expected) > 1e-3].max()
    assert eg.stability(result).eigenvalues[0].real == pytest.approx(slowest, rel=1e-5)

    (onset,) = eg.branches(system, start, vary={"beta": (0.1, 0.4)}).points
    values = {"beta": onset.value}
    seed = eg.solve(system, start, values, until=200, times=[100, 200], rtol=1e-8).trajectory["I"]
    assert seed[1] == pytest.approx(seed[0], rel=1e-3)


@pytest.mark.slow
def test_on_a_regular_graph_an_epidemics_branch_runs_cleanly_into_its_onset():
    system, start = eg.derive(sis, "covariance"), eg.Start(eg.Regular(3), {"I": 1e-12})
    diagram = eg.branches(system, start, vary={"beta": (0.5, 0.6)})
    (onset,) = diagram.points
    assert diagram.curves["branch"].nunique() == 2
    values = {"beta": onset.value}
    seed = eg.solve(system, start, values, until=200, times=[100, 200], rtol=1e-8).trajectory["I"]
    assert seed[1] == pytest.approx(seed[0], rel=1e-4)


@pytest.mark.slow
def test_spins_on_a_regular_graph_order_at_bethes_temperature():
    """There the spreads are singular at every steady state."""
    start = eg.Start(eg.Regular(4), glauber.start.shares)
    (point,) = eg.branches(eg.derive(glauber, "covariance"), start, vary={"T": (2.6, 3.2)}).points
    assert point.value == pytest.approx(2 / np.log(2), rel=1e-6)
