"""Faults on real processes. After each, the same command finishes with the same numbers."""

import contextlib
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.request

import psutil
import pytest

from clusters import DASK_IN_THIS_PROCESS, background, mishaps, traced
from dfadi_sweep import open_results
from dfadi_sweep.commands import inspection
from dfadi_sweep.common import files, locks
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.store import packs
from studies import (
    ROOT,
    SMALL,
    assert_same_numbers,
    compute,
    finish,
    in_process,
    start,
    swept,
    wait_for,
    write,
)

pytestmark = DASK_IN_THIS_PROCESS

CASES = 12


class Setting:
    def __init__(self, folder, reference):
        sweep = {"sigma": [0.5 + k / 10 for k in range(CASES)], "n": [4001]}
        self.study = write(folder, SMALL, sweep=sweep, solver={"steps": 20})
        self.out, self.reference = folder / "out", reference
        self.store = self.out / "small.zarr"
        self.arguments = "run", self.study, "--out", self.out, "--workers", 2
        self.env, self.hold = mishaps(SINGLY=1), folder / "hold"

    def start_and_hold(self, *arguments):
        """The first five cases are solved, and the others wait for as long as ``hold`` exists."""
        self.hold.touch()
        env = self.env | mishaps(HOLD=self.hold, HELD_ABOVE=0.9)
        return start(*self.arguments, *arguments, env=env)

    def start(self, **env):
        return start(*self.arguments, env=self.env | env)

    def status(self):
        return "\n".join(inspection.status(inspection.Subject(self.store)))

    def saved(self):
        with contextlib.suppress(OSError):
            return sum(r.status == "ok" for r in packs.inventory(self.store).records.values())
        return 0

    def assert_finishes(self, by_command=False):
        saved = self.saved()
        if by_command:
            last = finish(self.start()).last
        else:
            last = swept(self.study, out=self.out, workers=1).splitlines()[-1]
        assert last == f"{CASES - saved} computed, {saved} reused, 0 failed"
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


def solvers_of(process):
    family = survivors(process)
    return [p for p in family if all("forkserver" in str(q.cmdline()) for q in (p, p.parent()))]


def test_a_killed_solver_a_deleted_temporary_folder_and_a_look_from_outside(run):
    """The dashboard, the ports, the other commands and a second run, while cases are held."""
    process = run.start_and_hold("--dashboard")
    link = re.fullmatch(r"dashboard: (http://127.0.0.1:\d+/status)\n", process.stderr.readline())
    try:
        wait_for(run.saved)
        solvers = wait_for(lambda: len(found := solvers_of(process)) > 1 and found)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(link[1], timeout=60) as page:
            assert "bokeh" in page.read().decode()
        family = survivors(process)
        ports = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
        assert len(solvers_of(process)) == 2
        solvers[0].kill()
        shutil.rmtree(files.read_json(Output(run.out).last_run)["folder"])  # as a cleaner would
        second = run.start()
        said = run.status()
        assert re.search(r"small: [1-9]\d* done, 0 failed, [1-9]\d* missing \(running\)", said)
        with pytest.raises(Refusal, match="a run is using"):
            in_process("clean", "--all", "--yes", "--out", run.out)
        assert "waiting for another run" in second.stderr.readline()
    finally:
        run.hold.unlink()
    assert finish(process).last == f"{CASES} computed, 0 reused, 0 failed"
    assert finish(second).last == f"0 computed, {CASES} reused, 0 failed"
    assert_same_numbers(run.store, run.reference)


def test_sigkill_at_random_moments_and_without_flock(run):
    run.env["NO_FLOCK"] = "1"
    chance = random.Random(0)
    for attempt in range(3):
        before, process = run.saved(), run.start(PAUSE="0.3")
        if attempt % 2:
            wait_for(lambda before=before: run.saved() > before or run.saved() == CASES)
        time.sleep(chance.uniform(0, 0.5 if attempt % 2 else 4))
        # Once the command alone, whose children must then end by themselves.
        (os.kill if attempt == 1 else os.killpg)(process.pid, signal.SIGKILL)
        process.communicate()
        wait_for(lambda process=process: not survivors(process))
        assert run.saved() >= before
        if run.store.exists():
            assert open_results(run.store).dataset.sizes["sigma"] == CASES
    assert run.saved()
    left = files.read_json(Output(run.out).last_run)["folder"]
    run.assert_finishes(by_command=True)
    assert not os.path.exists(left)


@contextlib.contextmanager
def heeding_ctrl_c():
    # A shell starts background jobs with SIGINT ignored, and children inherit that. A handler is
    # not inherited, so with one in place the command starts as it would from a terminal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def test_ctrl_c_leaves_no_process_and_damaged_chunks_are_recomputed(run):
    with heeding_ctrl_c():
        process = run.start_and_hold()
    wait_for(lambda: run.saved() > 2)
    os.killpg(process.pid, signal.SIGINT)
    assert "run the same command again" in finish(process, 130).said
    wait_for(lambda: not survivors(process))  # A solver that is held would never end by itself.
    before = run.saved()
    compute(run.study)  # an index that holds them all
    first, second, *_ = sorted(run.store.glob("solutions/*/density/c*"), key=os.path.getsize)
    os.truncate(first, 100)
    second.unlink()
    said = run.status()
    assert re.search(r"missing: sigma=.*: damaged: .*density", said)
    assert 0 < before < CASES and run.saved() == CASES - 2
    run.assert_finishes()


@pytest.mark.parametrize("profile", ["default", "none"])
def test_snakemake_itself_is_interrupted_or_killed(run, tmp_path, profile):
    """Ctrl-C meets jobs in its threads, and SIGKILL a job that has a process of its own."""
    (hold := tmp_path / "hold").touch()
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c1", "--config"]
    command += [f"study={run.study}", *["--workflow-profile=none"] * (profile == "none")]
    with heeding_ctrl_c(), background(command, tmp_path, mishaps(HOLD=hold, TRACE="t")) as process:
        wait_for(lambda: traced(tmp_path / "t", "began"))
        if profile == "none":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        wait_for(lambda: not survivors(process))
    assert not locks.is_locked(Output(tmp_path / "results").store_lock)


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


def test_a_time_limit_holds_against_the_gil_and_allows_for_suspension(tmp_path):
    """The first case stops its whole run, until past its limit. The second would take minutes."""
    quick = {"n": 9, "steps": 2, "wanted": None}
    slow = {"n": 201, "steps": None, "wanted": {"digits": 1000}}
    keys = {"sweep": {"sigma": [1], "kind": [quick, slow]}, "reference": None, "time_limit": 600}
    study = write(tmp_path, solver={"steps": "$steps"}, measure={"thresholds": "$wanted"}, **keys)
    process = start("run", study, "--workers", 2, cwd=tmp_path, env=mishaps(SUSPEND=1, SINGLY=1))
    wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, 400)
    time.sleep(2.5)
    os.killpg(process.pid, signal.SIGCONT)
    assert finish(process, 1).last == "1 computed, 0 reused, 1 failed"
    assert "kind=1: failed: passed its time limit of 600 s" in process.said
