"""The limiter alone, and inside each scheme."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfadi_core import solve
from dfadi_core.equation.stencils import Stencil
from dfadi_core.kernels import transfers
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs.loop.density import Density
from dfadi_core.schemes import SCHEMES, limiter
from dfadi_core.schemes.line import Line
from dfadi_core.spec.problem import as_problem
from problems import axis, final, normal, ornstein_uhlenbeck, quietly, regime_two


def limit(values, grid, mass):
    limiter.Limiter(grid).apply(values, grid.integral(np.maximum(-values, 0)), mass)


def grid_of(*sizes, **more):
    axes = {name: axis(-5, 5, n, **more) for name, n in zip("xyz", sizes, strict=False)}
    return Grid(
        as_problem({"axes": axes, "drift": [0] * len(sizes), "covariance": np.eye(len(sizes))})
    )


@given(
    st.lists(st.integers(4, 40), min_size=1, max_size=3),
    st.sampled_from([{}, {"boundary": "periodic"}, {"cluster": {"at": 1, "width": 0.5}}]),
    st.integers(0, 1000),
    st.sampled_from([0, 5, 100]),
)
def test_any_state_becomes_nonnegative_with_its_mass(sizes, options, seed, spread):
    grid, rng = grid_of(*sizes, **options), np.random.default_rng(seed)
    values = rng.normal(size=grid.shape) * np.exp(-spread * rng.uniform(size=grid.shape))
    values *= np.sign(grid.integral(values))
    before, mirrored = values.copy(), np.flip(values).copy()
    mass, scale = grid.integral(values), grid.integral(abs(values))
    limit(values, grid, mass)
    assert values.min() >= 0 and (values <= np.maximum(before, 0)).all()
    assert abs(grid.integral(values) - mass) < 1e-14 * scale
    if not options:
        limit(mirrored, grid, mass)
        assert grid.integral(abs(np.flip(mirrored) - values)) < 1e-13 * scale


@pytest.mark.parametrize("sizes", [(37, 50), (9, 14, 11)])
def test_levels_that_threads_share_do_what_the_compiled_ones_do(sizes, monkeypatch):
    grid = grid_of(*sizes)
    values = np.random.default_rng(0).normal(0.3, size=grid.shape)
    shared, mass = values.copy(), grid.integral(values)
    limit(values, grid, mass)
    monkeypatch.setattr(transfers, "NODES_PER_THREAD", 2)
    limit(shared, grid, mass)
    assert np.array_equal(shared, values)


@pytest.mark.parametrize("n", [128, 201])
@pytest.mark.parametrize("offset", [0.3, 0.6, 1.0])
def test_a_distant_well_and_small_tails_are_left_alone(n, offset):
    grid = grid_of(n, n)
    x, y = grid.coordinates.values()
    values = (normal(x, -3, 0.01) + normal(x, 3, 0.01)) * normal(y, 0, 0.01) + 1e-30
    values -= 0.05 * normal(x, -3, 0.01) * normal(y, offset, 0.01) * (abs(x + 3) < 0.5)
    before = values.copy()
    limit(values, grid, grid.integral(values))
    assert before.min() < 0 <= values.min()
    assert (values[x[:, 0] > 1] == before[x[:, 0] > 1]).all()


def test_a_nonnegative_run_is_not_touched():
    problem = ornstein_uhlenbeck(101, half_width=2, physical=True) | {"initial": "2 + cos(x)"}
    assert final(solve(problem, 20)).equals(final(solve(problem, 20, limiter=False)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("stencil", ["df-face", "central2"])
def test_every_conservative_scheme_can_be_limited(scheme, stencil):
    free, limited = (
        quietly(regime_two(48), 24, scheme=scheme, stencil=stencil, limiter=on)
        for on in (False, True)
    )
    assert free.min_density < -1e-3
    assert limited.min_density >= 0 and limited.mass_defect < 1e-12


def test_a_true_leak_is_not_taken_for_round_off(monkeypatch):
    advance = Density.advance

    def leaky(self, *arguments):
        advance(self, *arguments)
        self.values *= 1 - 1e-9

    with monkeypatch.context() as patch:
        patch.setattr(Density, "advance", leaky)
        patch.setattr(Line, "suits", lambda *_: False)
        assert solve(ornstein_uhlenbeck(101), 20).mass_defect > 1e-8
    blocks = Stencil.completed  # and in compiled runs of steps
    monkeypatch.setattr(Stencil, "completed", lambda *given: blocks(*given[:2], np.array([4e-8])))
    assert solve(ornstein_uhlenbeck(101), 20).mass_defect > 1e-8


def test_round_off_is_not_put_into_a_small_remainder(monkeypatch):
    """The survival probability of the slowest mode stays exp(-pi^2 t/8) far below round-off."""
    advance = Density.advance

    def drifting(self, scheme, start, end, length):
        advance(self, scheme, start, end, length)
        self.account.absorbed[0] -= 1e-15

    monkeypatch.setattr(Density, "advance", drifting)
    monkeypatch.setattr(Line, "suits", lambda *_: False)
    problem = ornstein_uhlenbeck(101, 0, half_width=1, boundary="absorbing")
    result = solve(problem | {"initial": "cos(pi*x/2)", "horizon": 30}, 3000, history=True)
    assert result.mass_defect < 1e-12
    assert result.mass[-1] / result.mass[0] == pytest.approx(np.exp(-3.75 * np.pi**2), 1e-3, 0)
