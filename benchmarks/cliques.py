"""The closure clique, in baseline solves: python -m benchmarks.cliques. Keep the machine idle."""

import dataclasses
from functools import partial

import eqgen as eg
from benchmarks.equations import baseline, best_times, report, run_parts
from eqgen.models import group_contagion, seir


def against_the_baseline(what: str, model: eg.Model, start: eg.Start, **values: float) -> None:
    solve = partial(eg.solve, eg.derive(model, "clique"), start, values)
    result = solve()
    ours, theirs = best_times((solve, 3), (partial(baseline, "ame-lee2018", 0.2, 0.1), 1))
    detail = f"{1e3 * ours:.0f} ms, {result.state.size:,} unknowns, {result.status}"
    report(f"{what}, in baseline solves", ours / theirs, "≤ 1", detail)


def households() -> None:
    at_home = eg.Contact("S", "I", on="home", becomes="E", rate=1)
    rules = [at_home, dataclasses.replace(seir.rules[0], on="out"), *seir.rules[1:]]
    model = eg.Model("households", seir.states, rules, edges=["home", "out"])
    homes = eg.Cliques({1: 28, 2: 34, 3: 15, 4: 13, 5: 6, 6: 2, 7: 1, 8: 1})
    start = eg.Start({"home": homes, "out": eg.Poisson(4)}, {"I": 0.01}, rest="S")
    against_the_baseline("SEIR in households of up to 8", model, start, beta=0.3)


def large() -> None:
    sizes = {size: size**-3 for size in range(2, 101)}
    start = eg.Start(eg.Cliques(sizes, per_node=eg.Poisson(3)), {"I": 0.05})
    against_the_baseline("SIS in groups of 2 to 100", group_contagion, start, beta_group=0.05, nu=1)
    against_the_baseline("the same at nu = 1.5", group_contagion, start, beta_group=0.02)
    start = eg.Start(eg.Cliques(dict.fromkeys(sizes, 1), per_node=2), {"I": 0.05})
    against_the_baseline("with all sizes as common", group_contagion, start, beta_group=0.02, nu=1)


if __name__ == "__main__":
    run_parts(__doc__, households, large)
