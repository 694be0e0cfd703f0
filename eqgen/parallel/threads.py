"""Run tasks on this process's threads."""

import queue
import threading
import time
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from eqgen.parallel.stopping import abandoned_when, next_from

Task = TypeVar("Task")
Value = TypeVar("Value")

_GRACE = 1.0  # seconds for which a stopped run waits for its threads


def on_threads(
    function: Callable[[Task], Value], tasks: list[Task], count: int
) -> Generator[tuple[int, Value], None, None]:
    waiting = iter(range(len(tasks)))
    turn, stop = threading.Lock(), threading.Event()
    finished: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()

    def work() -> None:
        while not stop.is_set():
            with turn:
                index = next(waiting, None)
            if index is None:
                return
            try:
                with abandoned_when(stop.is_set):
                    finished.put((index, function(tasks[index]), None))
            except BaseException as error:
                finished.put((index, None, error))
                return

    # Daemons, since a task that never reaches a checkpoint must not keep Python from exiting.
    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(count, len(tasks)))]
    try:
        for thread in threads:
            thread.start()
        for _ in tasks:
            index, value, error = next_from(finished)
            if error is not None:
                raise error
            yield index, value
    finally:
        stop.set()
        deadline = time.monotonic() + _GRACE
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(max(0.0, deadline - time.monotonic()))
