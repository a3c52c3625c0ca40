"""Problems whose solution stays Gaussian, or a Poisson mixture of Gaussians."""

import itertools

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.jumps import Merton
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.start import Start

_NEEDS = "the exact Gaussian needs"


class LinearModel:
    """Drift ``A(t) x + b(t)`` and covariance ``C(t)``, read off a problem and checked."""

    def __init__(self, problem: Problem) -> None:
        if problem.states:
            raise InputError("problem.states", f"{_NEEDS} a problem without states")
        if problem.exchanges:
            raise InputError("problem", f"{_NEEDS} no source, killing, re-entry or event")
        if not isinstance(problem.initial, Start) or problem.horizon is None or problem.steady:
            raise InputError("problem.initial", f"{_NEEDS} a horizon and a gaussian or point start")
        self.start, self.horizon, self._problem = problem.initial, problem.horizon, problem
        ends = np.array([axis.ends for axis in problem.axes.values()])
        # Irregular fractions, so that no symmetry of a coefficient can hide between them.
        fractions = np.array([0.0, 0.0917, 0.2341, 0.3863, 0.5279, 0.6719, 0.8431, 1.0])
        points = np.array(list(itertools.product(fractions, repeat=len(ends))))
        points = (ends[:, 0] + points * np.ptp(ends, axis=1)).T
        law = problem.jumps
        plain_merton = isinstance(law, Merton) and isinstance(law.intensity.source, float)
        for time in self.horizon * fractions[1::3] if problem.depends_on_time() else [0.0]:
            matrix, offset, noise = self.at(time)
            if law and (matrix.any() or not plain_merton):
                needs = "Merton jumps of constant intensity and a drift free of the axes"
                raise InputError("problem.jumps", f"{_NEEDS} no jumps, or {needs}")
            drift, covariance = self._evaluate(points, time)
            if not abs(drift - matrix @ points - offset[:, None]).max() <= 1e-9 * abs(drift).max():
                raise InputError("problem.drift", f"{_NEEDS} a drift that is linear in the axes")
            if not abs(covariance - noise.reshape(-1, 1)).max() <= 1e-12 * abs(noise).max():
                raise InputError("problem.covariance", f"{_NEEDS} noise that ignores the axes")

    def _evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        problem = self._problem
        variables = dict(zip(problem.variables, [*points, np.float64(time)], strict=True))
        fields = [*problem.drift, *sum(problem.covariance, ())]
        values = np.empty((len(fields), points.shape[1]))
        for row, field in zip(values, fields, strict=True):
            row[:] = field(variables)
        return values[: len(points)], values[len(points) :]

    def at(self, time: float) -> tuple[Array, Array, Array]:
        """A, b and C."""
        size = len(self._problem.axes)
        drift, covariance = self._evaluate(np.eye(size, size + 1), time)
        slopes = drift[:, :size] - drift[:, size:]
        return slopes, drift[:, size], covariance[:, 0].reshape(size, size)
