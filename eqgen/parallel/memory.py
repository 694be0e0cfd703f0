"""Solves that run at once share one allowance of memory, and wait for their part of it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from eqgen.machine import usable_memory
from eqgen.parallel.stopping import POLL, checkpoint

_freed = threading.Condition()
_held: list[int] = []


def allowance() -> int:
    """In bytes. The other half is for the compiler, the results and the rest of the program."""
    return usable_memory() // 2


@contextmanager
def reserved(size: int) -> Iterator[None]:
    with _freed:
        while _held and sum(_held) + size > allowance():
            checkpoint()
            _freed.wait(POLL)
        _held.append(size)
    try:
        yield
    finally:
        with _freed:
            _held.remove(size)
            _freed.notify_all()
