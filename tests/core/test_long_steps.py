"""Steps far longer than the fastest time scale, deep wells, and the mass that round-off takes."""

import numpy as np
import pytest
from scipy import integrate

from dfadi_core import analysis, solve, stationary
from dfadi_core.runs.loop.density import Density
from dfadi_core.system import resolvent
from problems import (
    assert_sound,
    axis,
    final,
    gaussian,
    integral,
    line,
    mean,
    orders,
    ornstein_uhlenbeck,
    quietly,
    strong,
    today,
    warned,
)


def box(n, rho, **more):
    edge = axis(0, 1, n, physical=True)
    return {
        "axes": {"x": edge, "y": edge},
        "drift": [0, 0],
        "covariance": [[1, rho], [rho, 1]],
    } | more


@pytest.mark.parametrize(
    "n, rho, horizon, steps",
    [
        (61, 0.9, 20, 50),
        (81, 0.99, 400, 40),
        (121, 0.9, 20, 200),
        (61, 0.9, 20, 2000),
        (41, -0.99, 1e4, 3),
    ],
)
def test_correlated_noise_in_a_box_is_stable_for_every_step(n, rho, horizon, steps):
    problem = box(n, rho, terminal="max(x - y, 0) + x*y", horizon=horizon)
    assert abs(today(solve(problem, steps, check=False)) - 5 / 12).max() < 2e-3


def test_a_box_that_has_not_yet_relaxed():
    problem = box(41, 0.99, terminal="max(x - y, 0) + x*y", horizon=4)
    same_mesh = {"stencil": "central4", "walls": "value", "smoothing": True}
    exact = today(solve(problem, 4000, scheme="hv", **same_mesh))
    assert abs(today(solve(problem, 40, check=False)) - exact).max() < 0.01


@pytest.mark.parametrize("steps", [4, 40, 400])
def test_the_same_forward(steps):
    result = solve(box(51, 0.98, initial={"point": [0.2, 0.7]}, horizon=60), steps, check=False)
    assert_sound(result)
    assert abs(final(result) - 1).max() < 0.02


def coupled_wells(**more):
    return {
        "axes": {"x": axis(-1.8, 1.8, 81), "y": axis(-2.4, 2.4, 81)},
        "drift": ["-4*x*(x^2 - 1) + 2*(y - x)", "-2*(y - x)"],
        "covariance": [[0.2, 0], [0, 0.2]],
        "horizon": 18400,
    } | more


def test_splitting_does_not_swamp_a_slow_rate():
    result = solve(coupled_wells(initial={"point": [-1, -1]}), 100, expectations={"right": "x > 0"})
    assert_sound(result)
    assert result.expected_right[-1] == pytest.approx(0.316, 0.005)
    value = today(solve(coupled_wells(terminal="x > 0"), 100))
    assert float(value.sel(x=-1, y=-1, method="nearest")) == pytest.approx(0.316, 0.005)


@pytest.mark.parametrize("steps", [20, 200, 2000])
def test_a_slow_direction_across_the_axes(steps):
    """x - y relaxes fast, and x + y a thousand times slower."""
    problem = {"axes": {"x": axis(-4, 4, 81), "y": axis(-4, 4, 81)}, "horizon": 200}
    problem |= {"drift": ["2.5*(y - x) - 0.005*x", "2.5*(x - y) - 0.005*y"]}
    problem |= {"covariance": [[0.502, -0.5], [-0.5, 0.502]], "initial": gaussian([1, 1], 0.2)}
    result = solve(problem, steps, check=False)
    assert mean(final(result)) == pytest.approx(np.exp(-1), 0.005)


def test_jumps_are_not_split_from_a_long_step():
    jumps = {"type": "merton", "intensity": 3, "mean": -0.1, "std": 0.35}
    problem = line(axis(-6, 6, 161), "-2*x", 0.2, jumps=jumps, initial={"point": 1}, horizon=50)
    density = final(solve(problem, 10))
    variance = integral(density * (density.x + 0.15) ** 2)
    assert [mean(density), variance] == pytest.approx([-0.15, (0.2 + 3 * 0.1325) / 4], 1e-4)


@pytest.mark.parametrize("cheap", [0, 2**16])
@pytest.mark.parametrize("key", ["initial", "terminal"])
def test_the_unsplit_step_is_second_order_by_either_solver(monkeypatch, cheap, key):
    monkeypatch.setattr("dfadi_core.schemes.splitting.longest_split_step", lambda *_: 0.0)
    monkeypatch.setitem(resolvent._CHEAP, 2, cheap)
    problem = strong(24, 0.6, wobble=0) | {"initial": None, key: "exp(-(x^2 + y^2)/4)"}
    problem["axes"]["x"]["boundary"] = "absorbing"
    keys = {"limiter": False, "smoothing": False, "walls": "density", "check": False}
    name, time = ("density", -1) if key == "initial" else ("value", 0)
    exact = analysis.exact_in_time(problem)
    errors = [
        float(abs(quietly(problem, n, **keys)[name][time] - exact).max()) for n in (8, 16, 32)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.25)


def escape(nodes, depth=30, **more):
    mesh = axis(-2, 1, nodes, boundary=["reflecting", "absorbing"])
    x = np.linspace(-2, 1, 300001)
    potential = depth * (x * x - 1) ** 2
    inner = integrate.cumulative_trapezoid(np.exp(-potential), x, initial=0)
    passage = depth * np.trapezoid(
        (np.exp(np.minimum(potential, 200)) * inner)[x >= -1], x[x >= -1]
    )
    return line(mesh, "-4*x*(x^2 - 1)", 2 / depth, horizon=passage, **more)


@pytest.mark.parametrize("nodes, depth", [(2401, 30), (76, 30), (51, 20), (401, 80)])
def test_escape_over_a_high_barrier(nodes, depth):
    result = quietly(escape(nodes, depth, initial={"point": -1}), 100)
    assert_sound(result)
    assert result.absorbed[-1, 0] == pytest.approx(1 - np.exp(-1), 1e-3)
    value = today(quietly(escape(nodes, depth, terminal=1), 100))
    assert float(value.sel(x=-1, method="nearest")) == pytest.approx(np.exp(-1), 1e-3)


def test_a_barrier_that_cannot_be_fitted_is_flagged():
    jumps = {"type": "merton", "intensity": 1e-20, "std": 0.2}
    result = quietly(escape(51, initial={"point": -1}, jumps=jumps), 100)
    assert warned(result, "barrier along x is too steep")


@pytest.mark.parametrize("leak", [0.75, 1e-6, 1e-9])
@pytest.mark.parametrize("horizon", [1, 1e6])
@pytest.mark.parametrize(
    "problem", [strong(32, wobble=0), ornstein_uhlenbeck(801)], ids=["2D", "1D"]
)
def test_a_leak_always_shows(monkeypatch, problem, horizon, leak):
    def leaky(advance, share):
        def step(self, *arguments):
            advance(self, *arguments)
            self.values *= (1 - leak) ** share

        return step

    # The one step is damped in two halves, which on one axis are taken as one batch.
    monkeypatch.setattr(Density, "advance", leaky(Density.advance, 0.5))
    monkeypatch.setattr(Density, "advance_batch", leaky(Density.advance_batch, 1))
    result = quietly(problem | {"horizon": horizon}, 1)
    assert result.mass_defect == pytest.approx(leak, 0.05) and result.restored_mass == 0


def test_restored_round_off_is_reported():
    result = solve(escape(2401, initial={"point": -1}), 100)
    assert 1e-13 < result.restored_mass <= 5e-10


def share_on_the_right(potential):
    def weight(x):
        return np.exp(-potential(x))

    right = integrate.quad(weight, 0.1, 2, epsabs=0, epsrel=1e-10)[0]
    return right / (right + integrate.quad(weight, -2, 0.1, epsabs=0, epsrel=1e-10)[0])


@pytest.mark.parametrize(
    "tilt, depth, nodes", [(0.4, 25, 201), (0.05, 20, 201), (0.05, 20, 4001), (0.5, 150, 401)]
)
def test_a_shallow_well_keeps_its_relative_accuracy(tilt, depth, nodes):
    density = stationary(line(axis(-2, 2, nodes), f"-4*x*(x^2 - 1) - {tilt}", 2 / depth))
    exact = share_on_the_right(lambda x: depth * ((x * x - 1) ** 2 + tilt * x))
    assert integral(density.sel(x=slice(0.0999, None))) == pytest.approx(exact, 1e-4, 0)


def test_the_same_in_2d_with_a_graded_axis():
    problem = coupled_wells(covariance=[[0.05, 0], [0, 0.05]])
    problem["drift"][0] += " - 0.3"
    problem["axes"]["y"]["cluster"] = {"at": 0, "width": 3}
    density = stationary(problem, check=False)
    exact = share_on_the_right(lambda x: 40 * ((x * x - 1) ** 2 + 0.3 * x))
    assert integral(density.sel(x=slice(0.1, None))) == pytest.approx(exact, 1e-3, 0)


@pytest.mark.filterwarnings("ignore::dfadi_core.SolverWarning")
def test_a_small_well_that_is_off_is_flagged():
    """Correlated noise rules fitting out, and the L1 error does not see a mass of 1e-7."""
    slope = ["(-4*x*(x^2 - 1) - 0.4)", "(-2*y)"]
    problem = {"axes": {"x": axis(-2, 2, 121), "y": axis(-1, 1, 41)}}
    problem |= {"drift": [f"{slope[0]} + 0.2*{slope[1]}", f"{slope[1]} + 0.2*{slope[0]}"]}
    density = stationary(problem | {"covariance": [[0.1, 0.02], [0.02, 0.1]]})
    exact = share_on_the_right(lambda x: 20 * ((x * x - 1) ** 2 + 0.4 * x))
    assert abs(integral(density.sel(x=slice(0.1, None))) / exact - 1) > 0.03
    assert warned(density, r"well at x = 0\.9.*add nodes on x")


def test_a_tilted_washboard_on_a_ring():
    density = stationary(line(axis(0, "2*pi", 81, boundary="periodic"), "0.3 - sin(x)", 0.2))
    x, s = density.x.values[:, None], np.linspace(0, 2 * np.pi, 20001)
    exact = np.trapezoid(np.exp(10 * (np.cos(x) - np.cos(x + s) - 0.3 * s)), s)
    assert abs(density / exact * np.trapezoid(exact, density.x) - 1).max() < 1e-4


def test_an_ordinary_price_takes_no_unsplit_step(monkeypatch):
    monkeypatch.delattr(resolvent.Resolvent, "_by_factors")
    monkeypatch.delattr(resolvent.Resolvent, "_cycle")
    problem = {"axes": {"x": axis(-2, 2, 199), "v": axis(0, 0.66, 100)}, "horizon": 1}
    problem |= {"drift": ["0.05 - v/2", "2*(0.04 - v)"], "terminal": "max(100*exp(x) - 100, 0)"}
    problem |= {"covariance": [["v", "-0.35*v"], ["-0.35*v", "0.25*v"]]}
    assert solve(problem, 100).status == "ok"


def test_ripples_that_the_limiter_removes_force_no_unsplit_step(monkeypatch):
    monkeypatch.delattr(resolvent.Resolvent, "_by_factors")
    monkeypatch.delattr(resolvent.Resolvent, "_cycle")
    result = quietly(strong(50, 0.8, horizon=5, wobble=0), 300, check=False)
    density = final(result)
    assert result.limited_mass > 1e-4
    assert integral(density * density.x * density.y) == pytest.approx(0.8 / 3, 0.02)
