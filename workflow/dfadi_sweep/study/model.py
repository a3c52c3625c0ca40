"""The keys of a study file."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError
from dfadi_core.surface import Model, Positive, as_list, one_of
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study import titles
from dfadi_sweep.study.dimensions import Dimension, Sweep, named, references
from dfadi_sweep.study.document import Document, study_name
from dfadi_sweep.study.exclusion import excluded
from dfadi_sweep.study.generators.expansion import Generators
from dfadi_sweep.study.inputs import Inputs
from dfadi_sweep.study.outputs import Plot, Table, Text

Mapping = dict[str, Any]
_KEYWORDS_OF_SEL = "method", "tolerance", "drop", "indexers"


def _conditions(given: Any) -> list[Any]:
    if any(isinstance(item, dict | list) for item in as_list(given)):
        raise ValueError(
            'expected a condition, as in n > 100 and scheme == "hv", or a list of them'
        )
    return as_list(given)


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
    override it. One that is `interpolate("vol.csv")` is a function, which that table gives.
    Example: {sigma: 0.2, variance: sigma^2}
    """
    code: str | None = None
    """A Python file, whose path counts from the study's. Its functions can be called in
    expressions, and named as a `scheme`, a `stencil` or under `measure.own`.
    Example: mine.py
    """
    sweep: Mapping = pydantic.Field(default_factory=dict)
    """The dimensions of the study. Each is a list of values, labelled choices, a range, a table or
    a set of draws. The cases are all their combinations.
    Default: none, which gives one case.
    Example: {rho: [0.5, 0.8], noise: "linspace(0.4, 0.8, 3)"}
    """
    aliases: dict[str, Text] = pydantic.Field(default_factory=dict)
    """Further names for dimensions. Each becomes a coordinate with that dimension's labels, so that
    queries written before a dimension was renamed go on working.
    Example: {method: variant}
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
    repeat: Annotated[int, pydantic.Field(ge=1, le=1000)] = 1
    """How often each case is solved. `wall_time` is the least of those times, and `time_limit`
    holds for each. Changing it recomputes the cases.
    Example: 5
    """
    plots: Annotated[tuple[Plot, ...], pydantic.Field(max_length=50)] = ()
    """Further figures for the report.
    Example: [{name: undershoot, x: rho, y: -min_density, log: y}]
    """
    tables: Annotated[tuple[Table, ...], pydantic.Field(max_length=50)] = ()
    """Tables of rows by columns, for the report and for a paper.
    Example: [{name: errors, rows: n, columns: scheme, values: error_l2, rates: true}]
    """
    titles: dict[str, Text] = pydantic.Field(default_factory=dict)
    """The words that stand for a name, a label or an expression, on the axes of figures and in the
    headings of `tables`. The title of a variable is its `long_name` in the store.
    Example: {rho: correlation, -min_density: undershoot}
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

    @property
    def of_results(self) -> list[Any]:
        """The other content that holds expressions."""
        plots = [[plot.x, plot.guide, *plot.y] for plot in self.plots]
        tables = [[t.where, *t.rows, *t.columns, *t.values, *t.finest] for t in self.tables]
        return [self.derived, list(self.exclude), plots, tables]

    @functools.cached_property
    def grid(self) -> Sweep:
        """Of a file from ``read_study`` or ``with_dimensions``, if its sweep has generators."""
        return Sweep(self.sweep, self.parameters, references(self.of_cases), self.aliases)

    def title_of(self, text: str) -> str:
        """Return the words for a name or an expression. The study's own names stand as they are."""
        is_own = text in self.grid.owners or text in self.grid.defaults or text in self.derived
        return self.titles.get(text, text) if is_own else titles.of_result(text, self.titles)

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
    inputs: Inputs

    def refusal(self, cause: object) -> Refusal:
        return Refusal(f"{self.document.path}: {cause}")


def read_study(document: Document) -> Study:
    name = study_name(document)
    try:
        file = StudyFile.read(document.content)
        named(file.derived, "derived")
        inputs = Inputs(document)
        of_cases = [file.of_cases, inputs.arguments]
        generators = Generators(file.parameters, document.path.parent, of_cases, file.of_results)
        sweep = named(file.sweep, "sweep")
        file = file.with_dimensions({k: generators.write_out(k, v) for k, v in sweep.items()})
        generators.check_constants(file.grid.owners)
        left_out = excluded(file.exclude, file.grid)
    except InputError as error:
        raise Refusal(f"{document.path}: {error}") from None
    notes = [*document.notes, *inputs.notes, *generators.notes]
    notes += [
        f"{document.path}: sweep.{key}: {key} is a keyword of xarray, so .sel({key}=...) will not "
        f'select by it. Write .sel({{"{key}": ...}}), or give it another name'
        for key in _KEYWORDS_OF_SEL
        if key in file.grid.owners and key not in file.aliases
    ]
    return Study(name, document, file, left_out, notes, inputs)
