"""The coordinates of an index: what is swept, what is fixed, and the numbers inside blocks."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from dfadi_core.surface import names, resolve
from dfadi_sweep.study.dimensions import Sweep, is_name, text

Coordinates = dict[str, tuple[tuple[str, ...], np.ndarray]]

_LONGEST_LIST = 3  # A list with an item for each axis is a part of its block. A longer one is data.
_MOST_FURTHER = 200  # The coordinates are limited, since each is an array of the store.


def column(values: list[Any]) -> np.ndarray:
    """Return an array of flags, of numbers or else of texts. A missing value is NaN or empty."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, bool) for value in values):
        return np.array(values)
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in present):
        return np.array([np.nan if value is None else value for value in values])
    return np.array(["" if value is None else text(value) for value in values])


def of_sweep(sweep: Sweep) -> Coordinates:
    """Each dimension's labels, and the scalar parameters that move along it."""
    result: Coordinates = {}
    for dimension in sweep.dimensions:
        for key in dimension.keys:
            values = [setting.get(key, sweep.defaults.get(key)) for setting in dimension.settings]
            if not any(isinstance(value, list | dict) for value in values):
                result[key] = (dimension.name,), column(values)
        result[dimension.name] = (dimension.name,), column(dimension.labels)
    return result


def further(sweep: Sweep, taken: Collection[str]) -> Coordinates:
    """The fixed parameters, and the numbers inside blocks, under the names that are still free.

    Names that differ only in case count as equal, since some disks cannot hold both.
    """
    used, result = {name.casefold() for name in taken}, Coordinates()
    for name, dims, values in _candidates(sweep):
        is_plain = values.dtype.kind in "bifU"  # A huge whole number is none of these.
        if (
            is_plain
            and is_name(name)
            and name.casefold() not in used
            and len(result) < _MOST_FURTHER
        ):
            used.add(name.casefold())
            result[name] = dims, values
    return result


def _candidates(sweep: Sweep) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
    fixed = {name: value for name, value in sweep.defaults.items() if name not in sweep.owners}
    for name, value in fixed.items():
        if (constant := _constant(value, fixed, sweep.owners)) is not None:
            yield name, (), np.array(constant)
    for dimension in sweep.dimensions:
        for key in dimension.keys:
            blocks = [setting.get(key, sweep.defaults.get(key)) for setting in dimension.settings]
            rows = [_numbers(key, b, fixed) if isinstance(b, list | dict) else {} for b in blocks]
            for name in dict.fromkeys(name for row in rows for name in row):
                yield name, (dimension.name,), column([row.get(name) for row in rows])
    for key, block in fixed.items():
        for name, number in _numbers(key, block, fixed).items():
            yield name, (), np.array(number)


def _constant(value: Any, fixed: Mapping[str, Any], swept: Collection[str]) -> Any:
    """Return a number, or else a text that is the same for all cases, or else nothing."""
    if not isinstance(value, str):
        return value if isinstance(value, int | float) else None
    with contextlib.suppress(ValueError):
        tree = resolve(value, fixed)
        if isinstance(tree, float):
            return tree
        if names(tree) & set(swept):
            return None
    return None if value.startswith("$") else value


def _numbers(name: str, content: Any, fixed: Mapping[str, Any]) -> dict[str, int | float]:
    """Name each number by its path, as in ``kernel_intensity``."""
    if isinstance(content, list):
        content = dict(enumerate(content)) if len(content) <= _LONGEST_LIST else {}
    if isinstance(content, dict):
        parts = (_numbers(f"{name}_{key}", item, fixed) for key, item in content.items())
        return {path: number for part in parts for path, number in part.items()}
    number = _constant(content, fixed, ())
    return {name: number} if type(number) in (int, float) else {}
