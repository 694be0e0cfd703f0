"""A process's surroundings: its limits, Ctrl-C and its log."""

import os
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import eqgen as eg
from eqgen import machine, progress
from eqgen.models import sir, sis
from eqgen.parallel import memory
from eqgen.solving import run
from eqgen.systems.system import layout_of
from tests.waiting import HUNG

GB = 2**30
JOB = "sys/fs/cgroup/jobs"


@pytest.fixture
def host(monkeypatch, tmp_path):
    """A large machine, whose files are under tmp_path."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(os, "sysconf", lambda name: 2**19)
    return tmp_path


@pytest.mark.parametrize(
    ("files", "environment", "cores", "gigabytes"),
    [
        ({}, {}, 64, 256),
        (
            {
                "proc/self/cgroup": "0::/jobs/7\n",
                f"{JOB}/7/cpu.max": "250000 100000\n",
                f"{JOB}/7/memory.max": "max\n",
                f"{JOB}/cpu.max": "max 100000\n",
                f"{JOB}/memory.max": f"{4 * GB}\n",
            },
            {},
            3,
            4,
        ),
        (
            {
                "proc/self/cgroup": "5:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n1:name=x:/\n",
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "50000\n",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2 * GB}\n",
            },
            {},
            1,
            2,
        ),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_NODE": "8192"}, 4, 8),
        ({}, {"SLURM_MEM_PER_CPU": "1024", "SLURM_CPUS_ON_NODE": "6", "NSLOTS": "x"}, 64, 6),
    ],
    ids=["host", "cgroup 2", "cgroup 1", "slurm", "slurm by core"],
)
def test_the_limits_of_a_container_or_a_job_count(host, files, environment, cores, gigabytes):
    for name, text in files.items():
        (host / name).parent.mkdir(parents=True, exist_ok=True)
        (host / name).write_text(text)
    os.environ.update(environment)
    assert (machine.usable_cores(), machine.usable_memory.__wrapped__()) == (cores, gigabytes * GB)


def test_a_sweep_runs_only_as_many_solves_as_fit(monkeypatch):
    system = eg.derive(sis, kmax=20)
    monkeypatch.setattr(memory, "usable_memory", lambda: 5 * layout_of(system).memory)
    pairs, lock, inside, most = threading.Barrier(2), threading.Lock(), [], []

    def integrate(*_):
        with lock:
            inside.append(1)
            most.append(len(inside))
        pairs.wait(HUNG)
        inside.pop()
        raise MemoryError

    monkeypatch.setattr(run, "integrate", integrate)
    with pytest.raises(eg.EqgenError, match="Every point"):
        eg.sweep(system, vary={"beta": range(12)}, workers=6)
    assert max(most) == 2


# A test run in the background passes on to its children that Ctrl-C is to be ignored.
PROGRAM = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import eqgen.__main__"
# Each model's file says that it is under way, and never ends.
STUCK = {
    "swallowing": """
while True:
    try:
        print("under way", flush=True)
        threading.Event().wait()
    except KeyboardInterrupt:
        pass
""",
    "in compiled code": """
import jax
def step(i):
    jax.lax.cond(i == 0, lambda: jax.debug.callback(say), lambda: None)
    return 1
say = lambda: print("under way", flush=True)
jax.jit(lambda: jax.lax.while_loop(lambda i: i < 2, step, 0))().block_until_ready()
""",
    "in an import": """
import pathlib
pathlib.Path(__file__).with_name("fragile.py").write_text(
    "import os, threading\\ntry:\\n print('under way', flush=True); threading.Event().wait()\\n"
    "finally:\\n os.abort()"
)
import fragile
""",
    "as another error": """
try:
    print("under way", flush=True)
    threading.Event().wait()
except KeyboardInterrupt:
    raise SystemExit("initialisation failed")
""",
}


@pytest.mark.parametrize("how", STUCK)
def test_ctrl_c_always_ends_a_command(tmp_path, how):
    (tmp_path / "stuck.py").write_text("import threading\n" + STUCK[how])
    command = [sys.executable, "-c", PROGRAM, "solve", tmp_path / "stuck.py"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options) as process:
        try:
            assert process.stdout.readline() == "under way\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=HUNG)[1] == "interrupted\n"
            assert process.returncode == 130
        finally:
            process.kill()


def test_a_log_gets_a_few_whole_lines(capsys, monkeypatch):
    now = 0
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now}))
    with progress.progress_bar(3600, "run", True) as bar:
        for now in range(3600):
            bar.n = now
            bar.refresh()
    log = capsys.readouterr().err
    assert (log.count("\n"), log.count("/3600"), log.count("\r")) == (9, 9, 0)


@pytest.mark.parametrize(
    ("until", "times"),
    [(0.3, np.arange(4) * 0.1), (0.3, np.float32([0, 0.3])), (np.float32(0.7), [0, 0.7])],
)
def test_times_may_pass_until_by_rounding(until, times):
    options = {"until": until, "times": times}
    for result in (
        eg.sim.simulate(sis, runs=1, **options),
        eg.solve(eg.derive(sis, "pa"), **options),
    ):
        assert (len(result.times), result.times[-1]) == (len(times), float(until))
        assert np.isfinite(result.trajectory["I"]).all()


@pytest.mark.parametrize("shares", [[0.1, 0.2, 0.7], [0.6, 0.1, 0.3], [0.9, 0.1], [0.6, 0.4]])
def test_float32_shares_sum_to_one(shares):
    start = eg.Start(eg.Poisson(4), dict(zip("SIR", np.float32(shares), strict=False)))
    first = eg.derive(sir, "mf").initial_state(start)[:3]
    assert float(first.sum()) == pytest.approx(1, abs=1e-15)
    np.testing.assert_allclose(first[: len(shares)], shares, rtol=1e-6)


@pytest.mark.parametrize("on_a_screen", [True, False])
def test_long_work_says_what_it_is(monkeypatch, capsys, on_a_screen):
    for name in ("_QUIET", "_REDRAW", "_FIRST_LINE_GAP"):
        monkeypatch.setattr(progress, name, 1e-3)
    monkeypatch.setattr(progress, "_is_screen", lambda: on_a_screen)
    shown = ""
    with progress.working("compiling"), progress.working("solving", in_logs=True):
        for _ in range(100 * HUNG):
            threading.Event().wait(0.01)
            if "solving: " in (shown := shown + capsys.readouterr().err):
                break
    assert "solving: " in shown
    assert ("compiling: " in shown) == on_a_screen


@pytest.mark.parametrize("shown", [True, False])
def test_a_search_shows_its_solves_and_its_bracket(monkeypatch, capsys, shown):
    for name in ("_QUIET", "_REDRAW"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress, "_is_screen", lambda: True)
    system = eg.derive(eg.models.sis, "pa")
    eg.transition(system, vary={"beta": (0.1, 0.9)}, gradient=False, progress=shown)
    pattern = r"sis under pa: \d+ solves in .*beta between 0.2 and 0.3"
    assert bool(re.search(pattern, capsys.readouterr().err)) == shown
