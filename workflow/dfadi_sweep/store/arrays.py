"""Writing one array so that xarray reads it, and so that damage cannot pass for data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

_FILL: dict[str, Any] = {"f": np.nan, "i": np.iinfo(np.int64).min, "b": False}


def put(
    group: zarr.Group,
    name: str,
    dims: Sequence[str],
    values: np.ndarray,
    chunks: tuple[int, ...] | None = None,
    coordinates: Sequence[str] = (),
) -> None:
    """One file of data: a single chunk, or a shard of ``chunks`` that can be read one by one."""
    is_text = values.dtype.kind in "UOT"
    array = group.create_array(
        name,
        shape=values.shape,
        dtype=str if is_text else values.dtype,
        chunks=chunks or values.shape,
        shards=values.shape if chunks else None,
        compressors=[Crc32cCodec()] if chunks else [ZstdCodec(level=1), Crc32cCodec()],
        fill_value=("missing" if name == "status" else "") if is_text else _FILL[values.dtype.kind],
        dimension_names=list(dims),
        attributes={"coordinates": " ".join(coordinates)} if coordinates else None,
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )
    array[...] = values
