"""Bifurcation diagrams against known values."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import eqgen as eg
from eqgen.cli import main
from eqgen.models import adaptive_sis, adaptive_voter_random, cd_switching, glauber, sir, sis
from tests.bifurcating import GROSS, cyclic, gross, ising, potts, seirs, sirs, two_strains

slow = pytest.mark.slow
BETA = {"beta": (0, 0.04)}
TWO_DEGREES = eg.Start(eg.Degrees({3: 1, 6: 1}), sir.start.shares)  # an edge leads to 4 more
CURIE = 2 / np.log(2)  # exact on a tree of degree 4


def kinds(diagram):
    return [point.kind for point in diagram.points]


def values(diagram):
    return [point.value for point in diagram.points]


@pytest.mark.parametrize("w", GROSS)
def test_gross_s_points(w):
    diagram = eg.branches(*gross(w), vary=BETA)
    fold, hopf, onset = diagram.points
    assert kinds(diagram) == ["fold", "hopf", "branch"]
    found = fold.value, fold.final["I"], hopf.value, hopf.final["I"]
    assert found == pytest.approx(GROSS[w], rel=3e-5)
    assert onset.value == pytest.approx((w + 0.002) / 20, rel=1e-7)
    assert onset.gradient == pytest.approx({"gamma": 1 / 20, "w": 1 / 20}, rel=1e-6)
    for point in diagram.points:  # a value is homogeneous in the rates
        moved = 0.002 * point.gradient["gamma"] + w * point.gradient["w"]
        assert moved == pytest.approx(point.value, rel=1e-5)


def test_the_curves_run_through_the_points_and_change_stability_there():
    diagram = eg.branches(*gross(0.4), vary=BETA)
    fold, hopf, onset = values(diagram)
    healthy, endemic = (curve for _, curve in diagram.curves.groupby("branch"))
    assert list(diagram.curves) == ["branch", "beta", "S", "I", "S-S", "S-I", "I-I", "stable"]
    assert (healthy["I"] == 0).all() and (healthy["stable"] == (healthy["beta"] < onset)).all()
    assert (endemic["stable"] == (endemic["beta"] > hopf) & (endemic["I"] > 0.93)).all()
    assert endemic["beta"].agg(["min", "max"]).tolist() == [fold, 0.04]
    assert endemic["I"].is_monotonic_increasing and endemic["I"].iloc[0] < 1e-8
    np.testing.assert_allclose(diagram.curves[["S-S", "S-I", "I-I"]].sum(axis=1), 1, rtol=1e-6)
    system, start, rates = gross(0.4)
    solved = eg.solve(system, start, {**rates, "beta": 0.04})
    assert endemic["I"].iloc[-1] == pytest.approx(solved.final["I"], abs=1e-6)


def test_a_branch_that_the_start_never_reaches_is_found():
    assert kinds(eg.branches(*gross(0.2, infected=1e-4), vary={"beta": (0, 0.008)})) == [
        "fold",
        "hopf",
    ]


def test_a_hopf_point_and_its_period():
    (hopf,) = eg.branches(eg.derive(cyclic, "mf"), None, {"r": 2}, vary={"a": (0, 3)}).points
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(1.5, rel=1e-7))
    assert hopf.period == pytest.approx(2 * np.pi / np.sqrt(3), rel=1e-6)
    assert hopf.gradient["r"] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("closure", ["ame", pytest.param("degree-pa", marks=slow)])
def test_glauber_s_critical_temperature(closure):
    diagram = eg.branches(eg.derive(glauber, closure), vary={"T": (1, 5)})
    (point,) = diagram.points
    assert (point.kind, point.value) == ("branch", pytest.approx(CURIE, rel=1e-7))
    assert point.gradient["J"] == pytest.approx(CURIE, rel=1e-5)
    ordered = diagram.curves[abs(diagram.curves["up"] - 0.5) > 1e-3]
    assert ordered["branch"].nunique() == 1 and ordered["stable"].all()
    # Bethe's solution: the field x of a subtree solves x = ((z x + 1) / (z + x))³, z = e^(2/T).
    x, z = (ordered["up"] / ordered["down"]) ** 0.75, np.exp(2 / ordered["T"])
    np.testing.assert_allclose(x, ((z * x + 1) / (z + x)) ** 3, rtol=1e-7)


@slow
def test_a_field_unfolds_the_branch_point_into_two_folds():
    system = eg.derive(ising, "mf")
    (point,) = eg.branches(system, vary={"T": (1, 6)}).points
    assert point.value == pytest.approx(4, rel=1e-7)
    assert np.isnan(point.gradient["h"]) and point.gradient["r"] == pytest.approx(0, abs=1e-6)
    m = np.sqrt(1 / 2)  # at T = 2, where the slope of tanh((4 m + h) / T) is 1
    h = 2 * np.arctanh(m) - 4 * m
    assert values(eg.branches(system, vary={"h": (-2, 2)})) == pytest.approx([h, -h], rel=1e-7)


@slow
def test_three_branches_leave_a_point_of_threefold_symmetry():
    diagram = eg.branches(eg.derive(potts, "mf"), vary={"T": (0.5, 3)})
    assert kinds(diagram) == ["branch", "fold", "fold", "fold"]
    assert values(diagram) == pytest.approx([4 / 3, *[4 / 2.745644] * 3], rel=1e-6)


def test_a_second_strain_invades_an_active_state():
    diagram = eg.branches(eg.derive(two_strains, "mf"), vary={"beta": (0, 2)})
    # I among J: 4 beta S = 1 + 4 delta J, with S = 1 / (4 delta). J never minds I.
    assert values(diagram) == pytest.approx([1 / 4, 0.36], rel=1e-7)
    assert diagram.points[1].gradient["delta"] == pytest.approx(8 * 0.3, rel=1e-5)
    both = diagram.curves.query("I > 1e-3 and J > 1e-3")
    assert both["stable"].all()
    np.testing.assert_allclose(both["S"], (1 + 4 * 0.3 / 6) / (4 * both["beta"]), rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "closure", "start", "vary", "expected"),
    [
        (adaptive_voter_random, "pa", None, {"alpha": (0, 1)}, 6 / 7),
        (sis, "pa", None, {"mean_degree": (1, 6)}, 1 / 0.6),
        (sir, "pa", None, {"beta": (0, 1)}, 1 / 3),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (sir, "ame", TWO_DEGREES, {"beta": (0, 1)}, 1 / 3),
                (sirs, "mf", None, {"beta": (0, 1)}, 1 / 4),
                (sis, "mf", None, {"gamma": (0, 1000)}, 2.4),
            ]
        ),
    ],
    ids=lambda x: getattr(x, "name", None),
)
def test_known_branch_points(model, closure, start, vary, expected):
    (point,) = eg.branches(eg.derive(model, closure), start, vary=vary).points
    assert (point.kind, point.value) == ("branch", pytest.approx(expected, rel=2e-7))


@slow
@pytest.mark.parametrize("closure", ["degree-pa", "ame", "ame-lee2018"])
def test_a_static_network_keeps_its_degrees(closure):
    system, start = eg.derive(sis, closure), eg.Start(eg.PowerLaw(2.5, 2, 25), {"I": 0.1})
    diagram = eg.branches(system, start, vary={"beta": (0, 1)})
    assert kinds(diagram) == ["branch"]
    for _, row in diagram.curves.query("I > 0.05").iloc[::8].iterrows():
        solved = eg.solve(system, start, {"beta": row["beta"]})
        assert row["stable"] and row["I"] == pytest.approx(solved.final["I"], abs=1e-5)


@slow
def test_hysteresis_under_ame_is_that_of_its_solves():
    system, rates = eg.derive(adaptive_sis, kmax=40), {"w": 6}
    diagram = eg.branches(system, None, rates, vary={"beta": (0, 3)})
    assert kinds(diagram) == ["fold", "branch", "branch"]
    fold, _, onset = values(diagram)
    endemic = eg.solve(system, eg.Start(eg.Poisson(4), {"I": 0.5}), {**rates, "beta": 2.5})
    for beta in (1.3 * fold, 1.1 * fold, 1.01 * fold):
        endemic = eg.solve(system, endemic, {**rates, "beta": beta})
    assert endemic.final["I"] > diagram.points[0].final["I"]
    assert eg.solve(system, endemic, {**rates, "beta": 0.99 * fold}).final["I"] < 1e-4
    seed = eg.Start(eg.Poisson(4), {"I": 1e-9})
    sides = [eg.solve(system, seed, {**rates, "beta": x * onset}).final["I"] for x in (0.98, 1.02)]
    assert sides[0] < 1e-9 and sides[1] > 0.1


@slow
def test_states_that_never_change_keep_their_share():
    start = eg.Start(eg.Poisson(4), {"I": 0.05, "V": 0.3})
    model = eg.Model("vaccinated", ["S", "I", "V"], sis.rules, start=start)
    diagram = eg.branches(eg.derive(model, "pa"), vary={"beta": (0, 1)})
    assert values(diagram) == pytest.approx([1 / (4 * 0.7)], rel=1e-7)
    np.testing.assert_allclose(diagram.curves["V"], 0.3)


@slow
def test_a_hopf_point_under_ame_is_where_its_solves_start_to_cycle():
    system, start = eg.derive(cyclic), eg.Start(eg.Regular(12), {"A": 0.5, "B": 0.3})
    (hopf,) = eg.branches(system, start, vary={"a": (1, 2)}).points
    assert eg.solve(system, start, {"a": 0.97 * hopf.value}).status == "steady"
    cycle = eg.solve(system, start, {"a": 1.02 * hopf.value}, until=300).cycle
    assert (hopf.kind, hopf.period) == ("hopf", pytest.approx(cycle.period, rel=0.02))


@slow
def test_a_pitchfork_is_one_point_and_with_a_slight_field_one_fold():
    system = eg.derive(ising, "mf")
    for span in [(1, 5), (2, 6), (3, 8), (0.5, 100)]:
        assert kinds(eg.branches(system, vary={"T": span})) == ["branch"]
    assert kinds(eg.branches(system, None, {"h": 1e-5}, vary={"T": (1, 6)})) == ["fold"]
    assert kinds(eg.branches(system, vary={"h": (-200, 200)})) == ["fold", "fold"]


@slow
def test_slow_waning_and_none():
    system = eg.derive(seirs, "pa", regular=True)
    diagram = eg.branches(system, None, {"omega": 1e-3}, vary={"beta": (0, 1)})
    assert kinds(diagram) == ["branch", "hopf"] and diagram.curves["branch"].nunique() == 2
    system = eg.derive(seirs, "degree-pa")
    found = eg.transition(
        system, None, {"omega": 0}, vary={"beta": (0.4, 0.6)}, kind="onset", gradient=False
    )
    assert found.critical == pytest.approx(0.5, rel=1e-7)


@slow
def test_a_spontaneous_rate_of_zero_has_no_slope():
    spontaneous = eg.Flip("S", becomes="I", rate=eg.Parameter("e", default=0, bounds=(0, None)))
    (onset,) = eg.branches(
        eg.derive(sis.extend("sisa", spontaneous), "mf"), vary={"beta": (0, 1)}
    ).points
    assert np.isnan(onset.gradient["e"]) and onset.gradient["gamma"] == pytest.approx(1 / 4)


def test_a_small_kmax_is_said():
    with pytest.warns(eg.EqgenWarning, match="kmax = 8 is too small for beta from"):
        eg.branches(eg.derive(adaptive_sis, kmax=8), vary={"beta": (0.5, 1)})


@pytest.mark.parametrize(("kind", "column"), [("fold", 0), ("hopf", 2)])
def test_boundaries_of_folds_and_hopf_points(kind, column):
    curve = eg.boundary(*gross(0.4), vary=BETA, across={"w": (0.2, 0.6)}, kind=kind)
    assert curve.kind == kind
    expected = [row[column] for row in GROSS.values()]
    assert np.interp([*GROSS], curve.along, curve.critical) == pytest.approx(expected, rel=3e-5)
    chords = np.diff(curve.critical) / np.diff(curve.along)
    np.testing.assert_allclose((curve.slope[1:] + curve.slope[:-1]) / 2, chords, rtol=3e-3)


def test_the_boundary_of_a_branch_point():
    curve = eg.boundary(eg.derive(glauber), vary={"T": (1, 5)}, across={"J": (0.5, 2)})
    np.testing.assert_allclose(curve.critical, CURIE * curve.along, rtol=1e-6)
    assert (curve.along[0], curve.critical[-1]) == pytest.approx((0.5, 5), rel=1e-6)


def test_the_plot_is_solid_only_where_stable():
    diagram = eg.branches(*gross(0.4), vary=BETA)
    ax = eg.plot.branches(diagram, "I", ax=Figure().add_subplot())
    solid, dashed, *marks = ax.lines
    x, y = solid.get_data()
    assert (solid.get_linestyle(), dashed.get_linestyle()) == ("-", "--")
    assert (x[y == 0].max(), x[y > 0].min()) == (values(diagram)[2], values(diagram)[1])
    assert [mark.get_xdata()[0] for mark in marks] == values(diagram)
    with pytest.raises(eg.EqgenError, match="needs what branches returns"):
        eg.plot.branches(diagram.curves)


def test_the_command(capsys, tmp_path):
    command = (
        "branches adaptive_sis --closure pa --network poisson:20 --set gamma=0.002 --set w=0.4"
    )
    command = [*command.split(), "--vary", "beta=0:0.04"]
    assert main([*command, "--json", "--plot", str(tmp_path / "a.png"), "--observe", "I"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["kind"] for point in points] == ["fold", "hopf", "branch"]
    assert points[2]["value"] == pytest.approx(0.0201) and (tmp_path / "a.png").exists()
    assert main(command) == 0
    assert "hopf at beta = 0.004946" in capsys.readouterr().out


def test_branches_that_are_left_out_are_said(monkeypatch):
    monkeypatch.setattr("eqgen.steady.atlas._MOST_BRANCHES", 1)
    with pytest.warns(eg.EqgenWarning, match="Only the first 1 branches"):
        eg.branches(eg.derive(ising, "mf"), vary={"T": (1, 6)})


def test_link_is_refused():
    with pytest.raises(eg.EqgenError, match="no Jacobian.*Use covariance or ame"):
        eg.branches(eg.derive(cd_switching, "link", kmax=8), vary={"u": (0, 1)})


_mean_spin = (eg.me.neighbors("up") - eg.me.neighbors("down")) / eg.me.degree
_pull = 2 * (eg.Parameter("b", default=1) * _mean_spin + 0.1)
BIASED = eg.Model(
    "biased",
    ["up", "down"],
    [
        eg.Flip("down", becomes="up", rate=eg.fermi(_pull)),
        eg.Flip("up", becomes="down", rate=eg.fermi(-_pull)),
    ],
    start=eg.Start(eg.Regular(8), {"up": 0.6}),
)


def test_a_range_inside_a_bistable_region_has_its_unstable_branch():
    curves = eg.branches(eg.derive(BIASED, "mf"), vary={"b": (1.6, 2)}).curves
    by_branch, m = curves.groupby("branch"), curves["up"] - curves["down"]
    assert sorted(by_branch["stable"].mean()) == [0, 1, 1]
    assert by_branch["b"].agg(["min", "max"]).to_numpy().tolist() == [[1.6, 2]] * 3
    np.testing.assert_allclose(m, np.tanh(curves["b"] * m + 0.1), atol=1e-9)


@slow
def test_it_is_the_branch_that_a_wider_range_reaches_through_the_fold():
    inside, wider = (
        eg.branches(eg.derive(BIASED), vary={"b": (low, 2)}).curves.query("b == 2 and not stable")
        for low in (1.6, 1)
    )
    assert inside["up"].item() == pytest.approx(wider["up"].item(), abs=1e-8)


def test_the_unstable_branch_between_two_absorbing_states():
    x = eg.Parameter("x", default=1, bounds=(0, None))
    rules = [
        eg.Contact(a, b, becomes=b, rate=rate * eg.me.neighbors(b))
        for a, b, rate in (("A", "B", 1), ("B", "A", x))
    ]
    model = eg.Model("rivals", ["A", "B"], rules, start=eg.Start(eg.Poisson(4), {"A": 0.5}))
    unstable = eg.branches(eg.derive(model, "mf"), vary={"x": (1, 3)}).curves.query("not stable")
    assert (unstable["x"].min(), unstable["x"].max()) == (1, 3)
    np.testing.assert_allclose(unstable["A"], 1 / (1 + unstable["x"]))


@pytest.mark.parametrize("h", [0, 0.1])
def test_straight_lines_draw_a_pitchfork_and_a_fold_smoothly(h):
    """On the page, where T spans 5, the middle of each line is within a pixel of the branch."""
    for _, curve in (
        eg.branches(eg.derive(ising, "mf"), None, {"h": h}, vary={"T": (1, 6)})
        .curves[["branch", "T", "up"]]
        .groupby("branch")
    ):
        T, up = curve[["T", "up"]].rolling(2).mean().dropna().to_numpy().T
        field = (4 * (2 * up - 1) + h) / T
        slope = 1 / np.cosh(field) ** 2
        off = (2 * up - 1 - np.tanh(field)) / np.hypot(2 - 8 * slope / T, 5 * slope * field / T)
        assert abs(np.nan_to_num(off)).max() < 1e-3


def test_a_boundary_names_a_cusp_and_follows_the_other_fold():
    plane = {"vary": {"h": (-2, 2)}, "across": {"T": (2, 5)}, "kind": "fold"}
    curve = eg.boundary(eg.derive(ising, "mf"), **plane)
    m = np.sqrt(np.maximum(1 - curve.along / 4, 0))
    np.testing.assert_allclose(abs(curve.critical), 4 * m - curve.along * np.arctanh(m), atol=1e-5)
    assert curve.cusps == (pytest.approx((0, 4), abs=1e-4),) and "cusp at T = 4" in repr(curve)
    assert curve.along[[0, -1]].tolist() == [2, 2] and curve.critical[0] * curve.critical[-1] < 0
    with pytest.warns(eg.EqgenWarning, match="another fold at h = .* not on this boundary"):
        assert not eg.boundary(eg.derive(ising, "mf"), **plane | {"across": {"T": (2, 3)}}).cusps
