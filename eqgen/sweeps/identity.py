"""Whether two records of settings are of the same sweep, however its numbers were written."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eqgen.checks import Scalar, concrete
from eqgen.errors import EqgenError
from eqgen.networks.degrees import Poisson, PowerLaw
from eqgen.networks.start import Start, is_formula, some_placed, with_placed

_NAME = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""  # as repr quotes it
_NUMPY_SCALAR = re.compile(rf"{_NAME}|np\.str_\(({_NAME})\)|np\.(float\d\d|u?int\d+)\(([^()]+)\)")
_SHARE = re.compile(rf"{_NAME}: [^,}}]+")
_DECIMAL = re.compile(r"(?<![\w.'])(?<!from )\d+\.\d+(?![\w.])")  # and no state's name


def plain_number(value: Scalar) -> float:
    if (number := concrete(value)) is None:
        raise EqgenError("A sweep cannot run under jit or vmap. Trace `solve` instead.")
    return number


def start_as_given(start: Start) -> str:
    """What earlier releases recorded, with the type of each number in it."""
    return _without_point_zero(repr(start))


def start_record(start: Start) -> str:
    """The start in Python's own numbers, which print in full."""
    if start.states is not None:
        return start_as_given(start)
    network = start.network
    if isinstance(network, Poisson):
        network = replace(network, mean=plain_number(network.mean))
    elif isinstance(network, PowerLaw):
        network = replace(network, exponent=plain_number(network.exponent))
    plain = Start(network, _plain_shares(start.shares), rest=start.rest)
    return start_as_given(with_placed(plain, some_placed(start)))


def _plain_shares(shares: Any) -> Any:
    if isinstance(shares, Mapping):
        return {str(key): _plain_shares(share) for key, share in shares.items()}
    return shares if is_formula(shares) else plain_number(shares)


def difference(saved: dict[str, Any], asked: dict[str, Any]) -> str:
    """The first setting in which they differ, in words; empty if there is none."""
    for key in {**asked, **saved}:
        there, here = saved.get(key), asked.get(key)
        if _comparable(key, there) != _comparable(key, here):
            if len(f"{there}{here}") > 160:
                return f"it differs in {key!r}"
            return f"it has {key} {there}, not {here}"
    return ""


def _comparable(key: str, value: Any) -> Any:
    if key == "start" and isinstance(value, str):
        text = _without_point_zero(_NUMPY_SCALAR.sub(_unwrapped, value))
        is_nested = text.count("{'") > 1  # by kind or group, where the order tells
        return text if is_nested else (_SHARE.sub("", text), sorted(_SHARE.findall(text)))
    if key == "model" and isinstance(value, str):
        return [_without_trailing_zeros(line) for line in value.split("\n")]
    return value


def _without_point_zero(start: str) -> str:
    return re.sub(r"(?<=\d)\.0(?=[,)}])", "", start)  # 10.0 is 10


def _unwrapped(match: re.Match[str]) -> str:
    name, kind, number = match.groups()
    # Through its own type, since np.float32(0.1) is not 0.1.
    return repr(float(np.dtype(kind).type(number))) if kind else name or match[0]


def _without_trailing_zeros(line: str) -> str:
    """In a model's payoffs and rates, 2.0 is 2."""
    before = ": " if line.startswith("  payoff of ") else " at rate "
    head, mark, numbers = line.partition(before)
    return head + mark + _DECIMAL.sub(lambda match: match[0].rstrip("0").rstrip("."), numbers)
