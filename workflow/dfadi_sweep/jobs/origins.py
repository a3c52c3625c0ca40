"""Where a store came from: which study file, and which version of the solver."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from dfadi_sweep.common import channel, files, fingerprint
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.job import MAPPING, Job
from dfadi_sweep.store import format as fmt
from dfadi_sweep.study.document import Document, load, study_name
from dfadi_sweep.study.sources import input_paths

_MOST_NEIGHBOURS = 200


def _recorded(job: Job, name: str) -> list[Path]:
    """Its study file if that moved with the output folder, and if it stayed where it was."""
    paths = files.read_json(job.output.origin(name)).get("paths", ())
    return [(job.output.root / path).resolve() for path in paths]


def _called(name: str, paths: Iterable[Path]) -> Iterator[Document]:
    for path in paths:
        with contextlib.suppress(Refusal):
            if study_name(document := load(path)) == name:
                yield document


def origin(job: Job, name: str) -> Document | None:
    """The file that the store was made from, as it is now."""
    return next(_called(name, _recorded(job, name)), None)


def edited(store: Path) -> Document | None:
    """The store's study file, if it has changed since its run."""
    document = origin(Job(str(store.parent)), store.stem)
    stored = json.loads((fmt.attributes(store) or {}).get("study", "null"))
    return document if document and document.content != stored else None


def _rival(job: Job, name: str) -> Document | None:
    """Another file of this name, to which the store belongs."""
    own, root = job.listed[name], fmt.attributes(job.output.store(name))
    if root is None or own.path.resolve() in _recorded(job, name):
        return None
    other = origin(job, name)
    if other is None:  # it was renamed, or never recorded: look for the store's study nearby
        stored = json.loads(root.get("study", "null"))
        nearby = sorted(own.path.parent.glob("*.y*ml"))[:_MOST_NEIGHBOURS]
        found = (document for document in _called(name, nearby) if document.content == stored)
        other = None if own.content == stored else next(found, None)
    return other if other and other.data != own.data else None


def require_own_store(job: Job, name: str) -> None:
    """Refuse a study whose name another file has taken in this folder, unless it is forced."""
    store = job.output.store(name)
    stored = (fmt.attributes(store) or {}).get("name", name)
    if stored != name and stored.casefold() == name.casefold() and job.output.ignores_case:
        raise Refusal(
            f"{job.listed[name].path}: name: this disk ignores case, so {store} is the store of "
            f"the study {stored!r}. Give this one another `name`"
        )
    if name not in (job.force or ()) and (other := _rival(job, name)):
        raise Refusal(
            f"{job.listed[name].path}: name: {job.output.store(name)} holds the results of "
            f"{other.path}, which is also called {name!r}. Give this study another `name`, or "
            "use another output folder; a forced run replaces those results"
        )


def take_over(job: Job, name: str) -> None:
    """Record the study as its store's origin, and say so if the store had another."""
    own, store, recorded = job.listed[name].path, job.output.store(name), _recorded(job, name)
    if store.exists() and recorded and own.resolve() not in recorded:
        before = "a mapping" if recorded[-1].name == MAPPING.name else recorded[-1]
        channel.send("note", text=f"{store} was made from {before}, and now follows {own}")
    paths = [os.path.relpath(own.resolve(), job.output.root.resolve()), str(own.resolve())]
    files.write(job.output.origin(name), json.dumps({"paths": paths, "tables": _tables(job, name)}))


def _tables(job: Job, name: str) -> list[str]:
    document = job.listed[name]
    paths = input_paths(document.content, document.path.parent)
    return [fingerprint.digest(path.read_bytes()) if path.is_file() else "" for path in paths]


def has_same_tables(job: Job, name: str) -> bool:
    """Whether the tables and the code that the study reads are as they were at the last run."""
    return bool(files.read_json(job.output.origin(name)).get("tables", []) == _tables(job, name))


def holds_other_versions(store: Path) -> bool:
    """Whether the index was written by another solver version, or has cases of one."""
    root, inner = fmt.attributes(store) or {}, fmt.attributes(store / fmt.SOLUTIONS) or {}
    is_other = "solver_fingerprint" in root and root["solver_fingerprint"] != fingerprint.solver()
    return is_other or bool(inner.get("old_cases"))


def upgrade_notice(job: Job, names: Iterable[str], remedy: str) -> str | None:
    """What to say before the cases of these studies are computed for a new solver."""
    wanted = (name for name in names if not (job.keeps_old or name in (job.force or ())))
    old = [name for name in wanted if holds_other_versions(job.output.store(name))]
    if not old:
        return None
    which = ", ".join(old) if len(old) <= 3 else f"{len(old)} studies"
    return (
        f"{which}: the stored results are of another solver version, so their cases will be "
        f"recomputed. To keep them instead, {remedy}"
    )
