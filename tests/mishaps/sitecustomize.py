"""With this folder on PYTHONPATH, real processes misbehave as their environment says.

PAUSE: seconds that each case takes longer.  MISHAP: some cases go wrong, by their variance.
TRACE: a file with a line for each case solved.  HOLD: a file; cases wait while it exists.
FATAL: one case kills its whole worker.  NO_FLOCK: flock fails, or `silently` holds nothing.
SINGLY: each case is a batch, however cheap.  SPAWNS: a file with a line for each process started.
HELD_ABOVE: only cases of a larger variance heed HOLD.  THREADS: cases wait until they have so many.
SUSPEND: every case is close to its time limit, and one with steps then stops its whole run.
"""

import fcntl
import json
import os
import signal
import socket
import sys
import time

MISHAPS = {0.25: "die", 1.0: "keep the GIL", 2.25: "allocate", 4.0: "crash", 6.25: "grow"}


def refuse(*_):
    raise OSError(524, "Unknown error 524")  # as Cray's DVS answers


def misbehave(case, threads, started):
    variance = case.problem.covariance[0][0].source
    match "MISHAP" in os.environ and MISHAPS.get(variance):
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case "keep the GIL":
            leave(0.2)
            sum(range(10**15))
        case "allocate":
            numpy.empty(2**50)
        case "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        case "grow":
            held = numpy.ones(10**8)
            time.sleep(held.size)
    if variance == 0.25 and "FATAL" in os.environ:  # as when a container is killed as a whole
        os.kill(psutil.Process().parent().ppid(), signal.SIGKILL)
        time.sleep(60)
    note(state="began", variance=variance)
    began, most = time.time(), []
    time.sleep(float(os.getenv("PAUSE", 0)))
    is_held = "HELD_ABOVE" not in os.environ or variance > float(os.environ["HELD_ABOVE"])
    while is_held and os.path.exists(os.getenv("HOLD", "")):
        time.sleep(0.05)
    while threads() < int(os.getenv("THREADS", 0)) and time.time() < began + 60:
        time.sleep(0.05)
    if "SUSPEND" in os.environ:
        suspend() if case.runs else leave(0.5)
    outcome = evaluate(case, lambda: most.append(threads()) or most[-1], started)
    note(state="solved", began=began, ended=time.time(), threads=max(most, default=1))
    return outcome


def leave(seconds):
    """Spend all but so much of the time limit, whose 600 s suffice on any machine."""
    clock = clocks[-1]
    assert 0 < clock.state.deadline - time.monotonic() <= 600
    clock.deadline = clock.state.deadline = time.monotonic() + seconds


def suspend():
    leave(2)
    os.killpg(0, signal.SIGSTOP)
    time.sleep(0.3)  # in which the supervisor looks at the time
    clocks[-1].deadline = clocks[-1].state.deadline = time.monotonic() + 600


def remembered(*arguments):
    clocks.append(Clock(*arguments))
    return clocks[-1]


def note(**content):
    if "TRACE" in os.environ:
        with open(os.environ["TRACE"], "a") as trace:
            trace.write(json.dumps(content | {"host": socket.gethostname()}) + "\n")


def count_spawns(event, arguments):
    if event in ("os.fork", "os.posix_spawn", "os.system", "subprocess.Popen"):
        with open(os.environ["SPAWNS"], "a") as spawns:
            print(event, ascii(arguments[:2]), file=spawns)


if "SPAWNS" in os.environ:
    sys.addaudithook(count_spawns)
if "NO_FLOCK" in os.environ:
    fcntl.flock = fcntl.lockf = refuse if os.environ["NO_FLOCK"] != "silently" else lambda *_: None
if "SINGLY" in os.environ and "dfadi_sweep.commands.driver" in sys.orig_argv:
    from dfadi_sweep.compute import batches

    batches._LONGEST = 1e-9
if "dfadi_sweep.compute.forkserver" in sys.orig_argv:
    import numpy
    import psutil

    from dfadi_sweep.compute import solver

    evaluate, solver.evaluate = solver.evaluate, misbehave
    clocks, Clock, solver._Clock = [], solver._Clock, remembered
