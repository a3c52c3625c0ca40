"""What the Snakefile needs to know, so that its rules stay declarations."""

import atexit
import contextlib
import functools
import gc
import json
import logging
import os
import re
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import local, report
from snakemake.logging import logger

from dfadi_sweep.common import channel, layout, processes
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job, switch
from dfadi_sweep.jobs.steps import Step, doubts, remarks, steps, summary, tally
from dfadi_sweep.stages.engine import Engine
from dfadi_sweep.stages.shared import shared
from dfadi_sweep.study.sources import input_paths

_VARIABLE = "DFADI_RUN"  # It tells a job that has a process of its own about the whole run.
_FORCED_AS_STALE: set[str] = set()  # `rerun_if_stale` forced these files, and the user did not.


@contextlib.contextmanager
def _as_workflow_error() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise WorkflowError(str(refusal)) from None


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


@functools.cache
def _this_run(runs_one_job: bool) -> dict[str, Any]:
    """Prepare the process once, however many modules its workflow makes of the Snakefile."""
    run = {"id": uuid.uuid4().hex, "pid": os.getpid(), "forced": []}
    if runs_one_job:
        run |= json.loads(os.getenv(_VARIABLE, "{}"))
    os.environ[_VARIABLE] = json.dumps(run)
    atexit.register(shared().close)
    # The jobs import large libraries, whose objects every collection would walk in vain.
    gc.set_threshold(max(gc.get_threshold()[0], 100_000))
    # After Ctrl-C, Snakemake waits for the jobs in its threads, so they must hear of it.
    is_main_thread = threading.current_thread() is threading.main_thread()
    if is_main_thread and callable(before := signal.getsignal(signal.SIGINT)):

        def interrupt(*cause: Any) -> None:
            shared().stopped.set()
            before(*cause)

        signal.signal(signal.SIGINT, interrupt)
    return run


class Targets:
    """The files of a ``Job``, which is all that a run is asked for, as Snakemake is to see them.

    The job comes from the user's ``config``. The ``dfadi`` command puts a whole one into its key
    ``launched``.
    """

    @_as_workflow_error()
    def __init__(self, config: Mapping[str, Any], rules: Any, workflow: Any) -> None:
        self._rules, self._engine = rules, Engine(workflow)
        self._run = _this_run(self._engine.runs_one_job)
        self._launched = json.loads(config.get("launched", "{}"))
        if self._launched:
            self._given, self.out = Job(**self._launched["job"]), self._launched["out"]
        else:
            layout.prefer(self._engine.folder)
            # Only the main Snakefile has an `onsuccess`, by which failed cases could fail the run.
            strict = not (self._engine.is_main or switch(config, "allow_failed"))
            self._given = Job.from_config(config).with_(strict=strict, run=self._run["id"])
            self.out = str(self._given.output.root)
        with contextlib.chdir(self._given.directory):
            self.studies, self.of_paper = list(self._given.documents), self._given.of_paper
        self.study_pattern, self.table_pattern = _any_of(self.studies), _any_of(self._given.tables)
        self._needed: dict[str, bool] = {}  # the studies in the DAG, and whether each is stale
        logger.addFilter(self._is_worth_logging)

    def _is_worth_logging(self, record: logging.LogRecord) -> bool:
        """Drop Snakemake's warning that outputs exist early, as they must without a command."""
        text = str(record.msg)
        return not ("were not present when the DAG was" in text and f"{self.out}/" in text)

    @functools.cached_property
    def _output(self) -> Output:
        """The output folder as Snakemake names it, which is with the prefix of a module."""
        return Output(Path(self._rules.store.output[0]).parent)

    @functools.cached_property
    def _job(self) -> Job:
        if self._launched:
            return self._given
        forced = [name for name in self.studies if self._store(name) in self._run["forced"]]
        return self._given.with_(out=str(self._output.root), cores=self._engine.cores, force=forced)

    def _store(self, name: str) -> str:
        return str(self._output.store(name))

    @property
    def all(self) -> list[str]:
        output = Output(Path(self.out))
        paths = [output.store(name) for name in self.studies]
        paths += [s.product(output) for s in steps(self._given) if s.stage not in ("sweep", "draw")]
        for name, document in self._given.documents.items():
            plots = document.content.get("plots")
            for plot in plots if isinstance(plots, list) else ():
                if isinstance(plot, dict) and re.fullmatch(r"[\w-]+", str(plot.get("name"))):
                    paths.append(output.figure(f"{name}.{plot['name']}", "png"))
        return list(map(str, paths))

    def for_report(self, wildcards: Any) -> list[str]:
        """For `snakemake --report`: the files whose names depend on results, once they exist."""
        study, marked = f"{{study,{self.study_pattern}}}", []
        figures, tables = r"{figure,[\w-]+}.png", r"{name,(?!published\.)[\w-]+}.csv"
        for category, pattern in (("Figures", figures), ("Tables", tables)):
            if (folder := self._output.root / category.lower()).is_dir():
                marked.append(
                    report(str(folder), category=category, patterns=[f"{study}.{pattern}"])
                )
        return list(map(local, marked))

    def study_files(self, wildcards: Any) -> list[str]:
        """The study file and those that it reads. A module's prefix does not apply to them.

        Snakemake cannot name a path with braces, nor one from ``dfadi``, which starts it in another
        folder. ``rerun_if_stale`` sees their edits all the same.
        """
        document = self._given.documents[wildcards.study]
        paths = map(str, [document.path, *input_paths(document.content, document.path.parent)])
        return [local(path) for path in paths if not (self._launched or re.search("[{}]", path))]

    def stores_of_table(self, wildcards: Any) -> list[str]:
        return [local(self._store(name)) for name in self._given.tables[wildcards.table]]

    def sweep_threads(self, wildcards: Any) -> int:
        """A study's share of the local cluster, which has one worker for each core."""
        return max(1, (self._engine.cores or 1) // len(self.studies))

    def rerun_if_stale(self, stage: str) -> Callable[[Any], list[str]]:
        """An input function that forces the job if its receipt is out of date."""

        @_as_workflow_error()
        def inputs(wildcards: Any) -> list[str]:
            if self._engine.runs_one_job:
                return []
            name = next(iter(wildcards), "")
            with contextlib.chdir(self._job.directory):
                if stage == "sweep" and name not in self._needed:
                    self._add_study(name)
                step = Step(self._job, stage, name)
                if not self._needed[name] if stage == "sweep" else step.is_current():
                    return []
            _FORCED_AS_STALE.add(product := str(step.product(self._output)))
            return self._engine.force(product)

        return inputs

    def _add_study(self, name: str) -> None:
        """Note whether a study is stale. If the user forces its sweep or store, all cases are."""
        paths = {str(self._output.receipt("sweep", name)), self._store(name)} - _FORCED_AS_STALE
        if self._engine.is_forced([self._rules.sweep, self._rules.store], list(paths)):
            self._job = self._job.with_(force=[*(self._job.force or ()), name])
            self._run["forced"].append(self._store(name))
            os.environ[_VARIABLE] = json.dumps(self._run)
        self._needed[name] = not Step(self._job, "sweep", name).is_current()
        if self._needed[name]:
            shared().expected.add(self._job.output.store(name))
            remedy = "set keep_old=true in the config"
            if notice := origins.upgrade_notice(self._job, [name], remedy):
                logger.warning(notice)

    def begin(self) -> None:
        """Restore the user's folder and environment, which ``dfadi`` hides as Snakemake starts."""
        os.chdir(self._given.directory)
        if self._launched:
            del os.environ["XDG_CACHE_HOME"]
            os.environ.update(self._launched["environment"])

    @contextlib.contextmanager
    def step(self, stage: str, wildcards: Any, log: Sequence[str]) -> Iterator[Job]:
        """Surround a rule's call: lock the folder, fill the log, and leave the receipt."""
        step = Step(self._job, stage, next(iter(wildcards), ""))
        if self._run["pid"] != os.getpid():
            processes.end_with(self._run["pid"], shared().close)
        with _as_workflow_error(), channel.logged(Path(log[0])):
            with shared().step(step):
                yield step.job
            is_own_sweep = stage == "sweep" and not (self._launched or self.of_paper)
            if is_own_sweep and (text := doubts(tally(step.job, [step.name]))):
                hint = f"see `dfadi status --out {step.job.out}`"
                channel.send("note", text=f"{step.name}: {text}: {hint}")

    def conclude(self) -> None:
        """Failed cases do not stop the tables and the report, but they do fail the workflow."""
        for name in self._needed:
            _remove_timestamp(self._job.output.store(name))
        if not self._launched:
            counts = tally(self._job, self._needed)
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
