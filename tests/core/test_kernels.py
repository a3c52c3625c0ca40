"""Each compiled kernel against dense linear algebra, on shapes that leave partial vectors."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from dfadi_core.algebra import factors
from dfadi_core.algebra.banded import Banded, BandedResolvent, bind_sum
from dfadi_core.algebra.krylov import Krylov
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Workspace, recycled, recycling, run
from dfadi_core.equation.cross import Cross, Term
from dfadi_core.kernels import pointwise, products
from dfadi_core.kernels.triangular import solve_cross
from dfadi_core.spec.maps import RationalMap

SHAPES = [(4, 5), (8, 16), (37, 9), (11, 43), (4, 259), (21,), (4, 5, 9), (9, 11, 4)]
AXES = [(shape, dim) for shape in SHAPES for dim in range(len(shape))]
PAIRS = [(s, *pair) for s in SHAPES for pair in itertools.combinations(range(len(s)), 2)]


def random_operator(rng, shape, dim, shared=True, periodic=False, offsets=range(-2, 3)):
    """A Banded, and its matrix on the flattened grid."""
    shared = range(3) if shared is True else shared or ()
    stored = [1 if d in shared and d != dim else n for d, n in enumerate(shape)]
    reach = max(2, *offsets)
    bands, matrix = np.zeros((2 * reach + 1, *stored)), np.zeros((*shape, *shape))
    values = rng.uniform(-1, 1, bands.shape)
    values[reach] -= 4
    for node in np.ndindex(shape):
        for offset in offsets:
            other = list(node)
            other[dim] += offset
            if periodic or 0 <= other[dim] < shape[dim]:
                other[dim] %= shape[dim]
                at = (offset + reach, *np.mod(node, stored))
                bands[at] = values[at]
                matrix[(*node, *other)] += values[at]
    return Banded(bands, dim, shape, periodic), matrix.reshape(np.prod(shape), -1)


@pytest.mark.parametrize("shape, dim", AXES)
@pytest.mark.parametrize("shared", [True, False, [0], [1], [2]], ids=str)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("offsets", [range(-2, 3), range(3)], ids=["full", "triangular"])
def test_products_and_solves(shape, dim, shared, periodic, offsets):
    rng = np.random.default_rng(1)
    operator, matrix = random_operator(rng, shape, dim, shared, periodic, offsets)
    source, old = rng.normal(size=(2, *shape))
    b = source.ravel()
    for banded, dense in ((operator, matrix), (operator.transposed, matrix.T)):
        product = banded.apply(source, old.copy(), 0.3, keep=2, identity=-1)
        assert_allclose(product.ravel(), 2 * old.ravel() - b + 0.3 * dense @ b, atol=1e-13)
        for pole, residue, limit in ((2, 4, -1), (1, -1, 0), (1 + 1j, 0.5 + 2j, -1)):
            exact = residue * np.linalg.solve(pole * np.eye(b.size) - 0.7 * dense, b)
            target = source.copy()
            lower = bool(banded.bands[:2].any())
            BandedResolvent(banded, pole, 0.7, lower).apply(target, target, residue, limit)
            assert_allclose(target.ravel(), exact.real + limit * b, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shared", [True, False, [0], [1]], ids=str)
@pytest.mark.parametrize("periodic", [False, True])
def test_sum(shape, shared, periodic):
    rng = np.random.default_rng(2)
    pairs = [random_operator(rng, shape, dim, shared, periodic) for dim in range(len(shape))]
    operators, matrices = zip(*pairs, strict=True)
    source = rng.normal(size=shape)
    run(bind_sum(operators, source, result := rng.normal(size=shape)))
    assert_allclose(result.ravel(), sum(matrices) @ source.ravel(), atol=1e-13)


@pytest.mark.parametrize("shape, i, j", PAIRS)
@pytest.mark.parametrize("periodic", [False, True])
def test_kronecker_product(shape, i, j, periodic):
    rng = np.random.default_rng(2)
    (x, dense_x), (y, dense_y) = (random_operator(rng, shape, d, True, periodic) for d in (i, j))
    source, old = rng.normal(size=(2, *shape))
    b = source.ravel()
    for size in itertools.product(*((1, n) for n in shape)):
        coefficient = rng.normal(size=size)
        cross = Cross([Term(x, y, coefficient)], Workspace(shape))
        matrix = dense_x @ dense_y * np.broadcast_to(coefficient, shape).ravel()
        for block, dense in ((cross, matrix), (cross.transposed, matrix.T)):
            result = block.apply(source, old.copy(), 0.3, keep=1, identity=2)
            assert_allclose(result.ravel(), old.ravel() + 2 * b + 0.3 * dense @ b, atol=1e-12)


@pytest.mark.parametrize("shape", [(9, 16), (11, 43), (9, 259), (9, 10, 11)])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("periodic", [False, True])
def test_nine_bands(shape, shared, periodic):
    rng, dims = np.random.default_rng(7), range(len(shape))
    pairs = [random_operator(rng, shape, d, shared, periodic, range(-4, 5)) for d in dims]
    (operators, matrices), (source, old) = zip(*pairs, strict=True), rng.normal(size=(2, *shape))
    b, rest = source.ravel(), 2 * old.ravel() - source.ravel()
    run(products.bind_sum(operators, source, result := old.copy(), 0.3, 2, -1))
    assert_allclose(result.ravel(), rest + 0.3 * sum(matrices) @ b, atol=1e-12)
    run(products.bind_product(*operators[-2:], source, result := old.copy(), old.copy, 0.3, 2, -1))
    assert_allclose(result.ravel(), rest + 0.3 * matrices[-1] @ (matrices[-2] @ b), atol=1e-12)


def test_a_recycled_array_is_not_reused_while_a_view_of_it_lives():
    with recycling():
        view = recycled((300, 300))[1:]
        view[:], address = 1.0, view.ctypes.data
        (other := recycled((300, 300))).fill(2.0)
        assert (view == 1).all() and not np.shares_memory(view, other)
        del view
        assert recycled((300, 300))[1:].ctypes.data == address


@pytest.mark.parametrize("x_sign", [1, -1])
@pytest.mark.parametrize("y_sign", [1, -1])
def test_triangular_cross_solve(x_sign, y_sign):
    rng, shape = np.random.default_rng(3), (9, 13)
    x, dense_x = random_operator(rng, shape, 0, offsets=(0, x_sign, 2 * x_sign))
    y, dense_y = random_operator(rng, shape, 1, offsets=(0, y_sign, 2 * y_sign))
    values = rng.normal(size=shape)
    exact = np.linalg.solve(np.eye(values.size) + 0.2 * dense_x @ dense_y, values.ravel())
    solve_cross(x.bands, y.bands, x_sign, y_sign, -0.2, values, values)
    assert_allclose(values.ravel(), exact, atol=1e-13)


@pytest.mark.parametrize("step", [0.01, 1, 30])
def test_arnoldi(step):
    rng, shape = np.random.default_rng(4), (19, 7)
    operator, matrix = random_operator(rng, shape, 0, shared=False)
    source = rng.normal(size=shape)
    result = Krylov(shape, 1e-12, Tally()).apply(operator, step, source, np.empty(shape))
    assert_allclose(result.ravel(), scipy.linalg.expm(step * matrix) @ source.ravel(), atol=1e-10)


def test_a_map_with_several_poles():
    rng, shape = np.random.default_rng(5), (12, 6)
    operator, z = random_operator(rng, shape, 0)
    source, one = rng.normal(size=shape), np.eye(len(z))
    pade03 = RationalMap.from_polynomials([1], [1, -1, 1 / 2, -1 / 6])
    exact = np.linalg.solve(one - z + z @ z / 2 - z @ z @ z / 6, source.ravel())
    assert_allclose(
        factors.rational(operator, pade03, 1)(source, source).ravel(), exact, atol=1e-13
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shift", [0, 10])
def test_sums_and_extrema(shape, shift):
    rng = np.random.default_rng(6)
    values, term = rng.normal(size=(2, *shape)) + shift
    sections, widths = rng.uniform(size=values.size // shape[-1]), rng.uniform(size=shape[-1])
    volumes = np.outer(sections, widths).reshape(shape)
    expected = [(values * volumes).sum(), (np.maximum(-values, 0) * volumes).sum(), values.min()]
    assert_allclose(pointwise.Integrals(sections, widths)(values), expected)
    expected = values + term
    assert_allclose(pointwise.accumulate(term, values), [abs(term).max(), abs(expected).max()])
    assert_allclose(values, expected)
    pointwise.add(-2 * term, values)
    pointwise.clip(values)
    assert_allclose(values, np.maximum(expected - 2 * term, 0))
