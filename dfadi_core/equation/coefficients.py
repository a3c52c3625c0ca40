"""A problem's coefficients on its grid, checked each time they are evaluated."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Averages, OnNodes, Unresolved
from dfadi_core.equation.screening import screened
from dfadi_core.equation.smoothing import at_time
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.times import typical_time

_ROUNDING = 1e-12


class Coefficients:
    """Evaluates what depends on time whenever it is asked, and the rest once.

    With ``averaged``, nodes beside a step or a narrow feature get a mean, and a coefficient may be
    infinite on a wall. Across a step in the variance it is ``variance * p`` that is continuous, so
    the means are weighted by one over the variance, except in the divergence form.
    """

    def __init__(self, problem: Problem, grid: Grid, averaged: bool = False) -> None:
        self.problem, self.grid, self._whole = problem, grid.real, grid
        self._moving_noise = problem.depends_on_time(*sum(problem.covariance, ()))
        self._covariance: tuple[float, list[list[Array]]] | None = None
        self._steady_noise: dict[Hashable, Array] = {}
        grid, self._fourth = grid.real, averaged  # which comes with the default's stencil
        self._poles = dict.fromkeys(problem.coefficients, grid.on_walls if averaged else {})
        self.averages: dict[Field, Averages] = {}
        for field in (*problem.drift, *sum(problem.covariance, ())) if averaged else ():
            if not isinstance(field.source, float) and (means := Averages([field], grid)):
                self.averages[field] = means
        self.uneven = [  # variances that change within a gap of their own axis
            variance
            for k, mesh in enumerate(grid.meshes)
            if (variance := problem.covariance[k][k]) in self.averages
            and grid.survey(variance, mesh)
            and not problem.has_diffusivity
        ]
        intensity = problem.jumps.intensity if problem.jumps else None
        for field in filter(None, (problem.discount, intensity)):
            rates = OnNodes(field, grid, averaged, density=False)
            self._poles[field] = rates.poles
            if rates.averages:
                self.averages[field] = rates.averages
        for field, means in self.averages.items() if self.uneven else ():
            self.averages[field] = Averages([field, *self.uneven], grid, means.highest_power)

    @property
    def steps(self) -> bool:
        """Whether any is averaged over a step or a narrow feature."""
        return bool(self.averages)

    def _averaged(self, field: Field, samples: Array, time: float) -> Array:
        """``samples`` of a coefficient at the real nodes, as the stencils need them."""
        means = self.averages.get(field)
        if means is not None and not self.uneven:
            samples = means.of(at_time(field, time), samples, time)
        elif means is not None:
            variances = [at_time(variance, time) for variance in self.uneven]
            noise = sum(self._sampled(variance, time) for variance in self.uneven)
            floor = 1e-12 * float(np.max(noise))

            def weight(where: Mapping[str, Any]) -> Array:
                return np.asarray(1 / (floor + sum(variance(where) for variance in variances)))

            def weighted(where: Mapping[str, Any]) -> Array:
                return at_time(field, time)(where) * weight(where)

            samples = means.of(weighted, samples + 0 * noise, time)
            samples /= means.of(weight, np.ones(samples.shape), time)
        return self._whole.with_ghosts(samples)

    def _sampled(self, field: Field, time: float) -> Array:
        return self.grid.evaluate(field, time, poles=self._poles[field])

    def drift(self, axis: int, time: float, at_faces: bool = False) -> Array:
        mesh, field = self.grid.meshes[axis], self.problem.drift[axis]
        if at_faces:
            faces = {mesh.name: mesh.lift(mesh.faces)}
            return self._whole.with_ghosts(self.grid.evaluate(field, time, faces))
        return self._averaged(field, self._sampled(field, time), time)

    def covariance(self, time: float) -> list[list[Array]]:
        if self._covariance is None or (self._moving_noise and self._covariance[0] != time):
            fields, found = self.problem.covariance, dict(self._steady_noise)
            for field in (field for row in fields for field in row):
                if (known := field.identity) not in found:
                    found[known] = self._sampled(field, time)
                    if not field.uses_time(self.problem.axes):
                        self._steady_noise[known] = found[known]
            matrix = [[found[field.identity] for field in row] for row in fields]
            self._check_covariance(matrix, time)
            if self.averages or self.grid is not self._whole:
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

    def thin_sinks(self, time: float) -> dict[int, Unresolved]:
        """The features of the discount, for each axis along which some are narrower than a gap."""
        means = self.averages.get(self.problem.discount) if self.problem.discount else None
        rules = means.at(time)[0].items() if means else ()
        meshes, first = self.grid.meshes, len(self.grid.states)
        features = {dim - first: rule.features for dim, rule in rules}
        return {k: one for k, one in features.items() if one.nodes(meshes[k], True).any()}

    def discount(self, time: float) -> Array:
        if self.problem.discount is None:
            return np.zeros(self.grid.point)
        field, grid = self.problem.discount, self.grid
        rates = self._averaged(field, self._sampled(field, time), time)
        if len(thin := self.thin_sinks(time)) != 1:
            return rates
        # Rates that do not change are built once, so their noise must be that of a fixed time.
        ((axis, features),) = thin.items()
        variance = self.problem.covariance[axis][axis]
        when = time if field.uses_time(grid.coordinates) else typical_time([variance], grid.extents)
        noise = self._whole.with_ghosts(self._sampled(variance, when)) / 2
        return screened(rates, noise, self._whole.meshes[axis], features, self._fourth)

    def intensity(self, time: float) -> Array:
        assert self.problem.jumps is not None
        field = self.problem.jumps.intensity
        intensity = self._sampled(field, time)
        self._refuse(intensity < 0, field.key, "is negative", time)
        return self._averaged(field, intensity, time)

    def _refuse(self, faulty: np.ndarray, key: str, cause: str, time: float) -> None:
        if faulty.any():
            self.grid.refuse(self.grid.off_regions(faulty), key, cause, {"t": time})
