"""`solve`: its values, its statuses, and the numerical traps."""

import csv
import warnings
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import eqgen as eg
from eqgen import models
from eqgen.models import cd_switching, dd_switching, sir, sis
from tests.exported import Exported
from tests.handwritten.effective_degree import eon_sir, eon_sis

with (Path(__file__).parent / "reference" / "steady-states.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eg.EqgenWarning)
        return eg.solve(*arguments, **options)


@pytest.mark.parametrize("kmax", [50, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join([*row.values()][:4]))
def test_reference_steady_states(row, kmax):
    system = eg.derive(getattr(models, row["model"]), row["closure"], kmax=kmax, partner=False)
    result = quietly(system, None, {"u": float(row["u"]), "w": float(row["w"])})
    assert result.status == "steady"
    for share in ("C", "C-C", "D-D"):
        assert result.final[share] == pytest.approx(float(row[share]), abs=2e-4)
    if row["closure"] == "ame" and kmax is None:
        assert abs(result.edge_drift) < 1e-8


def test_the_main_job_conserves_nodes_and_edges():
    result = eg.solve(eg.derive(cd_switching))
    assert (result.status, result.kmax, result.problems) == ("steady", 50, {})
    assert max(abs(result.node_drift), abs(result.edge_drift)) < 1e-8
    assert result.final["D-C"] == result.final["C-D"] < 1e-5
    assert [result.trajectory[share][0] for share in ("C", "C-D")] == pytest.approx([0.5, 0.5])
    assert result.trajectory["C"][-1] == result.final["C"]
    array = result.system.to_array(result.state)
    assert array.shape == (2, 51, 51)
    np.testing.assert_allclose(array[0].sum(1), result.degree_distribution["C"], atol=1e-14)
    assert result.system.totals(result.state)["C-C"] == pytest.approx(5 * result.final["C-C"])
    with pytest.raises(KeyError, match="Unknown share 'C-E'"):
        result.final["C-E"]


def test_new_values_do_not_compile(monkeypatch):
    system = eg.derive(cd_switching, kmax=50)
    eg.solve(system)
    monkeypatch.setattr("eqgen.codegen.compiled._loaded", lambda key: pytest.fail("a new solver"))
    eg.solve(
        eg.derive(cd_switching), eg.Start(eg.Poisson(9), {"C": 0.6}), {"u": 0, "w": np.float32(0.2)}
    )
    eg.solve(system, eg.Start(eg.Regular(6), {"D": 0.5}), rtol=1e-5)
    for options in ({"until": 1}, {"until": 3, "times": [1, 2]}, {"max_steps": 777}):
        eg.solve(system, **options)


def test_rhs_works_in_another_solver():
    system, times = eg.derive(cd_switching, kmax=50), np.linspace(0, 3, 7)
    rhs = jax.jit(system.rhs)
    theirs = solve_ivp(rhs, (0, 3), system.initial_state(), t_eval=times, rtol=1e-8, atol=1e-12).y
    result = eg.solve(system, until=3, times=times, max_steps=2000)
    assert (result.status, result.time) == ("until", 3)
    np.testing.assert_allclose(result.trajectory["C"], theirs[:1326].sum(0), atol=1e-5)


def test_a_saddle_is_not_a_steady_state():
    """Either side of the critical value, the trajectory lingers at C = 0.145 and then leaves."""
    system = eg.derive(cd_switching, kmax=50)
    below, above = (quietly(system, None, {"u": u, "w": 0.3}) for u in (0.209169, 0.209172))
    assert (below.status, above.status) == ("steady", "steady")
    for result in (below, above):
        assert np.ptp(result.times[abs(result.trajectory["C"] - 0.145) < 0.015]) > 3
    assert below.final["C"] > 0.8 > 0.001 > above.final["C"]


@pytest.mark.parametrize("seed", [1e-6, 1e-12])
def test_a_slow_seed_is_followed(seed):
    """Just above the threshold, pa's I is logistic, and ends where its three equations rest."""
    start = eg.Start(eg.Poisson(4), {"I": seed})
    result = eg.solve(eg.derive(sis, "pa"), start, {"beta": 0.251})
    # At rest SI = I / beta, SS = S / beta and II = SI (1 + beta SI / S), counted in both orders.
    limit = brentq(lambda i: (1 + i + i**2 / (1 - i)) / 0.251 + i - 4, 0, 0.5)
    assert (result.status, result.final["I"]) == ("steady", pytest.approx(limit, abs=1e-7))
    growth = np.linalg.eigvals([[4 * 0.251 - 0.251 - 1, 2], [0.251, -2]]).max()  # of S-I and I-I
    half_way = np.interp(limit / 2, result.trajectory["I"], result.times)
    assert half_way == pytest.approx(np.log(limit / seed) / growth, rel=0.03)


@pytest.mark.parametrize("closure", ["pa", "ame"])
def test_a_seed_of_any_size_grows_or_dies(closure):
    system, network = eg.derive(sis, closure), eg.Poisson(4)
    settled = eg.solve(system, eg.Start(network, {"I": 0.1}), {"beta": 0.5}).final["I"]
    for seed in (1e-19, 1e-35, 1e-80):
        start = eg.Start(network, {"I": seed})
        above, below = (eg.solve(system, start, {"beta": beta}) for beta in (0.5, 0.1))
        assert (above.status, above.final["I"]) == ("steady", pytest.approx(settled, abs=1e-6))
        assert below.status == "steady" and 0 < below.final["I"] < seed / 100
        # Until it is large, a seed's path is in proportion to it.
        early, tiny = (
            eg.solve(system, eg.Start(network, {"I": x}), {"beta": 0.5}, until=10).final["I"] / x
            for x in (1e-15, seed)
        )
        assert tiny == pytest.approx(early, rel=1e-4)


def test_a_steep_change_early_in_a_step_is_not_missed():
    """Under pa the Fermi rates switch all at once, anywhere in a step."""
    system = eg.derive(cd_switching, "pa", partner=False)
    errors = []
    for u, w in np.random.default_rng(0).random((200, 2)) * [1, 0.3]:
        usual, fine = (eg.solve(system, None, {"u": u, "w": w}, rtol=x) for x in (1e-4, 1e-8))
        errors.append(abs(usual.final["C"] - fine.final["C"]))
    assert max(errors) < 5e-4 and np.quantile(errors, 0.98) < 1e-4


def test_moving_edges_under_still_shares_are_steady():
    result = eg.solve(eg.derive(dd_switching, kmax=50), eg.Start(eg.Regular(4), {"D": 1}))
    assert (result.status, result.final["D-D"]) == ("steady", pytest.approx(1))
    poisson = eg.Poisson(4).distribution()[:20]
    np.testing.assert_allclose(result.degree_distribution["D"][:20], poisson, atol=1e-5)


@pytest.mark.parametrize(("u", "w"), [(0.1, 0.6), (0.15, 0.5), (0.15, 0.85), (0.625, 0.1)])
def test_a_state_that_dies_out_while_edges_move_on_leaves_only_harmless_noise(u, w):
    result = eg.solve(eg.derive(dd_switching, kmax=50), None, {"u": u, "w": w})
    assert (result.status, result.final["D-D"]) == ("steady", pytest.approx(1, abs=1e-5))


def test_a_rate_that_drops_abruptly_is_not_the_end():
    rate = sp.Piecewise((1, eg.me.neighbors("B") < 2), (0.01, True))
    model = eg.Model("brake", ["A", "B"], [eg.Flip("A", becomes="B", rate=rate)])
    result = eg.solve(eg.derive(model, "mf"), eg.Start(eg.Poisson(4), {"B": 0.1}))
    assert result.final["B"] == pytest.approx(1, abs=1e-5)


def test_not_settling_is_said():
    with pytest.warns(eg.EqgenWarning, match="did not settle"):
        system = eg.derive(sis, "pa")
        result = eg.solve(system, None, {"beta": 0.25}, times=[1, 1e14], max_steps=2000)
    assert result.status == "unsettled"
    assert np.isnan(result.trajectory["I"]).tolist() == [False, True]


def test_too_small_a_kmax_is_said():
    start = eg.Start(eg.Poisson(10), {"D": 0.9})
    with pytest.warns(
        eg.EqgenWarning, match=r"kmax = 50 is too small.* 5\d\.\d+% of the edges were lost"
    ):
        eg.solve(eg.derive(dd_switching, kmax=50), start, {"w": 0})


@pytest.mark.slow
def test_kmax_grows_until_it_suffices():
    result = eg.solve(eg.derive(dd_switching), eg.Start(eg.Poisson(10), {"D": 0.9}), {"w": 0})
    assert result.kmax > 150
    assert abs(result.edge_drift) < 1e-8
    assert result.final["C-C"] == pytest.approx(1, abs=1e-5)  # where a freezing state stops


def test_kmax_grows_a_little():
    start = eg.Start(eg.Regular(1), {"A": 0.1})
    model = eg.Model("gather", ["A", "B"], [eg.Rewire("B", "B", rate=1, to="A")], start=start)
    result = eg.solve(eg.derive(model))
    assert result.kmax > eg.derive(model).degrees[-1]
    assert abs(result.edge_drift) < 1e-8


def test_lost_edges_are_said():
    with pytest.warns(eg.EqgenWarning, match=r"16\.5\d% of the edges were lost.*ame conserves"):
        eg.solve(eg.derive(cd_switching, "ame-lee2018", kmax=50))


def test_a_slow_change_that_a_leak_at_kmax_hides_is_said():
    """Hubs of cooperators grow until they take over, which at first looks like the leak's creep."""
    system, values = eg.derive(cd_switching, kmax=50), {"u": 0.0353, "w": 0.95}
    with pytest.warns(eg.EqgenWarning, match="still creeping"):
        early = eg.solve(system, None, values)
    with pytest.warns(eg.EqgenWarning, match="edges were lost"):
        late = eg.solve(system, early, values, until=2000)
    assert early.final["C"] < 0.25 and late.final["C"] > 0.999


def test_a_trickle_past_kmax_does_not_keep_an_active_state_from_settling():
    result = eg.solve(eg.derive(models.adaptive_sis, kmax=20))
    assert result.status == "steady"
    assert 1e-9 < result.mass_at_kmax < 1e-5


def test_edges_that_form_and_break_are_not_taken_for_that_trickle():
    result = eg.solve(eg.derive(models.active_linking, kmax=24))
    assert result.mass_at_kmax > 1e-7
    assert (result.status, result.final["C"]) == ("steady", pytest.approx(1, abs=1e-5))


@pytest.mark.slow
def test_nor_is_weak_selection_while_edges_are_also_rewired():
    system = eg.derive(models.active_linking.extend("both", eg.Rewire("C", "D", rate=1)), kmax=16)
    with pytest.warns(eg.EqgenWarning, match="kmax = 16 is too small"):
        result = eg.solve(system, None, {"s": 1e-4, "w": 1})
    assert (result.status, result.final["C"]) == ("steady", pytest.approx(1, abs=1e-5))


def test_a_failure_raises_unless_asked_not_to():
    # The mean neighbourhood passes through counts that no node has, where this rate is NaN.
    rate = 1 + sp.sqrt((eg.me.neighbors("B") - 1) * (eg.me.neighbors("B") - 2))
    model = eg.Model("gap", ["A", "B"], [eg.Flip("A", becomes="B", rate=rate)])
    system, start = eg.derive(model, "mf"), eg.Start(eg.Poisson(4), {"B": 0.1})
    with pytest.raises(eg.EqgenError, match="failed at t ="):
        eg.solve(system, start)
    with pytest.warns(eg.EqgenWarning, match="failed at t ="):
        assert eg.solve(system, start, throw=False).status == "failed"


@pytest.mark.parametrize("closure", ["pa", "ame-lee2018", "ame"])
@pytest.mark.parametrize(("defectors", "w"), [(0, 0.1), (1, 0.1), (0.5, 0), (0.5, 1)])
def test_the_corners_are_finite(closure, defectors, w):
    start = eg.Start(eg.Poisson(10), {"D": defectors})
    result = quietly(
        eg.derive(cd_switching, closure, kmax=50, partner=False), start, {"u": 0.5, "w": w}
    )
    assert result.status == "steady"
    assert result.final["C"] == pytest.approx(0 if w == 1 else 1 - defectors, abs=1e-3)


def test_jit_and_vmap_give_the_same_and_still_check():
    system = eg.derive(cd_switching, "pa", partner=False)
    solve = jax.jit(jax.vmap(lambda u: eg.solve(system, None, {"u": u})))
    result = solve(np.array([0.1, 0.2, 0.9]))
    expected = [eg.solve(system, None, {"u": u}).final["C"] for u in (0.1, 0.2, 0.9)]
    np.testing.assert_allclose(result.final["C"], expected, atol=1e-9)
    assert result.status.tolist() == ["steady"] * 3
    with pytest.warns(eg.EqgenWarning, match="out of bounds.*NaN"):
        result = jax.block_until_ready(solve(np.array([0.1, 2, 0.9])))
    assert np.isnan(result.final["C"]).tolist() == [False, True, False]
    assert result.status[1] == "failed"


DEGREES = np.array([0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05])
TIMES = np.linspace(0, 8, 33)


def test_sis_is_eons_effective_degree_model():
    start, values = eg.Start(eg.Degrees(DEGREES), {"I": 0.05}), {"beta": 0.8, "gamma": 1}
    result = eg.solve(eg.derive(sis), start, values, until=8, times=TIMES)
    expected = eon_sis(DEGREES, 0.05, 0.8, 1, TIMES)
    np.testing.assert_allclose(result.trajectory["I"], expected, rtol=0, atol=1e-5)


def test_sir_is_eons_effective_degree_model():
    start, values = eg.Start(eg.Degrees(DEGREES), {"I": 0.05, "R": 0}), {"beta": 0.8, "gamma": 1}
    result = eg.solve(eg.derive(sir), start, values, until=8, times=TIMES)
    expected = eon_sir(DEGREES, 0.05, 0.8, 1, TIMES)
    np.testing.assert_allclose([result.trajectory[s] for s in "SIR"], expected, rtol=0, atol=1e-5)


def test_a_static_network_stores_only_its_degrees():
    result = eg.solve(
        eg.derive(sis), eg.Start(eg.Degrees({2: 99, 400: 1}), {"I": 0.01}), {"beta": 0.2}
    )
    assert (result.status, result.state.size) == ("steady", 2 * (3 + 401))
    by_degree = sum(result.degree_distribution.values())
    assert by_degree[[2, 3, 400]] == pytest.approx([0.99, 0, 0.01])


@pytest.mark.parametrize("closure", ["pa", "degree-pa", "ame", "link"])
def test_a_start_counts_the_graphs_own_edges(closure):
    graph = nx.path_graph(6)
    system = eg.derive(sis, closure, kmax=3)
    y = system.initial_state(eg.Start(graph, states=dict(zip(graph, "SSSSII", strict=True))))
    np.testing.assert_allclose(Exported(system).totals(y) * 6, [4, 2, 3, 1, 1])
    y = system.initial_state(eg.Start(graph, {"I": 0.25}))
    np.testing.assert_allclose(Exported(system).totals(y) * 6, [4.5, 1.5, 45 / 16, 30 / 16, 5 / 16])


def test_link_conserves_and_keeps_its_rows_while_it_runs():
    start = eg.Start(eg.Degrees({1: 1, 2: 2, 3: 1}), {"D": 0.4})
    result = quietly(eg.derive(dd_switching, "link", kmax=7), start, {"alpha": 1}, until=2)
    assert max(abs(result.node_drift), abs(result.edge_drift)) < 1e-8
    exported = Exported(result.system)
    (C, D, CC, CD, DD), (n_C, n_D) = exported.unpack(result.state), exported.counts().T
    rows = [CC.sum(1), CD.sum(1), CD.sum(0), DD.sum(1)]
    np.testing.assert_allclose(rows, [n_C * C, n_D * C, n_C * D, n_D * D], atol=1e-7)


def test_a_state_at_rest_that_runs_out_of_steps_is_told_to_end_sooner():
    with pytest.warns(eg.EqgenWarning, match="did not settle or reach its end"):
        eg.solve(eg.derive(sis, "pa"), until=1e9, max_steps=200)
