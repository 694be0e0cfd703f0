"""Well-known models outside the catalogue, against formulas and hand-written equations.

The mean degree is 4 throughout, so under mf a contact at the rate beta acts as 4 beta.
"""

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import eqgen as eg
from eqgen import me, population

slow = pytest.mark.slow
beta, delta, c, h, mu, a, q, T = (
    eg.Parameter(name, default, (0, None))
    for name, default in {
        **{"beta": 0.5, "delta": 0.5, "c": 2, "h": 0.02},
        **{"mu": 0.02, "a": 1.31, "q": 7, "T": 0.8},
    }.items()
)
p, s = eg.Parameter("p", 0.1, (0, 1)), eg.Parameter("s", 0.4, (0, 1))
POISSON, REGULAR = eg.Poisson(4), eg.Regular(4)


def flip(old, new, rate):
    return eg.Flip(old, becomes=new, rate=rate)


def catch(old, source, rate, new=None):
    return eg.Contact(old, source, becomes=new or source, rate=rate)


def near(state):
    return me.neighbors(state) / me.degree


def derived(states, *rules, closure="mf", **options):
    return eg.derive(eg.Model("known", [*states], [*rules], **options), closure)


def start(rest, network=POISSON, **shares):
    return eg.Start(network, shares, rest=rest)


def points(diagram):
    return [(point.kind, point.value) for point in diagram.points]


def at(kind, value):
    return kind, approx(value, rel=1e-6)


def found(transition):
    return transition.kind, transition.critical


def eigenvalues(system, begin, values=None):
    return eg.stability(eg.solve(system, begin, values)).eigenvalues


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10}).fun


def greatest(function, low, high):
    return -least(lambda x: -function(x), low, high)


def stable_at(diagram, x, share):
    """The share and the stability of each steady state that is drawn at x, by rising share."""
    states = []
    for _, curve in diagram.curves.groupby("branch"):
        xs, ys, stable = (curve[name].to_numpy() for name in (diagram.vary, share, "stable"))
        for i in np.flatnonzero((xs[:-1] <= x) != (xs[1:] <= x)):
            part = (x - xs[i]) / (xs[i + 1] - xs[i])
            states.append((ys[i] + part * (ys[i + 1] - ys[i]), stable[i]))
    return sorted(states)


def drawn(*states):
    return [(approx(share, abs=1e-3), is_stable) for share, is_stable in states]


SEEDED, BETA = start("S", I=0.01), {"beta": (0, 2)}
SIS = catch("S", "I", beta), flip("I", "S", 1)


@slow
def test_an_imperfect_vaccine_bends_the_onset_backward():
    """Without infection 1 in 11 is unvaccinated, so a seed grows where 4 beta (1 + 10 p) > 11."""
    waning = flip("S", "V", 0.2), flip("V", "S", 0.02)
    system = derived("SIV", *SIS, catch("V", "I", p * beta), *waning)

    def growth(b, i):
        vaccinated = 0.2 / (0.4 * b * i + 0.02)  # for each susceptible
        return 4 * b * (1 - i) * (1 + 0.1 * vaccinated) / (1 + vaccinated) - 1

    fold = least(lambda i: brentq(growth, 0, 99, (i,)), 0, 0.9)
    assert points(eg.branches(system, SEEDED, vary=BETA)) == [at("fold", fold), at("branch", 1.375)]
    curve = eg.boundary(system, SEEDED, vary={"beta": (0, 3)}, across={"p": (0, 1)}, kind="onset")
    assert curve.critical == approx(11 / (4 + 40 * curve.along), rel=1e-6)


@slow
def test_saturated_treatment():
    system = derived("SI", *SIS, flip("I", "S", c / (1 + 10 * population.share("I"))))

    def steady(i):
        return (1 + 2 / (1 + 10 * i)) / (4 * (1 - i))

    diagram = eg.branches(system, SEEDED, vary={"beta": (0, 1000)})
    assert points(diagram) == [at("fold", least(steady, 0, 0.9)), at("branch", 0.75)]
    assert found(eg.transition(system, SEEDED, vary=BETA)) == (
        "jump",
        approx(steady(0.01), abs=1e-4),
    )


def test_constant_treatment_has_a_fold_and_no_onset():
    """I' = 2 I (1 - I) - I - h, so I = (1 ± sqrt(1 - 8 h)) / 4."""
    system, many = derived("SI", *SIS, flip("I", "S", h / population.share("I"))), start("S", I=0.6)
    diagram = eg.branches(system, many, vary={"h": (0, 0.3)})
    assert points(diagram) == [at("fold", 1 / 8)]
    assert stable_at(diagram, 0.08, "I") == drawn((0, True), (0.1, False), (0.4, True))
    assert eigenvalues(system, many, {"h": 0.08}) == approx([-0.6])


@slow
def test_a_fixed_number_of_vaccinations():
    """Without infection V = 2 h, until the doses outrun the waning."""
    system = derived("SIV", *SIS, flip("S", "V", h / population.share("S")), flip("V", "S", 0.5))
    diagram = eg.branches(system, SEEDED, vary={"h": (0, 1)})
    assert points(diagram) == [at("branch", 0.25), ("branch", approx(0.5, abs=1e-5))]
    assert eigenvalues(system, SEEDED, {"h": 0.8})[0] == approx(-1, abs=1e-5)


@slow
def test_exogenous_reinfection():
    """One in five of the latent falls ill unaided."""
    latent = flip("E", "I", 0.01), flip("E", "S", 0.04), catch("E", "I", beta / 2)
    system = derived("SEI", catch("S", "I", beta, "E"), *latent, flip("I", "S", 1))

    def growth(b, i):
        waiting = 1 / (0.01 + 2 * b * i)  # the latent, for each of the ill
        return 4 * b * (1 - i - i * waiting) - 1 - 0.04 * waiting

    fold = least(lambda i: brentq(growth, 0, 99, (i,)), 0, 0.9)
    assert points(eg.branches(system, SEEDED, vary=BETA)) == [at("fold", fold), at("branch", 1.25)]


@slow
def test_a_core_group():
    """H is 3 times as susceptible and 2 times as infectious, so R0 = 4 beta (1 + 5 H)."""
    groups, sources = [("S", "I", 1), ("H", "J", 3)], {"I": 1, "J": 2}
    rules = [catch(a, i, x * y * beta, b) for a, b, x in groups for i, y in sources.items()]
    system = derived("SIHJ", *rules, flip("I", "S", 1), flip("J", "H", 1))
    onset = eg.transition(system, start("S", H=0.19, J=0.01), vary=BETA)
    assert found(onset) == at("onset", 1 / 8)
    assert onset.gradient == approx({"initial_H": -5 / 16, "initial_J": -5 / 16})
    core = eg.transition(system, start("S", H=0, I=0.01), {"beta": 0.1}, vary={"H": (0, 0.9)})
    assert found(core) == at("onset", 0.3)


@slow
# The graph is full of squares, but the expected onset is that of the equations.
@pytest.mark.filterwarnings("ignore:.*far more squares")
def test_hosts_and_vectors_on_a_two_mode_graph():
    """Hosts have 2 neighbours and vectors 6. The matrix is that of the S-V, U-I and I-V edges."""
    rules = catch("S", "V", beta, "I"), catch("U", "I", 0.5, "V"), flip("I", "S", 1)
    system = derived("SIUV", *rules, flip("V", "U", 2), closure="degree-pa")
    graph = nx.Graph([(i, 60 + (i + d) % 20) for i in range(60) for d in (0, 7)])
    placed = eg.Start(graph, states={v: "SU"[v >= 60] if v else "I" for v in graph})
    onset = brentq(lambda b: np.linalg.det([[-b - 2, 2.5, 1], [b, -1.5, 2], [b, 0.5, -3]]), 0, 2)
    assert found(eg.transition(system, placed, vary=BETA)) == at("onset", onset)


@slow
def test_strains_exclude_each_other_in_a_jump():
    system = derived("SIJ", *SIS, catch("S", "J", delta), flip("J", "S", 1))
    both = start("S", I=0.01, J=0.01)
    assert found(eg.transition(system, both, vary={"beta": (0, 1.1)})) == at("jump", 0.5)
    assert eigenvalues(system, both, {"beta": 0.3}) == approx([0.3 / 0.5 - 1, 1 - 4 * 0.5])


@slow
def test_cooperative_contagion():
    """If one infection makes the other c times as likely, the fold is at R0 = 2 sqrt(c - 1) / c."""
    rules = []
    for x, y in ("AB", "BA"):
        rules += [flip(x, "S", 1), flip("D", y, 1), *(catch("S", i, beta, x) for i in (x, "D"))]
        rules += [catch(y, i, c * beta, "D") for i in (x, "D")]
    system = derived("SABD", *rules)
    diagram = eg.branches(system, start("S", A=0.01, B=0.02), {"c": 5}, vary=BETA)
    assert points(diagram) == [at("fold", 0.2), at("branch", 0.25)]


@slow
def test_awareness_raises_the_threshold():
    """Half of the nodes come to be aware, and those are p times as susceptible."""
    word = catch("U", "A", 0.5), catch("U", "I", 0.5, "A"), flip("A", "U", 1)
    illness = catch("U", "I", beta), catch("A", "I", p * beta), flip("I", "A", 1)
    system = derived("UAI", *word, *illness)
    for kind in (None, "onset"):
        onset = eg.transition(system, start("U", A=0.1, I=0.01), vary=BETA, kind=kind)
        assert found(onset) == at("onset", 1 / (2 * 1.1))


@slow
def test_spontaneous_infection_leaves_no_transition():
    """SISa: I' = (2 I + h)(1 - I) - I, whose slope at its root is minus the discriminant's root."""
    system = derived("SI", *SIS, flip("S", "I", h))
    assert eigenvalues(system, SEEDED) == approx([-np.sqrt(0.98**2 + 8 * 0.02)])
    assert not eg.branches(system, SEEDED, {"h": 1e-6}, vary=BETA).points
    with pytest.raises(eg.EqgenError, match="shows no transition"):
        eg.transition(system, SEEDED, vary=BETA)


def test_an_outbreak_that_weakens_before_it_infects():
    """SWIR: an edge infects with the chance (beta + 0.2 × 2/3) / (beta + 1.2) = 1/4."""
    rules = catch("S", "I", beta), catch("S", "I", 0.2, "W"), catch("W", "I", 2), flip("I", "R", 1)
    system = derived("SWIR", *rules, closure="pa")
    onset = eg.transition(system, SEEDED, vary={"beta": (0, 1)}, kind="onset")
    assert found(onset) == at("onset", 2 / 9)


@slow
def test_a_rumour_among_stiflers():
    """Maki-Thompson with forgetting: a seed grows where 4 beta (1 - Z) > 1 + 4 p Z."""
    stifling = catch("Y", "Y", p, "Z"), catch("Y", "Z", p), flip("Y", "Z", 1)
    system = derived("XYZ", catch("X", "Y", beta), *stifling)
    onset = eg.transition(system, start("X", Y=0.001, Z=0.2), vary=BETA)
    assert found(onset) == at("onset", 1.08 / 3.2)
    assert onset.gradient == approx({"p": 0.25, "initial_Z": 1.4 / (4 * 0.8**2)})


@slow
def test_noisy_voters_with_zealots():
    """A' = (h + Z)(1 - Z) - (2 h + Z) A."""
    system = derived("ABZ", flip("A", "B", h + near("B")), flip("B", "A", h + 1 - near("B")))
    begin = start("B", A=0.2, Z=0.1)
    assert eigenvalues(system, begin) == approx([-0.14])
    curves = eg.branches(system, begin, vary={"Z": (0, 0.5)}).curves
    z = curves["initial_Z"].to_numpy()
    assert curves["A"].to_numpy() == approx((0.02 + z) * (1 - z) / (0.04 + z))


def languages(closure):
    """Abrams-Strogatz. Both coexist where (X / Y) ** (a - 1) = (1 - s) / s."""
    rules = flip("Y", "X", s * near("X") ** a), flip("X", "Y", (1 - s) * near("Y") ** a)
    return derived("XY", *rules, closure=closure), start("Y", X=0.6)


def coexisting(exponent):
    return 1 / (1 + (0.4 / 0.6) ** (1 / (exponent - 1)))


@pytest.mark.filterwarnings("ignore:The closure pa is a poor fit")
@pytest.mark.parametrize("closure", ["pa", pytest.param("mf", marks=slow)])
def test_competing_languages(closure):
    """At the mean neighbourhood, pa keeps the nodes mixed at random, and so agrees with mf."""
    for exponent in (1.31, 0.5):
        diagram = eg.branches(*languages(closure), {"a": exponent}, vary={"s": (0, 1)})
        lasts = exponent > 1
        expected = drawn((0, lasts), (coexisting(exponent), not lasts), (1, lasts))
        assert not diagram.points and stable_at(diagram, 0.4, "X") == expected


@slow
def test_a_consensus_turns_stable_where_the_exponent_is_one():
    with pytest.warns(eg.EqgenWarning, match="growth depends on its size"):
        one, other = eg.branches(*languages("mf"), vary={"a": (0.2, 2)}).points
    assert all(abs(point.value - 1) < point.error < 0.02 for point in (one, other))
    critical = eg.transition(*languages("mf"), vary={"X": (0, 1)})
    assert found(critical) == ("jump", approx(coexisting(1.31), abs=1e-4))


def bilinguals(closure):
    learning = flip("Y", "B", s * near("X")), flip("X", "B", (1 - s) * near("Y"))
    losing = flip("B", "X", s * (1 - near("Y"))), flip("B", "Y", (1 - s) * (1 - near("X")))
    return derived("XYB", *learning, *losing, closure=closure), start("Y", X=0.6)


@slow
def test_languages_with_bilinguals():
    def lead(prestige):
        def change(_, state):
            (x, y), b = state, 1 - sum(state)
            to_x, to_y = prestige * (1 - y) * b, (1 - prestige) * (1 - x) * b
            return to_x - (1 - prestige) * x * y, to_y - prestige * x * y

        return np.subtract(*solve_ivp(change, (0, 100), [0.6, 0.4], rtol=1e-9).y[:, -1])

    jump = eg.transition(*bilinguals("mf"), vary={"s": (0, 1)})
    assert found(jump) == ("jump", approx(brentq(lead, 0.1, 0.9, xtol=1e-6), abs=1e-4))


@slow
@pytest.mark.filterwarnings("ignore:The closure pa is a poor fit")
def test_a_consensus_whose_seed_cannot_be_followed_is_said():
    """Under pa, the last speakers of Y run out of edges."""
    with pytest.warns(eg.EqgenWarning, match="seed among X nodes could not be found"):
        eg.branches(*bilinguals("pa"), vary={"s": (0.5, 0.6)})


@slow
def test_leftists_and_rightists_who_meet_only_through_centrists():
    """Both grow at the rate 2 p C, so their ratio stays."""
    rules = [flip("C", x, (1 + p) * near(x)) for x in "LR"]
    system = derived("LRC", *rules, *(flip(x, "C", (1 - p) * near("C")) for x in "LR"))
    result = eg.solve(system, start("C", L=0.2, R=0.1))
    assert result.final["L"] == approx(2 / 3, abs=1e-5)
    assert eg.stability(result).eigenvalues == approx([-0.2])


ORDERED = start("B", A=0.95)


@slow
def test_independent_q_voters():
    """Order is lost in a jump only above q = 5: Nyczka, Sznajd-Weron and Cisło, arXiv:1204.3151."""
    system = derived("AB", *(flip(x, y, (1 - p) * near(y) ** q + p / 2) for x, y in ("AB", "BA")))

    def steady(x):
        pull = (1 - x) * x**7 - x * (1 - x) ** 7
        return pull / (pull + x - 0.5)

    fold, diagram = greatest(steady, 0.6, 1), eg.branches(system, ORDERED, vary={"p": (0, 0.3)})
    assert points(diagram) == [at("branch", 6 / (6 + 2**6)), at("fold", fold), at("fold", fold)]
    low, high = (brentq(lambda x: steady(x) - 0.1, *ends) for ends in [(0.51, 0.8), (0.8, 1)])
    states = (1 - high, True), (1 - low, False), (0.5, True), (low, False), (high, True)
    narrow = eg.branches(system, ORDERED, vary={"p": (0.09, 0.11)})
    assert stable_at(narrow, 0.1, "A") == drawn(*states)
    with pytest.warns(eg.EqgenWarning, match="boundary was lost"):
        curve = eg.boundary(
            system, ORDERED, vary={"p": (0, 0.5)}, across={"q": (2, 10)}, kind="fold"
        )
    assert not curve.cusps and curve.along.min() == approx(5, abs=0.05)


@slow
def test_anticonformist_q_voters():
    """An even split turns stable at p = (q - 1) / 2q."""
    rules = (flip(x, y, (1 - p) * near(y) ** q + p * near(x) ** q) for x, y in ("AB", "BA"))
    critical = eg.transition(derived("AB", *rules), ORDERED, {"q": 4}, vary={"p": (0, 1)})
    assert found(critical) == at("continuous", 3 / 8) and critical.gradient == approx({"q": 1 / 32})


@slow
def test_blume_capel_spins():
    """With the crystal field c, m = 2 sinh(4m / T) / (2 cosh(4m / T) + exp(c / T))."""
    field = me.neighbors("P") - me.neighbors("M")
    weights = {"P": sp.exp((field - c) / T), "O": 1, "M": sp.exp((-field - c) / T)}
    rules = (flip(x, y, weights[y] / sum(weights.values())) for x in "POM" for y in "POM" if x != y)

    def steady(m):
        return 0.8 * np.log(2 * np.sinh(5 * m) / m - 2 * np.cosh(5 * m))

    begin, fold = start("O", REGULAR, P=0.9, M=0.02), at("fold", greatest(steady, 0.1, 0.95))
    diagram = eg.branches(derived("POM", *rules), begin, vary={"c": (0, 3)})
    assert points(diagram) == [at("branch", 0.8 * np.log(8)), fold, fold]


@slow
@pytest.mark.parametrize("kind", ["fold", None])
def test_schloegl_s_second_model_has_a_cusp(kind):
    """(c X² + h)(1 - X) - X has a triple root at X = 1/3, c = 27/8 and h = 1/8."""
    system = derived("EX", flip("E", "X", c * near("X") ** 2 + h), flip("X", "E", 1))
    plane = {"vary": {"c": (2, 6)}, "across": {"h": (0, 0.2)}}
    curve = eg.boundary(system, start("E", X=0.9), kind=kind, **plane)
    assert curve.cusps == (approx((27 / 8, 1 / 8), abs=1e-4),) and curve.along.max() < 0.1251


@slow
def test_a_stag_hunt_with_mutation():
    """C' = C (1 - C)(C - s) + mu (1 - 2C)."""
    rules = (flip(x, y, near(y) * population.payoff(y) / 4 + mu) for x, y in ("CD", "DC"))
    system = derived("CD", *rules, payoff={"C": {"C": 1, "D": 0}, "D": {"C": s, "D": s}})
    fold = greatest(lambda x: x + 0.02 * (1 - 2 * x) / (x * (1 - x)), 0.5, 0.99)
    assert found(eg.transition(system, start("D", C=0.9), vary={"s": (0, 1)})) == at("jump", fold)


@slow
def test_may_leonard_with_mutation():
    """With births and kills at the rate 2, the eigenvalues at 1/4 each are 1/4 - 3 mu ± i √3/4."""
    rules = []
    for x, y in ("AB", "BC", "CA"):
        rules += [catch("E", x, 0.5), catch(y, x, 0.5, "E"), flip(x, y, mu), flip(y, x, mu)]
    system, begin = derived("ABCE", *rules), start("E", A=0.3, B=0.2, C=0.1)
    (hopf,) = eg.branches(system, begin, vary={"mu": (0, 0.2)}).points
    assert (hopf.kind, hopf.value) == at("hopf", 1 / 12) and hopf.period == approx(
        8 * np.pi / 3**0.5
    )


HUNTED, DELTA = start("E", X=0.3, Y=0.05), {"delta": (0, 2)}


@slow
def test_predators_invade_the_prey_that_has_filled_the_empty_sites():
    system = derived("EXY", catch("E", "X", 0.5), catch("X", "Y", delta), flip("Y", "E", 1))
    assert found(eg.transition(system, HUNTED, vary=DELTA, kind="onset")) == at("onset", 0.25)
    assert str(eg.threshold(system, "delta", background=HUNTED)) == "1/mean_degree"
    assert eigenvalues(system, HUNTED) == approx(np.roots([1, 1, 1]))


def test_predators_that_are_sated_oscillate():
    """Holling's type II. The Hopf point is where the prey's growth no longer falls with X."""
    hunting = catch("X", "Y", delta / (1 + 10 * population.share("X")))
    system = derived("EXY", catch("E", "X", 0.5), hunting, flip("Y", "E", 0.1))

    def trace(d):
        x = 0.1 / (4 * d - 1)
        y = 2 * (1 - x) / (2 + 0.1 / x)
        return 40 * d * y / (1 + 10 * x) ** 2 - 2

    both = rf"at 0.275 \(onset\), {brentq(trace, 0.3, 1):.5g} \(hopf\)"
    with pytest.raises(eg.EqgenError, match=both):
        eg.transition(system, HUNTED, vary=DELTA)
    assert found(eg.transition(system, HUNTED, vary=DELTA, kind="onset")) == at("onset", 0.275)


@slow
def test_forest_and_grass_that_burns():
    fire = 0.1 + 0.8 * eg.fermi(20 * (near("G") - 0.4))
    system = derived("GF", flip("G", "F", c * near("F")), flip("F", "G", fire))

    def steady(forest):
        return (0.1 + 0.8 / (1 + np.exp(20 * (forest - 0.6)))) / (1 - forest)

    folds = at("fold", least(steady, 0.6, 0.9)), at("fold", greatest(steady, 0.3, 0.6))
    diagram = eg.branches(system, start("G", F=0.9), vary={"c": (0, 3)})
    assert points(diagram) == [folds[0], at("branch", steady(0)), folds[1]]


def test_an_excitable_medium_whose_rate_rounds_a_seed_away():
    """Greenberg-Hastings: a seed grows where -k log(1 - p) Q > 0.1, with Z nodes that are inert."""
    exciting = flip("Q", "E", 1 - (1 - p) ** me.neighbors("E"))
    system = derived("QERZ", exciting, flip("E", "R", 0.1), flip("R", "Q", 0.02))
    (onset,) = eg.branches(system, start("Q", E=0.01, Z=0.5), vary={"p": (0, 1)}).points
    assert onset.value == approx(1 - np.exp(-0.05)) and "seed" in onset.description
    assert onset.gradient == approx({"initial_Z": 0.1 * np.exp(-0.05)})


@slow
def test_bootstrap_percolation():
    """On a tree, x = A + (1 - A)(3x² - 2x³) loses its lower root at A = 1/9."""
    joining = sp.Piecewise((1, me.neighbors("A") >= 2), (0, True))
    system = derived("SA", flip("S", "A", joining), closure="ame")
    jump = eg.transition(system, start("S", REGULAR, A=0.05), vary={"A": (0, 0.3)})
    assert found(jump) == ("jump", approx(1 / 9, abs=3e-5))
