"""The cases of a store's last run, as this version of the solver identifies them.

A case's identity includes the solver's fingerprint and its defaults. So a case of another version
is recognised by expanding the study that it was computed for, and not by its stored content.
"""

import functools
import json
from dataclasses import dataclass

from dfadi_core import InputError
from dfadi_sweep.common import files, fingerprint
from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.origins import has_same_tables, holds_other_versions
from dfadi_sweep.study.cases import case_id, resolve
from dfadi_sweep.study.model import Study
from dfadi_sweep.study.reserved import NO_CASE


@dataclass(frozen=True, slots=True)
class Row:
    label: str
    status: str
    id: str  # as this version of the solver has it
    stored_id: str
    version: str


class History:
    def __init__(self, job: Job, name: str, study: Study) -> None:
        self._store, self._file = job.output.store(name), job.output.earlier_cases(name)
        self._upgraded = holds_other_versions(self._store)
        # Today's tables and code stand for those of the last run only if they are the same.
        same = self._upgraded and not job.from_mapping and has_same_tables(job, name)
        self._inputs = study.inputs if same else None

    @functools.cached_property
    def rows(self) -> list[Row]:
        """Those of the index; none if it cannot be read."""
        from dfadi_sweep.tables.results import StudyTable

        try:
            study = StudyTable(self._store)
            file, versions = study.file, study.versions
        except (StoreError, InputError):
            return []
        ids, statuses = (study.dataset[k].values.ravel().tolist() for k in ("case_id", "status"))
        rows = []
        for k, parameters in enumerate(file.grid.points()):
            if ids[k] == NO_CASE:
                continue
            try:
                case = self._upgraded and resolve(file, parameters, self._inputs)
                now = case_id(case.text()) if case else ids[k]
            except InputError:
                continue
            rows.append(Row(file.grid.label(k), statuses[k], now, ids[k], versions[k]))
        return rows

    @functools.cached_property
    def earlier(self) -> dict[str, list[str]]:
        """For a case of this version, the identity and the version of one that stands for it."""
        saved = files.read_json(self._file)
        known: dict[str, list[str]] = saved.get("cases", {})
        result = dict(known) if saved.get("solver") == fingerprint.solver() else {}
        versions = {pair[0]: pair[1] for pair in known.values()}
        for row in self.rows if self._upgraded else ():
            if row.status in ("missing", "failed"):
                if row.stored_id in known:  # an upgrade that was cut short
                    result[row.id] = known[row.stored_id]
            elif row.id != row.stored_id:
                result[row.id] = [row.stored_id, versions.get(row.stored_id, row.version)]
        return result

    def save(self) -> None:
        """Before the index is replaced, so that a run that is cut short can still keep them."""
        if self._upgraded:
            content = {"solver": fingerprint.solver(), "cases": self.earlier}
            files.write(self._file, json.dumps(content))
