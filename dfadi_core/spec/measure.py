"""What to measure besides the solution: the keys under ``measure:``, and the ``reference``."""

from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, ValidationInfo

from dfadi_core.errors import InputError, unknown
from dfadi_core.spec.field import Field, Parameters
from dfadi_core.spec.methods import own_function
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.schema import Count, Model, Number, Numbers, as_list, one_of, parameters_of

MAX_MODES = 500
REFERENCES = ("exact", "exact-in-time", "finest")
THRESHOLDS = {"tau_0": "exponential", "gamma_0": "backward-euler", "gamma_r": "pade02"}


class Thresholds(Model):
    """Of the directional generators or of the jumps, at one time."""

    of: Annotated[str, one_of("directions", "jumps")] = "directions"
    """The generators whose thresholds are measured: those of the axes, or that of the jumps.
    Example: jumps
    """
    time: Number = 0.0
    """The time at which the coefficients are taken. Example: 0.15"""
    digits: Annotated[Count, pydantic.Field(ge=16, le=1000)] | None = None
    """The precision with which the thresholds are proven, in decimal digits. It adds
    `certified_tau_0`, `certified_gamma_0` and `certified_gamma_r`.
    Example: 40
    """
    bounds: bool = False
    """Adds the paper's bounds `gamma_0_bound` and `gamma_r_bound`, with the `spectral_gap`,
    `smallest_mass` and `eigenvector_condition` from which they follow.
    Example: true
    """


class Decay(Model):
    """The exponential rate at which an expectation falls, fitted from time ``after`` on."""

    of: str
    """The name of one of the solver's `expectations`. Example: right"""
    after: Number = 0.0
    """The time from which the fit starts. Example: 2"""


def _switch(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


def _read_own(value: Any, info: ValidationInfo) -> Any:
    """A mapping gives the results other names than those of the functions."""
    if not isinstance(value, Mapping):
        value = {getattr(one, "__name__", str(one)): one for one in as_list(value)}
    for name in value:
        if not str(name).isidentifier():
            raise ValueError(f"{name!r:.40} cannot name a result: write {{name: function}}")
    parameters = parameters_of(info)
    return {name: own_function(one, parameters, "solution") for name, one in value.items()} or None


class Measure(Model):
    moments: bool = False
    """Adds the means, variances and covariances at the horizon, as `mean_x`, `variance_x`,
    `covariance_x_y` and so on. They are those of the density scaled to unit mass.
    Default: `true` in a study that solves a forward problem, and else `false`.
    Example: true
    """
    marginals: bool = False
    """Adds the density of each axis alone to each solution, as `marginal_x` and so on.
    Example: true
    """
    probes: dict[str, Numbers] = pydantic.Field(default_factory=dict)
    """Named points, with one entry for each axis. Each adds `at_NAME`, which is the density there
    at the horizon, or the value there at the start.
    Example: {spot: [100, 0.04]}
    """
    decay: Decay | None = None
    """Adds `decay_rate`, the exponential rate at which an expectation falls.
    Example: {of: right, after: 2}
    """
    thresholds: Annotated[Thresholds | None, BeforeValidator(_switch)] = None
    """Adds the positivity thresholds `tau_0`, `gamma_0` and `gamma_r`, the window from
    `gamma_minus` to `gamma_plus`, `worst_entry`, and with a cross term `central_window`. It is
    `true`, or a mapping of options.
    Default: `false`.
    Example: {bounds: true}
    """
    spectrum: bool = False
    """Adds `lambda_slow`, the slowest rate of decay, which is negative for growth.
    Example: true
    """
    modes: Annotated[Count, pydantic.Field(ge=1, le=MAX_MODES)] | None = None
    """The number of the slowest modes to find. A solution gets their `eigenvalue`, `mode_density`
    and `mode_value`, and a study also `eigenvalue_0_real`, `eigenvalue_0_imag` and so on.
    Example: 3
    """
    own: Annotated[dict[str, Any] | None, BeforeValidator(_read_own)] = None
    """Your own functions of the solution, or in a study their names in `code`. One that returns a
    number adds a result of its name. One that returns a mapping adds `NAME_KEY` for each key.
    Example: [entropy]
    """

    @property
    def points(self) -> dict[str, tuple[float, ...]]:
        """The probes, by the names of their results."""
        return {f"at_{name}": point for name, point in self.probes.items()}


def read_reference(given: Any, problem: Problem, parameters: Parameters) -> str | Field | None:
    if given is None or (isinstance(given, str) and given in REFERENCES):
        return given
    try:
        field = Field.read(given, parameters)
        field.key = "reference"
        field.check_names(problem.variables, parameters)
    except ValueError as error:
        is_word = isinstance(given, str) and given.replace("-", "").replace("_", "").isalpha()
        cause = unknown("reference", given, REFERENCES) if is_word else str(error)
        raise InputError("reference", cause) from None
    problem.check_array(field, "reference")
    return field


def require_linear_and_autonomous(problem: Problem, key: str) -> None:
    """Refuse a problem that has no modes."""
    problem.require_without("a spectrum", "obstacle", "events")
    for kind, names in [("axes", [*problem.axes]), ("states", [*(problem.states or ())])]:
        if "mode" in names and key != "measure.spectrum":
            cause = "is the name of the modes' dimension: rename it"
            raise InputError(f"problem.{kind}.mode", cause)
    if problem.depends_on_time(*problem.coefficients, *problem.data * bool(problem.reentry)):
        raise InputError(key, "needs coefficients without t")
