"""Tables as text, CSV and Markdown. In each, a label stays text and can never act."""

import csv
import io
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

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


def with_error(value: float, error: float) -> str:
    """``10.3619 ± 0.0024``: down to the second digit of the error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return "" if math.isnan(value) else f"{value:.6g}"
    known = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
    digits = format(value, f"#.{min(max(known + 2, 1), 12)}g").replace(".e", "e").rstrip(".")
    return f"{digits} ± {error:.2g}"


def cells(
    table: pd.DataFrame, escape: Callable[[str], str] = str, exact: Any = ()
) -> list[list[str]]:
    """The header and rows as text. Columns in ``exact`` are labels, and keep their digits."""
    columns = [
        [
            escape(str(name)),
            *(escape((label if name in exact else display)(v)) for v in column.tolist()),
        ]
        for name, column in table.items()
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
    writer.writerows(
        zip(*(map(_csv_cell, column.tolist()) for _, column in table.items()), strict=True)
    )
    return text.getvalue()


_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w)")


def to_markdown(table: pd.DataFrame, exact: Any = ()) -> str:
    header, *rows = cells(table, lambda text: _MARKDOWN.sub(r"\\\g<0>", text), exact)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
