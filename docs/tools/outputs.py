"""Decides whether a shown output still agrees with what its example prints."""

import re
from decimal import Decimal

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
_TOKEN = re.compile(rf"\.\.\.|{_NUMBER.pattern}|\w+|\S")
_SIZE_OF_AN_ERROR = re.compile(r"[1-9]e-\d+")
_ERROR_FACTOR = 5  # An error estimate moves by about this much when a mesh is chosen otherwise.
_ROUND_OFF = Decimal("1e-11")


def agrees(shown: str, printed: str) -> bool:
    """Compare word by word, whatever the spacing. A shown `...` stands for any text."""
    found = _tokens(printed)
    reached = {0}  # These are the counts of printed tokens that the shown ones so far can match.
    for token in _tokens(shown):
        if token == "..." and reached:
            reached = set(range(min(reached), len(found) + 1))
        else:
            reached = {k + 1 for k in reached if k < len(found) and _same(token, found[k])}
    return len(found) in reached


def _tokens(text: str) -> list[str]:
    return [token[0] for token in _TOKEN.finditer(text)]


def _same(shown: str, printed: str) -> bool:
    """Apply the rules for numbers that docs/writing.md lists."""
    if not (_NUMBER.fullmatch(shown) and _NUMBER.fullmatch(printed)):
        return shown == printed
    a, b = Decimal(shown), Decimal(printed)
    if a == b or ("e" in shown and max(abs(a), abs(b)) < _ROUND_OFF):
        return True
    if (a < 0) != (b < 0):
        return False
    if _SIZE_OF_AN_ERROR.fullmatch(shown):
        return a / _ERROR_FACTOR <= b <= a * _ERROR_FACTOR
    last_digit = Decimal(1).scaleb(int(a.as_tuple().exponent))
    # Counts and labels, such as 30 and 0.5, must be exact.
    is_measured = last_digit < Decimal("0.1") or ("." in shown and "e" in shown)
    return is_measured and abs(a - b) <= last_digit
