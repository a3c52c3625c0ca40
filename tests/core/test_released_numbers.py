"""Named schemes keep the numbers of release 1b13133.

Running this file as a script, with that release importable, writes the fixture.
"""

import itertools
from pathlib import Path

import numpy as np
import pytest

from dfadi_core import solve

FIXTURE = Path(__file__).parents[1] / "fixtures" / "numbers-1b13133.npz"
pytestmark = pytest.mark.filterwarnings("ignore::dfadi_core.SolverWarning")

X, Y = {"min": -4, "max": 4, "nodes": 17}, {"min": -3, "max": 3, "nodes": 13}
LINE = {"axes": {"x": X}, "drift": "sin(t) - x", "covariance": "1 + x^2/20", "horizon": 0.2}
PLANE = {
    "axes": {"x": X, "y": Y},
    "drift": ["-(1 + t)*x + y/4", "-y"],
    "covariance": [[1, "0.4*cos(t)"], ["0.4*cos(t)", 0.8]],
    "horizon": 0.2,
}
BUMP = {"initial": "exp(-(x - 0.5)^2 - y^2)"}
JUMPS = {"jumps": {"type": "merton", "intensity": 1, "mean": -0.3, "std": 0.6}}
WALLS = {"axes": {"x": X | {"boundary": "absorbing"}, "y": Y}}
GRADED = {"axes": {"x": X | {"cluster": {"at": 0, "width": 2}}, "y": Y}}
PROBLEMS = {
    "line": LINE | {"initial": "exp(-x^2)"},
    "line with jumps": LINE | JUMPS | {"initial": "exp(-x^2)"},
    "line backward": LINE | {"terminal": "max(x, 0)", "discount": 0.05},
    "plane": PLANE | BUMP,
    "plane with walls": PLANE | BUMP | WALLS,
    "plane graded": PLANE | BUMP | GRADED,
    "plane backward": PLANE | {"terminal": "cos(x)*y", "discount": 0.05},
}
METHODS = [
    *({"scheme": scheme} for scheme in ("df-adi", "douglas", "craig-sneyd", "mcs", "hv")),
    *({"scheme": "mcs", "stencil": name} for name in ("upwind1", "central2", "central4")),
    *({"scheme": "df-adi", "factor": name} for name in ("crank-nicolson", "backward-euler")),
    *({"scheme": "df-adi", "mixed": name} for name in ("explicit", "direct")),
]
CASES = {
    f"{name}: {', '.join(method.values())}": (problem, method)
    for (name, problem), method in itertools.product(PROBLEMS.items(), METHODS)
}


def numbers(case):
    problem, method = CASES[case]
    result = solve(problem, 5, **method)
    return result.value.values[0] if "terminal" in problem else result.density.values[-1]


@pytest.mark.parametrize("case", CASES)
def test_a_named_scheme_is_unchanged(case):
    with np.load(FIXTURE) as fixture:
        released = fixture[case]
    assert abs(numbers(case) - released).max() <= 1e-12 * abs(released).max()


if __name__ == "__main__":
    np.savez_compressed(FIXTURE, **{case: numbers(case) for case in CASES})
