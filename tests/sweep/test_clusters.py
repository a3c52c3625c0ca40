"""Existing schedulers with separate workers, and batch systems. Everything listens on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from distributed import Security

from dfadi_sweep.compute.cluster import batch_cluster
from dfadi_sweep.jobs.configuration import Cluster
from studies import ROOT, assert_same_numbers, compute, dfadi, wait_for, write

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def background(command, folder, env=None):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        command, cwd=folder, env=os.environ | (env or {}), start_new_session=True, **quiet
    )
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def scheduler(folder, env=None, protocol="tcp"):
    file = folder / "scheduler.json"
    command = [
        *DASK,
        "scheduler",
        *LOOPBACK,
        "--port",
        "0",
        "--protocol",
        protocol,
        "--scheduler-file",
        file,
    ]
    with background(command, folder, env):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, folder, env=None, prefix=()):
    return background(
        [*prefix, *DASK, "worker", address, *LOOPBACK, "--nthreads", "1"], folder, env
    )


def test_a_scheduler_file_with_tls(tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    env = {
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(tmp_path / "cert.pem"),
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    }
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env |= {
            f"DASK_DISTRIBUTED__COMM__TLS__{role}__{k.upper()}": str(tmp_path / f"{k}.pem")
            for k in ("cert", "key")
        }
    study = write(tmp_path)
    config = write(tmp_path, "cluster: {kind: scheduler, scheduler: scheduler.json}", "config.yaml")
    with (
        scheduler(tmp_path, env, "tls") as address,
        worker(address, tmp_path, env),
        worker(address, tmp_path, env),
    ):
        assert address.startswith("tls://")
        assert (
            "TLS settings" in dfadi("run", study, "--config", config, cwd=tmp_path, status=2).said
        )
        assert (
            dfadi("run", study, "--config", config, cwd=tmp_path, env=env).last
            == "4 computed, 0 reused, 0 failed"
        )
    assert_same_numbers(tmp_path / "results/small.zarr", compute(study)[1])


def test_unfit_workers_are_named_and_fit_ones_finish(tmp_path):
    study, other = write(tmp_path), tmp_path / "other"
    shutil.copytree(
        ROOT / "dfadi_core", other / "dfadi_core", ignore=shutil.ignore_patterns("__pycache__")
    )
    with (other / "dfadi_core/algebra/maps.py").open("a") as source:
        source.write("NEWER = True\n")
    config = write(tmp_path, "cluster: {worker_timeout: 1}", "config.yaml")
    with scheduler(tmp_path) as address:
        arguments = "run", study, "--scheduler", address
        assert (
            "has had no worker"
            in dfadi(*arguments, "--config", config, cwd=tmp_path, status=1).said
        )
        with worker(address, tmp_path, {"PYTHONPATH": str(other)}):
            assert "another solver version" in dfadi(*arguments, cwd=tmp_path, status=2).said
        with worker(address, tmp_path):
            assert dfadi(*arguments, cwd=tmp_path).last == "4 computed, 0 reused, 0 failed"


def can_unshare(*flags):
    return (
        shutil.which("unshare")
        and not subprocess.run(["unshare", *flags, "true"], capture_output=True).returncode
    )


@pytest.mark.skipif(not can_unshare("--map-root-user", "--mount"), reason="no mount namespaces")
def test_a_worker_that_cannot_see_the_store(tmp_path):
    (tmp_path / "results").mkdir()
    blind = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs tmpfs results && exec "$@"',
        "sh",
    ]
    with scheduler(tmp_path) as address, worker(address, tmp_path, prefix=blind):
        said = dfadi("run", write(tmp_path), "--scheduler", address, cwd=tmp_path, status=2).said
    assert "cannot see or write the store" in said


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        said = dfadi("run", write(tmp_path), "--scheduler", address, cwd=tmp_path, status=2).said
    assert f"cannot reach the scheduler at {address}" in said


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind, lines",
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH --cpus-per-task=4"]),
        ("pbs", ["#PBS -q short", "ncpus=4"]),
    ],
)
def test_job_scripts(tmp_path, kind, lines):
    jobs = {
        "queue": "short",
        "cores": 4,
        "memory": "8GB",
        "scheduler_options": {"host": "127.0.0.1"},
    }
    scratch = tmp_path / ".dfadi/scratch"
    scratch.mkdir(parents=True)
    with batch_cluster(Cluster.read({"kind": kind, "jobs": jobs}), scratch) as cluster:
        script = cluster.job_script()
    assert all(
        line in script
        for line in [*lines, "tls://127.0.0.1", "--nthreads 1", "--nworkers 4", "--tls-key"]
    )


def test_a_job_that_the_queue_refuses(tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2; exit 1")
    (tmp_path / "sbatch").chmod(0o755)
    settings = "cluster: {kind: slurm, jobs: {scheduler_options: {host: 127.0.0.1}}}"
    arguments = "run", write(tmp_path), "--config", write(tmp_path, settings, "config.yaml")
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    assert "invalid partition" in dfadi(*arguments, cwd=tmp_path, env=env, status=2).said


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
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=short Nodes=localhost Default=YES
"""
# The daemons live in namespaces of their own: a network with loopback alone, and no process after.
DAEMONS = """set -e
ip link set lo up; hostname localhost
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, getaddrinfo reports no IPv4
head -c 128 /dev/urandom > munge.key; chmod 600 munge.key; mkdir state spool
munged --force --key-file $PWD/munge.key --socket $PWD/munge.socket --pid-file $PWD/munge.pid \
  --log-file $PWD/munge.log --seed-file $PWD/munge.seed
slurmctld; slurmd -N localhost
exec "$@"
"""
NAMESPACES = ["--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]


@pytest.mark.system
@pytest.mark.skipif(
    not (
        all(map(shutil.which, ["slurmctld", "slurmd", "munged", "ip"])) and can_unshare(*NAMESPACES)
    ),
    reason="needs SLURM, munge and root",
)
def test_a_real_slurm(tmp_path):
    (tmp_path / "slurm.conf").write_text(SLURM.format(folder=tmp_path))
    jobs = {
        "queue": "short",
        "memory": "2GB",
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
    }
    config = write(
        tmp_path,
        json.dumps({"cluster": {"kind": "slurm", "worker_timeout": 40, "jobs": jobs}}),
        "config.yaml",
    )
    study, prefix = write(tmp_path), ["unshare", *NAMESPACES, "sh", "-c", DAEMONS, "sh"]
    env = {"SLURM_CONF": str(tmp_path / "slurm.conf")}
    assert (
        dfadi("run", study, "--config", config, cwd=tmp_path, env=env, prefix=prefix).last
        == "4 computed, 0 reused, 0 failed"
    )
    assert "REQUEST_KILL_JOB" in (tmp_path / "slurmctld.log").read_text()
    assert_same_numbers(tmp_path / "results/small.zarr", compute(study)[1])
