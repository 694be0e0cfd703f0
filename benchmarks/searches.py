"""Searches and gradients, with what they compile: python -m benchmarks.searches [PART ...]

A baseline solve is that of `benchmarks.equations`. Keep the machine idle.
"""

import functools
from collections.abc import Callable

import jax

import eqgen as eg
from benchmarks.equations import POINT, baseline, best_times, in_new_process, report, run_parts

_SETUP = "from benchmarks.searches import *"
_MOST_SECONDS = 600
RATES = {"beta": 0.6, "sigma": 0.5, "gamma": 0.4, "delta": 0.2, "rho": 0.3, "cut": 0.3, "day": 6.0}


def jump(closure: str, w: float) -> float:
    system = eg.derive(eg.models.cd_switching, closure)
    found = eg.transition(system, None, {"w": w}, vary={"u": (0, 1)}, observe="C", progress=False)
    return found.critical


def _jumps(closure: str, ws: tuple[float, ...], target: str) -> None:
    for w in ws:
        seconds, _ = in_new_process(f"jump({closure!r}, {w})", _SETUP, _MOST_SECONDS)
        (theirs,) = best_times((lambda: baseline("ame-lee2018", **POINT), 1))
        detail = f"{seconds:.1f} s against {1e3 * theirs:.0f} ms"
        report(
            f"{closure}: the jump at w = {w}, in baseline solves", seconds / theirs, target, detail
        )


def ame() -> None:
    _jumps("ame", (0.2, 0.4, 0.6, 0.8, 0.95), "≤ 24")


def covariance() -> None:
    _jumps("covariance", (0.2, 0.4, 0.6, 0.8), "≤ 75")


def lockdown() -> eg.Model:
    """SEIR in which cases are found and isolated, and contacts are cut from some day on."""
    beta, sigma, gamma, delta, rho, cut, day = (
        eg.Parameter(name, default=value, bounds=(0, None)) for name, value in RATES.items()
    )
    return eg.Model(
        "lockdown",
        states=["S", "E", "I", "Q", "R"],
        rules=[
            eg.Contact("S", "I", becomes="E", rate=beta * eg.schedule([-1, day], [1, cut])),
            eg.Flip("E", becomes="I", rate=sigma),
            eg.Flip("I", becomes="R", rate=gamma),
            eg.Flip("I", becomes="Q", isolates=True, rate=delta),
            eg.Flip("Q", becomes="R", rate=rho),
        ],
        start=eg.Start(eg.Poisson(4), {"I": 0.01}, rest="S"),
    )


@functools.cache
def final_size(closure: str) -> Callable:
    system = eg.derive(lockdown(), closure)
    return lambda rates: eg.solve(system, None, rates, until=60).final["R"]


def gradient() -> None:
    for closure in ("pa", "degree-pa"):
        calls = (f"{f}(final_size({closure!r}))(RATES)" for f in ("", "jax.grad"))
        one, other = (in_new_process(call, _SETUP)[0] for call in calls)
        detail = f"{other:.1f} s against {one:.1f} s"
        report(f"{closure}: a first gradient, in first solves", other / one, "≤ 3", detail)
        solve = final_size(closure)
        contenders = solve, jax.grad(solve), jax.jit(jax.grad(solve))
        one, *others = best_times(*((functools.partial(f, RATES), 5) for f in contenders))
        for what, other in zip(("a warm gradient", "the same under jit"), others, strict=True):
            detail = f"{1e3 * other:.1f} ms against {1e3 * one:.1f} ms"
            report(f"{closure}: {what}, in solves", other / one, "≤ 6", detail)


if __name__ == "__main__":
    run_parts(__doc__, ame, covariance, gradient)
