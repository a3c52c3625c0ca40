"""Faults that a user can put right. They are shown as a message, never as a traceback."""

import errno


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


def from_os_error(error: OSError, folder: object) -> Refusal:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return disk_full(folder, error.strerror)
    return Refusal(f"{error.filename or folder}: {error.strerror or error}")


def disk_full(folder: object, cause: str | None = "No space left on device") -> Halted:
    return Halted(
        f"{folder}: the disk is full ({cause}). Finished cases are kept: "
        "free some space and run the same command again"
    )
