"""Validation that is shared with a solver process."""

import os

from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.study import cases
from dfadi_sweep.study.document import load
from dfadi_sweep.study.model import read_study
from studies import SMALL, write


def test_validating_in_two_halves_changes_nothing(tmp_path, monkeypatch, request):
    def outcome(study, share):
        try:
            found = cases.expand(study, share=share)
        except Refusal as refusal:
            return str(refusal)
        return vars(found) | {"tasks": [(t.id, t.text, t.seconds) for t in found.tasks.values()]}

    def share(there, here):
        """After its own half, this process can validate nothing."""
        with monkeypatch.context() as patch:
            return POOL.share(there, lambda: (here(), patch.setattr(cases, "resolve", None))[0])

    POOL.close()
    request.addfinalizer(POOL.close)
    assert POOL.share(os.getpid, lambda: None) == (os.getpid(), None)  # It has not loaded yet.
    assert POOL.start().is_ready(300) and POOL.share(os.getpid, int)[0] != os.getpid()
    monkeypatch.setattr(cases, "_WORTH_SHARING", 2)
    # Equal cases and families span both halves, and only the second has the probe.
    level = [{"n": 41, "at": {}}, {"n": 61, "at": {}}, {"n": 81, "at": {"spot": 0}}]
    keys = {"measure": {"probes": "$at"}, "reference": "finest", "exclude": "n + sigma == 42"}
    keys["sweep"] = {"level": level, "unused": [1, 2, 3], "sigma": [0.8, 1, 1.2]}
    for covariance, kind in (("sigma^2", dict), ("sigma - 0.9", str)):
        study = read_study(load(write(tmp_path, SMALL.replace("sigma^2", covariance), **keys)))
        expected = outcome(study, None)
        assert isinstance(expected, kind) and outcome(study, share) == expected
