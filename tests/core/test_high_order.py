"""``stencil: central8`` and ``extrapolation``."""

import numpy as np
import pytest
from scipy import special

from dfadi_core import InputError, SolverWarning, analysis, solve
from dfadi_core.runs.attempt import Attempt
from problems import (
    assert_sound,
    at,
    axis,
    backward,
    distance,
    final,
    gaussian,
    integral,
    line,
    normal,
    orders,
    ornstein_uhlenbeck,
    quietly,
    strong,
    today,
)

WIDE = {"stencil": "central8", "check": False}
FINEST = WIDE | {"extrapolation": 4}


def error(problem, steps, **keys):
    result = solve(problem, steps, **keys)
    assert_sound(result)
    return distance(final(result), analysis.exact_gaussian(problem))


def test_eighth_order_in_space_with_a_cross_term():
    errors = [error(strong(n, rho=0.6), 48, **FINEST) for n in (41, 81)]
    assert errors[-1] < 2e-6 and orders(errors) > 6.5


def test_eighth_order_from_a_point_between_the_nodes():
    problem = line(axis(-6, 6, 81), "-x", 1, initial={"point": 0.98}, horizon=0.5)
    density = final(solve(problem, 96, **FINEST))
    exact = normal(density.x, 0.98 * np.exp(-0.5), -np.expm1(-1) / 2)
    assert integral(abs(density - exact)) < 5e-6


@pytest.mark.parametrize("runs", [1, 2, 3, 4])
def test_each_run_adds_an_order_in_time(runs):
    problem = ornstein_uhlenbeck(601)
    errors = [error(problem, n, **WIDE, extrapolation=runs) for n in (48, 96)]
    assert orders(errors) > runs + 0.6


def test_three_axes():
    cube = dict.fromkeys("xyz", axis(-5, 5, 41))
    noise = [[1, 0.5, 0.3], [0.5, 1, -0.2], [0.3, -0.2, 1]]
    problem = {
        "axes": cube,
        "drift": ["-x/2", "0.3*t", "-z/2"],
        "covariance": noise,
        "horizon": 0.2,
    }
    problem["initial"] = gaussian([0.2, 0, -0.2], 0.4)
    assert error(problem, 12, **FINEST) < error(problem, 12, extrapolation=4, check=False) / 20


def test_a_ring_and_its_steady_state():
    ring = line(axis(0, "2*pi", 41, boundary="periodic"), "-sin(x)", 1, horizon="inf")
    density = solve(ring, **WIDE).density
    exact = np.exp(2 * np.cos(density.x)) / (2 * np.pi * special.i0(2))
    assert abs(density - exact).max() < 5e-6


@pytest.mark.parametrize("boundary", ["absorbing", {"rate": 2}, "reflecting"])
def test_walls_and_sources_keep_their_account(boundary):
    box = axis(-1, 1, 33, boundary=boundary, physical=True)
    keys = {
        "initial": gaussian([0, 0.2], 0.05),
        "killing": "1 + x*y",
        "source": "t",
        "horizon": 0.4,
    }
    problem = {"axes": {"x": box, "y": box}, "drift": ["y", "t"], **keys}
    problem["covariance"] = [[0.5, 0.2], [0.2, 0.4]]
    wide, usual = solve(problem, 48, **FINEST), solve(problem, 200, check=False)
    assert wide.mass_defect < 1e-12 and wide.density.min() >= 0
    assert integral(final(wide)) == pytest.approx(float(wide.final_mass), 1e-11)
    assert integral(abs(final(wide) - final(usual))) < 1e-3


def test_a_value_on_a_graded_mesh_up_to_a_wall_without_noise():
    errors = []
    for nodes in (31, 61):
        graded = axis(0, 4, nodes, cluster={"at": 0, "width": 0.3})
        problem = line(graded, "2*(0.3 - x)", "0.4*x", terminal="exp(-3*x)", horizon=0.5)
        value = today(solve(problem, 48, **FINEST)).sel(x=slice(1))
        growth = 1 - 0.3 * np.expm1(-1)
        errors.append(float(abs(value - growth**-3 * np.exp(-3 / np.e * value.x / growth)).max()))
    assert errors[-1] < 1e-6 and orders(errors) > 3.5


def test_a_tolerance_takes_both_where_they_pay_and_says_so():
    result = solve(strong(None, rho=0.8), tolerance=1e-7)
    assert result.stencil_order == 8 and result.extrapolated_runs == 4
    axes = {name: {"nodes": result[name].values} for name in "xy"}
    exact = analysis.exact_gaussian(strong(3, rho=0.8) | {"axes": axes})
    assert 1e-7 / 8 < integral(abs(final(result) - exact)) < 1e-7
    assert_sound(result)
    kept = solve(strong(None, rho=0.8), tolerance=1e-5, stencil="central4", extrapolation=1)
    assert not {"stencil_order", "extrapolated_runs"} & set(kept)


def test_the_estimate_and_the_series_of_an_extrapolated_run():
    problem = line(axis(-6, 6, 241), 1, 0.5, initial=gaussian(-1, 0.2), horizon=1)
    result = solve(problem, 10, extrapolation=3, expectations={"x2": "x^2"}, times=[0.5])
    assert result.steps_taken == 16 and result.step_time.size == 5
    t = result.step_time
    assert abs(result.expected_x2 - (t - 1) ** 2 - 0.2 - t / 2).max() < 1e-5
    assert integral(abs(final(result) - normal(result.x, 0, 0.7))) < result.error_estimate < 1e-2
    value = solve(backward(problem, "x > 0"), 48, extrapolation=4)
    assert value.value.min() >= 0 and value.value.max() <= 1
    assert at(today(value), x=-1) == pytest.approx(0.5, abs=1e-5)


def test_a_run_that_diverged_is_not_combined(monkeypatch):
    def spoilt(attempt, system, solve=Attempt._integrate):
        result = solve(attempt, system)
        result.diverged = attempt.timeline.count < 10
        return result

    monkeypatch.setattr(Attempt, "_integrate", spoilt)
    with pytest.warns(SolverWarning, match="nothing was extrapolated"):
        assert_sound(solve(ornstein_uhlenbeck(101), 24, **FINEST))


@pytest.mark.parametrize(
    ("problem", "keys", "cause"),
    [
        ({}, {"mixed": "direct", **WIDE}, "central8 has an explicit part"),
        ({}, {"history": True, **FINEST}, "solver.history"),
        ({}, {"extrapolation": 5}, "solver.extrapolation"),
        ({"initial": None, "terminal": 0, "obstacle": "x"}, WIDE, "an obstacle rules out"),
    ],
)
def test_refusals(problem, keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(ornstein_uhlenbeck(41) | problem, 12, **keys)


def test_a_named_scheme_takes_the_wide_stencil_and_extrapolation():
    problem = ornstein_uhlenbeck(121)
    result = solve(problem, 48, scheme="hv", extrapolation=3, reference="exact", **WIDE)
    assert result.error_l2 < 2e-6
    with pytest.raises(InputError, match="converges as the step alone shrinks"):
        solve(strong(16), 8, scheme="df-adi", extrapolation=2)


def test_analysis_refuses_nine_bands():
    with pytest.raises(InputError, match="five bands"):
        analysis.exact_in_time(ornstein_uhlenbeck(41), stencil="central8")


@pytest.mark.parametrize("runs", [2, 3, 4])
@pytest.mark.parametrize("steps", [24, 48, 96])
def test_no_more_is_absorbed_than_there_was(runs, steps):
    sink = axis(-2, 1, 201, boundary=["reflecting", "absorbing"])
    problem = line(sink, 10, 0.2, initial=gaussian(-0.5, 0.02), horizon=1)
    result = quietly(problem, steps, extrapolation=runs, times=[0.5])
    assert_sound(result)
    assert result.flux.min() >= 0 and result.absorbed.max() <= 1 + 1e-12


def test_a_kink_in_time_keeps_a_tolerance_from_trusting_a_high_order():
    ring = axis(0, "2*pi", None, boundary="periodic")
    problem = {"axes": {"x": ring, "y": ring}, "covariance": np.eye(2) / 10, "horizon": 1}
    problem |= {"drift": ["1 + 0.05*abs(t - 0.34)", 0], "initial": "2 + cos(2*x + 3*y)"}
    result = quietly(problem, tolerance=1e-7, budget=2e8)
    moved = 1 + 0.025 * (0.34**2 + 0.66**2)
    exact = 2 + np.cos(2 * (result.x - moved) + 3 * result.y) * np.exp(-0.65)
    assert "stencil_order" not in result and result.get("extrapolated_runs", 1) < 4
    assert integral(abs(final(result) - exact)) < 3 * result.error_estimate * integral(exact)
