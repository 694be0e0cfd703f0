"""Files that an earlier release wrote open whole, and resume."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import eqgen as eg
from eqgen.sweeps.grid import Grid
from eqgen.sweeps.table import Point
from tests import saved_sweeps
from tests.test_sweep_files import interrupted, no_work, sweep

SAVED = Path(__file__).parent / "reference" / "sweeps-format-1"
KEPT = saved_sweeps.KEPT

each_kind = pytest.mark.parametrize("kind", ["equations", "simulation"])


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAVED, tmp_path / "saved"))


def resumed(kind, out, start, monkeypatch):
    """The result, and how many points it took. They get -1, to tell them from saved ones."""
    computed = []

    def evaluate(*_, **__):
        computed.append(1)
        return Point([-1.0] * (3 if kind == "equations" else 18), "until")

    monkeypatch.setattr("eqgen.sweeps.sweep._solve_point", evaluate)
    monkeypatch.setattr(sys.modules["eqgen.sim.sweep"], "_simulate_point", evaluate)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*should not be trusted")  # of the rounded points
        return getattr(saved_sweeps, kind)(out, start), len(computed)


def rows(dataset):
    return dataset.to_dataframe(list(dataset.coords)).reset_index()


@each_kind
@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_finished_file_opens_whole_and_needs_no_work(folder, kind, suffix, monkeypatch):
    out = folder / f"{kind}-finished{suffix}"
    loaded = eg.load_sweep(out)
    plain = pd.read_csv(out.with_suffix(".csv"), na_filter=False, dtype=str)
    assert loaded.attrs == json.loads(plain.pop("about")[0])
    assert rows(loaded).map(str).to_dict("list") == plain.to_dict("list")
    again, computed = resumed(kind, out, saved_sweeps.start(), monkeypatch)
    xr.testing.assert_equal(again, loaded)
    assert computed == 0 and out.read_bytes() == (SAVED / out.name).read_bytes()


@each_kind
@pytest.mark.parametrize(
    ("suffix", "number"), [(".nc", np.float64), (".csv", np.float64), (".csv", float)]
)
def test_a_killed_sweep_resumes(folder, kind, suffix, number, monkeypatch):
    out = folder / f"{kind}-killed{suffix}"
    with pytest.warns(eg.EqgenWarning, match=f"{KEPT} of its 6 points"):
        assert "np.float64(" in eg.load_sweep(out).attrs["settings"]
    result, computed = resumed(kind, out, saved_sweeps.start(number), monkeypatch)
    finished = eg.load_sweep(folder / f"{kind}-finished.csv")
    assert computed == 6 - KEPT
    assert rows(result)[:KEPT].equals(rows(finished)[:KEPT])
    xr.testing.assert_identical(eg.load_sweep(out), result)
    assert not Path(f"{out}.journal").exists()


def test_a_journal_beside_a_link_is_found(folder, tmp_path, monkeypatch):
    link = folder / "equations-killed.csv"
    link.symlink_to(link.rename(tmp_path / "target.csv"))
    assert resumed("equations", link, saved_sweeps.start(), monkeypatch)[1] == 6 - KEPT
    assert not Path(f"{link}.journal").exists()


def test_a_start_that_was_recorded_with_a_rounded_array_resumes(tmp_path, monkeypatch):
    out, start = tmp_path / "grid.csv", eg.Start(eg.Poisson(4), {"I": np.array(1 / 3)})
    settings, recorded = Grid.settings, "Start(Poisson(mean=4), {'I': array(0.33333333)})"
    with monkeypatch.context() as patch:
        patch.setattr(Grid, "settings", lambda grid: settings(grid) | {"start": recorded})
        interrupted(out, start=start)
    with pytest.raises(eg.EqgenError, match="another sweep"):
        sweep(out, start=eg.Start(eg.Poisson(4), {"I": 0.33333333}), before=no_work)
    computed = []
    sweep(out, start=start, before=computed.append)
    assert len(computed) == 4
