"""The server of one run, from outside: where it listens, how it is asked, and how it is ended."""

import contextlib
import json
import os
import re
import shutil
import sys
import sysconfig
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

import dfadi_core
from dfadi_sweep.common import files, layout
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.job import Job

PACKAGES = Path(dfadi_core.__file__).resolve().parent, layout.PACKAGE
GRACE_SECONDS = 4.0  # in which a server may cancel its batch jobs
_LONGEST_ROOT = 75  # a socket's path has about 100 bytes


def private_folder() -> Path:
    """A name for the run's own folder. Whoever can enter that folder can command the server."""
    for root in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(root)) <= _LONGEST_ROOT and os.access(root, os.W_OK):
            return Path(root) / f"dfadi-{uuid.uuid4().hex[:12]}"
    raise Refusal(
        f"TMPDIR: {tempfile.gettempdir()} is too long for a socket, and /tmp cannot be written: "
        f"set TMPDIR to a folder whose path has at most {_LONGEST_ROOT} bytes"
    )


def replace_leftover(output: layout.Output, folder: Path) -> None:
    """Record this run's folder, and delete that of the last one, if it was killed outright."""
    last, own = files.read_json(output.last_run), str(output.root.resolve())
    left = Path(str(last.get("folder")))
    # The record in a copy of the output folder is of a run that may still go on.
    if last.get("out") == own and re.fullmatch(r"dfadi-[0-9a-f]{12}", left.name):
        shutil.rmtree(left, ignore_errors=True)
    files.write(output.last_run, json.dumps({"out": own, "folder": str(folder)}))


def search_path() -> str:
    """A ``PYTHONPATH`` with which another process imports the same code as this one."""
    installed = Path(sysconfig.get_path("purelib")).resolve()
    given = [Path(path).resolve() for path in os.getenv("PYTHONPATH", "").split(os.pathsep) if path]
    own = [package.parent for package in PACKAGES if package.parent != installed]
    return os.pathsep.join(map(str, dict.fromkeys([*given, *own])))


def settings(job: Job, folder: Path, **more: Any) -> dict[str, Any]:
    """What a request tells the server.

    ``stale`` names the job's studies that may have cases to compute, and ``sweeps`` counts those of
    all jobs. With ``strict``, failed cases fail the request.
    """
    log = Path(job.directory) / job.output.log("sweep")
    fixed = {"job": json.loads(job.text()), "folder": str(folder), "log": str(log)}
    usual = {"driver": os.getpid(), "path": search_path(), "on_demand": False, "strict": False}
    return fixed | usual | more


def request_command(request: dict[str, Any], python: str = sys.executable) -> list[str]:
    return [python, "-I", "-S", str(layout.PACKAGE / "stages/request.py"), json.dumps(request)]


def kill_descendants(process: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        for child in process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def stop(folder: Path) -> None:
    """End the server: first politely, so that batch jobs are cancelled."""
    with contextlib.suppress(OSError, ValueError, psutil.Error):
        server = psutil.Process(int((folder / "pid").read_text()))
        # The id may be another process's by now.
        if is_alive(server) and folder.name in server.cmdline()[-1]:
            family = [server, *server.children(recursive=True)]
            server.terminate()
            deadline = time.monotonic() + GRACE_SECONDS
            while is_alive(server) and time.monotonic() < deadline:
                time.sleep(0.005)
            kill_descendants(server)
            for member in family:
                with contextlib.suppress(psutil.Error):
                    member.kill()
    shutil.rmtree(folder, ignore_errors=True)
