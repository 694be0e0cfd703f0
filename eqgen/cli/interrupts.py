"""Make Ctrl-C end the program promptly.

KeyboardInterrupt is not enough. Python raises it only between its own instructions, and so not
during a compilation or a solve, and JAX's imports and callbacks may swallow it. So the command gets
a moment to unwind, and then a thread ends the process.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from traceback import walk_stack
from types import FrameType
from typing import NoReturn

EXIT_CODE = 130
_GRACE = 1.5  # seconds, in which a sweep writes its file. If it cannot, its journal has the points.

interrupted = threading.Event()
_leaving = threading.RLock()


def watch() -> None:
    """Call it on the main thread. A process that was told to ignore Ctrl-C still does."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    ends = socket.socketpair()
    ends[1].setblocking(False)
    signal.set_wakeup_fd(ends[1].fileno())  # written to at once, whatever Python is doing
    signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = lambda error: interrupted.is_set() or sys.__unraisablehook__(error)
    threading.Thread(target=_leave_late, args=ends, daemon=True).start()


def _interrupt(number: int, frame: FrameType | None) -> None:
    interrupted.set()
    # An exception while a compiled module initialises, as JAX's do, crashes the process.
    if any("importlib._bootstrap" in caller.f_code.co_filename for caller, _ in walk_stack(frame)):
        leave()
    raise KeyboardInterrupt


def _leave_late(reader: socket.socket, writer: socket.socket) -> None:
    with reader, writer:
        while signal.SIGINT not in reader.recv(64):
            pass
        time.sleep(_GRACE)
        leave()


def leave() -> NoReturn:
    """Without Python's clean-up, which would wait for a solve that is still running."""
    with _leaving:
        with suppress(OSError):
            os.write(2, b"interrupted\n")
        os._exit(EXIT_CODE)
