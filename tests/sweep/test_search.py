"""The key ``search``, against closed forms and dense algebra."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from dfadi_core import analysis
from dfadi_sweep import open_results
from dfadi_sweep.common.errors import Refusal
from studies import cases_of, compute, write

CALL = """
parameters: {variance: sigma^2}
sweep: {quote: [8, 14, 99]}
problem:
  axes: {s: {min: 0, max: 400, nodes: 201, boundary: [reflecting, open]}}
  drift: 0
  covariance: variance*s^2
  terminal: max(s - 100, 0)
  horizon: 1
solver: {steps: 50}
measure: {probes: {spot: 100}}
derived: {miss: at_spot - quote, percent: 100*sigma}
search: {over: {sigma: [0.08, 0.6]}, root: miss}
"""
RELAXATION = """
problem:
  axes: {x: {min: -8, max: 8, nodes: 121}}
  drift: -k*x
  covariance: c
  initial: {gaussian: {mean: 2, covariance: 0.25}}
  horizon: 1
solver: {steps: 30, expectations: {m: x, q: x^2}}
"""


def results_of(folder, text, **changes):
    return open_results(compute(write(folder, text, **changes))[1])


def test_implied_volatilities(tmp_path):
    results = results_of(tmp_path, CALL)
    found, exact = results.dataset.sel(quote=[8, 14]), 2 * norm.ppf(0.5 + np.array([8, 14]) / 200)
    assert (abs(found.sigma - exact) < found.sigma_error).all() and found.sigma_error.max() < 3e-4
    assert ((found.sigma_lower <= found.sigma) & (found.sigma <= found.sigma_upper)).all()
    assert found.percent.values == pytest.approx(100 * exact, 1e-3) and not found.doubtful.any()
    assert results.solution(quote=8).value[0].sel(s=100) == pytest.approx(8, 1e-4)
    beyond = results.dataset.sel(quote=99)
    assert np.isnan(beyond.sigma) and "no root" in beyond.warnings.item() and beyond.doubtful


def test_the_step_from_which_a_factor_is_positive(tmp_path):
    problem = {"axes": {"x": {"min": -2.5, "max": 2.5, "nodes": 21}}, "drift": 0, "covariance": 1}
    solver = {"scheme": "df-adi", "factor": "crank-nicolson", "steps": 1}
    search = {"over": {"dt": [0.01, 1]}, "root": "min_density < 0"}
    start = {"initial": {"point": 0}, "horizon": "dt"}
    found = results_of(tmp_path, RELAXATION, problem=problem | start, solver=solver, search=search)
    generator, least = analysis.generator(problem), []
    for dt in (found.dataset.dt_lower.item(), found.dataset.dt_upper.item()):
        step = np.linalg.solve(np.eye(21) - dt / 2 * generator, np.eye(21) + dt / 2 * generator)
        least.append(step[:, 10].min())
    assert least[0] > 0 > least[1] and found.dataset.dt_error < 1e-4


def test_a_fit_of_two_parameters(tmp_path):
    mean = 2 * math.exp(-0.7)
    square = mean**2 + 0.25 * math.exp(-1.4) + 1.3 * -math.expm1(-1.4) / 1.4
    search = {"over": {"k": [0.3, 2], "c": [0.5, 2]}}
    search["minimum"] = f"(expected_m - {mean})^2 + (expected_q - {square})^2"
    found = results_of(tmp_path, RELAXATION, search=search).dataset
    assert abs(found.k - 0.7) < found.k_error < 3e-3
    assert abs(found.c - 1.3) < min(found.c_error, 1e-3) and found.c_error < 0.02
    assert not found.doubtful


@pytest.mark.parametrize(
    ("search", "said"),
    [
        ({"over": {"k": [0.5, 2]}, "minimum": "expected_m"}, "edge of its range, at k = 2"),
        ({"over": {"k": [0.5, 2]}, "root": "(k - 0.8)*(k - 1.7)"}, "next lies near k = 1.7"),
        ({"over": {"k": [0.5, 2]}, "root": "1/(expected_m - 1)"}, "grows towards k = 0.69"),
        ({"over": {"k": [0.5, 2]}, "root": "floor(10*k) - 12"}, "zero on a whole stretch"),
        ({"over": {"c": [-1, 3]}, "root": "expected_q - 1"}, "no value at c = -1"),
        ({"over": {"k": [0.5, 2], "c": [1, 2]}, "minimum": "(k*c - 2)^2"}, "hardly determines"),
    ],
)
def test_a_doubtful_search_says_so(tmp_path, search, said):
    found = results_of(tmp_path, RELAXATION, parameters={"k": 1, "c": 1}, search=search).dataset
    assert said in found.warnings.item() and found.status == "ok"


def test_a_root_of_a_result_that_jumps_is_where_it_jumps(tmp_path):
    search = {"over": {"a": [0.5, 2]}, "root": "expected_m - 0.7", "tolerance": 1e-3}
    keys = {"parameters": {"k": "floor(4*a)/4", "c": 1}, "search": search}
    found = results_of(tmp_path, RELAXATION, **keys).dataset  # 2/e > 0.7 > 2/e^1.25
    assert found.a_lower < 1.25 <= found.a_upper < found.a_lower + 2e-3 and not found.doubtful


def test_only_what_a_search_uses_is_part_of_its_identity(tmp_path):
    def ids(**changes):
        return cases_of(write(tmp_path, CALL, **changes)).ids

    assert ids() == ids(parameters={"variance": "sigma^2", "unused": 1}) and len(set(ids())) == 3
    assert ids() != ids(parameters={"variance": "1.1*sigma^2"})


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"over": {"sigma": [0.1, 1]}}, "either `root` or `minimum`"),
        ({"over": {"sigma": [1, 0.1]}, "root": "miss"}, "search.over.sigma: expected a range"),
        ({"over": {"sigma": [0.1, 1]}, "root": "at_spt"}, "search.root: .*did you mean 'at_spot'"),
        ({"over": {"sigma": [0.1, 1], "b": [0, 1]}, "root": "miss"}, "over one parameter"),
        ({"over": {"sigma": [0.1, 1], "b": [0, 1]}, "minimum": "miss"}, "over.b: nothing"),
        ({"over": {"sigma": [0.1, 1], "quote": [1, 2]}, "minimum": "miss"}, "sweep.quote"),
    ],
)
def test_a_bad_search_is_refused(tmp_path, search, message):
    with pytest.raises(Refusal, match=message):
        cases_of(write(tmp_path, CALL, search=search))
