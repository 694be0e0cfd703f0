"""The functions of a compiled rate that `math` and NumPy lack."""

import math

from eqgen.sim.engine.compiling import kernel


@kernel
def fermi(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))  # compiled, an overflow gives infinity and so 0


@kernel
def ratio(a: float, b: float) -> float:
    return a / b if b else 0.0


@kernel
def binomial(n: float, k: float) -> float:
    if k != math.floor(k):
        return math.gamma(n + 1) / (math.gamma(k + 1) * math.gamma(n - k + 1))
    # A product, since the gamma function has a pole where too few neighbours should give 0.
    ways = 1.0 if k >= 0 else 0.0
    for chosen in range(int(k)):
        ways = ways * (n - chosen) / (chosen + 1)
    return ways


@kernel
def finite(rate: float) -> float:
    """A NaN or an infinity becomes -1: as bad where the rate applies, and harmless times 0."""
    return rate if abs(rate) < math.inf else -1.0
