"""A stored solution, whose arrays are read only when they are computed."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr

from dfadi_core.surface import as_attributes
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.arrays import fixed_width
from dfadi_sweep.store.location import Location, for_zarr
from dfadi_sweep.store.packs import BY_SLOT, descriptions


class Pack:
    """The records and coordinates of a pack, and its arrays unread."""

    def __init__(self, location: Location) -> None:
        self.items = descriptions(location)
        self.key = str(location)
        # From the manifest, since not every file system can list a folder.
        files = (fmt.attributes(location) or {})["files"]
        names = dict.fromkeys(file.partition("/")[0] for file in files)
        store = for_zarr(location)
        self.arrays: dict[str, Any] = {
            name: zarr.open_array(store, path=name, mode="r", zarr_format=3)
            for name in names
            if name != "record"
        }
        self.coordinates = {
            name: fixed_width(
                np.asarray(self.arrays.pop(name + BY_SLOT * (name not in names))[...])
            )
            for name in self.items[0]["sizes"]
        }


@dataclass(frozen=True)
class Slot:
    """One case of a pack, without its padding."""

    pack: Pack
    slot: int

    @property
    def item(self) -> dict[str, Any]:
        return self.pack.items[self.slot]

    @functools.cached_property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {
            name: (values[self.slot] if values.ndim > 1 else values)[: self.item["sizes"][name]]
            for name, values in self.pack.coordinates.items()
        }

    @property
    def scalars(self) -> dict[str, float]:
        return {name: self.item["scalars"][name] for name in self.item["solve_scalars"]}

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self.pack.arrays[name].metadata.dimension_names[1:])

    def window(self, name: str) -> tuple[Any, ...]:
        """The part of one of the pack's arrays that is this case's."""
        return self.slot, *(slice(self.item["sizes"][dim]) for dim in self.dims(name))

    def dataset(self) -> xr.Dataset:
        import dask.array as da

        variables: dict[str, Any] = {}
        for name, array in self.pack.arrays.items():
            whole = da.from_array(array, array.chunks, name=f"{self.pack.key}/{name}")
            variables[name] = self.dims(name), whole[self.window(name)]
        variables |= {"status": self.item["status"], **self.scalars}
        return xr.Dataset(variables, self.coordinates, as_attributes(self.item["warnings"]))
