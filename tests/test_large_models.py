"""Many rules, states and cases: the code follows the model's size, and gives the same numbers."""

import pickle
from types import SimpleNamespace

import jax
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eqgen as eg
from eqgen import me, population, time
from eqgen.codegen import source
from eqgen.declare.case import checked_case
from eqgen.integrator.reductions import fastest_rate
from eqgen.sim.engine.blame import evaluated
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.run import Run
from eqgen.systems.system import closed_of
from tests import test_functions
from tests.exported import Exported
from tests.large_models import SEEDED_START, chain, many_rules
from tests.test_random_models import KMAX, SEEDED, models

pytestmark = pytest.mark.filterwarnings(
    "ignore:divide by zero encountered in log", "ignore:The closure .* is a poor fit"
)


def module_of(system, stacked):
    closed, names = closed_of(system), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "is_stacked", lambda derivation: stacked)
        exec(source.generate(closed.derivation, closed.parameters, "numpy"), names)
    return SimpleNamespace(**names)


def all_readings(system, stacked):
    code = module_of(system, stacked)
    c = code.constants(code.tables(system.degrees), code.DEFAULTS)
    size = sum(int(np.prod(shape)) for shape in code.shapes(c))
    y = code.unpack(np.random.default_rng(0).uniform(0.5, 1.5, size) / size, c)
    slope, gauges = code.rates(y, c, 0.7)
    losses, activity, fluxes, leak = gauges()
    if stacked:
        total, largest = losses[0]["total"], losses[0]["largest"]
    else:
        total = [sum(rates, 0 * part) for rates, part in zip(losses, y, strict=True)]
        largest = [sum(np.max(np.abs(rate)) for rate in rates) for rates in losses]
    found = [code.pack(slope), total, largest, activity, fluxes, leak]
    found += [read(y, c) for read in (code.totals, code.tallies, code.by_degree)]
    timed = ("switches", "switch_sizes", "breakpoints")
    found += [getattr(code, name)(y, c, 0.7) for name in timed if hasattr(code, name)]
    return np.concatenate([np.ravel(part) for part in found]), losses


@settings(SEEDED, max_examples=12)
@given(models(), st.sampled_from(["mf", "pa", "degree-pa", "ame"]))
def test_stacks_give_all_that_the_written_out_code_gives(model, closure):
    system = eg.derive(model, closure, kmax=KMAX)
    (stacked, _), (written_out, _) = (all_readings(system, how) for how in (True, False))
    assert np.isfinite(written_out).all()
    np.testing.assert_allclose(stacked, written_out, rtol=1e-10, atol=1e-13)


def test_stacks_bound_the_stiffness_alike():
    system = eg.derive(eg.models.adaptive_sir, "degree-pa", kmax=KMAX)
    bounds = [
        jax.jit(lambda s=s: fastest_rate(all_readings(system, s)[1]))() for s in (True, False)
    ]
    assert float(bounds[0]) == pytest.approx(float(bounds[1]), rel=1e-12)


def test_stacks_have_every_function():
    counts = {test_functions.n: eg.Parameter("b"), test_functions.k: eg.Parameter("a")}
    rates = [value.xreplace(counts) + 9 for value in test_functions.VALUES]
    model = eg.Model("all", ["A", "B"], [eg.Cut("A", "B", rate=rate) for rate in rates])
    code = module_of(eg.derive(model, "mf"), stacked=True)
    for a, b in [(18, 7), (7, 3), (0, 1), (3, 0)]:
        with np.errstate(all="ignore"):
            c = code.constants(code.tables(()), code.DEFAULTS | {"a": a + b, "b": b})
            found = code.rates(np.ones(3), c)[1]()[2]
        expected = [test_functions.exact(value, a, b) + 9 for value in test_functions.VALUES]
        np.testing.assert_allclose(np.where(np.isfinite(found), found, np.nan), expected, 1e-12)


@pytest.mark.parametrize(
    ("family", "sizes", "closure"),
    [(many_rules, (100, 200), "pa"), (chain, (12, 24), "pa"), (chain, (10, 15), "degree-pa")],
)
def test_the_operations_to_compile_hardly_grow_with_the_model(family, sizes, closure):
    def traced(size):
        system = eg.derive(family(size), closure, kmax=4)
        program, y = closed_of(system).program, np.ones(Exported(system).size)
        tables = program.tables(system.degrees, 1)
        c = program.constants(tables, [1.0] * len(program.parameters))

        def everything(y):
            slope, gauges = program.call("rates", program.call("unpack", y, c), c, 0.0)
            return slope, fastest_rate(gauges()[0]), program.tallies(slope, c)

        return len(jax.make_jaxpr(everything)(y).eqns)

    small, large = map(traced, sizes)
    assert large < min(1.3 * small, 600)


def test_400_rules_are_the_two_that_they_add_up_to():
    many, two = (eg.derive(many_rules(rules), "pa") for rules in (400, 2))
    exact = solve_ivp(Exported(two).module.rhs, (0, 3), two.initial_state(), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(eg.solve(many, until=3, rtol=1e-8).state, exact.y[:, -1], atol=1e-7)


def test_stacked_classes_start_and_read_as_others_do():
    many, two = (eg.derive(many_rules(rules), kmax=5) for rules in (200, 2))
    assert closed_of(many).program.is_stacked
    graph = nx.petersen_graph()
    for start in (
        eg.Start(graph, {"I": 0.2}, rest="S"),
        eg.Start(graph, states={v: "SI"[v < 3] for v in graph}),
    ):
        ours, theirs = (system.to_array(system.initial_state(start)) for system in (many, two))
        np.testing.assert_allclose(ours, theirs, atol=1e-15)


@pytest.mark.slow
def test_stacks_have_the_same_eigenvalues_and_gradient():
    many, two = (eg.derive(many_rules(rules), "degree-pa", kmax=20) for rules in (200, 2))
    assert closed_of(many).program.is_stacked and not closed_of(two).program.is_stacked
    ours, theirs = (eg.stability(eg.solve(system)).eigenvalues[:3] for system in (many, two))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)

    def infected(rate):
        return eg.solve(many, None, {"r1": rate}, until=3, rtol=1e-9).final["I"]

    difference = (infected(0.0051) - infected(0.0049)) / 0.0002
    assert float(jax.grad(infected)(0.005)) == pytest.approx(difference, rel=1e-4)


def test_a_chain_of_24_states_decays_as_poisson_says():
    model = chain(24)
    start = eg.Start(eg.Poisson(5), dict.fromkeys(model.states, 1 / 24))
    final = eg.solve(eg.derive(model, "pa"), start, {"beta": 0}, until=0.2).final
    stages = np.cumsum(np.exp(-4.4) * np.cumprod([1, *(4.4 / np.arange(1, 22))])) / 24
    np.testing.assert_allclose([final[state] for state in model.states[1:-1]], stages, rtol=1e-4)


PIECES = 200
LEVELS = 0.5 + np.random.default_rng(1).random(PIECES)
ENDS = (1 + np.arange(PIECES)) / PIECES


def stairs(x):
    return sp.Piecewise(*zip(LEVELS, (x < end for end in ENDS), strict=True), (2, True))


def stair_at(x):
    return np.append(LEVELS, 2)[np.searchsorted(ENDS, x, "right")]


def tangents(x):
    return sp.Max(*(2 * end * x - end**2 + 1 for end in ENDS), evaluate=False)


def spots(x):
    return sp.Piecewise((2, sp.Or(*(sp.Eq(x, end) for end in ENDS + 0.0012))), (1, True))


WIDE = {
    "Piecewise": (stairs, stair_at),
    "Max": (tangents, lambda x: np.max(2 * ENDS * x - ENDS**2 + 1)),
    "Min": (
        lambda x: sp.Min(*(sp.Abs(x - end) for end in ENDS), evaluate=False),
        lambda x: np.min(abs(x - ENDS)),
    ),
    "Or": (spots, lambda x: 1 + np.any(np.isclose(x, ENDS + 0.0012))),
    "sum": (
        lambda x: sp.Add(*(eg.fermi(x - end) for end in ENDS)),
        lambda x: np.sum(1 / (1 + np.exp(ENDS - x))),
    ),
}
# At time 0.3012, with 2 of 5 nodes in B, and at a node of degree 1.
READ = {
    "time": (time, 0.3012),
    "degree": (0.6012 * me.degree, 0.6012),
    "share": (1.003 * population.share("B"), 0.4012),
}


def decay(*rates):
    start = eg.Start(eg.Regular(1), {"A": 0.6, "B": 0.4})
    return eg.Model(
        "decay", ["A", "B"], [eg.Flip("A", becomes="B", rate=r) for r in rates], start=start
    )


@pytest.mark.parametrize(
    ("form", "read", "closure"),
    [
        ("Piecewise", "time", "link"),
        ("Piecewise", "degree", "ame"),
        ("Max", "time", "degree-pa"),
        ("Or", "time", "mf"),
        ("sum", "time", "pa"),
    ],
)
def test_hundreds_of_pieces_in_the_equations(form, read, closure):
    (declared, expected), (x, value) = WIDE[form], READ[read]
    system = eg.derive(pickle.loads(pickle.dumps(decay(declared(x)))), closure, kmax=1)
    exported = Exported(system)
    slope = exported.module.rhs(0.3012, np.array(system.initial_state()))
    assert exported.totals(slope)[1] == pytest.approx(0.6 * expected(value), rel=1e-10)


@pytest.mark.slow
def test_hundreds_of_pieces_in_the_simulator():
    tried = [("Piecewise", read) for read in READ]
    tried += [("Max", "time"), ("Min", "degree"), ("Or", "time"), ("sum", "share")]
    model = decay(*(WIDE[form][0](READ[read][0]) for form, read in tried))
    run = Run(prepare(checked_case(model, None, None), 1000, 1e-9), 1)
    run.finish()
    run.world.inputs[0] = 0.3012
    found = [evaluated(run.world, run.functions, row["exact"], (0,)) for row in run.world.rules]
    assert found == pytest.approx([WIDE[form][1](READ[read][1]) for form, read in tried], 1e-10)


@pytest.mark.slow
def test_200_pieces_in_time_add_up_in_a_solve_and_in_a_simulation():
    model, left = decay(stairs(time) * me.degree), 0.6 * np.exp(-LEVELS.mean())
    solved = eg.solve(eg.derive(model, "degree-pa"), until=1, rtol=1e-7)
    assert solved.final["A"] == pytest.approx(left, rel=1e-6)
    simulated = eg.sim.simulate(model, nodes=100_000, runs=4, until=1, workers=1)
    assert simulated.final["A"] == pytest.approx(left, abs=4 * np.sqrt(left / 400_000))


@pytest.mark.slow
def test_a_share_comes_to_rest_on_one_of_200_thresholds():
    """Each stair is lower than the last, so infection and recovery balance on an edge."""
    share = population.share("I")
    rate = sp.Piecewise(*((3 * (1 - end), share < end) for end in ENDS), (0, True))
    rules = [eg.Flip("S", becomes="I", rate=rate), eg.Flip("I", becomes="S", rate=1.485)]
    result = eg.solve(eg.derive(eg.Model("stairs", ["S", "I"], rules, start=SEEDED_START), "mf"))
    assert result.status == "steady" and result.final["I"] == pytest.approx(0.5, abs=1e-4)


def test_what_is_too_large_is_refused_with_its_limit():
    nested = 1
    for i in range(200):
        nested = sp.Piecewise((2, time > i), (nested, True), evaluate=False)
    with pytest.raises(eg.EqgenError, match="rate of rule 1, .* more than 100 deep. Give one"):
        decay(nested)
    with pytest.raises(eg.EqgenError, match="rule 1, .* Max of 501 parts, and the most is 500"):
        decay(sp.Max(*(time + i for i in range(501)), evaluate=False))
    with pytest.raises(eg.EqgenError, match="at most 100 states, not 101"):
        eg.derive(chain(101), "pa")
    states = [f"A{i}" for i in range(30)]
    voters = eg.Model("voters", states, [eg.Copy(state, rate=1) for state in states])
    with pytest.raises(eg.EqgenError, match="at most 666 rules, not 870. A Copy counts"):
        eg.derive(voters, "pa")
    with pytest.raises(eg.EqgenError, match="link .* compiles at most 10,000. Use ame"):
        eg.solve(eg.derive(many_rules(220), "link", kmax=3), until=1)
