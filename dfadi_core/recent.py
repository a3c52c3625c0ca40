"""Keeping what was built, for the next step, or for the next solve of a sweep or a search."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Built = TypeVar("Built")

_LONGEST = 4096


class Latest:
    """Keeps the last thing built for each role, for as long as its inputs stay the same."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Any, Any]] = {}

    def __call__(
        self, role: Hashable, inputs: Any, build: Callable[..., Built], *arguments: Any
    ) -> Built:
        if role not in self._held or self._held[role][0] != inputs:
            self._held.pop(role, None)  # free the old one first
            self._held[role] = inputs, build(*arguments)
        built: Built = self._held[role][1]
        return built


class Recent:
    """Results that fit in ``room``, by a key that determines each. Nobody may change them."""

    def __init__(self, room: int) -> None:
        self._room, self._used, self._held = room, 0, dict[Hashable, Any]()

    def __call__(
        self, key: Hashable | None, build: Callable[..., Built], *arguments: Any, size: int = 1
    ) -> Built:
        """``build(*arguments)``, which is not kept if the key is None."""
        if key is None:
            return build(*arguments)
        built: Built | None = self._held.get(key)
        if built is None:
            self._used += size
            if self._used > self._room:
                self._held, self._used = {}, size
            built = self._held[key] = build(*arguments)
        return built


def key_of(value: Any) -> Hashable | None:
    """For plain data of a modest size. Anything else could change unseen, and has none."""
    try:
        return _frozen(value)
    except (TypeError, ValueError, RecursionError):
        return None


def _frozen(value: Any) -> Hashable:
    kind = type(value)
    if kind is dict:
        return kind, *[(_frozen(key), _frozen(item)) for key, item in value.items()]
    if (kind is list or kind is tuple) and len(value) <= _LONGEST:
        return kind, *map(_frozen, value)
    if kind in (str, int, float, bool, type(None)):
        return repr(value)  # which tells 1 from True, and 0.0 from -0.0
    raise TypeError(kind)
