"""Obstacles and events."""

import numpy as np
import pytest
from scipy import stats

import prices
from dfadi_core import InputError, solve
from dfadi_core.runs import steady
from problems import at, axis, final, gaussian, line, orders, today

RATE, CARRY, SIGMA, STRIKE, SPOT = 0.132976, 0.120031, 0.214675, 7.672765, 7.050932
PUT = 0.718413  # by QuantLib's fixed-point engine


def american(nodes):
    payoff = f"max({STRIKE} - x, 0)"
    keys = {"discount": RATE, "terminal": payoff, "obstacle": payoff, "horizon": 601 / 365}
    return line(axis(0, 25, nodes), f"{CARRY}*x", f"({SIGMA}*x)^2", **keys)


def gamma(value):
    x = value.x.values
    return np.diff(np.diff(value.values) / np.diff(x)) / ((x[2:] - x[:-2]) / 2)


@pytest.mark.parametrize("nodes, steps", [(None, None), (801, 25), (1601, 100)])
def test_an_american_put_and_its_gamma(nodes, steps):
    result = solve(american(nodes), steps, times=[1])
    value, bend = today(result), gamma(today(result))
    assert at(value, x=SPOT) == pytest.approx(PUT, 2e-4)
    assert (result.value >= np.maximum(STRIKE - result.x, 0) - 1e-15).all()
    assert np.interp(SPOT, value.x[1:-1], bend) == pytest.approx(0.5772, 2e-3)
    # It rises once and falls once.
    assert bend.min() > -1e-8 and abs(np.diff(bend)).sum() < 2.02 * bend.max()


def test_early_exercise_is_second_order_in_time():
    results = [solve(american(3201), steps, check=False) for steps in (8, 16, 32)]
    assert orders([abs(at(today(result), x=SPOT) - PUT) for result in results]).min() > 1.75


def test_a_put_on_a_product_of_two_assets_is_a_put_on_one():
    payoff, variance, errors = f"max({STRIKE} - {SPOT}*exp(x + y), 0)", SIGMA**2 / 3, []
    for n, steps in ((161, 8), (161, 16), (161, 32)):
        problem = american(None) | {"terminal": payoff, "obstacle": payoff}
        problem["axes"] = dict.fromkeys("xy", axis(-0.8, 0.8, n))
        problem["drift"] = [(CARRY - SIGMA**2 / 2) / 2] * 2
        problem["covariance"] = [[variance, variance / 2], [variance / 2, variance]]
        errors.append(at(today(solve(problem, steps, check=False)), x=0, y=0) / PUT - 1)
    assert abs(errors[-1]) < 5e-4 and orders(abs(np.diff(errors))).min() > 1.7


def test_an_american_put_under_heston():
    """The test of Clarke and Parrott, with the values of Ikonen and Toivanen."""
    axes = {"x": axis(0, 20, 121, cluster={"at": 10, "width": 3}), "v": axis(0, 1, 49)}
    problem = {"axes": axes, "drift": ["0.1*x", "5*(0.16 - v)"], "discount": 0.1, "horizon": 0.25}
    problem["covariance"] = [["v*x^2", "0.09*v*x"], ["0.09*v*x", "0.81*v"]]
    problem |= dict.fromkeys(["terminal", "obstacle"], "max(10 - x, 0)")
    value = today(solve(problem, 40, check=False))
    for v, published in ((0.0625, [1.1076, 0.5200, 0.2137]), (0.25, [1.3336, 0.7960, 0.4483])):
        assert [at(value, x=x, v=v) for x in (9, 10, 11)] == pytest.approx(published, abs=3e-4)
        bend = gamma(value.interp(v=v, method="nearest").sel(x=slice(0, 15)))
        assert abs(np.diff(bend)).sum() < 2.05 * bend.max()


def test_an_american_put_with_jumps():
    """The value is that of d'Halluin, Forsyth and Labahn."""
    jumps = {"type": "merton", "intensity": 0.1, "mean": -0.9, "std": 0.45}
    drift = 0.05 - 0.15**2 / 2 - 0.1 * np.expm1(-0.9 + 0.45**2 / 2)
    problem = line(axis(-4, 2, 1201, physical=True), drift, 0.15**2, jumps=jumps, discount=0.05)
    problem |= dict.fromkeys(["terminal", "obstacle"], "max(100 - 100*exp(x), 0)")
    value = today(solve(problem | {"horizon": 0.25}, 30, check=False))
    assert at(value, x=0) == pytest.approx(3.24124, 2e-4)


def test_a_perpetual_put():
    price, payoff = axis(0, 200, None, boundary=["reflecting", "open"]), "max(100 - x, 0)"
    keys = {"discount": 0.05, "terminal": payoff, "obstacle": payoff, "horizon": "inf"}
    value, edge = solve(line(price, "0.05*x", "0.04*x^2", **keys)).value, 100 * 2.5 / 3.5
    exact = np.where(value.x < edge, 100 - value.x, (100 - edge) * (value.x.clip(1) / edge) ** -2.5)
    assert abs(value - exact).max() < 1e-4 * 100


def test_an_obstacle_that_vanishes_ends_the_option():
    problem = american(801) | {"terminal": 0, "horizon": 3}
    problem["obstacle"] += "*(t <= 601/365)"
    assert at(today(solve(problem, 400)), x=SPOT) == pytest.approx(PUT, 1e-3)


WATCHED = 0.23250796  # by quadrature from date to date
DATES = [0.1, 0.2, 0.3, 0.4]


def corridor(nodes):
    return line(axis(0, 200, nodes), "0.05*x", "(0.25*x)^2", horizon=0.5)


def test_a_barrier_watched_on_five_dates_in_both_directions():
    inside, payoff = "(x >= 95)*(x <= 110)", "max(x - 100, 0)"
    events = [{"at": [*DATES, 0.5], "value": f"value*{inside}"}]
    result = solve(corridor(None) | {"discount": 0.05, "terminal": payoff, "events": events})
    assert at(today(result), x=100) == pytest.approx(WATCHED, 2e-4)
    events = [{"at": [*DATES, 0.5], "value": f"density*{inside}"}]
    forward = corridor(1601) | {"killing": 0.05, "initial": {"point": 100}, "events": events}
    result = solve(forward, 200, expectations={"call": payoff})
    assert float(result.expected_call[-1]) == pytest.approx(WATCHED, 1e-3)
    assert result.mass_defect < 1e-12 and result.density.min() >= 0
    assert float(final(result).sel(x=slice(111, None)).max()) == 0


@pytest.mark.parametrize("backward", [False, True])
def test_an_event_in_the_plane_is_second_order_wherever_its_edge_falls(backward):
    """The chance that x > 0.13 half way and y > 0 at the end is that of a normal pair."""
    errors, spread = [], 0.2 * (not backward)
    pair = stats.multivariate_normal([0, 0], [[0.5 + spread, 0.3], [0.3, 1 + spread]])
    for n, steps in ((41, 12), (81, 24), (161, 48)):
        problem = {"axes": dict.fromkeys("xy", axis(-6, 6, n)), "drift": [0, 0], "horizon": 1}
        problem["covariance"] = [[1, 0.6], [0.6, 1]]
        if backward:
            events = [{"at": 0.5, "value": lambda x, value: value * (x > 0.13)}]
            result = solve(problem | {"terminal": "y > 0", "events": events}, steps, check=False)
            found = at(today(result), x=0, y=0)
        else:
            problem |= {"initial": gaussian([0, 0], spread)}
            problem |= {"events": [{"at": 0.5, "value": "density*(x > 0.13)"}]}
            found = solve(problem, steps, expectations={"up": "y > 0"}, check=False).expected_up[-1]
        errors.append(abs(float(found) - pair.cdf([-0.13, 0])))
    # The errors of space and time have opposite signs, so their sum shows no steady order.
    assert (errors < 1 / np.array([40, 80, 160]) ** 2).all()


def test_a_bermudan_put_with_one_date_is_a_compound_option():
    def put(spot):
        return prices.black_scholes(spot, 100, 0.05, 0.25, 0.25) - spot + 100 * np.exp(-0.0125)

    z = np.linspace(-8, 8, 20001)
    spot = 100 * np.exp((0.05 - 0.25**2 / 2) / 4 + 0.125 * z)
    exact = np.exp(-0.0125) * np.trapezoid(np.maximum(put(spot), 100 - spot) * stats.norm.pdf(z), z)
    events = [{"at": 0.25, "value": "max(value, 100 - x)"}]
    problem = corridor(401) | {"discount": 0.05, "terminal": "max(100 - x, 0)", "events": events}
    result = solve(problem, 51, times=[0.25])
    assert at(today(result), x=100) == pytest.approx(exact, 1e-4)
    assert float(result.value.sel(time=0.25, x=60)) == pytest.approx(40, 1e-12)


def test_events_of_one_time_act_in_their_order():
    events = [{"at": [0, 0.25], "value": "value + 1"}, {"at": 0.25, "value": "3*value*t"}]
    result = solve(corridor(21) | {"terminal": 1, "events": events}, 4, check=False)
    assert today(result).values == pytest.approx(2 * 0.75 + 1)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"initial": 1, "obstacle": 0}, "problem.obstacle: needs a backward"),
        ({"terminal": 1, "events": [{"at": 2, "value": 0}]}, r"events\[0\].at: 2 lies outside"),
        ({"terminal": 1, "events": [{"at": 0.1, "value": "density"}]}, "unknown name 'density'"),
        ({"initial": 1, "events": [{"at": 0.1, "value": "density - 2"}]}, "value: is negative"),
        ({"initial": {"point": 9}, "events": [{"at": 0, "value": 1}]}, "one at the start"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        solve(corridor(21) | keys, 4)


@pytest.mark.filterwarnings("ignore::dfadi_core.SolverWarning")
@pytest.mark.parametrize("end", [2.5, 4])
def test_a_strong_drift_leaves_the_value_on_the_obstacle(end):
    """Far to the left the drift only lowers the payoff, so one stops at once."""
    problem = {
        "axes": {"x": {"min": -end, "max": end, "nodes": 201, "boundary": "absorbing"}},
        "drift": "x - x^3",
        "covariance": 0.5,
        "terminal": "max(1 - x, 0)",
        "obstacle": "max(1 - x, 0)",
        "discount": 0.1,
        "horizon": 5,
    }
    value = solve(problem, 400, check=False).value[0].sel(x=slice(None, -1.8))
    np.testing.assert_allclose(value, 1 - value.x, atol=1e-9)


def test_the_edge_of_a_perpetual_put_is_found_in_few_solves(monkeypatch):
    made, resolvent = [], steady.Resolvent
    monkeypatch.setattr(steady, "Resolvent", lambda *a: made.append(1) or resolvent(*a))
    payoff, edge = "max(100 - x, 0)", 100 * 2.5 / 3.5
    keys = {"discount": 0.05, "terminal": payoff, "obstacle": payoff, "horizon": "inf"}
    price = axis(0, 200, 2001, boundary=["reflecting", "open"])
    value = solve(line(price, "0.05*x", "0.04*x^2", **keys), check=False).value
    assert at(value, x=100) == pytest.approx((100 - edge) * (100 / edge) ** -2.5, 1e-5)
    assert len(made) < 40  # The edge lies 286 nodes from the strike, where the search starts.
