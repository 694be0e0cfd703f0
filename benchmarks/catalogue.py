"""Every catalogue model beside a large simulation: python -m benchmarks.catalogue

It prints a Markdown table. A finite network drifts where the equations rest, so both stop at the
same time.
"""

import warnings

import sympy as sp

import eqgen as eg
import eqgen.sim
from eqgen import models

NODES, RUNS, UNTIL = 100_000, 4, 50
CLOSURES = ("mf", "pa", "degree-pa", "ame", "covariance")
NOT_COMPARED = {*vars(models.cliques), *vars(models.demography)}  # most closures refuse them

# Two kinds of rule that the catalogue lacks.
careful = sp.Piecewise((0.2, eg.population.share("I") > 0.2), (0.6, True))
caution = eg.Model(
    "caution",
    models.sis.states,
    [eg.Contact("S", "I", becomes="I", rate=careful), models.sis.rules[1]],
    start=models.sis.start,
)
reporting = models.sir.extend("reporting", eg.Cut("S", "I", other_becomes="R", rate=0.1))

CASES = [
    *((getattr(models, name), {}) for name in models.__all__ if name not in NOT_COMPARED),
    (caution, {}),
    (reporting, {}),
    (models.death_birth, {"s": 0.5}),
    (models.imitation, {"b": 10, "s": 0.3}),
    # Near a transition, where a closure is at its worst.
    (models.sis, {"beta": 0.26}),
    (models.cd_switching, {"u": 0.22, "w": 0.3}),
    (models.adaptive_voter_random, {"alpha": 0.75}),
    (models.adaptive_voter_same, {"alpha": 0.4}),
    (models.glauber, {"T": 2.8}),
]


def takes(closure: str, model: eg.Model) -> bool:
    try:
        eg.derive(model, closure)
    except eg.EqgenError:
        return False
    return True


def row(model: eg.Model, parameters: dict) -> str:
    found = eqgen.sim.validate(
        model,
        None,
        parameters,
        closures=[closure for closure in CLOSURES if takes(closure, model)],
        partner=bool(model.payoff),
        nodes=NODES,
        runs=RUNS,
        until=UNTIL,
        spread=False,
    )
    sampling = max(errors.max() for errors in found.ensemble.trajectory_stderr.values())
    errors = {name: f"{max(each.values()):.3f}" for name, each in found.trajectory_error.items()}
    setting = ", ".join(f"{key} = {value}" for key, value in parameters.items())
    cells = [f"`{model.name}`", setting, f"{sampling:.3f}", *(errors.get(c, "") for c in CLOSURES)]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    warnings.simplefilter("ignore", eg.EqgenWarning)  # that a closure fits poorly, which is to show
    print(f"| model | parameters | sampling | {' | '.join(f'`{name}`' for name in CLOSURES)} |")
    print("|---" * (3 + len(CLOSURES)) + "|")
    for case in CASES:
        print(row(*case), flush=True)


if __name__ == "__main__":
    main()
