"""Discrete states, against closed forms, Fourier's method and the problem without them."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.sparse.linalg import expm_multiply

from benchmarks.suite.states import Modulated
from dfadi_core import InputError, Problem, analysis, discretise, prepare, solve
from dfadi_core.spec.schema import plain

OPEN = {"min": -6, "max": 6, "boundary": "open"}
BELL = {"gaussian": {"mean": 0, "covariance": 0.1}, "state": 0}


def two_states(rate, nodes=None, **keys):
    return {
        "axes": {"x": OPEN | {"nodes": nodes}},
        "states": {"r": {"rates": [[0, rate], ["2*k" if rate == "k" else 2 * rate, 0]]}},
        "drift": "1 - 2*r",
        "covariance": "0.2 + 0.8*r",
        "initial": BELL,
        "horizon": 1,
    } | keys


def error_of(density, rate):
    process = Modulated(*map(np.array, ([[0, rate], [2 * rate, 0]], [1, -1], [0.2, 1], [0, 0])))
    exact = process.moved(np.array([1, 0]), 0.1, 1, density.x.values, forward=True)
    return float(abs(density - exact).integrate("x").sum())


def test_a_call_under_a_volatility_that_switches():
    problem = {
        "axes": {"s": {"min": 0, "max": 300, "boundary": ["reflecting", "open"]}},
        "states": {"regime": {"labels": ["calm", "wild"], "rates": [[0, 1], [2, 0]]}},
        "drift": "0.05*s",
        "noise": "(0.15 + 0.25*regime)*s",
        "discount": 0.05,
        "terminal": "max(s - 100, 0)",
        "horizon": 1,
    }
    result = solve(problem, probes={"spot": 100})
    assert result.value.dims == ("time", "regime", "s")
    assert result.regime.values.tolist() == ["calm", "wild"]
    found = [result.at_spot_calm.item(), result.at_spot_wild.item()]
    assert found == pytest.approx([11.215192, 14.370034], rel=1e-4)


SWING = {
    "axes": {"s": {"min": 0, "max": 120, "nodes": 161, "boundary": ["reflecting", "open"]}},
    "states": {"rights": {"labels": 4}},
    "drift": "0.12*s",
    "noise": "0.4*s",
    "discount": 0.14,
    "terminal": 0,
    "horizon": 1,
}


def swing(value):
    return SWING | {"events": {"at": np.arange(1, 13) / 12, "value": value}}


def test_an_event_reads_another_state():
    problem = swing("where(rights > 0, max(value, 30 - s + value(s, rights - 1)), 0)")
    result = solve(problem, 144, probes={"spot": 30}, check=False)
    assert result.at_spot_3 == pytest.approx(9.58026, rel=1e-4)


@pytest.mark.parametrize("state", ["rights - 1", "rights/2"])
def test_an_event_cannot_use_a_state_that_does_not_exist(state):
    with pytest.raises(InputError, match="reads a state other than 0 to 3"):
        solve(swing(f"max(value, 30 - s + value(s, {state}))"), 12)


def test_an_event_moves_a_density_to_the_next_state():
    event = {"at": 0.5, "value": "density*(x < 0) + density(x, r - 1)*(x >= 0)"}
    keys = {"states": {"r": {"labels": 2}}, "drift": 0, "covariance": 1, "events": event}
    result = solve(two_states(0, 201, **keys), 20, expectations={"moved": "r"}, check=False)
    assert result.expected_moved[-1] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("rate", [1, 100, 1e9])
def test_a_density_meets_its_tolerance_and_keeps_its_mass(rate):
    result = solve(two_states(rate))
    assert error_of(result.density[-1], rate) < 1.5 * result.error_estimate < 1.5e-4
    assert result.min_density >= 0 and result.mass_defect < 1e-11


@pytest.mark.parametrize("rate", [1, 100, 1e4])
@pytest.mark.parametrize("second_axis", [False, True])
def test_a_value_is_of_second_order_however_stiff_the_rates(rate, second_axis):
    ring = {"min": 0, "max": "2*pi", "nodes": 65, "boundary": "periodic"}
    problem = two_states(rate, axes={"x": ring}, initial=None, terminal="(1 + r)*cos(x)")
    if second_axis:
        problem["axes"]["y"] = {"min": 0, "max": 1, "nodes": 5}
        problem |= {"drift": ["1 - 2*r", 0], "covariance": [["0.2 + 0.8*r", 0], [0, 0.01]]}
    generator = np.array([[-1, 1], [2, -2]]) * rate + np.diag([1j - 0.1, -1j - 0.5])
    exact = np.outer(linalg.expm(generator) @ [1, 2], np.exp(1j * np.linspace(0, 2 * np.pi, 65)))
    for steps in (10, 20, 40):
        value = solve(problem, steps, check=False).value[0].values.reshape(2, 65, -1)[..., 0]
        assert abs(value - exact.real).max() < 0.08 / steps**2


@pytest.mark.parametrize("scheme", ["df-adi", "douglas", "craig-sneyd", "mcs", "hv"])
def test_the_named_schemes_switch(scheme):
    result = solve(two_states(3, 201), 80, scheme=scheme, stencil="central4")
    assert error_of(result.density[-1], 3) < 5e-4


def test_the_exit_time_of_a_run_and_tumble_particle():
    axes = {"x": {"min": 0, "max": 1, "boundary": "absorbing"}}
    keys = {"covariance": 0, "initial": None, "terminal": 0, "source": 1, "horizon": "inf"}
    result = solve(two_states(0, axes=axes, states={"r": {"rates": [[0, 2], [2, 0]]}}, **keys))
    x = result.x.values
    assert result.value.values == pytest.approx(2 * x * (1 - x) + [1 - x, x], abs=1e-5)


MOTOR = {"drift": "r", "covariance": "r == 0", "states": {"r": {"rates": [[0, 2], [4, 0]]}}}


def test_a_wall_absorbs_a_motor_that_has_noise_in_one_state_only():
    axes = {"x": {"min": 0, "max": 1, "boundary": "absorbing"}}
    value = solve(MOTOR | {"axes": axes, "terminal": 0, "source": 1, "horizon": "inf"}).value
    # These are the equations of the first value, its slope, the second value and a constant.
    slopes = np.array([[0, 1, 0, 0], [4, 0, -4, -2], [-4, 0, 4, -1], [0, 0, 0, 0]])
    across = linalg.expm(slopes)[[0, 2]]
    first = [0, *np.linalg.solve(across[:, 1:3], -across[:, 3]), 1]
    exact = linalg.expm(value.x.values[:, None, None] * slopes) @ first
    assert value.values == pytest.approx(exact.T[[0, 2]], abs=1e-4 * exact[:, 2].max())


def test_such_a_motor_gathers_on_a_reflecting_wall():
    axes = {"x": {"min": 0, "max": 1, "physical": True}}
    result = solve(MOTOR | {"axes": axes, "horizon": "inf"}, expectations={"x": "x"})
    x = np.linspace(0, 1, 2001)
    densities = linalg.expm(x[:, None, None] * np.array([[0, 2], [2, -4]]))[..., 0]
    inside, atom = densities.sum(axis=1), densities[-1, 1] / 4
    mean = (np.trapezoid(x * inside, x) + atom) / (np.trapezoid(inside, x) + atom)
    assert result.expected_x == pytest.approx(mean, rel=1e-4)


def test_a_slow_gene_switch_has_a_density_that_is_infinite_on_its_walls():
    keys = {"axes": {"x": {"min": 0, "max": 1}}, "drift": "r - x", "covariance": 0}
    problem = keys | rates([[0, 0.7], [0.5, 0]]) | {"horizon": "inf"}
    density = solve(problem, tolerance=1e-3).density.sum("r")[5:-5]
    assert abs(density - stats.beta.pdf(density.x, 0.7, 0.5)).integrate("x") < 1e-3


def test_rates_that_use_the_time_and_the_state():
    states = {"r": {"rates": [["-2*t", "2*t + r"], [0, 0]]}}
    problem = two_states(0, 101, states=states, initial=BELL | {"state": {0: 0.5, 1: 0.5}})
    result = solve(problem, 100, expectations={"first": "r == 0"}, check=False)
    assert result.expected_first.values == pytest.approx(
        np.exp(-(result.step_time**2)) / 2, abs=2e-5
    )


def test_each_state_has_the_steps_of_its_own_payoff():
    keys = {"drift": 0, "covariance": 1, "initial": None, "terminal": "x > 0.337*r"}
    value = solve(two_states(0, states={"r": {"labels": 3}}, **keys)).value[0]
    assert abs(value - stats.norm.cdf((value.x - 0.337 * value.r).T)).max() < 1e-4


WALLS = {"min": -2, "max": 2, "nodes": 61, "boundary": "absorbing"}
BASE = {"axes": {"x": WALLS}, "drift": "-x", "covariance": 1, "horizon": 1}
POINT = {"initial": {"point": 0.1}}
SMALL = WALLS | {"nodes": 15}


@pytest.mark.parametrize(
    "keys",
    [
        POINT | {"killing": "x^2 + delta(x - 1)"},
        POINT | {"reentry": {"point": 0}},
        POINT | {"jumps": {"type": "merton", "intensity": 1, "std": 0.3}},
        POINT | {"axes": {"x": WALLS | {"max": "2 - t"}}, "start": 0.2},
        POINT | {"covariance": "1 + (x > 0.7)", "calculus": "divergence"},
        {"reentry": {"point": 0}, "horizon": "inf"},
        {"terminal": "max(-x, 0)", "obstacle": "max(-x, 0)", "discount": 0.3},
        {"terminal": 1, "axes": {"x": WALLS | {"boundary": [{"rate": 1}, {"flux": "t"}]}}},
        {
            "axes": {"x": SMALL, "y": SMALL, "z": SMALL},
            "drift": ["-x", "x - y", 0],
            "covariance": [[1, 0, 0], [0, 1, 0.3], [0, 0.3, 1]],
            "initial": {"gaussian": {"mean": [0, 0, 0], "covariance": np.eye(3) / 5}},
        },
    ],
)
def test_states_that_are_alike_change_nothing(keys):
    problem = BASE | keys
    switching = problem | {"states": {"r": {"rates": [[0, "1 + (x > 0)"], [3, 0]]}}}
    switching |= {k: keys[k] | {"state": 1} for k in ("initial", "reentry") if k in keys}
    alone, found = (solve(one, 40, check=False) for one in (problem, switching))
    if "terminal" in keys:
        assert abs(found.value - alone.value).max() < 1e-5
    else:
        assert abs(found.density.sum("r") - alone.density).max() < 2e-4
        assert found.density.min() >= 0 and found.mass_defect < 1e-11


@pytest.mark.parametrize("boundary", ["absorbing", "periodic"])
@pytest.mark.parametrize("data", ["initial", "terminal"])
def test_compiled_steps_are_those_of_the_loop(boundary, data):
    problem = BASE | rates([[0, "1 + x^2", 0], [3, 0, 50], [1, 1, 0]])
    problem |= {"axes": {"x": WALLS | {"boundary": boundary}}, "covariance": "0.01 + r"}
    problem |= {data: "(abs(x) < 1)*(r == 0)", "source": "r*(x > 0)", "killing": "r*x^2"}
    keys = {"expectations": {"last": "r == 2"}} if data == "initial" else {}
    compiled, stepped = (
        solve(problem | {"drift": drift}, 30, check=False, **keys)
        for drift in ("1 - r", "1 - r + 1e-300*t")
    )
    for name in set(compiled.data_vars) - {"status"}:
        assert compiled[name].values == pytest.approx(stepped[name].values, abs=1e-10), name


@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
def test_the_second_axis_may_differ_between_states(boundary):
    axes = {"y": {"min": 0, "max": 1, "nodes": 9}, "x": OPEN | {"nodes": 161, "boundary": boundary}}
    keys = {"drift": [0, "1 - 2*r"], "covariance": [[1, 0], [0, "0.2 + 0.8*r"]]}
    start = "exp(-5*x^2)/sqrt(0.2*pi)*(r == 0)"
    result = solve(two_states(3, axes=axes, initial=start, **keys), 60, check=False)
    assert error_of(result.density[-1].integrate("y"), 3) < 3e-4


def test_functions_and_arrays_take_the_state():
    variances = np.array([0.2, 1])
    problem = two_states(3, 201, drift=lambda r: [1, -1][r], covariance=lambda r: variances[r])
    half = solve(problem | {"horizon": 0.5}, 50, check=False).density[-1]
    result = solve(problem | {"initial": half, "start": 0.5}, 50)
    assert error_of(result.density[-1], 3) < 1e-4


def test_the_discrete_system_has_the_switching_as_a_part():
    system = discretise(two_states(3, 201))
    assert system.parts == ("x", "switching")
    assert error_of(system.label(expm_multiply(system.matrix(), system.start.ravel())), 3) < 1e-4
    for part in (None, "switching"):
        solved = system.solve(system.start, 0.1, part=part)
        assert solved - 0.1 * system.apply(solved, part=part) == pytest.approx(system.start)


def test_the_switching_is_a_mode():
    states = {"r": {"rates": [[0, 0.2], [0.3, 0]]}}
    problem = two_states(0, 121, states=states, drift="-x", covariance=2)
    assert analysis.modes(problem, 3).eigenvalue.values == pytest.approx([0, -0.5, -1], abs=1e-4)


def test_a_rate_varies_in_a_prepared_model():
    model = prepare(two_states("k", 201), vary={"k": [1, 3]}, steps=60, expectations={"on": "r"})
    assert error_of(model(k=np.array([1.5, 2])).density[1, -1], 2) < 2e-4
    slope = model.derivatives(k=1.0).expected_on.sel(parameter="k")[-1]
    assert slope == pytest.approx(np.exp(-3), rel=2e-3)


def test_a_validated_problem_reads_back_as_itself():
    states = {"r": {"labels": ["a", "b"], "rates": [[0, "1 + x^2"], [2, 0]]}}
    problem = Problem(**two_states(0, states=states, initial=BELL | {"state": "b"}))
    for other in (Problem(**plain(problem)), pickle.loads(pickle.dumps(problem))):
        assert plain(other) == plain(problem) and other.initial.state == ((1, 1.0),)


def rates(matrix, **keys):
    return {"states": {"r": {"rates": matrix, **keys}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (rates([[0, -1], [1, 0]]), r"states.r.rates\[0\]\[1\]: is negative"),
        (rates([[0, 1], ["x", 0]]), r"rates\[1\]\[0\]: is negative at x = -"),
        (rates([[0, "0.5 - t"], [1, 0]]), r"rates\[0\]\[1\]: is negative at t = 0.5"),
        (rates([[0, "1/0"], [1, 0]]), r"rates\[0\]\[1\]"),
        (rates([[0, "k"], [1, 0]]), "unknown name 'k'"),
        (rates([[0, 1], [1, 0]], labels=3), "expected a 3 x 3 matrix.*got 2 x 2"),
        (rates([[0, 1, 2], [1, 0]]), "expected a 2 x 2 matrix"),
        (rates([[0.9, 0.1], [0.2, 0.8]]), "not probabilities"),
        (rates(None, labels=[-1, 1]), "count the states as 0, 1, 2"),
        (rates(None, labels=[False, True]), "put quotes around"),
        (rates(None, labels=["a", "a"]), "only once"),
        (rates(None), "give `labels`, `rates` or both"),
        ({"states": {"x": {"labels": 2}}}, "states.x: a state needs a plain name"),
        ({"states": {"r": {"labels": 2}, "q": {"labels": 2}}}, "expected one variable"),
        ({"initial": {"point": 0}}, "initial.state: this key is required"),
        ({"initial": {"point": 0, "state": "wild"}}, "unknown state 'wild'"),
        ({"initial": {"point": 0, "state": 2}}, "numbered 0 to 1"),
        ({"initial": {"point": 0, "state": {0: 0.5}}}, "add up to 1"),
        ({"states": None, "drift": 0, "covariance": 1}, "has no `states`"),
    ],
)
def test_bad_input_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        solve(two_states(1, 41, **keys), 10)


@pytest.mark.parametrize("keys", [{"thresholds": True}, {"reference": "exact"}])
def test_what_cannot_take_states_says_so(keys):
    with pytest.raises(InputError, match=r"problem\.states"):
        solve(two_states(1, 41), 10, **keys)


def drifting(name, drift):
    return {
        "axes": {"x": {"min": -3, "max": 5, "nodes": 81, "boundary": "open"}},
        "states": {name: {"labels": 2}},
        "drift": drift,
        "noise": 1,
        "initial": {"point": 0, "state": 1},
        "horizon": 1,
    }


def test_a_function_among_the_parameters_gets_the_state_as_an_integer():
    parameters = {"speed": lambda k: np.array([0.0, 2.0])[k]}
    result = solve(drifting("m", "speed(m)"), 40, parameters=parameters, moments=True)
    assert result.mean_x == pytest.approx(2, 1e-3)


def test_a_state_named_mode_has_no_modes():
    with pytest.raises(InputError, match=r"states\.mode: is the name of the modes' dimension"):
        solve(drifting("mode", "-x"), 10, modes=2)
