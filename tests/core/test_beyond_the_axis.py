"""Mass that starts, or is added, beyond an open end."""

import numpy as np
import pytest
from scipy import stats

from dfadi_core import solve
from problems import at, axis, final, line

OPEN = axis(-2, 2, None, boundary="open")
BUMP = "exp(-(x - {})^2)/sqrt(pi)"


@pytest.mark.parametrize(
    ("keys", "mass"),
    [
        ({"source": "t*" + BUMP.format(7)}, 3),
        ({"source": "(t > 1)*" + BUMP.format(-6)}, 2),
        ({"source": BUMP.format("5*t")}, 3),
        ({"events": [{"at": 1, "value": "density + " + BUMP.format(8)}]}, 2),
        ({"events": [{"at": 1, "value": "density*exp(4*x)"}]}, np.exp(8)),
        (
            {"events": [{"at": 1, "value": "density*exp(-(x - 3)^2/0.02)/sqrt(0.02*pi)"}]},
            stats.norm.pdf(3, 0, 1.01**0.5),
        ),
    ],
)
def test_what_is_added_there_counts(keys, mass):
    result = solve(line(OPEN, 0, 1, initial={"point": 0}, horizon=2, **keys))
    assert result.final_mass == pytest.approx(mass, 2e-4)


def test_a_wall_feeds_all_along_an_open_axis():
    wall = axis(0, 1, None, boundary=[{"flux": BUMP.format(6)}, "reflecting"], physical=True)
    problem = {"axes": {"x": OPEN, "y": wall}, "drift": [0, 0], "covariance": np.eye(2)}
    assert solve(problem | {"horizon": 2}, tolerance=1e-2).final_mass == pytest.approx(2, 1e-3)


@pytest.mark.parametrize("keys", [{"initial": 2}, {"source": 1}])
@pytest.mark.parametrize("drift", [-5, 3])
def test_data_that_never_decay_flow_in(keys, drift):
    result = solve(line(OPEN, drift, 1, horizon=2, **keys))
    assert abs(final(result) - 2).max() < 2e-4


def test_a_pull_concentrates_an_even_start():
    result = solve(line(OPEN, "-x", 1, initial=1, horizon=1.5))
    assert at(final(result), x=1.9) == pytest.approx(np.exp(1.5), 2e-4)
