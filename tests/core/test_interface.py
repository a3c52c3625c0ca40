"""``solve`` as users call it: inputs, outputs, warnings and errors."""

import re

import numpy as np
import pytest

import dfadi_core
from dfadi_core import InputError, Problem, SolverWarning, solve, stationary
from problems import axis, backward, final, gaussian, ornstein_uhlenbeck, quietly, strong


def test_public_names():
    expected = [
        "ConvergenceError",
        "InputError",
        "Model",
        "Problem",
        "SolverWarning",
        "discretise",
        "interpolate",
        "prepare",
        "solve",
        "stationary",
    ]
    assert dfadi_core.__all__ == expected
    assert all(getattr(dfadi_core, name) for name in expected)


@pytest.mark.parametrize(
    "drift",
    [
        [lambda x, y, t: y - (1 + t) * x, lambda y: -y],
        [lambda a, b, s: b - (1 + s) * a, lambda *v: -v[1]],
        lambda x, y, t: (y - (1 + t) * x, -y),
        ["y - (k + t)*x", "-y"],
    ],
)
def test_callables_and_parameters(drift):
    expected = solve(Problem(**strong(40, 0.5) | {"drift": ["y - (1 + t)*x", "-y"]}), 8)
    result = solve(strong(40, 0.5) | {"drift": drift}, 8, parameters={"k": 1})
    assert result.density.dims == ("time", "x", "y")
    assert abs(result.density - expected.density).max() < 1e-15


def test_output_times_and_expectations():
    result = solve(
        ornstein_uhlenbeck(201), 50, times=[0.123, 0.3], expectations={"x": "x"}, history=True
    )
    assert result.time.values.tolist() == [0, 0.123, 0.3, 0.5]
    assert abs((result.density * result.x).integrate("x") - 0.8 * np.exp(-result.time)).max() < 1e-5
    assert abs(result.expected_x - 0.8 * np.exp(-result.step_time)).max() < 1e-5
    assert abs(result.mass - 1).max() < 1e-12


def test_a_start_that_is_narrow_one_way_keeps_its_mean_and_its_width_the_other():
    start = {"gaussian": {"mean": [3.03, 0.1], "covariance": [[1e-6, 0], [0, 0.5]]}}
    problem = strong(64, 0.5) | {"initial": start}
    problem["axes"]["x"]["cluster"] = {"at": 0, "width": 1e-3}
    density = quietly(problem, 2).density[0]
    moments = [(density * f).integrate(["x", "y"]) for f in (density.x, (density.y - 0.1) ** 2)]
    assert moments == pytest.approx([3.03, 0.5 + (12 / 63) ** 2 / 6], abs=1e-4)


def test_a_point_between_nodes_keeps_its_mean():
    density = solve(ornstein_uhlenbeck(101) | {"initial": {"point": 0.31}}, 20).density[0]
    assert (density * density.x).integrate("x") == pytest.approx(0.31, abs=1e-14)


@pytest.mark.parametrize(
    "problem, solver, message",
    [
        (
            ornstein_uhlenbeck(61) | {"initial": gaussian(0.1, 1e-4)},
            {},
            "narrower than the mesh.*add nodes",
        ),
        (
            ornstein_uhlenbeck(61) | {"drift": 12},
            {},
            "piles up at the reflecting wall x = 6: move `max`",
        ),
        (ornstein_uhlenbeck(61, 8, 0.1), {}, "limiter had to move.*add nodes"),
        (strong(40), {"scheme": "df-adi"}, "one-sided cross stencil.*central4"),
        (ornstein_uhlenbeck(61) | {"horizon": 50}, {"steps": 1}, "take more steps"),
    ],
)
def test_warnings_name_the_remedy(problem, solver, message, recwarn):
    result = solve(problem, **{"steps": 20} | solver)
    assert [str(w.message) for w in recwarn if w.category is SolverWarning] == result.attrs[
        "warnings"
    ]
    assert any(re.search(message, note) for note in result.attrs["warnings"])


@pytest.mark.parametrize(
    "problem, solver",
    [
        (strong(120), {"steps": 36, "scheme": "mcs"}),
        (strong(120, horizon=30), {"steps": 3600, "scheme": "mcs"}),
        (strong(360), {"steps": 440, "scheme": "df-adi"}),
        (backward(strong(120), "cos(x*y)"), {"steps": 36, "scheme": "mcs"}),
    ],
)
def test_a_blow_up_is_never_ok(problem, solver):
    assert quietly(problem, stencil="df-nodal", **solver).status == "diverged"


@pytest.mark.parametrize(
    "change, solver, message",
    [
        (
            {"drift": ["-x", "-thetta*y"]},
            {},
            r"problem.drift\[1\]: unknown name 'thetta' \(did you mean 'theta'",
        ),
        ({"drfit": 1}, {}, "problem.drfit: unknown key 'drfit' .*'drift'"),
        ({"drift": ["-x"]}, {}, "problem.drift: expected 2 entries"),
        ({"drift": ["1/(x - 6)", 0]}, {"scheme": "mcs"}, r"drift\[0\]: is not finite at x = 6"),
        ({"covariance": [[1, 1.1], [1.1, 1]]}, {}, "covariance: is not positive semidefinite"),
        ({"covariance": [["0.2 - t", 0], [0, 1]]}, {}, "not positive semidefinite.* t = 0.2"),
        ({"covariance": [[1, 0.1], [0.2, 1]]}, {}, "not symmetric"),
        ({"axes": {"x": axis(1, 1, 9), "y": axis(0, 1, 9)}}, {}, "axes.x.max: the domain is empty"),
        ({"axes": {"x": axis(0, 1, 10**5), "y": axis(0, 1, 10**5)}}, {}, "a grid may have"),
        ({"axes": {"x": {"nodes": [-1, 2, 1, 3]}, "y": axis(-2, 1, 9)}}, {}, "must increase"),
        ({"initial": "x"}, {}, "initial: is negative at x = -6"),
        ({"initial": {"point": [7, 0]}}, {}, "initial.point: 7 lies outside x"),
        ({"horizon": 0}, {}, "horizon: should be greater than 0"),
        ({}, {"steps": 2.5}, "solver.steps: expected a whole number"),
        ({}, {"tolerance": 0}, "solver.tolerance: should be greater than"),
        ({}, {"scheme": "dfadi"}, "solver.scheme: .*did you mean 'df-adi'"),
        ({}, {"times": [0.4]}, "solver.times: 0.4 lies outside"),
        ({}, {"stencil": "df-nodal", "limiter": True}, "needs a conservative stencil"),
        ({}, {"stencil": "central4", "mixed": "picard"}, "use mixed: explicit"),
    ],
)
def test_errors_name_the_key_and_the_cause(change, solver, message):
    with pytest.raises(InputError, match=message):
        solve(strong(16) | change, parameters={"theta": 1}, **{"steps": 10} | solver)


def test_stationary_is_where_a_long_run_ends():
    problem = strong(64, 0.6, horizon=15, wobble=0)
    assert abs(stationary(problem) - final(solve(problem, 300))).max() < 1e-6
    with pytest.raises(InputError, match="depends on t"):
        stationary(strong(16))


def test_stationary_warns_when_wells_exchange_no_mass():
    problem = {"axes": {"x": axis(-5, 5, 1001)}, "drift": "9*x - x^3", "covariance": 0.04}
    with pytest.warns(SolverWarning, match="not unique"):
        density = stationary(problem)
    assert density.sel(x=slice(0, None)).integrate("x") == pytest.approx(0.5, abs=1e-3)
