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
    workers: Annotated[Count, pydantic.Field(ge=1, le=100_000)] | None = None
    scheduler: str | None = None
    dashboard: bool = False
    connect_timeout: Positive = 5.0
    worker_timeout: Positive | None = None
    jobs: dict[str, Any] = pydantic.Field(default_factory=dict)
    dask: dict[str, Any] = pydantic.Field(default_factory=dict)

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
    cluster: Cluster = pydantic.Field(default_factory=Cluster)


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
