"""Bursts, points, poles and layers, against independent answers. No test here may warn."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

from benchmarks.suite import FEATURES, draw_feature
from benchmarks.trust import judge
from dfadi_core import InputError, solve
from problems import axis, final, integral, line, mean, orders, quietly, today, warned

KILLED = special.erfc(0.5) - np.e**2 * special.erfc(1.5)  # by 2*delta(x), from x = 1


def free(lower, upper, boundary="open", **keys):
    return {"min": lower, "max": upper, "boundary": boundary, **keys}


def test_an_open_end_leaves_room_for_a_burst_of_noise():
    variance = "(0.04 + 365*0.09*(t > 30/365)*(t < 31/365))*x^2"
    problem = line(free(80, 120), 0, variance, terminal="max(x - 100, 0)", horizon=0.25)
    value = today(solve(problem, tolerance=1e-5)).interp(x=100, method="cubic")
    assert float(value) == pytest.approx(100 * special.erf(0.1**0.5 / 8**0.5), 2e-5)


def test_every_one_of_many_pulses_counts():
    problem = line(free(-3, 4), "-x/24 + 0.5*(t % 24 < 2)", 1 / 48, initial={"point": 0})
    result = solve(problem | {"horizon": 8760}, tolerance=1e-3, expectations={"m": "x"})
    assert result.expected_m[-1] == pytest.approx(12 * np.expm1(1 / 12) / np.expm1(1), 2e-3)


def test_chosen_steps_land_on_the_corners_of_a_pulse():
    drift = "1e3*max(1 - abs(t - 0.3)/1e-3, 0)"
    result = solve(
        line(free(-3, 4), drift, 1, initial={"point": 0}, horizon=1), expectations={"m": "x"}
    )
    corners = np.array([[0.299], [0.3], [0.301]])
    assert abs(result.step_time.values - corners).min(axis=1).max() < 1e-12
    assert result.expected_m[-1] == pytest.approx(1, 1e-6)


def test_an_open_end_leaves_room_for_a_second_rare_jump():
    jumps = {"type": "merton", "intensity": 0.001, "mean": -5, "std": 0.2}
    problem = line(free(-1, 1), 0, 0.04, jumps=jumps, initial={"point": 0}, horizon=1)
    result = solve(problem, tolerance=1e-6, expectations={"q": "x^2"})
    assert result.expected_q[-1] == pytest.approx(0.04 + 0.001 * 25.04 + 0.005**2, 2e-6)


@pytest.mark.parametrize("killing", ["(abs(x) < 2e-4)/2e-4", "2*delta(x)", "4*delta(2*x)"])
def test_a_narrow_sink(killing):
    problem = line(free(-10, 10), 0, 2, killing=killing, initial={"point": 1}, horizon=1)
    assert solve(problem).killed[-1] == pytest.approx(KILLED, 2e-4)


@pytest.mark.parametrize("at", [0, 0.037, 0.05])
def test_a_point_sink_on_given_nodes(at):
    keys = {"killing": f"2*delta(x - {at})", "initial": {"point": 1 + at}, "horizon": 1}
    assert solve(line(axis(-10, 10, 401), 0, 2, **keys), 100).killed[-1] == pytest.approx(
        KILLED, 1e-3
    )


@pytest.mark.parametrize("others", [1, 2])
def test_a_plane_sink_with_more_axes(others):
    axes = {"x": axis(-8, 8, 161)} | dict.fromkeys("yz"[:others], axis(0, 1, 9, physical=True))
    problem = {"axes": axes, "drift": [0] * len(axes), "covariance": 2 * np.eye(len(axes))}
    result = solve(problem | {"killing": "2*delta(x)", "initial": "delta(x - 1)", "horizon": 1}, 50)
    assert result.killed[-1] == pytest.approx(KILLED, 1e-3) and result.mass_defect < 1e-12


@pytest.mark.parametrize("source", ["2e8*(abs(x - 5e-5) < 2.5e-5)", "1e4*delta(x - 5e-5)"])
def test_a_narrow_source(source):
    problem = line(free(0, 1, "absorbing"), 0, "x*(1 - x)", source=source, horizon="inf")
    result = solve(problem, expectations={"pairs": "45*x^2*(1 - x)^8"})
    assert result.expected_pairs == pytest.approx(0.5, 2e-4)


@pytest.mark.parametrize("scheme", [None, "mcs"])
@pytest.mark.parametrize(
    "source, centre",
    [("delta(x - t)", 0.5), ("delta(x - 0.31)*(1 + t)/1.5", 0.31), ("delta(x^3 - 1)*3", 1)],
)
def test_a_point_source_has_its_mass_and_centre(source, centre, scheme):
    problem = line(axis(-7, 7, 141), 0, 1, source=source, horizon=1)
    density = final(quietly(problem, 20, scheme=scheme, stencil="central4"))
    assert (integral(density), mean(density)) == pytest.approx((1, centre), 1e-6)


def test_a_point_in_space_and_time_and_one_on_a_wall():
    problem = line(axis(0, 7, 141, physical=True), 0, 1, horizon=1)
    for keys, age in (({"source": "delta(x)*delta(t - 0.5)"}, 0.5), ({"initial": "delta(x)"}, 1)):
        density = final(solve(problem | keys, 200))
        assert integral(abs(density - 2 * stats.norm.pdf(density.x, 0, age**0.5))) < 1e-3


def test_a_point_source_with_two_axes():
    problem = {"axes": {"x": axis(-5, 5, 51), "y": axis(-5, 5, 51)}, "drift": [0, 0]}
    problem |= {"covariance": np.eye(2), "source": "delta(x - 0.13)*delta(y + 0.4)", "horizon": 1}
    result = quietly(problem, 20, expectations={"mass": "1", "xy": "x*y"})
    assert (result.expected_mass[-1], result.expected_xy[-1]) == pytest.approx((1, -0.052), 1e-4)


PLANE = {"axes": {"x": axis(-2, 2, 21), "y": axis(-2, 2, 21)}, "drift": [0, 0], "horizon": 0.1}
PLANE |= {"covariance": np.eye(2), "initial": "exp(-x^2 - y^2)"}
DIVERGENCE = {"calculus": "divergence", "covariance": [[1, "0.1*(y > 0)"], ["0.1*(y > 0)", 1]]}


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"killing": "delta(x)*(1 + delta(y))"}, "killing: a product of deltas"),
        ({"drift": ["delta(x)", 0]}, r"drift\[0\]: delta may stand only in"),
        ({"source": "delta(x)^2"}, "source: delta may only be added"),
        ({"source": "delta(x - y)"}, "source: the argument of delta may use only one axis"),
        ({"initial": "1/(x + 2)"}, "initial: is not finite at x = -2, and has no finite integral"),
        ({"drift": ["1/x", 0]}, r"drift\[0\]: is not finite at x = 0"),
        (DIVERGENCE, "calculus: divergence needs continuous cross terms"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=f"^problem.{message}"):
        solve(PLANE | keys, 4)


@pytest.mark.parametrize(
    "keys, where",
    [
        ({"drift": ["-1e8*(x - 0.1)*exp(-((x - 0.1)/1e-4)^2)", 0]}, "at x = "),
        ({"killing": "1e6*((x - 0.1)^2 + (y - 0.1)^2 < 1e-6)"}, "at x = "),
        ({"killing": "1e3*(abs(sqrt(x^2 + y^2) - 1) < 1e-3)"}, "aslant x"),
    ],
)
def test_what_given_nodes_cannot_hold_is_flagged(keys, where):
    assert warned(quietly(PLANE | keys, 4), where)


@pytest.mark.parametrize(
    "keys", [{"drift": ["abs(x - 0.1)^-0.5", 0]}, {"killing": "1/abs(x - 0.1)"}]
)
def test_a_pole_between_the_nodes_is_flagged(keys):
    assert warned(quietly(PLANE | keys, 4), "is infinite at x = 0.1, inside the axis")


def test_a_narrow_barrier_is_resolved_by_a_tolerance():
    """Its resistance is the integral of exp(U), for U = 8 exp(-(x/w)^2)."""
    drift = "16e8*(x - 0.3)*exp(-((x - 0.3)/1e-4)^2)"
    problem = line(free(0, 1, [{"value": 1}, {"value": 0}]), drift, 2, horizon="inf")
    z = np.linspace(-8, 8, 2001)
    resistance = 1 + 1e-4 * np.trapezoid(np.expm1(8 * np.exp(-z * z)), z)
    assert solve(problem).flux[1] == pytest.approx(1 / resistance, 2e-4)


def test_a_step_in_a_window_of_time_keeps_second_order():
    drift, keys = "-x - 3*heaviside(x - 0.013)*(t > 0.55)*(t < 0.75)", {"expectations": {"m": "x"}}

    def moved(mesh, steps=None):
        problem = line(mesh, drift, 1, initial={"point": 0}, horizon=1)
        return solve(problem, steps, **keys)

    means = [float(moved(axis(-4, 4, n), 100).expected_m[-1]) for n in (101, 201, 401, 801)]
    assert orders(abs(np.diff(means))) == pytest.approx(2, abs=0.15)
    chosen = moved(free(-4, 4, "reflecting"))
    assert chosen.x.size < 2000 and chosen.expected_m[-1] == pytest.approx(means[-1], 5e-4)


def test_a_drift_that_is_infinite_at_a_wall():
    disc = free(0, 1, ["reflecting", {"rate": 0.5, "value": 1}], physical=True)
    value = today(solve(line(disc, "1/x", 2, terminal=0, horizon=3)))
    assert float(value[0]) == pytest.approx(0.921681, 2e-4)  # by the Bessel series


def test_an_infinite_drift_keeps_the_process_off_an_absorbing_wall():
    problem = line(free(0, 1, "absorbing"), "2/x", 2, source=1, terminal=0, horizon="inf")
    value = solve(problem).value
    assert abs(value - (1 - value.x**2) / 6).max() < 2e-4 / 6


def test_a_drift_that_has_only_a_limit_at_a_wall():
    rates = free(0, 0.3, ["reflecting", "open"])
    problem = line(rates, "x*(-0.6 - 0.2*log(x))", "0.16*x^2", discount="x", terminal=1, horizon=10)
    value = today(solve(problem))
    assert float(value.interp(x=0.05, method="cubic")) == pytest.approx(0.63987, 2e-4)
    assert value.x.size < 4000


@pytest.mark.parametrize(
    "initial, at_zero", [("sin(x)/x", 1), ("(1 - exp(-x))/x", 1), ("1 + x*log(x)", 1)]
)
def test_a_named_scheme_takes_limits_too(initial, at_zero):
    problem = line(axis(0, 1, 11, physical=True), 0, 1, initial=initial, horizon=1)
    assert solve(problem, 10, scheme="mcs").density[0, 0] == pytest.approx(at_zero, 1e-7)


def test_a_start_that_is_infinite_at_a_wall():
    problem = line(free(0, 1, "reflecting", physical=True), 0, 2, initial="x^-0.5", horizon=0.1)
    result = solve(problem, tolerance=1e-6, expectations={"wave": "cos(pi*x)"})
    first = 2**0.5 * special.fresnel(2**0.5)[1]
    assert result.expected_wave[-1] == pytest.approx(first * np.exp(-0.1 * np.pi**2), 2e-6)


def test_a_start_without_finite_mass_at_an_absorbing_wall():
    """The heterozygosity of a neutral spectrum decays like exp(-t)."""
    problem = line(free(0, 1, "absorbing"), 0, "x*(1 - x)", initial="1/x", horizon=0.5)
    result = solve(problem, expectations={"h": "x*(1 - x)"})
    assert result.expected_h[-1] == pytest.approx(np.exp(-0.5) / 2, 2e-4)


@pytest.mark.parametrize("power", [1, 1.5, 1.9])
def test_an_infinite_mass_does_not_hide_the_error_of_the_density(power):
    problem = line(free(0, 1, "absorbing"), 0, 2, initial=f"x^-{power}", horizon=0.1)
    density, exact = final(solve(problem)), 0
    for k in np.arange(1, 6) * np.pi:
        share = quad(
            lambda x, k=k: k * np.sinc(k * x / np.pi), 0, 1, weight="alg", wvar=(1 - power, 0)
        )
        exact += 2 * share[0] * np.exp(-0.1 * k * k) * np.sin(k * density.x)
    assert integral(abs(density - exact)) < 2e-4 * integral(exact)


@pytest.mark.parametrize("others", [0, 1, 2])
@pytest.mark.parametrize("nodes", [11, 34])
def test_resistances_in_series(others, nodes):
    names, variance = "xyz"[: 1 + others], "where(x < 0.4, 2, 0.02)"
    axes = dict.fromkeys(names, axis(0, 1, 7, physical=True))
    axes["x"] = axis(0, 1, nodes, boundary=[{"value": 1}, {"value": 0}])
    covariance = [[variance if a == b else 0 for a in names] for b in names]
    problem = {"axes": axes, "drift": [0] * len(names), "covariance": covariance}
    result = quietly(problem | {"calculus": "divergence", "horizon": "inf"}, None)
    assert result.flux[1] == pytest.approx(1 / 60.4, 1e-5)


def test_a_round_inclusion():
    """Maxwell's field around a disc that conducts four times as well."""
    exact = "x*where(x^2 + y^2 < 0.25, 0.4, 1 - 0.15/(x^2 + y^2))"
    variance, errors = "where(x^2 + y^2 < 0.25, 8, 2)", []
    for n in (21, 81):
        axes = dict.fromkeys("xy", axis(-1, 1, n, boundary={"value": exact}))
        problem = {"axes": axes, "drift": [0, 0], "covariance": [[variance, 0], [0, variance]]}
        problem |= {"calculus": "divergence", "terminal": 0, "horizon": "inf"}
        result = quietly(problem, None)
        square = np.maximum(result.x**2 + result.y**2, 0.25)
        errors.append(float(abs(result.value - result.x * (1 - 0.15 / square)).max()))
        assert errors[-1] < 3 * 0.85 * result.error_estimate
    assert errors[1] < min(errors[0] / 3, 4e-3)


def test_a_drift_that_moving_walls_cancel_draws_no_alarm():
    mesh = free(0, "1 + t", "reflecting", physical=True)
    problem = line(mesh, "x/(1 + t)", 0.2, initial="1 + 0.8*cos(pi*x)", horizon=1)
    exact = (1 + 0.8 * np.exp(-0.05 * np.pi**2)) / 2
    assert final(solve(problem, tolerance=1e-6))[0] == pytest.approx(exact, 2e-6)


@pytest.mark.parametrize("family", FEATURES)
def test_the_families_with_features_are_right_or_flagged(family):
    outcomes = [judge(draw_feature(family, seed)) for seed in range(2)]
    assert not [str(outcome) for outcome in outcomes if outcome.silent or outcome.false_alarm]


def spike(x):
    """A triangle of unit area, which cannot be traced."""
    return np.interp(np.asarray(x), [0.31, 0.312, 0.314], [0, 500, 0])


@pytest.mark.parametrize("key", ["initial", "terminal"])
def test_a_narrow_triangle_keeps_its_area_though_it_is_only_sampled(key):
    result = solve(line(free(-3, 3), 0, 1, horizon=1, **{key: spike}))
    found = final(result) if key == "initial" else today(result)
    assert abs(found - stats.norm.pdf(found.x, 0.312)).max() < 1e-4 * found.max()


def test_a_kick_that_numpy_interpolates_is_found_between_any_samples():
    def kick(x, t):
        return np.interp(t, [0.7, 0.70001, 0.70002], [0, 1e5, 0])

    problem = line(axis(-7, 8, 301), kick, 1, initial={"point": 0}, horizon=1)
    assert mean(final(solve(problem, 100))) == pytest.approx(1, 5e-3)


def test_a_point_source_that_moves_takes_few_steps():
    def exact(x):
        return quad(lambda s: np.exp(-((x - 2 + 2 * s * s) ** 2) / (4 * s * s)), 0, 1)[0]

    result = solve(line(free(-4, 6), 0, 2, source="delta(x - 2*t)", horizon=1), tolerance=1e-3)
    density = final(result)
    assert result.steps_taken < 200
    assert integral(abs(density - np.vectorize(exact)(density.x) / np.pi**0.5)) < 2e-3


def test_steps_that_are_given_still_find_a_small_body_in_space_and_time():
    source = "((x - 1)^2/0.04 + (t - 0.613)^2/1e-8 < 1)/(pi*0.2*1e-4)"
    density = final(quietly(line(axis(-5, 7, 241), 0, 1, source=source, horizon=1), 10))
    assert integral(density) == pytest.approx(1, 0.02)
