"""A Fokker-Planck solver in one to three dimensions.

The names in ``__all__``, and those of ``dfadi_core.analysis``, are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dfadi_core.errors import ConvergenceError, InputError, SolverWarning

if TYPE_CHECKING:
    from dfadi_core.prepared.model import Model, prepare
    from dfadi_core.runs.discretise import discretise
    from dfadi_core.solver import solve, stationary
    from dfadi_core.spec.problem import Problem
    from dfadi_core.spec.tables import interpolate

__all__ = [
    "ConvergenceError",
    "InputError",
    "Model",
    "Problem",
    "SolverWarning",
    "discretise",
    "interpolate",
    "prepare",
    "solve",
    "stationary",
]

# Loaded on first use, so that checking input does not wait for Numba.
_HOMES = {
    "Model": "prepared.model",
    "Problem": "spec.problem",
    "discretise": "runs.discretise",
    "interpolate": "spec.tables",
    "prepare": "prepared.model",
    "solve": "solver",
    "stationary": "solver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
