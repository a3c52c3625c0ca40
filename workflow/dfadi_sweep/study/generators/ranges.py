"""``linspace``, ``geomspace``, ``logspace`` and ``arange``, alone or inside an expression.

They are computed in decimal arithmetic with digits to spare. So a value does not depend on the
range that it came from, and a range that is refined, extended or reversed keeps its cases.
"""

import decimal
import itertools
import math
import operator
from collections import ChainMap
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from dfadi_sweep.study.calls import Call, is_call
from dfadi_sweep.study.dimensions import MAX_CASES
from dfadi_sweep.study.generators.arguments import count, number, require_apart, rounded

_VALUE = "__value"  # no parameter can have this name
_NUM = "50"  # NumPy's default
_ROUND_OFF = Decimal("1e-14")  # of ends that are expressions, relative to the larger


def values(call: Call, constants: Mapping[str, Any]) -> list[Any]:
    """Integers from an ``arange`` of integers or an expression that gives them; else floats."""
    if is_call(call.after):
        raise ValueError('an expression can hold one range; join several as ["...", "..."]')
    with decimal.localcontext(decimal.Context(prec=40)):
        try:
            exact = _arange(call, constants) if call.name == "arange" else _spaced(call, constants)
        except decimal.DecimalException:
            raise ValueError("its values are not finite") from None
    found = list(map(float, exact))
    if not all(map(math.isfinite, found)):
        raise ValueError("its values are not finite")
    may_be_whole = call.name == "arange"
    if call.before or call.after:
        outer, may_be_whole = f"{call.before} {_VALUE} {call.after}", True
        try:
            found = [number(outer, ChainMap({_VALUE: x}, constants)) for x in found]  # type: ignore[arg-type]
        except ValueError as error:
            raise ValueError(str(error).replace(_VALUE, f"{call.name}(...)")) from None
    if may_be_whole and all(value.is_integer() and abs(value) < 2**53 for value in found):
        return list(map(int, found))
    for one, other in itertools.pairwise(found):
        require_apart(one, other)
    return list(map(rounded, found))


def _decimal(text: str, constants: Mapping[str, Any]) -> Decimal:
    return Decimal(repr(number(text, constants)))


def _line(start: Decimal, step: Decimal, size: int) -> list[Decimal]:
    noise = _ROUND_OFF * max(abs(start), abs(step * size))
    line = (start + k * step for k in range(size))
    return [value if abs(value) > noise or value == start else Decimal(0) for value in line]


def _arange(call: Call, constants: Mapping[str, Any]) -> list[Decimal]:
    only_stop = len(call.arguments) == 1 and "stop" not in call.keywords
    given = {"start": "0", "step": "1"}
    given |= call.bind(["stop"], ["step"]) if only_stop else call.bind(["start", "stop", "step"])
    if "stop" not in given:
        raise ValueError("write arange(start, stop, step)")
    start, stop, step = (_decimal(given[key], constants) for key in ("start", "stop", "step"))
    if not step:
        raise ValueError("the step of arange cannot be 0")
    size = math.ceil((stop - start) / step * (1 - Decimal("1e-12")))
    if size < 1:
        raise ValueError(
            f"the range is empty: steps of {float(step):g} do not lead from {float(start):g} "
            f"to {float(stop):g}, and arange leaves out its stop"
        )
    if size > MAX_CASES:
        raise ValueError(f"a range may have {MAX_CASES:,} values: take a larger step")
    return _line(start, step, size)


def _spaced(call: Call, constants: Mapping[str, Any]) -> list[Decimal]:
    options = ["endpoint", "base"] if call.name == "logspace" else ["endpoint"]
    given = {"num": _NUM, "endpoint": "true", "base": "10"}
    given |= call.bind(["start", "stop", "num"], options)
    if not {"start", "stop"} <= set(given):
        raise ValueError(f"write {call.name}(start, stop, num)")
    if given["endpoint"].lower() not in ("true", "false"):
        raise ValueError(f"endpoint is true or false, not {given['endpoint'][:40]}")
    start, stop, base = (_decimal(given[key], constants) for key in ("start", "stop", "base"))
    size = count(number(given["num"], constants), "num, the number of values,")
    intervals = max(size - (given["endpoint"].lower() == "true"), 1)
    if call.name == "linspace":
        return _line(start, (stop - start) / intervals, size)
    if call.name == "logspace":
        if base <= 0:
            raise ValueError("the base of logspace must be positive")
        start, stop = base**start, base**stop
    if start * stop <= 0:
        raise ValueError(f"the ends of {call.name} must have the same sign, and cannot be 0")
    ratio = ((stop / start).ln() / intervals).exp()
    return list(itertools.accumulate([start, *[ratio] * (size - 1)], operator.mul))
