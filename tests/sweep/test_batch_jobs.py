"""Batch systems: the scripts, stand-ins for their commands, and a real SLURM."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from unittest import mock

import dask
import pytest

from clusters import DASK_IN_THIS_PROCESS, Host, configuration, has_hosts, mishaps, traced
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute import queues
from dfadi_sweep.compute.cluster import dask_settings
from dfadi_sweep.compute.job_script import JobTemplate
from dfadi_sweep.jobs.configuration import Cluster
from dfadi_sweep.stages.shared import claim
from studies import assert_same_numbers, compute, dfadi, finish, start, swept, wait_for, write

pytestmark = DASK_IN_THIS_PROCESS

LOOPBACK = {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host 127.0.0.1"]}


def script(folder, kind="slurm", settings=None, **jobs):
    cluster = Cluster.read({"kind": kind, "jobs": jobs, "dask": settings or {}})
    template = JobTemplate(cluster, folder / "my logs", dask_settings(cluster))
    return template.job("tls://127.0.0.1:1", "job0").job_script()


@pytest.mark.parametrize(
    "kind, lines",
    [
        ("slurm", ["#SBATCH -p short", "--cpus-per-task=16", "--mem=60G", "my logs/dask-"]),
        ("pbs", ["#PBS -q short", "ncpus=16:mem=60GB", "my logs/'"]),
    ],
)
def test_a_job_has_memory_for_each_core_and_the_dask_settings(tmp_path, kind, lines):
    text = script(tmp_path, kind, {"distributed.comm.timeouts.tcp": "90s"}, queue="short", cores=16)
    assert all(line in text for line in [*lines, "--nthreads 16 --memory-limit 59.60GiB"])
    exports = "\n".join(line for line in text.splitlines() if line.startswith("export "))
    env = subprocess.check_output(["sh", "-c", f"{exports}\nenv"], text=True, env={})
    found = dask.config.collect_env(dict(line.split("=", 1) for line in env.splitlines()))
    assert dask.config.get("distributed.comm.timeouts.tcp", config=found) == "90s"
    assert dask.config.get("distributed.worker.memory.pause", config=found) is False


def test_the_settings_of_the_site_come_before_our_defaults(tmp_path, monkeypatch):
    script(tmp_path)  # loads dask-jobqueue's own defaults
    site = {"cores": 8, "memory": "12GiB", "processes": 2, "log-directory": str(tmp_path / "site")}
    site |= {"job-script-prologue": ["module load python"], "scheduler-options": {"port": 1234}}
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE", "0.9")
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        text = script(tmp_path)
        assert "--mem=6G" in script(tmp_path, memory="6GiB")
        template = JobTemplate(Cluster(kind="slurm"), tmp_path, {})
        assert template.scheduler_options["port"] == 1234
    wanted = "--cpus-per-task=8", "--mem=12G", "--nworkers 2", "/site/", "module load python"
    assert all(line in text for line in wanted) and "MEMORY__PAUSE" not in text


@pytest.mark.parametrize(
    "jobs, message",
    [
        ({"cores": 16, "processes": 16, "memory": "4GB"}, "memory: .* leaves 250 MB to each"),
        ({"wall_time": 5}, "unknown option 'wall_time'"),
        ({"cores": 2, "processes": 3}, "more than `cores`"),
        ({"worker_extra_args": "--lifetime 1h"}, "worker_extra_args: expected a list"),
        ({"walltime": 600, "cores": "many"}, "cluster.jobs"),
    ],
)
def test_bad_options_of_a_job_are_refused(tmp_path, jobs, message):
    with pytest.raises(Refusal, match=message):
        script(tmp_path, **jobs)


def commands(folder, **scripts):
    """The environment in which these scripts stand for a batch system's commands."""
    for name, text in scripts.items():
        write(folder, f"#!/bin/sh\ncd '{folder}'\n{text}", name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def test_a_job_that_the_queue_refuses(tmp_path, monkeypatch):
    env = commands(tmp_path, sbatch="echo 'invalid partition' >&2; exit 1")
    monkeypatch.setenv("PATH", env["PATH"])
    config = configuration(tmp_path, kind="slurm", jobs=LOOPBACK)
    assert "refused a job: invalid partition" in swept(write(tmp_path), 2, configuration=config)


def test_a_job_that_never_starts_and_cannot_be_cancelled_at_first(tmp_path):
    scancel = "test -e up && echo $@ >> gone"
    env = commands(tmp_path, sbatch="echo 7", squeue="echo 7 PD dask-worker", scancel=scancel)
    config = configuration(tmp_path, kind="slurm", workers=1, worker_timeout=1, jobs=LOOPBACK)
    said = dfadi("run", write(tmp_path), "--config", config, cwd=tmp_path, env=env, status=1).said
    assert "batch jobs 7 have not started" in said and "could not cancel batch jobs 7" in said
    (tmp_path / "up").touch()
    with mock.patch.dict(os.environ, env):
        claim(Output(tmp_path / "results")).close()
    assert (tmp_path / "gone").read_text() == "7\n"


def test_pbs_jobs_that_keep_failing_stop_the_run_with_their_cause(tmp_path, monkeypatch):
    qsub = 'echo $$ >> ids; bash "$1" > results/logs/$$.server.ER 2>&1; echo $$.server'
    qstat = "sed 's/$/.server me short dask-work* 1 1 1 4gb 00:30 F 00:00/' ids"
    monkeypatch.setenv("PATH", commands(tmp_path, qsub=qsub, qstat=qstat, qdel="")["PATH"])
    jobs = LOOPBACK | {"python": "/no/python"}
    config = configuration(tmp_path, kind="pbs", workers=1, jobs=jobs)
    said = swept(write(tmp_path), 1, configuration=config)
    last = said.splitlines()[-1]
    assert last.startswith("3 batch jobs in a row ended") and "/no/python: No such file" in last
    assert "small: not finished: sigma=0.8 n=41; " in said
    assert len((tmp_path / "ids").read_text().split()) == 3


def test_only_the_jobs_of_a_killed_run_are_cancelled(tmp_path, monkeypatch):
    squeue = "printf '7 PD dask-worker\\n8 R thesis\\n10 R dask-worker\\n'"
    monkeypatch.setenv("PATH", commands(tmp_path, squeue=squeue, scancel="echo $@ >> gone")["PATH"])
    ledger = tmp_path / "out/jobs.json"
    queues.record(ledger, "slurm", "dask-worker", ["7", "8", "9"])
    queues.clear_leftovers(shutil.copytree(ledger.parent, tmp_path / "copy") / ledger.name)
    assert not (tmp_path / "gone").exists()
    queues.clear_leftovers(ledger)
    assert (tmp_path / "gone").read_text() == "7\n" and not ledger.exists()


def test_a_users_filters_hide_no_job_and_other_clusters_are_asked(tmp_path, monkeypatch):
    squeue = 'test -z "$SQUEUE_PARTITION$SQUEUE_STATES" -a "$1" = --clusters=far || exit 0'
    scripts = {"squeue": f"{squeue}; printf 'CLUSTER: far\\n7 PD dask-worker\\n'"}
    scripts["sbatch"] = "echo Submitted batch job 7 on cluster far"
    scripts["scancel"] = "echo $@ $SCANCEL_STATE >> gone"
    monkeypatch.setenv("PATH", commands(tmp_path, **scripts)["PATH"])
    for name in ("SQUEUE_PARTITION", "SQUEUE_STATES", "SCANCEL_STATE"):
        monkeypatch.setenv(name, "other")
    ids = [queues.submit("slurm", ""), "7"]
    assert list(queues.listing("slurm", ids)) == ids[:1]
    assert not queues.cancel("slurm", ids)
    assert (tmp_path / "gone").read_text() == "--clusters=far 7\n7\n"


KILLED = """
import os
from dfadi_sweep.compute.queues import Watchdog

ended, killed = Watchdog("slurm"), Watchdog("slurm")
ended.tell(["1"])
ended.close()
killed.tell(["2"])
killed.tell(["3", "4@far"])
os.kill(os.getpid(), 9)
"""


def test_the_jobs_of_a_killed_driver_are_cancelled_at_once(tmp_path):
    env, gone = os.environ | commands(tmp_path, scancel="echo $@ >> gone"), tmp_path / "gone"
    subprocess.run([sys.executable, "-c", KILLED], env=env)
    wait_for(lambda: gone.exists() and "far" in gone.read_text())
    assert gone.read_text() == "3\n--clusters=far 4\n"


SLURM = """
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
KillWait=1
SchedulerParameters=batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=short Nodes=localhost Default=YES
"""
DAEMONS = """
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, getaddrinfo reports no IPv4
head -c 128 /dev/urandom > munge.key; chmod 600 munge.key; mkdir state spool
munged --force --key-file $PWD/munge.key --socket $PWD/munge.socket --pid-file $PWD/munge.pid \
  --log-file $PWD/munge.log --seed-file $PWD/munge.seed
slurmctld; slurmd -N localhost
"""


class Slurm:
    """One node of two cores, in namespaces of its own."""

    def __init__(self, stack, folder):
        (folder / "slurm.conf").write_text(SLURM.format(folder=folder))
        self._host, self._folder = Host(stack, "localhost", folder), folder
        self._env = {"SLURM_CONF": str(folder / "slurm.conf")}
        self.run(DAEMONS)

    def run(self, script):
        return self._host.run(script, self._env).split()

    def jobs(self):
        return self.run("squeue -h -t PD,R -o %i")

    def start(self, study, out, workers, env=None, **jobs):
        jobs = LOOPBACK | {"queue": "short", "memory": "2GB"} | jobs
        config = configuration(self._folder, kind="slurm", workers=workers, jobs=jobs)
        arguments = "run", study, "--config", config, "--out", out
        return start(*arguments, env=self._env | (env or {}), prefix=self._host.prefix)


@pytest.fixture
def slurm(tmp_path):
    if not (all(map(shutil.which, ["slurmctld", "slurmd", "munged"])) and has_hosts()):
        pytest.skip("needs SLURM, munge and root")
    with contextlib.ExitStack() as stack:
        yield Slurm(stack, tmp_path)


@pytest.mark.system
def test_slurm_jobs_are_replaced_at_their_walltime_and_released(tmp_path, slurm):
    study = write(tmp_path, sweep={"sigma": [0.8, 1], "n": [41]})
    out, trace, hold = tmp_path / "my 100% 'own' results", tmp_path / "trace", tmp_path / "hold"
    hold.touch()
    process = slurm.start(
        study, out, 2, mishaps(TRACE=trace, HOLD=hold, SINGLY=1), walltime="00:05:00"
    )
    wait_for(lambda: len(traced(trace, "began")) == 2)
    # SLURM looks at time limits every 30 s, and the shortest is a minute.
    slurm.run("for job in 1 2; do scontrol update JobId=$job EndTime=now+1; done")
    wait_for(lambda: len(traced(trace, "began")) == 4)
    assert sorted(slurm.jobs()) == ["3", "4"]

    # One case goes on, and the job of the other is given back meanwhile.
    log = next(out.glob("logs/*-3.err")).read_text()
    slurm.run(f"kill -STOP {(pid := log.split('started solver process ')[1].split()[0])}")
    hold.unlink()
    wait_for(lambda: slurm.jobs() == ["3"])
    slurm.run(f"kill -CONT {pid}")
    assert finish(process).last == "2 computed, 0 reused, 0 failed"
    assert "batch job 1 reached its walltime" in process.said and not slurm.jobs()
    assert (tmp_path / "jobs.log").read_text().count("JobState=TIMEOUT") == 2
    assert_same_numbers(out / "small.zarr", compute(study)[1])


@pytest.mark.system
def test_the_slurm_jobs_of_a_killed_run_are_cancelled_by_the_next(tmp_path, slurm):
    study, out = write(tmp_path), tmp_path / "results"
    filters = {"SQUEUE_PARTITION": "other", "SQUEUE_STATES": "R", "SCANCEL_STATE": "RUNNING"}
    process = slurm.start(study, out, 3, filters, job_extra_directives=["--hold"])
    ledger = out / ".dfadi/batch-jobs.json"
    wait_for(lambda: ledger.exists() and len(json.loads(ledger.read_text())["ids"]) == 3)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert len(slurm.jobs()) == 3
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in out.rglob("*") if path.is_file())

    done = finish(
        slurm.start(study, out, 1, filters, job_script_prologue=["no-such-module || exit"]), 1
    )
    assert "cancelled batch jobs 1, 2, 3 of a killed run" in done.said
    assert "no-such-module: command not found" in done.said.splitlines()[-1]
    assert not slurm.jobs() and not ledger.exists()
