"""What must hold for any model: conservation, and the exact rates of change at the start."""

import itertools

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import eqgen as eg
from eqgen import me, other
from eqgen.declare.case import checked_case
from eqgen.declare.model import process_of
from eqgen.systems.system import layout_of
from tests.exported import Exported

KMAX, NODES = 5, 30
SEEDED = settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate])
# NumPy evaluates both branches of a Piecewise.
pytestmark = pytest.mark.filterwarnings(
    "ignore:divide by zero encountered in log", "ignore:The closure pa is a poor fit"
)


@st.composite
def models(draw):
    states = draw(st.sampled_from(["AB", "ABC"]))
    state = st.sampled_from(states)

    def rate(*ends):
        a, b = (draw(st.sampled_from(ends)) for _ in range(2))
        x, y = a.neighbors(draw(state)), b.neighbors(draw(state))
        forms = [
            sp.S.One,
            x,
            x / b.degree,
            (1 + x) ** 2 * y,
            eg.fermi(a.payoff - me.payoff / 2),
            sp.Piecewise((2, x > b.degree / 2), (sp.Rational(1, 3), True)),
            sp.Max(x, y),
            *[sp.log(1 + x * me.degree) + sp.log(other.degree)] * (other in ends),
        ]
        return draw(st.sampled_from([0.5, 2])) * draw(st.sampled_from(forms))

    def rule():
        s, o = draw(state), draw(state)
        becomes = draw(st.sampled_from(states.replace(s, "")))
        to = draw(st.none() | st.lists(state, min_size=1, max_size=2, unique=True))
        return draw(
            st.sampled_from(
                [
                    eg.Flip(s, becomes=becomes, rate=rate(me)),
                    eg.Contact(s, o, becomes=becomes, rate=rate(me, other)),
                    eg.Rewire(s, o, rate=rate(me, other), to=to),
                    eg.Cut(s, o, rate=rate(me, other)),
                    eg.Connect(s, rate=rate(me), to=to),
                ]
            )
        )

    payoff = {a: {b: draw(st.integers(-1, 2)) for b in states} for a in states}
    rules = [rule() for _ in range(draw(st.integers(1, 4)))]
    return eg.Model("random", list(states), rules, payoff=payoff)


def random_network(states, seed):
    """With isolated nodes, and with room below kmax."""
    rng, graph = np.random.default_rng(seed), nx.empty_graph(NODES)
    for a, b in rng.integers(2, NODES, (45, 2)).tolist():
        if a != b and max(graph.degree[a], graph.degree[b]) < KMAX - 1:
            graph.add_edge(a, b)
    return graph, rng.permutation(np.arange(NODES) % states)


def implied_rates(model, graph, state, shuffled):
    """The expected change of the node and edge shares, from the events that the simulator reads.

    If `shuffled`, it is the mean over all ways to rejoin the edge ends of each type: the network
    that the AME takes. A new edge goes to any node of the targets, as in an infinite network.
    """
    states = len(model.states)
    n = [np.bincount(state[list(graph[v])], minlength=states) for v in graph]
    ordered = [*graph.edges, *(edge[::-1] for edge in graph.edges)]
    nodes, ends = np.zeros(states), np.zeros((states, states))
    for event in process_of(model).events:
        s, o = event.me, event.other
        if o is None:
            firings = [(a, None, 1) for a in graph if state[a] == s]
        else:
            firings = [(a, b, 1) for a, b in ordered if (state[a], state[b]) == (s, o)]
            if shuffled:
                firings = [
                    (a, b, 1 / len(firings))
                    for (a, *_), (_, b, _) in itertools.product(firings, repeat=2)
                ]
        rates = {}
        for a, b, weight in firings:
            counts = tuple(tuple(map(sp.Integer, n[v])) if v is not None else () for v in (a, b))
            if counts not in rates:
                rates[counts] = float(event.rate_at(*counts))
            rate = weight * rates[counts]
            if event.becomes is not None:
                for r, sign in ((s, -1), (event.becomes, 1)):
                    nodes[r] += sign * rate
                    ends[r] += sign * rate * n[a]
            if event.drops_edge:
                ends[s, o] -= rate
            for r in event.targets:
                ends[s, r] += rate * np.sum(state == r) / np.isin(state, event.targets).sum()
    edges = (ends + ends.T - np.diag(np.diag(ends)))[np.triu_indices(states)]
    return np.concatenate([nodes, edges]) / NODES


def at_start(model, closure, seed):
    graph, state = random_network(len(model.states), seed)
    system = eg.derive(model, closure, kmax=KMAX)
    start = eg.Start(graph, states={v: model.states[state[v]] for v in graph})
    unknowns = layout_of(system).beginning(checked_case(model, start, None)).values
    y = np.concatenate([np.ravel(unknown) for unknown in unknowns])
    return Exported(system), y, graph, state


@settings(SEEDED, max_examples=40)
@given(models(), st.integers(0, 1000))
def test_ame_conserves_and_starts_at_the_exact_rates(model, seed):
    system, y, graph, state = at_start(model, "ame", seed)
    states, change = len(model.states), system.rhs(y)
    totals = system.totals(change)
    np.testing.assert_allclose(
        totals, implied_rates(model, graph, state, shuffled=True), atol=1e-10
    )
    assert abs(totals[:states].sum()) < 1e-10
    if not any(isinstance(rule, eg.Cut | eg.Connect) for rule in model.rules):
        assert abs(totals[states:].sum()) < 1e-10
    ends = np.array(system.unpack(change)) @ system.counts()
    np.testing.assert_allclose(ends, ends.T, atol=1e-10)


@settings(SEEDED, max_examples=15)
@given(models(), st.integers(0, 1000))
def test_link_starts_at_the_graphs_own_rates_and_keeps_its_rows(model, seed):
    system, y, graph, state = at_start(model, "link", seed)
    states, change = len(model.states), system.rhs(y)
    expected = implied_rates(model, graph, state, shuffled=False)
    np.testing.assert_allclose(system.totals(change), expected, atol=1e-10)
    unknowns, n = system.unpack(change), system.counts()
    blocks = itertools.combinations_with_replacement(range(states), 2)
    for (s, r), L in zip(blocks, unknowns[states:], strict=True):
        np.testing.assert_allclose(L.sum(1), n[:, r] * unknowns[s], atol=1e-10)
        np.testing.assert_allclose(L.sum(0), n[:, s] * unknowns[r], atol=1e-10)


@settings(SEEDED, max_examples=15)
@given(models(), st.sampled_from(["pa", "degree-pa", "ame-lee2018"]), st.integers(0, 1000))
def test_other_closures_conserve_nodes_and_read_their_state_linearly(model, closure, seed):
    if closure == "degree-pa" and model.is_adaptive:
        closure = "pa"
    system, y, *_ = at_start(model, closure, seed)
    change = system.rhs(y)
    assert np.all(np.isfinite(change))
    assert abs(system.totals(change)[: len(model.states)].sum()) < 1e-10
    np.testing.assert_allclose(
        system.totals(y + change), system.totals(y) + system.totals(change), atol=1e-10
    )
    assert model.name in str(eg.derive(model, closure))
