"""Steps in space, and time dependence between the steps."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from dfadi_core import SolverWarning, solve, stationary
from problems import (
    assert_sound,
    axis,
    final,
    gaussian,
    integral,
    line,
    mean,
    normal,
    orders,
    quietly,
    today,
    warned,
)


@pytest.mark.parametrize(
    "initial, lower, upper",
    [
        ("abs(x) <= 0.5", -0.5, 0.5),
        ("heaviside(x + 0.3) - heaviside(x - 0.777)", -0.3, 0.777),
        (lambda x: np.where((x > 0.02) & (x < 0.07), 1.0, 0.0), 0.02, 0.07),
    ],
)
def test_a_start_with_steps_has_its_mass(initial, lower, upper):
    result = quietly(line(axis(-5, 5, 101), 0, 1, initial=initial, horizon=0.5), 100)
    assert_sound(result)
    exact = stats.norm.cdf(result.x, lower, 0.5**0.5) - stats.norm.cdf(result.x, upper, 0.5**0.5)
    assert integral(final(result)) == pytest.approx(upper - lower, 1e-6)
    assert integral(abs(final(result) - exact)) < 3e-3 * (upper - lower)


@pytest.mark.parametrize(
    "initial, area",
    [
        ("x^2 + y^2 < 1", np.pi),
        ("(abs(x) <= 1)*(abs(y) < 0.63)", 2.52),
        ("abs(x) + abs(y) <= 1", 2),
    ],
)
def test_the_same_in_2d(initial, area):
    problem = {"axes": {"x": axis(-4, 4, 81), "y": axis(-4, 4, 81)}, "drift": [0, 0]}
    result = solve(problem | {"covariance": np.eye(2), "initial": initial, "horizon": 0.5}, 20)
    assert integral(final(result)) == pytest.approx(area, 1e-3)


@pytest.mark.parametrize("payoff", ["x > y", "x > 0.3*y", "(x >= 0)*(y >= 0)"])
def test_a_2d_digital_keeps_its_order(payoff):
    errors = []
    for n in (21, 41, 81):
        problem = {"axes": {"x": axis(-5, 5, n), "y": axis(-5, 5, n)}, "drift": [0.3, 0]}
        problem |= {"covariance": np.eye(2), "terminal": payoff, "horizon": 1}
        value = today(quietly(problem, 2 * n))[n // 2, n // 2]
        slope = {"x > y": 1, "x > 0.3*y": 0.3}.get(payoff, 0)
        exact = stats.norm.cdf(0.3 / np.hypot(1, slope)) / (1 if slope else 2)
        errors.append(abs(float(value) - exact))
    assert orders(errors).mean() > 1.9 and errors[-1] < 5e-4


@pytest.mark.parametrize(
    "drift, covariance, exact",
    [
        ("-sign(x - 0.13)", 1, lambda x: np.exp(-2 * abs(x - 0.13))),
        (lambda x: np.where(x >= 0, -1.0, 2.0), 1, lambda x: np.exp(np.where(x > 0, -2, 4) * x)),
        ("-x", "1 + 2*(x > 0.37)", None),
    ],
)
def test_a_step_in_a_coefficient_keeps_second_order(drift, covariance, exact):
    def layered(x):
        return np.where(x > 0.37, np.exp(-(x * x + 2 * 0.37**2) / 3) / 3, np.exp(-x * x))

    exact, errors = exact or layered, []
    mass = integrate.quad(exact, -8, 8, points=[0, 0.13, 0.37])[0]
    for n in (101, 201, 401, 801):
        density = stationary(line(axis(-8, 8, n), drift, covariance), check=False)
        away = abs(density.x - 0.2) > 0.5
        errors.append(float((abs(density - exact(density.x) / mass) * away).max()))
    assert orders(errors).mean() > 1.7 and errors[-1] < 2e-4


def test_an_expectation_with_a_step_between_nodes():
    problem = line(axis(-6, 6, 61), 0, 1, initial=gaussian(0, 0.5), horizon=0.5)
    result = solve(problem, 100, expectations={"tail": "x > 1.03"})
    assert result.expected_tail[-1] == pytest.approx(stats.norm.sf(1.03), 2e-4)


@pytest.mark.parametrize("jitter", [lambda x: x.round(6), np.float32], ids=["rounded", "float32"])
@pytest.mark.parametrize("graded", [False, True])
def test_rounded_nodes_cost_no_accuracy(jitter, graded):
    def error(nodes):
        problem = line({"nodes": nodes}, "-x", 2, initial=gaussian(0, 0.3), horizon=0.5)
        density = final(solve(problem, 1000))
        return integral(abs(density - normal(density.x, 0, 1 - 0.7 * np.exp(-1))))

    nodes = 30 * np.sinh(np.linspace(-0.25, 0.25, 300)) if graded else np.linspace(-7, 7, 300)
    assert error(jitter(nodes)) < 1.5 * error(nodes) < 1e-5


def driven(drift, horizon):
    return line(axis(-8, 10, 181), drift, 0.2, initial={"point": 0}, horizon=horizon)


def test_forcing_with_the_period_of_the_steps():
    problem = driven("-x + 2*cos(2*pi*t)", 100) | {"axes": {"x": axis(-6, 6, 121)}, "covariance": 1}
    result = solve(problem, 100, history=True)
    assert mean(final(result)) == pytest.approx(2 / (1 + 4 * np.pi**2), 0.02)
    assert result.step_time.values == pytest.approx(np.arange(101)) and result.steps_taken > 1000


@pytest.mark.parametrize(
    "drift, moved",
    [
        ("40*exp(-((t - 5)/0.015)^2)", 0.6 * np.pi**0.5),
        ("50*(t > 3.21)*(t < 3.23)", 1),
        (lambda t: 0.2 if t > 4.44 else 0.0, 0.2 * 5.56),
        ("0.5*(t >= 5)", 2.5),
    ],
)
@pytest.mark.parametrize("steps", [50, 100])
def test_pulses_and_switches(drift, moved, steps):
    assert mean(final(quietly(driven(drift, 10), steps))) == pytest.approx(moved, 1e-3)
    problem = driven(drift, 10) | {"initial": None, "terminal": "x"}
    assert float(today(quietly(problem, steps))[80]) == pytest.approx(moved, 2e-3)


def test_a_pulse_in_a_boundary_value():
    pulse = {"value": "exp(-((t - 0.51)/0.002)^2)"}
    problem = line(axis(0, 6, 241, boundary=[pulse, "absorbing"]), 0, 1, terminal=0, horizon=1)
    exact = 0.002 * np.pi**0.5 * np.exp(-1 / 1.02) / np.sqrt(2 * np.pi * 0.51**3)
    assert float(today(quietly(problem, 50)).sel(x=1)) == pytest.approx(exact, 0.01)


def test_forcing_that_cannot_be_followed_is_flagged():
    assert warned(quietly(driven("-x + cos(2000*pi*t)", 10), 10), "much faster than the steps")


def test_gentle_forcing_adds_no_step():
    assert solve(driven("-x + cos(t)", 10), 100).steps_taken == 100


def test_a_pulse_shorter_than_a_step_is_resolved_and_checked():
    problem = line(axis(-6, 6, 241), "-400*x*(t > 0.4)*(t < 0.405)", 0.2, terminal="x", horizon=1)
    result = quietly(problem, 20)
    error = abs(float(today(result).sel(x=1)) / np.exp(-2) - 1)
    assert error < min(0.01, 3 * result.error_estimate)


def test_a_boundary_value_that_jumps_at_the_ends_of_steps():
    mesh = axis(0, 6, 241, boundary=[{"value": "(t > 0.2)*(t < 0.3)"}, "open"])
    for steps, bound in ((10, 0.01), (100, 1e-4)):
        value = today(quietly(line(mesh, 0, 1, terminal=0, horizon=1), steps))
        exact = special.erfc(value.x / 0.6**0.5) - special.erfc(value.x / 0.4**0.5)
        assert abs(value - exact).max() < bound


def test_a_ripple_on_a_trend_does_not_alias():
    result = solve(
        driven("10*(t - 0.5) + 0.1*cos(400*pi*t)", 1) | {"initial": gaussian(0, 0.1)}, 50
    )
    assert abs(mean(final(result))) < 1e-4


@pytest.mark.parametrize("steps", [100, 1000])
def test_a_variance_with_a_pole_at_the_start(steps):
    problem = line(axis(-6, 6, 121), 0, "0.2*t^(-0.8)", initial=gaussian(0, 0.1), horizon=1)
    assert solve(problem, steps, expectations={"q": "x^2"}).expected_q[-1] == pytest.approx(
        1.1, 5e-3
    )


def test_a_pulse_on_a_part_of_the_domain_is_seen():
    discount = "50*(abs(t - 0.333) < 0.005)*(abs(x - 1) < 0.4)"
    problem = line(axis(-4, 4, 81), 0, 1, terminal=1, discount=discount, horizon=1)
    # The chance to be inside during the pulse is about 0.51, and exp(-0.5) of those survive it.
    assert today(solve(problem, 20)).min() == pytest.approx(1 - 0.512 * (1 - np.exp(-0.5)), 0.005)


def test_a_coarse_kink_is_flagged():
    with pytest.warns(SolverWarning, match="add nodes on x"):
        density = stationary(line(axis(-6, 6, 61), "-sign(x)", 1))
    assert integral(abs(density - np.exp(-2 * abs(density.x)))) < 3 * density.error_estimate
