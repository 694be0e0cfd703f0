"""Random numbers inside the event loop: NumPy's SFC64 stream, without a call for each."""

import numpy as np

from eqgen.sim.engine.numba_internals import kernel


def generator_words(seed: np.random.SeedSequence) -> np.ndarray:
    return np.random.SFC64(seed).state["state"]["state"]


@kernel
def uniform(words: np.ndarray) -> float:
    """A number in [0, 1)."""
    a, b, c, counter = words[0], words[1], words[2], words[3]
    bits = a + b + counter
    words[0] = b ^ (b >> np.uint64(11))
    words[1] = c + (c << np.uint64(3))
    words[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    words[3] = counter + np.uint64(1)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def below(words: np.ndarray, count: int) -> np.uint32:
    return np.uint32(uniform(words) * count)
