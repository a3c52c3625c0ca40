"""What the text of a table's cell stands for."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

MARKS = (".", ",")
_MINUS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"))
_GAPS = " '\N{RIGHT SINGLE QUOTATION MARK}"  # between thousands
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+"
        rf"|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?(?: ?%)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_NO_VALUE = re.compile(r"|-+|n/?a|nan|null|#[\w/]+[!?]?", re.IGNORECASE)
# Dates, ranges and an accountant's negative numbers, which would pass for arithmetic.
_NOT_ARITHMETIC = re.compile(r"[\d.]+-[\d.]+(-\d+)?|\d+/\d+/\d+|\([\d.,]+\)")
_TRUTH = {"true": True, "false": False}


def readings(cell: str) -> dict[str, int | float]:
    """The number that a cell holds, for each decimal mark with which it is one."""
    text, found = cell.translate(_MINUS), {}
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
    """Digits that a number would not keep: with a leading zero, or too many."""
    return re.fullmatch(r"0[0-9]+|[0-9]{16,}", cell) is not None


def is_misleading(cell: str) -> bool:
    return _NOT_ARITHMETIC.fullmatch(cell) is not None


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
        raise ValueError(f"{cell} may mean {choices}: say which in table(...)")
    number = found.get(mark or "", next(iter(found.values())))
    if not math.isfinite(number):
        raise ValueError(f"{cell} is not finite")
    return number
