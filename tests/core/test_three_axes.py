"""Three dimensions, against closed forms."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

from dfadi_core import InputError, analysis, solve, stationary
from dfadi_core.runs import memory
from problems import (
    assert_sound,
    at,
    axis,
    distance,
    final,
    gaussian,
    integral,
    line,
    normal,
    orders,
    quietly,
    today,
    warned,
)

MATRIX = np.array([[-1.0, 0.4, 0.0], [-0.3, -0.8, 0.2], [0.1, 0.0, -1.2]])
NOISE = np.array([[1.0, 0.6, -0.4], [0.6, 0.9, -0.5], [-0.4, -0.5, 0.8]])


def linear(n, width=5.5, **more):
    return {
        "axes": {name: axis(-width, width, n, **more) for name in "xyz"},
        "drift": [f"{a}*x + {b}*y + {c}*z" for a, b, c in MATRIX],
        "covariance": NOISE,
        "initial": gaussian([0.5, -0.5, 0.3], 0.6),
        "horizon": 0.4,
    }


def error(result, problem):
    axes = {name: {"nodes": result[name]} for name in "xyz"}
    return integral(abs(final(result) - analysis.exact_gaussian(problem | {"axes": axes})))


def test_fourth_order_in_space():
    errors = []
    for n in (41, 81):
        result = solve(linear(n), n * n // 80, check=False)
        assert_sound(result)
        errors.append(distance(final(result), analysis.exact_gaussian(linear(n))))
    assert orders(errors).min() > 3.7 and errors[-1] < 1e-4


@pytest.mark.parametrize(
    "method, order",
    [
        ({}, 2),
        ({"scheme": "douglas"}, 1),
        *(({"scheme": name}, 2) for name in ("craig-sneyd", "mcs", "hv")),
        ({"scheme": "df-adi", "mixed": "explicit"}, 2),
    ],
    ids=str,
)
def test_order_in_time(method, order):
    problem, keys = linear(15, 4), {"stencil": "central4", "limiter": False, "check": False}
    exact = analysis.exact_in_time(problem)
    results = [quietly(problem, steps, **keys, **method) for steps in (16, 32, 64)]
    assert orders([distance(final(r), exact) for r in results]) == pytest.approx(order, abs=0.15)
    assert max(result.mass_defect for result in results) < 1e-12


def ring(correlation):
    noise = np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
    axes = {name: axis(0, 1, 13, boundary="periodic") for name in "xyz"}
    start = np.random.default_rng(0).uniform(1, 2, (13,) * 3)
    return {"axes": axes, "drift": [0] * 3, "covariance": noise, "initial": start}


@pytest.mark.parametrize("step", [1e-3, 1e-2, 1e-1, 10])
@pytest.mark.parametrize("scheme", ["default", "douglas", "craig-sneyd", "mcs", "hv"])
def test_theta_is_stable_with_three_cross_terms(scheme, step):
    keys = {"scheme": scheme, "stencil": "central2", "limiter": False, "check": False}
    density = quietly(ring(0.999) | {"horizon": 100 * step}, 100, **keys).density[:, 1:, 1:, 1:]
    assert density[-1].std() <= density[0].std()


@pytest.mark.parametrize("scheme, theta", [("douglas", 1 / 2), ("mcs", 1 / 3)])
def test_the_theta_of_two_axes_would_not_be(scheme, theta):
    result = quietly(
        ring(0.999) | {"horizon": 20}, 1000, scheme=scheme, stencil="central2", theta=theta
    )
    assert result.status == "diverged"


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_independent_axes_give_a_product_in_any_order(order):
    parts = [
        line(axis(-3, 1, 33, boundary=["reflecting", "absorbing"]), 1, 0.5, initial={"point": 0}),
        line(axis(0, "2*pi", 17, boundary="periodic"), "sin(x)", 1, initial={"point": 1}),
        line(axis(0, 6, 31, cluster={"at": 0, "width": 1}), "0.4 - x", "x", initial={"point": 1}),
    ]
    parts = dict(zip("abc", (parts[k] for k in order), strict=True))
    problem = {
        "axes": {name: part["axes"]["x"] for name, part in parts.items()},
        "drift": [str(part["drift"]).replace("x", name) for name, part in parts.items()],
        "covariance": [
            [str(part["covariance"]).replace("x", name) if name == other else 0 for other in parts]
            for name, part in parts.items()
        ],
        "initial": {"point": [part["initial"]["point"] for part in parts.values()]},
    }
    result = quietly(problem | {"horizon": 0.7}, 100, check=False)
    assert_sound(result)
    lines = [quietly(part | {"horizon": 0.7}, 100, check=False) for part in parts.values()]
    a, b, c = (final(one).rename(x=name) for name, one in zip(parts, lines, strict=True))
    assert integral(abs(final(result) - a * b * c)) < 3e-4
    assert result.absorbed[-1, 0] == pytest.approx(lines[order.index(0)].absorbed.item(-1), 1e-4)


def test_forward_and_backward_are_transposes():
    ends = {"x": "absorbing", "y": "periodic", "z": ["reflecting", "absorbing"]}
    problem = linear(9) | {"axes": {k: axis(-2, 2, 9, boundary=end) for k, end in ends.items()}}
    problem["covariance"] = [[f"{c}*(2 + sin(x + y*z + t))" for c in row] for row in NOISE]
    problem["jumps"] = {"type": "merton", "intensity": 2, "std": 0.6, "axes": ["x", "z"]}
    problem["horizon"] = 0.02
    keys = {"scheme": "hv", "stencil": "central4"}
    density = quietly(problem | {"initial": "3 + cos(x + pi*y + z)"}, 4, **keys).density
    value = quietly(problem | {"initial": None, "terminal": "x*z + cos(pi*y)"}, 4, **keys).value
    assert integral(density[0] * value[0]) == pytest.approx(integral(density[1] * value[1]), 1e-12)


def test_a_uniform_density_in_a_box_stays_uniform():
    problem = linear(12, 1, physical=True) | {"drift": [0] * 3, "initial": 0.125, "horizon": 3}
    problem["axes"]["y"]["cluster"] = {"at": 0.2, "width": 0.7}
    assert abs(solve(problem, 30).density - 0.125).max() < 1e-12


def test_jumps_along_all_axes_give_a_poisson_mixture():
    jumps = {"type": "merton", "intensity": 1.5, "mean": [0.2, 0, -0.2], "std": 0.5}
    problem = linear(41, 6) | {"drift": [0.3, 0, 0], "jumps": jumps}
    result = quietly(problem, 10)
    assert_sound(result)
    assert error(result, problem) < min(3e-3, 3 * result.error_estimate)


def test_the_estimate_names_the_axis():
    problem = linear(45)
    problem["axes"]["y"]["nodes"] = 13
    result = quietly(problem, 12)
    assert warned(result, "add nodes on y$")
    assert 0.01 < error(result, problem) < 3 * result.error_estimate


def test_a_tolerance_with_open_ends():
    problem = linear(None, 3, boundary="open") | {"horizon": 0.2}
    result = solve(problem, tolerance=1e-2)
    assert result.min_density >= 0 and result.mass_defect < 1e-12
    assert error(result, problem) < 1e-2


@pytest.mark.parametrize("payoff", ["x + y - z > 0.2", "(x > 0)*(y > 0)*(z > 0)"])
def test_a_digital(payoff):
    problem = linear(33, 4) | {"drift": [0] * 3, "initial": None, "terminal": payoff, "horizon": 1}
    value = today(quietly(problem, 30))
    scale = np.diag(NOISE) ** 0.5
    exact = 1 / 8 + np.arcsin(np.triu(NOISE / np.outer(scale, scale), 1)).sum() / (4 * np.pi)
    if "+" in payoff:
        exact = stats.norm.sf(0.2, scale=(np.array([1, 1, -1]) @ NOISE @ [1, 1, -1]) ** 0.5)
    assert value.min() >= 0 and value.max() <= 1
    assert at(value, x=0, y=0, z=0) == pytest.approx(exact, abs=2e-3)


def steady_gaussian(density):
    law = stats.multivariate_normal(cov=linalg.solve_continuous_lyapunov(MATRIX, -NOISE))
    return law.pdf(np.stack(np.meshgrid(density.x, density.y, density.z, indexing="ij"), axis=-1))


def test_stationary_and_long_steps_find_the_steady_state():
    density = stationary(linear(37, 4))
    assert density.min() >= 0 and integral(density) == pytest.approx(1, abs=1e-12)
    assert integral(abs(density - steady_gaussian(density))) < min(0.01, 3 * density.error_estimate)
    result = solve(linear(37, 4) | {"horizon": 200}, 4, check=False)
    assert_sound(result)
    assert integral(abs(final(result) - density)) < 1e-4


def test_stationary_wells_have_their_boltzmann_weights():
    problem = {"axes": {"x": axis(-2, 2, 49), "y": axis(-2, 2, 25), "z": axis(-2, 2, 25)}}
    problem |= {"drift": ["-4*x*(x^2 - 1) - 0.3", "-y", "-z"], "covariance": np.eye(3) / 4}
    density = stationary(problem, check=False)
    exact = np.exp(-8 * ((density.x**2 - 1) ** 2 + 0.3 * density.x))
    exact = exact / integral(exact) * normal(density.y, 0, 1 / 8) * normal(density.z, 0, 1 / 8)
    assert integral(abs(density - exact)) < 1e-5


@pytest.mark.parametrize(
    "change, keys, message",
    [
        ({}, {"scheme": "df-adi"}, "mixed: picard is for two axes; use mixed: explicit"),
        ({}, {"scheme": "hv", "mixed": "direct"}, "mixed: direct is for two axes"),
        ({"covariance": np.full((3, 3), -0.6) + 1.6 * np.eye(3)}, {}, "correlations conflict"),
        (
            {
                "jumps": {
                    "type": "expression",
                    "intensity": 1,
                    "density": "exp(-z_x^2 - z_y^2)",
                    "axes": ["x", "y"],
                }
            },
            {},
            "joint density is for problems with two axes",
        ),
        ({"axes": {name: axis(0, 1, 5) for name in "xyzw"}}, {}, "one to three axes"),
    ],
)
def test_what_is_refused(change, keys, message):
    with pytest.raises(InputError, match=message):
        solve(linear(9) | change, 2, **keys)


@pytest.mark.parametrize(
    "gibibytes, drift", [(1, ["-x", "-y", "-z"]), (24, ["y - x", "z - y", "x - z"])]
)
def test_a_grid_that_cannot_fit_is_refused_before_it_is_allocated(monkeypatch, gibibytes, drift):
    monkeypatch.setattr(memory, "available_bytes", lambda: gibibytes * 2**30)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"500 x 500 x 500 nodes needs .* GiB"):
            solve(linear(500) | {"drift": drift}, 2)
        assert tracemalloc.get_traced_memory()[1] < 500**3
    finally:
        tracemalloc.stop()


def test_results_do_not_depend_on_the_thread_count():
    one, three = (solve(linear(70), 2, threads=count, check=False) for count in (1, 3))
    assert one.identical(three)
