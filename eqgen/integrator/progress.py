"""Progress of a long solve, on standard error. Compiled code reports to it by ticket."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from eqgen.progress import counter

_displays: dict[int, Any] = {}
_tickets = itertools.count(1)


@contextlib.contextmanager
def display(label: str, wanted: bool) -> Iterator[int]:
    """A ticket for `show`."""
    if not wanted:
        yield 0
        return
    ticket = next(_tickets)
    with counter(label, shown=True) as bar:
        _displays[ticket] = bar
        try:
            yield ticket
        finally:
            del _displays[ticket]


def show(ticket: Any, time: Any, speed: Any) -> None:
    if (bar := _displays.get(int(ticket))) is not None:
        bar.set_postfix_str(f"t = {float(time):.4g}, still moving at {float(speed):.1e}", False)
        bar.update()
