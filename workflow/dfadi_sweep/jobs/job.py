"""What one invocation of the workflow is to do.

This module is light: the Snakefile imports it every time.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfadi_core.surface import unknown
from dfadi_sweep.common import fingerprint, layout
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.store.format import finished_generation
from dfadi_sweep.study.document import Document, load, load_mapping, study_name

MAPPING = Path("<mapping>")  # stands for the file of a study that has none


@dataclass(frozen=True)
class Job:
    out: str = "results"
    study: str | list[str] | None = None  # without one, the experiments of the paper
    configuration: str = dataclasses.field(default_factory=lambda: str(layout.configuration()))
    workers: int | None = None
    scheduler: str | None = None
    keep_old: bool | None = None  # without it, the configuration decides
    dashboard: bool = False
    from_mapping: bool = False  # the study file only carries a mapping from Python
    only: list[str] | None = None  # the names of the studies, if not all are wanted
    force: list[str] | None = None  # the names of those whose cases are all computed again
    cores: int | None = None  # Snakemake's
    directory: str = "."  # from which the paths above count
    run: str = ""  # tells the cases that this invocation computed from those that it reused
    strict: bool = False  # failed cases fail the study's sweep

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Job":
        """From Snakemake's configuration, of which it takes the keys that are meant for users."""
        keys = "out", "configuration", "scheduler"
        given: dict[str, Any] = {key: str(config[key]) for key in keys if config.get(key)}
        if study := config.get("study"):
            given["study"] = (
                [str(s) for s in study] if isinstance(study, list | tuple) else str(study)
            )
        workers = config.get("workers")
        if workers is not None and not (str(workers).isdecimal() and int(workers) > 0):
            raise Refusal(f"workers: expected a whole number above 0, got {workers!r}")
        given |= {key: switch(config, key) for key in ("keep_old", "dashboard") if key in config}
        return cls(**given, workers=workers and int(workers))

    def with_(self, **changes: Any) -> "Job":
        """A changed job, which does not read the study files again."""
        job = dataclasses.replace(self, **changes)
        vars(job)["listed"] = self.listed
        return job

    @property
    def output(self) -> Output:
        return Output(layout.local_folder(self.out))

    @property
    def of_paper(self) -> bool:
        return not self.study

    @functools.cached_property
    def _configured(self) -> Mapping[str, Any]:
        """The configuration as it stands. It is validated later, when a cluster is needed."""
        with contextlib.suppress(Refusal):
            if isinstance(content := load(Path(self.configuration)).content, dict):
                return content
        return {}

    @property
    def keeps_old(self) -> bool:
        """Whether it reuses the cases of other solver versions."""
        return self._configured.get("keep_old") is True if self.keep_old is None else self.keep_old

    @property
    def may_run_locally(self) -> bool:
        cluster = self._configured.get("cluster") or {}
        is_local = isinstance(cluster, dict) and cluster.get("kind") in (None, "local")
        return is_local and not (self.scheduler or cluster.get("scheduler"))

    @property
    def study_paths(self) -> list[Path]:
        if self.study:
            return list(map(Path, [self.study] if isinstance(self.study, str) else self.study))
        own = load(Path(self.configuration))
        listing = own if self._configured.get("experiments") else load(layout.configuration())
        names = listing.content["experiments"]
        if not isinstance(names, list):
            raise Refusal(f"{listing.path}: experiments: expected a list of study files")
        return [listing.path.parent / str(name) for name in names]

    @functools.cached_property
    def listed(self) -> dict[str, Document]:
        """All the study files, by name."""
        result: dict[str, Document] = {}
        for path in self.study_paths:
            document = load_mapping(path, MAPPING) if self.from_mapping else load(path)
            name = study_name(document)
            if name in result:
                raise Refusal(f"{document.path}: name: {result[name].path} is also called {name!r}")
            result[name] = document
        return result

    @property
    def documents(self) -> dict[str, Document]:
        """The study files that are wanted, by name."""
        return {k: v for k, v in self.listed.items() if self.only is None or k in self.only}

    @property
    def texts(self) -> dict[str, str]:
        return {name: document.text for name, document in self.documents.items()}

    def names_of(self, words: Iterable[str]) -> list[str]:
        """The studies that are given by their names or by their files."""
        by_file = {document.path.resolve(): name for name, document in self.listed.items()}
        names = [by_file.get(Path(word).resolve(), word.removesuffix(".yaml")) for word in words]
        for name in names:
            if name not in self.listed:
                raise Refusal(unknown("study", name, self.listed))
        return list(dict.fromkeys(names))

    @property
    def tables(self) -> dict[str, list[str]]:
        """The published tables, each with the studies that reproduce it."""
        result: dict[str, list[str]] = {}
        for name, document in self.documents.items():
            if self.of_paper and (table := document.content.get("published")) in published_tables():
                result.setdefault(table, []).append(name)
        return result

    @property
    def whole_tables(self) -> set[str]:
        """The published tables of which no study is left out."""
        listed = self.with_(only=None).tables
        return {table for table, names in self.tables.items() if names == listed[table]}

    @property
    def report_name(self) -> str | None:
        return None if self.of_paper else next(iter(self.documents))

    def source(self, name: str, with_old_cases: bool = False) -> str:
        """A digest of all that a store's index is built from."""
        parts = fingerprint.pipeline(), self.listed[name].data
        return fingerprint.digest(*parts, "old cases" * with_old_cases)

    def finished(self, name: str) -> str | None:
        """The generation of a study's store, if nothing is left to do for it."""
        if name in (self.force or ()):
            return None
        store = self.output.store(name)
        with_old = self.keeps_old and finished_generation(store, self.source(name, True))
        return with_old or finished_generation(store, self.source(name))


@functools.cache
def published_tables() -> list[str]:
    lines = layout.published().read_text(encoding="utf-8").splitlines()[1:]
    return list(dict.fromkeys(line.partition(",")[0] for line in lines))


def switch(config: Mapping[str, Any], key: str) -> bool:
    """A key of Snakemake's configuration that is on or off; ``--config`` may leave it as text."""
    value = str(config.get(key) or False).lower()
    if value not in ("true", "false", "1"):
        raise Refusal(f"{key}: expected true or false, got {config[key]!r}")
    return value != "false"
