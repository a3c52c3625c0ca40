"""A problem's coefficients on its grid, checked each time they are evaluated."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.discontinuities import may_step
from dfadi_core.equation.smoothing import at_time, averaged, beside_steps, mean_at
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

_ROUNDING = 1e-12


class Coefficients:
    """Evaluates what depends on time whenever it is asked, and the rest once.

    With ``averaged``, nodes beside a step get a mean. Across a step in the variance it is
    ``variance * p`` that is continuous, so the means are weighted by one over the variance.
    """

    def __init__(self, problem: Problem, grid: Grid, averaged: bool = False) -> None:
        self.problem, self.grid, self._whole = problem, grid.real, grid
        self._moving_noise = problem.depends_on_time(*sum(problem.covariance, ()))
        self._covariance: tuple[float, list[list[Array]]] | None = None
        self._steady_noise: dict[Hashable, Array] = {}
        self._stepping: list[Field] = []
        self._uneven: list[Field] = []  # variances that step along their own axis
        if averaged:
            self._find_steps()

    @property
    def steps(self) -> bool:
        """Whether any is averaged over a step."""
        return bool(self._stepping)

    def _find_steps(self) -> None:
        problem, grid = self.problem, self.grid
        on_walls = problem.on_walls("rate")
        for field in problem.coefficients:
            if field.is_sampled or field in on_walls or not may_step(field, grid.coordinates):
                continue
            moving = problem.horizon and problem.depends_on_time(field)
            for time in np.array([0.013, 0.47, 0.91]) * (problem.horizon or 0) if moving else [0.0]:
                samples = grid.lifted(at_time(field, time)(grid.coordinates))
                for k, marks in enumerate(beside_steps(field, samples, grid, time)):
                    if marks is not None and field not in self._stepping:
                        self._stepping.append(field)
                    own = field is problem.covariance[k][k]
                    if marks is not None and own and field not in self._uneven:
                        self._uneven.append(field)

    def _averaged(self, field: Field, samples: Array, time: float) -> Array:
        """``samples`` of a coefficient at the real nodes, as the stencils need them."""
        grid = self.grid
        if field not in self._stepping:
            pass
        elif not self._uneven:
            samples = averaged(field, samples, grid, time)
        else:
            variances = [at_time(variance, time) for variance in self._uneven]
            noise = sum(grid.lifted(variance(grid.coordinates)) for variance in variances)
            samples = samples + 0 * noise
            marks = [m for m in beside_steps(field, samples, grid, time) if m is not None]
            floor = 1e-12 * float(np.max(noise))

            def weight(where: Mapping[str, Any]) -> Array:
                return np.asarray(1 / (floor + sum(variance(where) for variance in variances)))

            def weighted(where: Mapping[str, Any]) -> Array:
                return at_time(field, time)(where) * weight(where)

            if marks:
                marked, ones = np.any(marks, axis=0), np.ones(samples.shape)
                samples = mean_at(marked, weighted, samples, grid)
                samples /= mean_at(marked, weight, ones, grid)
        return self._whole.with_ghosts(samples)

    def _evaluate(self, field: Field, key: str, time: float) -> Array:
        samples = self.grid.evaluate(field, key, time)
        plain = not self._stepping and self.grid is self._whole
        return samples if plain else self._averaged(field, samples, time)

    def drift(self, axis: int, time: float, at_faces: bool = False) -> Array:
        mesh, field, key = (
            self.grid.meshes[axis],
            self.problem.drift[axis],
            f"problem.drift[{axis}]",
        )
        if at_faces:
            faces = {mesh.name: mesh.lift(mesh.faces)}
            return self._whole.with_ghosts(self.grid.evaluate(field, key, time, faces))
        return self._evaluate(field, key, time)

    def covariance(self, time: float) -> list[list[Array]]:
        if self._covariance is None or (self._moving_noise and self._covariance[0] != time):
            fields, found = self.problem.covariance, dict(self._steady_noise)
            for field in (field for row in fields for field in row):
                if (known := field.identity) not in found:
                    found[known] = self.grid.evaluate(field, field.key, time)
                    if not field.uses_time(self.problem.axes):
                        self._steady_noise[known] = found[known]
            matrix = [[found[field.identity] for field in row] for row in fields]
            self._check_covariance(matrix, time)
            if self._stepping or self.grid is not self._whole:
                for row, entries in zip(fields, matrix, strict=True):
                    entries[:] = map(self._averaged, row, entries, [time] * len(row))
            self._covariance = time, matrix
        return self._covariance[1]

    def _check_covariance(self, matrix: list[list[Array]], time: float) -> None:
        if len(matrix) < 3 and all(entry.size == 1 for row in matrix for entry in row):
            (a, b), (c, d) = [(row[0].item(), row[-1].item()) for row in (matrix[0], matrix[-1])]
            if b == c and min(a, d) >= 0 and b * b <= a * d:  # the usual case, made quick
                return
        key, indefinite = "problem.covariance", "is not positive semidefinite"
        for i, row in enumerate(matrix):
            negative = row[i] < -_ROUNDING * row[i].max()
            self._refuse(negative, key, f"{indefinite}: variance [{i}][{i}] is negative", time)
        for i, j in itertools.combinations(range(len(matrix)), 2):
            xy, yx = matrix[i][j], matrix[j][i]
            self._refuse(abs(xy - yx) > _ROUNDING * abs(xy).max(), key, "is not symmetric", time)
            square = xy * xy
            excess = square - matrix[i][i] * matrix[j][j] > _ROUNDING * square.max()
            self._refuse(excess, key, f"{indefinite}: the correlation exceeds one", time)
        if len(matrix) == 3:
            (xx, xy, xz), (_, yy, yz), (_, _, zz) = matrix
            lost = xx * yz**2 + yy * xz**2 + zz * xy**2 - 2 * xy * xz * yz
            excess = lost > (1 + _ROUNDING) * xx * yy * zz + _ROUNDING * abs(lost).max()
            self._refuse(excess, key, f"{indefinite}: the three correlations conflict", time)

    def discount(self, time: float) -> Array:
        if self.problem.discount is None:
            return np.zeros(self.grid.point)
        return self._evaluate(self.problem.discount, self.problem.discount.key, time)

    def intensity(self, time: float) -> Array:
        assert self.problem.jumps is not None
        field, key = self.problem.jumps.intensity, "problem.jumps.intensity"
        intensity = self.grid.evaluate(field, key, time)
        self._refuse(intensity < 0, key, "is negative", time)
        return self._averaged(field, intensity, time)

    def _refuse(self, faulty: np.ndarray, key: str, cause: str, time: float) -> None:
        if faulty.any():
            where = self.grid.locate(faulty, {**self.grid.coordinates, "t": time})
            raise InputError(key, f"{cause} {where}")
