"""Using a second core for work that holds the GIL, without importing everything again."""

import multiprocessing
import os
import warnings
from collections.abc import Callable
from typing import TypeVar

First = TypeVar("First")
Second = TypeVar("Second")
_PATIENCE = 10.0  # seconds


def both(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """``first`` runs in a fork of this process, and so must only return a value.

    A fork can hang on a lock that another thread held. If late or failed, ``first`` runs here.
    """
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def answer() -> None:
        try:
            reader.close()  # or, once its parent is killed, it would wait for ever to send
            writer.send(first())
        finally:
            os._exit(0)

    child = context.Process(target=answer)
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning), writer:
            child.start()
    except OSError:
        return first(), second()
    try:
        own = second()
        try:
            if reader.poll(_PATIENCE):
                return reader.recv(), own
        except (EOFError, OSError):
            pass
    finally:
        child.kill()
        child.join()
        reader.close()
    return first(), own
