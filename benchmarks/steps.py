"""The cost of one step: against SciPy, against a copy, over sizes, over threads, and in memory."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks.problems import regime_one, strong
from benchmarks.timing import Row, medians, ms
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.planning.plan import make_plan
from dfadi_core.kernels.threads import using_threads
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.loop.constraints import constraints_for
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.density_observers import Health
from dfadi_core.runs.loop.given_steps import GivenSteps
from dfadi_core.runs.loop.integrate import Observer, integrate
from dfadi_core.runs.loop.observers import AssemblyAhead
from dfadi_core.runs.loop.steppers import SingleSteps
from dfadi_core.spec.problem import as_problem
from dfadi_core.spec.settling import settle
from dfadi_core.system.system import System

STEPS = 6  # of 0.05, as in the paper's table of costs
METHODS: dict[str, dict[str, Any]] = {"flagship": {"scheme": "df-adi"}, "default": {}}


def stepper(
    content: dict[str, Any], method: dict[str, Any], threads: int = 1
) -> Callable[[], None]:
    """All steps of a run, with assembly, limiter and diagnostics, and without the set-up."""
    problem = as_problem(content)
    settings = settle(method | {"check": False}, problem)
    assert settings.stencil and problem.horizon
    timeline = Timeline.uniform(problem.horizon, STEPS)
    plan = make_plan(problem, settings, problem.horizon)
    system = System(Equation(problem, settings.stencil, plan))
    state, steps = Density(system, settings), timeline.steps(backward=False)
    start, single_steps = state.values.copy(), SingleSteps(system, settings)

    def run() -> None:
        state.values[:] = start
        controller = GivenSteps(timeline, steps, damping=0, batch=0, monitor=None)
        observers: list[Observer[Any]] = [Health(), AssemblyAhead(steps, max(start.shape))]
        with using_threads(threads):
            integrate(state, single_steps, controller, constraints_for(state, timeline), observers)

    return run


def against_scipy(n: int, target: float) -> Iterator[Row]:
    operator = Equation(as_problem(regime_one(n)), "df-face").directional(0, 0.0)
    matrix = (1 + 1j) * np.eye(n) - 0.025 * operator.dense()
    bands = np.array(
        [np.pad(np.diag(matrix, k), (max(k, 0), max(-k, 0))) for k in range(2, -3, -1)]
    )
    grid, copy = np.random.default_rng(0).uniform(size=(2, n, n))
    sides = np.asfortranarray(grid + 0j)

    def four_solves() -> None:
        for _ in range(4):
            scipy.linalg.solve_banded((2, 2), bands, sides, check_finite=False)

    varying = regime_one(n) | {
        "drift": ["-(1.5 + 0.25*sin(t + y))*x", "-(1.5 + 0.25*cos(t + x))*y"]
    }
    calls = [stepper(p, method) for p in (regime_one(n), varying) for method in METHODS.values()]
    theirs, one_copy, *runs = medians(
        four_solves, lambda: np.copyto(copy, grid), *calls, seconds=6, rounds=10
    )
    steps = [time / STEPS for time in runs]
    detail = f"{ms(steps[0])} against {ms(theirs)}"
    yield Row(
        f"flagship step over four `solve_banded`, n={n}", steps[0] / theirs, detail, at_most=target
    )
    for name, shared, own in zip(METHODS, steps[:2], steps[2:], strict=True):
        yield Row(
            f"{name} step in copies of the grid, n={n}",
            shared / one_copy,
            f"{ms(shared)} against {ms(one_copy)}",
            at_most=40 if name == "default" else None,
        )
        yield Row(
            "the same with a new matrix on every line and step",
            own / one_copy,
            ms(own),
            at_most=150 if name == "default" else None,
        )


def against_krylov() -> Iterator[Row]:
    krylov = {"scheme": "df-adi", "factor": "exponential", "krylov_tolerance": 1e-8}
    for n in (48, 96, 160, 240):
        slow, fast = medians(
            stepper(regime_one(n), krylov), stepper(regime_one(n), METHODS["flagship"])
        )
        yield Row(
            f"Krylov step over DF-ADI step, n={n}",
            slow / fast,
            f"{ms(slow / STEPS)} against {ms(fast / STEPS)}",
        )


def over_sizes() -> Iterator[Row]:
    for name, method in METHODS.items():
        times = medians(*(stepper(regime_one(n), method) for n in (256, 2048)), seconds=4)
        small, large = (
            time / STEPS / n**2 * 1e9 for time, n in zip(times, (256, 2048), strict=True)
        )
        detail = f"{large:.1f} ns against {small:.1f} ns"
        yield Row(
            f"{name}: time per node and step, n=2048 over n=256", large / small, detail, at_most=2
        )


def over_threads() -> Iterator[Row]:
    for name, method in METHODS.items():
        one, two = medians(
            *(stepper(regime_one(1024), method, k) for k in (1, 2)), seconds=8, rounds=10
        )
        detail = f"{ms(one / STEPS)} against {ms(two / STEPS)} a step"
        yield Row(f"{name}: two threads against one, n=1024", one / two, detail, at_least=1.6)


def _python(code: str) -> str:
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def peak_memory(small: dict[str, Any], large: dict[str, Any], method: dict[str, Any]) -> int:
    """The rise of a new process's peak resident bytes, so that kernels' scratch counts too."""
    code = f"""
import re, dfadi_core
def size(field):
    return 1024 * int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
dfadi_core.solve({small}, 2, **{method})
before = size("VmRSS")
dfadi_core.solve({large}, 3, **{method})
print(size("VmHWM") - before)"""
    return int(_python(code))


def memory() -> Iterator[Row]:
    rough = {"initial": {"point": [1, -1]}}  # which keeps the limiter busy
    for name, method in METHODS.items():
        rise = peak_memory(regime_one(16) | rough, regime_one(2048) | rough, method)
        yield Row(
            f"{name}: peak memory in grid arrays, n=2048",
            rise / 8 / 2048**2,
            f"{rise / 2**20:.0f} MiB",
            at_most=16,
        )


def start_up() -> Iterator[Row]:
    codes = f"import dfadi_core; dfadi_core.solve({strong(80)}, 16)", "import numba, scipy, xarray"
    ours, imports = medians(*(partial(_python, code) for code in codes), rounds=9)
    detail = f"{ms(ours)} against {ms(imports)}"
    yield Row("first solve in a new process, over the imports", ours / imports, detail, at_most=2)


def rows() -> Iterator[Row]:
    yield from against_scipy(240, 1 / 3)
    yield from against_scipy(1024, 1 / 4)
    for measure in (against_krylov, over_sizes, over_threads, memory, start_up):
        yield from measure()
