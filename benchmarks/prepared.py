"""Prepared models: cases in lanes, single calls, and the three tasks of the manual.

The tasks are taken from the manual's own pages, so that what is timed is what is shown.
"""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, minimize

from benchmarks import one_axis, problems
from benchmarks.races import Attempt, Ladder, race
from benchmarks.timing import Row, medians, ms, nudged, scipy_loop
from dfadi_core import SolverWarning, prepare, solve

_GUIDES = Path(__file__).parent.parent / "docs" / "how-to"


class Page:
    """The examples of a page, which have run once. ``names`` holds what they defined."""

    def __init__(self, name: str) -> None:
        text = (_GUIDES / f"{name}.md").read_text()
        self._blocks = re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        self.names: dict[str, Any] = {"print": partial(print, file=io.StringIO())}
        self.run(*range(len(self._blocks)))

    def run(self, *blocks: int) -> None:
        for block in blocks:
            exec(self._blocks[block], self.names)


def lanes() -> Iterator[Row]:
    problem = {"axes": {"x": {"min": -5, "max": 5, "nodes": 201}}, "covariance": 1, "horizon": 1}
    problem["initial"] = {"gaussian": {"mean": 1, "covariance": 0.1}}
    rates = np.linspace(0.6, 1.9, 500)
    for measure, drift, target in [
        ("500 cases of 201 nodes and 400 steps: the SciPy loop over one case", "-k*x", 30),
        ("the same with `t` in the drift", "sin(t) - k*x", None),
    ]:
        model = prepare(problem | {"drift": drift}, 400, vary={"k": [0.5, 2]}, threads=1)
        ours, theirs = medians(lambda model=model: model(k=nudged(1) * rates), scipy_loop)  # type: ignore[misc]
        detail = f"{ms(theirs)} against {ms(ours / rates.size)}"
        yield Row(measure, theirs / ours * rates.size, detail, at_least=target)


def _our_call(nodes: int, steps: int) -> Attempt:
    problem = problems.black_scholes(nodes)
    problem["terminal"] = "max(100*exp(x) - strike, 0)"
    problem["axes"]["x"] |= {"min": -1.1, "max": 1.1}
    keys: dict[str, Any] = {"probes": {"spot": 0}, "keep": ["at_spot"], "check": False}
    model = prepare(problem, steps, vary={"strike": [75, 125]}, **keys)

    def price(strike: float) -> float:
        return float(model(strike=nudged(strike)).at_spot.item())

    return one_axis.option(f"{nodes} nodes, {steps} steps", False, price)


def calls() -> Iterator[Row]:
    shapes = [(0, 100, 25), (1, 100, 12), (1, 100, 20)]
    theirs = [Ladder(partial(one_axis.quantlib_option, False, d), (n, m)) for d, n, m in shapes]
    measure = "Black-Scholes call to 0.001 with a new strike: QuantLib over a prepared model"
    yield Row(measure, *race(1e-3, theirs, [Ladder(_our_call, (48, 12), (0.7, 1))]), at_least=3)


def decisions() -> Iterator[Row]:
    """PyDDM has its default grid and its default share of lapses, which the page has too."""
    import pyddm

    pyddm.set_log_level(logging.ERROR)
    page = Page("fit-decisions")
    names = page.names
    bounds = {"gain": (4, 12), "b": names["ranges"]["b"], "tau": names["ranges"]["tau"]}
    model = pyddm.gddm(
        drift=lambda gain, strength: gain * strength,
        bound=lambda t, b, tau: b * np.exp(-t / tau),
        parameters={name: tuple(ends) for name, ends in bounds.items()},
        conditions=["strength"],
        T_dur=names["horizon"],
    )
    trials = [names["times"], names["choice"], names["strengths"][names["condition"]]]
    sample = pyddm.Sample.from_numpy_array(np.transpose(trials), ["strength"])
    likelihood = pyddm.LossLikelihood(sample, ["strength"], dt=model.dt, T_dur=model.T_dur)
    order = [list(bounds).index(name) for name in model.get_model_parameter_names()]

    def their_loss(values: Any) -> float:
        model.set_model_parameters([values[k] for k in order])
        return float(likelihood.loss(model))

    def error(fit: Any) -> float:
        return float(
            abs(
                names["log_likelihood"](names["grid"], names["exact_flux"](*fit.x)[None])[0]
                + fit.fun
            )
        )

    box, fits = list(bounds.values()), {}
    evolve = partial(differential_evolution, bounds=box, **names["options"])
    simplex = partial(minimize, x0=[6, 1, 2], bounds=box, method="Nelder-Mead", tol=1e-2)

    def ours() -> None:
        page.run(1)
        fits["ours"] = evolve(names["loss"], vectorized=True)

    times = medians(ours, lambda: fits.update(theirs=evolve(their_loss)), rounds=1)
    detail = f"{ms(times[1])} against {ms(times[0])}, with preparing"
    measure = "fit to 2,000 response times by differential evolution: PyDDM over ours"
    yield Row(measure, times[1] / times[0], detail, at_least=10)
    detail = f"PyDDM's is {error(fits['theirs']):.2g}"
    yield Row("the error of its log-likelihood", error(fits["ours"]), detail, at_most=0.05)
    times = medians(
        lambda: simplex(lambda x: names["loss"](x)[0]), lambda: simplex(their_loss), rounds=1
    )
    measure = "the same fit by Nelder and Mead's method, which asks for one candidate at a time"
    yield Row(measure, times[1] / times[0], f"{ms(times[1])} against {ms(times[0])}")


def _quantlib_calibration(names: dict[str, Any]) -> Any:
    import QuantLib as ql

    today, rate, guess = ql.Date(1, 1, 2025), names["rate"], names["guess"].tolist()
    ql.Settings.instance().evaluationDate = today
    flat = (ql.FlatForward(today, r, ql.Actual365Fixed()) for r in (rate, 0))
    curves, spot = list(map(ql.YieldTermStructureHandle, flat)), ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(*curves, spot, guess[4], *guess[:4]))
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for (i, j), price in np.ndenumerate(names["quotes"]):
        years, strike = float(names["maturities"][i]), float(names["strikes"][j])
        forward = 100 * np.exp(rate * years)
        deviation = ql.blackFormulaImpliedStdDev(
            ql.Option.Call, strike, forward, price, 100 / forward
        )
        volatility = ql.QuoteHandle(ql.SimpleQuote(deviation / years**0.5))
        terms = ql.Period(round(365 * years), ql.Days), ql.NullCalendar(), 100.0, strike, volatility
        helpers.append(ql.HestonModelHelper(*terms, *curves, ql.BlackCalibrationHelper.PriceError))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return np.array([model.kappa(), model.theta(), model.sigma(), model.rho(), model.v0()])


def heston() -> Iterator[Row]:
    page = Page("calibrate-heston")
    names, true = page.names, list(page.names["true"].values())

    def calibrate() -> None:
        names["puts"].cache_clear()
        page.run(2)

    theirs = partial(_quantlib_calibration, names)
    preparing, ours, quantlib = medians(partial(page.run, 1), calibrate, theirs)
    detail = f"{ms(ours)} against {ms(quantlib)}, after {ms(preparing)} of preparing"
    yield Row(
        "Heston calibration: ours over QuantLib's analytic one", ours / quantlib, detail, at_most=5
    )
    errors = [abs(found / true - 1).max() for found in (names["fit"].x, theirs())]
    yield Row(
        "the worst error of a parameter", errors[0], f"QuantLib's is {errors[1]:.0e}", at_most=0.01
    )


def transitions() -> Iterator[Row]:
    """A ``solve`` for each chooses its own nodes and steps. It is timed on one in twenty."""
    page = Page("transitions")
    names = page.names
    model, before, after = (names[key] for key in ("model", "before", "after"))
    problem = names["problem"] | {"axes": {"x": {"min": 0, "max": 4}}}

    def ours() -> float:
        return float(np.log(model(before=before, after=after, k=nudged(1), s=0.5).at_next).sum())

    def each(problem: dict[str, Any], **keys: Any) -> None:
        for start, end in zip(before.values[::20], after.values[::20], strict=True):
            values = {"before": start, "k": nudged(1), "s": 0.5}
            solve(problem, parameters=values, probes={"next": end}, **keys)

    same = partial(each, names["problem"], steps=24, extrapolation=2, check=False)
    together, chosen, given = medians(ours, partial(each, problem), same)
    measure = "likelihood of 1,000 transitions: a `solve` for each over a prepared model"
    detail = f"{ms(20 * chosen)} against {ms(together)}"
    yield Row(measure, 20 * chosen / together, detail, at_least=100)
    measure = "the same, if each `solve` is given the model's nodes and steps and is not checked"
    yield Row(measure, 20 * given / together, ms(20 * given))
    exact = names["ncx2"].logpdf(after, *names["exact"](before, 1, 0.5)).sum()
    yield Row("the error of its log-likelihood", abs(ours() - exact), "", at_most=0.01)


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        for measure in (lanes, calls, decisions, heston, transitions):
            yield from measure()
