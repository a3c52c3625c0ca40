"""The backward equation as the transpose of the forward one."""

import numpy as np
import pytest

import prices
from dfadi_core import solve
from dfadi_core.spec.settings import FACTORS, THETA
from problems import axis, backward, final, integral, orders, ornstein_uhlenbeck, quietly

METHODS = [
    *({"scheme": "df-adi", "factor": factor, "mixed": "direct"} for factor in FACTORS),
    *({"scheme": "df-adi", "coupling": coupling} for coupling in ("A", "B", "symmetrised")),
    *({"scheme": s, "mixed": m} for s in THETA for m in ("explicit", "direct", "picard")),
    *({"scheme": "hv", "stage": stage} for stage in ("pade02", "repaired")),
    *({"scheme": s, "stencil": "central4"} for s in ("df-adi", "mcs")),
    *({"scheme": "df-adi", "stencil": "central2", "jump_factor": name} for name in FACTORS),
]
JUMPS = {"type": "merton", "intensity": "1 + x^2 + t", "mean": [-0.1, 0.2], "std": 0.4}


def general(boundary, jumps):
    cross = "-0.4*(1 + 10*t)*(1 + y/4)"
    return {
        "axes": {
            "x": axis(-2, 2, 19, cluster={"at": 0.5, "width": 1}, boundary=boundary),
            "y": axis(-1, 2, 14),
        },
        "drift": ["y - x*(1 + 10*t)", "sin(x + 30*t)"],
        "covariance": [["1 + x^2/4 + t", cross], [cross, "2 + y*cos(x)"]],
        "jumps": jumps,
        "horizon": 0.02,
    }


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(
    "boundary, jumps", [("reflecting", None), ("reflecting", JUMPS), ("absorbing", JUMPS)]
)
def test_duality_and_constants(method, boundary, jumps):
    method = {
        "stencil": "df-product",
        "picard_tolerance": 1e-14,
        "krylov_tolerance": 1e-14,
    } | method
    problem = general(boundary, jumps)
    p, u = np.random.default_rng(0).uniform(size=(2, 19, 14))
    density = quietly(problem | {"initial": p}, 4, times=[0.007], **method).density
    value = quietly(backward(problem, u), 4, times=[0.007], **method).value
    pairings = [integral(density[k] * value[k]) for k in range(3)]
    assert np.ptp(pairings) < 1e-12 * pairings[0]
    if boundary == "reflecting":
        assert abs(quietly(backward(problem, 1), 4, **method).value - 1).max() < 1e-12


def test_value_is_in_calendar_time_and_discounted():
    problem = backward(ornstein_uhlenbeck(121), "x", discount="0.3 + t")
    value = solve(problem, steps=200, times=[0.2]).value.sel(x=slice(-2, 2))
    left = 0.5 - value.time
    exact = value.x * np.exp(-left - 0.3 * left - (0.25 - value.time**2) / 2)
    assert value.time.values.tolist() == [0, 0.2, 0.5]
    assert abs(value - exact).max() < 1e-5


def test_state_dependent_discount_prices_a_vasicek_bond():
    value = solve(backward(ornstein_uhlenbeck(241), 1, discount="x"), 100).value.sel(time=0, x=0.5)
    b = 1 - np.exp(-0.5)
    assert value == pytest.approx(np.exp(-0.5 * b + (0.5 - b) / 2 - b * b / 4), abs=1e-5)


def test_moving_boundary_values_keep_second_order():
    exact = "exp(x + y/2 + 1.675*(1 - t))"
    errors = []
    for n in (11, 21, 41):
        edge = axis(0, 1, n, boundary={"value": exact})
        problem = {"axes": {"x": edge, "y": edge}, "drift": [0.8, 0], "horizon": 1}
        problem |= {"covariance": [[1, 0.5], [0.5, 1]], "terminal": "exp(x + y/2)"}
        value = solve(problem, steps=2 * n - 2).value.sel(time=0)
        errors.append(float(abs(value - np.exp(value.x + value.y / 2 + 1.675)).max()))
    assert orders(errors).min() > 1.8 and errors[-1] < 2e-3


@pytest.mark.parametrize("digital", [False, True])
def test_kinks_and_jumps_between_nodes_cost_no_order(digital):
    def price(strike):
        return prices.black_scholes(100, strike, 0.0, 0.2, 1)

    exact = (price(102.9999) - price(103.0001)) / 2e-4 if digital else price(103)
    errors = []
    for n in (21, 41, 81):
        problem = {
            "axes": {"x": axis(-1.5, 1.5, n)},
            "drift": -0.02,
            "covariance": 0.04,
            "horizon": 1,
        }
        problem["terminal"] = "100*exp(x) > 103" if digital else "max(100*exp(x) - 103, 0)"
        errors.append(abs(float(quietly(problem, n).value[0, n // 2]) - exact))
    assert orders(errors).mean() > 2


def test_two_asset_payoff_is_margrabe():
    edge = axis(-1.5, 1.5, 101)
    problem = {"axes": {"x": edge, "y": edge}, "drift": [-0.02, -0.045], "horizon": 1}
    problem |= {
        "covariance": [[0.04, 0.03], [0.03, 0.09]],
        "terminal": "max(100*exp(x) - 95*exp(y), 0)",
    }
    value = solve(problem, 50).value[0, 50, 50]
    assert abs(value - prices.black_scholes(100, 95, 0, 0.07**0.5, 1)) < 1e-3


def test_given_values_weigh_the_absorbed_mass():
    ends = [{"value": 2}, {"value": 5}]
    method = {"scheme": "mcs", "stencil": "central4"}
    problem = ornstein_uhlenbeck(41, half_width=1.5, boundary="absorbing") | {
        "initial": {"point": 0.3}
    }
    forward = solve(problem, 20, **method)
    problem = backward(ornstein_uhlenbeck(41, half_width=1.5, boundary=ends), 1)
    value = solve(problem, 20, **method).value.sel(time=0).interp(x=0.3)
    assert value == pytest.approx(
        integral(final(forward)) + forward.absorbed[-1].values @ [2, 5], abs=1e-12
    )
