"""The paper's claims, each as a test of numbers computed here. Its AME is `ame-lee2018`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from eqgen import Model
from eqgen.models import cd_switching, dd_switching
from eqgen.reproduction.measures import mean_errors, mean_payoff
from eqgen.reproduction.plan import MODELS, PRINTED_AME, SIMULATION, against, grid
from eqgen.reproduction.study import Study, is_sound, settings_text

NEAR = 0.1  # the paper gives critical values to one decimal
EQUAL = 0.01  # for shares
EXTINCT = 0.01

_NAMES = {SIMULATION: "Simulation", "pa": "PA", PRINTED_AME: "AME"}


@dataclass(frozen=True)
class Claim:
    statement: str
    found: dict[str, float]
    holds: bool

    @property
    def verdict(self) -> str:
        if any(map(math.isnan, self.found.values())):
            return "undecided"
        return "holds" if self.holds else "does not hold"


def claims(study: Study) -> Iterator[Claim]:
    yield _rewiring_alone(study, cd_switching, edges=0.75)
    yield _rewiring_alone(study, dd_switching, edges=1)
    yield _collapses(study, SIMULATION, "u", near=0.2, w=0.1)
    yield _collapses(study, SIMULATION, "u", near=0.6, w=0.5)
    yield _collapses(study, SIMULATION, "w", near=0.4, u=0.2)
    yield _collapses(study, SIMULATION, "w", near=0.1, u=0.8)
    yield _never_collapses(study, SIMULATION, w=0.05)
    yield _never_collapses(study, PRINTED_AME, w=0.05)
    yield _collapses(study, "pa", "u", near=0.9, w=0.05)
    yield _outcome(study, "pa", 0.2, 0.3, survives=False, rightly=False)
    yield _outcome(study, "pa", 0.5, 0.1, survives=False, rightly=False)
    yield _outcome(study, PRINTED_AME, 0.2, 0.1, survives=True, rightly=True)
    yield _outcome(study, PRINTED_AME, 0.2, 0.3, survives=True, rightly=True)
    yield _outcome(study, PRINTED_AME, 0.5, 0.3, survives=False, rightly=True)
    yield _outcome(study, PRINTED_AME, 0.5, 0.1, survives=False, rightly=False)
    yield _extinct_from(study, u=0.2, w=0.4)
    yield _ame_places_collapse_better(study, w=0.1)
    yield _ame_places_collapse_better(study, w=0.5)
    yield _ame_is_closer(study, "Against w at u = 0.2", {"u": 0.2})
    yield _ame_is_closer(study, "Over the (u, w) grid", {})
    yield from _dd_rewiring_helps(study, u=0.2, w=0.1)


def _rewiring_alone(study: Study, model: Model, edges: float) -> Claim:
    final = study.final(model, SIMULATION, u=0.2, w=0)
    return Claim(
        f"Simulation of {model.name} at w = 0: C stays 0.5, and C-C ends at {edges:g}",
        {"C": final["C"], "C-C": final["C-C"]},
        abs(final["C"] - 0.5) < EQUAL and abs(final["C-C"] - edges) < EQUAL,
    )


def _collapses(study: Study, method: str, setting: str, near: float, **held: float) -> Claim:
    critical = study.collapse(cd_switching, method, setting, **held)
    return Claim(
        f"{_NAMES[method]} at {settings_text(**held)}: collapse near {setting} = {near:g}",
        {setting: critical},
        abs(critical - near) <= NEAR,
    )


def _never_collapses(study: Study, method: str, w: float) -> Claim:
    curve = study.sweep(against("u", cd_switching, study.size), method).sel(w=w)
    lowest = float(curve["C"].where(is_sound(curve)).min(skipna=False))
    return Claim(
        f"{_NAMES[method]} at w = {w:g}: no collapse at any u",
        {"lowest C": lowest},
        lowest > EXTINCT,
    )


def _outcome(study: Study, method: str, u: float, w: float, survives: bool, rightly: bool) -> Claim:
    solved, simulated = (study.final(cd_switching, m, u, w)["C"] for m in (method, SIMULATION))
    return Claim(
        f"{_NAMES[method]} at u = {u:g}, w = {w:g}: cooperators "
        f"{'survive' if survives else 'die out'}, {'as' if rightly else 'unlike'} in simulation",
        {"C": solved, "simulated C": simulated},
        (solved > EXTINCT) == survives and ((simulated > EXTINCT) == survives) == rightly,
    )


def _extinct_from(study: Study, u: float, w: float) -> Claim:
    share = study.final(cd_switching, PRINTED_AME, u, w)["C"]
    return Claim(
        f"AME at u = {u:g}: cooperators die out from w = {w:g} on",
        {f"C at w = {w:g}": share},
        share <= EXTINCT,
    )


def _ame_places_collapse_better(study: Study, w: float) -> Claim:
    found = {method: study.collapse(cd_switching, method, "u", w=w) for method in _NAMES}
    return Claim(
        f"At w = {w:g}, AME places the collapse in u better than PA",
        found,
        abs(found[PRINTED_AME] - found[SIMULATION]) < abs(found["pa"] - found[SIMULATION]),
    )


def _ame_is_closer(study: Study, where: str, held: dict[str, float]) -> Claim:
    sweeps = study.sweeps(grid(cd_switching, study.size))
    grids = {method: sweep.sel(held) for method, sweep in sweeps.items()}
    errors = mean_errors(grids).set_index("closure")["error in C"]
    return Claim(
        f"{where}, AME has a smaller mean error in C than PA",
        {closure: float(errors[closure]) for closure in ("pa", PRINTED_AME)},
        bool(errors[PRINTED_AME] < errors["pa"]),
    )


def _dd_rewiring_helps(study: Study, u: float, w: float) -> Iterator[Claim]:
    finals = {model.name: study.final(model, SIMULATION, u, w) for model in MODELS}
    measures = {
        "C": {name: final["C"] for name, final in finals.items()},
        "the utility per node": {name: mean_payoff(final, u) for name, final in finals.items()},
    }
    for measure, found in measures.items():
        yield Claim(
            f"Simulation at small w: D-D rewiring raises {measure} (tried at u = {u:g}, w = {w:g})",
            found,
            found[dd_switching.name] > found[cd_switching.name],
        )
