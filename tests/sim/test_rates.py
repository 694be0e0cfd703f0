import networkx as nx
import numpy as np
import pytest
import sympy as sp

import eqgen as eg
from eqgen import Contact, Cut, Flip, me, other
from eqgen.declare.case import checked_case
from eqgen.sim import simulate
from eqgen.sim.engine.blame import evaluated
from eqgen.sim.engine.draws import generator, uniform
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.run import Run

p = eg.Parameter("p", default=0.7)
n, k = me.neighbors("B"), me.degree
# The hub is an A, with three B among its ten neighbours.
STAR = eg.Start(nx.star_graph(10), states=dict(enumerate("ABBBAAAAAAA")))


def test_compiled_rates_equal_sympy_s():
    rates = [
        sp.Piecewise((1, n / k > sp.Rational(3, 10)), (2, n / 10 <= sp.Rational(3, 10)), (3, True)),
        sp.Piecewise((p, ((n > 1) & (k < 5)) | sp.Eq(n, 3)), (0, True)),
        sp.Piecewise((n, (p > 1) | ~((n > 5) & (k > 5))), (0, True)),
        sp.Max(n, p, k / 2) + sp.Min(n, p) * sp.Heaviside(n - 3) + sp.sign(n - k),
        sp.binomial(n, 2) + sp.binomial(n, 5) + sp.factorial(n) + sp.KroneckerDelta(n, 3),
        1 - (1 - p) ** n + sp.sqrt(k) / p**2 + sp.log(k, 2),
        sp.tanh(n / p) + sp.erf(n - 4) + sp.sech(n) + sp.cot(n) + sp.besselj(0, p),
        sp.Mod(k, 4) + sp.floor(k / 3) + sp.ceiling(n * p) + sp.Abs(n - k),
        eg.fermi(-1000 * n) + eg.fermi(1000 * n) + eg.fermi(p * n),
    ]
    model = eg.Model("many", ["A", "B"], [Flip("A", becomes="B", rate=rate) for rate in rates])
    run = Run(prepare(checked_case(model, STAR, None), None, None), 1)
    for index, rate in enumerate(rates):
        exact = float(rate.subs({n: 3, k: 10, p: 0.7}))
        found = evaluated(run.world, run.functions, run.world.rules[index]["exact"], (0,))
        assert found == pytest.approx(exact, rel=1e-13), rate


def test_a_share_of_no_neighbours_is_zero():
    graph = nx.Graph([(0, 1)])
    graph.add_node(2)
    model = eg.Model("voter", ["A", "B"], [Flip("A", becomes="B", rate=n / k)])
    ensemble = simulate(model, eg.Start(graph, states=dict(enumerate("ABA"))), runs=3)
    assert ensemble.final["A"] == pytest.approx(1 / 3)


def test_names_and_values_stay_out_of_the_code():
    def source(name, state, value):
        rule = Flip(state, becomes="B", rate=eg.Parameter(name, value) * n)
        model = eg.Model("named", [state, "B"], [rule])
        case = checked_case(model, eg.Start(eg.Poisson(3), {"B": 0.5}), None)
        return prepare(case, None, None).rates.source

    assert source("lambda", "import 'x'", 2) == source("β rate", "A", 3)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Flip("A", becomes="B", rate=2 - n), r"rule 1, Flip.* is -1 .*me has .*\(A: 7, B: 3\)"),
        (Flip("A", becomes="B", rate=sp.sqrt(2 - n)), "is NaN at time 0"),
        (Flip("A", becomes="B", rate=sp.exp(500 * n)), "is inf"),
        (Flip("A", becomes="B", rate=p - 1), "is -0.3"),
        (Flip("A", becomes="B", rate=1 / (p - 0.7)), "is NaN"),
        (Cut("B", "A", rate=5 - other.degree), r"is -5 .* other has .*\(A: 7, B: 3\)"),
        (Cut("A", "B", rate=other.degree - k), r"is -9 .* other has .*\(A: 1, B: 0\)"),
        (Contact("A", "B", becomes="B", rate=eg.fermi(other.degree - k) - 0.5), "is -0.49"),
        (Cut("A", "B", rate=k - 8.5), r"is -0.5 at time (?!0,).*\(A: 7, B: 1\)"),
        (Flip("A", becomes="B", rate=sp.besselj(0, n)), "rule 1.* cannot compile besselj"),
    ],
)
def test_a_bad_rate_names_the_rule_and_the_neighbourhood(rule, message):
    with pytest.raises(eg.EqgenError, match=message):
        simulate(eg.Model("bad", ["A", "B"], [rule]), STAR, runs=2)


def test_a_bad_rate_that_never_applies_is_no_error():
    rules = [Cut("B", "B", rate=1 / (p - 0.7)), Cut("A", "B", rate=sp.log(n))]
    assert simulate(eg.Model("fine", ["A", "B"], rules), STAR, runs=1).final["A-B"] == 0.1


def test_each_seed_and_key_has_its_own_stream():
    keys = [(1, 23), (12, 3), (1, 2, 3), (1, 23, 0), (2**64 + 1, 23)]
    assert len({generator(*key).random() for key in keys}) == len(keys)
    assert generator(1, np.int64(23)).random() == generator(1, 23).random()


def test_the_generator_is_numpy_s_sfc64():
    seed = np.random.SeedSequence(5)
    words = np.random.SFC64(seed).state["state"]["state"]
    with np.errstate(over="ignore"):
        drawn = [uniform(words) for _ in range(50)]
    assert drawn == np.random.Generator(np.random.SFC64(seed)).random(50).tolist()
