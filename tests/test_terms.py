"""What a derivation says of itself: each term's flux and jump, and what each unknown counts."""

from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import models
from eqgen.closures import CLOSURES
from eqgen.closures.notation import Equation
from eqgen.closures.terms import Carry, Drop, Join, Move, Step
from eqgen.codegen.source import generate
from eqgen.declare.case import checked_case
from eqgen.declare.model import process_of
from eqgen.solving.continuing import sources
from eqgen.steady.census import take_census
from eqgen.systems.closed import Closed
from eqgen.systems.layout import Layout

DEGREES = tuple(range(6))
ONE_EFFECT = [models.adaptive_sis, models.q_voter]
SEVERAL_EFFECTS = [models.daley_kendall, models.quarantine, models.imitation]
# On a graph the oracle of tests/graph_oracle.py checks the terms, and the flows have a test there.
CLOSURES = {
    name: each
    for name, each in CLOSURES.items()
    if not (each.traits.is_on_graph or each.traits.counts_cliques)
}
CASES = [
    pytest.param(model, name, id=f"{model.name}-{name}")
    for name, closure in CLOSURES.items()
    for model in ONE_EFFECT + SEVERAL_EFFECTS * (not closure.traits.refuses)
]


def layout_for(model, closure, degrees=DEGREES):
    closed = Closed(process_of(model), closure)
    return Layout(closed, degrees if closed.has_degrees else ())


def on_a_graph(model, layout):
    """The unknowns, with states at random."""
    graph = nx.random_regular_graph(4, 60, seed=1)
    graph.remove_nodes_from(range(8))
    drawn = np.random.default_rng(1).choice(model.states, len(graph)).tolist()
    start = eg.Start(graph, states=dict(zip(graph, drawn, strict=True)))
    return layout.beginning(checked_case(model, start, None)).values


def evaluated(closed, y, **changed):
    """The shares' derivatives, the activity and the fluxes, with some of the derivation changed."""
    names = {}
    exec(generate(replace(closed.derivation, **changed), closed.parameters, "numpy"), names)
    code = SimpleNamespace(**names)
    constants = code.constants(code.tables(DEGREES), code.DEFAULTS)
    slope, gauges = code.rates(y, constants)
    _, activity, fluxes, _ = gauges()
    return np.array(code.totals(slope, constants)[: len(code.STATES)]), activity, np.array(fluxes)


def jump_in_shares(term, states):
    return sum((np.eye(states)[new] - np.eye(states)[old] for old, new in term.event.changes), 0)


@pytest.mark.parametrize(("model", "closure"), CASES)
def test_flows_between_states_make_up_each_shares_derivative_and_the_activity(model, closure):
    layout = layout_for(model, CLOSURES[closure])
    terms, y = layout.closed.derivation.terms, on_a_graph(model, layout)
    slope, activity, fluxes = evaluated(layout.closed, y, fluxes=tuple(t.flux for t in terms))
    flows = [flux * jump_in_shares(t, len(slope)) for t, flux in zip(terms, fluxes, strict=True)]
    assert fluxes.min() > 0
    np.testing.assert_allclose(sum(flows), slope, atol=1e-12)
    assert activity == pytest.approx(fluxes @ [len(t.event.changes) for t in terms], abs=1e-12)
    assert {term.rule for term in terms} == set(range(1, len(model.rules) + 1))


@pytest.mark.parametrize("closure", ["mf", "pa", "degree-pa", "ame"])
@pytest.mark.parametrize("model", [models.adaptive_sis, *SEVERAL_EFFECTS], ids=lambda m: m.name)
def test_each_term_alone_moves_the_nodes_of_its_event_and_loses_none(model, closure):
    layout = layout_for(model, CLOSURES[closure])
    derivation, y = layout.closed.derivation, on_a_graph(model, layout)
    for term in derivation.terms:
        alone = tuple(
            Equation(e.left, tuple(c.value for c in term.contributions if c.left == e.left))
            for e in derivation.derivatives
        )
        slope, _, (flux,) = evaluated(layout.closed, y, derivatives=alone, fluxes=(term.flux,))
        np.testing.assert_allclose(slope, flux * jump_in_shares(term, len(slope)), atol=1e-12)


def test_an_infection_under_pa_takes_the_nodes_other_edges_along():
    derivation = layout_for(models.sis, CLOSURES["pa"]).closed.derivation
    S, I, SS, SI, II = derivation.unknowns
    (infection,) = (term for term in derivation.terms if term.event.changes == [(0, 1)])
    assert infection.flux == models.sis.parameters["beta"] * SI
    assert all(isinstance(step, Step) for step in infection.jump)
    to_S, to_I = (d.name for d in derivation.definitions if d.name.states[0] == 0)
    jump = {step.unknown: step.amount for step in infection.jump}
    assert jump == {S: -1, I: 1, SS: -to_S, SI: to_S - to_I - 1, II: to_I + 1}


def test_a_rewiring_under_link_moves_three_nodes_and_their_edges():
    derivation = layout_for(models.adaptive_sis, CLOSURES["link"]).closed.derivation
    (rewiring,) = (term for term in derivation.terms if term.event.drops_edge)
    moves = [(x.state, x.lose, x.gain, x.becomes) for x in rewiring.jump if isinstance(x, Move)]
    assert moves == [(0, 1, 0, None), (1, 0, None, None), (0, None, 0, None)]
    assert [type(x) for x in rewiring.jump if not isinstance(x, Move)] == [*6 * [Carry], Drop, Join]
    assert rewiring.jump[-2] == Drop(0, 1, sp.sympify(models.adaptive_sis.parameters["w"]))


@pytest.mark.parametrize("name", CLOSURES)
def test_the_order_of_the_unknowns_means_nothing(name):
    class Backwards(CLOSURES[name]):
        def unknowns(self):
            return [*super().unknowns()][::-1]

    def flat(parts):
        return np.concatenate([np.ravel(part) for part in parts])

    def drawn(layout):
        unknowns = layout.closed.derivation.unknowns
        return layout.drawn(eg.Poisson(2)).state(unknowns, np.array([0.7, 0.3]), 2.0)

    def carried(closure):
        smaller = layout_for(model, closure, DEGREES[:-1])
        place = sources(smaller, layout_for(model, closure))
        return np.where(place >= 0, flat(on_a_graph(model, smaller))[place], 0)

    model = models.sis
    usual, backwards = (layout_for(model, closure) for closure in (CLOSURES[name], Backwards))
    y = on_a_graph(model, usual)
    np.testing.assert_array_equal(flat(on_a_graph(model, backwards)), flat(y[::-1]))
    np.testing.assert_array_equal(flat(drawn(backwards)), flat(drawn(usual)[::-1]))
    np.testing.assert_array_equal(carried(Backwards), flat(y[::-1]))
    if Backwards.traits.jacobian != "none":
        census, turned = take_census(usual), take_census(backwards)
        np.testing.assert_allclose(turned.readings @ flat(y[::-1]), census.readings @ flat(y))
        assert turned.identities.shape == census.identities.shape
        np.testing.assert_allclose(turned.identities @ flat(y[::-1]), 0, atol=1e-12)
