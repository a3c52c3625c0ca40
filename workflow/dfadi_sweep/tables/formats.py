"""Tables as text, CSV and Markdown. In each, a label stays text and can never act."""

import csv
import functools
import io
import math
import re
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

NOTHING = "\N{EM DASH}"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def display(value: Any) -> str:
    """Four significant digits for a float; nothing for an undefined one."""
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if math.isnan(value):
        return ""
    if value.is_integer() and abs(value) < 1e7:
        return str(int(value))
    return f"{value:.4g}" if 0.01 <= abs(value) < 1e4 else f"{value:.3e}"


def label(value: Any) -> str:
    """A swept value, with all its digits."""
    is_number = isinstance(value, float) and not math.isnan(value)
    return repr(float(value)).removesuffix(".0") if is_number else display(value)


def alike(values: np.ndarray, digits: int, scientific: bool = False) -> Callable[[float], str]:
    """Return one notation that suits all of these values, with so many significant digits."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    if (sizes < 1e7).all() and (sizes % 1 == 0).all():
        notation = ".0f"
    elif scientific or sizes.min() < 0.01 or sizes.max() >= 10.0**digits - 0.5:
        notation = f".{digits - 1}e"
    else:
        notation = f"#.{digits}g"
    return lambda x: NOTHING if math.isnan(x) else format(x, notation).rstrip(".") if x else "0"


def _to_its_error(value: float, error: float, least: int) -> str:
    """Down to the second digit of the error, with at ``least`` so many digits."""
    known = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
    return format(value, f"#.{min(max(known + 2, least), 12)}g").rstrip(".")


def _is_estimated(value: Any, error: Any) -> bool:
    numbers = isinstance(value, float) and isinstance(error, float)
    return numbers and math.isfinite(value) and 0 < error < math.inf


def with_error(value: float, error: float) -> str:
    """As in ``10.3619 ± 0.0024``."""
    if _is_estimated(value, error):
        return f"{_to_its_error(value, error, 3)} ± {error:.2g}"
    return "" if math.isnan(value) else f"{value:.6g}"


def cells(
    table: pd.DataFrame,
    escape: Callable[[str], str] = str,
    exact: Any = (),
    precise: Container[str] = (),
) -> list[list[str]]:
    """The header and rows as text.

    Columns in ``exact`` are labels, and keep their digits. Those in ``precise`` get seven.
    """

    def texts(name: Any) -> Iterable[str]:
        values = table[name].tolist()
        if name in precise:
            return ("" if math.isnan(value) else f"{value:.7g}" for value in values)
        if name in exact or f"{name}_error" not in table:
            return map(label if name in exact else display, values)
        pairs = zip(values, table[f"{name}_error"].tolist(), strict=True)
        return (_to_its_error(v, e, 4) if _is_estimated(v, e) else display(v) for v, e in pairs)

    escape = functools.cache(escape)  # A column of text mostly repeats a few.
    columns = [
        [
            escape(str(name)),
            *(texts(name) if table[name].dtype.kind in "if" else map(escape, texts(name))),
        ]
        for name in table
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def to_csv(table: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    columns = (
        own.tolist() if own.dtype.kind == "f" and not own.hasnans else map(_csv_cell, own.tolist())
        for _, own in table.items()
    )
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w)")


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))


def to_markdown(table: pd.DataFrame, exact: Any = ()) -> str:
    header, *rows = cells(table, markdown_text, exact)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
