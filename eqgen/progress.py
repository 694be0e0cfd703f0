"""Progress on standard error: a line that is redrawn on a screen, and a few lines in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_FIRST_LINE_GAP = 10.0  # seconds; each further gap is twice as long
_QUIET, _REDRAW = 3, 0.5  # seconds before a counter appears, and between its updates


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """With `progress` None, only a terminal or a notebook shows it."""
    shown = _is_screen() if progress is None else progress
    return progress_line(total=total, unit=unit, disable=not shown)


def counter(label: str, shown: bool, units: str = "steps") -> Any:
    """The steps of work that has no known end, once it has taken some seconds."""
    layout = "{desc}: {n} " + units + " in {elapsed}{postfix}"
    return progress_line(
        desc=label,
        bar_format=layout,
        delay=_QUIET,
        mininterval=_REDRAW,
        miniters=0,
        disable=not shown,
    )


@contextmanager
def working(label: str, shown: bool = True, in_logs: bool = False) -> Iterator[None]:
    """Say what is being done, and for how long, once it has taken some seconds."""
    if not shown or not (in_logs or _is_screen()):
        yield
        return
    work = _Work(label, time.monotonic())
    with _watch.lock:
        _watch.works.append(work)
        if not (_watch.thread and _watch.thread.is_alive()):
            _watch.thread = threading.Thread(target=_watch.run, daemon=True)
            _watch.thread.start()
    try:
        yield
    finally:
        with _watch.lock:
            _watch.works.remove(work)
            if work.line is not None:
                work.line.close()


@dataclass(eq=False)
class _Work:
    label: str
    begun: float
    line: Any = None


class _Watch:
    """Compiled code cannot report, so one thread does that for it, while there is any work."""

    def __init__(self) -> None:
        self.lock, self.works = threading.Lock(), list[_Work]()
        self.thread: threading.Thread | None = None

    def run(self) -> None:
        while True:
            time.sleep(_REDRAW)
            with self.lock:
                if not self.works:
                    self.thread = None
                    return
                for work in self.works:
                    self._show(work, time.monotonic() - work.begun)

    def _show(self, work: _Work, seconds: float) -> None:
        text = f"{work.label}: {seconds:.0f} s"
        if work.line is not None:
            work.line.set_description_str(text)
        elif seconds >= (_QUIET if _is_screen() else _FIRST_LINE_GAP):
            work.line = progress_line(desc=text, bar_format="{desc}")


_watch = _Watch()


def progress_line(**options: Any) -> Any:
    """A tqdm display with these options."""
    from tqdm import tqdm

    return tqdm(file=sys.stderr if _is_screen() else _Log(), leave=False, **options)


def _is_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Log:
    """Passes on ever fewer of a display's redrawings, each as a line of its own."""

    def __init__(self) -> None:
        self.due, self.gap = time.monotonic(), _FIRST_LINE_GAP

    def write(self, text: str) -> None:
        line = text.replace("\x1b[A", "").strip()
        if line and sys.stderr is not None and time.monotonic() >= self.due:
            print(line, file=sys.stderr, flush=True)
            self.due, self.gap = time.monotonic() + self.gap, 2 * self.gap
