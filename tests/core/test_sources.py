"""Sources, killing, re-entry, and walls that take or give mass."""

import numpy as np
import pytest

from dfadi_core import InputError, solve
from dfadi_core.equation.stencils import Stencil
from problems import at, axis, final, gaussian, integral, line, orders, quietly, today, warned

CORRELATED = [[1, 0.4], [0.4, 0.8]]


def assert_closes(result):
    """The account, added up from what the result shows."""
    gone = result.absorbed.sum("wall") if "absorbed" in result else 0
    total = result.mass + gone + result.get("killed", 0)
    total = total - result.get("supplied", 0) - result.get("reentered", 0)
    size = float(result.mass.max() + result.get("reentered", 0 * total).max())
    assert np.ptp(total.values) < 2e-12 * size and result.mass_defect < 2e-12
    assert integral(final(result)) == pytest.approx(float(result.final_mass), 1e-12)
    assert result.density.min() >= 0


def test_growth_and_killing_on_a_ring():
    ring = axis(0, "2*pi", None, boundary="periodic")
    keys = {"killing": "-0.02*cos(x)", "initial": {"point": "pi/4"}, "horizon": 100}
    result = solve(line(ring, 0, 0.04, **keys))
    assert result.final_mass == pytest.approx(2.51729303, 2e-4)
    assert_closes(result)


def test_a_given_inflow_into_an_empty_ball():
    radius = axis(0.001, 1, None, boundary=["reflecting", {"flux": 1}], physical=True)
    result = solve(line(radius, "2/x", 2, initial=0, horizon=0.1))
    assert float(final(result)[-1]) == pytest.approx(0.48676169, 2e-4)
    assert float(result.supplied[-1]) == pytest.approx(0.1, 1e-12)
    assert_closes(result)


def plane(n, half_width=6, **more):
    axes = dict.fromkeys("xy", axis(-half_width, half_width, n))
    return {"axes": axes, "drift": [0, 0], "covariance": CORRELATED, **more}


def test_quadratic_killing_in_the_plane_follows_mehlers_formula():
    rates = np.sqrt(np.linalg.eigvals(np.array(CORRELATED) @ [[1, 0.2], [0.2, 2]]))
    keys = {"killing": "(x^2 + 0.4*x*y + 2*y^2)/2", "horizon": 1}
    exact, errors = np.prod(np.cosh(rates)) ** -0.5, []
    for n, steps in ((121, 20), (121, 40)):
        forward = solve(plane(n, initial={"point": [0, 0]}, **keys), steps, check=False)
        backward = solve(plane(n, terminal=1, **keys), steps, check=False)
        errors.append([forward.final_mass - exact, at(today(backward), x=0, y=0) - exact])
        assert_closes(forward)
    assert np.abs(errors[1]).max() < 1e-4 and orders(np.abs(errors)).min() > 1.8


@pytest.mark.parametrize("callables", [False, True])
def test_a_source_that_changes_keeps_second_order(callables):
    ring, wave = axis(0, "2*pi", 65, boundary="periodic"), "(2 + cos(t)*cos(x + y))"
    source = f"(1.3*cos(t) - sin(t))*cos(x + y) - 0.5*cos(t)*sin(x + y) + (2 + sin(x))*{wave}"
    problem = {"axes": {"x": ring, "y": ring}, "drift": [1, -0.5], "covariance": CORRELATED}
    problem |= {"killing": "2 + sin(x)", "source": source, "initial": "2 + cos(x + y)"}
    if callables:
        problem["source"] = lambda x, y, t: eval(source, vars(np), {"x": x, "y": y, "t": t})
    errors = []
    for steps in (10, 20, 40):
        result = solve(problem | {"horizon": 1}, steps, check=False)
        exact = 2 + np.cos(1) * np.cos(result.x + result.y)
        errors.append(float(abs(final(result) - exact).max()))
        assert_closes(result)
    assert errors[-1] < 1e-3 and orders(errors).min() > 1.85


def test_resetting_in_the_plane_has_the_renewal_covariance():
    problem = plane(81, 8, killing=2, reentry=gaussian([0, 0], 0.3), initial=gaussian([0, 0], 0.3))
    exact, errors = 0.2 * (1 - np.exp(-2)), []
    for steps in (8, 16, 32):
        result = solve(problem | {"horizon": 1}, steps, expectations={"xy": "x*y"}, check=False)
        errors.append(abs(float(result.expected_xy[-1]) - exact))
        assert_closes(result)
    assert float(result.reentered[-1]) == pytest.approx(2, 1e-3)
    assert errors[-1] < 1e-4 and orders(errors).min() > 1.8


@pytest.mark.parametrize("steps, horizon", [(400, 20), (10, 1e4), (5, 1e9)])
def test_a_neuron_settles_at_its_rate_whatever_the_steps(steps, horizon):
    voltage = axis(-1, 1, 201, boundary=["reflecting", "absorbing"])
    keys = {"reentry": {"point": 0}, "initial": {"point": 0}, "horizon": horizon}
    result = quietly(line(voltage, "0.8 - x", 0.09, **keys), steps, check=False)
    assert float(result.flux[-1, 0]) == pytest.approx(0.25665279, 3e-4)
    assert abs(result.mass - 1).max() < 1e-9


def exponential(n, backward, walls):
    """``exp(a x + b y + c t)`` solves the equation, and gives each kind of wall its data."""
    slope, drift, sign = np.array([0.6, -0.5]), np.array([0.9, -0.7]), -1 if backward else 1
    spread = np.array(CORRELATED) @ slope / 2
    formula = f"exp(0.6*x - 0.5*y + {sign * spread @ slope - drift @ slope}*t)"
    speeds = -spread if backward else drift - spread  # the flux along each axis, over the solution

    def wall(kind, outflow):
        given = {"value": {"value": formula}, "flux": {"flux": f"{-outflow}*{formula}"}}
        return given.get(kind, {"rate": 2, "flux": f"{2 - outflow}*{formula}"})

    axes = {
        name: axis(0, 1, n, boundary=[wall(pair[0], -speed), wall(pair[1], speed)])
        for name, speed, pair in zip("xy", speeds, (walls[:2], walls[2:]), strict=True)
    }
    data = (
        {"terminal": formula.replace("*t", "")}
        if backward
        else {"initial": formula.replace("*t", "*0")}
    )
    problem = {"axes": axes, "drift": drift.tolist(), "covariance": CORRELATED, "horizon": 1}
    return problem | data, lambda r, t: eval(formula, vars(np), {"x": r.x, "y": r.y, "t": t})


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(
    "walls", [["value"] * 4, ["rate"] * 4, ["flux", "rate", "value", "flux"]], ids="-".join
)
def test_each_kind_of_wall_is_second_order_with_a_cross_term(walls, backward):
    errors = []
    for n in (17, 33, 65):
        problem, exact = exponential(n, backward, walls)
        result = solve(problem, 2 * (n - 1), check=False)
        found = today(result) - exact(result, 0) if backward else final(result) - exact(result, 1)
        errors.append(integral(abs(found)))
        if not backward:
            assert_closes(result)
    # The corner of a flux and a value that both change costs a little of it.
    assert errors[-1] < 1e-5 and orders(errors).min() > (1.85 if len({*walls}) == 1 else 1.55)


def test_a_partly_absorbing_wall_agrees_in_both_directions_and_with_the_closed_form():
    from scipy.special import erfc, erfcx

    half_line = axis(0, 3, None, boundary=[{"rate": 1.5}, "open"])
    exact = 1 - erfc(0.5 / 2) + np.exp(-(0.25**2)) * erfcx(0.25 + 1.5)
    forward = solve(line(half_line, 0, 2, initial={"point": 0.5}, horizon=1))
    backward = solve(line(half_line, 0, 2, terminal=1, horizon=1))
    assert 1 - float(forward.absorbed[-1, 0]) == pytest.approx(exact, 2e-4)
    assert at(today(backward), x=0.5) == pytest.approx(exact, 2e-4)


def test_a_wall_value_that_oscillates_keeps_second_order_in_time():
    wave, errors = "1 + exp(-2*x)*cos(4*t - 2*x)", []
    ends = axis(0, 1, 801, boundary={"value": wave})
    for steps in (40, 80, 160):
        problem = line(ends, 0, 1, initial=wave.replace("4*t", "0"), horizon=1)
        density = final(solve(problem, steps, check=False))
        errors.append(abs(density - 1 - np.exp(-2 * density.x) * np.cos(4 - 2 * density.x)).max())
    assert errors[-1] < 1e-4 and orders(errors).min() > 1.8


def test_a_given_density_flows_in_where_there_is_no_noise():
    errors = []
    for n in (151, 301):
        ages = axis(0, 3, n, boundary=[{"value": 2}, "absorbing"])
        density = solve(line(ages, 0.5, 0, killing=0.4, horizon="inf")).density
        errors.append(integral(abs(density - 2 * np.exp(-0.8 * density.x))))
    assert errors[-1] < 1e-4 and orders(errors).min() > 1.9


def test_a_running_reward_is_the_integral_of_an_expectation_with_jumps_too():
    jumps = {"type": "merton", "intensity": 2, "mean": 0.1, "std": 0.3}
    problem = line(axis(-2, 2, None, boundary="open"), 0, 0.5, jumps=jumps, horizon=2)
    reward = solve(problem | {"source": "x^2", "terminal": 0})
    fed = solve(problem | {"source": "exp(-8*x^2)*sqrt(8/pi)"}, expectations={"square": "x^2"})
    exact = 0.7 * 2**2 / 2 + 0.2**2 * 2**3 / 3
    assert at(today(reward), x=0) == pytest.approx(exact, 5e-4)
    assert float(fed.expected_square[-1]) == pytest.approx(exact + 2 / 16, 2e-4)


def test_three_axes_keep_the_account():
    axes = dict.fromkeys("xyz", axis(0, 1, 13, boundary=["absorbing", {"rate": 1}]))
    problem = {
        "axes": axes,
        "drift": [0.2, 0, "-x"],
        "noise": np.tril(np.full((3, 3), 0.3)).tolist(),
    }
    problem |= {"killing": "x + z", "source": "y", "reentry": 1, "horizon": 1}
    result = solve(problem, 20, check=False)
    assert result.final_mass == pytest.approx(0.5, 1e-12)
    assert_closes(result)


@pytest.mark.parametrize("theta", [None, 0.5], ids=["compiled", "from Python"])
def test_a_leak_is_not_booked_as_killed(theta, monkeypatch):
    completed = Stencil.completed

    def leaky(*arguments):
        block = completed(*arguments)
        block.bands[2] -= 0.05
        return block

    monkeypatch.setattr(Stencil, "completed", leaky)
    problem = line(axis(-6, 6, 121), "-x", 1, killing="x^2/10", initial={"point": 0}, horizon=1)
    result = quietly(problem, 50, check=False, theta=theta)
    assert result.mass_defect > 0.04 and warned(result, "mass is off")


def test_a_sink_that_takes_more_than_there_is_warns():
    problem = line(axis(0, 1, 51, physical=True), 0, 0.01, source="-2*x", initial=1, horizon=1)
    result = quietly(problem, 20)
    assert warned(result, "takes more than there is") and result.status == "ok"
    assert at(final(result), x=0.7) == pytest.approx(-0.4, 1e-2)


JUMPS = {"type": "merton", "intensity": 1, "std": 0.1}


@pytest.mark.parametrize(
    "boundary, keys, solver, message",
    [
        ("reflecting", {"reentry": 1}, {}, "problem.reentry: nothing leaves"),
        ("absorbing", {"reentry": {"point": 1}}, {}, "problem.reentry: has no mass off"),
        ("absorbing", {"reentry": {"point": 2}}, {}, "problem.reentry.point: 2 lies outside"),
        ("absorbing", {"reentry": "x - 0.5"}, {}, "problem.reentry: is negative"),
        ("absorbing", {"reentry": 1, "killing": -1}, {}, "problem.killing: is negative"),
        ("absorbing", {"reentry": 1, "initial": None, "terminal": 1}, {}, "needs a forward"),
        ({"value": 1}, {"reentry": 1}, {}, "problem.reentry: cannot be combined"),
        ({"value": 1}, {"jumps": JUMPS}, {}, "boundary: a given density cannot"),
        ({"rate": 1}, {"jumps": JUMPS}, {}, "boundary: a wall with a `rate` cannot"),
        ({"rate": -1}, {}, {}, r"boundary\[0\].rate: is negative"),
        ({"value": 1, "flux": 1}, {}, {}, r"boundary\[0\].flux: cannot be given"),
        ({"value": 1}, {"covariance": "x", "drift": 0.2}, {}, "give a `flux`"),
        ("absorbing", {"killing": "1/(x - 0.5)"}, {}, "problem.killing: is not finite at x = 0.5"),
        ("absorbing", {"initial": 0}, {}, "problem.initial: is zero"),
        ({"rate": 1}, {}, {"stencil": "df-nodal"}, "solver.stencil: df-nodal has no flux"),
    ],
)
def test_refusals(boundary, keys, solver, message):
    problem = line(axis(0, 1, 21, boundary=boundary), 0, 1, initial=1, horizon=1)
    with pytest.raises(InputError, match=message):
        solve(problem | keys, 10, **solver)
