"""The fluxes that a stencil's table omits: those through fitted faces, and those into ghosts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.face_stencils import face_fluxes
from dfadi_core.equation.fitted import fitted_fluxes, with_fluxes
from dfadi_core.equation.planning.layers import interface_faces, joined
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.equation.planning.walls import Behaviour, exit_speed
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import Problem


class OmittedFluxes:
    """They belong to one axis. If the ``stencil`` is a function, it weighs all the faces.

    ``fitted`` holds the runs of faces with fitted fluxes, counted on the real mesh.
    """

    def __init__(self, problem: Problem, grid: Grid, plan: Plan, stencil: Any, axis: int) -> None:
        self._problem, self._grid, self._stencil, self._axis = problem, grid, stencil, axis
        faces = grid.real.meshes[axis].points.size - 1
        self.fitted = [slice(0, faces)]
        if not (plan.fitted or callable(stencil)):
            lower, upper = (min(end.fitted, max(faces // 3, 1)) for end in plan.ends[axis])
            runs = slice(0, lower), slice(faces - upper, faces)
            self.fitted = joined([*runs, *interface_faces(problem, grid.real, axis)])

    def __bool__(self) -> bool:
        return bool(self.fitted or self._grid.meshes[self._axis].ghost_sides)

    def added_to(self, operator: Banded, time: float) -> Banded:
        for first, fluxes in self._runs(time):
            operator = with_fluxes(operator, self._grid, first, fluxes)
        return operator

    def _runs(self, time: float) -> Iterator[tuple[int, Array]]:
        """Yield the first face of each run, and its weights as ``(4, faces, lines)``."""
        problem, real, axis = self._problem, self._grid.real, self._axis
        mesh = self._grid.meshes[axis]
        for faces in self.fitted:
            if callable(self._stencil):
                weights = face_fluxes(self._stencil, problem, real, axis, time)
            else:
                weights = fitted_fluxes(problem, real, axis, time, faces)
            if not np.isfinite(weights).all():
                cause = f"must be positive, and the drift finite, between the nodes of {mesh.name}"
                raise InputError(f"problem.covariance[{axis}][{axis}]", cause)
            yield mesh.real.start + faces.start, weights
        for side in mesh.ghost_sides:
            if mesh.axis.condition(side, "rate"):
                own = real.meshes[axis]
                speed = own.as_lines(real.on_wall(own, side, "rate", time))[0]
            else:
                speed = exit_speed(Behaviour(problem, real, axis, side, time), problem.backward)
            yield side * (mesh.size - 2), np.array([0, side, side - 1, 0])[:, None, None] * speed
