"""The semi-discrete system that users get, against dense algebra and closed forms."""

import pickle

import numpy as np
import pydantic
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, expm_multiply

from core import dense
from dfadi_core import InputError, Problem, discretise, solve
from problems import axis, final, gaussian, line, normal, ornstein_uhlenbeck, today

JUMPS = {"type": "merton", "intensity": "1 + t", "mean": 0.1, "std": 0.4}
PLANE = {
    "axes": {"x": axis(-2, 2, 11, boundary=["absorbing", {"rate": 2}]), "y": axis(0, 3, 9)},
    "drift": ["y - x*t", lambda x, y: np.sin(x) - y],
    "covariance": [["1 + y/4", "0.3*cos(x)"], ["0.3*cos(x)", 1]],
    "killing": "0.2*y",
    "horizon": 1,
}
RING = axis(0, "2*pi", 9, boundary="periodic")
PROBLEMS = {
    "line": line(axis(-2, 2, 15, cluster={"at": 0, "width": 1}), "-x", "1 + t", horizon=1),
    "jumps": line(axis(-2, 2, 21, boundary="absorbing"), "-x", 1, jumps=JUMPS, horizon=1),
    "plane": PLANE,
    "space": {
        "axes": {"x": RING, "y": axis(0, 1, 6, boundary="absorbing"), "z": axis(0, 1, 7)},
        "drift": ["sin(x) + z", "t", "-y"],
        "noise": np.tril(np.full((3, 3), 0.5)).tolist(),
        "horizon": 1,
    },
}


@pytest.mark.parametrize("stencil", [None, "df-face", "scharfetter-gummel", "central8"])
@pytest.mark.parametrize("key", ["initial", "terminal"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_products_and_solves_agree_with_the_matrices(name, key, stencil):
    system = discretise(PROBLEMS[name] | {key: "2 + cos(x)"}, stencil=stencil)
    u, t = np.random.default_rng(0).uniform(size=system.start.shape), 0.3
    for part in (*system.parts, None):
        matrix = system.matrix(t, part)
        assert sparse.issparse(matrix)
        assert_allclose(system.apply(u, t, part).ravel(), matrix @ u.ravel(), atol=1e-10)
        for shift in (0.05, -0.0007, 0.02 + 0.03j):
            x = system.solve(u, shift, t, part).ravel()
            assert_allclose(x - shift * (matrix @ x), u.ravel(), atol=1e-8)
    whole = sum(system.matrix(t, part) for part in system.parts)
    assert abs(whole - system.matrix(t)).max() < 1e-12


def test_the_parts_are_those_of_the_dense_model():
    x, y = np.linspace(-2, 2, 12), np.linspace(-1, 2, 9)
    problem = {"axes": {"x": axis(-2, 2, 12), "y": axis(-1, 2, 9)}, "drift": ["-a*x", "cos(y)"]}
    problem["covariance"] = [["1 + x^2/4", 0.1], [0.1, "2 + y"]]
    system = discretise(problem, stencil="df-face", parameters={"a": 1})
    along_x = dense.generator("df-face", x, lambda x: -x, lambda x: 1 + x**2 / 4)
    along_y = dense.generator("df-face", y, np.cos, lambda y: 2 + y)
    assert system.parts == ("x", "y", "cross")
    assert_allclose(system.matrix(part="x").toarray(), np.kron(along_x, np.eye(9)), atol=1e-12)
    assert_allclose(system.matrix(part="y").toarray(), np.kron(np.eye(12), along_y), atol=1e-12)


def test_many_nodes_make_jumps_an_operator():
    problem = line(axis(-6, 6, 2101), "-x", 1, jumps=JUMPS, terminal="cos(x)", horizon=1)
    system = discretise(problem)
    matrix, (u, v) = system.matrix(0.5), np.random.default_rng(0).uniform(size=(2, 2101))
    assert isinstance(matrix, LinearOperator)
    assert v @ (matrix @ u) == pytest.approx((matrix.T @ v) @ u, 1e-9)
    for shift in (0.01, 0.01j):
        x = system.solve(u, shift, 0.5)
        assert_allclose(x - shift * system.apply(x, 0.5), u, atol=1e-7)


def by_scipy(system):
    def slope(t, u):
        return system.apply(u, t) + system.forcing(t).ravel()

    options = {"rtol": 1e-8, "atol": 1e-10, "jac": lambda t, u: system.matrix(t)}
    path = solve_ivp(slope, system.span, system.start.ravel(), "BDF", **options)
    return system.label(path.y[:, -1], system.span[1])


def test_scipy_integrates_a_manufactured_density_from_a_later_start():
    exact = "2 + sin(x + t)"
    walls = axis(0, 1, 41, boundary=[{"value": exact}, {"flux": f"cos(1 + t) - t*({exact})"}])
    source = f"(1 + t)*cos(x + t) + sin(x + t) + x*({exact})"
    problem = line(walls, "t", 2, killing="x", source=source, initial="2 + sin(x + 1)")
    system = discretise(problem | {"start": 1, "horizon": 1.5})
    density = by_scipy(system)
    assert abs(density - 2 - np.sin(density.x + 1.5)).max() < 3e-4
    assert np.isnan(system.label(system.start)[0]) and system.label(system.start)[1] > 0


def test_the_time_of_a_backward_system_is_the_time_left():
    exact = "sin(x + t^2)"
    source = f"{exact} - 3*t*cos(x + t^2)"
    problem = line(axis(0, 1, 41, boundary={"value": exact}), "t", 2, source=source, horizon=1)
    value = by_scipy(discretise(problem | {"terminal": "sin(x + 1)"}))
    assert value.name == "value" and abs(value - np.sin(value.x)).max() < 1e-4


def test_open_ends_and_moving_walls():
    problem = line(axis(-1, 1, 41, boundary="open"), 1, 1, initial={"point": 0.013}, horizon=1)
    density = by_scipy(discretise(problem))
    errors = abs(density - normal(density.x, 1.013, 1)).sel(x=slice(-1, 1))
    assert density.x.max() > 5 and errors.max() < 1e-3
    problem = line(axis(0, "1 + t", 41, physical=True), "x/(1 + t)", 0.2, horizon=1)
    density = by_scipy(discretise(problem | {"initial": "1 + 0.8*cos(pi*x)"}))
    assert density[0] == pytest.approx(0.7441992, 1e-3) and density.x_at[-1] == pytest.approx(2)


@pytest.mark.parametrize("key", ["initial", "terminal"])
def test_it_is_the_system_that_the_default_advances(key):
    problem = line(axis(0, 2, 41), "2*(0.1 - x)", "0.5*x", horizon=0.5, **{key: "x < 0.62"})
    system = discretise(problem)
    exact = system.label(expm_multiply(0.5 * system.matrix(), system.start))
    result = solve(problem, 2000, check=False, limiter=False)
    assert abs((final if key == "initial" else today)(result) - exact).max() < 1e-6


def test_reentry_is_a_part():
    walls = axis(-2, 1, 61, boundary=["reflecting", "absorbing"])
    problem = line(walls, "1.5 - x", 0.4, initial=gaussian(0, 0.05), reentry={"point": 0})
    system = discretise(problem | {"horizon": 2})
    assert system.parts == ("x", "reentry")
    assert abs(by_scipy(system) - final(solve(problem | {"horizon": 2}, 400))).max() < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.matrix(part="crss"), "part: unknown part 'crss'"),
        (lambda s: s.matrix("x"), "t: expected a number"),
        (lambda s: s.apply(np.ones(20), 0), r"u: expected an array of shape \(21,\)"),
        (lambda s: s.solve(s.start, np.inf), "shift: expected a finite"),
        (lambda s: s.solve(s.start, 1e30), "shift: .* singular"),
        (lambda s: s.solve(s.start, 1 / min(np.linalg.eigvals(s.matrix().toarray()).real)), "sing"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(InputError, match=message):
        call(discretise(line(axis(0, 1, 21), 0, 1, initial=1)))


def test_growth_makes_a_positive_shift_singular():
    system = discretise(line(axis(0, 1, 21), 0, 1, killing=-2, initial=1))
    with pytest.raises(InputError, match="singular"):
        system.solve(system.start, 0.5, 0, "x")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"axes": {"x": {"min": 0, "max": 1}}}, "nodes: this key is required"),
        ({"events": [{"at": 0.2, "value": "density/2"}]}, "events: is no part"),
        ({"drift": "t", "horizon": None}, "horizon: a problem with t"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        discretise(ornstein_uhlenbeck(21) | keys)


def test_a_bad_problem_is_an_input_error_and_still_a_validation_error():
    with pytest.raises(InputError, match=r"problem\.drift\[0\]: unknown name 'y'") as caught:
        Problem(**line(axis(0, 1, 11), "y", 1))
    assert isinstance(caught.value, pydantic.ValidationError) and caught.value.error_count() == 1
    assert pickle.loads(pickle.dumps(caught.value)).key == "problem.drift[0]"
    with pytest.raises(InputError, match=r"problem\.axes: this key is required"):
        Problem(drift=0, covariance=1)
