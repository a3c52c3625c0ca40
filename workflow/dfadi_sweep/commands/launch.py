"""Running the Snakefile for a command: one run at a time, quietly, and to a clean end."""

import contextlib
import dataclasses
import json
import os
import re
import select
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from dfadi_sweep.commands.display import Display, console, displaying
from dfadi_sweep.common import files, layout, locks, processes
from dfadi_sweep.common.errors import Halted, Refusal, disk_full, memory_kills, out_of_memory
from dfadi_sweep.compute import queues
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step, steps, tally
from dfadi_sweep.stages import work
from dfadi_sweep.stages.shared import claim, on_client, shared
from dfadi_sweep.store.format import check_version

if TYPE_CHECKING:
    from distributed import Client

_NEARLY_FULL = 2**20  # With fewer bytes free, a run that failed is put down to a full disk.


def launch(job: Job, counted: Iterable[str], client: "Client | None" = None) -> Counter[str]:
    """Bring the job's outputs up to date, and count the cases of the studies in ``counted``."""
    job, output = job.with_(run=uuid.uuid4().hex[:12]), job.output
    for name in job.documents:
        check_version(output.store(name))

    def waiting() -> None:
        console().print(f"waiting for another run that is using {job.out}")

    with locks.locked(output.command_lock, waiting), _telling_of_stuck_jobs(output):
        if stale := [step for step in steps(job) if not step.is_current()]:
            sweeps = [step.name for step in stale if step.stage == "sweep"]
            announce(job, sweeps)
            if client is None:
                _run_snakemake(job, len(sweeps))
            else:
                _run_here(job, sweeps, client)
        elif output.ledger.exists():  # A killed run left batch jobs, which a claim cancels.
            claim(output).close()
        return tally(job, counted)


def announce(job: Job, names: list[str]) -> None:
    """Refuse these studies if their stores belong to other files, and tell of an upgrade."""
    for name in names:
        origins.require_own_store(job, name)
    if notice := origins.upgrade_notice(
        job, names, "run with --keep-old (in Python, keep_old=True)"
    ):
        console().print(notice)


@contextlib.contextmanager
def _telling_of_stuck_jobs(output: layout.Output) -> Iterator[None]:
    """At the end, name the batch jobs that are still on record although no run owns them."""
    try:
        yield
    finally:
        if (ids := queues.recorded(output.ledger)) and not locks.is_locked(output.store_lock):
            console().print(
                f"could not cancel batch jobs {', '.join(ids)}; the next run here tries again"
            )


def _run_here(job: Job, sweeps: list[str], client: "Client") -> None:
    """A client cannot leave its process, so the rules' functions are called without Snakemake."""
    with displaying(len(sweeps)), on_client(client):
        for name in sweeps:
            with shared().step(Step(job, "sweep", name)):
                work.sweep(job, name, job.output.receipt("sweep", name))
        for name in job.documents:
            work.present(job, name)


@contextlib.contextmanager
def _temporary_folder(job: Job) -> Iterator[Path]:
    """A folder for Snakemake. That of the last run is deleted, if that was killed outright."""
    last, own = files.read_json(job.output.last_run), str(job.output.root.resolve())
    left, folder = Path(str(last.get("folder"))), Path(tempfile.gettempdir(), f"dfadi-{job.run}")
    # The record in a copy of the output folder is of a run that may still go on.
    if last.get("out") == own and re.fullmatch(r"dfadi-[0-9a-f]{12}", left.name):
        shutil.rmtree(left, ignore_errors=True)
    files.write(job.output.last_run, json.dumps({"out": own, "folder": str(folder)}))
    folder.mkdir(mode=0o700)
    try:
        if re.search("[{}<>]", own):  # Snakemake would take these for wildcards and variables.
            (folder / "out").symlink_to(own)
            own = str(folder / "out")
        settled = job.with_(directory=os.getcwd(), keep_old=job.keeps_old)
        cache = {key: value for key, value in os.environ.items() if key == "XDG_CACHE_HOME"}
        launched = {"job": dataclasses.asdict(settled), "out": own, "environment": cache}
        (folder / "job.json").write_text(json.dumps({"launched": json.dumps(launched)}))
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _run_snakemake(job: Job, sweeps: int) -> None:
    # A user's profile is for their own workflows.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SNAKEMAKE_")}
    environment |= processes.ONE_THREAD | {"PYTHONPATH": layout.search_path()}
    log = job.output.log("snakemake")
    log.parent.mkdir(parents=True, exist_ok=True)
    with _temporary_folder(job) as folder, log.open("wb") as sink:
        reader, writer = os.pipe()
        # Every study may queue its cases at once: the workers limit the load, and not these jobs.
        settings = str(folder), writer, len(job.documents) + 1, sweeps > 0 and job.may_run_locally
        command = [sys.executable, "-P", "-m", "dfadi_sweep.commands.driver", json.dumps(settings)]
        with open(reader, "rb", buffering=0) as messages:
            with open(writer, "wb"):
                process = subprocess.Popen(
                    command,
                    env=environment,
                    stdin=subprocess.PIPE,
                    stdout=sink,
                    stderr=sink,
                    pass_fds=[writer],
                )
            try:
                with displaying(sweeps) as display:
                    _follow(job, process, messages, display)
            finally:
                try:
                    process.communicate(timeout=2 * processes.GRACE_SECONDS)
                except subprocess.TimeoutExpired:
                    processes.kill_descendants(process.pid)
                    process.kill()
                    process.wait()


def _follow(job: Job, process: subprocess.Popen[bytes], pipe: BinaryIO, display: Display) -> None:
    """Show progress until the workflow ends, and raise its first error."""
    kills, unread = memory_kills(), b""
    while True:
        if select.select([pipe], [], [], 0.1)[0]:
            if not (news := pipe.read(2**16)):
                break
            *lines, unread = (unread + news).split(b"\n")
            for message in map(json.loads, lines):
                if message["kind"] == "error":
                    raise (Refusal if message["exit"] == 2 else Halted)(message["text"])
                display.show(message)
        display.refresh()
    if process.wait() == 0:
        return
    if shutil.disk_usage(job.output.root).free < _NEARLY_FULL:
        raise disk_full(job.out)
    if memory_kills() > kills:
        raise Halted(f"{out_of_memory('the run was killed')}. Finished cases are kept")
    logs = job.output.log("snakemake").parent
    raise Halted(f"the run stopped early; finished cases are kept. See the logs in {logs}")
