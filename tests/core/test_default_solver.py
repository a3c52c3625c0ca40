"""What a user gets who names no scheme, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import prices
from dfadi_core import solve, stationary
from dfadi_core.analysis import exact_gaussian
from problems import (
    assert_sound,
    axis,
    distance,
    final,
    gaussian,
    integral,
    normal,
    orders,
    ornstein_uhlenbeck,
    quietly,
    regime_two,
    strong,
)

STRIKES = [80, 90, 97.3, 100, 110, 120]


def error(problem, steps):
    result = solve(problem, steps=steps, check=False)
    assert_sound(result)
    return distance(final(result), exact_gaussian(problem))


@pytest.mark.parametrize("rho", [0.95, -0.95])
def test_strong_regime(rho):
    errors = [error(strong(n, rho), steps) for n, steps in ((60, 18), (120, 36), (240, 72))]
    assert errors[1] <= 4e-4
    assert orders(errors).min() >= 2


def test_fine_mesh_with_small_steps_stays_stable():
    assert error(strong(360), 440) <= 1e-4


def test_long_run():
    assert error(strong(240, horizon=5), 600) <= 1.2e-2


def test_regime_two():
    assert error(regime_two(96), 48) <= 1e-2


@pytest.mark.parametrize("kappa", [2, 4, 6, 9, 12, 16])
def test_peclet_sweep_is_nonnegative(kappa):
    problem = ornstein_uhlenbeck(161, kappa, 0.5, 2.5, boundary="absorbing")
    assert_sound(quietly(problem | {"initial": gaussian(1, 1 / 256), "horizon": 0.25}, steps=25))


def test_spike_does_not_ring():
    problem = ornstein_uhlenbeck(161, 0, 0.5, 2.5) | {"initial": {"point": 0}, "horizon": 0.2}
    result = quietly(problem, steps=10, times=np.arange(1, 10) * 0.02)
    assert_sound(result)
    assert (result.density.sel(x=slice(0, None)).diff("x") <= 1e-4).all()
    assert abs(final(result) - normal(result.x, 0, 0.05)).max() < 2e-3


@pytest.mark.parametrize("horizon", [1, 1e2, 1e4, 1e6])
@pytest.mark.parametrize("problem", [strong(32), ornstein_uhlenbeck(801)], ids=["2D", "1D"])
def test_one_huge_step(problem, horizon):
    assert_sound(quietly(problem | {"horizon": horizon}, steps=1))


def test_point_start_converges_in_2d():
    start = {"initial": {"point": [0.31, -0.52]}, "horizon": 0.5}
    errors = [error(strong(n, 0.7) | start, n // 4) for n in (80, 160, 320)]
    assert errors[-1] < 1e-3 and orders(errors).mean() > 1.9


@pytest.mark.parametrize("cluster", [None, {"at": 0.2, "width": 0.4}])
def test_uniform_density_in_a_box_stays_uniform(cluster):
    problem = {
        "axes": {"x": axis(-1, 1, 33, cluster=cluster), "y": axis(0, 1, 24)},
        "drift": [0, 0],
        "covariance": [[1, 0.9], [0.9, 1]],
        "initial": 0.5,
        "horizon": 2,
    }
    result = solve(problem, steps=50)
    assert_sound(result)
    assert abs(result.density - 0.5).max() < 1e-12
    assert abs(stationary(problem) - 0.5).max() < 1e-9


def test_double_well_splits_evenly_and_converges():
    def line(drift):
        problem = {"axes": {"x": axis(-5, 5, 6401)}, "drift": drift, "covariance": 0.04}
        return final(solve(problem | {"initial": gaussian(0, 0.0015), "horizon": 1}, steps=2000))

    fine_x, fine_y = line("9*x - x^3"), line("-x").rename(x="y")
    errors = []
    for n, steps in ((100, 50), (201, 100), (401, 200), (601, 300)):
        problem = {
            "axes": {"x": axis(-5, 5, n), "y": axis(-5, 5, n)},
            "drift": ["9*x - x^3", "-y"],
            "covariance": [[0.04, 0], [0, 0.04]],
            "initial": gaussian([0, 0], 0.0015),
            "horizon": 1,
        }
        result = quietly(problem, steps=steps)
        assert_sound(result)
        x, y = final(result).integrate("y"), final(result).integrate("x")
        assert abs(x[: n // 2].sum() - x[-(n // 2) :].sum()) < 1e-10 * x.sum()
        errors.append(
            [integral(abs(x - fine_x.interp(x=x.x))), integral(abs(y - fine_y.interp(y=y.y)))]
        )
    assert (np.diff(errors, axis=0) < 0).all()
    assert orders(errors[1:3]).min() > 2 and max(errors[-1]) < 5e-3


def test_first_passage_flux_is_inverse_gaussian():
    errors = []
    for n in (4, 8, 16):
        problem = {
            "axes": {"x": axis(-5, 1, 60 * n + 1, boundary=["reflecting", "absorbing"])},
            "drift": 1,
            "covariance": 0.5,
            "initial": {"point": 0},
            "horizon": 2,
        }
        result = solve(problem, steps=40 * n)
        assert_sound(result)
        law = stats.invgauss(mu=0.5, scale=2)
        errors.append(float(abs(result.flux.sel(wall="x_max") - law.pdf(result.flux_time)).max()))
    assert orders(errors).min() > 1.9 and errors[-1] < 1e-3


def oscillator(n):
    return {
        "axes": {"x": axis(-6, 6, n), "v": axis(-6, 6, n)},
        "drift": ["v", "-x - v"],
        "covariance": [[0, 0], [0, 1]],
        "initial": gaussian([1.5, 0], 0.2),
        "horizon": 2,
    }


def test_noise_on_the_velocity_only():
    errors = [error(oscillator(n), n // 2) for n in (61, 121, 241)]
    assert orders(errors).min() > 2 and errors[-1] < 2e-4
    errors = []
    for n in (41, 81):
        density = stationary(oscillator(n))
        errors.append(distance(density, normal(density.x, 0, 0.5) * normal(density.v, 0, 0.5)))
    assert orders(errors)[0] > 2 and errors[-1] < 3e-4


@pytest.mark.parametrize("sigma", [0.5, 1.0, 2**0.5])
def test_square_root_process(sigma):
    kappa, mean, horizon = 2, 1, 0.5
    scale = sigma**2 * (1 - np.exp(-kappa * horizon)) / (4 * kappa)
    shape = 2 * kappa * mean / sigma**2
    law = stats.ncx2(2 * shape, 0.5 * np.exp(-kappa * horizon) / scale, scale=scale)
    transient, steady = [], []
    for n in (200, 400, 800):
        problem = {
            "axes": {"x": axis(0, 10, n + 1)},
            "drift": f"{kappa}*({mean} - x)",
            "covariance": f"{sigma}^2*x",
            "initial": {"point": 0.5},
            "horizon": horizon,
        }
        result = solve(problem, steps=n // 4)
        assert_sound(result)
        transient.append(distance(final(result), law.pdf(result.x)))
        steady.append(
            distance(stationary(problem), stats.gamma.pdf(result.x, shape, scale=1 / shape))
        )
    assert orders(transient).min() > 1.8 and orders(steady).min() > 1.8
    assert max(transient[-1], steady[-1]) < 5e-4


def call(strike, axes, drift, covariance, jumps=None):
    """Values today, on axes whose first is the logarithm of the spot over 100."""
    problem = {"axes": axes, "drift": drift, "covariance": covariance, "jumps": jumps}
    problem |= {"terminal": f"max(100*exp(x) - {strike}, 0)", "discount": 0.05, "horizon": 1}
    result = quietly(problem, steps=100)
    assert result.status == "ok"
    return result.value.sel(time=0).sel(x=0, method="nearest")


@pytest.mark.parametrize("strike", STRIKES)
def test_black_scholes(strike):
    value = call(strike, {"x": axis(-1.5, 1.5, 199)}, "0.05 - 0.02", 0.04)
    assert abs(value - prices.black_scholes(100, strike, 0.05, 0.2, 1)) < 1e-4


@pytest.mark.parametrize("strike", STRIKES)
def test_merton(strike):
    jumps = {"type": "merton", "intensity": 1, "mean": -0.1, "std": 0.2}
    value = call(strike, {"x": axis(-3, 3, 199)}, "0.03 - expm1(-0.08)", 0.04, jumps)
    assert abs(value - prices.merton(100, strike, 0.05, 0.2, 1, 1, -0.1, 0.2)) < 5e-3


@pytest.mark.parametrize(
    "kappa, sigma, rho, graded",
    [
        (1.5, 0.3, -0.7, False),
        (1.5, 0.3, -0.7, True),
        (2, 0.3, 0.5, False),
        (2, 0.5, -0.7, False),
        (1.5, 0.5, -0.9, True),  # the Feller condition fails badly: v needs grading
    ],
)
def test_heston(kappa, sigma, rho, graded):
    axes = {
        "x": axis(-2, 2, 199, cluster={"at": 0, "width": 0.5} if graded else None),
        "v": axis(0, 0.66, 100, cluster={"at": 0, "width": 0.03} if graded else None),
    }
    cross = f"{rho * sigma}*v"
    for strike in STRIKES:
        value = call(
            strike,
            axes,
            ["0.05 - v/2", f"{kappa}*(0.04 - v)"],
            [["v", cross], [cross, f"{sigma}^2*v"]],
        )
        exact = prices.heston(100, strike, 0.05, 1, 0.04, kappa, 0.04, sigma, rho)
        assert abs(value.interp(v=0.04, method="cubic") - exact) < 5e-3
