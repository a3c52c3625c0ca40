"""The transfers of the default solver, whose laws are averaged onto the mesh."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps import averaging, joint
from dfadi_core.equation.jumps.laws import Rule
from dfadi_core.equation.jumps.table import Table
from dfadi_core.equation.jumps.transfer import (
    Dense,
    Transfer,
    convolution,
    landings,
    lattice,
    transfer,
)
from dfadi_core.mesh.cells import Mesh

_BLOCK = 2**14  # pairs of nodes at a time, to stay in cache


def along_axis(mesh: Mesh, rule: Rule) -> Transfer:
    """Jumps along one axis. A law that has no density to average stays as it is."""
    if rule.density is None:
        return transfer(mesh, rule)
    if rule.support:
        table = Table(rule.density, *rule.support, 128)
    else:  # search for its features at least as finely as the nodes would
        table = Table(rule.density, -rule.reach, rule.reach, max(2 * mesh.size, 512))
    if not table.mass > 0:
        return transfer(mesh, rule)
    if not mesh.uniform:
        return _graded(mesh, table)
    sizes = lattice(mesh, table.reach)
    if table.reach == 2 * mesh.length and _is_smooth_before_the_cut(table, sizes):
        return transfer(mesh, rule)
    rates = averaging.average(table, sizes[:, None])[0].ravel()
    narrow = averaging.is_narrow(rates, sizes, table.variance)
    return convolution([mesh], mesh.lift(rates / table.mass), narrow)


def _is_smooth_before_the_cut(table: Table, sizes: Array) -> bool:
    """Whether the only step of a heavy-tailed law is where it is cut off, far past the axis."""

    def faded(z: Array) -> Array:
        return table.density(z) * np.exp(-36 * (z / table.reach) ** 8)

    return averaging.average(Table(faded, -table.reach, table.reach), sizes[:, None])[1]


def along_both(meshes: list[Mesh], density: joint.Joint, reaches: list[float]) -> Transfer:
    """Jumps along two uniform axes, by a joint density."""
    x, y = map(lattice, meshes, reaches)
    if joint.is_smooth(density, x, y):
        rates, narrow = density(x[:, None], y), False
    else:
        edges = joint.panels(density, reaches)
        lattices = [lattice(mesh, abs(own).max()) for mesh, own in zip(meshes, edges, strict=True)]
        rates, narrow = joint.average(density, edges, lattices)
    rates = rates.T if meshes[0].number else rates
    return convolution(meshes, rates[(None,) * (meshes[0].dim - meshes[0].number)], narrow)


def _graded(mesh: Mesh, table: Table) -> Dense:
    targets = landings(mesh, table.reach)

    def rates_from(sources: Array) -> tuple[Any, Array]:
        """The targets within reach, with two more on each side, and the rates to them."""
        first, last = np.searchsorted(targets, sources[[0, -1]] + table.edges[[0, -1]])
        first, last = min(first, targets.size - 1) - 2, max(last, 1) + 2
        rows = np.arange(max(first, 0), min(last, targets.size))
        return rows, averaging.average(table, targets[rows, None] - sources)[0]

    matrix = np.zeros((mesh.size, mesh.size))
    count = max(_BLOCK // mesh.size, 1)
    for start in range(0, mesh.size, count):
        rows, rates = rates_from(mesh.nodes[start : start + count])
        for turn in np.split(np.arange(rows.size), np.flatnonzero(rows % mesh.size == 0)):
            matrix[rows[turn] % mesh.size, start : start + count] += rates[turn]
    for wall in mesh.absorbing:
        below = table.below(mesh.nodes[wall] - mesh.nodes)
        matrix[wall] += table.mass - below if wall else below

    middle = mesh.nodes[[mesh.size // 2]]
    rows, rates = rates_from(middle)
    narrow = averaging.is_narrow(rates.ravel(), targets[rows] - middle, table.variance)
    return Dense(matrix / table.mass, mesh.dim, narrow)
