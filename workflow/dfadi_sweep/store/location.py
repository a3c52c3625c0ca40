"""Where a store is read from: a folder, a zip file, or an fsspec URL."""

import contextlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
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
    query: str = ""  # of a web address. It follows the path of every file.

    def __truediv__(self, name: str) -> "Remote":
        path = f"{self.path}/{name}" if self.path else name
        return replace(self, path=path, shown=f"{self}/{name}")

    @property
    def address(self) -> str:
        return self.path + self.query

    def __str__(self) -> str:
        return self.shown

    def exists(self) -> bool:
        # A web server need not answer for a folder.
        return any(map(self.system.exists, ((self / "zarr.json").address, self.address)))

    def is_dir(self) -> bool:
        return self.exists()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """A file that is absent is damage to the store, and a server that fails is not."""
        try:
            yield
        except (KeyError, FileNotFoundError):  # A zip file raises the first.
            raise FileNotFoundError(self.shown) from None
        except (zipfile.BadZipFile, zlib.error):
            raise
        except Exception as error:
            cause = getattr(error, "message", None) or error
            raise StoreError(f"{self}: cannot be read: {cause}") from None

    def read_bytes(self) -> bytes:
        """In one request, since a web server need not answer for a part of a file."""
        from fsspec.implementations.cached import CachingFileSystem

        with self._reading():
            if isinstance(self.system, CachingFileSystem):  # It keeps only what is opened.
                try:
                    with self.system.open(self.address, "rb") as handle:
                        return bytes(handle.read())
                except FileNotFoundError:  # A cache says this of any failure, so ask for the cause.
                    return bytes(self.system.fs.cat_file(self.address))
            return bytes(self.system.cat_file(self.address))

    def open(self, mode: str) -> IO[bytes]:
        return io.BytesIO(self.read_bytes())

    def stat(self) -> SimpleNamespace:
        size = None
        with contextlib.suppress(OSError, KeyError):  # Reading it will tell why.
            size = self.system.size(self.address)
        return SimpleNamespace(st_size=size or len(self.read_bytes()), st_mtime_ns=None)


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
        # A query may hold a secret, so no message shows it.
        query = "".join(path.partition("?")[1:]) if re.match("https?://", path) else ""
        path, shown = (text.removesuffix(query).rstrip("/") for text in (path, name))
        found = Path(path or "/") if is_local else Remote(system, path, shown, query)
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
        try:
            # Unlike an open file, an OpenFile can be sent to a Dask worker.
            system = ZipFileSystem(OpenFile(archive.system, archive.address))
        except (ValueError, zipfile.BadZipFile):
            if isinstance(archive.system, LocalFileSystem):
                raise
            system = ZipFileSystem(archive.open("rb"))  # The server may send only whole files.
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
    from dfadi_sweep.store.remote import RemoteStore

    return RemoteStore(group)
