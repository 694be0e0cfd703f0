"""Critical values against known ones."""

import warnings

import numpy as np
import pytest

import eqgen as eg
from eqgen.analysis.locating import locate
from eqgen.analysis.probe import Line, Probe
from eqgen.analysis.search import Search
from eqgen.declare.settings import Axis
from eqgen.models import (
    adaptive_sis,
    adaptive_voter_random,
    adaptive_voter_same,
    cd_switching,
    glauber,
    sir,
    sis,
)
from tests.bifurcating import cyclic, gross, potts

slow = pytest.mark.slow
U = {"u": (0, 1)}
TWO_DEGREES = eg.Start(eg.Degrees({3: 1, 6: 1}), sir.start.shares)  # an edge leads to 4 more
REGULAR = eg.Start(eg.Regular(5), {"I": 0.05})


@pytest.mark.parametrize(
    ("closure", "expected"),
    [
        ("pa", [0.398, 0.123, 0.071]),
        pytest.param("ame-lee2018", [0.599, 0.316, 0.262], marks=slow),
        pytest.param("ame", [0.583, 0.209, 0.115], marks=slow),
    ],
)
def test_the_collapse_of_cooperation(closure, expected):
    system = eg.derive(cd_switching, closure, kmax=50, partner=False)
    with warnings.catch_warnings():
        # The reference values are for kmax = 50, which the survivors at w = 0.1 outgrow.
        warnings.simplefilter("ignore", eg.EqgenWarning)
        found = [
            eg.transition(system, None, {"w": w}, vary=U, gradient=False) for w in (0.1, 0.3, 0.5)
        ]
    assert [t.kind for t in found] == ["jump"] * 3
    assert [t.critical for t in found] == pytest.approx(expected, abs=0.002)


@slow
def test_the_slope_of_the_collapse_under_ame():
    found = eg.transition(eg.derive(cd_switching), None, {"w": 0.3}, vary=U, observe="C")
    assert found.critical == pytest.approx(0.2092, abs=2e-4)
    assert found.gradient["w"] == pytest.approx(-1.034, abs=2e-3)


@slow
def test_survivors_that_gather_edges_after_a_collapse_is_averted_need_no_larger_kmax():
    system = eg.derive(cd_switching)
    found = eg.transition(system, None, {"w": 0.2}, vary=U, gradient=False)
    assert found.kmax == 50 and found.critical == pytest.approx(0.3065, abs=1e-4)
    assert eg.solve(system, None, {"u": found.critical - 1e-4, "w": 0.2}).kmax > 50


@slow
@pytest.mark.busy
def test_a_jump_is_found_again_on_a_larger_grid_or_warned_of(monkeypatch):
    def search():
        system, vary = eg.derive(cd_switching), {"u": (0.15, 0.3)}
        return eg.transition(system, None, {"w": 0.3}, vary=vary, points=2, gradient=False)

    monkeypatch.setattr("eqgen.systems.degrees.first_kmax", lambda *_: 40)
    found = search()
    assert found.kmax > 40 and found.critical == pytest.approx(0.20917, abs=2e-5)
    # As if the share at kmax had hardly fallen.
    monkeypatch.setattr("eqgen.analysis.probe._TAIL_FALLS", np.inf)
    monkeypatch.setattr("eqgen.solving.task.Task.kmax_mass", 1e-12)
    with pytest.warns(eg.EqgenWarning) as caught:
        assert search().kmax == 40
    assert any("may move with kmax by more than its tolerance" in str(x.message) for x in caught)


@pytest.mark.parametrize("w", [0.1, 0.55])
def test_a_jumps_gradient_is_that_of_its_critical_value(w):
    def search(w, **options):
        return eg.transition(
            eg.derive(cd_switching, "pa", partner=False), None, {"w": w}, vary=U, **options
        )

    below, above = (search(w + d, tolerance=1e-8, gradient=False).critical for d in (-1e-4, 1e-4))
    assert search(w).gradient["w"] == pytest.approx((above - below) / 2e-4, rel=0.01)


def test_a_jumps_slope_is_never_read_where_its_derivatives_have_stalled(monkeypatch):
    def slope():
        system = eg.derive(cd_switching, "pa", partner=False)
        return eg.transition(system, None, {"w": 0.1}, vary=U).gradient["w"]

    expected = slope()
    monkeypatch.setattr("eqgen.solving.task._AT_THE_END", (1.0, 1e-30))
    monkeypatch.setattr("eqgen.analysis.bisection.usual_steps", lambda *_: 100)
    with pytest.warns(eg.EqgenWarning, match="its slopes are rough"):
        assert slope() == pytest.approx(expected, rel=0.02)
    monkeypatch.setattr("eqgen.analysis.bisection.usual_steps", lambda *_: 3)
    with pytest.warns(eg.EqgenWarning, match="NaN"):
        assert np.isnan(slope())


def test_a_critical_initial_share():
    system = eg.derive(cd_switching, "pa", partner=False)
    found = eg.transition(system, vary={"D": (0, 1)}, gradient=False)
    starts = [eg.Start(eg.Poisson(10), {"D": found.critical + d}) for d in (-2e-4, 2e-4)]
    assert found.vary == "initial_D"
    assert [eg.solve(system, start).final["C"] > 0.1 for start in starts] == [True, False]


def test_the_epidemic_threshold_of_the_pair_approximation():
    system = eg.derive(sis, "pa")
    found = eg.transition(
        system, eg.Start(eg.Poisson(7), {"I": 0.3}), {"gamma": 2}, vary={"beta": (0, 1)}
    )
    assert (found.kind, found.critical) == ("onset", pytest.approx(2 / 7, abs=1e-6))
    assert found.gradient == {"gamma": pytest.approx(1 / 7, abs=1e-5)}
    # This range has a point of its scan right on the threshold.
    assert eg.transition(system, vary={"beta": (0, 1)}).critical == pytest.approx(1 / 4, abs=1e-6)
    found = eg.transition(system, None, {"beta": 0.6}, vary={"mean_degree": (1, 5)}, observe="I")
    assert (found.kind, found.critical) == ("onset", pytest.approx(1 / 0.6, abs=1e-5))


@pytest.mark.parametrize(
    ("model", "closure", "start", "vary", "observe", "kind", "expected"),
    [
        (adaptive_voter_random, "pa", None, {"alpha": (0, 1)}, "A-B", "fragmentation", 6 / 7),
        (glauber, "degree-pa", None, {"T": (1, 5)}, "up", "continuous", 2 / np.log(2)),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (sis, "mf", REGULAR, {"beta": (0, 1)}, "I", "onset", 1 / 5),
                (sis, "degree-pa", REGULAR, {"beta": (0, 1)}, "I", "onset", 1 / 4),
                (sir, "pa", None, {"beta": (0, 1)}, "R", "onset", 1 / 3),
                (sir, "ame", TWO_DEGREES, {"beta": (0, 1)}, "R", "onset", 1 / 3),
                (adaptive_voter_same, "pa", None, {"alpha": (0, 1)}, "A", "fragmentation", 3 / 4),
                (glauber, "ame", None, {"T": (1, 5)}, "up", "continuous", 2 / np.log(2)),
            ]
        ),
    ],
    ids=lambda x: getattr(x, "name", None),
)
def test_known_values(model, closure, start, vary, observe, kind, expected):
    found = eg.transition(eg.derive(model, closure), start, vary=vary, observe=observe)
    assert (found.kind, found.critical) == (kind, pytest.approx(expected, abs=1e-4))
    if model is glauber:
        assert found.gradient["J"] == pytest.approx(expected, rel=1e-3)


@slow
def test_invasion_and_bistability_in_adaptive_sis():
    system, vary = eg.derive(adaptive_sis, "pa"), {"beta": (0, 3)}
    assert eg.transition(system, vary=vary).critical == pytest.approx(1.3 / 4, abs=1e-4)
    invasion = eg.transition(system, None, {"w": 5}, vary=vary, kind="onset")
    assert invasion.critical == pytest.approx(6 / 4, abs=1e-4)
    assert invasion.gradient == pytest.approx({"gamma": 1 / 4, "w": 1 / 4}, abs=1e-4)
    from_a_large_seed = eg.transition(system, None, {"w": 5}, vary=vary)
    assert from_a_large_seed.kind == "jump"
    assert from_a_large_seed.critical < invasion.critical - 0.01


def test_an_onset_with_slow_recovery():
    found = eg.transition(*gross(0.4), vary={"beta": (0, 1)}, kind="onset")
    assert found.critical == pytest.approx(0.0201, rel=1e-7)
    assert found.gradient == pytest.approx({"gamma": 0.05, "w": 0.05}, rel=1e-6)
    assert eg.transition(*gross(0.4, infected=1e-7), vary={"beta": (0, 1)}).kind == "onset"


def test_the_immune_stay_in_the_background():
    system, start = eg.derive(sir, "pa"), eg.Start(eg.Poisson(4), {"I": 0.01, "R": 0.3})
    assert eg.transition(system, start, vary={"beta": (0, 1)}).critical == pytest.approx(1 / 1.8)


@pytest.mark.parametrize("span", [(0, 3), (1.49, 1.6)])
def test_a_hopf_point_is_no_jump(span):
    found = eg.transition(eg.derive(cyclic, "mf"), vary={"a": span})
    assert (found.kind, found.critical) == ("hopf", pytest.approx(1.5, rel=1e-7))


def test_cycles_give_no_verdict():
    with pytest.raises(eg.EqgenError, match="no solve settles there. They run into cycles"):
        eg.transition(eg.derive(cyclic, "mf"), vary={"a": (1.6, 3)})


@slow
def test_a_jump_is_at_the_fold_only_if_the_start_stays_on_the_branch():
    system, vary = eg.derive(potts, "mf"), {"T": (0.5, 3)}
    ordered = eg.transition(system, vary=vary)
    assert (ordered.kind, ordered.critical) == ("jump", pytest.approx(4 / 2.745644, rel=1e-6))
    start = eg.Start(eg.Regular(4), {"A": 0.5, "B": 0.3})
    found = eg.transition(system, start, vary=vary)
    sides = [eg.solve(system, start, {"T": found.critical + d}) for d in (-1e-4, 1e-4)]
    assert found.critical < ordered.critical - 0.01
    assert [side.final["A"] > 0.5 for side in sides] == [True, False]


@slow
def test_a_complex_contagion_collapses_at_its_fold():
    n, beta = eg.me.neighbors("I"), sis.parameters["beta"]
    rules = [eg.Flip("S", becomes="I", rate=beta * n * (n - 1) / 2), sis.rules[1]]
    model = eg.Model("pairs", sis.states, rules, start=eg.Start(eg.Regular(6), {"I": 0.9}))
    system, vary = eg.derive(model), {"beta": (0, 3)}
    found, (fold,) = eg.transition(system, vary=vary), eg.branches(system, vary=vary).points
    assert (found.kind, found.tolerance) == ("jump", 1e-4)
    assert found.critical == pytest.approx(fold.value, rel=1e-6)


def test_no_transition_is_said():
    with pytest.raises(eg.EqgenError, match="no transition for u from 0 to 0.3"):
        eg.transition(eg.derive(cd_switching, "pa", partner=False), vary={"u": (0, 0.3)})


def test_several_transitions_are_said():
    x = eg.Parameter("x", default=0.5, bounds=(0, 1))
    rules = [eg.Contact("S", "I", becomes="I", rate=2 * x * (1 - x)), sis.rules[1]]
    system = eg.derive(eg.Model("hump", ["S", "I"], rules, start=sis.start), "mf")
    with pytest.raises(eg.EqgenError, match=r"several .* 0\.1464\d \(onset\), 0\.8535\d \(onset\)"):
        eg.transition(system, vary={"x": (0, 1)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"uu": (0, 1)}}, "Did you mean 'u'"),
        ({"vary": {"u": (0, 2)}}, "out of bounds"),
        ({"vary": {"u": (1, 0)}}, "must rise"),
        ({"vary": "u"}, "one range"),
        ({"vary": U, "observe": "E"}, "Unknown share"),
        ({"vary": U, "tolerance": 0}, "above 0"),
    ],
)
def test_bad_searches(options, message):
    with pytest.raises(eg.EqgenError, match=message):
        eg.transition(eg.derive(cd_switching, "pa", partner=False), **options)


def test_a_boundary_that_turns_steep():
    system = eg.derive(cd_switching, "pa", partner=False)
    curve = eg.boundary(system, vary=U, across={"w": (0, 1)}, observe="C")
    assert (curve.critical[0], curve.along[-1]) == (1, 1)
    assert curve.slope[0] < -20
    assert curve.solves < 21 * 21
    for u, w in zip(curve.critical[1::3], curve.along[1::3], strict=True):
        direct = eg.transition(system, None, {"w": w}, vary=U, gradient=False)
        assert u == pytest.approx(direct.critical, abs=1.1e-3)


def test_the_boundary_of_an_onset_leaves_through_the_side():
    curve = eg.boundary(eg.derive(sis, "pa"), vary={"beta": (0, 1)}, across={"gamma": (0.1, 5)})
    np.testing.assert_allclose(curve.critical, curve.along / 4, atol=1e-4)
    assert curve.along[[0, -1]] == pytest.approx([0.1, 4], abs=1e-3)


@slow
@pytest.mark.filterwarnings("ignore:.*kmax = 6 is too small")  # both searches share that kmax
def test_link_starts_from_the_ame_and_agrees_with_a_plain_search():
    system, start = eg.derive(cd_switching, "link", kmax=6), eg.Start(eg.Regular(4), {"D": 0.5})
    found = eg.transition(system, start, {"w": 0.3}, vary=U)
    sides = [{"w": 0.3, "u": found.critical + d} for d in (-found.tolerance, found.tolerance)]
    assert [eg.solve(system, start, side).final["C"] > 0.1 for side in sides] == [True, False]
    assert found.solves < 15
    assert found.gradient["w"] < 0


@slow
@pytest.mark.parametrize(
    ("model", "start", "vary", "kind"),
    [
        (sis, eg.Start(eg.Regular(3), {"I": 0.1}), {"beta": (0, 1)}, "onset"),
        (glauber, None, {"T": (1, 5)}, "continuous"),
    ],
    ids=["onset", "continuous"],
)
def test_link_finds_a_bifurcation_of_ame_by_solves(model, start, vary, kind):
    link, ame = (
        eg.transition(eg.derive(model, closure), start, vary=vary, gradient=False)
        for closure in ("link", "ame")
    )
    assert (link.kind, link.critical) == (kind, pytest.approx(ame.critical, abs=0.01))


@slow
def test_equations_too_large_to_linearise_are_searched_by_solves(monkeypatch):
    for module in ("search", "locating"):
        monkeypatch.setattr(f"eqgen.analysis.{module}.has_jacobian", lambda line: False)
    for model, vary, kind, expected in [
        (adaptive_voter_random, {"alpha": (0, 1)}, "fragmentation", 6 / 7),
        (sis, {"beta": (0, 0.9)}, "onset", 1 / 4),
        (sir, {"beta": (0, 1)}, "onset", 1 / 3),
    ]:
        found = eg.transition(eg.derive(model, "pa"), vary=vary, gradient=False)
        assert (found.kind, found.critical) == (kind, pytest.approx(expected, abs=1e-4))


def test_a_takeover_is_found_again_from_a_pilot():
    x = eg.Parameter("x", default=1, bounds=(0, None))
    # B invades A below x = 1, and A invades B above x = 0.98.
    rules = [
        eg.Contact("A", "B", becomes="B", rate=1),
        eg.Contact("B", "A", becomes="A", rate=x + 0.005 * eg.me.neighbors("B")),
    ]
    model = eg.Model("band", ["A", "B"], rules, start=eg.Start(eg.Poisson(4), {"A": 0.5}))
    probe = Probe(eg.derive(model, "mf"), None, None, 1e-4, False)
    search = Search(Line(probe, Axis("x", 0.3, 2), {}), "A", lambda _: 1e-4, 9)
    pilot = locate(search, None)
    for found in (pilot, pilot.as_pilot_for(search)):
        assert found.kind == "onset"
        assert (found.critical, found.reach) == pytest.approx((0.99, 0.01), abs=1e-4)


@slow
@pytest.mark.busy
# At this kmax edges leak, and such fine solves go on for long enough that it shows.
@pytest.mark.filterwarnings("ignore:.* 0.0.% of the edges were lost")
def test_an_extrapolation_stops_with_a_warning_where_solves_no_longer_settle(monkeypatch):
    monkeypatch.setattr("eqgen.analysis.search.has_jacobian", lambda line: False)
    system, vary = eg.derive(adaptive_voter_random, kmax=16), {"alpha": (0.6, 0.9)}
    with pytest.warns(eg.EqgenWarning, match="so that is the tolerance"):
        found = eg.transition(system, vary=vary, tolerance=1e-7, points=3)
    monkeypatch.undo()
    followed = eg.transition(system, vary=vary, points=3)
    assert found.kind == "fragmentation"
    assert abs(found.critical - followed.critical) <= found.tolerance + followed.tolerance
    assert found.tolerance < 0.01


def test_a_boundary_is_not_lost_where_a_rate_vanishes_at_its_range_s_end():
    curve = eg.boundary(eg.derive(sis, "pa"), vary={"beta": (0, 1)}, across={"gamma": (0, 2)})
    assert curve.along[0] < 0.01 and curve.along[-1] == 2


def test_a_tolerance_that_cannot_be_reached_is_not_claimed():
    system, asked = eg.derive(sis, "pa"), {"vary": {"beta": (0, 1)}, "tolerance": 1e-300}
    with pytest.warns(eg.EqgenWarning, match="so that is the tolerance"):
        found = eg.transition(system, None, {"gamma": 0.9}, **asked)
    assert abs(found.critical - 0.9 / 4) <= found.tolerance == pytest.approx(0.9 / 4 * 1e-10)
    with pytest.warns(eg.EqgenWarning, match="so that is the tolerance"):
        curve = eg.boundary(system, across={"gamma": (1, 1.1)}, kind="onset", **asked)
    assert abs(curve.critical - curve.along / 4).max() <= curve.tolerance < 1e-10
