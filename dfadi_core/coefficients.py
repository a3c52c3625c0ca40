"""A problem's coefficients on its grid, checked each time they are evaluated."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.grid import Grid
from dfadi_core.spec.problem import Problem

_ROUNDING = 1e-12


class Coefficients:
    """Evaluates what depends on time whenever it is asked, and the rest once."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        self._moving_noise = problem.depends_on_time(*sum(problem.covariance, ()))
        self._covariance: tuple[float, list[list[Array]]] | None = None

    def drift(self, axis: int, time: float, at_faces: bool = False) -> Array:
        mesh = self.grid.meshes[axis]
        points = {mesh.name: mesh.lift(mesh.faces)} if at_faces else {}
        field = self.problem.drift[axis]
        return self.grid.evaluate(field, f"problem.drift[{axis}]", time, points)

    def covariance(self, time: float) -> list[list[Array]]:
        if self._covariance is None or (self._moving_noise and self._covariance[0] != time):
            matrix = [
                [
                    self.grid.evaluate(field, f"problem.covariance[{i}][{j}]", time)
                    for j, field in enumerate(row)
                ]
                for i, row in enumerate(self.problem.covariance)
            ]
            self._check_covariance(matrix, time)
            self._covariance = time, matrix
        return self._covariance[1]

    def _check_covariance(self, matrix: list[list[Array]], time: float) -> None:
        if all(entry.size == 1 for row in matrix for entry in row):  # the usual case, made quick
            (a, b), (c, d) = [(row[0].item(), row[-1].item()) for row in (matrix[0], matrix[-1])]
            if b == c and min(a, d) >= 0 and b * b <= a * d:
                return
        key, indefinite = "problem.covariance", "is not positive semidefinite"
        for i, row in enumerate(matrix):
            negative = row[i] < -_ROUNDING * row[i].max()
            self._refuse(negative, key, f"{indefinite}: variance [{i}][{i}] is negative", time)
        if len(matrix) == 2:
            (xx, xy), (yx, yy) = matrix
            self._refuse(abs(xy - yx) > _ROUNDING * abs(xy).max(), key, "is not symmetric", time)
            square = xy * xy
            excess = square - xx * yy > _ROUNDING * square.max()
            self._refuse(excess, key, f"{indefinite}: the correlation exceeds one", time)

    def discount(self, time: float) -> Array:
        if self.problem.discount is None:
            return np.zeros((1, 1))
        return self.grid.evaluate(self.problem.discount, "problem.discount", time)

    def intensity(self, time: float) -> Array:
        assert self.problem.jumps is not None
        key = "problem.jumps.intensity"
        intensity = self.grid.evaluate(self.problem.jumps.intensity, key, time)
        self._refuse(intensity < 0, key, "is negative", time)
        return intensity

    def _refuse(self, faulty: np.ndarray, key: str, cause: str, time: float) -> None:
        if faulty.any():
            where = self.grid.locate(faulty, {**self.grid.coordinates, "t": time})
            raise InputError(key, f"{cause} {where}")
