"""Prepared models, against closed forms and against ``solve``."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from dfadi_core import InputError, Problem, SolverWarning, prepare, solve

pytestmark = pytest.mark.filterwarnings("error::dfadi_core.SolverWarning")


def line(lower, upper, nodes=None, **keys):
    return {"x": {"min": lower, "max": upper, "nodes": nodes, **keys}}


RELAXING = {"axes": line(-4, 4, boundary="open"), "drift": "-k*x", "covariance": 1}
RELAXING |= {"initial": {"point": "a"}, "horizon": "T"}
CALL = {"axes": line(20, 200, boundary="open"), "drift": "r*x", "noise": "v*x", "discount": "r"}
CALL |= {"terminal": "max(x - K, 0)", "horizon": "T"}
DECISION = {"axes": line("-b*exp(-t/3)", "b*exp(-t/3)", 41, boundary="absorbing"), "drift": "v"}
DECISION |= {"covariance": 1, "initial": {"point": "z*b"}, "horizon": 1}


@pytest.fixture(scope="module")
def relaxing():
    return prepare(RELAXING, vary={"k": [0.5, 2], "a": [0.5, 1.5], "T": [0.3, 2]}, moments=True)


def relaxed(x, k, a, T):
    return norm.pdf(x, a * np.exp(-k * T), np.sqrt((1 - np.exp(-2 * k * T)) / (2 * k)))


def black_scholes(K, v, r, T):
    d = (np.log(100 / K) + (r + v * v / 2) * T) / (v * np.sqrt(T))
    return 100 * norm.cdf(d) - K * np.exp(-r * T) * norm.cdf(d - v * np.sqrt(T))


def slope(function, point, name):
    above, below = (function(**point | {name: point[name] + by}) for by in (1e-6, -1e-6))
    return (above - below) / 2e-6


def draws(model, count):
    random = np.random.default_rng(1)
    return {
        name: xr.DataArray(random.uniform(*ends, count), dims="case")
        for name, ends in model.ranges.items()
    }


def test_the_tolerance_holds_all_over_the_ranges(relaxing):
    values = draws(relaxing, 100)
    found = relaxing(**values)
    exact = xr.apply_ufunc(relaxed, found.x, *values.values())
    assert abs(found.density.isel(time=-1) - exact).integrate("x").max() < 1e-4
    np.testing.assert_array_equal(found.time_at.isel(time=-1), values["T"])


def test_check_states_the_error_also_outside_the_ranges(relaxing):
    point = {"k": 2, "a": 1.5, "T": 0.3}
    assert relaxing.check(**point).error_estimate < 1e-4
    with pytest.warns(SolverWarning) as caught:
        found = relaxing.check(**point | {"T": 0.005})
    assert "T = 0.005 lies outside [0.3, 2]" in str(caught[0].message)
    assert "above the tolerance" in str(caught[-1].message)
    error = abs(found.density[-1] - relaxed(found.x, 2, 1.5, 0.005)).integrate("x")
    assert 0.3 < found.error_estimate / error < 5


def test_derivatives_of_a_density_inside_a_range_and_at_its_ends(relaxing):
    point = {"k": 2.0, "a": 0.9, "T": 0.3}
    found = relaxing.derivatives(**point).density.isel(time=-1)
    for name in point:
        exact = slope(lambda **values: relaxed(found.x.values, **values), point, name)
        assert abs(found.sel(parameter=name) - exact).integrate("x") < 5e-4


def test_prices_are_smooth_and_their_derivatives_right():
    ranges = {"K": [90, 110], "v": [0.15, 0.4], "r": [0, 0.1], "T": [0.5, 1]}
    model = prepare(CALL, vary=ranges, probes={"spot": 100}, keep=["at_spot"])
    point = {"K": 103.0, "v": 0.2, "r": 0.03, "T": 0.7}
    assert "in lanes" in repr(model) and set(model(**point)) == {"at_spot", "status"}
    found = model.derivatives(**point).at_spot
    np.testing.assert_allclose(found, [slope(black_scholes, point, k) for k in point], rtol=2e-4)
    volatilities = np.linspace(0.15, 0.4, 200)
    many = point | {"v": volatilities}
    errors = model(**many).at_spot - black_scholes(**many)
    assert abs(errors).max() < 5e-4 and abs(np.diff(errors, 2)).max() < 1e-6


@pytest.mark.parametrize("more", [{}, {"source": 0}], ids=["in lanes", "one by one"])
def test_a_step_of_the_payoff_passes_a_node_smoothly(more):
    problem = {
        "axes": line(-2, 2, 201),
        "drift": 0,
        "noise": 0.3,
        "terminal": "x > K",
        "horizon": 1,
    }
    model = prepare(problem | more, 100, vary={"K": [-0.3, 0.3]}, probes={"p": 0}, check=False)
    assert ("in lanes" in repr(model)) != bool(more)
    strikes = np.array([-0.2, 0, 0.1, 0.113])  # All but the last lie on nodes.
    found = model.derivatives(K=strikes).at_p.squeeze()
    np.testing.assert_allclose(found, -norm.pdf(strikes, 0, 0.3), rtol=5e-4)


def test_a_derivative_in_a_small_part_of_a_wide_range():
    problem = {"axes": line(-1, 1, 21), "drift": 0, "noise": 1, "terminal": 1, "discount": "r"}
    model = prepare(problem | {"horizon": 1}, 200, vary={"r": [0, 100]}, check=False)
    np.testing.assert_allclose(model.derivatives(r=0.5).value[0], -np.exp(-0.5), rtol=1e-4)


def test_a_hard_case_between_the_samples_is_said():
    problem = RELAXING | {"covariance": "(s - 0.13)^2 + 1e-5", "horizon": 1}
    model = prepare(problem, vary={"s": [-1, 1]}, parameters={"k": 1, "a": 1}, tolerance=1e-2)
    with pytest.warns(SolverWarning) as caught:
        found = model(s=[0.5, 0.14])
    assert "at s = 0.14, the error is" in str(caught[-1].message)
    assert found.keys() == model(s=0.5).keys()


def test_a_parameter_that_can_have_no_effect_is_said():
    problem = RELAXING | {"axes": line(-6, 6, 41), "drift": lambda x, k: -k * x, "horizon": 1}
    keys = {"parameters": {"a": "2*b", "b": 0}, "check": False}
    with pytest.warns(SolverWarning):
        model = prepare(problem, 10, vary={"k": [1, 2], "b": [0, 1], "A": [0, 1]}, **keys)
    assert model.warnings == ["A is varied, but the problem does not use it: check its spelling"]
    validated = Problem(**problem | {"drift": 0, "initial": {"point": 0}})
    with pytest.raises(InputError, match="give its mapping"):
        prepare(validated, vary={"k": [1, 2]})


def test_a_derivative_by_a_wall_is_taken_at_a_fixed_position():
    problem = {"axes": line(0, "L", boundary="absorbing"), "drift": 0, "covariance": 2}
    problem |= {"terminal": 0, "source": 1, "horizon": "inf"}
    found = prepare(problem, vary={"L": [1, 3]}).derivatives(L=2).value.squeeze()
    np.testing.assert_allclose(found, found.x / 2, atol=1e-5)  # The value is x (L - x)/2.


def test_the_time_of_a_switch_may_pass_an_output_and_the_horizon():
    problem = RELAXING | {"drift": "where(t < c, 1, -1)", "initial": {"point": 0}, "horizon": 1}
    model = prepare(problem, vary={"c": [0.2, 1.2]}, times=[0.5], moments=True, tolerance=1e-3)
    found = model(c=[0.3, 0.5, 0.77, 1.1]).mean_x
    np.testing.assert_allclose(found, 2 * np.minimum(found.c, 1) - 1, atol=1e-6)
    assert model.derivatives(c=0.77).mean_x.item() == pytest.approx(2, rel=1e-5)


def test_steps_follow_a_pulse_that_moves():
    problem = RELAXING | {"drift": "exp(-((t - c)/0.005)^2)/0.005/sqrt(pi)", "horizon": 1}
    keys = {"moments": True, "tolerance": 1e-3, "check": False}
    model = prepare(problem, vary={"c": [0.2, 0.8]}, parameters={"a": 0}, **keys)
    np.testing.assert_allclose(model(c=np.linspace(0.21, 0.79, 15)).mean_x, 1, atol=1e-3)


def test_two_axes():
    axis = {"min": -3, "max": 3, "boundary": "open"}
    problem = {"axes": {"x": axis, "y": axis}, "drift": ["-x", "-y"], "horizon": 1}
    problem |= {"covariance": [[1, "rho"], ["rho", 1]], "initial": "exp(-x^2 - y^2)"}
    model = prepare(problem, vary={"rho": [0, 0.5]}, moments=True, tolerance=3e-3)
    exact = (1 - np.exp(-2)) / 2
    assert model(rho=0.3).covariance_x_y == pytest.approx(0.3 * exact, rel=3e-3)
    assert model.derivatives(rho=0.3).covariance_x_y.item() == pytest.approx(exact, rel=3e-3)


def test_jumps():
    problem = {"axes": line(-4, 4, 81), "drift": 0, "covariance": 0.1, "horizon": 1}
    problem["jumps"] = {"type": "merton", "intensity": "rate", "mean": "size", "std": 0.2}
    problem["initial"] = {"gaussian": {"mean": 0, "covariance": 0.1}}
    model = prepare(problem, 20, vary={"rate": [0.5, 1], "size": [-0.3, 0.3]}, moments=True)
    found = model.derivatives(rate=0.8, size=0.1).variance_x
    np.testing.assert_allclose(found, [0.1**2 + 0.2**2, 2 * 0.8 * 0.1], rtol=1e-3)


WELLS = {"axes": line(-2.5, 2.5, 61, physical=True), "drift": "x - x^3", "covariance": "2*D"}
WELLS |= {"initial": "exp(-4*(x - a)^2)", "horizon": 30}
FORCED = {"axes": line(-6, 6, 61), "drift": "sin(t) - k*x", "noise": "1 + 0.1*cos(x)"}
FORCED |= {"initial": {"gaussian": {"mean": "a", "covariance": 0.3}}, "calculus": "stratonovich"}
DIGITAL = {"axes": line(-1, "B", 61, boundary=[{"value": "K/10"}, "absorbing"]), "drift": 0}
DIGITAL |= {"noise": "0.2 + 0.1*t", "discount": "0.05*t", "terminal": "exp(x) > K", "horizon": 1}
WEIGHTS = {"square": "x^2", "right": "x > 0.3", "own": "exp(k*x/3)"}
LANES = {
    "a point": (
        RELAXING | {"axes": line(-6, 6, 61)},
        {"k": [0.5, 2], "a": [-1, 1], "T": [0.3, 2]},
        {"expectations": WEIGHTS, "history": True, "probes": {"p": "a/2"}},
    ),
    "moving walls": (DECISION, {"v": [0, 2], "b": [0.7, 2], "z": [-0.2, 0.2]}, {"moments": True}),
    "extrapolated": (DECISION, {"v": [0, 2], "b": [1, 2], "z": [0, 0.2]}, {"extrapolation": 2}),
    "a barrier": (WELLS, {"D": [0.1, 0.2], "a": [0.9, 1.1]}, {}),
    "forced": (FORCED | {"start": 0.5, "horizon": 2}, {"k": [0.5, 2], "a": [-1, 1]}, {"times": 1}),
    "a step": (DIGITAL, {"K": [0.8, 1.2], "B": [0.5, 1]}, {"probes": {"p": 0}, "times": 0.5}),
}


@pytest.mark.parametrize("name", LANES)
def test_lanes_give_what_solve_does_whatever_the_batch(name):
    problem, ranges, keys = LANES[name]
    model = prepare(problem, 100, vary=ranges, check=False, **keys)
    assert "in lanes" in repr(model)
    values = draws(model, 19)
    batch = model(**values)
    for case in (0, 18):
        point = {key: column[case].item() for key, column in values.items()}
        alone, solved = model(**point), solve(problem, 100, parameters=point, check=False, **keys)
        xr.testing.assert_allclose(alone, solved, rtol=1e-7, atol=1e-7)
        for key in alone:
            np.testing.assert_array_equal(alone[key], batch[key][case])


def test_a_family_that_the_lanes_would_get_wrong_is_solved_without_them():
    problem = RELAXING | {"axes": line(-6, 6, 61), "initial": "abs(x) < a", "drift": "-x"}
    model = prepare(problem | {"horizon": 1}, 20, vary={"a": [0.5, 1.5]}, check=False)
    assert "in lanes" not in repr(model) and model.check(a=0.93).error_estimate < 0.01
    assert model(a=0.93).density[-1].integrate("x") == pytest.approx(2 * 0.93)


@pytest.mark.parametrize("keys", [{}, {"scheme": "hv", "stencil": "central4"}])
def test_a_case_that_fails_spoils_no_other(keys):
    problem = FORCED | {"drift": "-x", "noise": None, "covariance": "D", "horizon": 1}
    model = prepare(problem, 20, vary={"D": [0.5, 1], "a": [-1, 1]}, parameters={"a": 0}, **keys)
    with pytest.warns(SolverWarning) as caught:
        found = model(D=[0.6, -1, np.nan, 0.9])
        slopes = model.derivatives(D=[0.6, -1])
    assert "at D = -1, a = 0, the case failed" in str(caught[1].message)
    assert found.status.values.tolist() == ["ok", "failed", "failed", "ok"]
    assert found.density[1:3].isnull().all() and slopes.density[1].isnull().all()
    np.testing.assert_array_equal(found.density[3], model(D=0.9).density)
    with pytest.raises(InputError, match=r"variance .* is negative"):
        model(D=-1)


def test_arrays_broadcast(relaxing):
    starts = xr.DataArray([0.6, 0.8], {"subject": ["ann", "bob"]})
    found = relaxing(k=np.array([0.5, 1, 2]), a=starts, T=1)
    assert found.density.dims == ("k", "subject", "time", "x")
    assert found.mean_x.sel(k=1, subject="bob") == relaxing(k=1, a=0.8, T=1).mean_x
    assert relaxing(k=[], a=1, T=1).sizes["k"] == 0


def test_pickling_and_threads(relaxing):
    copy, rates = pickle.loads(pickle.dumps(relaxing)), np.linspace(0.5, 2, 300)
    assert repr(copy) == repr(relaxing)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda k: copy(k=k, a=1, T=1).mean_x, rates[::30]))
    np.testing.assert_array_equal(found, relaxing(k=rates, a=1, T=1).mean_x[::30])


def test_a_tolerance_out_of_reach_and_a_corner_without_a_solution_are_said():
    problem = RELAXING | {"axes": line(-4, 4, 41), "covariance": "D", "horizon": 1}
    with pytest.warns(SolverWarning) as caught:
        model = prepare(problem, vary={"D": [-0.1, 1]}, parameters={"k": 1, "a": 0}, tolerance=1e-6)
    assert "the given nodes on x are too few" in str(caught[0].message)
    assert "at D = -0.1 there is no solution" in str(caught[-1].message)
    assert model(D=0.5).attrs["warnings"] == model.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": {}}, "vary: expected a range"),
        ({"vary": {"k": [2, 1]}}, "vary.k: the range from 2 to 1 is empty"),
        ({"vary": {"k": 1}}, "vary.k: expected the least and the greatest"),
        ({"vary": {"kk": [1, 2]}}, "unknown name 'k'"),
        ({"vary": {"k": [10, 20]}, "steps": "k"}, "cannot vary"),
        ({"vary": {"k": [1, 2]}, "keep": ["densty"]}, "did you mean 'density'"),
    ],
)
def test_bad_ranges(keys, message):
    problem = RELAXING | {"axes": line(-4, 4, 41)}
    with pytest.raises(InputError, match=message):
        prepare(problem, **{"steps": 20, "check": False} | keys, parameters={"a": 0, "T": 1})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": 1, "a": 1}, "T: this parameter needs a value"),
        ({"k": 1, "a": 1, "T": 1, "K": 1}, "did you mean 'k'"),
        ({"k": np.inf, "a": 1, "T": 1}, "k: inf is not finite"),
        ({"k": "1", "a": 1, "T": 1}, "k: expected a real number"),
        ({"k": np.ones((2, 2)), "a": 1, "T": 1}, "use a DataArray"),
        ({"k": xr.DataArray([1, 1]), "a": xr.DataArray([1, 1, 1]), "T": 1}, "do not match"),
        ({"k": xr.DataArray([1, 1], dims="x"), "a": 1, "T": 1}, "x: is the name of a result"),
    ],
)
def test_bad_values(relaxing, values, message):
    with pytest.raises(InputError, match=message):
        relaxing(**values)
