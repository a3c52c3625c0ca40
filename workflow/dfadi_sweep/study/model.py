"""The keys of a study file."""

import functools
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError
from dfadi_core.surface import Model, Positive, as_list, one_of
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study.dimensions import Dimension, Sweep, named, references
from dfadi_sweep.study.document import Document, study_name
from dfadi_sweep.study.exclusion import excluded
from dfadi_sweep.study.generators.expansion import Generators

Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
Mapping = dict[str, Any]


def _file_part(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,59}", name):
        raise ValueError("use up to 60 letters, digits, - and _")
    return name


def _conditions(given: Any) -> list[Any]:
    if any(isinstance(item, dict | list) for item in as_list(given)):
        raise ValueError(
            'expected a condition, as in n > 100 and scheme == "hv", or a list of them'
        )
    return as_list(given)


class Plot(Model):
    """A figure of the report. ``x`` and ``y`` are expressions of results and parameters."""

    name: Annotated[Text, pydantic.AfterValidator(_file_part)]
    """The name of the figure's files, of up to 60 letters, digits, `-` and `_`.
    Example: undershoot
    """
    title: Text = ""
    """The title of the figure. Example: Undershoot against correlation"""
    kind: Annotated[str, one_of("line", "history", "windows")] = "line"
    """`line` draws results over the sweep. `history` draws them over `t`. `windows` draws the steps
    for which each factor is nonnegative, and needs the measure `thresholds`.
    Example: history
    """
    x: Text | None = None
    """The expression on the horizontal axis.
    Default: none; a `line` plot needs it.
    Example: rho
    """
    y: Annotated[tuple[Text, ...], BeforeValidator(as_list), pydantic.Field(max_length=6)] = ()
    """One to six expressions to draw. Those of a `history` plot may use expectations. With the
    solver's `history` they may also use `mass`, `minimum` and `lowest_so_far`.
    Default: none; a `line` or `history` plot needs it.
    Example: [-min_density, error_l2]
    """
    log: Annotated[str, one_of("none", "x", "y", "xy")] = "none"
    """The axes that are logarithmic. Example: xy"""
    guide: Text | None = None
    """An expression that is drawn as a dashed line, such as a known answer. Example: exp(-t)"""

    @pydantic.model_validator(mode="after")
    def _complete(self) -> "Plot":
        if self.kind != "windows" and not self.y:
            raise InputError("y", "this key is required")
        if self.kind == "line" and self.x is None:
            raise InputError("x", "this key is required")
        return self


class StudyFile(Model):
    """``problem``, ``solver``, ``measure`` and the like are validated case by case."""

    name: Text | None = None
    """The name of the store, the tables and the report.
    Default: the name of the file.
    Example: wells
    """
    title: Text = ""
    """The title of the report. Example: Escape from a well"""
    description: Text = ""
    """A paragraph for the top of the report. Example: How the noise sets the rate of escape."""
    parameters: Mapping = pydantic.Field(default_factory=dict)
    """Named values for expressions to use. One may be an expression of others, and `sweep` may
    override it.
    Example: {sigma: 0.2, variance: sigma^2}
    """
    sweep: Mapping = pydantic.Field(default_factory=dict)
    """The dimensions of the study. Each is a list of values, labelled choices, a range, a table or
    a set of draws. The cases are all their combinations.
    Default: none, which gives one case.
    Example: {rho: [0.5, 0.8], noise: "linspace(0.4, 0.8, 3)"}
    """
    exclude: Annotated[tuple[Text, ...], BeforeValidator(_conditions)] = ()
    """A condition for the cases to leave out, or a list of conditions of which any may hold.
    Example: 2*kappa*theta < xi^2
    """
    problem: Any
    """The equation to solve.
    Example: {axes: {x: {min: -3, max: 3}}, drift: -x, covariance: 1, horizon: inf}
    """
    solver: Any = None
    """How the equation is solved, and what a solution holds.
    Default: the default solver, at a tolerance of `1e-4`.
    Example: {tolerance: 1e-6}
    """
    reference: Any = None
    """What `error_l2` is measured against: `exact`, `exact-in-time`, `finest`, or an expression of
    the axes and `t`.
    Example: finest
    """
    measure: Any = None
    """Further results of each case. Example: {moments: true}"""
    search: Any = None
    """For each case, the parameters at which an expression of its results is zero, or least.
    Example: {over: {sigma: [0.05, 1]}, root: at_spot - 10.45}
    """
    derived: dict[str, Text] = pydantic.Field(default_factory=dict)
    """Named expressions of results and parameters, which become results too. Changing one
    recomputes no case.
    Example: {spread: sqrt(variance_x)}
    """
    keep: Annotated[str, one_of("solutions", "diagnostics")] = "solutions"
    """What the store holds of each case: its whole solution, or only its scalar results.
    Example: diagnostics
    """
    time_limit: Annotated[Positive, pydantic.Field(le=1e8)] | None = None
    """The seconds that one case may take. A case that takes longer is `failed`. Example: 600"""
    plots: Annotated[tuple[Plot, ...], pydantic.Field(max_length=50)] = ()
    """Further figures for the report.
    Example: [{name: undershoot, x: rho, y: -min_density, log: y}]
    """
    published: Text | None = None
    """The table of `config/published.csv` that a study of the paper reproduces. Example: kramers"""

    @property
    def of_cases(self) -> list[Any]:
        """The content from which the cases are made."""
        return [
            self.parameters,
            self.sweep,
            self.problem,
            self.solver,
            self.reference,
            self.measure,
            self.search,
        ]

    @functools.cached_property
    def grid(self) -> Sweep:
        """Of a file from ``read_study`` or ``with_dimensions``, if its sweep has generators."""
        return Sweep(self.sweep, self.parameters, references(self.of_cases))

    def with_dimensions(self, written_out: Mapping) -> "StudyFile":
        return self.model_copy(update={"sweep": named(self.sweep, "sweep") | written_out})

    @property
    def generated(self) -> list[Dimension]:
        return [given for given in self.sweep.values() if isinstance(given, Dimension)]


@dataclass(frozen=True)
class Study:
    name: str
    document: Document
    file: StudyFile
    excluded: np.ndarray  # for each point of the sweep, in C order
    notes: list[str]

    def refusal(self, cause: object) -> Refusal:
        return Refusal(f"{self.document.path}: {cause}")


def read_study(document: Document) -> Study:
    name = study_name(document)
    try:
        file = StudyFile.read(document.content)
        named(file.derived, "derived")
        plots = [[plot.x, plot.guide, *plot.y] for plot in file.plots]
        of_results = [file.derived, list(file.exclude), plots]
        generators = Generators(file.parameters, document.path.parent, file.of_cases, of_results)
        sweep = named(file.sweep, "sweep")
        file = file.with_dimensions({k: generators.write_out(k, v) for k, v in sweep.items()})
        generators.check_constants(file.grid.owners)
        left_out = excluded(file.exclude, file.grid)
    except InputError as error:
        raise Refusal(f"{document.path}: {error}") from None
    return Study(name, document, file, left_out, [*document.notes, *generators.notes])
