"""Expanding a study into identified cases, all of them validated."""

import contextlib
import functools
import itertools
import pickle
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dfadi_core import InputError
from dfadi_core.surface import Parameters
from dfadi_sweep.common import fingerprint
from dfadi_sweep.evaluation.case import Case, Written, moment_names
from dfadi_sweep.evaluation.code import NotLoaded
from dfadi_sweep.evaluation.template import Search, Template, used_by, words
from dfadi_sweep.study import cost
from dfadi_sweep.study.checks import check
from dfadi_sweep.study.dimensions import put_in
from dfadi_sweep.study.inputs import Inputs
from dfadi_sweep.study.model import Study, StudyFile
from dfadi_sweep.study.output_checks import check_names, empty_outputs, stray_titles
from dfadi_sweep.study.reserved import BOOKKEEPING, DOUBTFUL, NO_CASE

_SECTIONS = ("problem", "solver", "reference", "measure")
_SHOWN = 10
_WORTH_SHARING = 500  # points
_AT_ONCE = 32  # So many cases are read in a row, which keeps that code in the processor's caches.


# It calls two functions at once, the first in another process, and returns both results.
Share = Callable[[Callable[[], Any], Callable[[], Any]], tuple[Any, Any]]


@dataclass(frozen=True, slots=True)
class Task:
    id: str
    packed: bytes  # its pickled text and case, compressed against ``example``, which is much alike
    example: bytes
    seconds: float  # a rough estimate, to order and batch by
    memory: float = 0.0  # likewise, the bytes that its solve takes
    disk: float = 0.0  # and those of its solution
    written: Written | None = None

    @classmethod
    def of(cls, identity: str, content: bytes, example: bytes, *more: Any) -> "Task":
        packer = zlib.compressobj(1, memLevel=3, zdict=example)
        return cls(identity, packer.compress(content) + packer.flush(), example, *more)

    def unpacked(self) -> tuple[str, Case | None]:
        """Return its text, and the validated case unless that must be read from the text."""
        return tuple(pickle.loads(zlib.decompressobj(zdict=self.example).decompress(self.packed)))

    @property
    def text(self) -> str:
        return self.unpacked()[0]


@dataclass
class Expansion:
    ids: list[str] = field(default_factory=list)  # for each point in C order; NO_CASE if excluded
    tasks: dict[str, Task] = field(default_factory=dict)  # those that are still to be computed
    finest: dict[str, str] = field(default_factory=dict)  # for each case, its reference case
    result_names: set[str] = field(default_factory=set)
    awaited: set[str] = field(default_factory=set)  # A user's measure must return these.
    axis_names: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def resolve(file: StudyFile, parameters: Parameters, inputs: Inputs | None = None) -> Case:
    """Without ``inputs``, a case that needs tables or functions is refused."""
    parameters = inputs.parameters(parameters) if inputs else parameters
    try:
        if file.search is None:
            case = Case.read(sections := _sections(file, parameters, inputs), parameters)
            used = used_by(sections, parameters)[0] if inputs else {}
        else:
            search = Search.read(put_in(file.search, parameters, "search"), parameters, "search")
            # A sought parameter stays a name, and derived values serve the expression too.
            sections = _sections(file, {**parameters, **{k: k for k in search.names}}, inputs)
            template = Template.of(search, sections, {**file.derived, **parameters})
            case, used = Case.searching(template), template.parameters
    except NotLoaded as error:
        cause = f"{error} is your code, but is needed before the study runs, as for a moving end"
        raise InputError("problem", cause) from None
    written = Written(sections, used, file.grid.owners) if inputs else None
    return replace(case, repeat=file.repeat, written=written)


def _sections(file: StudyFile, parameters: Parameters, inputs: Inputs | None) -> dict[str, Any]:
    sections = {key: put_in(getattr(file, key), parameters, key) for key in _SECTIONS}
    sections = inputs.put_in(sections) if inputs else sections
    # The moments are not recorded unasked in a study that has its own use for one of their names.
    with contextlib.suppress(TypeError, KeyError, AttributeError):  # Validation says what is wrong.
        if moment_names(sections["problem"]["axes"]) & {*parameters, *file.derived}:
            measure = sections["measure"] or {}
            sections["measure"] = measure | {"moments": measure.get("moments") or False}
    return sections


def case_id(text: str) -> str:
    return fingerprint.digest(fingerprint.solver(), text)


@dataclass
class _Part:
    """What validation finds at some consecutive points of a sweep."""

    cases: Expansion = field(default_factory=Expansion)
    faults: dict[int, str] = field(default_factory=dict)  # by position
    families: dict[str, dict[str, int]] = field(default_factory=dict)  # the work of each member
    has_reference: bool = False

    def extend(self, later: "_Part") -> None:
        self.cases.ids += later.cases.ids
        self.cases.tasks |= later.cases.tasks
        self.cases.result_names |= later.cases.result_names
        self.cases.awaited |= later.cases.awaited
        self.cases.axis_names |= later.cases.axis_names
        self.faults |= later.faults
        for key, members in later.families.items():
            self.families.setdefault(key, {}).update(members)
        self.has_reference |= later.has_reference


def _read(study: Study, positions: range) -> Iterator[tuple[int, tuple[Case, str] | str | None]]:
    """Yield each position with its case and that one's text, its fault, or None if excluded."""

    def read(parameters: Parameters) -> tuple[Case, str] | str:
        try:
            case = resolve(study.file, parameters, study.inputs)
            return case, case.text()
        except InputError as error:
            return str(error)

    points = itertools.islice(study.file.grid.points(), positions.start, None)
    remaining = zip(positions, points, strict=False)
    while some := list(itertools.islice(remaining, _AT_ONCE)):
        yield from [(k, None if study.excluded[k] else read(point)) for k, point in some]


def _validate(
    study: Study,
    positions: range,
    finished: Collection[str],
    progress: Callable[[int], None] = lambda position: None,
) -> _Part:
    file, part, example = study.file, _Part(), b""
    free = words(file.of_results) - {*file.grid.owners, *file.grid.defaults, *file.derived}
    cases = part.cases
    for position, found in _read(study, positions):
        progress(position + 1)
        if found is None:
            cases.ids.append(NO_CASE)
            continue
        if isinstance(found, str):
            part.faults[position] = found
            continue
        case, text = found
        identity = case_id(text)
        try:
            if identity not in finished and identity not in cases.tasks:
                content = pickle.dumps((text, None if case.written or case.template else case))
                with contextlib.suppress(NotLoaded):  # The solver checks the rest as it goes.
                    check(case)
                example = example or content
                costs = case.repeat * cost.seconds(case), *cost.space(case)
                cases.tasks[identity] = Task.of(identity, content, example, *costs, case.written)
            if case.reference == "finest":
                if file.keep != "solutions":
                    raise InputError("reference", "finest needs `keep: solutions`")
                part.families.setdefault(_family(case), {})[identity] = cost.work(case)
        except InputError as error:
            part.faults[position] = str(error)
            continue
        cases.ids.append(identity)
        cases.result_names |= case.result_names()
        cases.awaited |= case.own_results(free)
        cases.axis_names.update(case.problem.names, map(str, case.problem.discrete))
        part.has_reference |= case.reference is not None
    return part


def expand(
    study: Study,
    finished: Collection[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
    share: Share | None = None,
) -> Expansion:
    """Cases whose ids are in ``finished`` get no task, and need no second check.

    With ``share``, another process validates the second half of a large study.
    """
    file, total = study.file, study.excluded.size
    own = total // 2 if share and total >= _WORTH_SHARING else total

    def first() -> _Part:
        return _validate(study, range(own), finished, lambda k: progress(k * total // own, total))

    if share and own < total:
        later, found = share(
            functools.partial(_validate, study, range(own, total), set(finished)), first
        )
        found.extend(later)
    else:
        found = first()
    if found.faults:
        raise study.refusal(_explain(found.faults, study))
    result = found.cases
    for family in found.families.values():
        result.finest |= dict.fromkeys(family, max(sorted(family), key=family.__getitem__))
    results = result.result_names | result.awaited
    try:
        check_names(file, results)
    except InputError as error:
        raise study.refusal(error) from None
    empty = [*empty_outputs(file, found.has_reference), *stray_titles(file, results)]
    result.notes = [*study.notes, *(f"{study.document.path}: {note}" for note in empty)]
    codes = np.unique(result.ids, return_inverse=True)[1]
    cases = np.ma.array(codes, mask=study.excluded).reshape(file.grid.shape)
    for axis, dimension in enumerate(file.grid.dimensions):
        if np.max(cases.count(axis)) > 1 and not np.any(cases.ptp(axis)):
            result.notes.append(f"{study.document.path}: sweep.{dimension.name} changes no case")
    return result


def names_alike(file: StudyFile, cases: Expansion) -> tuple[str, str] | None:
    """Two arrays of one group whose names, and so whose folders, differ only in case."""
    root = {*file.grid.owners, *file.derived, *cases.result_names, *BOOKKEEPING, DOUBTFUL}
    root -= {"slot", "time", "step_time", "flux_time", "wall"}
    pack = cases.axis_names | {"record", "density", "value", "time"}
    for names in (root, pack if file.keep == "solutions" else ()):
        seen: dict[str, str] = {}
        for name in sorted(names):
            if (other := seen.setdefault(name.casefold(), name)) != name:
                return other, name
    return None


def _explain(faults: dict[int, str], study: Study) -> str:
    grid = study.file.grid
    total, first = int((~study.excluded).sum()), next(iter(faults.values()))
    if len(faults) == total and len(set(faults.values())) == 1:
        return first
    lines = [f"{first}\n{len(faults)} of {total} cases are invalid:"]
    lines += [f"  {grid.label(at)}: {cause}" for at, cause in list(faults.items())[:_SHOWN]]
    if len(faults) > _SHOWN:
        lines.append(f"  and {len(faults) - _SHOWN} more")
    return "\n".join(lines)


def _family(case: Case) -> str:
    """The identity of a case apart from its resolution."""
    axes = {
        name: axis.model_copy(update={"nodes": 0, "min": axis.ends[0], "max": axis.ends[1]})
        for name, axis in case.problem.axes.items()
    }
    problem = case.problem.model_copy(update={"axes": axes})
    settings = case.settings.model_copy(update=dict.fromkeys(("steps", "tolerance", "budget")))
    return fingerprint.digest(Case(problem, settings, None, case.measure).text())
