"""Expressions of a study's results and parameters, as used by ``derived`` and by plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfadi_core.surface import evaluator, names, resolve


def formula(text: str, columns: Mapping[str, Any], defaults: Mapping[str, Any]) -> np.ndarray:
    """``columns`` shadow ``defaults``. A result that no case reported counts as undefined."""
    constants = {name: value for name, value in defaults.items() if name not in columns}
    tree = resolve(text, constants | {name: name for name in columns})
    values = {name: _numbers(columns.get(name, np.nan), constants) for name in names(tree)}
    with np.errstate(all="ignore"):
        return np.asarray(evaluator(tree)(values), dtype=float)


def _numbers(column: Any, constants: Mapping[str, Any]) -> np.ndarray:
    """A column as numbers; swept values such as ``1/3`` are kept as text."""
    column = np.asarray(column)
    if column.dtype.kind in "biuf":
        return column.astype(float)

    def number(label: Any) -> float:
        try:
            tree = resolve(str(label), constants)
        except ValueError:
            return np.nan
        return tree if isinstance(tree, float) else np.nan

    return np.array([number(label) for label in column.flat]).reshape(column.shape)
