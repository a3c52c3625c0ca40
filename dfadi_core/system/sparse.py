"""The local parts of an equation as SciPy sparse matrices, on the flattened grid."""

import math

import numpy as np
from scipy import sparse

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.switching import Switching
from dfadi_core.equation.cross import Cross
from dfadi_core.equation.equation import Equation


def block_matrix(block: Banded) -> sparse.csr_array:
    index, reach = np.arange(math.prod(block.shape)).reshape(block.shape), len(block.bands) // 2
    columns = np.stack([np.roll(index, -k, block.dim) for k in range(-reach, reach + 1)])
    values = np.broadcast_to(block.bands, columns.shape).copy()
    for lines in block.held:
        values[(slice(None), *lines)] = 0.0
    rows = np.broadcast_to(index, columns.shape).ravel()
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (index.size,) * 2)


def cross_matrix(cross: Cross | None, shape: tuple[int, ...]) -> sparse.csr_array:
    matrix = sparse.csr_array((math.prod(shape),) * 2)
    for term in cross.terms if cross else ():
        scaling, diagonal = np.broadcast_to(term.coefficient, shape).ravel(), np.zeros(shape)
        if term.corners:
            diagonal.put(*term.corners)
        matrix = matrix + block_matrix(term.x) @ block_matrix(term.y) @ sparse.diags_array(scaling)
        matrix = matrix + sparse.diags_array(diagonal.ravel())
    if cross and cross.entries is not None:
        matrix = matrix + cross.entries
    return sum(map(block_matrix, cross.blocks if cross else ()), matrix)


def switching_matrix(switching: Switching, shape: tuple[int, ...]) -> sparse.csr_array:
    index, moving = np.arange(math.prod(shape)).reshape(shape), np.ones(shape)
    for nodes in switching.held:
        moving[nodes] = 0.0
    matrices = switching.matrices
    rows, columns = np.nonzero(matrices.reshape(*matrices.shape[:2], -1).any(axis=2))
    values = matrices[rows, columns] * moving[0]
    places = index[rows].ravel(), index[columns].ravel()
    return sparse.csr_array((values.ravel(), places), (index.size,) * 2)


def local_matrix(equation: Equation, time: float) -> sparse.csr_array:
    """The operator of a density, without its jumps."""
    blocks = (block_matrix(equation.directional(axis, time)) for axis in equation.axes)
    matrix = sum(blocks, cross_matrix(equation.cross(time), shape := equation.grid.shape))
    return matrix + switching_matrix(part, shape) if (part := equation.switching(time)) else matrix
