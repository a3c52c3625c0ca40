"""``table("quotes.csv")``: each row of a file is values that move together."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from dfadi_core.surface import resolve
from dfadi_sweep.study.calls import Call, table_file, unquoted
from dfadi_sweep.study.document import SPACES, decode, read_bytes
from dfadi_sweep.study.generators import cells
from dfadi_sweep.study.generators.sheet import Sheet, read_sheet

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx or .ods, and .xls


def rows(
    call: Call, label: str, folder: Path, mentioned: Collection[str], computed: Collection[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, and notes on how they were read.

    A column called ``label`` labels the rows.
    The study mentions the names in ``mentioned``, and its cases do arithmetic on ``computed``.
    """
    path = folder / table_file(call)
    mark = unquoted(call.keywords.get("decimal", ""))
    if "decimal" in call.keywords and mark not in cells.MARKS:
        raise ValueError('write decimal="." or decimal=","')
    try:
        data = read_bytes(path)
        if data.startswith(_WORKBOOKS):
            raise ValueError("is a workbook: save its sheet as CSV")
        text, guessed = decode(data)
        if "\0" in text or not text.strip():
            raise ValueError("is not a text file" if text.strip() else "is empty")
        sheet = read_sheet(text.translate(SPACES), mentioned)
        found = _values(sheet, label, mark, mentioned, computed)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    notes = [f"{path}: line {line} is above the header, and is skipped" for line in sheet.titles]
    if guessed and ascii(found) != repr(found):
        notes.append(f"{path}: not UTF-8, so read as Windows-1252; check its accented names")
    spelt = {name.lower(): name for name in mentioned if name not in sheet.names}
    for name in sheet.names:
        if name not in mentioned and name.lower() in spelt:
            notes.append(
                f"{path}: column {name!r} is not used; the study says {spelt[name.lower()]!r}"
            )
    return found, notes


def _values(
    sheet: Sheet, label: str, stated: str, mentioned: Collection[str], computed: Collection[str]
) -> list[dict[str, Any]]:
    columns = dict(zip(sheet.names, zip(*(row for _, row in sheet.rows), strict=True), strict=True))
    distinct = {cell for column in columns.values() for cell in column}
    mark = stated or cells.decimal_mark(distinct, "," if sheet.separator == ";" else ".")
    codes = {name for name in columns.keys() - mentioned if any(map(cells.is_code, columns[name]))}
    numeric = {name for name, column in columns.items() if any(map(cells.readings, column))} - codes
    suspect = numeric.intersection(mentioned)
    labels: dict[Any, int] = {}
    result, seen = [], dict[tuple[Any, ...], int]()
    for line, row in sheet.rows:
        values: dict[str, Any] = {}
        for name, cell in zip(sheet.names, row, strict=True):
            try:
                absent = cells.has_no_value(cell) if name in numeric else not cell
                values[name] = None if absent else cell
                if not (absent or name in codes):
                    values[name] = cells.value(cell, mark, bool(stated))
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
    if isinstance(value, str):
        resolve(value, {})
