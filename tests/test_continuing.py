"""A solve that goes on from an earlier result."""

import dataclasses

import jax
import numpy as np
import pytest

import eqgen as eg
from eqgen.models import adaptive_sis, cd_switching, sir, sis

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "closure", "kmaxes"),
    [
        (sir, "pa", (None, None)),
        (adaptive_sis, "ame", (24, 28)),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (sis, "mf", (None, None)),
                (sir, "degree-pa", (28, 20)),
                (adaptive_sis, "ame", (None, None)),
            ]
        ),
    ],
    ids=lambda x: getattr(x, "name", None),
)
def test_two_stages_are_one_solve(model, closure, kmaxes):
    first, second = (eg.derive(model, closure, kmax=kmax) for kmax in kmaxes)
    middle = eg.solve(first, until=1.5, rtol=1e-7)
    staged = eg.solve(second, middle, until=2, rtol=1e-7)
    assert staged.time == 2 and staged.trajectory["I"][0] == pytest.approx(middle.final["I"])
    assert staged.final == pytest.approx(eg.solve(first, until=3.5, rtol=1e-7).final, abs=1e-6)


@slow
@pytest.mark.parametrize("closure", ["covariance", "link"])
def test_correlations_go_on_to_a_larger_kmax(closure):
    start = eg.Start(eg.Regular(3), {"D": 0.5})
    small, large = (eg.derive(cd_switching, closure, kmax=kmax) for kmax in (8, 9))
    staged = eg.solve(large, eg.solve(small, start, until=0.1), until=0.1)
    assert staged.final == pytest.approx(eg.solve(small, start, until=0.2).final, abs=1e-5)


def test_a_lockdown():
    """Against the edge-based equations, for which pa is exact here."""
    system, result = eg.derive(sir, "pa"), eg.Start(eg.Poisson(6), {"I": 0.01, "R": 0})
    for beta, until in [(0.5, 1.5), (0.1, 4.5)]:
        result = eg.solve(system, result, {"beta": beta}, until=until)
    assert result.final["R"] == pytest.approx(0.197313, abs=1e-4)
    assert eg.solve(system, result, {"beta": 0.5}).final["R"] == pytest.approx(0.718145, abs=1e-4)


@slow
def test_another_model_may_take_over_and_edge_shares_keep_their_unit():
    cutting = sis.extend("cutting", eg.Cut("S", "I", rate=0.2))
    static = eg.solve(eg.derive(sis), eg.Start(eg.Regular(4), {"I": 0.1}), until=2)
    cut = eg.solve(eg.derive(cutting), static, until=2)
    rewired = eg.solve(eg.derive(adaptive_sis), cut, until=2)
    edges = [sum(r.final[name] for name in ("S-S", "S-I", "I-I")) for r in (cut, rewired)]
    assert edges[0] < 0.9 and edges[1] == pytest.approx(edges[0])
    assert rewired.kmax > 12 and abs(rewired.edge_drift) < 1e-7


def staged(x, first, second):
    start = eg.Start(eg.Poisson(x[3]), {"I": x[2]})
    result = eg.solve(first, start, {"beta": x[0]}, until=2, rtol=1e-7)
    return eg.solve(second, result, {"beta": x[1]}, until=1.5, rtol=1e-7).final["S-I"]


@pytest.mark.parametrize("kmaxes", [(None, None), pytest.param((20, 24), marks=slow)])
def test_derivatives_pass_through_the_earlier_solve(kmaxes):
    systems = [eg.derive(adaptive_sis, "ame" if kmax else "pa", kmax=kmax) for kmax in kmaxes]
    x = np.array([0.6, 0.3, 0.05, 4])
    expected = [
        (staged(x + d, *systems) - staged(x - d, *systems)) / 2e-5 for d in 1e-5 * np.eye(4)
    ]
    np.testing.assert_allclose(jax.grad(staged)(x, *systems), expected, rtol=1e-4)


@slow
def test_stages_under_jit_vmap_and_a_second_derivative():
    system = eg.derive(sis, "mf")

    def infected(beta):
        result = eg.solve(system, None, {"beta": beta}, until=1, rtol=1e-7)
        return eg.solve(system, result, {"beta": 0.1}, until=1, rtol=1e-7).final["I"]

    below, at, above = (infected(0.5 + d) for d in (-1e-3, 0, 1e-3))
    slopes = jax.jit(jax.vmap(jax.grad(infected)))(np.array([0.5, 0.6]))
    assert slopes[0] == pytest.approx((above - below) / 2e-3, rel=1e-4)
    assert jax.grad(jax.grad(infected))(0.5) == pytest.approx(
        (above - 2 * at + below) / 1e-6, rel=1e-2
    )


def test_a_changed_state_has_no_derivative():
    system = eg.derive(sis, "mf")
    result = eg.solve(system, until=1)

    def infected(factor):
        changed = dataclasses.replace(result, state=factor * result.state)
        return eg.solve(system, changed, until=1).final["I"]

    with pytest.raises(eg.EqgenError, match="only as solve returned it"):
        jax.grad(infected)(1.0)


def test_what_does_not_fit_is_said():
    system = eg.derive(sis, "mf")
    result = eg.solve(system, None, {"gamma": 2}, until=1)
    with pytest.warns(eg.EqgenWarning, match="had its own gamma"):
        eg.solve(system, result, {"beta": 0.3}, until=1)
    with pytest.raises(eg.EqgenError, match="does not hold the unknowns of pa"):
        eg.solve(eg.derive(sis, "pa"), result)
    with pytest.raises(eg.EqgenError, match="same states"):
        eg.solve(eg.derive(sir, "mf"), result)


def test_a_schedule_that_starts_again_is_warned_of():
    day = eg.Parameter("day", 5)
    rule = eg.Flip("A", becomes="B", rate=eg.schedule([-1, day], [0.1, 0.3]))
    system = eg.derive(eg.Model("late", ["A", "B"], [rule]), "mf")
    early = eg.solve(system, eg.Start(eg.Poisson(3), {"B": 0}), until=2)
    with pytest.warns(eg.EqgenWarning, match="The clock restarts at 0, so rule 1"):
        eg.solve(system, early, until=4)
    later = eg.solve(system, early, {"day": 3}, until=4)
    assert later.final["A"] == pytest.approx(np.exp(-0.5 - 0.3), abs=1e-4)


@slow
def test_nodes_that_a_smaller_kmax_drops_are_said():
    result = eg.solve(eg.derive(sis, "degree-pa"), until=1)
    with pytest.warns(eg.EqgenWarning, match="kmax = 6 is too small"):
        eg.solve(eg.derive(sis, "degree-pa", kmax=6), result, until=1)
