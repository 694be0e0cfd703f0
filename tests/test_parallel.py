import socket
import sys
import threading
import time
from contextlib import contextmanager

import pytest

from eqgen import EqgenError, EqgenWarning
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


@contextmanager
def in_process(workers=1, threads=1):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=threads, processes=False, **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with in_process() as client:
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


def test_tasks_that_dask_blames_with_a_deadly_one_are_cleared(client, monkeypatch):
    """Dask's verdict on a worker with many threads, without the wait for real deaths."""
    from distributed import KilledWorker

    submit, batches = cluster._Job.submit, []

    def submit_and_blame(job, tasks):
        batches.append(len(tasks))
        blamed = [index for index in tasks if index < 10 and 1 in tasks]
        for index in blamed:
            job.outcomes.put((index, None, KilledWorker("a key", None, 3)))
        submit(job, {index: task for index, task in tasks.items() if index not in blamed})

    monkeypatch.setattr(cluster._Job, "submit", submit_and_blame)
    results = sorted(run_tasks(abs, range(12), scheduler=client, if_deadly=-1))
    assert results == [(n, -1 if n == 1 else n) for n in range(12)]
    assert sorted(batches) == [1] * 8 + [2, 2, 12]
    with pytest.raises(EqgenError, match="brought down"):
        list(run_tasks(abs, range(12), scheduler=client))


@pytest.mark.parametrize(
    ("lose", "message"),
    [
        (
            lambda client: client.sync(client.cluster.workers[0].close, executor_wait=False),
            "no workers left",
        ),
        (lambda client: client.close(), "dropped the work"),
    ],
)
def test_a_cluster_that_is_lost_midway_is_an_error(monkeypatch, tmp_path, lose, message):
    monkeypatch.setattr(cluster, "_NO_WORKERS", 0.1)
    monkeypatch.setattr(cluster, "_ROLL_CALL", 0.05)
    over = tmp_path / "over"

    def task(waits):
        while waits and not over.exists():
            time.sleep(0.01)

    with in_process(threads=2) as client:
        try:
            results = run_tasks(task, [False, True], scheduler=client)
            assert next(results)[0] == 0
            lose(client)
            with pytest.raises(EqgenError, match=message):
                next(results)
        finally:
            over.touch()


def test_work_waits_for_a_clusters_first_worker_and_says_so(monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKERS", 0.1)
    monkeypatch.setattr(cluster, "_ROLL_CALL", 0.05)
    with in_process(workers=0) as client, pytest.warns(EqgenWarning, match="no workers") as seen:

        def add_a_worker():
            wait_until(lambda: any(note.category is EqgenWarning for note in seen))
            client.cluster.scale(1)

        threading.Thread(target=add_a_worker, daemon=True).start()
        assert list(run_tasks(abs, [-1], scheduler=client)) == [(0, 1)]
