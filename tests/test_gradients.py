"""Derivatives against central differences of tight solves."""

import warnings

import jax
import numpy as np
import pytest

import eqgen as eg
from eqgen.models import adaptive_sis, cd_switching, glauber, sis

slow = pytest.mark.slow


def central_differences(function, x, step=1e-4):
    x = np.asarray(x, float)
    shifts = step * np.eye(len(x))
    return np.array(
        [(function(x + d, 1e-8) - function(x - d, 1e-8)) / (2 * step) for d in shifts]
    ).T


def test_the_gradient_of_cooperation():
    system = eg.derive(cd_switching, kmax=50)

    def cooperation(x, rtol=1e-4):
        return eg.solve(system, None, {"u": x[0], "w": x[1]}, rtol=rtol).final["C"]

    gradient = jax.grad(cooperation)(np.array([0.2, 0.1]))
    np.testing.assert_allclose(gradient, [-0.638, 1.724], atol=1e-3)
    np.testing.assert_allclose(gradient, central_differences(cooperation, [0.2, 0.1]), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "closure", "kmax", "degree", "parameter", "value"),
    [
        (cd_switching, "pa", None, 4.0, "w", 0.1),
        (glauber, "degree-pa", 16, 4.0, "T", 2.0),
        pytest.param(sis, "mf", None, 4.0, "beta", 0.5, marks=slow),
        pytest.param(cd_switching, "ame-lee2018", 12, 3.0, "u", 0.2, marks=slow),
        pytest.param(adaptive_sis, "ame", 16, 2.5, "w", 0.3, marks=slow),
        pytest.param(adaptive_sis, "covariance", 8, 2.0, "w", 0.3, marks=slow),
        pytest.param(cd_switching, "link", 6, 1.5, "u", 0.2, marks=slow),
    ],
    ids=lambda x: getattr(x, "name", None),
)
@pytest.mark.filterwarnings("ignore::eqgen.EqgenWarning")
def test_trajectories_in_a_parameter_a_share_and_the_mean_degree(
    model, closure, kmax, degree, parameter, value
):
    system, first = eg.derive(model, closure, kmax=kmax), model.states[0]

    def shares(x, rtol=1e-4):
        start = eg.Start(eg.Poisson(x[2]), {first: x[1]})
        result = eg.solve(system, start, {parameter: x[0]}, times=[0.5, 2], rtol=rtol)
        name = system.share_names[-1]
        return jax.numpy.array(
            [*result.trajectory[first], *result.trajectory[name], result.final[name]]
        )

    x = np.array([value, 0.8, degree])
    forward, reverse = jax.jacfwd(shares)(x), jax.jacrev(shares)(x)
    np.testing.assert_allclose(forward, reverse, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(forward, central_differences(shares, x), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("closure", "kmax", "degree"),
    [
        ("pa", None, 10.0),
        pytest.param("ame", 16, 3.0, marks=slow),
        pytest.param("ame-lee2018", 16, 3.0, marks=slow),
    ],
)
def test_gradients_at_the_corners(closure, kmax, degree):
    system = eg.derive(cd_switching, closure, kmax=kmax, partner=False)

    def cooperation(x, rtol=1e-4):
        start = eg.Start(eg.Poisson(x[2]), {"D": x[1]})
        return eg.solve(system, start, {"w": x[0]}, rtol=rtol).final["C"]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eg.EqgenWarning)
        for w, defectors in [(0.1, 0), (0.1, 1), (0, 0.5), (1, 0.5)]:
            assert np.all(np.isfinite(jax.grad(cooperation)(np.array([w, defectors, degree]))))
        # Where a state is absent, the derivative is the one-sided limit.
        at_zero = jax.grad(cooperation)(np.array([0.1, 0, degree]))[1]
        beside = cooperation([0.1, 1e-4, degree], 1e-8)
        assert at_zero == pytest.approx((beside - 1) / 1e-4, rel=5e-3)


@slow
def test_a_gradient_under_jit_and_vmap_and_a_second_derivative():
    system = eg.derive(sis, "mf")

    def infected(beta):
        return eg.solve(system, None, {"beta": beta}).final["I"]  # 1 - 1 / (4 beta)

    betas = np.array([0.4, 0.8])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(jax.grad(infected)))(betas), 1 / (4 * betas**2), rtol=1e-4
    )
    assert jax.hessian(infected)(0.5) == pytest.approx(-4, rel=1e-3)
    assert jax.grad(jax.grad(infected))(0.5) == pytest.approx(-4, rel=1e-3)


@slow
def test_mixed_second_derivatives_in_reverse_mode():
    system = eg.derive(sis, "mf")

    def infected(x):
        return eg.solve(system, None, {"beta": x[0], "gamma": x[1]}).final["I"]

    hessian = jax.jacrev(jax.grad(infected))(np.array([0.5, 1.0]))
    np.testing.assert_allclose(hessian, [[-4, 1], [1, 0]], atol=4e-3)


def test_directions_that_move_a_kernel_are_stepped_apart_from_the_others():
    """Here u and alpha have a batch each, and the other two share one. All cross a switch."""
    day = eg.Parameter("day", default=1.0)
    lapse = eg.Flip("C", becomes="D", rate=eg.schedule([-1, day], [0, 0.2]))
    system = eg.derive(cd_switching.extend("lapsing", lapse), kmax=16)
    names, x = ("alpha", "u", "w", "day"), np.array([2.0, 0.2, 0.3, 1.0])

    def cooperation(x, rtol=1e-6):
        start, values = eg.Start(eg.Poisson(1.5), {"D": 0.5}), dict(zip(names, x, strict=True))
        return eg.solve(system, start, values, until=2, rtol=rtol).final["C"]

    differences = central_differences(cooperation, x)
    np.testing.assert_allclose(jax.grad(cooperation)(x), differences, rtol=1e-3)
