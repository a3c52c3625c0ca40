"""The jump generator ``J p = gain(p) - loss p``, and functions of it."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps import laws
from dfadi_core.equation.jumps.averaged import along_axis, along_both
from dfadi_core.equation.jumps.series import poisson_weights, rational_weights
from dfadi_core.equation.jumps.transfer import Transfer, convolution, lattice, past_walls, transfer
from dfadi_core.errors import InputError
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.jumps import Cgmy, GivenDensity, Law, size_variables

_MAX_JUMPS_PER_STEP = 1e4


class JumpRates:
    """Where mass goes at unit intensity.

    A compound Poisson law moves all its axes at once, and the sizes from each node are scaled to a
    probability. CGMY moves each axis by itself, at the rates of its Levy density. The law is
    sampled at the nodes, as in the paper, unless it is ``averaged`` over the cells.
    """

    def __init__(self, law: Law, grid: Grid, averaged: bool = False) -> None:
        by_name = {mesh.name: mesh for mesh in grid.meshes}
        self._transfers = _transfers(law, [by_name[name] for name in law.axes or by_name], averaged)
        self._together = not isinstance(law, Cgmy)
        self.volumes = grid.volumes()
        total = self.backward(np.ones(grid.shape))
        # The loss is the column sum of the gain: the diagonal correction that conserves mass.
        self.leaving, self.scale = total, np.ones(grid.point)
        self.notes = []
        if self._together:
            # From a node whose jumps almost all leave, an FFT would return only its round-off.
            self.leaving = (total > max(1e-4 * np.median(total), 1e-8 * total.max())).astype(float)
            self.scale = self.leaving / np.where(self.leaving, total, 1.0)
            if any(one.narrow for one in self._transfers):
                self.notes.append("the jump sizes are narrower than the mesh: add nodes")

    def forward(self, mass: Array) -> Array:
        if self._together:
            return functools.reduce(lambda m, one: one.forward(m), self._transfers, mass)
        return functools.reduce(np.add, [one.forward(mass) for one in self._transfers])

    def backward(self, values: Array) -> Array:
        if self._together:
            return functools.reduce(lambda u, one: one.backward(u), self._transfers, values)
        return functools.reduce(np.add, [one.backward(values) for one in self._transfers])


def _transfers(law: Law, meshes: list[Mesh], averaged: bool) -> list[Transfer]:
    names = size_variables(law, [mesh.name for mesh in meshes])
    rules = [
        laws.rule(law, k, mesh.length, names[0], stretched=averaged and not mesh.uniform)
        for k, mesh in enumerate(meshes)
    ]
    if isinstance(law, GivenDensity) and names != ["z"]:
        if len(meshes) > 1 and len(meshes[0].grid_shape) - meshes[0].dim + meshes[0].number > 2:
            cause = "a joint density is for problems with two axes; write it in z"
            raise InputError("problem.jumps.density", cause)
        if not all(mesh.uniform for mesh in meshes):
            cause = f"a density in {', '.join(names)} needs uniform axes; write it in z"
            raise InputError("problem.jumps.density", cause)
        density = functools.partial(laws.given_density, law, names)
        reaches = [rule.reach for rule in rules]
        if not averaged:
            sizes = map(Mesh.lift, meshes, map(lattice, meshes, reaches))
            return [convolution(meshes, density(*sizes))]
        if len(meshes) == 2:
            return [past_walls(along_both(meshes, density, reaches), meshes)]
    along = along_axis if averaged else transfer
    return [past_walls(along(m, rule), [m]) for m, rule in zip(meshes, rules, strict=True)]


@dataclasses.dataclass(frozen=True, eq=False)
class JumpGenerator:
    """J on densities at one time, or its transpose."""

    rates: JumpRates
    intensity: Array
    transpose: bool = False

    @functools.cached_property
    def transposed(self) -> "JumpGenerator":
        return JumpGenerator(self.rates, self.intensity, not self.transpose)

    @functools.cached_property
    def loss(self) -> Array:
        return self.rates.leaving * self.intensity

    @functools.cached_property
    def _outflow(self) -> Array:
        return self.rates.scale * self.intensity * self.rates.volumes

    def gain(self, values: Array) -> Array:
        if self.transpose:
            return self._outflow * self.rates.backward(values / self.rates.volumes)
        return self.rates.forward(self._outflow * values) / self.rates.volumes

    @functools.cached_property
    def transitions(self) -> Array:
        """With one axis, the stochastic matrix ``I + J/max(loss)`` of the first state."""
        arrays = np.broadcast_arrays(self.rates.volumes, self._outflow, self.loss)
        volumes, outflow, loss = (np.atleast_2d(array)[0] for array in arrays)
        fastest = float(self.loss.max()) or 1.0
        moved = self.rates.forward(np.diag(outflow / fastest))
        matrix = (moved.T if self.loss.ndim > 1 else moved) / volumes[:, None]
        matrix[abs(matrix) < 1e-100] = 0.0  # Such entries would only make subnormal products.
        matrix.flat[:: volumes.size + 1] += 1 - loss / fastest
        return np.ascontiguousarray(matrix.T if self.transpose else matrix)

    def series(self, name: str, step: float) -> Array:
        """The coefficients of ``r(step J)`` as a power series in ``I + J/max(loss)``."""
        expected = float(self.loss.max()) * step
        if expected > _MAX_JUMPS_PER_STEP:
            cause = f"up to {expected:.3g} jumps fall in one step: take more steps"
            raise InputError("problem.jumps", cause)
        exponential = name == "exponential" or expected == 0
        return poisson_weights(expected) if exponential else rational_weights(name, expected)

    def factor(self, name: str, step: float) -> Callable[[Array], None]:
        """``r(step J)`` in place."""
        weights, fastest = self.series(name, step), float(self.loss.max()) or 1.0
        staying = 1 - self.loss / fastest

        def apply(values: Array) -> None:
            total = weights[-1] * values
            for weight in weights[-2::-1]:
                total = self.gain(total) / fastest + staying * total + weight * values
            values[:] = total

        return apply
