"""What the Snakefile needs to know, so that its rules stay declarations."""

import atexit
import contextlib
import functools
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import local
from snakemake.logging import logger

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job, switch
from dfadi_sweep.jobs.steps import Step, remarks, steps, summary, tally
from dfadi_sweep.stages import service
from dfadi_sweep.study.document import table_paths


class _Run:
    """What one workflow has once, however many modules it makes of the Snakefile."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.folder = service.private_folder()
        self.sweeps: set[str] = set()
        self.commandless: set[str] = set()
        atexit.register(service.stop, self.folder)
        logger.addFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Snakemake warns of outputs that exist before their job, as those of some rules must."""
        found = re.search(r"files of rule (\S+) were not present when", str(record.msg))
        return not (found and found[1] in self.commandless)

    @functools.cached_property
    def forced_files(self) -> frozenset[str]:
        """Those that the user forces. It is first read before any other file joins them."""
        return frozenset(self._workflow.dag.forcefiles)


_RUNS: dict[int, _Run] = {}  # by the id of the workflow, which each keeps alive


@contextlib.contextmanager
def _as_workflow_error() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise WorkflowError(str(refusal)) from None


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


class Targets:
    """A job's files, as Snakemake is to see them. ``dfadi`` passes its job under ``launched``."""

    @_as_workflow_error()
    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        if id(workflow) not in _RUNS:
            _RUNS[id(workflow)] = _Run(workflow)
        self._workflow, self._run = workflow, _RUNS[id(workflow)]
        self._prefixed = workflow.modifier.path_modifier.replace_prefix
        self._rule_name = workflow.modifier.modify_rulename
        self._run.commandless |= set(map(self._rule_name, ("store", "rates", "figure")))
        self._launched = json.loads(config.get("launched", "{}"))
        if self._launched:
            self.job, self.out = Job(**self._launched["job"]), "out"
            with contextlib.chdir(self.job.directory):
                self.job = self.job.with_(out=str(Path(self.job.out).resolve()))
        else:
            self.job = Job.from_config(config)
            self.out = str(self.job.output.root)
            self.job = self.job.with_(out=str(Path(self._prefixed(f"{self.out}/"))))
        # Only the main Snakefile has an `onsuccess`, by which failed cases could fail the run.
        is_main = len(workflow.included_stack) == 1
        self._strict = not (is_main or switch(config, "allow_failed"))
        self._needed: dict[str, bool] = {}  # the studies in the DAG, and whether each is stale
        self.studies = list(self.job.documents)
        self.study_pattern, self.table_pattern = _any_of(self.studies), _any_of(self.job.tables)

    @property
    def all(self) -> list[str]:
        output = Output(Path(self.out))
        paths = [output.store(name) for name in self.studies]
        paths += [s.product(output) for s in steps(self.job) if s.stage not in ("sweep", "draw")]
        for name, document in self.job.documents.items():
            plots = document.content.get("plots")
            for plot in plots if isinstance(plots, list) else ():
                if isinstance(plot, dict) and re.fullmatch(r"[\w-]+", str(plot.get("name"))):
                    paths.append(output.figure(f"{name}.{plot['name']}", "png"))
        return list(map(str, paths))

    def study_files(self, wildcards: Any) -> list[str]:
        """The study file and its tables. A module's prefix does not apply to them.

        Snakemake cannot name a path with braces, nor one from ``dfadi``, which starts it in another
        folder. ``rerun_if_stale`` sees their edits all the same.
        """
        document = self.job.documents[wildcards.study]
        paths = map(str, [document.path, *table_paths(document.content, document.path.parent)])
        return [local(path) for path in paths if not (self._launched or re.search("[{}]", path))]

    def stores_of_table(self, wildcards: Any) -> list[str]:
        return [
            str(Output(Path(self.out)).store(name)) for name in self.job.tables[wildcards.table]
        ]

    def rerun_if_stale(self, stage: str) -> Callable[[Any], list[str]]:
        """An input function that adds no file. It forces the job if its receipt is out of date."""

        @_as_workflow_error()
        def inputs(wildcards: Any) -> list[str]:
            name = next(iter(wildcards), "")
            forced = self._run.forced_files
            product = self._path(Step(self.job, stage, name).product)
            if stage == "sweep" and name not in self._needed:
                self._add_study(name, product, forced)
            current = (
                not self._needed[name]
                if stage == "sweep"
                else Step(self.job, stage, name).is_current()
            )
            if not current:
                self._workflow.dag.forcefiles.add(product)
            return []

        return inputs

    def _add_study(self, name: str, receipt: str, forced_files: frozenset[str]) -> None:
        """Forcing the sweep or the store, by rule or by file, computes all its cases again."""
        rules = {rule.name for rule in self._workflow.dag.forcerules}
        own_files = {receipt, self._path(lambda output: output.store(name))}
        if rules & {*map(self._rule_name, ("sweep", "store"))} or forced_files & own_files:
            self.job = self.job.with_(force=[*(self.job.force or ()), name])
        self._needed[name] = not Step(self.job, "sweep", name).is_current()
        if self._needed[name]:
            self._run.sweeps.add(receipt)
            if notice := origins.upgrade_notice(
                self.job, [name], "set keep_old=true in the config"
            ):
                logger.warning(notice)

    def _path(self, locate: Callable[[Output], Path]) -> str:
        return str(self._prefixed(str(locate(Output(Path(self.out))))))

    @property
    def _cores(self) -> int:
        """Those that Snakemake may use on this machine."""
        given = self._workflow.resource_settings
        return int((given.cores if self._workflow.local_exec else given.local_cores) or 1)

    def sweep_threads(self, wildcards: Any) -> int:
        """Its share of the embedded workers, of which there is one for each core."""
        return max(1, self._cores // len(self.studies))

    def request(self, wildcards: Any, threads: int) -> list[str]:
        """The command of every rule.

        It differs from run to run. Since it takes ``threads``, Snakemake does not count that as a
        change of parameters.
        """
        if self._launched:
            return service.request_command(self._launched)
        request = service.settings(
            self.job.with_(cores=self._cores),
            self._run.folder,
            on_demand=True,
            strict=self._strict,
            stale=[name for name, stale in self._needed.items() if stale],
            sweeps=len(self._run.sweeps),
        )
        methods = self._workflow.deployment_settings.deployment_method
        if any(method.name == "CONDA" for method in methods):
            return service.request_command(request | {"path": _linked_packages()}, "python")
        return service.request_command(request)

    def conclude(self) -> None:
        """Failed cases do not stop the tables and the report, but they do fail the workflow."""
        for name in self._needed:
            _remove_timestamp(self.job.output.store(name))
        if self._launched:
            channel.MessageFile(Path(self._launched["folder"])).append({"kind": "finished"})
            return
        counts = tally(self.job, self._needed, self._run.folder.name)
        print(*remarks(counts), summary(counts), sep="\n", flush=True)
        if counts["failed"]:
            sys.exit(1)


def _remove_timestamp(store: Path) -> None:
    """Zarr warns of the file by which Snakemake dates a folder. The folder's own date serves."""
    with contextlib.suppress(OSError):
        stamp = store / ".snakemake_timestamp"
        moment = stamp.stat().st_mtime_ns
        stamp.unlink()
        os.utime(store, ns=(moment, moment))


@functools.cache
def _linked_packages() -> str:
    """A folder with dfadi alone, for a conda environment, which brings all the libraries."""
    folder = Path(".snakemake/dfadi").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for package in service.PACKAGES:
        (folder / package.name).unlink(missing_ok=True)
        (folder / package.name).symlink_to(package)
    return str(folder)
