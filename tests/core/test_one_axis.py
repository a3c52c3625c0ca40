"""Runs of steps in compiled code, against the same steps taken one at a time by MCS."""

import itertools

import numpy as np
import pytest
import xarray as xr

from dfadi_core import InputError, solve
from dfadi_core.interpolation import Cubics, interpolate
from dfadi_core.schemes import line as line_scheme
from problems import assert_sound, axis, gaussian, line, orders, quietly, today

WELL = axis(-3, 3, 61)
SINK = axis(-2, 1, 77, boundary="absorbing")
RECORDED = {"history": True, "expectations": {"m": "x", "right": "x > 0.2"}, "times": [0.31, 0.9]}
RING = axis(-3.14159265, 3.14159265, 41, boundary="periodic")
MERTON = {"type": "merton", "intensity": 3, "mean": -0.1, "std": 0.3}
CASES = {
    "point": line(WELL, "x - x^3", 0.6, initial={"point": -1.03}),
    "limited": line(SINK, 3, 0.01, initial={"point": -1.51}),
    "moving": line(SINK, "sin(3*t) - x", "0.3 + t*x^2", initial=gaussian(0, 0.02)),
    "callable": line(SINK, lambda x, t: t - x, 0.3, initial=gaussian(0, 0.02)),
    "switch": line(SINK, "where(t < 0.47, 1, -1)", 0.3, initial=gaussian(0, 0.02)),
    "rate": line(axis(0, 1, 31, boundary={"rate": "1 + t"}), 0, 1, initial=1),
    "value": line(SINK | {"boundary": [{"value": 2}, "absorbing"]}, 0.1, 0.4, terminal="x > 0"),
    "discount": line(WELL, "t - x", 0.4, terminal="max(x, 0)", discount="t*(x - 1)"),
    "event": line(WELL, 0, 0.4, terminal="x^2", events=[{"at": 0.5, "value": "min(value, 1)"}]),
    "killing": line(SINK, 0.3, 0.4, initial={"point": 0.2}, killing="x^2*(1 + t)"),
    "growth": line(WELL, "-x", 0.4, initial=1, killing=-2),
    "source": line(SINK, 0.3, 0.4, initial=0, source="exp(-t - x^2)", killing=1),
    "flux": line(WELL | {"boundary": [{"flux": 1}, {"rate": 2}]}, 0, 0.4, initial=1, source="t"),
    "harvest": line(WELL, "-x", 0.4, initial=1, events=[{"at": 0.5, "value": "density/2"}]),
    "reward": line(SINK, 0.3, 0.4, terminal=0, source="t*x", discount=0.5),
    "ring": line(RING, "2 + sin(x - t)", 0.1, initial={"point": 0.1}, killing="1 + cos(x)"),
    "value on a ring": line(RING, "2 + sin(x)", 0.1, terminal="cos(x) > 0"),
    "jumps": line(SINK, "t", 0.1, initial={"point": 0.2}, jumps=MERTON, killing=0.3),
    "jumps on a ring": line(RING, 1, 0.1, initial="1 + cos(x)", jumps=MERTON),
    "value with jumps": line(WELL, 0, 0.1, terminal="max(x, 0)", jumps=MERTON, source=1),
}


@pytest.mark.parametrize("name", CASES)
def test_batches_agree_with_single_steps(name, monkeypatch):
    problem = CASES[name] | {"horizon": 1}
    keys = {"check": False} | (RECORDED if "initial" in problem else {"times": [0.31]})
    together = quietly(problem, 700, **keys)
    monkeypatch.setattr(line_scheme.Line, "suits", lambda *_: False)
    xr.testing.assert_allclose(together, quietly(problem, 700, **keys), rtol=1e-9, atol=1e-10)
    if "initial" in problem:
        assert_sound(together)


def ends(*boundary):
    return SINK | {"nodes": 41, "boundary": list(boundary)}


def driven(*boundary, drift="0.3 - x", variance=0.4, **keys):
    return line(ends(*boundary or ("absorbing", "reflecting")), drift, variance, **keys)


def late_rate(x, t):
    return 1.0 if t < 0.5 else 2 + x**2


BUMP, PUT = {"initial": "exp(-x^2)"}, {"terminal": "max(-x, 0)", "discount": 0.2}
AMERICAN = PUT | {"obstacle": "max(-x, 0)"}
RISING = MERTON | {"intensity": "1 + t*(2 + x)"}
DRIVEN = {
    "wall values": driven({"value": 1}, {"value": "2 + sin(5*t)"}, **BUMP, killing="t*x^2"),
    "inflow": driven({"value": "t"}, {"flux": "1 + t"}, drift="sin(4*t)", initial=0),
    "exchange": driven({"rate": "1 + t", "value": "t"}, {"rate": 2}, drift="t", **BUMP, source="t"),
    "point source": driven(**BUMP, source="delta(x - 0.2)*(1 + t)", killing="(x > 0.1)*t"),
    "moving source": driven(**BUMP, source="abs(x + t) < 0.3"),
    "re-entry": driven("absorbing", "absorbing", initial=1, reentry={"point": 0.1}),
    "moving re-entry": driven(**BUMP, drift="-t", killing="t", reentry="exp(-(x - t)^2)"),
    "intensity": driven(**BUMP, jumps=RISING, reentry="1"),
    "rebates": driven({"value": "2*exp(t - 1)"}, {"value": "t > 0.5"}, **PUT),
    "wall rewards": driven({"flux": "t^2"}, {"rate": "1 + t", "value": "t"}, **PUT, source="t"),
    "American": driven(**AMERICAN, variance="0.4 + t"),
    "American with jumps": driven(**AMERICAN, jumps=RISING),
    "late rate": driven(**BUMP, states={"s": {"rates": [[0, late_rate], [1, 0]]}}),
    "moving obstacle": driven(**PUT, obstacle="max(-x, 0)*(1.1 - t/5)"),
    "stepping obstacle": driven("reflecting", "reflecting", **PUT, obstacle="0.3*(t < 0.5)"),
}
STATES = {
    "fixed rates": ({"rates": [[0, 1, 2], [3, 0, 0], [1, 1, 0]]}, "s*t - x"),
    "moving rates": ({"rates": [[0, "1 + t*x^2"], ["20*t", 0]]}, "s - x"),
}
IN_STATES = ("wall values", "exchange", "intensity", "wall rewards", "American with jumps")


@pytest.mark.parametrize(
    ("name", "states"), [*((name, None) for name in DRIVEN), *itertools.product(IN_STATES, STATES)]
)
def test_driven_batches_agree_with_single_steps(name, states, monkeypatch):
    problem = DRIVEN[name] | {"horizon": 1}
    if states:
        problem |= {"states": {"s": STATES[states][0]}, "drift": STATES[states][1]}
    recorded = RECORDED | {"expectations": {"m": "x*t", "right": "x > t"}}
    keys = {"check": False} | (recorded if "initial" in problem else {"times": [0.31]})
    monkeypatch.setattr(line_scheme, "_BATCH", 500)
    together = quietly(problem, 40, **keys)
    monkeypatch.setattr(line_scheme.Line, "suits", lambda *_: False)
    xr.testing.assert_allclose(together, quietly(problem, 40, **keys), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_an_event_reads_the_same_cubics_as_interpolation(count):
    random = np.random.default_rng(count)
    nodes, lines = np.cumsum(random.uniform(0.5, 1, count)), random.normal(size=(2, count))
    cubics, x = Cubics(nodes, lines), np.linspace(nodes[0], nodes[-1], 50)
    np.testing.assert_allclose(cubics(x, [[0], [1]]), interpolate(lines, [nodes], [x]), atol=1e-13)
    np.testing.assert_array_equal(cubics(nodes, 1), lines[1])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"jumps": MERTON | {"intensity": "0.5 - t"}}, "intensity: is negative.* t = 0.50"),
        ({"states": {"s": {"rates": [[0, "0.5 - t"], [1, 0]]}}}, "is negative.* t = 0.50"),
        ({"axes": {"x": ends({"rate": "0.5 - t"}, "reflecting")}}, "rate: is negative at t = 0.5"),
        ({"killing": "0.5 - t", "reentry": 1}, "cannot re-enter"),
    ],
)
def test_a_rate_that_turns_negative_inside_a_batch_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(driven(**BUMP, horizon=1) | keys, 100, check=False)


@pytest.mark.parametrize(
    ("drift", "variance", "cause"),
    [("log(0.5 - t)", 1, r"drift\[0\]: is not finite"), (0, "0.5 - t", "negative.* t = 0.50")],
)
def test_a_fault_inside_a_batch_is_placed(drift, variance, cause):
    with pytest.raises(InputError, match=cause):
        solve(line(WELL, drift, variance, initial=1, horizon=1), 100)


@pytest.mark.parametrize("ratio", [2.5, 4, 8, 40])
def test_a_value_keeps_its_order_where_upwinding_sets_in_beside_a_wall(ratio):
    speed, level, u = 2.58, 0.251, 11.5
    noise, errors = 2 * speed * level / ratio, []
    for nodes in (201, 401, 801):
        drift, terminal = f"{speed}*({level} - x)", f"exp(-{u}*x)"
        problem = line(axis(0, 3, nodes), drift, f"{noise}*x", terminal=terminal, horizon=0.5)
        value = today(solve(problem, 4000, check=False))[: nodes // 3]
        growth = 1 + u * noise * -np.expm1(-speed / 2) / (2 * speed)
        exact = growth**-ratio * np.exp(-u * np.exp(-speed / 2) * value.x / growth)
        errors.append(float(abs(value - exact).max()))
    assert orders(errors).min() > 2


@pytest.mark.parametrize("speed", [-1, 1])
def test_a_value_that_a_fast_drift_carries_in_from_a_wall(speed):
    formula, errors = f"exp(-2e-4*(1 - t))*sin(2*(x + {speed}*(1 - t)))", []
    for nodes in (41, 81):
        walls = axis(0, 2, nodes, boundary={"value": formula})
        problem = line(walls, speed, 1e-4, terminal="sin(2*x)", horizon=1)
        value = today(solve(problem, 400, check=False))
        errors.append(float(abs(value - np.exp(-2e-4) * np.sin(2 * (value.x + speed))).max()))
    assert errors[-1] < 2e-4 and orders(errors) > 2


def test_steps_that_are_assembled_together_still_check_the_correlation():
    problem = {"axes": {"x": WELL, "y": WELL}, "drift": [0, 0], "initial": gaussian([0, 0], 0.3)}
    problem |= {"covariance": [["1 - 0.5*sin(pi*t)", 0.8], [0.8, 1]], "horizon": 1}
    with pytest.raises(InputError, match="the correlation exceeds one"):
        solve(problem, 40, check=False)
