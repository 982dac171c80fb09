"""What runs on a cluster's machines before a run.

This module travels by value, to machines that may lack seispipe or have another version. So it imports nothing
of seispipe's at the top.
"""

import asyncio
import importlib
import pickle
from typing import Any

import dask
from distributed import WorkerPlugin

CHECK_SECONDS = 60


async def find_faults(version: str, checks: dict[str, bytes]) -> list[str]:
    """Return what keeps this machine from taking part, each as the end of a sentence."""
    # In threads, since heartbeats stop while the event loop waits for an import or a hung mount.
    try:
        installed = (await asyncio.to_thread(importlib.import_module, "seispipe")).__version__
    except (ImportError, AttributeError):
        return [f"seispipe is not installed. Install version {version} there."]
    if installed != version:
        return [f"seispipe {installed} is installed, and this is {version}. Install the same version everywhere."]
    faults = []
    for what, check in checks.items():
        try:
            async with asyncio.timeout(CHECK_SECONDS):
                seen, cause = await asyncio.to_thread(_call, check) is not False, ""
        except ImportError as error:
            return [f"a package is missing ({error}). Install it there."]
        except Exception as error:
            # The type alone, as the text of a storage error may quote a credential.
            seen, cause = False, f" ({type(error).__name__})"
        if not seen:
            faults.append(
                f"cannot see {what}{cause}. Mount it at the same path on every machine, or use a URL that all can open."
            )
    return faults


def _call(check: bytes) -> object:
    return pickle.loads(check)()


def configure(settings: dict[str, Any]) -> None:
    dask.config.set(settings)


class OneBlasThread(WorkerPlugin):
    """A plugin that holds BLAS to one thread, since Dask already runs a task on each core.

    This holds the libraries whose limit is for the whole process. If each task set that limit, the first to end
    would lift it under the others. MKL and OpenMP have a limit for each thread, which the tasks do set themselves.
    """

    name = "seispipe-one-blas-thread"
    limits: Any = None

    async def setup(self, worker: Any) -> None:
        try:
            await asyncio.to_thread(importlib.import_module, "scipy.linalg")  # only a loaded library can be limited
            from threadpoolctl import threadpool_limits
        except ImportError:
            return  # a failing plugin would keep other people's workers from joining
        # On the event loop, like the teardown: only the thread that set a limit can lift it.
        self.limits = threadpool_limits(1, user_api="blas").__enter__()

    def teardown(self, worker: Any) -> None:
        if self.limits is not None:
            self.limits.__exit__(None, None, None)
