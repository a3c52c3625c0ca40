"""Settling the solver's keys for one problem: their defaults, and the pairs that are refused."""

import math
from typing import Any

from dfadi_core.errors import InputError
from dfadi_core.spec import schema
from dfadi_core.spec.field import Parameters
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import L_STABLE, ONE_SIDED_STENCILS, THETA, WIDE, Settings

_MAX_OUTPUT_VALUES = 2**29  # nodes times output times: four gigabytes
# The least values of theta that are stable with three cross terms (in 't Hout and Mishra).
_THETA_3D = {"douglas": 2 / 3, "mcs": 6 / 13}
# The values that damp most while they are stable, by the number of correlated axes. The first
# is L-stable: with one axis it makes the split and the unsplit step the same.
_DAMPING = {1: L_STABLE, 2: 0.35, 3: _THETA_3D["mcs"]}


def settle(given: Any, problem: Problem, parameters: Parameters | None = None) -> Settings:
    """Validate the solver's keys against a problem, and fill in every default."""
    try:
        settings = Settings.read(given, parameters)
        settings = settings.model_copy(update=_defaults(settings, problem))
        _check_method(settings, problem)
        _check_keys(settings, problem)
        _check_output(settings, problem, parameters or {})
    except InputError as error:
        raise error.under("solver") from None
    return settings


def _defaults(given: Settings, problem: Problem) -> dict[str, Any]:
    safe, scheme = given.default, given.stepper
    product = scheme == "df-adi"
    implicit_mixed = given.mixed in ("picard", "direct")
    stencil = given.stencil or ("df-face" if given.named or implicit_mixed else "central4")
    # With theta = 1/3, long steps are unstable where correlated noise meets a reflecting wall.
    theta = 1 / 2 if safe and problem.crossed else THETA.get(scheme)
    # An obstacle's edge, or a wall's changing data, leaves ripples unless stiff modes are damped.
    on_walls = *problem.on_walls("value"), *problem.on_walls("flux")
    # Chosen steps grow long enough for the latter to matter; equal ones do better without.
    driven = problem.obstacle or (not given.steps and problem.depends_on_time(None, *on_walls))
    # A node close to a region's surface is stiff at any step, and would ring likewise.
    driven = driven or bool(problem.regions)
    if stencil == WIDE["stencil"]:
        theta = max(theta or 0.0, WIDE["theta"])
    elif safe and (driven or len(problem.axes) == 1):
        theta = _DAMPING[len(problem.axes) if problem.crossed else 1]
    if problem.crossed and len(problem.axes) == 3 and not safe:
        theta = max(theta or 0.0, _THETA_3D.get(scheme, 0.0))
    defaults = {
        "stencil": stencil,
        "mixed": "picard" if product and not safe and stencil in ONE_SIDED_STENCILS else "explicit",
        "limiter": safe and stencil != "df-nodal",
        "damping": (8 if problem.from_point else 2) if safe else 0,
        "smoothing": not given.named,
        "walls": "density" if given.named else None,
        "check": safe,
        "widening": safe and not (given.stencil or given.theta or problem.regions),
    }
    return {
        **{key: value for key, value in defaults.items() if getattr(given, key) is None},
        # A key that the scheme has no use for is dropped, so that sweeps can cross schemes.
        "factor": (given.factor or "pade02") if product else None,
        "theta": None if product or scheme == "own" else given.theta or theta,
        "stage": "resolvent" if product else given.stage,
        "jump_factor": given.jump_factor.replace("resolvent", "backward-euler"),
        "times": tuple(sorted(set(given.times))),
        "extrapolation": None if problem.steady else given.extrapolation,
        "steps": None if problem.steady else given.steps,
    }


def _check_method(settings: Settings, problem: Problem) -> None:
    implicit = problem.crossed and settings.mixed != "explicit"
    if implicit and len(problem.axes) > 2:
        cause = f"{settings.mixed} is for two axes; use mixed: explicit, with stencil: central4"
        raise InputError("mixed", cause)
    if implicit and settings.stencil not in ONE_SIDED_STENCILS:
        cause = f"{settings.mixed} needs a one-sided (df-*) stencil; use mixed: explicit"
        raise InputError("mixed", cause)
    if settings.wide and settings.mixed != "explicit":
        raise InputError("mixed", "central8 has an explicit part; use mixed: explicit")
    if implicit and settings.mixed == "direct" and any(a.periodic for a in problem.axes.values()):
        raise InputError("mixed", "direct cannot solve on a periodic axis; use mixed: explicit")
    if settings.limiter and settings.stencil == "df-nodal":
        raise InputError("limiter", "needs a conservative stencil, which df-nodal is not")
    if settings.stencil == "df-nodal" and not all(a.is_uniform for a in problem.axes.values()):
        raise InputError("stencil", "df-nodal needs uniform axes; use df-product")


def _check_keys(settings: Settings, problem: Problem) -> None:
    """Refuse the pairs of keys that have no meaning together."""
    if problem.obstacle and (settings.wide or settings.runs > 1):
        key, what = ("stencil", "central8") if settings.wide else ("extrapolation", "it")
        raise InputError(key, f"{what} needs a smooth solution, which an obstacle rules out")
    if problem.regions and settings.stencil in ("central8", "df-nodal"):
        raise InputError("stencil", f"{settings.stencil} cannot be combined with `regions`")
    for key in ("regions", "states") if problem.crossed and settings.mixed != "explicit" else ():
        if getattr(problem, key):
            raise InputError("mixed", f"{settings.mixed} cannot take `{key}`; use mixed: explicit")
    if problem.rates and (settings.stage_minima or settings.stage != "resolvent"):
        key = "stage_minima" if settings.stage_minima else "stage"
        raise InputError(key, "is for the paper's stages, which have no switching of `states`")
    if settings.runs > 2 and settings.history and settings.limiter:
        raise InputError("history", "with `extrapolation` above 2 only the outputs are limited")
    on_fluxes = problem.on_walls("rate") or (problem.on_walls("flux") and not problem.backward)
    if settings.stencil == "df-nodal" and (problem.reentry or on_fluxes):
        cause = "df-nodal has no flux through a wall, which `reentry`, `rate` and `flux` need"
        raise InputError("stencil", cause)
    if settings.current and (problem.backward or problem.jumps or settings.stencil == "df-nodal"):
        cause = "needs a forward problem without jumps, and a stencil with fluxes"
        raise InputError("current", cause)
    for key in ("times", "history") if problem.steady else ():
        if getattr(settings, key):
            raise InputError(key, "a steady state has no time")


def _check_output(settings: Settings, problem: Problem, parameters: Parameters) -> None:
    start, horizon = problem.start or 0.0, problem.horizon or 0.0
    for time in settings.times:
        if not start <= time <= horizon + 1e-12 * (horizon - start):
            raise InputError("times", f"{time:g} lies outside {start:g} to the horizon")
    values = (len(settings.times) + 2) * math.prod(axis.size for axis in problem.axes.values())
    values *= len(problem.labels) or 1
    if values > _MAX_OUTPUT_VALUES:
        cause = f"a solution may hold {_MAX_OUTPUT_VALUES:,} values, not {values:,}"
        raise InputError("times", cause)
    if settings.expectations and problem.backward:
        raise InputError("expectations", "need a density, which a backward problem does not have")
    for name in settings.expectations:
        if not (name.isidentifier() and name.isascii() and len(name) <= 60):
            raise InputError(f"expectations.{name}", "use a name of letters, digits and _")
    variables = [*problem.variables, "density"]
    schema.check_names(settings.expectations, "expectations", variables, parameters)
    problem.place(settings.expectations, "expectations")
