"""A rate is given only where its own dimension's error dominates."""

import numpy as np
import pytest

import made_up
from dfadi_sweep.tables.rates import rate_table, refinements
from dfadi_sweep.tables.results import StudyTable
from studies import SMALL, compute, write

GRID = {"n": [11, 21, 41, 81, 161], "m": [4, 8, 16, 32, 64]}


@pytest.mark.parametrize(
    "combine, orders",
    [(np.add, (2, 2, 0.37)), (np.hypot, (4, 1, 0.0037)), (lambda x, y: abs(x - y), (2, 2, 0.37))],
)
def test_every_rate_that_is_given_is_the_true_order(tmp_path, combine, orders):
    def parts(n, m):
        return (10 / (n - 1)) ** orders[0], orders[2] * (4 / m) ** orders[1]

    def results(n, m, **_):
        return {"error_l2": combine(*parts(n, m))}

    table = rate_table(made_up.study(tmp_path, results, GRID, keep="diagnostics")[0])
    for k, (dim, other) in enumerate(["nm", "mn"]):
        own = table[table["rate along"] == dim]
        assert abs(own[["observed rate", "fitted rate"]] - orders[k]).max().max() < 0.25
        shares = parts(own.n, own.m)
        later = own[dim] > GRID[dim][0]
        clear, swamped = (
            later & (shares[k] > 20 * shares[1 - k]),
            later & (shares[k] < shares[1 - k]),
        )
        assert clear.any() and own["observed rate"][clear].notna().all()
        assert swamped.any() and (own.flag[swamped] == f"limited by {other}").all()
        assert (own["observed rate"].isna() == ((own.flag != "") | ~later)).all()


@pytest.mark.parametrize(
    "errors, flags",
    [
        ([1, 0.25, 0.0625, 0.0156, 0.0039], [""] * 4),
        ([1, 0.03, 0.0075, 0.0019, 0.00047], [""] * 4),
        ([1, 0.26, 0.07, 0.04, 0.035], ["", "", "the error levels off", "the error levels off"]),
        ([1, 1, 1, 1, 1], ["the error levels off"] * 4),
        ([1, 0.25, 3, np.inf, np.inf], ["", "the error grows", "diverged", "diverged"]),
        ([1e-6, 1e-8, 1e-10, 1e-13, 2e-13], ["", "", "round-off", "round-off"]),
    ],
)
def test_flags_where_the_other_dimension_is_not_swept(tmp_path, errors, flags):
    def results(n, **_):
        error = errors[GRID["n"].index(n)]
        return {"error_l2": error, "status": "ok" if error < 10 else "diverged"}

    (line,) = refinements(made_up.study(tmp_path, results, {"n": GRID["n"]})[0])
    assert line.flags[1:] == flags


def test_against_the_finest_case_each_dimension_has_its_order(tmp_path):
    sweep = {"sigma": [1], "n": [41, 81, 161, 1281], "m": [4, 8, 16, 256]}
    solver = {"scheme": "df-adi", "factor": "backward-euler", "stencil": "central2", "steps": "m"}
    path = write(tmp_path, sweep=sweep, solver=solver, reference="finest")
    lines = {
        (x.along, x.fixed.get("n") or x.fixed["m"]): x
        for x in refinements(StudyTable(compute(path)[1]))
    }
    assert abs(lines["n", 256].fitted - 2) < 0.1 and abs(lines["m", 1281].fitted - 1) < 0.1
    assert np.isnan([lines["n", 4].fitted, lines["m", 41].fitted]).all()


@pytest.mark.parametrize(
    "steps, factor, order",
    [([20, 24, 28, 32, 40], "crank-nicolson", 2), ([20, 40, 80], "backward-euler", 1)],
)
def test_a_near_reference_does_not_inflate_the_rate(tmp_path, steps, factor, order):
    solver = {"scheme": "df-adi", "factor": factor, "steps": "m"}
    sweep = {"sigma": [1], "n": [41], "m": steps}
    store = compute(write(tmp_path, sweep=sweep, solver=solver, reference="finest"))[1]
    (line,) = refinements(StudyTable(store))
    np.testing.assert_allclose([*line.rates[1:], line.fitted], order, atol=0.05)


def test_errors_that_cancel_and_unresolved_cases_give_no_rate(tmp_path):
    def results(n, m, **_):
        error = abs((10 / (n - 1)) ** 2 - (8 / m) ** 2 * 1.25)
        return {"error_l2": error, "error_estimate": 0.5 if m == 1 else 0.01}

    sweep = {"n": [41, 81, 161], "m": [1, 2, 4, 8, 16, 32, 64, 128, 256, 512]}
    table = rate_table(made_up.study(tmp_path, results, sweep, keep="diagnostics")[0])
    assert abs(table["observed rate"] - 2).max() < 0.25
    assert set(table.flag[(table["rate along"] == "m") & (table.m == 2)]) == {"not resolved"}


def test_nodes_that_a_tolerance_chose_are_no_refinement(tmp_path):
    text = SMALL.replace(", nodes: n", "").replace("steps: 10", "tolerance: 1e-6")
    study = StudyTable(compute(write(tmp_path, text, sweep={"sigma": [0.2, 1.5]}))[1])
    assert study.frame.node_count.nunique() + study.frame.step_count.nunique() > 2
    assert not refinements(study)


def test_a_steady_state_has_rates(tmp_path):
    text = SMALL.replace("horizon: 0.25", "horizon: inf").replace("steps: 10", "stencil: central2")
    reference = "sqrt(theta/pi)/sigma*exp(-theta*y^2/sigma^2)"
    lines = refinements(StudyTable(compute(write(tmp_path, text, reference=reference))[1]))
    np.testing.assert_allclose([line.fitted for line in lines], [2, 2], atol=0.1)


@pytest.mark.parametrize(
    "sweep, changes, expected",
    [
        ({"a": [1, 2], "n": [11, 21], "m": [2, 4]}, {}, {"n": True, "m": True}),
        ({"level": [{"n": 11, "m": 2}, {"n": 21, "m": 4}]}, {}, {"level": True}),
        ({"a": [1, 2]}, {"solver": {"steps": "4*a"}}, {"a": False}),
        ({"k": [1, 2]}, {"solver": {"steps": "2*k"}}, {"k": True}),
        ({"own": [{"steps": 2}, {"steps": 4}]}, {"solver": "$own"}, {"own": False}),
    ],
)
def test_dimensions_that_set_the_resolution(tmp_path, sweep, changes, expected):
    assert made_up.study(tmp_path, lambda **_: {}, sweep, **changes)[0].resolving == expected
