"""Equations for cliques, from the mathematics."""

from collections import defaultdict
from itertools import product
from math import comb, prod

import numpy as np
import sympy as sp

from eqgen.declare.events import at_counts, members, overall
from eqgen.declare.model import process_of
from eqgen.declare.symbols import time


def group_sis(sizes, memberships, infection, seed):
    """St-Onge and others, Commun. Phys. 5, 25 (2022), with recovery at 1.

    s[m] is the susceptible share of the nodes in m groups, and f[n][i] the share of the groups of
    n that have i infected. Gives the right-hand side, the start, and the infected share.
    """
    m, g = (np.array(x, float) for x in zip(*memberships.items(), strict=True))
    n, i = np.array([(n, i) for n in sizes for i in range(n + 1)]).T
    p, rate = np.array([sizes[x] for x in n]), infection(n, i)

    def rhs(t, y):
        s, f = y[: len(m)], y[len(m) :]
        r = (rate * (n - i) * f) @ p / (((n - i) * f) @ p)
        rho = r * (m * (m - 1) * s) @ g / ((m * s) @ g)
        up, down = (n - i) * (rate + rho) * f, i * f
        return [*(1 - s - m * r * s), *(np.roll(up, 1) + np.roll(down, -1) - up - down)]

    f = [comb(a, b) * seed**b * (1 - seed) ** (a - b) for a, b in zip(n, i, strict=True)]
    return rhs, [*np.full(len(m), 1 - seed), *f], lambda y: 1 - g @ y[: len(m)]


def by_enumeration(model, nodes, cliques):
    """The derivatives, from a list of every way in which a node's cliques can be composed.

    `nodes` is {(state, cliques in each kind): share}, and `cliques` {members by slot: per node}.
    """
    states, width = len(model.states), len(next(iter(cliques)))
    unit, change = np.eye(width, dtype=int), defaultdict(float)
    held = sum(np.array(n) * x for n, x in cliques.items())
    shares = [sum(x for (s, _), x in nodes.items() if s == state) for state in range(states)]
    known = {time: 0} | {overall(s): x for s, x in enumerate(shares)}
    for s, c in product(range(states), range(width)):
        own = c - c % states + s
        known[overall(s, c)] = sum(n[own] * (n[c] - (c == own)) * x for n, x in cliques.items())
        known[overall(s, c)] /= shares[s]

    def lists(s, degrees):
        """Each list of (own slot, composition) that a node can have, with its chance."""
        slots = [kind * states + s for kind, k in enumerate(degrees) for _ in range(k)]
        for chosen in product(*([n for n in cliques if n[c]] for c in slots)):
            own = [*zip(slots, chosen, strict=True)]
            yield own, prod(n[c] * cliques[n] / held[c] for c, n in own)

    def beyond(slot):
        """The same for the further cliques of a member, and its degrees."""
        s, kind = slot % states, slot // states
        for (state, degrees), share in nodes.items():
            if state == s and degrees[kind]:
                fewer = [k - (i == kind) for i, k in enumerate(degrees)]
                for own, chance in lists(s, fewer):
                    yield degrees, own, chance * share * degrees[kind] / held[slot]

    def around(own):
        return tuple(sum((np.array(n) - unit[c] for c, n in own), 0 * unit[0]).tolist())

    def value(expr, mine, theirs=(), inside=(), cache={}):  # noqa: B006
        key = expr, mine, theirs, inside
        if key not in cache:
            counts = ([*map(sp.Integer, x)] for x in (mine, theirs))
            fellows = dict(zip(members(states), map(sp.Integer, inside), strict=False))
            cache[key] = float(at_counts(expr, *counts).xreplace(fellows).subs(known))
        return cache[key]

    def turn(s, new, degrees, own, flux):
        change[s, degrees] -= flux
        change[new, degrees] += flux
        for c, n in own:
            change[n] -= flux
            change[tuple(n - unit[c] + unit[c - s + new])] += flux

    for event, ((s, degrees), share) in product(process_of(model).events, nodes.items()):
        for own, chance in lists(s, degrees) if s == event.me else ():
            mine, weight = around(own), share * chance
            if event.weights:
                seen = [sum(mine[kind * states + r] for kind in event.kinds) for r in range(states)]
                parts = [
                    n and n * value(w, mine) for n, w in zip(seen, event.weights, strict=False)
                ]
                for r, part in enumerate(parts):
                    part /= sum(parts) + value(event.weights[-1], mine) or 1
                    turn(s, r, degrees, own, weight * value(event.rate, mine) * part)
            elif event.other is None and not event.within:
                turn(s, event.after, degrees, own, weight * value(event.rate, mine))
            for place, (c, n) in enumerate(own):
                others = (n - unit[c])[c - s :][:states]
                if c // states not in event.kinds:
                    continue
                if event.within:
                    rate = value(event.rate, mine, inside=tuple(others.tolist()))
                    turn(s, event.after, degrees, own, weight * rate)
                if event.other is None or not others[event.other]:
                    continue
                r, slot = event.other, c - s + event.other
                across = r if event.other_becomes is None else event.other_becomes
                for far, further, odds in beyond(slot):
                    rate = value(event.rate, mine, around([(slot, n), *further]))
                    flux = weight * others[r] * odds * rate
                    turn(s, event.after, degrees, own[:place] + own[place + 1 :], flux)
                    turn(r, across, far, further, flux)
                    after = n - unit[c] - unit[slot] + unit[c - s + event.after]
                    change[n] -= flux
                    change[tuple(after + unit[c - s + across])] += flux
    return change
