"""Where a store is read from: a folder, a zip file, or an fsspec URL."""

import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import IO, Any

from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.study.reserved import SOLUTIONS

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]*://")


@dataclass(frozen=True)
class Remote:
    """A path on an fsspec file system, with the methods of ``Path`` that a reader needs."""

    system: Any
    path: str
    shown: str

    def __truediv__(self, name: str) -> "Remote":
        return Remote(self.system, f"{self.path}/{name}" if self.path else name, f"{self}/{name}")

    def __str__(self) -> str:
        return self.shown

    def exists(self) -> bool:
        # A web server need not answer for a folder.
        return any(map(self.system.exists, ((self / "zarr.json").path, self.path)))

    def is_dir(self) -> bool:
        return self.exists()

    def open(self, mode: str) -> IO[bytes]:
        try:
            return self.system.open(self.path, mode)
        except KeyError:  # how a zip file says it
            raise FileNotFoundError(self.shown) from None

    def read_bytes(self) -> bytes:
        with self.open("rb") as handle:
            return handle.read()

    def stat(self) -> SimpleNamespace:
        return SimpleNamespace(st_size=self.system.size(self.path), st_mtime_ns=None)


Location = Path | Remote


def locate(given: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Location:
    """The root of the store that a path or a URL leads to. ``options`` go to fsspec."""
    name = os.fspath(given)
    found: Location = Path(name).absolute()
    if _URL.match(name):
        from fsspec.core import url_to_fs
        from fsspec.implementations.local import LocalFileSystem

        try:
            system, path = url_to_fs(name, **(options or {}))
        except (ImportError, OSError, ValueError, zipfile.BadZipFile) as error:
            raise StoreError(f"{name}: cannot be opened: {error}") from None
        is_local = isinstance(system, LocalFileSystem)
        found = Path(path) if is_local else Remote(system, path.rstrip("/"), name.rstrip("/"))
    if isinstance(found, Path):
        return _in_zip(found) if found.is_file() else found
    return _in_zip(found) if found.path.lower().endswith(".zip") and found.exists() else found


def _in_zip(archive: Location) -> Remote:
    """The one store in a zip file, at its top or in any folder."""
    from fsspec.core import OpenFile
    from fsspec.implementations.local import LocalFileSystem
    from fsspec.implementations.zip import ZipFileSystem

    if isinstance(archive, Path):
        archive = Remote(LocalFileSystem(), str(archive), str(archive))
    try:
        # Unlike an open file, an OpenFile can be sent to a Dask worker.
        system = ZipFileSystem(OpenFile(archive.system, archive.path))
    except (OSError, zipfile.BadZipFile) as error:
        raise StoreError(f"{archive}: is neither a store nor a whole zip file ({error})") from None
    members = (PurePosixPath(name).parts for name in system.zip.namelist())
    roots = sorted(
        "/".join(parts[:-2])
        for parts in members
        if parts[-2:] == (SOLUTIONS, "zarr.json") and not any(p[0] == "." for p in parts)
    )
    if len(roots) > 1:
        raise StoreError(
            f"{archive}: holds several stores ({', '.join(roots)}): "
            f"choose one, as in zip://{roots[0]}::{archive}"
        )
    if not roots:
        raise StoreError(f"{archive}: this zip file holds no dfadi store")
    return Remote(system, roots[0], str(archive))


def for_zarr(group: Location) -> Any:
    """What Zarr and xarray take as a store."""
    if isinstance(group, Path):
        return group
    from zarr.storage import FsspecStore

    return FsspecStore.from_mapper(group.system.get_mapper(group.path), read_only=True)
