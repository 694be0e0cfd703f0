"""Run tasks on whichever back end was asked for."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, TypeVar

from eqgen.checks import check_whole
from eqgen.machine import usable_cores
from eqgen.parallel.cluster import on_dask
from eqgen.parallel.threads import on_threads
from eqgen.progress import progress_bar

Task = TypeVar("Task")
Value = TypeVar("Value")


def run_tasks(
    function: Callable[[Task], Value],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    unit: str = "task",
    if_deadly: Value | None = None,
) -> Generator[tuple[int, Value], None, None]:
    """Yield (index, function(task)) for every task, in the order in which they finish.

    Tasks run on `workers` threads, by default one a core, so they gain only where they release
    the GIL. With `scheduler`, an address or a `distributed.Client`, they run on Dask. A task's
    exception is raised here. That, Ctrl-C or closing the generator abandons the other tasks.
    A task that kills its Dask worker even when alone gives `if_deadly`, or without that an error.
    """
    tasks = list(tasks)
    threads = usable_cores() if workers is None else check_whole("workers", workers, low=1)
    if scheduler is None:
        results = on_threads(function, tasks, threads)
    else:
        results = on_dask(function, tasks, scheduler, if_deadly)
    with closing(results), progress_bar(len(tasks), unit, progress) as bar:
        for result in results:
            bar.update()
            yield result
