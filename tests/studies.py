"""Study files for the tests, and ways to run them: in this process, and as a user does."""

import json
import os
import subprocess
import sys
import time
import uuid
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from typer.testing import CliRunner

from dfadi_sweep import cli
from dfadi_sweep.commands import launch
from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.compute.batches import Backlog
from dfadi_sweep.compute.forkserver import SharedState
from dfadi_sweep.compute.solver import run_batch
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step, summary, tally
from dfadi_sweep.stages import work
from dfadi_sweep.stages.plan import Plan
from dfadi_sweep.stages.shared import shared
from dfadi_sweep.study.cases import expand
from dfadi_sweep.study.document import load
from dfadi_sweep.study.model import read_study
from dfadi_sweep.tables.results import StudyTable

ROOT = Path(__file__).parent.parent
DFADI = [sys.executable, "-m", "dfadi_sweep"]

SMALL = """\
name: small
parameters: {theta: 1.5}
sweep:
  sigma: [0.8, 1.0]
  n: [41, 81]
problem:
  axes:
    y: {min: -5, max: 5, nodes: n}
  drift: -theta*y
  covariance: sigma^2
  initial: {gaussian: {mean: -0.5, covariance: 0.25}}
  horizon: 0.25
solver: {steps: 10}
reference: exact
"""


def write(folder, text=SMALL, name="study.yaml", **changes):
    """Save a study; ``changes`` replace its top-level keys."""
    path = folder / name
    path.write_text(text, encoding="utf-8")
    if changes:
        path.write_text(json.dumps(load(path).content | changes, ensure_ascii=False), "utf-8")
    return path


def cases_of(path):
    return expand(read_study(load(path)))


def compute(path, out=None):
    """The sweep stage without Dask. Returns the counts (computed, reused, failed) and the store."""
    job = Job(str(out or path.parent / "out"), str(path))
    job.output.scratch.mkdir(parents=True, exist_ok=True)
    plan = Plan(job, job.report_name)
    origins.take_over(job, job.report_name)
    if plan.store.exists():
        plan.publish()
    else:  # Nobody would look at an index without any results.
        (plan.store / "solutions").mkdir(parents=True)
    whole = plan.batch()
    while plan.pending:
        backlog = Backlog(task for task in whole.tasks if task.id in plan.pending)
        plan.add(run_batch(whole.of(backlog.cut(workers=1)), SharedState()))
    plan.publish()
    tally = plan.tally()
    return (tally["computed"], tally["reused"], tally["failed"]), plan.store


def swept(path, status=0, **settings):
    """The rule `sweep` in this process, on a real cluster, which spares a command's imports.

    Returns all that it said, which ends with its summary or its error.
    """
    settings = {"out": path.parent / "results"} | settings
    job = Job(study=str(path), run=uuid.uuid4().hex)
    job = job.with_(**{k: str(v) if isinstance(v, Path) else v for k, v in settings.items()})
    messages, step = [], Step(job, "sweep", job.report_name)
    try:
        # While the pool counts as in use, the solver stays loaded for the next test.
        with POOL.in_use(), channel.receiving(messages.append), shared().step(step):
            work.sweep(job, step.name, step.product(job.output))
        counts = tally(job, [step.name])
        found, last = int(counts["failed"] > 0), summary(counts)
    except Refusal as refusal:
        found, last = refusal.status, str(refusal)
    said = "\n".join([*(message["text"] for message in messages if "text" in message), last])
    assert found == status, said
    return said


def in_process(*arguments):
    """A ``dfadi`` command that calls the rules' functions itself, and so imports nothing anew.

    Returns all that it printed.
    """

    def run(job, _):
        stale = [name for name in job.documents if not Step(job, "sweep", name).is_current()]
        launch._run_here(job, stale, None)

    with mock.patch.object(launch, "_run_snakemake", run), POOL.in_use():
        result = CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def present(job):
    """Write the tables, the figures and the report of a study that has been computed."""
    work.present(job, job.report_name)


def start(*arguments, cwd=None, env=None, prefix=()):
    """``dfadi`` in a session of its own, so that its processes can be told from all others."""
    return subprocess.Popen(
        [*prefix, *DFADI, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0):
    """Waits; then ``last`` is the last line of output, and ``said`` is everything printed."""
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.kill()
    process.said, process.last = out + err, out.splitlines()[-1] if out else ""
    assert process.returncode == status and "Traceback" not in process.said, process.said
    return process


def dfadi(*arguments, status=0, **more):
    return finish(start(*arguments, **more), status)


def snakemake(*arguments, cwd, status=0, env=None):
    """Returns all that it printed."""
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
    )
    assert done.returncode == status, done.stdout
    return done.stdout


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return result


def assert_same_numbers(store, expected_store):
    """Bit for bit, in the diagnostics and in every solution."""
    results, expected = StudyTable(store), StudyTable(expected_store)
    incidental = ["wall_time", "solution_group", "solution_slot"]
    xr.testing.assert_equal(*(r.dataset.drop_vars(incidental) for r in (results, expected)))
    for row in range(len(expected.frame)):
        np.testing.assert_equal(results.entry(row).arrays, expected.entry(row).arrays)
