"""What the Snakefile needs to know, so that its rules stay declarations."""

import contextlib
import json
import os
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfadi_sweep.common import channel
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs.job import Job


class Targets:
    """The files of a job, as paths that Snakemake can take."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        job = Job.from_config(config)
        os.environ.setdefault(channel.DRIVER, str(os.getpid()))
        with contextlib.chdir(job.directory):
            names, receipt, report = list(job.documents), job.receipt(), job.report_name
        output = self._output = Output(Path(config.get("link", job.out)))
        self.stage = [sys.executable, "-m", "dfadi_sweep.stages.stage"]
        self.job = job.text()
        self._swept = not (output.receipts / receipt.name).exists()
        self.receipt = str(output.receipts / receipt.name)
        self.tables = [
            str(output.table(name, kind)) for name in names for kind in ("csv", "md", "tex")
        ]
        self.comparison = str(output.comparison)
        self.report = str(output.report(report))
        self.all = [self.receipt, *self.tables, self.report]
        self.all += [] if job.study else [self.comparison]

    def log(self, rule: str) -> str:
        return str(self._output.log(rule))

    def conclude(self) -> None:
        """Failed cases do not stop the tables and the report, but they do fail the workflow."""
        channel.send("finished")
        tally = read_tally(Path(self.receipt), self._swept)
        print(summary(tally), flush=True)
        if tally["failed"]:
            raise SystemExit(1)


def read_tally(receipt: Path, fresh: bool) -> Counter[str]:
    """The counts in a receipt; those of an earlier run all count as reused."""
    tally = Counter[str](json.loads(receipt.read_bytes())["tally"])
    return tally if fresh else Counter(reused=tally["computed"] + tally["reused"])


def summary(tally: Mapping[str, int]) -> str:
    return f"{tally['computed']} computed, {tally['reused']} reused, {tally['failed']} failed"
