"""Faults that a user can put right. They are shown as a message, never as a traceback."""

import contextlib
import errno
import re
from collections.abc import Iterator
from pathlib import Path

_KILL_COUNTERS = "/proc/vmstat", "/sys/fs/cgroup/memory.events"


class Refusal(Exception):
    """Bad input or a bad set-up."""

    status = 2


class StoreError(Refusal):
    """A store that is absent, damaged, or of a newer format.

    Examples
    --------
    >>> from dfadi_sweep import StoreError, open_results
    >>> try:
    ...     open_results("absent.zarr")
    ... except StoreError as error:
    ...     print(error)
    /.../absent.zarr: there is no such store
    """


class Halted(Refusal):
    """A run that could not finish. What it had saved is kept."""

    status = 1


@contextlib.contextmanager
def system_faults(folder: object) -> Iterator[None]:
    """Turn what the system refuses, such as space or memory, into a Refusal."""
    try:
        yield
    except MemoryError as error:
        raise Halted(f"{out_of_memory(error)}. Finished cases are kept") from error
    except OSError as error:
        raise _from_os_error(error, folder) from error


def out_of_memory(cause: object) -> str:
    detail = f" ({cause})" if str(cause) else ""
    return f"out of memory{detail}: use fewer nodes, output times or workers"


def memory_kills() -> int:
    """A count that rises when Linux kills a process of this machine to free memory."""
    total = 0
    for name in _KILL_COUNTERS:
        with contextlib.suppress(OSError):
            total += sum(map(int, re.findall(r"^oom_kill (\d+)", Path(name).read_text(), re.M)))
    return total


def _from_os_error(error: OSError, folder: object) -> Refusal:
    if error.errno == errno.ENOMEM:
        return Halted(f"{out_of_memory(error.strerror)}. Finished cases are kept")
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return disk_full(folder, error.strerror)
    return Refusal(f"{error.filename or folder}: {error.strerror or error}")


def disk_full(folder: object, cause: str | None = "No space left on device") -> Halted:
    return Halted(
        f"{folder}: the disk is full ({cause}). Finished cases are kept: "
        "free some space and run the same command again"
    )
