"""Run tasks on a Dask cluster."""

import asyncio
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

from eqgen.errors import EqgenError, warn
from eqgen.parallel.stopping import Abandoned, abandoned_when, next_from

Task = TypeVar("Task")
Value = TypeVar("Value")

_CONNECT = 10.0  # seconds for which a scheduler may be silent
_NO_WORKERS = 300  # seconds for which it may have no workers, unless Dask's settings say otherwise
_ROLL_CALL = 1.0  # seconds between counts of the workers
_GROUPS = 8  # of suspects: more cost time, since they run in turn, and fewer cost workers
_DESERTED = (
    "The Dask cluster has no workers left, and none came back in time. See their logs, start new "
    "ones, and run this again."
)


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


class _Interrupted:
    """In place of the value of a task whose first worker died with it."""


async def _is_first_start(worker: Any, mark: list[str]) -> bool:
    if await worker.scheduler.get_metadata(keys=mark, default=False):
        return False
    await worker.scheduler.set_metadata(keys=mark, value=True)
    return True


def _on_worker(
    function: Callable[[Task], Value], task: _Parcel, register: str | None
) -> Value | _Interrupted | None:
    """With a `register` of starts, a task runs only once. Dask would let it kill four workers."""
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    key = worker.get_current_task()
    if register and not sync(worker.loop, _is_first_start, worker, [register, key]):
        return _Interrupted()
    record = worker.state.tasks.get(key)
    try:
        with abandoned_when(lambda: record is not None and record.state == "cancelled"):
            return function(task.open())
    except Abandoned:
        return None


def on_dask(
    function: Callable[[Task], Value], tasks: list[Task], scheduler: Any, if_deadly: Value | None
) -> Generator[tuple[int, Value], None, None]:
    """Tasks that die with a worker run again last, in ever smaller groups, until one dies alone."""
    with (
        connected(scheduler) as client,
        closing(_Job(client, function, once=if_deadly is not None)) as job,
    ):
        from distributed.scheduler import KilledWorker, NoWorkerError

        everything = list(range(len(tasks)))
        groups = [everything]
        while groups:
            group, suspects = groups.pop(), []
            job.submit({index: tasks[index] for index in group})
            for _ in group:
                index, value, error = next_from(job.outcomes)
                if isinstance(error, NoWorkerError):
                    raise EqgenError(_DESERTED) from error
                if error is not None and not isinstance(error, KilledWorker):
                    raise error
                if error is None and not isinstance(value, _Interrupted):
                    yield index, value
                elif if_deadly is None or (error is not None and error.task == job.name):
                    raise EqgenError(
                        "One task brought down several Dask workers in turn. Check that they have "
                        "enough memory, and the same version of eqgen."
                    ) from error
                elif len(group) == 1 and group is not everything:
                    yield index, if_deadly
                else:
                    suspects.append(index)
            groups += filter(None, (suspects[first::_GROUPS] for first in range(_GROUPS)))


class _Job:
    """Each task's (index, value, error) arrives in `outcomes`.

    Values are fetched on the client's own loop, so that one which was lost with its worker holds
    up neither the others nor Ctrl-C.
    """

    def __init__(self, client: Any, function: Callable[[Any], Any], once: bool) -> None:
        self.outcomes: queue.SimpleQueue[tuple[int, Any, Exception | None]] = queue.SimpleQueue()
        self.name = f"function-eqgen-{uuid.uuid4().hex}"
        self._register = self.name if once else None
        self._client = client
        self._futures: list[Any] = []
        self._closed = threading.Event()
        client.loop.add_callback(self._watch_workers, _patience())
        # The function travels once. Unlike scattered data, a task survives its worker's death.
        self._function = client.submit(_Parcel(function).open, key=self.name)

    def submit(self, tasks: dict[int, Any]) -> None:
        name = f"eqgen-{uuid.uuid4().hex}"
        self._futures = self._client.map(
            _on_worker,
            [self._function] * len(tasks),
            [*map(_Parcel, tasks.values())],
            register=self._register,
            key=[f"{name}-{index}" for index in tasks],
        )
        for index, future in zip(tasks, self._futures, strict=True):
            self._client.loop.add_callback(self._deliver, index, future)

    def close(self) -> None:
        self._closed.set()
        if self._client.status == "running":
            self._client.cancel([self._function, *self._futures])
            if self._register:
                with suppress(OSError):
                    self._client.set_metadata(self._register, {})

    async def _deliver(self, index: int, future: Any) -> None:
        value, failure = None, None
        try:
            value = await future
        except Exception as error:
            is_tasks_own = future.status == "error" and not isinstance(error, CancelledError)
            failure = error if is_tasks_own else _dropped(error)
        except BaseException as error:  # the loop is stopping
            failure = _dropped(error)
        future.release()  # or Dask would compute it again when its worker dies
        self.outcomes.put((index, value, failure))

    async def _watch_workers(self, patience: float) -> None:
        """Dask would wait for ever. A cluster that has had no worker yet may be in a job queue."""
        had_workers, deadline = False, time.monotonic() + patience
        try:
            while not self._closed.is_set():
                if await self._client.nthreads():
                    had_workers, deadline = True, time.monotonic() + patience
                elif time.monotonic() > deadline:
                    if had_workers:
                        raise EqgenError(_DESERTED)
                    warn("The Dask cluster has no workers yet. The work waits for one.")
                    deadline = float("inf")
                await asyncio.sleep(_ROLL_CALL)
        except (EqgenError, Warning) as error:
            self.outcomes.put((-1, None, error))
        except Exception:
            return  # the scheduler or the client has gone, which the tasks report


def _patience() -> float:
    import dask

    setting = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    return dask.utils.parse_timedelta(setting or _NO_WORKERS)


def _dropped(cause: BaseException) -> EqgenError:
    error = EqgenError(
        f"The Dask scheduler dropped the work ({cause}). Check that it is still running."
    )
    error.__cause__ = cause
    return error
