"""Tests wait for events, never for a time. The limit only ends a test that would hang."""

import time

HUNG = 600  # seconds


def wait_until(condition):
    deadline = time.monotonic() + HUNG
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
