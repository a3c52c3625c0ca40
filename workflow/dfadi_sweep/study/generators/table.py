"""``table("quotes.csv")``: each row of a file is values that move together."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from dfadi_core.surface import plain_name, resolve
from dfadi_sweep.evaluation.case import ALWAYS
from dfadi_sweep.study.calls import Call, table_file, unquoted
from dfadi_sweep.study.dimensions import is_name
from dfadi_sweep.study.generators import cells
from dfadi_sweep.study.generators.sheet import Sheet, read_sheet
from dfadi_sweep.study.reserved import BOOKKEEPING

_SUMMARY = re.compile(
    r"(grand |sub-?)?totals?|sum|summe|gesamt|somme|totale|suma|average|mean|median", re.IGNORECASE
)


def rows(
    call: Call, label: str, folder: Path, mentioned: Collection[str], computed: Collection[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, and notes on how they were read.

    A column called ``label`` labels the rows.
    The study mentions the names in ``mentioned``, and its cases do arithmetic on ``computed``.
    """
    path = folder / table_file(call)
    mark = unquoted(call.keywords["decimal"]) if "decimal" in call.keywords else None
    try:
        sheet = read_sheet(path, mark, mentioned, matrix=False)
        names, notes = _names(sheet, label, mentioned)
        columns = {name: [row[k] for _, row in sheet.rows] for k, name in names.items()}
        texts = {name for name in columns.keys() - mentioned if _is_text(columns[name])}
        lost = [cell for cell in columns.get(label, ()) if cells.loses_zeros(cell)]
        if lost and label not in computed:
            texts |= {label} - set(mentioned)
            how = "stays text" if label in texts else "is read as a number, since the study uses it"
            notes.append(f"the label {lost[0]} {how}")
        found = _values(sheet, columns, texts, label, mark is not None, mentioned, computed)
        notes += _summaries(sheet, found)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return found, [*sheet.notes, *(f"{path}: {note}" for note in notes)]


def _names(
    sheet: Sheet, label: str, mentioned: Collection[str]
) -> tuple[dict[int, str], list[str]]:
    """Return names that expressions and the store can use, by the position of their column."""
    written = list(map(plain_name, sheet.names))
    absent = {name.lower(): name for name in mentioned if name not in written}
    names, notes = dict[int, str](), []
    for k, given in enumerate(written):
        if given in written[:k]:
            raise ValueError(f"line {sheet.line}: two columns are called {given!r}")
        name, stem = given, re.sub(r"\s*[(\[].*", "", given)
        if not given:
            if sheet.counts_rows:
                continue
            name = "index" if label in written else label
        elif not is_name(given):
            name = re.sub(r"^(?=\d)", "_", re.sub(r"[\W_]+", "_", given)[:50])
            is_used = any(one in mentioned or one.lower() in absent for one in (name, *written))
            if stem in absent.values() or not is_used:
                raise ValueError(
                    f"line {sheet.line}: {given[:60]!r} cannot name a column: use letters, digits "
                    "and _, and separate columns by commas, semicolons, tabs or spaces"
                )
        elif given not in mentioned and given.lower() in absent:
            notes.append(f"column {given!r} is not used; the study says {absent[given.lower()]!r}")
        name = name if is_name(name) else f"column_{k + 1}"
        reserved = {*BOOKKEEPING, *ALWAYS} - set(mentioned)
        while name in {*reserved, *written[:k], *written[k + 1 :], *names.values()}:
            name += "_"
        if given and name != given:
            notes.append(f"column {given!r} is called {name}")
        names[k] = name
    return names, notes


def _is_text(column: Sequence[str]) -> bool:
    """Whether numbers would change what a column says: it holds codes, or words among numbers."""
    distinct = {cell for cell in column if not cells.has_no_value(cell)}
    mixed = 0 < sum(bool(cells.readings(cell)) for cell in distinct) < len(distinct)
    return mixed or any(map(cells.is_code, distinct))


def _values(
    sheet: Sheet,
    columns: dict[str, list[str]],
    texts: set[str],
    label: str,
    stated: bool,
    mentioned: Collection[str],
    computed: Collection[str],
) -> list[dict[str, Any]]:
    numeric = {name for name, column in columns.items() if any(map(cells.readings, column))} - texts
    suspect = numeric.intersection(mentioned)
    labels: dict[Any, int] = {}
    result, seen = [], dict[tuple[Any, ...], int]()
    for (line, _), *row in zip(sheet.rows, *columns.values(), strict=True):
        values: dict[str, Any] = {}
        for name, cell in zip(columns, row, strict=True):
            try:
                absent = cells.has_no_value(cell) if name in numeric else not cell
                values[name] = None if absent else cell
                if not (absent or name in texts):
                    values[name] = cells.value(cell, sheet.mark, stated)
                if name in computed or (name in suspect and cells.is_misleading(cell)):
                    _require_arithmetic(cell, values[name])
            except ValueError as error:
                raise ValueError(f"line {line}, column {name}: {error}") from None
        first = seen.setdefault(tuple(values.values()), line)
        if first != line:
            raise ValueError(f"line {line} is a duplicate of line {first}")
        if label in values and (first := labels.setdefault(values[label], line)) != line:
            raise ValueError(f"line {line}, column {label}: has the same label as line {first}")
        result.append(values)
    return result


def _require_arithmetic(cell: str, value: Any) -> None:
    if value is None or (isinstance(value, str) and cells.is_misleading(cell)):
        raise ValueError(f"expected a number, got {repr(cell) if cell else 'an empty cell'}")
    if isinstance(value, str) and not re.search(r"\w\(", value):  # It may call a parameter.
        resolve(value, {})


def _summaries(sheet: Sheet, found: list[dict[str, Any]]) -> Iterator[str]:
    """Refuse a last row that is called a total and is one. Either sign alone draws a note."""
    *others, last = found
    sums = [
        math.isclose(total, sum(row[name] for row in others), rel_tol=1e-4)
        for name, total in last.items()
        if total and all(type(row[name]) in (int, float) for row in found)
    ]
    line, row = sheet.rows[-1]
    is_called_so = others and any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in row[:2])
    if is_called_so and len(others) > 1 and any(sums):
        raise ValueError(f"line {line} is the sum of the rows above it, and no case: delete it")
    if is_called_so or (len(others) > 1 and len(sums) > 1 and all(sums)):
        yield f"line {line} looks like a summary of the other rows, but is solved as a case"
