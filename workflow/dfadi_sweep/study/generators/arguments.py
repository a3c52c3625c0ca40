"""The numbers that go into a generator, and those that come out."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from dfadi_core.surface import names, resolve, unknown
from dfadi_sweep.study.dimensions import MAX_CASES

DIGITS = 12  # of a generated value: it is short enough to type, and CSV readers parse it exactly


class Constants(Mapping[str, Any]):
    """A study's parameters. It notes which of them are used, since none may be swept."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._parameters = parameters
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)


def number(text: str, constants: Mapping[str, Any]) -> float:
    tree = resolve(text, constants)
    if not isinstance(tree, float):
        cause = unknown("name", min(names(tree)), constants)
        raise ValueError(f"{cause}: only `parameters` can be used here, not swept names")
    if not math.isfinite(tree):
        raise ValueError(f"{text[:60]} is not finite")
    return tree


def count(value: float, what: str) -> int:
    if abs(value - round(value)) > 1e-9 or not 1 <= round(value) <= MAX_CASES:
        raise ValueError(f"{what} must be a whole number from 1 to {MAX_CASES:,}, not {value:g}")
    return round(value)


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}") + 0.0  # adding zero turns -0.0 into 0.0


def require_apart(one: float, other: float) -> None:
    """Refuse neighbours whose distance would not survive rounding."""
    if abs(one - other) <= 10.0 ** (3 - DIGITS) * max(abs(one), abs(other)):
        raise ValueError(
            f"its values near {one:.{DIGITS}g} are equal, or too close for {DIGITS} digits: "
            "use ends that differ, or sweep an offset"
        )
