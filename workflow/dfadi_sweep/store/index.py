"""The root of a store: the labelled dataset over the sweep, rebuilt from the packs' records."""

import functools
import importlib.metadata
import json
import os
import platform
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from dfadi_sweep.common import files, fingerprint
from dfadi_sweep.evaluation.case import ALWAYS
from dfadi_sweep.store import coordinates
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.arrays import put, using_extensions
from dfadi_sweep.store.packs import Record, inventory
from dfadi_sweep.study.dimensions import Dimension
from dfadi_sweep.study.formulas import formula
from dfadi_sweep.study.model import Study, StudyFile
from dfadi_sweep.study.names import displaced
from dfadi_sweep.study.reserved import BOOKKEEPING, DOUBTFUL, EXCLUDED, SOLVER_VERSION

if TYPE_CHECKING:
    import xarray as xr

_LIBRARIES = ("dfadi", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
_MOST_CHARACTERS = 2**26  # of one variable; at a fixed width, its longest text sets its size


@functools.cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def _bookkeeping(records: list[Record]) -> dict[str, np.ndarray]:
    texts = {
        "status": [record.status for record in records],
        "reason": [record.reason for record in records],
        "warnings": ["\n".join(record.warnings) for record in records],
        "case_id": [record.id for record in records],
        "solution_group": [f"{fmt.SOLUTIONS}/{r.pack}" if r.has_solution else "" for r in records],
    }
    width = _MOST_CHARACTERS // len(records)
    result = {
        name: np.array([t if len(t) <= width else f"{t[: width - 3]}..." for t in column])
        for name, column in texts.items()
    }
    result["solution_slot"] = np.array([r.slot if r.has_solution else -1 for r in records])
    result[DOUBTFUL] = np.array([bool(record.warnings) for record in records])
    return result


def _variables(
    study: Study, records: list[Record], errors: Mapping[str, float]
) -> dict[str, np.ndarray]:
    names = dict.fromkeys([*ALWAYS, *(name for record in records for name in record.scalars)])
    columns: dict[str, Any] = {
        name: np.fromiter((r.scalars.get(name, np.nan) for r in records), float) for name in names
    }
    columns["error_l2"] = [
        errors.get(r.id, e) for r, e in zip(records, columns["error_l2"], strict=True)
    ]
    result = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
    result |= _bookkeeping(records)
    own = fingerprint.solver_version()
    result[SOLVER_VERSION] = np.array([r.version or own if r.pack else "" for r in records])
    for name in displaced(study.file, result):
        del result[name]
    sweep = study.file.grid
    points = list(sweep.points()) if study.file.derived else []
    swept = {key: coordinates.column([point.get(key) for point in points]) for key in sweep.owners}
    for name, expression in study.file.derived.items():
        values = formula(expression, swept | result, sweep.defaults)
        result[name] = np.where(study.excluded, np.nan, values)
    return {name: values.reshape(sweep.shape) for name, values in result.items()}


def publish(
    store: Path,
    scratch: Path,
    study: Study,
    records: list[Record],
    source: str,
    errors: Mapping[str, float],
    without: Collection[str] = (),
) -> str:
    """Replace the index, in one step, and return the new generation.

    ``errors`` overrides ``error_l2``; the packs named in ``without`` are left behind.
    """
    generated = {dimension.name: dimension.keys for dimension in study.file.generated}
    about = {
        "name": study.name,
        "study": json.dumps(study.document.content, ensure_ascii=False),
        "generated": json.dumps(generated, ensure_ascii=False),
        "solver_fingerprint": fingerprint.solver(),
        "versions": json.dumps(_versions()),
    }
    labels, variables = coordinates.of_sweep(study.file.grid), _variables(study, records, errors)
    labels |= coordinates.further(study.file.grid, {*labels, *variables, *BOOKKEEPING})
    with _replacing(store, scratch, without) as draft:
        built = {"source": source, "old_cases": any(record.version for record in records)}
        return _draft(draft, study.file, about, labels, variables, records, built)


def study_file(index: "xr.Dataset") -> StudyFile:
    """The study of an index. Its ranges, tables and draws come from the coordinates."""
    dimensions = {}
    for name, keys in json.loads(index.attrs.get("generated", "{}")).items():
        rows = zip(*(index[key].values.tolist() for key in keys), strict=True)
        settings = [dict(zip(keys, row, strict=True)) for row in rows]
        dimensions[name] = Dimension(name, index[name].values.tolist(), settings)
    return StudyFile.read(json.loads(index.attrs["study"])).with_dimensions(dimensions)


def republish(store: Path, scratch: Path, old: "xr.Dataset", without: Collection[str]) -> None:
    """The same index after packs were rewritten: it points at the cases where they now are."""
    found = inventory(store, without=without).records
    records = [found.get(key) or Record.absent(key) for key in old["case_id"].values.ravel()]
    shape, file = old["status"].shape, study_file(old)
    variables = {str(name): array.values for name, array in old.data_vars.items()}
    books = _bookkeeping(records)
    for name in displaced(file, books):
        del books[name]
    variables |= {name: values.reshape(shape) for name, values in books.items()}
    for values in variables.values():
        if values.dtype.kind == "f":
            values[variables["status"] == "missing"] = np.nan
    labels = {
        str(name): (tuple(map(str, array.dims)), array.values) for name, array in old.coords.items()
    }
    state = fmt.attributes(store / fmt.SOLUTIONS) or {}
    built = {"source": state["source"], "old_cases": state.get("old_cases", False)}
    with _replacing(store, scratch, without) as draft:
        _draft(draft, file, dict(old.attrs), labels, variables, records, built)


def _draft(
    path: Path,
    file: StudyFile,
    about: dict[str, Any],
    labels: coordinates.Coordinates,
    variables: Mapping[str, np.ndarray],
    records: list[Record],
    built: Mapping[str, Any],
) -> str:
    about = about | {"format_version": fmt.FORMAT_VERSION}
    zarr.create_group(path, attributes=about, zarr_format=3)
    generation = uuid.uuid4().hex
    dims = [dimension.name for dimension in file.grid.dimensions]
    beside = " ".join(name for name in labels if name not in dims)
    for name, (own, values) in labels.items():
        put(path, name, own, values, attributes={"long_name": file.titles.get(name, name)})
    for name, values in variables.items():
        described = {"long_name": file.title_of(name)} | ({"coordinates": beside} if beside else {})
        put(path, name, dims, values, attributes=described)
    state: dict[str, Any] = {
        "format_version": fmt.FORMAT_VERSION,
        "generation": generation,
        **built,
        "cases": sum(record.status != EXCLUDED for record in records),
        "complete": all(record.status in ("ok", "diverged", EXCLUDED) for record in records),
        "packs": sorted({record.pack for record in records} - {""}),
        "index_files": fmt.manifest(path),
    }
    zarr.create_group(path / fmt.SOLUTIONS, attributes=state, zarr_format=3)
    return generation


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


@contextmanager
def _replacing(store: Path, scratch: Path, without: Collection[str]) -> Iterator[Path]:
    """A folder to draft a new root in. It then gets the packs, and takes the store's place."""
    draft = scratch / uuid.uuid4().hex
    try:
        yield draft
        for pack in fmt.packs(store):
            if pack.name not in without:
                shutil.copytree(pack, draft / fmt.SOLUTIONS / pack.name, copy_function=_link)
        with using_extensions():
            zarr.consolidate_metadata(draft, zarr_format=3)
        files.sync_tree(draft)
        files.swap_in(draft, store)
        files.sync(store.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def recover(store: Path) -> None:
    """Finish a replacement that was cut off between its renames."""
    if files.parked(store).exists():
        if store.exists():
            shutil.rmtree(files.parked(store))
        else:
            files.parked(store).rename(store)
