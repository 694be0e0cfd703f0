"""The functions of a compiled rate that `math` and NumPy lack."""

import math

import numpy as np

from eqgen.declare.functions import ROUNDING
from eqgen.sim.engine.layout import TOO_HIGH
from eqgen.sim.engine.numba_internals import clamped, kernel


@kernel
def fermi(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))  # compiled, an overflow gives infinity and so 0


@kernel
def ratio(a: float, b: float) -> float:
    return a / b if b else 0.0


@kernel
def first_case(a: tuple[bool, float], b: tuple[bool, float]) -> tuple[bool, float]:
    """Two cases of a Piecewise as one: whether either holds, and the value if so."""
    return a if a[0] else b


@kernel
def whole_if_near(x: float, size: float) -> float:
    nearest = np.rint(x)
    return nearest if abs(x - nearest) <= ROUNDING * size else x


@kernel
def gamma(x: float) -> float:
    """Infinite at its poles, so that a quotient by it is 0."""
    return math.inf if x <= 0 and x == np.floor(x) else math.gamma(x)


@kernel
def binomial(n: float, k: float) -> float:
    if k != np.floor(k):
        signs = _gamma_sign(n + 1) * _gamma_sign(k + 1) * _gamma_sign(n - k + 1)
        return signs * math.exp(math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1))
    if n >= 0 and n == np.floor(n):
        k = min(k, n - k)
    ways = 1.0 if k >= 0 else 0.0
    for chosen in range(int(k)):
        ways = ways * (n - chosen) / (chosen + 1)
    return ways


@kernel
def _gamma_sign(x: float) -> float:
    return -1.0 if x < 0 and np.floor(x) % 2 else 1.0


@kernel
def finite(rate: float) -> float:
    """What is not finite stays as bad where the rate applies, but becomes harmless times 0."""
    return clamped(rate, -1.0, TOO_HIGH)


@kernel
def ends_whole_if_near(x: tuple[float, float], size: tuple[float, float]) -> tuple[float, float]:
    """For ranges: a tie may be found with the largest size, or missed with the least."""
    low = min(whole_if_near(x[0], size[0]), whole_if_near(x[0], size[1]))
    return low, max(whole_if_near(x[1], size[0]), whole_if_near(x[1], size[1]))
