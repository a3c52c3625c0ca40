"""Schemes: each composes the blocks of an equation into one time step."""

from dfadi_core.algebra.tally import Tally
from dfadi_core.equation.equation import Equation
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
from dfadi_core.schemes.line import Line
from dfadi_core.spec.settings import L_STABLE, Settings

SCHEMES: dict[str, type[Scheme]] = {
    "df-adi": DfAdi,
    "douglas": Douglas,
    "craig-sneyd": CraigSneyd,
    "mcs": ModifiedCraigSneyd,
    "hv": HundsdorferVerwer,
}


def build(equation: Equation, settings: Settings, tally: Tally) -> Scheme:
    kind = Line if Line.suits(equation, settings) else SCHEMES[settings.stepper]
    return kind(equation, settings, tally)


def damped(equation: Equation, settings: Settings, tally: Tally) -> Scheme:
    if settings.default and len(equation.axes) == 1 and settings.theta == L_STABLE:
        return build(equation, settings, tally)
    changes = {"scheme": "df-adi", "factor": "pade02", "mixed": "explicit"}
    kind = DefaultDamping if settings.default else Damping
    return kind(equation, settings.model_copy(update=changes), tally)
