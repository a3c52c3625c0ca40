"""What solves share, and how threads divide them, never shows in a result."""

import copy
import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
import xarray as xr

from dfadi_core import InputError, recent
from dfadi_core.arrays import Workspace
from dfadi_core.kernels import threads
from dfadi_core.runs.loop.observers import AssemblyAhead
from problems import axis, gaussian, line, quietly, strong

SINK = axis(-2, 1, 41, boundary="absorbing")
FORWARD = line(SINK, "a*sin(9*t) - x", 0.4, initial={"point": -0.51}, horizon=1)
BACKWARD = line(SINK, 0.1, "a", terminal="x > -a", discount=0.1, horizon=1)
CHANGES = [
    (FORWARD, {"initial": {"point": 0.2}}, {}),
    (FORWARD, {"initial": gaussian(-0.51, 0.1)}, {}),
    (FORWARD, {"drift": "where(t < 0.31, a, -x)"}, {}),
    (FORWARD, {"horizon": 2}, {}),
    (FORWARD, {"start": 0.2}, {}),
    (FORWARD, {"axes": {"x": SINK | {"boundary": "reflecting"}}}, {}),
    (FORWARD, {}, {"times": [0.33]}),
    (FORWARD, {}, {"smoothing": False}),
    (FORWARD, {}, {"scheme": "mcs", "stencil": "central4"}),
    (BACKWARD, {}, {"parameters": {"a": 0.6}}),
    (BACKWARD, {}, {"smoothing": False}),
    (BACKWARD, {}, {"scheme": "hv", "stencil": "central4", "smoothing": True}),
    (BACKWARD, {"obstacle": "-x"}, {}),
    (strong(24), {"covariance": [[1, -0.3], [-0.3, 2]]}, {"parameters": None}),
    (strong(24), {}, {"stencil": "central8", "extrapolation": 2}),
]


@pytest.mark.parametrize(("problem", "changes", "keys"), CHANGES)
def test_a_solve_is_the_same_after_a_similar_one(problem, changes, keys, monkeypatch):
    usual = {"parameters": {"a": 0.5}}
    quietly(problem, 8, **usual)
    after = [quietly(problem | changes, 8, **usual | keys) for _ in range(2)]
    monkeypatch.setattr(recent.Recent, "__call__", lambda _, k, build, *given, **__: build(*given))
    for result in after:
        xr.testing.assert_identical(result, quietly(problem | changes, 8, **usual | keys))


@pytest.mark.parametrize("key", ["initial", "terminal", "drift"])
def test_a_callable_is_asked_again(key):
    state = {"shift": 0.0}

    def field(x, t=1):
        return np.exp(-((x - state["shift"]) ** 2)) * (t > state["shift"] or key != "drift")

    problem = line(SINK, 0, 0.4, horizon=1, **{"terminal" if key == "terminal" else "initial": 1})
    quietly(problem | {key: field}, 8)
    state["shift"] = 0.3
    formula = "exp(-(x - 0.3)^2)" + "*(t > 0.3)" * (key == "drift")
    xr.testing.assert_allclose(*(quietly(problem | {key: f}, 8) for f in (field, formula)))


def test_solves_on_ever_new_meshes_hold_little_memory():
    quietly(BACKWARD, 2, parameters={"a": 0.5})
    gc.disable()
    tracemalloc.start()
    try:
        for nodes in range(300, 380):
            quietly(BACKWARD | {"axes": {"x": SINK | {"nodes": nodes}}}, 2, parameters={"a": 0.5})
        assert tracemalloc.get_traced_memory()[1] < 40 * 2**20
    finally:
        tracemalloc.stop()
        gc.enable()


def test_a_mapping_that_was_changed_is_read_again():
    problem = copy.deepcopy(FORWARD) | {"drift": 1}
    quietly(problem, 8)
    problem["axes"]["x"]["nodes"] = 21
    assert quietly(problem, 8).x.size == 21
    with pytest.raises(InputError, match="drift"):
        quietly(problem | {"drift": True}, 8)
    problem["initial"] = problem
    with pytest.raises(InputError, match="initial"):
        quietly(problem, 8)


def test_changing_a_result_does_not_change_the_next():
    problem = FORWARD | {"drift": 1, "initial": gaussian(0, 1)}
    first = quietly(problem, 20)
    kept = pickle.loads(pickle.dumps(first))
    for name in ("x", "time", "step_time", "density", "absorbed"):
        array = first[name].values
        array.setflags(write=True)
        array *= 2
    first.attrs["warnings"].clear()
    first.indexes["wall"].name = "other"
    xr.testing.assert_identical(quietly(problem, 20), kept)


def test_a_result_is_the_dataset_that_the_public_constructors_build():
    quick = quietly(FORWARD | {"drift": 1}, 50)
    built = xr.Dataset({k: v.variable for k, v in quick.items()}, dict(quick.indexes), quick.attrs)
    xr.testing.assert_identical(quick, built)
    assert quick.flux.sel(wall="x_max").sel(flux_time=0.5, method="nearest").ndim == 0


@pytest.mark.parametrize("keys", [{}, {"stencil": "central8"}, {"scheme": "df-adi"}], ids=str)
@pytest.mark.parametrize("boundary", ["absorbing", "periodic"])
@pytest.mark.parametrize("data", [{"initial": {"point": [1, -1]}}, {"terminal": "x > y"}], ids=str)
def test_any_split_of_a_matrix_on_every_line(keys, boundary, data, monkeypatch):
    axes = {"x": axis(-4, 4, 45, boundary=boundary), "y": axis(-4, 4, 70, boundary=boundary)}
    problem = {"axes": axes, "drift": ["-3*sin(x + t*y)", "cos(x) - y"], "horizon": 0.1, **data}
    problem |= {"covariance": [["1 + y^2/9", 0.2], [0.2, 0.3]]}
    keys = keys | {"check": False, "mixed": "explicit"}
    one = quietly(problem, 4, threads=1, **keys)
    monkeypatch.setattr(threads, "NODES_PER_THREAD", 50)
    xr.testing.assert_identical(one, quietly(problem, 4, threads=3, **keys))


@pytest.mark.parametrize("keys", [{}, {"stencil": "central8"}, {"scheme": "df-adi"}], ids=str)
@pytest.mark.parametrize("boundary", ["absorbing", "periodic"])
@pytest.mark.parametrize("data", [{"initial": gaussian([1, -1], np.eye(2))}, {"terminal": "x*y"}])
def test_blocks_that_are_refilled_equal_those_built_anew(keys, boundary, data, monkeypatch):
    axes = {"x": axis(-4, 4, 19, boundary=boundary), "y": axis(-4, 4, 14, boundary=boundary)}
    problem = {"axes": axes, "drift": ["sin(9*t)*cos(x)", "t - y"], "horizon": 0.3, **data}
    problem |= {"covariance": [[1, 0.2], [0.2, 2]]}
    keys = keys | {"check": False, "mixed": "explicit"}
    monkeypatch.setattr(AssemblyAhead, "_MOST_STEPS", 5)
    refilled = quietly(problem, 12, **keys)
    monkeypatch.setattr(AssemblyAhead, "_MOST_STEPS", 0)
    xr.testing.assert_allclose(refilled, quietly(problem, 12, **keys), rtol=0, atol=1e-12)


def test_calls_are_kept_only_for_the_arrays_of_a_workspace():
    work, bound = Workspace((3,)), []

    def bind(source, target, scale):
        bound.append(scale)
        return [lambda: np.multiply(source, scale, out=target)]

    scaled, other = work.repeating(bind), np.ones(3)
    for value, scale in ((1, 2), (5, 2), (5, 3)):
        work["a"].fill(value)
        assert (scaled(work["a"], work["b"], scale) == value * scale).all()
    assert bound == [2, 3]
    assert (scaled(other, work["b"], 2) == 2).all()
    alive = weakref.ref(other)
    del other
    assert alive() is None
