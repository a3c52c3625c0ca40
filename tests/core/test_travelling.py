"""Densities that travel far against their width, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from dfadi_core import solve
from dfadi_core.runs.accuracy import path, travelling
from problems import axis, gaussian, integral, line

RIVER = axis(-100, 46800, None, boundary="open")
PLUME = line(RIVER, 10, 10, killing="1/3600", initial=gaussian(0, 400), horizon=3600)


def error(density, mean, variance, mass=1.0):
    exact = mass * stats.norm.pdf(density.x, mean, variance**0.5)
    return integral(abs(density - exact)) / mass


def test_a_decaying_plume_takes_few_steps_and_is_shown_on_the_axis_that_was_asked_for():
    measure = {"moments": True, "probes": {"p": [36100]}}
    keys = {"times": [900], "expectations": {"m": "x"}, "current": True, "measure": measure}
    result = solve(PLUME, tolerance=1e-4, **keys)
    assert result.density.min() >= 0
    assert integral(result.density[-1]) + result.killed[-1] == pytest.approx(1, abs=1e-12)
    assert result.steps_taken < 2000 and "x_at" not in result
    assert (result.x[0], result.x[-1]) == (-100, 46800)
    for t in (900, 3600):
        assert error(result.density.sel(time=t), 10 * t, 400 + 10 * t, np.exp(-t / 3600)) < 1e-4
    assert result.at_p == pytest.approx(stats.norm.pdf(100, 0, 36400**0.5) / np.e, rel=1e-4)
    assert result.expected_m[-1] == pytest.approx(36000 / np.e, rel=1e-4)
    assert (result.mean_x, result.variance_x) == pytest.approx((36000, 36400), rel=1e-3)
    assert integral(result.current_x[-1]) == pytest.approx(10 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    ("drift", "mean", "variance"),
    [
        ("-10 - t/200", -52500, 30000),
        ("30*sin(pi*t/3000)", 180000 / np.pi, 30000),
        ("-20 - x/3000", -60000 * (1 - 1 / np.e), 15000 * (1 - np.e**-2)),
    ],
)
def test_a_point_on_a_curved_path(drift, mean, variance):
    wide = axis(-70000, 70000, None, boundary="open")
    result = solve(line(wide, drift, 10, initial={"point": 0}, horizon=3000), tolerance=1e-3)
    assert result.steps_taken < 3000 and error(result.density[-1], mean, variance) < 1e-3


def test_a_plume_that_has_half_left_the_axis():
    result = solve(PLUME | {"axes": {"x": RIVER | {"max": 36000}}}, tolerance=1e-3)
    assert error(result.density[-1], 36000, 36400, 1 / np.e) < 1e-3
    assert result.outside_mass == pytest.approx(0.5 / np.e, rel=1e-3)


def test_a_plume_between_two_banks():
    axes = {"x": axis(-10, 1100, None, boundary="open"), "y": axis(0, 1, None, physical=True)}
    problem = {"axes": axes, "drift": [10, 0], "covariance": [[0.1, 0], [0, 0.1]], "horizon": 100}
    result = solve(problem | {"initial": gaussian([0, 0.5], [[1, 0], [0, 0.01]])}, tolerance=1e-3)
    assert result.steps_taken < 500 and error(result.density[-1].integrate("y"), 1000, 11) < 1e-3


def test_a_density_that_leaves_its_window_is_solved_on_fixed_nodes(monkeypatch):
    problem = line(axis(-5, 50, None, boundary="open"), 40, 0.5, initial=gaussian(0, 1), horizon=1)
    few = solve(problem, tolerance=1e-3).steps_taken
    monkeypatch.setattr(travelling, "_REACH", 1.0)
    result = solve(problem, tolerance=1e-3)
    assert result.steps_taken > 5 * few and error(result.density[-1], 40, 1.5) < 1e-3


@pytest.mark.parametrize(
    ("start", "mass", "variance"),
    [("3*delta(x)", 3, 0), (stats.norm(0, 20).pdf, 1, 400), ("exp(-x^2/2)", (2 * np.pi) ** 0.5, 1)],
)
def test_a_start_that_is_a_function_travels_too(start, mass, variance):
    result = solve(PLUME | {"initial": start}, tolerance=1e-3, budget=1e7)
    assert result.steps_taken < 1000
    assert error(result.density[-1], 36000, 36000 + variance, mass / np.e) < 1e-3


def test_a_faint_second_plume_travels_with_the_first():
    start = "exp(-x^2/800) + 0.001*exp(-(x - 3000)^2/800)"
    density = solve(PLUME | {"initial": start}, tolerance=1e-3, budget=1e7).density[-1]
    assert integral(density.where(density.x > 37500, 0)) / integral(density) == pytest.approx(
        1 / 1001, rel=1e-3
    )


def test_a_start_that_cannot_go_far_is_not_sampled_for_its_path(monkeypatch):
    monkeypatch.delattr(path, "_start_shape")
    problem = line(axis(-4, 4, None, boundary="open"), "-x", 1, initial="exp(-x^2)", horizon=1)
    assert error(solve(problem, tolerance=1e-3).density[-1], 0, 0.5, np.pi**0.5) < 1e-3
