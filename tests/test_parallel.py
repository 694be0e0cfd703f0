import socket
import sys
import threading
import time

import pytest

from eqgen import EqgenError
from eqgen.parallel import cluster
from eqgen.parallel.stopping import checkpoint
from eqgen.parallel.tasks import run_tasks
from tests.waiting import HUNG, wait_until


def test_every_task_comes_back_under_its_index():
    assert dict(run_tasks(str.upper, "abc", workers=2)) == {0: "A", 1: "B", 2: "C"}
    assert list(run_tasks(str.upper, [])) == []


def test_results_come_as_they_finish():
    gate = threading.Event()
    results = run_tasks(lambda task: task or gate.wait(HUNG), [False, True], workers=2)
    assert next(results) == (1, True)
    gate.set()
    assert next(results) == (0, True)


def test_workers_limits_the_threads():
    together = threading.Barrier(3)

    def name(_):
        together.wait(HUNG)
        return threading.get_ident()

    assert len({ident for _, ident in run_tasks(name, range(12), workers=3)}) == 3


def test_a_failure_is_raised_and_ends_the_other_tasks_and_theirs():
    started, ended = threading.Event(), threading.Event()

    def endless(_):
        started.set()
        try:
            while True:
                checkpoint()
                time.sleep(0.01)
        finally:
            ended.set()

    def task(fails):
        if fails:
            started.wait(HUNG)
            raise KeyError("broken")
        return list(run_tasks(endless, [0]))

    with pytest.raises(KeyError, match="broken"):
        list(run_tasks(task, [False, True], workers=2))
    assert ended.wait(HUNG)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress_goes_to_standard_error(capsys, progress, shown):
    list(run_tasks(abs, range(3), progress=progress))
    out, err = capsys.readouterr()
    assert out == ""
    assert ("/3" in err) == shown


@pytest.mark.parametrize(
    ("options", "message"), [({"workers": 0}, "workers"), ({"scheduler": 8786}, "address")]
)
def test_bad_options(options, message):
    with pytest.raises(EqgenError, match=message):
        list(run_tasks(abs, [1], **options))


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(EqgenError, match=r"eqgen\[dask\]"):
        list(run_tasks(abs, [1], scheduler="an address"))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(EqgenError, match="No Dask scheduler answers"):
            list(run_tasks(abs, [1], scheduler=address))


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_dask_takes_a_client_or_an_address_and_leaves_tasks_as_they_are(client):
    tasks = [(len, "ab"), {"a": [1]}]
    for scheduler in (client, client.scheduler.address):
        assert dict(run_tasks(repr, tasks, scheduler=scheduler)) == dict(
            enumerate(map(repr, tasks))
        )
    assert client.status == "running"


def test_dask_raises_a_task_s_own_error(client):
    with pytest.raises(ValueError, match="'x'"):
        list(run_tasks(int, ["1", "x"], scheduler=client))


def test_an_abandoned_task_frees_its_dask_worker(client, tmp_path):
    begun = tmp_path / "begun"

    def task(endless):
        while endless:
            begun.touch()
            checkpoint()
            time.sleep(0.01)

    results = run_tasks(task, [False, True], scheduler=client)
    assert next(results)[0] == 0
    wait_until(begun.exists)
    results.close()
    assert list(run_tasks(abs, [-1], scheduler=client)) == [(0, 1)]
