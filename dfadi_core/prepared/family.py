"""A problem with parameters that vary, and the points at which its ranges are examined."""

import inspect
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfadi_core.errors import InputError
from dfadi_core.runs.run import Standard, standardised
from dfadi_core.solver import Request, validate
from dfadi_core.spec import schema
from dfadi_core.spec.expression import plain_name

Point = Mapping[str, float]  # a value for each varied parameter

_INNER = 4  # samples inside the ranges, which show what moving a kink between nodes does
_ALL_CORNERS = 3  # With more parameters than this, only some of the corners are sampled.


@dataclass(frozen=True)
class Family:
    """The arguments of ``solve``, and the range of each parameter that varies."""

    problem: Any
    keys: dict[str, Any]
    measure: Mapping[str, Any] | None
    reference: Any
    parameters: dict[str, Any]
    ranges: dict[str, tuple[float, float]]

    def request(self, point: Point, **keys: Any) -> Request:
        """Validate one member. ``keys`` are defaults for the solver's keys."""
        for name, value in point.items():
            if not math.isfinite(value):
                raise InputError(name, f"{value} is not finite")
        given = keys | {key: value for key, value in self.keys.items() if value is not None}
        parameters = self.parameters | dict(point)
        return validate(self.problem, given, self.measure, self.reference, parameters)

    def standard(self, point: Point, **keys: Any) -> Standard:
        request = self.request(point, **keys)
        return standardised(request.problem, request.settings, request.probes)

    def unused(self) -> list[str]:
        """Return the varied parameters that no expression and no function's argument names."""
        named = _words([self.problem, self.keys, self.measure, self.reference, self.parameters])
        return [name for name in self.ranges if name not in named]

    def samples(self) -> list[Point]:
        """Return the centre of the ranges, then their corners, then some points inside."""
        count = len(self.ranges)
        # These additive sequences spread evenly in any dimension (Weyl's, with Roberts's steps).
        ratio = max(np.roots([1, *[0] * (count - 1), -1, -1]).real)
        inner = (0.5 + np.outer(np.arange(1, _INNER + 1), ratio ** -np.arange(1, count + 1))) % 1
        lower, upper = np.array(list(self.ranges.values())).T
        shares = np.vstack([np.full(count, 0.5), _corners(count), inner])
        values = (lower * (1 - shares) + upper * shares).clip(lower, upper)
        rows = dict.fromkeys(map(tuple, values.tolist()))
        return [dict(zip(self.ranges, row, strict=True)) for row in rows]


def _words(content: Any) -> set[str]:
    if isinstance(content, str):
        return set(re.findall(r"[^\W\d]\w*", plain_name(content)))
    if isinstance(content, Mapping | list | tuple):
        items = content.values() if isinstance(content, Mapping) else content
        return set().union(*map(_words, items))
    try:
        return set(inspect.signature(content).parameters)
    except (TypeError, ValueError):  # It is no function, or does not tell its arguments.
        return set()


def _corners(count: int) -> list[Any]:
    """All corners of a cube, or else some in which any three coordinates take all their values.

    The latter are the rows of a Hadamard matrix and their opposites.
    """
    if count <= _ALL_CORNERS:
        return list(itertools.product((0, 1), repeat=count))
    rows = range(2 ** math.ceil(math.log2(count)))
    half = [[(row & column).bit_count() % 2 for column in range(count)] for row in rows]
    return [*half, *([1 - bit for bit in row] for row in half)]


def read_ranges(vary: Any, parameters: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    if not (isinstance(vary, Mapping) and vary):
        raise InputError("vary", 'expected a range for each parameter, as in {"k": [0.5, 2]}')
    ranges = {}
    for name, ends in vary.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError("vary", f"{name!r} is not the name of a parameter")
        try:
            if not (schema.is_list(ends) and len(ends) == 2):
                raise ValueError("expected the least and the greatest value, as in [0.5, 2]")
            lower, upper = (schema.number(end, parameters) for end in ends)
        except ValueError as error:
            raise InputError(f"vary.{name}", str(error)) from None
        if lower > upper:
            raise InputError(f"vary.{name}", f"the range from {lower:g} to {upper:g} is empty")
        ranges[plain_name(name)] = lower, upper
    return ranges


def detached(content: Any) -> Any:
    """A copy of nested mappings, lists and arrays, so that a later edit cannot change a model."""
    if isinstance(content, Mapping) and not hasattr(content, "data_vars"):
        return {key: detached(item) for key, item in content.items()}
    if type(content) in (list, tuple):
        return type(content)(map(detached, content))
    return content.copy() if getattr(content, "ndim", 0) and hasattr(content, "copy") else content


def kind_of(note: str) -> str:
    """Return what warnings have in common if they differ only in their numbers."""
    return re.sub(r"[-+]?[\d.]+(e[-+]\d+)?", "", note)


def describe(point: Point) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
