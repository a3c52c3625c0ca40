"""The slowest modes against closed forms, and the measures that ``solve`` takes."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dfadi_core import InputError, SolverWarning, analysis, discretise, solve
from problems import axis, backward, gaussian, line, normal, ornstein_uhlenbeck


def linear(matrix, covariance, nodes, half_width=5):
    names = "xyz"[: len(matrix)]
    return {
        "axes": dict.fromkeys(names, axis(-half_width, half_width, nodes)),
        "drift": [
            " + ".join(f"{a}*{x}" for a, x in zip(row, names, strict=True)) for row in matrix
        ],
        "covariance": covariance,
    }


def sums_of(rates, count):
    """The eigenvalues of a linear diffusion are sums of those of its drift."""
    sums = np.array(list(itertools.product(range(9), repeat=len(rates)))) @ rates
    return sums[np.lexsort((-sums.imag, -sums.real.round(9)))][:count]


def overlaps(found):
    axes = [dim for dim in found.dims if dim != "mode"]
    return (found.value * found.density.rename(mode="other")).integrate(axes).transpose("mode", ...)


@pytest.mark.parametrize(
    ("matrix", "covariance", "nodes", "count"),
    [
        ([[-1, 0.3], [0, -1.7]], [[1, 0.6], [0.6, 1]], 51, 6),
        ([[-1, 0], [0, -1]], [[1, 0.5], [0.5, 1]], 51, 5),
        ([[-1, 0], [0, -1]], [[1, 0], [0, 1]], 41, 10),
        ([[-0.1, 3], [-3, -0.1]], [[0.1, 0], [0, 0.1]], 81, 3),
        (-np.eye(3), np.eye(3) * 2.5, 12, 4),
    ],
    ids=["correlated", "double", "isotropic", "turning fast", "three axes"],
)
def test_a_linear_diffusion(matrix, covariance, nodes, count):
    found = analysis.modes(linear(matrix, covariance, nodes), count, check=False)
    exact = sums_of(np.linalg.eigvals(matrix), count)
    assert_allclose(found.eigenvalue, exact, atol=0.02 if nodes > 12 else 0.05)
    assert_allclose(overlaps(found), np.eye(count), atol=1e-6)
    assert_allclose(found.value[0].sel(x=slice(-2, 2), y=slice(-2, 2)), 1, atol=1e-6)


@pytest.mark.parametrize(
    "problem", [ornstein_uhlenbeck(None), backward(ornstein_uhlenbeck(241), 0)]
)
def test_hermite_functions(problem):
    found = analysis.modes(problem, 3).sel(x=slice(-3, 3))
    assert_allclose(found.eigenvalue, [0, -1, -2], atol=2e-4)
    for mode, hermite in enumerate([1 + 0 * found.x, found.x, 2 * found.x**2 - 1]):
        scale = float(found.value[mode, -1] / hermite[-1])
        assert_allclose(found.value[mode], scale * hermite, atol=1e-3 * abs(scale))
        weighted = hermite * normal(found.x, 0, 0.5) / [1, 0.5, 2][mode]
        assert_allclose(found.density[mode] * scale, weighted, atol=1e-4)


@pytest.mark.parametrize("nodes", [101, 601])
def test_absorbing_walls_and_killing(nodes):
    problem = line(axis(0, 1, nodes, boundary="absorbing"), 1, 1, killing=-7)
    found = analysis.modes(problem, 4)
    errors = abs(found.eigenvalue - 6.5 + (np.pi * np.arange(1, 5)) ** 2 / 2)
    assert (errors < 3 * found.eigenvalue_error + 1e-7).all() and errors.max() < 1e-2
    assert not found.density[:, [0, -1]].any() and not found.value[:, [0, -1]].any()


@pytest.mark.parametrize("nodes", [121, 481])
@pytest.mark.parametrize(
    "keys", [{"reentry": {"point": 0}}, {"jumps": {"type": "merton", "intensity": 2, "std": 0.3}}]
)
def test_reentry_and_jumps_against_dense_algebra(keys, nodes):
    problem = line(axis(-2, 1, nodes, boundary=["reflecting", "absorbing"]), "2 - x", 0.3, **keys)
    system = discretise(problem)
    values = np.linalg.eigvals(system.matrix().toarray()[np.ix_(system.inside, system.inside)])
    values = values[np.lexsort((-values.imag, -values.real))]
    assert_allclose(analysis.modes(problem, 3, check=False).eigenvalue, values[:3], atol=1e-5)


def test_open_ends_go_far_enough_for_high_modes_and_for_the_spectral_gap():
    problem = ornstein_uhlenbeck(401, half_width=1, boundary="open")
    found = analysis.modes(problem, 10)
    assert (abs(found.eigenvalue + np.arange(10)) <= 3 * found.eigenvalue_error).all()
    assert solve(problem, 20, spectrum=True).lambda_slow == pytest.approx(1, 1e-3)


def test_the_error_of_a_first_order_stencil_and_of_a_continuous_spectrum():
    problem = line(axis(0, 1, 101, boundary="absorbing"), 10, 1)
    with pytest.warns(SolverWarning, match="eigenvalue of mode 0"):
        found = analysis.modes(problem, 1, stencil="upwind1")
    assert found.eigenvalue_error > 0.7 * abs(found.eigenvalue + 50 + np.pi**2 / 2)
    with pytest.warns(SolverWarning, match="continuous"):
        analysis.modes(line(axis(0, 3, 101, boundary=["reflecting", "open"]), -1, 1), 3)


def test_a_coarse_mesh_is_flagged():
    with pytest.warns(SolverWarning, match="eigenvalue of mode .* add nodes"):
        analysis.modes(ornstein_uhlenbeck(15), 6)


@pytest.mark.parametrize(
    ("keys", "count", "message"),
    [({"drift": "t"}, 2, "without t"), ({}, 0, "k: expected"), ({}, 12, "only 11 modes")],
)
def test_refusals(keys, count, message):
    with pytest.raises(InputError, match=message):
        analysis.modes(ornstein_uhlenbeck(11) | keys, count)


def test_solve_takes_the_measures_of_a_study():
    problem = linear([[-1, 0], [0, -2]], [[2, 0], [0, 4]], 61, 6)
    problem |= {"initial": gaussian([1, 0], 1), "horizon": 1}
    keys = {"probes": {"o": [0, 0]}, "moments": True, "marginals": True, "decay": {"of": "x"}}
    more = {"measure": {"modes": 2, "spectrum": True}, "reference": "exact"}
    result = solve(problem, 50, expectations={"x": "x"}, **keys, **more)
    assert result.at_o == pytest.approx(normal(0, 1 / np.e, 1) * normal(0, 0, 1), 1e-3)
    assert 0 < result.at_o_error < 1e-3 and 0 < result.error_l2 < 1e-4
    found = [result.mean_x, result.variance_y, result.decay_rate, result.lambda_slow]
    assert found == pytest.approx([1 / np.e, 1, 1, 1], 1e-3)
    assert_allclose(result.marginal_y[-1], normal(result.y, 0, 1), atol=1e-4)
    assert_allclose(result.eigenvalue, [0, -1], atol=1e-3)
    assert result.mode_density.dims == ("mode", "x", "y")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"probes": {"a": 9}}, "measure.probes.a: expected a point inside"),
        ({"measure": {"moment": True}}, "did you mean 'moments'"),
        ({"reference": "finest"}, "other meshes of a study"),
        ({"expectations": {"e": "log(density - 0.1)"}}, "expectations.e: is not finite"),
    ],
)
def test_a_bad_measure(keys, message):
    with pytest.raises(InputError, match=message):
        solve(ornstein_uhlenbeck(41), 4, **keys)


@pytest.mark.parametrize(
    "problem",
    [
        line(axis(-8, 8, 201), 0, 1, initial=gaussian(0, 0.2), horizon=1),
        line(axis(-1, 1, None, boundary="open"), 0, 1, initial={"point": 0}, horizon=1.2),
        line(axis("-6 - t", "6 + t", 201), 0, 1, initial=gaussian(0, 0.2), horizon=1),
        line(axis(-8, 8, 201), "-x", 2.4, horizon="inf"),
    ],
    ids=["given", "open", "moving", "steady"],
)
def test_an_expectation_may_use_the_density(problem):
    wanted = {"entropy": "-log(density)", "square": lambda density: density}
    result = solve(problem, 100 if problem["axes"]["x"]["nodes"] else None, expectations=wanted)
    found = [result[f"expected_{name}"].values.flat[-1] for name in wanted]
    exact = [np.log(2 * np.pi * np.e * 1.2) / 2, 1 / np.sqrt(4 * np.pi * 1.2)]
    assert found == pytest.approx(exact, 2e-4)
