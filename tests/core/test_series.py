"""The tolerance and the estimate hold for each series over its whole time."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from benchmarks import suite, trust
from dfadi_core import solve
from problems import line, quietly, warned

OPEN = {"min": -3, "max": 3, "boundary": "open"}


def decision(drift, width, start, horizon, **axis):
    walls = {"min": 0, "max": width, "boundary": "absorbing", **axis}
    return line(walls, drift, 1, initial={"point": start}, horizon=horizon)


def wiener(t, drift, width, start):
    """The density of the time at which the upper wall is met, by images."""
    gaps = width - start + 2 * width * np.arange(-20, 21)[:, None]
    images = (gaps * np.exp(-(gaps**2) / (2 * t))).sum(axis=0) / np.sqrt(2 * np.pi * t**3)
    return images * np.exp(drift * (width - start) - drift**2 * t / 2)


def error(series, exact, times):
    """That of cubic interpolation, over the peak."""
    found = CubicSpline(series[series.dims[0]], series)(times)
    return abs(found - exact(times)).max() / abs(exact(times)).max()


@pytest.mark.parametrize(
    "drift, width, start, horizon, tolerance",
    [(2, 1.5, 0.75, 3, 1e-4), (0, 1, 0.97, 2, 1e-3), (3, 1, 0.4, 500, 1e-4), (-1, 2, 1, 1, 1e-6)],
)
def test_a_flux_and_its_integral_meet_the_tolerance(drift, width, start, horizon, tolerance):
    result = solve(decision(drift, width, start, horizon), tolerance=tolerance)
    times = np.geomspace(1e-5, min(horizon, 5), 4000)
    flux = CubicSpline(times, wiener(times, drift, width, start))
    upper = result.sel(wall="x_max")
    worst = max(error(upper.flux, flux, times), error(upper.absorbed, flux.antiderivative(), times))
    assert worst < tolerance and result.error_estimate == pytest.approx(worst, abs=tolerance)
    assert worst < 1.5 * result.error_estimate and result.flux.min() >= 0


@pytest.mark.parametrize("drift, width, start", [(2, 1.5, 0.75), (0.5, 2, 1), (0, 1, 0.7)])
def test_the_likelihood_of_2000_response_times(drift, width, start):
    grid = np.linspace(1e-3, 8, 8000)
    weights = wiener(grid, drift, width, start).clip(0)
    times = np.random.default_rng(1).choice(grid, 2000, p=weights / weights.sum())
    flux = solve(decision(drift, width, start, times.max())).flux.sel(wall="x_max")
    ratios = CubicSpline(flux.flux_time, flux)(times) / wiener(times, drift, width, start)
    assert abs(np.log(ratios).sum()) < 0.1 and abs(ratios - 1).max() < 0.01


def test_an_infinite_flux_is_right_after_its_margin():
    result = solve(decision(0, 1, 0, 1) | {"initial": 1})
    odd = np.arange(1, 200, 2)[:, None]

    def flux(t):
        return 2 * np.exp(-((odd * np.pi) ** 2) * t / 2).sum(axis=0)

    assert error(result.flux[:, 0], flux, np.linspace(0.01, 1, 500)) < 1e-4


@pytest.mark.parametrize("horizon", [2, 2000])
def test_expectations_are_right_long_before_the_horizon(horizon):
    problem = line(OPEN, "-x", 1, initial={"point": 0.537}, horizon=horizon)
    result = solve(problem, expectations={"square": "x^2", "above": "x > 0.7"})
    times = np.geomspace(5e-3, horizon, 1000)
    law = stats.norm(0.537 * np.exp(-times), np.sqrt(-np.expm1(-2 * times) / 2))
    assert error(result.expected_square, lambda t: law.mean() ** 2 + law.var(), times) < 1e-4
    assert error(result.expected_above, lambda t: law.sf(0.7), times) < 1e-4
    assert result.expected_above.min() >= 0


def test_an_expectation_is_right_on_both_sides_of_a_pulse():
    problem = line(OPEN, "-x + 4*(t > 1)*(t < 1.25)", 1, initial={"point": 0}, horizon=3)

    def mean(t):
        return 4 * (np.exp(t.clip(1, 1.25) - t) - np.exp(1 - t))

    result = solve(problem, expectations={"mean": "x"})
    assert error(result.expected_mean, mean, np.linspace(0, 3, 3001)) < 1e-4


def test_given_steps_that_miss_the_peak_of_a_flux_draw_a_warning():
    problem = decision(2, 1.5, 0.75, 3, nodes=201)
    assert warned(quietly(problem, 30), "flux_x_m.. over time")
    result = solve(problem, 600)
    true = error(result.flux[:, 1], lambda t: wiener(t, 2, 1.5, 0.75), np.linspace(0.01, 3, 3000))
    assert true / 2 < result.error_estimate < 3 * true


@pytest.mark.parametrize(
    "weight, factor",
    [
        ("1 + exp(-((t - 0.713)/0.001)^2)", lambda t: 1 + np.exp(-(((t - 0.713) / 0.001) ** 2))),
        ("t > 0.7", lambda t: t > 0.7),
        ("min(t, 0.7)", lambda t: np.minimum(t, 0.7)),
    ],
)
def test_the_steps_follow_what_an_expectation_does_in_time(weight, factor):
    problem = line(OPEN, "-x", 1, initial={"point": 1}, horizon=1)
    result = solve(problem, expectations={"g": f"x*({weight})"})
    times = np.linspace(0.01, 1, 4000)
    times = times[abs(times - 0.7) > 0.005]
    assert error(result.expected_g, lambda t: np.exp(-t) * factor(t), times) < 1e-4


def test_a_companion_that_diverges_draws_a_warning():
    outcome = trust.judge(suite.draw(351))  # Its wells are narrower than the companion's mesh.
    assert outcome.warnings


@pytest.mark.parametrize("more", [{}, {"extrapolation": 2}])
def test_an_event_at_the_horizon_is_no_error_of_a_series(more):
    """By Sparre Andersen's theorem, 3/8 of all walks are above their start on both dates."""
    events = {"at": [0.5, 1], "value": "density*(x > 0.1)"}
    problem = line(OPEN, 0, 1, initial={"point": 0.1}, horizon=1, events=events)
    result = solve(problem, tolerance=1e-4, budget=1e8, **more)
    assert not result.attrs["warnings"]
    assert result.final_mass == pytest.approx(3 / 8, 1e-4)
