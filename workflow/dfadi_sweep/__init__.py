"""Parameter sweeps of the solver: study files in, Zarr stores, tables and reports out.

The names in ``__all__``, the ``dfadi`` command and the study format are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dfadi_sweep.common.errors import StoreError

if TYPE_CHECKING:
    from dfadi_sweep.api import run, snakefile
    from dfadi_sweep.store.reader import Results, open_results

__all__ = ["Results", "StoreError", "open_results", "run", "snakefile"]

# Loaded on first use, so that the command line does not wait for xarray.
_HOMES = {
    "Results": "store.reader",
    "open_results": "store.reader",
    "run": "api",
    "snakefile": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
