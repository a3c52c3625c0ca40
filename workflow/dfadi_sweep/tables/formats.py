"""Tables as CSV, Markdown and LaTeX. In each, a label stays text and can never act."""

import csv
import io
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LATEX = {char: rf"\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma"
)
_GREEK += " sigma tau upsilon phi chi psi omega"
_LATEX |= {
    chr(code): rf"$\{name}$" for code, name in enumerate(_GREEK.split(), 0x3B1) if name != "-"
}


def display(value: Any) -> str:
    """Four significant digits for a float; nothing for an undefined one."""
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if math.isnan(value):
        return ""
    if value.is_integer() and abs(value) < 1e7:
        return str(int(value))
    return f"{value:.4g}" if 0.01 <= abs(value) < 1e4 else f"{value:.3e}"


def cells(
    table: pd.DataFrame, escape: Callable[[str], str] = str, exact: Any = ()
) -> list[list[str]]:
    """The header and rows as text. Columns in ``exact`` are labels, and keep their digits."""

    def label(value: Any) -> str:
        is_number = isinstance(value, float) and not math.isnan(value)
        return repr(value).removesuffix(".0") if is_number else display(value)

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


def to_latex(table: pd.DataFrame, exact: Any = ()) -> str:
    escapes = str.maketrans(_LATEX)
    header, *rows = (
        " & ".join(row) + r" \\" for row in cells(table, lambda t: t.translate(escapes), exact)
    )
    sides = "".join("r" if column.dtype.kind in "if" else "l" for _, column in table.items())
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
