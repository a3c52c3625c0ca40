"""Asking for an accuracy: the nodes, the steps, the budget and the warnings."""

import numpy as np
import pytest
from scipy import stats

import prices
from dfadi_core import InputError, analysis, solve, stationary
from dfadi_core.runs.accuracy import tuning
from problems import (
    assert_sound,
    at,
    final,
    gaussian,
    integral,
    line,
    mean,
    normal,
    quietly,
    strong,
    today,
    warned,
)


def span(low, high, **more):
    return {"min": low, "max": high, **more}


def relaxing(horizon=1, **more):
    return line(span(-6, 6, **more), "-x", 1, initial={"point": 1}, horizon=horizon)


def errors_of_relaxing(result):
    density = result.density[1:]
    exact = normal(density.x, np.exp(-density.time), -np.expm1(-2 * density.time) / 2)
    return abs(density - exact).integrate("x").values


@pytest.mark.parametrize("tolerance", [None, 1e-3, 1e-7])
def test_the_tolerance_is_met_and_not_by_far(tolerance):
    result = solve(relaxing(), tolerance=tolerance, times=[0.3])
    assert_sound(result)
    error, tolerance = errors_of_relaxing(result).max(), tolerance or 1e-4
    assert tolerance / 30 < error < tolerance and error / 2 < result.error_estimate <= tolerance
    assert result.step_time.size == result.steps_taken + 1 and 0.3 in result.step_time


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_in_2d_it_is_nonnegative_conservative_and_repeatable(tolerance):
    problem = strong(None)
    result = solve(problem, tolerance=tolerance, threads=1)
    assert_sound(result)
    exact = analysis.exact_gaussian(problem | {"axes": {k: {"nodes": result[k]} for k in "xy"}})
    assert integral(abs(final(result) - exact)) < tolerance
    assert result.identical(solve(problem, tolerance=tolerance, threads=2))


def test_extrapolation_keeps_the_account_of_a_wall():
    axes = {"x": span(-4, 1, boundary=["reflecting", "absorbing"]), "y": span(-6, 6)}
    problem = {"axes": axes, "drift": [1, "-y"], "covariance": [[0.5, 0], [0, 1]], "horizon": 1}
    result = solve(problem | {"initial": {"point": [0, 1]}}, tolerance=3e-6)
    assert_sound(result)
    assert result.steps_taken == 2 * result.flux_time.size and result.flux.min() >= 0
    assert result.absorbed[-1, 0] == pytest.approx(stats.invgauss(0.5, scale=2).cdf(1), abs=3e-6)


def test_eight_decades_take_few_steps_of_few_lengths():
    result = solve(relaxing(1e4), times=np.geomspace(1e-4, 1e4, 9))
    lengths = np.diff(result.step_time)
    assert errors_of_relaxing(result).max() < 1e-4
    assert lengths.size < 500 and lengths[-1] > 1e7 * lengths[0]
    assert np.unique(np.log(lengths).round(6)).size < 50
    assert result.x.diff("x").max() > 30 * result.x.diff("x").min()


@pytest.mark.parametrize("outputs", [0, 30])
def test_steps_that_are_rounded_up_do_not_cost_a_second_round(outputs, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_ROUNDS", 0)
    problem = line(span(-3, 3), "x - x^3", 0.64, initial={"point": -1}, horizon=5)
    result = solve(problem, tolerance=1e-4, times=np.linspace(1, 5, outputs))
    assert result.error_estimate < 1e-4


def test_steps_shorten_for_a_pulse():
    problem = line(span(-4, 5, boundary="open"), "40*exp(-((t - 5)/0.015)^2)", 0.2, horizon=10)
    result = solve(problem | {"initial": {"point": 0}}, expectations={"x": "x"})
    assert result.expected_x[-1] == pytest.approx(0.6 * np.pi**0.5, 1e-4)
    middles, lengths = result.step_time[1:].values, np.diff(result.step_time)
    assert lengths[abs(middles - 5) < 0.02].max() < 0.01 * lengths[-1]


def test_each_axis_gets_what_it_needs():
    problem = {"axes": {"x": span(-6, 6), "y": span(-6, 6)}, "drift": [0, 0], "horizon": 1}
    start = {"gaussian": {"mean": [0, 0], "covariance": [[0.5, 0], [0, 0.02]]}}
    result = solve(problem | {"covariance": [[0.5, 0], [0, 0.02]], "initial": start})
    assert result.y.diff("y").min() < 0.4 * result.x.diff("x").min()
    exact = normal(result.x, 0, 1) * normal(result.y, 0, 0.04)
    assert integral(abs(final(result) - exact)) < 1e-4


def test_a_boundary_layer_gets_graded_nodes():
    density = stationary(line(span(0, 1, physical=True), 1, 2e-4), tolerance=1e-5)
    assert integral(abs(density - 1e4 * np.exp(1e4 * (density.x - 1)))) < 1e-5
    assert density.size < 4000


def test_a_bump_that_a_coarse_mesh_would_miss():
    problem = line(span(-50, 50), 0, 1, initial="1e-3 + exp(-((x - 0.37)/0.03)^2)", horizon=4)
    density = final(solve(problem | {"axes": {"x": span(-50, 50, physical=True)}}))
    exact = 1e-3 + 0.03 * np.pi**0.5 * normal(density.x, 0.37, 4 + 0.03**2 / 2)
    assert integral(abs(density - exact)) < 1e-4 * integral(exact)


def test_a_small_expectation_is_met_relative_to_itself():
    problem = line(span(-3, 3, boundary="open"), 0, 1, initial=gaussian(0, 0.5), horizon=0.5)
    result = solve(problem, expectations={"far": "x > 4.5", "odd": "x"})
    assert result.expected_far[-1] == pytest.approx(stats.norm.sf(4.5), 1e-4)


def test_what_is_given_is_kept():
    assert solve(relaxing(nodes=301)).x.size == 301
    assert solve(relaxing(), steps=500, history=True).step_time.size == 501
    result = solve(relaxing(cluster={"at": 1, "width": 0.5}))
    assert np.ptp(np.diff(np.arcsinh(2 * (result.x - 1)))) < 1e-12
    assert errors_of_relaxing(result).max() < 1e-4


@pytest.mark.parametrize(
    "problem, keys, cause",
    [
        (relaxing(nodes=41), {}, "given nodes on x are too few"),
        (relaxing(), {"steps": 8}, "given steps are too few"),
        (relaxing(), {"tolerance": 1e-14, "budget": 1e8}, "`budget`.*round-off"),
        (relaxing() | {"covariance": 0, "initial": "abs(x) < 1"}, {"budget": 3e7}, "discontinuous"),
    ],
)
def test_a_tolerance_that_cannot_be_met_is_said_so(problem, keys, cause):
    result = quietly(problem, **keys)
    assert_sound(result)
    assert warned(result, f"tolerance .* is not met.*{cause}")
    assert keys.get("tolerance", 1e-4) < result.error_estimate < 0.05
    if problem["covariance"]:
        assert errors_of_relaxing(result).max() < 3 * result.error_estimate


def test_a_wall_that_matters_more_than_the_tolerance_is_named():
    assert warned(quietly(relaxing() | {"axes": {"x": span(-6, 2.7)}}), "wall x = 2.7.*`open`")


def test_a_named_scheme_takes_a_tolerance():
    result = solve(relaxing() | {"initial": gaussian(1, 0.5)}, scheme="df-adi", tolerance=1e-4)
    assert integral(abs(final(result) - normal(result.x, np.exp(-1), 0.5))) < 1e-4


def test_what_needs_nodes_says_so():
    with pytest.raises(InputError, match="initial: an array needs `nodes`"):
        solve(relaxing() | {"initial": np.ones(9)})
    with pytest.raises(InputError, match=r"axes\.x\.nodes: this key is required"):
        analysis.generator(relaxing())


def test_a_progress_bar(capsys):
    solve(relaxing(), progress=True)
    assert "nodes" in capsys.readouterr().err


def test_a_long_call():
    problem = line(span(0, 400, boundary="open"), "0.05*x", "0.25*x^2", discount=0.05, horizon=5)
    value = today(solve(problem | {"terminal": "max(x - 100, 0)"}))
    exact = prices.black_scholes(value.x[1:], 100, 0.05, 0.5, 5)
    assert abs(value[1:] - exact).max() < 1e-4 * exact.max()


def test_ruin():
    jumps = {"type": "kou", "intensity": 1, "p": 0, "eta1": 1, "eta2": 1}
    mesh = span(0, 40, boundary=[{"value": 1}, {"value": 0}])
    value = today(solve(line(mesh, 1.5, 0, jumps=jumps, terminal=0, horizon=200)))
    assert abs(value - np.exp(-value.x / 3) / 1.5).max() < 1e-4


def test_singular_walls():
    assert mean(stationary(line(span(0, 10), "x*(1 - x)", "1.2*x^2"))) == pytest.approx(0.4, 1e-3)
    problem = line(span(0, 4, boundary="open"), "0.5*(0.04 - x)", "x", initial={"point": 0.04})
    assert at(final(solve(problem | {"horizon": 1})), x=0.08) == pytest.approx(0.48385188, 1e-3)


def test_an_escape_over_thirty_kt():
    problem = line(span(-2, 1, boundary=["open", "absorbing"]), "-4*x*(x^2 - 1)", 2 / 30)
    result = solve(problem | {"initial": {"point": -1}, "horizon": 1.2024386e13})
    assert result.absorbed[-1, 0] == pytest.approx(1 - np.exp(-1), abs=1e-4)


def test_periodic_forcing():
    problem = line(span(-3, 3, boundary="open"), "-x + 2*cos(2*pi*t)", 1, initial={"point": 0})
    result = solve(problem | {"horizon": 20}, expectations={"x": "x"})
    assert result.expected_x[-1] == pytest.approx(2 / (1 + 4 * np.pi**2), 1e-4)


def test_a_stationary_well_far_beyond_an_open_end():
    problem = line(span(-1, 1, boundary="open"), "-x*(x - 4)*(x - 8)/2", 2)
    density = stationary(problem, tolerance=1e-3)
    assert density.outside_mass == pytest.approx(0.5, abs=2e-3)


def test_an_open_end_where_only_the_other_axis_turns_the_process_back():
    axes = {name: span(-2, 2, boundary="open") for name in "xy"}
    problem = {"axes": axes, "drift": ["y", "-x - y"], "covariance": [[0, 0], [0, 2]]}
    density = stationary(problem, tolerance=1e-2)
    assert integral(abs(density - normal(density.x, 0, 1) * normal(density.y, 0, 1))) < 1e-2


@pytest.mark.parametrize(
    "initial, weight, exact",
    [
        ("(exp(-x^2/2) + exp(-(x - 10)^2/2))/sqrt(8*pi)", "x", 5),
        ("1/pi/(1 + x^2)", 1, 1),
        ({"point": 3}, "x^2", 10),
        (gaussian(0, 25), "x^2", 26),
    ],
)
def test_a_start_beyond_an_open_end_counts(initial, weight, exact):
    problem = line(span(-1, 1, boundary="open"), 0, 1, initial=initial, horizon=1)
    assert solve(problem, expectations={"m": weight}).expected_m[-1] == pytest.approx(exact, 1e-4)


def test_a_tiny_survival_probability():
    problem = line(span(0, 1, boundary="absorbing"), 0, 1, initial={"point": 0.5}, horizon=4)
    result = solve(problem, expectations={"alive": 1})
    assert result.expected_alive[-1] == pytest.approx(4 / np.pi * np.exp(-2 * np.pi**2), 1e-4, 0)


def test_a_payoff_that_steps_beyond_an_open_end():
    value = today(solve(line(span(-1, 1, boundary="open"), 0, 1, terminal="x > 2", horizon=1)))
    assert abs(value - stats.norm.cdf(value.x - 2)).max() < 1e-4 * stats.norm.cdf(-1)


def test_jumps_far_past_open_ends():
    jumps = {"type": "merton", "intensity": 2, "mean": -0.5, "std": 0.4}
    problem = line(span(-1, 1, boundary="open"), 0, 0.04, jumps=jumps, initial={"point": 0})
    result = solve(problem | {"horizon": 1}, tolerance=1e-5, expectations={"e": "exp(x)"})
    assert result.expected_e[-1] == pytest.approx(np.exp(0.02 + 2 * np.expm1(-0.42)), 1e-5)


def test_a_pilot_whose_mesh_misses_the_wells_is_refined():
    """On 41 x 41 nodes the stencil is unstable here, and the steps would never grow."""
    slope = "(0.4*{0} + 60*({0} - {1})*exp(-10*((x - 0.5)^2 + (y + 0.3)^2)))"
    along_x, along_y = slope.format("x", 0.5), slope.format("y", -0.3)
    problem = {
        "axes": {name: {"min": -4, "max": 4} for name in "xy"},
        "drift": [f"-{along_x} + 1.5*{along_y}", f"-{along_y} - 1.5*{along_x}"],
        "covariance": [[1, 0], [0, 1]],
        "initial": gaussian([0, 0], 0.3),
        "horizon": 300,
    }
    assert quietly(problem, tolerance=0.3, budget=1e8).steps_taken < 200


def test_a_search_that_ends_early_does_not_blame_the_size_of_a_small_grid(monkeypatch):
    monkeypatch.setattr(tuning, "STALLED", 0.0)  # No second round then promises enough.
    ends = {"min": -1, "max": 1, "boundary": "absorbing"}
    problem = line(ends, 1, 1, initial={"point": 0.1}, horizon=0.5)
    (warning,) = quietly(problem, tolerance=1e-9, budget=1e8).attrs["warnings"]
    assert "the `budget` is spent" in warning
