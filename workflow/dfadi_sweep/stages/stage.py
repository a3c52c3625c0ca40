"""What each rule of the Snakefile does."""

import ctypes
import gc
import importlib
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Halted
from dfadi_sweep.compute.forkserver import resident
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step, doubts, summary
from dfadi_sweep.stages.shared import Shared

_FOR_SOLVING = "dfadi_sweep.stages.sweep", "dfadi_sweep.compute.cluster"
_FOR_WRITING = "dfadi_sweep.report.page", "matplotlib.backends.backend_pdf"
_GROWTH_BYTES = 5e7  # since the last trim of the heap, at which another pays
_after_trim = 2e8  # about what the libraries take, and later what was left after a trim


def prepare(job: Job, computing: bool) -> None:
    """Use the time in which Snakemake and the workers start."""
    if computing and job.may_run_locally:
        POOL.start()
    for module in _FOR_SOLVING if computing else _FOR_WRITING:
        importlib.import_module(module)


def _load_writers(shared: Shared) -> None:
    with shared.turn:
        for module in _FOR_WRITING:
            importlib.import_module(module)


def _give_back_memory() -> None:
    """What a stage has freed stays with its thread's heap, where the next stage cannot use it."""
    global _after_trim
    if resident(os.getpid()) > _after_trim + _GROWTH_BYTES:
        gc.collect()
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        _after_trim = resident(os.getpid())


def run(step: Step, shared: Shared, request: Mapping[str, Any]) -> None:
    if step.stage != "sweep":
        with shared.turn:
            if shared.stopped.is_set():
                raise Halted("interrupted")
            _give_back_memory()
            _write(step, shared)
        return
    with shared.turn:
        from dfadi_sweep.stages.sweep import sweep

    loader = threading.Thread(target=_load_writers, args=[shared], daemon=True)
    with shared.sweeping(step.name in request["stale"], request["sweeps"]):
        tally = sweep(step.job, step.name, shared, meanwhile=loader.start)
    step.record(run=Path(request["folder"]).name, tally=tally)
    if request["on_demand"] and not step.job.of_paper and (text := doubts(tally)):
        channel.send("note", text=f"{step.name}: {text}: see `dfadi status --out {step.job.out}`")
    if tally["failed"] and request["strict"]:
        # The workflow stops here, so these would never say which cases failed and why.
        for stage in ("tabulate", "draw", "report"):
            run(Step(step.job, stage, step.name), shared, request)
        raise Halted(f"{step.name}: {summary(tally)}: see {step.job.output.report(step.name)}")


def _write(step: Step, shared: Shared) -> None:
    """The stages that read stores, and write files."""
    from dfadi_sweep.report import figures, page
    from dfadi_sweep.tables import aggregate

    stages: dict[str, Callable[[Job], None]] = {
        "tabulate": aggregate.tabulate,
        "published": aggregate.published,
        "maps": aggregate.maps,
        "compare": aggregate.compare,
        "draw": lambda job: figures.draw(job, step.name, shared.has_spare_core(job)),
        "report": lambda job: page.write_report(job, step.name),
        "paper": page.write_report,
    }
    stages[step.stage](step.job.with_(only=step.studies))
