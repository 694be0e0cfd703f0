"""Run tasks on a Dask cluster."""

import queue
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from eqgen.errors import EqgenError
from eqgen.parallel.stopping import Abandoned, abandoned_when, next_from

Task = TypeVar("Task")
Value = TypeVar("Value")

_CONNECT = 10.0  # seconds for which a scheduler may be silent


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for `scheduler`, or None for None. Only a client opened here is closed here."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise EqgenError("A scheduler needs Dask: pip install 'eqgen[dask]'.") from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise EqgenError(f"The Dask client is {scheduler.status}. Pass a connected one.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise EqgenError(
            f"scheduler must be an address such as 'tcp://host:8786' or a distributed.Client, "
            f"not {scheduler!r}."
        )
    try:
        client = Client(scheduler, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EqgenError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address, "
            "or leave it out to run on this machine."
        ) from None
    with closing(client):
        yield client


class _Parcel:
    """Hides a value from Dask, which would take tuples, lists and dicts apart."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


def _on_worker(function: Callable[[Task], Value], task: _Parcel) -> Value | None:
    from distributed import get_worker

    worker = get_worker()
    record = worker.state.tasks.get(worker.get_current_task())
    try:
        with abandoned_when(lambda: record is not None and record.state == "cancelled"):
            return function(task.open())
    except Abandoned:
        return None


def on_dask(
    function: Callable[[Task], Value], tasks: list[Task], scheduler: Any
) -> Generator[tuple[int, Value], None, None]:
    with connected(scheduler) as client:
        from distributed import KilledWorker

        # The function travels once. Unlike scattered data, a task survives its worker's death.
        name = f"eqgen-{uuid.uuid4().hex}"
        shared = client.submit(_Parcel(function).open, key=f"function-{name}")
        keys = [f"{name}-{index}" for index in range(len(tasks))]
        futures = client.map(_on_worker, [shared] * len(tasks), [*map(_Parcel, tasks)], key=keys)
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index, future in enumerate(futures):
            future.add_done_callback(lambda _, index=index: finished.put(index))
        try:
            for _ in tasks:
                index = next_from(finished)
                yield index, futures[index].result()
        except KilledWorker as error:
            raise EqgenError(
                "One task brought down several Dask workers in turn. Check that they have "
                "enough memory, and the same version of eqgen."
            ) from error
        except CancelledError as error:
            raise EqgenError(
                f"The Dask scheduler dropped the work ({error}). Check that it is still running."
            ) from error
        finally:
            if client.status == "running":
                client.cancel([shared, *futures])
