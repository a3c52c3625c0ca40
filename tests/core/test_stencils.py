"""The stencils against their formulas, and their order at walls and on graded meshes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core import dense
from dfadi_core import analysis, solve, stationary
from dfadi_core.spec.settings import STENCILS
from problems import axis, backward, distance, final, orders, ornstein_uhlenbeck, quietly

GRADED = {"at": 0.3, "width": 0.5}


@pytest.mark.parametrize(
    "stencil, cluster",
    [(name, None) for name in STENCILS if name not in ("central8", "scharfetter-gummel")]
    + [(n, GRADED) for n in ("df-product", "central2", "central-nodal", "upwind1")],
)
def test_generator_matches_its_formula(stencil, cluster):
    problem = {"axes": {"x": axis(-2, 2, 18, cluster=cluster)}}
    problem |= {"drift": "0.2 - x", "covariance": "1 + x^2/4"}
    x = quietly(problem | {"initial": 1, "horizon": 1}, steps=1).x.values
    expected = dense.generator(stencil, x, lambda x: 0.2 - x, lambda x: 1 + x**2 / 4)
    assert_allclose(analysis.generator(problem, stencil=stencil), expected, atol=1e-11)


def meshes(kind, n):
    if kind == "jittered":
        nodes = np.linspace(-1, 1, n)
        nodes[1:-1] += np.random.default_rng(n).uniform(-0.3, 0.3, n - 2) * 2 / n
        return {"nodes": nodes, "physical": True}
    return axis(-1, 1, n, cluster=GRADED if kind == "sinh" else None, physical=True)


@pytest.mark.parametrize("kind", ["uniform", "sinh", "jittered"])
def test_second_order_up_to_walls_with_a_cross_term(kind):
    """With drift C grad(V)/2, the density exp(V) has no flux anywhere."""
    errors = []
    for n in (21, 41, 81):
        problem = {
            "axes": {"x": meshes(kind, n), "y": meshes(kind, n)},
            "drift": ["(1 - x + 0.6*cos(y))/2", "(0.6*(1 - x) + cos(y))/2"],
            "covariance": [[1, 0.6], [0.6, 1]],
        }
        density = stationary(problem)
        exact = np.exp(density.x - density.x**2 / 2 + np.sin(density.y))
        exact /= exact.integrate(["x", "y"])
        errors.append([distance(density, exact), float(abs(density - exact).max())])
    in_l2, largest = orders(errors).mean(axis=0)
    assert in_l2 > 1.95
    assert largest > 1.6  # h^2 log h, in the corners


@pytest.mark.parametrize("kind", ["uniform", "sinh"])
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_second_order_at_absorbing_walls(kind, direction):
    errors = []
    for n in (161, 321):
        edge = meshes(kind, n) | {"boundary": "absorbing"}
        mode = f"exp({1 if direction == 'forward' else -1}*x/2) * cos(pi*x/2) * cos(pi*y/2)"
        problem = {"axes": {"x": edge, "y": edge}, "drift": [0.5, 0], "covariance": np.eye(2)}
        problem |= {"initial" if direction == "forward" else "terminal": mode, "horizon": 0.3}
        result = solve(problem, steps=n)
        start, end = result.density if direction == "forward" else result.value[::-1]
        errors.append(float(abs(end - start * np.exp(-0.3 * (np.pi**2 / 4 + 1 / 8))).max()))
    assert orders(errors).min() > 1.85


@pytest.mark.parametrize("stencil, order", [("central4", 2), ("df-product", 2), ("upwind1", 1)])
def test_graded_mesh_converges_and_keeps_cell_mass(stencil, order):
    errors = []
    for n in (81, 161, 321):
        problem = ornstein_uhlenbeck(n, cluster=GRADED)
        result = solve(problem, steps=n, scheme="df-adi", stencil=stencil)
        assert abs(final(result).integrate("x") - 1) < 1e-12
        errors.append(distance(final(result), analysis.exact_gaussian(problem)))
    assert orders(errors).min() > order - 0.15


def test_periodic_axes_are_fourth_order():
    errors = []
    for n in (17, 33, 65):
        ring = axis(0, "2*pi", n, boundary="periodic")
        problem = {"axes": {"x": ring, "y": ring}, "drift": [1, -0.5], "horizon": 1}
        problem |= {"covariance": [[1, -0.4], [-0.4, 0.6]], "initial": "1 + cos(x + y)"}
        result = solve(problem, steps=n * n // 8)
        assert result.mass_defect < 1e-12
        exact = 1 + np.exp(-0.4) * np.cos(result.x + result.y - 0.5)
        errors.append(float(abs(final(result) - exact).max()))
    assert orders(errors).min() > 3.7


def test_cross_coefficient_that_changes_sign_and_is_not_separable():
    """E[x y] grows at the rate E[C_xy], whatever the coefficient."""
    cross = "0.8*sin(x + 2*y + t)"
    problem = {"axes": {"x": axis(-7, 7, 141), "y": axis(-7, 7, 141)}, "drift": [0, 0]}
    problem |= {"covariance": [[1, cross], [cross, 1]], "horizon": 0.5}
    problem |= {"initial": "exp(-2*(x - 0.4)^2 - 2*y^2)"}
    result = solve(problem, steps=100, expectations={"xy": "x*y", "rate": cross})
    assert abs(result.expected_xy[-1] - result.expected_rate.integrate("step_time")) < 1e-5
    assert result.expected_xy[-1] > 0.02


def test_backward_values_are_exact_on_linear_functions_of_a_graded_axis():
    given = {"value": "x"}
    problem = backward(ornstein_uhlenbeck(30, 0, cluster=GRADED, boundary=given), "x")
    result = solve(problem, steps=5)
    assert abs(result.value - result.x).max() < 1e-12
