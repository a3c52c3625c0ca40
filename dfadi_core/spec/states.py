"""The discrete states between which a process switches: the keys under ``states:``."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import schema
from dfadi_core.spec.field import Field, Parameters, describe
from dfadi_core.spec.schema import Coefficient, Model

MAX_STATES = 100
Label = str | int
Shares = tuple[tuple[Label, float], ...]  # of a start's mass, by the state that holds each

WRONG_DIAGONAL = (
    "lies on the diagonal, so it must be 0 or minus the sum of the other rates of its row. "
    "The entries are rates per unit of time, and not probabilities"
)


def _read_labels(value: Any, info: ValidationInfo) -> tuple[Label, ...]:
    listed = schema.is_list(value)
    count = len(value) if listed else schema.whole_number(value, schema.parameters_of(info))
    if not 1 <= count <= MAX_STATES:
        raise ValueError(f"there may be 1 to {MAX_STATES} states, not {count}")
    if not listed or [str(label) for label in value] == [str(k) for k in range(count)]:
        return tuple(range(count))
    for label in value:
        if isinstance(label, bool):
            raise ValueError(f"expected words, got {label}: put quotes around on, off, yes and no")
        if not isinstance(label, str) or not re.fullmatch(r"[A-Za-z]\w{0,39}", label, re.ASCII):
            raise ValueError(
                f"expected words of letters, digits and _, got {describe(label)}. Expressions "
                "count the states as 0, 1, 2 and so on, whatever their labels are"
            )
    if len(set(value)) < count:
        raise ValueError("each label may stand only once")
    return tuple(map(str, value))


class States(Model):
    """The values of a discrete variable, and the rates at which the process changes it."""

    labels: Annotated[tuple[Label, ...], PlainValidator(_read_labels)] | None = None
    """The words that label the states in a result, or just their number. In an expression the first
    state is 0, the second is 1, and so on.
    Default: one state for each row of `rates`, labelled by its number.
    Example: [calm, wild]
    """
    rates: (
        Annotated[tuple[tuple[Coefficient, ...], ...], BeforeValidator(schema.as_matrix)] | None
    ) = None
    """The rate of switching from the state of each row to that of each column. It may use the axes
    and `t`. The diagonal is 0, or minus the sum of the rest of its row.
    Default: the process never switches, and only events connect the states.
    Example: [[0, 1], [2, 0]]
    """

    @property
    def names(self) -> tuple[Label, ...]:
        """The label of each state."""
        return self.labels or tuple(range(len(self.rates or ())))

    @functools.cached_property
    def entries(self) -> list[tuple[int, int, Field]]:
        """The row, the column and the field of each entry of ``rates`` that is not zero."""
        rows = enumerate(self.rates or ())
        return [(i, j, f) for i, row in rows for j, f in enumerate(row) if not f.is_zero]

    @functools.cached_property
    def varying(self) -> list[Field]:
        """The rates that are not numbers."""
        return [f for i, j, f in self.entries if i != j and not isinstance(f.source, float)]

    def as_given(self) -> dict[str, Any]:
        return {"labels": self.labels, "rates": self.rates}

    def with_rates(self, change: Callable[[Any], Any]) -> "States":
        """Return the same states with each rate changed."""
        rates = self.rates and tuple(tuple(map(change, row)) for row in self.rates)
        return States.model_construct(labels=self.labels, rates=rates)

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if not (count := len(self.names)):
            raise ValueError("give `labels`, `rates` or both")
        if self.rates is None:
            return self
        if count > MAX_STATES:
            raise InputError("rates", f"there may be 1 to {MAX_STATES} states, not {count}")
        if (lengths := [len(row) for row in self.rates]) != [count] * count:
            columns = " or ".join(map(str, sorted(set(lengths)))) or "0"
            cause = f"expected a {count} x {count} matrix, with a row and a column for each state"
            raise InputError("rates", f"{cause}, got {len(lengths)} x {columns}")
        for i, j, field in self.entries:
            if i != j and isinstance(field.source, float) and field.source < 0:
                raise InputError(f"rates[{i}][{j}]", f"is negative ({field.source:g})")
        return self


def read_shares(value: Any, info: ValidationInfo) -> Shares:
    """Read the state of a start, or a mapping from states to their shares of its mass."""
    parameters, shares = schema.parameters_of(info), []
    if schema.is_list(value) and all(schema.is_list(pair) and len(pair) == 2 for pair in value):
        value = dict(value)  # A validated problem is written with such pairs.
    for label, share in value.items() if isinstance(value, Mapping) else [(value, 1.0)]:
        if isinstance(label, bool):
            raise ValueError(f"expected a label, got {label}: put quotes around on and off")
        if not isinstance(label, str) or label.isdigit():
            label = schema.whole_number(label, parameters)
        shares.append((label, schema.number(share, parameters)))
    weights = [share for _, share in shares]
    if min(weights, default=0.0) < 0 or abs(sum(weights) - 1) > 1e-6:
        raise ValueError("the shares must not be negative, and must add up to 1")
    return tuple(shares)


def check_variable(states: dict[str, States], taken: set[str], parameters: Parameters) -> None:
    """Refuse a second variable, and a name that an axis, a result or a parameter has."""
    if len(states) != 1:
        raise ValueError(
            f"expected one variable, got {len(states)}. For several, give one a state for each "
            "of their combinations"
        )
    (name,) = states
    if not name.isidentifier() or name.startswith("__") or name in taken:
        raise InputError(name, "a state needs a plain name that is neither reserved nor an axis's")
    if name in parameters:
        raise ValueError(f"{name!r} is both a variable and a parameter: rename one")


def numbered(
    labels: tuple[Label, ...], shares: Shares | None, key: str, parameters: Parameters
) -> Shares | None:
    """Return the shares of a start by the numbers of their states, or None if there are none."""
    if not labels:
        if shares:
            raise InputError(key, "the problem has no `states`")
        return None
    if not shares:
        raise InputError(key, f"this key is required: name one of {', '.join(map(str, labels))}")
    found: dict[int, float] = {}
    for label, share in shares:
        if isinstance(label, str) and label not in labels:
            try:
                label = schema.whole_number(label, parameters)
            except ValueError:
                raise InputError(key, unknown("state", label, map(str, labels))) from None
        if isinstance(label, int) and not 0 <= label < len(labels):
            raise InputError(key, f"the states are numbered 0 to {len(labels) - 1}, not {label}")
        number = label if isinstance(label, int) else labels.index(label)
        found[number] = found.get(number, 0.0) + share
    return tuple(sorted(found.items()))
