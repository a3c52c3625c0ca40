"""The array type of the package, and scratch arrays that steps share."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

_LARGE = 2**15
_dropped: ContextVar[list[Array] | None] = ContextVar("dropped", default=None)


def aligned(shape: tuple[int, ...], line: int = 0) -> Array:
    """An uninitialised array that starts on this cache line of a page, so loads do not straddle."""
    size = math.prod(shape)
    block = np.empty(size + 512)
    skip = (64 * line - block.ctypes.data) % 4096 // 8
    return block[skip : skip + size].reshape(shape)


@contextmanager
def recycling() -> Iterator[None]:
    """Let ``recycled`` arrays take the memory of those that have been dropped."""
    blocks: list[Array] = []
    token = _dropped.set(blocks)
    try:
        yield
    finally:
        blocks.clear()
        _dropped.reset(token)


def recycled(shape: tuple[int, ...]) -> Array:
    """An uninitialised array of a kind that each step may need anew.

    Fresh pages from the system take several times as long as filling them does.
    """
    if (size := math.prod(shape)) < _LARGE:
        return np.empty(shape)
    if (blocks := _dropped.get()) is None:
        return aligned(shape)
    fitting = [k for k, block in enumerate(blocks) if block.size == size]
    if not fitting:
        blocks.clear()  # they were for another kind of step
    block = blocks.pop(fitting[-1]) if fitting else aligned((size,))
    array = np.frombuffer(block.data)  # its views keep it alive, and not only the block
    weakref.finalize(array, blocks.append, block)
    return array.reshape(shape)


class Workspace:
    """Named scratch arrays of the grid's shape, allocated once for a whole run."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._arrays: dict[str, Array] = {}

    def clear(self) -> None:
        self._arrays.clear()

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            # Staggered, or the rows of two arrays could compete for the same cache sets.
            self._arrays[name] = aligned(self._shape, line=25 * len(self._arrays))
        return self._arrays[name]
