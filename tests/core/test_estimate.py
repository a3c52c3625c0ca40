"""The error estimate, its warnings, and a quick part of the random suite."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from dfadi_core import SolverWarning, solve, stationary
from dfadi_core.analysis import exact_gaussian
from problems import (
    axis,
    final,
    gaussian,
    integral,
    line,
    normal,
    ornstein_uhlenbeck,
    quietly,
    strong,
    warned,
)


def test_the_random_suite_is_right_or_flagged():
    command = [sys.executable, "-m", "benchmarks.trust", "60"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr


@pytest.mark.parametrize(
    "nx, ny, steps, remedy",
    [
        (25, 161, 60, "add nodes on x$"),
        (161, 25, 60, "add nodes on y$"),
        (161, 161, 3, ": take more"),
    ],
)
def test_a_warning_says_what_is_lacking(nx, ny, steps, remedy):
    problem = strong(3, 0.5, 1, wobble=0) | {"axes": {"x": axis(-6, 6, nx), "y": axis(-6, 6, ny)}}
    result = quietly(problem, steps)
    error = integral(abs(final(result) - exact_gaussian(problem)))
    assert warned(result, f"estimated error of the density.*{remedy}")
    assert 0.01 < error < 3 * result.error_estimate < 30 * error


def test_the_check_changes_no_number_and_is_off_for_named_schemes():
    checked, plain = solve(strong(80), 30), solve(strong(80), 30, check=False)
    assert checked.drop_vars("error_estimate").identical(plain)
    problem = ornstein_uhlenbeck(201)
    assert "error_estimate" not in solve(problem, 50, scheme="df-adi")
    result = solve(problem, 50, scheme="df-adi", check=True)
    error = integral(abs(final(result) - exact_gaussian(problem)))
    assert result.error_estimate == pytest.approx(1.2 * error, 0.2)


def test_the_worst_output_time_counts():
    problem = ornstein_uhlenbeck(121) | {"initial": {"point": 0}, "horizon": 2}
    assert solve(problem, 200).error_estimate < 1e-3
    assert warned(quietly(problem, 200, times=[0.003]), "estimated error")


def test_an_expectation_is_judged_by_its_own_size():
    problem = line(axis(-8, 8, 65), 0, 1, initial=gaussian(0, 0.5), horizon=0.5)
    result = quietly(problem, 100, expectations={"far": "x > 6", "odd": "x"})
    error = abs(result.expected_far[-1] - stats.norm.sf(6))
    assert warned(result, "error of expected_far") and result.error_estimate > 0.03
    assert 0.03 * stats.norm.sf(6) < error < 3 * result.expected_far_error
    assert solve(problem, 100, expectations={"odd": "x"}).error_estimate < 0.01


def test_an_expectation_may_have_the_name_of_an_error():
    result = solve(ornstein_uhlenbeck(101), 20, expectations={"x": "x", "x_error": 2})
    assert result.expected_x_error.values == pytest.approx(2)


def test_stationary_states_its_error():
    density = stationary(line(axis(-6, 6, 41), "-x", 2))
    error = integral(abs(density - normal(density.x, 0, 1)))
    assert error < density.error_estimate < 10 * error
    with pytest.warns(SolverWarning, match="add nodes"):
        stationary(line(axis(-6, 6, 11), "-x", 2))
    assert "error_estimate" not in stationary(line(axis(-6, 6, 41), "-x", 2), check=False).attrs


def test_the_companion_avoids_a_point_where_a_coefficient_is_undefined():
    result = solve(ornstein_uhlenbeck(202) | {"drift": "-x + sin(x)/x"}, 50)
    assert result.error_estimate < 1e-3


@pytest.mark.parametrize("nodes, steps", [(3, 1), (4, 2), (6, 3), (7, 1)])
def test_the_smallest_runs_are_flagged(nodes, steps):
    assert quietly(ornstein_uhlenbeck(nodes), steps).error_estimate > 0.03


@pytest.mark.parametrize("nodes", range(3, 10))
def test_few_nodes_between_open_ends_are_flagged(nodes):
    """The nodes beyond the ends outnumber those that the user sees."""
    forward = line(axis(-4, 4, nodes, boundary="open"), "sin(5*t)", "0.2 + t^2", horizon=1)
    assert quietly(forward | {"initial": gaussian(-0.3, 0.09)}, 20).attrs["warnings"]
    digital = line(axis(-2, 2, nodes, boundary="open"), 0.3, "0.1 + 0.4*t", horizon=1)
    result = quietly(digital | {"terminal": "x > 0.1234"}, 50)
    exact = stats.norm.cdf((result.x + 0.3 - 0.1234) / 0.3**0.5)
    assert abs(result.value[0] - exact).max() > 0.01
    assert result.error_estimate > 0.01 and result.attrs["warnings"]


@pytest.mark.parametrize("key", ["initial", "terminal"])
def test_data_that_underflow_are_flagged(key):
    problem = line(axis(0, np.pi, 41, physical=True), 0, 1, horizon=1)
    tiny = quietly(problem | {key: "1e-250*(2 + cos(x))"}, 20, check=False)
    assert "underflow" in tiny.attrs["warnings"][0]
    result = solve(problem | {key: "1e-190*(2 + cos(x))"}, 20)
    found = result.density[-1] if key == "initial" else result.value[0]
    assert abs(1e190 * found - 2 - np.exp(-0.5) * np.cos(found.x)).max() < 1e-3


def test_arrays_and_listed_nodes_are_carried_to_the_companion():
    x = 3 * np.sinh(np.linspace(-1.5, 1.5, 100))
    result = solve(line({"nodes": x}, 0, 1, initial=normal(x, 0, 0.3), horizon=1), 40)
    error = integral(abs(final(result) - normal(x, 0, 1.3)))
    assert error / 3 < result.error_estimate < 10 * error


def test_divergence_advises_only_what_can_be_done():
    named = quietly(strong(120), 36, scheme="mcs", stencil="df-nodal")
    default = quietly(strong(120, horizon=30), 3600, stencil="df-nodal", factor="pade02")
    assert named.status == default.status == "diverged" and np.isnan(default.error_estimate)
    assert warned(named, "diverged.*leave `scheme` out") and not warned(default, "`scheme`")


def backward_euler(system, u, t, dt):
    return system.solve(u, dt, t)


@pytest.mark.parametrize(
    "method",
    [{"scheme": backward_euler}, {"factor": "backward-euler"}, {"stencil": "upwind1"}],
    ids=["own", "factor", "stencil"],
)
@pytest.mark.parametrize("nodes, keys", [(801, {"steps": 100}), (None, {"tolerance": 2e-3})])
def test_the_estimate_holds_for_a_method_of_first_order(method, nodes, keys):
    problem = {"axes": {"x": {"min": -6, "max": 6, "nodes": nodes}}, "drift": "-x", "covariance": 1}
    problem |= {"initial": {"gaussian": {"mean": 1, "covariance": 0.2}}, "horizon": 1}
    result = solve(problem, check=True, **method, **keys)
    exact = stats.norm.pdf(result.x, np.exp(-1), (0.5 - 0.3 * np.exp(-2)) ** 0.5)
    error = integral(abs(final(result) - exact))
    assert 0.8 * error < result.error_estimate < 2 * error
    assert error < keys.get("tolerance", 0.01)
