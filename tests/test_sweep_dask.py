"""Sweeps on a real Dask cluster of processes, on loopback."""

import os
import signal
import sys
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import eqgen as eg
from eqgen import sim
from eqgen.cli import main
from eqgen.models import sis
from eqgen.parallel.tasks import run_tasks
from eqgen.sweeps.engine import run_sweep
from eqgen.sweeps.grid import checked_grid
from eqgen.sweeps.table import Point
from tests.waiting import HUNG, wait_until

VARY = {"beta": np.linspace(0.4, 1, 60)}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    settings = {
        "distributed.scheduler.allowed-failures": 1,  # each restart is slow
        "distributed.deploy.lost-worker-timeout": HUNG,  # and must not be given up for that
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def arithmetic(before=abs, **options):
    """The sweep's engine alone, with nothing for the workers to compile."""

    def evaluate(case):
        before(case.values["beta"])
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
    [arithmetic, *(pytest.param(s, marks=pytest.mark.slow) for s in (equations, simulation))],
)
def test_a_worker_killed_midway_changes_no_number(client, tmp_path, monkeypatch, sweep):
    local = sweep()
    log, killed, delivered = tmp_path / "log", tmp_path / "killed", []

    def started():
        return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]

    def run_with_a_kill(function, tasks, **options):
        def gated(index):
            with log.open("a") as file:
                file.write(f"{index} {os.getpid()}\n")
            while not killed.exists() and index not in dict(started()[:5]):
                time.sleep(0.02)
            return function(tasks[index])

        for index, point in run_tasks(gated, range(len(tasks)), **options):
            yield index, point
            delivered.append(index)
            if len(delivered) == 5:
                wait_until(lambda: sum(map(bool, client.who_has().values())) == 1)  # the function
                os.kill(dict(started())[index], signal.SIGKILL)
                killed.touch()

    monkeypatch.setattr("eqgen.sweeps.engine.run_tasks", run_with_a_kill)
    xr.testing.assert_identical(sweep(out=tmp_path / "grid.nc", scheduler=client), local)
    computed = [index for index, _ in started()]
    assert [computed.count(index) for index in delivered[:5]] == [1] * 5


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_and_spoils_no_other(client, tmp_path):
    deadly, deaths = VARY["beta"][30], tmp_path / "deaths"

    def before(beta):
        if beta == deadly:
            with deaths.open("a") as file:
                file.write("+")
            os._exit(1)

    with pytest.warns(eg.EqgenWarning, match="1 of 60 points.*\n.*killed its Dask worker"):
        grid = arithmetic(before, out=tmp_path / "grid.nc", scheduler=client)
    assert grid["status"].sel(beta=deadly) == "failed"
    assert len(deaths.read_text()) <= 3  # among all, perhaps in a group, and alone
    xr.testing.assert_identical(grid.drop_sel(beta=deadly), arithmetic().drop_sel(beta=deadly))
    again = []
    xr.testing.assert_identical(arithmetic(again.append, out=tmp_path / "grid.nc"), arithmetic())
    assert again == [deadly]


@pytest.mark.slow
def test_simulate_raises_for_a_run_that_kills_its_worker(client, monkeypatch):
    monkeypatch.setattr(sys.modules["eqgen.sim.simulate"], "run_once", lambda *_: os._exit(1))
    with pytest.raises(eg.EqgenError, match="brought down several Dask workers"):
        sim.simulate(sis, nodes=50, runs=1, scheduler=client)


@pytest.mark.slow
def test_command_takes_a_schedulers_address(client, tmp_path):
    command = f"sweep sis --closure pa --vary beta=0.5,1,2 --scheduler {client.scheduler.address}"
    assert main([*command.split(), "--out", str(tmp_path / "grid.csv")]) == 0
    local = eg.sweep(eg.derive(sis, "pa"), vary={"beta": [0.5, 1, 2]})
    xr.testing.assert_identical(eg.load_sweep(tmp_path / "grid.csv"), local)
