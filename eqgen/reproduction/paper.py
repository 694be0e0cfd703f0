"""The whole reproduction: the tables, the figures and the report."""

import sys
from pathlib import Path

import matplotlib as mpl
import pandas as pd

from eqgen.reproduction import report, style
from eqgen.reproduction.claims import claims
from eqgen.reproduction.figures import FIGURES, Plate
from eqgen.reproduction.folder import claim_folder
from eqgen.reproduction.measures import mean_errors
from eqgen.reproduction.plan import MODELS, QUICK, Size, grid
from eqgen.reproduction.study import Study


def reproduce(folder: Path, size: Size) -> str:
    """Write everything to `folder`, resuming what is there, and return the findings."""
    claim_folder(folder, size)
    study, stages = Study(folder, size), len(FIGURES) + 1
    print(f"[1/{stages}] claims and errors", file=sys.stderr)
    verdicts, errors = report.claims_table(list(claims(study))), _errors(study)
    _save_table(verdicts, "claims", study)
    _save_table(errors, "errors", study)

    for number, plate in enumerate(FIGURES, 2):
        print(f"[{number}/{stages}] {plate.name}", file=sys.stderr)
        save_figure(plate, study)

    findings = report.findings(size, verdicts, errors, study.doubts)
    page = folder / "report.md"
    page.write_text(f"{findings}\n\n{report.gallery(FIGURES)}\n", encoding="utf-8")
    return f"{findings}\n\nThis and the figures are in {page}."


def save_figure(plate: Plate, study: Study) -> None:
    with mpl.rc_context(style.RC):
        figure, data = plate.draw(study)
        if study.size == QUICK:
            figure.supxlabel(report.COARSE, color="0.4", fontsize="small")
        figure.savefig(study.folder / f"{plate.name}.png")
        figure.set_layout_engine("none")  # laying out is the slow part, and is done
        figure.savefig(study.folder / f"{plate.name}.pdf")
    _save_table(data, plate.name, study)


def _errors(study: Study) -> pd.DataFrame:
    tables = {model.name: mean_errors(study.sweeps(grid(model, study.size))) for model in MODELS}
    return pd.concat(tables, names=["model"]).reset_index("model")


def _save_table(table: pd.DataFrame, name: str, study: Study) -> None:
    path = study.folder / f"{name}.csv"
    table.assign(size=study.size.name).to_csv(path, index=False, float_format="%.6g")
