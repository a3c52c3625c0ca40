"""A user's step function, rational map and stencil, and Scharfetter-Gummel."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.linalg import expm

from dfadi_core import InputError, SolverWarning, analysis, discretise, solve, stationary
from problems import (
    at,
    axis,
    backward,
    distance,
    final,
    gaussian,
    integral,
    line,
    orders,
    ornstein_uhlenbeck,
    quietly,
    strong,
    today,
)


def peaceman_rachford(system, u, t, dt):
    half, t = dt / 2, t + dt / 2
    for implicit, explicit in ("xy", "yx"):
        u = u + half * (system.apply(u, t, explicit) + system.forcing(t))
        u = system.solve(u, half, t, implicit)
    return u


def trapezoidal(system, u, t, dt):
    t += dt / 2
    return system.solve(u + dt * (system.apply(u, t) / 2 + system.forcing(t)), dt / 2, t)


@pytest.mark.parametrize("key", ["initial", "terminal"])
def test_peaceman_rachford_is_of_second_order(key):
    problem = strong(32, rho=0, wobble=1) | {"initial": None, key: "exp(-(x - 1)^2 - y^2)"}
    end = final if key == "initial" else today
    exact = end(solve(problem, 1000, check=False, limiter=False))
    errors = [
        distance(end(solve(problem, n, scheme=peaceman_rachford)), exact) for n in (8, 16, 32)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.05)


def test_a_step_function_can_repeat_a_named_scheme():
    def douglas(system, u, t, dt):
        change = dt * system.apply(u, t + dt / 2)
        for name in "xy":
            change = system.solve(change, dt / 2, t + dt / 2, name)
        return u + change

    own, named = (
        quietly(strong(24, 0.4), 6, scheme=s, stencil="df-face") for s in (douglas, "douglas")
    )
    assert_allclose(own.density, named.density, atol=1e-14)


def test_it_gets_the_observers_and_the_estimate():
    walls = axis(0, 1, 81, boundary="absorbing")
    problem = line(walls, 0, 0.2, initial="sin(pi*x)", killing=0.5, horizon=1)
    keys = {"history": True, "expectations": {"x": "x"}, "times": [0.5], "probes": {"c": 0.5}}
    result = solve(problem, 20, scheme=trapezoidal, check=True, **keys)
    rate = np.pi**2 / 10 + 0.5
    mass = 2 / np.pi * np.exp(-rate * result.step_time)
    assert abs(result.mass - mass).max() < 3e-4 and abs(result.expected_x - mass / 2).max() < 2e-4
    assert result.killed[-1] == pytest.approx(float(mass[0] - mass[-1]) * 0.5 / rate, 1e-3)
    assert result.mass_defect < 1e-13 and result.absorbed[-1, 0] > 0.1
    assert 0.3 < result.at_c_error / abs(result.at_c - np.exp(-rate)) < 3
    chosen = solve(problem | {"axes": {"x": walls | {"nodes": None}}}, scheme=trapezoidal)
    assert at(final(chosen), x=0.5) == pytest.approx(np.exp(-rate), 4e-4)


def test_it_can_be_extrapolated_once_its_order_is_known():
    def euler(system, u, t, dt):
        return system.solve(u, dt, t + dt)

    problem = ornstein_uhlenbeck(61)
    with pytest.raises(InputError, match=r"step\.order = 2"):
        solve(problem, 16, scheme=euler, extrapolation=2)
    euler.order, exact = 1, analysis.exact_in_time(problem)
    errors = [
        distance(final(solve(problem, n, scheme=euler, extrapolation=2)), exact) for n in (64, 128)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_a_multistep_method_starts_afresh_after_an_event():
    earlier = {}

    def bdf2(system, u, t, dt):
        before, earlier[system] = earlier.get(system), u.copy()
        if before is None:
            return system.solve(u, dt, t + dt)
        return system.solve((4 * u - before) / 3, 2 * dt / 3, t + dt)

    problem = backward(ornstein_uhlenbeck(61), "x^2", events=[{"at": 0.25, "value": "2*value"}])
    assert at(today(solve(problem, 160, scheme=bdf2)), x=0) == pytest.approx(1 - 1 / np.e, 1e-3)


def test_reentry_is_a_part_of_its_system_and_keeps_the_mass():
    problem = ornstein_uhlenbeck(61) | {"killing": 5, "reentry": "exp(-(x - 5*t)^2)"}
    result = solve(problem, 5, scheme=lambda system, u, t, dt: system.solve(u, dt, t + dt))
    assert result.final_mass == pytest.approx(1, 1e-12) and result.reentered[-1] == pytest.approx(
        2.5
    )
    system = discretise(problem)
    for t in (0, 0.4):
        x = system.solve(system.start, 0.1, t)
        assert_allclose(x - 0.1 * system.apply(x, t), system.start, atol=1e-12)


def test_the_reference_in_time_starts_from_the_smoothed_payoff():
    def exponential(system, u, t, dt):
        return expm(dt * system.matrix(t).toarray()) @ u

    problem = backward(ornstein_uhlenbeck(61), "max(x - 0.33, 0)")
    assert solve(problem, 1, scheme=exponential, reference="exact-in-time").error_l2 < 1e-12


@pytest.mark.parametrize("power", [2, 5, 12, 20])
def test_a_pole_of_high_multiplicity(power):
    r = analysis.RationalMap.from_polynomials([1], (Polynomial([1, -1 / power]) ** power).coef)
    assert r(-1.0) == pytest.approx((1 + 1 / power) ** -power, 1e-9) and r.order == 1


def test_its_leak_and_what_it_leaves_out_are_flagged():
    with pytest.warns(SolverWarning, match="leaves out the part `cross`"):
        solve(strong(24, 0.3), 10, scheme=peaceman_rachford)
    with pytest.warns(SolverWarning, match="mass is off"):
        solve(ornstein_uhlenbeck(41), 10, scheme=lambda system, u, t, dt: 0.99 * u)
    problem = backward(ornstein_uhlenbeck(41), "x", source=1)
    with pytest.warns(SolverWarning, match=r"system\.forcing"):
        solve(problem, 10, scheme=lambda system, u, t, dt: system.solve(u, dt, t))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda system, u, t, dt: u[1:], r"returned shape \(40,\), and `u` has shape \(41,\)"),
        (lambda system, u, t, dt: None, "real array, not NoneType"),
        (lambda system, u, t, dt: 1j * u, "not complex"),
        (lambda u, dt: u, r"must take \(system, u, t, dt\)"),
    ],
)
def test_a_bad_step_function(step, message):
    with pytest.raises(InputError, match=f"solver.scheme: .*{message}"):
        solve(ornstein_uhlenbeck(41), 4, scheme=step)


def sdirk(stages, gamma):
    """The map whose one pole repeats, and which matches exp(z) as far as it can."""
    bottom = Polynomial([1, -gamma]) ** stages
    top = (bottom * Polynomial([1, 1, 1 / 2, 1 / 6, 1 / 24])).coef[:stages]
    return {"numerator": top.tolist(), "denominator": bottom.coef.tolist()}


MAPS = {
    "pade03": ({"numerator": [1], "denominator": [1, -1, 1 / 2, -1 / 6]}, 3),
    "double pole": (sdirk(2, 1 - 0.5**0.5), 2),
    "triple pole": (sdirk(3, 0.43586652150845899), 3),
    "fourfold pole": (sdirk(4, 0.5728160624821349), 4),
    "double pair": (
        {"numerator": [1], "denominator": list((Polynomial([1, -0.5, 1 / 8]) ** 2).coef)},
        2,
    ),
}


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize("name", MAPS)
def test_a_rational_map_as_the_factor(name, boundary):
    (factor, order), problem = MAPS[name], ornstein_uhlenbeck(41, boundary=boundary)
    r = analysis.RationalMap.from_polynomials(**factor)
    z = 0.5 * analysis.generator(problem)
    top, bottom = (
        sum(c * np.linalg.matrix_power(z, k) for k, c in enumerate(p)) for p in factor.values()
    )
    one = quietly(problem, 1, scheme="df-adi", factor=factor).density.values[:, : len(z)]
    assert_allclose(one[1], np.linalg.solve(bottom, top @ one[0]), atol=1e-10)
    exact = analysis.exact_in_time(problem, stencil="df-face")
    results = [quietly(problem, n, scheme="df-adi", factor=r) for n in (64, 128)]
    assert r.order == order and results[0].mass_defect < 1e-12
    assert orders([distance(final(x), exact) for x in results]) == pytest.approx(order, abs=0.2)


def test_analysis_takes_repeated_poles():
    generator = analysis.generator(line(axis(-2.5, 2.5, 21), "-6*x", 0.25))
    twice = analysis.RationalMap.from_polynomials([1], [1, -1, 1 / 4])
    step = analysis.threshold(generator, twice)
    lower, upper = analysis.certify(generator, twice, digits=20)
    least = [
        np.linalg.matrix_power(np.eye(21) - s / 2 * generator, -2).min() for s in (lower, upper)
    ]
    assert lower < step < upper and least[0] < -1e-12 < least[1]
    assert twice(-2.0) == pytest.approx(0.25) and twice.verdict == "one-sided window"


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ({"numerator": [1], "denominator": [-1 / 2, -1, 1]}, r"must begin with 1 \+ z"),
        ({"numerator": [1, 1], "denominator": [1]}, "needs a pole"),
        ({"numerator": [1]}, "denominator: this key is required"),
    ],
)
def test_a_bad_factor(factor, message):
    with pytest.raises(InputError, match=f"solver.factor.*{message}"):
        solve(ornstein_uhlenbeck(41), 4, factor=factor)


def upwind(faces):
    _, left, right, _ = faces.diffusions / faces.gap
    return np.maximum(faces.drift, 0) + left, np.minimum(faces.drift, 0) - right


def fourth_order(faces):
    value, slope = np.array([[-1, 7, 7, -1], [1, -15, 15, -1]])[..., None, None] / 12
    return value * faces.drifts - slope * faces.diffusions / faces.gap


def test_a_stencil_function_can_repeat_a_named_stencil():
    problem = {
        "axes": {
            "x": axis(-2, 2, 11, cluster={"at": 0, "width": 1}),
            "y": axis(0, 1, 8, boundary="absorbing"),
        },
        "drift": ["y - x*t", "sin(x)"],
        "covariance": [["1 + x^2*y", 0], [0, 1]],
        "horizon": 1,
    }
    own, named = (discretise(problem, stencil=s).matrix(0.4) for s in (upwind, "upwind1"))
    assert abs(own - named).max() < 1e-12
    ring = line(axis(0, "2*pi", 17, boundary="periodic"), "sin(x)", "2 + cos(x)")
    own, named = (discretise(ring, stencil=s).matrix() for s in (fourth_order, "central4"))
    assert abs(own - named).max() < 1e-12


@pytest.mark.parametrize("stencil", [fourth_order, "scharfetter-gummel"])
def test_a_stencil_is_of_second_order_up_to_the_walls(stencil):
    errors = []
    for nodes in (21, 41, 81):
        problem = line(
            axis(0, 1, nodes, boundary=[{"value": 1}, {"value": "exp(1)"}]), "x", "2 + 2*x"
        )
        problem |= {"source": "-2*exp(x)"}  # Thus exp(x) is steady.
        density = stationary(problem, stencil=stencil, check=False)
        errors.append(float(abs(density - np.exp(density.x)).max()))
    assert orders(errors).min() > 1.9


def test_scharfetter_gummel_is_an_m_matrix_and_keeps_the_boltzmann_density():
    problem = line(axis(-2, 2, 21, physical=True), "x - x^3", 0.1)
    matrix = discretise(problem, stencil="scharfetter-gummel").matrix().toarray()
    assert (matrix - np.diag(np.diag(matrix))).min() == 0 and not np.triu(matrix, 2).any()
    density = stationary(problem, stencil="scharfetter-gummel", check=False)
    exact = np.exp(10 * density.x**2 - 5 * density.x**4)
    assert_allclose(density, exact / integral(exact), rtol=1e-9)
    problem = line(axis(0, 1, 11), "x - 0.42", 0)
    own, named = (
        discretise(problem, stencil=s).matrix() for s in ("scharfetter-gummel", "upwind1")
    )
    assert abs(own - named).max() < 1e-12


def test_scharfetter_gummel_with_a_cross_term():
    problems = [strong(n, 0.5) | {"initial": gaussian([0, 0], 1)} for n in (49, 97)]
    results = [solve(p, 30, stencil="scharfetter-gummel", check=False) for p in problems]
    errors = [
        distance(final(r), analysis.exact_gaussian(p))
        for r, p in zip(results, problems, strict=True)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("stencil", "message"),
    [
        (lambda faces: (1, 2, 3), "two or four real weights"),
        (lambda faces: faces.drift, "two or four real weights"),
        (lambda faces: (np.log(faces.drift), 0), "not finite at x = 0.15"),
        (lambda drift, diffusion, gap: 0, r"must take \(faces\)"),
    ],
)
def test_a_bad_stencil(stencil, message):
    with pytest.raises(InputError, match=f"solver.stencil: .*{message}"):
        solve(ornstein_uhlenbeck(41), 4, stencil=stencil)
