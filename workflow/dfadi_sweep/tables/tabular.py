"""A table of rows by columns in LaTeX that needs no package, and fits the page of an article."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from dfadi_sweep.tables import latex
from dfadi_sweep.tables.cells import Cell, Column, Pivot, header

# The fonts to try in turn: the size, the width of text against eight points, and a column's margin.
_FONTS = (10, 1.18, 6), (9, 1.09, 4), (8, 1.0, 3), (7, 0.93, 2)
_LINES = 32  # A tabular cannot break across pages, so it gets at most this many rows.
_SHORT = 9  # A heading of so many characters is no wider than a number.

_Row = list[tuple[Cell, int]]  # Each cell comes with the number of columns that it spans.


def to_latex(pivot: Pivot) -> str:
    """Set the table in the largest font that fits, or else as several tables of fewer columns."""
    keys, rest = list(range(pivot.keys)), range(pivot.keys, len(pivot.columns))

    def fits(used: list[int], font: tuple[int, float, int]) -> bool:
        _, scale, margin = font
        return scale * _width(pivot, used, 2 * margin / scale) <= latex.WIDTH

    if not fits([*keys, *rest], _FONTS[1]):
        pivot = replace(pivot, columns=list(map(_on_two_lines, pivot.columns)))
    font = next((font for font in _FONTS if fits([*keys, *rest], font)), _FONTS[2])
    parts = [keys]
    for _, under_one_heading in itertools.groupby(rest, lambda k: pivot.columns[k].headings[0]):
        group = list(under_one_heading)
        for piece in [group] if fits(keys + group, font) else [[k] for k in group]:
            if parts[-1] != keys and not fits(parts[-1] + piece, font):
                parts.append(keys)
            parts[-1] = parts[-1] + piece
    body = "\\par\\medskip\n".join(page for used in parts for page in _tabulars(pivot, used))
    notes = "\\par\\smallskip\n\\noindent " + latex.source(" ".join(pivot.notes))
    return (
        rf"{{\par\fontsize{{{font[0]}}}{{{font[0] + 2}}}\selectfont"
        rf"\setlength{{\tabcolsep}}{{{font[2]}pt}}\renewcommand{{\arraystretch}}{{1.2}}%"
        f"\n{body}{notes if pivot.notes else ''}\\par}}\n"
    )


def _on_two_lines(column: Column) -> Column:
    """Break its lowest heading near the middle, at a space or a dash."""
    *above, text = column.headings
    places = [found.end() for found in re.finditer("[- \N{EN DASH}](?=[^\\W\\d])", text)]
    if len(text) <= _SHORT or not places:
        return column
    place = min(places, key=lambda place: abs(2 * place - len(text)))
    return replace(column, headings=(*above, f"{text[:place].strip()}\n{text[place:]}"))


def _head(pivot: Pivot, used: list[int]) -> list[_Row]:
    rows = header([pivot.columns[k] for k in used])
    return [[(Cell(text), span) for text, span in row] for row in rows]


def _body(pivot: Pivot, used: list[int]) -> Iterator[list[_Row]]:
    """The groups of rows that rules divide."""
    for block in pivot.blocks:
        yield [[(Cell(block.heading), len(used))]] if block.heading else []
        yield [[(row[k], 1) for k in used] for row in block.rows]
        yield [
            [(first, pivot.keys), *((rest[k - pivot.keys], 1) for k in used[pivot.keys :])]
            for first, *rest in block.summary
        ]


def _width(pivot: Pivot, used: list[int], gap: float) -> float:
    """Return the width of these columns at eight points. A spanning cell widens its last one."""
    widths = [0.0] * len(used)
    rows = itertools.chain(_head(pivot, used), *_body(pivot, used))
    for row in sorted(rows, key=len, reverse=True):
        ends = itertools.accumulate(span for _, span in row)
        for (cell, span), end in zip(row, ends, strict=True):
            lines = re.sub("^-", "+", cell.text).split("\n")  # A minus is as wide as a plus.
            widths[end - 1] += max(
                max(map(latex.width, lines)) + gap - sum(widths[end - span : end]), 0
            )
    return sum(widths) - gap


def _line(row: _Row, side: str) -> str:
    """A cell that spans columns is set to this side of them."""

    def source(cell: Cell, span: int) -> str:
        text = r"\\".join(map(latex.source, cell.text.split("\n")))
        text = (
            rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{text}\end{{tabular}}"
            if "\n" in cell.text
            else text
        )
        text += rf"\rlap{{{latex.source(cell.mark)}}}" if cell.mark else ""
        return rf"\multicolumn{{{span}}}{{{side}}}{{{text}}}" if span > 1 else text

    return " & ".join(itertools.starmap(source, row)) + r" \\"


def _tabulars(pivot: Pivot, used: list[int]) -> Iterator[str]:
    """Yield a ``tabular`` of these columns for each page."""
    sides = "".join("l" if pivot.columns[k].is_text else "r" for k in used)
    head = [rf"\noindent\begin{{tabular}}{{@{{}}{sides}@{{}}}}", r"\hline"]
    *above, lowest = _head(pivot, used)
    for row in above:
        ends = zip(row, itertools.accumulate(span for _, span in row), strict=True)
        rules = (rf"\cline{{{end - span + 1}-{end}}}" for (cell, span), end in ends if cell.text)
        head.append(_line(row, "c") + "".join(rules))
    head.append(_line(lowest, "c"))
    lines = [
        (k == 0, _line(row, "@{}l")) for rows in _body(pivot, used) for k, row in enumerate(rows)
    ]
    for start in range(0, len(lines), _LINES):
        page = enumerate(lines[start : start + _LINES])
        ruled = ("\\hline\n" * (is_first or k == 0) + line for k, (is_first, line) in page)
        yield "\n".join([*head, *ruled, r"\hline", r"\end{tabular}"])
