"""The commands of a batch system, and the record of a run's jobs that outlives a killed run."""

import contextlib
import getpass
import json
import os
import re
import shlex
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


def _environment() -> dict[str, str]:
    """Without the variables by which a user filters what ``squeue`` and ``scancel`` see."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}


def _call(*command: str) -> str:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SECONDS,
            env=_environment(),
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(f"{command[0]}: {getattr(error, 'strerror', None) or error}") from None
    if done.returncode:
        raise QueueError(" ".join((done.stderr or done.stdout or command[0]).split()))
    return done.stdout


def submit(kind: str, script: str) -> str:
    """Returns the job's id. That of a job on another SLURM cluster ends in ``@`` and its name."""
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
        print(script, file=file, flush=True)
        said = _call(_SUBMIT[kind], file.name)
    if not (found := re.search(r"(?<=batch job )\d+", said) or re.search(r"\d+", said)):
        raise QueueError(f"{_SUBMIT[kind]} gave no job id, but {said!r}")
    cluster = re.search(r"batch job \d+ on cluster (\S+)", said)
    return f"{found[0]}@{cluster[1]}" if cluster else found[0]


def _by_cluster(ids: Collection[str]) -> dict[str, list[str]]:
    """The numbers of the jobs on each cluster. The local cluster has no name."""
    numbers: dict[str, list[str]] = {}
    for job in ids:
        number, _, cluster = job.partition("@")
        numbers.setdefault(cluster, []).append(number)
    return numbers


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _cancelling(kind: str, ids: Collection[str]) -> list[list[str]]:
    return [[_CANCEL[kind], *_on(name), *numbers] for name, numbers in _by_cluster(ids).items()]


def cancel(kind: str, ids: Collection[str]) -> list[str]:
    """Returns those that may be left."""
    failed = False
    for command in _cancelling(kind, ids):
        try:
            _call(*command)
        except QueueError:  # it also fails for a job that has just ended
            failed = True
    listed = listing(kind, ids) if failed else {}
    return [job for job in ids if listed is None or job in listed]


def listing(kind: str, ids: Collection[str]) -> dict[str, Listed] | None:
    """The user's jobs that wait or run on the clusters of these; None if there is no answer."""
    try:
        if kind == "slurm":
            rows = [row for cluster in _by_cluster(ids) for row in _squeue(cluster)]
        else:  # id, user, queue, name, ..., state, time
            said = _call("qstat", "-u", getpass.getuser())
            found = re.findall(r"^(\d+)\S* +\S+ +\S+ +(\S+) .* (\w) +\S+ *$", said, re.M)
            rows = [(job, state, name.rstrip("*")) for job, name, state in found]
    except (QueueError, KeyError, OSError):
        return None
    return {job: Listed(s == "R", name) for job, s, name in rows if s not in _ENDED[kind]}


def _squeue(cluster: str) -> list[tuple[str, str, str]]:
    said = _call("squeue", *_on(cluster), "-a", "-h", "-u", str(os.getuid()), "-o", "%i %t %j")
    rows = re.findall(r"^(\d+) ?(\S*) ?(.*)$", said, re.M)
    return [(f"{job}@{cluster}" if cluster else job, state, name) for job, state, name in rows]


class Watchdog:
    """A shell that cancels the jobs that it was last told of, should this process be killed."""

    def __init__(self, kind: str) -> None:
        script = 'trap "" INT TERM HUP; while read -r line; do last=$line; done; eval "$last"'
        self._kind = kind
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", script],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=_environment(),
        )

    def tell(self, ids: Collection[str]) -> None:
        line = "; ".join(map(shlex.join, _cancelling(self._kind, ids)))
        if (pipe := self._shell.stdin) and not pipe.closed:
            with contextlib.suppress(OSError):
                pipe.write(f"{line}\n".encode())

    def close(self) -> None:
        self.tell(())
        self._shell.communicate()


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
        kind, ids = (
            left["kind"],
            [j for j in map(str, left["ids"]) if re.fullmatch(r"\d+(@.+)?", j)],
        )
        if (listed := listing(kind, ids)) is not None:  # an id may have gone to another job since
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
