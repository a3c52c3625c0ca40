"""Every scheme against a dense model, its declared order, and the conservation of mass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core import dense
from dfadi_core import ConvergenceError, InputError, analysis, schemes, solve
from dfadi_core.algebra.tally import Tally
from dfadi_core.equation import mixed
from dfadi_core.equation.equation import Equation
from dfadi_core.spec.problem import as_problem
from dfadi_core.spec.settings import FACTORS, THETA
from dfadi_core.spec.settling import settle
from dfadi_core.system.system import System
from problems import axis, distance, final, orders, quietly, strong

X, Y, DT = np.linspace(-2, 2, 12), np.linspace(-1, 2, 9), 0.05
W1, W2 = np.sqrt(1 + X**2 / 4), np.sqrt(2 + Y)
START = np.random.default_rng(0).uniform(size=(X.size, Y.size))
A_X = np.kron(dense.generator("df-nodal", X, lambda x: -x, lambda x: 1 + x**2 / 4), np.eye(Y.size))
A_Y = np.kron(np.eye(X.size), dense.generator("df-nodal", Y, np.cos, lambda y: 2 + y))


def one_step(rho, **solver):
    cross = f"{rho}*sqrt((1 + x^2/4)*(2 + y))"
    problem = {
        "axes": {"x": axis(-2, 2, X.size), "y": axis(-1, 2, Y.size)},
        "drift": ["-x", "cos(y)"],
    }
    problem |= {"covariance": [["1 + x^2/4", cross], [cross, "2 + y"]], "initial": START}
    result = quietly(problem | {"horizon": DT}, steps=1, stencil="df-nodal", **solver)
    return final(result).values.ravel()


@pytest.mark.parametrize("rho", [0.7, -0.7])
@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("solve_by", ["explicit", "direct", "A", "B", "symmetrised"])
def test_df_adi_step(rho, factor, solve_by):
    coupling = solve_by if solve_by not in ("explicit", "direct") else None
    iteration, half = dense.picard(X, Y, rho, W1, W2, DT / 2, coupling or "B")
    one = np.eye(len(half))
    centre = {
        "explicit": one + 2 * half + 2 * half @ half,
        "direct": np.linalg.solve(one - half, one + half),
    }.get(solve_by, iteration @ (one + half))
    x, y = (dense.factor(factor, DT / 2 * block) for block in (A_X, A_Y))
    solver = {"mixed": "picard" if coupling else solve_by, "coupling": coupling}
    result = one_step(rho, scheme="df-adi", factor=factor, picard_tolerance=1e-14, **solver)
    assert_allclose(result, x @ y @ centre @ y @ x @ START.ravel(), atol=1e-11)


@pytest.mark.parametrize("rho", [0.7, -0.7])
@pytest.mark.parametrize("scheme", THETA)
@pytest.mark.parametrize("solve_by", ["explicit", "direct"])
def test_correction_step(rho, scheme, solve_by):
    cross = dense.picard(X, Y, rho, W1, W2, 1.0, "B")[1]
    blocks = (cross, [A_X, A_Y]) if solve_by == "explicit" else (0 * cross, [A_X, A_Y, cross])
    expected = dense.corrections(scheme, THETA[scheme], DT, *blocks, START.ravel())
    assert_allclose(one_step(rho, scheme=scheme, mixed=solve_by), expected, atol=1e-12)


METHODS = [
    *(
        {"scheme": "df-adi", "factor": f, "mixed": m}
        for f in FACTORS
        for m in ("direct", "explicit")
    ),
    *({"scheme": s, "mixed": m} for s in THETA for m in ("direct", "explicit")),
    {"scheme": "douglas", "mixed": "direct", "theta": 1},
    {"scheme": "mcs", "mixed": "direct", "stage": "pade02"},
    {"scheme": "mcs", "mixed": "direct", "stage": "repaired"},
    {"scheme": "df-adi", "coupling": "symmetrised", "picard_tolerance": 1e-14},
    {"stencil": "central4", "limiter": False},
    {"stencil": "central2", "limiter": False, "damping": 4},
]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_declared_order(method):
    problem = as_problem(strong(24, 0.5, 0.2, wobble=0))
    settings = settle(method, problem)
    system = System(Equation(problem, settings.stencil))
    declared = schemes.build(system, settings, Tally()).order
    exact = analysis.exact_in_time(problem, stencil=settings.stencil)
    errors = [distance(final(quietly(problem, steps, **method)), exact) for steps in (32, 64)]
    superconvergent = method == {"scheme": "hv", "mixed": "direct"}
    assert declared - 0.1 < orders(errors)[0] < declared + 0.15 + superconvergent


@pytest.mark.parametrize(
    "method", [*METHODS, {"scheme": "df-adi"}, {"scheme": "hv", "mixed": "picard"}], ids=str
)
@pytest.mark.parametrize("rho", [0.5, -0.5])
@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
def test_mass_is_conserved_against_the_walls(method, rho, boundary):
    problem = strong(8, rho) | {"initial": "1 + x^2 + y"}
    problem["horizon"] = 0.03
    problem["axes"] = {"x": axis(-1, 2, 21, boundary=boundary), "y": axis(0, 1, 14)}
    result = quietly(problem, steps=30, **method)
    assert result.status == "ok" and result.mass_defect < 1e-12


def test_the_plain_closure_leaks():
    result = quietly(strong(120), steps=36, scheme="df-adi", stencil="df-nodal")
    assert result.mass_defect == pytest.approx(4.2e-4, rel=0.01)


@pytest.mark.parametrize("solve_by", ["picard", "direct"])
@pytest.mark.parametrize(
    "cross, cause", [("0.5/(1 + x^2 + y^2)", "not separable"), ("0.5*sin(x)", "changes sign")]
)
def test_implicit_cross_solves_refuse_other_coefficients(solve_by, cross, cause):
    with pytest.raises(InputError, match=f"{cause}.*mixed: explicit"):
        solve(strong(16, cross), steps=2, scheme="df-adi", mixed=solve_by)


def test_picard_reports_no_convergence(monkeypatch):
    monkeypatch.setattr(mixed, "_MAX_ITERATIONS", 2)
    with pytest.raises(ConvergenceError, match="did not converge"):
        solve(strong(16, 0.5), steps=2, scheme="df-adi")


@pytest.mark.parametrize("steps", [5, 50, 500])
@pytest.mark.parametrize("rho", [0.9, -0.99])
def test_default_is_stable_where_correlated_noise_meets_a_wall(steps, rho):
    problem = {
        "axes": {"x": axis(0, 1, 50), "y": axis(0, 1, 40)},
        "drift": [0, 0],
        "horizon": 0.2 * steps,
    }
    problem |= {"covariance": [[1, rho], [rho, 1]], "initial": "1 + 1e-3*cos(pi*x)"}
    assert abs(final(solve(problem, steps)) - 1).max() < 1e-3


@pytest.mark.parametrize("method", [{}, {"scheme": "df-adi"}, {"factor": "exponential"}], ids=str)
def test_results_do_not_depend_on_the_thread_count(method):
    one, three = (solve(strong(563, 0.5, 0.01), 2, threads=count, **method) for count in (1, 3))
    assert one.identical(three)
