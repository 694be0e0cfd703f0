"""Sweeps on a real Dask cluster of processes, on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import eqgen as eg
from eqgen import sim
from eqgen.cli import main
from eqgen.models import sis
from eqgen.sweeps.engine import run_sweep
from eqgen.sweeps.grid import checked_grid
from eqgen.sweeps.table import Point

VARY = {"beta": np.linspace(0.4, 1, 60)}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def slow_arithmetic(**options):
    """The sweep's engine alone, with nothing for the workers to compile."""

    def evaluate(case):
        time.sleep(0.02)
        return Point([case.values["beta"] ** 2], "steady")

    grid = checked_grid(sis, None, None, VARY)
    unset = dict.fromkeys(["out", "workers", "scheduler", "progress"])
    return run_sweep(evaluate, grid, {"closure": "pa", "shares": ["I"]}, **unset | options)


def equations(**options):
    return eg.sweep(eg.derive(sis, "ame"), vary=VARY, **options)


def simulation(**options):
    return sim.sweep(sis, vary=VARY, runs=8, until=10, **options)


@pytest.mark.parametrize(
    "sweep",
    [slow_arithmetic, *(pytest.param(s, marks=pytest.mark.slow) for s in (equations, simulation))],
)
def test_a_worker_killed_midway_changes_no_number(client, tmp_path, sweep):
    journal = tmp_path / "grid.nc.journal"
    client.wait_for_workers(2)
    victim = min(client.run(os.getpid).values())
    finished_at_kill, over = [], threading.Event()

    def kill_midway():
        while not over.wait(0.002):
            if journal.exists() and (finished := journal.read_text().count("\n") - 1) >= 5:
                os.kill(victim, signal.SIGKILL)
                finished_at_kill.append(finished)
                return

    threading.Thread(target=kill_midway).start()
    try:
        remote = sweep(out=tmp_path / "grid.nc", scheduler=client)
    finally:
        over.set()
    assert finished_at_kill[0] < len(VARY["beta"])
    xr.testing.assert_identical(remote, sweep())


@pytest.mark.slow
def test_command_takes_a_schedulers_address(client, tmp_path):
    command = f"sweep sis --closure pa --vary beta=0.5,1,2 --scheduler {client.scheduler.address}"
    assert main([*command.split(), "--out", str(tmp_path / "grid.csv")]) == 0
    local = eg.sweep(eg.derive(sis, "pa"), vary={"beta": [0.5, 1, 2]})
    xr.testing.assert_identical(eg.load_sweep(tmp_path / "grid.csv"), local)
