"""Solutions that span decades, or gather on a wall, and tolerances that are out of reach."""

import numpy as np
import pytest
from scipy import stats

from dfadi_core import solve
from problems import at, final, integral, line, quietly, today, warned

FEW_THOUSAND = 5000


def half_line(high, low=0, wall="reflecting"):
    return {"min": low, "max": high, "boundary": [wall, "open"]}


@pytest.mark.parametrize("low, rate", [(1e-8, "r"), (0, "r + 1e-300")])
def test_a_black_karasinski_bond(low, rate):
    """The truth is from a fine solve in the logarithm of the rate."""
    problem = {"axes": {"r": half_line(0.3, low)}, "noise": "0.4*r", "discount": "r"}
    problem |= {"drift": f"r*(-0.6 - 0.2*log({rate}))", "terminal": 1, "horizon": 10}
    value = today(solve(problem))
    assert at(value, r=0.05) == pytest.approx(0.63987, abs=1e-4) and value.size < FEW_THOUSAND


@pytest.mark.parametrize("wall", ["reflecting", "absorbing"])
def test_a_wide_log_normal_density(wall):
    problem = line(half_line(10, wall=wall), "0.05*x", "0.64*x^2", initial={"point": 1}, horizon=5)
    density = final(solve(problem))
    exact = stats.lognorm(0.8 * 5**0.5, scale=np.exp(5 * (0.05 - 0.32))).pdf(density.x)
    assert integral(abs(density - exact)) < 2e-4 and density.size < FEW_THOUSAND


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("power", [0.3, 0.6])
def test_a_value_that_is_a_small_power_is_right_at_every_node(power, tolerance):
    problem = line(half_line(1), 0, "x^2", terminal=f"x^{power}", horizon=1)
    value = today(solve(problem, tolerance=tolerance))
    exact = value.x**power * np.exp(power * (power - 1) / 2)
    assert abs(value - exact).max() < tolerance and value.size < FEW_THOUSAND


WEALTH = {
    "axes": {
        "a": {"min": 0, "max": 6, "physical": True},
        "y": {"min": 0.3, "max": 1.7, "physical": True},
    },
    "drift": ["0.5*(y - 1) - 0.1*a", "0.1*(1 - y)"],
    "covariance": [[0, 0], [0, 0.0049]],
    "horizon": "inf",
}


def test_mass_that_drifts_into_a_wall_sends_out_no_ripples():
    """The truth is from upwind solves, extrapolated."""
    result = solve(WEALTH, tolerance=1e-2, expectations={"wealth": "a"})
    assert result.expected_wealth == pytest.approx(0.25365, 2e-3)
    assert (result.density.integrate("y").sel(a=slice(0, 2)).diff("a") < 0).all()


def test_an_atom_gathers_at_the_speed_of_the_drift():
    axis = {"min": 0, "max": 4, "nodes": 201, "physical": True}
    result = solve(line(axis, -1, 0, initial="exp(-(x - 1)^2/0.18)", horizon=1), 200, check=False)
    density, gap = final(result), 0.02
    assert abs(density - np.exp(-(density.x**2) / 0.18))[1:].max() < 2e-3
    assert (density[0] - 1) * gap / 2 == pytest.approx(0.3 * (np.pi / 2) ** 0.5, 3e-3)


def test_a_tolerance_out_of_reach_fares_no_worse_than_one_within_it():
    problem = line({"min": -6, "max": 6}, "-x", 1, initial={"point": 1}, horizon=1)
    exact, errors = stats.norm(np.exp(-1), (-np.expm1(-2) / 2) ** 0.5).pdf, []
    for tolerance in (1e-6, 1e-7, 1e-13):
        result = quietly(problem, tolerance=tolerance, budget=5e7)
        errors.append(integral(abs(final(result) - exact(result.x))))
        assert warned(result, "`budget` is spent") == (tolerance < 1e-7)
    assert errors == sorted(errors, reverse=True)


def test_round_off_is_not_blamed_on_the_budget():
    problem = line({"min": 0, "max": 1, "physical": True}, "sin(2*pi*x)", 1, horizon="inf")
    result = quietly(problem, tolerance=1e-15)
    assert warned(result, "not met.*no longer reduce") and not warned(result, "budget")
    assert result.error_estimate < 1e-10
