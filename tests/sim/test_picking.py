"""Drawing from all nodes, drawing from bins, and the changes between the two."""

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy.stats import kstest

import eqgen as eg
from eqgen import Flip, me, population
from eqgen.declare.case import checked_case
from eqgen.models import sir
from eqgen.sim import simulate
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.run import Run


def test_an_epidemic_needs_the_bins_only_while_few_are_ill():
    case = checked_case(sir, eg.Start(eg.Regular(10), {"I": 0.002}, rest="S"), {"beta": 1})

    def is_binned(until):
        run = Run(prepare(case, 5000, until), 1)
        run.to_end()
        return run.world.control[0]["is_binned"]

    assert [*map(is_binned, (0.1, 1.5, 100))] == [True, False, True]


@pytest.mark.parametrize("factor", [1, 1 + population.share("D")], ids=["plain", "driven"])
def test_a_huge_weight_that_has_gone_leaves_the_clock_exact(factor):
    """In a running sum, the first node's weight would swallow that of the second."""
    rules = [Flip("A", becomes="C", rate=(1 + 1e30 * me.degree) * factor)]
    graph = nx.Graph([(0, 2)])
    graph.add_node(1)
    start = eg.Start(graph, states=dict(enumerate("AAC")))
    runs = simulate(eg.Model("spike", [*"ACD"], rules), start, runs=1000, workers=1)
    assert (runs.events == 2).all() and kstest(runs.end_times, "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    "rate",
    [1, 1 / population.share("A"), sp.Piecewise((9, eg.time < 3), (0, eg.time < 99), (9, True))],
    ids=["plain", "infinite once none is left", "paused"],
)
def test_weights_that_have_gone_keep_no_run_alive(rate):
    model = eg.Model("decay", ["A", "B"], [Flip("A", becomes="B", rate=rate * me.degree / 3)])
    runs = simulate(model, eg.Start(eg.Poisson(9), {"A": 1}), nodes=10, runs=20, until=50)
    assert {*runs.statuses} == {"frozen"} and np.all(runs.events == 10)
