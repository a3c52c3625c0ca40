"""The one process that carries out all the stages of a run, at the request of Snakemake's jobs.

So the studies share a cluster, and the libraries are imported once.
"""

import contextlib
import functools
import gc
import json
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path
from typing import Any

import psutil

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Refusal, system_faults
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.stages import service, stage
from dfadi_sweep.stages.shared import Shared


class Server:
    def __init__(self, listener: socket.socket, folder: Path, shared: Shared) -> None:
        self._listener, self._shared = listener, shared
        self._messages = channel.MessageFile(folder)
        self._job = functools.cache(lambda text: Job(**json.loads(text)))
        self._threads: list[threading.Thread] = []

    def serve(self) -> None:
        """Answer each request in a thread of its own, until ``close``."""
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            thread = threading.Thread(target=self._answer, args=[connection], daemon=True)
            thread.start()
            self._threads.append(thread)

    def close(self) -> None:
        """For a server inside a process that goes on: it waits for the stages to give up."""
        self._shared.stopped.set()
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for thread in self._threads:
            thread.join()
        self._shared.close()

    def _answer(self, connection: socket.socket) -> None:
        milestones = channel.Milestones()

        def reply(**content: Any) -> None:
            with contextlib.suppress(OSError):
                connection.sendall(json.dumps(content).encode() + b"\n")

        def relay(message: channel.Message) -> None:
            self._messages.append(message)
            text = message.get("text")
            if "total" in message:
                task = f"{message['task']} {message['study']}"
                text = milestones.line(task, message["done"], message["total"])
            if text:
                reply(text=text)

        with connection, connection.makefile() as incoming, channel.receiving(relay):
            reply(status=self._carry_out(json.load(incoming)))

    def _carry_out(self, request: dict[str, Any]) -> int:
        job = self._job(json.dumps(request["job"]))
        step = Step(job, request["stage"], request["name"])
        try:
            with system_faults(job.out), self._shared.folder(job.output):
                stage.run(step, self._shared, request)
        except Refusal as refusal:
            channel.send("error", text=str(refusal), exit=refusal.status)
            return refusal.status
        except Exception as error:
            with contextlib.suppress(OSError):
                traceback.print_exc()
            text = f"{step.stage} {step.name}: {type(error).__name__}: {error}"
            channel.send("error", text=f"{text} (see {request['log']})", exit=1)
            return 1
        return 0


def _exit(folder: Path) -> None:
    service.kill_descendants(psutil.Process())
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _end_with(driver: int, folder: Path) -> None:
    """If the command is killed outright, nothing of its run may go on."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(driver)
        while service.is_alive(process):
            time.sleep(0.25)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(service.GRACE_SECONDS)
    _exit(folder)


def main(request: dict[str, Any]) -> None:
    """The listening socket is the standard input."""
    folder, shared = Path(request["folder"]), Shared()
    listener = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    tempfile.tempdir = str(folder)  # so that what Dask leaves goes with it
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    sys.setswitchinterval(0.001)  # Dask's threads hand out cases while others draw figures
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        threading.Thread(target=_end_with, args=[request["driver"], folder], daemon=True).start()
        with contextlib.suppress(Exception):  # the first stage meets the same fault, and reports it
            stage.prepare(Job(**request["job"]), computing=bool(request["sweeps"]))
        Server(listener, folder, shared).serve()
    except KeyboardInterrupt:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        shared.stopped.set()
        shared.close()
    except Exception:
        traceback.print_exc()
    finally:
        _exit(folder)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
