"""The shipped examples run, and are right."""

import itertools

import numpy as np
import pytest

import prices
from dfadi_sweep import open_results
from dfadi_sweep.common import layout
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.report.charts import drawing
from studies import compute, present


@pytest.fixture(autouse=True)
def without_pdf(monkeypatch):
    """It would draw each figure a second time. The reproduction saves every kind of them as PDF."""
    monkeypatch.delitem(drawing.FORMATS, "pdf")


def call_errors(data, formula):
    return [float(abs(data.at_spot.sel(strike=k) - formula(k))) for k in data.strike.values]


ERRORS = {
    "correlated-ou": (2e-4, lambda d: d.error_l2.sel(level=2)),
    "double-well": (1e-12, lambda d: abs(d.expected_right - 0.5)),
    "active-particle": (2e-3, lambda d: abs(d.expected_square / d.exact - 1)),
    "heston-hull-white": (1e-2, lambda d: abs(d.at_spot.sel(eta=0.02) - 24.569314)),
    "first-passage": (1e-4, lambda d: abs(d.absorbed_x_max - d.exact)),
    "oscillator": (1e-4, lambda d: d.error_l2.sel(n=241)),
    "square-root": (1e-5, lambda d: d.error_l2.sel(n=401)),
    "neuron": (1e-4, lambda d: abs(d.flux_v_max.sel(drive=0.8, sigma=0.3) / 0.25665279 - 1)),
    "decision": (1e-4, lambda d: abs(d.absorbed_x_max.sel(evidence=[0, 1]) - [0.5, 0.7752002])),
    "exit-time": (1e-4, lambda d: abs(d.at_well.sel(barrier=30) / 1.2024386e13 - 1)),
    "gene-switch": (1e-4, lambda d: abs(d.variance_x / d.exact - 1)),
    "capture": (4e-3, lambda d: abs(d.chance / d.exact - 1)),
    "american-put": (1e-4, lambda d: abs(d.at_spot.sel(strike=40) / 4.486674 - 1)),
    "heston": (
        1e-3,
        lambda d: call_errors(
            d, lambda k: prices.heston(100, k, 0.05, 1, 0.04, 1.5, 0.04, 0.3, -0.7)
        ),
    ),
    "merton": (
        5e-3,
        lambda d: call_errors(
            d.sel(model="merton"), lambda k: prices.merton(100, k, 0.05, 0.2, 1, 1, -0.1, 0.2)
        ),
    ),
}


@pytest.mark.parametrize("path", sorted(layout.EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_example(path, tmp_path):
    results = open_results(compute(path, tmp_path)[1])
    data, (bound, errors) = results.dataset, ERRORS[path.stem]
    assert (data.status == "ok").all() and np.max(errors(data)) < bound
    assert not data.doubtful.any() and data.error_estimate.max() < 0.01
    if path.stem in ("heston", "merton"):
        assert_right_on_the_whole_axes(path.stem, results)
    present(Job(str(tmp_path), str(path)))


def assert_right_on_the_whole_axes(name, results):
    labels = {"strike": 100} | ({"model": "merton"} if name == "merton" else {})
    value = results.solution(**labels).value[0].load()
    for index in itertools.product(*(np.linspace(0, n - 1, 6, dtype=int) for n in value.shape)):
        here, spot = value[index], 100 * np.exp(float(value[index].x))
        if name == "heston":
            exact = prices.heston(spot, 100, 0.05, 1, float(here.v), 1.5, 0.04, 0.3, -0.7)
        else:
            exact = prices.merton(spot, 100, 0.05, 0.2, 1, 1, -0.1, 0.2)
        assert abs(here - exact) < 1e-4 * max(spot, 100)
    assert 0 < results.dataset.at_spot_error.max() < 5e-3


def test_a_sweep_of_tolerances(tmp_path):
    study = tmp_path / "tolerances.yaml"
    study.write_text("""
sweep: {tol: [1e-3, 1e-5], strike: [100, 170]}
problem:
  axes: {s: {min: 50, max: 200, boundary: open}}
  drift: 0.05*s
  covariance: 0.04*s^2
  discount: 0.05
  terminal: max(s - strike, 0)
  horizon: 1
solver: {tolerance: tol}
measure: {probes: {spot: 100}}
reference: finest
""")
    results = open_results(compute(study, tmp_path)[1])
    data = results.dataset
    error = abs(data.at_spot / prices.black_scholes(100, data.strike, 0.05, 0.2, 1) - 1)
    assert (error < data.tol).all() and not data.doubtful.any()
    assert (data.error_l2.sel(tol=1e-3) > 0).all() and data.error_l2.sel(tol=1e-5).isnull().all()
    solution, case = results.solution(tol=1e-5, strike=170), data.sel(tol=1e-5, strike=170)
    assert (solution.s.size, solution.step_time.size - 1) == (case.node_count, case.step_count)
    present(Job(str(tmp_path), str(study)))
