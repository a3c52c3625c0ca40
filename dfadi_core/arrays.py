"""The array type of the package, and scratch arrays that steps share."""

import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# These are calls with all their arguments bound. Making them again repeats the work on what the
# arrays then hold, and saves the cost of working out which kernels to call.
Calls: TypeAlias = list[Callable[[], object]]

_LARGE = 2**15
_dropped: ContextVar[list[Array] | None] = ContextVar("dropped", default=None)


def run(calls: Calls) -> None:
    for call in calls:
        call()


def aligned(shape: tuple[int, ...], line: int = 0) -> Array:
    """Return an uninitialised array that starts on this cache line of a page."""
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
        blocks.clear()  # They were for another kind of step.
    block = blocks.pop(fitting[-1]) if fitting else aligned((size,))
    array = np.frombuffer(block.data)  # Its views keep it alive, and not only the block.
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

    def repeating(self, bind: Callable[..., Calls]) -> Callable[..., Array]:
        """Return a function that runs ``bind(source, target, *numbers)`` and returns ``target``.

        Calls between two arrays of this workspace are kept for the next time. Calls on any other
        array are not, since they would keep that array alive.
        """
        # Each entry holds its arrays, so that no other array can take their ids.
        kept: dict[Hashable, tuple[Calls, Array, Array]] = {}

        def apply(source: Array, target: Array, *numbers: complex) -> Array:
            if (found := kept.get(key := (id(source), id(target), numbers))) is None:
                found = bind(source, target, *numbers), source, target
                if {id(source), id(target)}.issubset(map(id, self._arrays.values())):
                    kept[key] = found
            run(found[0])
            return target

        return apply
