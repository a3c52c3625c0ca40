"""Steady states: of a density that is fed and drained, and of a value with no end in time."""

import math
from typing import Any, NoReturn

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.sources import Sources
from dfadi_core.equation.start import initial_density
from dfadi_core.equation.terminal import show_exits
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.runs.equilibrium import equilibrium, wells_of
from dfadi_core.runs.expectations import Expectations
from dfadi_core.runs.loop.account import Account
from dfadi_core.runs.loop.exchange import require_loss
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.limiter import Limiter
from dfadi_core.spec.field import Field
from dfadi_core.spec.settings import Settings
from dfadi_core.system.resolvent import Resolvent
from dfadi_core.system.system import System

_FOREVER = np.array([math.inf])
_ENDLESS = 1e150  # over the fastest rate: a time this long is that of the shift, not of the process
_PENALTY = 1e12  # times the fastest rate: the rate of stopping where the obstacle is met


def steady_state(system: System, settings: Settings) -> Solution:
    return _value(system) if system.transposed else _density(system, settings)


def _refuse(reason: str) -> NoReturn:
    raise InputError("problem.horizon", f"there is no steady state, since {reason}")


def _loses(equation: Equation) -> bool:
    return bool(equation.grid.exits or any(equation.discount_range(0.0)))


def _resolvent(system: System) -> Resolvent:
    """Refuses growth that outweighs the losses: the mean lifetime then comes out negative."""
    equation, resolvent = system.equation, Resolvent(system)
    if equation.discount_range(0.0)[0] < 0:
        lifetime = resolvent.balance(np.ones(equation.grid.shape))
        if lifetime.min() < -1e-3 * lifetime.max():
            key = "discount" if equation.problem.backward else "killing"
            _refuse(f"the negative `{key}` makes the solution grow without bound")
    return resolvent


def _require_finite(equation: Equation, solution: Array, supply: Array) -> None:
    if abs(solution).max() * equation.stiffness(0.0) > _ENDLESS * abs(supply).max():
        _refuse("the process can stay for ever where the source acts")


def _density(system: System, settings: Settings) -> Solution:
    equation = system.equation
    problem, grid, sources = equation.problem, equation.grid, Sources(equation)
    supply, held = sources.supply(0.0), sources.counted(0.0)
    start = np.ones(grid.real.shape)
    if problem.initial and not (isinstance(problem.initial, Field) and problem.initial.is_zero):
        start = initial_density(problem.initial, grid.real, equation.plan.averaged)[0]
    mass = grid.real.integral(start) if isinstance(problem.initial, Field) else 1.0
    rates = {"supplied": grid.integral(supply), "reentered": 0.0, "killed": 0.0}
    if sources.has_values:
        killed = equation.coefficients.discount(0.0) * held
        supply, rates["killed"] = supply + sources.inflow(0.0, 0.0) - killed, grid.integral(killed)
    notes: list[str] = []
    if supply.any():
        if problem.reentry or not _loses(equation):
            _refuse(advice.NO_WAY_OUT)
        density = _resolvent(system).balance(supply)
        _require_finite(equation, density, supply)
    elif not _loses(equation):
        density, notes = equilibrium(system, start)
        density *= mass
    elif problem.reentry:
        require_loss(equation, 0.0)
        density = Resolvent(system).balance(sources.reentry(0.0))
        rates["reentered"] = mass / grid.integral(density)
        density, supply = rates["reentered"] * density, rates["reentered"] * sources.reentry(0.0)
    else:
        _resolvent(system)
        _refuse("all the mass is absorbed or killed in the end: add `reentry` or a `source`")

    result = Solution(equation, _FOREVER, density[None], notes=notes, signed=sources.signed)
    series: dict[str, Any] = {"step_time": math.inf, "mass": grid.integral(density + held)}
    if grid.exits:
        arriving = system.apply(density, 0.0) + supply
        series["absorbed"] = Account(grid, 1.0).on_walls(arriving)
    rates["killed"] += equation.killing(density, 0.0)
    series |= {name: rates[name] for name in problem.accounts}
    if _loses(equation):
        lost = rates["killed"], -rates["supplied"], -rates["reentered"]
        terms = np.append(series.get("absorbed", []), lost)
        result.scalars["mass_defect"] = abs(terms.sum()) / (abs(terms).max() or 1.0)
    density += sources.held(0.0)
    negative = grid.integral(np.maximum(-density, 0.0))
    result.mass = grid.integral(density) + 2 * negative * sources.signed
    result.masses = [result.mass]
    if sources.signed:
        result.notes += advice.on_overdraft(negative / result.mass)
    else:
        result.symptoms = advice.on_limiting(negative / result.mass)
        Limiter(grid).apply(density, negative, result.mass)
    expectations = Expectations(equation, settings)
    series |= expectations.of(density, 0.0)
    result.series = {name: np.array([value]) for name, value in series.items()}
    result.on_walls = {(axis, side): 0.0 for axis in equation.axes for side in (0, 1)}
    expectations.weigh(density, 0.0, result)
    result.values = grid.without_ghosts(density)[None]
    as_point_values(result.final, equation, 0.0)
    # An FFT or an iteration leaves noise, which has peaks of its own.
    noise = 1e-8 * (bool(problem.jumps) or len(grid.meshes) > 2)
    result.wells = wells_of(result.final, equation, noise)
    return result


def _value(system: System) -> Solution:
    """The walls' values are lifted off, and act as a source on their neighbours."""
    equation, problem, grid = system.equation, system.problem, system.grid
    volumes = grid.volumes()
    assert problem.terminal is not None
    sources = Sources(equation)
    reward, walls = sources.supply(0.0), grid.wall_values(0.0)
    if not (_loses(equation) or problem.obstacle):
        _refuse(advice.NO_END if reward.any() else advice.ONLY_A_MEAN)
    resolvent = _resolvent(system)
    terminal = grid.with_ghosts(grid.real.evaluate(problem.terminal))
    # The shift's own term gives the terminal value to paths that never end.
    supply = (reward + resolvent.slowest_rate * terminal) * volumes
    supply += system.apply(walls * volumes, 0.0)
    data = [walls, terminal]
    if sources.has_values:
        supply += sources.inflow(0.0, 0.0) * volumes
        data += map(np.array, grid.surface.extremes(0.0))
    values = resolvent.balance(supply) / volumes + walls
    if problem.obstacle:
        floor = grid.with_ghosts(grid.real.evaluate(problem.obstacle))
        values = _above(system, values, np.broadcast_to(floor, grid.shape), supply, walls)
    if reward.any():
        _require_finite(equation, values, reward)
    lowest, highest = _range(equation, reward, *data)
    values = values.clip(lowest, highest)[None]
    show_exits(equation, np.zeros(1), values)
    return Solution(equation, _FOREVER, grid.without_ghosts(values))


def _range(equation: Equation, reward: Array, *data: Array) -> tuple[float, float]:
    """By the maximum principle. A discount draws the value towards zero."""
    lowest, highest = min(0.0, *map(np.min, data)), max(0.0, *map(np.max, data))
    grows = equation.discount_range(0.0)[0] < 0
    falls = reward.min() < 0 or (grows and lowest < 0)
    rises = reward.max() > 0 or (grows and highest > 0)
    return -math.inf if falls else lowest, math.inf if rises else highest


def _above(system: System, values: Array, floor: Array, supply: Array, walls: Array) -> Array:
    """Howard's policy iteration on the nodes at which the process is stopped.

    By itself it releases one layer of nodes at a time. So a band around those is released too,
    which doubles until it overshoots, and then halves until the plain iteration is left.
    """
    from scipy import ndimage  # It is slow to import, and seldom needed.

    equation, grid, volumes = system.equation, system.grid, system.grid.volumes()
    inside, rate = grid.off_walls(np.ones(grid.shape)) > 0, _PENALTY * equation.stiffness(0.0)
    stopped, tried = inside & (values < floor), set()
    band, overshot, axes = 1, False, [mesh.dim for mesh in grid.meshes]
    for count in range(4 * sum(grid.shape)):
        # Another edge may still have far to go. Ever rarer restarts cannot keep it from ending.
        if not band and count.bit_count() == 1:
            band, overshot = 1, False
        if (policy := stopped.tobytes()) in tried:
            return np.maximum(values, floor)
        tried.add(policy)
        fixed = np.where(stopped, floor, 0.0)
        pull = system.apply(fixed * volumes, 0.0)
        resolvent = Resolvent(system, np.where(stopped, rate, 0.0))
        free = resolvent.balance(np.where(stopped, 0.0, supply + pull))
        state = np.where(stopped, fixed * volumes, free)
        gain = system.apply(state, 0.0) + supply  # from going on
        values = state / volumes + walls
        before, stopped = stopped, inside & np.where(stopped, gain <= 0, values < floor)
        if (stopped & ~before).any():
            overshot = True
        elif band and (released := before & ~stopped).any():
            band = band // 2 if overshot else 2 * band
            stopped &= ~ndimage.maximum_filter(released, 2 * band + 1, axes=axes)
            tried.clear()
    raise ConvergenceError("the edge of the obstacle was not found: solve to a long horizon")
