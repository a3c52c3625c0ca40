"""What a rule runs: ``python request.py SETTINGS LOG STAGE [NAME]``.

It hands the stage to the run's server, starts that server if need be, and prints what comes back.
It imports the standard library alone, so that a job costs milliseconds.
"""

import contextlib
import json
import os
import socket
import sys
import time


def listen(folder: str) -> socket.socket:
    """The server's socket. Requests can queue on it before the server is up."""
    address = os.path.join(folder, "socket")
    with contextlib.suppress(FileNotFoundError):
        os.unlink(address)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen(1024)
    return listener


def start_server(settings: dict) -> int:
    """Returns its process id."""
    folder, log = settings["folder"], settings["log"]
    os.makedirs(os.path.dirname(log), exist_ok=True)
    environment = dict(os.environ, PYTHONPATH=settings["path"])
    for library in ("OMP", "OPENBLAS", "MKL"):
        environment[f"{library}_NUM_THREADS"] = "1"  # inherited by the workers, one to a core
    with listen(folder) as listener:
        command = [sys.executable, "-P", "-m", "dfadi_sweep.stages.server", json.dumps(settings)]
        streams = [
            (os.POSIX_SPAWN_DUP2, listener.fileno(), 0),
            (os.POSIX_SPAWN_OPEN, 1, log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ]
        pid = os.posix_spawn(sys.executable, command, environment, file_actions=streams)
    with open(os.path.join(folder, "pid"), "w") as handle:
        handle.write(str(pid))
    return pid


def _connect(settings: dict) -> socket.socket:
    folder, connection = settings["folder"], socket.socket(socket.AF_UNIX)
    if settings["on_demand"]:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        if os.stat(folder).st_uid != os.getuid():
            raise PermissionError(f"{folder} belongs to another user")
        with contextlib.suppress(FileExistsError):
            os.mkdir(os.path.join(folder, "started"))  # only the first job gets past this
            start_server(settings)
        deadline = time.monotonic() + 60
        while not os.path.exists(os.path.join(folder, "pid")) and time.monotonic() < deadline:
            time.sleep(0.01)
    connection.connect(os.path.join(folder, "socket"))
    return connection


def main(settings_text: str, log: str, stage: str, name: str = "") -> int:
    def say(text: str) -> None:
        with contextlib.suppress(OSError), open(log, "a", errors="replace") as handle:
            print(text, file=sys.stderr, flush=True)
            print(text, file=handle)

    settings, cause = json.loads(settings_text), "it ended"
    try:
        open(log, "w").close()
    except OSError as error:
        say(f"{log}: {error.strerror}")  # the stage will say what that means for the run
    try:
        with _connect(settings) as connection:
            connection.sendall(json.dumps(settings | {"stage": stage, "name": name}).encode())
            connection.shutdown(socket.SHUT_WR)
            for message in map(json.loads, connection.makefile()):
                if "status" in message:
                    return int(message["status"])
                say(message["text"])
    except OSError as error:
        cause = str(error)
    except KeyboardInterrupt:
        return 130
    say(f"lost the process that runs the stages ({cause}): see {settings['log']}")
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
