"""A table of rows by columns as CSV, Markdown and HTML."""

import html
import itertools
from collections.abc import Iterator

import pandas as pd

from dfadi_sweep.tables import formats
from dfadi_sweep.tables.cells import Cell, Pivot, header


def _full_rows(pivot: Pivot) -> Iterator[tuple[int, list[Cell]]]:
    """Each row with the number of its block, and with a cell in every column."""
    for k, block in enumerate(pivot.blocks):
        summary = ([first, *[Cell()] * (pivot.keys - 1), *rest] for first, *rest in block.summary)
        yield from ((k, row) for row in (*block.rows, *summary))


def to_csv(pivot: Pivot) -> str:
    rows = [
        [*pivot.blocks[k].labels.values(), *(cell.value for cell in row)]
        for k, row in _full_rows(pivot)
    ]
    apart = pivot.blocks[0].labels if pivot.blocks else ()
    names = [*apart, *(column.name for column in pivot.columns)]
    return formats.to_csv(pd.DataFrame(rows, columns=names, dtype=object))


def to_markdown(pivot: Pivot) -> str:
    escape = formats.markdown_text
    rows = [
        [escape(", ".join(column.headings)) for column in pivot.columns],
        [":--" if column.is_text else "--:" for column in pivot.columns],
    ]
    for k, own in itertools.groupby(_full_rows(pivot), key=lambda pair: pair[0]):
        if heading := pivot.blocks[k].heading:
            rows.append([f"*{escape(heading)}*", *[""] * (len(pivot.columns) - 1)])
        rows += [[escape(cell.text + cell.mark) for cell in row] for _, row in own]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return lines + "".join(f"\n{escape(note)}\n" for note in pivot.notes)


def to_html(pivot: Pivot) -> str:
    def tag(name: str, text: str, span: int = 1, kind: str = "") -> str:
        attributes = f' colspan="{span}"' * (span > 1) + f' class="{kind}"' * bool(kind)
        return f"<{name}{attributes}>{html.escape(text)}</{name}>"

    kinds = ["" if column.is_text else "number" for column in pivot.columns]

    def data(cells: list[Cell]) -> str:
        pairs = zip(cells, kinds[-len(cells) :], strict=True)
        return "".join(tag("td", cell.text + cell.mark, kind=kind) for cell, kind in pairs)

    *above, lowest = header(pivot.columns)
    head = ["".join(tag("th", text, span, "group") for text, span in row) for row in above]
    head.append("".join(tag("th", text, 1, k) for (text, _), k in zip(lowest, kinds, strict=True)))
    parts = [("thead", head)]
    for block in pivot.blocks:
        rows = [tag("th", block.heading, len(kinds))] * bool(block.heading)
        rows += map(data, block.rows)
        rows += [tag("th", first.text, pivot.keys) + data(rest) for first, *rest in block.summary]
        parts.append(("tbody", rows))
    body = "".join(f"<{n}>{''.join(f'<tr>{row}</tr>' for row in rows)}</{n}>" for n, rows in parts)
    notes = "".join(tag("p", note, kind="note") for note in pivot.notes)
    return f'<table class="pivot">{body}</table>{notes}'
