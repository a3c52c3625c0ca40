"""Work that is shared with a fork of the process."""

import signal
import subprocess
import sys

from dfadi_sweep.common import forks
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study import cases
from dfadi_sweep.study.document import load
from dfadi_sweep.study.model import read_study
from studies import SMALL, write

ORPHAN = """
import os, signal
from dfadi_sweep.common import forks

forks.both(lambda: signal.alarm(60) or bytes(10**7), lambda: os.kill(os.getpid(), signal.SIGKILL))
"""


def test_a_fork_ends_when_its_parent_is_killed():
    """It holds the parent's files, as it would the lock on the folder: here, its output."""
    done = subprocess.run([sys.executable, "-c", ORPHAN], capture_output=True, timeout=30)
    assert done.returncode == -signal.SIGKILL


def test_validating_in_two_halves_changes_nothing(tmp_path, monkeypatch):
    def outcome(study, spare_core):
        try:
            found = cases.expand(study, spare_core=spare_core)
        except Refusal as refusal:
            return str(refusal)
        return vars(found) | {"tasks": [(t.id, t.text, t.seconds) for t in found.tasks.values()]}

    both, calls = forks.both, []
    monkeypatch.setattr(forks, "both", lambda *halves: calls.append(1) or both(*halves))
    monkeypatch.setattr(cases, "_WORTH_A_FORK", 2)
    # Equal cases and families span both halves, and only the second has the probe.
    level = [{"n": 41, "at": {}}, {"n": 61, "at": {}}, {"n": 81, "at": {"spot": 0}}]
    keys = {"measure": {"probes": "$at"}, "reference": "finest", "exclude": "n + sigma == 42"}
    keys["sweep"] = {"level": level, "unused": [1, 2, 3], "sigma": [0.8, 1, 1.2]}
    for covariance, kind in (("sigma^2", dict), ("sigma - 0.9", str)):
        study = read_study(load(write(tmp_path, SMALL.replace("sigma^2", covariance), **keys)))
        expected = outcome(study, False)
        assert isinstance(expected, kind) and outcome(study, True) == expected
    assert len(calls) == 2
