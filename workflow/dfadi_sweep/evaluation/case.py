"""The resolved content of a case, free of parameters, labels and spelling."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError, Problem
from dfadi_core.surface import (
    RATES,
    Count,
    Field,
    Model,
    Number,
    Numbers,
    Parameters,
    Settings,
    one_of,
    plain,
    settle,
    unknown,
)

REFERENCES = ("exact", "exact-in-time", "finest")
THRESHOLDS = {"tau_0": "exponential", "gamma_0": "backward-euler", "gamma_r": "pade02"}
BOUNDS = (
    "spectral_gap",
    "smallest_mass",
    "eigenvector_condition",
    "gamma_0_bound",
    "gamma_r_bound",
)
ALWAYS = ("min_density", "mass_defect", "wall_time", "error_l2")
CORRECTIONS = ("restored_mass", "limited_value", "outside_mass")
ACCURACY = ("error_estimate", "steps_taken", *CORRECTIONS)
_OF_A_RUN = (
    *("node_count", "step_count", "mesh_size", "step_size", "min_final", "negative_nodes"),
    *("limited_mass", "picard_iterations", "krylov_dimension", "min_predictor", "min_operand"),
)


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


class Measure(Model):
    moments: bool = False
    """Adds the means, variances and covariances at the horizon, as `mean_x`, `variance_x`,
    `covariance_x_y` and so on.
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
    """Adds `lambda_slow`, the slowest rate of decay, which is negative for growth. Beyond one axis
    of 2,048 nodes, it is the least among the 24 modes nearest to zero (10 with three axes).
    Example: true
    """


@dataclass(frozen=True)
class Case:
    problem: Problem
    settings: Settings
    reference: str | Field | None
    measure: Measure

    @classmethod
    def read(cls, content: Mapping[str, Any], parameters: Parameters | None = None) -> Self:
        problem = Problem.read(content["problem"], parameters, "problem")
        settings = settle(content["solver"] or {}, problem, parameters)
        measure = Measure.read(content["measure"] or {}, parameters, "measure")
        return cls(
            problem, settings, _reference(content["reference"], problem, parameters or {}), measure
        )

    def text(self) -> str:
        """Canonical JSON. Only the order of the axes counts, so they are listed as pairs."""
        problem = plain(self.problem)
        problem["axes"] = list(problem["axes"].items())
        solver, measure = plain(self.settings), plain(self.measure)
        content = {"problem": problem, "solver": solver, "measure": measure}
        return json.dumps(content | {"reference": plain(self.reference)}, sort_keys=True)

    @classmethod
    def from_text(cls, text: str) -> Self:
        content = json.loads(text)
        content["problem"]["axes"] = dict(content["problem"]["axes"])
        return cls.read(content)

    @property
    def runs(self) -> bool:
        """Whether it is solved. Thresholds and spectra alone do not need that."""
        asked = self.settings.steps or self.settings.tolerance or self.problem.steady
        return bool(asked) or not (self.measure.thresholds or self.measure.spectrum)

    def wall_names(self) -> list[str]:
        return [
            f"{name}_{side}"
            for name, axis in self.problem.axes.items()
            for side, absorbs in zip(("min", "max"), axis.absorbing, strict=True)
            if absorbs and not self.problem.backward
        ]

    def _measured(self) -> list[str]:
        return [
            *(f"at_{name}" for name in self.measure.probes),
            *(f"expected_{name}" for name in self.settings.expectations),
            *(
                f"{'flux' if self.problem.steady else 'absorbed'}_{wall}"
                for wall in self.wall_names()
            ),
        ]

    def error_names(self) -> dict[str, str]:
        """The name of each measured value's error, unless a probe or an expectation has it."""
        measured = self._measured()
        return {name: f"{name}_error" for name in measured if f"{name}_error" not in measured}

    def result_names(self) -> set[str]:
        """Every diagnostic that it may report."""
        measure, axes = self.measure, self.problem.names
        names = {*ALWAYS, *_OF_A_RUN, *ACCURACY, *self._measured(), *self.error_names().values()}
        problem = self.problem
        if problem.exchanges or (problem.steady and not problem.backward):
            names |= {"final_mass", *(RATES[k] if problem.steady else k for k in problem.accounts)}
        if measure.moments:
            names |= {f"{kind}_{axis}" for kind in ("mean", "variance") for axis in axes}
            names |= {f"covariance_{a}_{b}" for a, b in itertools.combinations(axes, 2)}
        if measure.decay:
            names.add("decay_rate")
        if measure.spectrum:
            names.add("lambda_slow")
        if thresholds := measure.thresholds:
            names |= {*THRESHOLDS, "gamma_minus", "gamma_plus", "worst_entry", "central_window"}
            names |= {*BOUNDS} if thresholds.bounds else set()
            names |= {f"certified_{name}" for name in THRESHOLDS if thresholds.digits}
        return names


def _reference(given: Any, problem: Problem, parameters: Parameters) -> str | Field | None:
    if given is None or given in REFERENCES:
        return given
    try:
        field = Field.read(given, parameters)
        field.check_names(problem.variables, parameters)
    except ValueError as error:
        is_word = isinstance(given, str) and given.replace("-", "").replace("_", "").isalpha()
        cause = unknown("reference", given, REFERENCES) if is_word else str(error)
        raise InputError("reference", cause) from None
    return field
