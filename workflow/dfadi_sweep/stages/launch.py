"""Running the Snakefile for the command line: one run at a time, quietly, and to a clean end."""

import contextlib
import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import psutil
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dfadi_sweep.common import channel, files, layout
from dfadi_sweep.common.errors import Halted, Refusal, disk_full
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.targets import read_tally
from dfadi_sweep.store.format import check_version

_NEARLY_FULL = 2**20


def launch(job: Job, console: Console) -> Counter[str]:
    """Bring the job's outputs up to date, and count its cases."""
    output = job.output
    for name in job.documents:
        check_version(output.store(name))
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def waiting() -> None:
        console.print(f"waiting for another run that is using {job.out}")

    with (
        files.locked(output.command_lock, waiting),
        tempfile.TemporaryDirectory(prefix="dfadi-") as folder,
    ):
        listener = channel.Listener(Path(folder) / "messages")
        process = _start(job, Path(folder), listener.path)
        try:
            last = _follow(process, listener, console)
        finally:
            _stop(process)
        if "error" in last:
            raise (Refusal if last["error"]["status"] == 2 else Halted)(last["error"]["text"])
        if process.returncode and "finished" not in last:
            if shutil.disk_usage(output.root).free < _NEARLY_FULL:
                raise disk_full(job.out)
            logs = output.log("snakemake").parent
            raise Halted(f"the run stopped early; finished cases are kept. See the logs in {logs}")
        return Counter(last["tally"]) if "tally" in last else read_tally(job.receipt(), fresh=False)


def _start(job: Job, folder: Path, messages: Path) -> subprocess.Popen[bytes]:
    """Snakemake works in a folder of its own, so a killed run leaves it no lock and no stale state.

    There the output folder is a link, since Snakemake would take braces in a path for wildcards.
    """
    (folder / "out").symlink_to(job.output.root.resolve())
    settings = dataclasses.asdict(job) | {"directory": os.getcwd(), "link": "out"}
    (folder / "job.json").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(layout.HOME / "Snakefile")]
    command += ["--configfile", "job.json", "--cores", "2", "--scheduler", "greedy", "--nocolor"]
    # Stages start in another folder, and must import the same code as this process.
    paths = [
        str(Path(path).resolve())
        for path in os.environ.get("PYTHONPATH", "").split(os.pathsep)
        if path
    ]
    environment = os.environ | {channel.CHANNEL: str(messages), channel.DRIVER: str(os.getpid())}
    environment |= {"PYTHONPATH": os.pathsep.join(paths)} if paths else {}
    log = job.output.log("snakemake")
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as sink:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": sink, "stderr": sink}
        return subprocess.Popen(command, cwd=folder, env=environment, **streams)


def _follow(
    process: subprocess.Popen[bytes], listener: channel.Listener, console: Console
) -> dict[str, Any]:
    """Show progress until the workflow ends; returns the last message of each kind."""
    last: dict[str, Any] = {}
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
    )
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    )
    tenths = 0
    with bar:
        task = bar.add_task("starting", total=None, count="")
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
            for message in listener.new_messages():
                kind = message.pop("kind")
                last[kind] = message
                if kind == "note":
                    console.print(message["text"])
                elif kind == "progress":
                    done, total = message.get("done", 0), message.get("total")
                    count = f"{done}/{total} cases" if total else ""
                    bar.update(
                        task, description=message["task"], completed=done, total=total, count=count
                    )
                    if total and not console.is_terminal and 10 * done // total > tenths:
                        tenths = 10 * done // total
                        console.print(count)
            # Once all is written, Snakemake only waits out its rate limiter, for a second.
            if process.returncode is not None or "finished" in last:
                return last
            bar.refresh()


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End whatever is left of the workflow: first politely, so that batch jobs are cancelled."""
    if process.poll() is not None:
        return
    handlers = {
        number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)
    }
    descendants = psutil.Process().children(recursive=True)
    stages = []
    for child in descendants:
        with contextlib.suppress(psutil.Error):
            if child.cmdline()[1:3] == ["-m", "dfadi_sweep.stages.stage"]:
                child.terminate()
                stages.append(child)
    psutil.wait_procs(stages, timeout=4)
    descendants += psutil.Process().children(recursive=True)
    for child in descendants:
        with contextlib.suppress(psutil.Error):
            child.kill()
    process.wait()
    for number, handler in handlers.items():
        signal.signal(number, handler)
