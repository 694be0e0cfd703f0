"""Each closure's critical values beside the simulator's: python -m benchmarks.critical_values

It takes hours on one core. Name cases or methods to run only those.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import eqgen as eg
import eqgen.sim
from eqgen import models

METHODS = ("simulation", "pa", "ame-lee2018", "ame", "covariance", "link")
NODES = 100_000


class Bisection(NamedTuple):
    """How a slow closure's jump is found."""

    kmax: int
    rtol: float
    halvings: int


BISECTIONS = {"covariance": Bisection(50, 1e-4, 6), "link": Bisection(28, 1e-3, 5)}
VOTERS_KMAX = {"link": 16}


@dataclass(frozen=True)
class Case:
    model: eg.Model
    parameters: dict
    vary: dict
    observe: str
    bracket: tuple[float, float] | None = None  # for a jump, which is bisected
    active: tuple[float, ...] = ()  # just short of a fragmentation, which is extrapolated


def switching(model, w, near):
    return Case(model, {"w": w}, {"u": (0, 1)}, "C", bracket=(near - 0.032, near + 0.032))


def voting(model, *active):
    return Case(model, {}, {"alpha": (0.2, 0.95)}, "A-B", active=active)


NEAR = (0.58, 0.32, 0.23, 0.18, 0.15, 0.135, 0.125, 0.125, 0.125)  # the collapse, from w = 0.1 on
CASES = {
    **{
        f"{model.name[:2]}-{tenths / 10}": switching(model, tenths / 10, near)
        for model in (models.cd_switching, models.dd_switching)
        for tenths, near in enumerate(NEAR, 1)
    },
    "voter-random": voting(models.adaptive_voter_random, 0.718, 0.722, 0.726),
    "voter-same": voting(models.adaptive_voter_same, 0.434, 0.438, 0.442),
}


def survives(system: eg.System, parameters: dict, rtol: float) -> bool:
    """Whether cooperators stop falling while a tenth are left, or are still linked at t = 150."""
    result, last = None, 1.0
    for _ in range(50):
        result = eg.solve(system, result, parameters, until=3, rtol=rtol, progress=False)
        share = result.final["C"]
        if result.final["C-C"] < 1e-6:
            return False
        if share > max(0.1, 0.999 * last):
            break
        last = share
    return True


def bisected(case: Case, closure: str, how: Bisection) -> str:
    """Beside the jump these solves take long to settle, so each stops once it is decided."""
    system, (low, high) = eg.derive(case.model, closure, kmax=how.kmax), case.bracket
    for _ in range(how.halvings):
        middle = (low + high) / 2
        is_below = survives(system, {**case.parameters, "u": middle}, how.rtol)
        low, high = (middle, high) if is_below else (low, middle)
    at_end = " (an end of the range)" * bool({low, high} & {*case.bracket})
    return f"{(low + high) / 2:.4f} ± {(high - low) / 2:.2g}{at_end}"


def extrapolated(case: Case, nodes: int) -> str:
    """Where the plateau of discordant edges would reach 0, in an earlier and a later window."""
    times = np.geomspace(400, 1600, 200)
    options = {"nodes": nodes, "runs": 1, "until": 1600, "times": times, "progress": False}
    runs = (eqgen.sim.simulate(case.model, None, {"alpha": x}, **options) for x in case.active)
    windows = np.split(np.array([run.trajectory[case.observe] for run in runs]), 2, axis=1)
    ends = (np.roots(np.polyfit(case.active, window.mean(1), 1))[0] for window in windows)
    return f"{nodes:,} nodes: {' then '.join(f'{end:.4f}' for end in ends)}"


def critical_value(case: Case, method: str, link_kmax: int | None) -> str:
    search = {"parameters": case.parameters, "vary": case.vary, "observe": case.observe}
    if method == "simulation" and case.active:
        return "; ".join(extrapolated(case, nodes) for nodes in (NODES, 4 * NODES))
    if method == "simulation":
        found = eqgen.sim.transition(case.model, **search, nodes=NODES, runs=60)
        low, high = found.interval
        return f"{found.critical:.4f} (95%: {low:.4f} to {high:.4f})"
    kmax = link_kmax if method == "link" else None
    if case.bracket and (how := BISECTIONS.get(method)):
        return bisected(case, method, how._replace(kmax=kmax or how.kmax))
    system = eg.derive(case.model, method, kmax=kmax or VOTERS_KMAX.get(method), partner=False)
    tolerance = 1e-3 if method == "link" else None
    found = eg.transition(system, **search, tolerance=tolerance, gradient=False, progress=False)
    how = f"{found.kind}, {found.solves} solves, kmax {found.kmax}"
    return f"{found.critical:.4f} ± {found.tolerance:g} ({how})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--link-kmax", type=int)
    args = parser.parse_args()
    for name in args.cases:
        for method in args.methods:
            begun = time.process_time()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", eg.EqgenWarning)
                try:
                    value = critical_value(CASES[name], method, args.link_kmax)
                except eg.EqgenError as error:
                    value = str(error)
            print(f"{name:13}{method:12}{value}; {time.process_time() - begun:.0f} s", flush=True)
            for warning in caught:
                print(f"    {warning.message}", flush=True)


if __name__ == "__main__":
    main()
