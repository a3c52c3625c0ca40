"""Parameter sweeps of the solver: study files in, Zarr stores, tables and reports out.

The names in ``__all__``, the ``dfadi`` command and the study format are the public interface.
"""

from typing import TYPE_CHECKING, Any

from dfadi_sweep.common.errors import StoreError

if TYPE_CHECKING:
    from dfadi_sweep.store.reader import Results, open_results

__all__ = ["Results", "StoreError", "open_results"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line does not wait for xarray.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dfadi_sweep.store import reader

    return getattr(reader, name)
