"""The pair equations on a graph by brute force, from the events that the simulator reads.

For each event at a node or on a pair, it lists all the states of the nodes that the event reads.
Their chance is that of a tree: each neighbour is drawn given the state of the node before it.
"""

import functools
import itertools
import math

import jax
import numpy as np
import sympy as sp

import eqgen as eg
from eqgen.declare.events import (
    EDGE_WEIGHT,
    MY_GROUP,
    OTHER_GROUP,
    Overall,
    counts,
    strengths,
)
from eqgen.declare.model import checked_start, process_of
from eqgen.systems.system import layout_of


def check_against_brute_force(model, seed):
    system, graph = eg.derive(model, "graph-pa"), checked_start(model, None).network
    states, nodes = len(model.states), len(graph.nodes)
    pairs = np.transpose(layout_of(system).tables["tail"]).tolist()
    # The chances are those of a mixture of two independent draws, so neighbours are correlated.
    draws = np.random.default_rng(seed).dirichlet(np.ones(states), (2, nodes))
    X = draws.mean(0)
    L = np.einsum("mis,mjr->ijsr", draws, draws) / 2

    def flat(X, L):
        a, b = np.transpose(pairs)
        stored = itertools.combinations_with_replacement(range(states), 2)
        rows = [L[x, y, s, r] for s, r in stored for x, y in [(a, b), (b, a)][: 1 + (s != r)]]
        return np.concatenate([X.T.ravel(), *rows]) / nodes

    expected = flat(*Oracle(process_of(model), graph, X, L).changes())
    found = jax.jit(system.rhs)(0.0, flat(X, L))
    np.testing.assert_allclose(found, expected, atol=1e-8 * max(abs(expected).max(), 1))


class Oracle:
    def __init__(self, process, graph, X, L):
        self.process, self.X, self.L, self.states = process, X, L, len(process.states)
        self.groups = np.zeros(len(X), int) if graph.groups is None else graph.groups
        self.ties = [{} for _ in X]  # of each node, by neighbour: (kind, weight)
        for number, (a, b) in enumerate(graph.edges.tolist()):
            kind = 0 if graph.kinds is None else graph.kinds[number]
            weight = 1 if graph.weights is None else graph.weights[number]
            self.ties[a].setdefault(b, []).append((kind, weight))
            self.ties[b].setdefault(a, []).append((process.slots.reverse[kind], weight))
        self.known = {eg.time: 0}
        for event in process.events:
            for reading in sp.Tuple(*event.expressions).atoms(Overall):
                s, *r = reading.states
                ends = sum(L[i, j, s, *r] for i, own in enumerate(self.ties) for j in own if r)
                self.known[reading] = ends / X[:, s].sum() if r else X[:, s].mean()

    def stars(self, node, state, given=()):
        """The states of a node's neighbours, and their chance."""
        free = [j for j in self.ties[node] if j not in given]
        for chosen in itertools.product(range(self.states), repeat=len(free)):
            star = dict(zip(free, chosen, strict=True))
            chances = (self.L[node, j, state, r] / self.X[node, state] for j, r in star.items())
            yield star | dict(given), math.prod(chances)

    def readings(self, end, node, star):
        n = np.zeros((2, len(self.process.slots)))
        for j, r in star.items():
            for kind, weight in self.ties[node][j]:
                n[:, self.process.slots.of(r, kind)] += 1, weight
        symbols = counts(end, n.shape[1]) + strengths(end, n.shape[1])
        group = MY_GROUP if end == "me" else OTHER_GROUP
        numbers = map(sp.Rational, n.ravel())
        return (*zip(symbols, numbers, strict=True), (group, sp.Integer(self.groups[node])))

    @functools.cache  # noqa: B019 (an oracle serves one test)
    def value(self, expr, readings, weight=1):
        values = dict(readings) | {EDGE_WEIGHT: sp.Rational(weight)}
        return float(expr.xreplace(values).subs(self.known))

    def on_ties(self, event, expr, i, star, j):
        """Each star of j, its chance, and the expression summed over the event's edges to j."""
        weights = [weight for kind, weight in self.ties[i][j] if kind in event.kinds]
        for far, chance in self.stars(j, star[j], {i: event.me}):
            both = self.readings("me", i, star) + self.readings("other", j, far)
            yield far, chance, sum(self.value(expr, both, weight) for weight in weights)

    def firings(self, event, i, star):
        """Each with its rate, and (node, old state, new state, star) for each node that changes."""
        mine, own = self.readings("me", i, star), (i, event.me, event.after, star)
        if event.weights:
            each = ([*self.on_ties(event, event.weights[r], i, star, j)] for j, r in star.items())
            for drawn in itertools.product(*each):
                whole = sum(x[2] for x in drawn) + self.value(event.weights[-1], mine)
                rate = self.value(event.rate, mine) * math.prod(x[1] for x in drawn)
                for r, (*_, weight) in zip(star.values(), drawn, strict=True):
                    yield rate * weight / (whole or 1), [(i, event.me, r, star)]
        elif event.other is None:
            yield self.value(event.rate, mine), [own]
        for j in (j for j, r in star.items() if r == event.other):
            new = event.other if event.other_becomes is None else event.other_becomes
            for far, chance, rate in self.on_ties(event, event.rate, i, star, j):
                yield chance * rate, [own, (j, event.other, new, far)]

    def changes(self):
        dX, dL = np.zeros_like(self.X), np.zeros_like(self.L)
        for event, i in itertools.product(self.process.events, range(len(self.X))):
            for star, chance in self.stars(i, event.me):
                for rate, moves in self.firings(event, i, star):
                    flux = self.X[i, event.me] * chance * rate
                    for place, (node, old, new, around) in enumerate(moves):
                        np.add.at(dX[node], [old, new], [-flux, flux])
                        # The second end of an edge moves after the first.
                        for j, r in (around | ({i: event.after} if place else {})).items():
                            for state, sign in ((old, -1), (new, 1)):
                                dL[node, j, state, r] += sign * flux
                                dL[j, node, r, state] += sign * flux
        return dX, dL
