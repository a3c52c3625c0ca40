"""The decorators that compile kernels, and the cache of compiled code."""

import contextlib
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_STAMP = hashlib.sha256(_SOURCES).hexdigest()[:8]
# Only compiled code calls a helper, so it needs no wrappers, and it counts no references.
_INNER: Any = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


class _FilesByKey(caching.IndexDataCacheFile):
    """Each file is named by its signature and its CPU, and none is needed.

    Numba numbers its files through an index and takes no lock, so two processes that compile at
    once can take one number, and then load each other's code.
    """

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return f"{self._index_name.removesuffix('.nbi')}.{digest}.nbc"

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._load_data(self._name(key))


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _FilesByKey(self.cache_path, self._impl.filename_base, None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first load all that it needs to compile, which takes half a second."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next process some time
            super().save_overload(sig, data)


def _private_folder() -> str:
    """For when neither the installation nor the home folder can be written."""
    folder = Path(tempfile.gettempdir(), f"dfadi-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o022:  # its files are code that we run
        raise PermissionError(folder)
    return str(folder)


def _cache(function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError):
        return _Cache(function)
    config = vars(numba.config)
    before = config["CACHE_DIR"]
    try:
        config["CACHE_DIR"] = _private_folder()
        return _Cache(function)
    except (OSError, RuntimeError):
        return caching.NullCache()
    finally:
        config["CACHE_DIR"] = before


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk if any folder can be written, and release the GIL."""
    # A kernel holds the code of those that it calls, so its name carries all their sources.
    function.__qualname__ += f"_{_STAMP}"
    options: Any = {"_nrt": True, "forceinline": False}  # Else it would take those of its caller.
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = _cache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It must not allocate."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """Compile a helper that is too large to be copied into each of its callers."""
    return cast(Function, numba.njit(forceinline=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """Make a function a part of its caller's source, so that it may allocate or return a view."""
    return cast(Function, numba.njit(inline="always")(function))
