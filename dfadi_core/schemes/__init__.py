"""Schemes: each composes the blocks of an equation into one time step."""

from dfadi_core.algebra.tally import Tally
from dfadi_core.schemes.base import Drive as Drive
from dfadi_core.schemes.base import Scheme
from dfadi_core.schemes.corrections import (
    CraigSneyd,
    Douglas,
    HundsdorferVerwer,
    ModifiedCraigSneyd,
)
from dfadi_core.schemes.damping import Damping, DefaultDamping
from dfadi_core.schemes.df_adi import DfAdi
from dfadi_core.schemes.lifting import Lifted
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.unsplit import Unsplit
from dfadi_core.spec.settings import L_STABLE, Settings
from dfadi_core.survey.times import typical_time
from dfadi_core.system.system import System

_FEW_STATES = 12
_MOST_SWITCHES = 1e5  # With more in a run, the factors of an unsplit step lose digits of mass.

SCHEMES: dict[str, type[Scheme]] = {
    "df-adi": DfAdi,
    "douglas": Douglas,
    "craig-sneyd": CraigSneyd,
    "mcs": ModifiedCraigSneyd,
    "hv": HundsdorferVerwer,
}


def build(system: System, settings: Settings, tally: Tally) -> Scheme:
    """Return the scheme that takes a run's ordinary steps."""
    if settings.stepper == "own":
        from dfadi_core.schemes.own import OwnScheme  # SciPy's solvers are slow to import.

        return OwnScheme(system, settings, tally)
    kind = Line if Line.suits(system, settings) else SCHEMES[settings.stepper]
    return _lifted_if_needed(kind(system, settings, tally))


def damped(system: System, settings: Settings, tally: Tally) -> Scheme:
    """Return the scheme for the steps after a rough start."""
    if settings.default and not system.splits and settings.theta == L_STABLE:
        return build(system, settings, tally)
    if settings.default and _settles_unsplit(system):
        return Unsplit(system, settings, tally)
    # A product of factors would spread the stiff push of a region's value. With three axes it has
    # no order that suits the stiff nodes beside a region, as that of `Damping.axes` does with two.
    if system.problem.forced_by_regions or (system.problem.regions and len(system.axes) == 3):
        return Unsplit(system, settings, tally)
    changes = {"scheme": "df-adi", "factor": "pade02", "mixed": "explicit"}
    kind = DefaultDamping if settings.default else Damping
    return _lifted_if_needed(kind(system, settings.model_copy(update=changes), tally))


def _settles_unsplit(system: System) -> bool:
    """On one axis the unsplit step follows the settling of discrete states best.

    With many states its factors are costly, but still less so than an exponential at each node.
    """
    problem = system.problem
    if len(system.axes) > 1 or not problem.rates:
        return False
    part = system.switching(typical_time(problem.varying_rates, problem.extents))
    if part and part.fastest * (problem.horizon or 0.0) > _MOST_SWITCHES:
        return False
    return len(problem.labels) <= _FEW_STATES or bool(problem.varying_rates)


def _lifted_if_needed(scheme: Scheme) -> Scheme:
    problem = scheme.system.problem
    given = not problem.backward and not all(field.is_zero for field in problem.on_walls("value"))
    rough = given or problem.reentry or not all(field.is_zero for field in problem.in_regions)
    return Lifted(scheme) if rough and not scheme.keeps_steady_states else scheme
