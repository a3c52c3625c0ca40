"""Walls that cut a problem short, open ends, and walls where the noise vanishes."""

import numpy as np
import pytest
from scipy import special, stats

import prices
from dfadi_core import InputError, solve, stationary
from problems import (
    assert_sound,
    at,
    axis,
    final,
    gaussian,
    integral,
    line,
    mean,
    orders,
    quietly,
    today,
    warned,
)


def long_call(**more):
    keys = {"discount": 0.05, "terminal": "max(x - 100, 0)", "horizon": 5}
    return line(axis(0, 400, 201, **more), "0.05*x", "0.25*x^2", **keys)


def test_a_wall_that_cuts_a_call_short_is_named():
    result = quietly(long_call(), 100)
    assert warned(result, "wall x = 400 .*`max`.*`open`") and len(result.attrs["warnings"]) == 1
    assert result.error_estimate > 0.1
    assert not solve(long_call(physical=True), 100).attrs["warnings"]


def test_an_open_end_is_right_on_the_whole_axis():
    value = today(solve(long_call(boundary=["reflecting", "open"]), 100))
    assert value.x.values.tolist() == np.linspace(0, 400, 201).tolist()
    assert float(value.sel(x=100)) == pytest.approx(49.596495, 1e-4)
    assert abs(value[1:] - prices.black_scholes(value.x[1:], 100, 0.05, 0.5, 5)).max() < 0.02


def test_a_wall_near_the_strike_is_named_though_the_middle_is_right():
    problem = long_call() | {"axes": {"x": axis(0, 115, 231)}, "horizon": 0.1}
    assert warned(quietly(problem, 50), "wall x = 115")


def test_a_lower_wall_that_cuts_a_bond_short():
    def bond(**more):
        return line(axis(0, 0.2, 81, **more), "0.1*(0.03 - x)", 4e-4, discount="x", terminal=1)

    b = 10 * (1 - np.exp(-1))
    exact = np.exp((0.03 - 0.02) * (b - 10) - 4e-4 * b * b / 0.4 - b * np.linspace(0, 0.2, 81))
    assert warned(quietly(bond() | {"horizon": 10}, 50), "wall x = 0 .*`min`")
    assert abs(today(solve(bond(boundary="open") | {"horizon": 10}, 50)) / exact - 1).max() < 1e-3


def test_mass_that_meets_a_wall_between_output_times():
    problem = line(axis(-4, 3, 141), "2*pi*cos(2*pi*t)*3", 0.2, initial={"point": 0}, horizon=1)
    assert warned(quietly(problem, 400), "piles up at the reflecting wall x = 3")


def test_a_heavy_tail_that_is_cut_off_shows_in_an_expectation():
    problem = line(axis(0, 12, 601), 0, "x^2", initial={"point": 1}, horizon=1)
    result = quietly(problem, 200, expectations={"x": "x"})
    assert warned(result, "wall x = 12.*changes expected_x")
    assert abs(result.expected_x[-1] - 1) < 3 * result.expected_x_error


@pytest.mark.parametrize("intensity", [0, 2])
def test_open_ends_forward_report_the_mass_outside(intensity):
    jumps = {"type": "merton", "intensity": intensity, "mean": 0.5, "std": 0.3}
    problem = line(axis(-1, 2, 121, boundary="open"), 0.5, 1, jumps=jumps, horizon=1)
    result = solve(problem | {"initial": gaussian(0, 0.1)}, 100, expectations={"x": "x"})
    k = np.arange(30)
    weights, law = stats.poisson.pmf(k, intensity), stats.norm(0.5 + k / 2, (1.1 + 0.09 * k) ** 0.5)
    assert abs(final(result) - law.pdf(result.x.values[:, None]) @ weights).max() < 1e-4
    assert result.outside_mass == pytest.approx((law.cdf(-1) + law.sf(2)) @ weights, abs=1e-4)
    assert result.expected_x[-1] == pytest.approx(0.5 + intensity / 2, abs=1e-4)


def test_an_open_end_stops_where_the_process_does():
    problem = line(axis(0.3, 2, 86, boundary="open"), "2*(1 - x)", "x")
    density = stationary(problem)
    assert abs(density - stats.gamma.pdf(density.x, 4, scale=0.25)).max() < 1e-3
    with pytest.raises(InputError, match=r"boundary\[1\]: cannot be open"):
        stationary(line(axis(0, 1, 21, boundary=["reflecting", "open"]), 1, 1))


def swimmer(**more):
    axes = {
        "x": axis(0, 1, 101, boundary="absorbing"),
        "h": axis(0, "2*pi", 65, boundary="periodic"),
    }
    return {"axes": axes, "drift": ["cos(h)", 0], "covariance": [[0, 0], [0, 2]], **more}


def test_a_noiseless_wall_absorbs_only_where_the_drift_leaves():
    value = quietly(swimmer(terminal=1, horizon=1), 100).value
    assert value.min() >= 0 and value.max() <= 1
    assert float(value[0].interp(x=0.1, h=0)) == pytest.approx(0.789, 0.01)  # by Monte Carlo
    assert value[0].sel(x=1, h=0) == 0 and value[0].sel(x=0, h=0) > 0.5
    forward = quietly(swimmer(initial="exp(3*cos(h) - 20*x)", horizon=1), 100)
    assert_sound(forward)
    assert integral(final(forward)) == pytest.approx(integral(forward.density[0] * value[0]), 0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_pure_transport_keeps_second_order_at_both_walls(sign):
    errors = []
    for n in (41, 81, 161):
        ends = [{"value": 7}, {"value": "sin(3*(2 - t))"}][::sign]
        problem = line(axis(-1, 1, n, boundary=ends), sign, 0, terminal=f"sin(3*{sign}*x)")
        value = today(quietly(problem | {"horizon": 1}, n))
        errors.append(float(abs(value - np.sin(3 * (sign * value.x + 1))).max()))
    assert orders(errors).min() > 1.6 and errors[-1] < 2e-3


@pytest.mark.parametrize(
    "sign, premium, size, nodes, cluster",
    [(1, 1.5, 1, 801, None), (-1, 1.0, 0.5, 301, {"at": 0, "width": 2})],
)
def test_the_ruin_of_an_insurer(sign, premium, size, nodes, cluster):
    ends = [{"value": 1}, {"value": 0}][::sign]
    jumps = {
        "type": "kou",
        "intensity": 1,
        "p": float(sign < 0),
        "eta1": 1 / size,
        "eta2": 1 / size,
    }
    mesh = axis(*sorted([0, 40 * sign]), nodes, boundary=ends, cluster=cluster)
    problem = line(mesh, sign * premium, 0, jumps=jumps, terminal=0, horizon=200)
    value = today(solve(problem, 1000, check=False))[::sign][:20]
    exact = size / premium * np.exp(-(1 / size - 1 / premium) * abs(value.x))
    assert abs(value / exact - 1).max() < 0.01


@pytest.mark.parametrize("noise, wall, sign", [(1.2, 0, 1), (1.5, 3, -1), (0.6, 0, 1)])
def test_a_wall_that_cannot_be_reached_swallows_nothing(noise, wall, sign):
    size = f"({sign}*(x - {wall}))"
    mesh = axis(*sorted([wall, wall + 10 * sign]), 201)
    problem = line(mesh, f"{sign}*{size}*(1 - {size})", f"{noise}*{size}^2")
    run = solve(problem | {"initial": {"point": wall + sign}, "horizon": 100}, 200)
    assert_sound(run)
    value = today(solve(problem | {"terminal": size, "horizon": 100}, 200))
    found = [sign * (mean(p) - wall) for p in (stationary(problem), final(run))]
    assert [*found, at(value, x=wall + sign)] == pytest.approx([1 - noise / 2] * 3, 0.01)


def test_a_wall_that_cannot_be_reached_absorbs_nothing():
    mesh = axis(0, 8, 161, boundary=["absorbing", "reflecting"])
    problem = line(mesh, "0.6*(1 - x)", "x", horizon=3)
    assert abs(today(solve(problem | {"terminal": 1}, 50)) - 1).max() < 1e-12
    assert solve(problem | {"initial": {"point": 0.5}}, 100).absorbed.max() == 0


@pytest.mark.parametrize("ratio", [0.3, 0.8, -0.5])
def test_a_square_root_process_that_reaches_the_wall_is_absorbed(ratio):
    mesh = axis(0, 20, 401, boundary=["absorbing", "reflecting"])
    problem = line(mesh, ratio, "2*x", horizon=1)
    result = solve(problem | {"terminal": 1}, 100)
    error = abs(today(result) - special.gammainc(1 - ratio, result.x))[:100].max()
    assert error < min(0.01, 3 * result.error_estimate)  # the order is 2 - ratio
    result = quietly(problem | {"initial": {"point": 1}}, 100)
    error = abs(result.absorbed[-1, 0] - special.gammaincc(1 - ratio, 1))
    assert error < min(0.01, 3 * result.absorbed_x_min_error)


def test_noise_that_vanishes_slowly_reflects():
    density = stationary(line(axis(0, 1, 101, physical=True), 0, "sqrt(x)"))
    assert abs(density[1:] * 2 * density.x[1:] ** 0.5 - 1).max() < 1e-3


def test_neutral_alleles_fix_with_their_frequency():
    problem = line(axis(0, 1, 101, boundary="absorbing"), 0, "x*(1 - x)", horizon=20)
    absorbed = solve(problem | {"initial": {"point": 0.3}}, 200).absorbed[-1]
    assert absorbed.values == pytest.approx([0.7, 0.3], abs=1e-3)


def test_a_drift_with_a_pole_at_the_wall():
    problem = line(axis(1e-3, 8, 161, physical=True), "2/x - x", 2)
    density = stationary(problem)
    assert integral(abs(density - stats.maxwell.pdf(density.x))) < 1e-3


@pytest.mark.parametrize("kappa, theta, noise", [(0.5, 0.04, 1), (1, 0.09, 0.36), (2, 0.04, 0.12)])
def test_the_feller_condition_need_not_hold(kappa, theta, noise):
    mesh = axis(0, 4, 201, cluster={"at": 0, "width": 0.005})
    problem = line(mesh, f"{kappa}*({theta} - x)", f"{noise}*x")
    shape, scale = 2 * kappa * theta / noise, noise * (1 - np.exp(-kappa)) / (4 * kappa)
    law = stats.ncx2(2 * shape, 0.04 * np.exp(-kappa) / scale, scale=scale)
    result = solve(problem | {"initial": {"point": 0.04}, "horizon": 1}, 200)
    assert_sound(result)
    steady = stats.gamma(shape, scale=theta / shape)
    for density, exact in ((final(result), law), (stationary(problem), steady)):
        assert at(density, x=0.08) == pytest.approx(exact.pdf(0.08), 1e-3)
        assert abs(density[1:8] / exact.pdf(density.x[1:8]) - 1).max() < 5e-3


def test_forward_heston_where_the_feller_condition_fails():
    axes = {
        "x": axis(-3, 1.5, 161, cluster={"at": 0, "width": 0.05}),
        "v": axis(0, 3, 101, cluster={"at": 0, "width": 0.005}),
    }
    problem = {"axes": axes, "drift": ["-v/2", "0.5*(0.04 - v)"], "horizon": 1}
    problem |= {"covariance": [["v", "-0.5*v"], ["-0.5*v", "v"]], "initial": {"point": [0, 0.04]}}
    result = quietly(problem, 200, expectations={"put": "max(100 - 100*exp(x), 0)"})
    assert_sound(result)
    assert at(final(result).integrate("x"), v=0.08) == pytest.approx(0.48385188, 1e-3)
    exact = prices.heston(100, 100, 0, 1, 0.04, 0.5, 0.04, 1, -0.5)
    assert result.expected_put[-1] == pytest.approx(exact, 3e-3)


def test_a_value_stays_within_its_data():
    problem = line(axis(0, 140, 561), "0.05*x", "(0.001*x)^2", discount=0.05, horizon=5 / 12)
    result = quietly(problem | {"terminal": "max(x - 50, 0)*(x <= 70)"}, 50)
    assert result.value.min() >= 0 and today(result).max() <= 20 * np.exp(-0.05 * 5 / 12)
    assert result.limited_value > 0.01 and warned(result, "add nodes on x")
    free = quietly(problem | {"terminal": "max(x - 50, 0)*(x <= 70)"}, 50, limiter=False)
    assert free.value.min() < -1


def test_a_probability_stays_one_in_2d():
    problem = {"axes": {"x": axis(-3, 3, 41), "y": axis(-3, 3, 41)}, "drift": ["y", "-x"]}
    problem |= {"covariance": [[1e-3, 0], [0, 1e-3]], "terminal": "(x > 0)*(y > 0)", "horizon": 1}
    value = quietly(problem, 20).value
    assert (value.min(), value.max()) == (0, 1)


def test_the_range_costs_a_smooth_value_no_order():
    errors = []
    for n in (17, 33, 65):
        problem = line(axis(0, "2*pi", n, boundary="periodic"), 1, 0.002, terminal="sin(x + 0.1)")
        value = today(quietly(problem | {"horizon": 1}, n * n))
        errors.append(float(abs(value - np.exp(-0.001) * np.sin(value.x + 1.1)).max()))
    assert orders(errors).min() > 2.9  # the stencil leans towards third-order upwinding


def test_a_far_wall_that_an_expectation_weighs_heavily():
    def run(high, **more):
        problem = line(axis(-12, high, 401, **more), -2, 4, initial={"point": 0}, horizon=1)
        return quietly(problem, 400, expectations={"e": "exp(2*x)"})

    assert warned(run(7.5), "wall x = 7.5.*changes expected_e")
    assert run(2, boundary="open").expected_e[-1] == pytest.approx(np.exp(4), 1e-3)


def test_an_open_end_beyond_which_the_value_grows_exponentially():
    mesh = axis(-0.05, 0.15, 81, boundary="open")
    result = solve(line(mesh, 0, 9e-4, terminal=1, discount="x", horizon=30), 400)
    error = abs(today(result) / np.exp(-30 * result.x + 9e-4 * 30**3 / 6) - 1).max()
    assert error < min(0.01, 3 * result.error_estimate)


def test_an_open_end_that_the_process_passes_by_many_decades():
    problem = long_call(boundary=["reflecting", "open"]) | {"covariance": "x^2", "horizon": 10}
    exact = prices.black_scholes(100, 100, 0.05, 1, 10)
    assert float(today(solve(problem, 100)).sel(x=100)) == pytest.approx(exact, 3e-4)


def test_a_small_absorbed_mass_that_is_off_is_flagged():
    mesh = axis(0, 4, 401, boundary=["absorbing", "open"])
    result = quietly(line(mesh, 0, "x^1.5", initial={"point": 1}, horizon=1), 100)
    assert warned(result, "error of absorbed_x_min")
    assert abs(result.absorbed[-1, 0] - 9 * np.exp(-8)) < 3 * result.absorbed_x_min_error


def test_jumps_that_nearly_all_leave_keep_the_mass():
    jumps = {"type": "merton", "intensity": 0.2, "mean": -6, "std": 0.3}
    problem = line(axis(-2, 2, 81, physical=True), 0, 0.09, jumps=jumps, horizon=1)
    assert_sound(solve(problem | {"initial": {"point": 0}}, 50))
