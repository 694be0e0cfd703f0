"""Progress of a long solve, on standard error. Compiled code reports to it by ticket."""

import contextlib
import itertools
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

_displays: dict[int, tqdm] = {}
_tickets = itertools.count(1)


@contextlib.contextmanager
def display(label: str, wanted: bool) -> Iterator[int]:
    """A ticket for `show`. Nothing appears during the first seconds."""
    if not wanted:
        yield 0
        return
    ticket, layout = next(_tickets), "{desc}: {n} steps in {elapsed}{postfix}"
    interval = 0.5 if sys.stderr.isatty() else 5
    with tqdm(desc=label, bar_format=layout, delay=3, mininterval=interval, leave=False) as bar:
        _displays[ticket] = bar
        try:
            yield ticket
        finally:
            del _displays[ticket]


def show(ticket: Any, time: Any, speed: Any) -> None:
    if (bar := _displays.get(int(ticket))) is not None:
        bar.set_postfix_str(f"t = {float(time):.4g}, still moving at {float(speed):.1e}", False)
        bar.update()
