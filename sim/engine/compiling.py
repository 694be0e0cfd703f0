"""Compile source with numba, and cache it on disk wherever that is possible."""

import functools
import hashlib
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numba

from eqgen.cache import cache_folder, trim, write_at_once
from eqgen.declare.functions import ROUNDING
from eqgen.progress import working
from eqgen.sim.engine.numba_internals import processor

_lock = threading.Lock()


def compiled(source: str) -> ModuleType:
    """The module that `source` defines. Its decorators pass `cache=CACHE` to numba."""
    with _lock, working("compiling the simulator"):
        return _compiled(source)


@functools.cache
def _compiled(source: str) -> ModuleType:
    name = "eqgen_" + hashlib.sha256((_environment() + source).encode()).hexdigest()[:24]
    # Read-only, full or damaged: numba fails in many ways. A fault in the source recurs below.
    with suppress(Exception):
        return _execute(name, source, _saved(name, source))
    with suppress(Exception):
        for damaged in [*cache_folder("simulator").rglob(f"{name}.*")]:
            damaged.unlink(missing_ok=True)
        return _execute(name, source, _saved(name, source))
    return _execute(name, source, None)


@functools.cache
def _environment() -> str:
    """All else that machine code depends on. numba does not notice changes in imported files."""
    texts = (file.read_text("utf-8") for file in sorted(Path(__file__).parent.glob("*.py")))
    machine = (sys.version, numba.__version__, *processor())
    return repr((*machine, ROUNDING)) + "".join(
        text for text in texts if "@kernel" in text or "numba" in text
    )


def _saved(name: str, source: str) -> Path:
    """numba caches only what has a file, and starts again whenever that file is rewritten."""
    path = cache_folder("simulator") / f"{name}.py"
    if not path.exists():
        write_at_once(path, source.encode())
        trim("simulator")
    return path


def _execute(name: str, source: str, path: Path | None) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)  # numba looks it up on loading from the cache
    vars(module)["CACHE"] = path is not None
    exec(compile(source, str(path or f"<{name}>"), "exec"), vars(module))
    return module
