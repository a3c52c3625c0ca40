"""The results of many cases, side by side."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfadi_core.runs.dataset import variables_of
from dfadi_core.runs.result import Run

Variables = dict[str, tuple[tuple[str, ...], Any]]  # the dimensions and the values of each


@dataclass
class Results:
    """The first dimension of each variable runs over the cases, and has no name.

    So does that of each coordinate, on which it has length one if all cases share the values.
    """

    variables: Variables
    coordinates: dict[str, Any]
    notes: dict[int, list[str]] = field(default_factory=dict)  # the warnings of each case

    @classmethod
    def of(cls, run: Run) -> "Results":
        variables = {k: (dims, np.asarray(v)[None]) for k, (dims, v) in variables_of(run).items()}
        coordinates = {name: values[None] for name, values in run.coordinates.items()}
        return cls(variables, coordinates, {0: run.notes} if run.notes else {})

    def only(self, names: Collection[str] | None) -> "Results":
        """Return these variables and the status. None stands for all."""
        if names is None:
            return self
        kept = {k: item for k, item in self.variables.items() if k in names or k == "status"}
        used = {dim for dims, _ in kept.values() for dim in dims}
        return Results(kept, {k: v for k, v in self.coordinates.items() if k in used}, self.notes)

    def at(self, cases: Any) -> "Results":
        """Return some of the cases, of results that have no warnings."""
        variables = {k: (dims, values[cases]) for k, (dims, values) in self.variables.items()}
        coordinates = {k: v[cases] if len(v) > 1 else v for k, v in self.coordinates.items()}
        return Results(variables, coordinates)

    def blank(self, count: int) -> "Results":
        """Return room for so many cases like the first of these, each of which has failed."""
        numbers = (item for item in self.variables.items() if item[0] != "status")
        variables = {name: (dims, _blank(count, values)) for name, (dims, values) in numbers}
        variables["status"] = (), np.full(count, "failed", "U8")
        return Results(variables, {})

    def put(self, cases: Sequence[int] | Any, others: "Results") -> None:
        """Fill some cases in. An array grows for a case that has more steps than the others."""
        count = len(self.variables["status"][1])
        for name, (dims, values) in others.variables.items():
            own = self.variables[name][1] if name in self.variables else _blank(count, values)
            self.variables[name] = dims, _filled(own, cases, values)
        for name, values in others.coordinates.items():
            own = self.coordinates.setdefault(name, values[:1])
            if len(own) == 1 and own.shape[1:] == values.shape[1:] and (own == values).all():
                continue
            own = own.repeat(count, axis=0) if len(own) == 1 else own
            self.coordinates[name] = _filled(own, cases, values)
        self.notes |= {int(cases[case]): notes for case, notes in others.notes.items()}


def _blank(count: int, like: Any) -> Any:
    return np.full((count, *like.shape[1:]), np.nan, np.result_type(float, like))


def _filled(target: Any, cases: Any, values: Any) -> Any:
    if target.shape[1:] != values.shape[1:]:
        lacking = np.subtract(values.shape[1:], target.shape[1:]).clip(0)
        if lacking.any():
            target = np.pad(target, [(0, 0), *((0, n) for n in lacking)], constant_values=np.nan)
        target[cases] = np.nan
    target[(cases, *map(slice, values.shape[1:]))] = values
    return target
