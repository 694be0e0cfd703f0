"""The whole Markov chain of a model on a tiny graph, built from its rules as they are declared."""

import functools
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply, spsolve

import eqgen as eg
from eqgen.declare.symbols import ByGroup, Reading

NOW = sp.Symbol("now", positive=True)


class Chain:
    """A configuration is (each node's state, the set of links). The first is the start.

    An edge is given as (a, b), with its kind and its weight if it has them. It is two links
    (node, neighbour, kind as the node sees it, weight). A place without a node has the state None.
    """

    def __init__(self, model, states, edges, groups=None, cliques=()):
        """`cliques` are (kind, nodes), and list the pairs that are cliques of their own too."""
        self.cliques = cliques
        self.first = Counter(groups[n] if groups else None for n, s in enumerate(states) if s)
        self.model, self.edge_unit, self.groups = model, len(edges) or self.first.total(), groups
        self.reverse = {} if model.edges else {"": ""}
        for kind in model.edges or ():
            a, b = (kind.forward, kind.backward) if isinstance(kind, eg.Arrow) else (kind, kind)
            self.reverse |= {a: b, b: a}
        self.first_links = frozenset().union(*(self._edge(*edge) for edge in edges))
        self.readings = functools.cache(lambda written: tuple(sp.sympify(written).atoms(Reading)))
        self.evaluated = functools.cache(self._evaluated)
        self.configurations = [(tuple(states), self.first_links)]
        index, flows = {self.configurations[0]: 0}, defaultdict(lambda: defaultdict(float))
        for source, configuration in enumerate(self.configurations):  # the list grows meanwhile
            for rate, result in self._moves(*configuration):
                if result not in index:
                    index[result] = len(index)
                    self.configurations.append(result)
                size, in_time = (rate, 1) if isinstance(rate, float) else rate.as_coeff_Mul()
                flows[in_time][source, index[result]] += float(size)
                flows[in_time][source, source] -= float(size)
        # By the function of time that multiplies it, a part of the generator.
        self.parts = {
            in_time: sparse.csr_array(
                (list(part.values()), tuple(np.transpose(list(part)))), shape=(len(index),) * 2
            )
            for in_time, part in flows.items()
        }
        self.shares = np.array([self._shares(*c) for c in self.configurations])

    @property
    def generator(self):
        (constant,) = self.parts.values()
        return constant

    def distribution_at(self, time, breaks=()):
        """`breaks` are the times at which a rate jumps or peaks."""
        chances = np.eye(1, len(self.shares))[0]
        if set(self.parts) == {1}:
            return expm_multiply(self.generator.T * time, chances)
        factors = sp.lambdify(NOW, list(self.parts), "math")
        stacked = sparse.vstack([part.T for part in self.parts.values()]).tocsr()

        def change(t, p):
            return np.array(factors(t), float) @ (stacked @ p).reshape(len(self.parts), -1)

        for span in pairwise([0, *(t for t in breaks if t < time), time]):
            chances = solve_ivp(change, span, chances, rtol=1e-6, atol=1e-9).y[:, -1]
        return np.maximum(chances, 0) / np.maximum(chances, 0).sum()

    def absorption(self):
        """The chance of each configuration as the first after which shares stay, and mean time."""
        sources, results = self.generator.nonzero()
        live = np.zeros(len(self.shares), bool)
        live[sources[(self.shares[sources] != self.shares[results]).any(axis=1)]] = True
        while not live[sources[live[results]]].all():
            live[sources[live[results]]] = True
        start = np.eye(1, live.sum())[0]
        time_spent = spsolve(-self.generator[live][:, live].T.tocsc(), start)
        return np.where(live, 0, time_spent @ self.generator[live]), time_spent.sum()

    def _edge(self, a, b, kind="", weight=1):
        return {(a, b, kind, weight), (b, a, self.reverse[kind], weight)}

    def _on(self, on):
        return self.reverse if on is None else [on] if isinstance(on, str) else on

    def _moves(self, states, links):
        around = [[link for link in links if link[0] == node] for node in range(len(states))]

        def value(written, me, link=None):
            read = (self._read(r, states, around, me, link) for r in self.readings(written))
            return self.evaluated(written, *read)

        for rule in self.model.rules:
            kinds = self._on(getattr(rule, "on", None))
            if isinstance(rule, eg.Birth):
                yield from self._births(rule, states, links, value)
                continue
            for me in (node for node, state in enumerate(states) if state == rule.me):
                own = [link for link in around[me] if link[2] in kinds]
                across = [None]
                if hasattr(rule, "other"):
                    across = [link for link in own if states[link[1]] == rule.other]
                if isinstance(rule, eg.Within):
                    across = [
                        nodes for kind, nodes in self.cliques if kind in kinds and me in nodes
                    ]
                for link in across:
                    rate = value(rule.rate, me, link)
                    if isinstance(rule, eg.Copy):
                        results = _copies(rule, me, own, value, states, links)
                    elif isinstance(rule, eg.Within):
                        results = self._results(rule, me, None, states, links)
                    else:
                        results = self._results(rule, me, link, states, links)
                    yield from ((rate * p, result) for p, result in results if rate * p != 0)

    def _births(self, rule, states, links, value):
        """Each takes its group's first free place. The rate must be 0 where there is none."""
        for group, size in self.first.items():
            own = [n for n in range(len(states)) if not group or self.groups[n] == group]
            if (rate := size * value(rule.rate, own[0])) == 0:
                continue
            me, kind = next(n for n in own if not states[n]), [*self._on(rule.on)][0]
            after = (*states[:me], rule.me, *states[me + 1 :])
            numbers = rule.links.shares if isinstance(rule.links, eg.Degrees) else {rule.links: 1}
            for number, chance in numbers.items():
                ways = [(chance, links)]
                for _ in range(number):
                    ways = [
                        (p * q, tied | new)
                        for p, tied in ways
                        for q, new in self._new_edges(rule, me, kind, None, after, tied)
                        or [(1, set())]
                    ]
                yield from ((rate * p, (after, tied)) for p, tied in ways)

    def _new_edges(self, rule, me, kind, weight, states, links):
        """Each that `me` can make, with its chance."""
        tied, degrees = {link[:3] for link in links}, Counter(link[0] for link in links)
        found = [
            (degrees[target] if rule.by_degree else 1, self._edge(me, target, kind, new_weight))
            for target, state in enumerate(states)
            if state and state in (rule.to or states)
            if target != me and (me, target, kind) not in tied
            for new_weight in (self._new_weights(kind) if weight is None else [weight])
        ]
        return [(x / sum(x for x, _ in found), edge) for x, edge in found if x]

    def _results(self, rule, me, link, states, links):
        _, other, kind, weight = link or (me, None, [*self._on(getattr(rule, "on", None))][0], 1)
        if isinstance(rule, eg.Die):
            left = frozenset(link for link in links if me not in link[:2])
            return [(1.0, ((*states[:me], None, *states[me + 1 :]), left))]
        new = {me: rule.becomes, other: getattr(rule, "other_becomes", None)}
        after = tuple(new.get(node) or state for node, state in enumerate(states))
        tied, kept = {link[:3] for link in links}, links
        if isinstance(rule, eg.Cut | eg.Rewire):
            kept = links - self._edge(*link)
        if getattr(rule, "isolates", False):
            kept = frozenset(link for link in links if me not in link[:2])
        if (turned := getattr(rule, "edge_becomes", None) or kind) != kind:
            if (me, other, turned) in tied:
                return []
            kept = links - self._edge(*link) | self._edge(me, other, turned, weight)
        if not isinstance(rule, eg.Rewire | eg.Connect):
            return [(1.0, (after, kept))] if (after, kept) != (states, links) else []
        found = self._new_edges(rule, me, kind, weight if link else None, states, links)
        return [(chance, (after, kept | new)) for chance, new in found]

    def _new_weights(self, kind):
        """That of each edge of its kind at the start; or else of the kinds one change away."""
        turning = [rule for rule in self.model.rules if getattr(rule, "edge_becomes", None)]
        joined = [{rule.edge_becomes, *self._on(rule.on)} for rule in turning]
        for kinds in ({kind}, {k for each in joined if kind in each for k in each}):
            kinds |= {self.reverse[k] for k in kinds}
            if weights := [weight for *_, k, weight in self.first_links if k in kinds]:
                return weights if any(weight != 1 for weight in weights) else [1]
        return [1]

    def _read(self, reading, states, around, me, link):
        def of_node(node, named):
            seen = [x for x in around[node] if x[2] in self._on(reading.on)]
            if reading.quantity == "payoff":
                return sum(self.model.payoff[states[node]][states[x[1]]] for x in seen)
            weights = [x[3] for x in seen if not named or states[x[1]] in named]
            return sum(map(_exact, weights)) if reading.quantity == "strength" else len(weights)

        if reading.end == "clique":
            others = [states[node] for node in link if node != me]
            return others.count(*reading.states) if reading.states else len(link)
        if reading.end == "edge":
            return _exact(link[3])
        if reading.end != "population":
            node = me if reading.end == "me" else link[1]
            if reading.quantity == "group":
                return reading.states.index(self.groups[node])
            return of_node(node, reading.states)
        living = len(states) - states.count(None)
        if reading.quantity == "size":
            return Fraction(living, self.first.total())
        chosen = [node for node, state in enumerate(states) if state == reading.states[0]]
        if reading.quantity == "share":
            return Fraction(len(chosen), living or 1)
        return sum(of_node(node, reading.states[1:]) for node in chosen) * Fraction(
            1, len(chosen) or 1
        )

    def _evaluated(self, written, *values):
        known = dict(zip(self.readings(written), map(sp.sympify, values), strict=True))
        expr = sp.sympify(written).replace(ByGroup, lambda group, *each: each[known[group]])
        expr = sp.sympify(expr.xreplace(known))
        expr = expr.subs({p: p.default for p in self.model.parameters.values()})
        expr = expr.subs(eg.time, NOW).rewrite(eg.fermi, sp.exp)
        return expr if expr.has(NOW) else float(expr)

    def _shares(self, states, links):
        def share(name):
            plain, _, within = name.removesuffix("]").partition("[")
            if "-" not in plain:
                among = [s for n, s in enumerate(states) if not within or self.groups[n] == within]
                among, first = [*filter(None, among)], self.first[within] or self.first.total()
                return (
                    len(among) / first
                    if plain == "size"
                    else among.count(plain) / max(len(among), 1)
                )
            edges = {
                frozenset([(a, kind), (b, self.reverse[kind])])
                for a, b, kind, _ in links
                if f"{states[a]}-{states[b]}" == plain and within in ("", kind)
            }
            return len(edges) / self.edge_unit

        return [*map(share, self.model.shares)]


@functools.cache
def _exact(weight):
    """As it is written: 0.1 + 0.2 is 0.3."""
    return Fraction(str(weight))


def _copies(rule, me, own, value, states, links):
    by_state = rule.weight if isinstance(rule.weight, dict) else defaultdict(lambda: rule.weight)
    weights = [value(by_state[states[link[1]]], me, link) for link in own]
    total = sum(weights) + value(rule.own_weight, me)
    for (_, neighbor, *_), weight in zip(own, weights, strict=True):
        if weight != 0 and states[neighbor] != rule.me:
            yield weight / total, ((*states[:me], states[neighbor], *states[me + 1 :]), links)
