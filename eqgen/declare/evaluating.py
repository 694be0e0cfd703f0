"""The value of an expression that is no rate: an output, or an initial share. JAX may trace it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from eqgen.checks import is_traced
from eqgen.declare.functions import ROUNDING
from eqgen.errors import EqgenError


def evaluated(expr: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    symbols = tuple(sorted(expr.free_symbols, key=str))
    arguments = [values[symbol] for symbol in symbols]
    if any(map(is_traced, arguments)):
        return _function(expr, symbols, True)(*arguments)
    with np.errstate(all="ignore"):
        found = _function(expr, symbols, False)(*(np.asarray(x, float) for x in arguments))
    return np.asarray(found, float)[()]


def check_evaluable(expr: sp.Expr, what: str) -> None:
    try:
        evaluated(expr, dict.fromkeys(expr.free_symbols, np.full(2, 0.5)))
    except (NameError, NotImplementedError, TypeError, ValueError):
        raise EqgenError(
            f"{what} uses a function that eqgen cannot evaluate on arrays. Write it with "
            "elementary functions and Piecewise."
        ) from None


@functools.lru_cache(maxsize=256)
def _function(expr: sp.Expr, symbols: tuple[sp.Symbol, ...], for_jax: bool) -> Callable[..., Any]:
    xp: Any = np
    if for_jax:
        import jax.numpy as xp
    own = {
        "fermi": lambda x: xp.exp(-xp.logaddexp(0, -x)),
        "whole_if_near": lambda x, size: xp.where(
            abs(x - xp.round(x)) <= ROUNDING * size, xp.round(x), x
        ),
        "Ratio": lambda a, b: xp.where(b == 0, 0, a / xp.where(b == 0, 1, b)),
    }
    plain = sp.symbols(f"x:{len(symbols)}", real=True)
    expr = expr.xreplace(dict(zip(symbols, plain, strict=True))).rewrite(sp.Heaviside, sp.Piecewise)
    return sp.lambdify(plain, expr, [own, "jax" if for_jax else "numpy"])
