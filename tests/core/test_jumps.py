"""Jumps against dense matrices and characteristic functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from core import dense
from dfadi_core import InputError, SolverWarning, analysis, solve, stationary
from dfadi_core.spec.settings import FACTORS
from problems import assert_sound, axis, distance, final, gaussian, normal, orders, quietly

MERTON = {"type": "merton", "intensity": 3, "mean": -0.1, "std": 0.35}


def line(n, jumps, **more):
    problem = {"axes": {"x": axis(-8, 8, n, **more)}, "drift": 0, "covariance": 0.2, "jumps": jumps}
    return problem | {"initial": gaussian(0, 0.1), "horizon": 0.5}


@pytest.mark.parametrize("factor", FACTORS)
def test_factors_against_the_dense_matrix(factor):
    problem = line(65, MERTON | {"intensity": "2 + sin(x)"}) | {"covariance": 0}
    result = quietly(problem, 1, scheme="df-adi", jump_factor=factor)
    x = result.x.values
    kernel = normal(x[:, None] - x, -0.1, 0.35**2)
    matrix = (kernel / kernel.sum(axis=0) - np.eye(x.size)) * (2 + np.sin(x))
    assert_allclose(analysis.jump_generator(problem), matrix, atol=1e-14)
    assert_allclose(
        final(result), dense.factor(factor, 0.5 * matrix) @ result.density[0].values, atol=1e-14
    )


def cgmy(y):
    def exponent(k):
        return 0.5 * special.gamma(-y) * ((6 - 1j * k) ** y - 6**y + (4 + 1j * k) ** y - 4**y)

    return {"type": "cgmy", "C": 0.5, "G": 4, "M": 6, "Y": y}, exponent


LAWS = {
    "merton": (MERTON, lambda k: 3 * (np.exp(-0.1j * k - (0.35 * k) ** 2 / 2) - 1)),
    "kou": (
        {"type": "kou", "intensity": 3, "p": 0.4, "eta1": 3, "eta2": 4},
        lambda k: 3 * (1.2 / (3 - 1j * k) + 2.4 / (4 + 1j * k) - 1),
    ),
    "expression": (
        {"type": "expression", "intensity": 2, "density": "1/cosh(4*z)"},
        lambda k: 2 * (1 / np.cosh(np.pi * k / 8) - 1),
    ),
    "cgmy-finite-variation": cgmy(0.5),
    "cgmy-infinite-variation": cgmy(1.5),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("cluster", [None, {"at": 0, "width": 3}])
def test_laws_converge_to_their_characteristic_function(name, cluster):
    jumps, exponent = LAWS[name]
    k = np.linspace(-30, 30, 1201)
    transform = np.exp(0.5 * exponent(k) - 0.1 * k**2)
    errors = []
    for n in (161, 321, 641):
        result = solve(line(n, jumps, cluster=cluster), n * n // 3200)
        assert_sound(result)
        exact = np.trapezoid(transform * np.exp(-1j * np.outer(result.x, k)), k).real / (2 * np.pi)
        errors.append(distance(final(result), exact))
    assert orders(errors).min() > 1.8 and errors[-1] < 3e-4


@pytest.mark.parametrize(
    "jumps, mean, covariance",
    [
        (MERTON | {"mean": [-0.1, 0.2]}, [-0.1, 0.2], np.eye(2) * 0.35**2),
        (MERTON | {"axes": ["y"]}, [0, -0.1], np.diag([0, 0.35**2])),
        (
            {
                "type": "expression",
                "intensity": 3,
                "density": "exp(-(z_x^2 - z_x*z_y + z_y^2)/0.15)",
                "reach": 3,
            },
            [0, 0],
            np.array([[0.1, 0.05], [0.05, 0.1]]),
        ),
    ],
)
def test_2d_jumps_give_a_poisson_mixture(jumps, mean, covariance):
    noise = np.array([[0.2, -0.1], [-0.1, 0.2]])
    problem = {
        "axes": {"x": axis(-6, 6, 121), "y": axis(-6, 6, 131)},
        "drift": [0, 0],
        "jumps": jumps,
    }
    result = solve(
        problem | {"covariance": noise, "initial": gaussian([0, 0], 0.2), "horizon": 0.5}, 20
    )
    assert_sound(result)
    points = np.stack(np.meshgrid(result.x, result.y, indexing="ij"), axis=-1)
    exact = sum(
        stats.poisson.pmf(k, 1.5)
        * stats.multivariate_normal.pdf(
            points, k * np.array(mean), 0.2 * np.eye(2) + noise / 2 + k * covariance
        )
        for k in range(25)
    )
    assert distance(final(result), exact) < 1e-4


@pytest.mark.parametrize("cluster", [None, {"at": 0, "width": 30}])
def test_jumps_past_an_absorbing_wall_are_absorbed(cluster):
    jumps = {"type": "merton", "intensity": 2, "mean": 20, "std": 1}
    result = solve(line(161, jumps, boundary="absorbing", cluster=cluster), 10)
    assert_sound(result)
    assert result.absorbed.sel(wall="x_max")[-1] == pytest.approx(1 - np.exp(-1), abs=1e-10)


def test_jumps_wrap_around_a_periodic_axis():
    problem = line(65, MERTON | {"mean": 14, "std": 1}, boundary="periodic")
    result = solve(problem | {"covariance": 0, "initial": "1 + cos(pi*x/8)"}, 4)
    k = np.pi / 8
    exact = 1 + np.real(np.exp(1.5 * (np.exp(14j * k - k * k / 2) - 1) - 1j * k * result.x))
    assert abs(final(result) - exact).max() < 1e-12


def test_stationary_density_with_jumps_has_the_right_moments():
    density = stationary(line(321, MERTON) | {"drift": "-x"})
    assert (density * density.x).integrate("x") == pytest.approx(-0.3, abs=1e-8)
    variance = (density * (density.x + 0.3) ** 2).integrate("x")
    assert variance == pytest.approx((0.2 + 3 * (0.01 + 0.35**2)) / 2, abs=1e-6)


def test_unresolved_or_invalid_jumps_are_reported():
    with pytest.warns(SolverWarning, match="jump sizes are narrower"):
        solve(line(161, MERTON | {"std": 0.02}), 10, check=False)
    with pytest.raises(InputError, match="intensity: is negative at x"):
        solve(line(161, MERTON | {"intensity": "x"}), 10)
