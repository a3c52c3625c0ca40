"""The words that stand for names, labels and expressions in figures, tables and stores."""

import re
from collections.abc import Mapping

# What every run may report. The order is that of a report's section on housekeeping.
HOUSEKEEPING = {
    "error_l2": "L₂ error",
    "error_estimate": "estimated relative error",
    "min_density": "lowest density",
    "min_final": "lowest density at the end",
    "negative_nodes": "negative nodes at the end",
    "min_predictor": "lowest entry of a predictor",
    "min_operand": "lowest entry of an operand",
    "mass_defect": "mass defect",
    "limited_mass": "share of the mass that the limiter moved",
    "limited_value": "share of the value that the limiter cut off",
    "restored_mass": "share of the mass put back as round-off",
    "outside_mass": "mass beyond the open ends",
    "picard_iterations": "Picard iterations",
    "krylov_dimension": "Krylov dimension",
    "node_count": "number of nodes",
    "step_count": "number of steps",
    "steps_taken": "steps, with those that the solver added",
    "mesh_size": "mesh size",
    "step_size": "time step",
    "wall_time": "wall time in seconds",
}
_OTHERS = {
    "status": "status of the case",
    "reason": "why the case failed",
    "warnings": "warnings of the solver",
    "doubtful": "whether the solver warned",
    "case_id": "identity of the case",
    "solution_group": "group that holds the solution",
    "solution_slot": "slot of the solution in its group",
    "solver_version": "version of the solver",
    "step_time": "time",
    "flux_time": "time",
    "minimum": "lowest density",
    "lowest_so_far": "lowest density so far",
    "lambda_slow": "slow eigenvalue",
    "worst_entry": "most negative entry",
    "tau_0": "τ₀",
    "gamma_0": "\N{GREEK SMALL LETTER GAMMA}₀",
    "gamma_r": "\N{GREEK SMALL LETTER GAMMA}ᵣ",
    "gamma_minus": "\N{GREEK SMALL LETTER GAMMA}₋",
    "gamma_plus": "\N{GREEK SMALL LETTER GAMMA}₊",
}
_METHODS = {
    "pade02": "Padé(0,2)",
    "crank-nicolson": "Crank\N{EN DASH}Nicolson",
    "backward-euler": "backward Euler",
    "df-adi": "DF-ADI",
    "douglas": "Douglas",
    "hv": "HV",
    "mcs": "MCS",
    "merton": "Merton",
    "kou": "Kou",
}
_PATTERNS = {
    r"((?:at|expected|absorbed|flux)_\w+)_error": "estimated error of the {}",
    r"certified_(\w+)": "certified {}",
    r"at_(\w+)": "solution at {}",
    r"expected_(\w+)": "expectation of {}",
    r"absorbed_(\w+)_max": "mass absorbed at the upper end of {}",
    r"absorbed_(\w+)_min": "mass absorbed at the lower end of {}",
    r"flux_(\w+)_max": "flux through the upper end of {}",
    r"flux_(\w+)_min": "flux through the lower end of {}",
    r"mean_(\w+)": "mean of {}",
    r"variance_(\w+)": "variance of {}",
    r"covariance_([^\W_]+)_([^\W_]+)": "covariance of {} and {}",
}


def of_result(name: str, given: Mapping[str, str]) -> str:
    """Return the title of a result that the solver reports. ``given`` are the study's titles."""
    if known := given.get(name) or HOUSEKEEPING.get(name) or _OTHERS.get(name):
        return known
    for pattern, title in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return title.format(*(of_result(part, given) for part in found.groups()))
    return name.replace("_", " ") if name.isidentifier() else name


def of_label(label: str, given: Mapping[str, str]) -> str:
    """Return the title of a value of a dimension."""
    return given.get(label) or _METHODS.get(label, label)
