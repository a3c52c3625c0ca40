"""All that the pipeline may use of the core, beyond the public names. It is itself internal.

Each name is loaded on first use: the command line starts without Pydantic, and a study is
validated without Numba.
"""

# ruff: noqa: F401
import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfadi_core.analysis.eigenmodes import find_modes
    from dfadi_core.analysis.measures import solution_measures
    from dfadi_core.analysis.theory import operator_measures
    from dfadi_core.equation.measurable import check_measure
    from dfadi_core.equation.validation import check_coefficients, check_run
    from dfadi_core.errors import is_installed, place_of, unknown
    from dfadi_core.interpolation import interpolate
    from dfadi_core.prepared.lanes.together import Started, step_together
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
    from dfadi_core.spec.schema import Count, Model, Numbers, Positive, as_list, one_of, plain
    from dfadi_core.spec.settings import MAX_DENSE, TOLERANCE, Settings
    from dfadi_core.spec.settling import settle
    from dfadi_core.spec.signature import arguments_of
    from dfadi_core.spec.splines import Tabulated
    from dfadi_core.spec.tables import Table
else:
    # The imports above never run. They are the one list of the names, and are read here.
    _HOMES = {
        alias.name: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dfadi_core.")
        for alias in node.names
    }

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)
