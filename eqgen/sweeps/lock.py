"""One writer for each sweep's file.

The lock is the operating system's, on a hidden file, so it ends with its process however that
ends. For file systems that have no locks, the hidden file also names the process.
"""

import os
import socket
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eqgen.errors import EqgenError, warn
from eqgen.sweeps.disk import copy_access

_THIS_PROCESS = uuid.uuid4().hex  # in a container, each run may get the same process number


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuses if another process or thread is inside this block for `path`, a resolved one."""
    lock = path.with_name(f".{path.name}.lock")
    descriptor = _acquire(lock, path)
    try:
        copy_access(path, lock)
        with suppress(OSError):  # a full disk is reported where it matters
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"{os.getpid()} {_THIS_PROCESS} {socket.gethostname()}".encode())
        yield
    finally:
        if sys.platform == "win32":  # it removes no file that anyone has open
            os.close(descriptor)
        with suppress(OSError):
            lock.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(lock: Path, path: Path) -> int:
    no_link = getattr(os, "O_NOFOLLOW", 0)
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | no_link, 0o666)
        except PermissionError:
            if not lock.exists():
                raise
            descriptor = os.open(lock, os.O_RDONLY | no_link)  # another user's
        try:
            _claim(descriptor, lock, path)
            with suppress(FileNotFoundError):  # its last holder may just have removed it
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


def _claim(descriptor: int, lock: Path, path: Path) -> None:
    busy = f"Another sweep is writing {str(path)!r}. Wait for it, stop it, or choose another file."
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise EqgenError(busy) from None
    except OSError:  # this file system has no locks
        if _holder_runs(os.read(descriptor, 1024).decode(errors="replace"), path):
            raise EqgenError(f"{busy} If none is running, delete {str(lock)!r}.") from None
        os.lseek(descriptor, 0, os.SEEK_SET)


def _holder_runs(note: str, path: Path) -> bool:
    try:
        number, process, host = note.split(" ", 2)
        pid = int(number)
    except ValueError:
        return False
    if pid == os.getpid() and host == socket.gethostname():
        return process == _THIS_PROCESS
    if host != socket.gethostname() or sys.platform == "win32":  # there, signal 0 is Ctrl-C
        warn(
            f"{str(path)!r} is on a file system without locks, and process {pid} on {host} may "
            "still be writing it. If it is, stop one of the two sweeps."
        )
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
