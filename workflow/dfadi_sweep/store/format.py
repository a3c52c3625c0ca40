"""The format version and the integrity of a store, from plain files and without Zarr."""

import json
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.store.location import Location
from dfadi_sweep.study.reserved import SOLUTIONS

FORMAT_VERSION = 2

Manifest = dict[str, list[int]]  # file: size, CRC-32, modification time
_ALWAYS_SUMMED = 2**16


def attributes(group: Location) -> dict[str, Any] | None:
    """The attributes of a group, or None if its metadata is absent or unreadable."""
    try:
        found = json.loads((group / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError, BadZipFile, zlib.error):
        return None
    return found if isinstance(found, dict) else None


def check_version(store: Location) -> dict[str, Any] | None:
    """The root's attributes, if it can be read and is of a format that this release knows."""
    root = attributes(store)
    for found in (root, attributes(store / SOLUTIONS)):
        version = (found or {}).get("format_version", FORMAT_VERSION)
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise StoreError(
                f"{store}: this store has format version {version}, and this release reads up to "
                f"version {FORMAT_VERSION}: upgrade dfadi"
            )
    foreign = root is not None and "format_version" not in root
    if foreign or (root is None and store.exists() and not (store / SOLUTIONS).is_dir()):
        raise StoreError(f"{store}: exists, and is not a dfadi store: move it, or rename the study")
    return root


def require_store(store: Location) -> dict[str, Any] | None:
    """``check_version``, for a store that must exist."""
    if not store.exists():
        raise StoreError(f"{store}: there is no such store")
    if isinstance(store, Path) and (inside := sorted(store.glob("[!.]*.zarr"))):
        names = ", ".join(map(str, inside[:5])) + ", ..." * (len(inside) > 5)
        raise StoreError(f"{store}: is not a dfadi store, but a folder of them: {names}")
    if attributes(store) is not None and not (store / SOLUTIONS).is_dir():
        raise StoreError(
            f"{store}: is not a dfadi store, since it has no group {SOLUTIONS!r}. "
            "xarray.open_zarr reads it"
        )
    return check_version(store)


def _checksum(path: Location) -> int:
    total = 0
    with path.open("rb") as handle:
        while block := handle.read(2**22):
            total = zlib.crc32(block, total)
    return total


def manifest(group: Path) -> Manifest:
    """Of the files of a group's own arrays."""
    return {
        path.relative_to(group).as_posix(): [
            path.stat().st_size,
            _checksum(path),
            path.stat().st_mtime_ns,
        ]
        for path in sorted(group.glob("*/*"))
        if path.parent.name != SOLUTIONS
    }


def damage(group: Location, files: Manifest | None, effort: str = "changed") -> str | None:
    """The first fault in a group's files.

    ``effort`` says which files are read and summed: ``none``, ``all``, or ``changed`` (the small
    ones, and those that were touched since they were written).
    """
    if not files:
        return f"{group}: its metadata is lost"
    for name, (size, checksum, modified) in files.items():
        path = group / name
        try:
            found = path.stat()
            if found.st_size != size:
                return f"{path} has {found.st_size} bytes, not {size}"
            changed = size < _ALWAYS_SUMMED or found.st_mtime_ns != modified
            summed = effort == "all" or (effort == "changed" and changed)
            if summed and _checksum(path) != checksum:
                return f"{path} fails its checksum"
        except OSError:
            return f"{path} is missing"
        except (BadZipFile, zlib.error):
            return f"{path} fails its checksum"
    return None


def pack_damage(pack: Location, effort: str = "changed") -> str | None:
    return damage(pack, (attributes(pack) or {}).get("files"), effort)


def index_damage(store: Location) -> str | None:
    return damage(store, (attributes(store / SOLUTIONS) or {}).get("index_files"))


def packs(store: Path) -> list[Path]:
    return sorted(path for path in (store / SOLUTIONS).glob("[!.]*") if path.is_dir())


def finished_generation(store: Path, source: str) -> str | None:
    """The store's generation, if it holds every case of ``source`` and is intact."""
    root, inner = check_version(store), attributes(store / SOLUTIONS)
    if not (root and inner and inner.get("source") == source and inner.get("complete")):
        return None
    used = (store / SOLUTIONS / name for name in inner["packs"])
    return None if index_damage(store) or any(map(pack_damage, used)) else str(inner["generation"])
