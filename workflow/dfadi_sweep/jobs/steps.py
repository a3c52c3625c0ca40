"""The steps of a job, one for each of Snakemake's jobs, and whether each is up to date.

Times of modification cannot show a new solver, a failed case or a damaged store, and a rule cannot
list files whose names depend on results. So each step leaves a receipt: a digest of what it read,
and of each file that it wrote.
"""

import json
import os
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfadi_sweep.common import files, fingerprint
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.store import format as fmt


@dataclass(frozen=True)
class Step:
    job: Job
    stage: str  # the name of its rule
    name: str = ""  # the value of the rule's wildcard

    @property
    def studies(self) -> list[str]:
        """Those whose stores it needs."""
        if self.stage == "published":
            return self.job.tables[self.name]
        if self.stage in ("compare", "paper"):
            return list(self.job.documents)
        return [self.name] if self.name else []

    def product(self, output: Output) -> Path:
        """The first output of its rule."""
        return {
            "tabulate": output.table(self.name, "csv"),
            "published": output.table(f"{self.name}.published", "csv"),
            "maps": output.table("maps", "csv"),
            "compare": output.comparison,
            "report": output.report(self.name),
            "paper": output.report(None),
        }.get(self.stage, output.receipt(self.stage, self.name))

    def _source(self) -> str:
        stores = (self.job.output.store(name) for name in self.studies)
        states = (fmt.attributes(store / fmt.SOLUTIONS) or {} for store in stores)
        generations = (str(state.get("generation")) for state in states)
        return fingerprint.digest(fingerprint.pipeline(), str(self.job.of_paper), *generations)

    def receipt(self) -> dict[str, Any]:
        """The last one, or nothing."""
        return files.read_json(self.job.output.receipt(self.stage, self.name))

    def record(self, written: Iterable[Path]) -> None:
        """If the step has written its own receipt, what it wrote there is kept."""
        own, root = self.job.output.receipt(self.stage, self.name), self.job.output.root.resolve()
        paths = {path.parent.resolve() / path.name for path in written}
        content = self.receipt() if own.resolve() in paths else {}
        sums = {os.path.relpath(path, root): _checksum(path) for path in paths - {own.resolve()}}
        files.write(own, json.dumps(content | {"source": self._source(), "checksums": sums}))

    def is_current(self) -> bool:
        receipt, output = self.receipt(), self.job.output
        # Snakemake fails a job whose input is dated in the future, and deletes its output.
        if not receipt or output.receipt(self.stage, self.name).stat().st_mtime > time.time():
            return False
        if self.stage == "sweep":
            return bool(self.job.finished(self.name))
        sums = receipt.get("checksums", {}).items()
        is_intact = all(_checksum(output.root / name) == checksum for name, checksum in sums)
        return is_intact and receipt.get("source") == self._source()


def _checksum(path: Path) -> int | None:
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return None


def steps(job: Job) -> list[Step]:
    """All that the job asks for."""
    stages = ["sweep", "tabulate", "draw"] + ([] if job.of_paper else ["report"])
    result = [Step(job, stage, name) for name in job.documents for stage in stages]
    if job.of_paper:
        result += [Step(job, "published", table) for table in job.tables]
        result += [Step(job, stage) for stage in ("maps", "compare", "paper")]
    return result


def tally(job: Job, names: Iterable[str]) -> Counter[str]:
    """The cases of these studies. What another run computed counts as reused."""
    total = Counter[str]()
    for name in names:
        receipt = Step(job, "sweep", name).receipt()
        counts = Counter[str](receipt.get("tally"))
        if receipt.get("run") != job.run:
            counts["reused"] += counts.pop("computed", 0)
        total.update(counts)
    return total


def doubts(counts: Counter[str]) -> str:
    """Of the cases that have a result which should not be trusted; empty if there are none."""
    if counts["diverged"] + counts["warned"]:
        return f"{counts['diverged']} diverged, {counts['warned']} with warnings"
    return ""


def remarks(counts: Counter[str]) -> list[str]:
    """What the summary leaves out."""
    texts = {"excluded": "excluded", "old": "kept from another solver version"}
    return [
        f"{counts[key]} {'case is' if counts[key] == 1 else 'cases are'} {text}"
        for key, text in texts.items()
        if counts[key]
    ]


def summary(counts: Mapping[str, int]) -> str:
    return f"{counts['computed']} computed, {counts['reused']} reused, {counts['failed']} failed"
