"""Locks that a killed process cannot leave behind, also where ``flock`` cannot be relied on.

Some file systems have no ``flock``, and on others it holds within one machine only. So each
contender also puts a claim of its own in a folder, and holds the lock if it then sees no other. A
claim lapses with its process or, from another machine, when it is no longer renewed.
"""

import contextlib
import fcntl
import functools
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

_RENEW_SECONDS, _LAPSE_SECONDS = 5.0, 120.0


@contextlib.contextmanager
def locked(path: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Hold the lock. If another process has it, call ``on_wait`` once, and wait."""
    path.parent.mkdir(parents=True, exist_ok=True)
    once = functools.cache(on_wait)
    with path.open("a+") as handle, contextlib.ExitStack() as stack:
        has_flock = True
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            once()
            fcntl.flock(handle, fcntl.LOCK_EX)
        except OSError:
            has_flock = False
        try:
            stack.enter_context(_claimed(_claims(path), once))
        except OSError:
            if not has_flock:  # A full disk takes no claim, and `flock` alone lets it be cleaned.
                raise
        yield


def is_locked(path: Path) -> bool:
    try:
        with path.open() as handle:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return any(_holds(claim, time.time()) for claim in _claims(path).glob("*"))


def _claims(path: Path) -> Path:
    return path.with_suffix(".claims")


def _machine() -> str:
    """The host and the container within which this process's id is unique."""
    space = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}-{space.stat().st_ino if space.exists() else 0}"


def _holds(claim: Path, now: float) -> bool:
    """Whether a claim still stands. That of a suspended process does, though it is not renewed.

    A claim names the inode of its folder, so one that was copied with the folder is void.
    """
    try:
        machine, pid, token = claim.name.rsplit("+", 2)
        if machine == _machine():
            status = psutil.Process(int(pid)).status()
            is_copy = not token.startswith(f"{claim.parent.stat().st_ino}-")
            if is_copy or status == psutil.STATUS_ZOMBIE:
                return False
            if status == psutil.STATUS_STOPPED:
                return True
        return now - claim.stat().st_mtime < _LAPSE_SECONDS
    except (psutil.NoSuchProcess, FileNotFoundError, ValueError):
        return False


@contextlib.contextmanager
def _claimed(folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    folder.mkdir(exist_ok=True)
    token, done = f"{folder.stat().st_ino}-{uuid.uuid4().hex}", threading.Event()
    own = folder / f"{_machine()}+{os.getpid()}+{token}"

    def is_alone() -> bool:
        own.touch()
        now = own.stat().st_mtime  # by the file server's clock
        for claim in folder.iterdir():
            if claim != own:
                if _holds(claim, now):
                    own.unlink()
                    return False
                claim.unlink(missing_ok=True)
        return True

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(own)

    try:
        if not is_alone():
            on_wait()
            while not is_alone():
                time.sleep(random.uniform(0.1, 0.5))
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        done.set()
        own.unlink(missing_ok=True)
