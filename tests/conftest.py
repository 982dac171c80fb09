import gc
import os
import signal
import sys
from importlib import import_module

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA
from seispipe.execution import on_dask
from seispipe.execution.on_threads import Threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# These kill processes, make links, or model other systems by the means of Linux.
NEED_LINUX = (
    *("execution/cluster/test_local.py", "execution/team/test_teams.py", "formats/test_overlap.py"),
    *("methods/slices/test_split.py", "pipeline/state/test_lock.py", "pipeline/test_faults.py"),
    *("pipeline/test_file_systems.py", "pipeline/test_laptops.py", "pipeline/test_object_store.py"),
    *("pipeline/test_refusals.py", "solvers/test_compiled.py"),
)
collect_ignore = [] if sys.platform == "linux" else list(NEED_LINUX)

# No test may look for cloud credentials beyond this machine.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# A job in the background inherits an ignored SIGINT, and would pass that on to the runs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def quick_garbage_collection():
    """The libraries and the collected tests stay to the end, so no collection need go through them."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        pytest.skip("the reference data is absent: set SEISPIPE_DATA to its folder")
    return DATA


@pytest.fixture
def small_demo(monkeypatch):
    """CI runs the real one from a wheel."""
    monkeypatch.setattr(import_module("seispipe.cli.demo"), "DEMO_STATIONS", ((7, 7), (12, 12)))


@pytest.fixture
def on_threads(monkeypatch):
    """For commands. Other tests cover the workers, which take seconds to start."""
    monkeypatch.setattr(on_dask, "DaskMachines", lambda *args, **kwargs: Threads())
