"""Thresholds as formulas: against ones derived by hand, and against a seed's actual growth."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import eqgen as eg
from eqgen import me, models, other
from eqgen.analysis.seed_equations import MEAN_DEGREE as k
from eqgen.models.epidemics import beta, gamma, infection, w
from tests.exported import Exported

pytestmark = pytest.mark.filterwarnings("ignore:The closure .* is a poor fit")
xi, p = eg.Parameter("xi", 0.4, (0, None)), eg.Parameter("p", 0.1, (0, 1))
recovery, immunity = (eg.Flip("I", becomes=state, rate=gamma) for state in "SR")
latency = [eg.Contact("S", "I", becomes="E", rate=beta), eg.Flip("E", becomes="I", rate=xi)]

SEIR = eg.Model("seir", [*"SEIR"], [*latency, immunity])
SIRS = eg.Model("sirs", [*"SIR"], [infection, immunity, eg.Flip("R", becomes="S", rate=xi)])
QUARANTINE = models.sis.extend("cut", eg.Cut("S", "I", rate=w))


def epidemic(rule):
    return eg.Model("epidemic", ["S", "I"], [rule, recovery])


REED_FROST = epidemic(eg.Flip("S", becomes="I", rate=1 - (1 - p) ** me.neighbors("I")))
HUMP = epidemic(eg.Contact("S", "I", becomes="I", rate=2 * p * (1 - p)))
KEPLER = epidemic(eg.Contact("S", "I", becomes="I", rate=p + sp.sin(p)))
CROWDED = epidemic(eg.Contact("S", "I", becomes="I", rate=beta / (1 + other.neighbors("I"))))


@pytest.mark.parametrize(
    ("model", "closure", "regular", "name", "expected"),
    [
        (models.sis, "mf", False, "beta", gamma / k),
        (models.sis, "pa", True, beta, gamma / (k - 1)),
        (models.sis, "pa", False, "mean_degree", gamma / beta),
        (models.sir, "pa", False, "beta", gamma / (k - 1)),
        (models.sir, "pa", True, "gamma", beta * (k - 2)),
        (SEIR, "pa", False, "beta", gamma / (k - 1)),
        (models.adaptive_sis, "pa", False, "beta", (gamma + w) / k),
        (models.adaptive_sis, "pa", False, "w", beta * k - gamma),
        (models.game_switching, "mf", False, "T", models.game_switching.parameters["R"]),
    ],
)
def test_known_formulas(model, closure, regular, name, expected):
    found = eg.threshold(eg.derive(model, closure, regular=regular), name)
    assert sp.simplify(found - expected) == 0


def test_a_rate_that_one_seed_does_not_set_off_in_proportion_is_said():
    with pytest.warns(eg.EqgenWarning, match=r"rule 1.* -log\(1 - p\) .* one seed gives p"):
        found = eg.threshold(eg.derive(REED_FROST, "mf"), "p")
    assert sp.simplify(found - (1 - sp.exp(-gamma / k))) == 0
    pairs = eg.Flip("S", becomes="I", rate=xi * sp.binomial(me.neighbors("I"), 2))
    with pytest.warns(eg.EqgenWarning, match="rule 3.* -xi/2 .* one seed gives 0"):
        eg.threshold(eg.derive(models.sis.extend("pairs", pairs), "mf"), "beta")
    shares = epidemic(eg.Flip("S", becomes="I", rate=beta * me.neighbors("I") / me.degree))
    assert eg.threshold(eg.derive(shares, "mf"), "beta") == gamma


def growth(system, values, scale):
    """Of a seed of 1e-30 at mean degree 5, late in a run of the full equations."""
    equations, states = Exported(system, values), len(system.model.states)
    shares = np.array([1, *[1e-30] * (states - 1)])
    pairs = 5 * (np.outer(shares, shares) - np.diag(shares**2) / 2)[np.triu_indices(states)]
    times, y0 = np.array([60, 80]) / scale, [*shares, *pairs]
    path = solve_ivp(
        lambda t, y: equations.rhs(y), (0, times[1]), y0, t_eval=times, rtol=1e-7, atol=1e-60
    )
    return np.diff(np.log(path.y[1]))[0]


@pytest.mark.parametrize(
    "model", [SIRS, models.adaptive_sir, QUARANTINE, CROWDED], ids=lambda m: m.name
)
@pytest.mark.parametrize(
    ("scale", "options"), [(1e-3, {}), (1e3, {"regular": True, "partner": True})]
)
def test_a_seed_grows_above_and_dies_below(model, scale, options):
    system = eg.derive(model, "pa", **options)
    values = {name: scale * parameter.default for name, parameter in model.parameters.items()}
    numbers = {k: 5, **{model.parameters[n]: x for n, x in values.items() if n != "beta"}}
    found = eg.threshold(system, "beta", background="S").subs(numbers)
    if isinstance(found, sp.And):
        unknowns = [beta, *sorted(found.free_symbols - {beta}, key=str)]
        found = sp.nsolve(found.args, unknowns, [scale / 2, 0.5, 3])[0]
    below, above = (
        growth(system, values | {"beta": x * float(found)}, scale) for x in (0.99, 1.01)
    )
    assert below < 0 < above


def test_without_one_closed_form_the_condition_is_given():
    condition = eg.threshold(eg.derive(KEPLER, "mf"), "p")
    assert sp.simplify(abs(condition.lhs) - abs(k * (p + sp.sin(p)) - gamma)) == 0
    both = eg.threshold(eg.derive(HUMP, "mf"), "p").subs({gamma: 1, k: 4})
    assert sorted(float(each.rhs) for each in both.args) == pytest.approx(
        [0.146447, 0.853553], abs=1e-6
    )


@pytest.mark.parametrize(
    ("model", "closure", "name", "background", "message"),
    [
        (models.sis, "ame", "beta", None, "under mf or pa"),
        (models.sis, "pa", "bta", None, "Did you mean 'beta'"),
        (models.sis, "pa", "beta", "s", "Did you mean 'S'"),
        (models.sis, "pa", "beta", "I", "does not rest: rule 2"),
        (SEIR, "mf", "xi", None, "no threshold in xi"),
        (models.watts_threshold, "pa", "phi", None, "rule 1.* step or a kink"),
        (
            epidemic(eg.Flip("S", becomes="I", rate=p * sp.sqrt(me.neighbors("I")))),
            "mf",
            "p",
            None,
            "rule 1.* no finite slope",
        ),
    ],
)
def test_refusals(model, closure, name, background, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.threshold(eg.derive(model, closure), name, background=background)
