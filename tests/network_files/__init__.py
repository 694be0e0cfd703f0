"""A small file of each kind that public collections hand out, and helpers to read more."""

import contextlib
from pathlib import Path

import pytest

import eqgen as eg

SAMPLES = Path(__file__).parent


def edge_set(edges):
    return {frozenset(edge) for edge in edges}


def warned(message):
    """With no message, a warning fails the test, as it does everywhere."""
    return pytest.warns(eg.EqgenWarning, match=message) if message else contextlib.nullcontext()


def reader(folder):
    def read(content, name="network.txt", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return eg.read_network(path, **options)

    return read
