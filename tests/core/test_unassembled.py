"""Blocks that store no bands, against dense algebra on the bands that the stencil assembles."""

import numpy as np
import pytest

from dfadi_core import solve
from dfadi_core.algebra.banded import BandedResolvent
from dfadi_core.equation import unassembled
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.unassembled import Unassembled
from dfadi_core.kernels import threads
from dfadi_core.spec.problem import as_problem


@pytest.fixture(autouse=True)
def on_small_grids(monkeypatch):
    monkeypatch.setattr(unassembled, "_LARGE", 1)


def problem_on(*sizes, **more):
    names = "xyz"[: len(sizes)]
    axes = {name: {"min": -1, "max": 1, "nodes": n} for name, n in zip(names, sizes, strict=True)}
    axes["x"]["boundary"] = ["absorbing", "reflecting"]
    axes["y"] |= {"cluster": {"at": 0.2, "width": 2}, "boundary": ["reflecting", "absorbing"]}
    phase = " + ".join(["t", *names])
    covariance = [[0.1] * len(sizes) for _ in sizes]
    for k, row in enumerate(covariance):
        row[k] = f"2 + sin({phase})" if k else "1 + x^2"
    drift = [f"cos({k + 1}*({phase}))" for k in range(len(sizes))]
    return {"axes": axes, "drift": drift, "covariance": covariance, "horizon": 0.1} | more


FORWARD = {"initial": "(1 + x)*(1 - y)", "killing": "1 + x*y"}
BACKWARD = {"terminal": "(1 + x)*(1 - y)", "discount": "1 + t*y"}


@pytest.mark.parametrize("sizes", [(75, 19), (16, 72), (9, 11, 13)], ids=str)
@pytest.mark.parametrize("transposed", [False, True])
def test_products_and_solves_are_those_of_the_bands(sizes, transposed):
    equation = Equation(as_problem(problem_on(*sizes, **FORWARD)), "central4")
    source, start = np.random.default_rng(0).normal(size=(2, *sizes))
    for axis in equation.axes:
        block = equation.directional(axis, 0.3)
        block = block.transposed if transposed else block
        assert isinstance(block, Unassembled)
        product = block.apply(source, start.copy(), 0.01, 0.5, 2.0)
        solution = source.copy()
        BandedResolvent(block, 1.5, 0.01).apply(solution, solution, 3.0, -1.0)
        assert "_assembled" not in vars(block)
        held = np.zeros(sizes, bool)
        for lines in block.held:
            held[lines] = True
        for line in np.ndindex(*np.delete(sizes, axis)):
            at = (*line[:axis], slice(None), *line[axis:])
            matrix, b = 0.01 * block.dense(line) * ~held[at][0], source[at]
            assert abs(product[at] - 0.5 * start[at] - 2 * b - matrix @ b).max() < 1e-12
            exact = 3 * np.linalg.solve(1.5 * np.eye(len(b)) - matrix, b) - b
            assert abs(solution[at] - exact).max() < 1e-12
        assert block.norm() >= abs(block.bands).sum(axis=0).max()


@pytest.mark.parametrize(("speed", "centred"), [(9.9, True), (10.1, False), (-10.1, False)])
def test_one_upwinded_face_is_enough_to_assemble_the_bands(speed, centred):
    axis = {"min": -1, "max": 1, "nodes": 21}  # The Peclet number is two at a speed of ten.
    drift = [f"{speed}*t*exp(-50*(x^2 + y^2))", 0]
    content = {"axes": {"x": axis, "y": axis}, "drift": drift, "covariance": [[1, 0], [0, 1]]}
    equation = Equation(as_problem(content | {"initial": 1, "horizon": 1}), "central4")
    assert isinstance(equation.directional(0, 1.0), Unassembled) == centred


@pytest.mark.parametrize("kind", [FORWARD, BACKWARD], ids=["forward", "backward"])
def test_a_solve_is_that_with_bands_on_any_number_of_threads(kind, monkeypatch):
    problem = problem_on(45, 37, **kind)
    monkeypatch.setattr(threads, "NODES_PER_THREAD", 100)
    one, three = (solve(problem, 5, check=False, threads=count) for count in (1, 3))
    assert one.identical(three)
    monkeypatch.setattr(unassembled, "_LARGE", np.inf)
    assembled, name = solve(problem, 5, check=False), "density" if kind is FORWARD else "value"
    assert 0 < abs(one[name] - assembled[name]).max() < 1e-12
