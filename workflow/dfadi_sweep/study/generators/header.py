"""Finding the separator and the header of a table, among titles and comments."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from dfadi_core.surface import plain_name
from dfadi_sweep.study.generators.cells import has_no_value, readings

SEPARATORS = ";\t,|"  # The first wins a tie, so that a column of decimal commas stays whole.
COMMENT = re.compile(r"#(\s|$)")
_MOST_TITLES = 20
_LEADING_COMMENTS = re.compile(r"((?:#.*\n|\s*\n)*)#+ ?(.*\S.*)\n\s*([^#\s].*)")


class Row(NamedTuple):
    line: int
    cells: list[str]
    quoted: bool  # whether its first cell is


def rows_of(text: str, separator: str, strict: bool) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments. Only ``strict`` raises at a fault."""
    text = text.replace("\t", " ") if separator == " " else text
    (lines, copy), done = itertools.tee(io.StringIO(text, newline=None)), 0
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            written, line = "".join(itertools.islice(copy, reader.line_num - done)), done + 1
            done = reader.line_num
            if strict and "\n" in "".join(row) and written.count('"') % 2:
                raise ValueError(f"line {line}: a quote is never closed")
            cells = [cell.strip() for cell in row]
            if any(cells) and not COMMENT.match(written):
                cells = cells[:-1] if separator == " " and not cells[-1] else cells
                yield Row(line, cells, written.startswith('"'))
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {done + 1}: {error}") from None


def uncommented(text: str, wanted: Collection[str]) -> str:
    """Make a header of the comment that ``numpy.savetxt`` writes directly above the values.

    Its names may be separated in another way than the values are.
    """
    if not (found := _LEADING_COMMENTS.match(text.replace("\r\n", "\n").replace("\r", "\n"))):
        return text
    (names, _), (values, separator) = _split(found[2]), _split(found[3])
    numbers = [bool(readings(cell)) or has_no_value(cell) for cell in values]
    is_meant = all(numbers) or (any(numbers) and any(name in wanted for name in names))
    if not (is_meant and len(names) == len(values)):
        return text
    header = separator.join(f'"{name}"' for name in names)
    return "#\n" * found[1].count("\n") + header + found.string[found.end(2) :]


def _split(line: str) -> tuple[list[str], str]:
    separator = next((one for one in SEPARATORS if one in line.strip()), " ")
    return [cell for row in rows_of(line, separator, False) for cell in row.cells], separator


def find_header(
    text: str, separators: str, wanted: Collection[str], matrix: bool
) -> tuple[str, int, int]:
    """Return the separator, the number of titles above the header, and the header's width.

    ``wanted`` are names that tell a header from a title. That of a ``matrix`` may hold numbers.
    """
    best = None
    for separator in separators:
        top = list(itertools.islice(rows_of(text, separator, strict=False), _MOST_TITLES))
        for position, (_, cells, _) in enumerate(top):
            surplus = len(top[-1].cells) - len(cells)  # R writes no cell above the row names.
            fits = len(cells) > 1 and surplus in (0, 1)
            is_text = not any(map(readings, cells)) and any(map(str.isalpha, "".join(cells)))
            numbers = sum(bool(readings(cell)) for cell in cells[1:])
            tops_matrix = matrix and fits and numbers >= len(cells) // 2
            tops_matrix = tops_matrix and (surplus == 1 or not readings(cells[0]))
            # Spaces also part the words of a title, so they count only if the values agree.
            by_spaces = fits and any(map(readings, top[-1].cells)) and not _has_separator(cells)
            if (is_text or tops_matrix) and (separator != " " or by_spaces):
                width = sum(map(bool, cells)) + (tops_matrix and not cells[0])
                named = any(plain_name(cell) in wanted for cell in cells)
                rank = named, fits and separator != " ", fits, width, is_text, -position
                if best is None or rank > best[0]:
                    best = rank, (separator, position, width)
    if best is None:
        raise ValueError("it has no header: the first row must name the columns")
    return best[1]


def _has_separator(cells: list[str]) -> bool:
    return any(mark in cell for cell in cells for mark in SEPARATORS)
