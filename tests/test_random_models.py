"""What must hold for any model: conservation, and the exact rates of change at the start."""

import dataclasses
import functools
import itertools
from collections import Counter

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import eqgen as eg
from eqgen import me, other, population, time
from eqgen.closures.noise import noise_of
from eqgen.codegen.source import generate
from eqgen.declare.case import checked_case
from eqgen.declare.events import EDGE_WEIGHT, at_counts, counts, overall, strengths
from eqgen.declare.model import process_of
from eqgen.systems.closed import Closed
from eqgen.systems.entries import index_values
from eqgen.systems.system import closed_of, layout_of
from tests.exported import Exported
from tests.graph_oracle import check_against_brute_force
from tests.handwritten.cliques import by_enumeration

KMAX, NODES = 5, 30
SEEDED = settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate])
# NumPy evaluates both branches of a Piecewise.
pytestmark = pytest.mark.filterwarnings(
    "ignore:divide by zero encountered in log", "ignore:The closure .* is a poor fit"
)


@st.composite
def models(draw, one_effect=False):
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
            (2 + sp.sin(time + 1)) * x,
            population.share(draw(state)) * (1 + y),
            eg.fermi(eg.schedule([-1, 0, 1], [3, -1, 2]) * x) * eg.schedule([-1, 3], [1, 2], True),
            eg.fermi(population.payoff(draw(state)) - x * population.neighbors("A", "B")),
            *[sp.log(1 + x * me.degree) + sp.log(other.degree)] * (other in ends),
        ]
        return draw(st.sampled_from([0.5, 2])) * draw(st.sampled_from(forms))

    def rule():
        s, o = draw(state), draw(state)
        becomes = draw(st.sampled_from(states.replace(s, "")))
        to = draw(st.none() | st.lists(state, min_size=1, max_size=2, unique=True))
        across = draw(st.sampled_from(states.replace(o, "")))
        mine = {"becomes": None if one_effect else draw(st.none() | state)}
        both = mine | {"other_becomes": None if one_effect else draw(st.none() | state)}
        weights = {x: rate(me) if one_effect else rate(me, other) for x in states}
        kinds = [
            eg.Flip(s, becomes=becomes, rate=rate(me)),
            eg.Contact(s, o, **both | {"becomes": becomes}, rate=rate(me, other)),
            eg.Contact(s, o, other_becomes=across, rate=rate(me, other)),
            eg.Rewire(s, o, rate=rate(me, other), to=to, **both),
            eg.Cut(s, o, rate=rate(me, other), **both),
            eg.Connect(s, rate=rate(me), to=to, **mine),
            eg.Copy(s, rate=rate(me), weight=weights, own_weight=draw(st.integers(0, 1))),
            *[eg.Flip(s, isolates=True, rate=rate(me), **mine)] * (not one_effect),
        ]
        return draw(st.sampled_from(kinds))

    payoff = {a: {b: draw(st.integers(-1, 2)) for b in states} for a in states}
    rules = [rule() for _ in range(draw(st.integers(1, 4)))]
    outputs = {"earned": population.payoff("A") * population.share("A")}
    return eg.Model("random", list(states), rules, payoff=payoff, outputs=outputs)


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
    known = {time: 0, overall(): 1} | {overall(s): np.mean(state == s) for s in range(states)}
    for s, r in itertools.product(range(states), repeat=2):
        known[overall(s, r)] = np.mean([n[v][r] for v in graph if state[v] == s])

    @functools.cache
    def value(expr, *counts):
        return float(at_counts(expr, *([*map(sp.Integer, x)] for x in counts)).subs(known))

    def at(expr, *ends):
        return value(expr, *(tuple(n[v]) for v in ends if v is not None))

    def turn(s, counts, new, rate):
        for r, sign in ((s, -1), (new, 1)):
            nodes[r] += sign * rate
            ends[r] += sign * rate * counts

    def copied(event, a):
        """The chance of each state, as the mean over the neighbours that `a` may have."""
        pools = [[b] for b in graph[a]]
        if shuffled:
            pools = [
                [d for c, d in ordered if state[[c, d]].tolist() == [event.me, state[b]]]
                for b in graph[a]
            ]
        sums = {(0.0,) * states: 1.0}  # the weights by state so far, and their chances
        for pool in pools:
            before, sums = sums, Counter()
            for weight, ways in Counter(at(event.weights[state[b]], a, b) for b in pool).items():
                for weights, chance in before.items():
                    more = tuple(weights + weight * np.eye(states)[state[pool[0]]])
                    sums[more] += chance * ways / len(pool)
        own = at(event.weights[-1], a)
        return sum(p * np.array(w) / (sum(w) + own or 1) for w, p in sums.items())

    for event in process_of(model).events:
        s, o = event.me, event.other
        sizes = [graph.degree[v] if event.by_degree else 1 for v in graph]
        chances = np.bincount(state, sizes) * np.isin(range(states), event.targets)
        chances = chances / (chances.sum() or 1)
        if event.links:
            nodes[s] += NODES * at(event.rate, 0)
            ends[s] += NODES * at(event.rate, 0) * event.links.mean * chances
            continue
        if o is None:
            firings = [(a, None, 1) for a in graph if state[a] == s]
        else:
            firings = [(a, b, 1) for a, b in ordered if (state[a], state[b]) == (s, o)]
            if shuffled:
                firings = [
                    (a, b, 1 / len(firings))
                    for (a, *_), (_, b, _) in itertools.product(firings, repeat=2)
                ]
        for a, b, weight in firings:
            rate = weight * at(event.rate, a, b)
            turn(s, n[a] - (np.arange(states) == o), event.after, rate)
            for r, chance in enumerate(copied(event, a) if event.weights else ()):
                turn(s, n[a], r, rate * chance)
            if o is not None:
                across = o if event.other_becomes is None else event.other_becomes
                turn(o, n[b] - (np.arange(states) == s), across, rate)
                ends[s, o] -= rate
                ends[event.after, across] += rate * (not event.drops_edge)
            if event.isolates:
                ends[event.after] -= rate * n[a]
            nodes[s] -= rate * event.dies
            ends[event.after] += rate * chances
    edges = (ends + ends.T - np.diag(np.diag(ends)))[np.triu_indices(states)]
    return np.concatenate([nodes, edges]) / NODES


def at_start(model, closure, seed):
    graph, state = random_network(len(model.states), seed)
    system = eg.derive(model, closure, kmax=KMAX)
    start = eg.Start(graph, states={v: model.states[state[v]] for v in graph})
    beginning = layout_of(system).beginning(checked_case(model, start, None))
    unknowns = [*beginning.others.values, 1] if "size" in model.shares else beginning.values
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
    if process_of(model).keeps_edge_count:
        assert abs(totals[states:].sum()) < 1e-10
    ends = np.array(system.unpack(change)) @ system.counts()
    np.testing.assert_allclose(ends, ends.T, atol=1e-10)


@settings(SEEDED, max_examples=15)
@given(models(one_effect=True), st.integers(0, 1000))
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


@settings(SEEDED, max_examples=12)
@given(models(one_effect=True), st.integers(0, 1000))
def test_covariance_conserves_from_a_graphs_own_covariances(model, seed):
    system, y, *_ = at_start(model, "covariance", seed)
    states, change = len(model.states), system.rhs(y)
    assert np.all(np.isfinite(change))
    assert abs(system.totals(change)[:states].sum()) < 1e-10
    ends = np.array(system.unpack(change)[:states]) @ system.counts()
    np.testing.assert_allclose(ends, ends.T, atol=1e-10)
    if process_of(model).keeps_edge_count:
        assert abs(ends.sum()) < 1e-10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*kmax")
@settings(SEEDED, max_examples=3)
@given(models(one_effect=True), st.integers(0, 1000))
def test_covariance_solves_from_a_graph(model, seed):
    graph, state = random_network(len(model.states), seed)
    start = eg.Start(graph, states={v: model.states[state[v]] for v in graph})
    result = eg.solve(eg.derive(model, "covariance", kmax=KMAX + 2), start, until=5)
    nodes, edges = np.split([*result.final.values()][:-1], [len(model.states)])
    assert result.status == "until" and min(*nodes, *edges) > -1e-6
    assert nodes.sum() == pytest.approx(1, abs=1e-6)
    if process_of(model).keeps_edge_count:
        assert edges.sum() == pytest.approx(1, abs=1e-6)


@settings(SEEDED, max_examples=10)
@given(models(), st.integers(0, 1000))
def test_degree_pa_is_the_ame_among_independent_neighbours(model, seed):
    shares = np.random.default_rng(seed).dirichlet(np.ones(len(model.states)))
    start = eg.Start(
        eg.Degrees({0: 0.1, 1: 0.2, 4: 0.7}), dict(zip(model.states, shares, strict=True))
    )
    changes = []
    for system in (eg.derive(model, closure, kmax=KMAX) for closure in ("ame", "degree-pa")):
        exported = Exported(system)
        changes.append(exported.totals(exported.rhs(np.array(system.initial_state(start)))))
    np.testing.assert_allclose(*changes, atol=1e-10)


@settings(SEEDED, max_examples=20)
@given(st.data(), st.sampled_from(["mf", "pa", "degree-pa", "ame-lee2018"]), st.integers(0, 1000))
def test_other_closures_conserve_nodes_and_read_their_state_linearly(data, closure, seed):
    model = data.draw(models(one_effect=closure == "ame-lee2018"))
    system, y, *_ = at_start(model, closure, seed)
    change = system.rhs(y)
    assert np.all(np.isfinite(change))
    assert abs(system.totals(change)[: len(model.states)].sum()) < 1e-10
    if process_of(model).keeps_edge_count and closure != "ame-lee2018":
        assert abs(system.totals(change)[len(model.states) :].sum()) < 1e-10
    np.testing.assert_allclose(
        system.totals(y + change), system.totals(y) + system.totals(change), atol=1e-10
    )
    assert model.name in str(eg.derive(model, closure))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eqgen.EqgenWarning")
@pytest.mark.parametrize("closure", ["pa", "ame"])
@settings(SEEDED, max_examples=3)
@given(models(), st.integers(0, 1000))
def test_flows_add_up_and_outputs_read_the_shares(closure, model, seed):
    graph, state = random_network(len(model.states), seed)
    start = eg.Start(graph, states={v: model.states[state[v]] for v in graph})
    times, changes = np.linspace(0, 0.5, 6), process_of(model).changes
    solved = eg.solve(eg.derive(model, closure, kmax=KMAX + 4), start, until=0.5, times=times)
    simulated = eg.sim.simulate(model, start, until=0.5, times=times, runs=2, workers=1)
    for result in (solved, simulated):
        path, net = result.trajectory, np.zeros((len(model.states), len(times)))
        for old, new in changes:
            net[[old, new]] += np.outer([-1, 1], result.flow(model.states[old], model.states[new]))
        np.testing.assert_allclose(net, [path[s] - path[s][0] for s in model.states], atol=1e-4)
        ends = (model.payoff["A"][s] * (1 + (s == "A")) * path[f"A-{s}"] for s in model.states)
        np.testing.assert_allclose(path["earned"], sum(ends) * len(graph.edges) / NODES, atol=1e-9)
    assert solved.peak("earned").value >= solved.trajectory["earned"].max() - 1e-3


def stepped(model, closure, start):
    """The shares after two of Euler's steps, which lead away from independent neighbours."""
    system = eg.derive(dataclasses.replace(model, start=start), closure, kmax=KMAX)
    rhs = Exported(system).rhs if not model.groups else jax.jit(functools.partial(system.rhs, 0.0))
    y = np.array(jax.jit(system.initial_state)())
    for _ in range(2):
        y = y + 0.01 * rhs(y)
    return jax.jit(system.totals)(y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The start has degrees that")
@pytest.mark.parametrize("closure", ["mf", "pa", "degree-pa", "ame"])
@settings(SEEDED, max_examples=3)
@given(models(), st.integers(0, 1000))
def test_like_kinds_and_like_groups_give_what_one_gives(closure, model, seed):
    shares = np.random.default_rng(seed).dirichlet(np.ones(len(model.states)))
    shares = dict(zip(model.states, shares, strict=True))
    plain = dataclasses.replace(model, outputs={})
    rules = [
        part
        for rule in model.rules
        for part in (
            [dataclasses.replace(rule, on=kind, rate=rule.rate / 2) for kind in "xy"]
            if isinstance(rule, eg.Connect)
            else [rule]
        )
    ]
    halves = dict.fromkeys("xy", eg.Poisson(1))
    expected = stepped(plain, closure, eg.Start(eg.Poisson(2), shares))
    for structured, start in (
        (dataclasses.replace(plain, rules=rules, edges=["x", "y"]), eg.Start(halves, shares)),
        (plain.grouped(["u", "v"]), eg.Start(eg.Poisson(2), shares, groups={"u": 1, "v": 3})),
    ):
        found = stepped(structured, closure, start)
        np.testing.assert_allclose(
            [found[name] for name in expected], [*expected.values()], atol=1e-10
        )


@st.composite
def open_models(draw):
    """With births, deaths and links by degree besides."""
    model = draw(models())
    state, flag = st.sampled_from(model.states), st.booleans()
    to = st.none() | st.lists(state, min_size=1, max_size=2, unique=True)
    links = st.sampled_from([0, 1, 3, eg.Degrees({0: 0.5, 2: 0.5})])
    births = [1, population.size * population.share("A"), 2 + sp.sin(time) / population.size]
    deaths = [1, me.neighbors("B"), eg.fermi(me.payoff) * population.size]
    rules = [
        dataclasses.replace(rule, by_degree=draw(flag)) if hasattr(rule, "to") else rule
        for rule in model.rules
    ]
    for _ in range(draw(st.integers(1, 2))):
        options = {"links": draw(links), "to": draw(to), "by_degree": draw(flag)}
        rules.append(eg.Birth(draw(state), rate=draw(st.sampled_from(births)), **options))
        rules.append(eg.Die(draw(state), rate=draw(st.sampled_from(deaths))))
    return dataclasses.replace(model, rules=rules, outputs={})


@settings(SEEDED, max_examples=12)
@given(open_models(), st.integers(0, 1000))
def test_births_and_deaths_start_at_the_exact_rates(model, seed):
    system, y, graph, state = at_start(model, "ame", seed)
    *found, growth = system.totals(system.rhs(y))
    expected = implied_rates(model, graph, state, shuffled=True)
    assert growth == pytest.approx(expected[: len(model.states)].sum(), abs=1e-10)
    np.testing.assert_allclose(found + growth * system.totals(y)[:-1], expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The start has degrees that")
@pytest.mark.parametrize("closure", ["mf", "pa", "degree-pa", "ame"])
@settings(SEEDED, max_examples=3)
@given(open_models())
def test_like_groups_are_born_and_die_as_one(closure, model):
    shares = dict.fromkeys(model.states, 1 / len(model.states))
    expected = stepped(model, closure, eg.Start(eg.Poisson(2), shares))
    start = eg.Start(eg.Poisson(2), shares, groups={"u": 1, "v": 3})
    found = stepped(model.grouped(["u", "v"]), closure, start)
    np.testing.assert_allclose([found[x] for x in expected], [*expected.values()], atol=1e-10)


KINDS, REVERSE = ["home", "work", "to", "from"], [0, 1, 3, 2]


@st.composite
def structured_models(draw):
    """Their rates read only the node that acts, so the AME starts at the graph's own rates."""
    state, kind = st.sampled_from("AB"), st.sampled_from(KINDS)

    def rate(on_edge):
        on = draw(st.none() | kind)
        x, strength = me.neighbors(draw(state), on=on), me.strength(draw(state))
        forms = [1, x, x / me.degree, sp.sqrt(strength), sp.Max(x, strength / me.strength())]
        return draw(st.sampled_from(forms)) * (eg.edge.weight if on_edge else 1)

    def rule():
        s, o, on = draw(state), draw(state), draw(st.none() | kind)
        new, across = "AB".replace(s, ""), draw(st.none() | state)
        options = [
            eg.Flip(s, becomes=new, rate=rate(False)),
            eg.Contact(s, o, on=on, becomes=new, other_becomes=across, rate=rate(True)),
            eg.Contact(s, o, on="home", edge_becomes=draw(kind), becomes=new, rate=rate(True)),
            eg.Cut(s, o, on=on, other_becomes=across, rate=rate(True)),
            eg.Rewire(s, o, on=on, to=draw(state), rate=rate(True)),
        ]
        return draw(st.sampled_from(options))

    rules = [rule() for _ in range(draw(st.integers(1, 3)))]
    return eg.Model("random", ["A", "B"], rules, edges=["home", "work", eg.Arrow("to", "from")])


def random_multigraph(seed):
    """Each edge as (node, neighbour, kind, weight), from both of its ends."""
    rng, graph, ends = np.random.default_rng(seed), nx.MultiDiGraph(), []
    plain, state = random_network(2, seed)
    graph.add_nodes_from(plain)
    for a, b in plain.edges:
        if max(graph.degree[a], graph.degree[b]) < 2:
            kind, weight = rng.integers(3), rng.choice([0.5, 2])
            graph.add_edge(a, b, kind=KINDS[kind], weight=weight)
            ends += [(a, b, kind, weight), (b, a, REVERSE[kind], weight)]
    return graph, state, ends


def implied_by_kind(model, state, ends):
    """The expected change of the nodes in each state, and of the ends [kind, state, state]."""
    n, strength = np.zeros((2, NODES, 8))
    for a, b, kind, weight in ends:
        n[a, 2 * kind + state[b]] += 1
        strength[a, 2 * kind + state[b]] += weight
    nodes, change = np.zeros(2), np.zeros((4, 2, 2))

    def count(kind, s, r, rate):
        change[kind, s, r] += rate
        change[REVERSE[kind], r, s] += rate

    def turn(a, new, rate, but):
        for s, sign in ((state[a], -1), (new, 1)):
            nodes[s] += sign * rate
            for end in (end for end in ends if end[0] == a and end[1] != but):
                count(end[2], s, state[end[1]], sign * rate)

    for event in process_of(model).events:
        on_edges = [end for end in ends if state[end[1]] == event.other and end[2] in event.kinds]
        for a, b, kind, weight in (
            on_edges if event.other is not None else [(v, None, 0, 1) for v in range(NODES)]
        ):
            if state[a] != event.me:
                continue
            values = dict(
                zip(
                    counts("me", 8) + strengths("me", 8),
                    map(sp.Float, [*n[a], *strength[a]]),
                    strict=True,
                )
            )
            rate = float(event.rate.xreplace(values | {EDGE_WEIGHT: sp.Float(weight)}))
            turn(a, event.after, rate, b)
            if b is not None:
                across = event.other if event.other_becomes is None else event.other_becomes
                turn(b, across, rate, a)
                count(kind, event.me, event.other, -rate)
                after = kind if event.edge_becomes is None else event.edge_becomes
                count(after, event.after, across, rate * (not event.drops_edge))
                for target in event.targets:
                    count(kind, event.after, target, rate)
    return nodes / NODES, change / NODES


@pytest.mark.filterwarnings("ignore:The graph holds more than is read")
@settings(SEEDED, max_examples=8)
@given(structured_models(), st.integers(0, 1000))
def test_kinds_arrows_and_weights_start_at_the_exact_rates(model, seed):
    graph, state, ends = random_multigraph(seed)
    start = eg.Start(graph, states={v: "AB"[state[v]] for v in graph})
    system = eg.derive(model := dataclasses.replace(model, start=start), kmax=3)
    y = layout_of(system).beginning(checked_case(model, None, None)).values
    exported = Exported(system)
    found = exported.totals(exported.rhs(np.concatenate([*map(np.ravel, y)])))
    found = dict(zip(system.share_names, found, strict=True))
    nodes, change = implied_by_kind(model, state, ends)
    assert [found["A"], found["B"]] == pytest.approx(nodes, abs=1e-12)
    if not any(event.other_becomes is not None for event in process_of(model).events):
        for name, place in {
            "A-B[home]": (0, 0, 1),
            "A-B[work]": (1, 0, 1),
            "B-A[to]": (2, 1, 0),
        }.items():
            assert found[name] == pytest.approx(change[place], abs=1e-12)


def on_fixed_edges(rule):
    becomes = "B" if rule.me == "A" else "A"
    if isinstance(rule, eg.Cut | eg.Rewire):
        return eg.Contact(rule.me, rule.other, becomes=becomes, rate=rule.rate)
    if isinstance(rule, eg.Connect) or getattr(rule, "isolates", False):
        return eg.Flip(rule.me, becomes=becomes, rate=rule.rate)
    return rule


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value encountered")
@settings(SEEDED, max_examples=8)
@given(models(), st.data())
def test_clique_is_the_mean_over_independent_cliques(model, data):
    def taken(rule):
        if isinstance(rule, eg.Copy):
            return dataclasses.replace(rule, weight={s: 1 + me.neighbors(s) for s in model.states})
        return on_fixed_edges(rule)

    count = eg.clique.count(data.draw(st.sampled_from(model.states)))
    rates = [count**1.5 / (eg.clique.size - 1), eg.fermi(count - me.payoff), count * me.degree]
    within = eg.Within("A", becomes="B", rate=data.draw(st.sampled_from(rates)))
    home = eg.Cliques({1: 1, 3: 2}, per_node=eg.Degrees({0: 0.1, 1: 0.5, 2: 0.4}))
    network = data.draw(st.sampled_from([{"home": home}, {"home": home, "out": eg.Regular(1)}]))
    start = eg.Start(network, {s: 1 / len(model.states) for s in model.states})
    rules = [*map(taken, model.rules), within]
    system = eg.derive(
        dataclasses.replace(model, rules=rules, edges=[*network], start=start), "clique"
    )
    equations, rows = Exported(system), layout_of(system).rows
    y = np.array(system.initial_state())
    for _ in range(2):  # away from independent members
        slope = equations.rhs(y)
        y = y + slope / (1 + 2 * abs(slope / y).max())
    degrees, n = (index_values(x, rows, closed_of(system).slots) for x in ("degree", "clique"))
    keys = [(s, tuple(k)) for s in range(len(model.states)) for k in degrees.tolist()]
    cliques = dict(zip(map(tuple, n.tolist()), y[len(keys) :], strict=True))
    expected = by_enumeration(system.model, dict(zip(keys, y, strict=False)), cliques)
    np.testing.assert_allclose(
        equations.rhs(y), [expected[x] for x in (*keys, *cliques)], atol=1e-10
    )
    assert "Q" in system.equations.latex() and "dQ[n]/dt" in str(system)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The graph holds more than is read")
@settings(SEEDED, max_examples=8)
@given(models(), st.integers(0, 1000))
def test_graph_pa_is_the_mean_over_independent_neighbours(model, seed):
    graph = nx.gnm_random_graph(5, 4, seed=seed)
    start = eg.Start(graph, {"A": 0.5}, rest="B")
    rules = [*map(on_fixed_edges, model.rules)]
    check_against_brute_force(dataclasses.replace(model, rules=rules, start=start), seed)


def noise_at(model, closure, start, adjoint):
    """`adjoint` makes it from the classes' neighbour counts."""
    system, names = eg.derive(model, closure, kmax=KMAX), {}
    closed = Closed(process_of(model), noise_of(closed_of(system).closure))
    exec(generate(closed.derivation, closed.parameters, "numpy"), names)
    c = names["constants"](names["tables"](system.degrees), {})
    a = adjoint(names["classes"](system.degrees, len(model.states)) if closure == "ame" else None)
    both = np.concatenate([system.initial_state(start), np.ravel(a)])
    return names["rates"](names["unpack"](both, c), c)[1]()[2][0]


@settings(SEEDED, max_examples=8)
@given(models(), st.integers(0, 1000))
def test_noise_spares_what_is_conserved_and_is_alike_among_independent_neighbours(model, seed):
    states, random = len(model.states), np.random.default_rng(seed)
    shares = dict(zip(model.states, random.dirichlet(np.ones(states)), strict=True))
    start = eg.Start(eg.Degrees({0: 0.1, 1: 0.2, 4: 0.7}), shares)

    def under_ame(nodes, ends):
        def by_class(n):
            return nodes[:, n.sum(1)] + np.einsum("src,cr->sc", ends[..., n.sum(1)], n)

        return noise_at(model, "ame", start, by_class)

    nodes, ends = (
        random.normal(size=(states, KMAX + 1)),
        random.normal(size=(states, states, KMAX + 1)),
    )
    by_degree = noise_at(model, "degree-pa", start, lambda _: np.append(nodes, ends))
    assert by_degree == pytest.approx(under_ame(nodes, ends), rel=1e-8, abs=1e-12)
    # The nodes, the ends from one state to another less those back, and perhaps all edges.
    conserved = ends[..., :1] - ends[..., :1].swapaxes(0, 1) + process_of(model).keeps_edge_count
    assert abs(under_ame(1 + 0 * nodes, conserved + 0 * ends)) < 1e-10
