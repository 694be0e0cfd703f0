"""Many states, high degrees and the first answer: python -m benchmarks.costs [PART ...]

A baseline solve is that of `benchmarks.equations`. Keep the machine idle.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import EoN
import numpy as np

import eqgen as eg
from benchmarks.equations import (
    BY_HAND,
    POINT,
    baseline,
    best_times,
    in_new_process,
    report,
    run_parts,
    timed,
)
from eqgen.models import adaptive_sis, seir, sir, sis
from tests.seven_states import seven_states

SEED, BETA, UNTIL = 0.01, 0.3, 40


def power_law(kmax: int) -> eg.Start:
    return eg.Start(eg.PowerLaw(2.5, 2, kmax), {"I": SEED}, rest="S")


def in_baselines(what: str, function, target: str, calls: int = 3) -> None:
    rivals = ((lambda closure=closure: baseline(closure, **POINT), 2) for closure in BY_HAND)
    ours, *theirs = best_times((function, calls), *rivals, rounds=2)
    detail = f"{1e3 * ours:.0f} ms against {1e3 * min(theirs):.0f} ms"
    report(f"{what}, in baseline solves", ours / min(theirs), target, detail)


def tails() -> None:
    system, shares = eg.derive(sir, "degree-pa"), power_law(1000).network.distribution()
    k, generating = np.arange(len(shares)), np.polynomial.Polynomial((1 - SEED) * shares)

    def ours(kmax: int = 1000) -> float:
        return eg.solve(system, power_law(kmax), {"beta": BETA}, until=UNTIL).final["R"]

    def pairwise() -> float:
        ends = (1 - SEED) * (k @ shares)
        start = (1 - SEED) * shares, SEED, 0, (1 - SEED) * ends, SEED * ends
        return EoN.SIR_compact_pairwise(*start, BETA, 1, tmax=UNTIL)[3][-1]

    exact = EoN.EBCM(1, generating, generating.deriv(), BETA, 1, 1 - SEED, tmax=UNTIL)[3][-1]
    report("SIR to degree 1,000: R less that of EBCM", abs(ours() - exact), "≤ 1e-4")
    large, small, rival = best_times((ours, 5), (lambda: ours(100), 5), (pairwise, 1), rounds=1)
    detail = f"{1e3 * large:.1f} ms against {rival:.1f} s"
    report("its speed-up over SIR_compact_pairwise", rival / large, "≥ 100", detail)
    report("its time over that to degree 100", large / small, "≤ 30")
    start = "eg.Start(eg.PowerLaw(2.5, 2, 1000), dict(I=0.01), rest='S')"
    memory = in_new_process(f"eg.solve(eg.derive(eg.models.sir, 'degree-pa'), {start}).time")[1]
    report("its peak memory, GB", memory, "≤ 1")
    master = eg.derive(sis)
    in_baselines(
        "SIS under ame there", lambda: eg.solve(master, power_law(1000), {"beta": BETA}), "≤ 2", 2
    )


def states() -> None:
    system = eg.derive(seven_states, "degree-pa")
    in_baselines("seven states under degree-pa", lambda: eg.solve(system), "≤ 0.2", 10)
    simulated = eg.sim.simulate(seven_states, nodes=100_000, runs=8).final["R"]
    report("its R less that of simulation", eg.solve(system).final["R"] - simulated, "± 0.01")


def large_models() -> None:
    def first_answer(model: str, closure: str, until: float) -> tuple[float, float]:
        system = f"eg.derive(__import__('tests.large_models').large_models.{model}, {closure!r})"
        return in_new_process(f"eg.solve({system}, until={until}).time")

    for what, small, large, closure, until, target in (
        ("first answer, 400 rules over 2", "many_rules(2)", "many_rules(400)", "pa", 20, 3),
        ("first answer, 24 states over 12", "chain(12)", "chain(24)", "pa", 20, 2),
        ("first answer, 12 states over 3", "chain(3)", "chain(12)", "degree-pa", 20, 4),
        ("compiling 1,000 entries over 10", "scheduled(10)", "scheduled(1000)", "ame", 0, 1.1),
    ):
        (few, _), (many, memory) = (first_answer(x, closure, until) for x in (small, large))
        detail = f"{many:.1f} s against {few:.1f} s, {memory:.2f} GB"
        report(f"{closure}: {what}", many / few, f"≤ {target}", detail)


def by_age(contacts: Any, sizes: Any) -> list[tuple[eg.Model, eg.Start]]:
    """Plain SEIR at the same mean degree, and SEIR by age."""
    mixing = eg.Mixing(contacts, sizes)
    cases = (seir, eg.Poisson(mixing.mean_degree)), (seir.grouped(mixing.groups), mixing)
    return [(model, eg.Start(network, {"I": 0.001}, rest="S")) for model, network in cases]


def final_size(model: eg.Model, start: eg.Start) -> float:
    return eg.solve(eg.derive(model, "degree-pa"), start, {"beta": 0.1}).final["R"]


def ages() -> None:
    """CONTACTS and SIZES in the environment may name a country's tables, in place of these."""
    age = np.arange(16)
    activity = 0.3 + np.exp(-(((age - 4) / 5.6) ** 2))
    made_up = np.outer(activity, activity) * (1 + 8 * np.exp(-abs(age[:, None] - age)))
    contacts = os.environ.get("CONTACTS") or (15 * made_up / made_up.sum(1).mean()).tolist()
    sizes = os.environ.get("SIZES") or dict.fromkeys(map(str, age), 1)
    setup = f"from benchmarks.costs import *\ncases = by_age({contacts!r}, {sizes!r})"
    (few, _), (many, memory) = (in_new_process(f"final_size(*cases[{i}])", setup) for i in (0, 1))
    detail = f"{many:.1f} s against {few:.1f} s, {memory:.2f} GB"
    report("SEIR by age over plain SEIR: the first answer", many / few, "≤ 3", detail)
    few, many = best_times(*((partial(final_size, *case), 5) for case in by_age(contacts, sizes)))
    report("a warm answer", many / few, "≤ 16", f"{1e3 * many:.0f} ms against {1e3 * few:.1f} ms")


def gross() -> None:
    start, values = eg.Start(eg.Poisson(20), {"I": 0.05}), {"beta": 0.008, "w": 0.2, "gamma": 0.002}

    def ours() -> eg.Result:
        return eg.solve(eg.derive(adaptive_sis), start, values, progress=False)

    result, theirs = ours(), best_times((lambda: baseline("ame-lee2018", **POINT), 2))[0]
    detail = f"{result.status} at kmax {result.kmax}"
    report("Gross's case under ame, in baseline solves", timed(ours) / theirs, "≤ 20", detail)


def repeating() -> None:
    """With Python's bytecode cached, as after any installation."""
    script = "import eqgen as eg; print(eg.solve(eg.derive(eg.models.cd_switching)))"
    commands = ["-c", "import jax, sympy"], ["-m", "eqgen", "solve", "cd_switching"], ["-c", script]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | dict.fromkeys(["EQGEN_CACHE_DIR", "PYTHONPYCACHEPREFIX"], folder)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def process(*arguments: str):
            command = [sys.executable, *arguments]
            return lambda: subprocess.run(command, env=environment, capture_output=True).returncode

        imports, *ours = best_times(*((process(*command), 1) for command in commands), rounds=7)
        for what, seconds in zip(("command", "script"), ours, strict=True):
            detail = f"{seconds:.2f} s against {imports:.2f} s"
            report(f"a repeated {what}, over the imports", seconds / imports, "≤ 1.3", detail)
        first, again = (timed(process("-m", "eqgen", "simulate", "sir")) for _ in range(2))
        report("the very first simulation, over the imports", first / imports, "", f"{first:.0f} s")
        report("and the second", again / imports, "", f"{again:.1f} s")


if __name__ == "__main__":
    run_parts(__doc__, tails, states, large_models, ages, gross, repeating)
