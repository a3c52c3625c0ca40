"""One axis, beside PyDDM and QuantLib."""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.contestants import describe
from benchmarks.races import Attempt, Ladder, race
from benchmarks.timing import Row, medians, ms, nudged
from dfadi_core import SolverWarning, solve
from dfadi_core.interpolation import interpolate

RATE, SIGMA = 0.05, 0.2
# With the bounds 1 - t: the chance of the upper one, and the mean time, by a Volterra equation.
COLLAPSING = 0.7752002, 0.3669558


def _decision(nodes: int, bound: str = "1", **keys: Any) -> dict[str, Any]:
    axis = {"min": f"-({bound})", "max": bound, "nodes": nodes, "boundary": "absorbing"}
    problem = {"axes": {"x": axis}, "drift": 1, "covariance": 1, "initial": {"point": 0}}
    return problem | {"horizon": 2} | keys


def _model(gaps: int, steps: int, horizon: float = 2, **keys: Any) -> Any:
    import pyddm

    keys = {"drift": 1, "bound": 1} | keys
    return pyddm.gddm(
        noise=1, mixture_coef=0, dx=2 / gaps, dt=horizon / steps, T_dur=horizon, **keys
    )


def steps() -> Iterator[Row]:
    """PyDDM has absorbing walls in every row. Its model is built beforehand."""
    closed = _decision(201, drift="1 - x")
    closed["axes"]["x"] |= {"boundary": "reflecting", "physical": True}
    still, moving = (
        _model(200, 400, drift=lambda x: 1 - x),
        _model(200, 400, drift=lambda x, t: t - x),
    )
    cases = {
        "reflecting": (closed, still, 1),
        "with `t` in the drift": (closed | {"drift": "t - x"}, moving, 2),
        "absorbing": (_decision(201, drift="1 - x"), still, 1),
    }
    for name, (problem, model, target) in cases.items():
        ours, theirs = medians(partial(solve, problem, 400, check=False), model.solve_numerical_c)
        measure = f"400 steps on 201 nodes over PyDDM's C loop: {name}"
        yield Row(measure, ours / theirs, f"{ms(ours)} against {ms(theirs)}", at_most=target)
    ours, theirs = medians(
        lambda: solve(problem | {"covariance": nudged(1)}, 400, check=False),
        model.solve_numerical_c,
    )
    yield Row(
        "the same with another variance in each call",
        ours / theirs,
        f"{ms(ours)} against {ms(theirs)}",
    )


def _passage_error(times: np.ndarray, density: np.ndarray) -> float:
    """The L1 error of the density of the time at which the upper bound is met; by images."""
    t, levels = times[times > 0, None], 1.0 + 4 * np.arange(-8, 9)
    images = (levels * np.exp(-(levels**2) / (2 * t))).sum(axis=1, keepdims=True)
    exact = images * np.exp(1 - t / 2) / np.sqrt(2 * np.pi * t**3)
    return float(abs(density[times > 0] - exact.ravel()).sum() * (times[1] - times[0]))


def _collapse_error(times: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> float:
    found = upper.sum(), times @ (upper + lower)
    return float(abs(np.subtract(found, COLLAPSING)).max())


def our_passage(half: int, steps: int, collapsing: bool = False) -> Attempt:
    problem = _decision(2 * half + 1, "1 - t", horizon=1) if collapsing else _decision(2 * half + 1)
    call = partial(solve, problem, steps, check=False)
    flux = call().flux
    times, (lower, upper) = flux.flux_time.values, flux.values.T
    if collapsing:
        error = _collapse_error(times, upper / steps, lower / steps)
    else:
        error = _passage_error(times, upper)
    return Attempt(f"{2 * half + 1} nodes, {steps} steps", call, error)


def pyddm_passage(method: str, half: int, steps: int, collapsing: bool = False) -> Attempt:
    keys: dict[str, Any] = {"horizon": 1, "bound": lambda t: max(1 - t, 0.0)} if collapsing else {}
    model = _model(2 * half, steps, **keys)
    call = getattr(model, f"solve_{method}")
    found, times = call(), model.t_domain()
    if collapsing:
        error = _collapse_error(times, found.choice_upper, found.choice_lower)
    else:
        error = _passage_error(times, found.pdf("correct"))
    return Attempt(f"{method}, {2 * half + 1} nodes, {steps} steps", call, error)


def passages() -> Iterator[Row]:
    implicit, implicit_powers = partial(pyddm_passage, "numerical_c"), (1, 2)
    theirs = [Ladder(implicit, (half, 1000), implicit_powers) for half in (12, 20)]
    theirs.append(Ladder(partial(pyddm_passage, "numerical_cn"), (16, 100)))
    ours = [Ladder(our_passage, (half, 50)) for half in (10, 16)]
    measure = "first-passage density to 1e-3: PyDDM's best numerical method over ours"
    yield Row(measure, *race(1e-3, theirs, ours), at_least=30)
    series = [Ladder(partial(pyddm_passage, "analytical"), (10, 150))]
    yield Row("the same with its series, for a constant drift", *race(1e-3, series, ours))
    theirs = [Ladder(partial(implicit, collapsing=True), (half, 200)) for half in (12, 40)]
    ours = [Ladder(partial(our_passage, collapsing=True), (8, 12))]
    measure = "collapsing bounds, choice and mean time to 1e-3: PyDDM over ours"
    yield Row(measure, *race(1e-3, theirs, ours))


def _quantlib(strike: float, american: bool, engine: Callable[[Any], Any]) -> float:
    """A European call, or an American put."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), SIGMA, days)),
    )
    end = today + 365
    exercise = ql.AmericanExercise(today, end) if american else ql.EuropeanExercise(end)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if american else ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, exercise)
    option.setPricingEngine(engine(process))
    return float(option.NPV())


@cache
def _price(strike: float, american: bool) -> float:
    import QuantLib as ql

    def fixed_point(process: Any) -> Any:
        return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())

    return _quantlib(strike, american, fixed_point if american else ql.AnalyticEuropeanEngine)


def option(setting: str, american: bool, price: Callable[[float], float]) -> Attempt:
    error = max(abs(price(strike) - _price(strike, american)) for strike in problems.STRIKES)
    return Attempt(setting, partial(price, 100), error)


def quantlib_option(american: bool, damping: int, nodes: int, steps: int) -> Attempt:
    import QuantLib as ql

    def engine(process: Any) -> Any:
        return ql.FdBlackScholesVanillaEngine(process, steps, nodes, damping)

    setting = f"{nodes} nodes, {steps} steps"
    return option(setting, american, lambda strike: _quantlib(strike, american, engine))


def our_option(american: bool, nodes: int, steps: int, fresh: bool = False, **keys: Any) -> Attempt:
    def price(strike: float) -> float:
        problem, strike = problems.black_scholes(nodes), nudged(strike) if fresh else strike
        problem["terminal"] = f"max(100*exp(x) - {strike}, 0)"
        problem["axes"]["x"] |= {"min": -1.1, "max": 1.1}
        if american:
            problem["terminal"] = problem["obstacle"] = f"max({strike} - 100*exp(x), 0)"
        value = solve(problem, steps, check=False, **keys).value
        return float(interpolate(value.values[0], [value.x.values], [[0]], order=6).item())

    return option(f"{nodes} nodes, {steps} steps{describe(keys)}", american, price)


def options() -> Iterator[Row]:
    for goal, target, scale in ((1e-3, 1, 1), (1e-5, 30, 8)):
        shapes = [(0, 100, 25), (1, 100, 12), (1, 100, 20)]
        theirs = [
            Ladder(partial(quantlib_option, False, d), (n * scale, m * scale)) for d, n, m in shapes
        ]
        for fresh in (False, True):
            ours = [
                Ladder(partial(our_option, False, fresh=fresh), (48, 12 * scale), (0.7, 1)),
                Ladder(
                    partial(our_option, False, fresh=fresh, extrapolation=2), (48, 12), (0.7, 1)
                ),
            ]
            if fresh:
                yield Row("the same with another strike in each call", *race(goal, theirs, ours))
            else:
                measure = f"Black-Scholes call to {goal:g}: QuantLib over ours"
                yield Row(measure, *race(goal, theirs, ours), at_least=target)
    theirs = [Ladder(partial(quantlib_option, True, 0), (n, 200), (0.5, 1)) for n in (120, 240)]
    ours = [Ladder(partial(our_option, True), (n, 8)) for n in (60, 120)]
    yield Row(
        "American put to 1e-3: QuantLib's finite differences over ours", *race(1e-3, theirs, ours)
    )


def rows() -> Iterator[Row]:
    import pyddm

    pyddm.set_log_level(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        for measure in (steps, passages, options):
            yield from measure()
