"""What shows only across processes: the cache, Ctrl-C, memory and Dask."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from eqgen.models import sis
from eqgen.sim import simulate
from eqgen.sim.engine import compiling
from eqgen.sim.engine.run import run_once
from tests.sim.test_ensemble import assert_identical
from tests.waiting import HUNG

SOURCE = """
from numba import njit

@njit("int64(int64)", cache=CACHE)
def double(x):
    return 2 * x
"""


@pytest.fixture
def compile_afresh(monkeypatch, tmp_path):
    monkeypatch.setenv("EQGEN_CACHE_DIR", str(tmp_path / "cache"))
    return lambda: compiling._compiled.__wrapped__(SOURCE).double


def test_compiled_code_is_loaded_from_the_cache(compile_afresh):
    assert not compile_afresh().stats.cache_hits
    assert compile_afresh().stats.cache_hits


def test_a_cache_that_cannot_be_written_is_done_without(compile_afresh, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert compile_afresh()(4) == 8


@pytest.mark.parametrize("part", ["*.nbc", "*.nbi"])
def test_a_damaged_cache_heals(compile_afresh, tmp_path, part):
    compile_afresh()
    for file in tmp_path.rglob(part):
        file.write_bytes(file.read_bytes()[:40])
    assert compile_afresh()(4) == 8
    assert compile_afresh().stats.cache_hits


@pytest.mark.slow
def test_processes_can_fill_one_cache_at_once(tmp_path):
    command = [sys.executable, "-m", "eqgen", "simulate", "cd_switching", "--runs", "2"]
    environment = {**os.environ, "EQGEN_CACHE_DIR": str(tmp_path)}
    with ThreadPoolExecutor() as pool:
        outputs = set(pool.map(lambda _: subprocess.check_output(command, env=environment), "ab"))
    assert outputs == {subprocess.check_output(command, env=environment)}


ENDLESS = """
import signal, sys
from eqgen.models import sis
from eqgen.sim import simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
simulate(sis, runs=1, until=1)
print("jax" in sys.modules, flush=True)
simulate(sis, nodes=50_000, until=1e9)
"""


def test_ctrl_c_stops_a_long_run_and_jax_is_never_loaded():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as process:
        try:
            assert process.stdout.readline() == "False\n"
            time.sleep(0.5)  # only so that the signal usually meets the compiled loop
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=HUNG)[1]
        finally:
            process.kill()


@pytest.mark.slow
def test_a_million_nodes_fit_in_two_gigabytes():
    script = (
        "from eqgen.cli import main\n"
        "main('simulate cd_switching --nodes 1000000 --runs 1'.split())\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script]).split()[-1]) * 1024 < 2e9


def test_dask_gives_the_local_numbers_although_a_worker_is_killed(monkeypatch, tmp_path):
    from distributed import LocalCluster

    options, killed = {"runs": 16, "until": 100}, tmp_path / "killed"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local = simulate(sis, **options)

    def run_or_die(experiment, seed, run):
        if run == 8 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run_once(experiment, seed, run)

    monkeypatch.setattr(sys.modules[simulate.__module__], "run_once", run_or_die)
    with LocalCluster(2, threads_per_worker=1, **loopback) as cluster:
        assert_identical(local, simulate(sis, scheduler=cluster.scheduler_address, **options))
    assert killed.exists()
