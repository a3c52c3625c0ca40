"""The commands of a batch system, and the record of a run's jobs that outlives a killed run."""

import getpass
import json
import os
import re
import subprocess
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from dfadi_sweep.common import channel, files

_SECONDS = 60  # for one command
_SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
_CANCEL = {"slurm": "scancel", "pbs": "qdel"}
_ENDED = {"slurm": ("CG",), "pbs": ("C", "E", "F")}


class QueueError(Exception):
    """What a command of the batch system said when it failed."""


@dataclass(frozen=True)
class Listed:
    running: bool
    name: str  # PBS may cut it short


def _call(*command: str) -> str:
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(f"{command[0]}: {getattr(error, 'strerror', None) or error}") from None
    if done.returncode:
        raise QueueError(" ".join((done.stderr or done.stdout or command[0]).split()))
    return done.stdout


def submit(kind: str, script: str) -> str:
    """Returns the job's id."""
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
        print(script, file=file, flush=True)
        said = _call(_SUBMIT[kind], file.name)
    if not (found := re.search(r"(?<=batch job )\d+", said) or re.search(r"\d+", said)):
        raise QueueError(f"{_SUBMIT[kind]} gave no job id, but {said!r}")
    return found[0]


def cancel(kind: str, ids: Collection[str]) -> list[str]:
    """Returns those that may be left."""
    try:
        if ids:
            _call(_CANCEL[kind], *ids)
    except QueueError:  # it also fails for a job that has just ended
        listed = listing(kind)
        return [job for job in ids if listed is None or job in listed]
    return []


def listing(kind: str) -> dict[str, Listed] | None:
    """The user's jobs that wait or run, by id; None if the batch system does not say."""
    try:
        if kind == "slurm":
            said = _call("squeue", "-a", "-h", "-u", str(os.getuid()), "-o", "%i %t %j")
            rows = re.findall(r"^(\d+) ?(\S*) ?(.*)$", said, re.M)
        else:  # id, user, queue, name, ..., state, time
            said = _call("qstat", "-u", getpass.getuser())
            found = re.findall(r"^(\d+)\S* +\S+ +\S+ +(\S+) .* (\w) +\S+ *$", said, re.M)
            rows = [(job, state, name.rstrip("*")) for job, name, state in found]
    except (QueueError, KeyError, OSError):
        return None
    return {job: Listed(s == "R", name) for job, s, name in rows if s not in _ENDED[kind]}


def record(ledger: Path, kind: str, name: str, ids: Collection[str]) -> None:
    if ids:
        folder = str(ledger.parent.resolve())
        files.write(ledger, json.dumps({"kind": kind, "name": name, "in": folder, "ids": [*ids]}))
    else:
        ledger.unlink(missing_ok=True)


def clear_leftovers(ledger: Path) -> None:
    """Cancel the jobs of a run that was killed. The caller holds the folder's lock."""
    left = files.read_json(ledger)
    here = left.get("in") == str(ledger.parent.resolve())
    # The record in a copy of a folder is of a run that may still go on.
    if left.get("kind") in _CANCEL and (here or not Path(left["in"], ledger.name).exists()):
        kind, ids = left["kind"], [str(job) for job in left["ids"] if str(job).isdecimal()]
        if (listed := listing(kind)) is not None:  # an id may have gone to another job since
            ids = [
                job for job in ids if job in listed and left["name"].startswith(listed[job].name)
            ]
        if stuck := cancel(kind, ids):
            record(ledger, kind, left["name"], stuck)
            return
        if ids:
            channel.send("note", text=f"cancelled batch jobs {', '.join(ids)} of a killed run")
    ledger.unlink(missing_ok=True)


def recorded(ledger: Path) -> list[str]:
    return list(files.read_json(ledger).get("ids", ()))
