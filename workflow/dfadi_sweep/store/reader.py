"""Reading a store."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from dfadi_core.surface import unknown
from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.packs import BY_SLOT, descriptions
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.study.names import on_accuracy
from dfadi_sweep.study.reserved import DOUBTFUL

Read = TypeVar("Read")
_REMEDY = "run the study again, which recomputes what is damaged"


def consistently(store: Path, read: Callable[[], Read]) -> Read:
    """``read()``, again if a run replaced the store's index meanwhile."""

    def generation() -> Any:
        return (fmt.attributes(store / fmt.SOLUTIONS) or {}).get("generation")

    while True:
        before = generation()
        try:
            result = read()
        except Exception:
            if generation() == before:
                raise
        else:
            if generation() == before:
                return result


def _load(store: Path) -> xr.Dataset:
    root = fmt.require_store(store)
    if fault := "its metadata is lost" if root is None else fmt.index_damage(store):
        raise StoreError(f"{store}: the store is damaged ({fault}): {_REMEDY}")
    dataset: xr.Dataset = xr.open_zarr(store, chunks=None, zarr_format=3).load()
    if DOUBTFUL not in dataset.variables:  # an index need not hold it
        file = StudyFile.read(json.loads(dataset.attrs["study"]))
        if on_accuracy(file, [DOUBTFUL]):
            dataset[DOUBTFUL] = dataset["warnings"].dims, dataset["warnings"].values != ""
    return dataset


class Results:
    """A study's results: ``dataset`` over the sweep's dimensions, and each case's solution.

    Parameters
    ----------
    path : str or path
        The store, ``OUT/NAME.zarr``, that ``dfadi run`` wrote.

    Attributes
    ----------
    dataset : xarray.Dataset
        Each case's ``status`` and diagnostics, in memory.
    path : pathlib.Path
        The store's absolute path.

    Examples
    --------
    >>> from dfadi_sweep import Results
    >>> Results("results/small.zarr").dataset.status.sel(sigma=0.8, n=41).item()
    'ok'
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.dataset = consistently(self.path, lambda: _load(self.path))

    @property
    def study(self) -> dict[str, Any]:
        """The content of the study file, as a dict.

        Examples
        --------
        >>> from dfadi_sweep import open_results
        >>> results = open_results("results/small.zarr")
        >>> results.study["sweep"]["n"]
        [41, 81]
        """
        return dict(json.loads(self.dataset.attrs["study"]))

    def solution(self, /, **labels: Any) -> xr.Dataset:
        """The solution of the one case with these labels, as ``solve`` returns it, but lazy.

        A parameter that moves along a dimension may stand for it, as in ``n=64`` for ``level=1``.

        Parameters
        ----------
        **labels
            A value for each dimension of the sweep that has several.

        Returns
        -------
        xarray.Dataset

        Raises
        ------
        KeyError
            Unless exactly one case matches.
        StoreError
            If that case has no stored solution, or a damaged one.

        Examples
        --------
        >>> from dfadi_sweep import open_results
        >>> results = open_results("results/small.zarr")
        >>> results.solution(sigma=0.8, n=41).density.shape
        (2, 41)
        """
        case = self._select(labels)
        status, group = case["status"].item(), case["solution_group"].item()
        if not group:
            why = {
                "failed": f"failed: {case['reason'].item()}",
                "missing": "has not been computed",
            }.get(status, "has no stored solution (`keep: diagnostics`, or no `steps`)")
            raise StoreError(f"{self.path}: the case {labels} {why}")
        pack, slot = self.path / group, int(case["solution_slot"])
        if fault := fmt.pack_damage(pack, effort="none"):
            raise StoreError(f"{self.path}: a solution is damaged ({fault}): {_REMEDY}")
        item = descriptions(pack)[slot]
        data = xr.open_zarr(pack, consolidated=False, zarr_format=3).drop_vars("record")
        data = data.isel(
            {name: slice(size) for name, size in item["sizes"].items()}, missing_dims="ignore"
        )
        data = data.isel(slot=slot)
        own = {
            name: data[name + BY_SLOT].values for name in item["sizes"] if name + BY_SLOT in data
        }
        data = data.drop_vars([name + BY_SLOT for name in own]).assign_coords(own)
        scalars = {name: item["scalars"][name] for name in item["solve_scalars"]}
        data = data.assign({"status": status, **scalars})
        data.attrs = {"warnings": item["warnings"]}
        return xr.Dataset(data.data_vars, data.coords, data.attrs)

    def _select(self, labels: dict[str, Any]) -> xr.Dataset:
        data = self.dataset
        for name, label in labels.items():
            if name not in data.coords:
                raise KeyError(unknown("label", name, map(str, data.coords)))
            values = data[name].values
            if values.dtype.kind == "f" and isinstance(label, int | float):
                found = values == label if label in values else np.isclose(values, label, 1e-12, 0)
            else:
                found = np.array([value == label for value in values.tolist()], dtype=bool)
            if not found.any():
                raise KeyError(f"{name} has no value {label!r}; it has {values.tolist()[:20]}")
            data = data.isel({data[name].dims[0]: found})
        if open_dims := [str(dim) for dim, size in data.sizes.items() if size > 1]:
            raise KeyError(f"several cases match: also give {', '.join(open_dims)}")
        return data.squeeze()

    def __repr__(self) -> str:
        return f"<Results {self.path}>\n{self.dataset}"


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a study's store.

    Parameters
    ----------
    path : str or path
        The store, ``OUT/NAME.zarr``, that ``dfadi run`` wrote.

    Returns
    -------
    Results

    Raises
    ------
    StoreError
        If it is absent, damaged, or of a newer format.

    Examples
    --------
    For a study called ``small`` that sweeps ``sigma`` and ``n``:

    >>> from dfadi_sweep import open_results
    >>> results = open_results("results/small.zarr")
    >>> dict(results.dataset.error_l2.sizes)
    {'sigma': 2, 'n': 2}
    """
    return Results(path)
