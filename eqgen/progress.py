"""Progress on standard error: a line that is redrawn on a screen, and a few lines in a log."""

import sys
import time
from typing import Any

_FIRST_LINE_GAP = 10.0  # seconds; each further gap is twice as long
_QUIET, _REDRAW = 3, 0.5  # seconds before a counter appears, and between its updates


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """With `progress` None, only a terminal or a notebook shows it."""
    shown = _is_screen() if progress is None else progress
    return progress_line(total=total, unit=unit, disable=not shown)


def counter(label: str, shown: bool) -> Any:
    """The steps of work that has no known end, once it has taken some seconds."""
    layout = "{desc}: {n} steps in {elapsed}{postfix}"
    return progress_line(
        desc=label, bar_format=layout, delay=_QUIET, mininterval=_REDRAW, disable=not shown
    )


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
