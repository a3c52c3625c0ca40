"""``horizon: inf``, the current, and the slowest rate."""

import numpy as np
import pytest
from scipy import integrate, special

from dfadi_core import InputError, Problem, SolverWarning, solve, stationary
from dfadi_core.surface import Measure, operator_measures, settle
from problems import at, axis, final, gaussian, integral, line, mean, orders

FOREVER = {"horizon": "inf"}


def neuron(nodes=None):
    voltage = axis(-1, 1, nodes, boundary=["reflecting", "absorbing"])
    return line(voltage, "0.8 - x", 0.09, reentry={"point": 0}, **FOREVER)


def test_a_neuron_fires_at_siegerts_rate():
    result = solve(neuron(), current=True)
    assert "time" not in result.dims and result.flux.dims == ("wall",)
    assert float(result.flux.sel(wall="x_max")) == pytest.approx(0.25665279, 1e-4)
    assert result.mass_defect < 1e-11 and integral(result.density) == pytest.approx(1, 1e-12)
    step = 0.25665279 * (result.x > 0)
    assert abs(result.current_x - step).where(abs(result.x) > 0.02).max() < 1e-4
    assert stationary(neuron()).attrs["flux_x_max"] == pytest.approx(float(result.flux[0]), 1e-12)


def test_firms_exit_or_die_and_enter_anew():
    size = axis(0, 1, None, boundary=["absorbing", "reflecting"], physical=True)
    result = solve(line(size, -0.1, 0.09, killing=0.05, reentry=1, **FOREVER))
    assert mean(result.density) == pytest.approx(0.54463172, 1e-4)
    assert result.reentry_rate == pytest.approx(0.32639673, 1e-4)
    assert result.killing_rate == pytest.approx(0.05, 1e-4)


def test_a_mean_exit_time_is_the_mass_that_a_unit_inflow_keeps():
    problem = line(axis(-1, 1, None, boundary="absorbing"), 0.8, 1, **FOREVER)
    value = solve(problem | {"source": 1, "terminal": 0}).value
    assert at(value, x=0) == pytest.approx(0.83004596, 1e-4)
    rate = solve(problem | {"reentry": {"point": 0}}).reentry_rate
    assert 1 / rate == pytest.approx(0.83004596, 1e-4)


@pytest.mark.parametrize("nodes", [None, 151])
def test_an_exit_over_30_kt_keeps_its_digits(nodes):
    well = axis(-2, 1, nodes, boundary=["reflecting", "absorbing"])
    problem = line(well, "-4*x*(x^2 - 1)", "2/30", **FOREVER)
    value = solve(problem | {"source": 1, "terminal": 0}).value
    assert at(value, x=-1) == pytest.approx(1.2024386e13, 2e-4)
    flux = solve(problem | {"reentry": {"point": -1}}).flux
    assert 1 / float(flux[0]) == pytest.approx(1.2024386e13, 2e-4)


def test_ruin_with_jumps_and_noise():
    """With exponential claims the probability is a sum of two exponentials."""
    roots = np.roots([0.25, -1.75, 0.5])
    weights = np.linalg.solve([[1, 1], 1 / (1 - roots)], [1, 1])
    jumps = {"type": "kou", "intensity": 1, "p": 0, "eta1": 1, "eta2": 1}
    surplus = axis(0, 50, 1001, boundary=[{"value": 1}, {"value": 0}])
    value = solve(line(surplus, 1.5, 0.5, jumps=jumps, terminal=0, **FOREVER)).value
    assert abs(value - np.exp(-np.outer(value.x, roots)) @ weights).max() < 1e-3


@pytest.mark.parametrize("count", [2, 3])
def test_exit_times_from_a_box_are_second_order(count):
    odd = np.arange(1, 200, 2)
    modes = np.meshgrid(*[odd] * count)
    weights = np.prod([4 / np.pi * np.sin(k * np.pi / 2) / k for k in modes], axis=0)
    exact, errors = (weights / (np.pi**2 / 2 * sum(k**2 for k in modes))).sum(), []
    for n in (11, 21):
        axes = dict.fromkeys("xyz"[:count], axis(0, 1, n, boundary="absorbing"))
        problem = {"axes": axes, "drift": [0] * count, "noise": np.eye(count).tolist(), **FOREVER}
        value = solve(problem | {"source": 1, "terminal": 0}, check=False).value
        rate = solve(problem | {"reentry": {"point": [0.5] * count}}, check=False).reentry_rate
        errors.append([abs(float(value.max()) / exact - 1), abs(float(rate) * exact - 1)])
    assert max(errors[-1]) < 4e-3 and orders(errors).min() > 1.8


def test_a_splitting_probability_with_correlated_noise():
    """The other axis does not matter to x, however it is correlated."""
    ends, ring = [{"value": 0}, {"value": 1}], axis(0, 1, None, boundary="periodic")
    problem = {"axes": {"x": axis(0, 1, None, boundary=ends), "y": ring}, "terminal": 0}
    problem |= {"drift": [1, "sin(2*pi*x)"], "covariance": [[1, 0.6], [0.6, 1]], **FOREVER}
    value = solve(problem).value
    assert abs(value - np.expm1(-2 * value.x) / np.expm1(-2)).max() < 1e-4


def test_decay_ends_an_open_axis():
    problem = line(axis(-1, 1, None, boundary="open"), 0, 2, **FOREVER)
    density = solve(problem | {"killing": 1, "source": "abs(x) < 0.5"}).density
    value = solve(problem | {"discount": 1, "source": "abs(x) < 0.5", "terminal": 0}).value
    for result in (density, value):
        assert at(result, x=0) == pytest.approx(1 - np.exp(-0.5), 3e-4)


@pytest.mark.parametrize(
    "boundary, keys, message",
    [
        ("absorbing", {"initial": 1}, "all the mass is absorbed or killed"),
        ("reflecting", {"killing": 1}, "all the mass is absorbed or killed"),
        ("reflecting", {"source": 1}, "none is lost for good"),
        ({"flux": 1}, {}, "none is lost for good"),
        ("absorbing", {"source": 1, "reentry": 1}, "none is lost for good"),
        ("absorbing", {"source": 1, "killing": -5}, "`killing` makes the solution grow"),
        ("absorbing", {"source": 1, "terminal": 0, "discount": -5}, "`discount` makes"),
        ("reflecting", {"source": 1, "terminal": 0}, "nothing ends the process"),
        ("absorbing", {"source": 1, "covariance": 0, "drift": "0.5 - x"}, "stay for ever"),
        ("absorbing", {"source": "t"}, "problem.source: depends on t"),
        ("reflecting", {"events": {"at": 1, "value": 1}}, "problem.events: a steady state"),
    ],
)
def test_no_steady_state(boundary, keys, message):
    with pytest.raises(InputError, match=message):
        solve(line(axis(0, 1, 21, boundary=boundary), 0, 1, **FOREVER) | keys)


def trap(n, spin=2):
    problem = {"axes": dict.fromkeys("xy", axis(-6, 6, n)), "covariance": [[2, 0], [0, 2]]}
    return problem | {"drift": [f"-x - {spin}*y", f"-y + {spin}*x"], **FOREVER}


def test_the_current_in_a_stirred_trap():
    result = solve(trap(None), current=True)
    speed = (result.current_x**2 + result.current_y**2) / result.density
    assert integral(speed.where(result.density > 0, 0)) == pytest.approx(8, 1e-4)


def test_the_current_of_a_spreading_correlated_gaussian():
    errors, covariance = [], np.array([[1, 0.6], [0.6, 1]])
    pull = covariance @ np.linalg.inv(0.5 * np.eye(2) + 0.5 * covariance) / 2
    for n in (81, 161):
        problem = trap(n) | {"drift": [0, 0], "covariance": covariance, "horizon": 0.5}
        result = solve(problem | {"initial": gaussian([0, 0], 0.5)}, n, current=True, check=False)
        exact = (pull[1, 0] * result.x + pull[1, 1] * result.y) * final(result)
        errors.append(float(abs(result.current_y[-1] - exact).max()))
    assert errors[-1] < 1e-4 and orders(errors).min() > 1.9


def test_a_tiny_current_over_a_washboard_keeps_its_digits():
    """Stratonovich's formula, with a barrier of about 20 kT."""
    noise, tilt = 0.09, 0.05
    ring = axis(0, "2*pi", 201, boundary="periodic")
    result = solve(line(ring, f"{tilt} - sin(x)", 2 * noise, **FOREVER), current=True)
    total = integrate.quad(
        lambda y: special.i0(2 * np.sin(y / 2) / noise) * np.exp(-tilt * y / noise), 0, 2 * np.pi
    )[0]
    exact = noise * -np.expm1(-2 * np.pi * tilt / noise) / (2 * np.pi * total)
    assert exact < 1e-9 and abs(result.current_x / exact - 1).max() < 1e-3


BOX = dict.fromkeys("xyz", axis(0, 1, 11, boundary="absorbing"))


@pytest.mark.parametrize(
    "problem, rate, within",
    [
        (trap(49, spin=3), 1, 2e-3),
        (trap(41, spin=0) | {"killing": "x^2 - 3"}, (5**0.5 - 1) / 2 - 3, 2e-3),
        ({"axes": BOX, "drift": [0] * 3, "noise": np.eye(3).tolist()}, 1.5 * np.pi**2, 2e-3),
        (line(axis(-6, 6, 3001), "-2*x", 1), 2, 1e-7),
    ],
)
def test_the_slowest_rate_in_any_dimension(problem, rate, within):
    problem = Problem(**problem)
    found = operator_measures(problem, settle({}, problem), Measure(spectrum=True))
    assert found["lambda_slow"] == pytest.approx(rate, within)


def test_stopping_needs_no_discount():
    """Wald's problem: observing costs a half per unit time."""
    keys = {"terminal": 0, "source": -0.5, "obstacle": "abs(x)"} | FOREVER
    value = solve(line(axis(-3, 3, None, physical=True), 0, 1, **keys)).value
    exact = np.where(abs(value.x) < 1, (1 + value.x**2) / 2, abs(value.x))
    assert abs(value - exact).max() < 3e-4


def test_a_flux_that_misses_the_tolerance_is_named():
    with pytest.warns(SolverWarning, match="not met, and flux_x_max"):
        solve(
            line(
                axis(0, 1, 21, boundary=[{"value": 1}, "absorbing"]),
                "sin(5*x)",
                0.1,
                killing=1,
                **FOREVER,
            ),
            tolerance=1e-6,
        )


def test_data_that_the_nodes_cannot_place_draw_a_warning():
    unit = axis(0, 1, 41, boundary={"value": "x"})
    jumps = {"type": "merton", "intensity": 1, "mean": 0.25, "std": 0.2}
    with pytest.warns(SolverWarning, match="the wall's own `value`"):
        solve(line(unit, -0.25, 0.3, jumps=jumps, terminal=0, **FOREVER), check=False)
    with pytest.warns(SolverWarning, match="the obstacle has a step"):
        solve(line(unit, 0, 1, obstacle="x > 0.71", terminal=0, **FOREVER), check=False)
