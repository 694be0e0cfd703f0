"""Checks on the numbers that users pass, which may be traced by JAX."""

import math
import numbers
from typing import Any

from eqgen.errors import EqgenError
from eqgen.jax_internals import is_traced as is_traced
from eqgen.jax_internals import untraced

# A Python or NumPy number, a JAX scalar, or a tracer standing for one.
Scalar = Any


def concrete(value: Scalar) -> float | None:
    """The number itself, or None where jit or vmap hides it. jax.grad alone does not."""
    value = untraced(value)
    return None if value is None else float(value)


def known(value: Any) -> Any:
    """An array as NumPy's, where jit or vmap does not hide it."""
    import numpy as np

    return np.asarray(untraced(value))[()]


def check_number(
    what: str, value: Scalar, low: float | None = None, high: float | None = None
) -> float | None:
    """Require one finite number within the bounds. Returns it, or None if it is hidden."""
    try:
        if value is None or isinstance(value, str | bytes) or getattr(value, "shape", ()) != ():
            raise TypeError
        number = concrete(value)
    except (TypeError, ValueError):
        raise EqgenError(f"{what} must be one number, not {value!r}.") from None
    if number is None:
        return None
    if not math.isfinite(number):
        raise EqgenError(
            f"{what} is {'NaN' if math.isnan(number) else number}. Give a finite number."
        )
    if (low is not None and number < low) or (high is not None and number > high):
        limits = [
            f"at {word} {x:g}" for word, x in (("least", low), ("most", high)) if x is not None
        ]
        shown = f"{number:g}" if float(f"{number:g}") not in (low, high) else repr(number)
        raise EqgenError(f"{what} is {shown}, out of bounds: it must be {' and '.join(limits)}.")
    return number


def check_amount(what: str, value: Scalar) -> float:
    """A number from 0 up that shapes a network. A derivative in it would come out as 0."""
    if is_traced(value):
        raise EqgenError(
            f"{what} cannot be traced by JAX. Make the network outside jit, vmap and grad."
        )
    return check_number(what, value, low=0) or 0.0


def precision(*given: Any) -> float:
    """The relative error that rounding may leave in these numbers or arrays, after some sums."""
    return 1e-6 if any(map(is_float32, given)) else 1e-9


def is_float32(value: Any) -> bool:
    return str(getattr(value, "dtype", "")) == "float32"


def up_to(until: Scalar | None, times: Any) -> Any:
    """The times as an array, with those that pass `until` only by rounding put on it."""
    import numpy as np

    slack, times = precision(until, np.asarray(times)), np.array(times, float)
    end = None if until is None else concrete(until)
    if end is not None and times.max(initial=0) > end * (1 + slack):
        raise EqgenError(
            f"times goes on to {times.max():.10g}, past until = {end:.10g}. Raise until."
        )
    return np.minimum(times, np.inf if end is None else end)


def check_positive(what: str, value: Scalar) -> float | None:
    number = check_number(what, value)
    if number is not None and number <= 0:
        raise EqgenError(f"{what} is {number:g}. It must be above 0.")
    return number


def check_whole(what: str, value: Any, low: int = 0) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < low:
        raise EqgenError(f"{what} must be a whole number of at least {low}, not {value!r}.")
    return int(value)
