"""Every scheme with given wall values, sources, killing, events, re-entry and obstacles."""

import numpy as np
import pytest

from core.test_own_methods import trapezoidal
from dfadi_core import solve
from problems import at, axis, distance, final, gaussian, line, orders, quietly, today

SCHEMES = {name: {"scheme": name} for name in ("df-adi", "douglas", "craig-sneyd", "mcs", "hv")}
SCHEMES |= {
    "own": {"scheme": trapezoidal},
    "default with a factor": {"factor": "crank-nicolson", "check": False},
    "exponential": {"scheme": "df-adi", "factor": "exponential"},
    "repaired": {"scheme": "mcs", "stage": "repaired"},
    "damped": {"scheme": "hv", "damping": 2},
}
EXACT = "2 + sin(x + 2*y + 3*t)"


def manufactured(nodes, cross):
    walls = axis(0, 1, nodes, boundary={"value": EXACT})
    source = f"3.5*cos(x + 2*y + 3*t) + {1.5 + 2 * cross}*sin(x + 2*y + 3*t) + (1 + x*t)*({EXACT})"
    return {
        "axes": {"x": walls, "y": walls},
        "drift": [1, -0.25],
        "covariance": [[1, cross], [cross, 0.5]],
        "killing": "1 + x*t",
        "source": source,
        "initial": "2 + sin(x + 2*y)",
        "horizon": 0.5,
    }


def error_of(result):
    density = final(result)
    return distance(density, 2 + np.sin(density.x + 2 * density.y + 1.5))


@pytest.mark.parametrize("name", SCHEMES)
def test_a_manufactured_density_converges_at_second_order(name):
    cross = 0.2 * (name in ("mcs", "hv", "craig-sneyd", "own"))
    results = [
        solve(manufactured(n + 1, cross), n, stencil="central2", **SCHEMES[name]) for n in (10, 20)
    ]
    assert orders(list(map(error_of, results))) > 1.8 and error_of(results[1]) < 2.5e-3
    assert results[1].mass_defect < (2.5e-3 if name == "own" else 1e-10)


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({"scheme": "df-adi"}, 1.5),
        ({"scheme": "douglas", "mixed": "direct"}, 1.5),
        ({"scheme": "df-adi", "stencil": "df-nodal"}, 0.8),  # It is cut off beside a wall.
    ],
)
def test_the_papers_stencils_converge_on_it_too(keys, order):
    errors = [error_of(quietly(manufactured(n + 1, 0.1), n, **keys)) for n in (12, 24)]
    assert orders(errors) > order


@pytest.mark.parametrize("name", SCHEMES)
def test_events_between_the_steps_and_killing(name):
    problem = line(axis(-7, 7, 141), "-x", 1, initial=gaussian(1, 0.3), killing="2*t", horizon=1)
    problem |= {"events": [{"at": [0.333, 0.5], "value": "density/2"}]}
    result = solve(problem, 40, **SCHEMES[name])
    assert result.final_mass == pytest.approx(np.exp(-1) / 4, 2e-3) and result.mass_defect < 1e-11
    assert result.supplied[-1] == pytest.approx(-np.exp(-(0.333**2)) / 2 - np.exp(-0.25) / 4, 1e-3)


@pytest.mark.parametrize("name", SCHEMES)
def test_reentry_reaches_its_steady_rate(name):
    walls = axis(0, 1, 41, boundary=["reflecting", "absorbing"], physical=True)
    problem = line(walls, 0, 2, initial="1 - x", reentry="1 - x^2", horizon=2)
    result = solve(problem, 400, stencil="central2", **SCHEMES[name])
    assert result.flux[-1, 0] == pytest.approx(0.5 / 0.4, 5e-3)  # The mean exit time is 0.4.
    assert result.mass_defect < 1e-11


@pytest.mark.parametrize("name", ["df-adi", "repaired", "own"])
def test_reentry_at_a_point_is_right_at_that_point(name):
    problem = line(axis(0, 1, 41, boundary="absorbing"), 1, 1, initial="6*x*(1 - x)", horizon=0.5)
    problem["reentry"], keys = {"point": 0.5}, {"stencil": "central2", "check": False}
    found, fine = solve(problem, 80, **keys | SCHEMES[name]), solve(problem, 400, **keys)
    assert abs(final(found) - final(fine)).max() < 2e-3


@pytest.mark.parametrize("keys", [*SCHEMES.values(), {"theta": 1.0, "check": False}])
def test_an_american_put(keys):
    problem = line(axis(0, 300, 301), "0.05*x", "0.04*x^2", discount=0.05, horizon=1)
    problem |= {"terminal": "max(100 - x, 0)", "obstacle": "max(100 - x, 0)"}
    value = today(solve(problem, 200, stencil="central2", **keys))
    assert at(value, x=100) == pytest.approx(6.09037, 1.5e-3)


def test_a_steady_state_ignores_the_scheme():
    problem = line(axis(0, 1, 21, boundary="absorbing"), 0, 1, source=1, terminal=0, horizon="inf")
    assert at(solve(problem, scheme="hv", stencil="central2").value, x=0.5) == pytest.approx(0.25)
