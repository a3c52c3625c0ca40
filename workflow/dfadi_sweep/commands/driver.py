"""The process in which a command runs Snakemake, and with it every job.

It writes messages to a pipe, and ends when its standard input is closed.
"""

import contextlib
import functools
import gc
import json
import os
import shutil
import signal
import sys
import threading
from typing import NoReturn

from dfadi_sweep.common import channel, layout, processes
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.stages.shared import shared


def _end(status: int, folder: str) -> NoReturn:
    def tidy() -> None:
        shared().stopped.set()
        shared().close()
        shutil.rmtree(folder, ignore_errors=True)

    processes.leave(status, tidy)


def _end_with_the_command(handle: int, folder: str) -> None:
    os.read(handle, 1)
    _end(1, folder)


def main(folder: str, pipe: int, jobs: int, solves_here: bool) -> None:
    """Run the workflow, with up to ``jobs`` jobs at once.

    Snakemake starts in the temporary ``folder``, so a killed run leaves it no lock and no stale
    state. If ``solves_here``, the solver loads on this machine while Snakemake starts.
    """
    gc.set_threshold(1_000_000)  # Importing makes about this many objects, and no garbage.
    sys.setswitchinterval(0.001)  # Dask's threads hand out cases while others draw figures.
    signal.signal(signal.SIGINT, lambda *_: None)  # The command acts on Ctrl-C.
    os.set_inheritable(pipe, False)
    channel.send_all_to(functools.partial(_write, pipe))
    threading.Thread(target=_end_with_the_command, args=[os.dup(0), folder], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if solves_here:
        POOL.start()
    layout.prefer(layout.home())
    os.environ["XDG_CACHE_HOME"] = folder  # The home folder may be read-only.
    os.chdir(folder)
    status = 1
    try:
        from snakemake.cli import main as snakemake

        options = ["--snakefile", str(layout.SNAKEFILE), "--configfile", "job.json", "--nocolor"]
        snakemake([*options, "--cores", str(jobs), "--drop-metadata"])
    except SystemExit as end:
        status = int(end.code != 0)
    except Exception as error:
        channel.send("error", text=f"cannot start Snakemake: {error}", exit=1)
    _end(status, folder)


_WRITING = threading.Lock()


def _write(pipe: int, message: channel.Message) -> None:
    with _WRITING, contextlib.suppress(OSError), open(pipe, "w", closefd=False) as stream:
        print(json.dumps(message), file=stream)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
