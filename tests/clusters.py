"""Real schedulers and workers for the tests. They listen on loopback, or in their own network."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from studies import ROOT, wait_for, write

# Collections would take a third of the time of its imports.
_MAIN = "import gc; gc.set_threshold(10**6); from dask.__main__ import main; main()"
DASK = [sys.executable, "-c", _MAIN]
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Dask leaves sockets to the garbage collector, in a process that goes on after its cluster.
DASK_IN_THIS_PROCESS = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore::FutureWarning"
)


def mishaps(**settings):
    """The environment for tests/mishaps/sitecustomize.py."""
    path = [str(ROOT / "tests/mishaps"), *filter(None, [os.getenv("PYTHONPATH")])]
    return {"PYTHONPATH": os.pathsep.join(path), **{k: str(v) for k, v in settings.items()}}


def traced(file, state="solved"):
    lines = file.read_text().splitlines() if file.exists() else []
    return [note for note in map(json.loads, lines) if note["state"] == state]


def configuration(folder, **cluster):
    return write(folder, json.dumps({"cluster": cluster}), "config.yaml")


@contextlib.contextmanager
def background(command, folder, env=None):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        command, cwd=folder, env=os.environ | (env or {}), start_new_session=True, **quiet
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def scheduler(folder, env=None, protocol="tcp"):
    file = folder / "scheduler.json"
    command = [*DASK, "scheduler", *QUIET, "--host", "127.0.0.1", "--port", "0"]
    with background([*command, "--protocol", protocol, "--scheduler-file", file], folder, env):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, folder, env=None, options="--nthreads 1 --no-nanny", host="127.0.0.1", at=()):
    command = [*at, *DASK, "worker", address, *QUIET, "--host", host, *options.split()]
    return background(command, folder, env)


def can_unshare(*flags):
    return (
        shutil.which("unshare")
        and not subprocess.run(["unshare", *flags, "true"], capture_output=True).returncode
    )


NAMESPACES = ["--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]


def has_hosts():
    return all(map(shutil.which, ["ip", "nsenter"])) and can_unshare(*NAMESPACES)


class Host:
    """Namespaces of its own, with loopback alone. Nothing in them outlives it."""

    def __init__(self, stack, name, folder):
        command = ["unshare", *NAMESPACES, "sh", "-c", "while sleep 1; do :; done"]
        outer = psutil.Process(stack.enter_context(background(command, folder)).pid)
        (first,) = wait_for(lambda: [p for p in outer.children() if p.name() == "sh"])
        self.pid = first.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "-n", "-m", "-u", "-p", f"--wd={folder}"]
        self.run(f"ip link set lo up; hostname {name}")

    def run(self, script, env=None):
        command = [*self.prefix, "sh", "-ec", script]
        return subprocess.check_output(command, env=os.environ | (env or {}), text=True)
