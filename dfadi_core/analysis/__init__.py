"""The paper's theory as tools: thresholds, windows, spectra and reference solutions."""

from dfadi_core.analysis.certificate import certify
from dfadi_core.analysis.eigenmodes import modes
from dfadi_core.analysis.matrices import generator, jump_generator
from dfadi_core.analysis.references import exact_gaussian, exact_in_time
from dfadi_core.analysis.region import admissible_steps, central_window
from dfadi_core.analysis.spectra import a_priori_bounds, large_step_limit, slow_eigenvalue
from dfadi_core.analysis.thresholds import threshold, window, worst_entry
from dfadi_core.spec.maps import RationalMap

__all__ = [
    "RationalMap",
    "a_priori_bounds",
    "admissible_steps",
    "central_window",
    "certify",
    "exact_gaussian",
    "exact_in_time",
    "generator",
    "jump_generator",
    "large_step_limit",
    "modes",
    "slow_eigenvalue",
    "threshold",
    "window",
    "worst_entry",
]
