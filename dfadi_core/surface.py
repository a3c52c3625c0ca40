"""All that the pipeline may use of the core, beyond the public names. It is itself internal.

Each name is loaded on first use: the command line starts without Pydantic, and a study is
validated without Numba.
"""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    # Reading what users write.
    "errors": ("is_installed", "place_of", "unknown"),
    "spec.schema": (
        "Count",
        "Model",
        "Numbers",
        "Positive",
        "as_list",
        "one_of",
        "plain",
    ),
    "spec.expression": ("evaluator", "names", "plain_name"),
    "spec.field": ("Field", "Parameters", "describe", "resolve"),
    "spec.measure": ("REFERENCES", "THRESHOLDS", "Measure", "read_reference"),
    "spec.methods": ("Quotient",),
    "spec.problem": ("RATES",),
    "spec.operations": ("FUNCTIONS",),
    "spec.signature": ("arguments_of",),
    "spec.splines": ("Tabulated",),
    "spec.tables": ("Table",),
    "spec.settings": ("MAX_DENSE", "TOLERANCE", "Settings", "settle"),
    # Checking it on a grid, without solving.
    "equation.validation": ("check_coefficients", "check_run"),
    "equation.measurable": ("check_measure",),
    # Solving and measuring. All but the first three need Numba.
    "interpolation": ("interpolate",),
    "spec.maps": ("MAPS", "RationalMap"),
    "runs.notes": ("as_attributes",),
    "runs.result": ("Run",),
    "runs.run": ("run",),
    "runs.warm_up": ("warm_up",),
    "analysis.measures": ("solution_measures",),
    "analysis.theory": ("operator_measures",),
    "analysis.eigenmodes": ("find_modes",),
}

if TYPE_CHECKING:  # the same names, for type checkers
    from dfadi_core.analysis.eigenmodes import find_modes
    from dfadi_core.analysis.measures import solution_measures
    from dfadi_core.analysis.theory import operator_measures
    from dfadi_core.equation.measurable import check_measure
    from dfadi_core.equation.validation import check_coefficients, check_run
    from dfadi_core.errors import is_installed, place_of, unknown
    from dfadi_core.interpolation import interpolate
    from dfadi_core.runs.notes import as_attributes
    from dfadi_core.runs.result import Run
    from dfadi_core.runs.run import run
    from dfadi_core.runs.warm_up import warm_up
    from dfadi_core.spec.expression import evaluator, names, plain_name
    from dfadi_core.spec.field import Field, Parameters, describe, resolve
    from dfadi_core.spec.maps import MAPS, RationalMap
    from dfadi_core.spec.measure import REFERENCES, THRESHOLDS, Measure, read_reference
    from dfadi_core.spec.methods import Quotient
    from dfadi_core.spec.operations import FUNCTIONS
    from dfadi_core.spec.problem import RATES
    from dfadi_core.spec.schema import (
        Count,
        Model,
        Numbers,
        Positive,
        as_list,
        one_of,
        plain,
    )
    from dfadi_core.spec.settings import MAX_DENSE, TOLERANCE, Settings, settle
    from dfadi_core.spec.signature import arguments_of
    from dfadi_core.spec.splines import Tabulated
    from dfadi_core.spec.tables import Table
else:

    def __getattr__(name: str) -> Any:
        for home, group in _HOMES.items():
            if name in group:
                return getattr(importlib.import_module(f"dfadi_core.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
