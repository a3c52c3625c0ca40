"""Named functions and tables in expressions, ``diff``, and events that read another point."""

import io
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy import interpolate as scipy_interpolate

from dfadi_core import InputError, SolverWarning, analysis, discretise, interpolate, solve
from dfadi_core.spec.expression import evaluator
from dfadi_core.spec.field import resolve
from dfadi_core.spec.problem import as_problem
from dfadi_core.survey.features import survey
from dfadi_core.survey.intervals import bounds

CALL = {
    "axes": {"s": {"min": 0, "max": 300, "boundary": ["reflecting", "open"]}},
    "drift": "0.03*s",
    "noise": "0.2*s",
    "terminal": "max(s - 100, 0)",
    "horizon": 1,
}
LINE = {
    "axes": {"x": {"min": -6, "max": 6, "nodes": 121}},
    "drift": "-x",
    "covariance": 1,
    "initial": {"gaussian": {"mean": 1, "covariance": 0.2}},
    "horizon": 1,
}
SPOT = {"spot": 100}
RATE = pd.Series([0.03, 0.04], pd.Index([0.0, 1.0], name="t"))
X = np.linspace(-6, 6, 49)


def black_scholes(spot, strike, variance, growth=0.0):
    d = (np.log(spot / strike) + growth) / math.sqrt(variance) + math.sqrt(variance) / 2
    below = stats.norm.cdf(d - math.sqrt(variance))
    return spot * math.exp(growth) * stats.norm.cdf(d) - strike * below


def at(text, parameters, **where):
    return evaluator(resolve(text, parameters))(where)


def mean(problem, **parameters):
    return solve(problem, 40, parameters=parameters, moments=True).mean_x.item()


@pytest.mark.parametrize(
    "rate",
    [
        RATE,
        RATE.to_xarray(),
        interpolate(RATE, "linear"),
        scipy_interpolate.PchipInterpolator([0, 1], [0.03, 0.04]),
        lambda t: 0.03 + 0.01 * t,
        lambda t: 0.03 + 0.01 * math.fabs(t),
    ],
)
def test_a_curve_in_time_gives_the_price_of_its_mean_rate(rate):
    result = solve(CALL | {"discount": "r(t)"}, parameters={"r": rate}, probes=SPOT)
    assert result.at_spot.item() == pytest.approx(9.366454, rel=1e-4)
    assert not result.attrs["warnings"]


KNOTS = np.linspace(0, 1, 61)
ROUGH = pd.Series(np.random.default_rng(0).uniform(0.5, 1.5, 135)[74:], KNOTS)


@pytest.mark.parametrize(
    ("call", "f", "jumps"),
    [
        ("f(t)", scipy_interpolate.interp1d(KNOTS, ROUGH, "previous"), KNOTS[1:-1]),
        ("f(t)", scipy_interpolate.interp1d(KNOTS, ROUGH, "nearest"), KNOTS[1:] - 1 / 120),
        ("f(t/2)", scipy_interpolate.PPoly(ROUGH.values[None, 1:], KNOTS), 2 * KNOTS[1:30]),
        ("diff(f(t), t)", interpolate(ROUGH, "linear"), KNOTS[1:-1]),
        ("f(t)", scipy_interpolate.interp1d(KNOTS, ROUGH), []),
        ("f(t)", scipy_interpolate.PchipInterpolator(KNOTS, ROUGH), []),
    ],
)
def test_every_step_of_a_table_is_found(call, f, jumps):
    problem = as_problem(LINE | {"drift": f"-{call}*x"}, {"f": f})
    found = survey(problem.drift[0], "t", problem.extents).jumps
    assert found == pytest.approx(jumps, abs=1e-12)


@pytest.mark.parametrize(
    "f",
    [
        interpolate(ROUGH, "linear"),
        scipy_interpolate.interp1d(KNOTS, ROUGH),
        lambda t: np.interp(t, KNOTS, ROUGH),
    ],
)
def test_a_rough_linear_table_in_time_meets_a_tight_tolerance(f):
    problem = LINE | {"axes": {"x": {"min": -6, "max": 6}}, "drift": "-f(t)*x"}
    result = solve(problem, parameters={"f": f}, moments=True, tolerance=1e-6)
    exact = math.exp(-integrate.trapezoid(ROUGH, KNOTS))
    assert result.mean_x.item() == pytest.approx(exact, abs=1e-6)
    assert result.steps_taken < 1000


def test_the_steps_pass_over_the_knots_of_a_smooth_linear_table():
    t = np.linspace(0, 1, 5001)
    f = interpolate(pd.Series(1 + np.sin(3 * t), t), "linear")
    problem = LINE | {"axes": {"x": {"min": -6, "max": 6}}, "drift": "-f(t)*x"}
    result = solve(problem, parameters={"f": f}, moments=True)
    assert result.mean_x.item() == pytest.approx(math.exp((math.cos(3) - 4) / 3), abs=1e-4)
    assert result.steps_taken < 200


def test_frames_are_tables_as_pandas_reads_them():
    curve = pd.read_csv(io.StringIO("t,rate\n0,1\n2,5"), index_col=0)
    matrix = pd.read_csv(io.StringIO("s,0,0.5\n1,1,2\n3,5,6"), index_col=0)
    assert interpolate(curve)(0.5) == pytest.approx(2)
    assert interpolate(matrix)(2, 0.25) == pytest.approx(3.5)
    with pytest.raises(InputError, match="set_index"):
        interpolate(curve.reset_index())


def test_an_interpolator_that_is_read_far_beyond_its_data_draws_a_warning():
    curve = scipy_interpolate.PchipInterpolator([0, 1], [0.03, 0.04])
    with pytest.warns(SolverWarning) as caught:
        solve(CALL | {"discount": curve}, tolerance=1e-2)
    assert any("read in s, has data from 0 to 1" in str(one.message) for one in caught)


SHORT = {"f": pd.Series([1.0, 1.0], [-0.5, 0.5])}
JUMPS = {"type": "expression", "intensity": 1, "density": "f(z)", "reach": 1}


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        ({"drift": "-x*f(t)"}, {}),
        ({"noise": "f(x)", "covariance": None, "calculus": "stratonovich"}, {}),
        ({"drift": "-x + diff(f(x)*x, x)", "start": 0.5}, {}),
        ({"initial": "f(x)*exp(-x^2)"}, {}),
        ({"events": [{"at": 0.75, "value": "density*f(t)"}]}, {}),
        ({"jumps": JUMPS}, {}),
        ({"drift": "-x*min(f(x), 1)"}, {}),
        ({"regions": {"far": {"where": "x > 5", "value": "0.01*f(t)"}}}, {}),
        ({}, {"expectations": {"f": "f(x)"}}),
        ({}, {"reference": "f(x)"}),
    ],
)
def test_leaving_the_data_is_never_silent(change, keys):
    with pytest.warns(SolverWarning, match="f has data from -0.5 to 0.5"):
        solve(LINE | change, 20, parameters=SHORT, check=False, **keys)


def test_modes_and_systems_warn_beyond_the_data_too():
    problem = LINE | {"drift": "-x*f(x)"}
    with pytest.warns(SolverWarning, match="f has data"):
        analysis.modes(problem, 2, parameters=SHORT)
    with pytest.warns(SolverWarning, match="f has data"):
        discretise(problem, parameters=SHORT)


@pytest.mark.parametrize(
    "change",
    [
        {"drift": "-x*where(abs(x) < 0.5, f(x), 1)"},
        {"drift": "-x*f(max(min(x, 0.5), -0.5))"},
        {"drift": "-x*told(x)"},
        {"events": [{"at": 0.25, "value": "density*f(t)"}]},
    ],
)
def test_data_that_suffice_draw_no_warning(change):
    told = interpolate(SHORT["f"], outside="constant")
    assert mean(LINE | change, told=told, **SHORT) == pytest.approx(math.exp(-1), rel=1e-3)


@pytest.mark.parametrize(
    ("method", "outside", "expected"),
    [
        ("linear", "constant", [1, 2, 3, 4.5, 5]),
        ("linear", "linear", [-1, 2, 3, 4.5, 6]),
        ("linear", 0, [0, 2, 3, 4.5, 0]),
        ("previous", "constant", [1, 1, 3, 3, 5]),
        ("next", "constant", [1, 3, 3, 5, 5]),
        ("nearest", "constant", [1, 3, 3, 5, 5]),
    ],
)
def test_each_choice_of_interpolation(method, outside, expected):
    table = interpolate(pd.Series([5, 1, 3], [3, 0, 1]), method, outside)
    assert table([-1, 0.5, 1, 2.5, 4]).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_cubic_table_has_the_values_slopes_and_bounds_of_its_polynomial(count):
    random, names = np.random.default_rng(count), "abcd"[:count]
    grid = {name: np.sort([1, 2, *random.uniform(1, 2, 4)]) for name in names}
    formula = "*".join(f"({name}^3 + {k}*{name})" for k, name in enumerate(names))
    values = at(formula, {}, **dict(zip(names, np.ix_(*grid.values()), strict=True)))
    parameters = {"f": xr.DataArray(values, grid, list(names))}
    lower = {name: random.uniform(1, 1.7, 50) for name in names}
    box = {name: (x, x + 0.3) for name, x in lower.items()}
    inside = {name: x + random.uniform(0, 0.3, 50) for name, x in lower.items()}
    for form in ("{}", "diff({}, a)", f"diff({{}}, a, {names[-1]})"):
        text = form.format(f"f({', '.join(names)})")
        found = at(text, parameters, **inside)
        assert found == pytest.approx(at(form.format(formula), {}, **inside), rel=1e-7)
        least, most = bounds(resolve(text, parameters), box)
        assert np.all((least <= found) & (found <= most))


def test_a_short_burst_in_a_stepwise_table_is_not_missed():
    variance = interpolate(
        pd.Series([0.04, 32.89, 0.04, 0.04], [0, 30 / 365, 31 / 365, 1]), "previous"
    )
    problem = CALL | {"drift": 0, "noise": None, "covariance": "v(t)*s^2", "horizon": 0.25}
    result = solve(problem, parameters={"v": variance}, probes=SPOT)
    assert result.at_spot.item() == pytest.approx(black_scholes(100, 100, 0.1), rel=1e-4)


@pytest.mark.parametrize(
    "potential",
    [
        "x^2/2",
        pd.Series(X**2 / 2, X),
        scipy_interpolate.CubicSpline(X, X**2 / 2),
        lambda x: np.polyval([0.5, 0, 0], np.asarray(x)),
    ],
)
def test_a_potential_gives_its_drift(potential):
    drift = "-diff(U, x)" if isinstance(potential, str) else "-diff(U(x), x)"
    assert mean(LINE | {"drift": drift}, U=potential) == pytest.approx(mean(LINE), rel=1e-7)


def test_stratonovich_noise_from_a_table_is_that_of_its_formula():
    problem = LINE | {"covariance": None, "calculus": "stratonovich"}
    tabulated = mean(problem | {"noise": "b(x)"}, b=pd.Series(1 + 0.1 * X, X))
    assert tabulated == pytest.approx(mean(problem | {"noise": "1 + 0.1*x"}), rel=1e-9)


def test_a_function_of_the_user_replaces_a_fixed_one_of_its_name():
    assert at("gamma(x, 2)", {"gamma": lambda x, y: x * y}, x=np.float64(4)) == 8
    assert at("gamma*gamma(x)", {"gamma": 2}, x=np.float64(4)) == 12


@pytest.mark.parametrize("named", [False, True])
def test_an_argument_gets_the_parameter_of_its_name(named):
    def solved(function):
        change, more = ({"drift": "f(x)"}, {"f": function}) if named else ({"drift": function}, {})
        return mean(LINE | change, a=2, **more)

    assert solved(lambda x, a: -a * x) == pytest.approx(math.exp(-2), rel=2e-3)
    assert solved(lambda x, a=2: -a * x) == pytest.approx(math.exp(-2), rel=2e-3)
    with pytest.warns(SolverWarning, match="'a' keeps its default 1"):
        assert solved(lambda x, a=1: -a * x) == pytest.approx(math.exp(-1), rel=2e-3)


def test_a_problem_with_tables_and_functions_can_be_pickled():
    parameters = {"U": pd.Series(X**2 / 2, X), "f": np.cos}
    problem = as_problem(LINE | {"drift": "f(t) - diff(U(x), x)"}, parameters)
    assert mean(pickle.loads(pickle.dumps(problem))) == mean(problem)


@pytest.mark.parametrize(
    ("drift", "f", "message"),
    [
        ("f", RATE, "is a function: give it its arguments"),
        ("f(x, t)", RATE, r"f takes \(t\), not 2"),
        ("f(x, t)", lambda x: x, r"f takes \(x\), not 2"),
        ("f(x)", 2, "is not a function: write \\*"),
        ("g(x)", RATE, "unknown function 'g'"),
        ("f(x)", pd.Series([1, np.nan], [0, 1]), "no finite value at"),
        ("f(x)", pd.Series([0, 0, 0, 1, 1, 1.0]), "a cubic through f reaches"),
        ("f(2)*x", RATE, "f has no data at 2"),
        ("f(t, x)", xr.DataArray(np.eye(2), {"x": [0, 1], "t": [0, 1]}), "in that order"),
        ("diff(f(x), x)", interpolate(RATE, "next"), "has steps in x"),
        ("diff(f(x), x, x)", interpolate(ROUGH, "linear"), "its slope has steps in x"),
        ("diff(f(t), t)", scipy_interpolate.interp1d(KNOTS, ROUGH, "next"), "has steps in t"),
        ("diff(x^2, y)", 0, "unknown name 'y'"),
        ("density(x)", 0, "unknown name 'density'"),
        ("f(x)", lambda x: {}[1], "f raised KeyError"),
    ],
)
def test_a_misused_function_is_refused(drift, f, message):
    with pytest.raises(InputError, match=rf"problem.drift\[0\]: .*{message}"):
        solve(LINE | {"drift": drift}, 4, parameters={"f": f})


def test_a_cash_dividend_with_early_exercise():
    problem = {
        "axes": {"s": {"min": 2000, "max": 4000, "boundary": "open"}},
        "drift": 0,
        "noise": "0.2*s",
        "terminal": "max(s - 2800, 0)",
        "obstacle": "max(s - 2800, 0)",
        "events": [{"at": ["27/365"], "value": "value(s - 40)"}],
        "horizon": "28/365",
    }
    result = solve(problem, probes={"spot": 2900})
    assert result.at_spot.item() == pytest.approx(124.30313, rel=1e-4)


def test_a_dividend_that_reads_beyond_an_open_end():
    def after(z):
        spot = 100 * math.exp(-0.01 + math.sqrt(0.02) * z)
        return stats.norm.pdf(z) * black_scholes(spot - 20, 80, 0.02)

    problem = CALL | {"drift": 0, "terminal": "max(s - 80, 0)"}
    problem |= {"axes": {"s": {"min": 95, "max": 105, "boundary": "open"}}}
    result = solve(problem | {"events": {"at": 0.5, "value": "value(s - 20)"}}, probes=SPOT)
    assert result.at_spot.item() == pytest.approx(integrate.quad(after, -8, 8)[0], rel=1e-4)


@pytest.mark.parametrize(
    ("value", "factor", "shift"), [("2*density(2*x)", 0.5, 0), ("density(x - 9)", 1, 9)]
)
def test_a_density_is_moved_with_its_mass(value, factor, shift):
    problem = LINE | {"axes": {"x": {"min": -3, "max": 3, "boundary": "open"}}, "drift": 0}
    result = solve(problem | {"events": {"at": 0.5, "value": value}}, moments=True)
    assert result.mean_x.item() == pytest.approx(factor + shift, rel=1e-4)
    assert result.variance_x.item() == pytest.approx(0.7 * factor**2 + 0.5, rel=1e-3)
    assert abs(result.supplied[-1].item()) < 1e-4
    assert result.mass_defect.item() < 1e-12


def test_mass_that_an_event_moves_past_a_wall_is_booked():
    problem = LINE | {"drift": 0, "events": {"at": 0.5, "value": "density(x - 5)"}}
    problem["axes"] = {"x": LINE["axes"]["x"] | {"physical": True}}
    result = solve(problem, 40, check=False)
    assert result.supplied[-1].item() == pytest.approx(-0.5, abs=1e-3)
    assert result.mass_defect.item() < 1e-12


def test_own_measures_get_the_solution_and_the_parameters():
    def moment(solution, power):
        density = solution.density.isel(time=-1)
        return (density * density.x**power).integrate("x")

    def ends(solution):
        solution.density[:] = 0
        return {"left": solution.x[0], "positive": solution.moment > 0}

    result = solve(LINE, 40, parameters={"power": 1}, measure={"own": [moment, ends]})
    assert result.moment.item() == pytest.approx(math.exp(-1), rel=1e-3)
    assert (result.ends_left.item(), result.ends_positive.item()) == (-6, 1)
    assert result.density.max() > 0


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"m": lambda solution: solution.density}, "m is 242 values"),
        ({"m": lambda solution: None}, "m is None"),
        ({"density": lambda solution: 1}, "cannot name a further result"),
        ({"m": lambda solution, k: 1}, r"must take \(solution\)"),
        ([lambda solution: 1], "cannot name a result"),
    ],
)
def test_a_misused_measure_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        solve(LINE, 4, check=False, measure={"own": own})


def test_a_reference_may_use_both_a_table_and_the_states():
    problem = {"axes": {"x": {"min": 0, "max": 1, "nodes": 11}}, "drift": 0, "covariance": 1}
    problem |= {"states": {"r": {"labels": 2}}, "initial": "1 + r", "horizon": 1}
    one = pd.Series([1.0, 1.0], [0, 0.5])
    with pytest.warns(SolverWarning, match="reference: one has data from 0 to 0.5"):
        result = solve(problem, 4, reference="one(x)*(1 + r)", parameters={"one": one})
    assert result.error_l2 < 1e-12
