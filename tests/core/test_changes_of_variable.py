"""``noise``, ``calculus``, ``start``, and walls that move."""

import pickle

import numpy as np
import pytest
from scipy import stats

from dfadi_core import InputError, Problem, analysis, solve
from dfadi_core.spec.expression import parse
from dfadi_core.spec.operations import FUNCTIONS
from dfadi_core.spec.terms import Term
from problems import at, axis, final, gaussian, integral, line, mean, normal, orders, today


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{name}(x^2)" for name, (_, fewest, _) in FUNCTIONS.items() if fewest == 1),
        *("x^x", "2^x/(1 + x)", "max(x, 0.3, 2*x^2)", "min(x, 0.4)", "atan2(x, 1 - x)"),
        *("x^2 % 0.3", "where(x > 0.5, x^3, -x)"),
    ],
)
def test_derivatives_match_differences(formula):
    term, x = Term(parse(formula)), np.array([0.21, 0.63, 0.83])
    function = term.field("")
    expected = (function({"x": x + 1e-6}) - function({"x": x - 1e-6})) / 2e-6
    assert term.derivative("x", (0, 1)).field("")({"x": x}) + 0 * x == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("noise", ["x", lambda x: x, np.linspace(0, 4, 201)], ids=type)
def test_stratonovich_noise(noise):
    nodes = 201 if isinstance(noise, np.ndarray) else None
    problem = {"axes": {"x": axis(0, 4, nodes)}, "drift": "x - x^3", "noise": noise}
    result = solve(
        problem | {"calculus": "stratonovich", "horizon": "inf"}, expectations={"m": "x^2"}
    )
    assert result.expected_m == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("noise", ["sqrt(x)", np.sqrt])
def test_a_square_root_has_a_finite_correction_on_its_wall(noise):
    problem = {"axes": {"x": axis(0, 12, 241)}, "drift": "1 - x", "noise": noise, "horizon": "inf"}
    assert mean(solve(problem | {"calculus": "stratonovich"}).density) == pytest.approx(1.25, 1e-3)


def test_stratonovich_noise_in_the_plane_obeys_the_chain_rule():
    """With dx = dW and dy = cos(x) o dW + 0.7 dV, y - sin(x) is a Brownian motion."""
    errors = []
    for n in (61, 121):
        problem = {"axes": dict.fromkeys("xy", axis(-6, 6, n)), "drift": [0, 0], "horizon": 1}
        problem |= {"noise": [[1, 0], ["cos(x)", 0.7]], "calculus": "stratonovich"}
        result = solve(problem | {"initial": "exp(-x^2 - (y - sin(x))^2)/pi"}, n, check=False)
        exact = normal(result.x, 0, 1.5) * normal(result.y - np.sin(result.x), 0, 0.99)
        errors.append(integral(abs(final(result) - exact)))
    assert errors[-1] < 2e-4 and orders(errors).min() > 2


def test_the_divergence_form_has_the_boltzmann_density_whatever_its_noise():
    a, b, c = "(2 + sin(x + y))", "0.5*cos(x)", "(1 + y^2/9)"
    problem = {"axes": dict.fromkeys("xy", axis(-6, 6, 81)), "covariance": [[a, b], [b, c]]}
    problem |= {"drift": [f"-({a}*x + {b}*y)/2", f"-({b}*x + {c}*y)/2"], "calculus": "divergence"}
    density = solve(problem | {"horizon": "inf"}).density
    assert integral(abs(density - normal(density.x, 0, 1) * normal(density.y, 0, 1))) < 2e-4


def test_noise_may_have_any_number_of_columns():
    problem = {"axes": dict.fromkeys("xy", axis(-6, 6, 21)), "drift": [0, 0], "horizon": 1}
    problem["initial"] = gaussian([0, 0], 1)
    by_noise = Problem(**problem, noise=[[1, 0, 2], [0, 1, 0.5]])
    expected = analysis.exact_gaussian(problem | {"covariance": [[5, 1], [1, 1.25]]})
    for each in (by_noise, pickle.loads(pickle.dumps(by_noise)), Problem.read(by_noise)):
        assert analysis.exact_gaussian(each).equals(expected)


def collapsing(**more):
    return line({"min": "t - 1", "max": "1 - t", "boundary": "absorbing"}, 1, 1, horizon=1, **more)


def test_bounds_that_collapse_until_they_meet():
    result = solve(collapsing(initial={"point": 0}), times=[0.25])
    assert float(result.absorbed.sel(wall="x_max")[-1]) == pytest.approx(0.7752002, 1e-4)
    passed = result.absorbed.sum("wall")
    assert float((1 - passed).integrate("step_time")) == pytest.approx(0.3669558, 1e-3)
    assert result.x_at.sel(time=0.25).values == pytest.approx(0.75 * result.x.values)
    inside = np.trapezoid(result.density.sel(time=0.25), result.x_at.sel(time=0.25))
    assert inside + float(passed.sel(step_time=0.25)) == pytest.approx(1, 1e-12)
    assert not final(result).any()


@pytest.mark.parametrize("nodes, steps", [(None, None), (201, 100)])
def test_the_same_backward(nodes, steps):
    problem = collapsing(terminal=0)
    problem["axes"]["x"] |= {"boundary": [{"value": 0}, {"value": 1}], "nodes": nodes}
    assert at(today(solve(problem, steps)), x=0) == pytest.approx(0.7752002, 2e-4)


def test_a_wall_that_recedes_from_an_open_axis():
    ends = {"min": -2, "max": lambda t: 1 + (t - 3) / 2, "boundary": ["open", "absorbing"]}
    result = solve(line(ends, 0, 1, initial={"point": 0}, start=3, horizon=5))
    exact = stats.norm.sf(2 / 2**0.5) + np.exp(-1) * stats.norm.cdf(0)
    assert float(result.absorbed[-1, 0]) == pytest.approx(exact, 3e-4)


@pytest.mark.parametrize("backward", [False, True])
def test_a_box_that_moves_and_stretches_keeps_second_order(backward):
    """Forward the walls give an exponential solution's flux, which their motion changes."""
    formula = f"exp(0.6*x - 0.5*y + {-0.16 if backward else 0.16}*t)"
    wall, errors = {"value": formula}, []
    flux = {"flux": f"{0.2 if backward else 0.7}*{formula}"}
    for n in (29, 57, 113):
        axes = {
            "x": axis("0.3*sin(2*t)", "1 + t/2", n, boundary=[wall, flux]),
            "y": axis("-t^2/2", 1, n, boundary=wall),
        }
        problem = {
            "axes": axes,
            "drift": [0, 0],
            "covariance": [[1, 0.4], [0.4, 0.8]],
            "horizon": 1,
        }
        problem["terminal" if backward else "initial"] = formula.replace("*t", f"*{+backward}")
        result = solve(problem, 2 * n, current=not backward, check=False)
        result = result.isel(time=0 if backward else -1)
        exact = eval(formula, vars(np), {"x": result.x_at, "y": result.y_at, "t": result.time})
        errors.append(integral(abs(result["value" if backward else "density"] - exact)))
    assert errors[-1] < 2e-4 and orders(errors).min() > 1.8
    assert backward or integral(abs(result.current_x + 0.2 * exact)) < 1e-3


def test_a_reset_stays_where_it_is_under_a_threshold_that_moves():
    """Seen from a threshold that rises steadily, it is the reset that sinks."""
    keys = {"initial": gaussian(0, 0.04), "horizon": 2}
    rising = axis("t/4 - 6", "t/4 + 1", 281, boundary=["reflecting", "absorbing"])
    found = solve(line(rising, 1, 0.5, reentry=gaussian(0, 0.04), **keys), 100)
    still = rising | {"min": -6, "max": 1}
    expected = solve(line(still, 0.75, 0.5, reentry="exp(-(x + t/4)^2/0.08)", **keys), 100)
    assert abs(found.absorbed - expected.absorbed).max() < 1e-8 < found.absorbed.max() - 1


@pytest.mark.parametrize(
    "solver", [{}, {"steps": 400}, {"steps": 400, "scheme": "hv", "stencil": "central4"}]
)
def test_a_later_start(solver):
    problem = line(axis(-8, 8, 321), "t", "t^2", start=-0.7, horizon=1.1)
    keys = {"times": [0.1], "expectations": {"m": "x*t"}}
    result = solve(problem | {"initial": gaussian(0, 0.3)}, **solver, **keys)
    assert result.time.values.tolist() == [-0.7, 0.1, 1.1] and result.step_time[-1] == 1.1
    exact = normal(result.x, 0.36, 0.3 + (1.1**3 + 0.7**3) / 3)
    assert integral(abs(final(result) - exact)) < 1e-4
    assert float(result.expected_m[-1]) == pytest.approx(0.36 * 1.1, 2e-4)


def test_a_later_start_in_the_plane_backward():
    axes = dict.fromkeys("xy", axis(-1, 1, None, boundary="open"))
    problem = {"axes": axes, "drift": [0, 0], "noise": [["t", 0], [0.5, 1]], "terminal": "x*y"}
    problem |= {"source": "t", "events": [{"at": 1.5, "value": "value + t"}]}
    value = today(solve(problem | {"start": 1, "horizon": 2}, tolerance=1e-3))
    assert abs(value - value.x * value.y - 0.75 - 1.5 - 1.5).max() < 5e-3


PLANE = {"axes": dict.fromkeys("xy", axis(0, 1, 11)), "drift": [0, 0], "covariance": None}


def moving(upper, boundary="absorbing"):
    return {"axes": {"x": axis(0, upper, 21, boundary=boundary)}}


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"noise": 1}, "problem.noise: give `noise` or `covariance`, not both"),
        ({"covariance": None}, "problem.covariance: this key is required"),
        (PLANE | {"noise": [1, 2]}, "problem.noise: expected a matrix"),
        (PLANE | {"noise": [[1, 0], [2]]}, "problem.noise: expected 2 rows of one length"),
        (PLANE | {"covariance": [[1, "x/2"], ["x/2", 1]], "calculus": "stratonovich"}, "`noise`"),
        ({"covariance": "1 + (x > 0.3)", "calculus": "stratonovich"}, "has a step"),
        ({"calculus": "stratonovitch"}, "did you mean 'stratonovich'"),
        (moving("1 - 4*t"), "problem.axes.x: the walls meet at t = 0.25:"),
        (moving("1 - t", "reflecting"), "walls that meet must let the mass out"),
        (moving("1 + (t > 0.5)"), "problem.axes.x.max: jumps at t = 0.5"),
        (moving("1 + t*x"), "problem.axes.x.max: unknown name 'x'"),
        (moving("1 + t", "periodic"), "a periodic axis cannot move"),
        (moving("1 + t") | {"horizon": "inf"}, "a steady state cannot take walls that move"),
        (moving("1 + t") | {"jumps": {"type": "merton", "intensity": 1, "std": 1}}, "its length"),
        ({"start": 1}, "problem.horizon: should be greater than 1"),
        ({"start": -1, "drift": "log(t)"}, r"is not finite .* \(t counts from -1\)"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        solve(line(axis(0, 1, 21), 0, 1, initial=1, horizon=1) | keys, 10)
