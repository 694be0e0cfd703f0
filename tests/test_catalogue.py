"""Each catalogue model says what its source says."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import models
from eqgen.declare.model import process_of
from eqgen.networks.placing import shares_of
from tests.exported import Exported

# Means of simulate(model, nodes=100_000, runs=4, seed=1, until=50, times=[2, 50]).
with (Path(__file__).parent / "reference" / "catalogue.csv").open() as file:
    SIMULATED = [*csv.DictReader(file)]
# The AME's own error: see "The catalogue against simulation" in docs/closures.md.
USUAL_ERROR, LARGER_ERRORS = 0.005, {"naming_game": 0.032}
NEVER_STEADY = {"seasonal_sirs", "growing_sis", "preferential_attachment"}


def rates(model, mine, theirs=(), **values):
    """Each rule's rate at these neighbour counts."""
    given = {
        model.parameters[name]: value for name, value in process_of(model).values(values).items()
    }
    mine, theirs = [sp.Integer(n) for n in mine], [sp.Integer(n) for n in theirs]
    return [float(event.rate_at(mine, theirs).subs(given)) for event in process_of(model).events]


@pytest.mark.parametrize("name", models.__all__)
def test_entry_is_complete(name):
    model = getattr(models, name)
    assert model.name == name
    assert model.description and model.source
    assert all(parameter.default is not None for parameter in model.parameters.values())
    assert sum(shares_of(model.start, model.states)) == pytest.approx(1)


@pytest.mark.parametrize("model", [models.adaptive_voter_random, models.adaptive_voter_same])
def test_a_discordant_edge_fires_at_rate_one_and_rewires_with_probability_alpha(model):
    each = rates(model, (1, 2), (3, 1), alpha=0.3)
    assert sum(each) == pytest.approx(1)
    rewiring = [
        rate for rate, event in zip(each, process_of(model).events, strict=True) if event.drops_edge
    ]
    assert sum(rewiring) == pytest.approx(0.3)


def test_rewiring_targets():
    def targets(model):
        return {
            model.states[event.me]: "".join(model.states[state] for state in event.targets)
            for event in process_of(model).events
            if event.targets
        }

    assert targets(models.adaptive_sis) == {"S": "S"}
    assert targets(models.adaptive_sir) == {"S": "SR", "R": "SR"}
    assert targets(models.adaptive_voter_same) == {"A": "A", "B": "B"}
    assert targets(models.adaptive_voter_random) == {"A": "AB", "B": "AB"}


def test_voter_copies_a_random_neighbour_if_it_has_one():
    assert rates(models.voter, (1, 3)) == [0.75, 0.25]
    assert rates(models.voter, (0, 0)) == [0, 0]


def test_glauber_obeys_detailed_balance():
    up, down = rates(models.glauber, (3, 1), T=1.7, J=0.6)
    assert up / down == pytest.approx(math.exp(2 * 0.6 * (3 - 1) / 1.7))
    assert up + down == pytest.approx(1)


@pytest.mark.parametrize(("neighbors", "up"), [((3, 1), 0.8), ((1, 2), 0.2), ((2, 2), 0.5)])
def test_majority_vote(neighbors, up):
    assert rates(models.majority_vote, neighbors, q=0.2) == pytest.approx([up, 1 - up])


@pytest.mark.parametrize(("neighbors", "rate"), [((3, 1), 1), ((4, 1), 0), ((0, 0), 0)])
def test_watts_threshold_is_met_at_equality(neighbors, rate):
    assert rates(models.watts_threshold, neighbors, phi=0.25) == [rate]


def test_general_game_holds_the_prisoners_dilemma():
    general = rates(models.game_switching, (2, 3), (1, 4), R=1, S=0, T=1.3, P=0.3, alpha=2, w=0.4)
    assert general == pytest.approx(
        rates(models.cd_switching, (2, 3), (1, 4), u=0.3, alpha=2, w=0.4)
    )


def test_rock_paper_scissors_is_zero_sum_and_losers_leave():
    model = models.rps_switching
    assert all(
        model.payoff[a][b] == -model.payoff[b][a] for a in model.states for b in model.states
    )
    leaving = [rule for rule in model.rules if rule.drops_edge]
    assert [model.payoff[rule.me][rule.other] for rule in leaving] == [-1, -1, -1]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(models.__all__) - NEVER_STEADY))
def test_defaults_follow_a_large_simulation_and_then_settle(name):
    # Both are exact for this one, and its AME has 430,000 unknowns.
    closure = "degree-pa" if name == "seir_by_age" else "ame"
    closure = "clique" if name in ("household_sir", "simplicial", "group_contagion") else closure
    result = eg.solve(eg.derive(getattr(models, name), closure), times=[0, 2, 50])
    assert result.status == "steady"
    assert max(abs(result.final[x] - path[0]) for x, path in result.trajectory.items()) > 0.1
    rows = [row for row in SIMULATED if row["model"] == name]
    assert len(rows) == 2 * len(result.system.model.states)
    for row in rows:
        found = result.trajectory[row["state"]][[0, 2, 50].index(int(row["time"]))]
        allowed = LARGER_ERRORS.get(name, USUAL_ERROR) + 4 * float(row["stderr"])
        assert found == pytest.approx(float(row["share"]), abs=allowed), row
    if not result.system.model.groups:  # which NumPy cannot run
        equations = Exported(result.system)
        np.testing.assert_allclose(equations.totals(equations.rhs(result.state)), 0, atol=1e-4)
