import gc
import os
import tempfile

import pytest

# Test workers share the cores, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling takes most of the time, so only what tests/compiling.py chooses is optimised.
# XLA's older emitters take a third as long, and with no core idle, splitting the work only costs.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1",
)
# Tracing makes millions of objects that stay, and each full collection visits them all.
gc.set_threshold(100_000, 10, 30)

_cache = pytest.StashKey[tempfile.TemporaryDirectory]()


def pytest_configure(config):
    """Workers and subprocesses share one fresh cache of compiled code."""
    if not hasattr(config, "workerinput"):
        config.stash[_cache] = folder = tempfile.TemporaryDirectory(prefix="eqgen-tests-")
        os.environ["EQGEN_CACHE_DIR"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name


def pytest_unconfigure(config):
    if _cache in config.stash:
        config.stash[_cache].cleanup()


@pytest.fixture(autouse=True)
def busy_functions_are_optimised(request):
    from tests import compiling

    is_busy = request.node.get_closest_marker("busy") is not None
    with pytest.MonkeyPatch.context() as patch:  # not the test's own, which it may undo
        patch.setattr(compiling.Compiled, "__call__", compiling.calling(is_busy))
        yield


@pytest.fixture(scope="session", autouse=True)
def operations_do_not_record_where_they_were_traced():
    """Under pytest's deep stack that is a fifth of tracing. Exceptions keep their tracebacks."""
    from jaxlib import _jax

    _jax.set_tracebacks_enabled(False)
