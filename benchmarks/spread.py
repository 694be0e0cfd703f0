"""The spread between runs: python -m benchmarks.spread [PART ...]

Keep the machine idle.
"""

from functools import partial

import eqgen as eg
from benchmarks.equations import best_times, in_new_process, report, run_parts
from eqgen.models import adaptive_sis, cd_switching, sir, sis

NODES = 2000
CASES = [
    (cd_switching, "ame", None, {}, 16),
    (cd_switching, "ame", None, {}, None),
    (adaptive_sis, "ame", eg.Start(eg.Poisson(5), {"I": 0.2}), {"w": 1}, 4),
    (sis, "ame", eg.Start(eg.Poisson(5), {"I": 0.1}), {"beta": 0.4}, 3),
    (sis, "ame", eg.Start(eg.Poisson(5), {"I": 0.1}), {"beta": 0.4}, None),
    (sir, "degree-pa", eg.Start(eg.Poisson(5), {"I": 0.05}, rest="S"), {}, None),
]


def final_spread(system: eg.System, *setting: object, until: float | None) -> float:
    found = eg.spread(system, *setting, nodes=NODES, until=until)
    return found.final[system.model.states[0]]


def solves() -> None:
    """With the spread's own solve, and its tests of whether it can be trusted."""
    for model, closure, *setting, until in CASES:
        given = eg.derive(model, closure), *setting
        one, noise = best_times(
            (partial(eg.solve, *given, until=until), 5),
            (partial(final_spread, *given, until=until), 3),
        )
        detail = f"{1e3 * noise:.0f} ms against {1e3 * one:.1f} ms"
        report(f"{model.name} under {closure}, until {until}: solves", noise / one, "≤ 10", detail)


def memory() -> None:
    for kmax in (50, 100, 200):
        code = f"final_spread(eg.derive(adaptive_sis, kmax={kmax}), until=4)"
        seconds, peak = in_new_process(code, "from benchmarks.spread import *")
        unknowns = (kmax + 1) * (kmax + 2)
        report(f"peak memory in GB, with {unknowns:,} unknowns", peak, "linear", f"{seconds:.0f} s")


if __name__ == "__main__":
    run_parts(__doc__, solves, memory)
