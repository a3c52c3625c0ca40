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
from dfadi_sweep.jobs.origins import holds_other_versions
from dfadi_sweep.store.index import study_file
from dfadi_sweep.study.cases import case_id, resolve
from dfadi_sweep.study.names import displaced
from dfadi_sweep.study.reserved import NO_CASE, SOLVER_VERSION


@dataclass(frozen=True, slots=True)
class Row:
    label: str
    status: str
    id: str  # as this version of the solver has it
    stored_id: str
    version: str


class History:
    def __init__(self, job: Job, name: str) -> None:
        self._store, self._file = job.output.store(name), job.output.earlier_cases(name)
        self._upgraded = holds_other_versions(self._store)

    @functools.cached_property
    def rows(self) -> list[Row]:
        """Those of the index; none if it cannot be read."""
        from dfadi_sweep.store.reader import Results

        try:
            index = Results(self._store).dataset
            file = study_file(index)
        except (StoreError, InputError):
            return []
        release = json.loads(index.attrs["versions"])["dfadi"].replace("not installed", "0")
        ids, statuses = (index[name].values.ravel().tolist() for name in ("case_id", "status"))
        versions = [f"{release}+{index.attrs['solver_fingerprint']}"] * len(ids)
        if SOLVER_VERSION in index and not displaced(file, [SOLVER_VERSION]):
            versions = index[SOLVER_VERSION].values.ravel().tolist()
        rows = []
        for k, parameters in enumerate(file.grid.points()):
            if ids[k] == NO_CASE:
                continue
            try:
                now = case_id(resolve(file, parameters).text()) if self._upgraded else ids[k]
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
        versions = dict(map(tuple, known.values()))  # type: ignore[arg-type]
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
