"""Functions of a program, compiled once and kept, so that a later process does not even trace."""

import functools
import hashlib
import importlib.util
import os
import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from eqgen.cache import keep, recall
from eqgen.codegen.program import Program
from eqgen.codegen.resident import resident
from eqgen.errors import warn
from eqgen.jax_internals import (
    deserialised,
    is_traced,
    is_tracing,
    outside_persistent_cache,
    serialised,
)
from eqgen.progress import working

_TRACED_THROUGH = ("jax", "diffrax", "equinox", "numpy")
_LARGE = 30_000  # entries in a row: from here on, a solve takes longer than its compilation
# With these, XLA on a CPU compiles in less than half the time, and small systems run as fast.
_QUICKLY: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_llvm_disable_expensive_passes": True,
}


class Compiled:
    """Like jax.jit, for function(program, ...) with so many static arguments in all."""

    def __init__(
        self,
        function: Callable[..., Any],
        static: int = 1,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._function, self._static, self._options = function, static, options or {}

    def __call__(self, program: Program, *arguments: Any) -> Any:
        static, dynamic = arguments[: self._static - 1], arguments[self._static - 1 :]
        if joins_a_trace(dynamic):
            return jitted(self._function, program, *static)(*dynamic)
        leaves, tree = jax.tree.flatten(dynamic)
        kinds = tuple((np.shape(leaf), _dtype(leaf)) for leaf in leaves)
        signature = (program.digest, static, tree, kinds, jax.dtypes.canonicalize_dtype(float))

        def generated(*leaves: Any) -> Any:
            return self._function(program, *static, *jax.tree.unflatten(tree, leaves))

        def executable() -> Callable[..., Any]:
            name = self._function.__module__, self._function.__name__
            key = repr((name, self._options, signature, _environment()))
            return _loaded(key) or self._compiled(key, generated, kinds)

        return resident((self, signature), executable)(*leaves)

    def _compiled(self, key: str, function: Callable[..., Any], kinds: Any) -> Any:
        # What JAX takes from a cache of its own cannot be saved again, so it must not get there.
        with working("compiling the equations"), outside_persistent_cache():
            lowered = jax.jit(function).lower(*(jax.ShapeDtypeStruct(*kind) for kind in kinds))
            try:
                compiled = lowered.compile(_options_for(kinds) | self._options)
            except jax.errors.JaxRuntimeError:  # this XLA has dropped one of the options
                compiled = lowered.compile()
        try:
            keep("solver", key, serialised(compiled))
        except (NotImplementedError, ValueError, jax.errors.JaxRuntimeError) as error:
            warn(f"JAX cannot save compiled code here ({error}), so each process compiles anew.")
        return compiled


def jitted(function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    """With its first arguments fixed. Unlike jax.jit's own static ones, they are let go in time."""
    return resident((function, *static), lambda: jax.jit(lambda *rest: function(*static, *rest)))


def joins_a_trace(arguments: Any) -> bool:
    return any(map(is_traced, jax.tree.leaves(arguments))) or is_tracing()


def _options_for(kinds: Any) -> dict[str, Any]:
    """A user's own XLA_FLAGS go first."""
    if any(max(shape, default=0) > _LARGE for shape, _ in kinds):
        return {}
    return {name: x for name, x in _QUICKLY.items() if name not in os.environ.get("XLA_FLAGS", "")}


def _dtype(leaf: Any) -> str:
    return (leaf if hasattr(leaf, "dtype") else np.asarray(leaf)).dtype.char


def _loaded(key: str) -> Any:
    if stored := recall("solver", key):
        with suppress(jax.errors.JaxRuntimeError):  # it is then compiled, and saved over
            return deserialised(stored)
    return None


@functools.cache
def _environment() -> str:
    """All else that machine code depends on."""
    digest, device = hashlib.sha256(), jax.devices()[0]
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    # Importing these for their versions would take longer than all the rest.
    specs = map(importlib.util.find_spec, _TRACED_THROUGH)
    installed = [Path(spec.origin).stat().st_mtime_ns for spec in specs if spec and spec.origin]
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), installed
    machine = platform.machine(), _processor(), device.platform, device.device_kind
    return repr((digest.hexdigest(), versions, machine, os.environ.get("XLA_FLAGS")))


def _processor() -> str:
    """A cluster's nodes share a home folder, but not always an instruction set."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()
