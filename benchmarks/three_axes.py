"""Three axes: a Heston-Hull-White call against QuantLib, and the cost and memory of a step."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from benchmarks import problems
from benchmarks.problems import HESTON, HULL_WHITE, MATURITY
from benchmarks.races import Attempt, Ladder, race
from benchmarks.steps import STEPS, peak_memory, stepper
from benchmarks.timing import Row, medians, ms
from dfadi_core import solve
from dfadi_core.interpolation import interpolate

GOAL = 1e-2


def _quantlib_call(engine: Callable[[Any, Any], Any]) -> float:
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (HULL_WHITE["flat"], 0)
    )
    variance = [HESTON[key] for key in ("v0", "kappa", "theta", "sigma", "rho")]
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100)), *variance)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365 * MATURITY)
    )
    short_rate = rate, HULL_WHITE["a"], HULL_WHITE["eta"]
    option.setPricingEngine(engine(ql.HestonModel(process), short_rate))
    return float(option.NPV())


@cache
def analytic() -> float:
    import QuantLib as ql

    return _quantlib_call(
        lambda model, rate: ql.AnalyticHestonHullWhiteEngine(model, ql.HullWhite(*rate), 192)
    )


def quantlib(nx: int, nv: int, nr: int, steps: int, control_variate: bool = False) -> float:
    """The control variate corrects the result by Heston's closed form."""
    import QuantLib as ql

    return _quantlib_call(
        lambda model, rate: ql.FdHestonHullWhiteVanillaEngine(
            model, ql.HullWhiteProcess(*rate), 0.0, steps, nx, nv, nr, 0, control_variate
        )
    )


def ours(nx: int, nv: int, nr: int, steps: int) -> float:
    problem = problems.heston_hull_white(nx, nv, nr)
    value = solve(problem, steps, parameters=HESTON | HULL_WHITE, check=False).value
    axes = [value[name].values for name in "xvy"]
    return float(interpolate(value.values[0], axes, [[0], [HESTON["v0"]], [0]]).item())


def _ladder(price: Callable[..., float], shape: tuple[float, ...]) -> list[Ladder]:
    def attempt(*sizes: int) -> Attempt:
        call = partial(price, *sizes)
        return Attempt("{} x {} x {}, {} steps".format(*sizes), call, abs(call() - analytic()))

    return [Ladder(attempt, shape)]


# Nodes for the spot, the variance and the rate, and steps: where each of QuantLib's ladders starts.
PEERS: dict[str, tuple[Callable[..., float], tuple[float, ...]]] = {
    "in the proportions of its default grid": (quantlib, (25, 10, 5, 12.5)),
    "on the best grid that we found": (quantlib, (80, 6, 4, 5)),
    "with its control variate": (partial(quantlib, control_variate=True), (20, 6, 4, 6)),
}


def hybrid_call() -> Iterator[Row]:
    for name, ladder in PEERS.items():
        result = race(GOAL, _ladder(*ladder), _ladder(ours, (20, 8, 5, 10)))
        yield Row(f"Heston-Hull-White call to 1e-2: QuantLib {name} over ours", *result, at_least=5)


def rows() -> Iterator[Row]:
    yield from hybrid_call()
    times = medians(
        stepper(problems.cube(128), {}), stepper(problems.regime_one(1448), {}), rounds=3
    )
    cube, square = (t / STEPS / n * 1e9 for t, n in zip(times, (128**3, 1448**2), strict=True))
    detail = f"{cube:.1f} ns against {square:.1f} ns"
    yield Row("time per node and step, 128^3 over 1448^2", cube / square, detail, at_most=2.5)
    one, two = medians(*(stepper(problems.cube(128), {}, k) for k in (1, 2)), seconds=6)
    detail = f"{ms(one / STEPS)} against {ms(two / STEPS)} a step"
    yield Row("default: two threads against one, 128^3", one / two, detail, at_least=1.6)
    rough = {"initial": {"point": [1, -1, 0]}}  # which keeps the limiter busy
    rise = peak_memory(problems.cube(16) | rough, problems.cube(256) | rough, {})
    detail = f"{rise / 2**20:.0f} MiB"
    yield Row("peak memory in grid arrays, 256^3", rise / 8 / 256**3, detail, at_most=12)
