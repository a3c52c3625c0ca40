"""Work that is shared with a fork of the process."""

import signal
import subprocess
import sys

ORPHAN = """
import os, signal
from dfadi_sweep.common import forks

forks.both(lambda: signal.alarm(60) or bytes(10**7), lambda: os.kill(os.getpid(), signal.SIGKILL))
"""


def test_a_fork_ends_when_its_parent_is_killed():
    """It holds the parent's files, as it would the lock on the folder: here, its output."""
    done = subprocess.run([sys.executable, "-c", ORPHAN], capture_output=True, timeout=30)
    assert done.returncode == -signal.SIGKILL
