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
    title: Text = ""
    kind: Annotated[str, one_of("line", "history", "windows")] = "line"
    x: Text | None = None
    y: Annotated[tuple[Text, ...], BeforeValidator(as_list), pydantic.Field(max_length=6)] = ()
    log: Annotated[str, one_of("none", "x", "y", "xy")] = "none"
    guide: Text | None = None

    @pydantic.model_validator(mode="after")
    def _complete(self) -> "Plot":
        if self.kind != "windows" and not self.y:
            raise InputError("y", "this key is required")
        if self.kind == "line" and self.x is None:
            raise InputError("x", "this key is required")
        return self


class StudyFile(Model):
    """``problem``, ``solver``, ``reference`` and ``measure`` are validated case by case."""

    name: Text | None = None
    title: Text = ""
    description: Text = ""
    parameters: Mapping = pydantic.Field(default_factory=dict)
    sweep: Mapping = pydantic.Field(default_factory=dict)
    exclude: Annotated[tuple[Text, ...], BeforeValidator(_conditions)] = ()
    problem: Any
    solver: Any = None
    reference: Any = None
    measure: Any = None
    derived: dict[str, Text] = pydantic.Field(default_factory=dict)
    keep: Annotated[str, one_of("solutions", "diagnostics")] = "solutions"
    time_limit: Annotated[Positive, pydantic.Field(le=1e8)] | None = None
    plots: Annotated[tuple[Plot, ...], pydantic.Field(max_length=50)] = ()
    published: Text | None = None  # the table of config/published.csv that this study reproduces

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
