"""A run's random numbers. Inside the event loop, NumPy's SFC64 stream without a call for each."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from eqgen.sim.engine.numba_internals import kernel, wide_product


class _Hashed(ISeedSequence):
    """NumPy's own SeedSequence would take a tenth of the time to set up a small run."""

    def __init__(self, numbers: tuple[int, ...]) -> None:
        self._hash = hashlib.shake_256(" ".join(map(hex, numbers)).encode())

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return np.frombuffer(self._hash.digest(n_words * np.dtype(dtype).itemsize), dtype)


def generator(*numbers: int) -> np.random.Generator:
    """An independent one for each series of numbers."""
    seed: Any = _Hashed(numbers)
    return np.random.Generator(np.random.PCG64(seed))


def generator_words(random: np.random.Generator) -> np.ndarray:
    return np.asarray(random.bit_generator.random_raw(4))


@kernel
def _next_bits(words: np.ndarray) -> np.uint64:
    a, b, c, counter = words[0], words[1], words[2], words[3]
    bits = a + b + counter
    words[0] = b ^ (b >> np.uint64(11))
    words[1] = c + (c << np.uint64(3))
    words[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    words[3] = counter + np.uint64(1)
    return np.uint64(bits)


@kernel
def _as_fraction(bits: np.uint64) -> float:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def uniform(words: np.ndarray) -> float:
    """A number in [0, 1)."""
    return _as_fraction(_next_bits(words))


@kernel
def below_and_uniform(words: np.ndarray, count: int) -> tuple[np.uint32, float]:
    """The whole and the fractional part of one number in [0, count), which has 64 bits."""
    whole, rest = wide_product(_next_bits(words), np.uint64(count))
    return np.uint32(whole), _as_fraction(rest)


@kernel
def below(words: np.ndarray, count: int) -> np.uint32:
    return below_and_uniform(words, count)[0]
