"""The solver against hand-written NumPy and against EoN: python -m benchmarks.equations

Every figure is a ratio of times measured in this run. Keep the machine idle. Name parts to run
only those: the grid's baseline alone takes minutes.
"""

import argparse
import functools
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from scipy.integrate import solve_ivp

import eqgen as eg
from eqgen.models import adaptive_sis, cd_switching, sis
from tests.handwritten.effective_degree import eon_sis
from tests.handwritten.partner_switching import Conserving, Lee2018

KMAX, POINT = 50, {"u": 0.2, "w": 0.1}
BY_HAND = {"ame-lee2018": Lee2018, "ame": Conserving}


def baseline(closure: str, u: float, w: float) -> dict:
    """Vectorised NumPy under SciPy's RK45, until a millionth of the edges can still change.

    It stops sooner than eqgen does, and gives up at t = 200 where eqgen goes on.
    """
    equations = BY_HAND[closure](KMAX, u, w, alpha=30)
    discordant = np.concatenate([equations.l.ravel(), 0 * equations.l.ravel()]) / 5

    def frozen(t, y):
        return discordant @ y - 1e-6

    frozen.terminal = True
    y0 = equations.start(10, 0.5)
    with np.errstate(all="ignore"):
        solution = solve_ivp(equations, (0, 200), y0, rtol=1e-6, atol=1e-9, events=frozen)
    return equations.shares(solution.y[:, -1], 10)


def timed(function: Callable) -> float:
    begun = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - begun


def best_times(*contenders: tuple[Callable, int], rounds: int = 3) -> list[float]:
    """Contenders take turns, each with its number of calls, after one call to warm up."""
    for function, _ in contenders:
        function()
    times = [
        [min(timed(f) for _ in range(calls)) for f, calls in contenders] for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def in_new_process(code: str, setup: str = "", most: float | None = None) -> tuple[float, float]:
    """The seconds that `code` takes after the imports, and the process's peak memory in GB.

    Past `most` seconds, both are infinite.
    """
    program = (
        "from benchmarks.equations import *\nimport eqgen.integrator.loop, eqgen.sweeps.sweep\n"
        f"warnings.simplefilter('ignore')\n{setup}\nprint(timed(lambda: {code}), peak_memory())"
    )
    with tempfile.TemporaryDirectory() as empty:  # so that it compiles
        command, environment = (
            [sys.executable, "-c", program],
            os.environ | {"EQGEN_CACHE_DIR": empty},
        )
        try:
            output = subprocess.check_output(
                command, env=environment, timeout=most, stderr=subprocess.PIPE
            )
        except subprocess.TimeoutExpired:
            return np.inf, np.inf
    seconds, memory = map(float, output.split())
    return seconds, memory


def peak_memory() -> float:
    """From Linux's own record: getrusage would count the parent's peak too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def report(what: str, value: float, target: str, detail: str = "") -> None:
    print(f"{what:52}{value:9.3g}   target {target:8} {detail}", flush=True)


def solve() -> None:
    for closure, target in (("ame-lee2018", 50), ("ame", 70)):
        system = eg.derive(cd_switching, closure, kmax=KMAX)
        ours, theirs = best_times(
            (lambda system=system: eg.solve(system, None, POINT), 20),
            (lambda closure=closure: baseline(closure, **POINT), 2),
        )
        detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms"
        report(f"{closure}: speed-up of a warm solve", theirs / ours, f"≥ {target}", detail)
        final = eg.solve(system, None, POINT).final
        gap = max(abs(final[name] - value) for name, value in baseline(closure, **POINT).items())
        report(f"{closure}: largest difference in a final share", gap, "≤ 1e-4")


def compiling() -> None:
    small, large = (
        in_new_process(f"eg.solve(eg.derive(cd_switching, kmax={kmax}), until=0).time")[0]
        for kmax in (50, 150)
    )
    detail = f"{large:.1f} s against {small:.1f} s"
    report("deriving and compiling: kmax 150 over kmax 50", large / small, "≤ 2", detail)
    memory = in_new_process("eg.solve(eg.derive(cd_switching, kmax=50)).time")[1]
    report("a solve's peak memory, GB", memory, "≤ 1")


def gradient_of(names: tuple[str, ...]) -> Callable:
    system = eg.derive(cd_switching, kmax=KMAX)
    function = jax.jit(jax.grad(lambda values: eg.solve(system, None, values).final["C"]))
    point = {**POINT, "alpha": 30.0}
    return lambda: function({name: point[name] for name in names})


def gradient() -> None:
    system = eg.derive(cd_switching, kmax=KMAX)
    for names in (("u",), ("u", "w"), ("u", "w", "alpha")):
        one, other = best_times((lambda: eg.solve(system), 5), (gradient_of(names), 5))
        report(
            f"gradient in {', '.join(names)}, in solves",
            other / one,
            "≤ 6",
            f"{1e3 * other:.0f} ms",
        )
    report("its peak memory, GB", in_new_process("gradient_of(('u', 'w', 'alpha'))()")[1], "≤ 2")


def grid() -> None:
    axis = np.linspace(0, 1, 21)
    vary = "dict.fromkeys('uw', np.linspace(0, 1, 21))"
    ours = in_new_process(f"eg.sweep(eg.derive(cd_switching, kmax={KMAX}), vary={vary}).attrs")[0]
    theirs = timed(lambda: [baseline("ame", u, w) for u in axis for w in axis])
    detail = f"{ours:.1f} s against {theirs:.0f} s"
    report("21 × 21 grid with compilation: speed-up", theirs / ours, "≥ 35", detail)


def boundary() -> None:
    system = eg.derive(cd_switching, kmax=KMAX)
    curve = eg.boundary(system, vary={"u": (0, 1)}, across={"w": (0.1, 1)}, observe="C")
    report("solves for the boundary, to 1e-3", curve.solves, "< 441", f"{len(curve.along)} points")


def eon() -> None:
    system, start = eg.derive(sis, kmax=20), eg.Start(eg.Poisson(5), {"I": 0.05})
    values, times = {"beta": 0.4, "gamma": 1}, np.linspace(0, 10, 101)

    def ours():
        return eg.solve(system, start, values, until=10, times=times).trajectory["I"]

    def theirs():
        return eon_sis(start.network.distribution()[:21], 0.05, *values.values(), times)

    fast, slow = best_times((ours, 20), (theirs, 1), rounds=2)
    gap = abs(ours() - theirs()).max()
    detail = f"{1e3 * fast:.2f} ms against {slow:.2f} s; they differ by {gap:.0e}"
    report("SIS at kmax 20: speed-up over EoN", slow / fast, "≥ 1000", detail)


def covariance() -> None:
    systems = (eg.derive(cd_switching, closure, kmax=KMAX) for closure in ("covariance", "ame"))
    solves = (functools.partial(eg.solve, system, None, POINT) for system in systems)
    ours, plain = best_times(*zip(solves, (3, 20), strict=True), rounds=5)
    detail = f"{1e3 * ours:.0f} ms against {1e3 * plain:.1f} ms"
    report("covariance, in solves of ame", ours / plain, "≤ 20", detail)
    seconds, memory = in_new_process(
        f"eg.solve(eg.derive(cd_switching, 'covariance', kmax={KMAX})).time"
    )
    report("its peak memory, GB", memory, "≤ 1", f"{seconds:.0f} s with compilation")


def link() -> None:
    system = eg.derive(cd_switching, "link", kmax=28)
    ours, *theirs = best_times(
        (lambda: eg.solve(system, None, POINT, progress=False), 1),
        *((lambda closure=closure: baseline(closure, **POINT), 2) for closure in BY_HAND),
        rounds=2,
    )
    detail = f"{ours:.1f} s against {1e3 * min(theirs):.0f} ms"
    report("link at kmax 28, in NumPy solves of the AME", ours / min(theirs), "≤ 30", detail)
    seconds, memory = in_new_process("eg.solve(eg.derive(cd_switching, 'link', kmax=28)).time")
    report("its peak memory, GB", memory, "≤ 2", f"{seconds:.0f} s with compilation")


def diagram() -> None:
    start, slow = eg.Start(eg.Poisson(20), {"I": 0.05}), {"gamma": 0.002, "w": 0.4}
    cases = {
        "pa": (eg.derive(adaptive_sis, "pa"), start, slow, 0.04, "≤ 2"),
        "ame at kmax 30": (eg.derive(adaptive_sis, kmax=30), None, {"w": 3}, 2, "≤ 60"),
    }
    for name, (system, start, values, top, target) in cases.items():
        draw = functools.partial(
            eg.branches, system, start, values, vary={"beta": (0, top)}, progress=False
        )
        ours, *theirs = best_times(
            (draw, 1),
            *((lambda closure=closure: baseline(closure, **POINT), 2) for closure in BY_HAND),
        )
        detail = f"{ours:.2f} s against {1e3 * min(theirs):.0f} ms"
        report(f"a diagram under {name}, in NumPy solves", ours / min(theirs), target, detail)
    system = "eg.derive(adaptive_sis, kmax=30)"
    seconds, memory = in_new_process(
        f"eg.branches({system}, None, dict(w=3), vary=dict(beta=(0, 2))).kmax"
    )
    report("its peak memory, GB", memory, "≤ 2", f"{seconds:.0f} s with compilation")


def run_parts(description: str, *every: Callable) -> None:
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    warnings.simplefilter("ignore", eg.EqgenWarning)  # ame-lee2018 loses edges, as it should
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    run_parts(__doc__, solve, compiling, gradient, grid, boundary, eon, covariance, link, diagram)
