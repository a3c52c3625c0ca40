"""What a further term costs on one axis, and two problems whose meshes must be large."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import Row, medians, ms, nudged, scipy_loop
from dfadi_core import solve

_AXIS = {"min": -3, "max": 3, "nodes": 201, "physical": True}
_WELL = {
    "axes": {"x": _AXIS},
    "drift": "x - x^3",
    "initial": {"gaussian": {"mean": 0, "covariance": 0.1}},
    "horizon": 2,
}
_RING = {"x": {"min": -np.pi, "max": np.pi, "nodes": 201, "boundary": "periodic"}}
_MERTON = {"type": "merton", "intensity": 1, "mean": -0.1, "std": 0.2}
_PUT = {"initial": None, "terminal": "max(1 - x, 0)"}
_DATES = np.arange(1, 20) / 10


def _walls(*boundary: Any) -> dict[str, Any]:
    return {"axes": {"x": _AXIS | {"boundary": list(boundary)}}}


# Each has its keys, and the limit of its cost if it has one.
_TERMS: dict[str, tuple[dict[str, Any], float | None]] = {
    "killing": ({"killing": "x^2"}, 2),
    "killing that uses `t`": ({"killing": "x^2*(1 + sin(t))"}, 2),
    "a source": ({"source": "exp(-x^2)"}, 2),
    "a point source that uses `t`": ({"source": "delta(x - 0.5)*(1 + sin(t))"}, 2),
    "a periodic axis": ({"axes": _RING, "drift": "sin(x)"}, 2),
    "a periodic axis, and a drift that uses `t`": ({"axes": _RING, "drift": "sin(x - t)"}, 2),
    "a callable that uses `t`": ({"drift": lambda x, t: np.sin(t) - x}, 4),
    "such a callable that cannot be traced": ({"drift": lambda x, t: math.sin(t) - x}, 4),
    "Merton jumps": ({"jumps": _MERTON}, 8),
    "jumps whose intensity uses `t`": ({"jumps": _MERTON | {"intensity": "1 + t"}}, 8),
    "re-entry": (_walls("reflecting", "absorbing") | {"reentry": {"point": 0}}, None),
    "a density on a wall": (_walls({"value": 1}, "reflecting"), None),
    "a density on a wall that uses `t`": (_walls({"value": "1 + sin(t)"}, "reflecting"), None),
    "a wall's flux and rate that use `t`": (_walls({"flux": "1 + t"}, {"rate": "1 + t"}), None),
    "a value on a wall that uses `t`": (_PUT | _walls({"value": "2 + t"}, "reflecting"), None),
    "an obstacle": (_PUT | {"obstacle": "max(1 - x, 0)", "discount": 0.1}, None),
    "19 events": (_PUT | {"events": [{"at": _DATES.tolist(), "value": "max(value, 1 - x)"}]}, None),
}
_KOU = {
    "axes": {"x": {"min": -1, "max": 1, "boundary": "open"}},
    "drift": "0.03 - (0.3*10/9 + 0.7*3/4 - 1)",
    "discount": 0.05,
    "jumps": {"type": "kou", "intensity": 1, "p": 0.3, "eta1": 10, "eta2": 3},
    "terminal": "max(exp(x) - 1, 0)",
    "horizon": 5,
}
_KOU_PRICE = 0.4209546  # This comes from the characteristic function.
_PLUME = {
    "axes": {"x": {"min": -100, "max": 46800, "boundary": "open"}},
    "drift": 10,
    "killing": "1/3600",
    "initial": {"gaussian": {"mean": 0, "covariance": 400}},
    "horizon": 3600,
}


def _anew(problem: dict[str, Any], variance: float, *steps: int, **keys: Any) -> Any:
    """Solve with another variance in each call, so that no matrix can be reused."""
    return solve(problem | {"covariance": nudged(variance)}, *steps, **keys)


def rows() -> Iterator[Row]:
    for name, (keys, target) in _TERMS.items():
        pair = _WELL | keys, _WELL | (_PUT if "terminal" in keys else {})
        calls = (partial(_anew, one, 0.5, 400, check=False) for one in pair)
        ours, plain = medians(*calls)
        measure = f"400 steps on 201 nodes with {name}, over the plain solve"
        yield Row(measure, ours / plain, f"{ms(ours)} against {ms(plain)}", at_most=target)

    price = float(_anew(_KOU, 0.04).value[0].interp(x=0, method="cubic"))
    ours, loop = medians(partial(_anew, _KOU, 0.04), scipy_loop)
    detail = f"{ms(ours)} against {ms(loop)}, to an error of {abs(price - _KOU_PRICE):.0e}"
    yield Row("a call with Kou's jumps and open ends, in SciPy loops", ours / loop, detail)

    density = _anew(_PLUME, 10, tolerance=1e-3).density[-1]
    exact = np.exp(-((density.x - 36000) ** 2) / 72800) / np.sqrt(2 * np.pi * 36400)
    error = float(abs(np.e * density - exact).integrate("x"))
    ours, loop = medians(partial(_anew, _PLUME, 10, tolerance=1e-3), scipy_loop)
    detail = f"{ms(ours)} against {ms(loop)}, to an error of {error:.0e}"
    yield Row("a plume that travels 190 times its width, in SciPy loops", ours / loop, detail)
