import numpy as np
import pytest

import eqgen as eg
from eqgen.models import adaptive_voter_same, cd_switching, sir, sis, voter
from eqgen.sim import transition
from eqgen.sim.search.strategy import NoTransition, Search


def search(share_at, seed=1):
    random = np.random.default_rng(seed)
    return Search(lambda positions: share_at(positions, random), 60, random).find()


def noisy_step(width):
    return lambda x, random: (0.6 + 0.3 * x) * (x < random.normal(0.37, width, len(x)))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-4, 0.003, 0.05])
def test_the_interval_holds_the_true_value_as_often_as_it_says(width):
    found = [search(noisy_step(width), seed) for seed in range(200)]
    held = [one.crossing.quantile(0.025) < 0.37 < one.crossing.quantile(0.975) for one in found]
    assert np.mean(held) > 0.95 - 2.5 * (0.95 * 0.05 / 200) ** 0.5
    assert np.mean([one.has_rival for one in found]) < 0.05


def test_a_sharp_jump_is_bracketed_tightly():
    found = search(noisy_step(0))
    assert found.kind == "jump"
    assert 0.369 < found.crossing.quantile(0.025) < 0.37 < found.crossing.quantile(0.975) < 0.371


def test_a_steep_slope_is_no_jump():
    def slope(x, random):
        return 0.5 + 0.3 * np.tanh(50 * (x - 0.4)) + random.normal(0, 0.06, len(x))

    with pytest.raises(NoTransition):
        search(slope)


def test_a_second_jump_is_noticed():
    assert search(lambda x, _: 0.5 * (x > 0.3) + 0.4 * (x > 0.7)).has_rival
    with pytest.raises(NoTransition):
        search(lambda x, _: 1.0 * (abs(x - 0.5) < 0.2))


def test_the_collapse_of_cooperation_at_any_worker_count():
    options = {"vary": {"u": (0, 1)}, "observe": "C", "runs": 60}
    found = transition(cd_switching, None, {"w": 0.5}, workers=1, **options)
    low, high = found.interval
    assert found.kind == "jump"
    assert low < 0.144 < high < low + 0.02  # from a separately written simulator, N = 1,000
    assert transition(cd_switching, None, {"w": 0.5}, workers=3, **options).interval == (low, high)


@pytest.mark.slow
@pytest.mark.parametrize(("w", "critical"), [(0.1, 0.585), (0.3, 0.229), (0.5, 0.149)])
def test_the_collapse_on_a_large_network(w, critical):
    options = {"vary": {"u": (0, 1)}, "observe": "C", "nodes": 30_000, "runs": 60}
    assert transition(cd_switching, None, {"w": w}, **options).critical == pytest.approx(
        critical, abs=0.004
    )


@pytest.mark.parametrize(
    ("vary", "name"), [({"D": (0, 1)}, "initial_D"), ({"mean_degree": (4, 30)}, "mean_degree")]
)
def test_the_start_can_vary(vary, name):
    """From a mean degree of 2, C rises so steeply that some seeds take it for a second jump."""
    found = transition(cd_switching, None, {"w": 0.3}, vary=vary, observe="C", nodes=400, runs=60)
    assert (found.parameter, found.kind) == (name, "jump")
    assert found.outcomes[found.values > found.critical + 2 * found.width].max() < 0.01


def test_an_onset_s_interval_allows_for_the_finite_time():
    # At a high degree k, the threshold is very near gamma / (k - 1).
    # By until / 4, runs at beta = 0 must have died out. By time 8, one in fifteen has not.
    start, vary = eg.Start(eg.Regular(30), {"I": 0.2}), {"beta": (0, 0.05)}
    with pytest.warns(eg.EqgenWarning, match="still moves with time"):
        found = transition(sis, start, {"gamma": 1}, vary=vary, observe="I", runs=60, until=40)
    assert found.kind == "onset"
    assert found.critical < 1 / 29 < found.interval[1]


@pytest.mark.slow
def test_fragmentation():
    options = {"vary": {"alpha": (0, 1)}, "observe": "A-B", "nodes": 5000, "until": 200}
    with pytest.warns(eg.EqgenWarning, match="still moves with time"):
        found = transition(adaptive_voter_same, **options)
    assert found.kind == "onset"
    assert found.interval[0] < 0.43 < found.interval[1] < 0.5


def test_no_transition_is_said_plainly():
    with pytest.raises(eg.EqgenError, match="No transition found for u .* C is 0 in every run"):
        transition(cd_switching, None, {"w": 0.5}, vary={"u": (0.6, 1)}, observe="C", nodes=200)
    with pytest.raises(eg.EqgenError, match="no single jump or onset"):
        transition(sir, vary={"beta": (0, 1)}, observe="R", nodes=5000)


def test_runs_that_split_everywhere_give_a_warning():
    start = eg.Start(eg.Regular(4), {"A": 0.5})
    with pytest.warns(eg.EqgenWarning, match="no sharp transition"):
        transition(voter, start, vary={"A": (0, 1)}, observe="A", nodes=30, runs=60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"u": (0, 2)}}, "out of bounds"),
        ({"vary": {"u": (1, 0)}}, "must rise"),
        ({"vary": {"u": (0, 1), "w": (0, 1)}}, "one range"),
        ({"vary": {"v": (0, 1)}}, "Unknown parameter"),
        ({"observe": "X"}, "Unknown share"),
        ({"runs": 10}, "at least 60"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(eg.EqgenError, match=message):
        transition(cd_switching, **{"vary": {"u": (0, 1)}, "observe": "C", **options})
