"""Parts of the domain that absorb the process, or hold a value."""

from typing import TYPE_CHECKING

import numpy as np

from dfadi_core.errors import InputError
from dfadi_core.spec import schema
from dfadi_core.spec.field import Parameters
from dfadi_core.spec.schema import Coefficient, Model

if TYPE_CHECKING:
    from dfadi_core.spec.problem import Problem


class Region(Model):
    """The points at which a condition holds. The process ends when it reaches one of them."""

    where: Coefficient
    """A condition on the axes, which may use neither `t` nor a state. Join several with `and`,
    `or` and `not`.
    Example: (x - 1)^2 + y^2 < 0.09
    """
    value: Coefficient | None = None
    """The value or the density that the region holds. It may use the axes, the state and `t`.
    Default: `0`, so that the region absorbs.
    Example: 1
    """


def check_regions(problem: "Problem", parameters: Parameters) -> None:
    """Refuse the faults that show without a search of the domain."""
    walls = [f"{name}_{side}" for name in problem.axes for side in ("min", "max")]
    for name, region in (problem.regions or {}).items():
        key = f"regions.{name}"
        if not (name.isidentifier() and name.isascii() and len(name) <= 60):
            raise InputError(key, "use a name of letters, digits and _")
        if name in walls:
            raise InputError(key, "is the name of a wall: rename the region")
        schema.check_names(region, key, problem.variables, parameters, "problem")
        for where, field in schema.fields_in(region, key):
            if field.is_sampled:
                cause = "is needed between the nodes: give an expression or a callable"
                raise InputError(where, cause)
        if problem.depends_on_time(region.where):
            raise InputError(f"{key}.where", "a region is fixed in time, so it cannot use t")
        for variable in problem.discrete.keys() & region.where.uses(problem.variables):
            cause = f"a region is the same in all states, so it cannot use {variable}"
            raise InputError(f"{key}.where", f"{cause}; use `killing` to absorb in only some")
        if region.value and problem.jumps and not problem.backward:
            raise InputError(f"{key}.value", "a given density cannot be combined with jumps")
        if moving := [name for name, axis in problem.axes.items() if axis.moves]:
            raise InputError(key, f"cannot be combined with the moving ends of {moving[0]}")


def check_outside(problem: "Problem", point: np.ndarray, key: str) -> None:
    """Refuse a point or the mean of a Gaussian, if it lies in a region."""
    where = dict(zip(problem.axes, point[:, None], strict=True))
    for name, region in (problem.regions or {}).items():
        if np.any(region.where(where) > 0):
            raise InputError(key, f"lies inside the region {name!r}, where the process has ended")
