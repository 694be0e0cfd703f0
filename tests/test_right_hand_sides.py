"""Generated right-hand sides against hand-written ones, at random states and parameters."""

import itertools

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.special import expit

import eqgen as eg
from eqgen import me, other
from eqgen.models import cd_switching, dd_switching, glauber
from tests.exported import Exported
from tests.handwritten import gleeson, link
from tests.handwritten.partner_switching import Conserving, Lee2018, pair_approximation

BOTH = pytest.mark.parametrize("model", [cd_switching, dd_switching], ids=lambda model: model.name)


def random_parameters(rng):
    return {"u": rng.random(), "w": rng.random(), "alpha": rng.choice([0.3, 2, 30]) * rng.random()}


@BOTH
def test_pair_approximation_is_the_papers(model):
    rhs, rng = jax.jit(eg.derive(model, "pa", partner=False).rhs), np.random.default_rng(1)
    for _ in range(20):
        C, edges, values = rng.uniform(0.05, 0.95), rng.uniform(0.1, 3, 3), random_parameters(rng)
        with np.errstate(over="ignore"):
            dC, dCC, dDD = pair_approximation(C, *edges, **values, dd=model is dd_switching)
        found = rhs(0.0, np.array([C, 1 - C, *edges]), values)
        np.testing.assert_allclose(found, [dC, -dC, dCC, -dCC - dDD, dDD], rtol=0, atol=1e-10)


@BOTH
def test_pair_approximation_is_the_papers_symbolically(model):
    equations = eg.derive(model, "pa", partner=False).equations.sympy()
    C, D, CC, CD, DD = sp.symbols("N_C N_D N_CC N_CD N_DD")
    definitions = {sp.Symbol(left): right for left, right in equations.items()}
    paper = pair_approximation(
        C, CC, CD, DD, **model.parameters, dd=model is dd_switching, exp=sp.exp, tanh=sp.tanh
    )
    gap, z = (
        2 * CC / C - ((1 + model.parameters["u"]) * CD + 2 * model.parameters["u"] * DD) / (1 - C),
        sp.Symbol("z"),
    )

    def in_z(expr):
        """Every exponential is a power of z = exp(α gap / 2), which sympy has to prove."""
        unit = model.parameters["alpha"] * gap / 2
        return expr.rewrite(sp.exp).replace(sp.exp, lambda x: z ** sp.cancel(x / unit))

    for left, expected in zip(["dN_C/dt", "dN_CC/dt", "dN_DD/dt"], paper, strict=True):
        found = equations[left].xreplace(definitions).xreplace(definitions).subs(D, 1 - C)
        assert sp.cancel(in_z(found) - in_z(expected)) == 0


@BOTH
@pytest.mark.parametrize(("closure", "by_hand"), [("ame-lee2018", Lee2018), ("ame", Conserving)])
def test_master_equations(model, closure, by_hand):
    kmax, rng = 9, np.random.default_rng(2)
    system = eg.derive(model, closure, kmax=kmax)
    rhs = jax.jit(lambda X, values: system.to_array(system.rhs(0.0, system.from_array(X), values)))
    for _ in range(10):
        X, values = np.tril(rng.random((2, kmax + 1, kmax + 1)) ** 4), random_parameters(rng)
        X /= X.sum()
        expected = by_hand(kmax, **values, dd=model is dd_switching)(0.0, X.ravel())
        np.testing.assert_allclose(rhs(X, values).ravel(), expected, rtol=0, atol=1e-10)


def test_degree_based_pair_approximation_is_gleesons():
    kmax, T, rng = 7, 1.7, np.random.default_rng(3)
    P, (rho, p, q) = rng.dirichlet(np.ones(kmax + 1)), rng.uniform(0.1, 0.9, (3, kmax + 1))
    drho, dsp, diq = gleeson.pair_approximation(
        P,
        rho,
        p,
        q,
        F=lambda k, m: expit(2 * (2 * m - k) / T),
        R=lambda k, m: expit(2 * (k - 2 * m) / T),
    )
    ends = np.arange(kmax + 1) * P

    def laid_out(s, i, s_to_i, i_to_i):
        pairs = [s - s_to_i, s_to_i, i - i_to_i, i_to_i]
        return np.concatenate([P * s, P * i, *(ends * pair for pair in pairs)])

    rhs = eg.derive(glauber, "degree-pa", kmax=kmax).rhs
    found = jax.jit(rhs)(0.0, laid_out(1 - rho, rho, (1 - rho) * p, rho * q), {"T": T})
    np.testing.assert_allclose(found, laid_out(-drho, drho, dsp, diq), rtol=0, atol=1e-10)


def test_mean_field_sis():
    rhs = eg.derive(eg.models.sis, "mf").rhs
    infections = 0.7 * 5 * 0.6 * 0.4 - 0.3 * 0.4
    found = rhs(0.0, np.array([0.6, 0.4, 5]), {"beta": 0.7, "gamma": 0.3})
    np.testing.assert_allclose(found, [-infections, infections, 0], atol=1e-14)


def test_triple_factor_of_regular_graphs():
    S, I, SS, SI, II, beta, gamma, factor = 0.6, 0.4, 0.8, 0.8, 0.4, 0.7, 0.3, 3 / 4
    SSI, ISI = factor * 2 * SS * SI / S, factor * SI * SI / S
    dSS, dII = gamma * SI - beta * SSI, beta * (SI + ISI) - 2 * gamma * II
    system = Exported(eg.derive(eg.models.sis, "pa", regular=True), {"beta": beta, "gamma": gamma})
    found = system.rhs(np.array([S, I, SS, SI, II]))
    np.testing.assert_allclose(found[2:], [dSS, -dSS - dII, dII], atol=1e-14)


@pytest.mark.parametrize("closure", ["mf", "pa", "degree-pa", "ame"])
def test_a_rate_per_neighbour_is_a_rule_on_edges(closure):
    flip = eg.Flip("S", becomes="I", rate=0.3 + 2 * me.neighbors("I"))
    contact = [eg.Flip("S", becomes="I", rate=0.3), eg.Contact("S", "I", becomes="I", rate=2)]
    one, two = (
        eg.derive(eg.Model("m", ["S", "I"], rules), closure, kmax=17) for rules in (flip, contact)
    )
    graph = nx.karate_club_graph()
    y = one.initial_state(eg.Start(nx.Graph(graph.edges), states={v: "SSI"[v % 3] for v in graph}))
    np.testing.assert_allclose(Exported(one).rhs(y), Exported(two).rhs(y), atol=1e-12)


EVERY_KIND = [
    (eg.Flip("A", becomes="B", rate=me.degree**2), ("flip", 0, None, 1, lambda n, m: sum(n) ** 2)),
    (
        eg.Contact("B", "A", becomes="A", rate=eg.fermi(me.neighbors("B") - other.degree / 2)),
        ("contact", 1, 0, 0, lambda n, m: expit(n[1] - sum(m) / 2)),
    ),
    (
        eg.Contact("A", "A", becomes="B", rate=other.neighbors("B") / me.degree),
        ("contact", 0, 0, 1, lambda n, m: m[1] / sum(n)),
    ),
    (eg.Rewire("A", "B", rate=0.7), ("rewire", 0, 1, (0, 1, 2), lambda n, m: 0.7)),
    (
        eg.Rewire("B", "B", rate=sp.sqrt(me.degree + other.neighbors("A")), to="A"),
        ("rewire", 1, 1, (0,), lambda n, m: np.sqrt(sum(n) + m[0])),
    ),
    (eg.Cut("B", "A", rate=1 / other.degree), ("cut", 1, 0, None, lambda n, m: 1 / sum(m))),
    (eg.Cut("A", "A", rate=me.degree), ("cut", 0, 0, None, lambda n, m: sum(n))),
    (
        eg.Connect("A", rate=1 + me.neighbors("B")),
        ("connect", 0, None, (0, 1, 2), lambda n, m: 1 + n[1]),
    ),
    (eg.Connect("B", rate=0.4, to="B"), ("connect", 1, None, (1,), lambda n, m: 0.4)),
]


def link_state(system, x, L):
    """The flat state that holds these densities, which are dicts by class."""
    states = range(len(system.module.STATES))
    of = [[(s, tuple(n)) for n in system.counts().tolist()] for s in states]
    blocks = itertools.combinations_with_replacement(states, 2)
    links = [L.get((a, b), 0) for s, r in blocks for a in of[s] for b in of[r]]
    return np.array([*(x.get(a, 0) for s in states for a in of[s]), *links], float)


def random_links(states, kmax, rng):
    nodes = link.classes(states, kmax)
    L = {}
    for a, b in itertools.combinations_with_replacement(nodes, 2):
        if a[1][b[0]] and b[1][a[0]]:
            L[a, b] = L[b, a] = rng.random() / len(nodes)
    return dict(zip(nodes, rng.dirichlet(np.ones(len(nodes))), strict=True)), L


@pytest.mark.parametrize(("states", "kmax"), [("AB", 4), ("ABC", 3)])
def test_link_equations_for_every_kind_of_rule(states, kmax):
    rules, by_hand = zip(*EVERY_KIND, strict=True)
    system = eg.derive(eg.Model("every_kind", list(states), rules), "link", kmax=kmax)
    x, L = random_links(len(states), kmax, np.random.default_rng(5))
    exported = Exported(system)
    y, expected = (
        link_state(exported, *densities)
        for densities in ((x, L), link.link_equations(by_hand, len(states), kmax, x, L))
    )
    np.testing.assert_allclose(exported.rhs(y), expected, rtol=0, atol=1e-10)
    if len(states) == 2:
        np.testing.assert_allclose(jax.jit(system.rhs)(0.0, y), expected, rtol=0, atol=1e-10)


def test_link_equations_of_partner_switching():
    u, w, alpha, kmax = 0.3, 0.4, 1.5, 4
    payoffs = (lambda n: n[0], lambda n: (1 + u) * n[0] + u * n[1])
    by_hand = [
        ("contact", 0, 1, 1, lambda n, m: w * expit(alpha * (payoffs[1](m) - payoffs[0](n)))),
        ("contact", 1, 0, 0, lambda n, m: w * expit(alpha * (payoffs[0](m) - payoffs[1](n)))),
        ("rewire", 0, 1, (0, 1), lambda n, m: 1 - w),
        ("rewire", 1, 1, (0, 1), lambda n, m: (1 - w) / 2),
    ]
    system = Exported(eg.derive(dd_switching, "link", kmax=kmax), {"u": u, "w": w, "alpha": alpha})
    x, L = random_links(2, kmax, np.random.default_rng(6))
    expected = link_state(system, *link.link_equations(by_hand, 2, kmax, x, L))
    np.testing.assert_allclose(system.rhs(link_state(system, x, L)), expected, rtol=0, atol=1e-10)
