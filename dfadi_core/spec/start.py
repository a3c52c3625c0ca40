"""A start that is a point or a Gaussian."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from dfadi_core.errors import InputError
from dfadi_core.spec import schema
from dfadi_core.spec.field import Field
from dfadi_core.spec.regions import check_outside
from dfadi_core.spec.schema import Model, Numbers
from dfadi_core.spec.states import Shares, read_shares

if TYPE_CHECKING:
    from dfadi_core.spec.problem import Problem


class Gaussian(Model):
    mean: Numbers
    """The mean, with one entry for each axis. Example: [1, 0]"""
    covariance: Annotated[tuple[Numbers, ...], BeforeValidator(schema.as_matrix)]
    """The covariance matrix. With one axis it is the variance. Example: [[0.1, 0], [0, 0.1]]"""


class Start(Model):
    """A start of unit mass: a Gaussian, or all of it at one point."""

    gaussian: Gaussian | None = None
    """A normal density with this `mean` and `covariance`. Example: {mean: 1, covariance: 0.1}"""
    point: Numbers | None = None
    """The point that holds all the mass, with one entry for each axis. A point between nodes is
    shared among them, so that its mean is exact.
    Example: [1, 0]
    """
    state: Annotated[Shares, PlainValidator(read_shares)] | None = None
    """The state that holds the mass, by its label or its number. A mapping from states to their
    shares spreads the mass over several.
    Default: none; it is required if the problem has `states`.
    Example: calm
    """

    @pydantic.model_validator(mode="after")
    def _one(self) -> Self:
        if (self.gaussian is None) == (self.point is None):
            raise ValueError("give either `gaussian` or `point`")
        return self

    def moments(self) -> tuple[Any, Any]:
        """The mean and the covariance."""
        if self.gaussian:
            return np.array(self.gaussian.mean), np.array(self.gaussian.covariance)
        mean = np.array(self.point)
        return mean, np.zeros((mean.size, mean.size))


def read_start(value: Any, info: ValidationInfo) -> Start | Field:
    if hasattr(value, "data_vars"):
        raise ValueError("expected one array, not a Dataset: take .density.isel(time=-1) of it")
    reader = Start if isinstance(value, Mapping | Start) else Field
    return reader.read(value, schema.parameters_of(info))


def check_start(problem: "Problem", start: Start, name: str) -> None:
    """Refuse a start, given under this name, that does not fit the problem's axes."""
    key = f"{name}.gaussian.mean" if start.gaussian else f"{name}.point"
    if start.gaussian:
        matrix_key, matrix = f"{name}.gaussian.covariance", start.gaussian.covariance
        check_shapes(key, start.gaussian.mean, matrix_key, matrix, len(problem.axes))
        covariance = np.array(matrix)
        if np.abs(covariance - covariance.T).max() > 1e-12 * np.abs(covariance).max():
            raise InputError(matrix_key, "is not symmetric")
        if np.linalg.eigvalsh(covariance)[0] < -1e-12 * np.abs(covariance).max():
            raise InputError(matrix_key, "is not positive semidefinite")
    elif len(start.point or ()) != len(problem.axes):
        raise InputError(key, f"expected {len(problem.axes)} entries, one for each axis")
    mean = start.moments()[0]
    for name, centre in zip(problem.axes, mean, strict=True):
        lower, upper = problem.axes[name].ends
        below, above = (end == "open" for end in problem.axes[name].boundary)
        if (centre < lower and not below) or (centre > upper and not above):
            raise InputError(key, f"{centre:g} lies outside {name} in [{lower:g}, {upper:g}]")
    check_outside(problem, mean, key)


def check_shapes(vector_key: str, vector: Any, matrix_key: str, matrix: Any, size: int) -> None:
    if len(vector) != size:
        raise InputError(vector_key, f"expected {size} entries, one an axis, got {len(vector)}")
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise InputError(matrix_key, f"expected a {size} x {size} matrix")
