"""Running the Snakefile for a command: one run at a time, quietly, and to a clean end."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from dfadi_sweep.common import channel, layout, locks
from dfadi_sweep.common.errors import Halted, Refusal, disk_full, memory_kills, out_of_memory
from dfadi_sweep.compute import queues
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import steps, tally
from dfadi_sweep.stages import service
from dfadi_sweep.stages.display import Display, console, displaying
from dfadi_sweep.stages.request import listen, start_server
from dfadi_sweep.stages.shared import Shared, claim
from dfadi_sweep.store.format import check_version

if TYPE_CHECKING:
    from distributed import Client

_NEARLY_FULL = 2**20
# `python -m snakemake`, which would spend a third of its start on collecting garbage.
_SNAKEMAKE = "import gc; gc.disable(); from snakemake.cli import main; main()"


def launch(job: Job, counted: Iterable[str], client: "Client | None" = None) -> Counter[str]:
    """Bring the job's outputs up to date, and count the cases of the studies in ``counted``."""
    output, folder = job.output, service.private_folder()
    for name in job.documents:
        check_version(output.store(name))

    def waiting() -> None:
        console().print(f"waiting for another run that is using {job.out}")

    with locks.locked(output.command_lock, waiting), _telling_of_stuck_jobs(output):
        if stale := [step for step in steps(job) if not step.is_current()]:
            sweeps = [step.name for step in stale if step.stage == "sweep"]
            announce(job, sweeps)
            request = service.settings(
                job.with_(directory=os.getcwd()), folder, stale=sweeps, sweeps=len(sweeps)
            )
            folder.mkdir(mode=0o700)
            service.replace_leftover(output, folder)
            with (
                _server(request, client),
                _snakemake(job, request) as process,
                displaying(len(sweeps)) as display,
            ):
                _follow(job, process, channel.MessageFile(folder), display)
        elif output.ledger.exists():
            claim(output).close()
        return tally(job, counted, folder.name)


def announce(job: Job, names: list[str]) -> None:
    """Before these are swept: refuse to replace another's results, and tell of an upgrade."""
    for name in names:
        origins.require_own_store(job, name)
    if notice := origins.upgrade_notice(
        job, names, "run with --keep-old (in Python, keep_old=True)"
    ):
        console().print(notice)


@contextlib.contextmanager
def _telling_of_stuck_jobs(output: layout.Output) -> Iterator[None]:
    try:
        yield
    finally:
        if (ids := queues.recorded(output.ledger)) and not locks.is_locked(output.store_lock):
            console().print(
                f"could not cancel batch jobs {', '.join(ids)}; the next run here tries again"
            )


@contextlib.contextmanager
def _server(request: dict[str, Any], client: "Client | None") -> Iterator[None]:
    """A process that starts beside Snakemake; or a thread, since a client cannot leave its own."""
    folder = Path(request["folder"])
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        if client is None:
            stack.callback(_reap, start_server(request))
            stack.callback(service.stop, folder)
        else:
            from dfadi_sweep.stages.server import Server

            server = Server(listen(str(folder)), folder, Shared(client))
            stack.callback(server.close)
            threading.Thread(target=server.serve, daemon=True).start()
        yield


def _reap(pid: int) -> None:
    with contextlib.suppress(ChildProcessError):
        os.waitpid(pid, 0)


@contextlib.contextmanager
def _snakemake(job: Job, request: dict[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    """Snakemake works in a folder of its own, so a killed run leaves it no lock and no stale state.

    There the output folder is a link, since Snakemake would take braces in a path for wildcards.
    """
    folder = Path(request["folder"])
    (folder / "out").symlink_to(job.output.root.resolve())
    (folder / "job.json").write_text(json.dumps({"launched": json.dumps(request)}))
    command = [sys.executable, "-c", _SNAKEMAKE, "--snakefile", str(layout.SNAKEFILE), "--nocolor"]
    # Every study may queue its cases at once: the workers limit the load, and not these jobs.
    command += ["--configfile", "job.json", "--cores", str(len(job.documents) + 1)]
    # A user's profile is for their own workflows.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SNAKEMAKE_")}
    environment |= {"PYTHONPATH": request["path"], "TMPDIR": str(folder)}
    environment["XDG_CACHE_HOME"] = str(folder)  # the home folder may be read-only
    log = job.output.log("snakemake")
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as sink:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": sink, "stderr": sink}
        process = subprocess.Popen(command, cwd=folder, env=environment, **streams)
    try:
        yield process
    finally:
        if process.poll() is None:
            service.kill_descendants(psutil.Process(process.pid))
            process.kill()
            process.wait()


def _follow(
    job: Job, process: subprocess.Popen[bytes], messages: channel.MessageFile, display: Display
) -> None:
    """Show progress until the workflow ends, and raise its first error."""
    kills = memory_kills()
    while True:
        time.sleep(0.03)
        process.poll()
        if not messages.folder.exists():
            log = job.output.log("sweep")
            raise Halted(
                f"the run's temporary folder {messages.folder} is gone: its server has ended "
                f"(see {log}), or something cleans TMPDIR. Finished cases are kept"
            )
        for message in messages.new_messages():
            if message["kind"] == "error":
                raise (Refusal if message["exit"] == 2 else Halted)(message["text"])
            if message["kind"] == "finished":
                return  # Snakemake would only wait out its rate limiter, for a second
            display.show(message)
        display.refresh()
        if process.returncode == 0:
            return
        if process.returncode is not None:
            if shutil.disk_usage(job.output.root).free < _NEARLY_FULL:
                raise disk_full(job.out)
            if memory_kills() > kills:
                raise Halted(f"{out_of_memory('the run was killed')}. Finished cases are kept")
            logs = job.output.log("snakemake").parent
            raise Halted(f"the run stopped early; finished cases are kept. See the logs in {logs}")
