"""What the text of a table's cell stands for."""

import functools
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from dfadi_sweep.study.reading import MINUS, SEVERAL_NUMBERS

MARKS = (".", ",")
_GAPS = " '\N{RIGHT SINGLE QUOTATION MARK}"  # between thousands
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+"
        rf"|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?(?: ?%)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_NO_VALUE = re.compile(r"|-+|n/?a|nan|null|#[\w/]+[!?]?", re.IGNORECASE)
# Dates, ranges, an accountant's negative numbers and error bars, which would pass for arithmetic.
_NOT_ARITHMETIC = re.compile(
    r"[\d.]+-[\d.]+(-\d+)?|\d+/\d+/\d+|\([\d.,]+\)|" + SEVERAL_NUMBERS.pattern
)
_TRUTH = {"true": True, "false": False}


@functools.lru_cache(maxsize=4096)
def readings(cell: str) -> dict[str, int | float]:
    """The number that a cell holds, for each decimal mark with which it is one."""
    text, found = cell.translate(MINUS), {}
    for mark, numeral in _NUMERAL.items():
        if numeral.fullmatch(text):
            digits = re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(mark, ".")
            value: int | float = float(Decimal(digits).scaleb(-2 * text.endswith("%")))
            is_whole = not re.search(rf"[eE%{mark}]", text) and abs(value) < 2**53
            found[mark] = int(value) if is_whole else value
    return found


def decimal_mark(cells: Iterable[str], usual: str) -> str | None:
    """The mark that the cells prove, or ``usual`` if they prove none; None if they prove both."""
    proven = {next(iter(found)) for found in map(readings, cells) if len(found) == 1}
    return None if len(proven) > 1 else next(iter(proven), usual)


def has_no_value(cell: str) -> bool:
    return _NO_VALUE.fullmatch(cell) is not None


def is_code(cell: str) -> bool:
    """Digits that a number would not keep: with a leading zero, too many, or around an E."""
    return re.fullmatch(r"0[0-9]+|[0-9]{16,}|[0-9]+[eE][0-9]+", cell) is not None


def loses_zeros(cell: str) -> bool:
    """Whether it ends in a zero that its number would not show, as the version 1.10 does."""
    return re.fullmatch(r"[0-9]+[.,][0-9]+0", cell) is not None


def is_misleading(cell: str) -> bool:
    return _NOT_ARITHMETIC.fullmatch(cell.translate(MINUS)) is not None


def value(cell: str, mark: str | None, stated: bool) -> Any:
    """A number, a truth value or a text. ``stated`` says that the user gave the decimal mark."""
    found = readings(cell)
    if not found:
        return _TRUTH.get(cell.lower(), cell)
    if stated and mark not in found:
        raise ValueError(f"{cell} is not a number with the decimal mark {mark!r}")
    # 1.234 is read as a decimal where the table agrees, and never as thousands unless stated.
    if len(set(found.values())) > 1 and not (mark and (stated or mark in cell)):
        choices = " or ".join(f'{number} (decimal="{key}")' for key, number in found.items())
        raise ValueError(f"{cell} may mean {choices}: say which after the name of the file")
    number = found.get(mark or "", next(iter(found.values())))
    if not math.isfinite(number):
        raise ValueError(f"{cell} is not finite")
    return number
