"""No finished point is lost to a second writer, a full disk or a sudden exit."""

import errno
import os
import re
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import h5py
import pytest
import xarray as xr

import eqgen as eg
from eqgen.sweeps.journal import Journal
from tests.test_sweep_files import interrupted, left_to_do, no_work, sweep
from tests.waiting import HUNG, wait_until

fcntl, resource = pytest.importorskip("fcntl"), pytest.importorskip("resource")


each_format = pytest.mark.parametrize("out", ["grid.nc", "grid.csv"], indirect=True)


@pytest.fixture
def out(request, tmp_path):
    """CSV, the quicker, where the format plays no part."""
    (tmp_path / "work").mkdir()
    return tmp_path / "work" / getattr(request, "param", "grid.csv")


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)


def journal_of(out):
    return Path(f"{out}.journal")


def lock_of(out):
    return out.with_name(f".{out.name}.lock")


def has_recorded(out, count):
    return journal_of(out).exists() and journal_of(out).read_text().count("\n") == 1 + count


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def running(out):
    """A sweep in another thread, which waits after two points until the block ends."""
    go_on = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(sweep, out, before=lambda count: count < 2 or go_on.wait(HUNG))
        try:
            wait_until(lambda: result.done() or has_recorded(out.resolve(), 2))
            yield
        finally:
            go_on.set()
        result.result()


@pytest.mark.parametrize("locks", [True, False])
def test_a_second_thread_is_refused_under_any_name(out, tmp_path, monkeypatch, request, locks):
    if not locks:
        request.getfixturevalue("no_locks")
    link = tmp_path / f"link{out.suffix}"
    link.symlink_to(out)
    (tmp_path / "folder").symlink_to(out.parent)
    monkeypatch.chdir(out.parent)
    with running(link):
        before = contents(out.parent)
        for name in (out, link, out.name, f"../folder/{out.name}"):
            with pytest.raises(eg.EqgenError, match="Another sweep is writing"):
                sweep(name, before=no_work)
            with pytest.warns(eg.EqgenWarning, match="2 of its 6 points"):
                eg.load_sweep(name)
        assert contents(out.parent) == before
    assert link.is_symlink() and list(out.parent.iterdir()) == [out]
    assert left_to_do(out) == 0


def test_a_change_of_folder_midway_does_not_move_the_file(out, tmp_path, monkeypatch):
    monkeypatch.chdir(out.parent)
    sweep(out.name, before=lambda _: os.chdir(tmp_path))
    assert list(out.parent.iterdir()) == [out]
    assert left_to_do(out) == 0


def test_without_locks_only_a_living_process_blocks_a_resume(tmp_path, no_locks):
    out, host = tmp_path / "grid.csv", socket.gethostname()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        lock_of(out).write_text(f"{process.pid} first {host}")
        with pytest.raises(eg.EqgenError, match="Another sweep is writing"):
            sweep(out)
    interrupted(out, 1)
    lock_of(out).write_text(f"{os.getpid()} earlier {host}")
    interrupted(out, 1)
    lock_of(out).write_text("1 first elsewhere")
    with pytest.warns(eg.EqgenWarning, match="on elsewhere may still be writing"):
        assert left_to_do(out) == 4


def test_a_writer_that_no_lock_reached_keeps_its_points(out, tmp_path):
    finished = tmp_path / out.name
    sweep(finished)

    def overtaken(count):
        if count == 1:
            shutil.copy(finished, out)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(out, before=overtaken)
    assert left_to_do(out) == 0


def test_an_exit_at_any_step_loses_no_point_and_blocks_nothing(tmp_path, monkeypatch):
    """An exit leaves the folder as it is, so a copy made around each step stands for one."""
    out, copies, recorded = tmp_path / "work" / "grid.csv", {}, [2]
    out.parent.mkdir()
    interrupted(out, 2)

    def observed(step, points=0):
        def call(*arguments, **options):
            copies[frozenset(contents(out.parent).items())] = recorded[0]
            result = step(*arguments, **options)
            recorded[0] += points
            copies[frozenset(contents(out.parent).items())] = recorded[0]
            return result

        return call

    with monkeypatch.context() as patch:
        for owner, name in [(Path, "replace"), (Path, "unlink"), (shutil, "copystat")]:
            patch.setattr(owner, name, observed(getattr(owner, name)))
        patch.setattr(Journal, "add", observed(Journal.add, points=1))
        sweep(out)
    assert len(copies) > 10
    for number, (files, finished) in enumerate(copies.items()):
        (folder := tmp_path / str(number)).mkdir()
        for name, content in files:
            (folder / name).write_bytes(content)
        assert left_to_do(folder / out.name) == 6 - finished
        assert set(contents(folder)) <= {out.name, lock_of(out).name}


@pytest.mark.parametrize("finished", [0, 1])
def test_a_sweep_killed_before_any_result_refuses_no_corrected_call(out, tmp_path, finished):
    def copy_and_stop(count):
        if count == finished:
            wait_until(lambda: has_recorded(out, finished))
            shutil.copytree(out.parent, tmp_path / "killed")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(out, before=copy_and_stop)
    if finished:  # in the journal alone
        with pytest.raises(eg.EqgenError, match="another sweep"):
            sweep(tmp_path / "killed" / out.name, until=3)
    else:
        assert left_to_do(tmp_path / "killed" / out.name, until=3) == 6


@pytest.mark.parametrize("cut", ["", '{"form', '{"format_version": 1, "eqg'])
def test_a_journal_cut_in_its_first_line_is_not_in_the_way(tmp_path, cut):
    interrupted(tmp_path / "grid.csv")
    journal_of(tmp_path / "grid.csv").write_text(cut)
    assert left_to_do(tmp_path / "grid.csv") == 4


@contextmanager
def limited_disk(monkeypatch):
    """Gives the function that sets the size past which every write of this process fails."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@each_format
def test_a_full_disk_is_found_before_the_work_and_spoils_nothing(out, monkeypatch):
    interrupted(out)
    before = contents(out.parent)
    with limited_disk(monkeypatch) as limit, pytest.raises(eg.EqgenError, match="Make room"):
        limit(out.stat().st_size // 2)
        sweep(out, before=no_work)
    assert contents(out.parent) == before


@each_format
def test_a_disk_that_fills_midway_keeps_what_the_journal_took(out, monkeypatch):
    def fill(count):
        if count == 3:
            wait_until(lambda: has_recorded(out, 3))
            limit(journal_of(out).stat().st_size + 9)

    with limited_disk(monkeypatch) as limit, pytest.raises(eg.EqgenError, match="Keep its journal"):
        sweep(out, before=fill)
    assert left_to_do(out) == 3
    assert list(out.parent.iterdir()) == [out]


def test_points_that_their_own_folder_cannot_take_are_saved_elsewhere(out, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(eg.EqgenError, match="Every finished point is in") as caught:
        sweep(out, before=lambda count: count or shutil.rmtree(out.parent))
    assert left_to_do(re.search("is in '(.*)'", str(caught.value))[1]) == 0


def test_a_file_that_is_open_elsewhere_loads_and_resumes(tmp_path):
    out = tmp_path / "grid.nc"
    interrupted(out)
    with h5py.File(out, "r+"):
        with pytest.warns(eg.EqgenWarning, match="2 of its 6 points"):
            eg.load_sweep(out)
        assert left_to_do(out) == 4


def test_a_file_that_another_program_has_locked_loads(tmp_path):
    returned = sweep(tmp_path / "grid.nc")
    with (tmp_path / "grid.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as HDF5 does
        xr.testing.assert_identical(eg.load_sweep(tmp_path / "grid.nc"), returned)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_file_keeps_its_owner_and_permissions_and_the_journal_gets_them(out, mode):
    def access(path):
        status = path.stat()
        return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)

    interrupted(out)
    out.chmod(mode)
    if os.geteuid() == 0:
        os.chown(out, 1234, 5678)
    os.utime(out, (0, 0))
    wanted, seen = access(out), set()
    sweep(out, before=lambda _: seen.add(access(journal_of(out))))
    assert seen == {wanted} == {access(out)}
    assert out.stat().st_mtime > 0
