"""The theory tools against closed forms and dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from core import dense
from dfadi_core import ConvergenceError, InputError, analysis
from dfadi_core.analysis import RationalMap, certificate
from dfadi_core.spec.maps import MAPS
from problems import distance, normal, ornstein_uhlenbeck, strong

L = analysis.generator(ornstein_uhlenbeck(21, 6, 0.5, 1))


@pytest.mark.parametrize(
    "numerator, denominator, order, limit, verdict",
    [
        ([1], [1, -1], 1, 0, "one-sided window"),
        ([1, 1 / 2], [1, -1 / 2], 2, -1, "bounded window at most"),
        ([1], [1, -1, 1 / 2], 2, 0, "one-sided window"),
        ([1, 1 / 3], [1, -2 / 3, 1 / 6], 3, 0, "one-sided window"),
        ([1, 1 / 2, 1 / 12], [1, -1 / 2, 1 / 12], 4, 1, "outside the criterion"),
        ([1, -1], [1, -2], 1, 0.5, "one-sided window"),
    ],
)
def test_rational_maps(numerator, denominator, order, limit, verdict):
    r = RationalMap.from_polynomials(numerator, denominator)
    assert (r.order, r.at_infinity, r.verdict) == (order, limit, verdict)
    z = -0.7 + 2j
    assert r(z) == pytest.approx(np.polyval(numerator[::-1], z) / np.polyval(denominator[::-1], z))
    mild = analysis.generator(ornstein_uhlenbeck(21, half_width=1.5))
    assert (analysis.threshold(mild, r) < np.inf) == (verdict == "one-sided window")


@pytest.mark.parametrize("name", ["exponential", "backward-euler", "pade02"])
def test_threshold_is_the_last_crossing_and_can_be_certified(name):
    step = analysis.threshold(L, name)
    assert dense.factor(name, 0.999 * step * L).min() < -1e-12
    assert all(dense.factor(name, k * step * L).min() > -1e-12 for k in np.geomspace(1.001, 30, 40))
    lower, upper = analysis.certify(L, name, digits=50)
    assert lower < step < upper


def test_a_wrong_threshold_is_not_certified(monkeypatch):
    monkeypatch.setattr(certificate, "threshold", lambda *a: 1.01 * analysis.threshold(*a))
    with pytest.raises(ConvergenceError, match="does not hold"):
        analysis.certify(L, "pade02")


def test_cayley_window_of_two_states():
    """The smaller diagonal entry is (1 - 3 s/2)/(1 + 2 s)."""
    assert analysis.window(np.array([[-0.5, 3.5], [0.5, -3.5]]), "crank-nicolson") == pytest.approx(
        (0, 2 / 3), rel=1e-5
    )


@pytest.mark.parametrize("name", MAPS)
def test_large_step_limit(name):
    graded = analysis.generator(ornstein_uhlenbeck(15, half_width=2, cluster={"at": 0, "width": 1}))
    z = 1e3 if name == "pade02" else 1e7
    assert_allclose(
        analysis.large_step_limit(graded, name), dense.factor(name, z * graded), atol=1e-5
    )


def test_bounds_bound_and_the_gap_is_kappa():
    bounds = analysis.a_priori_bounds(L)
    assert bounds["gamma_0_bound"] >= analysis.threshold(L, "backward-euler")
    assert bounds["gamma_r_bound"] >= analysis.threshold(L, "pade02")
    fine = analysis.generator(ornstein_uhlenbeck(201, kappa=2), stencil="central4")
    assert analysis.slow_eigenvalue(fine) == pytest.approx(2, rel=1e-6)


def test_admissible_region_opens_for_backward_euler_only():
    where = {"stencil": "df-nodal", "time": 0.15}
    lower, upper = analysis.admissible_steps(strong(101), "backward-euler", **where)
    assert lower == pytest.approx(4.280e-2, rel=1e-3) and upper == pytest.approx(5.805e-2, rel=0.07)
    assert analysis.admissible_steps(strong(101), **where)[0] == pytest.approx(2.155, rel=1e-3)


def test_references():
    problem = ornstein_uhlenbeck(61)
    exact = analysis.exact_gaussian(problem)
    variance = 0.5 + (0.13 - 0.5) * np.exp(-1)
    assert distance(exact, normal(exact.x, 0.8 * np.exp(-0.5), variance)) < 1e-12
    flow = scipy.linalg.expm(0.5 * analysis.generator(problem))
    expected = flow @ normal(exact.x.values, 0.8, 0.13)
    assert distance(analysis.exact_in_time(problem, stencil="df-face"), expected) < 1e-13
    with pytest.raises(InputError, match="linear in the axes"):
        analysis.exact_gaussian(problem | {"drift": "-x^3"})
    with pytest.raises(InputError, match="without t"):
        analysis.exact_in_time(strong(8))
