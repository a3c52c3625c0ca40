"""Callables and arrays in place of expressions: each is read rightly, or refused by name."""

import functools
import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import interpolate, stats

from dfadi_core import InputError, solve
from dfadi_core.spec.problem import as_problem
from dfadi_core.spec.settling import settle

pytestmark = pytest.mark.filterwarnings("ignore::dfadi_core.SolverWarning")

X, Y = np.linspace(-3, 3, 22), np.linspace(-2, 4, 22)  # square, so that a transpose would fit
LINE = {
    "axes": {"x": {"min": -3, "max": 3, "nodes": 22}},
    "drift": "-x",
    "covariance": 1,
    "initial": "exp(-x^2)",
    "horizon": 0.5,
}
PLANE = LINE | {
    "axes": LINE["axes"] | {"y": {"min": -2, "max": 4, "nodes": 22}},
    "drift": ["-x", "-y"],
    "covariance": [[1, 0], [0, 1]],
}
TABLE = X[:, None] + 2 * Y + 8
DATA = xr.DataArray(TABLE, {"x": X, "y": Y})
SCATTERED = np.stack(np.meshgrid(X, Y, indexing="ij"), -1).reshape(-1, 2)
BUFFERS = {}


def scaled(x, k=2.0, t=0.0):
    return k * x + t


def amplitude(x, A, t=0.0):
    return A * x + t


def in_place(x, t):
    x *= 2
    x += t
    return x


def buffered(x, t):
    out = BUFFERS.setdefault(np.shape(x + t), np.empty(np.shape(x + t)))
    return np.add(2 * x, t, out=out)


def masking(x, y):
    out = np.zeros_like(x)
    out[y > 1] = x[y > 1]
    return out


@functools.wraps(scaled)
def decorated(*arguments):
    return scaled(*arguments)


class Model:
    def __call__(self, x, t):
        return 2 * x + t

    def drift(self, t, x):
        return 2 * x + t


def assert_equal_everywhere(field, expected, names):
    """On a mesh, on flat arrays, and at a single point."""
    x, y = np.linspace(-1, 2, 5), np.linspace(0.2, 3, 5)
    for shaped in ((x[:, None], y[None]), (x[None], y[None]), (x, y), (x[3], y[1])):
        points = dict(zip(names, shaped, strict=False)) | {"t": np.float64(0.3)}
        before = pickle.dumps(points)
        first = field(points)
        field({name: value / 2 for name, value in points.items()})
        assert pickle.dumps(points) == before
        np.testing.assert_allclose(*np.broadcast_arrays(first, expected(points)), atol=1e-9)


@pytest.mark.parametrize(
    "function, text",
    [
        *(
            (function, "2*x + t")
            for function in (
                scaled,
                decorated,
                in_place,
                buffered,
                Model(),
                Model().drift,
                partial(amplitude, A=2),
                partial(lambda A, x, t: A * x + t, 2),
                np.vectorize(scaled),
                partial(np.vectorize(amplitude), A=2),
                lambda x, *, t: 2 * x + t,
                lambda x, time=0.0: 2 * x + time,
                lambda t, y: 2 * y + t,
                lambda y, s: 2 * y + s,
                lambda x, *rest: 2 * x + rest[0],
                lambda x, t: [2 * x + t],
                lambda x, t: 2 * x + t + 0j,
                lambda X, t: 2 * X[0] + t,
            )
        ),
        (partial(amplitude, A=2, t=1), "2*x + 1"),
        (lambda y, x=5: x * y, "5*x"),
        (lambda T: -T, "-x"),
        (lambda: 2, "2"),
        (lambda x, t: math.cos(t), "cos(t)"),
        (np.sin, "sin(x)"),
        (math.exp, "exp(x)"),
        (np.frompyfunc(math.exp, 1, 1), "exp(x)"),
        (lambda x: x if x > 0 else 0, "max(x, 0)"),
        (np.vectorize(lambda x: x if x > 0 else 0), "max(x, 0)"),
        (lambda x: np.linalg.norm(x), "abs(x)"),
        (stats.norm(1).pdf, "exp(-(x - 1)^2/2)/sqrt(2*pi)"),
        (stats.norm.pdf, "exp(-x^2/2)/sqrt(2*pi)"),
        (interpolate.CubicSpline(X, X**3), "x^3"),
        (interpolate.interp1d(X, 2 * X), "2*x"),
        (interpolate.RegularGridInterpolator([X], 2 * X), "2*x"),
        (np.poly1d([1, 0, 2]), "x^2 + 2"),
    ],
)
def test_callables_of_one_axis(function, text):
    field, expected = (as_problem(LINE | {"drift": f}).drift[0] for f in (function, text))
    assert ("t" in field.uses(["x", "t"])) == ("t" in expected.uses(["x", "t"]))
    assert_equal_everywhere(field, expected, "x")


@pytest.mark.parametrize(
    "function, text",
    [
        (lambda y, x: x - 2 * y, "x - 2*y"),
        (lambda x, y=0.0: x - 2 * y, "x - 2*y"),
        (lambda t, a, b: a - 2 * b + t, "x - 2*y + t"),
        (lambda x, v: x - 2 * v, "x - 2*y"),
        (lambda x, y: np.sin(x.ravel()), "sin(x)"),
        (lambda x: np.sin(x.ravel()), "sin(x)"),
        (lambda x, y: np.linalg.norm([x, y]), "sqrt(x^2 + y^2)"),
        (lambda x, y: max(x, y), "max(x, y)"),
        (masking, "x*(y > 1)"),
        (np.hypot, "sqrt(x^2 + y^2)"),
        (interpolate.RectBivariateSpline(X, Y, TABLE), "x + 2*y + 8"),
        (interpolate.RegularGridInterpolator((X, Y), TABLE), "x + 2*y + 8"),
        (interpolate.LinearNDInterpolator(SCATTERED, TABLE.ravel()), "x + 2*y + 8"),
        (interpolate.RBFInterpolator(SCATTERED[::9], TABLE.ravel()[::9]), "x + 2*y + 8"),
        (stats.multivariate_normal([0, 1]).pdf, "exp(-(x^2 + (y - 1)^2)/2)/(2*pi)"),
    ],
)
def test_callables_of_two_axes(function, text):
    field, expected = (as_problem(PLANE | {"drift": [f, 0]}).drift[0] for f in (function, text))
    assert_equal_everywhere(field, expected, "xy")


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.array([y, -x]),
        lambda x, y: np.array([[0, 1], [-1, 0]]) @ np.array([x, y]),
        lambda x, y: (float(y), -float(x)),
        interpolate.RegularGridInterpolator(
            (X, Y), (SCATTERED[:, ::-1] * [1, -1]).reshape(22, 22, 2)
        ),
    ],
)
def test_one_callable_for_the_whole_drift(function):
    fields, expected = (as_problem(PLANE | {"drift": f}).drift for f in (function, ["y", "-x"]))
    for pair in zip(fields, expected, strict=True):
        assert_equal_everywhere(*pair, "xy")


def test_a_field_keeps_its_meaning_when_pickled_and_when_values_come_in_another_order():
    problem = pickle.loads(pickle.dumps(as_problem(PLANE | {"discount": np.subtract} | BACK)))
    assert problem.discount({"t": 0.0, "y": 1.0, "x": 5.0}) == 4


BACK = {"initial": None, "terminal": "x^2"}


def jumps(density):
    return {"jumps": {"type": "expression", "intensity": 2, "density": density}}


def wall(value):
    return BACK | {"axes": {"x": LINE["axes"]["x"] | {"boundary": {"value": value}}}}


@pytest.mark.parametrize(
    "base, python, written",
    [
        (LINE, {"drift": in_place}, {"drift": "2*x + t"}),
        (LINE, {"initial": lambda x, t=1.0: math.exp(-x * x / t)}, {}),
        (LINE, {"drift": pd.Series(-X, X)[::-1]}, {}),
        (LINE, {"drift": -X, "covariance": 1 + X**2}, {"covariance": "1 + x^2"}),
        (LINE, wall(lambda t, S: S * S + math.sin(t)), wall("x^2 + sin(t)")),
        (LINE | BACK, {"terminal": lambda S, t=0.5: max(S, t)}, {"terminal": "max(x, 0.5)"}),
        (PLANE, jumps(stats.norm(0.2).pdf), jumps("exp(-(z - 0.2)^2/2)")),
        (PLANE, jumps(lambda a, b: math.exp(-a * a - 2 * b * b)), jumps("exp(-z_x^2 - 2*z_y^2)")),
        (PLANE, {"drift": pd.Series({"y": 1.0, "x": 2.0})}, {"drift": [2, 1]}),
        (
            PLANE,
            {"drift": xr.concat([-DATA, DATA / 2], "k").T / 9},
            {"drift": [-TABLE / 9, TABLE / 18]},
        ),
        (
            PLANE,
            {"covariance": lambda x: np.diag([1, 1 + x * x])},
            {"covariance": [[1, 0], [0, "1 + x^2"]]},
        ),
        (
            PLANE,
            {"initial": lambda x, y: DATA.T.interp(x=x.ravel(), y=y.ravel())},
            {"initial": TABLE},
        ),
        (
            PLANE | BACK,
            {"terminal": DATA.T, "discount": DATA.x**2},
            {"terminal": TABLE, "discount": "x^2"},
        ),
    ],
)
def test_a_solve_agrees_with_the_written_problem(base, python, written):
    result, expected = (
        solve(base | one, 6, scheme="mcs", stencil="central4") for one in (python, written)
    )
    xr.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-10)


def test_expectations():
    given = {"a": lambda x, k=2, t=0: math.exp(k * t) * abs(x), "b": "exp(2*t)*abs(x)"}
    result = solve(LINE, 4, expectations=given)
    np.testing.assert_allclose(result.expected_a, result.expected_b)
    with pytest.raises(InputError, match=r"^solver\.expectations\.a: the callable returned None"):
        solve(LINE, 4, expectations={"a": lambda x: None})
    problem = as_problem(PLANE)
    expectations = settle({"expectations": {"a": DATA.T}}, problem).expectations
    problem.place(expectations, "expectations")
    np.testing.assert_array_equal(expectations["a"].source, TABLE)


@pytest.mark.parametrize(
    "array",
    [
        DATA.T,
        DATA[::-1].T,
        DATA.expand_dims(time=[1.0]),
        DATA.expand_dims(time=[0.0, 1.0]).isel(time=-1).T,
        DATA.drop_vars(["x", "y"]).T,
        DATA.assign_coords(x=X.round(6), y=Y.astype("float32")),
        DATA.rename(x="X", y="Y").T,
        DATA.rename(x="position").T,
        DATA.assign_coords(i=("x", range(22))).swap_dims(x="i").T,
        DATA.to_pandas().T,
        DATA.T.to_series(),
        xr.DataArray(TABLE),
        pd.DataFrame(TABLE),
        np.ma.array(TABLE + 0j),
    ],
)
def test_labelled_arrays_land_on_their_nodes(array):
    source = as_problem(PLANE | {"initial": array}).initial.source
    assert type(source) is np.ndarray
    np.testing.assert_array_equal(source, TABLE)


def test_other_coordinates_are_interpolated_and_stay_nonnegative():
    x = np.linspace(-4, 4, 301)
    smooth = as_problem(PLANE | {"initial": xr.DataArray(np.exp(-x * x), {"x": x})}).initial
    np.testing.assert_allclose(smooth.source, np.exp(-X * X)[:, None] + 0 * Y, atol=1e-5)
    step = as_problem(LINE | {"initial": pd.Series([0, 0, 1, 0, 0], [-3.0, -1, 0, 1, 3])}).initial
    assert step.source.min() == 0 and 0.9 < step.source.max() <= 1


def test_a_tiny_axis_is_not_taken_for_rounding():
    axes = {"x": {"nodes": X * 1e-8}}
    array = xr.DataArray(2 * X + 7, {"x": 2e-8 * X})
    source = as_problem(LINE | {"axes": axes, "initial": array}).initial.source
    np.testing.assert_allclose(source, X + 7)


def test_a_periodic_array_may_leave_out_the_repeated_node():
    axes = {"x": LINE["axes"]["x"] | {"boundary": "periodic"}}
    values = 1 + np.cos(np.pi * X / 3)
    for array in (pd.Series(values[:-1], X[:-1]), pd.Series(values[:-1])):
        source = as_problem(LINE | {"axes": axes, "initial": array}).initial.source
        np.testing.assert_allclose(source, values)


def test_a_result_restarts_a_run_and_reuse_leaves_a_problem_alone():
    last = solve(PLANE, 4).density.isel(time=-1)
    first = as_problem(PLANE | {"initial": last})
    swapped = as_problem(
        PLANE | {"axes": dict(reversed(first.axes.items())), "initial": first.initial}
    )
    np.testing.assert_array_equal(solve(first, 1).density[0], last)
    np.testing.assert_array_equal(swapped.initial.source, last.T)


@pytest.mark.parametrize(
    "base, change, message",
    [
        (PLANE, {"drift": [lambda X, t: X, 0]}, r"drift\[0\]: .*'X' could be any axis"),
        (PLANE, {"drift": [0, lambda y, s: y]}, r"drift\[1\]: .*'y' stands in the place of x"),
        (PLANE, {"initial": lambda Y, X: X}, "initial: .*'Y' stands in the place of x"),
        (PLANE, {"initial": lambda x, t: x}, "initial: .*supplies its argument 't'"),
        (PLANE, {"initial": lambda X: X[0] ** 2 + X[1] ** 2}, "initial: .*indexes into"),
        (PLANE, {"drift": lambda x, y: -x}, r"drift\[0\]: .*entries, not 2"),
        (PLANE, jumps(lambda y, x: x), "jumps.density: .*'y' stands in the place of z_x"),
        (LINE, {"drift": amplitude}, r"drift\[0\]: .*supplies its argument 'A'"),
        (LINE, {"drift": lambda x, *, k: x}, r"drift\[0\]: .*supplies its argument 'k'"),
        (LINE | BACK, {"terminal": scaled}, "terminal: .*default t = 0, not get the horizon"),
        (LINE, {"initial": lambda x: np.exp(1j * x)}, "initial: .*returned complex"),
        (LINE, {"initial": np.ma.sqrt}, "initial: .*returned masked"),
        (LINE, {"initial": lambda x: 1 if x < 0 else None}, "initial: .*returned None"),
        (LINE, {"initial": lambda x: "1"}, "initial: .*returned values of type str"),
        (LINE, {"initial": lambda x: {}}, "initial: .*returned a dict"),
        (LINE, {"initial": lambda x: np.ones(5)}, r"initial: .*returned shape \(5,\)"),
        (LINE, {"initial": math.sqrt}, "initial: .*raised ValueError .* at x = -3"),
        (LINE, wall(lambda x: None), r"axes.x.boundary\[0\].value: .*returned None"),
        (LINE, jumps(lambda z: 1j), "jumps.density: .*returned complex"),
        (LINE, jumps(X), "jumps.density: .*not an array"),
        (LINE, {"initial": X * 1j}, "initial: the array holds complex"),
        (LINE, {"initial": np.ma.sqrt(X)}, "initial: the array holds masked"),
        (LINE, {"initial": DATA}, "initial: .*dimension 'y' is not an axis"),
        (LINE, {"initial": DATA[:, 0].rename(x="time")}, "initial: .*select one value"),
        (LINE, {"initial": DATA[0]}, "initial: .*coordinates are not the nodes of x"),
        (PLANE, {"initial": DATA.to_dataset(name="density")}, "initial: .*not a Dataset"),
        (PLANE, {"initial": DATA[2:]}, r"initial: .*covers x in \[-2.42.*axis is \[-3, 3\]"),
        (PLANE, {"initial": DATA[2:].drop_vars("x")}, "initial: .*20 values along x"),
        (PLANE, {"initial": DATA.assign_coords(x=X.round())}, "initial: .*repeat a value"),
        (PLANE, {"initial": DATA.assign_coords(x=X.astype(str))}, "initial: .*not finite numbers"),
        (PLANE, {"initial": DATA.where(DATA > 5).assign_coords(x=2 * X)}, "initial: .*not finite"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(base, change, message):
    with pytest.raises(InputError, match=f"^problem.{message}"):
        solve(base | change, 2, parameters={"theta": 1})


@pytest.mark.parametrize("boundary", ["reflecting", "open"])
@pytest.mark.parametrize("key", ["drift", "covariance", "initial", "killing", "reference"])
@pytest.mark.parametrize("values", [np.ones(7), np.ones(30), np.full(21, np.nan)])
def test_an_array_needs_one_finite_value_for_each_node(key, boundary, values):
    axes = {"x": {"min": -3, "max": 3, "nodes": 21, "boundary": boundary}}
    given = {"axes": axes, "drift": 0, "covariance": 1, "initial": "exp(-x^2)", "horizon": 1}
    given[key] = values
    reference = given.pop("reference", None)
    with pytest.raises(InputError, match=rf"{key}.*expected finite values of shape \(21,\)"):
        solve(given, 4, reference=reference)
