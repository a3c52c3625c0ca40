"""A study's ``tables``: its cases laid out as rows by columns."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfadi_sweep.study import titles
from dfadi_sweep.study.exclusion import chosen
from dfadi_sweep.study.outputs import Table
from dfadi_sweep.study.reserved import EXCLUDED
from dfadi_sweep.tables.cells import Block, Cell, Column, Pivot
from dfadi_sweep.tables.formats import NOTHING, alike, label
from dfadi_sweep.tables.orders import Orders
from dfadi_sweep.tables.results import StudyTable

_WARNED = "† The solver warned of these cases."
_NOTES = {"doubtful": _WARNED, "diverged": "‡ The run diverged."}  # Each begins with its mark.


@dataclass(frozen=True)
class _Quantity:
    title: str
    name: str
    cell: Callable[[int], Cell]  # It takes the number of a case.


def pivots(study: StudyTable) -> list[Pivot]:
    return [_Layout(study, table).pivot() for table in study.file.tables]


class _Layout:
    """One table. ``_down``, ``_across`` and ``_apart`` name its rows, columns and blocks."""

    def __init__(self, study: StudyTable, table: Table) -> None:
        self._study, self._table, self._owners = study, table, study.file.grid.owners
        self._titles, self._notes = study.file.titles | table.titles, dict[str, None]()
        self._shown = np.flatnonzero(
            chosen(table.where, study.file.grid) & (study.status != EXCLUDED)
        )
        self._standing = study.standing.copy()
        self._down = [name for name in table.rows if name in self._owners]
        self._across, self._apart = list(table.columns), list[str]()
        for dim in study.dims:
            named = [name for name in (*self._down, *self._across) if self._owners[name] == dim]
            if len(self._groups(self._shown, named)) < len(self._groups(self._shown, [dim])):
                # Without this dimension's own labels, two cases would share a cell.
                side = self._down if set(named) & set(self._down) else self._across
                (side if named else self._apart).append(dim)
        along = table.refined_along(study.file.grid, study.resolving)
        along = along or self._owners[self._down[-1]]
        self._refines_down = any(self._owners[name] == along for name in self._down)
        self._orders = Orders(study, along, self._shown)

    def pivot(self) -> Pivot:
        table, (each, last) = self._table, self._quantities()
        groups = self._groups(self._shown, self._across)
        fields = [(k, quantity) for k in range(len(groups)) for quantity in each]
        columns = [self._column(groups[k][0], quantity, len(each) > 1) for k, quantity in fields]
        if not self._refines_down:  # What only the finest cases show then makes further columns.
            ends = [k for k, group in enumerate(groups) if self._orders.finest & set(group)]
            for k, quantity in ((k, quantity) for k in ends for quantity in last):
                fields.append((k, quantity))
                named = self._column(groups[k][0], quantity, True)
                columns.append(named if len(ends) > 1 else Column((quantity.title,), quantity.name))
        elif not each:  # The table has nothing but the rows for the finest cases.
            columns = [
                self._column(g[0], replace(last[0], title="value", name="value"), False)
                for g in groups
            ]
        names = [*(name for name in self._down if name not in table.rows), *table.rows]
        keys = [self._key(name) for name in names]
        cells = [cell for _, cell in keys]
        blocks = [
            self._block(cases, groups, cells, fields, last)
            for cases in self._groups(self._shown, self._apart)
        ]
        if omissions := "; ".join(sorted(self._orders.omissions)):
            self._notes[f"Where a rate is left out: {omissions}."] = None
        heads = [column for column, _ in keys] if fields else [Column(("",), "quantity", True)]
        return Pivot(
            table.name, table.title, heads + columns, len(heads), blocks, list(self._notes)
        )

    def _block(
        self,
        cases: list[int],
        groups: list[list[int]],
        keys: list[Callable[[list[int]], Cell]],
        fields: list[tuple[int, _Quantity]],
        last: list[_Quantity],
    ) -> Block:
        """Each of ``fields`` is a column: the number of its group of cases, and its quantity."""
        labels = {dim: self._label(dim, cases[0]) for dim in self._apart}
        block = Block(", ".join(self._words(self._apart, cases[0])), labels, [], [])
        if set(self._standing[cases]) & {"ok", "doubtful"} == {"doubtful"}:
            self._standing[cases] = self._study.status[cases]  # One mark serves all its cells.
            block.heading += " †" * bool(labels)
            self._notes[_WARNED if labels else "The solver warned of all these cases."] = None
        place = {case: k for k, group in enumerate(groups) for case in group}
        rows, finest = self._groups(cases, self._down), self._orders.finest
        for row in rows if fields else ():
            at = {place[case]: case for case in row}
            cells = [quantity.cell(at[k]) if k in at else Cell() for k, quantity in fields]
            block.rows.append([*(key(row) for key in keys), *cells])
        ends = [row for row in rows if self._refines_down and finest.intersection(row)]
        gap = [Cell()] * (len(fields) // len(groups) - 1)
        for row, quantity in itertools.product(ends, last):
            at = {place[case]: case for case in row if case in finest}
            which = self._words(self._down, row[0]) if len(ends) > 1 else []
            cells = [Cell(", ".join([quantity.title, *which]), ", ".join([quantity.name, *which]))]
            for k in range(len(groups)):
                cells += [quantity.cell(at[k]) if k in at else Cell(), *gap]
            block.summary.append(cells)
        return block

    def _quantities(self) -> tuple[list[_Quantity], list[_Quantity]]:
        """Return the quantities that every case shows, and those that only the finest show."""
        table, each, last = self._table, list[_Quantity](), list[_Quantity]()
        rated = [text for text in table.values if "error" in text] or table.values or ["error_l2"]
        for text in table.values or rated * bool(table.rates):
            each += [self._value(text, self._shown)] if table.values else []
            if table.rates and text in rated:
                (last if table.rates == "last" else each).append(self._rate(text, len(rated) > 1))
        for text in table.finest:
            value = self._value(text, sorted(self._orders.finest))
            last.append(_Quantity(f"{value.title}, finest", f"{text} finest", value.cell))
        return each, last

    def _value(self, text: str, cases: Any) -> _Quantity:
        values = self._study.evaluate(text)
        written = alike(values[cases], self._table.digits_of(text), scientific="error" in text)

        def cell(case: int) -> Cell:
            value, standing = float(values[case]), str(self._standing[case])
            if not math.isfinite(value) and standing in ("failed", "missing", "diverged"):
                return Cell(standing)
            note = "" if math.isnan(value) else _NOTES.get(standing, "")
            self._notes |= {note: None} if note else {}
            return Cell(written(value), value, note[:1])

        return _Quantity(self._title(text), text, cell)

    def _rate(self, text: str, is_one_of_several: bool) -> _Quantity:
        is_last = self._table.rates == "last"
        rates = self._orders.rates(text, is_last)
        title = "observed rate" if is_last else "rate"
        title += f" of {self._title(text)}" * (is_last and is_one_of_several)

        def cell(case: int) -> Cell:
            return Cell(
                NOTHING if np.isnan(rates[case]) else f"{rates[case]:.2f}", float(rates[case])
            )

        return _Quantity(title, f"{text} rate" if is_one_of_several else "rate", cell)

    def _key(self, name: str) -> tuple[Column, Callable[[list[int]], Cell]]:
        """A column that describes the rows, and its cell for the cases of one row."""
        if name in self._owners:

            def own(row: list[int]) -> Cell:
                value = self._label(name, row[0])
                return Cell(titles.of_label(label(value), self._titles), value)

            is_text = any(isinstance(self._label(name, case), str) for case in self._shown.tolist())
            return Column((self._title(name),), name, is_text), own
        values = self._study.evaluate(name)
        written = alike(values[self._shown], self._table.digits_of(name))

        def shared(row: list[int]) -> Cell:
            known = [value for value in values[row].tolist() if not math.isnan(value)] or [math.nan]
            agree = np.allclose(known, known[0], rtol=1e-9, atol=0, equal_nan=True)
            return Cell(written(known[0]), known[0]) if agree else Cell("varies")

        return Column((self._title(name),), name), shared

    def _column(self, case: int, quantity: _Quantity, names_quantity: bool) -> Column:
        headings = self._words(self._across, case)
        names = [label(self._label(name, case)) for name in self._across]
        if names_quantity or not headings:
            headings, names = [*headings, quantity.title], [*names, quantity.name]
        return Column(tuple(headings), " ".join(names))

    def _title(self, text: str) -> str:
        return self._titles.get(text) or self._study.file.title_of(text)

    def _label(self, name: str, case: int) -> Any:
        """A parameter whose values are blocks goes by the labels of its dimension."""
        columns = self._study.columns
        return np.asarray(columns.get(name, columns[self._owners[name]])[case]).item()

    def _words(self, names: Iterable[str], case: int) -> list[str]:
        """Return a case's labels as headings: a text alone, and a number as ``name = 1``."""
        pairs = ((name, self._label(name, case)) for name in names)
        return [
            titles.of_label(value, self._titles)
            if isinstance(value, str)
            else f"{self._title(name)} = {label(value)}"
            for name, value in pairs
        ]

    def _groups(self, cases: Iterable[int], names: list[str]) -> list[list[int]]:
        """The cases that share their labels, in the sweep's order. The first name is outermost."""
        ranks, groups = [dict[str, int]() for _ in names], dict[tuple[int, ...], list[int]]()
        for case in map(int, cases):
            texts = (label(self._label(name, case)) for name in names)
            key = tuple(rank.setdefault(t, len(rank)) for rank, t in zip(ranks, texts, strict=True))
            groups.setdefault(key, []).append(case)
        return [groups[key] for key in sorted(groups)]
