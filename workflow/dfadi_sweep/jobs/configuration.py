"""config.yaml: the experiments of the paper, and the cluster to run on."""

from pathlib import Path
from typing import Annotated, Any

import pydantic

from dfadi_core import InputError
from dfadi_core.surface import Count, Model, Positive, one_of
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.study.document import load


class Cluster(Model):
    kind: Annotated[str, one_of("local", "scheduler", "slurm", "pbs")] = "local"
    """Where the cases run: on this machine, on a Dask scheduler that is already running, or in jobs
    of a batch system.
    Default: `local`, or `scheduler` if that key is given.
    Example: slurm
    """
    workers: Annotated[Count, pydantic.Field(ge=1, le=100_000)] | None = None
    """How many cases may run at once.
    Default: for `local` one a core, or Snakemake's `--cores`; otherwise `2`.
    Example: 64
    """
    scheduler: str | None = None
    """The address of a running Dask scheduler, or its scheduler file.
    Example: tls://head-node:8786
    """
    dashboard: bool = False
    """Serves Dask's dashboard on loopback while cases run, as `--dashboard` does. Example: true"""
    connect_timeout: Positive = 5.0
    """The seconds to wait for a scheduler to answer. Example: 30"""
    worker_timeout: Positive | None = None
    """The seconds to wait while there is no worker. A worker that Dask has paused does not count.
    Default: `60`, or a day for a batch system.
    Example: 3600
    """
    jobs: dict[str, Any] = pydantic.Field(default_factory=dict)
    """Options of dask-jobqueue's `SLURMCluster` or `PBSCluster`.
    Example: {queue: short, cores: 16, memory: 32GB, walltime: "02:00:00"}
    """
    dask: dict[str, Any] = pydantic.Field(default_factory=dict)
    """Dask's own settings, by their dotted names. They also reach batch jobs.
    Example: {distributed.comm.tls.ca-file: ca.pem}
    """

    @property
    def worker_count(self) -> int:
        """How many workers to start."""
        from dask.system import CPU_COUNT

        return self.workers or (CPU_COUNT if self.kind == "local" else 2)

    @property
    def effective_worker_timeout(self) -> float:
        """Seconds to wait without any worker. Batch jobs may queue for long."""
        return self.worker_timeout or (86400.0 if self.kind in ("slurm", "pbs") else 60.0)


class Configuration(Model):
    experiments: tuple[str, ...] = ()
    """The study files that `dfadi reproduce` runs. Their paths count from this file.
    Example: [paper/kramers.yaml]
    """
    keep_old: bool = False
    """Reuses the cases of other solver versions in every run, as `--keep-old` does in one.
    Example: true
    """
    cluster: Cluster = pydantic.Field(default_factory=Cluster)
    """Where the cases run.
    Default: this machine, with a worker for each core.
    Example: {kind: local, workers: 4}
    """


def cluster_of(job: Job) -> Cluster:
    """The configured cluster, with the command line's choices on top."""
    try:
        cluster = Configuration.read(load(Path(job.configuration)).content).cluster
        if job.scheduler or (cluster.scheduler and "kind" not in cluster.model_fields_set):
            changes = {"kind": "scheduler", "scheduler": job.scheduler or cluster.scheduler}
            cluster = cluster.model_copy(update=changes)
        if (cluster.kind == "scheduler") != bool(cluster.scheduler):
            raise InputError("cluster.scheduler", "give it with `kind: scheduler`, and only then")
    except InputError as error:
        raise Refusal(f"{job.configuration}: {error}") from None
    cores = job.cores if cluster.kind == "local" else None
    workers, dashboard = job.workers or cluster.workers or cores, job.dashboard or cluster.dashboard
    return cluster.model_copy(update={"workers": workers, "dashboard": dashboard})
