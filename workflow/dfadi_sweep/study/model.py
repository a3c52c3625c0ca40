"""The keys of a study file."""

import functools
import re
from dataclasses import dataclass
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError
from dfadi_core.surface import Model, Positive, as_list, one_of
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study.dimensions import Sweep, named, references
from dfadi_sweep.study.document import Document, study_name

Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
Mapping = dict[str, Any]


def _file_part(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,59}", name):
        raise ValueError("use up to 60 letters, digits, - and _")
    return name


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
    problem: Any
    solver: Any = None
    reference: Any = None
    measure: Any = None
    derived: dict[str, Text] = pydantic.Field(default_factory=dict)
    keep: Annotated[str, one_of("solutions", "diagnostics")] = "solutions"
    time_limit: Annotated[Positive, pydantic.Field(le=1e8)] | None = None
    plots: Annotated[tuple[Plot, ...], pydantic.Field(max_length=50)] = ()
    published: Text | None = None  # the table of config/published.csv that this study reproduces

    @functools.cached_property
    def grid(self) -> Sweep:
        sections = [
            self.parameters,
            self.sweep,
            self.problem,
            self.solver,
            self.reference,
            self.measure,
        ]
        return Sweep(self.sweep, self.parameters, references(sections))


@dataclass(frozen=True)
class Study:
    name: str
    document: Document
    file: StudyFile

    def refusal(self, cause: object) -> Refusal:
        return Refusal(f"{self.document.path}: {cause}")


def read_study(document: Document) -> Study:
    name = study_name(document)
    try:
        file = StudyFile.read(document.content)
        named(file.derived, "derived")
        _ = file.grid
    except InputError as error:
        raise Refusal(f"{document.path}: {error}") from None
    return Study(name, document, file)
