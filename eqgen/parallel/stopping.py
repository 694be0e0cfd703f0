"""How a task learns that nobody waits for its result any more."""

import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

POLL = 0.1  # seconds between looks for Ctrl-C

_is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("is_abandoned", default=lambda: False)


class Abandoned(BaseException):
    """Unwinds a task whose result nobody waits for any more."""


def checkpoint() -> None:
    """A long task calls this now and then, so that it ends when its caller has stopped."""
    if _is_abandoned.get()():
        raise Abandoned


@contextmanager
def abandoned_when(condition: Callable[[], bool]) -> Iterator[None]:
    token = _is_abandoned.set(condition)
    try:
        yield
    finally:
        _is_abandoned.reset(token)


def next_from(finished: queue.SimpleQueue[Value]) -> Value:
    while True:
        checkpoint()  # the waiter may itself be a task of another
        try:
            return finished.get(timeout=POLL)
        except queue.Empty:
            pass
