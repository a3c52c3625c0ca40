"""Writing one array so that xarray reads it, and so that damage cannot pass for data."""

import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

_FILL: dict[str, Any] = {
    "f": np.nan,
    "c": complex(math.nan, math.nan),
    "i": np.iinfo(np.int64).min,
    "b": False,
}
_FILTERS = threading.Lock()  # warning filters belong to the process, and a worker may have threads


@contextmanager
def using_extensions() -> Iterator[None]:
    """Zarr warns on writing fixed-width text and consolidated metadata. xarray needs both."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", r"The data type \(FixedLengthUTF32")
        yield


def fixed_width(values: np.ndarray, at_least: int = 1) -> np.ndarray:
    """Text as NumPy's ``U``, which xarray can mask and join, unlike ``StringDType``."""
    if values.dtype.kind not in "UOT":
        return values
    values = values if values.dtype.kind == "U" else np.array(values.tolist(), dtype=str)
    return values.astype(np.promote_types(values.dtype, f"U{at_least}"), copy=False)


def put(
    group: Path,
    name: str,
    dims: Sequence[str],
    values: np.ndarray,
    chunks: tuple[int, ...] | None = None,
    attributes: dict[str, Any] | None = None,
) -> None:
    """One file of data: a single chunk, or a shard of ``chunks`` that can be read one by one.

    Zarr encodes it in memory, and the files are written here, which is quicker than by its store.
    """
    encoded: dict[str, Any] = {}
    no_text = "missing" if name == "status" else ""
    values = fixed_width(values, max(len(no_text), 1))
    shard = chunks and tuple(
        math.ceil(n / k) * k for n, k in zip(values.shape, chunks, strict=True)
    )
    with using_extensions():
        array = zarr.create_array(
            zarr.storage.MemoryStore(encoded),
            zarr_format=3,
            shape=values.shape,
            dtype=values.dtype,
            chunks=chunks or values.shape,
            shards=shard,
            compressors=[Crc32cCodec()] if chunks else [ZstdCodec(level=1), Crc32cCodec()],
            fill_value=_FILL.get(values.dtype.kind, no_text),
            dimension_names=list(dims),
            attributes=attributes,
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )
    array[...] = values
    (group / name).mkdir(parents=True)
    for key, content in encoded.items():
        (group / name / key).write_bytes(content.as_numpy_array())
