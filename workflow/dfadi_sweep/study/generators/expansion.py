"""A study's ``sweep`` with every range, table and draw written out."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfadi_core import InputError
from dfadi_core.surface import describe, plain_name
from dfadi_sweep.study.calls import RANGES, Call, is_call, is_interpolation, read_call
from dfadi_sweep.study.dimensions import MAX_CASES, Dimension, named, read_dimension, references
from dfadi_sweep.study.generators import draws, lookalikes, ranges, table
from dfadi_sweep.study.generators.arguments import Constants


def _words(content: Any) -> set[str]:
    """The names in the expressions anywhere in ``content``."""
    if isinstance(content, dict | list):
        return set().union(*map(_words, content.values() if isinstance(content, dict) else content))
    if not isinstance(content, str) or is_call(content) or is_interpolation(content):
        return set()
    return set(re.findall(r"(?<![\w$])[^\W\d]\w*", plain_name(content)))


class Generators:
    """Writes out the dimensions of one study, whose tables count from ``folder``.

    ``of_cases`` is the content that makes the cases, and ``of_results`` the other expressions.
    """

    def __init__(
        self, parameters: Mapping[str, Any], folder: Path, of_cases: Any, of_results: Any
    ) -> None:
        self._parameters, self._folder = named(parameters, "parameters"), folder
        self._computed, self._whole = _words(of_cases), references(of_cases)
        self._mentioned = self._computed | self._whole | _words(of_results)
        self._constants: dict[str, Constants] = {}
        self._cases = 1
        self.notes: list[str] = []

    def write_out(self, name: str, given: Any) -> Any:
        """A ``Dimension`` if something in ``given`` is generated, and otherwise ``given``."""
        self._constants[name] = Constants(self._parameters)
        try:
            lookalikes.refuse(given, self._mentioned)
            written = self._write_out(name, given)
            if isinstance(written, Dimension):
                self._cases = self._limit(len(written.labels))
            return written
        except ValueError as error:
            if isinstance(error, InputError) and error.key.startswith("sweep"):
                raise
            raise InputError(f"sweep.{name}", str(error)) from None

    def _limit(self, size: int) -> int:
        """The cases so far with one more dimension, checked before the next is written out."""
        if self._cases * size > MAX_CASES:
            raise ValueError(f"a study may have {MAX_CASES:,} cases, not {self._cases * size:,}")
        return self._cases * size

    def _write_out(self, name: str, given: Any) -> Any:
        if not isinstance(given, list | dict) and not is_call(given):
            expected = f"a list of values, labelled choices, {lookalikes.FORMS}"
            raise ValueError(f"expected {expected}; got {describe(given)}")
        items = given if isinstance(given, list) else [given]
        for item in items:
            inner = item.values() if isinstance(item, dict) else ()
            if any(map(is_call, inner)):
                raise ValueError(
                    "a range cannot stand in a mapping: give it a dimension of its own"
                )
        if not any(map(is_call, items)):
            return given
        if isinstance(given, str) and (call := read_call(given)).name not in RANGES:
            return self._of_rows(name, call)
        values: list[Any] = []
        for item in items:
            if is_call(item) and (call := read_call(item)).name in RANGES:
                values += ranges.values(call, self._constants[name])
            elif is_call(item) or isinstance(item, list | dict):
                raise ValueError("only ranges and single values can share a list")
            else:
                values.append(item)
            self._limit(len(values))
        return read_dimension(name, values, whole=False)

    def _of_rows(self, name: str, call: Call) -> Dimension:
        if call.before or call.after:
            raise ValueError(f"{call.name}(...) cannot be part of an expression")
        if call.name == "sobol":
            rows = draws.rows(call, self._constants[name])
        else:
            rows, notes = table.rows(call, name, self._folder, self._mentioned, self._computed)
            self.notes += notes
        if name in rows[0]:  # that column is then the label
            labels = read_dimension(name, [row[name] for row in rows], whole=True).labels
            return Dimension(name, labels, rows)
        settings = [{name: row} for row in rows] if name in self._whole else rows
        return Dimension(name, list(range(len(rows))), settings)

    def check_constants(self, owners: Mapping[str, str]) -> None:
        """A dimension is the same for every case, so it cannot follow another."""
        for name, constants in self._constants.items():
            for used in sorted(constants.used):
                if owners.get(used, name) != name:
                    cause = f"it uses {used!r}, which sweep.{owners[used]} changes"
                    raise InputError(f"sweep.{name}", f"{cause}: sweep a factor of it instead")
