"""Fill in the missing shots of a seismic survey and remove its noise."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# Loaded on first use, so that `seispipe --help` does not wait for NumPy and Dask.
_HOMES = {
    "InputError": "errors",
    "SeispipeError": "errors",
    "bpdn": "solvers.bpdn.api",
    "complete_matrix": "solvers.completion",
    "complete_slice": "methods.one_slice.api",
    "denoise": "pipeline.api",
    "open_result": "pipeline.api",
    "reconstruct": "pipeline.api",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'seispipe' has no attribute {name!r}")
    return getattr(import_module(f"seispipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
