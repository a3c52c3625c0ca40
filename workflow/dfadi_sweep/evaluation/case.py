"""The resolved content of a case, free of parameters, labels and spelling."""

import itertools
import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

from dfadi_core import InputError, Problem
from dfadi_core.surface import (
    RATES,
    THRESHOLDS,
    Field,
    Measure,
    Parameters,
    Settings,
    names,
    plain,
    read_reference,
    resolve,
    settle,
    unknown,
)
from dfadi_sweep.evaluation.code import loaded
from dfadi_sweep.evaluation.digests import name_of
from dfadi_sweep.evaluation.template import Search, Template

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
_ORDERED = "axes", "regions"  # These keys of a problem hold mappings whose order has a meaning.
_Section = TypeVar("_Section", Settings, Measure)


def moment_names(axes: Collection[str]) -> set[str]:
    names = {f"{kind}_{axis}" for kind in ("mean", "variance") for axis in axes}
    return names | {f"covariance_{a}_{b}" for a, b in itertools.combinations(axes, 2)}


def _sorted(model: _Section, key: str) -> _Section:
    """Sort one mapping. Its order is no part of a case's text, so it must not reach the solver."""
    mapping = getattr(model, key)
    return model.model_copy(update={key: dict(sorted(mapping.items()))}) if mapping else model


class Written(NamedTuple):
    """A case with tables or functions. Its text holds only their digests, so it is sent as this."""

    sections: dict[str, Any]
    parameters: dict[str, Any]
    swept: Collection[str]  # These names are not free for the results of a user's measure.


@dataclass(frozen=True)
class Case:
    problem: Problem
    settings: Settings
    reference: str | Field | None
    measure: Measure
    template: Template | None = None  # With a search, the fields above are those in mid-range.
    repeat: int = 1  # It is solved so often, for the least of its times.
    written: Written | None = None

    @classmethod
    def read(cls, content: Mapping[str, Any], parameters: Parameters | None = None) -> Self:
        problem = Problem.read(content["problem"], parameters, "problem")
        settings = settle(content["solver"] or {}, problem, parameters)
        measure = Measure.read(given := content["measure"] or {}, parameters, "measure")
        measure = _sorted(measure, "probes")
        reference = read_reference(content["reference"], problem, parameters or {})
        case = cls(problem, _sorted(settings, "expectations"), reference, measure)
        if given.get("moments") is not None or problem.backward or not case.runs:
            return case
        return replace(case, measure=measure.model_copy(update={"moments": True}))

    @classmethod
    def searching(cls, template: Template) -> Self:
        middle = template.parameters_at([0.5] * len(template.search.over))
        return replace(cls.read(template.sections, middle), template=template)

    def at(self, shares: Iterable[float]) -> Self:
        """Return the plain case at these shares of the ranges of its search."""
        assert self.template is not None
        return self.read(self.template.sections, self.template.parameters_at(shares))

    def objective(self) -> Any:
        """Return the tree of its search's expression, whose names are results."""
        assert self.template is not None
        results, search = self.result_names(), self.template.search
        known = {k: v for k, v in self.template.parameters.items() if k not in results}
        key = "search.minimum" if search.root is None else "search.root"
        try:
            tree = resolve(search.expression, known)
        except ValueError as error:
            raise InputError(key, str(error)) from None
        measured = (results - search.result_names()) | set(search.names)
        for name in sorted(names(tree) - measured - self.own_results(names(tree))):
            raise InputError(key, unknown("name", name, [*measured, *known]))
        return tree

    def text(self) -> str:
        """Canonical JSON. The mappings whose order counts are listed as pairs."""
        problem = plain(self.problem, name_of)
        problem |= {key: list(problem[key].items()) for key in _ORDERED if key in problem}
        solver, measure = plain(self.settings, name_of), plain(self.measure, name_of)
        content = {"problem": problem, "solver": solver, "measure": measure}
        content |= {"repeat": self.repeat} if self.repeat > 1 else {}
        if template := self.template:
            # Sorting would lose the order of the axes and of the ranges, so these stand as text.
            written = plain(template.search), template.sections, sorted(template.parameters.items())
            content["search"] = json.dumps(written, default=name_of)
        return json.dumps(content | {"reference": plain(self.reference, name_of)}, sort_keys=True)

    @classmethod
    def from_text(cls, text: str, written: Written | None = None) -> Self:
        """With ``written``, this runs the user's code."""
        content = json.loads(text)
        problem = content["problem"]
        problem |= {key: dict(problem[key]) for key in _ORDERED if key in problem}
        search, sections, parameters = json.loads(content.get("search", "[null, null, []]"))
        if written:
            sections, parameters = loaded([written.sections, written.parameters])
        if search:
            case = cls.searching(Template(Search.read(search), sections, dict(parameters)))
        else:
            case = cls.read(sections or content, dict(parameters))
        return replace(case, repeat=content.get("repeat", 1), written=written)

    @property
    def runs(self) -> bool:
        """Whether it is solved. Thresholds, spectra and modes alone do not need that."""
        asked = self.settings.steps or self.settings.tolerance or self.problem.steady
        only_modes = self.measure.modes and self.problem.horizon is None
        return bool(asked) or not (self.measure.thresholds or self.measure.spectrum or only_modes)

    def wall_names(self) -> list[str]:
        return [
            f"{name}_{side}"
            for name, axis in self.problem.axes.items()
            for side, absorbs in zip(("min", "max"), axis.absorbing, strict=True)
            if absorbs and not self.problem.backward
        ] + [name for name in self.problem.regions or () if not self.problem.backward]

    def _measured(self) -> list[str]:
        return [
            *self.problem.in_each_state(self.measure.points),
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

    def own_results(self, candidates: Iterable[str]) -> set[str]:
        """Those that a user's measure may return in a mapping, whose keys only its run tells."""
        stems = tuple(f"{name}_" for name in self.measure.own or ())
        return {name for name in candidates if name.startswith(stems)}

    def result_names(self) -> set[str]:
        """Every diagnostic that it may report."""
        measure = self.measure
        names = {*ALWAYS, *_OF_A_RUN, *ACCURACY, *self._measured(), *self.error_names().values()}
        problem = self.problem
        names |= self.template.search.result_names() if self.template else set()
        if problem.exchanges or (problem.steady and not problem.backward):
            names |= {"final_mass", *(RATES[k] if problem.steady else k for k in problem.accounts)}
        names |= moment_names(problem.names) if measure.moments else set()
        names |= set(measure.own or ())
        if measure.decay:
            names.add("decay_rate")
        for mode, part in itertools.product(range(measure.modes or 0), ("real", "imag")):
            names.add(f"eigenvalue_{mode}_{part}")
        if measure.spectrum:
            names.add("lambda_slow")
        if thresholds := measure.thresholds:
            names |= {*THRESHOLDS, "gamma_minus", "gamma_plus", "worst_entry", "central_window"}
            names |= {*BOUNDS} if thresholds.bounds else set()
            names |= {f"certified_{name}" for name in THRESHOLDS if thresholds.digits}
        return names
