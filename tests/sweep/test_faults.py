"""Faults on real processes. After each, the same command finishes with the same numbers."""

import contextlib
import os
import random
import re
import signal
import subprocess
import time

import psutil
import pytest

from clusters import mishaps
from dfadi_sweep import open_results
from dfadi_sweep.store import packs
from studies import (
    SMALL,
    assert_same_numbers,
    compute,
    dfadi,
    finish,
    start,
    wait_for,
    write,
)

CASES = 12


class Setting:
    def __init__(self, folder, reference):
        sweep = {"sigma": [0.5 + k / 10 for k in range(CASES)], "n": [4001]}
        self.study = write(folder, SMALL, sweep=sweep, solver={"steps": 20})
        self.out, self.reference = folder / "out", reference
        self.store = self.out / "small.zarr"
        self.arguments = "run", self.study, "--out", self.out, "--workers", 2
        self.env = mishaps(PAUSE=0.3, SINGLY=1)

    def start(self, **env):
        return start(*self.arguments, env=self.env | env)

    def saved(self):
        with contextlib.suppress(OSError):
            return sum(r.status == "ok" for r in packs.inventory(self.store).records.values())
        return 0

    def assert_finishes(self):
        saved = self.saved()
        assert dfadi(*self.arguments).last == f"{CASES - saved} computed, {saved} reused, 0 failed"
        assert_same_numbers(self.store, self.reference)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return compute(Setting(tmp_path_factory.mktemp("undisturbed"), None).study)[1]


@pytest.fixture
def run(tmp_path, undisturbed):
    return Setting(tmp_path, undisturbed)


def survivors(process):
    """The live processes of the session that ``process`` began."""
    found = []
    for other in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if os.getsid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                found.append(other)
    return found


def test_a_killed_worker_and_a_look_from_outside(run):
    process = run.start()
    wait_for(run.saved)
    family = survivors(process)
    listening = [c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert listening and set(listening) == {"127.0.0.1"}
    workers = [
        p for p in family if all("forkserver" in " ".join(q.cmdline()) for q in (p, p.parent()))
    ]
    workers[0].kill()
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.suspend()
    try:
        said = dfadi("status", "--out", run.out).said
        assert re.search(r"small: [1-9]\d* done, 0 failed, [1-9]\d* missing \(running\)", said)
        assert "a run is using" in dfadi("clean", "--all", "--yes", "--out", run.out, status=2).said
    finally:
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.resume()
    assert finish(process).last == f"{CASES} computed, 0 reused, 0 failed"
    assert_same_numbers(run.store, run.reference)


def test_sigkill_at_random_moments(run):
    chance = random.Random(0)
    for attempt in range(3):
        before, process = run.saved(), run.start()
        if attempt % 2:
            wait_for(lambda before=before: run.saved() > before or run.saved() == CASES)
        time.sleep(chance.uniform(0, 0.5 if attempt % 2 else 4))
        # Once the command alone, whose children must then end by themselves.
        (os.kill if attempt == 1 else os.killpg)(process.pid, signal.SIGKILL)
        process.communicate()
        wait_for(lambda process=process: not survivors(process), 30)
        assert run.saved() >= before
        if run.store.exists():
            assert open_results(run.store).dataset.sizes["sigma"] == CASES
    assert run.saved()
    run.assert_finishes()


def test_ctrl_c_leaves_no_process_and_damaged_chunks_are_recomputed(run):
    # A shell starts background jobs with SIGINT ignored, and children inherit that. A handler is
    # not inherited, so with one in place the command starts as it would from a terminal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = run.start()
    finally:
        signal.signal(signal.SIGINT, before)
    wait_for(lambda: run.saved() > 2)
    os.killpg(process.pid, signal.SIGINT)
    assert "run the same command again" in finish(process, 130).said
    wait_for(lambda: not survivors(process), 2)
    before = run.saved()
    compute(run.study)  # an index that holds them all
    first, second, *_ = sorted(run.store.glob("solutions/*/density/c*"), key=os.path.getsize)
    os.truncate(first, 100)
    second.unlink()
    said = dfadi("status", "--out", run.out).said
    assert re.search(r"missing: sigma=.*: damaged: .*density", said)
    assert 0 < before < CASES and run.saved() == CASES - 2
    run.assert_finishes()


def test_a_full_disk(run):
    """The output folder is a small tmpfs, seen only by this run; then its content is moved out."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    run.out.mkdir()
    mount = 'mount -t tmpfs -o size=900k tmpfs "$0"'
    try:
        subprocess.run([*unshare, "sh", "-c", mount, run.out], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot mount a tmpfs here")
    script = f'{mount} && "$@"; status=$?; cp -a "$0" "$0.kept"; exit $status'
    process = start(*run.arguments, env=run.env, prefix=[*unshare, "sh", "-c", script, run.out])
    assert "the disk is full" in finish(process, 1).said
    run.out.with_suffix(".kept").replace(run.out)
    assert 0 < run.saved() < CASES
    run.assert_finishes()


def test_a_time_limit_holds_while_a_library_has_the_gil(tmp_path):
    measure = {"thresholds": {"digits": 1000}}
    sweep = {"sigma": [1], "n": [201]}
    study = write(tmp_path, sweep=sweep, solver=None, reference=None, measure=measure, time_limit=2)
    assert (
        "failed: passed its time limit of 2 s" in dfadi("run", study, cwd=tmp_path, status=1).said
    )


def test_a_second_run_waits_even_without_flock(run):
    run.env["NO_FLOCK"] = "1"
    first = run.start()
    wait_for((run.out / "logs").exists)
    second = finish(run.start())
    assert "waiting for another run" in second.said
    assert finish(first).last == f"{CASES} computed, 0 reused, 0 failed"
    assert second.last == f"0 computed, {CASES} reused, 0 failed"
    assert_same_numbers(run.store, run.reference)
