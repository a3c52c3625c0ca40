"""Jump laws averaged onto the mesh, against closed forms and characteristic functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from dfadi_core.equation.jumps.generator import JumpGenerator, JumpRates
from dfadi_core.equation.jumps.sizes import size_moments
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import as_problem
from problems import axis, final, gaussian, integral, normal, orders, quietly


def expression(density, **more):
    return {"type": "expression", "intensity": 2, "density": density, **more}


def merton(mean, std):
    return {"type": "merton", "intensity": 2, "mean": mean, "std": std}


def kou(p, up, down, **more):
    return {"type": "kou", "intensity": 2, "p": p, "eta1": up, "eta2": down, **more}


def cgmy(y):
    return {"type": "cgmy", "C": 0.5, "G": 4, "M": 9, "Y": y}


def discretised(jumps, averaged=True, **axes):
    still = {"drift": [0] * len(axes), "covariance": np.eye(len(axes))}
    problem = as_problem({"axes": axes, "jumps": jumps, **still})
    grid = Grid(problem)
    return JumpRates(problem.jumps, grid, averaged), grid, problem.jumps


def matrix(rates, grid):
    """The rates from each node (columns) to each other."""
    return np.transpose([rates.forward(one * rates.scale) for one in np.eye(grid.shape[0])])


ONE_SIDED = expression("exp(-10*abs(z))*(z > 0)")
LAWS = {  # with their mean and mean square
    "kou": (kou(0.3, 50, 25), -0.022, 0.00248),
    "kou-down": (kou(0, 3, 8), -1 / 8, 2 / 64),
    "merton-within-a-cell": (merton(0.013, 0.022), 0.013, 0.013**2 + 0.022**2),
    "one-sided": (ONE_SIDED, 0.1, 0.02),
    "box": (expression("(z > 0.113)*(z < 0.5)"), 0.3065, 0.3065**2 + 0.387**2 / 12),
    "cut": (expression("1 + z", reach=0.33), 0.33**2 / 3, 0.33**2 / 3),
    "two-spikes": (expression("exp(-((abs(z) - 0.5)/0.002)^2)"), 0, 0.25 + 0.002**2 / 2),
}
HALF = np.cumsum(0.04 * np.append(np.ones(60), np.geomspace(1, 5000, 60)))
AXES = {
    "uniform": axis(-4, 4, 201),
    "periodic": axis(-4, 4, 201, boundary="periodic"),
    "graded": axis(-4, 4, 151, cluster={"at": 0, "width": 2}, boundary="absorbing"),
    "graded-periodic": axis(-4, 4, 151, cluster={"at": 0, "width": 2}, boundary="periodic"),
    "stretched": {"nodes": [*-HALF[::-1], 0, *HALF]},
}


def test_a_call_under_small_frequent_jumps():
    problem = {
        "axes": {"x": axis(-2, 2, 101)},
        "drift": 0.2380062794,
        "covariance": 0.04,
        "discount": 0.05,
        "jumps": kou(0.3, 50, 25, intensity=10),
        "terminal": "max(100*exp(x) - 100, 0)",
        "horizon": 1,
    }
    value = quietly(problem, 100).value[0].sel(x=0, method="nearest")
    assert value == pytest.approx(12.433318, rel=5e-4)


@pytest.mark.parametrize("limiter, error", [(True, 2e-3), (False, 1e-6)])
def test_the_mean_under_a_law_with_a_step(limiter, error):
    problem = {"axes": {"x": axis(-3, 3, 101)}, "drift": 0, "covariance": 0.04, "jumps": ONE_SIDED}
    result = quietly(problem | {"initial": {"point": 0}, "horizon": 1}, 100, limiter=limiter)
    assert integral(final(result) * result.x) == pytest.approx(0.2, rel=error)
    assert integral(final(result) * (result.x - 0.2) ** 2) == pytest.approx(0.08, rel=error)


@pytest.mark.parametrize("mesh", AXES)
@pytest.mark.parametrize("name", LAWS)
def test_rates_have_the_moments_of_the_law(name, mesh):
    jumps, mean, square = LAWS[name]
    rates, grid, law = discretised(jumps, x=AXES[mesh])
    x, every = grid.meshes[0].nodes, matrix(rates, grid)
    middle = every[:, x.size // 2]
    assert every.min() >= 0 and not rates.notes
    assert_allclose([middle @ x**k for k in range(3)], [1, mean, square], rtol=1e-6, atol=1e-9)
    assert_allclose(size_moments(law, 0, ["x"], 8)[:2], [mean, square], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("cluster", [None, {"at": 0, "width": 3}])
@pytest.mark.parametrize("p, order", [(0.4, 3.8), (1, 2.8)])
def test_the_order_of_kou(p, order, cluster):
    errors = []
    for n in (201, 401, 801):
        rates, grid, _ = discretised(kou(p, 3, 4), x=axis(-10, 10, n, cluster=cluster))
        x = grid.meshes[0].nodes
        exact = np.exp(2j * x) * (3 * p / (3 - 2j) + 4 * (1 - p) / (4 + 2j))
        found = rates.scale * rates.backward(np.cos(2 * x))
        errors.append(abs(found - exact.real)[abs(x) < 2].max())
    assert orders(errors).min() > order


@pytest.mark.parametrize("cluster", [None, {"at": 0, "width": 5}])
@pytest.mark.parametrize("jumps", [merton(-0.1, 0.15), expression("exp(-(z + 0.1)^2/0.045)")])
def test_a_resolved_smooth_law_keeps_spectral_accuracy(jumps, cluster):
    rates, grid, _ = discretised(jumps, x=axis(-8, 8, 161, cluster=cluster))
    x = grid.meshes[0].nodes
    found = rates.scale * rates.backward(np.cos(3 * x))
    assert abs(found - np.cos(3 * (x - 0.1)) * np.exp(-(0.45**2) / 2))[abs(x) < 2].max() < 1e-12


@pytest.mark.parametrize("step, sampled", [("", True), ("*(z > -0.13)", False)])
def test_a_heavy_tail_is_sampled_if_it_is_smooth(step, sampled):
    jumps, x = expression(f"1/(1 + (z/0.4)^2)^2{step}"), axis(-8, 8, 161, boundary="periodic")
    both = [matrix(*discretised(jumps, flag, x=x)[:2]) for flag in (False, True)]
    assert np.array_equal(*both) == sampled


@pytest.mark.parametrize("order", [["x", "y"], ["y", "x"]])
@pytest.mark.parametrize(
    "density, moments, error",  # x, y, xx, yy, xy
    [
        ("exp(-5*z_x - 8*abs(z_y))*(z_x > 0)", [0.2, 0, 0.08, 1 / 32, 0], 1e-6),
        ("(abs(z_x - 0.25) < 0.18)*(abs(z_y) < 0.33)", [0.25, 0, 0.0733, 0.0363, 0], 1e-6),
        ("exp(-(z_x^2 - z_x*z_y + z_y^2)/0.006)", [0, 0, 0.004, 0.004, 0.002], 1e-5),
        ("(z_x > 0)*(z_y > 0)*(z_x + z_y < 0.9)", [0.3, 0.3, 0.135, 0.135, 0.0675], 3e-4),
    ],
)
def test_joint_densities_have_their_moments(density, moments, error, order):
    jumps = expression(density, axes=order)
    rates, grid, law = discretised(jumps, x=axis(-5, 5, 101), y=axis(-4, 4, 121))
    x, y = grid.coordinates.values()
    landed = rates.forward(rates.scale * (abs(x) + abs(y) < 1e-9))
    assert_allclose([(landed * f).sum() for f in (x, y, x * x, y * y, x * y)], moments, atol=error)
    found = size_moments(law, order.index("y"), ["x", "y"], 8)
    assert_allclose(found[:2], moments[1::2], atol=error)


@pytest.mark.parametrize("cluster", [None, {"at": 0.3, "width": 1}])
@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
@pytest.mark.parametrize("jumps", [expression("exp(-4*abs(z))*(z > 0)"), kou(0.3, 3, 5)])
def test_walls_are_second_order(jumps, boundary, cluster):
    values = []
    for n in (41, 81, 161, 321):
        x = axis(-1, 1, n, boundary=boundary, cluster=cluster)
        problem = {"axes": {"x": x}, "drift": 0, "covariance": 0.2, "jumps": jumps, "horizon": 0.5}
        result = quietly(problem | {"terminal": "cos(pi*x/2)^2*(2 + x)"}, 200, walls="density")
        values.append(result.value[0].values[:: n // 40])
    assert orders(abs(np.diff(values, axis=0)).max(axis=1)).min() > 1.8


@pytest.mark.parametrize("cluster", [None, {"at": 0.3, "width": 1}])
@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
def test_one_sided_jumps_at_a_wall(boundary, cluster):
    mesh = axis(-1, 1, 201, boundary=boundary, cluster=cluster)
    rates, grid, _ = discretised(expression("exp(-8*abs(z))*(z > 0)"), x=mesh)
    x = grid.meshes[0].nodes
    room, past = 1 - x[1:-20], np.exp(-8 * (1 - x[1:-20]))
    exact = (1 - past) / 8 if boundary == "absorbing" else 1 / 8 - room * past / (1 - past)
    assert_allclose((x @ matrix(rates, grid) - x)[1:-20], exact, atol=1e-4)


@pytest.mark.parametrize("y", [-0.5, 0.5, 1, 1.5])
def test_cgmy_on_a_stretched_axis(y):
    rates, grid, law = discretised(cgmy(y), x=AXES["stretched"])
    x, every = grid.meshes[0].nodes, matrix(rates, grid)
    mean, square, *_ = size_moments(law, 0, ["x"], 1)
    sizes = x[:, None] - x
    assert every.min() >= 0
    assert_allclose((every * sizes).sum(axis=0)[2:-2], mean, rtol=1e-9)
    assert_allclose((every * sizes**2).sum(axis=0)[abs(x) < 2], square, rtol=1e-7)
    values = normal(x, 0, 1)
    JumpGenerator(rates, np.ones(1)).factor("exponential", 1.0)(values)
    assert values.min() >= 0
    assert grid.integral(values) == pytest.approx(grid.integral(normal(x, 0, 1)), rel=1e-12)


@pytest.mark.parametrize("mesh", ["uniform", "stretched"])
def test_a_law_narrower_than_a_cell_keeps_its_mean_and_warns(mesh):
    rates, grid, _ = discretised(merton(0.1, 1e-6), x=AXES[mesh])
    x = grid.meshes[0].nodes
    assert x @ matrix(rates, grid)[:, x.size // 2] == pytest.approx(0.1, abs=1e-12)
    assert rates.notes == ["the jump sizes are narrower than the mesh: add nodes"]


def test_named_schemes_and_a_given_density_at_zero_are_sampled():
    jumps = kou(0.3, 5, 4, density_at_zero=0)
    both = [matrix(*discretised(jumps, flag, x=AXES["graded"])[:2]) for flag in (False, True)]
    assert np.array_equal(*both)
    problem = {"axes": {"x": axis(-3, 3, 101)}, "drift": 0, "covariance": 0.04, "jumps": ONE_SIDED}
    result = quietly(problem | {"initial": gaussian(0, 0.05), "horizon": 1}, 20, scheme="mcs")
    assert integral(final(result) * result.x) == pytest.approx(0.12 / -np.expm1(-0.6), rel=1e-3)


@pytest.mark.parametrize(
    "jumps, tail",
    [
        (merton(-0.1, 0.3), lambda z: special.ndtr((0.1 - z) / 0.3)),
        (kou(0.3, 5, 4), lambda z: 0.3 * np.exp(-5 * z) + 0.7 * np.exp(-4 * z)),
        (ONE_SIDED, lambda z: np.exp(-10 * z)),
        (cgmy(0.5), lambda z: integrate.quad(lambda s: np.exp(-4 * s) / s**1.5 / 2, z, 20)[0]),
    ],
)
def test_one_jump_in_a_billion_exceeds_the_reach(jumps, tail):
    law = discretised(jumps, x=AXES["uniform"])[2]
    assert 1e-10 < tail(size_moments(law, 0, ["x"], 8)[2]) < 3e-9
