"""Where compiled code is kept between runs."""

import os
import zlib
from contextlib import suppress
from pathlib import Path


def cache_folder(part: str) -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("EQGEN_CACHE_DIR") or Path(caches, "eqgen")) / part


def keep_solvers() -> None:
    """Turn on JAX's cache, before JAX is imported. Without it, each command compiles anew."""
    with suppress(OSError, RuntimeError):
        folder = cache_folder("solver")
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))


def heal_solvers(warning: str) -> bool:
    """If this is JAX's warning of a damaged entry, delete such entries. Returns whether it did.

    JAX writes an entry in place and never replaces one, so a kill would spoil it for good. It warns
    before it compiles, and so writes the entry again in the same run.
    """
    if "Error reading persistent compilation cache entry" not in warning:
        return False
    healed = False
    with suppress(OSError, RuntimeError):
        for entry in cache_folder("solver").glob("*-cache"):
            try:
                zlib.decompress(entry.read_bytes())
            except zlib.error:  # or it is compressed otherwise, and costs one more compilation
                entry.unlink(missing_ok=True)
                healed = True
    return healed
