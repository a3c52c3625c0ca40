"""Reading a store."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from dfadi_core.surface import unknown
from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.store import export
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.arrays import fixed_width
from dfadi_sweep.store.index import study_file
from dfadi_sweep.store.lazy import Pack, Slot
from dfadi_sweep.store.location import Location, for_zarr, locate
from dfadi_sweep.store.selection import select
from dfadi_sweep.store.stacking import stack
from dfadi_sweep.study.names import on_accuracy
from dfadi_sweep.study.reserved import DOUBTFUL, EXCLUDED

Read = TypeVar("Read")
_REMEDY = "run the study again, which recomputes what is damaged"


def consistently(store: Location, read: Callable[[], Read]) -> Read:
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


def _load(store: Location) -> xr.Dataset:
    root = fmt.require_store(store)
    if fault := "its metadata is lost" if root is None else fmt.index_damage(store):
        raise StoreError(f"{store}: the store is damaged ({fault}): {_REMEDY}")
    stored = xr.open_zarr(for_zarr(store), chunks=None, zarr_format=3).load()

    def plain(arrays: Mapping[Any, xr.DataArray]) -> dict[Any, Any]:
        """Without the store's encoding, which would not fit a selection of them."""
        return {name: (a.dims, fixed_width(a.values), a.attrs) for name, a in arrays.items()}

    dataset = xr.Dataset(plain(stored.data_vars), plain(stored.coords), stored.attrs)
    if DOUBTFUL not in dataset.variables and on_accuracy(study_file(dataset), [DOUBTFUL]):
        dataset[DOUBTFUL] = dataset["warnings"] != ""  # an index need not hold it
    return dataset


class Results:
    """A study's results: ``dataset`` over the sweep's dimensions, and each case's solution.

    Parameters
    ----------
    path : str or path
        The store, ``OUT/NAME.zarr``, that ``dfadi run`` wrote; a zip file of it; or the fsspec URL
        of either.
    storage_options : mapping, optional
        For the URL's file system, such as credentials.

    Attributes
    ----------
    dataset : xarray.Dataset
        Each case's ``status`` and diagnostics, in memory.
    path : pathlib.Path or str
        The absolute path of the store's folder; for a zip file or a URL, a text.

    Examples
    --------
    >>> from dfadi_sweep import Results
    >>> Results("results/small.zarr").dataset.status.sel(sigma=0.8, n=41).item()
    'ok'
    """

    def __init__(
        self, path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
    ) -> None:
        store = self._store = locate(path, storage_options)
        self.path = store if isinstance(store, Path) else str(store)
        self.dataset = consistently(store, lambda: _load(store))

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
        case = select(self.dataset, labels)
        if open_dims := [str(dim) for dim, size in case.sizes.items() if size > 1]:
            raise KeyError(f"several cases match: also give {', '.join(open_dims)}")
        (slot,) = self._slots(case, f"the case {labels}")
        assert slot
        return slot.dataset()

    def solutions(self, /, **labels: Any) -> xr.Dataset:
        """The solutions of many cases, stacked lazily along the dimensions that remain.

        A case without a solution is NaN, and ``status`` says why. So is a case at a time that
        only others have.

        Parameters
        ----------
        **labels
            For a swept name: a label, a list of labels, or a slice of them. For an axis: the
            coordinates to interpolate onto, which are required where the meshes differ. Outside
            its own mesh a case is NaN. For ``time``: output times, which are never interpolated.

        Returns
        -------
        xarray.Dataset

        Raises
        ------
        KeyError
            For an unknown name or label.
        ValueError
            If the meshes differ along an axis that is not given.
        StoreError
            If none of the cases has a stored solution, or one has a damaged one.

        Examples
        --------
        >>> from dfadi_sweep import open_results
        >>> results = open_results("results/small.zarr")
        >>> dict(results.solutions(n=41).density.sizes)
        {'sigma': 2, 'time': 2, 'y': 41}
        >>> dict(results.solutions(y=[-1, 0, 1], time=0.25).density.sizes)
        {'sigma': 2, 'n': 2, 'y': 3}
        """
        return stack(*self._selected(labels), self._swept)

    def to_netcdf(self, path: str | os.PathLike[str], /, **labels: Any) -> None:
        """Write the results and the solutions to one netCDF file, which needs no DF-ADI to read.

        The solutions are stacked as by ``solutions``. Where the meshes differ along ``x`` and no
        points are given, the dimension is ``x_index``, ``x`` holds the nodes of each case, and
        shorter meshes are padded with NaN.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        **labels
            As for ``solutions``: the cases to write, and points to interpolate onto.

        Returns
        -------
        None

        Raises
        ------
        KeyError
            For an unknown name or label.
        ValueError
            If a variable would exceed 2 GiB, or if the cases have different axes.

        Examples
        --------
        >>> import xarray
        >>> from dfadi_sweep import open_results
        >>> open_results("results/small.zarr").to_netcdf("small.nc", n=41)
        >>> dict(xarray.load_dataset("small.nc").density.sizes)
        {'sigma': 2, 'time': 2, 'y': 41}
        """
        cases, slots, onto = self._selected(labels, need_solution=False)
        export.write(Path(path), cases, stack(cases, slots, onto, self._swept, pad=True))

    @property
    def _swept(self) -> set[str]:
        return {str(name) for name, labels in self.dataset.coords.items() if labels.dims}

    def _selected(
        self, labels: dict[str, Any], need_solution: bool = True
    ) -> tuple[xr.Dataset, list[Slot | None], dict[str, Any]]:
        """The cases with these labels, their solutions, and the labels that are for those."""
        onto = {name: labels.pop(name) for name in list(labels) if name not in self.dataset.coords}
        cases = select(self.dataset, labels)
        slots: list[Slot | None] = [None] * cases["status"].size
        if need_solution or (cases["solution_group"] != "").any():
            slots = self._slots(cases, "no selected case has a solution: the first")
        own = {dim for slot in slots if slot for dim in slot.coordinates}
        for name in onto.keys() - own:
            raise KeyError(unknown("label", name, [*map(str, self.dataset.coords), *own]))
        return cases, slots, onto

    def _slots(self, cases: xr.Dataset, subject: str) -> list[Slot | None]:
        """In C order. At least one of the cases must have a solution."""
        groups = cases["solution_group"].values.ravel().tolist()
        if not any(groups):
            why = {
                "failed": f"failed: {cases['reason'].values.flat[0]}",
                "missing": "has not been computed",
                EXCLUDED: "is excluded",
            }.get(
                cases["status"].values.flat[0],
                "has no stored solution (`keep: diagnostics`, or no `steps`)",
            )
            raise StoreError(f"{self.path}: {subject} {why}")
        packs = {}
        for group in set(groups) - {""}:
            if fault := fmt.pack_damage(self._store / group, effort="none"):
                raise StoreError(f"{self.path}: a solution is damaged ({fault}): {_REMEDY}")
            packs[group] = Pack(self._store / group)
        slots = zip(groups, cases["solution_slot"].values.ravel().tolist(), strict=True)
        return [Slot(packs[group], slot) if group else None for group, slot in slots]

    def __repr__(self) -> str:
        return f"<Results {self.path}>\n{self.dataset}"


def open_results(
    path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> Results:
    """Open a study's store.

    Parameters
    ----------
    path : str or path
        The store, ``OUT/NAME.zarr``, that ``dfadi run`` wrote; a zip file of it; or the fsspec URL
        of either.
    storage_options : mapping, optional
        For the URL's file system, such as credentials.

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
    return Results(path, storage_options)
