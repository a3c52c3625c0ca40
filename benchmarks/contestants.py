"""Each solver, set up for one resolution: a call to time, and the error of what it returns."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.problems import HESTON, HORIZON, RHO, STRIKES
from benchmarks.races import Attempt
from benchmarks.timing import nudged
from dfadi_core import solve
from dfadi_core.analysis import exact_gaussian
from dfadi_core.interpolation import interpolate


def _strong_error(values: np.ndarray, x: np.ndarray, y: np.ndarray | None = None) -> float:
    """The L2 distance from the exact Gaussian, at the solver's own points."""
    y = x if y is None else y
    problem = problems.strong(3) | {"axes": {"x": {"nodes": x}, "y": {"nodes": y}}}
    area = (x[1] - x[0]) * (y[1] - y[0])
    return float(np.linalg.norm(values - exact_gaussian(problem).values) * area**0.5)


def _start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-((x - 1) ** 2) - (y + 1) ** 2) / np.pi)


def describe(keys: dict[str, Any]) -> str:
    return "".join(f", {key} {value}" for key, value in keys.items())


def ours(n: int, steps: int, **keys: Any) -> Attempt:
    def call() -> Any:
        return solve(problems.strong(n, nudged(RHO)), steps, check=False, **keys)

    return measured(f"n={n}, {steps} steps{describe(keys)}", call)


def measured(setting: str, call: Callable[[], Any]) -> Attempt:
    """A call that solves the strong regime."""
    density = call().density[-1]
    return Attempt(setting, call, _strong_error(density.values, density.x.values, density.y.values))


def fourier(n: int, steps: int) -> Attempt:
    """Periodic modes, with the noise in an integrating factor and the drift by Runge-Kutta."""
    from scipy import fft

    x, dt = np.arange(n) * 12 / n - 6, HORIZON / steps

    def call() -> np.ndarray:
        kx, ky = np.pi / 6 * n * fft.fftfreq(n)[:, None], np.pi / 6 * n * fft.rfftfreq(n)
        half = np.exp(-dt / 4 * (kx**2 + 2 * RHO * kx * ky + ky**2))

        def change(modes: np.ndarray, t: float) -> Any:
            p = fft.irfft2(modes, (n, n))
            along_x = 1j * dt * (1.5 + 0.25 * math.sin(t)) * kx * fft.rfft2(x[:, None] * p)
            return along_x + 1j * dt * (1.5 + 0.25 * math.cos(0.8 * t)) * ky * fft.rfft2(x * p)

        modes = fft.rfft2(_start(x[:, None], x))
        for t in np.arange(steps) * dt:
            a = change(modes, t)
            b = change(half * (modes + a / 2), t + dt / 2)
            c = change(half * modes + b / 2, t + dt / 2)
            d = change(half * (half * modes + c), t + dt)
            modes = half * (half * (modes + a / 6) + (b + c) / 3) + d / 6
        return np.asarray(fft.irfft2(modes, (n, n)))

    return Attempt(f"{n} x {n} modes, {steps} steps", call, _strong_error(call(), x))


def py_pde(n: int, method: str) -> Attempt:
    """Compiled once; only the stepping is timed, at nine tenths of the largest stable step."""
    import pde

    grid = pde.CartesianGrid([(-6, 6)] * 2, n)
    a, b = "(1.5 + 0.25*sin(t))", "(1.5 + 0.25*cos(0.8*t))"
    terms = f"d_dx({a}*x*p + {RHO}*d_dy(p)) + {b}*d_dy(y*p) + 0.5*laplace(p)"
    equation = pde.PDE({"p": terms}, bc={"value": 0})
    start = pde.ScalarField(grid, _start(*grid.coordinate_arrays))
    reach = 2.0 if method == "euler" else 2.785  # of the stability region, along the real axis
    steps = math.ceil(HORIZON * 4 / (12 / n) ** 2 / (0.9 * reach))
    kind = pde.solvers.EulerSolver if method == "euler" else pde.solvers.RungeKuttaSolver
    stepper = kind(equation, backend="numba", adaptive=False).make_stepper(start, HORIZON / steps)

    def call() -> np.ndarray:
        state = start.copy()
        stepper(state, 0.0, HORIZON)
        return np.asarray(state.data)

    return Attempt(f"n={n}, {steps} steps", call, _strong_error(call(), grid.axes_coords[0]))


def fipy(n: int, steps: int) -> Attempt:
    """The midpoint rule with central convection.

    FiPy's cross diffusion is always explicit, so each step is swept twice to keep second order.
    """
    import fipy as fp

    h, dt = 12 / n, HORIZON / steps
    mesh = fp.Grid2D(dx=h, dy=h, nx=n, ny=n) + np.array([[-6], [-6]])
    start = _start(*mesh.cellCenters.value)
    p, middle = fp.CellVariable(mesh=mesh), fp.CellVariable(mesh=mesh)
    drift = fp.FaceVariable(mesh=mesh, rank=1)
    cross = (middle.faceGrad.dot(((0, RHO / 2), (RHO / 2, 0))) * mesh.interiorFaces).divergence
    equation = (
        fp.TransientTerm() + fp.CentralDifferenceConvectionTerm(drift)
        == fp.DiffusionTerm(0.5) + cross
    )
    solver = fp.LinearBicgstabSolver(tolerance=1e-7, criterion="RHS", precon=None)

    def call() -> np.ndarray:
        now = start
        for step in range(steps):
            t = (step + 0.5) * dt
            rates = [[1.5 + 0.25 * math.sin(t)], [1.5 + 0.25 * math.cos(0.8 * t)]]
            drift.value = -np.array(rates) * mesh.faceCenters.value
            middle.value = now
            for _ in range(2):
                p.value = now
                equation.solve(p, dt=dt / 2, solver=solver)
                middle.value = p.value
            now = 2 * p.value - now
        return now.reshape(n, n).T

    return Attempt(
        f"n={n}, {steps} steps", call, _strong_error(call(), mesh.cellCenters.value[0, :n])
    )


def _quantlib_call(strike: float, engine: Callable[[Any], Any], v0: float = HESTON["v0"]) -> float:
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (HESTON["rate"], 0)
    ]
    variance = [v0, *(HESTON[key] for key in ("kappa", "theta", "sigma", "rho"))]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *variance)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(engine(ql.HestonModel(process)))
    return float(option.NPV())


@functools.cache
def heston_call(x: float, v: float) -> float:
    """At the spot ``100 exp(x)`` and the strike 100, by QuantLib's analytic engine."""
    import QuantLib as ql

    return math.exp(x) * _quantlib_call(100 * math.exp(-x), ql.AnalyticHestonEngine, v)


def _heston_attempt(setting: str, price: Callable[[float], float]) -> Attempt:
    """One strike is timed; the error is the worst over all, against the closed form."""
    import QuantLib as ql

    error = max(abs(price(k) - _quantlib_call(k, ql.AnalyticHestonEngine)) for k in STRIKES)
    return Attempt(setting, functools.partial(price, 100), error)


def our_heston(n: int, m: int, steps: int, **keys: Any) -> Attempt:
    def price(strike: float) -> float:
        problem = problems.heston(strike, n)
        problem["axes"]["v"]["nodes"] = m
        parameters = HESTON | {"kappa": nudged(HESTON["kappa"])}
        value = solve(problem, steps, parameters=parameters, check=False, **keys).value
        axes = [value.x.values, value.v.values]
        return float(interpolate(value.values[0], axes, [[0], [HESTON["v0"]]], order=8).item())

    return _heston_attempt(f"{n} x {m} nodes, {steps} steps{describe(keys)}", price)


def quantlib_heston(n: int, m: int, steps: int, scheme: str) -> Attempt:
    import QuantLib as ql

    def engine(model: Any) -> Any:
        return ql.FdHestonVanillaEngine(model, steps, n, m, 0, getattr(ql.FdmSchemeDesc, scheme)())

    return _heston_attempt(
        f"{n} x {m} nodes, {steps} steps, {scheme}", lambda k: _quantlib_call(k, engine)
    )
