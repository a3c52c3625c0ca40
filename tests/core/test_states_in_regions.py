"""Discrete states in a domain that regions cut."""

import numpy as np
import pytest
from scipy.special import i0e

from dfadi_core import InputError, discretise, solve

RHO, POINT = 0.5, [0.3, 0.1]
pytestmark = pytest.mark.filterwarnings("ignore::dfadi_core.SolverWarning")


def states(speed=1):
    return {"g": {"labels": ["slow", "fast"], "rates": [[0, speed], [2 * speed, 0]]}}


def ellipse(nodes, speed=1, **more):
    """The unit disc in whitened coordinates, in which the diffusivities are 1/2 and 2."""
    axis, s = {"min": -1.1, "max": 1.1, "nodes": nodes}, "(1 + 3*g)"
    return {
        "axes": {"x": axis, "y": axis},
        "states": states(speed),
        "drift": [0, 0],
        "covariance": [[s, f"{RHO}*{s}"], [f"{RHO}*{s}", s]],
        "regions": {"rim": {"where": f"x^2 - 2*{RHO}*x*y + y^2 > 1 - {RHO}^2"}},
        **more,
    }


def exit_times(speed=1):
    """Their weighted mean is a parabola, and their difference a Bessel function."""
    (x, y), k = POINT, np.sqrt(3 * speed)
    r = np.sqrt((x * x - 2 * RHO * x * y + y * y) / (1 - RHO**2))
    difference = 1.5 / k**2 * (1 - i0e(k * r) / i0e(k) * np.exp(k * (r - 1)))
    return (1 - r * r) / 4 + np.array([2, -1]) / 3 * difference


@pytest.mark.parametrize(("horizon", "speed"), [(np.inf, 1), (8, 1), (8, 1e4)])
def test_mean_exit_times_from_an_ellipse(horizon, speed):
    problem = ellipse(40, speed, terminal=0, source=1, horizon=horizon)
    result = solve(problem, 60, probes={"p": POINT}, check=False)
    found = [result.at_p_slow, result.at_p_fast]
    np.testing.assert_allclose(found, exit_times(speed), atol=2e-4)


def test_mass_that_re_enters_leaves_once_in_a_mean_exit_time():
    """The two operators are transposes, since no free node is within two gaps of a wall."""
    problem = ellipse(48, reentry={"point": POINT, "state": "fast"}, horizon=np.inf)
    dual = solve(ellipse(48, terminal=0, source=1, horizon=np.inf), probes={"p": POINT})
    rate = solve(problem, check=False).flux.item()
    assert 1 / rate == pytest.approx(dual.at_p_fast.item(), rel=1e-8)


def test_a_density_stays_nonnegative_and_its_account_closes():
    problem = ellipse(24, initial={"point": POINT, "state": "fast"}, horizon=0.3)
    result = solve(problem, 30, check=False)
    assert result.density.min() >= 0 and result.mass_defect < 1e-12
    system = discretise(problem)
    u = np.random.default_rng(0).random(system.start.shape)
    np.testing.assert_allclose(system.matrix() @ u.ravel(), system.apply(u, 0).ravel(), atol=1e-9)


def test_values_that_differ_by_state_agree_with_walls_in_the_same_places():
    line = {"states": states(), "drift": "1 - 2*g", "covariance": "0.5 + g", "horizon": 0.6}
    line["terminal"] = "1 + g*x"
    lower, upper = {"value": "1 - 0.9*g"}, {"value": "1.6 + 0.83*g - t"}
    axis = {"min": -0.9, "max": 0.83, "nodes": 101, "boundary": [lower, upper]}
    walls = solve(line | {"axes": {"x": axis}}, 100, probes={"p": 0.3}, check=False)
    line["regions"] = {"a": {"where": "x < -0.9", **lower}, "b": {"where": "x > 0.83", **upper}}
    line["axes"] = {"x": {"min": -1, "max": 1, "nodes": 102}}
    cut = solve(line, 100, probes={"p": 0.3, "q": 0.95}, check=False)
    for name in ("at_p_slow", "at_p_fast"):
        assert cut[name].item() == pytest.approx(walls[name].item(), abs=1e-4)
    assert [cut.at_q_slow, cut.at_q_fast] == pytest.approx([1.6, 2.43])


def test_a_region_cannot_depend_on_the_state():
    problem = ellipse(9, terminal=0, horizon=1, regions={"gate": {"where": "x > 0.5 and g == 1"}})
    with pytest.raises(InputError, match=r"gate.where: a region is the same in all states"):
        solve(problem, 1)


def test_a_region_that_feeds_an_open_axis_meets_its_tolerance():
    problem = {
        "axes": {"x": {"min": -2, "max": 2, "boundary": "open"}},
        "states": states(),
        "regions": {"bath": {"where": "x < -0.5", "value": "2 - g"}},
        "drift": 0,
        "noise": 1,
        "killing": 0.5,
        "horizon": "inf",
    }
    result = solve(problem, tolerance=1e-3, budget=1e7)
    assert not result.attrs["warnings"]
    assert result.flux.item() == pytest.approx(-1.5, 1e-3)
