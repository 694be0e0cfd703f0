"""Agreement with a separately written simulator: 200 runs on G(1000, 5000)."""

import csv
from pathlib import Path

import pytest

import eqgen.models
from eqgen.sim import simulate

REFERENCE_RUNS = 200
with (Path(__file__).parents[1] / "reference" / "simulation.csv").open() as file:
    ROWS = [
        pytest.param(row, id=f"{row['model']}-{row['u']}-{row['w']}")
        for row in csv.DictReader(file)
    ]


@pytest.mark.parametrize(
    "runs",
    [pytest.param(60, marks=pytest.mark.repeated), pytest.param(1000, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("row", ROWS)
def test_final_shares(row, runs):
    model = getattr(eqgen.models, row["model"])
    ensemble = simulate(model, None, {"u": float(row["u"]), "w": float(row["w"])}, runs=runs)
    assert set(ensemble.statuses) == {"frozen"}
    for name in ("C", "C-C"):
        # Where a rare run collapses, only one of the two samples may have seen it.
        spread = max(float(row[f"{name}_sd"]), ensemble.outcomes[name].std())
        error = spread * (1 / runs + 1 / REFERENCE_RUNS) ** 0.5
        assert ensemble.final[name] == pytest.approx(float(row[name]), abs=3.5 * error + 5e-5)
