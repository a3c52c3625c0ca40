"""Work against precision, beside py-pde, FiPy and QuantLib."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks import contestants as solvers
from benchmarks.races import Attempt
from benchmarks.timing import OUTPUT, Row, medians, ms
from dfadi_sweep.report.charts import drawing

GOAL = 1e-3
Curve = list[tuple[Attempt, float]]

# Each ladder refines along the cheapest path that we found for that solver.
STRONG = {
    "DF-ADI default": [
        partial(solvers.ours, *level) for level in ((48, 10), (88, 19), (96, 20), (192, 60))
    ],
    "DF-ADI, central8": [
        partial(solvers.ours, *level, stencil="central8")
        for level in ((40, 8), (48, 16), (52, 18), (96, 60))
    ],
    "py-pde, Euler": [partial(solvers.py_pde, n, "euler") for n in (160, 320)],
    "py-pde, Runge-Kutta": [partial(solvers.py_pde, n, "rk") for n in (160, 280)],
    "FiPy": [partial(solvers.fipy, *level) for level in ((170, 18), (340, 36))],
}
HESTON = {
    "DF-ADI default": [partial(solvers.our_heston, n, n // 3, n // 3) for n in (48, 63, 72, 144)],
    "QuantLib": [
        partial(solvers.quantlib_heston, n, n // 8, n // 8, "Hundsdorfer")
        for n in (200, 320, 400, 640)
    ],
}


def _race(ladders: dict[str, list[partial[Attempt]]]) -> dict[str, Curve]:
    attempts = {name: [prepare() for prepare in ladder] for name, ladder in ladders.items()}
    times = iter(medians(*(a.call for group in attempts.values() for a in group), seconds=10))
    return {name: [(attempt, next(times)) for attempt in group] for name, group in attempts.items()}


def _time_to_goal(name: str, curve: Curve) -> float:
    """Interpolated between the two runs around the goal, so that no ladder's rungs are favoured."""
    errors, times = np.array([(attempt.error, time) for attempt, time in reversed(curve)]).T
    if not errors[0] <= GOAL <= errors[-1] or (np.diff(errors) <= 0).any():
        raise ArithmeticError(f"{name} does not converge through an error of {GOAL}: {errors}")
    return float(np.exp(np.interp(np.log(GOAL), np.log(errors), np.log(times))))


def _plot(races: dict[str, dict[str, Curve]]) -> None:
    figure = Figure((9.6, 3.8), layout="constrained")
    panels = figure.subplots(1, len(races))
    for axes, (title, curves) in zip(panels, races.items(), strict=True):
        for (name, curve), style in zip(curves.items(), drawing.styles(list(curves)), strict=True):
            axes.plot([time for _, time in curve], [a.error for a, _ in curve], label=name, **style)
        axes.axhline(GOAL, color="grey", lw=0.8, ls=":")
        axes.set(title=title, xlabel="seconds", ylabel="error", xscale="log", yscale="log")
        axes.legend()
    figure.savefig(OUTPUT / "work-precision.png", dpi=110)
    lines = ["problem,solver,setting,error,seconds"]
    for title, curves in races.items():
        for name, curve in curves.items():
            lines += [f'"{title}","{name}","{a.setting}",{a.error:.3e},{t:.3e}' for a, t in curve]
    (OUTPUT / "work-precision.csv").write_text("\n".join(lines) + "\n")


def rows() -> Iterator[Row]:
    races = {"Strong regime, L2 error": _race(STRONG), "Heston call, worst strike": _race(HESTON)}
    _plot(races)
    for title, curves in races.items():
        times = {name: _time_to_goal(name, curve) for name, curve in curves.items()}
        ours = min(times.pop(name) for name in curves if name.startswith("DF-ADI"))
        for name, time in times.items():
            target = {"py-pde": 100, "QuantLib": 30}.get(name.partition(",")[0])
            measure = f"{title.partition(',')[0]} to 1e-3: {name} over ours"
            yield Row(measure, time / ours, f"{ms(time)} against {ms(ours)}", at_least=target)
