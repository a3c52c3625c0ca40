"""File operations that a reader, or a crash, never sees half done."""

import contextlib
import ctypes
import errno
import json
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_AT_CURRENT_FOLDER, _EXCHANGE = -100, 2
_written: ContextVar[list[Path]] = ContextVar("written")


def write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _written.get([]).append(path)


@contextlib.contextmanager
def recording() -> Iterator[list[Path]]:
    """A list that gains each file that this thread passes to ``write``."""
    token = _written.set([])
    try:
        yield _written.get()
    finally:
        _written.reset(token)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no such call
            raise
    finally:
        os.close(handle)


def sync_tree(folder: Path) -> None:
    """Before a rename, which a power cut could otherwise keep without the content."""
    for parent, _, names in os.walk(folder, topdown=False):
        for path in (Path(parent, name) for name in names):
            if path.stat().st_nlink == 1:  # else it is a link to a file that was synced
                sync(path)
        sync(Path(parent))


def read_json(path: Path) -> dict[str, Any]:
    """The mapping in a file; an empty one if the file is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _exchange(one: Path, other: Path) -> bool:
    libc, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if sys.platform == "darwin":
        return bool(libc.renamex_np(first, second, _EXCHANGE) == 0)
    here = _AT_CURRENT_FOLDER
    return hasattr(libc, "renameat2") and libc.renameat2(here, first, here, second, _EXCHANGE) == 0


def parked(folder: Path) -> Path:
    """Where ``swap_in`` leaves a folder for an instant, if the file system cannot exchange two."""
    return folder.with_name(f".{folder.name}.parked")


def swap_in(new: Path, folder: Path) -> None:
    """Put ``new`` in the place of ``folder``. What was there ends up at ``new``."""
    if not folder.exists():
        new.rename(folder)
    elif not _exchange(new, folder):
        folder.rename(parked(folder))
        new.rename(folder)
        parked(folder).rename(new)
