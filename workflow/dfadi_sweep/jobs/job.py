"""What one invocation of the workflow is to do, and whether its sweep is already done.

This module is light: the Snakefile imports it every time.
"""

import dataclasses
import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfadi_sweep.common import fingerprint, layout
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.store.format import finished_generation
from dfadi_sweep.study.document import Document, load, study_name


@dataclass(frozen=True)
class Job:
    out: str = "results"
    study: str | None = None  # without one, the experiments of the paper
    configuration: str = str(layout.CONFIG)
    workers: int | None = None
    scheduler: str | None = None
    directory: str = "."  # from which the paths above count

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Job":
        """From Snakemake's configuration, of which it takes its own keys."""
        keys = {field.name for field in dataclasses.fields(cls)}
        given: dict[str, Any] = {key: str(config[key]) for key in keys if config.get(key)}
        given["workers"] = config.get("workers")
        return cls(**given)

    def text(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @property
    def output(self) -> Output:
        return Output(Path(self.out))

    @property
    def study_paths(self) -> list[Path]:
        if self.study:
            return [Path(self.study)]
        own = load(Path(self.configuration))
        listing = (
            own
            if isinstance(own.content, dict) and own.content.get("experiments")
            else load(layout.CONFIG)
        )
        names = listing.content["experiments"]
        if not isinstance(names, list):
            raise Refusal(f"{listing.path}: experiments: expected a list of study files")
        return [listing.path.parent / str(name) for name in names]

    @functools.cached_property
    def documents(self) -> dict[str, Document]:
        """The study files by name."""
        result: dict[str, Document] = {}
        for document in map(load, self.study_paths):
            name = study_name(document)
            if name in result:
                raise Refusal(f"{document.path}: name: {result[name].path} is also called {name!r}")
            result[name] = document
        return result

    @property
    def report_name(self) -> str | None:
        return next(iter(self.documents)) if self.study else None

    def source(self, name: str) -> str:
        """A digest of all that a store's index is built from."""
        return fingerprint.digest(fingerprint.pipeline(), self.documents[name].data)

    def finished(self, name: str) -> str | None:
        """The generation of a study's store, if nothing is left to do for it."""
        return finished_generation(self.output.store(name), self.source(name))

    def receipt(self) -> Path:
        """The sweep rule's output: the last receipt if the stores still match it, else a new name.

        Snakemake deletes a rule's outputs before it runs, so the stores cannot be those. It also
        takes a file's existence for its completion, so the name is what tells it to run again.
        """
        stem = fingerprint.digest(*self.documents)
        found = sorted(self.output.receipts.glob(f"{stem}-*.json"))
        if found:
            try:
                generations = json.loads(found[-1].read_bytes())["generations"]
                if all(self.finished(name) == generations[name] for name in self.documents):
                    return found[-1]
            except (OSError, ValueError, KeyError):
                pass
        number = int(found[-1].stem.rpartition("-")[2]) + 1 if found else 0
        return self.output.receipts / f"{stem}-{number:08d}.json"
